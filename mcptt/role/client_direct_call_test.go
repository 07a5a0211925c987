package role_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
)

func TestDirectGroupCall(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a)
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	want := role.ClientCallInfo{Party: directFire, Caller: a.user, Direct: true, Active: true, FloorControl: true}
	require.Equal(t, []role.ClientCallInfo{want}, a.Machine.Calls())
	require.Equal(t, want, directEvents[*role.ClientCallStarted](b)[0].ClientCallInfo)
	require.False(t, a.reaches(directFire, b))

	b.do(role.ClientPress{Command: b.next(), Party: directFire})
	require.True(t, b.reaches(directFire, a), "a radio on the network answers one that is not")
	require.Equal(t, b.user, a.Machine.Calls()[0].Talker)
	require.ErrorIs(t, a.try(role.ClientPress{Command: a.next(), Party: directFire}), role.ErrClientFloorDenied)

	a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency, Talk: true})
	require.True(t, a.reaches(directFire, b))
	require.Len(t, directEvents[*role.ClientFloorRevoked](b), 1)
	require.Equal(t, mcptt.Emergency, b.Machine.Status(directFire).State)
	require.Equal(t, a.user, directEvents[*role.ClientGroupState](b)[0].By)
	require.Len(t, a.Machine.Calls(), 1)
	a.do(role.ClientRelease{Command: a.next(), Party: directFire})
	require.Empty(t, b.Machine.Calls()[0].Talker)

	require.ErrorIs(t, b.try(role.ClientCancel{Command: b.next(), Party: directFire, Type: mcptt.Emergency}), mcptt.ErrForbidden)
	a.do(role.ClientCancel{Command: a.next(), Party: directFire, Type: mcptt.Emergency})
	require.Equal(t, mcptt.Normal, b.Machine.Status(directFire).State)
	require.Equal(t, mcptt.Normal, a.Machine.Priority())
	a.do(role.ClientHangup{Command: a.next(), Party: directFire})
	require.Empty(t, a.Machine.Calls())
	s.regain(a)
	require.Empty(t, directEvents[*role.ClientGroupState](s.dispatch))
}

func TestDirectPressReleasedBeforeItsGrantTakesNoFloor(t *testing.T) { // TS 24.380 7.2.3.6.5
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a, b)
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	b.events = nil
	a.Process.Step(role.ClientPress{Party: directFire})
	a.do(role.ClientRelease{Command: a.next(), Party: directFire})
	s.Run(5 * time.Second)
	require.Empty(t, directEvents[*role.ClientFloorTaken](b))
	a.do(role.ClientPress{Command: a.next(), Party: directFire})
	require.NotEmpty(t, directEvents[*role.ClientFloorTaken](b))
}

func TestDirectEmergencyCallMovesToTheServerAndEndsInBoth(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a, b)
	a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency, Alert: true, Talk: true})
	s.regain(a)
	require.Equal(t, mcptt.Emergency, s.dispatch.Machine.Status(directFire).State)
	require.Equal(t, []string{"raised"}, s.dispatch.story())
	a.do(role.ClientRelease{Command: a.next(), Party: directFire})
	s.Run(5 * time.Minute)
	require.Len(t, directEvents[*role.ClientCallEnded](s.dispatch), 1, "the server's call has hung up")
	a.do(role.ClientPress{Command: a.next(), Party: directFire})
	require.Equal(t, []mcptt.Address{"dispatch"}, a.Speak(directFire))
	a.do(role.ClientRelease{Command: a.next(), Party: directFire})

	s.dispatch.do(role.ClientCancel{Command: s.dispatch.next(), Party: directFire, Type: mcptt.Emergency, AlertOf: a.user})
	require.Equal(t, mcptt.Normal, b.Machine.Status(directFire).State)
	require.Equal(t, mcptt.Normal, a.Machine.Priority())
	require.Empty(t, b.Machine.Alerts())
}

func TestDirectCarriesAnEmergencyCallWhoseServerIsLost(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency})
	require.False(t, a.Machine.Calls()[0].Direct)
	s.server.Cut = true
	s.Run(11 * time.Second)
	a.do(role.ClientPress{Command: a.next(), Party: directFire})
	require.True(t, a.reaches(directFire, b))

	a.restart()
	s.Run(3 * time.Second)
	require.Equal(t, mcptt.Emergency, a.Machine.Calls()[0].Type)
	require.True(t, a.Machine.Calls()[0].Direct)
	a.do(role.ClientHangup{Command: a.next(), Party: directFire})
	s.Run(time.Minute)
	require.Empty(t, a.Machine.Calls())
}

func TestDirectEmergencyCallCancelledDuringAnOutage(t *testing.T) {
	for _, how := range []string{"in the call", "after it", "by the dispatcher", "by the dispatcher after it"} {
		s := newDirectScene(t, 1)
		a := s.alice
		a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency, Alert: true})
		s.lose(a)
		canceller := a
		if strings.HasSuffix(how, "after it") {
			a.do(role.ClientHangup{Command: a.next(), Party: directFire})
		}
		if strings.HasPrefix(how, "by the dispatcher") {
			canceller = s.dispatch
		}
		canceller.do(role.ClientCancel{Command: canceller.next(), Party: directFire, Type: mcptt.Emergency, AlertOf: a.user})
		s.regain(a)
		require.Equal(t, mcptt.Normal, a.Machine.Priority(), how)
		require.False(t, a.announces(), how)
		for _, r := range []*directRadio{a, s.bob, s.dispatch} {
			require.Equal(t, mcptt.Normal, r.Machine.Status(directFire).State, "%s: %s", how, r.user)
		}
	}
}

