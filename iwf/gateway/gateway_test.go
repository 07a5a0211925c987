package gateway_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	identity mcptt.UserID  = "sip:iwf@lmr.example"
	engine7  mcptt.UserID  = "sip:engine7@lmr.example"
	alice    mcptt.UserID  = "sip:alice@mcx.example"
	fire     mcptt.GroupID = "sip:fire@mcx.example"
	tac      mcptt.GroupID = "sip:tac@lmr.example"
)

var (
	inFire = iwf.Party{Talkgroup: 101, Radio: 4711}
	inTac  = iwf.Party{Talkgroup: 202, Radio: 4711}
)

// recorder is an LMR system whose link can be down.
type recorder struct {
	mu     sync.Mutex
	down   bool
	events []iwf.Event
}

func (r *recorder) Deliver(_ context.Context, event iwf.Event) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down {
		return errors.New("link down")
	}
	r.events = append(r.events, event)
	return nil
}

func (r *recorder) setDown(down bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.down = down
}

func seen[T iwf.Event](r *recorder) (found []T) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, event := range r.events {
		if typed, ok := event.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

type rig struct {
	*gateway.Gateway
	t       *testing.T
	network *mcptttest.Network
	server  *server.Server
	serve   func(mcptt.Address) *server.Server
	alice   *client.Client
	lmr     *recorder
	tap     talkerTap
	fault   mcptttest.Fault
	config  gateway.Config
}

func run(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, network: mcptttest.NewNetwork(), lmr: &recorder{}}
		member, profile := group.Member{Rights: group.AllMemberRights}, &group.Profile{User: alice, Rights: group.AllRights}
		site, err := group.NewSite(&group.Group{ID: fire, Members: group.Members(member, alice, identity)}, profile, &group.Profile{User: identity, Rights: group.AllRights})
		require.NoError(t, err)
		routes, err := role.NewRoutes(role.Route{Match: "lmr.example", Peer: "iwf", Gateway: identity})
		require.NoError(t, err)
		r.serve = func(name mcptt.Address) *server.Server {
			s, err := server.New(t.Context(), server.Config{Directory: site, Router: routes, Transport: r.network.Server(name), Relay: r.network.Relay(name), Tap: &r.tap})
			require.NoError(t, err)
			return s
		}
		r.server = r.serve("server")
		defer r.server.Close()

		mapping, err := iwf.NewMapping(
			iwf.Entry{Kind: iwf.KindRadio, Number: 4711, URI: string(engine7)}, iwf.Entry{Kind: iwf.KindUser, Number: 9001, URI: string(alice)},
			iwf.Entry{Kind: iwf.KindGroup, Number: 101, URI: string(fire)}, iwf.Entry{Kind: iwf.KindGroup, Number: 202, URI: string(tac)},
		)
		require.NoError(t, err)
		r.config = gateway.Config{
			LMR: r.lmr, Voice: r.network.Voice("iwf"), Relay: r.network.Relay("iwf"), Store: r.fault.Store(memory.New()),
			Function: iwf.Config{
				Identity: identity, Server: "server", Mapping: mapping, AffiliateOnce: true, Talkgroups: []iwf.Talkgroup{101},
				Groups: []*group.Group{{ID: tac, Members: group.Members(member, alice)}}, Profiles: []*group.Profile{profile},
			},
		}
		r.start()
		defer func() { _ = r.Close() }()

		r.alice, err = client.New(client.Config{User: alice, Transport: r.network.Client("alice", "server"), Voice: r.network.Voice("alice")})
		require.NoError(t, err)
		defer r.alice.Close()
		require.NoError(t, r.alice.Affiliate(t.Context(), fire, tac))
		test(t, r)
	})
}

func (r *rig) start() {
	if r.Gateway != nil {
		require.NoError(r.t, r.Close())
	}
	var err error
	r.config.Transport = r.network.Server("iwf")
	r.Gateway, err = gateway.New(r.t.Context(), r.config)
	require.NoError(r.t, err)
	synctest.Wait()
}

