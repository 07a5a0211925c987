package offnet

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

var (
	fromBob      = Call{Group: fire, User: bob}
	broadcasting = monp.Message{Type: monp.GroupCallBroadcast, Call: 7, CallType: monp.BroadcastGroupCall, Originator: bob, SDP: groupSDP}
	broadcastEnd = monp.Message{Type: monp.GroupCallBroadcastEnd, Call: 7, Originator: bob}
)

// 10.3.2.4.1, 10.3.2.4.7, 10.3.2.4.9, 10.3.2.4.11
func TestBroadcastB2Originator(t *testing.T) {
	own := Call{Group: fire, User: alice}
	b := newBench(t).do(StartCall{Call: own})
	first := b.sent(monp.GroupCallBroadcast)
	require.Equal(t, monp.BroadcastGroupCall, first.CallType)
	require.True(t, b.sentFloor(floor.TypeGranted).Indicator.Has(floor.IndicatorBroadcast))
	b.hearFloor(floor.Message{Type: floor.TypeRequest, SSRC: 2, User: bob, Indicator: floor.IndicatorEmergency}).sentFloor(floor.TypeDeny)
	require.Equal(t, first, b.wait(3*time.Second).sent(monp.GroupCallBroadcast))
	b.hear(first).wait(297*time.Second - ms).wait(ms).ended(EndTimeLimit)
	require.Equal(t, first.Call, b.sent(monp.GroupCallBroadcastEnd).Call)

	b.do(StartCall{Call: own}).do(Hangup{Call: own}).sent(monp.GroupCallBroadcastEnd)
	require.Zero(t, b.Radio.Deadline())
	b.refuses(StartCall{Call: fromBob}, ErrInvalid)
	require.EqualValues(t, 3, of[*Send](b.do(RaiseAlert{Group: fire}).do(StartCall{Call: own}))[0].Priority)
}

// 10.3.2.4.2, 10.3.2.4.8, 10.3.2.4.11, 10.3.2.4.12; TS 24.380 7.2.3.2.9
func TestBroadcastB2Listener(t *testing.T) {
	b := newBench(t).hear(broadcasting)
	require.Equal(t, CallActive, one[*CallChanged](b).State)
	require.Equal(t, FloorStatus{State: FloorTaken, Talker: bob}, b.Floor(fromBob))
	require.True(t, b.plays(2))
	b.do(Press{Call: fromBob}).sentFloor()
	require.Equal(t, floor.DenyReceiveOnly, one[*FloorDenied](b).Cause)
	b.wait(time.Minute).hear(broadcasting).wait(300*time.Second - ms).wait(ms).ended(EndTimeLimit)

	other := broadcastEnd
	other.Call++
	require.Empty(t, b.hear(broadcasting).hear(other).effects)
	b.hear(broadcastEnd).ended(EndReleased)
	require.Len(t, of[*Leave](b), 2)

	for i := range 20 {
		m := broadcasting
		m.Originator = mcptt.UserID(fmt.Sprint("tel:", i))
		b.hear(m)
	}
	require.Len(t, b.Calls(), 8)
}

// 10.3.2.4.3 to 10.3.2.4.5, 10.3.2.4.13
func TestBroadcastB3WaitsForTheUser(t *testing.T) {
	pending := func() *bench { return newBench(t, askFirst).hear(broadcasting) }
	require.Equal(t, CallIncoming, one[*CallChanged](pending()).State)
	require.Len(t, of[*Join](pending().do(Answer{Call: fromBob})), 2)
	pending().do(Hangup{Call: fromBob}).ended(EndLeft)
	pending().wait(30*time.Second - ms).wait(ms).ended(EndNoAnswer)
	pending().hear(broadcastEnd).ended(EndReleased)
}

// 10.3.2.4.6, 10.3.2.4.10
func TestBroadcastB4IgnoresTheSameCall(t *testing.T) {
	b := newBench(t).hear(broadcasting).do(Hangup{Call: fromBob})
	b.sent()
	for range 3 {
		require.Empty(t, b.wait(299*time.Second).hear(broadcasting).effects)
	}
	next := broadcasting
	next.Call++
	require.Equal(t, CallActive, one[*CallChanged](b.hear(next)).State)
	b.do(Hangup{Call: fromBob}).wait(300 * time.Second)
	require.Equal(t, CallActive, one[*CallChanged](b.hear(next)).State)
}
