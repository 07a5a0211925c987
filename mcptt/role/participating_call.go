package role

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxLegs is how many calls one user may be in, over all devices.
const maxLegs = 256

// servedLeg joins a device's session to a controlling function's.
type servedLeg struct {
	device *binding
	// down and up address requests in the two sessions.
	down, up mcptt.Message
	// origin is the client's Invite, until it is answered.
	origin           *mcptt.Message
	fork             *fork
	established      bool
	ended, withdrawn bool
	bearer           mcptt.Bearer
	anchor           *anchor
}

func withBody(m mcptt.Message, body mcptt.Body) mcptt.Message {
	m.Body = body
	return m
}

func (p *Participating) findLeg(match func(*servedLeg) bool) *servedLeg {
	if i := slices.IndexFunc(p.legs, match); i >= 0 {
		return p.legs[i]
	}
	return nil
}

// refuseCall is TS 24.379 10.1.1.3.1.1 steps 5 to 7, and 10.1.2.3.1.1. A priority
// call may exceed N6 and N2; the controlling function checks that it is authorised.
func (p *Participating) refuseCall(m mcptt.Message, invite *mcptt.Invite) *mcptt.Response {
	switch {
	case m.Group == "" && m.Partner == "" && invite.Kind == mcptt.Private:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty)
	case m.Group == "" && m.Partner == "":
		return refusal(mcptt.StatusBadRequest, "the request names no group")
	case len(p.legs) >= maxLegs:
		return refusal(mcptt.StatusBusy, fmt.Sprintf("over the limit of %d calls for one user", maxLegs))
	case m.Group == "" && p.profile != nil:
		return p.profile.RefusePrivateCall(m.Partner, invite.AnswerMode) // 11.1.1.3.1.1
	case m.Group != "" && invite.CallType() != mcptt.Normal:
		return nil
	case p.profile == nil:
		return tryAgain()
	case !p.affiliations.HasRoom(m.Group, p.limit()) && invite.Kind != mcptt.Prearranged:
		return mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyAffiliations)
	}
	var others []mcptt.GroupID
	for _, leg := range p.legs {
		if id := leg.up.Group; id != "" && id != m.Group && !slices.Contains(others, id) {
			others = append(others, id)
		}
	}
	if p.profile.MaxCalls > 0 && len(others) >= p.profile.MaxCalls {
		return mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyGroupCalls)
	}
	return nil
}

// inviteFromClient is TS 24.379 10.1.1.3.1.1.
func (p *Participating) inviteFromClient(in Received, device *binding, invite *mcptt.Invite) {
	m := in.Message
	if m.Group == "" && m.Partner == "" {
		m.Group = groupOfCall(invite.Call)
	}
	onward := *invite
	if m.Group == "" && invite.Emergency == mcptt.True && !p.profile.Has(group.AllowAutomaticCommencement) {
		onward.AnswerMode = mcptt.AnswerManual // It rings, rather than fails with warning 125.
	}
	if refusal := p.refuseCall(m, &onward); refusal != nil {
		p.reply(in.Message, refusal)
		return
	}
	leg := &servedLeg{
		device: device, origin: &in.Message,
		down: p.toClient(device, partyOf(m), nil), up: p.toControlling(device.ID, partyOf(m), nil),
	}
	leg.down.Session, leg.up.Session = m.Session, p.newSession()
	leg.bearer.Client = invite.Offer.Endpoint
	p.legs = append(p.legs, leg)

	onward.Indication = p.vouch(in, invite.Indication)
	p.withAnchor(leg.up.Peer, func(a *anchor) {
		leg.anchor = a
		onward.Offer = p.mediaFromClient(leg, invite.Offer)
		p.forward(withBody(leg.up, &onward), func(response *mcptt.Response) { p.callAnswered(leg, onward.Indication, response) })
	})
}

func (p *Participating) callAnswered(leg *servedLeg, asked mcptt.Indication, response *mcptt.Response) {
	// A refusal for want of media may still say that the emergency stands.
	recorded := response.CallType() != mcptt.Normal && asked.CallType() != mcptt.Normal
	if response.Status.OK() || response.Status == mcptt.StatusAccepted || recorded {
		p.noteRaised(leg.device, leg.up.Group, asked, response)
	}
	switch {
	case leg.ended:
		if response.Status.OK() {
			p.send(withBody(leg.up, &mcptt.Bye{}), nil)
		}
	case response.Status == mcptt.StatusAccepted:
		p.setBearer(leg, response.Indication, response.Priority)
	case !response.Status.Final():
		p.reply(*leg.origin, response)
	case response.Status.OK():
		leg.established = true
		p.answerClient(*leg.origin, leg, asked, response)
		leg.origin = nil
	default:
		p.acknowledge(*leg.origin, response)
		p.release(leg)
	}
}

