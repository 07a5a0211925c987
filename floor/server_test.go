package floor_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

func noQueue(j *floor.Join) { j.Options.Queueing = false }

// 6.3.4.2.2, 6.3.5.2.2
func TestServerStartStop(t *testing.T) {
	implicit := func(j *floor.Join) { j.Implicit = true }
	t.Run("the caller's implicit request is granted, and a late joiner learns of it", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, []floor.Join{}...)
		c.step(with(alice, implicit), "talkers[a] Granted>a")
		c.step(member(bob), "Taken(alice)>b")
		c.step(with(carol, implicit), "Position(1)>c Taken(alice)>c")
		c.step(with(dave, func(j *floor.Join) { implicit(j); noQueue(j) }), "Taken(alice)>d")
	})
	t.Run("a grant in the answer needs no message", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, []floor.Join{}...)
		c.step(member(bob), "Idle>b")
		c.step(with(alice, func(j *floor.Join) { j.Implicit, j.GrantInAnswer = true, true }), "talkers[a] Taken(alice)>b")
		c.expire(4*time.Second, "talkers[] Idle>ab")
	})
	t.Run("joining pre-empts only with a rank", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{Policy: floor.DefaultPolicy{PreemptivePriority: 5}}, with(alice, implicit))
		c.step(with(bob, func(j *floor.Join) { j.Implicit, j.Priority = true, 9 }), "Position(1)>b Taken(alice)>b")
		c.step(with(carol, func(j *floor.Join) { j.Implicit, j.Rank = true, mcptt.Emergency }),
			"Revoke(4)>a talkers[c] Granted>c Taken(carol)>ab")
	})
}

// 6.3.4.3, 6.3.5.3
func TestServerFloorIdle(t *testing.T) {
	t.Run("a request is granted with the fields of 6.3.4.4.2", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{SSRC: 7}, with(alice, func(j *floor.Join) { j.Priority = 6 }), member(bob), member(carol))
		here := floor.Some(floor.LocationAt(mcptt.Position{Latitude: 45}))
		c.step(c.packet(alice, floor.Message{Type: floor.TypeRequest, Location: here, Alias: "sip:chief@mcx.example"}),
			"talkers[a] Granted>a Taken(alice)>bc")
		granted, taken := c.sent[0], c.sent[1]
		granted.Order, taken.Order = nil, nil
		assert.Equal(t, floor.Message{
			Type: floor.TypeGranted, SSRC: 7, Duration: floor.Some[uint16](30), Priority: floor.Some[mcptt.FloorPriority](6),
			AudioSSRC: 0xa1, Indicator: 0x8400,
		}, granted)
		assert.Equal(t, floor.Message{
			Type: floor.TypeTaken, SSRC: 7, GrantedParty: user(alice), Alias: "sip:chief@mcx.example", Location: here,
			Sequence: floor.Some[uint16](4), MayRequest: floor.Some(true), AudioSSRC: 0xa1, Indicator: 0x8400,
		}, taken)
		assert.Equal(t, []mcptt.Talker{{Leg: alice, SSRC: 0xa1}}, c.effects[0].(*floor.Talkers).Talkers)
	})
	t.Run("a lone participant is denied, unless the call has priority", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice))
		c.step(c.request(alice), "Deny(3)>a")
		c.step(floor.ImplicitRequest{Leg: alice}, "Deny(3)>a")
		c.do(floor.SetCallType{Type: mcptt.ImminentPeril})
		c.step(c.request(alice), "talkers[a] Granted>a")
	})
	t.Run("receive only", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice), with(bob, func(j *floor.Join) { j.ReceiveOnly = true }))
		c.step(c.request(bob), "Deny(5)>b")
	})
	t.Run("only the initiator of a broadcast talks", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{Indicator: floor.IndicatorBroadcast})
		c.step(c.request(bob), "Deny(5)>b")
		c.step(c.request(alice), "talkers[a] Granted>a Taken(alice)>bc")
		assert.Equal(t, floor.Some(false), c.sent[1].MayRequest)
		assert.Equal(t, floor.Indicator(0x4400), c.sent[1].Indicator)
	})
	t.Run("T7 repeats Floor Idle up to C7, and T4 reports", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{Timers: floor.Timers{C7: 3}})
		c.expire(30*time.Second, "inactive")
		c.do(c.request(alice), c.release(alice))
		first := c.sent[0].Sequence.Value
		c.expire(2*time.Second, "Idle>abc")
		assert.Equal(t, first+1, c.sent[0].Sequence.Value)
		c.expire(2*time.Second, "Idle>abc")
		c.expire(26*time.Second, "inactive")
		c.expire(30*time.Second, "inactive")
	})
	t.Run("a release is acknowledged and answered", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.step(c.packet(bob, floor.Message{Type: floor.TypeRelease, AckRequired: true}), "Ack(4)>b Idle>b")
		assert.Equal(t, floor.Some(floor.SourceControlling), c.sent[0].Source)
	})
}

