// Package remote is a client's share in what one user asks of another, on both sides: a change of
// affiliations or of the selected group, and a call (TS 24.379 9.2.1.2 to 9.2.1.5, 10.1.4.2,
// 10.1.5.2, 11.1.7.2).
package remote

import (
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/route"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// The errors that package role exports.
var (
	ErrFailed      = errors.New("mcptt: the other user's device reports that it has failed")
	ErrInEmergency = errors.New("mcptt: the user's own alert or emergency stands elsewhere")
)

const (
	// maxLetters is how many requests and outcomes may be under way.
	maxLetters = 1024
	// sendWait is how long one of them is repeated. An order that comes later would surprise.
	sendWait  = 30 * time.Second
	lastPause = 8 * time.Second
	// outcomeWait lets a private call ring out.
	outcomeWait = 2 * time.Minute
)

// Teller tells the user.
type Teller interface {
	TellRecommended(by mcptt.UserID, join, leave []mcptt.GroupID)
	TellSelected(by mcptt.UserID, id mcptt.GroupID, failure error)
	TellRemoteCall(by mcptt.UserID, party mcptt.Party, refusal error)
	TellWatched(user mcptt.UserID, affiliations []mcptt.Affiliation, ended error)
}

// Part is what the user has asked of others, and they of her. None of it is stored.
type Part struct {
	*client.Context
	teller   Teller
	signOn   *signon.Part
	groups   *groups.Part
	distress *distress.Part
	calls    *calls.Part
	route    *route.Part

	letters []*letter
	sent    leg.Table[*letter]
	duties  []*duty
	// selects is true once the application has shown that it has a selected group.
	selects bool
	watches watches
}

// letter is a request or an outcome. It is repeated while that can do no harm, and a request then
// waits for its outcome.
type letter struct {
	mcptt.Message
	job.Attempt
	command   mcptt.CommandID
	delivered bool
	until     time.Time
	failure   error
}

// New returns a part with nothing under way.
func New(teller Teller, s *signon.Part, g *groups.Part, d *distress.Part, c *calls.Part, r *route.Part) *Part {
	return &Part{Context: s.Context, teller: teller, signOn: s, groups: g, distress: d, calls: c, route: r}
}

// Ask sends a request to a user. The command is done when its outcome has come.
func (p *Part) Ask(command mcptt.CommandID, user mcptt.UserID, id mcptt.GroupID, request mcptt.RemoteRequest) {
	var refusal *mcptt.Response
	if p.Profile != nil {
		refusal = p.Profile.RefuseRemote(request.Action, user)
	}
	switch {
	case !p.ValidParty(mcptt.Party{Partner: user}), request.Action.NamesGroup() != (id != ""),
		request.Action == mcptt.RemotePrivateCall && (request.Callee == "" || request.Callee == user),
		request.Action == mcptt.RemoteAffiliation && len(request.Join)+len(request.Leave) == 0:
		p.Done(command, client.ErrNoParty)
	case refusal != nil:
		p.Done(command, refusal.Err())
	default:
		p.post(command, mcptt.Party{Group: id, Partner: user}, &request)
	}
}

func (p *Part) post(command mcptt.CommandID, to mcptt.Party, body mcptt.Body) {
	switch {
	case p.signOn.Away():
		p.Done(command, client.ErrOffline)
	case len(p.letters) >= maxLetters:
		p.Done(command, client.ErrLimit)
	default:
		l := &letter{Message: p.Message(to, "", body), command: command, until: p.Now.Add(sendWait), failure: client.ErrOffline}
		l.Want()
		p.letters = append(p.letters, l)
	}
}

func (p *Part) finish(l *letter, err error) {
	if slices.Contains(p.letters, l) {
		p.letters = part.Without(p.letters, l)
		p.Done(l.command, err)
	}
}

// Response takes a response, if it is to one of the part's requests.
func (p *Part) Response(m mcptt.Message) {
	p.watchAnswered(m)
	l, response := p.sent.Take(m)
	if response == nil {
		return
	}
	l.Answered()
	request, asks := l.Body.(*mcptt.RemoteRequest)
	// A request that has timed out may have been obeyed, and a second would be too.
	unheard := response.Status == mcptt.StatusOverloaded || signon.Disowns(response)
	switch {
	case response.Status.OK() && asks && request.Action != mcptt.RemoteAffiliation:
		l.delivered, l.until, l.failure = true, p.Now.Add(outcomeWait), mcptt.Respond(mcptt.StatusTimeout).Err()
	case unheard || !asks && response.Status.Transient():
		l.failure = response.Err()
		l.Fail(p.Now, response.RetryAfter, lastPause)
	default:
		p.finish(l, response.Err())
	}
}

// Reported takes an outcome. One that nobody waits for is a repeat, or another device's.
func (p *Part) Reported(m mcptt.Message, outcome *mcptt.RemoteOutcome) {
	p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	l := part.Find(p.letters, func(l *letter) bool {
		request, asks := l.Body.(*mcptt.RemoteRequest)
		return asks && (l.delivered || l.Phase == job.Sent) && l.Partner == m.Partner && l.Group == m.Group &&
			request.Action == outcome.Action && (outcome.Callee == "" || outcome.Callee == request.Callee)
	})
	if outcome.Success {
		p.finish(l, nil)
	} else {
		p.finish(l, ErrFailed)
	}
}

// calledBack reports whether the call has come that the user has asked for. It has no other word of
// its success (TS 24.379 11.1.7.2.2).
func (p *Part) calledBack(l *letter) bool {
	request, asks := l.Body.(*mcptt.RemoteRequest)
	call := p.calls.With(mcptt.Party{Partner: l.Partner})
	return asks && l.delivered && request.Callee == p.User && (call.Ringing() || call.Active())
}

// Deadline returns the next timer. Settle fires it.
func (p *Part) Deadline() time.Time {
	next := p.watches.deadline()
	for _, l := range p.letters {
		if l.Phase != job.Sent {
			next = deadline.Earliest(next, l.Due, l.until)
		}
	}
	for _, d := range p.duties {
		next = deadline.Earliest(next, d.until)
	}
	return next
}

// Settle ends every step.
func (p *Part) Settle() {
	p.settleDuties()
	for _, l := range slices.Clone(p.letters) {
		switch {
		case p.signOn.Stopped(), p.Due(l.until) && l.Phase != job.Sent:
			p.finish(l, l.failure)
		case p.calledBack(l):
			p.finish(l, nil)
		case l.Wake(p.Now, false) && p.signOn.Known():
			l.Send(time.Time{})
			p.sent.Ask(p.Context, l.Message, l)
		}
	}
	p.settleWatches()
}
