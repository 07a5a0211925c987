package floor_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// 6.3.4.4.7, 6.3.4.4.12
func TestPreemption(t *testing.T) {
	t.Run("an emergency talks at once, though its client does not queue", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice), with(bob, noQueue))
		c.do(c.request(alice), emergency(bob))
		c.step(c.request(bob), "Revoke(4)>a talkers[b] Granted>b Taken(bob)>a")
		c.step(floor.Speech{From: bob}, "")
		c.expire(time.Second, "Revoke(4)>a")
		assert.Equal(t, []floor.Request{{Leg: bob, User: user(bob), Rank: mcptt.Emergency}}, c.server.Talkers())
	})
	t.Run("the grace before an emergency is its own setting", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{EmergencyGrace: 200 * time.Millisecond})
		c.do(c.request(alice), emergency(bob))
		c.step(floor.ImplicitRequest{Leg: bob, GrantInAnswer: true}, "Revoke(4)>a Position(1)>b")
		c.expire(200*time.Millisecond, "talkers[b] Granted>b Taken(bob)>ac")
	})
	t.Run("imminent peril waits for the release, ahead of the queue", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.do(c.request(alice), c.request(carol), peril(bob))
		c.step(c.request(bob), "Revoke(4)>a Position(1)>b Position(2)>c")
		c.step(c.release(alice), "talkers[b] Granted>b Taken(bob)>ac Position(1)>c")
	})
	t.Run("an emergency overtakes a pre-emption under way", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice), with(bob, noQueue), member(carol))
		c.do(c.request(alice), peril(bob), emergency(carol))
		c.step(c.request(bob), "Revoke(4)>a")
		c.step(c.request(carol), "talkers[c] Granted>c Taken(carol)>ab Deny(1)>b")
	})
	t.Run("emergencies queue first, in their order, past the depth", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{QueueDepth: 1, Policy: floor.DefaultPolicy{PreemptivePriority: 5}},
			member(alice), member(bob), member(carol), with(dave, func(j *floor.Join) { j.Priority = 9 }))
		c.do(emergency(alice), c.request(alice), peril(bob), c.request(bob), emergency(carol), emergency(dave))
		c.step(floor.ImplicitRequest{Leg: carol}, "Deny(7)>b Position(1)>c")
		c.step(c.request(dave), "Position(2)>d")
	})
	t.Run("a queued user's emergency takes effect, and a cancel restores the ranks", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.do(c.request(alice), c.request(bob))
		c.step(emergency(bob), "Revoke(4)>a talkers[b] Granted>b Taken(bob)>ac")
		c.do(peril(carol))
		c.step(c.request(carol), "Position(1)>c")
		c.step(floor.SetRank{Leg: bob}, "Revoke(4)>b")
	})
	t.Run("a packet's claims count for nothing", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{CallType: mcptt.Emergency, Policy: floor.DefaultPolicy{PreemptivePriority: 5}})
		c.do(c.request(alice))
		c.step(c.packet(bob, floor.Message{
			Type: floor.TypeRequest, Indicator: floor.IndicatorEmergency, Priority: floor.Some[mcptt.FloorPriority](255), User: user(dave),
		}), "Position(1)>b")
		c.step(c.packet(carol, floor.Message{Type: floor.TypeRelease, User: user(alice)}), "Taken(alice)>c")
		c.step(c.release(alice), "talkers[b] Granted>b Taken(bob)>ac")
	})
	t.Run("a pre-emptive priority does not pre-empt another", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{Policy: floor.DefaultPolicy{PreemptivePriority: 5}})
		c.do(floor.SetRights{Leg: bob, Priority: 5}, floor.SetRights{Leg: carol, Priority: 9}, c.request(alice))
		c.step(c.request(bob), "Revoke(4)>a Position(1)>b")
		c.do(c.release(alice))
		c.step(c.request(carol), "Position(1)>c")
	})
}

// bobsRule lets bob interrupt anyone, though he queues last, and keeps dave out.
type bobsRule struct{ floor.DefaultPolicy }

func (bobsRule) Outranks(a, b floor.Request) bool { return b.Leg == bob && a.Leg != bob }

func (bobsRule) Contest(request, _ floor.Request) floor.Verdict {
	if request.Leg == bob {
		return floor.Preempt
	}
	return floor.Wait
}

func (bobsRule) Admit(request floor.Request) floor.DenyCause {
	if request.Leg == dave {
		return floor.DenyNoResources
	}
	return 0
}