// 6.3.4.4, 6.3.5.5
func TestServerFloorTaken(t *testing.T) {
	taken := func(t *testing.T, config floor.ServerConfig) *call {
		c := newCall(t, config)
		c.do(c.request(alice))
		return c
	}
	t.Run("release", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		assert.True(t, c.server.Talking(alice))
		c.step(c.release(alice), "talkers[] Idle>abc")
		assert.False(t, c.server.Talking(alice))
	})
	t.Run("speech restarts T1", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.talk(alice, 10)
		c.expire(3*time.Second, "talkers[] Idle>abc")
	})
	t.Run("a repeated request gets what is left of T2", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.talk(alice, 10)
		c.step(c.request(alice), "Granted>a")
		assert.Equal(t, floor.Some[uint16](20), c.sent[0].Duration)
	})
	t.Run("T20 repeats a queued grant up to C20", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.do(c.request(bob))
		c.step(c.release(alice), "talkers[b] Granted>b Taken(bob)>ac")
		c.expire(time.Second, "Granted>b")
		c.expire(time.Second, "Granted>b")
		c.expire(2*time.Second, "talkers[] Idle>abc")
	})
	t.Run("speech stops T20", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.do(c.request(bob), c.release(alice), floor.Speech{From: bob})
		c.expire(4*time.Second, "talkers[] Idle>abc")
	})
	t.Run("the talker leaves", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.do(c.request(bob), c.request(carol))
		c.step(floor.Leave{Leg: bob}, "Position(1)>c")
		c.step(floor.Leave{Leg: alice}, "talkers[c] Granted>c")
		c.step(c.request(alice), "")
	})
	t.Run("a listener stops and resumes unicast media", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{})
		c.step(c.packet(bob, floor.Message{Type: floor.TypeMediaFlowControl, MediaFlow: floor.Some(false)}), "talkers[a-b]")
		c.step(c.packet(bob, floor.Message{Type: floor.TypeMediaFlowControl, MediaFlow: floor.Some(true)}), "talkers[a]")
	})
	t.Run("the indicator follows the call's type", func(t *testing.T) {
		c := taken(t, floor.ServerConfig{NoQueueing: true})
		for callType, bit := range []floor.Indicator{mcptt.ImminentPeril: 0x0800, mcptt.Emergency: 0x1000}[1:] {
			c.step(floor.SetCallType{Type: mcptt.CallType(callType + 1)}, "Granted>a Taken(alice)>bc")
			assert.Equal(t, bit, c.sent[0].Indicator)
			assert.Equal(t, bit, c.sent[1].Indicator)
		}
		c.do(c.release(alice))
		c.step(floor.SetCallType{Type: mcptt.Normal}, "Idle>abc")
		assert.Equal(t, floor.Indicator(0x8000), c.sent[0].Indicator)
	})
}

