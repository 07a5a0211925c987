package group

import (
	"cmp"
	"math"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// privateProtection is true by default (TS 24.484 table 8.3.2.7-22).
const privateProtection = "allow-private-call-media-protection"

// profile reads an mcptt-user-profile (TS 24.484 8.3.2).
func (r *reader) profile(top *element) *Profile {
	p := new(Profile)
	rules := ruleReader[Rights]{reader: r, rights: profileRights}
	r.read(top, fields{
		"Status":     func(e *element) { p.Disabled = !r.boolean(e) },
		"Common":     func(e *element) { r.commonProfile(e, p) },
		"OffNetwork": r.nested(fields{"MCPTTGroupInfo": identities(r, "entry", &p.OffNetworkGroups)}),
		"OnNetwork": r.nested(fields{
			"MCPTTGroupInfo":          r.groupInfo(p),
			"ImplicitAffiliations":    identities(r, "entry", &p.ImplicitAffiliations),
			"IncomingPrivateCallList": identities(r, "PrivateCallURI", &p.PrivateCallers),
			"FunctionalAliasList":     r.aliasUses(p),
			"MaxAffiliationsN2":       r.limit(&p.MaxAffiliations),
			"PrivateEmergencyAlert":   r.recipient(&p.PrivateAlertTarget),

			"user-max-simultaneous-authorizations": r.limit(&p.MaxDevices),
			"RemoteGroupSelectionURIList":          identities(r, "entry", &p.RemoteSelectionUsers),
		}),
		"ruleset": rules.ruleset,
	})
	if p.User == "" {
		id, err := mcptt.ParseUserID(top.Attr("XUI-URI"))
		if p.User = id; err != nil {
			r.fail(top, "the profile names no user: it needs <Common><MCPTTUserID><uri-entry>")
		}
	}

	if e := top.Child("ruleset").Find(privateProtection); e != nil {
		p.ClearPrivateCalls = !r.boolean(e)
	}
	var withheld Rights
	for _, rule := range rules.rules {
		if rule.appliesTo(p.User) {
			p.Rights |= rule.granted
			withheld |= rule.withheld
		}
	}
	// The one right whose default is true (TS 24.484 table 8.3.2.7-21).
	p.Rights |= AllowOffNetworkImminentPerilChange &^ withheld

	r.noteMissingTarget(top, p.Has(AllowAlert), p.AlertTarget, "EmergencyAlert")
	r.noteMissingTarget(top, p.Has(AllowEmergencyCall), p.EmergencyTarget, "EmergencyCall")
	r.noteMissingTarget(top, p.Has(AllowImminentPerilCall), p.ImminentPerilTarget, "ImminentPerilCall")
	return p
}

func (r *reader) noteMissingTarget(top *element, allowed bool, target Target, name string) {
	if allowed && target.Group == "" {
		r.note(top.Line, "<%s> names no group: it goes to the selected group, and nowhere while none is selected", name)
	}
}

func (r *reader) commonProfile(common *element, p *Profile) {
	r.read(common, fields{
		"MCPTTUserID": func(e *element) {
			user := r.userID(cmp.Or(e.Child("uri-entry"), e), uriOf(e))
			if p.User != "" && p.User != user {
				r.fail(e, "the profile is for %s already", p.User)
			}
			p.User = user
			r.read(e, fields{"display-name": r.name(&p.Name)})
		},
		"ParticipantType":             func(e *element) { p.ParticipantType, p.Dispatcher = r.share(e.Text()), namesDispatcher(e.Text()) },
		"MissionCriticalOrganization": r.name(&p.Organization),
		"PrivateCall": r.nested(fields{
			"PrivateCallList": identities(r, "PrivateCallURI", &p.PrivateCallees),
			"EmergencyCall":   r.recipient(&p.PrivateEmergencyTarget),
		}),
		"MCPTT-group-call": r.nested(fields{
			"MaxSimultaneousCallsN6": r.limit(&p.MaxCalls),
			"EmergencyAlert":         r.target(&p.AlertTarget),
			"EmergencyCall":          r.target(&p.EmergencyTarget),
			"ImminentPerilCall":      r.target(&p.ImminentPerilTarget),
			"Priority": func(e *element) {
				p.Priority = mcptt.FloorPriority(min(r.number(e, 10, math.MaxInt32), math.MaxUint8))
			},
		}),
	})
}

// uriOf also takes an entry that has its URI as text, or in an attribute as a
// group document does.
func uriOf(entry *element) string {
	return cmp.Or(entry.Child("uri-entry").Text(), entry.Text(), entry.Attr("uri"))
}

// identities reads a list whose items have the given name, or "entry".
func identities[ID ~string](r *reader, item string, into *[]ID) func(*element) {
	return func(list *element) {
		seen := map[ID]bool{}
		add := func(e *element) {
			if id := ID(r.userID(e, uriOf(e))); !seen[id] {
				seen[id], *into = true, append(*into, id)
			}
		}
		r.read(list, fields{item: add, "entry": add})
	}
}

func (r *reader) target(into *Target) func(*element) {
	return func(e *element) {
		id, dedicated := r.destination(e, *into != Target{})
		*into = Target{Group: mcptt.GroupID(id), Dedicated: dedicated}
	}
}

func (r *reader) recipient(into *Recipient) func(*element) {
	return func(e *element) { into.User, into.Dedicated = r.destination(e, *into != Recipient{}) }
}

// destination reads the entry that says where an alert or a priority call goes.
func (r *reader) destination(e *element, repeated bool) (id mcptt.UserID, dedicated bool) {
	if repeated {
		r.fail(e, "<%s> is given twice", e.Name)
	}
	entry := e.Find("entry")
	if entry == nil {
		if e.Find("uri-entry") != nil {
			r.fail(e, "<%s> has a <uri-entry> outside an <entry>", e.Name)
		}
		return "", false
	}
	switch usage := entry.Attr("entry-info"); strings.ToLower(usage) {
	case "dedicatedgroup", "usepreconfigured":
		dedicated = true
	case "usecurrentlyselectedgroup", "locallydetermined":
	case "":
		dedicated = uriOf(entry) != ""
		r.note(entry.Line, "the <entry> has no entry-info, so the identity in it is the only one allowed")
	default:
		r.fail(entry, "entry-info is %.40q: write DedicatedGroup or UseCurrentlySelectedGroup for a group, "+
			"and UsePreConfigured or LocallyDetermined for a user", usage)
	}
	if dedicated || uriOf(entry) != "" {
		id = r.userID(entry, uriOf(entry))
	}
	return id, dedicated
}
