package group

import (
	"cmp"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/mcptt"
)

// AdHocCalls is what a [Service] says of ad hoc group calls (TS 24.484 8.4.2.7).
type AdHocCalls struct {
	// Supported is false when the document has no adhoc-group-call.
	Supported bool
	// MaxParticipants counts the users of one call, less its caller; see [AdHocCalls.Limit].
	MaxParticipants       int
	HangTime, MaxDuration time.Duration
}

// mostAdHocParticipants bounds a call for which the document sets no limit, or a higher one.
const mostAdHocParticipants = 1024

// Limit returns how many users one call may invite: MaxParticipants, and at most 1,024.
func (a AdHocCalls) Limit() int {
	return min(cmp.Or(a.MaxParticipants, mostAdHocParticipants), mostAdHocParticipants)
}

// AdHocRules returns the rules of an ad hoc group (TS 24.379 17.4.2.2). All its users are equal.
// What each may raise in it is [Profile.RightsInAdHoc]. service may be nil.
func AdHocRules(service *Service, id mcptt.GroupID, users ...mcptt.UserID) *Rules {
	rules := (&Group{ID: id, Members: Members(Member{Rights: AllMemberRights}, users...)}).Rules(service)
	if rules.Document, rules.Kind = nil, mcptt.AdHoc; service != nil {
		rules.HangTime, rules.MaxDuration = service.AdHoc.HangTime, service.AdHoc.MaxDuration
	}
	return rules
}

// RightsInAdHoc is [Profile.RightsIn] for an ad hoc group, whose priority calls have rights of their own.
func (p *Profile) RightsInAdHoc(id mcptt.GroupID) Rights {
	return p.RightsIn(id)&^(AllowEmergencyCall|AllowImminentPerilCall) |
		AllowEmergencyCall.when(p.Has(AllowAdHocEmergency)) | AllowImminentPerilCall.when(p.Has(AllowAdHocImminentPeril))
}

// MayCallAdHoc reports whether the user may give an ad hoc group call that priority.
func (p *Profile) MayCallAdHoc(callType mcptt.CallType) bool {
	return p.Has([...]Rights{mcptt.ImminentPeril: AllowAdHocImminentPeril, mcptt.Emergency: AllowAdHocEmergency}[min(callType, mcptt.Emergency)])
}

// RefuseAdHocCall returns the answer to a user who may not start an ad hoc group call of that
// type; otherwise nil (TS 24.379 17.4.2.2 steps 4 and 5).
func (p *Profile) RefuseAdHocCall(service *Service, callType mcptt.CallType) *mcptt.Response {
	switch {
	case !p.Has(AllowAdHocCall) || !p.MayCallAdHoc(callType):
		return forbid(mcptt.WarningMayNotCallAdHoc)
	case service == nil || !service.AdHoc.Supported:
		return forbid(mcptt.WarningNoAdHocCalls)
	}
	return nil
}

func (r *reader) adHocCalls(into *AdHocCalls) func(*element) {
	return func(e *element) {
		into.Supported = true // TS 24.484 8.4.2.6
		r.read(e, fields{
			"allow-adhoc-group-call-support": r.flag(&into.Supported),
			"max-no-participants":            r.limit(&into.MaxParticipants),
			"hang-time":                      r.duration(&into.HangTime),
			"max-duration-of-call":           r.duration(&into.MaxDuration),
		})
	}
}

func (a AdHocCalls) node() *markup.Node {
	return markup.If(a != AdHocCalls{}, markup.Element("adhoc-group-call",
		flagNode("allow-adhoc-group-call-support", a.Supported), numberNode("max-no-participants", cmp.Or(a.MaxParticipants, mostAdHocParticipants)),
		durationNode("hang-time", a.HangTime), durationNode("max-duration-of-call", a.MaxDuration)))
}

func namesDispatcher(participantType string) bool {
	return strings.Contains(strings.ToLower(participantType), "dispatch")
}

// Type returns the user's participant type: ParticipantType, unless Dispatcher contradicts it.
func (p *Profile) Type() string {
	switch {
	case namesDispatcher(p.ParticipantType) == p.Dispatcher:
		return p.ParticipantType
	case p.Dispatcher:
		return "dispatcher"
	}
	return ""
}
