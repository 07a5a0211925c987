package conference

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// postpone returns the devices to invite in this step. The others are invited in the wave that
// brings them the news, so that the invitation carries it. A call that may fill up chooses among all.
func (c *Conference) postpone(devices []mcptt.Device) []mcptt.Device {
	if limit := c.rules.MaxParticipants; c.callType() == mcptt.Normal || limit > 0 && limit <= len(devices) {
		return devices
	}
	live, state := c.live, c.desk.State()
	return slices.DeleteFunc(devices, func(device mcptt.Device) bool {
		if !state.Queued(device) || c.memberOf(device) != nil {
			return false
		}
		if live.postponed == nil {
			live.postponed = make(map[mcptt.Device]struct{}, len(devices))
		}
		live.postponed[device] = struct{}{}
		return true
	})
}

// FollowWave updates or invites the devices that are being told the news in this step.
func (c *Conference) FollowWave(devices []mcptt.Device) {
	if c.live == nil || len(devices) == 0 {
		return
	}
	var invited []mcptt.Device
	for _, device := range devices {
		if m := c.memberOf(device); m != nil {
			c.restate(m)
		} else if _, postponed := c.live.postponed[device]; postponed {
			invited = append(invited, device)
		}
		delete(c.live.postponed, device)
	}
	if len(invited) > 0 {
		c.bring(invited)
	}
}