func TestPolicyCanBeReplaced(t *testing.T) {
	c := newCall(t, floor.ServerConfig{Policy: bobsRule{}}, member(alice), with(bob, noQueue), member(carol), member(dave))
	c.step(c.request(dave), "Deny(6)>d")
	c.do(c.request(alice), c.request(carol))
	c.step(c.request(bob), "Revoke(4)>a")
	c.step(c.release(alice), "talkers[b] Granted>b Taken(bob)>acd")
}

// 6.3.4.4.7, 6.3.4.5.1
func TestAudioCutIn(t *testing.T) {
	c := newCall(t, floor.ServerConfig{AudioCutIn: true})
	c.do(c.request(alice))
	c.step(c.request(bob), "Revoke(4)>a talkers[b] Granted>b Taken(bob)>ac")
	c.do(emergency(bob), emergency(carol))
	c.step(c.request(alice), "Deny(1)>a")
	c.step(c.request(carol), "Deny(1)>c")
}

// 6.3.6
func TestDualFloor(t *testing.T) {
	dual := func(t *testing.T) *call {
		c := newCall(t, floor.ServerConfig{Policy: floor.DefaultPolicy{DualFloor: true}, Timers: floor.Timers{T11: 2 * time.Second, T12: 3 * time.Second}},
			member(alice), member(bob), member(carol),
			with(dave, func(j *floor.Join) { j.Hears = floor.HearsOverriding }), with(5, func(j *floor.Join) { j.Hears = floor.HearsOverridden }))
		c.do(c.request(alice), peril(bob))
		c.step(c.request(bob), "talkers[a-d,b-e] GrantedG>b Idle>d TakenG(bob)>c TakenG(bob)>d TakenG(bob)>a")
		assert.Equal(t, floor.Some[uint16](3), c.sent[0].Duration)
		return c
	}
	const ended = "talkers[a] IdleG>c IdleG>d IdleG>a Taken(alice)>d"
	t.Run("release", func(t *testing.T) {
		c := dual(t)
		c.step(c.request(bob), "GrantedG>b")
		c.step(member(6), "Taken(alice)>f TakenG(bob)>f")
		c.do(floor.Leave{Leg: 6})
		c.step(c.release(bob), ended+" Taken(alice)>b")
	})
	t.Run("T11", func(t *testing.T) { dual(t).expire(2*time.Second, ended+" Taken(alice)>b") })
	t.Run("T12", func(t *testing.T) {
		c := dual(t)
		c.talk(bob, 2)
		c.step(floor.Speech{From: bob}, "")
		c.expire(time.Second, "RevokeG(2)>b "+ended+" Taken(alice)>b")
	})
	t.Run("the overriding talker leaves", func(t *testing.T) { dual(t).step(floor.Leave{Leg: bob}, ended) })
	t.Run("the overriding talker inherits the floor", func(t *testing.T) {
		c := dual(t)
		c.step(c.release(alice), "talkers[b] Idle>ac Idle>e Idle>b Taken(bob)>ac Taken(bob)>d Taken(bob)>e")
		c.expire(2*time.Second, "talkers[] Idle>abc Idle>d Idle>e")
	})
	t.Run("only one overrides, and an emergency takes that place", func(t *testing.T) {
		c := dual(t)
		c.do(peril(carol))
		c.step(c.request(carol), "Position(1)>c")
		c.do(emergency(carol))
		assert.Equal(t, []bool{true, false, true}, []bool{c.server.Talking(alice), c.server.Talking(bob), c.server.Talking(carol)})
	})
}