// 6.3.4.5, 6.3.5.6
func TestServerPendingRevoke(t *testing.T) {
	tooLong := func(t *testing.T) *call {
		c := newCall(t, floor.ServerConfig{Timers: floor.Timers{T2: 3 * time.Second, T1: 2500 * time.Millisecond}})
		c.do(c.request(alice))
		c.talk(alice, 2)
		c.expire(time.Second, "Revoke(2)>a")
		return c
	}
	t.Run("T8 repeats the revoke until T3 ends the burst", func(t *testing.T) {
		c := tooLong(t)
		c.step(c.request(alice), "")
		c.expire(time.Second, "Revoke(2)>a")
		c.expire(time.Second, "Revoke(2)>a")
		assert.True(t, c.server.Talking(alice))
		c.expire(time.Second, "talkers[] Idle>abc")
	})
	t.Run("T1 ends it sooner", func(t *testing.T) {
		c := tooLong(t)
		c.step(floor.Speech{From: alice}, "")
		c.expire(time.Second, "Revoke(2)>a")
		c.expire(time.Second, "Revoke(2)>a")
		c.expire(500*time.Millisecond, "talkers[] Idle>abc")
	})
	t.Run("a release ends it, and stops T8", func(t *testing.T) {
		c := tooLong(t)
		c.step(c.release(alice), "talkers[] Idle>abc")
		c.expire(2*time.Second, "Idle>abc")
	})
	t.Run("an emergency does not wait for the grace", func(t *testing.T) {
		c := tooLong(t)
		c.do(emergency(bob))
		c.step(c.request(bob), "talkers[b] Granted>b Taken(bob)>ac")
	})
	t.Run("the revoked talker's own emergency gets the floor anew", func(t *testing.T) {
		c := tooLong(t)
		c.do(emergency(alice))
		c.step(floor.ImplicitRequest{Leg: alice}, "talkers[a] Granted>a Taken(alice)>bc")
		c.talk(alice, 2)
	})
	t.Run("the other causes", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.do(c.request(alice))
		c.step(floor.Revoke{Leg: alice, Cause: floor.RevokeNoResources}, "Revoke(6)>a")
		c.do(c.release(alice), c.request(alice))
		c.step(floor.Revoke{Leg: alice}, "Revoke(255)>a")
		c.do(c.release(alice), c.request(alice), c.request(carol))
		c.step(floor.SetRights{Leg: carol, ReceiveOnly: true}, "Deny(5)>c")
		c.step(floor.SetRights{Leg: alice, ReceiveOnly: true}, "Revoke(3)>a talkers[] Idle>abc")
		c.do(c.request(bob), floor.Leave{Leg: alice})
		c.step(floor.Leave{Leg: carol}, "Revoke(1)>b")
	})
}