func (r *rig) do(inputs ...iwf.Input) {
	for _, in := range inputs {
		require.NoError(r.t, r.Do(in))
		synctest.Wait()
	}
}

func TestSpeechCrossesBothWays(t *testing.T) {
	for id, party := range map[mcptt.GroupID]iwf.Party{fire: inFire, tac: inTac} {
		run(t, func(t *testing.T, r *rig) {
			frame := mcptt.Frame{Type: 2, Data: append(bytes.Repeat([]byte{7}, 31), 0)}
			r.do(iwf.Call{Party: party, Type: mcptt.Emergency})
			require.ErrorIs(t, r.Submit(iwf.Speak{Party: party, Frame: frame}), iwf.ErrFloorDenied)
			r.do(iwf.Press{Party: party}, iwf.Speak{Party: party, Frame: frame}, iwf.Release{Party: party})
			assert.Equal(t, frame, (<-r.alice.Frames()).Frame)

			pressed := make(chan error)
			go func() { pressed <- r.alice.Press(t.Context(), client.Group(id)) }()
			if id == tac {
				require.Len(t, seen[*iwf.FloorRequested](r.lmr), 1)
				r.do(iwf.Decide{Talkgroup: 202, User: alice, Granted: true})
			}
			require.NoError(t, <-pressed)
			require.NoError(t, r.alice.SendFrame(client.Group(id), frame))
			heard := seen[*iwf.Speech](r.lmr)
			require.Len(t, heard, 1)
			assert.Equal(t, frame, heard[0].Frame)

			require.NoError(t, r.alice.Hangup(t.Context(), client.Group(id)))
			r.do(iwf.Hangup{Party: party})
			assert.Zero(t, r.network.OpenMedia())
		})
	}
}

func TestEmergenciesSurviveARestart(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.network.Isolate("iwf")
		r.do(iwf.Alert{Party: inFire}, iwf.Call{Party: inTac, Type: mcptt.Emergency})
		require.NoError(t, r.Close())
		require.ErrorIs(t, r.Submit(iwf.Alert{Party: inFire}), gateway.ErrClosed)
		require.Empty(t, r.alice.Alerts())

		r.network.Heal()
		r.start()
		require.Len(t, r.alice.Alerts(), 1)
		assert.Equal(t, engine7, r.alice.Alerts()[0].User)
		assert.Equal(t, mcptt.Emergency, r.alice.Status(client.Group(tac)).State)
	})
}

func TestUnansweredAlertIsRetried(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.network.Isolate("iwf")
		r.do(iwf.Alert{Party: inFire})
		time.Sleep(40 * time.Second)
		assert.True(t, slices.ContainsFunc(seen[*iwf.Outcome](r.lmr), func(o *iwf.Outcome) bool {
			return o.Asked.Alert == mcptt.True && o.Retrying && errors.Is(o.Err, mcptt.ErrUnreachable)
		}))
		r.network.Heal()
		time.Sleep(time.Minute)
		assert.Len(t, r.server.Group(fire).Alerts, 1)
	})
}

func TestDeadStoreHoldsUpNothing(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		var log bytes.Buffer
		r.config.Logger = slog.New(slog.NewTextHandler(&log, nil))
		r.start()
		r.fault.Hang()
		began := time.Now()
		go func() { assert.NoError(t, r.Submit(iwf.Alert{Party: inFire})) }()
		synctest.Wait()
		assert.Len(t, r.alice.Alerts(), 1, "the group is told at once")

		require.NoError(t, r.alice.Alert(t.Context(), tac))
		assert.Equal(t, 100*time.Millisecond, time.Since(began), "the answer waits for one budget")
		assert.Len(t, seen[*iwf.AlertRaised](r.lmr), 1)
		require.ErrorContains(t, r.Close(), "the store is behind")
		assert.Contains(t, log.String(), "plug-in=store")
		assert.NotContains(t, log.String(), "sip:")
	})
}

