package regroup

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	maxGroups = 64
	maxUsers  = 4096
)

type creation struct {
	request mcptt.Message
	waiting []mcptt.GroupID
}

// Requested takes a user's request to create or remove this group. m is zero for an operator's.
// It returns the refusal, if there is one at once. template is the document that a creation names.
func (p *Part) Requested(m mcptt.Message, asked mcptt.Regroup, template *group.Group) *mcptt.Response {
	if asked.Remove {
		return p.remove(m, asked.By)
	}
	asked.Groups, asked.Users = slices.Compact(slices.Sorted(slices.Values(asked.Groups))), slices.Compact(slices.Sorted(slices.Values(asked.Users)))
	if refusal := p.refuseCreation(asked, template); refusal != nil {
		return refusal
	}
	p.hold(&record{Regroup: asked, Rules: rulesOf(asked, template, p.Service), Untold: slices.Clone(asked.Users)})
	p.owner.RulesChanged()
	if p.creating = (&creation{m, slices.Clone(asked.Groups)}); len(asked.Groups) == 0 {
		p.created()
	}
	for _, id := range asked.Groups {
		p.ask(mcptt.UserID(id))
	}
	return nil
}

// refuseCreation is TS 24.379 16.2.3.1 and 16.3.3.1, steps 2 and 3.
func (p *Part) refuseCreation(asked mcptt.Regroup, template *group.Group) *mcptt.Response {
	switch {
	case (len(asked.Groups) == 0) == (len(asked.Users) == 0) || slices.Contains(asked.Groups, asked.ID):
		return part.Refusal(mcptt.StatusBadRequest, "a regroup is made of other groups, or else of users")
	case len(asked.Groups) > maxGroups || len(asked.Users) > maxUsers:
		return part.Refusal(mcptt.StatusForbidden, fmt.Sprintf("over the limit of %d groups or %d users in a regroup", maxGroups, maxUsers))
	case p.Remote(p.Group):
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoControllingFunction)
	case p.stored != nil || p.Context.Rules != nil || asked.ID.IsAdHoc():
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningRegroupIDInUse)
	case p.Unavailable:
		return part.TryAgain()
	case template == nil || template.Disabled:
		return part.Refusal(mcptt.StatusUnavailable, "the preconfigured group is not in service here")
	}
	return nil
}

// rulesOf is TS 24.379 16.1. A user whom the template does not list may do all that a member can.
func rulesOf(asked mcptt.Regroup, template *group.Group, service *group.Service) *group.Rules {
	rules := template.Rules(service)
	rules.Document, rules.Group, rules.PreconfiguredOnly = nil, asked.ID, false
	rules.Links, rules.Members = asked.Groups, map[mcptt.UserID]group.Member{}
	for _, user := range asked.Users {
		rules.Members[user] = cmp.Or(template.Members[user], group.Member{Rights: group.AllMemberRights})
	}
	if len(asked.Groups) > 0 { // Each constituent counts, and invites, its own members.
		rules.Kind, rules.MaxTalkers, rules.MaxParticipants, rules.MinimumToStart, rules.MinimumAffiliated = mcptt.Prearranged, 0, 0, 0, 0
	}
	return rules
}

// news returns the message that tells a constituent or a user.
func (p *Part) news(to mcptt.UserID, remove bool) mcptt.Message {
	told := p.stored.Regroup
	if told.Remove = remove; len(told.Users) > 0 {
		told.Users = []mcptt.UserID{to}
	}
	m := p.desk.ToMember(mcptt.Device{User: to}, &told)
	if len(told.Users) > 0 {
		m.Peer = p.Locate(part.Subject{User: to})
	}
	return m
}

func (p *Part) ask(to mcptt.UserID) { p.asked.Ask(p.Context, p.news(to, false), to) }

func (p *Part) created() {
	request := p.creating.request
	p.creating = nil
	p.Save(p.Snapshot()[0])
	p.owner.Regrouped(p.stored.Regroup)
	p.grant(request)
	p.tellUntold()
}

func (p *Part) grant(request mcptt.Message) {
	if request.WantsResponse() {
		p.Confirm(request.Reply(mcptt.Respond(mcptt.StatusOK)))
	}
}

func (p *Part) tellUntold() {
	for _, user := range p.stored.Untold {
		p.ask(user)
	}
}

// memberAnswered is TS 24.379 16.2.3.1 steps 5 to 7.
func (p *Part) memberAnswered(from mcptt.UserID, response *mcptt.Response) {
	id := mcptt.GroupID(from)
	switch {
	case len(p.stored.Users) > 0:
		p.userAnswered(from, response.Status.Transient())
	case !slices.Contains(p.Links, id):
	case response.Status.OK():
		if p.link(id); p.creating == nil {
			return
		}
		if p.creating.waiting = part.Without(p.creating.waiting, id); len(p.creating.waiting) == 0 {
			p.created()
		}
	case p.creating != nil:
		p.Reply(p.creating.request, &mcptt.Response{Status: mcptt.StatusUnavailable, Warnings: response.Warnings, Reason: "a group has not joined the regroup"})
		p.dissolve(p.stored.By)
	}
}

func (p *Part) userAnswered(user mcptt.UserID, again bool) {
	if !again {
		p.stored.Untold = part.Without(p.stored.Untold, user)
	}
	if len(p.asked) > 0 {
		return
	}
	if p.Save(p.Snapshot()[0]); len(p.stored.Untold) > 0 {
		p.repeatAt = p.Now.Add(repeatAfter)
	}
}

// remove is TS 24.379 16.2.3.2. It waits for alerts and imminent peril too, since the cancel of
// one would no longer reach all who have heard of it.
func (p *Part) remove(m mcptt.Message, by mcptt.UserID) *mcptt.Response {
	switch standing := p.desk.State().Standing(); {
	case !p.isHub():
		return Unlinked()
	case p.creating != nil:
		return part.Busy("the regroup is being created")
	case standing.Type != mcptt.Normal || len(standing.Alerts) > 0:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningRegroupInEmergency)
	}
	p.dissolve(by)
	p.grant(m)
	return nil
}

// dissolve tells each member once. A constituent that misses it finds out by [Part.checkHub].
func (p *Part) dissolve(by mcptt.UserID) {
	ended := p.stored.Regroup
	for _, id := range ended.Groups {
		p.Request(p.news(mcptt.UserID(id), true))
	}
	for _, user := range ended.Users {
		p.Request(p.news(user, true))
	}
	p.creating, p.asked = nil, nil
	p.forget()
	p.desk.Forget()
	ended.Remove, ended.By = true, by
	p.owner.Regrouped(ended)
}

func (p *Part) forget() {
	p.hold(nil)
	p.Save(mcptt.Record{Key: p.key()})
	p.owner.RulesChanged()
}
