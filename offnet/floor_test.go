package offnet

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.380.

// Alice's SSRC lies between Carol's and Dave's.
const (
	bobSSRC   mcptt.SSRC = 2
	carolSSRC mcptt.SSRC = 3
	daveSSRC  mcptt.SSRC = math.MaxUint32

	queueBit = floor.IndicatorQueueing
)

var (
	press = Press{Call: fireCall}
	letGo = Release{Call: fireCall}
)

func floorFrom(kind floor.MessageType, ssrc mcptt.SSRC, user mcptt.UserID) floor.Message {
	return floor.Message{Type: kind, SSRC: ssrc, User: user, Indicator: floor.IndicatorNormal | queueBit}
}

func bobGrants(ssrc mcptt.SSRC, user mcptt.UserID, queue ...floor.QueueEntry) floor.Message {
	return floor.Message{Type: floor.TypeGranted, SSRC: bobSSRC, AudioSSRC: ssrc, User: user, Queue: queue}
}

func bobQueues(position floor.QueuePosition) floor.Message {
	return floor.Message{Type: floor.TypeQueuePositionInfo, SSRC: bobSSRC, User: bob, Queue: []floor.QueueEntry{{User: alice, Position: position}}}
}

func (b *bench) floorIs(want participantState) *bench {
	b.Helper()
	require.Equal(b, want, b.sessions[0].floor.state)
	return b
}

func silent(t *testing.T, options ...option) *bench {
	return inCall(t, monp.BasicGroupCall, options...).floorIs(floorSilence)
}

func listening(t *testing.T) *bench {
	return silent(t).hearFloor(floorFrom(floor.TypeTaken, bobSSRC, bob)).floorIs(floorNoPermission)
}

func talking(t *testing.T, options ...option) *bench {
	return silent(t, options...).do(press).wait(120 * ms).floorIs(floorHasPermission)
}

func queued(t *testing.T) *bench {
	return listening(t).do(press).hearFloor(bobQueues(2)).floorIs(floorQueued)
}

// 7.2.3.2.2, 7.2.3.2.5
func TestFloorStartStop(t *testing.T) {
	newBench(t).do(press).wait(150 * ms).floorIs(floorHasPermission)
	newBench(t).do(press).do(letGo).wait(150 * ms).floorIs(floorSilence).sentFloor()
	newBench(t).do(press).hear(bobsCall(monp.BasicGroupCall)).floorIs(floorPendingRequest).sentFloor(floor.TypeRequest)
	newBench(t).refuses(Speak{Call: fireCall, Frame: frame}, ErrWrongState)

	b := talking(t).do(Hangup{Call: fireCall}) // 7.2.3.9.2
	b.sentFloor(floor.TypeRelease)
	require.Empty(t, b.wait(time.Hour).effects)
}

// 7.2.3.2.7
func TestAGrantEndsStartStopAndAReleaseDoesNot(t *testing.T) {
	b := newBench(t).hear(setupFrom(bob, monp.PrivateCall))
	require.Empty(t, b.hearFloor(floorFrom(floor.TypeRelease, bobSSRC, bob)).effects)
	require.Equal(t, FloorStatus{State: FloorTaken, Talker: bob}, b.hearFloor(bobGrants(bobSSRC, bob)).Floor(withBob))
	require.Equal(t, CallActive, one[*CallChanged](b).State, "the grant stands for the lost acknowledgement")
}

// 7.2.3.3
func TestFloorSilence(t *testing.T) {
	b := silent(t)
	b.refuses(Speak{Call: fireCall, Frame: frame}, ErrWrongState)
	require.Empty(t, b.hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).effects)
	require.True(t, b.plays(bobSSRC))
	require.Equal(t, []mcptt.Frame{frame}, one[*Speech](b).Frames)
	b.floorIs(floorNoPermission)
	require.Equal(t, FloorStatus{State: FloorTaken, Talker: bob}, one[*FloorChanged](listening(t)).FloorStatus)
	require.Equal(t, FloorStatus{State: FloorTaken, Talker: carol}, silent(t).hearFloor(bobGrants(carolSSRC, carol)).Floor(fireCall))

	b = calledByBob(t, monp.PrivateCall).hearFloor(floorFrom(floor.TypeRelease, bobSSRC, bob)).floorIs(floorSilence)
	granted := b.hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).floorIs(floorPendingGranted).sentFloor(floor.TypeGranted)
	require.Equal(t, bob, granted.User)
	require.Equal(t, floor.Some[uint16](30), granted.Duration)
}