func TestDirectTakesOverFromASilentServer(t *testing.T) {
	for level, within := range map[mcptt.CallType]time.Duration{mcptt.Emergency: 2500 * time.Millisecond, mcptt.ImminentPeril: 8 * time.Second, mcptt.Normal: 8 * time.Second} {
		s := newDirectScene(t, 1)
		a := s.alice
		s.server.Cut = true
		a.Process.Step(role.ClientCall{Command: a.next(), Party: directFire, Type: level, Talk: true})
		a.Process.Step(role.ClientPress{Command: a.next(), Party: directFire})
		s.Run(within)
		require.Equal(t, map[mcptt.CommandID]error{1: nil, 2: nil}, a.outcomes, level)
		require.True(t, a.reaches(directFire, s.bob), level)
		require.Equal(t, level, s.bob.Machine.Status(directFire).State)
		s.Run(time.Minute)
		require.Len(t, a.Machine.Calls(), 1)
	}
}

func TestDirectGoesOnWithACallWhoseFloorFallsSilent(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	s.server.Cut = true
	a.Process.Step(role.ClientPress{Command: a.next(), Party: directFire})
	s.Run(10 * time.Second)
	a.do(role.ClientPress{Command: a.next(), Party: directFire})
	require.True(t, a.reaches(directFire, b))
	a.do(role.ClientRelease{Command: a.next(), Party: directFire})
	b.do(role.ClientPress{Command: b.next(), Party: directFire})
	require.True(t, b.reaches(directFire, a), "bob answers where he heard her")
}

func TestDirectTalkerIsAnsweredDirectly(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a)
	s.dispatch.do(role.ClientCall{Command: s.dispatch.next(), Party: directFire})
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	talksDirectly := func(r *directRadio) bool {
		r.do(role.ClientPress{Command: r.next(), Party: directFire})
		direct, _ := r.Machine.DirectSpeech(directFire)
		r.do(role.ClientRelease{Command: r.next(), Party: directFire})
		return direct
	}
	require.True(t, talksDirectly(a))
	require.Len(t, b.Machine.Calls(), 2)
	require.True(t, talksDirectly(b))
	require.False(t, talksDirectly(s.dispatch))
	require.False(t, talksDirectly(b))
}

func TestDirectPriorityEndedByAnotherNeverReachesTheServer(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a, b)
	b.do(role.ClientCall{Command: b.next(), Party: directFire, Type: mcptt.ImminentPeril})
	a.do(role.ClientCancel{Command: a.next(), Party: directFire, Type: mcptt.ImminentPeril})
	require.Equal(t, mcptt.Normal, b.Machine.Priority())
	s.regain(a, b)
	require.Empty(t, directEvents[*role.ClientGroupState](s.dispatch))
}

func TestDirectPrivateCall(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	toBob, toAlice := mcptt.Party{Partner: b.user}, mcptt.Party{Partner: a.user}
	s.lose(a, b)
	require.ErrorIs(t, a.try(role.ClientCall{Command: a.next(), Party: toBob}), offnet.ErrNoAddress)
	a.Process.Step(role.ClientCall{Command: a.next(), Party: toBob, Address: b.address, AnswerMode: mcptt.AnswerManual})
	s.Run(time.Second)
	require.Equal(t, toAlice, directEvents[*role.ClientCallRinging](b)[0].Party)
	b.do(role.ClientAnswer{Command: b.next(), Party: toAlice})
	require.Contains(t, a.outcomes, a.last)
	b.do(role.ClientPress{Command: b.next(), Party: toAlice})
	require.True(t, b.reaches(toAlice, a))
	b.do(role.ClientHangup{Command: b.next(), Party: toAlice})
	require.NoError(t, directEvents[*role.ClientCallEnded](a)[0].Err)

	a.Process.Step(role.ClientCall{Command: a.next(), Party: toBob, Address: b.address, AnswerMode: mcptt.AnswerManual})
	s.Run(time.Second)
	require.ErrorIs(t, a.try(role.ClientAbandon{Command: a.last}), role.ErrClientCallEnded)
	require.Empty(t, b.Machine.Calls())

	// Bob's acknowledgement gives his address, and her emergency makes the call one.
	a.do(a.alert(directFire))
	a.do(role.ClientCall{Command: a.next(), Party: toBob, Talk: true})
	require.Equal(t, mcptt.Emergency, b.Machine.Calls()[0].Type)
	require.True(t, a.reaches(toBob, b))
	b.do(role.ClientHangup{Command: b.next(), Party: toAlice})
	s.regain(a, b)
	require.Empty(t, b.Machine.Calls(), "a call that is over is not made again")
}

func TestDirectPriorityCallsDoNotRing(t *testing.T) {
	s := newDirectScene(t, 1, func(c *role.ClientConfig) { c.AnswerMode = mcptt.AnswerManual })
	a, b := s.alice, s.bob
	s.lose(a)
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	require.Len(t, directEvents[*role.ClientCallRinging](b), 1)
	require.False(t, b.Machine.Calls()[0].Active)
	a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency})
	require.True(t, b.Machine.Calls()[0].Active)
}

func TestDirectCallIsAnsweredBesideTheServersCall(t *testing.T) {
	s := newDirectScene(t, 1, func(c *role.ClientConfig) { c.AnswerMode = mcptt.AnswerManual })
	a, b := s.alice, s.bob
	s.lose(a)
	b.do(role.ClientCall{Command: b.next(), Party: directFire})
	a.do(role.ClientCall{Command: a.next(), Party: directFire})
	require.True(t, directEvents[*role.ClientCallRinging](b)[0].Direct)
	b.do(role.ClientAnswer{Command: b.next(), Party: directFire})
	require.Len(t, b.Machine.Calls(), 2)
	a.do(role.ClientPress{Command: a.next(), Party: directFire})
	require.True(t, a.reaches(directFire, b))
}
