package bridge

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Attends reports whether a device has a leg in a group's call.
func (c *Calls) Attends(device *signon.Device, group mcptt.GroupID) bool {
	return group != "" && c.find(func(b *bridge) bool {
		return b.device == device && !b.ended && (b.up.To.Group == group || b.down.To.Group == group)
	}) != nil
}
