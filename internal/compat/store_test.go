package compat_test

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

const (
	fire              = "sip:fire@mcx.example"
	alice, bob, carol = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"
)

// stage runs on virtual time, which begins at the same instant in every run.
type stage struct {
	t       *testing.T
	network *mcptttest.Network
	store   mcptt.Store
	server  *server.Server
}

// newStage fills in the network, and the documents if config has none.
func newStage(t *testing.T, config server.Config) *stage {
	t.Helper()
	site, err := group.NewSite(
		&group.Service{EmergencyTimeLimit: time.Hour},
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob, carol)},
		&group.Profile{User: alice, Organization: "Fire", Rights: group.AllRights},
		&group.Profile{User: bob, Rights: group.AllRights}, &group.Profile{User: carol})
	require.NoError(t, err)
	s := &stage{t: t, network: mcptttest.NewNetwork(), store: config.Store}
	if config.Directory == nil {
		config.Directory = site
	}
	config.Transport, config.Relay = s.network.Server("server"), s.network.Relay("server")
	s.server, err = server.New(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.server.Close()) })
	return s
}

func (s *stage) handset(user mcptt.UserID, groups ...mcptt.GroupID) *client.Client {
	at := mcptt.Address(user)
	c, err := client.New(client.Config{User: user, Groups: groups, Store: s.store, Transport: s.network.Client(at, "server"), Voice: s.network.Voice(at)})
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, c.Close()) })
	synctest.Wait()
	return c
}

// incident leaves alice in emergency. Bob has heard of it, and carol has not.
func incident(s *stage) {
	t := s.t
	alices, _, _ := s.handset(alice, fire), s.handset(bob, fire), s.handset(carol, fire)
	s.network.Isolate(carol)
	alices.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5, Longitude: -0.125}})
	require.NoError(t, alices.EmergencyCall(t.Context(), client.Group(fire), client.WithAlert()))
	require.NoError(t, alices.EmergencyCall(t.Context(), client.User(bob)))
}

// The files were written before the first release, by a server that closed in good order.
func TestEarliestStoresOpen(t *testing.T) {
	files, err := filepath.Glob("testdata/*.db")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		path := filepath.Join(t.TempDir(), "store.db")
		require.NoError(t, os.WriteFile(path, content, 0o600))
		synctest.Test(t, func(t *testing.T) {
			store, err := bolt.Open(path)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, store.Close()) })
			checkIncident(newStage(t, server.Config{Store: store}))
			synctest.Wait()
			require.Contains(t, string(load(t, store, "user|"+carol)[0].Value), `{"v":2,`, "what changes is written in the new format")
		})
	}
}

func checkIncident(s *stage) {
	t, status := s.t, s.server.Group(fire)
	require.Equal(t, mcptt.Emergency, status.Type)
	require.Equal(t, mcptt.UserID(alice), status.Causes[0].User)
	require.WithinDuration(t, time.Now().Add(time.Hour), status.Until, time.Second)
	require.Len(t, status.Affiliated, 3)
	require.Len(t, status.Alerts, 1)
	alert := status.Alerts[0]
	require.Equal(t, "Fire", alert.Organization)
	require.Equal(t, &mcptt.Position{Latitude: 51.5, Longitude: -0.125}, alert.Location.Position)
	require.Equal(t, []mcptt.UserID{bob, carol}, []mcptt.UserID{alert.Heard[0].User, alert.Waiting[0].User})

	carols := s.handset(carol)
	require.Equal(t, alert.Waiting[0], carols.Device())
	require.Len(t, carols.Alerts(), 1)

	spare, err := client.New(client.Config{User: alice, Transport: s.network.Client("spare", "server"), Voice: s.network.Voice("spare")})
	require.NoError(t, err)
	defer spare.Close()
	bobs := s.handset(bob)
	require.NoError(t, bobs.Call(t.Context(), client.User(alice)))
	require.Equal(t, mcptt.Emergency, bobs.Status(client.User(alice)).State, "the two users' emergency stands")

	require.Equal(t, mcptt.Emergency, s.handset(alice).Priority())
}
