package group

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Group is a group document (TS 24.481 7.2). A zero number or duration means
// that the document sets none.
type Group struct {
	ID   mcptt.GroupID
	Name string
	// Kind is [mcptt.Chat] or [mcptt.Prearranged]. Zero counts as prearranged.
	Kind    mcptt.CallKind
	Members map[mcptt.UserID]Member

	// Disabled takes the group out of on-network service.
	Disabled bool
	// PreconfiguredOnly marks a template, which takes no calls and no alerts.
	PreconfiguredOnly bool

	MaxParticipants int
	// MinimumToStart is how many members must answer before speech starts.
	MinimumToStart int
	// MinimumAffiliated is how many members must be affiliated for a call.
	MinimumAffiliated int
	// MaxDuration limits a call (TNG3).
	MaxDuration time.Duration
	// HangTime is the silence after which a call is released (T4).
	HangTime time.Duration
	// RequiredTimeout is how long a call waits for its required members (TNG1).
	RequiredTimeout time.Duration
	// AbandonWithoutRequired ends the call when RequiredTimeout passes.
	AbandonWithoutRequired bool
	// EmergencyTimeout and ImminentPerilTimeout end those states of this group;
	// see [Group.TimeLimit].
	EmergencyTimeout, ImminentPerilTimeout time.Duration

	// AudioCutIn lets every floor request take the floor.
	AudioCutIn bool
	// MaxTalkers above 1 turns on multi-talker floor control.
	MaxTalkers int

	// ProtectMedia and ProtectFloorControl record that the document asks for the
	// protection of TS 33.180, which package mcptt/security gives.
	ProtectMedia, ProtectFloorControl bool

	// PermittedArea is where a member may affiliate, and MandatoryArea, which includes it, is where she
	// must be to stay so (TS 24.379 9.2.1.7.3). Each is the union of its shapes, and with none is everywhere.
	PermittedArea, MandatoryArea []mcptt.Area

	OffNetwork OffNetwork
}

// Member is one user's entry in a [Group]. The zero Member is invited to calls
// and told of alerts, and may start nothing.
type Member struct {
	Rights   MemberRights
	Priority mcptt.FloorPriority
	// ReceiveOnly members never get the floor.
	ReceiveOnly bool
	// Required members are waited for when a call starts.
	Required bool
	// AffiliationRequired members must be affiliated for a call to start.
	AffiliationRequired bool
	// MultiTalker members may talk beside others.
	MultiTalker bool
	// Dispatcher members are told of alerts first. The standard leaves the words of a
	// participant-type to the operator; one with "dispatch" in it, in any case, sets this.
	Dispatcher bool
	// ReadsMembers members may fetch the list of members (on-network-allow-getting-member-list).
	ReadsMembers bool
	// SeesParticipants members may ask who is in a call (on-network-allow-conference-state).
	SeesParticipants bool
}

// These stand for [Member.SeesParticipants] and [Member.ReadsMembers] among the rights of a rule.
const (
	seesParticipants MemberRights = 1 << 6
	readsMembers     MemberRights = 1 << 7
)

func (m Member) allRights() MemberRights {
	rights := m.Rights
	if m.SeesParticipants {
		rights |= seesParticipants
	}
	if m.ReadsMembers {
		rights |= readsMembers
	}
	return rights
}

// MemberRights is the set of things that a group lets a member do. A priority
// call or an alert needs the matching [Rights] of the user's profile too.
type MemberRights uint8

// The rights of a member, with their elements in TS 24.481 7.2.8.
const (
	MemberInitiate      MemberRights = 1 << iota // allow-initiate-conference
	MemberJoin                                   // join-handling
	MemberEmergency                              // allow-MCPTT-emergency-call
	MemberImminentPeril                          // allow-imminent-peril-call
	MemberAlert                                  // allow-MCPTT-emergency-alert

	// AllMemberRights is the five rights above.
	AllMemberRights = MemberInitiate | MemberJoin | MemberEmergency | MemberImminentPeril | MemberAlert
)

// Has reports whether r holds all of want.
func (r MemberRights) Has(want MemberRights) bool { return r&want == want }

// Members returns a member list that gives each of the users the same entry.
func Members(entry Member, users ...mcptt.UserID) map[mcptt.UserID]Member {
	members := make(map[mcptt.UserID]Member, len(users))
	for _, user := range users {
		members[user] = entry
	}
	return members
}

// OffNetwork is how a group is used with no server.
type OffNetwork struct {
	Layer2ID Layer2ID
	// Multicast is the group's address. It is zero when the group is not to be
	// used off the network.
	Multicast netip.Addr
	// Signalling and Media are the per-packet priorities of the two.
	Signalling, Media PacketPriorities

	HangTime, MaxDuration time.Duration
	// EmergencyTimeout and ImminentPerilTimeout end a call's raised priority.
	EmergencyTimeout, ImminentPerilTimeout time.Duration
	// Queueing lets floor requests wait their turn.
	Queueing bool
}

// Layer2ID is a ProSe layer-2 group ID, of 24 bits.
type Layer2ID uint32

// PacketPriority is a ProSe per-packet priority, from 1 to 8. Zero means that the
// document gives none.
type PacketPriority uint8

// PacketPriorities holds a [PacketPriority] for each type of call.
type PacketPriorities struct {
	Normal, ImminentPeril, Emergency PacketPriority
}

// For returns the priority of a type of call. A type that has none gets that of
// the next lower type.
func (p PacketPriorities) For(callType mcptt.CallType) PacketPriority {
	switch {
	case callType >= mcptt.Emergency && p.Emergency != 0:
		return p.Emergency
	case callType >= mcptt.ImminentPeril && p.ImminentPeril != 0:
		return p.ImminentPeril
	}
	return p.Normal
}

// Member returns a user's entry, and whether there is one.
func (g *Group) Member(user mcptt.UserID) (Member, bool) {
	if g == nil {
		return Member{}, false
	}
	member, listed := g.Members[user]
	return member, listed
}

// CallKind returns [mcptt.Chat] for a chat group, and [mcptt.Prearranged] for any
// other.
func (g *Group) CallKind() mcptt.CallKind {
	if g != nil && g.Kind == mcptt.Chat {
		return mcptt.Chat
	}
	return mcptt.Prearranged
}

// TimeLimit returns how long the group stays in a state on the network if nobody
// cancels it, or zero for ever. For an emergency (TNG2) it is the shorter of the
// group's limit and the service's. Either document may be nil.
func (g *Group) TimeLimit(service *Service, state mcptt.CallType) time.Duration {
	var own, common time.Duration
	switch {
	case g != nil && state == mcptt.Emergency:
		own = g.EmergencyTimeout
	case g != nil && state == mcptt.ImminentPeril:
		own = g.ImminentPerilTimeout
	}
	if service != nil && state == mcptt.Emergency {
		common = service.EmergencyTimeLimit
	}
	if own == 0 || common == 0 {
		return max(own, common)
	}
	return min(own, common)
}
