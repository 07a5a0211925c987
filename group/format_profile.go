package group

import (
	"strconv"

	"github.com/mcptt-go/sdk/group/internal/markup"
)

// extensionRights are those that the schema puts in an anyExt (TS 24.484 8.3.2.3).
const extensionRights = AllowAdHocCall | AllowAdHocParticipation | AllowAdHocEmergency | AllowAdHocImminentPeril | AllowAdHocChange | AllowAdHocParticipantsInfo |
	AllowLocationWhenTalking | AllowPrivateCallFromAnyone | AllowRegroup | AllowRemoteGroupCall | AllowRemotePrivateCall |
	AllowAliasTakeOver | AllowFirstToAnswer | AllowRemoteAmbient | AllowLocalAmbient

// FormatProfile is [FormatGroup] for a user profile (TS 24.484 8.3), whose index is 0.
func FormatProfile(p *Profile) []byte {
	actions, extensions := markup.Element("cp:actions"), markup.Element("anyExt")
	for _, name := range rightNames(profileRights) {
		if right := profileRights[name]; extensionRights.Has(right) {
			extensions.Add(flagNode(name, p.Rights.Has(right)))
		} else {
			actions.Add(flagNode(name, p.Rights.Has(right)))
		}
	}
	actions.Add(flagNode(privateProtection, !p.ClearPrivateCalls))
	return markup.Element("mcptt-user-profile",
		flagNode("Status", !p.Disabled),
		commonNode(p).With("index", "0"),
		markup.Element("OffNetwork", listNode("MCPTTGroupInfo", "entry", p.OffNetworkGroups)).With("index", "0"),
		markup.Element("OnNetwork",
			groupInfoNode(p),
			numberNode("MaxAffiliationsN2", p.MaxAffiliations),
			listNode("ImplicitAffiliations", "entry", p.ImplicitAffiliations),
			markup.Optional("PrivateEmergencyAlert", p.PrivateAlertTarget.node()),
			markup.Optional("anyExt",
				numberNode("user-max-simultaneous-authorizations", p.MaxDevices),
				listNode("RemoteGroupSelectionURIList", "entry", p.RemoteSelectionUsers),
				aliasUsesNode(p.Aliases),
				listNode("IncomingPrivateCallList", "PrivateCallURI", p.PrivateCallers)),
		).With("index", "0"),
		markup.Element("cp:ruleset", markup.Element("cp:rule", actions.Add(extensions)).With("id", "rights")),
	).With("xmlns", "urn:3gpp:mcptt:user-profile:1.0").With("xmlns:cp", commonPolicy).
		With("XUI-URI", string(p.User)).With("user-profile-index", "0").Document()
}

func commonNode(p *Profile) *markup.Node {
	callees := listNode("PrivateCallList", "PrivateCallURI", p.PrivateCallees)
	var emergency *markup.Node
	if recipient := p.PrivateEmergencyTarget.node(); recipient != nil {
		// The schema demands a ProSe ID and a list of callees here, so both may be empty.
		proSe := markup.Element("ProSeUserID-entry", markup.Element("User-Info-ID"))
		if emergency = markup.Element("EmergencyCall", markup.Element("MCPTTPrivateRecipient", recipient, proSe)); callees == nil {
			callees = markup.Element("PrivateCallList", markup.Element("anyExt"))
		}
	}
	return markup.Element("Common",
		entryNode("MCPTTUserID", p.User, 0).Add(textNode("display-name", p.Name)),
		markup.Optional("PrivateCall", callees, emergency),
		markup.Element("MCPTT-group-call",
			numberNode("MaxSimultaneousCallsN6", p.MaxCalls),
			markup.Optional("EmergencyCall", markup.Optional("MCPTTGroupInitiation", p.EmergencyTarget.node())),
			markup.Optional("ImminentPerilCall", markup.Optional("MCPTTGroupInitiation", p.ImminentPerilTarget.node())),
			markup.Optional("EmergencyAlert", p.AlertTarget.node()),
			numberNode("Priority", p.Priority)),
		textNode("MissionCriticalOrganization", p.Organization),
		textNode("ParticipantType", p.Type()))
}

func entryNode[ID ~string](name string, id ID, index int) *markup.Node {
	return markup.Element(name, markup.Text("uri-entry", string(id))).With("index", strconv.Itoa(index))
}

func listNode[ID ~string](name, item string, ids []ID) *markup.Node {
	entries := make([]*markup.Node, len(ids))
	for i, id := range ids {
		entries[i] = entryNode(item, id, i)
	}
	return markup.If(len(ids) > 0, markup.Element(name, entries...).With("index", "0"))
}

func (t Target) node() *markup.Node {
	usage := "UseCurrentlySelectedGroup"
	if t.Dedicated {
		usage = "DedicatedGroup"
	}
	return markup.If(t.Group != "", entryNode("entry", t.Group, 0).With("entry-info", usage))
}

func (r Recipient) node() *markup.Node {
	usage := "LocallyDetermined"
	if r.Dedicated {
		usage = "UsePreConfigured"
	}
	return markup.If(r.User != "", entryNode("entry", r.User, 0).With("entry-info", usage))
}
