package offnet

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

const (
	setup     = monp.PrivateCallSetupRequest
	accept    = monp.PrivateCallAccept
	acceptAck = monp.PrivateCallAcceptAck
	reject    = monp.PrivateCallReject
	release   = monp.PrivateCallRelease
	cancel    = monp.PrivateCallEmergencyCancel
)

var (
	withBob = Call{User: bob}
	callBob = StartCall{Call: withBob, Address: peerAddress}
)

func setupFrom(user mcptt.UserID, callType monp.CallType) monp.Message {
	return monp.Message{Type: setup, Call: 50, CallType: callType, Caller: user, Callee: alice, SDP: privateSDP}
}

// bobSends delivers a message of the call with Bob.
func (b *bench) bobSends(kind monp.Type) *bench {
	b.Helper()
	return b.hear(monp.Message{Type: kind, Call: b.privates[0].id, Caller: alice, Callee: bob, SDP: privateSDP})
}

func (b *bench) inPrivate(want privateState) *bench {
	b.Helper()
	require.Equal(b, want, b.privates[0].state)
	return b
}

func calledByBob(t *testing.T, callType monp.CallType, options ...option) *bench {
	t.Helper()
	return newBench(t, options...).hear(setupFrom(bob, callType)).bobSends(acceptAck).inPrivate(p4PartOfCall)
}

// 11.2.2.4.2.1, 11.2.2.4.2.2, 11.2.2.4.2.4 to 11.2.2.4.2.6
func TestPrivateP2NoAnswer(t *testing.T) {
	b := newBench(t).do(callBob).inPrivate(p2WaitingForResponse)
	got := b.sent(setup)
	require.Equal(t, monp.Message{Type: setup, Call: got.Call, CallType: monp.PrivateCall, Caller: alice, Callee: bob, SDP: got.SDP}, got)
	require.Contains(t, got.SDP, "c=IN IP4 10.0.0.1\r\n")
	packet := one[*Send](b).Packet
	require.Equal(t, Packet{Channel{Address: netip.MustParseAddrPort("10.0.0.2:8809")}, bob, 1, packet.Payload}, packet)
	b.wait(119*ms).sent(setup, setup)
	b.wait(ms).inPrivate(p1Ignoring).ended(EndNoAnswer)

	manual := callBob
	manual.Mode = mcptt.AnswerManual
	require.True(t, b.do(manual).sent(setup).Manual)
	require.Equal(t, CallRinging, one[*CallChanged](b.bobSends(monp.PrivateCallRinging)).State) // 11.2.2.4.2.3
	b.wait(30*time.Second + 119*ms).wait(ms).ended(EndNoAnswer)
	require.True(t, newBench(t, without(group.AllowAutomaticCommencement)).do(callBob).sent(setup).Manual)
}

// 11.2.2.4.2.7 to 11.2.2.4.2.9, 11.2.3.4.7A
func TestPrivateP2Answered(t *testing.T) {
	newBench(t).do(callBob).bobSends(reject).inPrivate(p1Ignoring).ended(EndRejected)
	newBench(t).do(callBob).do(Hangup{Call: withBob}).inPrivate(p3WaitingForRelease).sent(release)

	b := newBench(t).do(callBob).bobSends(accept).inPrivate(p4PartOfCall)
	b.sent(acceptAck)
	b.sentFloor(floor.TypeGranted)
	packet := one[*Send](b.do(Speak{Call: withBob, Frame: frame})).Packet
	require.Equal(t, Packet{Channel{Address: netip.MustParseAddrPort("10.0.0.2:30000")}, bob, 2, packet.Payload}, packet)
	b.bobSends(accept).sent(acceptAck)
	b.wait(time.Second).sent()
}

func TestPrivateRefusals(t *testing.T) {
	newBench(t, without(group.AllowPrivateCall)).refuses(callBob, ErrNotAuthorised)
	newBench(t, without(group.AllowPrivateEmergency)).refuses(StartCall{Call: withBob, Address: peerAddress, Type: mcptt.Emergency}, ErrNotAuthorised)
	b := newBench(t)
	b.refuses(StartCall{Call: Call{User: alice}, Address: peerAddress}, ErrInvalid)
	b.refuses(StartCall{Call: withBob}, ErrNoAddress)
	b.refuses(StartCall{Call: withBob, Address: fireAddress}, ErrNoAddress)
	require.Equal(t, peerAddress, one[*Send](b.hear(alertOf(bob)).do(StartCall{Call: withBob})).To.Address.Addr())
	b.refuses(callBob, ErrWrongState)
}

