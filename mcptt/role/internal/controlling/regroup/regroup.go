// Package regroup is a controlling function's part in a temporary group (TS 24.379 clause 16).
//
// The function of the temporary group is the hub, and each constituent's is a non-controlling
// function. They are linked: each is an affiliated member of the other, so news and calls cross
// as they reach any member. A constituent keeps its own state, and so serves its own members
// whatever becomes of the hub.
package regroup

import (
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// repeatAfter is the pause before a member is told again, and between a constituent's checks that
// its regroup still exists.
const repeatAfter = 30 * time.Second

// Owner is the role, which passes on to its other parts what a regroup changes.
type Owner interface {
	// RulesChanged says that [Part.Rules] would return others.
	RulesChanged()
	// Linked says that a linked group is a member now.
	Linked(mcptt.Device)
	// Regrouped says that this hub's temporary group has begun, or has ended or failed.
	Regrouped(mcptt.Regroup)
}

// Part is idle in a group that is in no regroup.
type Part struct {
	*part.Context
	desk  *news.Desk
	owner Owner
	// stored is nil while it is idle.
	stored *record
	// creating is a hub's request, until every constituent has answered.
	creating *creation
	asked    leg.Table[mcptt.UserID]
	repeatAt time.Time
	// Agent serves the name of another server's regroup.
	Agent Agent
}

type record struct {
	mcptt.Regroup
	// Rules are a hub's, made from the template. Untold are the users who have yet to hear of it.
	Rules  *group.Rules   `json:",omitzero"`
	Untold []mcptt.UserID `json:",omitzero"`
}

// New returns the part that saved one of the records, if it did.
func New(desk *news.Desk, owner Owner, records []mcptt.Record) (*Part, error) {
	p := &Part{Context: desk.Context, desk: desk, owner: owner}
	for _, saved := range records {
		if saved.Key == p.key() {
			stored, err := part.Read[record](saved)
			if err != nil {
				return nil, err
			}
			p.hold(&stored)
			p.repeatAt = deadline.AtOnce()
		}
	}
	var err error
	p.Agent, err = NewAgent(p.Context, records)
	return p, err
}

func (p *Part) key() mcptt.Key { return p.Key() + "||regroup" }

// Exists reports whether the group is a regroup, or is in one.
func (p *Part) Exists() bool { return p.stored != nil }

func (p *Part) isHub() bool { return p.stored != nil && p.stored.Rules != nil }

func (p *Part) hold(stored *record) {
	p.stored, p.repeatAt, p.Links, p.Regroup = stored, time.Time{}, nil, ""
	if p.isHub() {
		p.Links = stored.Groups
	} else if stored != nil {
		p.Links, p.Regroup = []mcptt.GroupID{stored.ID}, stored.ID
	}
}

// Snapshot returns the record, if there is one.
func (p *Part) Snapshot() []mcptt.Record {
	if p.stored == nil || p.creating != nil {
		return p.Agent.Snapshot()
	}
	return []mcptt.Record{part.Record(p.key(), p.stored)}
}

// Empty reports that the part is idle.
func (p *Part) Empty() bool { return p.stored == nil && len(p.asked) == 0 && p.Agent.Empty() }

// Deadline returns the next timer.
func (p *Part) Deadline() time.Time { return p.repeatAt }

// Expire fires it.
func (p *Part) Expire() {
	if !deadline.Due(p.repeatAt, p.Now) {
		return
	}
	if p.repeatAt = (time.Time{}); p.isHub() {
		p.tellUntold()
	} else {
		p.checkHub()
	}
}

// Rules returns the group's rules, given those of its own document.
func (p *Part) Rules(own *group.Rules) *group.Rules {
	switch {
	case p.isHub():
		return p.stored.Rules
	case p.stored == nil || own == nil:
		return own
	}
	linked := *own
	linked.Links = p.Links
	return &linked
}

// Answered takes a response.
func (p *Part) Answered(m mcptt.Message) {
	p.Agent.Answered(m)
	to, response := p.asked.Take(m)
	switch {
	case p.stored == nil:
	case response != nil && p.isHub():
		p.memberAnswered(to, response)
	case response != nil && to == mcptt.UserID(p.stored.ID) && response.Has(mcptt.WarningNoSuchRegroup):
		p.leave()
	case p.isHub() && p.IsLink(m) && m.Body.(*mcptt.Response).Has(mcptt.WarningNoSuchRegroup) && len(p.asked) == 0:
		p.ask(m.User) // It has lost its store.
	}
}

func (p *Part) link(id mcptt.GroupID) {
	device := mcptt.Device{User: mcptt.UserID(id)}
	p.desk.Enrol(device, "")
	p.owner.Linked(device)
}

// Unlinked returns the answer to a request of a group that is not linked to this one.
func Unlinked() *mcptt.Response {
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoSuchRegroup)
}
