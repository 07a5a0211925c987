package group

import "github.com/mcptt-go/sdk/mcptt"

// Profile is a user profile (TS 24.484 8.3). A zero limit means that the
// document sets none.
type Profile struct {
	User         mcptt.UserID
	Name         string
	Organization string

	Rights Rights
	// Priority is the user's rank where no group gives one, as in a private call.
	Priority mcptt.FloorPriority
	// Dispatcher is true when the participant type has "dispatch" in it. Such a user may give
	// a control room's commands; see package mcptt/control.
	Dispatcher bool
	// ClearPrivateCalls is true when allow-private-call-media-protection is false: the user's
	// private calls are then not encrypted.
	ClearPrivateCalls bool
	// Disabled withdraws every right.
	Disabled bool

	// Groups and OffNetworkGroups are the groups that the user's client offers.
	// Membership is for each [Group] to say.
	Groups, OffNetworkGroups []mcptt.GroupID
	// ImplicitAffiliations are the groups that the user joins on registering.
	ImplicitAffiliations []mcptt.GroupID
	// AffiliationRules have her client join and leave groups by where it is, and by her aliases.
	AffiliationRules []AffiliationRule

	MaxAffiliations int // N2
	MaxCalls        int // N6, simultaneous group calls
	MaxDevices      int

	// Where alerts and priority group calls go.
	AlertTarget, EmergencyTarget, ImminentPerilTarget Target
	// Whom alerts and emergency calls to one user go to.
	PrivateAlertTarget, PrivateEmergencyTarget Recipient

	// PrivateCallees, unless empty, are the only users whom the user may call
	// without [AllowPrivateCallToAnyone].
	PrivateCallees []mcptt.UserID
	// PrivateCallers, unless empty, are the only users who may call the user
	// without [AllowPrivateCallFromAnyone].
	PrivateCallers []mcptt.UserID
	// RemoteSelectionUsers are those whose selected group the user may change.
	RemoteSelectionUsers []mcptt.UserID

	// Aliases, unless empty, are the only functional aliases that the user may activate.
	Aliases []AliasUse

	// ParticipantType is the user's kind of work, such as "first responder"; see [Profile.Type].
	ParticipantType string
}

// Target says which group an alert or a priority call goes to. The zero Target
// is the group that the user has selected.
type Target struct {
	// Group is the one group allowed if Dedicated. Otherwise it is used when the
	// user has selected none.
	Group     mcptt.GroupID
	Dedicated bool
}

// Resolve returns the group to use when the user has selected the given one, or
// none. It is empty when there is nowhere to go.
func (t Target) Resolve(selected mcptt.GroupID) mcptt.GroupID {
	if t.Dedicated || selected == "" {
		return t.Group
	}
	return selected
}

func (t Target) allows(id mcptt.GroupID) bool { return id != "" && t.Resolve(id) == id }

// Recipient is a [Target] for private calls. The zero Recipient is whoever the
// user picks.
type Recipient struct {
	// User is the one user allowed if Dedicated. Otherwise it is used when the
	// caller picks nobody.
	User      mcptt.UserID
	Dedicated bool
}

// Resolve returns the user to call when the caller has picked the given one, or
// nobody.
func (r Recipient) Resolve(picked mcptt.UserID) mcptt.UserID {
	if r.Dedicated || picked == "" {
		return r.User
	}
	return picked
}

func (r Recipient) allows(id mcptt.UserID) bool { return id != "" && r.Resolve(id) == id }

// Rights is the set of things that a profile lets its user do.
type Rights uint64

// The rights of a user, with their elements in TS 24.484 8.3.2.7.
const (
	AllowAlert               Rights = 1 << iota // allow-activate-emergency-alert
	AllowCancelAlert                            // allow-cancel-emergency-alert
	AllowEmergencyCall                          // allow-emergency-group-call
	AllowCancelEmergency                        // allow-cancel-group-emergency
	AllowImminentPerilCall                      // allow-imminent-peril-call
	AllowCancelImminentPeril                    // allow-cancel-imminent-peril

	AllowPrivateCall            // allow-private-call
	AllowPrivateCallToAnyone    // allow-private-call-to-any-user
	AllowManualCommencement     // allow-manual-commencement
	AllowAutomaticCommencement  // allow-automatic-commencement
	AllowForceAutoAnswer        // allow-force-auto-answer
	AllowPrivateParticipation   // allow-private-call-participation
	AllowPrivateCallFromAnyone  // allow-to-receive-private-call-from-any-user
	AllowPrivateEmergency       // allow-emergency-private-call
	AllowCancelPrivateEmergency // allow-cancel-private-emergency-call
	AllowPrivateOverride        // allow-override-of-transmission

	AllowOffNetwork                    // allow-offnetwork
	AllowOffNetworkEmergencyChange     // allow-off-network-group-call-change-to-emergency
	AllowOffNetworkImminentPerilChange // allow-imminent-peril-change

	AllowLocationWhenTalking // allow-location-info-when-talking

	// AllRights is the rights above. It never grows.
	AllRights = AllowLocationWhenTalking<<1 - 1
)

// The rights that [AllRights] does not give.
const (
	AllowRegroup       = (AllRights + 1) << iota // allow-regroup
	AllowAliasTakeOver                           // allow-takeover-functional-alias-other-user
	AllowFirstToAnswer                           // allow-request-first-to-answer-call

	AllowAdHocCall          // allow-adhoc-group-call
	AllowAdHocParticipation // allow-adhoc-group-call-participation
	AllowAdHocEmergency     // allow-emergency-adhoc-group-call
	AllowAdHocImminentPeril // allow-imminent-peril-adhoc-group-call
	AllowAdHocChange        // allow-to-modify-adhoc-group-call-participants-info

	AllowWatchAffiliations    // allow-request-affiliated-groups
	AllowAffiliateOthers      // allow-request-to-affiliate-other-users
	AllowRecommendAffiliation // allow-recommend-to-affiliate-other-users
	AllowRemoteGroupCall      // allow-request-remote-init-group-call
	AllowRemotePrivateCall    // allow-request-remote-init-private-call

	AllowRemoteAmbient // allow-request-remote-initiated-ambient-listening
	AllowLocalAmbient  // allow-request-locally-initiated-ambient-listening

	AllowAdHocParticipantsInfo // allow-to-recv-adhoc-group-call-participants-info
)

// Has reports whether r holds all of want.
func (r Rights) Has(want Rights) bool { return r&want == want }
