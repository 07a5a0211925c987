// Package adhoc is a controlling function's part in an ad hoc group (TS 24.379 17.4). It makes the
// group's rules from a list of users or from criteria, in place of a document, and deletes the
// group when it is no longer needed. The call and the emergency are those of any group.
package adhoc

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/conference"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// linger is how long a group outlives its emergency, so that a member who was away hears of the end.
const linger = time.Hour

// Owner is the role.
type Owner interface {
	// RulesChanged says that [Part.Rules] would return others.
	RulesChanged()
	// Search asks who meets criteria. The answers come to [Part.Found].
	Search(SearchID, mcptt.ParticipantSearch)
}

// Part is idle in a group that is not ad hoc.
type Part struct {
	*part.Context
	desk       *news.Desk
	conference *conference.Conference
	owner      Owner
	// stored is nil while there is no group.
	stored *record
	search search
	// held are the ordinary invitations that wait for the search.
	held     []invitation
	forgetAt time.Time
}

type record struct {
	Caller   mcptt.UserID
	Rules    *group.Rules
	Template mcptt.GroupID     `json:",omitzero"`
	Criteria []mcptt.Criterion `json:",omitzero"`
	// Position is the caller's latest.
	Position *mcptt.Position `json:",omitzero"`
	// Added have been put in by hand, and need not meet the criteria. Removed have been taken
	// out, and no search brings them back.
	Added, Removed []mcptt.UserID `json:",omitzero"`
}

// New returns the part that saved one of the records, if it did.
func New(desk *news.Desk, calls *conference.Conference, owner Owner, records []mcptt.Record) (*Part, error) {
	p := &Part{Context: desk.Context, desk: desk, conference: calls, owner: owner}
	for _, saved := range records {
		if saved.Key != p.key() {
			continue
		}
		stored, err := part.Read[record](saved)
		if err != nil {
			return nil, err
		}
		if stored.Rules != nil {
			p.stored, p.Template, p.forgetAt, p.search.owed = &stored, stored.Template, deadline.AtOnce(), true
		}
	}
	return p, nil
}

func (p *Part) key() mcptt.Key { return p.Key() + "||adhoc" }

// Rules returns the ad hoc group's; nil if there is none.
func (p *Part) Rules() *group.Rules {
	if p.stored == nil {
		return nil
	}
	return p.stored.Rules
}

// Snapshot returns the record, if there is one.
func (p *Part) Snapshot() []mcptt.Record {
	if p.stored == nil {
		return nil
	}
	return []mcptt.Record{part.Record(p.key(), p.stored)}
}

// Empty reports that the part is idle.
func (p *Part) Empty() bool { return p.stored == nil && p.Deadline().IsZero() }

// Deadline returns the next timer.
func (p *Part) Deadline() time.Time { return deadline.Earliest(p.forgetAt, p.search.due) }

// Expire fires the timers that are due.
func (p *Part) Expire() {
	p.expireSearch()
	if !deadline.Due(p.forgetAt, p.Now) {
		return
	}
	// A restored group does not know how long it has lingered, so Settle starts that afresh.
	restored := p.forgetAt.Equal(deadline.AtOnce())
	if p.forgetAt = (time.Time{}); p.stored != nil && !restored && !p.needed() {
		p.desk.Forget()
		p.Save(mcptt.Record{Key: p.key()})
		p.hold(nil)
	}
}

// Settle ends every step.
func (p *Part) Settle() {
	if p.stored == nil {
		return
	}
	switch p.planSearch(); {
	case p.needed():
		p.forgetAt = time.Time{}
	case !p.forgetAt.IsZero():
	case p.desk.State().Standing().Latest == 0:
		p.forgetAt = p.Now
	default:
		p.forgetAt = p.Now.Add(linger)
	}
}

func (p *Part) needed() bool { return !p.conference.Empty() || len(p.held) > 0 || p.desk.Stands() }

func (p *Part) hold(stored *record) {
	if p.stored, p.Template = stored, ""; stored != nil {
		p.Template = stored.Template
	}
	p.owner.RulesChanged()
}

func (p *Part) isMember(user mcptt.UserID) bool { return p.Rules().Grants(user, group.MemberJoin) }

func (p *Part) users() []mcptt.UserID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p.stored.Rules.Members)), func(user mcptt.UserID) bool { return !p.isMember(user) })
}

