package group

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Rules are what a controlling function runs its calls and emergencies by: who is in, who
// may do what, and the timers. [Group.Rules] and [PrivateRules] make them, and so may any
// other source of calls. A field means what its namesake in [Group] does. Nil Rules admit
// nobody. Rules must not change once a machine has them.
type Rules struct {
	// Document is the group document that the rules come from, if one does.
	Document *Group
	// Group is whose rules they are; empty for a private call.
	Group mcptt.GroupID `json:",omitzero"`
	// Kind is [mcptt.Prearranged], [mcptt.Chat], [mcptt.Private] or [mcptt.AdHoc].
	Kind    mcptt.CallKind
	Members map[mcptt.UserID]Member
	// Links are the groups that a regroup joins to this one: its constituents, or for a constituent
	// the regroup. Each counts as a member with every right, and speaks for its own members.
	Links []mcptt.GroupID `json:",omitzero"`
	// OneWay, unless zero, makes the call one in which only Talker is heard, and which ends when she
	// leaves. It holds until the call has priority, since a user in danger must be answered.
	OneWay mcptt.OneWay `json:",omitzero"`
	Talker mcptt.UserID `json:",omitzero"`

	Disabled, PreconfiguredOnly                        bool
	MaxParticipants, MinimumToStart, MinimumAffiliated int
	MaxDuration, HangTime, RequiredTimeout             time.Duration
	AbandonWithoutRequired                             bool
	// EmergencyTimeout and ImminentPerilTimeout have the service's limit applied.
	EmergencyTimeout, ImminentPerilTimeout time.Duration
	AudioCutIn                             bool
	MaxTalkers                             int
}

// Rules returns the rules of the group's calls; nil for a nil group. service may be nil.
func (g *Group) Rules(service *Service) *Rules {
	if g == nil {
		return nil
	}
	return &Rules{
		Document: g, Group: g.ID, Kind: max(g.Kind, mcptt.Prearranged), Members: g.Members, Disabled: g.Disabled, PreconfiguredOnly: g.PreconfiguredOnly,
		MaxParticipants: g.MaxParticipants, MinimumToStart: g.MinimumToStart, MinimumAffiliated: g.MinimumAffiliated,
		MaxDuration: g.MaxDuration, HangTime: g.HangTime, RequiredTimeout: g.RequiredTimeout, AbandonWithoutRequired: g.AbandonWithoutRequired,
		EmergencyTimeout: g.TimeLimit(service, mcptt.Emergency), ImminentPerilTimeout: g.TimeLimit(service, mcptt.ImminentPeril),
		AudioCutIn: g.AudioCutIn, MaxTalkers: g.MaxTalkers,
	}
}

// PrivateCall is what the rules of a private call depend on.
type PrivateCall struct {
	Caller, Callee mcptt.UserID
	// Priority is the floor priority of both: that of the caller's profile.
	Priority mcptt.FloorPriority
	// NoFloor is true for a call without floor control.
	NoFloor bool
	// OneWay is the type of ambient listening, if it is that.
	OneWay mcptt.OneWay
}

// PrivateRules returns the rules of a private call (TS 24.379 11.1.1.4). What each user may
// raise in it is [Profile.RightsTowards] the other. service may be nil.
func PrivateRules(service *Service, call PrivateCall) *Rules {
	var timers PrivateCallTimers
	if service != nil {
		timers = service.PrivateCall
	}
	if call.NoFloor {
		timers.MaxDuration = timers.MaxDurationWithoutFloor
	}
	rules := &Rules{
		Kind: mcptt.Private, Members: Members(Member{Rights: AllMemberRights, Priority: call.Priority}, call.Caller, call.Callee),
		HangTime: timers.HangTime, MaxDuration: timers.MaxDuration, EmergencyTimeout: timers.EmergencyTimeout,
	}
	if call.OneWay.Ambient() {
		rules.OneWay, rules.MaxDuration = call.OneWay, cmp.Or(rules.MaxDuration, ambientLimit)
		rules.Talker, _ = call.OneWay.Sides(call.Caller, call.Callee)
	}
	return rules
}

// Member returns a user's entry, and whether there is one.
func (r *Rules) Member(user mcptt.UserID) (Member, bool) {
	if r == nil {
		return Member{}, false
	}
	if r.IsLink(user) {
		return Member{Rights: AllMemberRights, Priority: math.MaxUint8, Dispatcher: true}, true
	}
	member, listed := r.Members[user]
	return member, listed
}

// IsLink reports whether an identity is one of Links.
func (r *Rules) IsLink(id mcptt.UserID) bool {
	return r != nil && slices.Contains(r.Links, mcptt.GroupID(id))
}

// Grants reports whether the user is a member with all of the rights, and calls are allowed.
func (r *Rules) Grants(user mcptt.UserID, rights MemberRights) bool {
	member, listed := r.Member(user)
	return listed && !r.Disabled && !r.PreconfiguredOnly && member.Rights.Has(rights)
}

// Refuse returns the answer to a user who cannot take part at all, or who asks for the
// wrong kind of group call; otherwise nil (TS 24.379 6.3.5.2).
func (r *Rules) Refuse(user mcptt.UserID, kind mcptt.CallKind) *mcptt.Response {
	_, listed := r.Member(user)
	switch {
	case r == nil:
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup)
	case r.Disabled:
		return forbid(mcptt.WarningGroupDisabled)
	case !listed:
		return forbid(mcptt.WarningNotAMember)
	case kind == mcptt.AnyKind || kind == r.Kind || r.Kind == mcptt.Private || r.Kind == mcptt.AdHoc:
		return nil
	case r.Kind == mcptt.Chat:
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningIsChat)
	}
	return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningIsPrearranged)
}

const cancelRights = AllowCancelAlert | AllowCancelEmergency | AllowCancelImminentPeril

// RightsIn returns the user's rights to raise and cancel in a group, with the profile's
// targets applied (TS 24.379 6.3.3.1.13).
func (p *Profile) RightsIn(id mcptt.GroupID) Rights {
	if !p.Has(0) {
		return 0
	}
	return p.Rights&cancelRights | AllowAlert.when(p.MayAlert(id)) |
		AllowEmergencyCall.when(p.MayCall(id, mcptt.Emergency)) | AllowImminentPerilCall.when(p.MayCall(id, mcptt.ImminentPeril))
}

// RightsTowards is [Profile.RightsIn] for a private call, which knows no imminent peril.
func (p *Profile) RightsTowards(other mcptt.UserID) Rights {
	return AllowAlert.when(p.MayAlertUser(other)) | AllowCancelAlert.when(p.MayCancelAlert()) |
		AllowEmergencyCall.when(p.MayCallPrivateEmergency(other)) | AllowCancelEmergency.when(p.MayCancelPrivateEmergency())
}

func (r Rights) when(held bool) Rights {
	if held {
		return r
	}
	return 0
}
