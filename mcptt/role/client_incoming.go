package role

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// clientCrossWait is how long an Invite that crossed the client's own waits for
// that one's answer.
const clientCrossWait = time.Second

// invited follows TS 24.379 10.1.1.2.1.2, 10.1.2.2.1 and 11.1.1.2.1.2. The
// indicators are heard even when the call is refused.
func (c *Client) invited(m mcptt.Message, invite *mcptt.Invite) {
	party := mcptt.Party{Group: m.Group}
	if m.Group == "" {
		party.Partner = cmp.Or(m.Partner, invite.Caller)
	}
	if !c.validParty(party) {
		c.reply(m, &mcptt.Response{Status: mcptt.StatusBadRequest, Reason: "the request names no group and no caller"})
		return
	}
	c.hear(party, invite)
	old := c.callWith(party)
	switch {
	case !invite.Offer.Endpoint.Audio.IsValid() || invite.Offer.Speech.PayloadType == 0:
		c.refuseInvite(m, party, &mcptt.Response{Status: mcptt.StatusNotAcceptable, Reason: "the offer has no AMR-WB"})
	case old != nil && old.phase == clientCalling:
		c.cross(old, m, invite)
	case old != nil:
		c.closeLeg(old, 0)
		c.replace(old, m, invite)
	case c.makeRoom(party, invite.CallType(), false):
		c.openIncoming(party, m, invite)
	default:
		c.refuseInvite(m, party, mcptt.Respond(mcptt.StatusBusy))
	}
}

func (c *Client) refuseInvite(m mcptt.Message, party mcptt.Party, refusal *mcptt.Response) {
	c.reply(m, refusal)
	if c.callWith(party) == nil && !c.emergency.Calling(party) {
		c.stepEmergency(emergency.ClientCallEnded{Party: party})
	}
}

func (c *Client) openIncoming(party mcptt.Party, m mcptt.Message, invite *mcptt.Invite) *clientCall {
	call := c.open(ClientCall{Party: party, Kind: invite.Kind, Type: invite.CallType(), AnswerMode: invite.AnswerMode})
	call.incoming, call.session, call.id, call.began = &m, m.Session, invite.Call, c.now
	call.caller, call.remote = cmp.Or(invite.Caller, party.Partner), invite.Offer
	if c.config.AnswerMode == mcptt.AnswerManual && call.level == mcptt.Normal {
		call.intent.AnswerMode = mcptt.AnswerManual
	} else if !party.Private() && call.level != mcptt.Normal {
		call.intent.AnswerMode = mcptt.AnswerAuto
	}
	return call
}

// replace moves what waits on a leg to the new one that the server offers. The
// user was in the call, or asking for it, so the new leg does not ring.
func (c *Client) replace(old *clientCall, m mcptt.Message, invite *mcptt.Invite) {
	wanted := old.phase != clientRinging && (old.phase != clientOpening || old.caller == c.config.User)
	commands, presses := old.commands, old.floor.presses
	pressed := old.floor.pressed
	old.commands, old.floor.presses = nil, nil
	c.remove(old, ErrClientReplaced)
	call := c.openIncoming(old.party, m, invite)
	call.commands, call.floor.presses, call.floor.pressed = commands, presses, pressed
	call.requests = append([]emergency.ClientRequestID{old.sent}, old.requests...)
	if wanted {
		call.intent.AnswerMode = mcptt.AnswerAuto
	}
}

// cross handles two Invites that passed each other. In a group, the client's own
// joins the same call, so the server's is needed only if that fails. Of two private
// calls the higher goes on, and else that of the lesser identity, at both ends.
func (c *Client) cross(call *clientCall, m mcptt.Message, invite *mcptt.Invite) {
	c.refuseCrossed(call)
	call.crossed = &m
	if !call.party.Private() {
		call.due = c.now.Add(clientCrossWait)
		return
	}
	if cmp.Or(cmp.Compare(invite.CallType(), call.level), cmp.Compare(c.config.User, call.party.Partner)) > 0 {
		c.yield(call)
	} else {
		c.refuseCrossed(call)
	}
}

// yield gives up the client's own Invite for the one that crossed it.
func (c *Client) yield(call *clientCall) {
	m := *call.crossed
	call.crossed = nil
	if invite, ok := m.Body.(*mcptt.Invite); ok {
		c.closeLeg(call, 0)
		c.replace(call, m, invite)
	}
}

