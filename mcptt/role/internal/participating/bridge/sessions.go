package bridge

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// DeviceIn returns the device whose call leg a session is, or nil.
func (c *Calls) DeviceIn(session mcptt.SessionID) *signon.Device {
	if b := c.find(func(b *bridge) bool { return session != "" && b.down.To.Session == session }); b != nil {
		return b.device
	}
	return nil
}

// Sessions returns a device's call legs.
func (c *Calls) Sessions(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, b := range c.bridges {
		if b.device == device && !b.ended {
			sessions = append(sessions, b.down.To.Session)
		}
	}
	return sessions
}
