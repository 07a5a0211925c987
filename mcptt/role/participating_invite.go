package role

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// fork is an invitation that is being offered to one or more of the user's devices.
type fork struct {
	request  mcptt.Message
	invite   *mcptt.Invite
	waiting  int
	answered bool
}

// inviteToClient is TS 24.379 10.1.1.3.2. The bearers are raised before the devices
// are called (TS 23.379 10.6.2.6.1.1 step 5).
func (p *Participating) inviteToClient(m mcptt.Message, invite *mcptt.Invite) {
	devices := p.targets(m)
	if len(devices) == 0 {
		p.reply(m, mcptt.Respond(mcptt.StatusNotFound))
		return
	}
	if refusal := p.refuseCaller(m); refusal != nil {
		p.reply(m, refusal)
		return
	}
	// A device whose own request is on its way will join by that.
	devices = slices.DeleteFunc(devices, func(device *binding) bool {
		return p.findLeg(func(l *servedLeg) bool { return l.device == device && partyOf(l.up) == partyOf(m) && l.origin != nil }) != nil
	})
	if len(devices) == 0 || len(p.legs) >= maxLegs {
		p.reply(m, mcptt.Respond(mcptt.StatusBusy))
		return
	}
	p.withAnchor(m.Peer, func(a *anchor) {
		if a != nil && !a.endpoint.Audio.IsValid() {
			p.reply(m, refusal(mcptt.StatusServerError, "no media ports"))
			return
		}
		f := &fork{request: m, invite: invite, waiting: len(devices)}
		for _, device := range devices {
			p.offerCall(f, device, a)
		}
	})
}

// refuseCaller is TS 24.379 11.1.1.3.2: the profile says who may reach the user
// privately.
func (p *Participating) refuseCaller(m mcptt.Message) *mcptt.Response {
	switch {
	case m.Group != "" || len(p.devices) == 0:
		return nil
	case p.profile == nil:
		return tryAgain()
	}
	return p.profile.RefusePrivateCallFrom(m.Partner)
}

func (p *Participating) offerCall(f *fork, device *binding, a *anchor) {
	m := f.request
	if old := p.findLeg(func(l *servedLeg) bool { return l.device == device && partyOf(l.up) == partyOf(m) && l.established }); old != nil {
		// The controlling function has forgotten that leg.
		p.release(old)
		p.send(withBody(old.down, &mcptt.Bye{}), nil)
	}
	leg := &servedLeg{device: device, fork: f, anchor: a, down: p.toClient(device, partyOf(m), nil), up: m.Reply(nil)}
	leg.down.Session = p.newSession()
	p.legs = append(p.legs, leg)

	onward := *f.invite
	onward.Offer = p.mediaFromControlling(leg, f.invite.Offer)
	if onward.CallType() == mcptt.Normal {
		onward.AnswerMode = max(onward.AnswerMode, device.AnswerMode)
	}
	leg.bearer.Server = onward.Offer.Endpoint
	p.setBearer(leg, onward.Indication, onward.Priority)
	p.send(withBody(leg.down, &onward), func(response *mcptt.Response) { p.offerAnswered(leg, response) })
}

func (p *Participating) offerAnswered(leg *servedLeg, response *mcptt.Response) {
	f, usable := leg.fork, response.Status.OK() && response.Answer != nil && hasSpeech(*response.Answer)
	if response.Status.OK() {
		p.send(withBody(leg.down, &mcptt.Confirm{}), nil)
		if leg.ended || !usable {
			p.send(withBody(leg.down, &mcptt.Bye{}), nil)
			response = refusal(mcptt.StatusNotAcceptable, "the answer has no usable speech stream")
		}
	}
	switch {
	case leg.withdrawn && response.Status.Final():
		// Only now is it sure that the invitation will not arrive after newer news.
		p.branchFailed(f, mcptt.Respond(mcptt.StatusRequestTerminated))
	case leg.ended:
	case !response.Status.Final():
		p.reply(f.request, response)
	case !usable:
		leg.device.missed = leg.device.missed || unreached(response.Status)
		p.release(leg)
		p.branchFailed(f, response)
	default:
		leg.established, leg.fork, f.answered = true, nil, true
		p.reply(f.request, p.answerFromClient(leg, response))
		for _, other := range slices.Clone(p.legs) {
			if other.fork == f {
				p.withdrawOffer(other)
			}
		}
	}
}