func (c *Client) refuseCrossed(call *clientCall) {
	if call.crossed != nil {
		c.reply(*call.crossed, mcptt.Respond(mcptt.StatusBusy))
		call.crossed = nil
	}
}

// offered composes the answer (TS 24.379 6.2.2, TS 24.380 14.3), and gives it or
// rings (TS 24.379 6.2.3).
func (c *Client) offered(call *clientCall) {
	offer := call.remote
	call.local.Speech = offer.Speech
	call.local.Floor = call.floorAnswer(offer)
	if !offer.Endpoint.Floor.IsValid() {
		call.dropFloor()
	}
	if call.intent.AnswerMode == mcptt.AnswerAuto || len(call.commands) > 0 || c.emergency.Calling(call.party) {
		c.accept(call)
		return
	}
	call.phase, call.announced, call.due = clientRinging, true, c.now.Add(c.config.RingTimeout)
	c.reply(*call.incoming, mcptt.Respond(mcptt.StatusRinging))
	c.emit(&ClientCallRinging{ClientCallInfo: c.describe(call)})
}

func (call *clientCall) floorAnswer(offer mcptt.Media) mcptt.FloorOptions {
	options := floor.ClientAnswer(offer.Floor)
	options.SSRC = call.local.Floor.SSRC
	return options
}

func (c *Client) accept(call *clientCall) {
	answer := call.local
	c.reply(*call.incoming, &mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})
	call.incoming = nil
	c.activate(call, false)
}

func (c *Client) answer(in ClientAnswer) {
	switch call := c.callWith(in.Party); {
	case call != nil && call.phase == clientRinging:
		c.accept(call)
		c.done(in.Command, nil)
	case call != nil && call.phase == clientActive:
		c.done(in.Command, nil)
	default:
		c.done(in.Command, ErrClientNoCall)
	}
}

// inCall handles the server's requests within a leg.
func (c *Client) inCall(m mcptt.Message) {
	call := c.findCall(func(call *clientCall) bool { return call.session == m.Session && m.Session != "" })
	if _, abandons := m.Body.(*mcptt.Abandon); abandons {
		c.abandoned(call, m.Session)
		return
	}
	if call == nil {
		c.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	switch body := m.Body.(type) {
	case *mcptt.Update:
		c.updated(call, m, body)
	case *mcptt.Info:
		c.hear(call.party, body)
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
	case *mcptt.Bye:
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
		c.released(call)
	}
}

func (c *Client) abandoned(call *clientCall, session mcptt.SessionID) {
	terminated := mcptt.Respond(mcptt.StatusRequestTerminated)
	if own := c.findCall(func(own *clientCall) bool { return own.crossed != nil && own.crossed.Session == session }); own != nil {
		c.reply(*own.crossed, terminated)
		own.crossed, own.due = nil, time.Time{}
	}
	if call != nil && call.incoming != nil {
		c.reply(*call.incoming, terminated)
		call.incoming = nil
		c.end(call, nil, c.emergency.Calling(call.party))
	}
}

// released handles a Bye, which is also how a transport says that a leg has died.
// The user's emergency call is made again if the server is out of reach or turns
// out to have restarted, and not if the server ended it.
func (c *Client) released(call *clientCall) {
	if call.incoming != nil {
		c.reply(*call.incoming, mcptt.Respond(mcptt.StatusRequestTerminated))
		call.incoming = nil
	}
	own := c.emergency.Status(call.party).MEGC != emergency.ClientCallCapable
	c.end(call, nil, c.emergency.Calling(call.party) || !c.registration.online)
	if own {
		c.hurry()
	}
}

// updated follows TS 24.379 10.1.1.2.1.6, 10.1.2.2.1.2 and 11.1.1.2.1.3. An Update
// that crosses the client's own is refused (RFC 3261 14.2), but its news holds.
func (c *Client) updated(call *clientCall, m mcptt.Message, update *mcptt.Update) {
	crossing := call.updating || call.phase != clientActive
	if crossing {
		c.reply(m, mcptt.Respond(mcptt.StatusRequestPending))
	} else {
		c.moved(call, &update.Offer)
		answer := call.local
		answer.Speech, answer.Floor = call.remote.Speech, call.floorAnswer(call.remote)
		c.reply(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})
	}
	c.hear(call.party, update)
}
