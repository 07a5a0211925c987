// Package groups carries a client's affiliations to the server (TS 24.379 9.2.1).
package groups

import (
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

type machine = affiliation.Client

// Part is the affiliation machine, with its requests and its subscription.
type Part struct {
	*machine
	c            *client.Context
	pending      leg.Table[affiliation.ClientRequestID]
	subscription mcptt.SessionID
	regroups     regroups
	signOn       *signon.Part
	// aliases is set in the part that is theirs.
	aliases *Aliases
	// due is the machine's deadline, and period how far off that was when it was set.
	due    time.Time
	period time.Duration
}

// New takes over a machine.
func New(s *signon.Part, m *affiliation.Client) *Part {
	return &Part{machine: m, c: s.Context, signOn: s}
}

// Deadline returns the next timer. A refresh waits for the client's next wake-up.
func (p *Part) Deadline() time.Time {
	if p.due.IsZero() {
		return p.due
	}
	return p.due.Add(p.signOn.Slack(p.period))
}

// Step gives the machine an input.
func (p *Part) Step(in affiliation.ClientInput) { p.apply(p.machine.Step(p.c.Now, in)) }

// Expire fires the timers that are due.
func (p *Part) Expire() { p.apply(p.machine.Expire(p.c.Now)) }

// Response takes a response, if it is to one of the part's requests.
func (p *Part) Response(m mcptt.Message) {
	if id, response := p.pending.Take(m); response != nil {
		p.Step(affiliation.ClientAnswer{Request: id, Response: response})
	} else if command, response := p.regroups.asked.Take(m); response != nil {
		p.c.Done(command, response.Err())
	}
}

// Notified takes the server's list of the affiliations.
func (p *Part) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) {
	if m.Session != p.subscription {
		p.c.Reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	p.c.Reply(m, mcptt.Respond(mcptt.StatusOK))
	p.Step(affiliation.ClientStatus{Status: status})
}

func (p *Part) apply(effects []affiliation.ClientEffect) {
	if due := p.machine.Deadline(); !due.Equal(p.due) {
		p.due, p.period = due, due.Sub(p.c.Now)
	}
	if p.aliases != nil {
		effects = p.aliases.translate(effects)
	}
	for _, e := range effects {
		switch e := e.(type) {
		case *affiliation.ClientChanged:
			p.c.TellAffiliation(e.Group, e.State)
		case *affiliation.ClientDone:
			p.c.Done(e.Command, e.Err)
		case *affiliation.ClientRequest:
			if e.NewSession {
				p.subscription = mcptt.SessionID(p.c.NewID())
			}
			m := p.c.Message(mcptt.Party{}, "", e.Body)
			if _, subscribes := e.Body.(*mcptt.Subscribe); subscribes {
				m.Session = p.subscription
			}
			if !p.signOn.Away() { // On its return the machine starts afresh.
				p.pending.Ask(p.c, m, e.ID)
			}
		}
	}
}
