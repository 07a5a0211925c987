package role_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/monp"
)

func TestDirectAlertWithNoServerIsRaisedThereOnce(t *testing.T) {
	s := newDirectScene(t, 1)
	s.lose(s.alice)
	s.alice.do(s.alice.alert(directFire))
	require.Equal(t, s.bob.user, directEvents[*role.ClientAlertAcknowledged](s.alice)[0].By)
	require.True(t, s.bob.Machine.Online())
	require.Equal(t, "Fire", s.bob.Machine.Alerts()[0].Organization)
	require.Empty(t, s.dispatch.story())

	s.Run(time.Minute)
	s.regain(s.alice)
	s.lose(s.alice)
	s.regain(s.alice)
	for _, r := range []*directRadio{s.bob, s.dispatch} {
		require.Equal(t, []string{"raised"}, r.story())
		require.Len(t, r.Machine.Alerts(), 1)
	}
}

func TestDirectAlertDoesNotWaitForASilentServer(t *testing.T) {
	s := newDirectScene(t, 1)
	s.server.Cut = true
	s.alice.Process.Step(s.alice.alert(directFire))
	s.Run(10 * time.Millisecond)
	require.Equal(t, []string{"raised"}, s.bob.story())
	s.Run(11 * time.Second)
	require.Equal(t, map[mcptt.CommandID]error{1: nil}, s.alice.outcomes)
}

func TestDirectAlertThatNobodyHearsIsNotDone(t *testing.T) {
	s := newDirectScene(t, 1)
	s.lose(s.alice)
	s.bob.far = true
	s.alice.Process.Step(s.alice.alert(directFire))
	s.Run(time.Minute)
	require.Empty(t, s.alice.outcomes)
	s.bob.far = false
	s.Run(5 * time.Second)
	require.Equal(t, map[mcptt.CommandID]error{1: nil}, s.alice.outcomes)
}

func TestDirectAndNetworkTellOfOneAlert(t *testing.T) {
	for _, latency := range []time.Duration{time.Microsecond, 100 * time.Millisecond} {
		s := newDirectScene(t, 1)
		s.Network.Latency = latency
		here := mcptt.Position{Latitude: 48.137, Longitude: 11.575}
		s.alice.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &here}})
		s.alice.do(s.alice.alert(directFire))
		require.InDelta(t, 48.137, s.bob.Machine.Alerts()[0].Location.Position.Latitude, 1e-4)

		s.lose(s.alice)
		s.alice.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 48.2, Longitude: 11.575}}})
		require.True(t, s.alice.announces())
		require.InDelta(t, 48.2, s.bob.Machine.Alerts()[0].Location.Position.Latitude, 1e-4)
		s.regain(s.alice)
		s.alice.do(s.alice.cancel(directFire, s.alice))
		s.Run(time.Minute)
		require.Equal(t, []string{"raised", "updated", "cancelled by alice"}, s.bob.story(), latency)
		require.Empty(t, s.bob.Machine.Alerts())
	}
}

func TestDirectAlertLapsesUnlessTheServerHasIt(t *testing.T) {
	s := newDirectScene(t, 1)
	s.lose(s.alice)
	s.alice.do(s.alice.alert(directFire))
	s.alice.far = true
	s.Run(31 * time.Second)
	require.Equal(t, []string{"raised", "lapsed"}, s.bob.story())
	require.Empty(t, s.bob.Machine.Alerts())

	s.alice.far = false
	s.regain(s.alice)
	s.alice.far = true
	s.Run(time.Minute)
	require.Equal(t, []string{"raised", "lapsed", "raised"}, s.bob.story())
	require.Len(t, s.bob.Machine.Alerts(), 1)
}

func TestDirectCancelReachesTheServer(t *testing.T) {
	for _, restart := range []bool{false, true} {
		s := newDirectScene(t, 1)
		s.alice.do(s.alice.alert(directFire))
		s.lose(s.alice)
		s.alice.far = restart
		s.alice.do(s.alice.cancel(directFire, s.alice))
		if s.alice.far = false; restart {
			s.alice.restart()
		}
		require.False(t, s.alice.announces())
		require.Equal(t, mcptt.Normal, s.alice.Machine.Priority())
		require.Empty(t, s.bob.Machine.Alerts())
		require.Len(t, s.dispatch.Machine.Alerts(), 1)

		s.regain(s.alice)
		require.Equal(t, []string{"raised", "cancelled by alice"}, s.bob.story())
		require.Equal(t, []string{"raised", "cancelled by alice"}, s.dispatch.story())
		require.Len(t, directEvents[*role.ClientPriority](s.alice), 2)
	}
}

