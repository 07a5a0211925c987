package role_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func withKeepAlives(config *role.ClientConfig) { config.Pings = true }

func TestACallFollowsItsTalkerToAnotherNetwork(t *testing.T) {
	for _, party := range []mcptt.Party{directFire, {Partner: sim.ID[mcptt.UserID]("dispatch")}} {
		for told, within := range map[bool]time.Duration{true: 200 * time.Millisecond, false: time.Second} {
			s := newDirectScene(t, 1, withKeepAlives)
			a := s.alice
			a.do(role.ClientPress{Command: a.next(), Party: party, Call: true})
			a.Move(told)
			s.Run(within)
			require.Contains(t, a.Speak(party), mcptt.Address("dispatch"), "%v, told: %v", party, told)
			for _, r := range []*directRadio{a, s.dispatch} {
				assert.Len(t, directEvents[*role.ClientCallStarted](r), 1)
				assert.Empty(t, directEvents[*role.ClientCallEnded](r))
			}
			assert.Empty(t, directEvents[*role.ClientFloorRevoked](a))
		}
	}
}

func TestTheRedButtonWorksAfterAnAddressChange(t *testing.T) {
	for _, told := range []bool{true, false} {
		s := newDirectScene(t, 1, withKeepAlives)
		s.alice.Move(told)
		s.alice.do(s.alice.alert(directFire))
		assert.Equal(t, []string{"raised"}, s.dispatch.story())
	}
}

func TestALostFlowIsToldFromASilentServer(t *testing.T) { // RFC 5626 4.4
	lost := onlineClient(t, role.ClientConfig{Pings: true})
	lost.step(role.ClientFlow{Event: mcptt.FlowLost})
	require.ErrorIs(t, clientOnly[*role.ClientConnection](lost).Err, mcptt.ErrUnreachable)
	require.NotErrorIs(t, clientOnly[*role.ClientConnection](lost).Err, mcptt.ErrTimeout)

	silent := onlineClient(t, role.ClientConfig{Pings: true, KeepAlive: 10 * time.Second})
	silent.serving = false
	silent.wait(20 * time.Second)
	require.ErrorIs(t, clientOnly[*role.ClientConnection](silent).Err, mcptt.ErrTimeout)
}

func TestClientListensToAPoorBearerUntilTheServerKnows(t *testing.T) { // 14.3.3
	r := onlineClient(t, role.ClientConfig{Multicast: role.ClientMulticast{Listen: true}})
	control := netip.MustParseAddrPort("239.0.0.1:5000")
	r.tell(mcptt.Party{}, "", &mcptt.Announcement{Bearer: "00000100f110", ServiceAreas: []uint16{1}, Control: control})
	m, _ := clientSent[*mcptt.ListeningStatus](r)
	r.respond(m, mcptt.StatusOK)

	r.step(role.ClientReception{Good: false})
	m, status := clientSent[*mcptt.ListeningStatus](r)
	assert.False(t, status.Listening)
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Caller: clientTom}})
	assert.Equal(t, control, r.listensAt)
	r.respond(m, mcptt.StatusOK)
	assert.Zero(t, r.listensAt)
}

func TestALateInvitationLeavesALiveLegAlone(t *testing.T) {
	for name, settle := range map[string]func(*clientRig, mcptt.Message){
		"the leg lives": func(r *clientRig, probe mcptt.Message) {
			r.accept(probe, clientEmergency)
			r.replied(mcptt.StatusBusy)
		},
		"the invitation is withdrawn": func(r *clientRig, probe mcptt.Message) {
			r.deliver(clientFire, "late", &mcptt.Abandon{})
			r.replied(mcptt.StatusRequestTerminated)
			r.accept(probe, clientEmergency)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := onlineClient(t, role.ClientConfig{})
			r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency, Talk: true})
			r.floorSays(clientFire, floor.Message{Type: floor.TypeGranted})
			r.deliver(clientFire, "late", clientInvite(clientEmergency))
			probe, _ := clientSent[*mcptt.Update](r)
			settle(r, probe)
			r.wait(10 * time.Second)
			assert.True(t, r.mayTalk(clientFire))
			assert.Empty(t, clientEvents[*role.ClientCallEnded](r))
			assert.Zero(t, clientCount[*mcptt.Bye](r.sent))
		})
	}
}

