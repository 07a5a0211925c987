package group_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

func fireWith(rights group.MemberRights) *group.Group {
	return &group.Group{ID: fire, Members: group.Members(group.Member{Rights: rights}, alice)}
}

func aliceWith(rights group.Rights) *group.Profile {
	return &group.Profile{User: alice, Rights: rights}
}

// TS 24.379 6.3.3.1.13.1, .2 and .5 for the server; 6.2.8.1.6 and .8 for the client.
func TestRaisingNeedsTheProfileTheTargetAndTheGroup(t *testing.T) {
	for name, c := range map[string]struct {
		right       group.Rights
		memberRight group.MemberRights
		target      func(*group.Profile) *group.Target
		server      func(*group.Group, *group.Profile) bool
		client      func(*group.Profile) bool
	}{
		"alert": {
			group.AllowAlert, group.MemberAlert, func(p *group.Profile) *group.Target { return &p.AlertTarget },
			(*group.Group).MayAlert, func(p *group.Profile) bool { return p.MayAlert(fire) },
		},
		"emergency": {
			group.AllowEmergencyCall, group.MemberEmergency, func(p *group.Profile) *group.Target { return &p.EmergencyTarget },
			func(g *group.Group, p *group.Profile) bool { return g.MayCall(p, mcptt.Emergency) },
			func(p *group.Profile) bool { return p.MayCall(fire, mcptt.Emergency) },
		},
		"imminent peril": {
			group.AllowImminentPerilCall, group.MemberImminentPeril, func(p *group.Profile) *group.Target { return &p.ImminentPerilTarget },
			func(g *group.Group, p *group.Profile) bool { return g.MayCall(p, mcptt.ImminentPeril) },
			func(p *group.Profile) bool { return p.MayCall(fire, mcptt.ImminentPeril) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := fireWith(c.memberRight)
			for target, want := range map[group.Target]bool{
				{}: true, {Group: mayday}: true, {Group: fire, Dedicated: true}: true,
				{Group: mayday, Dedicated: true}: false, {Dedicated: true}: false,
			} {
				p := aliceWith(c.right)
				*c.target(p) = target
				assert.Equal(t, want, c.server(g, p), target)
				assert.Equal(t, want, c.client(p), target)
			}
			for _, p := range []*group.Profile{
				nil, aliceWith(group.AllRights &^ c.right), {User: alice, Rights: c.right, Disabled: true},
			} {
				assert.False(t, c.server(g, p))
				assert.False(t, c.client(p))
			}
			for _, other := range []*group.Group{
				nil, {ID: fire}, fireWith(group.AllMemberRights &^ c.memberRight),
				{ID: fire, Members: g.Members, Disabled: true}, {ID: fire, Members: g.Members, PreconfiguredOnly: true},
			} {
				assert.False(t, c.server(other, aliceWith(group.AllRights)))
			}
		})
	}
}

// TS 24.379 6.3.3.1.13.3, .4 and .6; 6.2.8.1.7 and .10; 6.2.8.3.1.2.
func TestEachCancelHasItsOwnRight(t *testing.T) {
	granted := func(g *group.Group, p *group.Profile) [3]bool {
		return [3]bool{g.MayCancelAlert(p), g.MayCancel(p, mcptt.Emergency), g.MayCancel(p, mcptt.ImminentPeril)}
	}
	g := fireWith(0)
	assert.Equal(t, [3]bool{true, false, false}, granted(g, aliceWith(group.AllowCancelAlert)))
	assert.Equal(t, [3]bool{false, true, false}, granted(g, aliceWith(group.AllowCancelEmergency)))
	assert.Equal(t, [3]bool{false, false, true}, granted(g, aliceWith(group.AllowCancelImminentPeril)))
	assert.Zero(t, granted(g, &group.Profile{User: bob, Rights: group.AllRights}), "not a member")
	assert.Zero(t, granted(g, nil))
	assert.Zero(t, granted(nil, aliceWith(group.AllRights)))
	g.Disabled = true
	assert.Equal(t, [3]bool{true, true, true}, granted(g, aliceWith(group.AllRights)))

	assert.True(t, aliceWith(group.AllowCancelPrivateEmergency).MayCancelPrivateEmergency())
	assert.False(t, aliceWith(group.AllRights&^group.AllowCancelPrivateEmergency).MayCancelPrivateEmergency())
}

// TS 24.379 6.3.5.2 to 6.3.5.4.
func TestAdmissionToAGroup(t *testing.T) {
	prearranged, chat, disabled := fireWith(group.MemberJoin), fireWith(group.MemberInitiate), fireWith(0)
	chat.Kind, disabled.Disabled = mcptt.Chat, true

	assert.Equal(t, mcptt.Respond(404, 113), (*group.Group)(nil).Refuse(alice, mcptt.Chat))
	assert.Equal(t, mcptt.Respond(403, 115), disabled.Refuse(bob, mcptt.Chat))
	assert.Equal(t, mcptt.Respond(403, 116), prearranged.Refuse(bob, mcptt.Chat))
	assert.Equal(t, mcptt.Respond(404, 117), prearranged.Refuse(alice, mcptt.Chat))
	assert.Equal(t, mcptt.Respond(404, 118), chat.Refuse(alice, mcptt.Prearranged))
	assert.Nil(t, prearranged.Refuse(alice, mcptt.Prearranged))
	assert.Nil(t, chat.Refuse(alice, mcptt.AnyKind))

	assert.Equal(t, []bool{true, false, false, true, false}, []bool{
		prearranged.MayJoin(alice), prearranged.MayInitiate(alice), chat.MayJoin(alice), chat.MayInitiate(alice), chat.MayInitiate(bob),
	})
}