// 11.2.2.4.3.1, 11.2.2.4.3.2 step 5
func TestPrivateP0Rejects(t *testing.T) {
	for sdp, want := range map[string]monp.Reason{
		strings.ReplaceAll(privateSDP, "AMR-WB", "opus"): monp.MediaFailure,
		privateSDP + "a=key-mgmt:mikey AQAF\r\n":         monp.SecurityFailure,
	} {
		m := setupFrom(bob, monp.PrivateCall)
		m.SDP = sdp
		require.Equal(t, monp.Message{Type: reject, Call: 50, Reason: want, Caller: bob, Callee: alice}, newBench(t).hear(m).sent(reject))
	}
	newBench(t, without(group.AllowPrivateParticipation)).hear(setupFrom(bob, monp.PrivateCall)).sent(reject)

	b := newBench(t)
	for i := range 4 {
		b.hear(setupFrom(mcptt.UserID(fmt.Sprint("tel:", i)), monp.PrivateCall)).sent(accept)
	}
	require.Equal(t, monp.Busy, b.hear(setupFrom(bob, monp.PrivateCall)).sent(reject).Reason)
	b.hear(setupFrom(bob, monp.EmergencyPrivateCall)).sent(accept)
	require.Len(t, of[*Join](b), 2, "each call has its own ports")
}

func TestAnEndedPrivateCallMakesRoomAtOnce(t *testing.T) {
	b := newBench(t).hear(setupFrom(bob, monp.PrivateCall))
	for i := range 3 {
		b.hear(setupFrom(mcptt.UserID(fmt.Sprint("tel:", i)), monp.PrivateCall))
	}
	b.hear(setupFrom(carol, monp.PrivateCall)).sent(reject)
	b.bobSends(release).hear(setupFrom(dave, monp.PrivateCall)).sent(accept)
}

// 11.2.2.4.3.2 to 11.2.2.4.3.5
func TestPrivateP5Automatic(t *testing.T) {
	pending := func() *bench { return newBench(t).hear(setupFrom(bob, monp.PrivateCall)).inPrivate(p5Pending) }
	b := pending()
	require.Contains(t, b.sent(accept).SDP, "a=rtpmap:99 AMR-WB/16000")
	b.wait(119*ms).sent(accept, accept)
	b.wait(ms).inPrivate(p1Ignoring).ended(EndFailed)
	require.Equal(t, FloorStatus{State: FloorTaken, Talker: bob}, pending().bobSends(acceptAck).inPrivate(p4PartOfCall).Floor(withBob))
	b = pending()
	require.True(t, b.plays(2))
	b.inPrivate(p4PartOfCall).wait(time.Second).sent()
}

// 11.2.2.4.3.4
func TestARepeatedSetupIsNoAcknowledgement(t *testing.T) {
	m := setupFrom(bob, monp.PrivateCall)
	b := newBench(t).hear(m).hear(m)
	require.Equal(t, CallConnecting, b.Calls()[0].State)
	b.wait(119*ms).sent(accept, accept)
}

// 11.2.2.4.4
func TestPrivateP5Manual(t *testing.T) {
	ringing := func() *bench {
		m := setupFrom(bob, monp.PrivateCall)
		m.Manual = true
		b := newBench(t).hear(m)
		b.sent(monp.PrivateCallRinging)
		require.Equal(t, CallIncoming, one[*CallChanged](b).State)
		return b.hear(m).bobSends(acceptAck).inPrivate(p5Pending)
	}
	require.Equal(t, monp.Failed, ringing().wait(30*time.Second-ms).wait(ms).inPrivate(p1Ignoring).sent(reject).Reason)
	require.Equal(t, monp.Rejected, ringing().do(Hangup{Call: withBob}).inPrivate(p1Ignoring).sent(reject).Reason)
	ringing().bobSends(release).inPrivate(p1Ignoring).sent(monp.PrivateCallReleaseAck)
	b := ringing().do(Answer{Call: withBob})
	b.sent(accept)
	b.bobSends(acceptAck).wait(time.Minute).inPrivate(p4PartOfCall)
}

// 11.2.2.4.5.1 to 11.2.2.4.5.3, 11.2.2.4.5.5
func TestPrivateP3Releases(t *testing.T) {
	b := calledByBob(t, monp.PrivateCall).do(Hangup{Call: withBob})
	require.Equal(t, monp.Message{Type: release, Call: 50, Caller: bob, Callee: alice}, b.sent(release))
	b.wait(119*ms).inPrivate(p3WaitingForRelease).sent(release, release)
	b.wait(ms).inPrivate(p1Ignoring)
	calledByBob(t, monp.PrivateCall).do(Hangup{Call: withBob}).bobSends(monp.PrivateCallReleaseAck).inPrivate(p1Ignoring)
}