func TestLMRSystemHearsWhatItMissed(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.lmr.setDown(true)
		require.NoError(t, r.alice.Alert(t.Context(), fire))
		require.NoError(t, r.alice.Alert(t.Context(), tac))
		require.NoError(t, r.alice.CancelAlert(t.Context(), tac))
		time.Sleep(time.Minute)
		r.lmr.setDown(false)
		time.Sleep(5 * time.Second)
		raised := seen[*iwf.AlertRaised](r.lmr)
		require.Len(t, raised, 1, "the cancelled alert does not return")
		assert.Equal(t, iwf.Talkgroup(101), raised[0].Talkgroup)
		assert.Len(t, seen[*iwf.AlertCancelled](r.lmr), 1)
	})
}

func TestUndeliveredCancelsSurviveARestart(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		require.NoError(t, r.alice.Alert(t.Context(), fire))
		require.NoError(t, r.alice.EmergencyCall(t.Context(), client.Group(fire)))
		require.Len(t, seen[*iwf.StateChanged](r.lmr), 1)
		r.lmr.setDown(true)
		require.NoError(t, r.alice.CancelAlert(t.Context(), fire))
		require.NoError(t, r.alice.CancelEmergency(t.Context(), client.Group(fire)))
		time.Sleep(time.Minute)
		require.NoError(t, r.Close())

		r.network.Isolate("iwf") // The store alone must bring them back.
		r.lmr.setDown(false)
		for range 2 {
			r.start()
			cancels, states := seen[*iwf.AlertCancelled](r.lmr), seen[*iwf.StateChanged](r.lmr)
			require.Len(t, cancels, 1)
			assert.Equal(t, iwf.Identity{Unit: 9001, User: alice}, cancels[0].Of)
			require.Len(t, states, 2)
			assert.Equal(t, mcptt.Normal, states[1].Type)
			assert.Equal(t, iwf.Party{Talkgroup: 101}, states[1].Party)
		}
	})
}

func TestUndeliveredCancelsEndNoNewerAlert(t *testing.T) {
	for _, restart := range []bool{false, true} {
		run(t, func(t *testing.T, r *rig) {
			r.do(iwf.Alert{Party: inFire})
			r.lmr.setDown(true)
			require.NoError(t, r.alice.Alert(t.Context(), fire))
			require.NoError(t, r.alice.CancelAlert(t.Context(), fire))
			require.NoError(t, r.alice.CancelAlertOf(t.Context(), fire, engine7))
			require.NoError(t, r.alice.Alert(t.Context(), fire))
			synctest.Wait()
			r.do(iwf.Alert{Party: inFire})
			if restart {
				r.start()
			}
			r.lmr.setDown(false)
			time.Sleep(5 * time.Second)
			assert.Len(t, seen[*iwf.AlertRaised](r.lmr), 1)
			assert.Empty(t, seen[*iwf.AlertCancelled](r.lmr))
		})
	}
}

func TestBadUse(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		for _, in := range []role.Input{nil, &iwf.Alert{}, (*iwf.Alert)(nil), iwf.FrameHeard{}, role.Received{}, role.Documents{}, iwf.Cancel{Party: inFire}} {
			assert.ErrorIs(t, r.Submit(in), iwf.ErrBadInput)
		}
		_, err := gateway.New(t.Context(), gateway.Config{})
		require.ErrorIs(t, err, iwf.ErrBadConfig)
		unused := r.network.Server("unused")
		_, err = gateway.New(t.Context(), gateway.Config{Transport: unused})
		require.ErrorIs(t, err, mcptt.ErrBadConfig)
		require.Error(t, unused.Start(nil), "it is closed")

		broken := errors.New("no disk")
		r.fault.Fail(broken)
		r.config.Transport = r.network.Server("other")
		_, err = gateway.New(t.Context(), r.config)
		assert.ErrorIs(t, err, broken)
	})
}
