package bridge

import (
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// RightsLost ends the private calls of a user who may no longer make them, or no longer take
// them. An emergency call goes on.
func (c *Calls) RightsLost(lost group.Rights) {
	if lost&(group.AllowPrivateCall|group.AllowPrivateParticipation) == 0 {
		return
	}
	for _, b := range c.bridges {
		if b.established() && b.party().Private() && b.bearer.Type == mcptt.Normal {
			c.hangUp(b)
		}
	}
}
