package calls

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// crossWait is how long an Invite that crossed the client's own waits for that one's answer.
const crossWait = time.Second

// Invited follows TS 24.379 10.1.1.2.1.2, 10.1.2.2.1 and 11.1.1.2.1.2. The indicators are
// heard even when the call is refused.
func (p *Part) Invited(m mcptt.Message, invite *mcptt.Invite) {
	if part.AmbientOf(m) != mcptt.TwoWay {
		p.invitedToAmbient(m, invite)
		return
	}
	party, ok := p.distress.HearRequest(m, invite.Caller)
	if !ok {
		return
	}
	p.yieldTo(party)
	old, refusal := p.With(party), leg.RefuseOffer(invite.Offer)
	switch {
	case refusal == nil && old.is(leg.Inviting):
		p.cross(old, m, invite)
	case refusal == nil && old.is(leg.Established) && !party.Private():
		// It may be late, and its own leg be gone at the server. An Update tells which leg lives.
		p.refuseCrossed(old)
		old.crossed, old.due = &m, p.Now.Add(signon.Patience)
		old.refresh.Want()
	case refusal == nil && old != nil:
		p.replace(old, m, invite)
	case refusal == nil && p.makeRoom(party, invite.CallType(), false):
		p.openIncoming(party, m, invite)
	default:
		p.Reply(m, cmp.Or(refusal, mcptt.Respond(mcptt.StatusBusy)))
		if old == nil && !p.distress.Calling(party) {
			p.distress.Step(emergency.ClientCallEnded{Party: party})
		}
	}
}

func (p *Part) openIncoming(party mcptt.Party, m mcptt.Message, invite *mcptt.Invite) *Call {
	p.LearnKind(party.Group, invite.Kind)
	p.learnAdHoc(party, invite)
	c := p.open(client.Call{Party: party, Kind: invite.Kind, Type: invite.CallType(), AnswerMode: invite.AnswerMode, CalledAlias: invite.CalledAlias})
	c.leg, c.id, c.began, c.caller = leg.Incoming[request](m), invite.Call, p.Now, cmp.Or(invite.Caller, party.Partner)
	c.leg.To, c.alias = p.Message(party, m.Session, nil), invite.Alias
	switch {
	case invite.OneWay == mcptt.Broadcast && !party.Private(): // An order that rings may go unheard.
		c.intent.OneWay, c.intent.AnswerMode = mcptt.Broadcast, mcptt.AnswerAuto
	case p.AnswerMode == mcptt.AnswerManual && c.intent.Type == mcptt.Normal || invite.Kind == mcptt.FirstToAnswer:
		c.intent.AnswerMode = mcptt.AnswerManual
	case !party.Private() && c.intent.Type != mcptt.Normal:
		c.intent.AnswerMode = mcptt.AnswerAuto
	}
	return c
}

// replace takes the new leg that the server offers. If the user was in the call, or asking
// for it, the new leg does not ring.
func (p *Part) replace(old *Call, m mcptt.Message, invite *mcptt.Invite) {
	wanted := old.leg.State != leg.Invited
	p.remove(old, client.ErrReplaced)
	if c := p.openIncoming(old.Party(), m, invite); wanted {
		c.intent.AnswerMode = mcptt.AnswerAuto
	}
}

// cross handles two Invites that passed each other. In a group, the client's own joins the
// same call, so the server's is needed only if that fails. Of two private calls the higher
// goes on, and else that of the lesser identity, at both ends.
func (p *Part) cross(c *Call, m mcptt.Message, invite *mcptt.Invite) {
	p.refuseCrossed(c)
	switch c.crossed = &m; {
	case !c.Party().Private():
		c.due = p.Now.Add(crossWait)
	case cmp.Or(cmp.Compare(invite.CallType(), c.intent.Type), cmp.Compare(p.User, c.Party().Partner)) > 0:
		p.yield(c)
	default:
		p.refuseCrossed(c)
	}
}

// yield gives up the client's own leg for the Invite that crossed it.
func (p *Part) yield(c *Call) {
	m := *c.crossed
	c.crossed = nil
	p.replace(c, m, m.Body.(*mcptt.Invite))
}

