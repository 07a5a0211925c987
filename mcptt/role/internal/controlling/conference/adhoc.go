package conference

import (
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
)

// This file is what an ad hoc group asks of its call before it changes anything.

// Has reports whether a device is in the call, or is being invited.
func (c *Conference) Has(device mcptt.Device) bool { return c.memberOf(device) != nil }

// RefuseClaim returns the refusal that the priority of an Invite would get, or nil.
func (c *Conference) RefuseClaim(v news.Verdict) *mcptt.Response {
	return c.refuseClaim(v, v.Body.(*mcptt.Invite).Priority)
}

// Accepts reports whether [Conference.Receive] would grant an Update.
func (c *Conference) Accepts(v news.Verdict) bool {
	m, update := c.sessions[v.Session], v.Body.(*mcptt.Update)
	if m == nil || !m.Owns(v.Message) || !m.joined || c.refuseClaim(v, update.Priority) != nil {
		return false
	}
	trial := m.Leg
	event := trial.Receive(silence{}, v.Message)
	return event.Kind == leg.Offered && event.Response == nil
}

// silence is a [leg.Line] that sends nothing.
type silence struct{}

func (silence) Request(mcptt.Message) mcptt.TransactionID { return "" }
func (silence) Send(mcptt.Message)                        {}

// withPlace returns those of the devices that have a place in the call. In an ad hoc group a user has
// one, however many of her devices are told its news, and a former user has none.
func (c *Conference) withPlace(devices []mcptt.Device) []mcptt.Device {
	if !c.IsAdHoc() {
		return devices
	}
	return slices.DeleteFunc(slices.Clone(devices), func(device mcptt.Device) bool {
		return device.Client != "" || !c.Rules.Grants(device.User, group.MemberJoin)
	})
}
