package calls

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

// payloadType is the dynamic payload type that is offered for AMR-WB.
const payloadType mcptt.PayloadType = 97

// maxKinds is how many groups' session types are remembered.
const maxKinds = 1024

// Dial places an ordinary call, or joins the one that there is.
func (p *Part) Dial(in client.Call) {
	in.Command, in.Type = p.Await(in, client.ForCall), mcptt.Normal
	c := p.With(in.Party)
	if c == nil {
		err := p.refuseAdHoc(in)
		if err == nil {
			err = p.refuse(in)
		}
		if err != nil {
			p.Finish(in.Command, err)
			return
		}
		c = p.open(in)
	}
	if p.holdForBroadcast(in); in.Talk {
		p.Press(in.Party)
	}
	if c.Active() {
		p.Finish(in.Command, nil)
	}
}

func (p *Part) refuse(in client.Call) error {
	if p.Profile != nil && in.Party.Private() && in.Kind != mcptt.FirstToAnswer && in.CalledAlias == "" {
		if refusal := p.Profile.RefusePrivateCall(in.Party.Partner, in.AnswerMode); refusal != nil {
			return refusal.Err()
		}
	}
	switch {
	case p.signOn.Away():
		return client.ErrOffline
	case !p.makeRoom(in.Party, p.distress.Status(in.Party).State, false):
		return client.ErrTooManyCalls
	}
	return nil
}

// Raise starts a priority call, or upgrades the one that there is. Its command must be one that waits.
func (p *Part) Raise(in client.Call) {
	if p.holdForBroadcast(in); in.Talk {
		p.buttons.Hold(in.Party, mcptt.ViaServer)
	}
	alert := in.Alert && in.Type == mcptt.Emergency && p.distress.MayAlert(in.Party)
	p.distress.Step(emergency.ClientRaise{Command: in.Command, Party: in.Party, Type: in.Type, Alert: alert})
}

// makeRoom ends the oldest of the least calls if the limit is reached and it is below level.
// The user's own emergency is never refused for the limit, and never gives way.
func (p *Part) makeRoom(party mcptt.Party, level mcptt.CallType, own bool) bool {
	limit := p.config.MaxGroupCalls
	if party.Private() {
		limit = p.config.MaxPrivateCalls
	}
	rivals := slices.DeleteFunc(p.All(), func(c *Call) bool { return c.Party().Private() != party.Private() || c.hidden })
	if len(rivals) < limit {
		return true
	}
	urgent := own && level == mcptt.Emergency
	if rivals = slices.DeleteFunc(rivals, func(c *Call) bool { return p.distress.Own(c.Party()) }); len(rivals) == 0 {
		return urgent
	}
	least := slices.MinFunc(rivals, func(a, b *Call) int { return cmp.Compare(p.Describe(a).Type, p.Describe(b).Type) })
	if p.Describe(least).Type >= level && !urgent {
		return false
	}
	p.End(least, client.ErrPreempted, false)
	return true
}

// compose writes the offer of a call that has its ports. The call is held until Settle sends it.
func (p *Part) compose(c *Call) {
	c.leg.Local.Speech = mcptt.Speech{PayloadType: payloadType, OctetAligned: true}
	// The server lowers the priority to what the group gives the user (TS 24.380 14.3.3).
	c.leg.Local.Floor.Queueing, c.leg.Local.Floor.Priority = true, 255
	if c.intent.NoFloor && c.Party().Private() {
		c.dropFloor()
	}
	if c.due = p.Now.Add(2 * signon.Patience); !p.signOn.Online() {
		p.signOn.Hurry()
	}
}

