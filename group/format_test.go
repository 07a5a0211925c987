package group_test

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"os/exec"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// fill gives every number, duration and flag a random value, so that a field which is added
// to a document and not written makes the round trip fail.
func fill(random *rand.Rand, v reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[netip.Addr]():
	case v.Type() == reflect.TypeFor[time.Duration]():
		v.SetInt(int64(time.Millisecond) * (1 + random.Int64N(1e7)))
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(random, field)
		}
	case v.Kind() == reflect.Bool:
		v.SetBool(random.IntN(2) == 0)
	case v.CanInt():
		v.SetInt(4 + random.Int64N(200))
	case v.CanUint():
		v.SetUint(1 + random.Uint64N(8))
	}
}

func filled[T any](random *rand.Rand) *T {
	value := new(T)
	fill(random, reflect.ValueOf(value).Elem())
	return value
}

const awkwardName = `Łódź <"&'> 消防`

func TestFormattedDocumentsAreReadBack(t *testing.T) {
	users := []mcptt.UserID{"sip:a&b@mcx.example", "sip:c@mcx.example", "tel:+15551234"}
	groups := []mcptt.GroupID{"sip:fire@mcx.example", "sip:ems@mcx.example"}
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))

		g := filled[group.Group](random)
		g.ID, g.Name, g.Members = groups[0], awkwardName, map[mcptt.UserID]group.Member{}
		g.Kind = []mcptt.CallKind{mcptt.Chat, mcptt.Prearranged}[seed%2]
		g.OffNetwork.Multicast = []netip.Addr{{}, netip.MustParseAddr("239.1.2.3"), netip.MustParseAddr("ff05::3")}[seed%3]
		for _, user := range users {
			member := filled[group.Member](random)
			member.Rights = group.MemberRights(random.Uint32()) & group.AllMemberRights
			g.Members[user] = *member
		}
		readGroup, _, err := group.ParseGroup("", group.FormatGroup(g))
		require.NoError(t, err)
		require.Equal(t, g, readGroup)

		p := filled[group.Profile](random)
		p.Dispatcher = random.Uint64()%2 == 0
		p.ParticipantType = map[bool]string{true: "Duty dispatcher", false: "first responder"}[p.Dispatcher]
		p.User, p.Name, p.Organization, p.Rights = users[0], awkwardName, "North", group.Rights(random.Uint64())&(group.AllRights|group.AllowRegroup)
		p.Groups, p.OffNetworkGroups, p.ImplicitAffiliations = groups, groups[1:], groups[:1]
		p.AlertTarget.Group, p.EmergencyTarget.Group, p.ImminentPerilTarget.Group = groups[0], groups[1], groups[0]
		if p.PrivateAlertTarget.User, p.PrivateEmergencyTarget.User = users[1], users[2]; seed%2 == 0 {
			p.PrivateCallees, p.PrivateCallers = users[1:], users[2:]
		}
		readProfile, _, err := group.ParseProfile("", group.FormatProfile(p))
		require.NoError(t, err)
		require.Equal(t, p, readProfile)

		s := filledService(random)
		// A document can take away one part of the protection that it asks for, and no more.
		s.NoConfidentiality, s.NoIntegrity = s.ProtectSignalling && seed%3 == 1, s.ProtectSignalling && seed%3 == 2
		readService, _, err := group.ParseService("", group.FormatService(s))
		require.NoError(t, err)
		require.Equal(t, s, readService)
	}
}

func filledService(random *rand.Rand) *group.Service {
	s := filled[group.Service](random)
	s.Domain, s.NormalPriority, s.ImminentPerilPriority, s.EmergencyPriority = "mcx.example", "mcpttq.0", "mcpttq.5", "mcpttq.9"
	s.NoConfidentiality = s.NoConfidentiality && s.ProtectSignalling
	s.NoIntegrity = s.NoIntegrity && s.ProtectSignalling && !s.NoConfidentiality
	// The document has no element for these.
	off := &s.OffNetwork
	off.PrivateSignalling.ImminentPeril, off.PrivateMedia.ImminentPeril, off.PrivateCall.MaxDurationWithoutFloor = 0, 0, 0
	return s
}

func TestFormattedServiceFollowsTheSchema(t *testing.T) {
	xmllint, schema := testenv.Program(t, "xmllint"), testenv.Shared(t, "schemas", "mcpttServiceConfig.xsd")
	for _, s := range []*group.Service{{Domain: "mcx.example"}, filledService(rand.New(rand.NewPCG(1, 1)))} {
		command := exec.CommandContext(t.Context(), xmllint, "--nonet", "--noout", "--schema", schema, "-")
		command.Stdin = bytes.NewReader(group.FormatService(s))
		output, err := command.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
}

func TestRightToReadTheMembers(t *testing.T) {
	for value, want := range map[string]bool{"true": true, "": true, "false": false, "maybe": false} {
		g, _, err := group.ParseGroup("", []byte(`<list-service uri="sip:g@x.example"><list><entry uri="sip:a@x.example"/></list><ruleset><rule><actions>
			<on-network-allow-getting-member-list>`+value+`</on-network-allow-getting-member-list></actions></rule></ruleset></list-service>`))
		require.NoError(t, err)
		require.Equal(t, group.Member{ReadsMembers: want}, g.Members["sip:a@x.example"], value)
	}
}
