package role

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

const (
	// confirmWait is how long a lost Confirm may hold a leg back.
	confirmWait = 2 * time.Second
	// glarePause is longer than a client's, so that its request wins the next round.
	glarePause = time.Second
)

func (c *Controlling) inCall(in Received) {
	m := in.Message
	var leg *callLeg
	if c.live != nil {
		leg = c.live.bySession[m.Session]
	}
	if leg == nil || leg.to.Peer != m.Peer || leg.to.User != m.User {
		c.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	switch body := m.Body.(type) {
	case *mcptt.Update:
		c.update(in, leg, body)
	case *mcptt.Confirm:
		leg.unsure = false
		c.confirmed(leg)
	case *mcptt.Abandon:
		if leg.request != nil {
			c.reply(*leg.request, mcptt.Respond(mcptt.StatusRequestTerminated))
			c.stepCall(call.Leave{Leg: leg.id})
		}
	default:
		if leg.request != nil {
			c.reply(*leg.request, mcptt.Respond(mcptt.StatusRequestTerminated))
		}
		if c.pair != nil {
			c.releasePair(m, leg)
			return
		}
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
		c.stepCall(call.Leave{Leg: leg.id})
	}
}

// update is TS 24.379 10.1.1.4.7, 10.1.1.4.8 and 10.1.2.4.1.2.
func (c *Controlling) update(in Received, leg *callLeg, update *mcptt.Update) {
	m, request := in.Message, c.requestOf(in, emergency.InUpdate)
	if !leg.joined {
		c.reply(m, mcptt.Respond(mcptt.StatusRequestPending))
		return
	}
	c.confirmed(leg)
	decision := c.judge(in, request)
	if refused := cmp.Or(decision.Refusal, c.refuseClaim(decision, update.Priority)); refused != nil {
		c.reply(m, refused)
		return
	}
	// An update whose offer is unusable keeps the media that it has.
	if hasSpeech(update.Offer) {
		leg.remote = update.Offer
	}
	leg.remote.Floor.ImplicitRequest = update.Offer.Floor.ImplicitRequest && decision.Priority != mcptt.Normal
	leg.user = request.Caller
	changed := c.grant(m, request, decision)
	c.accepted(m, decision)
	leg.stated = c.state.Type()
	if changed {
		c.restateAll()
	}
	c.flushTells()
	if leg.remote.Floor.ImplicitRequest {
		c.stepFloor(floor.ImplicitRequest{Leg: leg.id, GrantInAnswer: leg.remote.Floor.Granted})
	}
	c.answer(leg, m, decision, nil)
}

// restateAll follows a change of the group's type. The participants get an update;
// in a chat group the other members are invited (TS 24.379 6.3.3.1.7).
func (c *Controlling) restateAll() {
	if c.live == nil {
		return
	}
	for _, leg := range c.live.ordered() {
		c.restate(leg)
	}
	if c.document.CallKind() == mcptt.Chat {
		c.stepCall(call.Bring{Devices: c.state.Devices()})
	}
}

// restate sends a participant the group's type, if it needs it and is free to take
// it. News does not wait for that: what no update carries goes as a notice.
func (c *Controlling) restate(leg *callLeg) {
	callType := c.state.Type()
	busy := !leg.joined || leg.updating || !leg.confirmBy.IsZero() || !leg.retryAt.IsZero()
	if busy || leg.stated == callType && !leg.doubted || c.restateByMulticast(leg) {
		return
	}
	var news mcptt.Indication
	tell := c.carry(leg.device)
	if tell != nil {
		news = tell.Indication
	}
	was := leg.stated
	update := &mcptt.Update{Indication: stating(news, was, callType), Kind: c.kind(), Offer: leg.local, Priority: c.priority()}
	leg.stated, leg.doubted, leg.updating = callType, false, true
	c.send(withBody(leg.to, update), func(response *mcptt.Response) {
		tell = c.carried(tell, response.Status)
		if response.Status.OK() {
			c.send(withBody(leg.to, &mcptt.Confirm{}), nil)
		}
		if response.Status.Final() && !leg.ended {
			c.updateAnswered(leg, was, response)
		}
	})
}

func (c *Controlling) updateAnswered(leg *callLeg, was mcptt.CallType, response *mcptt.Response) {
	leg.updating = false
	switch status := response.Status; {
	case status == mcptt.StatusNoSession || unreached(status): // RFC 3261 12.2.1.2
		live, alive := c.live, status == mcptt.StatusNoSession || leg.doubted
		live.unreached[leg.device], leg.unsure = true, leg.unsure || was != leg.stated
		c.send(withBody(leg.to, &mcptt.Bye{}), nil)
		if alive && c.state.Affiliated(leg.device) {
			c.stepCall(call.Replace{Leg: leg.id})
		} else {
			c.stepCall(call.Leave{Leg: leg.id})
		}
		return
	case status.Transient():
		if leg.stated == c.state.Type() {
			leg.stated = was
		}
		leg.doubted, leg.retryAt = true, c.now.Add(glarePause)
		c.live.wakeAt = deadline.Earliest(c.live.wakeAt, leg.retryAt)
	case status.OK() && response.Answer != nil && hasSpeech(*response.Answer) && *response.Answer != leg.remote:
		leg.remote = *response.Answer
		c.setLeg(leg)
	}
	c.restate(leg)
}

func (c *Controlling) awaitConfirm(leg *callLeg) {
	if leg.confirmBy.IsZero() {
		c.live.unconfirmed = append(c.live.unconfirmed, leg)
	}
	leg.confirmBy = c.now.Add(confirmWait)
	c.live.wakeAt = deadline.Earliest(c.live.wakeAt, leg.confirmBy)
}

// confirmed sends what waited for a leg to have its answer.
func (c *Controlling) confirmed(leg *callLeg) {
	if leg.confirmBy.IsZero() {
		return
	}
	leg.confirmBy = time.Time{}
	c.live.unconfirmed = slices.DeleteFunc(c.live.unconfirmed, func(other *callLeg) bool { return other == leg })
	for _, packet := range leg.held {
		c.emit(&SendFloor{Media: c.live.media, To: []mcptt.LegID{leg.id}, Packet: packet})
	}
	if leg.info != nil && leg.stated == c.state.Type() {
		c.send(withBody(leg.to, leg.info), nil)
	}
	leg.held, leg.info = nil, nil
	c.restate(leg)
}

func (c *Controlling) wakeLegs() {
	live := c.live
	live.wakeAt = time.Time{}
	for _, leg := range live.ordered() {
		if deadline.Due(leg.confirmBy, c.now) {
			c.confirmed(leg)
		}
		if deadline.Due(leg.retryAt, c.now) {
			leg.retryAt = time.Time{}
			c.restate(leg)
		}
		live.wakeAt = deadline.Earliest(live.wakeAt, leg.confirmBy, leg.retryAt)
	}
}