func (p *Part) refuseCrossed(c *Call) {
	if c.crossed != nil {
		p.Reply(*c.crossed, mcptt.Respond(mcptt.StatusBusy))
		c.crossed = nil
	}
}

// stray takes a message that belongs to no leg.
func (p *Part) stray(m mcptt.Message) {
	c := part.Find(p.calls, func(c *Call) bool { return c.crossed != nil && c.crossed.Session == m.Session })
	if _, abandons := m.Body.(*mcptt.Abandon); abandons && c != nil {
		p.Reply(*c.crossed, mcptt.Respond(mcptt.StatusRequestTerminated))
		c.crossed, c.due = nil, time.Time{}
	}
	leg.Disown(p, m)
}

// answer returns the answer to the server's latest offer (TS 24.379 6.2.2, TS 24.380 14.3).
func (c *Call) answer() *mcptt.Response {
	media := c.leg.Local
	media.Speech, media.Floor = c.leg.Remote.Speech, floor.ClientAnswer(c.leg.Remote.Floor)
	media.Floor.SSRC = c.leg.Local.Floor.SSRC
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &media}
}

// offered answers a call that has its ports, or rings (TS 24.379 6.2.3).
func (p *Part) offered(c *Call) {
	if c.leg.Local = *c.answer().Answer; !c.leg.Remote.Endpoint.Floor.IsValid() {
		c.dropFloor()
	}
	if c.intent.AnswerMode == mcptt.AnswerAuto || p.Waits(c.Party(), client.ForCall) || p.distress.Calling(c.Party()) {
		p.accept(c)
		return
	}
	c.announced, c.due = true, p.Now.Add(p.config.RingTimeout)
	p.Send(c.leg.Answer(mcptt.Respond(mcptt.StatusRinging)))
	p.TellRinging(p.Describe(c))
}

func (p *Part) accept(c *Call) {
	p.Send(c.leg.Answer(&mcptt.Response{Status: mcptt.StatusOK, Answer: new(c.leg.Local)}))
	p.activate(c, false)
}

// Answer accepts the call with a party, and fails if it neither rings nor runs.
func (p *Part) Answer(party mcptt.Party) error {
	if c := p.With(party); c.Ringing() {
		p.accept(c)
	} else if !c.Active() {
		return client.ErrNoCall
	}
	return nil
}

// updated follows TS 24.379 10.1.1.2.1.6, 10.1.2.2.1.2 and 11.1.1.2.1.3. The news in an Update
// holds even if it is refused.
func (p *Part) updated(c *Call, m mcptt.Message, refusal *mcptt.Response) {
	update := m.Body.(*mcptt.Update)
	if p.reveal(c, update.Indication); refusal == nil && c.leg.Follow(&update.Offer) {
		c.leg.Local.Speech = c.leg.Remote.Speech
		p.connect(c)
	}
	p.Reply(m, cmp.Or(refusal, c.answer()))
	p.hear(c, update, update.Indication)
}

// Overhear opens a call whose Invite came by multicast. It returns nil if there is no room.
func (p *Part) Overhear(party mcptt.Party, invite *mcptt.Invite) *Call {
	if p.config.NoMedia || p.With(party) != nil || !p.makeRoom(party, invite.CallType(), false) {
		return nil
	}
	c := p.open(client.Call{Party: party, Kind: invite.Kind, Type: invite.CallType()})
	c.id, c.caller, c.alias, c.leg.Remote, c.overheard = invite.Call, invite.Caller, invite.Alias, invite.Offer, true
	return c
}

// JoinOverheard joins such a call by unicast, which the user must do to do more than listen.
func (p *Part) JoinOverheard(party mcptt.Party) {
	if c := p.With(party); c != nil && c.overheard {
		c.intent.Type, c.intent.Rejoin = mcptt.Normal, c.id
		p.redial(c)
	}
}

// DropOverheard leaves such a call, for one that the user is about to place.
func (p *Part) DropOverheard(party mcptt.Party) {
	if c := p.With(party); c != nil && c.overheard {
		p.remove(c, client.ErrReplaced)
	}
}
