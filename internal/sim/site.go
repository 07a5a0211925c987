package sim

import (
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// ID returns the identity that a script writes as name: "alice" is in the domain
// mcx.example, and "pat@partner" in partner.example.
func ID[T ~string](name string) T {
	if !strings.Contains(name, "@") {
		name += "@mcx"
	}
	return T("sip:" + name + ".example")
}

// Short is the inverse of [ID].
func Short[T ~string](id T) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(string(id), "sip:"), ".example"), "@mcx")
}

// NewSite returns the documents that scripts start with.
//
// Bob may cancel no group's state, carol has no emergency rights, and erin's
// emergencies go to the group mayday. Pat, and the group mutual, belong to a partner.
func NewSite() *group.Site {
	const ordinary = group.AllowPrivateCall | group.AllowPrivateCallToAnyone | group.AllowManualCommencement |
		group.AllowAutomaticCommencement | group.AllowPrivateParticipation | group.AllowPrivateCallFromAnyone
	profile := func(name, organization string, rights group.Rights) *group.Profile {
		return &group.Profile{User: ID[mcptt.UserID](name), Organization: organization, Rights: rights, Dispatcher: name == "dispatch"}
	}
	team := func(name string, kind mcptt.CallKind, names ...string) *group.Group {
		g := &group.Group{ID: ID[mcptt.GroupID](name), Kind: kind, Members: map[mcptt.UserID]group.Member{}}
		for _, name := range names {
			member := group.Member{Rights: group.AllMemberRights, Priority: 5}
			if name == "dispatch" {
				member.Priority = 10
			}
			g.Members[ID[mcptt.UserID](name)] = member
		}
		return g
	}
	erin := profile("erin", "Ambulance", group.AllRights)
	mayday := group.Target{Group: ID[mcptt.GroupID]("mayday"), Dedicated: true}
	erin.AlertTarget, erin.EmergencyTarget, erin.ImminentPerilTarget = mayday, mayday, mayday
	site, err := group.NewSite(
		&group.Service{Domain: "mcx.example"},
		profile("alice", "Fire", group.AllRights),
		profile("bob", "Fire", group.AllRights&^(group.AllowCancelEmergency|group.AllowCancelImminentPeril|group.AllowCancelPrivateEmergency)),
		profile("carol", "Fire", ordinary),
		profile("dispatch", "Control", group.AllRights|group.AllowAffiliateOthers),
		profile("pat@partner", "Police", group.AllRights),
		erin,
		team("fire", mcptt.Prearranged, "alice", "bob", "carol", "erin", "dispatch", "pat@partner"),
		team("command", mcptt.Chat, "alice", "bob", "dispatch"),
		team("mayday", mcptt.Prearranged, "erin", "dispatch"),
		team("mutual@partner", mcptt.Prearranged, "alice", "bob", "dispatch", "pat@partner"),
	)
	if err != nil {
		panic(err)
	}
	return site
}
