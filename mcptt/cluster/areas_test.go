package cluster_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
)

func TestAnAlertAreaHoldsAtEveryNode(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.site.Put(&group.Profile{User: operator, Rights: group.AllRights, Dispatcher: true}))
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	crew, here := r.groupOf(a), mcptt.Position{Latitude: 51.5}
	passerBy := func(user mcptt.UserID, at node) *client.Client {
		c, err := client.New(client.Config{User: user, Transport: r.network.Client(mcptt.Address(user), at.address), QuietInAlertArea: true})
		require.NoError(t, err)
		t.Cleanup(func() { _ = c.Close() })
		c.SetLocation(mcptt.Location{Position: &here})
		return c
	}
	victim, near := r.radio(alice, b, crew), passerBy(bob, b)
	crossings := make(chan bool, 64)
	go func() {
		for event := range near.Events() {
			if crossing, ok := event.(*client.AlertArea); ok {
				crossings <- crossing.Inside
			}
		}
	}()
	area := mcptt.AlertArea{Name: "quay", Group: crew, Shape: mcptt.Area{Center: here, Radius: 500}}
	r.eventually("the order", func() bool { return b.Server().Do(r.ctx(), operator, control.SetArea{AlertArea: area}) == nil })
	require.NoError(t, victim.Alert(r.ctx(), crew))
	r.eventually("a notice at another node than the group's", near.InAlertArea)

	c := r.start("c", false)
	late := passerBy(carol, c)
	r.eventually("a notice at a node that has joined", late.InAlertArea)

	require.NoError(t, a.Close())
	r.settle(b, c)
	for len(crossings) > 0 {
		require.True(t, <-crossings, "a move has looked like the end of the area")
	}
	require.NoError(t, victim.CancelAlert(r.ctx(), crew))
	r.eventually("both to be told of its end", func() bool { return !near.InAlertArea() && !late.InAlertArea() })
	require.Len(t, c.Server().AlertAreas(), 1, "it has moved with its group")
}
