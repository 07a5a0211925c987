package cluster_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
)

const visitor mcptt.UserID = "sip:vic@partner.example"

func TestAPartnerUsesTheClusterThroughOneNode(t *testing.T) {
	r := newRig(t)
	var err error
	r.partners, err = role.NewRoutes(role.Route{Match: "partner.example", Peer: "partner"})
	require.NoError(t, err)
	a, b, c := r.start("a", false), r.start("b", false), r.start("c", false)
	r.settle(a, b, c)
	onlyA, err := role.NewRoutes(role.Route{Match: "mcx.example", Peer: "a"})
	require.NoError(t, err)
	partner, err := server.New(r.ctx(), server.Config{
		Directory: &r.site, Router: onlyA, Transport: r.network.Server("partner"), Relay: r.network.Relay("partner"),
	})
	require.NoError(t, err)
	t.Cleanup(func() { _ = partner.Close() })

	crew := r.groupOf(b)
	guest, host := r.radio(visitor, node{address: "partner"}, crew), r.radio(alice, c, crew)
	r.crosses(guest, host, crew)
	r.crosses(host, guest, crew)
	for caller, other := range map[*client.Client]*client.Client{guest: host, host: guest} {
		for _, party := range []mcptt.Party{client.Group(crew), client.User(other.Device().User)} {
			r.eventually("the call", func() bool { return caller.Call(r.ctx(), party) == nil })
			r.eventually("its other end", func() bool { return len(other.Calls()) == 1 })
			require.NoError(t, caller.Hangup(r.ctx(), party))
			r.eventually("its end", func() bool { return len(guest.Calls())+len(host.Calls()) == 0 })
		}
	}

	// The next owner has not heard from the partner, who affiliates no second time.
	require.NoError(t, b.Close())
	r.settle(a, c)
	r.crosses(host, guest, crew)
	r.eventually("nothing being left", func() bool { return a.Relayed()+c.Relayed() == 0 })
}

func TestANodeRelaysForNoStranger(t *testing.T) {
	r := newRig(t)
	var err error
	r.partners, err = role.NewRoutes(role.Route{Match: "partner.example", Peer: "partner"}, role.Route{Match: "other.example", Peer: "other"})
	require.NoError(t, err)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	other, answers := r.network.Server("other"), make(chan mcptt.Message, 8)
	require.NoError(t, other.Start(func(m mcptt.Message) { answers <- m }))
	defer other.Close()
	for _, user := range []mcptt.UserID{visitor, alice} {
		other.Send(mcptt.Message{
			From: mcptt.Participating, To: mcptt.Controlling, Peer: "a", User: user, Group: r.groupOf(b), Transaction: mcptt.TransactionID(user),
			Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}},
		})
		require.False(t, (<-answers).Body.(*mcptt.Response).Status.OK())
	}
	require.Empty(t, b.Server().Group(r.groupOf(b)).Alerts)
}