// unreached reports whether a status says that a device never got the request.
func unreached(status mcptt.Status) bool {
	return status == mcptt.StatusTimeout || status == mcptt.StatusOverloaded
}

func (p *Participating) answerFromClient(leg *servedLeg, response *mcptt.Response) *mcptt.Response {
	answer := mcptt.Response{Status: response.Status, Warnings: response.Warnings}
	if response.Answer != nil && hasSpeech(*response.Answer) {
		media := p.mediaFromClient(leg, *response.Answer)
		answer.Answer = &media
		if leg.bearer.Client != response.Answer.Endpoint {
			leg.bearer.Client = response.Answer.Endpoint
			p.setBearer(leg, mcptt.Indication{}, nil)
		}
	}
	return &answer
}

func (p *Participating) branchFailed(f *fork, response *mcptt.Response) {
	if f.waiting--; f.waiting == 0 && !f.answered {
		f.answered = true
		p.reply(f.request, response)
	}
}

// withdrawOffer ends a leg that still rings. If another device has taken the call,
// this one must hear of the emergency all the same.
func (p *Participating) withdrawOffer(leg *servedLeg) {
	p.release(leg)
	p.send(withBody(leg.down, &mcptt.Abandon{}), nil)
	if news := leg.fork.invite.Indication; leg.fork.answered && news.CallType() != mcptt.Normal {
		if news.Alert == mcptt.False {
			news.Alert = mcptt.Absent
		}
		p.send(p.toClient(leg.device, partyOf(leg.up), &mcptt.Notice{Indication: news}), nil)
	}
	leg.withdrawn = true
}

func (p *Participating) inCallFromControlling(m mcptt.Message) {
	inSession := func(l *servedLeg) bool { return l.up.Session == m.Session && l.up.Peer == m.Peer }
	leg := p.findLeg(inSession)
	if leg == nil {
		p.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	switch body := m.Body.(type) {
	case *mcptt.Confirm:
	case *mcptt.Abandon:
		for ; leg != nil && leg.fork != nil; leg = p.findLeg(inSession) {
			p.withdrawOffer(leg)
		}
	case *mcptt.Bye:
		p.byeToClient(m, leg)
	case *mcptt.Update:
		p.updateToClient(m, leg, body)
	default:
		p.send(withBody(leg.down, m.Body), func(response *mcptt.Response) { p.reply(m, response) })
	}
}

// byeToClient answers once the device has, so that the controlling function knows that
// nothing of the leg is still on its way.
func (p *Participating) byeToClient(m mcptt.Message, leg *servedLeg) {
	switch {
	case leg.fork != nil:
		p.withdrawOffer(leg)
	case leg.origin != nil:
		p.release(leg)
		p.reply(*leg.origin, mcptt.Respond(mcptt.StatusUnavailable))
	default:
		p.release(leg)
		p.send(withBody(leg.down, m.Body), func(response *mcptt.Response) {
			if response.Status.Final() {
				p.reply(m, mcptt.Respond(mcptt.StatusOK))
			}
		})
		return
	}
	p.reply(m, mcptt.Respond(mcptt.StatusOK))
}

// updateToClient is TS 24.379 6.3.2.2.10.
func (p *Participating) updateToClient(m mcptt.Message, leg *servedLeg, update *mcptt.Update) {
	if !leg.established {
		p.reply(m, mcptt.Respond(mcptt.StatusRequestPending))
		return
	}
	p.track(m.Group, update.Indication)
	onward := *update
	if hasSpeech(update.Offer) {
		onward.Offer = p.mediaFromControlling(leg, update.Offer)
		leg.bearer.Server = onward.Offer.Endpoint
	}
	p.setBearer(leg, onward.Indication, onward.Priority)
	p.send(withBody(leg.down, &onward), func(response *mcptt.Response) {
		switch {
		case response.Status.OK():
			p.send(withBody(leg.down, &mcptt.Confirm{}), nil)
			response = p.answerFromClient(leg, response)
		case unreached(response.Status):
			leg.device.missed = true
		}
		p.reply(m, response)
	})
}