// TS 24.379 11.1.1.3.1.1, 11.1.1.3.2, 6.3.3.1.13.1, 6.3.3.1.13.2 and 6.2.8.3.1.
func TestPrivateCallRights(t *testing.T) {
	without := func(rights group.Rights) *group.Profile {
		p := aliceWith(group.AllRights &^ rights)
		p.PrivateCallees, p.PrivateCallers = []mcptt.UserID{dispatch}, []mcptt.UserID{erin}
		return p
	}
	assert.Nil(t, without(0).RefusePrivateCall(bob, mcptt.AnswerAuto))
	assert.Equal(t, mcptt.Respond(403, 107), without(group.AllowPrivateCall).RefusePrivateCall(bob, mcptt.AnswerAuto))
	assert.Equal(t, mcptt.Respond(403, 107), (*group.Profile)(nil).RefusePrivateCall(bob, mcptt.AnswerAuto))
	assert.Equal(t, mcptt.Respond(403, 125), without(group.AllowAutomaticCommencement).RefusePrivateCall(bob, mcptt.AnswerAuto))
	assert.Equal(t, mcptt.Respond(403, 126), without(group.AllowManualCommencement).RefusePrivateCall(bob, mcptt.AnswerManual))
	assert.Equal(t, mcptt.Respond(403, 144), without(group.AllowPrivateCallToAnyone).RefusePrivateCall(bob, mcptt.AnswerAuto))
	assert.Nil(t, without(group.AllowPrivateCallToAnyone).RefusePrivateCall(dispatch, mcptt.AnswerAuto))

	assert.Equal(t, mcptt.Respond(403, 127), without(group.AllowPrivateParticipation).RefusePrivateCallFrom(erin))
	assert.Equal(t, mcptt.Respond(403, 159), without(group.AllowPrivateCallFromAnyone).RefusePrivateCallFrom(bob))
	assert.Nil(t, without(group.AllowPrivateCallFromAnyone).RefusePrivateCallFrom(erin))
	assert.Nil(t, aliceWith(group.AllowPrivateParticipation).RefusePrivateCallFrom(bob), "no list, so no restriction")

	p := without(0)
	p.PrivateEmergencyTarget, p.PrivateAlertTarget = group.Recipient{User: dispatch, Dedicated: true}, group.Recipient{User: dispatch}
	assert.True(t, p.MayCallPrivateEmergency(dispatch))
	assert.False(t, p.MayCallPrivateEmergency(bob))
	assert.True(t, p.MayAlertUser(bob))
	assert.False(t, without(group.AllowPrivateEmergency).MayCallPrivateEmergency(dispatch))
	assert.False(t, without(group.AllowAlert).MayAlertUser(dispatch))
}

// TS 24.484 8.3.2.7, entry-info.
func TestWhereTheEmergencyButtonGoes(t *testing.T) {
	p := &group.Profile{AlertTarget: group.Target{Group: mayday, Dedicated: true}, EmergencyTarget: group.Target{Group: command}}
	assert.Equal(t, mayday, p.AlertGroup(fire))
	assert.Equal(t, fire, p.CallGroup(fire, mcptt.Emergency))
	assert.Equal(t, command, p.CallGroup("", mcptt.Emergency))
	assert.Empty(t, p.CallGroup("", mcptt.ImminentPeril))
	assert.Equal(t, fire, p.CallGroup(fire, mcptt.Normal))
}

// TS 24.379 6.2.8.1.15.
func TestOnlyTheServiceKnowsWhatAResourcePriorityMeans(t *testing.T) {
	type values = []mcptt.ResourcePriority
	s := &group.Service{EmergencyPriority: "mcptt.0", ImminentPerilPriority: "mcptt.1", NormalPriority: "mcptt.5"}
	assert.EqualValues(t, "mcptt.1", s.ResourcePriority(mcptt.ImminentPeril))
	assert.Equal(t, mcptt.Emergency, s.CallType(values{"ets.1", "mcptt.0", "mcptt.1"}))
	assert.Equal(t, mcptt.Normal, s.CallType(values{"mcpttp.15"}))
	assert.Equal(t, mcptt.Emergency, (*group.Service)(nil).CallType(values{"mcpttp.15"}))

	s.NormalPriority = s.EmergencyPriority
	assert.Equal(t, mcptt.Normal, s.CallType(values{"mcptt.0"}), "an ordinary call must not read as a claim")
}

func TestTimeLimitIsTheShorterOfTheTwo(t *testing.T) {
	s := &group.Service{EmergencyTimeLimit: time.Hour}
	assert.Equal(t, time.Hour, fireWith(0).TimeLimit(s, mcptt.Emergency))
	assert.Zero(t, fireWith(0).TimeLimit(s, mcptt.ImminentPeril))

	g := &group.Group{EmergencyTimeout: time.Minute, ImminentPerilTimeout: time.Second}
	assert.Equal(t, time.Minute, g.TimeLimit(s, mcptt.Emergency))
	assert.Equal(t, time.Minute, g.TimeLimit(nil, mcptt.Emergency))
	assert.Equal(t, time.Second, g.TimeLimit(s, mcptt.ImminentPeril))
	assert.Zero(t, g.TimeLimit(s, mcptt.Normal))
}

func TestAMissingPacketPriorityFallsBack(t *testing.T) {
	p := group.PacketPriorities{Normal: 5, ImminentPeril: 6}
	assert.Equal(t, []group.PacketPriority{5, 6, 6}, []group.PacketPriority{
		p.For(mcptt.Normal), p.For(mcptt.ImminentPeril), p.For(mcptt.Emergency),
	})
}
