package group

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Has reports whether the profile is enabled and holds all of the rights.
func (p *Profile) Has(rights Rights) bool { return p != nil && !p.Disabled && p.Rights.Has(rights) }

// AlertGroup returns the group that the emergency button alerts, given the group
// that the user has selected, if any. It is empty when there is none.
func (p *Profile) AlertGroup(selected mcptt.GroupID) mcptt.GroupID {
	if p == nil {
		return selected
	}
	return p.AlertTarget.Resolve(selected)
}

// CallGroup is [Profile.AlertGroup] for a type of group call.
func (p *Profile) CallGroup(selected mcptt.GroupID, callType mcptt.CallType) mcptt.GroupID {
	switch {
	case p != nil && callType == mcptt.Emergency:
		return p.EmergencyTarget.Resolve(selected)
	case p != nil && callType == mcptt.ImminentPeril:
		return p.ImminentPerilTarget.Resolve(selected)
	}
	return selected
}

// MayAlert is the profile's part in authorising an alert to a group
// (TS 24.379 6.2.8.1.6).
func (p *Profile) MayAlert(id mcptt.GroupID) bool {
	return p.Has(AllowAlert) && p.AlertTarget.allows(id)
}

// MayCall is the profile's part in authorising a type of call on a group
// (TS 24.379 6.2.8.1.8). A normal call needs only an enabled profile.
func (p *Profile) MayCall(id mcptt.GroupID, callType mcptt.CallType) bool {
	switch callType {
	case mcptt.Emergency:
		return p.Has(AllowEmergencyCall) && p.EmergencyTarget.allows(id)
	case mcptt.ImminentPeril:
		return p.Has(AllowImminentPerilCall) && p.ImminentPerilTarget.allows(id)
	default:
		return callType == mcptt.Normal && p.Has(0)
	}
}

// MayCancelAlert reports whether the user may cancel an alert, whoever raised it
// (TS 24.379 6.3.3.1.13.3, 6.2.8.1.6).
func (p *Profile) MayCancelAlert() bool { return p.Has(AllowCancelAlert) }

// MayCancel reports whether the user may end a group's imminent peril
// (TS 24.379 6.3.3.1.13.6) or, unless local policy says otherwise, its emergency
// (6.3.3.1.13.4).
func (p *Profile) MayCancel(state mcptt.CallType) bool {
	return state == mcptt.Emergency && p.Has(AllowCancelEmergency) ||
		state == mcptt.ImminentPeril && p.Has(AllowCancelImminentPeril)
}

// MayAlertUser authorises an alert to one user (TS 24.379 6.3.3.1.13.1,
// 6.2.8.3.1.3).
func (p *Profile) MayAlertUser(callee mcptt.UserID) bool {
	return p.Has(AllowAlert) && p.PrivateAlertTarget.allows(callee)
}

// MayCallPrivateEmergency authorises the emergency priority of a private call
// (TS 24.379 6.3.3.1.13.2, 6.2.8.3.1.1).
func (p *Profile) MayCallPrivateEmergency(callee mcptt.UserID) bool {
	return p.Has(AllowPrivateEmergency) && p.PrivateEmergencyTarget.allows(callee)
}

// MayCancelPrivateEmergency authorises the end of that priority (TS 24.379
// 6.3.3.1.13.4, 6.2.8.3.1.2).
func (p *Profile) MayCancelPrivateEmergency() bool { return p.Has(AllowCancelPrivateEmergency) }

// RefusePrivateCall returns the answer to a private call that the user may not
// make, or nil (TS 24.379 11.1.1.3.1.1).
func (p *Profile) RefusePrivateCall(callee mcptt.UserID, mode mcptt.AnswerMode) *mcptt.Response {
	switch {
	case !p.Has(AllowPrivateCall):
		return forbid(mcptt.WarningNoPrivateCalls)
	case mode == mcptt.AnswerAuto && !p.Has(AllowAutomaticCommencement):
		return forbid(mcptt.WarningNoAutomaticCommencement)
	case mode == mcptt.AnswerManual && !p.Has(AllowManualCommencement):
		return forbid(mcptt.WarningNoManualCommencement)
	case !p.MayCallUser(callee):
		return forbid(mcptt.WarningMayNotCallUser)
	}
	return nil
}

