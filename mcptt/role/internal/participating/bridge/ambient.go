package bridge

import "github.com/mcptt-go/sdk/mcptt"

func (b *bridge) has(session mcptt.SessionID) bool {
	return session != "" && (b.down.To.Session == session || b.up.To.Session == session)
}

// Joins reports whether two sessions are legs of one call, or the same one.
func (c *Calls) Joins(one, other mcptt.SessionID) bool {
	return c.find(func(b *bridge) bool { return b.has(one) && b.has(other) }) != nil
}

// Ordinary reports whether the call that has a leg goes on, with no priority.
func (c *Calls) Ordinary(session mcptt.SessionID) bool {
	return c.find(func(b *bridge) bool { return b.has(session) && b.bearer.Type == mcptt.Normal }) != nil
}

// InCallWith reports whether any device has a private call with a user.
func (c *Calls) InCallWith(partner mcptt.UserID) bool {
	return c.find(func(b *bridge) bool { return b.party().Partner == partner }) != nil
}

// End ends the call that has a leg, and tells its controlling function why.
func (c *Calls) End(session mcptt.SessionID, reason mcptt.ReleaseReason) {
	for _, b := range c.bridges {
		if !b.ended && b.has(session) {
			b.up.Reason = reason
			c.hangUp(b)
			c.branchFailed(b, mcptt.Respond(mcptt.StatusBusy))
		}
	}
}
