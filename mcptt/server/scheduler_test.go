package server

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestAnEmergencyDoesNotWaitForALongLine(t *testing.T) {
	s := &scheduler{spares: 1} // so that it starts no worker
	ordinary, member, caller := new(actor), new(actor), new(actor)
	for range 1000 {
		s.add(ordinary, ordinaryLane)
		s.add(member, newsLane)
	}
	s.add(caller, callerLane)
	require.ElementsMatch(t, []*actor{ordinary, member, caller}, []*actor{s.next(false), s.next(false), s.next(false)})
	require.Empty(t, s.waiting[callerLane])
	require.Len(t, s.waiting[ordinaryLane], 999, "nor does it starve the others")
}

func TestOnlyWhatConcernsAnEmergencyLeavesTheOrdinaryLane(t *testing.T) {
	alert, ok := &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}}, mcptt.Respond(mcptt.StatusOK)
	for _, c := range []struct {
		from   mcptt.Role
		body   mcptt.Body
		urgent bool
		want   lane
	}{
		{mcptt.Client, alert, false, callerLane},
		{mcptt.Controlling, alert, true, newsLane},
		{mcptt.Controlling, ok, true, callerLane},
		{mcptt.Client, ok, false, ordinaryLane},
		{mcptt.Client, new(mcptt.Invite), false, ordinaryLane},
	} {
		e := envelope{message: mcptt.Message{From: c.from, Body: c.body}, budget: budget{urgent: c.urgent}}
		require.Equal(t, c.want, e.lane(), "%+v", c)
	}
}
