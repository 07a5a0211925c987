package role

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// aboutAttendance takes the messages of conference events, and reports whether the message is one.
func (c *Controlling) aboutAttendance(in Received) bool {
	m := in.Message
	switch body := m.Body.(type) {
	case *mcptt.Response:
		return c.attendance.Answered(m)
	case *mcptt.Subscribe:
		if body.Conference && c.speaksFor(m) {
			c.adHoc.Subscribes(m.User, in.Sender)
			c.attendance.Subscribe(m, body)
		}
		return body.Conference
	case *mcptt.AffiliationStatus:
		if body.Conference != nil && c.speaksFor(m) {
			c.attendance.Notified(m, body)
		}
		return body.Conference != nil
	}
	return false
}

// speaksFor refuses a request whose peer is not trusted for its sender, a user or a linked group.
func (c *Controlling) speaksFor(m mcptt.Message) bool {
	sender := Subject{User: m.User}
	if c.out.step.IsLink(m) || m.From == mcptt.Controlling {
		sender = Subject{Group: mcptt.GroupID(part.Sender(m))}
	}
	trusted := c.out.host.trusts(m.Peer, sender)
	if !trusted {
		c.out.step.Reply(m, part.Refusal(mcptt.StatusForbidden, "this peer does not speak for the sender"))
	}
	return trusted
}

// endRound ends a step of the timers. The subscribers come last, when all else has been sent.
func (c *Controlling) endRound() []Effect {
	effects := c.end()
	c.attendance.Expire()
	return append(effects, c.out.take()...)
}