// 6.3.5.4
func TestServerNotPermittedAndFloorTaken(t *testing.T) {
	priority := func(leg mcptt.LegID, p mcptt.FloorPriority) floor.Join {
		return with(leg, func(j *floor.Join) { j.Priority = p })
	}
	t.Run("a client that does not queue is denied", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice), with(bob, noQueue))
		c.do(c.request(alice))
		c.step(c.request(bob), "Deny(1)>b")
		c.step(c.release(bob), "Taken(alice)>b")
	})
	t.Run("the queue goes by priority, then by arrival", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, member(alice), priority(bob, 1), priority(carol, 1), priority(dave, 2))
		ask := c.packet(carol, floor.Message{Type: floor.TypeQueuePositionRequest})
		c.do(c.request(alice))
		c.step(ask, "Position(254)>c")
		c.step(c.request(bob), "Position(1)>b")
		c.step(c.request(carol), "Position(2)>c")
		c.step(c.request(bob), "Position(1)>b")
		c.step(c.request(dave), "Position(1)>d Position(2)>b Position(3)>c")
		c.step(ask, "Position(3)>c")
		c.step(c.release(bob), "Taken(alice)>b Position(2)>c")
		c.step(c.release(alice), "talkers[d] Granted>d Taken(dave)>abc Position(1)>c")
	})
	t.Run("a priority is the lowest of what is asked, negotiated and configured", func(t *testing.T) {
		for _, limits := range [][4]mcptt.FloorPriority{{3, 9, 9, 9}, {9, 3, 9, 9}, {9, 9, 3, 9}, {9, 9, 9, 3}} {
			c := newCall(t, floor.ServerConfig{MaxPriority: limits[0]}, member(alice),
				with(bob, func(j *floor.Join) { j.Priority, j.Options.Priority = limits[1], limits[2] }))
			c.do(c.request(alice), c.packet(bob, floor.Message{Type: floor.TypeRequest, Priority: floor.Some(limits[3])}))
			assert.EqualValues(t, 3, c.sent[0].Queue[0].Priority, limits)
		}
	})
	t.Run("a full queue drops its weakest", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{QueueDepth: 1}, member(alice), member(bob), member(carol), priority(dave, 2))
		c.do(c.request(alice), c.request(bob))
		c.step(c.request(carol), "Deny(7)>c")
		c.step(c.request(dave), "Deny(7)>b Position(1)>d")
	})
	t.Run("only an emergency waits longer than the limit", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{MaxQueueTime: time.Second})
		c.do(emergency(alice), emergency(carol), c.request(alice), c.request(bob), c.request(carol))
		c.expire(time.Second, "Deny(255)>b")
		c.expire(3*time.Second, "talkers[c] Granted>c Taken(carol)>ab")
	})
}

// 6.3.4.4.13, 6.3.5.4.12
func TestServerCancelsQueuedRequests(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, with(alice, func(j *floor.Join) { j.MayCancelQueue = true }), member(bob), member(carol), member(dave))
	cancel := func(by mcptt.LegID, users ...mcptt.UserID) floor.Packet {
		return c.packet(by, floor.Message{Type: floor.TypeQueuedRequests, Purpose: floor.Some(floor.PurposeCancel), QueuedUsers: users})
	}
	c.do(emergency(alice), c.request(alice))
	c.step(cancel(alice), "CancelResult(2)>a")
	c.do(c.request(bob), c.request(carol))
	c.step(cancel(bob), "CancelResult(1)>b")
	c.step(cancel(alice, user(dave)), "CancelResult(3)>a")
	c.step(cancel(alice, user(bob), user(dave)), "Cancelled>b CancelResult(5)>a Position(1)>c")
	assert.Equal(t, user(alice), c.sent[0].User)
	c.step(cancel(alice), "Cancelled>c CancelResult(0)>a")
	c.do(emergency(dave), c.request(dave))
	c.step(cancel(alice, user(dave)), "CancelResult(4)>a")
	assert.Equal(t, []mcptt.UserID{user(dave)}, c.sent[0].QueuedUsers)
}

// 6.3.5.3.8, 6.3.5.4.6, 6.3.5.7
func TestServerNotPermittedButSendsMedia(t *testing.T) {
	c := newCall(t, floor.ServerConfig{Timers: floor.Timers{T1: 6 * time.Second, C7: 1}})
	c.step(floor.Speech{From: bob}, "")
	c.do(c.request(alice))
	c.step(floor.Speech{From: bob}, "Revoke(3)>b")
	c.step(floor.Speech{From: bob}, "")
	c.expire(time.Second, "Revoke(3)>b")
	c.step(c.release(bob), "Taken(alice)>b")
	c.expire(5*time.Second, "talkers[] Idle>abc")
	c.step(floor.Speech{From: alice}, "Revoke(3)>a")
	c.expire(time.Second, "Revoke(3)>a")
	c.expire(time.Second, "Revoke(3)>a")
	c.expire(time.Second, "")
	c.expire(27*time.Second, "inactive")
}

