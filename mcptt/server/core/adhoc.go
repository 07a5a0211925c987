package core

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Match reports whether the cell's user is one of the candidates of an ad hoc group call. To answer a
// [role.FindParticipants], ask every cell while it is not being stepped.
func (c *Cell) Match(now time.Time, candidates role.Candidates) (mcptt.ParticipantMatch, bool) {
	if user, ok := c.role.(*role.Participating); ok {
		return candidates.Match(now, user)
	}
	return mcptt.ParticipantMatch{}, false
}