// Settle ends every step. It finds the way for each of the emergency machine's requests, and
// moves on the calls that were waiting.
func (p *Part) Settle() {
	for _, c := range p.All() {
		party := c.Party()
		switch raises := p.distress.Calling(party); {
		case c.Ringing() && (raises || p.Waits(party, client.ForCall)):
			p.accept(c)
		case !c.is(leg.Idle) || c.overheard || raises:
		case c.intent.Type != mcptt.Normal && !p.Waits(party, client.ForCall):
			p.End(c, nil, false) // The emergency was withdrawn before its call left.
		case p.signOn.Known() && !p.groups.Joining(party.Group): // Until then the server would only refuse it.
			p.invite(c, distress.Request{Sent: p.Now})
		}
	}
	for r := p.distress.Take(p.canCarry); r.ID != 0; r = p.distress.Take(p.canCarry) {
		p.carry(r)
	}
	for _, c := range p.calls {
		p.upkeep(c)
	}
	p.closing = slices.DeleteFunc(p.closing, func(c *Call) bool { return c.leg.Done() })
}

func raises(r distress.Request) bool { return r.Ask.CallType() != mcptt.Normal }

func lowers(r distress.Request) bool {
	return r.Ask.Emergency == mcptt.False || r.Ask.ImminentPeril == mcptt.False
}

func (p *Part) takeRaise(party mcptt.Party) distress.Request {
	return p.distress.Take(func(r distress.Request) bool { return r.Party == party && raises(r) })
}

// canCarry is false for a request that must wait for its call. A leg takes one Update at a
// time (RFC 3261 14.1), and a cancel never goes in an Invite.
func (p *Part) canCarry(r distress.Request) bool {
	switch c := p.With(r.Party); {
	case c == nil || !raises(r) && !lowers(r):
		return true
	case c.leg.State == leg.Established:
		return !c.leg.Updating()
	case c.leg.State == leg.Inviting:
		return c.intent.Type < r.Ask.CallType()
	default:
		return c.is(leg.Idle) && raises(r) || !raises(r) && !p.distress.Calling(r.Party)
	}
}

func (p *Part) carry(r distress.Request) {
	if c := p.Carrying(r.Party); c.ambient() && raises(r) {
		p.remove(c, client.ErrPreempted)
	}
	switch c := p.With(r.Party); {
	case c.is(leg.Established) && (raises(r) || lowers(r)):
		p.update(c, r)
	case !raises(r):
		p.distress.Notify(r)
	case c.is(leg.Idle) && !c.overheard:
		p.invite(c, r)
	case c != nil: // A lesser Invite may stay unanswered for long, so it gives way.
		p.redial(c)
		p.distress.Queue(r)
	case p.makeRoom(r.Party, r.Ask.CallType(), true):
		intent := client.Call{Party: r.Party}
		for _, command := range p.Waiting(client.ForPriority, client.ForEmergency, client.ForDirectCall) {
			if command.Party == r.Party {
				intent = command.Call
			}
		}
		intent.Type = r.Ask.CallType()
		p.open(intent)
		p.distress.Queue(r)
	default:
		p.distress.Answer(r, mcptt.Respond(mcptt.StatusBusy), client.ErrTooManyCalls)
	}
}

// redial gives an unanswered call a new leg.
func (p *Part) redial(old *Call) {
	crossed := old.crossed
	old.crossed, old.announced = nil, old.overheard
	p.remove(old, client.ErrReplaced)
	c := p.open(old.intent)
	c.crossed, c.retried, c.redirected, c.hidden = crossed, old.retried, old.redirected, old.hidden
}

// offer returns the media and the Resource-Priority for a request. The offer asks for the floor
// if the button is held (TS 24.379 6.4, 6.2.8.1.2, 6.2.8.1.12 and 6.2.8.3.3).
func (p *Part) offer(c *Call, ask mcptt.Indication, mayAskForFloor bool) (mcptt.Media, []mcptt.ResourcePriority) {
	offer, level := c.leg.Local, max(ask.CallType(), p.distress.Status(c.Party()).State)
	offer.Floor.ImplicitRequest = mayAskForFloor && offer.Endpoint.Floor.IsValid() && p.buttons.Held(c.Party(), mcptt.ViaServer)
	switch {
	case ask.Emergency == mcptt.False || ask.ImminentPeril == mcptt.False && level != mcptt.Emergency:
		level = mcptt.Normal
	case level == mcptt.Normal || c.ambient():
		return offer, nil
	}
	return offer, []mcptt.ResourcePriority{p.Service.ResourcePriority(level)}
}

