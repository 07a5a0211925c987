package cluster_test

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const operator mcptt.UserID = "sip:operator@mcx.example"

// feedUntil reads a node's feed from the start, up to the count-th event of a type.
func (r *rig) feedUntil(n node, last control.EventType, count int) (all []control.Event) {
	r.t.Helper()
	for ctx := r.ctx(); ; {
		events, err := n.Server().Events(ctx, control.Number(len(all)))
		if errors.Is(err, control.ErrUnavailable) {
			continue // The machine is busy.
		}
		require.NoError(r.t, err)
		for _, event := range events {
			all = append(all, event)
			require.EqualValues(r.t, len(all), event.Number)
			if event.Type == last {
				if count--; count == 0 {
					return all
				}
			}
		}
	}
}

func (r *rig) incidents(n node, count int) (list []control.Incident) {
	r.t.Helper()
	r.eventually("the list of incidents", func() bool {
		var err error
		list, err = n.Server().Incidents(r.ctx())
		return err == nil && len(list) == count
	})
	return list
}

func TestAnyNodeListsObeysAndFeedsForAll(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.site.Put(&group.Profile{User: operator, Rights: group.AllRights | group.AllowAffiliateOthers, Dispatcher: true}))
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	atA, atB := r.groupOf(a), r.groupOf(b)
	raiser, listener := r.radio(alice, a, atA, atB), r.radio(bob, b, atA, atB)
	require.NoError(t, raiser.Alert(r.ctx(), atA))
	require.NoError(t, raiser.Alert(r.ctx(), atB))
	r.shows(listener, alice, alice)

	list := r.incidents(b, 2)
	require.Equal(t, []mcptt.GroupID{atA, atB}, []mcptt.GroupID{list[0].Group, list[1].Group})
	signOns, err := b.Server().SignOns(r.ctx())
	require.NoError(t, err)
	require.Len(t, signOns, 2)
	require.ElementsMatch(t, []mcptt.GroupID{atA, atB}, signOns[0].Groups)
	known, err := b.Server().LookUpGroup(r.ctx(), atA)
	require.NoError(t, err)
	require.Len(t, known.Affiliated, 2)

	lacking, _ := errors.AsType[*control.RightError](b.Server().Do(r.ctx(), carol, control.Acknowledge{Incident: list[0].ID}))
	require.Equal(t, &control.RightError{Right: "participant type dispatcher"}, lacking)
	require.NoError(t, b.Server().Do(r.ctx(), operator, control.Acknowledge{Incident: list[0].ID}))
	require.ErrorIs(t, b.Server().Do(r.ctx(), operator, control.EndCall{Group: atA}), control.ErrNotFound)
	r.radio(carol, a, atB)
	r.eventually("carol's node to be known", func() bool {
		signOns, err := b.Server().SignOns(r.ctx())
		return err == nil && len(signOns) == 3
	})
	require.NoError(t, b.Server().Do(r.ctx(), operator, control.Deaffiliate{User: carol, Group: atB}))
	require.ErrorIs(t, b.Server().Do(r.ctx(), operator, control.Deaffiliate{User: alice, Group: atB}), control.ErrRefused, "her alert stands")
	before := r.feedUntil(a, control.Commanded, 5)

	// The node goes, and what stood there, and the feed, stay whole.
	require.NoError(t, a.Close())
	after := r.incidents(b, 2)
	require.Equal(t, []any{list[0].ID, operator}, []any{after[0].ID, after[0].AcknowledgedBy})
	require.NoError(t, b.Server().Do(r.ctx(), operator, control.Cancel{Incident: list[0].ID}))
	feed := r.feedUntil(b, control.Cancelled, 1)
	require.Equal(t, before, feed[:len(before)])
	require.Len(t, slices.DeleteFunc(feed, func(e control.Event) bool { return e.Type != control.Raised }), 2)
}

func TestAnIncidentIsEscalatedToAGroupOfAnotherNode(t *testing.T) {
	r := newRig(t)
	var target atomic.Pointer[mcptt.GroupID]
	r.escalation = func(control.Incident) control.Plan {
		return control.Plan{After: time.Second, Steps: [][]control.Target{{{Group: *target.Load()}}}}
	}
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	target.Store(new(r.groupOf(b)))
	raiser, listener := r.radio(alice, a, r.groupOf(a)), r.radio(bob, b, r.groupOf(b))
	require.NoError(t, raiser.EmergencyCall(r.ctx(), client.Group(r.groupOf(a))))
	r.shows(listener, alice)
	require.NoError(t, raiser.CancelEmergency(r.ctx(), client.Group(r.groupOf(a))))
	r.shows(listener)
}

func TestAListThatLacksANodeSaysSo(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	require.NoError(t, r.radio(alice, a, r.groupOf(a)).Alert(r.ctx(), r.groupOf(a)))
	a.link.SetCut(true)
	list, err := a.Server().Incidents(r.ctx())
	require.ErrorIs(t, err, control.ErrUnavailable)
	require.Len(t, list, 1)
}
