package siptransport

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	handset "github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	mcpttserver "github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// These tests put the real client and server on the air, with their default settings.

const (
	walker, chief mcptt.UserID  = "sip:walker@mcx.example", "sip:chief@mcx.example"
	crew          mcptt.GroupID = "sip:crew@mcx.example"
)

func handsetOnAir(t *testing.T, list string, silent ...string) (*air, *handset.Client, map[string]*mcpttserver.Server) {
	site, err := group.NewSite(
		&group.Group{ID: crew, Members: group.Members(group.Member{Rights: group.AllMemberRights}, walker, chief)},
		&group.Profile{User: walker, Rights: group.AllRights}, &group.Profile{User: chief, Rights: group.AllRights, Dispatcher: true},
	)
	require.NoError(t, err)
	a, servers := onAir(t, ClientConfig{Server: list}), map[string]*mcpttserver.Server{}
	for _, address := range silent {
		a.silent[address] = true
	}
	a.delay = 20 * time.Millisecond
	for _, address := range []string{firstServer, secondServer} {
		transport, err := newServer(Config{Identity: psi, Logger: strict(t)})
		require.NoError(t, err)
		from := netip.MustParseAddrPort(address)
		transport.use(&bench{sent: func(to socket.Destination, data []byte) { a.down(from, to.Remote, data) }})
		a.servers[from] = &machine{Transport: transport}
		servers[address], err = mcpttserver.New(t.Context(), mcpttserver.Config{Directory: site, Transport: transport})
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, servers[address].Close()) })
	}
	transport, err := newClient(ClientConfig{Server: list, Logger: strict(t)})
	require.NoError(t, err)
	transport.use(a)
	radio, err := handset.New(handset.Config{User: walker, Transport: transport, Groups: []mcptt.GroupID{crew}})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, radio.Close()) })
	return a, radio, servers
}

// until returns how long it takes for a condition to hold.
func until(t *testing.T, holds func() bool) time.Duration {
	t.Helper()
	since := time.Now()
	for synctest.Wait(); !holds(); synctest.Wait() {
		require.Less(t, time.Since(since), 2*time.Minute)
		time.Sleep(20 * time.Millisecond)
	}
	return time.Since(since)
}

// worstOf plays a scene at moments all through a keep-alive's interval.
func worstOf(t *testing.T, scene func(*testing.T, *air, *handset.Client, *mcpttserver.Server) time.Duration) (worst time.Duration) {
	for phase := 45 * time.Second; phase < 78*time.Second; phase += 3800 * time.Millisecond {
		synctest.Test(t, func(t *testing.T) {
			a, radio, servers := handsetOnAir(t, firstServer)
			time.Sleep(phase)
			worst = max(worst, scene(t, a, radio, servers[firstServer]))
		})
	}
	t.Logf("at worst %v", worst)
	return worst
}

func TestAListenerWhoseNATRebindsHearsAnAlert(t *testing.T) {
	assert.Less(t, worstOf(t, func(t *testing.T, a *air, radio *handset.Client, server *mcpttserver.Server) time.Duration {
		a.set(func() { a.mapping = netip.MustParseAddrPort("198.51.100.1:2000") })
		require.NoError(t, server.Do(t.Context(), chief, control.Raise{Kind: control.Alert, Group: crew, User: chief}))
		return until(t, func() bool { return len(radio.Alerts()) == 1 })
	}), 20*time.Second)
}

func TestAnIdleHandsetNoticesAFrozenServer(t *testing.T) {
	assert.Less(t, worstOf(t, func(t *testing.T, a *air, radio *handset.Client, _ *mcpttserver.Server) time.Duration {
		a.set(func() { a.silent[firstServer] = true })
		return until(t, func() bool { return !radio.Online() })
	}), 22*time.Second)
}

func TestAnAlertReachesTheSecondServer(t *testing.T) {
	for name, signedOn := range map[string]bool{"before the first sign-on": false, "after it": true} {
		synctest.Test(t, func(t *testing.T) {
			silent := []string{firstServer}
			if signedOn {
				silent = nil
			}
			a, radio, servers := handsetOnAir(t, firstServer+","+secondServer, silent...)
			if signedOn {
				time.Sleep(5 * time.Second)
				a.set(func() { a.silent[firstServer] = true })
			}
			since := time.Now()
			require.NoError(t, radio.Alert(t.Context(), crew))
			t.Logf("%s: %v", name, time.Since(since))
			assert.Less(t, time.Since(since), 3*time.Second, name)
			incidents, err := servers[secondServer].Incidents(t.Context())
			require.NoError(t, err)
			assert.Len(t, incidents, 1, name)
			until(t, func() bool { return radio.Online() && len(radio.Groups()) == 1 })
		})
	}
}

func TestPacketsInAnIdleHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, radio, _ := handsetOnAir(t, firstServer)
		time.Sleep(70 * time.Second)
		a.set(func() { a.packets = 0 })
		time.Sleep(time.Hour)
		a.set(func() {
			t.Logf("%d packets, both ways together", a.packets)
			assert.InDelta(t, 2*time.Hour/(15*time.Second), a.packets, 4, "one request and its answer every 15 s")
		})
		assert.True(t, radio.Online())
	})
}
