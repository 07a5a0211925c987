package group

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// RefuseRemote returns the answer to a request that the user may not make of another user's
// device, or nil (TS 24.379 9.2.2.2.8, 10.1.4.3.1, 10.1.5.3.1, 11.1.7.3.1).
func (p *Profile) RefuseRemote(action mcptt.RemoteAction, target mcptt.UserID) *mcptt.Response {
	switch action {
	case mcptt.RemoteAffiliation:
		if !p.Has(AllowRecommendAffiliation) {
			return lacks("allow-recommend-to-affiliate-other-users")
		}
	case mcptt.RemoteSelection:
		if !p.Has(0) || !slices.Contains(p.RemoteSelectionUsers, target) {
			return forbid(mcptt.WarningMayNotSelectGroup)
		}
	case mcptt.RemoteGroupCall:
		if !p.Has(AllowRemoteGroupCall) {
			return forbid(mcptt.WarningNoRemoteGroupCalls)
		}
	case mcptt.RemotePrivateCall:
		if !p.Has(AllowRemotePrivateCall) {
			return forbid(mcptt.WarningNoRemotePrivateCalls)
		}
	default:
		return mcptt.Respond(mcptt.StatusNotImplemented)
	}
	return nil
}

// RefuseAffiliateOthers is [Profile.RefuseRemote] for a change of another user's affiliations
// in mandatory mode (TS 24.379 9.2.2.2.3).
func (p *Profile) RefuseAffiliateOthers() *mcptt.Response {
	if p.Has(AllowAffiliateOthers) {
		return nil
	}
	return lacks("allow-request-to-affiliate-other-users")
}

// RefuseWatchAffiliations is [Profile.RefuseRemote] for a subscription to another user's
// affiliations. Whoever may change them may see them too (TS 24.379 9.2.2.2.4).
func (p *Profile) RefuseWatchAffiliations() *mcptt.Response {
	if p.Has(AllowWatchAffiliations) || p.Has(AllowAffiliateOthers) {
		return nil
	}
	return lacks("allow-request-affiliated-groups")
}

// lacks returns a refusal for which the standard has no warning.
func lacks(right string) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusForbidden, Reason: "the user's profile lacks " + right}
}
