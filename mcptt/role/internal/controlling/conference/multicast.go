package conference

import (
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

func (c *Conference) sessionless(m *member) bool { return c.live.subchannel.Sessionless(m.id) }

// ListeningStatus takes what a participating function of this server has learnt of a device.
func (c *Conference) ListeningStatus(device mcptt.Device, status *mcptt.ListeningStatus) {
	if status.Call == "" && c.audience.SetListener(device, status, c.desk.State().Affiliated(device)) {
		if c.desk.Step(emergency.Enrol{Device: device}); c.memberOf(device) != nil {
			c.BringIn(device)
		}
	}
	switch m := c.memberOf(device); {
	case m == nil || status.Call != "" && (!m.joined || status.Call != c.live.ID):
	case !c.live.subchannel.On(status.Bearers):
		c.toUnicast(m)
	case status.Call != "":
		c.setListening(m.id, true)
	}
}

func (c *Conference) setListening(id mcptt.LegID, listening bool) {
	if c.live != nil && c.live.members[id] != nil && c.live.subchannel.SetListening(id, listening) {
		c.stepFloor(floor.SetMulticast{Leg: id, Listening: listening})
	}
}

// toUnicast serves a leg by unicast again. The floor server tells it who is talking.
func (c *Conference) toUnicast(m *member) {
	if m.State != leg.Ended && c.sessionless(m) {
		c.BringIn(m.device)
	} else {
		c.setListening(m.id, false)
	}
}

// SubchannelRefused keeps the call on unicast.
func (c *Conference) SubchannelRefused(media part.MediaID) {
	if c.live != nil && c.live.Media == media && c.live.subchannel.Refused() {
		for _, m := range c.ordered() {
			c.toUnicast(m)
		}
	}
}

// inviteByMulticast brings a listener into a priority call without a session or an answer
// (TS 23.379 10.6.2.6.1.1). A call that counts its members needs their answers.
func (c *Conference) inviteByMulticast(m *member) bool {
	live, tell := c.live, m.carrying
	if !c.audience.Covers(tell) || c.rules.MaxParticipants > 0 || c.rules.MinimumToStart > 0 ||
		c.rules.Members[m.user].Required || !live.subchannel.Reach(m.device) {
		return false
	}
	m.Remote, m.carrying, live.overheard = live.subchannel.AddSessionless(m.id), nil, append(live.overheard, m)
	c.desk.Broadcast(tell, c.invitation(tell.Indication, mcptt.Media{Endpoint: live.Endpoint, Speech: live.Speech}))
	return true
}

// RepeatInvitation follows news that was repeated on the bearers, for those who have missed
// the call.
func (c *Conference) RepeatInvitation(bearers []mcptt.TMGI) {
	for _, bearer := range bearers {
		if live := c.live; live != nil && c.callType() != mcptt.Normal && live.subchannel.HasSessionless() {
			told := stating(mcptt.Indication{Caller: live.Initiator, Alias: live.InitiatorAlias}, mcptt.Normal, c.callType())
			c.audience.SendOn(bearer, "", c.invitation(told, mcptt.Media{Endpoint: live.Endpoint, Speech: live.Speech}))
		}
	}
}

// restateByMulticast reports whether a leg needs no update of its own.
func (c *Conference) restateByMulticast(m *member) bool {
	switch {
	case c.sessionless(m) && m.doubted:
		c.step(call.Replace{Leg: m.id})
	case c.sessionless(m):
		m.stated = c.callType()
	case m.doubted || !c.audience.Covers(c.desk.Carrier(m.device)):
		return false
	default:
		c.audience.Copy(leg.With(m.To, &mcptt.Update{Indication: stating(mcptt.Indication{}, m.stated, c.callType()), Priority: c.priority()}))
		m.stated = c.callType()
	}
	return true
}

// settleMulticast counts those who were invited by multicast as having answered, and has a call
// in which somebody talks look for a subchannel.
func (c *Conference) settleMulticast() {
	live := c.live
	if live == nil || !c.audience.InUse() {
		return
	}
	overheard := live.overheard
	live.overheard = nil
	for _, m := range overheard {
		c.step(call.Answer{Leg: m.id, Status: mcptt.StatusOK})
		c.setListening(m.id, true)
	}
	if c.live != nil && len(live.floor.Talkers()) > 0 && live.subchannel.Wanted() {
		part.Find(c.ordered(), func(m *member) bool { return m.joined && live.subchannel.Reach(m.device) })
	}
}
