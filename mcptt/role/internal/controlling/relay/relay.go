// Package relay passes on what one user asks of another, and the answers (TS 24.379 10.1.4.4,
// 10.1.5.4, 11.1.7.4). The function of two users also carries one's publications and subscriptions
// about the other's affiliations, which the standard sends from one participating function straight
// to the other (9.2.2.2.8 to 9.2.2.2.10). On the wire they look the same.
package relay

import (
	"fmt"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxPassed is how many requests may wait for their answers.
const maxPassed = 4096

// Part is the requests that are on their way. It keeps nothing of a subscription, which has the
// same Session on both sides.
type Part struct {
	desk   *news.Desk
	passed leg.Table[mcptt.Message]
}

// New returns a part with nothing under way.
func New(desk *news.Desk) Part { return Part{desk: desk} }

// Empty reports that nothing is under way.
func (p *Part) Empty() bool { return len(p.passed) == 0 }

// Receive reports whether a message is for this part, and then takes it.
func (p *Part) Receive(m mcptt.Message) bool {
	switch m.Body.(type) {
	case *mcptt.Response:
		request, response := p.passed.Take(m)
		if response != nil {
			p.desk.Reply(request, response)
		}
		return response != nil
	case *mcptt.Affiliate, *mcptt.Subscribe, *mcptt.AffiliationStatus:
		if !p.desk.Private() {
			return false
		}
	case *mcptt.RemoteRequest, *mcptt.RemoteOutcome:
	default:
		return false
	}
	onward := mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating, Peer: p.desk.Locate(part.Subject{User: m.Partner}),
		User: m.Partner, Partner: m.User, Group: m.Group, Session: m.Session, Body: m.Body,
	}
	if refusal := p.judge(m, &onward); refusal != nil {
		p.desk.Reply(m, refusal)
	} else {
		p.passed.Ask(p.desk.Context, onward, m)
	}
	return true
}

// judge returns the refusal of a request, or else completes the one that goes onward.
func (p *Part) judge(m mcptt.Message, onward *mcptt.Message) *mcptt.Response {
	switch {
	case m.Partner == "" || m.Partner == m.User:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty)
	case len(p.passed) >= maxPassed:
		return part.Busy(fmt.Sprintf("over the limit of %d unanswered requests to other users", maxPassed))
	case !p.desk.Private():
		return p.judgeInGroup(m, onward)
	}
	switch m.Body.(type) {
	case *mcptt.AffiliationStatus: // The subscriber's request came from this server.
		onward.Peer = ""
	case *mcptt.Affiliate, *mcptt.Subscribe:
		if m.Peer != "" {
			return part.Refusal(mcptt.StatusBadRequest, "the request is for the participating function of its user")
		}
	default:
		if m.Peer != "" && onward.Peer != "" {
			return part.Refusal(mcptt.StatusNotFound, "the user is not served here")
		}
	}
	return nil
}

// judgeInGroup is steps 2A, 3 and 8 of 10.1.4.4 and 10.1.5.4.
func (p *Part) judgeInGroup(m mcptt.Message, onward *mcptt.Message) *mcptt.Response {
	if refusal := p.desk.RefuseUnserved(); refusal != nil {
		return refusal
	}
	rules := p.desk.Rules
	request, asks := m.Body.(*mcptt.RemoteRequest)
	peer, affiliated := p.desk.ServerOf(m.Partner)
	switch {
	case rules.PreconfiguredOnly:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCallsOnPreconfigured)
	case !asks: // Only a member can have been asked.
		return rules.Refuse(m.User, mcptt.AnyKind)
	case affiliated:
		onward.Peer = peer
	case request.Action != mcptt.RemoteSelection || rules.Refuse(m.Partner, mcptt.AnyKind) != nil:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAffiliated)
	}
	judged := *request
	judged.AffiliationRequired, onward.Body = !affiliated, &judged
	return nil
}