// keepUntold adds to new rules the former users who have yet to hear of a cancel. They have no rights.
func (p *Part) keepUntold(rules *group.Rules) {
	for _, device := range p.desk.State().Devices() {
		if _, stays := rules.Members[device.User]; !stays && len(rules.Members) < 2*(p.limit()+1) && p.desk.Behind(device.User) {
			rules.Members[device.User] = group.Member{}
		}
	}
}

// limit is how many a call may have beside its caller.
func (p *Part) limit() int {
	if p.Service == nil {
		return group.AdHocCalls{}.Limit()
	}
	return p.Service.AdHoc.Limit()
}

// setUsers changes who is in the group. It drops from the call those who no longer are.
func (p *Part) setUsers(users []mcptt.UserID) {
	rules := *p.stored.Rules
	rules.Members = group.AdHocRules(nil, p.Group, users...).Members
	for _, user := range users {
		if p.isMember(user) {
			rules.Members[user] = p.stored.Rules.Members[user]
		}
	}
	p.keepUntold(&rules)
	p.stored.Rules = &rules
	p.owner.RulesChanged()
	p.enrol()
}

// enrol stores the group, and affiliates its users (TS 24.379 17.4.2.2 step 16). Each counts as one
// device, since only her own server knows which she has.
func (p *Part) enrol() {
	p.Save(p.Snapshot()[0])
	for _, user := range p.users() {
		if device := (mcptt.Device{User: user}); !p.desk.State().Affiliated(device) {
			p.desk.Enrol(device, "")
		}
	}
}

// bringIn invites those of the users who are not in the call, if one runs.
func (p *Part) bringIn(users []mcptt.UserID) {
	for _, user := range users {
		if device := (mcptt.Device{User: user}); !p.conference.Has(device) {
			p.conference.BringIn(device)
		}
	}
}

// distinct returns the users in their order, each once, less those that are left out.
func distinct(users []mcptt.UserID, leftOut ...mcptt.UserID) (kept []mcptt.UserID) {
	seen := map[mcptt.UserID]bool{"": true}
	for _, user := range leftOut {
		seen[user] = true
	}
	for _, user := range users {
		if !seen[user] {
			seen[user], kept = true, append(kept, user)
		}
	}
	return kept
}

func forbid(warning mcptt.Warning) *mcptt.Response {
	return mcptt.Respond(mcptt.StatusForbidden, warning)
}

// Affiliate takes the devices that a user's server wants to be told one by one. They get the news, and
// the user keeps her one place in the call.
func (p *Part) Affiliate(m mcptt.Message, request *mcptt.GroupAffiliation) {
	if p.stored == nil {
		p.Reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup))
		return
	}
	_, come := p.desk.Affiliate(m, request)
	for _, device := range come { // It may have heard of a state that has ended since.
		p.desk.Step(emergency.Remind{Device: device})
	}
	if m.Client != "" && len(come) > 0 {
		p.conference.BringIn(mcptt.Device{User: m.User})
	}
}

// Subscribes takes the profile of a user who asks who is in the call, since no document says if she may.
func (p *Part) Subscribes(user mcptt.UserID, profile *group.Profile) {
	member, _ := p.Rules().Member(user)
	if may := profile.Has(group.AllowAdHocParticipantsInfo); p.isMember(user) && profile != nil && may != member.SeesParticipants {
		rules := *p.stored.Rules
		rules.Members, member.SeesParticipants = maps.Clone(rules.Members), may
		rules.Members[user], p.stored.Rules = member, &rules
		p.owner.RulesChanged()
	}
}

// Merge takes the record of another function that has served the group, and may not have stored it.
func (p *Part) Merge(value []byte) {
	theirs, err := part.Read[record](mcptt.Record{Value: value})
	switch {
	case err != nil || theirs.Rules == nil:
	case p.stored == nil:
		p.hold(&theirs)
		p.enrol()
		p.search.owed = true
	default:
		known := p.users()
		newcomers := slices.DeleteFunc(distinct(slices.Sorted(maps.Keys(theirs.Rules.Members)), known...), func(user mcptt.UserID) bool {
			return !theirs.Rules.Grants(user, group.MemberJoin)
		})
		p.setUsers(slices.Concat(known, newcomers))
		p.bringIn(newcomers)
	}
}
