package calls

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

// This file is what an ad hoc group call has beyond other group calls (TS 24.379 17.2).

// maxChanges is how many changes of the participants may wait in one call.
const maxChanges = 64

// Change is a command that adds and removes participants.
type Change struct {
	Command     mcptt.CommandID
	Add, Remove []mcptt.UserID
}

// refuseAdHoc is the first step of 17.2.2.1.1, for a client that has the documents.
func (p *Part) refuseAdHoc(in client.Call) error {
	known := p.AdHoc.Find(in.Party.Group)
	if known == nil || !known.Own || in.Rejoin != "" || p.Profile == nil {
		return nil
	}
	service := cmp.Or(p.Service, &group.Service{AdHoc: group.AdHocCalls{Supported: true}})
	if refusal := p.Profile.RefuseAdHocCall(service, mcptt.Normal); refusal != nil {
		return refusal.Err()
	}
	return nil
}

// describeAdHoc completes the Invite of an ad hoc group call. The user's own group goes with its
// participants, which the server needs if the group has ended. So does another's, in an emergency:
// she then reaches its caller at least.
func (p *Part) describeAdHoc(c *Call, invite *mcptt.Invite) {
	known := p.AdHoc.Find(c.Party().Group)
	if known == nil {
		return
	}
	p.AdHoc.Keep(known)
	switch ours := known.ID.IsAdHoc(); {
	case known.Own || ours && invite.CallType() != mcptt.Normal:
		invite.Participants = known.Participants
	case !ours: // The standard knows only a return to the session (17.2.5.1.1).
		invite.Call = cmp.Or(invite.Call, known.Call)
	}
	if len(invite.Participants.Criteria) > 0 {
		invite.Location = p.Here
	}
}

// nameAdHoc takes the identity that the server has given the user's own group.
func (p *Part) nameAdHoc(c *Call, response *mcptt.Response) {
	if known := p.AdHoc.Find(c.Party().Group); known != nil && response.AdHocGroup != "" {
		if known.Given, c.leg.To.Group = response.AdHocGroup, response.AdHocGroup; known.Given == known.ID {
			known.Given = ""
		}
	}
}

// learnAdHoc notes an ad hoc group that the user is invited to.
func (p *Part) learnAdHoc(party mcptt.Party, invite *mcptt.Invite) {
	if invite.Kind != mcptt.AdHoc || party.Private() {
		return
	}
	known := p.AdHoc.Find(party.Group)
	if known == nil {
		known = &client.AdHocGroup{ID: party.Group}
		if invite.Caller != "" {
			known.Participants.Users = []mcptt.UserID{invite.Caller}
		}
	}
	known.Call = invite.Call
	p.AdHoc.Keep(known)
}

// AlertGroup returns the group that is selected for an alert. An ad hoc group that may have ended
// gives way to the group that the profile names.
func (p *Part) AlertGroup(selected mcptt.GroupID) mcptt.GroupID {
	if p.Profile == nil || !p.AdHoc.Has(selected) || p.With(mcptt.Party{Group: selected}).Active() {
		return selected
	}
	return cmp.Or(p.Profile.AlertGroup(""), selected)
}

// ChangeParticipants asks for a change in the running call with a party (17.2.6.1.1).
func (p *Part) ChangeParticipants(party mcptt.Party, change Change) {
	switch c := p.With(party); {
	case c == nil || !p.AdHoc.Has(party.Group):
		p.Done(change.Command, client.ErrNoCall)
	case p.Profile != nil && !p.Profile.Has(group.AllowAdHocChange):
		p.Done(change.Command, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotChangeAdHoc).Err())
	case len(c.changes) >= maxChanges:
		p.Done(change.Command, client.ErrLimit)
	default:
		c.changes = append(c.changes, change)
	}
}

// sendChange sends the oldest change, once the leg is free and no emergency needs it.
func (p *Part) sendChange(c *Call) {
	if len(c.changes) == 0 || !c.is(leg.Established) || c.leg.Updating() || c.refresh.Phase != job.Idle || c.next != 0 {
		return
	}
	update := &mcptt.Update{Kind: mcptt.AdHoc, Add: c.changes[0].Add, Remove: c.changes[0].Remove}
	update.Offer, update.Priority = p.offer(c, mcptt.Indication{}, false)
	c.leg.Ask(p, update, request{changes: true})
}

// changeAnswered tries a change again that has crossed the server's Update.
func (p *Part) changeAnswered(c *Call, response *mcptt.Response) {
	if response.Status == mcptt.StatusRequestPending {
		c.refresh.Phase, c.refresh.Due = job.Resting, p.Now.Add(glarePause)
		return
	}
	change := c.changes[0]
	if known := p.AdHoc.Find(c.Party().Group); known != nil && known.Own && response.Status.OK() && len(known.Participants.Users) > 0 {
		changed := func(user mcptt.UserID) bool { return slices.Contains(change.Add, user) }
		users := slices.Concat(slices.DeleteFunc(slices.Clone(known.Participants.Users), changed), change.Add)
		known.Participants.Users = slices.DeleteFunc(users, func(user mcptt.UserID) bool { return slices.Contains(change.Remove, user) })
	}
	c.changes = c.changes[1:]
	p.Done(change.Command, response.Err())
}

func (p *Part) dropChanges(c *Call, cause error) {
	for _, change := range c.changes {
		p.Done(change.Command, cmp.Or(cause, client.ErrCallEnded))
	}
	c.changes = nil
}

// PriorityGroup returns where a priority call goes, for a client that has the profile. One to an ad hoc
// group goes there if the profile allows that, and else to the group that the profile names.
func (p *Part) PriorityGroup(selected mcptt.GroupID, level mcptt.CallType) mcptt.GroupID {
	switch {
	case !p.AdHoc.Has(selected):
		return p.Profile.CallGroup(selected, level)
	case p.Profile.MayCallAdHoc(level):
		return selected
	}
	return cmp.Or(p.Profile.CallGroup("", level), selected)
}
