package remote

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// outcomeWait lets a private call ring out.
	outcomeWait = 2 * time.Minute
	maxAwaited  = 64
)

// awaited is a request that the user's devices have been given, until the feed has its outcome.
type awaited struct {
	by      mcptt.UserID
	group   mcptt.GroupID
	request *mcptt.RemoteRequest
	// ordered is true for an operator's, whose outcome goes no further.
	ordered bool
	until   time.Time
}

// Obey carries out an operator's order, which has been judged.
func (p *Part) Obey(order control.Order) error {
	m, request := mcptt.Message{User: p.User, Partner: order.By}, &mcptt.RemoteRequest{}
	switch c := order.Command.(type) {
	case control.RecommendAffiliation:
		request.Join, request.Leave = c.Join, c.Leave
	case control.SelectGroup:
		m.Group, request.Action = c.Group, mcptt.RemoteSelection
	case control.RemoteCall:
		if m.Group, request.Action, request.Quiet = c.Group, mcptt.RemoteGroupCall, c.Quiet; c.Group == "" {
			request.Action, request.Callee = mcptt.RemotePrivateCall, c.Partner
		}
	}
	if order.By == p.User {
		return fmt.Errorf("%w: it is for another user than the operator", control.ErrBadCommand)
	}
	switch refusal := p.hand(m, request); {
	case refusal == nil:
		return nil
	case refusal.Status == mcptt.StatusNotFound:
		return fmt.Errorf("%w: %s", control.ErrNotFound, refusal.Reason)
	case refusal.Status == mcptt.StatusOverloaded:
		return fmt.Errorf("%w: %s", control.ErrUnavailable, refusal.Reason)
	case refusal.Reason == "":
		return fmt.Errorf("%w: %v", control.ErrRefused, refusal.Warnings[0])
	default:
		return fmt.Errorf("%w: %s", control.ErrRefused, refusal.Reason)
	}
}

// commandOf returns the command by which an operator would ask the same.
func (p *Part) commandOf(id mcptt.GroupID, request *mcptt.RemoteRequest) control.Command {
	switch request.Action {
	case mcptt.RemoteAffiliation:
		return control.RecommendAffiliation{User: p.User, Join: request.Join, Leave: request.Leave}
	case mcptt.RemoteSelection:
		return control.SelectGroup{User: p.User, Group: id}
	default:
		return control.RemoteCall{User: p.User, Group: id, Partner: request.Callee, Quiet: request.Quiet}
	}
}

func (p *Part) note(what control.EventType, by mcptt.UserID, command control.Command, failure string) {
	if p.Feed != nil {
		p.Feed.Note(control.Event{Type: what, User: p.User, By: by, Order: &control.Order{By: by, Command: command}, Error: failure})
	}
}

func (p *Part) await(m mcptt.Message, request *mcptt.RemoteRequest) {
	if p.Feed != nil {
		p.awaited = append(p.awaited, &awaited{by: m.Partner, group: m.Group, request: request, ordered: m.Body == nil, until: p.Now.Add(outcomeWait)})
	}
}

// concluded takes a device's outcome, and reports whether it is that of an operator's order.
func (p *Part) concluded(m mcptt.Message, outcome *mcptt.RemoteOutcome) bool {
	a := part.Find(p.awaited, func(a *awaited) bool {
		return a.by == m.Partner && a.group == m.Group && a.request.Action == outcome.Action && (outcome.Callee == "" || outcome.Callee == a.request.Callee)
	})
	switch {
	case a == nil:
		return false
	case outcome.Success:
		p.conclude(a, "")
	default:
		p.conclude(a, "the device reports that it has failed")
	}
	return a.ordered
}

func (p *Part) conclude(a *awaited, failure string) {
	p.awaited = part.Without(p.awaited, a)
	p.note(control.RemoteDone, a.by, p.commandOf(a.group, a.request), failure)
}

// called follows a controlling function's answer. A call back to the requester has no other word
// of its success (TS 24.379 11.1.7.2.2).
func (p *Part) called(m mcptt.Message) {
	if response, _ := m.Body.(*mcptt.Response); response == nil || m.From != mcptt.Controlling || m.Group != "" || !response.Status.OK() || response.Answer == nil {
		return
	}
	for _, a := range slices.Clone(p.awaited) {
		if a.by == m.Partner && a.request.Callee == a.by {
			p.conclude(a, "")
		}
	}
}

func (p *Part) expireAwaited() {
	for _, a := range slices.Clone(p.awaited) {
		if deadline.Due(a.until, p.Now) {
			p.conclude(a, "the device has reported nothing")
		}
	}
}
