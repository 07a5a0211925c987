// Package remote is a participating function's share in what one user asks of another: a change
// of her affiliations or of her selected group, a call, or a look at her affiliations
// (TS 24.379 9.2.2.2.8 to 9.2.2.2.10, 10.1.4.3, 10.1.5.3, 11.1.7.3).
package remote

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/notices"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/regroups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

const (
	// maxPassed is how many of the user's requests may be unanswered. They have a limit of their
	// own, so that a dispatcher who asks dead handsets can still call and cancel.
	maxPassed = 1024
	// maxListed is how many groups one recommendation may name.
	maxListed = 256
)

// Feed takes the control room's events.
type Feed interface{ Note(control.Event) }

// Part is what one user has asked of others, and they of her. None of it is stored.
type Part struct {
	*part.Context
	devices  *signon.Registry
	groups   *membership.Groups
	regroups *regroups.List
	post     *notices.Post
	// Feed is nil in a server with no control room.
	Feed Feed

	passed  leg.Table[mcptt.Message]
	watches watches
	awaited []*awaited
}

// New returns a part with nothing under way.
func New(devices *signon.Registry, groups *membership.Groups, regroups *regroups.List, post *notices.Post) Part {
	return Part{Context: devices.Context, devices: devices, groups: groups, regroups: regroups, post: post}
}

// Empty reports that nothing is under way.
func (p *Part) Empty() bool {
	return len(p.passed)+len(p.awaited)+len(p.watches.list)+len(p.watches.asked)+len(p.watches.told) == 0
}

// Deadline returns the next timer.
func (p *Part) Deadline() (next time.Time) {
	for _, a := range p.awaited {
		next = deadline.Earliest(next, a.until)
	}
	for _, w := range p.watches.list {
		next = deadline.Earliest(next, w.until)
	}
	return next
}

// Expire fires the timers that are due.
func (p *Part) Expire() {
	p.expireAwaited()
	p.expireWatches()
}

// Answered takes a response.
func (p *Part) Answered(m mcptt.Message) {
	if request, response := p.passed.Take(m); response != nil {
		p.Reply(request, response)
	}
	p.watchAnswered(m)
	p.called(m)
}

// Asks reports whether a request, on any hop, is one that a user makes of its Partner, or the
// other way round, and that needs a right.
func Asks(m mcptt.Message) bool {
	switch aboutOther := m.Partner != "" && m.Partner != m.User; body := m.Body.(type) {
	case *mcptt.RemoteRequest:
		return true
	case *mcptt.Affiliate:
		return aboutOther
	case *mcptt.Subscribe:
		return aboutOther && body.Aliases == 0
	}
	return false
}

// refuse judges such a request by its requester's profile.
func refuse(body mcptt.Body, requester *group.Profile, unavailable bool, target mcptt.UserID) *mcptt.Response {
	if requester == nil && unavailable {
		return part.TryAgain()
	}
	switch body := body.(type) {
	case *mcptt.RemoteRequest:
		return requester.RefuseRemote(body.Action, target)
	case *mcptt.Affiliate:
		return requester.RefuseAffiliateOthers()
	}
	return requester.RefuseWatchAffiliations()
}

// refuseForm returns the answer to a request or an outcome that lacks what its action needs.
func refuseForm(m mcptt.Message) *mcptt.Response {
	var request mcptt.RemoteRequest
	switch body := m.Body.(type) {
	case *mcptt.RemoteRequest:
		request = *body
	case *mcptt.RemoteOutcome:
		request.Action, request.Callee = body.Action, cmp.Or(body.Callee, m.Partner)
	default:
		return nil
	}
	switch listed := len(request.Join) + len(request.Leave); {
	case m.Partner == "" || m.Partner == m.User, request.Action == mcptt.RemotePrivateCall && request.Callee == "":
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty)
	case request.Action.NamesGroup() != (m.Group != ""), request.Action == mcptt.RemoteAffiliation && listed == 0:
		return part.Refusal(mcptt.StatusBadRequest, "the request names no group, or one that it has no use for")
	case listed > maxListed:
		return part.Refusal(mcptt.StatusTooLarge, fmt.Sprintf("over the limit of %d groups in one request", maxListed))
	}
	return nil
}

// FromDevice reports whether a device's request is for this part, and then takes it.
func (p *Part) FromDevice(m mcptt.Message, device *signon.Device) bool {
	outcome, reports := m.Body.(*mcptt.RemoteOutcome)
	if !reports && !Asks(m) {
		return false
	}
	refusal := refuseForm(m)
	if refusal == nil && !reports {
		refusal = refuse(m.Body, p.Profile, p.Unavailable, m.Partner)
	}
	if refusal == nil && len(p.passed)+len(p.watches.asked) >= maxPassed {
		refusal = part.Busy(fmt.Sprintf("over the limit of %d unanswered requests to other users", maxPassed))
	}
	onward := p.ToControlling(device.ID(), part.PartyOf(m), m.Body)
	onward.Partner = m.Partner
	switch request, publishes := m.Body.(*mcptt.Affiliate); {
	case refusal != nil:
		p.Reply(m, refusal)
	case reports && p.concluded(m, outcome):
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	case publishes:
		p.passed.Ask(p.Context, leg.With(onward, &mcptt.Affiliate{Client: cmp.Or(request.Client, m.Client), Groups: request.Groups, ID: request.ID}), m)
	case !p.subscribes(m, device, onward):
		p.passed.Ask(p.Context, onward, m)
	}
	return true
}
