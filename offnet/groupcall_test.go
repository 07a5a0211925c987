package offnet

import (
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
	probe    = monp.GroupCallProbe
	announce = monp.GroupCallAnnouncement
)

// 10.2.2.4.2.1, 10.2.2.4.2.2, 10.2.2.4.3.1
func TestGroupS2ProbesThenAnnounces(t *testing.T) {
	b := newBench(t, func(c *RadioConfig) { c.ConfirmMode = true }).do(StartCall{Call: fireCall})
	b.inState(s2WaitingForAnnouncement).sent(probe)
	b.wait(149*ms).sent(probe, probe, probe)
	got := b.wait(ms).inState(s3PartOfCall).sent(announce)
	require.Equal(t, monp.Message{
		Type: announce, Call: got.Call, CallType: monp.BasicGroupCall, Refresh: 10000, Started: epoch, Changed: epoch,
		Group: fire, SDP: got.SDP, Originator: alice, ChangedBy: alice, Confirm: true,
	}, got)
	require.Regexp(t, "^v=0\r\no=- \\d+ 1 IN IP4 10.0.0.1\r\ns=-\r\nc=IN IP4 239.255.88.1/255\r\nt=0 0\r\n"+
		"m=audio \\d+ RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n"+
		"m=application \\d+ udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n$", got.SDP)
	require.Equal(t, alice, b.sentFloor(floor.TypeGranted).User)
	require.Equal(t, FloorGranted, one[*FloorChanged](b).State)

	// 10.2.2.4.3.6
	b.hear(monp.Message{Type: monp.GroupCallAccept, Call: got.Call, CallType: monp.BasicGroupCall, Sender: bob})
	require.Equal(t, bob, one[*CallAccepted](b).By)
}

// 10.2.2.4.3.2
func TestGroupS2JoinsARunningCall(t *testing.T) {
	b := newBench(t).do(StartCall{Call: fireCall}).hear(bobsCall(monp.BasicGroupCall)).inState(s3PartOfCall)
	require.Equal(t, CallStatus{fireCall, CallActive, mcptt.Normal, bob, bob}, one[*CallChanged](b).CallStatus)
	require.Equal(t, []*Join{
		{Channel: Channel{netip.MustParseAddrPort("239.1.1.1:30000"), 0xabcdef}},
		{Channel: Channel{netip.MustParseAddrPort("239.1.1.1:30002"), 0xabcdef}},
	}, of[*Join](b))
	require.Empty(t, b.wait(6*time.Second).effects)
}

// 10.2.2.4.3.3
func TestGroupS1JoinsWhatItHears(t *testing.T) {
	inCall(t, monp.BasicGroupCall).inState(s3PartOfCall).sent()
	call := bobsCall(monp.ImminentPerilGroupCall)
	call.Confirm = true
	require.Equal(t,
		monp.Message{Type: monp.GroupCallAccept, Call: 100, CallType: monp.ImminentPerilGroupCall, Group: fire, Sender: alice},
		newBench(t).hear(call).sent(monp.GroupCallAccept))
	require.Empty(t, newBench(t).hear(monp.Message{Type: probe}).wait(time.Second).effects)
}

// 10.2.2.4.3.4, 10.2.2.4.3.5, 10.2.2.4.3.7, 10.2.2.4.3.8
func TestGroupS4AndS5WaitForTheUser(t *testing.T) {
	for state, onAccept := range map[groupState][]monp.Type{s4PendingUser: nil, s5PendingUserWithConfirm: {monp.GroupCallAccept}} {
		call := bobsCall(monp.BasicGroupCall)
		call.Confirm = onAccept != nil
		pending := func() *bench { return newBench(t, askFirst).hear(call).inState(state) }
		require.Empty(t, of[*Join](pending()))
		require.Equal(t, CallIncoming, one[*CallChanged](pending()).State)
		pending().do(Answer{Call: fireCall}).inState(s3PartOfCall).sent(onAccept...)
		pending().do(Hangup{Call: fireCall}).inState(s6Ignoring).ended(EndLeft)
		pending().wait(30*time.Second - ms).inState(state).wait(ms).inState(s6Ignoring).ended(EndNoAnswer)
		pending().hear(changed(monp.EmergencyGroupCall, epoch, carol)).inState(state).hasType(mcptt.Emergency)
	}
}

