package calls

import (
	"cmp"
	"fmt"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// This file is ambient listening (TS 24.379 11.1.6.2). The call of the user who is listened to is
// hidden: she is told nothing of it, it counts against no limit, and her commands do not find it.

var (
	errNoMicrophone = fmt.Errorf("%w: the client has no microphone for ambient listening", client.ErrNoMedia)
	errInCall       = fmt.Errorf("%w: there is a call with that user", client.ErrTooManyCalls)
)

// Hidden reports whether the user must not be shown the call.
func (c *Call) Hidden() bool { return c.hidden || c.intent.Quiet && !c.announced }

func (c *Call) ambient() bool { return c != nil && c.intent.OneWay.Ambient() }

func (p *Part) hiddenCall() *Call {
	return part.Find(p.calls, func(c *Call) bool { return c.hidden })
}

// Carrying is [Part.With] for speech, which goes into a hidden call too.
func (p *Part) Carrying(party mcptt.Party) *Call {
	return part.Find(p.calls, func(c *Call) bool { return c.Party() == party })
}

// Microphone returns whom the microphone must be open for, if anybody. The talk button has it first.
func (p *Part) Microphone() mcptt.Party {
	if c := p.hiddenCall(); c.MayTalk() && !p.buttons.Any() {
		return c.Party()
	}
	return mcptt.Party{}
}

// Listen places an ambient listening call. Its right is left to the server, whose audit log must
// have the refused attempts too.
func (p *Part) Listen(in client.Call) error {
	hidden, old := in.OneWay == mcptt.LocalAmbient, p.With(in.Party)
	var err error
	switch {
	case !in.Party.Private() || !p.ValidParty(in.Party):
		err = client.ErrNoParty
	case hidden && !p.config.Microphone:
		err = errNoMicrophone
	case p.signOn.Away():
		err = client.ErrOffline
	case old != nil && (hidden || old.intent.OneWay != in.OneWay), p.distress.Calling(in.Party):
		err = errInCall
	case old == nil && !hidden && !p.makeRoom(in.Party, mcptt.Normal, false):
		err = client.ErrTooManyCalls
	}
	if err != nil || old.Active() {
		p.Done(in.Command, err)
		return err
	}
	p.CloseMicrophone(mcptt.ReleasedForOwnCall)
	call := client.Call{Command: in.Command, Party: in.Party, OneWay: in.OneWay}
	if call.Command = p.Await(call, client.ForCall); old == nil {
		p.open(call).hidden = hidden
	}
	return nil
}

// AskedToListen takes the server's request that an operator's order has made.
func (p *Part) AskedToListen(m mcptt.Message) {
	answer := mcptt.Respond(mcptt.StatusOK)
	if err := p.Listen(client.Call{Party: mcptt.Party{Partner: m.Partner}, OneWay: mcptt.RemoteAmbient}); err != nil {
		answer = part.Refusal(mcptt.StatusBusy, err.Error())
	}
	p.Reply(m, answer)
}

// invitedToAmbient is TS 24.379 11.1.6.2.1.2. It never takes the place of another call.
func (p *Part) invitedToAmbient(m mcptt.Message, invite *mcptt.Invite) {
	party, hidden := mcptt.Party{Partner: cmp.Or(m.Partner, invite.Caller)}, invite.OneWay == mcptt.RemoteAmbient
	switch refusal := leg.RefuseOffer(invite.Offer); {
	case refusal != nil:
		p.Reply(m, refusal)
	case !p.ValidParty(party) || hidden && !invite.Offer.Endpoint.Floor.IsValid():
		p.Reply(m, part.Refusal(mcptt.StatusNotAcceptable, "ambient listening needs a caller, and floor control"))
	case hidden && !p.config.Microphone:
		p.Reply(m, part.Refusal(mcptt.StatusUnavailable, "this device cannot be listened to"))
	case p.Carrying(party) != nil || p.distress.Calling(party), hidden && p.hiddenCall() != nil, !hidden && !p.makeRoom(party, mcptt.Normal, false):
		p.Reply(m, mcptt.Respond(mcptt.StatusBusy))
	default:
		c := p.openIncoming(party, m, invite)
		c.intent.OneWay, c.intent.AnswerMode, c.hidden = invite.OneWay, mcptt.AnswerAuto, hidden
	}
}

// CloseMicrophone ends the hidden call, if there is one.
func (p *Part) CloseMicrophone(reason mcptt.ReleaseReason) {
	if c := p.hiddenCall(); c != nil {
		c.leg.Reason = reason
		p.End(c, nil, false)
	}
}

// GiveWay ends the ambient listening that is in the way of a call that the user makes.
func (p *Part) GiveWay(party mcptt.Party) {
	p.CloseMicrophone(mcptt.ReleasedForOwnCall)
	if c := p.With(party); c.ambient() {
		p.End(c, nil, false)
	}
}

// yieldTo is GiveWay for a call that comes in.
func (p *Part) yieldTo(party mcptt.Party) {
	if c := p.Carrying(party); c.ambient() {
		p.End(c, client.ErrPreempted, false)
	}
}

// toHangUp returns the call that the user may end: a hidden one only if she began it.
func (p *Part) toHangUp(party mcptt.Party) *Call {
	if c := p.Carrying(party); c != nil && (!c.hidden || c.intent.OneWay == mcptt.LocalAmbient) {
		return c
	}
	return nil
}

// hear is for the indicators in a call. Ambient listening states none, whatever stands between its
// two users. One in which an emergency is raised becomes an emergency call, in the open.
func (p *Part) hear(c *Call, body mcptt.Body, stated mcptt.Indication) {
	if c.ambient() && !stated.HasIndicator() {
		return
	}
	p.distress.Hear(c.Party(), body)
}

func (p *Part) reveal(c *Call, stated mcptt.Indication) {
	if !c.ambient() || stated.CallType() == mcptt.Normal {
		return
	}
	c.intent.OneWay, c.leg.Local.Direction = mcptt.TwoWay, mcptt.SendReceive
	if c.hidden {
		c.hidden, c.announced = false, true
		c.floor.HoldOpen(false)
		p.TellStarted(p.Describe(c))
	}
}

// offerAmbient completes an offer (TS 24.379 6.2.1, 6.4). Its implicit request is for the user who is
// listened to, whichever of the two that is.
func (c *Call) offerAmbient(invite *mcptt.Invite) {
	if c.leg.Local.Direction = mcptt.ReceiveOnly; c.hidden {
		c.leg.Local.Direction = mcptt.SendOnly
	}
	invite.OneWay, invite.Offer = c.intent.OneWay, c.leg.Local
	invite.Offer.Floor.ImplicitRequest = true
}

// causeOfRelease returns what the user is told of a Bye (TS 24.379 11.1.1.4.2, 11.1.6.4.3).
func (c *Call) causeOfRelease(bye mcptt.Message) error {
	switch reason := bye.Body.(*mcptt.Bye).Reason; {
	case reason == mcptt.ReleasedNotSelected:
		return ErrNotSelected
	case !c.ambient() || reason == "":
		return nil
	case reason == mcptt.ReleasedForIncomingCall || reason == mcptt.ReleasedForOwnCall:
		return fmt.Errorf("%w: %s", client.ErrPreempted, reason)
	default:
		return fmt.Errorf("%w: %.60s", client.ErrCallEnded, reason)
	}
}
