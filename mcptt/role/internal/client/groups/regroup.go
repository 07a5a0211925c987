package groups

import (
	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

// maxRegroups bounds the groups that are known to be in a regroup, and the requests that wait.
const maxRegroups = 256

// regroups is a client's side of TS 24.379 16.2.1 and 16.3.1.
type regroups struct {
	// of holds the regroup of each group through which the user is in one.
	of    map[mcptt.GroupID]*mcptt.Regroup
	asked leg.Table[mcptt.CommandID]
}

// RegroupOf returns the regroup of which a group is a constituent, if any.
func (p *Part) RegroupOf(id mcptt.GroupID) mcptt.GroupID {
	if regroup := p.regroups.of[id]; regroup != nil && regroup.ID != id {
		return regroup.ID
	}
	return ""
}

// Regroup asks for a regroup to be created or removed.
func (p *Part) Regroup(command mcptt.CommandID, request mcptt.Regroup) {
	for _, known := range p.regroups.of {
		if known.ID == request.ID && request.Template == "" {
			request.Template = known.Template // Some servers know a removal by it (6.3.1.2).
		}
	}
	switch {
	case p.c.Profile != nil && !p.c.Profile.Has(group.AllowRegroup):
		p.c.Done(command, client.Forbidden("a regroup"))
	case !p.signOn.Bound():
		p.c.Done(command, client.ErrOffline)
	case len(p.regroups.asked) >= maxRegroups:
		p.c.Done(command, client.ErrLimit)
	default:
		p.regroups.asked.Ask(p.c, p.c.Message(mcptt.Party{Group: request.ID}, "", &request), command)
	}
}

// Regrouped takes the news that a regroup has begun or ended.
func (p *Part) Regrouped(m mcptt.Message, told *mcptt.Regroup) {
	p.c.Reply(m, mcptt.Respond(mcptt.StatusOK))
	known := false
	for id, regroup := range p.regroups.of {
		if regroup.ID == told.ID {
			known = true
			delete(p.regroups.of, id)
		}
	}
	through := told.Groups
	if len(through) == 0 {
		through = []mcptt.GroupID{told.ID}
	}
	if told.Remove {
		through = nil
		p.Step(affiliation.ClientChange{Leave: []mcptt.GroupID{told.ID}})
	} else if p.regroups.of == nil {
		p.regroups.of = map[mcptt.GroupID]*mcptt.Regroup{}
	}
	for _, id := range through[:min(len(through), max(0, maxRegroups-len(p.regroups.of)))] {
		p.regroups.of[id] = told
	}
	if known == told.Remove {
		p.c.TellRegroup(told)
	}
}
