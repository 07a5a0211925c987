package group

import (
	"iter"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

var memberRights = map[string]MemberRights{
	"allow-initiate-conference":   MemberInitiate,
	"join-handling":               MemberJoin,
	"allow-MCPTT-emergency-call":  MemberEmergency,
	"allow-imminent-peril-call":   MemberImminentPeril,
	"allow-MCPTT-emergency-alert": MemberAlert,

	memberListRight: readsMembers,

	"on-network-allow-conference-state": seesParticipants,
}

// memberListRight counts by its presence (TS 24.481 7.2.12.1), and no value of it is an error.
const memberListRight = "on-network-allow-getting-member-list"

var profileRights = map[string]Rights{
	"allow-activate-emergency-alert":                   AllowAlert,
	"allow-cancel-emergency-alert":                     AllowCancelAlert,
	"allow-emergency-group-call":                       AllowEmergencyCall,
	"allow-cancel-group-emergency":                     AllowCancelEmergency,
	"allow-imminent-peril-call":                        AllowImminentPerilCall,
	"allow-cancel-imminent-peril":                      AllowCancelImminentPeril,
	"allow-private-call":                               AllowPrivateCall,
	"allow-private-call-to-any-user":                   AllowPrivateCallToAnyone,
	"allow-manual-commencement":                        AllowManualCommencement,
	"allow-automatic-commencement":                     AllowAutomaticCommencement,
	"allow-force-auto-answer":                          AllowForceAutoAnswer,
	"allow-private-call-participation":                 AllowPrivateParticipation,
	"allow-to-receive-private-call-from-any-user":      AllowPrivateCallFromAnyone,
	"allow-emergency-private-call":                     AllowPrivateEmergency,
	"allow-cancel-private-emergency-call":              AllowCancelPrivateEmergency,
	"allow-override-of-transmission":                   AllowPrivateOverride,
	"allow-regroup":                                    AllowRegroup,
	"allow-takeover-functional-alias-other-user":       AllowAliasTakeOver,
	"allow-request-first-to-answer-call":               AllowFirstToAnswer,
	"allow-offnetwork":                                 AllowOffNetwork,
	"allow-off-network-group-call-change-to-emergency": AllowOffNetworkEmergencyChange,
	"allow-imminent-peril-change":                      AllowOffNetworkImminentPerilChange,
	"allow-location-info-when-talking":                 AllowLocationWhenTalking,

	"allow-adhoc-group-call":                             AllowAdHocCall,
	"allow-adhoc-group-call-participation":               AllowAdHocParticipation,
	"allow-emergency-adhoc-group-call":                   AllowAdHocEmergency,
	"allow-imminent-peril-adhoc-group-call":              AllowAdHocImminentPeril,
	"allow-to-modify-adhoc-group-call-participants-info": AllowAdHocChange,

	"allow-request-affiliated-groups":          AllowWatchAffiliations,
	"allow-request-to-affiliate-other-users":   AllowAffiliateOthers,
	"allow-recommend-to-affiliate-other-users": AllowRecommendAffiliation,
	"allow-request-remote-init-group-call":     AllowRemoteGroupCall,
	"allow-request-remote-init-private-call":   AllowRemotePrivateCall,

	"allow-request-remote-initiated-ambient-listening":  AllowRemoteAmbient,
	"allow-request-locally-initiated-ambient-listening": AllowLocalAmbient,

	"allow-to-recv-adhoc-group-call-participants-info": AllowAdHocParticipantsInfo,
}

// unusedRights are those of TS 24.481 7.2.2 and TS 24.484 8 for features
// that the SDK lacks. Knowing them tells them from misspellings.
var unusedRights = strings.Fields(`
	on-network-allow-getting-member-list on-network-allow-getting-affiliation-list
	allow-presence-status allow-request-presence
	allow-query-availability-for-private-calls allow-enable-disable-user allow-enable-disable-UE
	allow-create-delete-user-alias allow-failure-restriction allow-private-call-media-protection
	allow-private-call-floor-control-protection
	allow-manual-off-network-switch allow-listen-both-overriding-and-overridden
	allow-transmit-during-override allow-revoke-transmit allow-create-group-broadcast-group
	allow-create-user-broadcast-group allow-request-private-call-call-back
	allow-cancel-private-call-call-back
	allow-to-receive-non-acknowledged-users-information allow-call-transfer
	allow-call-transfer-to-any-user allow-call-forwarding allow-call-forward-manual-input
	allow-query-functional-alias-other-user allow-functional-alias-binding-with-group
	allow-activate-adhoc-group-emergency-alert allow-cancel-adhoc-group-emergency-alert
	allow-to-recv-adhoc-group-emergency-alert-participants-info
	allow-to-setup-adhoc-group-call-using-emergency-alert-adhoc-group
	allow-log-metadata`)

type rightSet interface{ Rights | MemberRights }

// rule is a rule of RFC 4745: it applies to a user who meets all of its
// identities, and rights add up over the rules that apply.
type rule[R rightSet] struct {
	identities        []identity
	granted, withheld R
}

// identity is met by a user who is named, or who is in one of the crowds.
type identity struct {
	named  map[mcptt.UserID]bool
	crowds []crowd
}

// crowd is a <many>: everyone in a domain, or in any, with exceptions.
type crowd struct {
	domain string
	// except holds identities and domains, which cannot be spelt alike.
	except map[string]bool
}

// A crowd is compared with every member, so their number is bounded.
const maxCrowds = 64

func (i identity) isMetBy(user mcptt.UserID) bool {
	return i.named[user] || slices.ContainsFunc(i.crowds, func(c crowd) bool {
		return (c.domain == "" || c.domain == user.Domain()) && !c.except[string(user)] && !c.except[user.Domain()]
	})
}

func (u rule[R]) appliesTo(user mcptt.UserID) bool {
	return !slices.ContainsFunc(u.identities, func(i identity) bool { return !i.isMetBy(user) })
}

// candidates yields at least the members that a rule with an identity applies to.
func (u rule[R]) candidates(members map[mcptt.UserID]Member) iter.Seq[mcptt.UserID] {
	return func(yield func(mcptt.UserID) bool) {
		if len(u.identities[0].crowds) > 0 {
			for user := range members {
				if !yield(user) {
					return
				}
			}
			return
		}
		for user := range u.identities[0].named {
			if _, listed := members[user]; listed && !yield(user) {
				return
			}
		}
	}
}

// ruleReader collects the rules of one document.
type ruleReader[R rightSet] struct {
	*reader
	rights map[string]R
	rules  []rule[R]
	crowds int
}

func (r *ruleReader[R]) ruleset(e *element) { r.read(e, fields{"rule": r.rule}) }

func (r *ruleReader[R]) rule(e *element) {
	var found rule[R]
	understood := true
	conditions := fields{
		"is-list-member": func(*element) {},
		"identity":       func(e *element) { found.identities = append(found.identities, r.identity(e)) },
	}
	r.readOthers(e, fields{
		"actions": func(e *element) { r.readActions(e, &found) },
		"conditions": func(e *element) {
			r.readOthers(e, conditions, func(e *element) {
				understood = false
				r.note(e.Line, "the condition <%.80s> is unknown, so its rule grants nothing", e.Name)
			})
		},
		"transformations": func(*element) {},
	}, func(e *element) {
		// It may be misspelt conditions, without which the rule would apply to all.
		understood = false
		r.note(e.Line, "<%.80s> is neither <conditions> nor <actions>, so its rule grants nothing", e.Name)
	})
	if understood {
		r.rules = append(r.rules, found)
	}
}

func (r *ruleReader[R]) action(into *rule[R]) func(*element) {
	return func(e *element) {
		switch {
		case e.Name == memberListRight:
			if value, _ := xmltree.Bool(e.Text()); value || e.Text() == "" {
				into.granted |= r.rights[e.Name]
			}
		case r.boolean(e):
			into.granted |= r.rights[e.Name]
		default:
			into.withheld |= r.rights[e.Name]
		}
	}
}

// actions returns the fields for rights that stand among other elements.
func (r *ruleReader[R]) actions(into *rule[R]) fields {
	known := make(fields, len(r.rights))
	for name := range r.rights {
		known[name] = r.action(into)
	}
	return known
}

func (r *ruleReader[R]) readActions(parent *element, into *rule[R]) {
	action := r.action(into)
	r.visit(parent, make([]*element, 0, 32), func(name string) func(*element) {
		if r.rights[name] == 0 {
			return nil
		}
		return action
	}, r.unknownRight)
}

func (r *ruleReader[R]) unknownRight(e *element) {
	if slices.Contains(unusedRights, e.Name) || strings.HasPrefix(e.Name, "mcvideo-") || strings.HasPrefix(e.Name, "mcdata-") {
		return
	}
	if meant := closest(e.Name, r.rights); meant != "" {
		r.note(e.Line, "the right <%.80s> is unknown and grants nothing: did you mean <%s>?", e.Name, meant)
	} else {
		r.note(e.Line, "the right <%.80s> is unknown in this kind of document, and grants nothing", e.Name)
	}
}

func (r *ruleReader[R]) identity(e *element) identity {
	found := identity{named: map[mcptt.UserID]bool{}}
	r.read(e, fields{
		"one": func(e *element) { found.named[r.userID(e, e.Attr("id"))] = true },
		"many": func(e *element) {
			if r.crowds++; r.crowds > maxCrowds {
				r.fail(e, "the number of <many> elements is over the limit of %d", maxCrowds)
				return
			}
			c := crowd{domain: strings.ToLower(e.Attr("domain")), except: map[string]bool{}}
			r.read(e, fields{"except": func(e *element) {
				if domain := e.Attr("domain"); domain != "" {
					c.except[strings.ToLower(domain)] = true
				} else {
					c.except[string(r.userID(e, e.Attr("id")))] = true
				}
			}})
			found.crowds = append(found.crowds, c)
		},
	})
	return found
}
