// Package attendance follows who is in the client's group calls (TS 24.379 10.1.3.2).
package attendance

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/following"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxWatched bounds the groups, and the commands that wait in one.
const maxWatched = 256

// Part is the groups whose calls the user watches.
type Part struct {
	c       *client.Context
	signOn  *signon.Part
	calls   *calls.Part
	watched []*watched
}

type watched struct {
	group mcptt.GroupID
	// subscription is nil while the device is not in a call of the group.
	subscription *following.Subscription
	// verdict is the server's on the subscription, and commands wait for it.
	verdict  *mcptt.Response
	commands []mcptt.CommandID
}

// New returns a part that watches nothing.
func New(s *signon.Part, c *calls.Part) *Part { return &Part{c: s.Context, signOn: s, calls: c} }

func (p *Part) find(id mcptt.GroupID) *watched {
	return part.Find(p.watched, func(w *watched) bool { return w.group == id })
}

// Participants returns who is in a group's call, if that is known.
func (p *Part) Participants(id mcptt.GroupID) []mcptt.Participant {
	if w := p.find(id); w != nil && w.subscription != nil {
		return slices.Clone(w.subscription.Participants())
	}
	return nil
}

// Watch follows a group's calls from now on. In a call, the command ends with the server's answer.
func (p *Part) Watch(command mcptt.CommandID, id mcptt.GroupID) {
	w := p.find(id)
	switch {
	case id == "":
		p.c.Done(command, client.ErrNoParty)
		return
	case w == nil && len(p.watched) >= maxWatched, w != nil && len(w.commands) >= maxWatched:
		p.c.Done(command, client.ErrLimit)
		return
	case w == nil:
		w = &watched{group: id}
		p.watched = append(p.watched, w)
	case w.verdict != nil && !w.verdict.Status.OK():
		w.subscription, w.verdict = nil, nil
	}
	w.commands = append(w.commands, command)
}

// Unwatch undoes [Part.Watch].
func (p *Part) Unwatch(command mcptt.CommandID, id mcptt.GroupID) {
	if w := p.find(id); w != nil {
		if w.subscription != nil && p.signOn.Bound() {
			w.subscription.End(p.c.Context)
		}
		p.finish(w, nil)
		p.watched = part.Without(p.watched, w)
	}
	p.c.Done(command, nil)
}

func (p *Part) finish(w *watched, err error) {
	for _, command := range w.commands {
		p.c.Done(command, err)
	}
	w.commands = nil
}

// Rebound follows a registration after which the server may have lost the subscriptions.
func (p *Part) Rebound() {
	for _, w := range p.watched {
		if w.subscription != nil {
			w.subscription.Renew("")
		}
	}
}

// Response takes a response, if it is to one of the part's requests.
func (p *Part) Response(m mcptt.Message) {
	for _, w := range p.watched {
		if w.subscription == nil || !w.subscription.Awaits(m) {
			continue
		}
		if verdict := w.subscription.Answered(p.c.Now, m); verdict != nil {
			if w.verdict = verdict; !verdict.Status.OK() {
				p.c.TellParticipants(w.group, nil, verdict.Err())
			}
		}
	}
}

// Notified takes a status, and reports whether it is about a call.
func (p *Part) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) bool {
	for _, w := range p.watched {
		if w.subscription != nil && w.subscription.Notified(p.c.Context, m, status) {
			return true
		}
	}
	if status.Conference != nil {
		following.Stray(p.c.Context, m, status)
	}
	return status.Conference != nil
}

// Deadline returns the next timer.
func (p *Part) Deadline() (next time.Time) {
	for _, w := range p.watched {
		if w.subscription != nil && p.signOn.Bound() {
			next = deadline.Earliest(next, w.subscription.Deadline())
		}
	}
	return next
}

// Settle ends every step. The server ends the subscription of a device that has left the call.
func (p *Part) Settle() {
	for _, w := range p.watched {
		party := mcptt.Party{Group: w.group}
		call := p.calls.With(party)
		if !call.Active() {
			w.subscription, w.verdict = nil, nil
			p.finish(w, nil)
			continue
		}
		if id := p.calls.Describe(call).ID; w.subscription == nil || w.subscription.Call() != id {
			w.subscription, w.verdict = following.New(p.c.Message(party, "", nil), id), nil
		}
		if p.signOn.Bound() && w.subscription.Settle(p.c.Context) {
			p.c.TellParticipants(w.group, p.Participants(w.group), nil)
		}
		if w.verdict != nil {
			p.finish(w, w.verdict.Err())
		}
	}
}