// 7.2.3.4
func TestFloorHasNoPermission(t *testing.T) {
	listening(t).hearFloor(floorFrom(floor.TypeRelease, carolSSRC, carol)).floorIs(floorNoPermission).
		hearFloor(floorFrom(floor.TypeRelease, bobSSRC, bob)).floorIs(floorSilence)
	b := listening(t).wait(3 * time.Second)
	require.True(t, b.plays(bobSSRC))
	require.False(t, b.plays(carolSSRC))
	b.wait(4*time.Second - ms).floorIs(floorNoPermission).wait(ms).floorIs(floorSilence)

	b = listening(t).hearFloor(bobGrants(carolSSRC, carol))
	require.True(t, b.plays(carolSSRC))
	require.False(t, b.plays(bobSSRC))
	require.Equal(t, carol, b.Floor(fireCall).Talker)
	require.True(t, b.wait(500*ms).plays(daveSSRC), "a lost Floor Release does not cost T203")
}

// 7.2.3.6
func TestFloorPendingRequest(t *testing.T) {
	b := silent(t).do(Press{Call: fireCall, Priority: 4})
	got := b.sentFloor(floor.TypeRequest)
	require.Equal(t, []any{alice, floor.Some[mcptt.FloorPriority](4), floor.IndicatorNormal | queueBit}, []any{got.User, got.Priority, got.Indicator})
	b.wait(119*ms).sentFloor(floor.TypeRequest, floor.TypeRequest)
	got = b.wait(ms).floorIs(floorHasPermission).sentFloor(floor.TypeTaken)
	require.Equal(t, []any{alice, b.ssrc}, []any{got.User, got.AudioSSRC})

	pending := func() *bench { return silent(t).do(press).wait(100 * ms) }
	urgent := floorFrom(floor.TypeRequest, bobSSRC, bob)
	urgent.Priority = floor.Some[mcptt.FloorPriority](1)
	for _, m := range []floor.Message{
		urgent, floorFrom(floor.TypeRequest, daveSSRC, dave), floorFrom(floor.TypeTaken, bobSSRC, bob), bobGrants(carolSSRC, carol),
	} {
		pending().hearFloor(m).wait(119 * ms).floorIs(floorPendingRequest)
	}
	pending().hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).wait(20 * ms).floorIs(floorHasPermission)
	b = pending()
	require.True(t, b.plays(bobSSRC))
	b.wait(60 * ms).floorIs(floorPendingRequest)
	pending().do(letGo).floorIs(floorSilence).sentFloor(floor.TypeRelease)
	pending().hearFloor(bobGrants(b.ssrc, alice)).floorIs(floorHasPermission)

	deny := floor.Message{Type: floor.TypeDeny, SSRC: bobSSRC, User: carol, Deny: floor.DenyQueueFull}
	b = pending().hearFloor(deny).floorIs(floorPendingRequest)
	deny.User = alice
	require.Equal(t, floor.DenyQueueFull, one[*FloorDenied](b.hearFloor(deny).floorIs(floorNoPermission)).Cause)
}

// 7.2.3.6.3
func TestAQueuePositionThatNamesTheUserIsNoDenial(t *testing.T) {
	position := bobQueues(2)
	position.User = alice
	b := listening(t).do(press).hearFloor(position)
	require.Empty(t, of[*FloorDenied](b))
	require.Equal(t, FloorStatus{FloorQueued, bob, 2}, b.Floor(fireCall))
}

// 7.2.3.5.2; RFC 4867 4.1
func TestSpeechIsRTP(t *testing.T) {
	b := talking(t)
	var packets [3]rtp.Packet
	for i, pause := range []time.Duration{0, 23 * ms, 400 * ms} {
		send := one[*Send](b.wait(pause).do(Speak{Call: fireCall, Frame: frame}))
		require.Equal(t, "239.1.1.1:30000", send.To.Address.String())
		require.NoError(t, packets[i].Unmarshal(send.Payload))
		require.Equal(t, i != 1, packets[i].Marker)
		require.EqualValues(t, 99, packets[i].PayloadType)
		require.EqualValues(t, i, packets[i].SequenceNumber-packets[0].SequenceNumber)
	}
	require.EqualValues(t, 320, packets[1].Timestamp-packets[0].Timestamp)
	require.EqualValues(t, 6400, packets[2].Timestamp-packets[1].Timestamp)
	require.Equal(t, []byte{0xf0, 0x69, 0x69}, packets[0].Payload[:3])
	require.False(t, b.plays(b.ssrc), "own echo")
	b.refuses(Speak{Call: fireCall, Frame: mcptt.Frame{Data: []byte{1}}}, ErrInvalid)
}