func TestDirectAlertCancelledOfflineIsNeverRaisedAtTheServer(t *testing.T) {
	s := newDirectScene(t, 1)
	s.lose(s.alice)
	s.alice.do(s.alice.alert(directFire))
	s.alice.do(role.ClientLeaveEmergency{Command: s.alice.next()})
	s.regain(s.alice)
	require.Equal(t, []string{"raised", "cancelled by alice"}, s.bob.story())
	require.Empty(t, s.dispatch.story())
}

func TestDirectAnnouncesACancelOnTheNetwork(t *testing.T) {
	for _, by := range []string{"alice", "dispatch"} {
		s := newDirectScene(t, 1)
		s.lose(s.bob)
		s.alice.do(s.alice.alert(directFire))
		canceller := map[string]*directRadio{"alice": s.alice, "dispatch": s.dispatch}[by]
		canceller.do(canceller.cancel(directFire, s.alice))
		require.False(t, s.alice.announces())
		require.Equal(t, mcptt.Normal, s.alice.Machine.Priority())
		require.Equal(t, []string{"raised", "cancelled by " + by}, s.bob.story())
	}
}

func TestDirectRadioLearnsOfACancelThatItMissed(t *testing.T) {
	for _, away := range []time.Duration{15 * time.Second, 5 * time.Minute, time.Hour} {
		s := newDirectScene(t, 1)
		s.alice.do(s.alice.alert(directFire))
		s.lose(s.alice)
		s.dispatch.do(s.dispatch.cancel(directFire, s.alice))
		require.Empty(t, s.bob.Machine.Alerts())
		s.Run(away)
		require.Len(t, s.bob.Machine.Alerts(), 1, "she still calls for help")

		s.regain(s.alice)
		require.False(t, s.alice.announces(), away)
		require.Equal(t, mcptt.Normal, s.alice.Machine.Priority())
		require.Equal(t, []string{"raised", "cancelled by dispatch", "raised", "cancelled by dispatch"}, s.bob.story())
		require.Equal(t, []string{"cancelled by dispatch"}, s.alice.story())
		require.Equal(t, []string{"raised", "cancelled by dispatch"}, s.dispatch.story())
	}
}

func TestDirectAlertSurvivesARestart(t *testing.T) {
	for _, offline := range []bool{false, true} {
		s := newDirectScene(t, 1)
		if offline {
			s.lose(s.alice)
		}
		s.alice.do(s.alice.alert(directFire))
		s.alice.Cut = !offline
		s.alice.restart()
		require.Equal(t, mcptt.Emergency, s.alice.Machine.Priority())
		require.True(t, s.alice.announces())
		s.regain(s.alice)
		require.Equal(t, []string{"raised"}, s.bob.story())
		require.Equal(t, []string{"raised"}, s.dispatch.story())
	}
}

func TestDirectCancelIsForOneGroup(t *testing.T) {
	s := newDirectScene(t, 1)
	s.lose(s.alice, s.bob)
	s.alice.do(s.alice.alert(directFire))
	s.alice.do(s.alice.alert(directCommand))
	s.alice.do(s.alice.cancel(directFire, s.alice))
	s.Run(time.Minute)
	require.Equal(t, []string{"raised", "raised", "cancelled by alice"}, s.bob.story())
	require.Equal(t, directCommand, s.bob.Machine.Alerts()[0].Party)
	require.Equal(t, mcptt.Emergency, s.alice.Machine.Priority())
}

func TestDirectAlertOutlastsTheServersRefusal(t *testing.T) {
	s := newDirectScene(t, 1)
	profile, err := s.server.Site.Profile(t.Context(), s.alice.user)
	require.NoError(t, err)
	profile.Rights = 0
	require.ErrorIs(t, s.alice.try(s.alice.alert(directFire)), mcptt.ErrForbidden)
	s.alice.restart()
	require.True(t, s.alice.announces())
	require.Equal(t, []string{"raised"}, s.bob.story())
	s.alice.Process.Step(s.alice.cancel(directFire, s.alice))
	require.False(t, s.alice.announces())
	require.Equal(t, []string{"raised", "cancelled by alice"}, s.bob.story())
}

