package floor_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

const retry = 500 * time.Millisecond

var (
	granted  = floor.Message{Type: floor.TypeGranted, Duration: floor.Some[uint16](30), AudioSSRC: 0xa1}
	idle     = floor.Message{Type: floor.TypeIdle}
	deny     = floor.Message{Type: floor.TypeDeny, Deny: floor.DenyQueueFull}
	revoke   = floor.Message{Type: floor.TypeRevoke, Revoke: floor.RevokePreempted}
	bobLeft  = floor.Message{Type: floor.TypeReleaseMultiTalker, User: user(bob)}
	takenBob = takenBy(bob, 0)
)

func takenBy(leg mcptt.LegID, indicator floor.Indicator) floor.Message {
	return floor.Message{Type: floor.TypeTaken, GrantedParty: user(leg), Indicator: indicator}
}

func position(p floor.QueuePosition) floor.Message {
	return floor.Message{Type: floor.TypeQueuePositionInfo, Queue: []floor.QueueEntry{{Position: p}}}
}

func acked(m floor.Message) floor.Message {
	m.AckRequired = true
	return m
}

// handset is a script for alice's participant.
type handset struct {
	script
	participant *floor.Participant
}

func newHandset(t *testing.T, status floor.Status, config floor.ParticipantConfig) *handset {
	config.User = user(alice)
	participant, err := floor.NewParticipant(config)
	require.NoError(t, err)
	h := &handset{script{t: t, now: epoch, machine: participant}, participant}
	h.restore = func() machine {
		config.State = viaJSON(t, participant.Snapshot())
		twin, err := floor.NewParticipant(config)
		require.NoError(t, err)
		return twin
	}
	h.do(map[floor.Status][]floor.Input{
		floor.StatusPendingRequest: {floor.Press{}},
		floor.StatusHasPermission:  {floor.Press{}, h.packet(0, granted)},
		floor.StatusPendingRelease: {floor.Press{}, h.packet(0, granted), floor.Release{}},
		floor.StatusQueued:         {floor.Press{}, h.packet(0, position(2))},
	}[status]...)
	h.is(status)
	return h
}

func (h *handset) hear(m floor.Message, want string) {
	h.t.Helper()
	h.step(h.packet(0, m), want)
}

func (h *handset) is(status floor.Status) {
	h.t.Helper()
	require.Equal(h.t, status.String(), h.participant.Status().String())
	require.Equal(h.t, status == floor.StatusHasPermission, h.participant.MayTalk())
}

type transition struct {
	clause string
	on     any // a floor.Input, or a floor.Message from the server
	want   string
	next   floor.Status
}

func testTransitions(t *testing.T, from floor.Status, transitions []transition) {
	for _, tr := range transitions {
		t.Run(tr.clause, func(t *testing.T) {
			h := newHandset(t, from, floor.ParticipantConfig{})
			if m, ok := tr.on.(floor.Message); ok {
				h.hear(m, tr.want)
			} else {
				h.step(tr.on.(floor.Input), tr.want)
			}
			h.is(tr.next)
		})
	}
}

// 6.2.4.2
func TestParticipantStartStop(t *testing.T) {
	offered := func(t *testing.T) *handset {
		h := newHandset(t, floor.StatusNoPermission, floor.ParticipantConfig{})
		h.step(floor.ImplicitRequest{}, "")
		assert.Zero(t, h.participant.Deadline())
		return h
	}
	takenUp := floor.Answered{Options: mcptt.FloorOptions{ImplicitRequest: true}}
	inAnswer := floor.Answered{Options: mcptt.FloorOptions{ImplicitRequest: true, Granted: true, AudioSSRC: 9}}
	t.Run("granted in the answer, after a Floor Taken", func(t *testing.T) {
		h := offered(t)
		h.hear(takenBob, "taken(bob)")
		h.step(inAnswer, "granted")
		assert.EqualValues(t, 9, h.effects[0].(*floor.Granted).AudioSSRC)
		h.is(floor.StatusHasPermission)
	})
	t.Run("granted before the answer", func(t *testing.T) {
		h := offered(t)
		h.hear(granted, "granted")
		h.step(takenUp, "")
		h.is(floor.StatusHasPermission)
	})
	t.Run("the answer starts T101", func(t *testing.T) {
		h := offered(t)
		h.step(takenUp, "")
		h.expire(retry, "Request>")
	})
	t.Run("an ignored request is made by message", func(t *testing.T) { offered(t).step(floor.Answered{}, "Request>") })
	t.Run("a refused offer ends the request", func(t *testing.T) { offered(t).step(floor.Answered{Refused: true}, "Release>") })
	t.Run("released before the answer", func(t *testing.T) {
		h := offered(t)
		h.step(floor.Release{}, "Release>")
		h.step(inAnswer, "Release>")
		h.is(floor.StatusPendingRelease)
	})
	t.Run("a talker's upgrade keeps the floor", func(t *testing.T) {
		h := newHandset(t, floor.StatusHasPermission, floor.ParticipantConfig{})
		h.do(floor.ImplicitRequest{})
		h.step(floor.Answered{Refused: true}, "")
		h.is(floor.StatusHasPermission)
	})
}

