package role

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

const (
	// Nobody confirms multicast news, so it is repeated, after a pause that doubles:
	// a raise while it stands, and a cancel for cancelLife.
	firstRepeat = time.Second
	lastRepeat  = 30 * time.Second
	cancelLife  = 2 * time.Minute
	// acknowledgementWait is how long a device that acknowledges multicast has to do so,
	// before it is told by unicast.
	acknowledgementWait = 2 * time.Second
)

// broadcasts is the news that a controlling function has sent by multicast.
type broadcasts struct {
	sent     []broadcast
	pause    time.Duration
	repeatAt time.Time
	// awaited are the tells of the devices that acknowledge, oldest first.
	awaited []awaitedTell
	// invited are the legs that this step has invited by multicast.
	invited []*callLeg
}

type broadcast struct {
	seq    emergency.Seq
	bearer mcptt.TMGI
	at     time.Time
}

type awaitedTell struct {
	tell  emergency.Tell
	until time.Time
}

func (c *Controlling) multicastDue() time.Time {
	due := c.broadcasts.repeatAt
	if len(c.broadcasts.awaited) > 0 {
		due = deadline.Earliest(due, c.broadcasts.awaited[0].until)
	}
	if c.live != nil {
		due = deadline.Earliest(due, c.live.conversation.deadline())
	}
	return due
}

// listeningStatus takes what a participating function of this server has learnt.
func (c *Controlling) listeningStatus(m mcptt.Message, status *mcptt.ListeningStatus) {
	if m.Peer != "" || c.multicast.Pool == nil {
		c.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
		return
	}
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
	device := m.Device()
	var leg *callLeg
	var v *conversation
	if c.live != nil {
		leg, v = c.live.legs[c.call.Leg(device).ID], c.live.conversation
	}
	hears := v.mapped() && slices.Contains(status.Bearers, v.bearer)
	switch {
	case status.Call == "":
		c.setListener(device, status)
		if leg != nil && !hears {
			c.toUnicast(leg)
		}
	case leg == nil || !leg.joined || status.Call != c.live.id:
	case hears:
		c.setListening(leg, true)
	default:
		c.toUnicast(leg)
	}
}

func (c *Controlling) setListener(device mcptt.Device, status *mcptt.ListeningStatus) {
	was := c.signallingBearer(device)
	delete(c.listeners, device)
	if !c.state.Affiliated(device) {
		return
	}
	if status.Listening {
		c.listeners[device] = status
	}
	if was != "" && was != c.signallingBearer(device) {
		// Nobody knows what it has missed.
		c.applyState(c.state.Step(c.now, emergency.Enrol{Device: device}))
		if c.live != nil && c.live.legs[c.call.Leg(device).ID] != nil {
			c.bringIn([]mcptt.Device{device})
		}
	}
}

// signallingBearer returns the bearer on which a device takes requests, if any.
func (c *Controlling) signallingBearer(device mcptt.Device) mcptt.TMGI {
	if status := c.listeners[device]; status != nil && status.Signalling && c.multicast.Signalling {
		return status.Bearers[0]
	}
	return ""
}

// multicasts reports whether a tell goes by multicast. A client takes its own user's
// news for an echo.
func (c *Controlling) multicasts(tell *emergency.Tell) bool {
	return tell != nil && tell.Fresh != 0 && tell.Indication.Caller != tell.Device.User && c.signallingBearer(tell.Device) != ""
}

func (c *Controlling) newsID(seq emergency.Seq) mcptt.TransactionID {
	return mcptt.TransactionID(fmt.Sprintf("%s-%d-news%d", c.host.Epoch, c.serial, seq))
}

func (c *Controlling) sendOnBearer(bearer mcptt.TMGI, id mcptt.TransactionID, body mcptt.Body) {
	c.emit(&Send{Message: mcptt.Message{From: mcptt.Participating, To: mcptt.Client, Bearer: bearer, Group: c.subject.Group, Transaction: id, Body: body}})
}

// broadcast sends a tell on its device's bearer, unless that has carried the news.
func (c *Controlling) broadcast(tell *emergency.Tell, body mcptt.Body) {
	b, bearer := &c.broadcasts, c.signallingBearer(tell.Device)
	if !slices.ContainsFunc(b.sent, func(old broadcast) bool { return old.seq == tell.Fresh && old.bearer == bearer }) {
		b.sent = append(b.sent, broadcast{seq: tell.Fresh, bearer: bearer, at: c.now})
		b.pause, b.repeatAt = firstRepeat, deadline.Earliest(b.repeatAt, c.now.Add(firstRepeat))
		c.sendOnBearer(bearer, c.newsID(tell.Fresh), body)
	}
	if news := tell.Indication; news.Alert == mcptt.False || news.Emergency == mcptt.False {
		c.copyToParticipating(c.toMember(tell.Device, &mcptt.Notice{Indication: news}), bearer)
	}
	if c.listeners[tell.Device].Acknowledges {
		b.awaited = append(b.awaited, awaitedTell{tell: *tell, until: c.now.Add(acknowledgementWait)})
	} else {
		c.told(tell, emergency.Multicast)
	}
}