func TestServerAsksForAcknowledgements(t *testing.T) {
	c := newCall(t, floor.ServerConfig{RequestAcks: true})
	c.step(c.request(alice), "talkers[a] Granted!>a Taken!(alice)>bc")
	c.expire(time.Second, "Granted!>a")
	c.step(c.packet(alice, floor.Message{Type: floor.TypeAck, Acked: floor.Some(floor.TypeGranted)}), "")
	c.expire(3*time.Second, "talkers[] Idle!>abc")
}

func TestServerSendsOneCopyToMulticastListeners(t *testing.T) {
	c := newCall(t, floor.ServerConfig{RequestAcks: true}, member(alice), member(bob), member(carol), member(dave))
	for _, leg := range []mcptt.LegID{alice, bob, carol} {
		c.step(floor.SetMulticast{Leg: leg, Listening: true}, "")
	}
	c.step(c.request(alice), "talkers[a] Granted!>a Taken!(alice)>d Taken(alice)>bc*")
	c.step(floor.SetMulticast{Leg: carol}, "Taken!(alice)>c")
	c.step(c.release(alice), "talkers[] Idle!>cd Idle>ab*")
}

func TestServerWritesEachPeersDialect(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, member(alice), with(bob, func(j *floor.Join) { j.Dialect = floor.MinimalDialect(); noQueue(j) }), member(carol))
	c.step(c.packet(alice, floor.Message{Type: floor.TypeRequest, Legacy: true, Indicator: floor.IndicatorNormal}),
		"talkers[a] Granted>a Taken(alice)>c Taken(alice)>b")
	assert.True(t, c.sent[0].Legacy)
	assert.True(t, c.sent[1].Location.Present && !c.sent[1].Legacy)
	assert.False(t, c.sent[2].Location.Present)
	c.step(c.request(bob), "Deny(1)>b")
	assert.Zero(t, c.sent[0].Indicator)
}

func TestServerHidesAnAnonymousTalker(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, with(alice, func(j *floor.Join) { j.Anonymous = true }), member(bob))
	c.step(c.packet(alice, floor.Message{Type: floor.TypeRequest, Alias: "sip:chief@mcx.example", Location: floor.Some(floor.LocationAt(mcptt.Position{}))}),
		"talkers[a] Granted>a Taken()>b")
	assert.Empty(t, c.sent[1].Alias)
	assert.Zero(t, c.sent[1].Location.Value)
}

func TestServerReadsEachMessageOfADatagram(t *testing.T) {
	c := newCall(t, floor.ServerConfig{})
	c.do(c.request(alice), c.request(bob))
	c.step(floor.Packet{From: alice, Data: append(c.release(alice).Data, c.request(alice).Data...)},
		"talkers[b] Granted>b Taken(bob)>ac Position(1)>a")
	c.step(floor.Packet{From: bob, Data: append(c.release(bob).Data, 1, 2, 3)}, "talkers[a] Granted>a Taken(alice)>bc")

	// Two grants in one step must not share one list of listeners.
	c = newCall(t, floor.ServerConfig{})
	c.do(c.request(alice), c.request(bob), emergency(alice))
	c.step(floor.Packet{From: alice, Data: append(c.release(alice).Data, c.request(alice).Data...)},
		"talkers[b] Granted>b Taken(bob)>ac Revoke(4)>b talkers[a] Granted>a Taken(alice)>bc")
}