// 6.2.4.3
func TestParticipantHasNoPermission(t *testing.T) {
	const same = floor.StatusNoPermission
	testTransitions(t, same, []transition{
		{"6.2.4.3.2", acked(idle), "Ack(5)> idle", same},
		{"6.2.4.3.3", acked(takenBob), "Ack(2)> taken(bob)", same},
		{"6.2.4.3.5", floor.Press{}, "Request>", floor.StatusPendingRequest},
		{"6.2.4.3.7", bobLeft, "left(bob)", same},
		{"6.2.4.3.8", floor.SetMediaFlow{Stopped: true}, "UnicastMediaFlowControl>", same},
		{"6.2.4.1 a grant that nobody asked for", granted, "", same},
		{"6.2.4.1 a release of nothing", floor.Release{}, "", same},
	})
	t.Run("6.2.4.3.5 fields", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{SSRC: 1, Options: mcptt.FloorOptions{Priority: 4, SSRC: 2}})
		here := floor.LocationAt(mcptt.Position{Latitude: 1, Longitude: 2})
		h.do(floor.SetCallType{Type: mcptt.Emergency}, floor.Press{Location: here})
		h.sent[0].Order = nil
		assert.Equal(t, floor.Message{SSRC: 2, Priority: floor.Some[mcptt.FloorPriority](4), Indicator: 0x1000, Location: floor.Some(here)}, h.sent[0])
	})
	t.Run("6.2.4.3.4 and 6.2.4.3.6", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.hear(takenBob, "taken(bob)")
		h.now = h.now.Add(time.Second)
		h.step(floor.Speech{}, "")
		h.expire(4*time.Second, "idle")
	})
	t.Run("repeated and overtaken messages tell nothing", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		numbered := func(m floor.Message, n uint16) floor.Message { m.Sequence = floor.Some(n); return m }
		h.hear(numbered(idle, 65533), "idle")
		h.hear(numbered(idle, 65534), "")
		h.hear(numbered(takenBob, 0), "taken(bob)")
		h.hear(numbered(idle, 65535), "")
		h.hear(numbered(takenBob, 1), "")
		h.hear(takenBy(bob, floor.IndicatorEmergency), "taken(bob)")
	})
	t.Run("a listener of a dual floor", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.hear(takenBob, "taken(bob)")
		h.hear(takenBy(carol, floor.IndicatorDualFloor), "taken(carol)")
		h.hear(idle, "left(bob)")
		h.hear(takenBy(carol, 0), "")
		h.hear(idle, "idle")
	})
}

// 6.2.4.4
func TestParticipantPendingRequest(t *testing.T) {
	const same = floor.StatusPendingRequest
	testTransitions(t, same, []transition{
		{"6.2.4.4.2", acked(granted), "Ack(1)> granted", floor.StatusHasPermission},
		{"6.2.4.4.4", acked(deny), "Ack(3)> denied(7)", floor.StatusNoPermission},
		{"6.2.4.4.7", floor.Speech{}, "", same},
		{"6.2.4.4.8", floor.Release{}, "Release>", floor.StatusPendingRelease},
		{"6.2.4.4.9", acked(position(3)), "Ack(9)> queued(3)", floor.StatusQueued},
		{"6.2.4.4.10", bobLeft, "left(bob)", same},
		{"6.2.4.4.11", takenBob, "taken(bob)", floor.StatusNoPermission},
		{"its own Floor Taken, by multicast", takenBy(alice, 0), "", same},
	})
	t.Run("6.2.4.4.5 and 6.2.4.4.6", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.expire(retry, "Request>")
		h.expire(retry, "Request>")
		h.expire(retry, "timedout(0)")
		h.is(floor.StatusNoPermission)
	})
	t.Run("6.2.4.4.11 with a rank", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.do(floor.SetRank{Rank: mcptt.Emergency}, h.packet(0, takenBob))
		h.is(same)
	})
	t.Run("a request that crossed a Floor Taken is still followed up", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.hear(takenBob, "taken(bob)")
		h.hear(position(1), "queued(1)")
		h = newHandset(t, same, floor.ParticipantConfig{})
		h.hear(takenBob, "taken(bob)")
		h.step(floor.Release{}, "Release>")
	})
}

