// Package groups carries a client's affiliations to the server (TS 24.379 9.2.1).
package groups

import (
	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

type machine = affiliation.Client

// Part is the affiliation machine, with its requests and its subscription.
type Part struct {
	*machine
	c            *client.Context
	pending      leg.Table[affiliation.ClientRequestID]
	subscription mcptt.SessionID
}

// New takes over a machine.
func New(c *client.Context, m *affiliation.Client) *Part { return &Part{machine: m, c: c} }

// Step gives the machine an input.
func (p *Part) Step(in affiliation.ClientInput) { p.apply(p.machine.Step(p.c.Now, in)) }

// Expire fires the timers that are due.
func (p *Part) Expire() { p.apply(p.machine.Expire(p.c.Now)) }

// Response takes a response, if it is to one of the part's requests.
func (p *Part) Response(m mcptt.Message) {
	if id, response := p.pending.Take(m); response != nil {
		p.Step(affiliation.ClientAnswer{Request: id, Response: response})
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
			p.pending.Ask(p.c, m, e.ID)
		}
	}
}