// Clause 14
func TestServerOffersAndAnswers(t *testing.T) {
	offer := mcptt.FloorOptions{Queueing: true, Priority: 9, Granted: true, ImplicitRequest: true, SSRC: 5}
	join := func(leg mcptt.LegID) floor.Join {
		return floor.Join{Leg: leg, Options: offer, Priority: 7, AudioSSRC: 0x77, Implicit: true, GrantInAnswer: true}
	}
	c := newCall(t, floor.ServerConfig{MaxPriority: 8}, join(alice), join(bob), floor.Join{Leg: carol, Priority: 7, ReceiveOnly: true})
	first, second := c.server.Answer(alice, offer), c.server.Answer(bob, offer)
	assert.NotZero(t, first.SSRC)
	assert.NotEqual(t, first.SSRC, second.SSRC)
	first.SSRC = 0
	assert.Equal(t, mcptt.FloorOptions{Queueing: true, Priority: 7, Granted: true, ImplicitRequest: true, AudioSSRC: 0x77}, first)
	assert.False(t, second.Granted)
	assert.NotContains(t, []mcptt.SSRC{0, 0x77}, second.AudioSSRC, "a source in use is replaced")
	assert.Zero(t, c.server.Answer(alice, mcptt.FloorOptions{}), "an answer adds nothing to its offer")
	assert.Zero(t, c.server.Answer(carol, offer).Priority)

	invitation := c.server.Offer(floor.Join{Leg: dave, Priority: 200})
	assert.NotZero(t, invitation.SSRC)
	assert.Equal(t, mcptt.FloorOptions{Queueing: true, Priority: 8}, floor.ClientAnswer(invitation))

	c = newCall(t, floor.ServerConfig{AudioCutIn: true, Indicator: floor.IndicatorTemporary}, []floor.Join{}...)
	c.step(join(alice), "talkers[a] Granted>a")
	offer.SSRC = 0
	assert.Equal(t, mcptt.FloorOptions{ImplicitRequest: true, AudioSSRC: 0x77}, c.server.Answer(alice, offer))
}

func TestServerConfigComesFromTheDocuments(t *testing.T) {
	service := &group.Service{
		PriorityLevels: 16, PrivateCall: group.PrivateCallTimers{HangTime: 9},
		Floor: group.FloorTimers{T1: 1, T2: 2, T3: 3, T7: 7, T8: 8, T11: 11, T12: 12, T20: 20, C7: 70, C20: 200, QueueDepth: 999, MaxQueueTime: 5},
	}
	assert.Equal(t, floor.ServerConfig{
		Timers:     floor.Timers{T1: 1, T2: 2, T3: 3, T4: 4, T7: 7, T8: 8, T11: 11, T12: 12, T20: 20, C7: 70, C20: 200},
		QueueDepth: 253, MaxQueueTime: 5, MaxPriority: 16, MaxTalkers: 3, AudioCutIn: true,
	}, floor.ServerConfigFor(service, &group.Group{HangTime: 4, MaxTalkers: 3, AudioCutIn: true}))
	assert.EqualValues(t, 9, floor.ServerConfigFor(service, nil).Timers.T4)
	assert.Zero(t, floor.ServerConfigFor(nil, nil))
}

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	c := newCall(t, floor.ServerConfig{})
	c.do(c.request(alice))
	orphan := c.server.Snapshot()
	orphan.Members = nil
	for name, config := range map[string]floor.ServerConfig{
		"T8": {Timers: floor.Timers{T8: -1}}, "QueueDepth": {QueueDepth: 254}, "MaxTalkers": {MaxTalkers: 32},
		"Indicator": {Indicator: floor.IndicatorEmergency}, "State": {State: &orphan},
	} {
		_, err := floor.NewServer(config)
		require.ErrorIs(t, err, floor.ErrBadConfig)
		assert.ErrorContains(t, err, name)
	}
	for name, config := range map[string]floor.ParticipantConfig{
		"C101": {Timers: floor.ParticipantTimers{C101: -1}}, "State": {State: &floor.ParticipantState{Status: 9}},
		"Alias": {Alias: floor.FunctionalAlias(strings.Repeat("x", 256))},
	} {
		_, err := floor.NewParticipant(config)
		require.ErrorIs(t, err, floor.ErrBadConfig)
		assert.ErrorContains(t, err, name)
	}
}