// 6.2.4.5
func TestParticipantHasPermission(t *testing.T) {
	const same = floor.StatusHasPermission
	testTransitions(t, same, []transition{
		{"6.2.4.5.3", floor.Release{}, "Release>", floor.StatusPendingRelease},
		{"6.2.4.5.4", revoke, "revoked(4) Release>", floor.StatusPendingRelease},
		{"6.2.4.5.5", acked(granted), "Ack(1)>", same},
		{"6.2.4.5.6", floor.Speech{}, "", same},
		{"6.2.4.5.7", idle, "", same},
		{"6.2.4.5.8 multi-talker", takenBy(bob, floor.IndicatorMultiTalker), "taken(bob)", same},
		{"6.2.4.5.9", bobLeft, "left(bob)", same},
		{"the call's type changes", floor.Message{Type: floor.TypeGranted, Indicator: floor.IndicatorEmergency}, "granted", same},
	})
	t.Run("6.2.4.5.7 and 6.2.4.5.8 overridden", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.now = h.now.Add(time.Minute)
		h.hear(takenBy(bob, floor.IndicatorDualFloor), "taken(bob)")
		h.hear(floor.Message{Type: floor.TypeIdle, Indicator: floor.IndicatorDualFloor}, "left(bob)")
		h.is(same)
	})
	t.Run("6.2.4.5.3 and 6.2.4.5.7 overriding", func(t *testing.T) {
		overriding := func() *handset {
			h := newHandset(t, floor.StatusNoPermission, floor.ParticipantConfig{})
			h.do(h.packet(0, takenBob), floor.Press{}, h.packet(0, floor.Message{Type: floor.TypeGranted, Indicator: floor.IndicatorDualFloor}))
			h.now = h.now.Add(2 * time.Second)
			return h
		}
		overriding().step(floor.Release{}, "ReleaseG>")
		h := overriding()
		h.hear(idle, "left(bob)")
		h.hear(idle, "")
		h.step(floor.Release{}, "Release>")
	})
	t.Run("the server has ended the burst", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.now = h.now.Add(4 * time.Second)
		h.hear(takenBy(alice, 0), "")
		h.hear(idle, "revoked(3) idle")
		h.is(floor.StatusNoPermission)
	})
}

// 6.2.4.6
func TestParticipantPendingRelease(t *testing.T) {
	const same = floor.StatusPendingRelease
	testTransitions(t, same, []transition{
		{"6.2.4.6.4", acked(idle), "Ack(5)> idle", floor.StatusNoPermission},
		{"6.2.4.6.5", takenBob, "taken(bob)", floor.StatusNoPermission},
		{"6.2.4.6.6", floor.Speech{}, "", same},
		{"6.2.4.6.7", revoke, "", same},
		{"6.2.4.6.8", acked(granted), "Ack(1)>", same},
		{"6.2.4.6.9 another", bobLeft, "left(bob)", same},
		{"6.2.4.6.9 itself", floor.Message{Type: floor.TypeReleaseMultiTalker, User: user(alice)}, "left(alice)", floor.StatusNoPermission},
		{"pressed again", floor.Press{}, "Request>", floor.StatusPendingRequest},
	})
	t.Run("6.2.4.6.2 and 6.2.4.6.3", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.expire(retry, "Release>")
		h.expire(retry, "Release>")
		h.expire(retry, "")
		h.is(floor.StatusNoPermission)
	})
	t.Run("acknowledged", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{RequestAcks: true})
		h.expire(retry, "Release!>")
		h.hear(floor.Message{Type: floor.TypeAck, Acked: floor.Some(floor.TypeRelease)}, "")
		assert.Zero(t, h.participant.Deadline())
	})
}