// 10.2.2.4.1.1.1, 10.2.2.4.4
func TestGroupS3AnnouncesPeriodically(t *testing.T) {
	call := bobsCall(monp.BasicGroupCall)
	call.Group = fire
	b := newBench(t).hear(call)
	shortest, longest := time.Hour, time.Duration(0)
	for range 40 {
		pause := b.Radio.Deadline().Sub(b.clock)
		shortest, longest = min(shortest, pause), max(longest, pause)
		require.Equal(t, call, b.wait(pause).sent(announce))
	}
	require.InDelta(t, 7.2, shortest.Seconds(), 0.54)
	require.InDelta(t, 12.8, longest.Seconds(), 0.54)
	for range 10 {
		b.hear(call).wait(6 * time.Second).sent()
	}
}

// 10.2.2.4.1.1.2, 10.2.2.4.2.3, 10.2.2.4.4.2
func TestGroupS3AnswersAProbe(t *testing.T) {
	call := bobsCall(monp.BasicGroupCall)
	b := newBench(t).hear(call).hear(monp.Message{Type: probe}).hear(call)
	require.True(t, b.wait(84*ms).sent(announce).ProbeResponse)
	call.ProbeResponse = true
	b.hear(monp.Message{Type: probe}).hear(call).wait(6 * time.Second).sent()
}

// 10.2.2.4.5.1 to 10.2.2.4.5.4
func TestGroupS6IgnoresTheCall(t *testing.T) {
	b := inCall(t, monp.BasicGroupCall).do(Hangup{Call: fireCall})
	require.Len(t, of[*Leave](b), 2)
	require.Empty(t, b.wait(20*time.Second).hear(bobsCall(monp.BasicGroupCall)).effects)
	b.wait(30*time.Second - ms).inState(s6Ignoring).sent()
	b.wait(ms).inState(s1StartStop)
	inCall(t, monp.BasicGroupCall).do(Hangup{Call: fireCall}).do(StartCall{Call: fireCall}).inState(s3PartOfCall).sent()
}

func TestGroupS6HearsANewEmergency(t *testing.T) {
	emergency := changed(monp.EmergencyGroupCall, epoch, carol)
	b := inCall(t, monp.BasicGroupCall).do(Hangup{Call: fireCall}).hear(emergency).hasType(mcptt.Emergency)
	b.do(Hangup{Call: fireCall}).hear(emergency).inState(s6Ignoring)
	b.hear(changed(monp.EmergencyGroupCall, epoch+5, dave)).inState(s3PartOfCall)
	b.do(Hangup{Call: fireCall}).do(StartCall{Call: fireCall, Type: mcptt.Emergency})
	require.Equal(t, epoch+6, b.sent(announce).Changed, "others who left must see it as new")
}

// 10.2.2.4.5.5 to 10.2.2.4.5.8
func TestGroupS7WaitsAfterRelease(t *testing.T) {
	released := func() *bench {
		return newBench(t).do(StartCall{Call: fireCall}).do(Hangup{Call: fireCall}).inState(s7WaitingAfterRelease)
	}
	released().do(StartCall{Call: fireCall}).inState(s2WaitingForAnnouncement).sent(probe)
	released().hear(bobsCall(monp.BasicGroupCall)).inState(s6Ignoring)
	released().wait(150 * ms).inState(s1StartStop).sent()
}

// 10.2.2.4.1.2, 10.2.2.4.5.9
func TestGroupMaxDuration(t *testing.T) {
	limit := func(c *RadioConfig) { c.Groups[0].OffNetwork.MaxDuration = time.Minute }
	b := inCall(t, monp.BasicGroupCall, limit).wait(50*time.Second - ms).inState(s3PartOfCall)
	b.wait(ms).ended(EndTimeLimit)
	require.Empty(t, b.hear(bobsCall(monp.BasicGroupCall)).effects)
	b.do(StartCall{Call: fireCall}).wait(59 * time.Second).inState(s3PartOfCall).wait(time.Second).ended(EndTimeLimit)
}

// 10.2.2.4.6.1, 10.2.3.4.9
func TestGroupMerge(t *testing.T) {
	const basic, peril, emergency = monp.BasicGroupCall, monp.ImminentPerilGroupCall, monp.EmergencyGroupCall
	for _, c := range []struct {
		own, other monp.CallType
		started    monp.Seconds
		id         monp.CallID
		winner     mcptt.UserID
	}{
		{basic, peril, epoch, 200, carol}, {basic, emergency, epoch, 200, carol}, {peril, emergency, epoch, 200, carol},
		{emergency, peril, epoch - 20, 1, bob}, {peril, basic, epoch - 20, 1, bob},
		{basic, basic, epoch - 11, 200, carol}, {basic, basic, epoch - 9, 1, bob},
		{basic, basic, epoch - 10, 99, carol}, {basic, basic, epoch - 10, 101, bob},
	} {
		other := bobsCall(c.other)
		other.Originator, other.Started, other.Call, other.SDP = carol, c.started, c.id, strings.ReplaceAll(groupSDP, "3000", "4000")
		b := inCall(t, c.own).hear(other)
		require.Equal(t, c.winner == carol, len(of[*Join](b)) == 2 && len(of[*Leave](b)) == 2, "%+v", c)
		require.Equal(t, c.winner, b.hear(monp.Message{Type: probe}).wait(84*ms).sent(announce).Originator, "%+v", c)
	}
}