// 7.2.3.5.3 to 7.2.3.5.6, 7.2.3.5.8
func TestFloorHasPermissionQueues(t *testing.T) {
	talking(t).do(letGo).floorIs(floorSilence).sentFloor(floor.TypeRelease)
	request := floorFrom(floor.TypeRequest, bobSSRC, bob)
	require.EqualValues(t, 1, talking(t, noQueue).hearFloor(request).sentFloor(floor.TypeDeny).Deny)
	talking(t).hearFloor(floor.Message{Type: floor.TypeRequest, SSRC: bobSSRC, User: bob}).sentFloor(floor.TypeDeny)

	b := talking(t).hearFloor(request).hearFloor(floorFrom(floor.TypeRequest, carolSSRC, carol))
	require.Equal(t, []floor.QueueEntry{{SSRC: bobSSRC, User: bob, Position: 1}}, b.hearFloor(request).sentFloor(floor.TypeQueuePositionInfo).Queue)
	b.hearFloor(floorFrom(floor.TypeRequest, daveSSRC, dave)).hearFloor(floorFrom(floor.TypeRelease, bobSSRC, bob))
	b.hearFloor(floorFrom(floor.TypeQueuePositionRequest, daveSSRC, dave))
	require.EqualValues(t, 2, b.sentFloor(floor.TypeQueuePositionInfo).Queue[0].Position)
	got := b.do(letGo).floorIs(floorPendingGranted).sentFloor(floor.TypeGranted)
	require.Equal(t, []any{carol, carolSSRC}, []any{got.User, got.AudioSSRC})
	require.Equal(t, []floor.QueueEntry{{SSRC: daveSSRC, User: dave, Position: 1}}, got.Queue)

	b = talking(t)
	for i := range 10 {
		b.hearFloor(floorFrom(floor.TypeRequest, mcptt.SSRC(10+i), mcptt.UserID(fmt.Sprint("tel:", i)))).sentFloor(floor.TypeQueuePositionInfo)
	}
	require.EqualValues(t, 7, b.hearFloor(request).sentFloor(floor.TypeDeny).Deny)
}

// 7.2.1.2, 7.2.3.5.7
func TestFloorPreemption(t *testing.T) {
	const normal, peril, emergency = mcptt.Normal, mcptt.ImminentPeril, mcptt.Emergency
	for _, c := range []struct {
		call, asked   mcptt.CallType
		held, wanted  mcptt.FloorPriority
		limit, levels int
		preempts      bool
	}{
		{normal, normal, 2, 3, 9, 0, true}, {normal, normal, 3, 3, 9, 0, false},
		{normal, normal, 2, 9, 2, 0, false}, {normal, normal, 2, 9, 9, 2, false},
		{normal, peril, 5, 0, 9, 0, true}, {normal, emergency, 5, 0, 9, 0, true},
		{peril, normal, 0, 9, 9, 0, false}, {peril, peril, 2, 3, 9, 0, true}, {peril, emergency, 5, 0, 9, 0, true},
		{emergency, peril, 0, 9, 9, 0, false}, {emergency, emergency, 0, 9, 9, 0, false},
	} {
		b := inCall(t, groupCallTypes[c.call], func(config *RadioConfig) {
			config.Groups[0].Members[bob] = group.Member{Priority: mcptt.FloorPriority(c.limit)}
			config.Service.OffNetwork.PriorityLevels = c.levels
		}).do(Press{Call: fireCall, Priority: c.held}).wait(120 * ms)
		b.hearFloor(floor.Message{
			Type: floor.TypeRequest, SSRC: bobSSRC, User: bob, Priority: floor.Some(c.wanted), Indicator: floor.IndicatorOf(c.asked) | queueBit,
		})
		require.Equal(t, c.preempts, b.Floor(fireCall) == FloorStatus{State: FloorTaken, Talker: bob}, "%+v", c)
	}

	urgent := floor.Message{Type: floor.TypeRequest, SSRC: bobSSRC, User: bob, Indicator: floor.IndicatorEmergency}
	talking(t).hear(changed(monp.EmergencyGroupCall, epoch, bob)).hearFloor(urgent).sentFloor(floor.TypeGranted)
	talking(t).do(SetCallType{Call: fireCall, Type: emergency}).hearFloor(urgent).floorIs(floorHasPermission)
}

// 7.2.3.5.9 to 7.2.3.5.11
func TestFloorTimeLimit(t *testing.T) {
	b := talking(t).wait(27*time.Second - ms)
	require.Equal(t, 3*time.Second, one[*FloorEnding](b.wait(ms)).Left)
	b.wait(3*time.Second - ms).wait(ms).floorIs(floorSilence).sentFloor(floor.TypeRelease)

	b = talking(t, func(c *RadioConfig) { c.Service.OffNetwork.TalkLimit = 10 * time.Second })
	b.hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).wait(10*time.Second - ms).wait(ms).sentFloor(floor.TypeGranted)
}