// 6.3.4.4.7a, 6.3.4.4.6
func TestMultiTalker(t *testing.T) {
	multi := func(leg mcptt.LegID, p mcptt.FloorPriority) floor.Join {
		return with(leg, func(j *floor.Join) { j.MultiTalker, j.Priority = true, p })
	}
	two := func(t *testing.T) *call {
		c := newCall(t, floor.ServerConfig{MaxTalkers: 2}, multi(alice, 2), multi(bob, 1), multi(carol, 0), member(dave))
		c.do(c.request(alice))
		c.step(c.request(bob), "talkers[a,b] Granted>b Taken(bob)>acd")
		return c
	}
	t.Run("talkers are listed, and leave one by one", func(t *testing.T) {
		c := two(t)
		assert.Equal(t, []mcptt.UserID{user(alice), user(bob)}, c.sent[1].GrantedUsers)
		assert.Equal(t, []mcptt.SSRC{0xa1, 0xa2}, c.sent[1].AudioSSRCs)
		assert.Len(t, c.sent[1].Locations, 2)
		assert.Equal(t, floor.Indicator(0x8480), c.sent[1].Indicator)
		c.talk(bob, 2)
		c.expire(2*time.Second, "talkers[b] Left(alice)>abcd")
		c.step(c.release(bob), "talkers[] Left(bob)>abcd Idle>abcd")
	})
	t.Run("only listed members talk beside others", func(t *testing.T) {
		c := two(t)
		c.do(c.request(dave))
		c.step(c.request(carol), "Position(2)>c")
		c.step(c.release(bob), "talkers[a] Left(bob)>abcd talkers[a,c] Granted>c Taken(carol)>abd")
		c.do(c.release(alice))
		c.step(c.release(carol), "talkers[] Left(carol)>abcd talkers[d] Granted>d Taken(dave)>abc")
	})
	t.Run("an emergency revokes the weakest", func(t *testing.T) {
		c := two(t)
		c.do(emergency(dave))
		c.step(c.request(dave), "Revoke(4)>b talkers[a] Left(bob)>abcd talkers[a,d] Granted>d Taken(dave)>abc")
	})
	t.Run("names too long for one field do not cost the message", func(t *testing.T) {
		long := func(leg mcptt.LegID) floor.Join {
			join := multi(leg, 0)
			join.User += mcptt.UserID(strings.Repeat("x", 200))
			return join
		}
		c := newCall(t, floor.ServerConfig{MaxTalkers: 2}, long(alice), long(bob))
		c.do(c.request(alice))
		c.step(c.request(bob), "talkers[a,b] Granted>b Taken(bob)>a")
	})
}

func TestTrustedLegSpeaksForManyUsers(t *testing.T) {
	const gateway = alice
	start := func(t *testing.T) *call {
		return newCall(t, floor.ServerConfig{CallType: mcptt.Emergency}, with(gateway, func(j *floor.Join) { j.Trusted = true }), member(bob))
	}
	t.Run("named by User ID", func(t *testing.T) {
		c := start(t)
		c.step(c.packet(gateway, floor.Message{Type: floor.TypeRequest, User: user(carol)}), "talkers[a] Granted>a Taken(carol)>b")
		assert.Equal(t, user(carol), c.sent[0].User)
		c.step(c.packet(gateway, floor.Message{Type: floor.TypeRequest, User: user(dave), Indicator: floor.IndicatorEmergency}),
			"Revoke(4)>a talkers[a] Granted>a Taken(dave)>b")
		assert.Equal(t, []mcptt.UserID{user(carol), user(dave)}, []mcptt.UserID{c.sent[0].User, c.sent[1].User})
		c.step(c.packet(gateway, floor.Message{Type: floor.TypeRelease, User: user(carol)}), "Taken(dave)>a")
		c.do(floor.SetCallType{Type: mcptt.Normal})
		assert.Equal(t, []floor.Request{{Leg: gateway, User: user(dave)}}, c.server.Talkers())
		c.step(c.release(gateway), "talkers[] Idle>ab")
	})
	t.Run("renamed on one track, in the queue and in mid-burst", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, with(gateway, func(j *floor.Join) { j.Trusted = true }), member(bob), member(carol))
		track := floor.Some(floor.TrackInfo{Queueing: true, References: []floor.ParticipantRef{1}})
		as := func(leg mcptt.LegID) floor.Packet {
			return c.packet(gateway, floor.Message{Type: floor.TypeRequest, User: user(leg), Track: track})
		}
		c.do(c.request(bob), as(gateway), c.request(carol))
		c.step(as(dave), "Position(1)>a")
		c.do(c.release(bob))
		assert.Equal(t, user(dave), c.server.Talkers()[0].User)
		c.step(as(5), "Granted>a talkers[a] Taken(erin)>bc")
		c.step(as(5), "Granted>a")
	})
	t.Run("told apart by Track Info, which comes back", func(t *testing.T) {
		c := start(t)
		track := func(ref floor.ParticipantRef, queueing bool) floor.Optional[floor.TrackInfo] {
			return floor.Some(floor.TrackInfo{Queueing: queueing, ParticipantType: "crew", References: []floor.ParticipantRef{ref}})
		}
		c.do(c.request(bob))
		c.step(c.packet(gateway, floor.Message{Type: floor.TypeRequest, Track: track(1, true)}), "Position(1)>a")
		c.step(c.packet(gateway, floor.Message{Type: floor.TypeRequest, Track: track(2, false)}), "Deny(1)>a")
		assert.Equal(t, track(2, false), c.sent[0].Track)
		c.do(c.release(bob))
		assert.Equal(t, track(1, true), c.sent[0].Track)
	})
}
