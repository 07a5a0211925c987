package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// groupInRoom is a controlling function with a control room, which escalates to one other group.
type groupInRoom struct {
	*role.Controlling
	now time.Time
}

func newGroupInRoom(t *testing.T, documents role.Documents) *groupInRoom {
	room := &control.Config{Escalation: func(control.Incident) control.Plan {
		return control.Plan{Steps: [][]control.Target{{{Group: "sip:mayday@mcx.example"}}}}
	}}
	c, err := role.NewControlling(role.ServerConfig{Host: &role.Host{Epoch: "run", ControlRoom: room}, Subject: role.Subject{Group: legGroup}})
	require.NoError(t, err)
	g := &groupInRoom{c, time.Unix(1e9, 0)}
	g.Step(g.now, documents)
	return g
}

// order is given a second after the last: by a dispatcher, or else as the errand of another place.
func (g *groupInRoom) order(command control.Command, errand bool) error {
	g.now = g.now.Add(time.Second)
	operator := &group.Profile{User: ownUser, Rights: group.AllRights, Dispatcher: true}
	return outcomeOf(g.Step(g.now, role.Order{Order: control.Order{By: ownUser, Command: command}, Operator: operator, Errand: errand}))
}

func outcomeOf(effects []role.Effect) (err error) {
	for _, effect := range effects {
		if obeyed, ok := effect.(*role.Obeyed); ok {
			err = obeyed.Err
		}
	}
	return err
}

func TestALateAcknowledgementOfAnEscalationLeavesANewAlertUnacknowledged(t *testing.T) {
	g, raise := newGroupInRoom(t, partnersInAGroup()), control.Raise{Kind: control.Alert, Group: legGroup, User: pat}
	require.NoError(t, g.order(raise, false))
	old := g.Incidents("")[0].ID
	require.NoError(t, g.order(control.Cancel{Incident: old}, false))
	require.NoError(t, g.order(raise, false))

	require.ErrorIs(t, g.order(control.Acknowledge{Incident: old}, true), control.ErrNotFound)
	require.Empty(t, g.Incidents("")[0].AcknowledgedBy)
}

func TestAnIncidentWithNothingLeftToDoSetsNoTimer(t *testing.T) {
	g := newGroupInRoom(t, partnersInAGroup())
	require.NoError(t, g.order(control.Raise{Kind: control.Alert, Group: legGroup, User: pat}, false))
	require.Zero(t, g.Deadline(), "it is stored, and with nobody to tell it is escalated at once")
}

func TestAMergedEmergencySupersedesAPerilOfTheSameInstant(t *testing.T) {
	ours, theirs := newGroupInRoom(t, partnersInAGroup()), newGroupInRoom(t, partnersInAGroup())
	require.NoError(t, ours.order(control.Raise{Kind: control.ImminentPeril, Group: legGroup, User: pat}, false))
	require.NoError(t, theirs.order(control.Raise{Kind: control.Emergency, Group: legGroup, User: pat}, false))
	merge, err := role.NewMerge(theirs.Handover(), time.Time{})
	require.NoError(t, err)
	ours.Step(ours.now, merge)
	require.Len(t, ours.Incidents(""), 1)
	require.Equal(t, control.Emergency, ours.Incidents("")[0].Kind)
}

func TestAnAreaNeedsAGroupThatTheDirectoryKnows(t *testing.T) {
	set := control.SetArea{AlertArea: mcptt.AlertArea{Name: "quay", Group: legGroup, Shape: mcptt.Area{Center: mcptt.Position{Latitude: 51.5}, Radius: 500}}}
	require.ErrorIs(t, newGroupInRoom(t, role.Documents{Unavailable: true}).order(set, false), control.ErrUnavailable)
	require.ErrorIs(t, newGroupInRoom(t, role.Documents{}).order(set, false), control.ErrNotFound)
	require.NoError(t, newGroupInRoom(t, partnersInAGroup()).order(set, false))
}

// A group's document may make the operator its dispatcher. A private call has no document to wait for.
func TestOnlyInAGroupDoesAMissingRightWaitForTheDirectory(t *testing.T) {
	for subject, want := range map[role.Subject]error{{Group: legGroup}: control.ErrUnavailable, {User: pat, Partner: quinn}: control.ErrForbidden} {
		c, err := role.NewControlling(role.ServerConfig{Host: &role.Host{Epoch: "run", ControlRoom: &control.Config{}}, Subject: subject})
		require.NoError(t, err)
		order := control.Order{By: ownUser, Command: control.EndCall{Group: subject.Group, User: subject.User, Partner: subject.Partner}}
		require.ErrorIs(t, outcomeOf(c.Step(time.Unix(1e9, 0), role.Order{Order: order, Operator: &group.Profile{User: ownUser}})), want)
	}
}