func TestDirectCancelNeedsTheRight(t *testing.T) {
	s := newDirectScene(t, 1, func(c *role.ClientConfig) { c.Direct.Profile.Rights &^= group.AllowCancelAlert })
	s.lose(s.alice)
	s.alice.do(s.alice.alert(directFire))
	require.ErrorIs(t, s.alice.try(s.alice.cancel(directFire, s.alice)), mcptt.ErrForbidden)
	s.alice.do(role.ClientLeaveEmergency{Command: s.alice.next()})
	require.True(t, s.alice.announces())
	require.Zero(t, s.alice.aired[monp.GroupEmergencyAlertCancel])
}

func TestDirectSaysWhenAGroupCannotBeReached(t *testing.T) {
	s := newDirectScene(t, 1, func(c *role.ClientConfig) { c.Direct.Groups = c.Direct.Groups[:1] })
	s.lose(s.alice)
	s.alice.Process.Step(s.alice.alert(directCommand))
	require.ErrorIs(t, directEvents[*role.ClientRequestFailed](s.alice)[0].Err, offnet.ErrUnknownGroup)
	s.regain(s.alice)
	require.Equal(t, map[mcptt.CommandID]error{1: nil}, s.alice.outcomes)
	require.Equal(t, []string{"raised"}, s.dispatch.story())
}

func TestDirectConfigIsChecked(t *testing.T) {
	config := role.ClientConfig{User: "sip:alice@mcx.example", Random: rand.NewPCG(1, 1), Direct: &offnet.RadioConfig{}}
	_, err := role.NewClient(config)
	require.ErrorIs(t, err, offnet.ErrInvalid)
	config.Profile = &group.Profile{User: config.User}
	_, err = role.NewClient(config)
	require.ErrorIs(t, err, offnet.ErrNotAuthorised)
}

// Whatever befalls the two links, everyone ends up with the user's last word.
func TestDirectStateConverges(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := newDirectScene(t, seed)
			s.loss = 0.3
			raised := false
			for range 30 {
				raised = s.meddle(raised)
				s.Run(time.Duration(1+s.Random.IntN(1<<s.Random.IntN(16))) * time.Millisecond)
			}
			s.loss, s.alice.far, s.server.Cut = 0, false, false
			s.regain(s.alice)
			s.Run(2 * time.Minute)
			require.Equal(t, raised, s.alice.announces())
			require.Len(t, s.bob.outcomes, int(s.bob.last), "every command has its outcome")
			require.Equal(t, raised, len(s.bob.Machine.Alerts()) == 1)
			require.Equal(t, raised, len(s.dispatch.Machine.Alerts()) == 1)
		})
	}
}

// meddle does something at random, and returns whether alice's alert is to stand.
func (s *directScene) meddle(raised bool) bool {
	a, either := s.alice, []*directRadio{s.alice, s.bob}[s.Random.IntN(2)]
	party := directFire
	if s.Random.IntN(3) == 0 {
		party = mcptt.Party{Partner: map[*directRadio]mcptt.UserID{a: s.bob.user, s.bob: a.user}[either]}
	}
	switch s.Random.IntN(12) {
	case 0, 1:
		a.Process.Step(a.alert(directFire))
		return true
	case 2:
		a.Process.Step(a.cancel(directFire, a))
		return false
	case 3, 4:
		a.Cut = !a.Cut
	case 5:
		a.far = !a.far
	case 6:
		a.restart()
	case 7:
		either.Process.Step(role.ClientCall{Command: either.next(), Party: party, Type: mcptt.CallType(s.Random.IntN(3)), Talk: s.Random.IntN(2) == 0})
	case 8:
		either.Process.Step(role.ClientPress{Command: either.next(), Party: party, Call: true})
	case 9:
		either.Process.Step(role.ClientRelease{Command: either.next(), Party: party})
	case 10:
		either.Process.Step(role.ClientHangup{Command: either.next(), Party: party})
	case 11:
		a.Process.Step(role.ClientCancel{Command: a.next(), Party: party, Type: mcptt.Emergency})
	}
	return raised
}