// sessionType is what a request must say of its call (TS 24.379 10.1.1.2.1.1, 10.1.2.2.1.1). If
// a group's is not known, the server corrects the guess.
func (p *Part) sessionType(c *Call) mcptt.CallKind {
	if c.intent.Kind == mcptt.FirstToAnswer && !c.began.IsZero() {
		return mcptt.Private
	}
	return cmp.Or(c.intent.Kind, p.kinds[c.Party().Group], mcptt.Prearranged)
}

// LearnKind notes the session type of a group.
func (p *Part) LearnKind(id mcptt.GroupID, kind mcptt.CallKind) {
	if _, known := p.kinds[id]; (kind == mcptt.Chat || kind == mcptt.Prearranged) && (known || len(p.kinds) < maxKinds) {
		p.kinds[id] = kind
	}
}

// corrected reports whether a refusal has named a group's session type, where the user gave none.
func (p *Part) corrected(c *Call, refusal *mcptt.Response) bool {
	kind := mcptt.Prearranged
	if refusal.Has(mcptt.WarningIsChat) {
		kind = mcptt.Chat
	} else if !refusal.Has(mcptt.WarningIsPrearranged) {
		return false
	}
	if p.LearnKind(c.Party().Group, kind); c.intent.Kind != mcptt.AnyKind {
		return false
	}
	c.intent.Kind = kind
	return true
}

func (p *Part) invite(c *Call, r distress.Request) {
	c.intent.Type, c.due = r.Ask.CallType(), time.Time{}
	if c.Party().Private() {
		c.due = p.Now.Add(2 * p.config.RingTimeout)
	} else if c.crossed != nil {
		c.due = p.Now.Add(crossWait)
	}
	invite := &mcptt.Invite{Indication: r.Ask, Kind: p.sessionType(c), Call: c.intent.Rejoin, AnswerMode: c.intent.AnswerMode}
	invite.Alias, c.alias, invite.CalledAlias, invite.Participants.Users = p.Alias, p.Alias, c.intent.CalledAlias, c.intent.Callees
	invite.Regroup, invite.Remote = p.groups.RegroupOf(c.Party().Group), c.intent.Remote
	p.describeAdHoc(c, invite)
	invite.Offer, invite.Priority = p.offer(c, r.Ask, true)
	invite.Offer.Floor.Granted = invite.Offer.Floor.ImplicitRequest
	implicit := invite.Offer.Floor.ImplicitRequest && !c.ambient()
	if c.ambient() {
		c.offerAmbient(invite)
	} else {
		invite.OneWay = p.carryBroadcast(c, invite.Offer)
		c.intent.OneWay, c.broadcast.opened = invite.OneWay, c.broadcast.asked
	}
	c.leg.To = p.Message(c.Party(), mcptt.SessionID(p.NewID()), nil)
	c.leg.Ask(p, invite, request{Request: r, implicit: implicit})
}

// update follows TS 24.379 10.1.1.2.1.3 to 10.1.1.2.1.5, 11.1.1.2.1.4 and 11.1.1.2.1.5.
func (p *Part) update(c *Call, r distress.Request) {
	update := &mcptt.Update{Indication: r.Ask, Kind: p.sessionType(c)}
	c.refresh.Send(time.Time{})
	if update.Offer, update.Priority = p.offer(c, r.Ask, raises(r) || r.ID == 0 && p.owesBroadcast(c)); update.Offer.Floor.ImplicitRequest {
		p.StepFloor(c, floor.ImplicitRequest{})
	}
	update.OneWay = p.carryBroadcast(c, update.Offer)
	c.leg.Ask(p, update, request{Request: r, implicit: update.Offer.Floor.ImplicitRequest, broadcast: update.OneWay == mcptt.Broadcast})
}