// MayCallUser reports whether the profile's list of callees lets the user call another.
func (p *Profile) MayCallUser(callee mcptt.UserID) bool {
	return p.Has(AllowPrivateCallToAnyone) || p.Has(0) && !excludes(p.PrivateCallees, callee)
}

// RefusePrivateCallFrom returns the answer to a private call that the user may
// not receive, or nil (TS 24.379 11.1.1.3.2).
func (p *Profile) RefusePrivateCallFrom(caller mcptt.UserID) *mcptt.Response {
	switch {
	case !p.Has(AllowPrivateParticipation):
		return forbid(mcptt.WarningMayNotBeCalled)
	case !p.Has(AllowPrivateCallFromAnyone) && excludes(p.PrivateCallers, caller):
		return forbid(mcptt.WarningMayNotBeCalledByUser)
	}
	return nil
}

func excludes(list []mcptt.UserID, user mcptt.UserID) bool {
	return len(list) > 0 && !slices.Contains(list, user)
}

func forbid(warning mcptt.Warning) *mcptt.Response {
	return mcptt.Respond(mcptt.StatusForbidden, warning)
}

// Refuse returns the answer to a user who cannot use the group at all, or who
// asks for the wrong kind of call; otherwise nil (TS 24.379 6.3.5.2). The caller
// checks PreconfiguredOnly, whose warning depends on the request.
func (g *Group) Refuse(user mcptt.UserID, kind mcptt.CallKind) *mcptt.Response {
	return g.Rules(nil).Refuse(user, kind)
}

func (g *Group) grants(user mcptt.UserID, rights MemberRights) bool {
	return g.Rules(nil).Grants(user, rights)
}

// MayInitiate reports whether the user may start a call (TS 24.379 6.3.5.4).
func (g *Group) MayInitiate(user mcptt.UserID) bool { return g.grants(user, MemberInitiate) }

// MayJoin reports whether the user may join a call (TS 24.379 6.3.5.3).
func (g *Group) MayJoin(user mcptt.UserID) bool { return g.grants(user, MemberJoin) }

// MayAlert authorises an alert to the group (TS 24.379 6.3.3.1.13.1).
func (g *Group) MayAlert(p *Profile) bool {
	return p != nil && g.grants(p.User, MemberAlert) && p.MayAlert(g.ID)
}

// MayCall authorises the priority of a call on the group (TS 24.379 6.3.3.1.13.2,
// 6.3.3.1.13.5). Starting or joining the call is for [Group.MayInitiate] and
// [Group.MayJoin] to allow.
func (g *Group) MayCall(p *Profile, callType mcptt.CallType) bool {
	var needed MemberRights
	switch callType {
	case mcptt.Emergency:
		needed = MemberEmergency
	case mcptt.ImminentPeril:
		needed = MemberImminentPeril
	default:
	}
	return p != nil && g.grants(p.User, needed) && p.MayCall(g.ID, callType)
}

// MayCancelAlert is [Profile.MayCancelAlert] for a member. It holds in a disabled
// group too, so that what stands there can be ended.
func (g *Group) MayCancelAlert(p *Profile) bool { return p.MayCancelAlert() && g.lists(p.User) }

// MayCancel is [Profile.MayCancel] for a member, in a disabled group too.
func (g *Group) MayCancel(p *Profile, state mcptt.CallType) bool {
	return p.MayCancel(state) && g.lists(p.User)
}

func (g *Group) lists(user mcptt.UserID) bool {
	_, listed := g.Member(user)
	return listed
}