// answerClient passes on the success of the client's Invite or Update.
func (p *Participating) answerClient(request mcptt.Message, leg *servedLeg, asked mcptt.Indication, response *mcptt.Response) {
	answer := *response
	if response.Answer != nil {
		media := p.mediaFromControlling(leg, *response.Answer)
		answer.Answer, leg.bearer.Server = &media, media.Endpoint
	}
	p.setBearer(leg, response.Indication, response.Priority)
	if !asked.HasIndicator() {
		p.reply(request, &answer)
		return
	}
	p.track(leg.up.Group, response.Indication)
	p.acknowledge(request, &answer)
	if response.Alert != mcptt.False {
		p.askForLocation(leg.device, asked)
	}
}

// updateFromClient is TS 24.379 10.1.1.3.1.3.
func (p *Participating) updateFromClient(in Received, device *binding, update *mcptt.Update) {
	m := in.Message
	leg := p.findLeg(func(l *servedLeg) bool { return l.down.Session == m.Session && l.device == device })
	if leg == nil || !leg.established {
		p.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	onward := *update
	onward.Indication = p.vouch(in, update.Indication)
	onward.Offer = p.mediaFromClient(leg, update.Offer)
	p.forward(withBody(leg.up, &onward), func(response *mcptt.Response) {
		accepted := response.Status.OK() || response.Status == mcptt.StatusAccepted
		if accepted && raisesSomething(onward.Indication, response) {
			p.noteRaised(device, leg.up.Group, onward.Indication, response)
		}
		if accepted && hasSpeech(update.Offer) {
			leg.bearer.Client = update.Offer.Endpoint
		}
		switch {
		case !response.Status.Final():
			if accepted {
				p.setBearer(leg, response.Indication, response.Priority)
			}
		case accepted:
			p.answerClient(m, leg, onward.Indication, response)
		default:
			p.reply(m, response)
			if response.Status == mcptt.StatusNoSession && !leg.ended {
				p.release(leg)
			}
		}
	})
}

func (p *Participating) endOrConfirmFromClient(m mcptt.Message) {
	leg := p.findLeg(func(l *servedLeg) bool { return l.down.Session == m.Session })
	if leg == nil {
		p.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	switch m.Body.(type) {
	case *mcptt.Confirm:
		p.send(withBody(leg.up, m.Body), nil)
	case *mcptt.Abandon:
		if leg.origin != nil {
			p.endUpward(leg)
		}
	default:
		if !leg.established {
			p.reply(m, mcptt.Respond(mcptt.StatusOK))
			p.endUpward(leg)
			return
		}
		// The release is acknowledged only after the far end has (TS 23.283 10.4.4.1).
		p.release(leg)
		p.send(withBody(leg.up, m.Body), func(response *mcptt.Response) {
			if response.Status.Final() {
				p.reply(m, mcptt.Respond(mcptt.StatusOK))
			}
		})
	}
}

// endUpward ends a leg that its device has given up or lost.
func (p *Participating) endUpward(leg *servedLeg) {
	p.release(leg)
	switch {
	case leg.established:
		p.send(withBody(leg.up, &mcptt.Bye{}), nil)
	case leg.origin != nil:
		p.reply(*leg.origin, mcptt.Respond(mcptt.StatusRequestTerminated))
		p.send(withBody(leg.up, &mcptt.Abandon{}), nil)
	default:
		p.send(withBody(leg.down, &mcptt.Abandon{}), nil)
		p.branchFailed(leg.fork, mcptt.Respond(mcptt.StatusOverloaded))
	}
}

func (p *Participating) dropLegs(device *binding) {
	for _, leg := range slices.Clone(p.legs) {
		if leg.device != device {
			continue
		}
		if leg.established {
			p.send(withBody(leg.down, &mcptt.Bye{}), nil)
		}
		p.endUpward(leg)
	}
}

// setBearer gives a leg the priority that the controlling function states, by its
// indicators or by Resource-Priority. With neither, the priority stays.
func (p *Participating) setBearer(leg *servedLeg, stated mcptt.Indication, priority []mcptt.ResourcePriority) {
	if leg.ended {
		return
	}
	bearer := &leg.bearer
	if bearer.ID == "" {
		bearer.ID, bearer.Group = mcptt.BearerID(p.newID()), leg.up.Group
		bearer.Device = mcptt.Device{User: p.user, Client: leg.device.name()}
	}
	if len(priority) > 0 || stated.Emergency != mcptt.Absent || stated.ImminentPeril != mcptt.Absent {
		bearer.Type = max(stated.CallType(), p.service.CallType(priority))
	}
	bearer.Priority = p.service.ResourcePriority(bearer.Type)
	p.emit(&SetBearer{Bearer: *bearer})
}

// release frees what a leg holds, and tells nobody.
func (p *Participating) release(leg *servedLeg) {
	leg.ended = true
	if p.legs = slices.DeleteFunc(p.legs, func(other *servedLeg) bool { return other == leg }); len(p.legs) == 0 {
		p.legs = nil
	}
	if leg.bearer.ID != "" {
		p.emit(&ReleaseBearer{ID: leg.bearer.ID})
	}
	p.releaseAnchor(leg.anchor)
}
