package siptransport

import (
	"crypto/tls"
	"errors"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
)

// brisk makes a search begin soon, and leaves a loaded machine its time.
var brisk = Timers{T1: time.Minute, Failover: 400 * time.Millisecond}

func onAll(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{"udp", "tcp", "tls"} {
		t.Run(protocol, func(t *testing.T) { test(t, protocol) })
	}
}

// serving returns a server at host, and a configuration that reaches it by protocol.
func serving(t *testing.T, host net.IP, protocol string) (*machine, ClientConfig) {
	certificate, address := certified(t, host), host.String()+":0"
	transport, err := Listen(address, Config{Identity: psi, TLSAddress: address, TLS: certificate, Timers: calm, Logger: strict(t)})
	require.NoError(t, err)
	config := ClientConfig{Server: transport.Addr().String() + ";transport=" + protocol}
	if protocol == "tls" {
		config = ClientConfig{Server: "sips:" + transport.TLSAddr().String(), TLS: &tls.Config{RootCAs: certificate.RootCAs}}
	}
	return start(t, transport), config
}

// answering accepts every request, and passes on the alerts.
func (m *machine) answering() <-chan mcptt.Message {
	alerts, done := make(chan mcptt.Message, 64), make(chan struct{})
	m.t.Cleanup(func() { close(done) })
	go func() {
		registered := map[mcptt.Address]bool{}
		for {
			select {
			case <-done:
				return
			case got := <-m.arrivals:
				if _, registers := got.Body.(*mcptt.Register); registers {
					registered[got.Peer] = true
				} else if registered[got.Peer] {
					alerts <- got
				}
				m.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour, Epoch: "e"}))
			}
		}
	}()
	return alerts
}

func TestFailoverFromASilentOrClosedPort(t *testing.T) {
	onAll(t, func(t *testing.T, protocol string) {
		frozen, err := Listen("127.0.0.1:0", Config{Identity: psi}) // which is never started
		require.NoError(t, err)
		defer frozen.Close()
		for range 2 {
			server, config := serving(t, loopback, protocol)
			alerts := server.answering()
			config.Server, config.Timers = frozen.Addr().String()+";transport="+protocol+","+config.Server, brisk
			client := connect(t, config)
			client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
			client.ask(fromAlice(), alert(true))
			require.Equal(t, alice, within(t, alerts).User)
			client.status(mcptt.StatusOK)
			client.status(mcptt.StatusOK)
			require.NoError(t, client.Close()) // before the port is anyone else's
			if protocol == "udp" {
				return // where the two look alike
			}
			require.NoError(t, frozen.Close())
		}
	})
}

func TestPingsAreAnsweredOnEveryProtocol(t *testing.T) {
	onAll(t, func(t *testing.T, protocol string) {
		server, config := serving(t, loopback, protocol)
		client, events := connect(t, config), make(chan mcptt.FlowEvent, 64)
		client.WatchFlow(func(event mcptt.FlowEvent) { events <- event })
		before, _ := client.register(server, "e")
		require.Eventually(t, func() (pongs bool) {
			client.Ping(patience)
			client.locked(func() { pongs = client.client.keepAlive.pongs })
			return within(t, events) == mcptt.FlowAlive && pongs
		}, patience, time.Millisecond)

		client.NetworkChanged()
		require.Equal(t, before.Peer, server.accepts("e").Peer, "the port is kept")
		require.Equal(t, mcptt.FlowMoved, within(t, events))
	})
}

func TestControlSeesEverySocketAndMayRefuse(t *testing.T) {
	onAll(t, func(t *testing.T, protocol string) {
		server, config := serving(t, loopback, protocol)
		var up atomic.Bool
		var seen atomic.Int32
		config.Network = &Network{Control: func(network, _ string, _ syscall.RawConn) error {
			if !up.Load() {
				return errors.New("the radio is off")
			}
			if strings.HasPrefix(network, strings.Replace(protocol, "tls", "tcp", 1)) {
				seen.Add(1)
			}
			return nil
		}}
		client := connect(t, config)
		client.ask(fromAlice(), alert(true))
		require.Contains(t, client.status(mcptt.StatusOverloaded).Reason, "the radio is off")
		up.Store(true)
		client.register(server, "e")
		before := seen.Load()
		require.Positive(t, before)
		client.NetworkChanged()
		server.accepts("e")
		require.Greater(t, seen.Load(), before)
	})
}

func TestClientFollowsItsAddress(t *testing.T) {
	onAll(t, func(t *testing.T, protocol string) {
		if !netns.Enter(t) {
			return
		}
		ip := func(command string) {
			output, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput()
			require.NoError(t, err, "%s", output)
		}
		host := netns.NewLAN(t).AddHost("10.0.0.1/24")
		var server *machine
		var config ClientConfig
		host.Do(func() { server, config = serving(t, host.Addr.AsSlice(), protocol) })
		alerts := server.answering()
		config.Timers = Timers{T1: 500 * time.Millisecond}
		client := connect(t, config)
		_, err := client.LocalAddr()
		require.Error(t, err, "it starts with no network")
		client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})

		bridge := bridgeName(t)
		for i, address := range []string{"10.0.0.2", "10.0.0.3", "10.0.0.4"} {
			ip("address flush dev " + bridge)
			ip("address add " + address + "/24 dev " + bridge)
			began := time.Now()
			if i == 2 {
				client.NetworkChanged()
			}
			client.ask(fromAlice(), alert(true))
			for heard := false; !heard; { // an earlier alert may be repeated first
				heard = strings.Contains(string(within(t, alerts).Peer), address)
			}
			t.Logf("the alert from %s took %v", address, time.Since(began))
			local, err := client.LocalAddr()
			require.NoError(t, err)
			require.Equal(t, address, local.String())
		}
	})
}

func bridgeName(t *testing.T) string {
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, found := range interfaces {
		if strings.HasPrefix(found.Name, "lan") {
			return found.Name
		}
	}
	require.FailNow(t, "no bridge")
	return ""
}
