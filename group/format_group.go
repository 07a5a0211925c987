package group

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/mcptt"
)

// FormatGroup writes a group document (TS 24.481 7.2), from which [ParseGroup] reads the same
// group. Equal groups give the same bytes.
func FormatGroup(g *Group) []byte {
	users := slices.Sorted(maps.Keys(g.Members))
	entries := make([]*markup.Node, len(users))
	for i, user := range users {
		entries[i] = memberNode(user, g.Members[user])
	}
	return formatGroup(g, markup.Optional("list", entries...), groupRules(g, users))
}

// FormatGroupWithoutList writes a group document that names no member (TS 24.481 7.3.4.2).
// Its one rule has the rights of reader, if she is a member.
func FormatGroupWithoutList(g *Group, reader mcptt.UserID) []byte {
	rule := groupRule("members", g.Members[reader].allRights(), markup.Element("is-list-member"))
	return formatGroup(g, nil, markup.Element("cp:ruleset", rule))
}

func formatGroup(g *Group, list, rules *markup.Node) []byte {
	service := markup.Element("list-service", textNode("display-name", g.Name), list, rules,
		markup.Element("oxe:supported-services", markup.Element("oxe:service",
			markup.Element("oxe:group-media", markup.Element("mcpttgi:mcptt-speech"))).With("enabler", mcpttICSI)),
	).With("uri", string(g.ID)).Add(onNetworkNodes(g)...).Add(offNetworkNodes(g.OffNetwork)...)
	return markup.Element("group", service).With("xmlns", "urn:oma:xml:poc:list-service").With("xmlns:cp", commonPolicy).
		With("xmlns:oxe", "urn:oma:xml:xdm:extensions").With("xmlns:mcpttgi", "urn:3gpp:ns:mcpttGroupInfo:1.0").Document()
}

func memberNode(user mcptt.UserID, m Member) *markup.Node {
	return markup.Element("entry",
		numberNode("mcpttgi:user-priority", m.Priority),
		markup.If(m.Dispatcher, markup.Text("mcpttgi:participant-type", "dispatcher")),
		presenceNode("mcpttgi:on-network-required", m.Required),
		presenceNode("mcpttgi:on-network-recvonly", m.ReceiveOnly),
		presenceNode("mcpttgi:multi-talker-allowed", m.MultiTalker),
		presenceNode("mcpttgi:on-network-affiliation-to-group-required", m.AffiliationRequired),
	).With("uri", string(user))
}

// groupRules writes one rule for what all members may do, and one for each set of further rights.
func groupRules(g *Group, users []mcptt.UserID) *markup.Node {
	if len(users) == 0 {
		return nil
	}
	common := ^MemberRights(0)
	for _, member := range g.Members {
		common &= member.allRights()
	}
	further := map[MemberRights][]*markup.Node{}
	for _, user := range users {
		if rights := g.Members[user].allRights() &^ common; rights != 0 {
			further[rights] = append(further[rights], markup.Element("cp:one").With("id", string(user)))
		}
	}
	rules := markup.Element("cp:ruleset", groupRule("members", common, markup.Element("is-list-member")))
	for i, rights := range slices.Sorted(maps.Keys(further)) {
		rules.Add(groupRule("named"+strconv.Itoa(i+1), rights, markup.Element("cp:identity", further[rights]...)))
	}
	return rules
}

func groupRule(id string, rights MemberRights, condition *markup.Node) *markup.Node {
	actions := markup.Element("cp:actions")
	for _, name := range rightNames(memberRights) {
		right := memberRights[name]
		if right != MemberInitiate && right != MemberJoin { // Those two are OMA's.
			name = "mcpttgi:" + name
		}
		actions.Add(markup.If(rights.Has(right), flagNode(name, true)))
	}
	return markup.Element("cp:rule", markup.Element("cp:conditions", condition), actions).With("id", id)
}

func onNetworkNodes(g *Group) []*markup.Node {
	const on = "mcpttgi:on-network-"
	action := "proceed"
	if g.AbandonWithoutRequired {
		action = "abandon"
	}
	return []*markup.Node{
		presenceNode(on+"disabled", g.Disabled),
		markup.If(g.PreconfiguredOnly, flagNode("mcpttgi:preconfigured-group-use-only", true)),
		flagNode(on+"invite-members", g.CallKind() == mcptt.Prearranged),
		numberNode(on+"max-participant-count", g.MaxParticipants),
		durationNode(on+"in-progress-emergency-state-cancellation-timeout", g.EmergencyTimeout),
		durationNode(on+"in-progress-imminent-peril-state-cancellation-timeout", g.ImminentPerilTimeout),
		durationNode(on+"hang-timer", g.HangTime),
		durationNode(on+"maximum-duration", g.MaxDuration),
		numberNode(on+"minimum-number-to-start", g.MinimumToStart),
		numberNode(on+"minimum-number-of-affiliated-members", g.MinimumAffiliated),
		durationNode(on+"timeout-for-acknowledgement-of-required-members", g.RequiredTimeout),
		markup.Text(on+"action-upon-expiration-of-timeout-for-acknowledgement-of-required-members", action),
		flagNode("mcpttgi:protect-media", g.ProtectMedia),
		flagNode("mcpttgi:protect-floor-control-signalling", g.ProtectFloorControl),
		markup.If(g.AudioCutIn, flagNode("mcpttgi:mcptt-on-network-audio-cut-in", true)),
		markup.If(g.MaxTalkers > 0, flagNode("mcpttgi:multi-talker-control", true)),
		numberNode("mcpttgi:max-number-simultaneous-talkers", g.MaxTalkers),
		areaNode("mcpttgi:", "permitted-geographic-area", g.PermittedArea...),
		areaNode("mcpttgi:", "mandatory-geographic-area", g.MandatoryArea...),
	}
}

func offNetworkNodes(o OffNetwork) []*markup.Node {
	const off = "mcpttgi:off-network-"
	version := "IPv6"
	if o.Multicast.Is4() {
		version = "IPv4"
	}
	priority := func(name string, p PacketPriority) *markup.Node {
		return markup.If(p != 0, markup.Text(off+"ProSe-"+name+"-PPPP", fmt.Sprintf("%02X", uint8(p))))
	}
	return []*markup.Node{
		markup.If(o.Layer2ID != 0, markup.Text(off+"ProSe-layer-2-group-id", fmt.Sprintf("%06X", uint32(o.Layer2ID)))),
		markup.If(o.Multicast.IsValid(), markup.Text(off+"PDN-type", version)),
		markup.If(o.Multicast.IsValid(), markup.Text(off+"IP-multicast-address", o.Multicast.String())),
		priority("signalling", o.Signalling.Normal),
		priority("emergency-call-signalling", o.Signalling.Emergency),
		priority("imminent-peril-call-signalling", o.Signalling.ImminentPeril),
		priority("media", o.Media.Normal),
		priority("emergency-call-media", o.Media.Emergency),
		priority("imminent-peril-call-media", o.Media.ImminentPeril),
		durationNode(off+"in-progress-emergency-state-cancellation-timeout", o.EmergencyTimeout),
		durationNode(off+"in-progress-imminent-peril-state-cancellation-timeout", o.ImminentPerilTimeout),
		durationNode(off+"hang-timer", o.HangTime),
		durationNode(off+"maximum-duration", o.MaxDuration),
		flagNode(off+"queue-usage", o.Queueing),
	}
}
