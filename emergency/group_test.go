package emergency_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// The procedures are tested as transcripts in internal/sim. These are the machine's
// own promises.

var groupStart = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func member(n int) mcptt.Device {
	return mcptt.Device{User: mcptt.UserID(fmt.Sprintf("sip:%06d@mcx.example", n)), Client: "radio"}
}

func newGroup(t *testing.T, size int, policy emergency.CancelPolicy) *emergency.Group {
	t.Helper()
	document := &group.Group{ID: "sip:fire@mcx.example", Members: map[mcptt.UserID]group.Member{}}
	for n := range size {
		document.Members[member(n).User] = group.Member{Rights: group.AllMemberRights}
	}
	g, err := emergency.NewGroup(emergency.GroupConfig{Documents: emergency.Documents{Group: document}, CancelPolicy: policy})
	require.NoError(t, err)
	for n := range size {
		g.Step(groupStart, emergency.Enrol{Device: member(n)})
	}
	return g
}

func from(n int, asked mcptt.Indication) emergency.Request {
	return emergency.Request{From: member(n), Profile: &group.Profile{User: member(n).User, Rights: group.AllRights}, Indication: asked}
}

func tellsTo(n int, effects []emergency.GroupEffect) (tells []*emergency.Tell) {
	for _, effect := range effects {
		if tell, ok := effect.(*emergency.Tell); ok && tell.Device == member(n) {
			tells = append(tells, tell)
		}
	}
	return tells
}

func answer(g *emergency.Group, now time.Time, tell *emergency.Tell, delivery emergency.Delivery) []emergency.GroupEffect {
	return g.Step(now, emergency.Told{Device: tell.Device, Ticket: tell.Ticket, Delivery: delivery})
}

func TestCancelNeverOvertakesItsAlert(t *testing.T) {
	g := newGroup(t, 3, nil)
	raise := tellsTo(2, g.Step(groupStart, from(0, mcptt.Indication{Alert: mcptt.True})))
	require.Len(t, raise, 1)
	require.Empty(t, tellsTo(2, g.Step(groupStart, from(0, mcptt.Indication{Alert: mcptt.False}))))
	require.Len(t, tellsTo(2, g.Step(groupStart, from(1, mcptt.Indication{Alert: mcptt.True}))), 1, "another user's alert waits for neither")

	cancel := tellsTo(2, answer(g, groupStart, raise[0], emergency.Acknowledged))
	require.Len(t, cancel, 1)
	require.Equal(t, mcptt.Indication{Alert: mcptt.False, Caller: member(0).User}, cancel[0].Indication)
}

func TestRetriesBackOffToThirtySeconds(t *testing.T) {
	g, now := newGroup(t, 2, nil), groupStart
	tell := tellsTo(1, g.Step(now, from(0, mcptt.Indication{Alert: mcptt.True})))[0]
	for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
		require.Empty(t, answer(g, now, tell, emergency.Unanswered))
		now = now.Add(seconds * time.Second)
		require.Equal(t, now, g.Deadline())
		tell = tellsTo(1, g.Expire(now))[0]
	}
	answer(g, now, tell, emergency.Away)
	require.Zero(t, g.Deadline())
	require.Len(t, tellsTo(1, g.Step(now, emergency.Enrol{Device: member(1)})), 1)
}

func TestCancelPolicyReplacesTheProfile(t *testing.T) { // TS 24.379 6.3.3.1.13.4
	g := newGroup(t, 2, func(r emergency.CancelRequest) bool { return r.Causes[0].User == r.Profile.User })
	g.Step(groupStart, from(0, mcptt.Indication{Emergency: mcptt.True}))
	require.Equal(t, mcptt.StatusForbidden, g.Judge(from(1, mcptt.Indication{Emergency: mcptt.False})).Refusal.Status)

	own := from(0, mcptt.Indication{Emergency: mcptt.False})
	own.Profile.Rights = 0
	g.Step(groupStart, own)
	require.Equal(t, mcptt.Normal, g.Type())
}

func TestAlertIsForwardedOnlyIfBothUsersMayAlertTheGroup(t *testing.T) {
	forwarded := from(0, mcptt.Indication{Alert: mcptt.True, OriginatedBy: member(1).User, Forwarder: member(0).User})
	for barred := range 2 {
		g := newGroup(t, 2, nil)
		require.Nil(t, g.Judge(forwarded).Refusal)
		members := group.Members(group.Member{Rights: group.AllMemberRights}, member(0).User, member(1).User)
		members[member(barred).User] = group.Member{Rights: group.AllMemberRights &^ group.MemberAlert}
		g.Step(groupStart, emergency.Documents{Group: &group.Group{ID: "sip:fire@mcx.example", Members: members}})
		refusal := g.Judge(forwarded).Refusal
		require.NotNil(t, refusal)
		require.Equal(t, mcptt.StatusForbidden, refusal.Status)
	}
}