// 6.2.4.9
func TestParticipantQueued(t *testing.T) {
	const same = floor.StatusQueued
	testTransitions(t, same, []transition{
		{"6.2.4.9.2", floor.Speech{}, "", same},
		{"6.2.4.9.3", takenBob, "taken(bob)", same},
		{"6.2.4.9.4 with the button held", granted, "granted", floor.StatusHasPermission},
		{"6.2.4.9.5", deny, "denied(7)", floor.StatusNoPermission},
		{"6.2.4.9.6", floor.Release{}, "Release>", floor.StatusPendingRelease},
		{"6.2.4.9.7", position(1), "queued(1)", same},
		{"6.2.4.9.7 not queued", position(floor.NotQueued), "denied(255)", floor.StatusNoPermission},
		{"6.2.4.9.8", idle, "idle", floor.StatusNoPermission},
		{"6.2.4.9.14", bobLeft, "left(bob)", same},
		{"6.2.4.9.15", floor.Message{Type: floor.TypeQueuedRequests, Purpose: floor.Some(floor.PurposeNotification)}, "denied(255)", floor.StatusNoPermission},
	})
	t.Run("6.2.4.9.9 to 6.2.4.9.11", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{})
		h.step(floor.AskPosition{}, "PositionRequest>")
		h.hear(position(2), "queued(2)")
		assert.Zero(t, h.participant.Deadline())
		h.step(floor.AskPosition{}, "PositionRequest>")
		h.expire(retry, "PositionRequest>")
		h.expire(retry, "PositionRequest>")
		h.expire(retry, "timedout(8) Release>")
		h.is(floor.StatusPendingRelease)
	})
	toConfirm := func(t *testing.T) *handset {
		h := newHandset(t, same, floor.ParticipantConfig{ConfirmQueuedGrant: true})
		h.hear(granted, "granted")
		assert.Equal(t, &floor.Granted{Duration: 30 * time.Second, AudioSSRC: 0xa1, Confirm: true}, h.effects[0])
		h.is(same)
		return h
	}
	t.Run("6.2.4.9.12", func(t *testing.T) {
		h := toConfirm(t)
		h.step(floor.Press{}, "")
		h.is(floor.StatusHasPermission)
	})
	t.Run("6.2.4.9.13", func(t *testing.T) {
		h := toConfirm(t)
		h.expire(2*time.Second, "Release> timedout(1)")
		h.is(floor.StatusNoPermission)
	})
	t.Run("an emergency asks again when the floor passes it by", func(t *testing.T) {
		h := newHandset(t, same, floor.ParticipantConfig{CallType: mcptt.Emergency})
		h.hear(takenBob, "taken(bob) Request>")
		h.hear(idle, "idle Request>")
		h.is(floor.StatusPendingRequest)
	})
}

// 6.2.4.7, 6.2.4.8
func TestParticipantInAnyState(t *testing.T) {
	for status := range floor.StatusReleasing {
		h := newHandset(t, status, floor.ParticipantConfig{Timers: floor.ParticipantTimers{T134: time.Millisecond}})
		h.step(floor.CancelQueued{Users: []mcptt.UserID{user(bob)}}, "Cancel>")
		assert.Equal(t, []mcptt.UserID{user(bob)}, h.sent[0].QueuedUsers)
		h.expire(time.Millisecond, "timedout(14)")
		h.hear(floor.Message{Type: floor.TypeQueuedRequests, Purpose: floor.Some(floor.PurposeResult), Result: floor.Some(floor.CancelQueueEmpty)}, "cancelled(2)")
		h.step(floor.CancelQueued{Users: []mcptt.UserID{mcptt.UserID(strings.Repeat("x", 255))}}, "cancelled(255)")
		h.is(status)
		h.step(floor.Leave{}, "")
		h.step(floor.Press{}, "")
		h.hear(acked(granted), "")
		h.is(floor.StatusReleasing)
		assert.Zero(t, h.participant.Deadline())
	}
}

func TestRestateIsRepeatedUntilGranted(t *testing.T) {
	h := newHandset(t, floor.StatusHasPermission, floor.ParticipantConfig{Reference: 7})
	h.do(floor.Restate{User: user(dave)})
	require.Len(t, h.sent, 1)
	assert.Equal(t, user(dave), h.sent[0].User)
	assert.Equal(t, []floor.ParticipantRef{7}, h.sent[0].Track.Value.References)
	h.hear(floor.Message{Type: floor.TypeGranted, User: user(carol)}, "")
	assert.Equal(t, h.now.Add(retry), h.participant.Deadline())
	h.hear(floor.Message{Type: floor.TypeGranted, User: user(dave)}, "")
	assert.Zero(t, h.participant.Deadline())
	h.is(floor.StatusHasPermission)
}
