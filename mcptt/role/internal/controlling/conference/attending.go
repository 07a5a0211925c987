package conference

import "github.com/mcptt-go/sdk/mcptt"

// HasLeg reports whether a user, or a linked group, has a leg in the call.
func (c *Conference) HasLeg(user mcptt.UserID) bool {
	if c.live == nil {
		return false
	}
	for _, m := range c.live.members {
		if m.device.User == user {
			return true
		}
	}
	return false
}

// Attending returns a user for each leg, oldest first. Those who have yet to join are Absent.
func (c *Conference) Attending() []mcptt.Participant {
	members := c.ordered()
	users := make([]mcptt.Participant, len(members))
	for i, m := range members {
		users[i] = mcptt.Participant{User: m.device.User, Alias: m.alias, Absent: !m.joined || c.sessionless(m)}
	}
	return users
}

// IsBroadcast reports whether the call is one in which only the caller talks.
func (c *Conference) IsBroadcast() bool { return c.OneWay() == mcptt.Broadcast }
