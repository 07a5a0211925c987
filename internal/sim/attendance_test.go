package sim_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestABigCallCostsFewNotifications(t *testing.T) {
	const members, watchers, leavers = 1000, 100, 50
	s, crowd := sim.NewScript(1), sim.ID[mcptt.GroupID]("crowd")
	do := func(words ...string) { require.NoError(t, s.Do(words...)) }
	document := &group.Group{ID: crowd, HangTime: time.Hour, Members: map[mcptt.UserID]group.Member{}}
	var names []string
	for i := range members {
		names = append(names, fmt.Sprint("u", i))
		document.Members[sim.ID[mcptt.UserID](names[i])] = group.Member{Rights: group.AllMemberRights, SeesParticipants: true}
		require.NoError(t, s.Site.Put(&group.Profile{User: sim.ID[mcptt.UserID](names[i]), Rights: group.AllRights}))
	}
	require.NoError(t, s.Site.Put(document))
	s.World.Tracing = false
	do(slices.Concat([]string{"start", "in=crowd"}, names)...)
	s.World.Run(time.Second)
	for _, name := range names[:watchers] {
		do(name+":", "watch", "crowd")
	}
	play := func(length time.Duration) (notifications int) {
		s.World.Trace = nil
		s.World.Run(length)
		for _, line := range s.World.Trace {
			if strings.HasPrefix(line, "server>") && strings.Contains(line, " NOTIFY ") {
				notifications++
			}
		}
		return notifications
	}
	allKnow := func(count int) {
		for _, name := range names[:watchers] {
			require.Len(t, s.Clients[name].Machine.Participants(crowd), count, name)
		}
	}

	s.World.Tracing = true
	do("u0:", "call", "crowd")
	first := play(time.Second)
	assert.LessOrEqual(t, first, 220, "200 a second")
	assert.LessOrEqual(t, first+play(15*time.Second), watchers*12, "a list is ten pages")
	allKnow(members)

	notifications := 0
	for _, name := range names[members-leavers:] {
		do(name+":", "hangup", "crowd")
		notifications += play(100 * time.Millisecond)
	}
	assert.LessOrEqual(t, notifications+play(7*time.Second), watchers*2, "one in 5 s for each")
	allKnow(members - leavers)
}
