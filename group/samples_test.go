package group_test

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestTheSharedSiteLoadsAsItIs(t *testing.T) {
	site, err := group.LoadDir(testenv.Shared(t, "site"))
	require.NoError(t, err)
	assert.Empty(t, site.Findings())
	assert.Equal(t, []mcptt.GroupID{command, fire, mayday}, site.Groups())
	assert.Equal(t, []mcptt.UserID{alice, bob, carol, dispatch, erin}, site.Users())

	assert.Equal(t, &group.Group{
		ID: command, Name: "Command", Kind: mcptt.Chat,
		Members: map[mcptt.UserID]group.Member{
			alice:    {Rights: group.AllMemberRights, Priority: 5},
			dispatch: {Rights: group.AllMemberRights, Priority: 10, Dispatcher: true},
		},
		OffNetwork: group.OffNetwork{Layer2ID: 3, Multicast: netip.MustParseAddr("239.255.88.3"), Queueing: true},
	}, groupOf(t, site, command))
	assert.Equal(t, mcptt.Prearranged, groupOf(t, site, fire).Kind)

	dedicated := group.Target{Group: mayday, Dedicated: true}
	assert.Equal(t, &group.Profile{
		User: erin, Name: "Erin", Organization: "Harbour Ambulance", ParticipantType: "first responder", Priority: 5,
		Rights: group.AllRights &^ (group.AllowForceAutoAnswer | group.AllowPrivateOverride | group.AllowLocationWhenTalking),
		Groups: []mcptt.GroupID{fire, mayday}, OffNetworkGroups: []mcptt.GroupID{fire, mayday},
		MaxAffiliations: 16, MaxCalls: 4,
		AlertTarget: dedicated, EmergencyTarget: dedicated, ImminentPerilTarget: dedicated,
		PrivateEmergencyTarget: group.Recipient{User: dispatch}, PrivateCallees: []mcptt.UserID{dispatch},
	}, profileOf(t, site, erin))
	assert.True(t, groupOf(t, site, fire).MayAlert(profileOf(t, site, bob)))
	assert.False(t, groupOf(t, site, fire).MayAlert(profileOf(t, site, carol)))
	assert.False(t, groupOf(t, site, fire).MayCancel(profileOf(t, site, bob), mcptt.Emergency))

	service, err := site.Service(t.Context())
	require.NoError(t, err)
	const s = time.Second
	assert.Equal(t, &group.Service{
		Domain: "mcx.example", PriorityLevels: 16,
		NormalPriority: "mcpttp.1", ImminentPerilPriority: "mcpttp.8", EmergencyPriority: "mcpttp.15",
		Floor: group.FloorTimers{
			T1: 4 * s, T2: 30 * s, T3: 3 * s, T7: 2 * s, T8: s, T11: 4 * s, T12: 30 * s, T15: 30 * s, T16: s, T17: s, T20: s,
			C7: 3, C17: 3, C20: 3, T55: 2 * s, T56: 2 * s, C55: 3, C56: 3, QueueDepth: 10,
		},
	}, service)
}

func sample(t *testing.T, source, name string) (string, []byte) {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, "samples", source, name))
	require.NoError(t, err)
	return name, data
}

func TestVectorCoreDocuments(t *testing.T) {
	g, findings, err := group.ParseGroup(sample(t, "vectorcore", "group.xml"))
	require.NoError(t, err)
	assertFindings(t, findings, "NOT protected")
	assert.Equal(t, &group.Group{
		ID: "sip:fire@mcx.test", Name: "Fire", Kind: mcptt.Prearranged, MaxParticipants: 200,
		Members: group.Members(group.Member{Rights: group.MemberInitiate | group.MemberEmergency},
			"sip:alice@mcx.test", "sip:bob@mcx.test"),
		ProtectMedia: true, ProtectFloorControl: true, OffNetwork: group.OffNetwork{Queueing: true},
	}, g)

	p, findings, err := group.ParseProfile(sample(t, "vectorcore", "user_profile.xml"))
	require.NoError(t, err)
	assert.Empty(t, findings)
	assert.Equal(t, &group.Profile{
		User: "sip:alice@mcx.test", Name: "alice", Organization: "VectorCore", ParticipantType: "MCPTT User", Priority: 5,
		Rights: group.AllowOffNetworkImminentPerilChange, MaxAffiliations: 200, MaxCalls: 1,
		Groups: []mcptt.GroupID{"sip:fire@mcx.test"}, ImplicitAffiliations: []mcptt.GroupID{"sip:fire@mcx.test"},
		PrivateCallees: []mcptt.UserID{"sip:alice@mcx.test"},
	}, p)

	service, findings, err := group.ParseService(sample(t, "vectorcore", "service_config.xml"))
	require.NoError(t, err)
	assertFindings(t, findings, "NOT protected")
	const s = time.Second
	assert.Equal(t, &group.Service{
		Domain: "mcx.test", PriorityLevels: 15, EmergencyTimeLimit: 300 * s, ProtectSignalling: true,
		NormalPriority: "mcptt.5", ImminentPerilPriority: "mcptt.1", EmergencyPriority: "mcptt.0",
		Floor: group.FloorTimers{
			T1: 5 * s, T2: 300 * s, T3: 5 * s, T7: 5 * s, T8: 5 * s, T11: 5 * s, T12: 5 * s, T15: 30 * s, T16: 5 * s,
			T17: 5 * s, T20: 5 * s, C7: 3, C17: 3, C20: 3, T55: 5 * s, T56: 5 * s, C55: 3, C56: 3, TalkWarning: 5 * s, QueueDepth: 10, MaxQueueTime: 30 * s,
		},
	}, service)
}

func TestMCOPProfile(t *testing.T) {
	p, findings, err := group.ParseProfile(sample(t, "mcop", "user-profile.xml"))
	require.NoError(t, err)
	assert.Empty(t, findings)
	heads := []mcptt.GroupID{"sip:police_heads@organization.org"}
	assert.Equal(t, &group.Profile{
		User: "sip:police_chief@organization.org", Name: "Police Chief", Organization: "organization.org", ParticipantType: "First Responder (Any text)",
		Rights: group.AllowOffNetworkImminentPerilChange, MaxAffiliations: 200, Groups: heads, ImplicitAffiliations: heads,
	}, p)
}
