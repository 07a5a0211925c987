package conference

import "github.com/mcptt-go/sdk/mcptt"

// BurstOf describes what a leg says while it has the floor.
func (c *Conference) BurstOf(leg mcptt.LegID) mcptt.Burst {
	if c.live == nil {
		return mcptt.Burst{}
	}
	burst := mcptt.Burst{Call: c.live.ID, Group: c.Group, Talker: c.TalkerOn(leg)}
	if c.Private() {
		burst.Partner, burst.KeyMessage = c.OtherThan(burst.Talker), c.live.Protection.KeyMessage
	}
	return burst
}

// TalkerOn returns whom a leg speaks for; empty if it has ended.
func (c *Conference) TalkerOn(leg mcptt.LegID) mcptt.UserID {
	if c.live == nil || c.live.members[leg] == nil {
		return ""
	}
	m := c.live.members[leg]
	if !c.Private() && (c.isLink(m.device) || c.IsGateway(m.device.User)) {
		// Such a leg speaks for many, and its floor request says for whom.
		for _, grant := range c.live.floor.Grants() {
			if grant.Leg == leg && grant.User != "" {
				return grant.User
			}
		}
	}
	return m.user
}
