package emergency_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestABigGroupIsToldInGrowingWaves(t *testing.T) {
	const size = 100
	rules := &group.Rules{Group: "sip:fire@mcx.example", Members: map[mcptt.UserID]group.Member{}}
	var state emergency.GroupState
	for n := range size {
		rules.Members[member(n).User] = group.Member{Rights: group.AllMemberRights, Dispatcher: n == size-1}
		state.Members = append(state.Members, emergency.Member{Device: member(n)})
	}
	g, err := emergency.NewGroup(emergency.GroupConfig{Documents: emergency.Documents{Rules: rules}, State: state, FirstWave: 3})
	require.NoError(t, err)
	told := map[mcptt.Device]int{}
	count := func(effects []emergency.GroupEffect) (tells int) {
		for _, effect := range effects {
			if tell, ok := effect.(*emergency.Tell); ok {
				told[tell.Device]++
				tells++
			}
		}
		return tells
	}

	sender := &group.Profile{User: member(0).User, Rights: group.AllRights}
	require.Equal(t, 3, count(g.Step(groupStart, emergency.Request{From: member(0), Profile: sender, Indication: alert})))
	require.Contains(t, told, member(size-1), "the dispatcher waits for no wave")
	require.True(t, g.Queued(member(50)))
	g.Step(groupStart, emergency.Withdraw{Device: member(50)})
	var waves []int
	for g.Deadline().Equal(groupStart) {
		waves = append(waves, count(g.Expire(groupStart)))
	}
	require.Equal(t, []int{6, 12, 24, 24, 24, 5}, waves)
	require.Len(t, told, size-2, "all but the sender, and the one who left")
	require.False(t, g.Queued(member(51)))
}
