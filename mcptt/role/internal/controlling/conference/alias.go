package conference

import (
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// setAlias takes the alias that a member's own server has vouched for, or its word that she has
// none now.
func (c *Conference) setAlias(m *member, alias mcptt.AliasID) {
	if m.alias == alias {
		return
	}
	if m.alias = alias; m.user == c.live.Initiator && c.live.InitiatorAlias != "" {
		c.live.InitiatorAlias = alias
	}
	c.stepFloor(floor.SetAlias{Leg: m.id, Alias: floor.FunctionalAlias(alias)})
}

// AliasOf returns the alias of a user who is one of the talkers, or with none of the call's initiator.
func (c *Conference) AliasOf(user mcptt.UserID, talkers []mcptt.Talker) mcptt.AliasID {
	if c.live == nil {
		return ""
	} else if talkers == nil && user == c.live.Initiator {
		return c.live.InitiatorAlias
	}
	for _, talker := range talkers {
		if m := c.live.members[talker.Leg]; m != nil && m.user == user {
			return m.alias
		}
	}
	return ""
}