func TestTheButtonIsHeldInTheLegThatReplacesADeadOne(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire, Talk: true})
	r.floorSays(clientFire, floor.Message{Type: floor.TypeGranted})
	r.floor = nil
	r.deliver(clientFire, "new", clientInvite(mcptt.Indication{}))
	probe, _ := clientSent[*mcptt.Update](r)
	r.respond(probe, mcptt.StatusNoSession)
	r.replied(mcptt.StatusOK)
	require.ErrorIs(t, clientOnly[*role.ClientFloorRevoked](r).Err, role.ErrClientReplaced)
	assert.Equal(t, []floor.MessageType{floor.TypeRequest}, r.floor)
}

func TestANewOfferOutlastsGlareAndAFailedPort(t *testing.T) { // RFC 3261 14.1, RFC 3264 8.3.1
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire})
	before, _ := r.Speech(clientFire)
	r.noPorts = true
	r.step(role.ClientFlow{Event: mcptt.FlowMoved})
	assert.Equal(t, map[role.MediaID]bool{before: true}, r.open, "with no new ports, the old ones serve")
	assert.Zero(t, clientCount[*mcptt.Update](r.sent))

	r.noPorts = false
	r.step(role.ClientFlow{Event: mcptt.FlowMoved})
	m, _ := clientSent[*mcptt.Update](r)
	r.respond(m, mcptt.StatusRequestPending)
	r.wait(200 * time.Millisecond)
	m, _ = clientSent[*mcptt.Update](r)
	r.accept(m, mcptt.Indication{})
	r.wait(10 * time.Second)
	after, _ := r.Speech(clientFire)
	assert.Equal(t, map[role.MediaID]bool{after: true}, r.open)
	assert.NotEqual(t, before, after)
	assert.Zero(t, clientCount[*mcptt.Update](r.sent))
}

// lastTalker returns whom the floor events leave the user to believe is talking.
func (r *directRadio) lastTalker() (talker mcptt.UserID) {
	for _, event := range r.events {
		switch e := event.(type) {
		case *role.ClientFloorTaken:
			talker = e.Talker + "?"
		case *role.ClientFloorGranted, *role.ClientFloorIdle:
			talker = ""
		}
	}
	return talker
}

func TestTheFloorComesFreeOffTheNetwork(t *testing.T) {
	for seed := range uint64(300) {
		s, random := newDirectScene(t, seed, withKeepAlives), rand.New(rand.NewPCG(seed, 1))
		s.loss = float64(seed%3) / 5
		radios := []*directRadio{s.alice, s.bob}
		for step := range 12 {
			r := radios[random.IntN(2)]
			switch random.IntN(9) {
			case 0, 1, 2:
				r.Process.Step(role.ClientPress{Party: directFire, Call: true})
			case 3, 4:
				r.Process.Step(role.ClientRelease{Party: directFire})
			case 5:
				r.Process.Step(role.ClientCall{Party: directFire, Type: mcptt.CallType(random.IntN(3)), Talk: step%2 == 0})
			case 6:
				r.Process.Step(role.ClientHangup{Party: directFire})
			case 7:
				r.far = !r.far
			default:
				r.events = nil
				r.restart()
			}
			s.server.Cut = s.server.Cut || step >= int(seed%6)
			s.Run([]time.Duration{0, 30 * time.Millisecond, 200 * time.Millisecond, 3 * time.Second}[random.IntN(4)])
		}
		for _, r := range radios {
			r.Process.Step(role.ClientRelease{Party: directFire})
		}
		s.Run(10 * time.Second)
		for _, r := range radios {
			require.Empty(t, r.lastTalker(), "seed %d: %s was told %v", seed, r.user, r.events)
			for _, call := range r.Machine.Calls() {
				require.False(t, call.MayTalk || call.Talker != "", "seed %d: %+v", seed, call)
			}
		}
	}
}

func TestAGrantThatIsNeverUsedEndsOffTheNetwork(t *testing.T) {
	s := newDirectScene(t, 1)
	a, b := s.alice, s.bob
	s.lose(a, b)
	a.do(role.ClientCall{Command: a.next(), Party: directFire, Type: mcptt.Emergency, Talk: true})
	for range 10 {
		require.True(t, a.reaches(directFire, b), "speech keeps the floor")
	}
	s.Run(4 * time.Second)
	assert.Len(t, directEvents[*role.ClientFloorRevoked](a), 1)
	assert.Empty(t, b.lastTalker())
	b.do(role.ClientPress{Command: b.next(), Party: directFire})
}