func (c *Controlling) copyToParticipating(m mcptt.Message, bearer mcptt.TMGI) {
	m.Bearer = bearer
	c.emit(&Send{Message: m})
}

func (c *Controlling) acknowledgement(m mcptt.Message, body *mcptt.Acknowledgement) {
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
	b := &c.broadcasts
	if i := slices.IndexFunc(b.awaited, func(a awaitedTell) bool { return a.tell.Device == m.Device() && c.newsID(a.tell.Fresh) == body.Of }); i >= 0 {
		tell := b.awaited[i].tell
		b.awaited = slices.Delete(b.awaited, i, i+1)
		c.told(&tell, emergency.Acknowledged)
	}
}

// inviteByMulticast brings a listener into a priority call without a session or an
// answer (TS 23.379 10.6.2.6.1.1). A call that counts its members needs their answers.
func (c *Controlling) inviteByMulticast(leg *callLeg, tell *emergency.Tell) bool {
	if !c.multicasts(tell) || c.document.MaxParticipants > 0 || c.document.MinimumToStart > 0 {
		return false
	}
	if member, _ := c.document.Member(leg.user); member.Required || !c.converse(leg.device) {
		return false
	}
	leg.sessionless, leg.remote = true, mcptt.Media{Speech: c.live.conversation.subchannel.Speech}
	c.broadcasts.invited = append(c.broadcasts.invited, leg)
	c.broadcast(tell, c.invitation(tell.Indication))
	return true
}

func (c *Controlling) invitation(news mcptt.Indication) *mcptt.Invite {
	offer := mcptt.Media{Endpoint: c.live.endpoint, Speech: c.live.speech}
	return &mcptt.Invite{Indication: news, Kind: c.kind(), Call: c.live.id, Offer: offer, Priority: c.priority()}
}

// restateByMulticast reports whether a leg needs no update of its own.
func (c *Controlling) restateByMulticast(leg *callLeg) bool {
	if leg.sessionless && leg.doubted {
		c.stepCall(call.Replace{Leg: leg.id})
		return true
	}
	if !leg.sessionless && (leg.doubted || !c.multicasts(c.carrier(leg.device))) {
		return false
	}
	update := &mcptt.Update{Indication: stating(mcptt.Indication{}, leg.stated, c.state.Type()), Priority: c.priority()}
	if leg.stated = c.state.Type(); !leg.sessionless {
		c.copyToParticipating(withBody(leg.to, update), c.signallingBearer(leg.device))
	}
	return true
}

// settleMulticast ends every step.
func (c *Controlling) settleMulticast() {
	if c.multicast.Pool == nil {
		return
	}
	invited := c.broadcasts.invited
	c.broadcasts.invited = nil
	for _, leg := range invited {
		if !leg.ended {
			c.stepCall(call.Answer{Leg: leg.id, Status: mcptt.StatusOK})
		}
		if !leg.ended {
			c.setListening(leg, true)
		}
	}
	c.followTalkers()
}

func (c *Controlling) expireMulticast() {
	c.expireConversation()
	b := &c.broadcasts
	for len(b.awaited) > 0 && deadline.Due(b.awaited[0].until, c.now) {
		tell := b.awaited[0].tell
		b.awaited = b.awaited[1:]
		c.told(&tell, emergency.NotCarried)
	}
	if deadline.Due(b.repeatAt, c.now) {
		c.repeatBroadcasts()
	}
}

// repeatBroadcasts sends news as it stands now, so that it never revives what later
// news has struck out.
func (c *Controlling) repeatBroadcasts() {
	b, standing := &c.broadcasts, c.state.Standing().News
	var bearers []mcptt.TMGI
	b.sent = slices.DeleteFunc(b.sent, func(old broadcast) bool {
		i := slices.IndexFunc(standing, func(news emergency.News) bool { return news.Seq == old.seq })
		if i < 0 || len(c.listeners) == 0 {
			return true
		}
		news := standing[i].Indication
		if news.Alert != mcptt.True && news.CallType() == mcptt.Normal && c.now.Sub(old.at) > cancelLife {
			return true
		}
		if !slices.Contains(bearers, old.bearer) {
			bearers = append(bearers, old.bearer)
		}
		c.sendOnBearer(old.bearer, c.newsID(old.seq), &mcptt.Notice{Indication: news})
		return false
	})
	if c.live != nil && c.state.Type() != mcptt.Normal && len(c.sessionlessLegs()) > 0 {
		for _, bearer := range bearers {
			c.sendOnBearer(bearer, "", c.invitation(stating(mcptt.Indication{Caller: c.live.initiator}, mcptt.Normal, c.state.Type())))
		}
	}
	b.pause, b.repeatAt = min(2*b.pause, lastRepeat), time.Time{}
	if len(b.sent) > 0 {
		b.repeatAt = c.now.Add(b.pause)
	}
}
