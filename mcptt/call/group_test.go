package call_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// The procedures are tested as transcripts in internal/sim.

var (
	start             = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	alice, bob, carol = mcptt.Device{User: "sip:alice@mcx.example"}, mcptt.Device{User: "sip:bob@mcx.example"}, mcptt.Device{User: "sip:carol@mcx.example"}
	everybody         = []mcptt.Device{alice, bob, carol}
)

func fire() *group.Group {
	return &group.Group{ID: "sip:fire@mcx.example", Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice.User, bob.User, carol.User)}
}

func TestSnapshotKeepsASetupAndItsTimer(t *testing.T) { // TS 24.379 6.3.3.3
	document := fire()
	document.Members[carol.User], document.RequiredTimeout = group.Member{Required: true}, 3*time.Second
	first, err := call.NewGroup(call.GroupConfig{Document: document})
	require.NoError(t, err)
	first.Step(start, call.Request{Device: alice, Affiliated: everybody})
	first.Step(start, call.Answer{Leg: first.Leg(bob).ID, Status: mcptt.StatusOK})

	g, err := call.NewGroup(call.GroupConfig{Document: document, State: first.Snapshot()})
	require.NoError(t, err)
	require.Equal(t, start.Add(3*time.Second), g.Deadline())
	require.Equal(t,
		[]call.GroupEffect{&call.Admit{Leg: g.Leg(alice).ID, Warnings: []mcptt.Warning{mcptt.WarningProceededWithoutRequired}}},
		g.Expire(g.Deadline()))
}

func TestFullCallGrowsRatherThanDropAUserInEmergency(t *testing.T) {
	document := fire()
	document.MaxParticipants = 1
	g, err := call.NewGroup(call.GroupConfig{Document: document, State: call.GroupState{Type: mcptt.Emergency}})
	require.NoError(t, err)
	g.Step(start, call.Request{Device: alice, Priority: true})
	g.Step(start, call.Request{Device: bob, Priority: true, Spared: []mcptt.UserID{alice.User, bob.User}})
	require.Equal(t, []call.LegState{call.Joined, call.Joined}, []call.LegState{g.Leg(alice).State, g.Leg(bob).State})
}

func TestSilenceAfterTheGroupIsDeletedDoesNothing(t *testing.T) {
	g, err := call.NewGroup(call.GroupConfig{Document: fire()})
	require.NoError(t, err)
	g.Step(start, call.Request{Device: alice, Affiliated: everybody})
	require.Contains(t, g.Step(start, call.Document{}), &call.End{})
	require.Empty(t, g.Step(start, call.Silence{}))
}

func TestImpossibleSnapshotIsRefused(t *testing.T) {
	_, err := call.NewGroup(call.GroupConfig{Document: fire(), State: call.GroupState{Setup: &call.Setup{Caller: 1}}})
	require.ErrorIs(t, err, call.ErrBadState)
}

func ExampleGroup() {
	g, _ := call.NewGroup(call.GroupConfig{Document: fire()})
	now := time.Now()
	g.Step(now, call.SetType{Type: mcptt.Emergency})
	for _, effect := range g.Step(now, call.Request{Device: alice, Priority: true, Affiliated: everybody}) {
		switch effect := effect.(type) {
		case *call.Invite:
			fmt.Println("invite", effect.Device.User)
		case *call.Admit:
			fmt.Println("answer the caller")
		}
	}
	// Output:
	// invite sip:bob@mcx.example
	// invite sip:carol@mcx.example
	// answer the caller
}