func forwarding(config *role.ClientConfig) { config.ForwardAlerts = config.Direct != nil }

func (s *directScene) alertsAtTheServer() []role.AlertStatus {
	return s.server.Status(role.Subject{Group: directFire.Group}).Alerts
}

func TestAnAlertIsForwardedUntilItsUserReturns(t *testing.T) {
	s := newDirectScene(t, 1, forwarding)
	a, b := s.alice, s.bob
	b.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 1, Longitude: 1}}})
	s.lose(a)
	a.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 50, Longitude: 8}}})
	a.do(a.alert(directFire))
	s.Run(100 * time.Millisecond)
	require.Len(t, s.dispatch.Machine.Alerts(), 1)
	shown := s.dispatch.Machine.Alerts()[0]
	assert.Equal(t, []any{a.user, b.user, "Fire"}, []any{shown.User, shown.Forwarder, shown.Organization})
	assert.InDelta(t, 50, shown.Location.Position.Latitude, 0.001)
	assert.Equal(t, mcptt.Normal, b.Machine.Priority())

	a.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 51, Longitude: 8}}})
	s.server.Restart()
	s.Run(10 * time.Second)
	assert.InDelta(t, 51, s.dispatch.Machine.Alerts()[0].Location.Position.Latitude, 0.001)

	s.regain(a)
	require.Len(t, s.alertsAtTheServer(), 1)
	assert.Empty(t, s.alertsAtTheServer()[0].Forwarder)
	assert.Empty(t, s.dispatch.Machine.Alerts()[0].Forwarder)
	a.do(a.cancel(directFire, a))
	assert.Empty(t, s.dispatch.Machine.Alerts())
	assert.Len(t, directEvents[*role.ClientAlertRaised](s.dispatch), 1)
	assert.Len(t, directEvents[*role.ClientAlertRaised](b), 1)
}

func TestAForwardedAlertCanBeCancelled(t *testing.T) {
	s := newDirectScene(t, 1, forwarding)
	s.lose(s.alice, s.bob)
	s.alice.do(s.alice.alert(directFire))
	s.regain(s.bob)
	require.Len(t, s.alertsAtTheServer(), 1, "it is forwarded on the forwarder's return")
	s.dispatch.do(s.dispatch.cancel(directFire, s.alice))
	s.alice.Process.Step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 51, Longitude: 8}}})
	s.Run(time.Minute)
	assert.Equal(t, []string{"raised", "cancelled by dispatch"}, s.dispatch.story())
}

func TestWhatIsNotForwarded(t *testing.T) {
	off := newDirectScene(t, 1)
	off.lose(off.alice)
	off.alice.do(off.alice.alert(directFire))
	off.Run(time.Minute)
	assert.Empty(t, off.alertsAtTheServer(), "it is off by default")

	s := newDirectScene(t, 1, forwarding)
	s.bob.Sent = func(m mcptt.Message) {
		assert.Empty(t, role.IndicationOf(m.Body).Forwarder, "the server has it already")
	}
	s.alice.do(s.alice.alert(directFire))
	s.Run(time.Minute)

	s.bob.Sent = nil
	forward := func(user mcptt.UserID) {
		s.bob.Transmit(mcptt.Message{User: s.bob.user, Group: directFire.Group, Transaction: mcptt.TransactionID(user), Body: &mcptt.Notice{Indication: mcptt.Indication{
			Alert: mcptt.True, OriginatedBy: user, Forwarder: s.dispatch.user, Location: &mcptt.Location{Position: &mcptt.Position{Latitude: 9}},
		}}})
		s.Run(time.Second)
	}
	forward("sip:stranger@mcx.example")
	forward(s.alice.user)
	require.Len(t, s.alertsAtTheServer(), 1, "a stranger's is refused")
	assert.Nil(t, s.alertsAtTheServer()[0].Location, "her own alert is not changed")
	forward(sim.ID[mcptt.UserID]("erin"))
	assert.Equal(t, s.bob.user, s.alertsAtTheServer()[1].Forwarder, "the forwarder is whoever sent it")
}
