package group

import (
	"maps"
	"net/netip"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

const mcpttICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// group reads a list-service, with the defaults of TS 24.481 7.2.8.
func (r *reader) group(top *element) *Group {
	g := &Group{
		ID: r.groupID(top, top.Attr("uri")), Kind: mcptt.Chat, Members: map[mcptt.UserID]Member{},
		ProtectMedia: true, ProtectFloorControl: true, OffNetwork: OffNetwork{Queueing: true},
	}
	rules := ruleReader[MemberRights]{reader: r, rights: memberRights}
	var direct rule[MemberRights]
	var multiTalker bool
	known := fields{
		"display-name": r.name(&g.Name),
		"list":         r.nested(fields{"entry": func(e *element) { r.member(e, g.Members) }}),
		"ruleset":      rules.ruleset,

		"on-network-disabled":              r.presence(&g.Disabled),
		"preconfigured-group-use-only":     r.flag(&g.PreconfiguredOnly),
		"mcptt-on-network-audio-cut-in":    r.flag(&g.AudioCutIn),
		"multi-talker-control":             r.flag(&multiTalker),
		"max-number-simultaneous-talkers":  r.count(&g.MaxTalkers),
		"protect-media":                    r.flag(&g.ProtectMedia),
		"protect-floor-control-signalling": r.flag(&g.ProtectFloorControl),

		"on-network-regrouped": r.unsupported, "on-network-temporary": r.unsupported,
		"permitted-geographic-area": r.area(&g.PermittedArea), "mandatory-geographic-area": r.area(&g.MandatoryArea),
	}
	maps.Copy(known, rules.actions(&direct))
	maps.Copy(known, r.callFields(g))
	maps.Copy(known, r.offNetworkFields(top, &g.OffNetwork))
	r.read(top, known)

	if !multiTalker {
		g.MaxTalkers = 0
	}
	if services := top.Child("supported-services"); services != nil && !supportsMCPTT(services) {
		r.note(services.Line, "MCPTT speech is not among the supported services, so no member has a right")
	} else if grant(g.Members, append(rules.rules, direct))&direct.withheld != 0 {
		r.note(top.Line, "a right that is false under <list-service> is granted by a rule, which wins")
	}
	if g.ProtectMedia || g.ProtectFloorControl {
		r.note(top.Line, "the group asks for protection (<protect-media> and <protect-floor-control-signalling> "+
			"are true unless set to false), but without keys from a KMS its media and floor control are NOT protected")
	}
	return g
}

func (r *reader) unsupported(e *element) {
	r.note(e.Line, "<%s> is not supported, and is ignored", e.Name)
}

func (r *reader) callFields(g *Group) fields {
	return fields{
		"on-network-invite-members": func(e *element) {
			if r.boolean(e) {
				g.Kind = mcptt.Prearranged
			}
		},
		"on-network-max-participant-count": r.limit(&g.MaxParticipants),
		"max-participant-count": func(e *element) {
			if g.MaxParticipants == 0 {
				r.limit(&g.MaxParticipants)(e)
			}
		},
		"on-network-minimum-number-to-start":              r.count(&g.MinimumToStart),
		"on-network-minimum-number-of-affiliated-members": r.count(&g.MinimumAffiliated),
		"on-network-maximum-duration":                     r.duration(&g.MaxDuration),
		"on-network-hang-timer":                           r.duration(&g.HangTime),

		"on-network-in-progress-emergency-state-cancellation-timeout":      r.duration(&g.EmergencyTimeout),
		"on-network-in-progress-imminent-peril-state-cancellation-timeout": r.duration(&g.ImminentPerilTimeout),
		"on-network-timeout-for-acknowledgement-of-required-members":       r.duration(&g.RequiredTimeout),
		"on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members": func(e *element) {
			g.AbandonWithoutRequired = !strings.EqualFold(e.Text(), "proceed")
			if g.AbandonWithoutRequired && !strings.EqualFold(e.Text(), "abandon") {
				r.note(e.Line, "the action %.40q is not \"proceed\", so it is read as \"abandon\"", e.Text())
			}
		},
	}
}

func (r *reader) offNetworkFields(top *element, off *OffNetwork) fields {
	return fields{
		"off-network-ProSe-layer-2-group-id": func(e *element) { off.Layer2ID = Layer2ID(r.number(e, 16, 1<<24-1)) },
		"off-network-IP-multicast-address": func(e *element) {
			off.Multicast = r.multicast(e, top.Child("off-network-PDN-type").Text())
		},
		"off-network-queue-usage":      r.flag(&off.Queueing),
		"off-network-hang-timer":       r.duration(&off.HangTime),
		"off-network-maximum-duration": r.duration(&off.MaxDuration),

		"off-network-in-progress-emergency-state-cancellation-timeout":      r.duration(&off.EmergencyTimeout),
		"off-network-in-progress-imminent-peril-state-cancellation-timeout": r.duration(&off.ImminentPerilTimeout),

		"off-network-ProSe-signalling-PPPP":                     r.packetPriority(&off.Signalling.Normal),
		"off-network-ProSe-imminent-peril-call-signalling-PPPP": r.packetPriority(&off.Signalling.ImminentPeril),
		"off-network-ProSe-emergency-call-signalling-PPPP":      r.packetPriority(&off.Signalling.Emergency),
		"off-network-ProSe-media-PPPP":                          r.packetPriority(&off.Media.Normal),
		"off-network-ProSe-imminent-peril-call-media-PPPP":      r.packetPriority(&off.Media.ImminentPeril),
		"off-network-ProSe-emergency-call-media-PPPP":           r.packetPriority(&off.Media.Emergency),
	}
}

func (r *reader) multicast(e *element, pdnType string) netip.Addr {
	address, err := netip.ParseAddr(e.Text())
	version := "IPv6"
	if address.Is4() {
		version = "IPv4"
	}
	switch {
	case err != nil || !address.IsMulticast():
		r.note(e.Line, "%.60q is not a multicast address, so the group cannot be used off the network", e.Text())
	case pdnType != "" && !strings.EqualFold(pdnType, version):
		r.note(e.Line, "the address is %s but the PDN type is %.40q, so the group cannot be used off the network", version, pdnType)
	default:
		return address
	}
	return netip.Addr{}
}

func (r *reader) member(e *element, members map[mcptt.UserID]Member) {
	user := r.userID(e, e.Attr("uri"))
	var member Member
	r.read(e, fields{
		"user-priority":        r.priority(&member.Priority),
		"on-network-recvonly":  r.presence(&member.ReceiveOnly),
		"on-network-required":  r.presence(&member.Required),
		"multi-talker-allowed": r.presence(&member.MultiTalker),

		"on-network-affiliation-to-group-required": r.presence(&member.AffiliationRequired),

		"participant-type": func(e *element) { member.Dispatcher = strings.Contains(strings.ToLower(e.Text()), "dispatch") },
	})
	switch earlier, listed := members[user]; {
	case listed && earlier != member:
		r.fail(e, "%s is listed twice, with different settings", user)
	case listed:
		r.note(e.Line, "%s is listed twice", user)
	case len(members) == MaxMembers:
		r.fail(e, "%w", errTooManyMembers)
	default:
		members[user] = member
	}
}

func supportsMCPTT(services *element) bool {
	for service := range services.All("service") {
		media := service.Child("group-media")
		if strings.EqualFold(service.Attr("enabler"), mcpttICSI) && (media == nil || media.Child("mcptt-speech") != nil) {
			return true
		}
	}
	return false
}

// grant gives the members what the rules allow, and returns all that they name.
func grant(members map[mcptt.UserID]Member, rules []rule[MemberRights]) (named MemberRights) {
	add := func(user mcptt.UserID, rights MemberRights) {
		member := members[user]
		member.Rights |= rights &^ (readsMembers | seesParticipants)
		member.SeesParticipants = member.SeesParticipants || rights.Has(seesParticipants)
		member.ReadsMembers = member.ReadsMembers || rights.Has(readsMembers)
		members[user] = member
	}
	var common MemberRights
	for _, rule := range rules {
		named |= rule.granted
		if len(rule.identities) == 0 {
			common |= rule.granted
			continue
		}
		for user := range rule.candidates(members) {
			if rule.appliesTo(user) {
				add(user, rule.granted)
			}
		}
	}
	for user := range members {
		add(user, common)
	}
	return named
}
