package mcptttest

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func onNetwork(t *testing.T, test func(t *testing.T, n *Network, l *link)) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		l := newLink(t, n.Server("server"), n.Client("alice", "server"))
		test(t, n, l)
		synctest.Wait()
		assert.Zero(t, len(l.client.arrivals)+len(l.server.arrivals), "a message that the test did not expect")
	})
}

func establish(t *testing.T, l *link) (client, server dialog) {
	client, server, invite := openDialog(t, l.client, l.server, sampleGroup, sampleInvite(l.client))
	server.answer(invite, mcptt.Respond(mcptt.StatusOK))
	client.response(t, client.envelope, mcptt.StatusOK)
	return client, server
}

func (d dialog) dies(t *testing.T) {
	t.Helper()
	bye := d.receive(t)
	assert.IsType(t, new(mcptt.Bye), bye.Body)
	assert.Equal(t, d.envelope.Session, bye.Session)
}

func TestALostRequestTimesOutAndHealingRestores(t *testing.T) {
	for name, lose := range map[string]func(*Network){
		"partition": func(n *Network) { n.Partition("server", "alice") },
		"isolate":   func(n *Network) { n.Isolate("server") },
		"drop": func(n *Network) {
			n.Drop(func(from, _ mcptt.Address, m mcptt.Message) bool { return from == "alice" && m.Group == sampleGroup })
		},
	} {
		onNetwork(t, func(t *testing.T, n *Network, l *link) {
			lose(n)
			start := time.Now()
			l.client.response(t, l.client.send(sampleGroup, "", alert(true)), mcptt.StatusTimeout)
			assert.Equal(t, 32*time.Second, time.Since(start), name)
			n.Heal()
			checkAlerts(t, l)
		})
	}
}

func TestServersTrustEachOther(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network, l *link) {
		partner := newSide(t, n.Server("partner"), mcptt.Controlling, mcptt.Participating)
		sent := l.server.sendAs(mcptt.Message{
			From: mcptt.Participating, To: mcptt.Controlling, Peer: "partner", User: sampleUser,
		}, alert(true))
		got := partner.receive(t)
		assert.Equal(t, mcptt.Address("server"), got.Peer)
		partner.answer(got, mcptt.Respond(mcptt.StatusOK))
		l.server.response(t, sent, mcptt.StatusOK)

		require.ErrorContains(t, n.Server("partner").Start(func(mcptt.Message) {}), "in use")
	})
}

func TestARestartEndsCallsAndKeepsTheRegistrationsSession(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network, l *link) {
		client, _ := establish(t, l)
		l.server.close(t)
		client.dies(t)
		l.client.response(t, l.client.send(sampleGroup, "", alert(true)), mcptt.StatusOverloaded)

		l.server = newSide(t, n.Server("server"), mcptt.Participating, mcptt.Client)
		assert.Equal(t, l.registration.Session, l.register(t).Session)
	})
}

func TestAfterACrashTheNextRequestInACallGets481(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network, l *link) {
		client, _ := establish(t, l)
		n.Isolate("server")
		l.server.close(t)
		n.Heal()
		l.server = newSide(t, n.Server("server"), mcptt.Participating, mcptt.Client)

		client.response(t, client.sendAs(client.envelope, new(mcptt.Update)), mcptt.StatusNoSession)
		client.dies(t)
		time.Sleep(time.Minute)
	})
}

func TestALostAnswerEndsTheCalleesLeg(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network, l *link) {
		caller, callee, invite := openDialog(t, l.server, l.client, sampleGroup, sampleInvite(l.server))
		callee.answer(invite, mcptt.Respond(mcptt.StatusRinging))
		caller.response(t, caller.envelope, mcptt.StatusRinging)
		time.Sleep(time.Hour)
		require.Empty(t, caller.arrivals, "a ringing Invite waits")

		n.Isolate("alice")
		callee.answer(invite, mcptt.Respond(mcptt.StatusOK))
		caller.response(t, caller.envelope, mcptt.StatusTimeout)
		callee.dies(t)
	})
}

func TestAnAnswerAfterAbandonEndsTheCalleesLeg(t *testing.T) {
	onNetwork(t, func(t *testing.T, _ *Network, l *link) {
		caller, callee, invite := openDialog(t, l.server, l.client, sampleGroup, sampleInvite(l.server))
		caller.tell(t, callee, new(mcptt.Abandon))
		callee.answer(invite, mcptt.Respond(mcptt.StatusOK))
		caller.response(t, caller.envelope, mcptt.StatusRequestTerminated)
		callee.dies(t)
	})
}

func TestCrossingUpdatesGet491(t *testing.T) {
	onNetwork(t, func(t *testing.T, _ *Network, l *link) {
		client, server := establish(t, l)
		sent, got := client.tell(t, server, new(mcptt.Update))
		server.response(t, server.sendAs(server.envelope, new(mcptt.Update)), mcptt.StatusRequestPending)
		server.answer(got, mcptt.Respond(mcptt.StatusOK))
		client.response(t, sent, mcptt.StatusOK)
		server.ask(t, client, new(mcptt.Update), mcptt.Respond(mcptt.StatusOK))
	})
}