// 7.2.3.7
func TestFloorPendingGranted(t *testing.T) {
	const granted = floor.TypeGranted
	urgent := floor.Message{Type: floor.TypeRequest, SSRC: daveSSRC, User: dave, Indicator: floor.IndicatorEmergency}
	talking(t).hearFloor(urgent).wait(320*ms).floorIs(floorSilence).sentFloor(granted, granted, granted)

	granting := func() *bench {
		return talking(t).hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).hearFloor(floorFrom(floor.TypeRequest, carolSSRC, carol)).do(letGo)
	}
	b := granting()
	require.True(t, b.plays(bobSSRC))
	b.floorIs(floorNoPermission).wait(time.Second).sentFloor()

	b = granting().wait(3320*ms - ms)
	require.Equal(t, carol, b.wait(ms).sentFloor(granted).User)
	b.wait(3320*ms).floorIs(floorSilence).sentFloor(granted, granted, granted, floor.TypeRelease)

	one[*FloorDenied](granting().do(press).floorIs(floorPendingGranted))
	granting().hearFloor(floorFrom(floor.TypeRequest, daveSSRC, dave)).sentFloor(floor.TypeDeny)
	require.Equal(t, dave, granting().hearFloor(urgent).sentFloor(granted).User)
	b = granting().hearFloor(floorFrom(floor.TypeRelease, carolSSRC, carol))
	require.Empty(t, b.hearFloor(floorFrom(floor.TypeRequest, bobSSRC, bob)).sentFloor(granted).Queue)
}

// 7.2.3.8
func TestFloorQueued(t *testing.T) {
	b := queued(t)
	require.Equal(t, FloorStatus{FloorQueued, bob, 2}, b.Floor(fireCall))
	require.True(t, b.plays(bobSSRC))
	b.wait(4*time.Second - ms).sentFloor()
	b.wait(ms).floorIs(floorPendingRequest).sentFloor(floor.TypeRequest)

	const ask = floor.TypeQueuePositionRequest
	queued(t).do(AskPosition{Call: fireCall}).wait(240*ms).floorIs(floorSilence).sentFloor(ask, ask)
	b = queued(t).do(AskPosition{Call: fireCall}).hearFloor(bobQueues(1)).wait(time.Second)
	require.EqualValues(t, 1, b.Floor(fireCall).Position)
	queued(t).do(Release{Call: fireCall, Withdraw: true}).floorIs(floorNoPermission).sentFloor(floor.TypeRelease)
	queued(t).hearFloor(floor.Message{Type: floor.TypeDeny, SSRC: bobSSRC, User: alice, Deny: 1}).floorIs(floorNoPermission)

	b = queued(t).hearFloor(bobGrants(carolSSRC, carol, floor.QueueEntry{SSRC: b.ssrc, User: alice, Position: 1}))
	require.True(t, b.plays(carolSSRC))
	require.Equal(t, FloorStatus{FloorQueued, carol, 1}, b.Floor(fireCall))
	queued(t).hearFloor(bobGrants(carolSSRC, carol)).sentFloor(floor.TypeRequest)

	grant := bobGrants(b.ssrc, alice, floor.QueueEntry{SSRC: carolSSRC, User: carol, Position: 1})
	queued(t).hearFloor(grant).floorIs(floorHasPermission)
	offered := func() *bench { return queued(t).do(letGo).hearFloor(grant) }
	require.Equal(t, FloorOffered, offered().Floor(fireCall).State)
	offered().wait(240 * ms).hearFloor(grant).wait(2759 * ms).floorIs(floorQueued).wait(ms).floorIs(floorSilence)
	require.Equal(t, carol, offered().do(press).floorIs(floorHasPermission).do(letGo).sentFloor(floor.TypeGranted).User)
}

func TestTwoTalkersSettleOnOne(t *testing.T) {
	b := talking(t)
	b.wait(1200*ms).sentFloor(floor.TypeTaken, floor.TypeTaken)
	b.hearFloor(floorFrom(floor.TypeTaken, bobSSRC, bob)).floorIs(floorHasPermission)
	b.hearFloor(floorFrom(floor.TypeTaken, daveSSRC, dave)).sentFloor(floor.TypeRelease, floor.TypeRequest)
	require.True(t, b.plays(daveSSRC))

	urgent := floor.Message{Type: floor.TypeTaken, SSRC: bobSSRC, User: bob, Indicator: floor.IndicatorEmergency}
	talking(t).hearFloor(urgent).floorIs(floorPendingRequest)
}
