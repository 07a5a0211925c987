package conference

import (
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
)

// The call of a regroup is one call at its hub and one at each constituent, joined by legs between
// them (TS 24.379 10.1.1.5). The hub has the floor.

// relinkPause is the least time between two invitations to a linked group that is not in the call.
const relinkPause = 2 * time.Second

func (c *Conference) isLink(device mcptt.Device) bool { return c.rules.IsLink(device.User) }

// crossed refuses the hub's invitation while ours is on its way there. Were each to give way to
// the other's, both would end.
func (c *Conference) crossed(v news.Verdict) *mcptt.Response {
	if m := c.memberOf(v.Request.From); m != nil && c.Regroup != "" && c.isLink(m.device) && m.State == leg.Inviting {
		return mcptt.Respond(mcptt.StatusBusy)
	}
	return nil
}

// settleLinks ends the leg to a hub that the floor has given up. While somebody talks, it invites
// the linked groups that are missing.
func (c *Conference) settleLinks() {
	if c.live == nil || c.rules == nil {
		return
	}
	for _, id := range c.rules.Links {
		device := mcptt.Device{User: mcptt.UserID(id)}
		switch m := c.memberOf(device); {
		case c.live == nil:
		case m != nil && m.joined && c.Regroup != "" && !c.live.floor.HasUpstream():
			c.live.relinkAt = time.Time{}
			c.step(call.Remove{Device: device, Affiliated: c.desk.State().Affiliations()})
			c.relink()
		case m == nil:
			c.relink()
		}
	}
}

func (c *Conference) relink() {
	if live := c.live; live == nil || !live.floor.Taken() || !live.relinkAt.IsZero() && !deadline.Due(live.relinkAt, c.Now) {
		return
	}
	c.live.relinkAt = c.Now.Add(relinkPause)
	for _, id := range c.rules.Links {
		if device := (mcptt.Device{User: mcptt.UserID(id)}); c.memberOf(device) == nil {
			c.BringIn(device)
		}
	}
}

// restateLink brings a change of the group's type to a linked group at another server in an update, which
// is the only way that the standard has (TS 24.379 10.1.1.4.7). It carries news alone, and never merely
// states the type, which the other group would take for news.
func (c *Conference) restateLink(m *member) {
	if m.To.Peer == "" || m.busy() || c.desk.Carrier(m.device) == nil {
		c.offerModes(m)
		return
	}
	m.carrying = c.desk.Carry(m.device)
	told := m.carrying.Indication
	if told.Emergency == mcptt.True && told.Alert == mcptt.Absent {
		told.Alert = mcptt.False // 6.3.3.1.17
	}
	m.Ask(c.Context, &mcptt.Update{Indication: told, Kind: mcptt.Prearranged, Offer: m.Local, Priority: c.priority()}, m.stated)
}