// answered takes what a response has done to a leg.
func (p *Part) answered(c *Call, e leg.Event[request]) {
	r, response := e.For, e.Response
	switch e.Kind {
	case leg.Progress:
		if response.Status == mcptt.StatusRinging && c.leg.State == leg.Inviting && !c.announced && !c.Hidden() {
			c.announced = true
			p.TellRinging(p.Describe(c))
		}
	case leg.Accepted:
		p.established(c, r, response)
	case leg.Failed:
		p.inviteFailed(c, r, response)
	case leg.Updated, leg.Refused:
		p.updateAnswered(c, e)
	case leg.Lost:
		if !leg.Gone(response) { // The answer has no codec of ours.
			p.fail(c, r.Request, response, causeOf(response))
			return
		}
		p.lose(c, client.ErrCallLost, true)
		p.distress.Queue(r.Request)
		p.signOn.Hurry()
	case leg.Late:
		if response.Status.OK() && !c.Party().Private() && c.began.IsZero() {
			p.distress.Hear(c.Party(), response) // The call was given up, but what it raised stands.
		}
	case leg.Answered:
		p.Done(r.hangup, nil)
	default:
	}
}

// inviteFailed calls again if the refusal can be mended.
func (p *Part) inviteFailed(c *Call, r request, refusal *mcptt.Response) {
	switch {
	case signon.Disowns(refusal) && r.ID == 0 && !c.retried:
		c.retried = true
		p.redial(c)
	case p.corrected(c, refusal), refusal.Status == mcptt.StatusMultipleChoices && !c.redirected && p.redirect(c, &r, refusal):
		p.redial(c)
		p.distress.Queue(r.Request)
	default:
		p.fail(c, r.Request, refusal, causeOf(refusal))
	}
}

func causeOf(refusal *mcptt.Response) error {
	if refusal.Status == mcptt.StatusNotAcceptable {
		return fmt.Errorf("%w: %w", client.ErrNoMedia, refusal.Err())
	}
	return refusal.Err()
}

// granted gives the emergency machine the success of an Invite or Update.
func (p *Part) granted(c *Call, r request, response *mcptt.Response) {
	if _, stands := p.distress.Request(r.ID); stands {
		answer := *response
		answer.Answer = &c.leg.Remote
		p.distress.Answer(r.Request, &answer, nil)
	} else {
		p.hear(c, response, response.Indication)
	}
}

func (p *Part) established(c *Call, r request, response *mcptt.Response) {
	c.id = response.Call
	p.nameAdHoc(c, response)
	p.redirect(c, &r, response)
	if p.refuseCrossed(c); !c.leg.Remote.Endpoint.Floor.IsValid() {
		c.dropFloor()
	}
	if p.granted(c, r, response); p.sessionType(c) == mcptt.Chat {
		p.groups.Step(affiliation.ClientImplicit{Group: c.Party().Group, Asked: r.Sent})
	}
	p.activate(c, r.implicit)
}

func (p *Part) updateAnswered(c *Call, e leg.Event[request]) {
	if e.Moved {
		p.connect(c)
	}
	refused := e.Kind == leg.Refused
	p.refreshed(c, e.Response)
	if e.For.changes {
		p.changeAnswered(c, e.Response)
	}
	if refused {
		p.distress.Answer(e.For.Request, e.Response, nil)
	} else {
		p.granted(c, e.For, e.Response)
	}
	if refused && e.For.broadcast {
		p.broadcastRefused(c, e.For, e.Response)
	}
	if e.For.implicit {
		p.StepFloor(c, floor.Answered{Options: c.leg.Remote.Floor, Refused: refused})
	}
}
