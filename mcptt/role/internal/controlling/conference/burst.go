package conference

import "github.com/mcptt-go/sdk/mcptt"

// BurstOf describes what a leg says while it has the floor.
func (c *Conference) BurstOf(leg mcptt.LegID) mcptt.Burst {
	if c.live == nil {
		return mcptt.Burst{}
	}
	burst := mcptt.Burst{Call: c.live.ID, Group: c.Group, Talker: c.UserOf(leg)}
	if c.Private() {
		burst.Partner, burst.KeyMessage = c.OtherThan(burst.Talker), c.live.Protection.KeyMessage
		return burst
	}
	// The leg of a gateway or of a linked group speaks for many, and its floor request says for whom.
	for _, grant := range c.live.floor.Grants() {
		if grant.Leg == leg && grant.User != "" {
			burst.Talker = grant.User
		}
	}
	return burst
}