// 11.2.2.4.5.4, 11.2.2.4.5.6, 11.2.2.4.5.7
func TestPrivateP4EndsInP1(t *testing.T) {
	b := calledByBob(t, monp.PrivateCall).bobSends(release)
	b.ended(EndReleased)
	require.Len(t, of[*Leave](b), 2)
	b.bobSends(release).sent(monp.PrivateCallReleaseAck)
	b.wait(999 * ms).hear(setupFrom(bob, monp.PrivateCall)).sent()
	b.wait(ms).hear(setupFrom(bob, monp.PrivateCall)).sent(accept)

	limit := func(c *RadioConfig) { c.Service.OffNetwork.PrivateCall.MaxDuration = time.Minute }
	calledByBob(t, monp.PrivateCall, limit).wait(time.Minute - ms).wait(ms).ended(EndTimeLimit)
	calledByBob(t, monp.PrivateCall).wait(604*time.Second - ms).wait(ms).ended(EndInactivity)
}

func TestPrivateCallsThatCross(t *testing.T) {
	newBench(t).do(callBob).hear(setupFrom(bob, monp.PrivateCall)).inPrivate(p2WaitingForResponse)
	newBench(t).do(callBob).hear(setupFrom(bob, monp.EmergencyPrivateCall)).hasType(mcptt.Emergency).sent(accept)
	const aaron = "sip:aaron@mcx.example"
	newBench(t).do(StartCall{Call: Call{User: aaron}, Address: peerAddress}).hear(setupFrom(aaron, monp.PrivateCall)).sent(accept)
}

// 11.2.3.4.2 to 11.2.3.4.4, 11.2.3.4.6A
func TestPrivateQ0Emergency(t *testing.T) {
	b := newBench(t).do(SetLocation{Location: Location{Raw: []byte{9}}}).do(RaiseAlert{Group: fire}).do(callBob)
	require.Equal(t, monp.EmergencyPrivateCall, b.sent(setup).CallType)
	require.Equal(t, []byte{9}, b.sent(setup).Location)
	require.EqualValues(t, 7, one[*Send](b).Priority)

	m := setupFrom(bob, monp.EmergencyPrivateCall)
	m.Location = []byte{8}
	b = newBench(t).hear(m)
	require.Equal(t, []byte{8}, one[*CallChanged](b).Location.Raw)
	b.bobSends(acceptAck).wait(180*time.Second - ms).hasType(mcptt.Emergency).wait(ms).hasType(mcptt.Normal)
}

// 11.2.3.4.5, 11.2.2.4.5.8
func TestPrivateQ1Upgrades(t *testing.T) {
	upgrade := SetCallType{Call: withBob, Type: mcptt.Emergency}
	upgrading := func() *bench { return calledByBob(t, monp.PrivateCall).do(upgrade).hasType(mcptt.Emergency) }
	got := upgrading().sent(setup)
	require.Equal(t, monp.Message{Type: setup, Call: 50, CallType: monp.EmergencyPrivateCall, Caller: alice, Callee: bob, SDP: got.SDP}, got)
	upgrading().bobSends(accept).wait(time.Second).hasType(mcptt.Emergency).sent()
	upgrading().bobSends(reject).wait(time.Second).hasType(mcptt.Normal).sent()
	upgrading().wait(120*ms).inPrivate(p1Ignoring).sent(setup, setup)
	calledByBob(t, monp.PrivateCall, without(group.AllowPrivateEmergency)).refuses(upgrade, ErrNotAuthorised)
	calledByBob(t, monp.PrivateCall).hear(setupFrom(bob, monp.EmergencyPrivateCall)).hasType(mcptt.Emergency).sent(accept)
}

// 11.2.3.4.6, 11.2.2.4.5.9
func TestPrivateQ2Cancels(t *testing.T) {
	downgrade := SetCallType{Call: withBob, Type: mcptt.Normal}
	cancelling := func() *bench { return calledByBob(t, monp.EmergencyPrivateCall).do(downgrade).hasType(mcptt.Normal) }
	require.EqualValues(t, 7, one[*Send](cancelling()).Priority)
	cancelling().bobSends(monp.PrivateCallEmergencyCancelAck).wait(time.Second).inPrivate(p4PartOfCall).sent()
	cancelling().wait(120*ms).inPrivate(p1Ignoring).sent(cancel, cancel)

	b := calledByBob(t, monp.EmergencyPrivateCall, without(group.AllowCancelPrivateEmergency))
	b.refuses(downgrade, ErrNotAuthorised)
	b.bobSends(cancel).hasType(mcptt.Normal).sent(monp.PrivateCallEmergencyCancelAck)
	b.do(SetCallType{Call: withBob, Type: mcptt.Emergency}).do(downgrade).sent(cancel)
}