// 10.2.3.4.2, 10.2.3.4.6
func TestCallTypeT0(t *testing.T) {
	for callType, want := range map[mcptt.CallType]monp.CallType{mcptt.Normal: 1, mcptt.ImminentPeril: 4, mcptt.Emergency: 3} {
		b := newBench(t).do(StartCall{Call: fireCall, Type: callType})
		require.EqualValues(t, 1+callType, one[*Send](b).Priority)
		require.Equal(t, want, b.wait(149*ms).wait(ms).sent(announce).CallType)
		require.EqualValues(t, 4+callType, one[*Send](b.do(Speak{Call: fireCall, Frame: frame})).Priority)

		newBench(t).do(RaiseAlert{Group: fire}).do(StartCall{Call: fireCall, Type: callType}).hasType(mcptt.Emergency)
	}
	newBench(t, without(group.AllowEmergencyCall)).refuses(StartCall{Call: fireCall, Type: mcptt.Emergency}, ErrNotAuthorised)
	newBench(t, without(group.AllowImminentPerilCall)).refuses(StartCall{Call: fireCall, Type: mcptt.ImminentPeril}, ErrNotAuthorised)
	newBench(t, func(c *RadioConfig) { c.Groups[0].Members[alice] = group.Member{} }).refuses(StartCall{Call: fireCall}, ErrNotAuthorised)
}

// 10.2.3.4.3 leaves this case open.
func TestEmergencyCallerUpgradesTheCallItFinds(t *testing.T) {
	b := newBench(t).do(StartCall{Call: fireCall, Type: mcptt.Emergency}).hear(bobsCall(monp.BasicGroupCall))
	got := b.hasType(mcptt.Emergency).sent(announce)
	require.EqualValues(t, 100, got.Call)
	require.Equal(t, monp.EmergencyGroupCall, got.CallType)
	require.True(t, b.sentFloor(floor.TypeRequest).Indicator.Has(floor.IndicatorEmergency))

	inCall(t, monp.BasicGroupCall).do(RaiseAlert{Group: fire}).hasType(mcptt.Normal).do(Press{Call: fireCall}).hasType(mcptt.Emergency)
}

// 10.2.3.4.7.1
func TestCallTypeT2AndT3Upgrade(t *testing.T) {
	b := inCall(t, monp.BasicGroupCall).do(SetCallType{Call: fireCall, Type: mcptt.ImminentPeril})
	want := changed(monp.ImminentPerilGroupCall, epoch, alice)
	want.Group = fire
	require.Equal(t, want, b.sent(announce))
	want.CallType, want.Changed = monp.EmergencyGroupCall, epoch+1
	require.Equal(t, want, b.do(SetCallType{Call: fireCall, Type: mcptt.Emergency}).sent(announce))
	b.refuses(SetCallType{Call: fireCall, Type: mcptt.ImminentPeril}, ErrWrongState)

	b = inCall(t, monp.BasicGroupCall, without(group.AllowOffNetworkEmergencyChange|group.AllowOffNetworkImminentPerilChange))
	b.refuses(SetCallType{Call: fireCall, Type: mcptt.ImminentPeril}, ErrNotAuthorised)
	b.refuses(SetCallType{Call: fireCall, Type: mcptt.Emergency}, ErrNotAuthorised)
}

// 10.2.3.4.7.2
func TestCallTypeFollowsAnnouncements(t *testing.T) {
	b := inCall(t, monp.BasicGroupCall)
	b.hear(changed(monp.ImminentPerilGroupCall, epoch-8, carol)).hasType(mcptt.ImminentPeril)
	b.hear(changed(monp.EmergencyGroupCall, epoch-7, dave)).hasType(mcptt.Emergency)
	b.hear(changed(monp.ImminentPerilGroupCall, epoch-6, carol)).hasType(mcptt.Emergency)
	require.Equal(t, bob, one[*CallChanged](b.hear(changed(monp.EmergencyGroupCall, epoch-5, bob))).TypeBy)
	b.hear(changed(monp.ImminentPerilGroupCall, epoch-4, bob)).hasType(mcptt.ImminentPeril)
	b.hear(changed(monp.BasicGroupCall, epoch-3, carol)).hasType(mcptt.Normal)
}