func TestCancelOfBothIsPartialWhenEitherIsDenied(t *testing.T) { // TS 24.379 12.1.3.2
	g := newGroup(t, 2, nil)
	g.Step(groupStart, from(0, mcptt.Indication{Emergency: mcptt.True}))
	g.Step(groupStart, from(0, mcptt.Indication{Alert: mcptt.True}))
	for denied, holds := range map[group.Rights]mcptt.Indication{
		0:                          {Emergency: mcptt.False, Alert: mcptt.False},
		group.AllowCancelAlert:     {Emergency: mcptt.False, Alert: mcptt.True},
		group.AllowCancelEmergency: {Emergency: mcptt.True, Alert: mcptt.False},
	} {
		cancel := from(0, mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False})
		cancel.Profile.Rights &^= denied
		decision := g.Judge(cancel)
		require.Nil(t, decision.Refusal)
		require.Equal(t, holds, decision.Outcome)
		require.Equal(t, denied != 0, decision.Partial)
	}
}

func TestRecordsDoNotGrowWithTheGroup(t *testing.T) {
	stored := func(size int) string {
		g := newGroup(t, size, nil)
		for _, effect := range g.Step(groupStart, from(0, mcptt.Indication{Alert: mcptt.True})) {
			if tell, ok := effect.(*emergency.Tell); ok {
				require.Equal(t, []emergency.GroupEffect{&emergency.Keep{User: tell.Device.User}}, answer(g, groupStart, tell, emergency.Acknowledged))
			}
		}
		text, err := json.Marshal(emergency.GroupState{Standing: g.Standing(), Members: g.Members(member(1).User)})
		require.NoError(t, err)
		return string(text)
	}
	require.Equal(t, stored(2), stored(1000))
}

func TestOneUsersFloodLeavesOthersCancelled(t *testing.T) {
	g := newGroup(t, 2, nil)
	press := func(n int, activation mcptt.Activation) {
		g.Step(groupStart, from(n, mcptt.Indication{Alert: mcptt.True, Activation: activation}))
		g.Step(groupStart, from(n, mcptt.Indication{Alert: mcptt.False, Activation: activation}))
	}
	press(0, 1)
	for activation := range mcptt.Activation(2000) {
		press(1, activation+1)
	}
	require.Equal(t, mcptt.False, g.Judge(from(0, mcptt.Indication{Alert: mcptt.True, Activation: 1})).Outcome.Alert)
	require.Len(t, g.Standing().News, 2)
}

func TestImpossibleSnapshotIsRefused(t *testing.T) {
	for _, state := range []emergency.GroupState{
		{Standing: emergency.Standing{Type: mcptt.Emergency}},
		{Members: []emergency.Member{{Device: member(0)}, {Device: member(0)}}},
	} {
		_, err := emergency.NewGroup(emergency.GroupConfig{State: state})
		require.ErrorIs(t, err, emergency.ErrBadState)
	}
}

func ExampleGroup() {
	alice, bob := mcptt.Device{User: "sip:alice@mcx.example"}, mcptt.Device{User: "sip:bob@mcx.example"}
	fire := &group.Group{ID: "sip:fire@mcx.example", Members: group.Members(group.Member{Rights: group.MemberAlert}, alice.User, bob.User)}
	g, _ := emergency.NewGroup(emergency.GroupConfig{Documents: emergency.Documents{Group: fire}})

	now := time.Now()
	g.Step(now, emergency.Enrol{Device: bob})
	for _, effect := range g.Step(now, emergency.Request{
		From:       alice,
		Profile:    &group.Profile{User: alice.User, Rights: group.AllowAlert},
		Indication: mcptt.Indication{Alert: mcptt.True},
	}) {
		switch effect := effect.(type) {
		case *emergency.Change:
			fmt.Println(effect.Kind, "by", effect.By)
		case *emergency.Tell:
			fmt.Println("tell", effect.Device.User)
		}
	}
	// Output:
	// alert raised by sip:alice@mcx.example
	// tell sip:bob@mcx.example
}
