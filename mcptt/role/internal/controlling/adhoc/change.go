package adhoc

import (
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Updated takes an Update that changes the participants (TS 24.379 17.4.5.1.1). If it raises or
// cancels something too, that goes ahead even where the change is refused.
func (p *Part) Updated(v news.Verdict, sender news.Sender) {
	update := v.Body.(*mcptt.Update)
	remove := distinct(update.Remove, v.User) // She leaves by hanging up.
	refusal := p.RefuseChange(update.Add, remove)
	switch {
	case sender.Unavailable:
		refusal = part.TryAgain()
	case !sender.Profile.Has(group.AllowAdHocChange):
		refusal = forbid(mcptt.WarningMayNotChangeAdHoc)
	}
	// A standard client repeats the indicators of the session, which then ask for nothing.
	state, asked := p.desk.State().Type(), update.Indication
	repeats := asked.CallType() == state && asked.Alert != mcptt.True && (state == mcptt.Normal || asked.Activation == 0)
	if repeats || !asked.HasIndicator() {
		v.Request.Indication = mcptt.Indication{}
		if v = p.desk.Judge(v.Message, sender, v.Request); refusal != nil {
			v.Decision.Refusal = refusal
		}
	}
	accepted := refusal == nil && p.conference.Accepts(v)
	if p.conference.Receive(v); accepted && p.RefuseChange(update.Add, remove) == nil {
		p.Change(update.Add, remove)
	}
}

func (p *Part) changed(add, remove []mcptt.UserID) []mcptt.UserID {
	return distinct(slices.Concat(p.users(), add), remove...)
}

// RefuseChange returns why the users cannot be added and removed, or nil.
func (p *Part) RefuseChange(add, remove []mcptt.UserID) *mcptt.Response {
	if p.stored == nil {
		return part.Refusal(mcptt.StatusNotFound, "there is no such ad hoc group")
	}
	switch count := len(p.changed(add, remove)); {
	case count > p.limit()+1 && count > len(p.users()):
		return forbid(mcptt.WarningTooManyAdHocParticipants)
	case p.desk.Stands() && slices.ContainsFunc(remove, p.isMember): // She would never hear of its end.
		return part.Refusal(mcptt.StatusForbidden, "nobody is removed while an alert, an emergency or an imminent peril stands")
	}
	return nil
}

// Change adds and removes users. One who is in the group, and not in its call, is invited again.
func (p *Part) Change(add, remove []mcptt.UserID) {
	add = distinct(add, remove...)
	if stored := p.stored; len(stored.Criteria) > 0 {
		removed := distinct(slices.Concat(stored.Removed, remove), add...)
		stored.Added, stored.Removed = distinct(slices.Concat(stored.Added, add), remove...), removed[max(0, len(removed)-p.limit()):]
	}
	// The new ones come first, or the call would end when it is left with one participant.
	p.setUsers(p.changed(add, nil))
	if p.bringIn(add); len(remove) > 0 {
		p.setUsers(p.changed(nil, remove))
	}
}
