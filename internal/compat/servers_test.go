package compat_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func playSite(t *testing.T, store mcptt.Store) {
	disk := &crashing{Store: store}
	incident(newStage(t, server.Config{Store: disk, Bearers: &mcptttest.Bearers{}}))
	synctest.Wait()
	disk.crashed.Store(true)
}

func checkSite(t *testing.T, store mcptt.Store) {
	left, bearers := len(load(t, store, "bearer|")), &releases{}
	s := newStage(t, server.Config{Store: store, Bearers: bearers})
	synctest.Wait()
	require.GreaterOrEqual(t, bearers.count(), left, "the bearers of the calls that ended are freed")
	checkIncident(s)
}

// releases counts the bearers that are released.
type releases struct {
	mu       sync.Mutex
	released int
}

func (*releases) Set(context.Context, mcptt.Bearer) error { return nil }

func (r *releases) Release(context.Context, mcptt.BearerID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.released++
	return nil
}

func (r *releases) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.released
}

// oneShard is a cluster whose groups are all in shard 0.
type oneShard mcptt.Address

func (c oneShard) Address() mcptt.Address           { return mcptt.Address(c) }
func (oneShard) ShardOf(mcptt.GroupID) server.Shard { return 0 }
func (oneShard) Registered(mcptt.UserID, time.Time) {}

func adopt(t *testing.T, store mcptt.Store, node oneShard) *stage {
	s := newStage(t, server.Config{Cluster: node})
	require.NoError(t, s.server.Adopt(t.Context(), 0, store))
	return s
}

func playShard(t *testing.T, store mcptt.Store) {
	s := adopt(t, store, "first")
	s.handset(bob, fire)
	require.NoError(t, s.handset(alice, fire).EmergencyCall(t.Context(), client.Group(fire), client.WithAlert()))
	synctest.Wait()
	require.Empty(t, s.server.Release(t.Context(), 0))
}

func checkShard(t *testing.T, store mcptt.Store) {
	status := adopt(t, store, "second").server.Group(fire)
	require.Equal(t, mcptt.Emergency, status.Type)
	require.Len(t, status.Affiliated, 2)
	require.Len(t, status.Alerts, 1)
	require.Equal(t, mcptt.UserID(bob), status.Alerts[0].Heard[0].User)
}

const (
	gatewayID, engine7 = "sip:iwf@lmr.example", "sip:engine7@lmr.example"
	tac                = "sip:tac@lmr.example"
)

// lmr is an LMR system whose link can be down.
type lmr struct {
	mu      sync.Mutex
	down    bool
	cancels []*iwf.AlertCancelled
}

func (l *lmr) Deliver(_ context.Context, event iwf.Event) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		return errDown
	}
	if cancel, ok := event.(*iwf.AlertCancelled); ok {
		l.cancels = append(l.cancels, cancel)
	}
	return nil
}

// withGateway starts a gateway that hosts tac, and a server that stores nothing.
func withGateway(t *testing.T, store mcptt.Store, system *lmr) (*stage, *gateway.Gateway) {
	member, profile := group.Member{Rights: group.AllMemberRights}, &group.Profile{User: alice, Rights: group.AllRights}
	site, err := group.NewSite(&group.Group{ID: fire, Members: group.Members(member, alice, gatewayID)}, profile, &group.Profile{User: gatewayID, Rights: group.AllRights})
	require.NoError(t, err)
	routes, err := role.NewRoutes(role.Route{Match: "lmr.example", Peer: "iwf", Gateway: gatewayID})
	require.NoError(t, err)
	s := newStage(t, server.Config{Directory: site, Router: routes})
	mapping, err := iwf.NewMapping(
		iwf.Entry{Kind: iwf.KindRadio, Number: 4711, URI: engine7}, iwf.Entry{Kind: iwf.KindUser, Number: 9001, URI: alice},
		iwf.Entry{Kind: iwf.KindGroup, Number: 101, URI: fire}, iwf.Entry{Kind: iwf.KindGroup, Number: 202, URI: tac})
	require.NoError(t, err)
	g, err := gateway.New(t.Context(), gateway.Config{
		LMR: system, Store: store, Transport: s.network.Server("iwf"), Voice: s.network.Voice("iwf"), Relay: s.network.Relay("iwf"),
		Function: iwf.Config{
			Identity: gatewayID, Server: "server", Mapping: mapping, AffiliateOnce: true, Talkgroups: []iwf.Talkgroup{101},
			Groups: []*group.Group{{ID: tac, Members: group.Members(member, alice)}}, Profiles: []*group.Profile{profile},
		},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, g.Close()) })
	synctest.Wait()
	return s, g
}

// playGateway leaves a cancel that the LMR system has not taken, an alert that the server
// has not, and an emergency in the hosted group.
func playGateway(t *testing.T, store mcptt.Store) {
	system := &lmr{}
	s, g := withGateway(t, store, system)
	alices := s.handset(alice, fire, tac)
	require.NoError(t, alices.Alert(t.Context(), fire))
	synctest.Wait()
	system.down = true
	require.NoError(t, alices.CancelAlert(t.Context(), fire))
	synctest.Wait()
	s.network.Isolate("iwf")
	require.NoError(t, g.Submit(iwf.Alert{Party: iwf.Party{Talkgroup: 101, Radio: 4711}}))
	require.NoError(t, g.Submit(iwf.Call{Party: iwf.Party{Talkgroup: 202, Radio: 4711}, Type: mcptt.Emergency}))
	synctest.Wait()
	require.NoError(t, g.Close())
}

func checkGateway(t *testing.T, store mcptt.Store) {
	system := &lmr{}
	s, _ := withGateway(t, store, system)
	require.Len(t, system.cancels, 1)
	require.Equal(t, iwf.Identity{Unit: 9001, User: alice}, system.cancels[0].Of)
	require.Equal(t, mcptt.UserID(engine7), s.server.Group(fire).Alerts[0].User)
	require.Equal(t, mcptt.Emergency, s.handset(alice, tac).Status(client.Group(tac)).State)
}