func TestStaleAnnouncementsChangeNothing(t *testing.T) {
	emergency := changed(monp.EmergencyGroupCall, epoch-5, carol)
	b := inCall(t, monp.BasicGroupCall).hear(emergency).hear(bobsCall(monp.BasicGroupCall)).hasType(mcptt.Emergency)
	require.Equal(t, monp.EmergencyGroupCall, b.wait(84*ms).sent(announce).CallType)

	end := monp.Message{Type: monp.GroupCallEmergencyEnd, Call: 100, Originator: bob, Changed: epoch - 6, ChangedBy: dave}
	b.hear(end).hasType(mcptt.Emergency)
	end.Changed = epoch
	b.wait(time.Second).hear(end).hear(emergency).hasType(mcptt.Normal)
	b.wait(84*ms).sent(monp.GroupCallEmergencyEnd, announce)
}

// 10.2.3.4.8.1 to 10.2.3.4.8.6
func TestCallTypeT1AndT3End(t *testing.T) {
	for callType, kind := range map[monp.CallType]monp.Type{
		monp.EmergencyGroupCall: monp.GroupCallEmergencyEnd, monp.ImminentPerilGroupCall: monp.GroupCallImminentPerilEnd,
	} {
		downgrade := SetCallType{Call: fireCall, Type: mcptt.Normal}
		end := monp.Message{Type: kind, Call: 100, Group: fire, Originator: bob, Changed: epoch, ChangedBy: alice}
		b := inCall(t, callType).do(downgrade).hasType(mcptt.Normal)
		require.Equal(t, end, b.sent(kind))
		b.wait(6*time.Second).sent(kind, kind, kind, kind)
		inCall(t, callType).do(downgrade).do(SetCallType{Call: fireCall, Type: mcptt.Emergency}).wait(6 * time.Second).sent()

		b = inCall(t, callType, without(group.AllowCancelEmergency|group.AllowCancelImminentPeril))
		b.refuses(downgrade, ErrNotAuthorised)
		end.ChangedBy = carol
		b.hear(end).hasType(mcptt.Normal)
		b.do(SetCallType{Call: fireCall, Type: mcptt.Emergency}).do(downgrade).hasType(mcptt.Normal)
	}
	peril := monp.Message{Type: monp.GroupCallImminentPerilEnd, Call: 100, Originator: bob, Changed: epoch, ChangedBy: bob}
	inCall(t, monp.EmergencyGroupCall).hear(peril).hasType(mcptt.Emergency)
}

// 10.2.3.4.1, 10.2.3.4.8.8, 10.2.3.4.8.9
func TestCallTypeImplicitDowngrade(t *testing.T) {
	limits := func(c *RadioConfig) {
		c.Groups[0].OffNetwork.EmergencyTimeout, c.Groups[0].OffNetwork.ImminentPerilTimeout = time.Minute, 40*time.Second
	}
	for callType, left := range map[monp.CallType]time.Duration{monp.EmergencyGroupCall: 50 * time.Second, monp.ImminentPerilGroupCall: 30 * time.Second} {
		b := inCall(t, callType, limits).wait(left - ms)
		require.Empty(t, of[*CallChanged](b))
		b.wait(ms).hasType(mcptt.Normal).hear(bobsCall(callType)).hasType(mcptt.Normal)
	}
	inCall(t, monp.EmergencyGroupCall).wait(time.Hour).hasType(mcptt.Emergency)
}

// TS 24.380 7.2.2, 7.2.3.2.8, 7.2.3.3.7
func TestGroupInactivity(t *testing.T) {
	idle := func() *bench {
		b := inCall(t, monp.BasicGroupCall, func(c *RadioConfig) { c.Groups[0].OffNetwork.HangTime = 20 * time.Second })
		b.wait(20*time.Second - ms).inState(s3PartOfCall).wait(ms).ended(EndInactivity)
		return b.hear(bobsCall(monp.BasicGroupCall)).inState(s6Ignoring)
	}
	require.Len(t, of[*Leave](idle().wait(30*time.Second)), 2)
	idle().do(StartCall{Call: fireCall}).sent(probe)
	b := idle()
	require.True(t, b.plays(7))
	b.inState(s3PartOfCall)
	next := bobsCall(monp.BasicGroupCall)
	next.Call++
	idle().hear(next).inState(s3PartOfCall)
}

func TestUnusableMediaDoesNotHideAnEmergency(t *testing.T) {
	call := bobsCall(monp.BasicGroupCall)
	call.SDP = privateSDP
	b := newBench(t).hear(call).inState(s1StartStop)
	require.EqualValues(t, 1, b.Stats().Damaged)
	call.CallType = monp.EmergencyGroupCall
	require.Equal(t, fireAddress, of[*Join](b.hear(call).hasType(mcptt.Emergency))[0].Address.Addr())
}
