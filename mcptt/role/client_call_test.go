package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var clientEmergency = mcptt.Indication{Emergency: mcptt.True}

func TestClientGroupCallAndRejoin(t *testing.T) { // 10.1.1.2.1.1, 10.1.1.2.4.1, 6.2.5.1
	r := onlineClient(t, role.ClientConfig{})
	m, invite := r.call(role.ClientCall{Command: 1, Party: clientFire, Kind: mcptt.Prearranged})
	require.NoError(t, r.outcome(1))
	assert.Equal(t, mcptt.Prearranged, invite.Kind)
	assert.False(t, invite.HasIndicator())
	assert.Empty(t, invite.Priority)
	id := clientOnly[*role.ClientCallStarted](r).ID

	r.step(role.ClientHangup{Command: 2, Party: clientFire})
	bye, _ := clientSent[*mcptt.Bye](r)
	assert.Equal(t, m.Session, bye.Session)
	assert.Empty(t, r.open)
	assert.NotContains(t, r.outcomes, mcptt.CommandID(2))
	r.respond(bye, mcptt.StatusOK)
	require.NoError(t, r.outcome(2))

	again, invite := r.call(role.ClientCall{Party: clientFire, Rejoin: id})
	assert.Equal(t, mcptt.CallID("call-1"), invite.Call)
	assert.NotEqual(t, m.Session, again.Session)
}

func TestClientJoinsAChatGroup(t *testing.T) { // 10.1.2.2.1.1
	r := onlineClient(t, role.ClientConfig{})
	_, invite := r.call(role.ClientCall{Party: clientFire, Kind: mcptt.Chat})
	assert.Equal(t, mcptt.Chat, invite.Kind)
	assert.Equal(t, []mcptt.GroupID{clientFire.Group}, r.Snapshot().Affiliation.Groups)
}

func TestClientEmergencyCallWithAlert(t *testing.T) { // 6.2.8.1.1, 6.2.8.1.2, 6.2.8.1.4
	r := onlineClient(t, role.ClientConfig{Service: &group.Service{EmergencyPriority: "mcpttq.9"}})
	r.step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 1}}})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency, Alert: true, Talk: true})
	m, invite := clientSent[*mcptt.Invite](r)
	assert.Equal(t, []mcptt.Flag{mcptt.True, mcptt.True}, []mcptt.Flag{invite.Emergency, invite.Alert})
	assert.NotNil(t, invite.Location)
	assert.Equal(t, []mcptt.ResourcePriority{"mcpttq.9"}, invite.Priority)
	assert.True(t, invite.Offer.Floor.ImplicitRequest)
	assert.Equal(t, emergency.ClientStatus{MEA: 2, MEG: 4, MEGC: 2, MIG: 1, MIGC: 1}, r.Status(clientFire))

	answer := clientServerMedia
	answer.Floor = mcptt.FloorOptions{Granted: true, ImplicitRequest: true}
	r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})
	require.NoError(t, r.outcome(1))
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, By: clientMe, MEA: 3, MEG: 2, MEGC: 3, MIG: 1, MIGC: 1}, r.Status(clientFire))
	assert.Equal(t, mcptt.Emergency, clientOnly[*role.ClientCallStarted](r).Type)
	assert.True(t, r.mayTalk(clientFire))

	// The state outlives the call.
	r.tell(clientFire, m.Session, &mcptt.Bye{})
	r.wait(time.Minute)
	assert.Zero(t, clientCount[*mcptt.Invite](r.sent))
	assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State)
	assert.Equal(t, mcptt.Emergency, r.Priority())
}

func TestClientSendsTheAlertOfARefusedCall(t *testing.T) { // 6.2.8.1.5
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency, Alert: true})
	m, _ := clientSent[*mcptt.Invite](r)
	r.respond(m, mcptt.StatusForbidden)
	require.ErrorIs(t, r.outcome(1), mcptt.ErrForbidden)
	assert.Equal(t, emergency.ClientStatus{MEA: 2, MEG: 1, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
	assert.Equal(t, mcptt.Emergency, r.Priority())
	assert.Empty(t, r.open)
	_, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, mcptt.True, notice.Alert)
}

func TestClientRepeatsAnEmergencyCall(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency, Talk: true})
	m, first := clientSent[*mcptt.Invite](r)
	assert.Equal(t, mcptt.False, first.Alert)
	for range 10 {
		r.respond(m, mcptt.StatusTimeout)
		assert.Empty(t, r.sent)
		r.wait(4 * time.Second)
		var again *mcptt.Invite
		m, again = clientSent[*mcptt.Invite](r)
		assert.Equal(t, first.Activation, again.Activation)
		assert.True(t, again.Offer.Floor.ImplicitRequest)
	}
	r.accept(m, clientEmergency)
	require.NoError(t, r.outcome(1))
	assert.Len(t, r.open, 1)
}

func TestClientAlertsWhenItHasNoMedia(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{NoMedia: true})
	r.noPorts = true
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	require.ErrorIs(t, r.outcome(1), role.ErrClientNoMedia)
	_, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, mcptt.True, notice.Alert)

	r.deliver(clientPolice, "leg", clientInvite(mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.True, Caller: clientTom}))
	r.replied(mcptt.StatusNotAcceptable)
	assert.Equal(t, clientTom, clientOnly[*role.ClientAlertRaised](r).User)
}

func TestClientInEmergencyMakesEmergencyCalls(t *testing.T) { // 6.2.8.1.1 note 1, 11.1.1.2.1.1
	r := onlineClient(t, role.ClientConfig{})
	r.alert()
	for _, party := range []mcptt.Party{clientFire, clientToTom} {
		_, invite := r.call(role.ClientCall{Party: party})
		assert.Equal(t, mcptt.True, invite.Emergency)
	}

	// Where the server allows no emergency, the user still gets the call.
	r.step(role.ClientCall{Command: 1, Party: clientPolice})
	m, _ := clientSent[*mcptt.Invite](r)
	r.respond(m, mcptt.StatusForbidden)
	m, invite := clientSent[*mcptt.Invite](r)
	assert.False(t, invite.HasIndicator())
	r.accept(m, mcptt.Indication{})
	require.NoError(t, r.outcome(1))
}

func TestClientUpgradesAndCancelsInACall(t *testing.T) { // 10.1.1.2.1.3, 10.1.1.2.1.4, 10.1.1.2.1.5
	for level, priority := range map[mcptt.CallType]mcptt.ResourcePriority{mcptt.Emergency: "mcpttp.15", mcptt.ImminentPeril: "mcpttp.8"} {
		r := onlineClient(t, role.ClientConfig{})
		leg, _ := r.call(role.ClientCall{Party: clientFire})
		r.step(role.ClientCall{Command: 1, Party: clientFire, Type: level})
		m, update := clientSent[*mcptt.Update](r)
		assert.Equal(t, leg.Session, m.Session)
		assert.Equal(t, level, update.CallType())
		assert.Equal(t, []mcptt.ResourcePriority{priority}, update.Priority)
		r.accept(m, mcptt.Indication{})
		require.NoError(t, r.outcome(1))
		assert.Equal(t, level, r.Calls()[0].Type)

		r.step(role.ClientCancel{Command: 2, Party: clientFire, Type: level})
		m, _ = clientSent[*mcptt.Update](r)
		r.respond(m, mcptt.StatusForbidden)
		require.ErrorIs(t, r.outcome(2), mcptt.ErrForbidden)
		assert.Equal(t, level, r.Priority())

		r.step(role.ClientCancel{Command: 3, Party: clientFire, Type: level})
		m, update = clientSent[*mcptt.Update](r)
		assert.NotZero(t, update.Cancel)
		assert.Contains(t, []mcptt.Indication{{Emergency: mcptt.False, Cancel: update.Cancel}, {ImminentPeril: mcptt.False, Cancel: update.Cancel}}, update.Indication)
		assert.Equal(t, []mcptt.ResourcePriority{"mcpttp.1"}, update.Priority)
		r.accept(m, mcptt.Indication{})
		require.NoError(t, r.outcome(3))
		assert.Equal(t, emergency.ClientStatus{MEA: 1, MEG: 1, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
		changes := clientEvents[*role.ClientPriority](r)
		require.Len(t, changes, 2)
		assert.Equal(t, []mcptt.CallType{level, mcptt.Normal}, []mcptt.CallType{changes[0].To, changes[1].To})
	}
}

func TestClientCancelOfTheCallLeavesTheAlert(t *testing.T) { // 6.2.8.1.3 note 3, 6.2.8.1.13
	for _, alertOf := range []mcptt.UserID{"", clientMe} {
		r := onlineClient(t, role.ClientConfig{})
		r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency, Alert: true})
		r.step(role.ClientCancel{Command: 1, Party: clientFire, Type: mcptt.Emergency, AlertOf: alertOf})
		m, _ := clientSent[*mcptt.Update](r)
		if alertOf == "" {
			r.accept(m, mcptt.Indication{})
			require.NoError(t, r.outcome(1))
		} else {
			r.accept(m, mcptt.Indication{}, mcptt.WarningInfoPending)
			r.tell(clientFire, m.Session, &mcptt.Info{Indication: mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.True}})
			require.ErrorContains(t, r.outcome(1), "the alert still stands")
		}
		assert.Equal(t, emergency.ClientStatus{MEA: 3, MEG: 1, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
		assert.Equal(t, mcptt.Emergency, r.Priority())
	}
}

func TestClientLearnsFromInfo(t *testing.T) { // 6.2.8.1.13
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.ImminentPeril})
	m, _ := clientSent[*mcptt.Invite](r)
	r.accept(m, mcptt.Indication{}, mcptt.WarningInfoPending)
	r.tell(clientFire, m.Session, &mcptt.Info{Indication: mcptt.Indication{Emergency: mcptt.True, ImminentPeril: mcptt.False}})
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, MEA: 1, MEG: 2, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
	assert.Equal(t, mcptt.Normal, r.Priority())

	r.step(role.ClientCall{Party: clientFire, Type: mcptt.Emergency, Alert: true})
	m, _ = clientSent[*mcptt.Update](r)
	r.accept(m, clientEmergency, mcptt.WarningInfoPending)
	assert.Equal(t, emergency.MEA2ConfirmPending, r.Status(clientFire).MEA)
	r.tell(clientFire, m.Session, &mcptt.Info{Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False}})
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, By: clientMe, MEA: 1, MEG: 2, MEGC: 3, MIG: 1, MIGC: 1}, r.Status(clientFire))
}

func TestClientPerilGivesWayToEmergency(t *testing.T) { // 10.1.1.2.1.6, 10.1.2.2.1.2
	r := onlineClient(t, role.ClientConfig{})
	m, _ := r.call(role.ClientCall{Party: clientFire, Type: mcptt.ImminentPeril})
	assert.Equal(t, emergency.ClientStatus{State: mcptt.ImminentPeril, By: clientMe, MEA: 1, MEG: 1, MEGC: 1, MIG: 2, MIGC: 3}, r.Status(clientFire))

	answer := r.tell(clientFire, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.True, Caller: clientTom}})
	assert.NotNil(t, answer.Answer)
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, By: clientTom, MEA: 1, MEG: 2, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
	assert.Equal(t, mcptt.Normal, r.Priority())
	assert.Len(t, r.Alerts(), 1)

	r.tell(clientFire, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{
		Emergency: mcptt.False, Alert: mcptt.False, Caller: clientAnn, OriginatedBy: clientTom,
	}})
	assert.Equal(t, emergency.ClientStatus{MEA: 1, MEG: 1, MEGC: 1, MIG: 1, MIGC: 1}, r.Status(clientFire))
	assert.Empty(t, r.Alerts())
}

func TestClientStaysInEmergencyWhenAnotherCancelsTheGroup(t *testing.T) { // G.1
	r := onlineClient(t, role.ClientConfig{})
	m, _ := r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	r.tell(clientFire, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{Emergency: mcptt.False, Caller: clientAnn}})
	assert.Equal(t, emergency.ClientCallCapable, r.Status(clientFire).MEGC)
	assert.Equal(t, mcptt.Emergency, r.Priority())
}

func TestClientCancelWaitsForTheInviteBeforeIt(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	m, _ := clientSent[*mcptt.Invite](r)
	r.step(role.ClientCancel{Command: 2, Party: clientFire, Type: mcptt.Emergency})
	require.ErrorIs(t, r.outcome(1), emergency.ErrClientWithdrawn)
	assert.Empty(t, r.sent)

	r.accept(m, clientEmergency)
	m, _ = clientSent[*mcptt.Update](r)
	r.accept(m, mcptt.Indication{})
	require.NoError(t, r.outcome(2))
	assert.Equal(t, mcptt.Normal, r.Priority())
}

func TestClientEmergencyOvertakesAnOrdinaryInvite(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire})
	slow, _ := clientSent[*mcptt.Invite](r)
	r.step(role.ClientCall{Command: 2, Party: clientFire, Type: mcptt.Emergency})
	r.step(role.ClientCall{Command: 3, Party: clientFire, Type: mcptt.Emergency})
	abandon, _ := clientSent[*mcptt.Abandon](r)
	assert.Equal(t, slow.Session, abandon.Session)
	m, _ := clientSent[*mcptt.Invite](r)
	assert.Empty(t, r.sent, "a second press does not restart the call")

	r.accept(slow, mcptt.Indication{})
	bye, _ := clientSent[*mcptt.Bye](r)
	assert.Equal(t, slow.Session, bye.Session)
	r.accept(m, clientEmergency)
	m, _ = clientSent[*mcptt.Update](r)
	r.accept(m, clientEmergency)
	assert.Equal(t, map[mcptt.CommandID]error{1: nil, 2: nil, 3: nil}, r.outcomes)
	assert.Len(t, r.open, 1)
}

func TestClientUpdateGlare(t *testing.T) { // RFC 3261 14
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	m, first := clientSent[*mcptt.Update](r)
	r.deliver(clientFire, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{Emergency: mcptt.True, Caller: clientTom}})
	r.replied(mcptt.StatusRequestPending)
	assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State)

	r.respond(m, mcptt.StatusRequestPending)
	r.wait(200 * time.Millisecond)
	m, again := clientSent[*mcptt.Update](r)
	assert.Equal(t, first.Activation, again.Activation)
	r.accept(m, clientEmergency)
	require.NoError(t, r.outcome(1))
}

func TestClientUpgradeOfADeadCallDialsAgain(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	m, _ := clientSent[*mcptt.Update](r)
	r.respond(m, mcptt.StatusNoSession)
	m, invite := clientSent[*mcptt.Invite](r)
	assert.Equal(t, mcptt.True, invite.Emergency)
	r.accept(m, clientEmergency)
	require.NoError(t, r.outcome(1))
}

func TestClientIsInvited(t *testing.T) { // 10.1.1.2.1.2, 6.2.2
	r := onlineClient(t, role.ClientConfig{AnswerMode: mcptt.AnswerManual})
	r.deliver(clientPolice, "ordinary", clientInvite(mcptt.Indication{Caller: clientAnn}))
	r.replied(mcptt.StatusRinging)

	answer := r.tell(clientFire, "first", clientInvite(mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.True, Caller: clientTom})).Answer
	assert.Equal(t, mcptt.PayloadType(99), answer.Speech.PayloadType)
	assert.False(t, answer.Floor.Queueing, "it was not offered")
	started := clientOnly[*role.ClientCallStarted](r)
	assert.Equal(t, clientTom, started.Caller)
	assert.Equal(t, mcptt.Emergency, started.Type)
	assert.Len(t, r.Alerts(), 1)

	replace := func(session mcptt.SessionID) {
		r.deliver(clientFire, session, clientInvite(mcptt.Indication{Caller: clientAnn}))
		probe, _ := clientSent[*mcptt.Update](r)
		r.respond(probe, mcptt.StatusNoSession)
		r.replied(mcptt.StatusOK)
	}
	replace("crossed")
	require.ErrorIs(t, clientOnly[*role.ClientCallEnded](r).Err, role.ErrClientReplaced)
	assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State, "that invitation may be the older one")
	r.wait(33 * time.Second)
	r.replied(mcptt.StatusUnavailable) // The ordinary call has rung out.
	r.deliver(clientPolice, "ordinary again", clientInvite(mcptt.Indication{Caller: clientAnn}))
	r.replied(mcptt.StatusRinging)
	replace("second")
	assert.Equal(t, mcptt.Normal, r.Status(clientFire).State, "the cancel was missed")
	r.deliver(clientFire, "first", &mcptt.Bye{})
	r.replied(mcptt.StatusNoSession)
	assert.Len(t, r.open, 2)
}

func TestClientInviteGlare(t *testing.T) {
	for name, test := range map[string]struct {
		then   func(*clientRig, mcptt.Message)
		theirs mcptt.Status
	}{
		"its own is taken":      {func(r *clientRig, m mcptt.Message) { r.accept(m, clientEmergency) }, mcptt.StatusBusy},
		"its own is refused":    {func(r *clientRig, m mcptt.Message) { r.respond(m, mcptt.StatusForbidden) }, mcptt.StatusOK},
		"its own is unanswered": {func(r *clientRig, _ mcptt.Message) { r.wait(time.Second) }, mcptt.StatusOK},
	} {
		t.Run(name, func(t *testing.T) {
			r := onlineClient(t, role.ClientConfig{})
			r.step(role.ClientCall{Party: clientFire})
			m, _ := clientSent[*mcptt.Invite](r)
			r.deliver(clientFire, "theirs", clientInvite(mcptt.Indication{Emergency: mcptt.True, Caller: clientTom}))
			test.then(r, m)
			r.replied(test.theirs)
			assert.Equal(t, mcptt.Emergency, clientOnly[*role.ClientCallStarted](r).Type)
			assert.Len(t, r.open, 1)
		})
	}
}

func TestClientPreemptsAtTheCallLimit(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{MaxGroupCalls: 1})
	r.call(role.ClientCall{Party: clientPolice})
	r.step(role.ClientCall{Command: 1, Party: clientFire})
	require.ErrorIs(t, r.outcome(1), role.ErrClientTooManyCalls)
	r.deliver(clientFire, "ordinary", clientInvite(mcptt.Indication{}))
	r.replied(mcptt.StatusBusy)

	r.tell(clientFire, "urgent", clientInvite(clientEmergency))
	require.ErrorIs(t, clientOnly[*role.ClientCallEnded](r).Err, role.ErrClientPreempted)

	r.call(role.ClientCall{Party: clientPolice, Type: mcptt.Emergency})
	r.deliver(clientFire, "urgent again", clientInvite(clientEmergency))
	r.replied(mcptt.StatusBusy)
	require.Len(t, r.Calls(), 1)
	assert.Equal(t, clientPolice, r.Calls()[0].Party)
}

func TestClientTalks(t *testing.T) { // TS 24.380 6.2.4
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire})
	r.step(role.ClientPress{Command: 1, Party: clientFire})
	r.floorSays(clientFire, floor.Message{Type: floor.TypeDeny, Deny: floor.DenyOther})
	require.ErrorIs(t, r.outcome(1), role.ErrClientFloorDenied)

	r.step(role.ClientPress{Command: 2, Party: clientFire})
	assert.False(t, r.mayTalk(clientFire))
	r.floorSays(clientFire, floor.Message{Type: floor.TypeGranted, Duration: floor.Some[uint16](30)})
	require.NoError(t, r.outcome(2))
	assert.True(t, r.mayTalk(clientFire))
	assert.Equal(t, 30*time.Second, clientOnly[*role.ClientFloorGranted](r).Duration)

	r.floorSays(clientFire, floor.Message{Type: floor.TypeRevoke, Revoke: floor.RevokeOther})
	r.floorSays(clientFire, floor.Message{Type: floor.TypeTaken, GrantedParty: clientTom})
	assert.False(t, r.mayTalk(clientFire))
	assert.Equal(t, clientTom, r.Calls()[0].Talker)
	assert.Equal(t, []floor.MessageType{floor.TypeRequest, floor.TypeRequest, floor.TypeRelease}, r.floor)

	r.step(role.ClientPress{Command: 3, Party: clientFire})
	r.wait(5 * time.Second)
	require.ErrorIs(t, r.outcome(3), mcptt.ErrUnreachable)

	// A Floor Taken stops the repeats, and the Deny behind it is lost.
	r.step(role.ClientPress{Command: 4, Party: clientFire})
	r.floorSays(clientFire, floor.Message{Type: floor.TypeTaken, GrantedParty: clientAnn})
	r.wait(5 * time.Second)
	require.ErrorIs(t, r.outcome(4), role.ErrClientFloorDenied)
}

func TestClientReleaseBeforeTheAnswerIsNoOpenMicrophone(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Party: clientFire, Talk: true})
	m, invite := clientSent[*mcptt.Invite](r)
	require.True(t, invite.Offer.Floor.ImplicitRequest)
	r.step(role.ClientRelease{Party: clientFire})
	answer := clientServerMedia
	answer.Floor = mcptt.FloorOptions{Granted: true, ImplicitRequest: true}
	r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})
	assert.False(t, r.mayTalk(clientFire))
	assert.Contains(t, r.floor, floor.TypeRelease)
}

func TestClientReleaseHoldsWhenAnEmergencyCallFallsBack(t *testing.T) {
	for _, released := range []bool{false, true} {
		r := onlineClient(t, role.ClientConfig{})
		r.alert()
		r.step(role.ClientPress{Command: 1, Party: clientPolice, Call: true})
		m, _ := clientSent[*mcptt.Invite](r)
		if released {
			r.step(role.ClientRelease{Party: clientPolice})
			require.ErrorIs(t, r.outcome(1), role.ErrClientFloorDenied)
		}
		r.respond(m, mcptt.StatusForbidden)
		_, invite := clientSent[*mcptt.Invite](r)
		assert.Equal(t, !released, invite.Offer.Floor.ImplicitRequest)
	}
}

func TestClientDoesNotWaitForALostInvite(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.serving = false
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency, Alert: true})
	_, lost := clientSent[*mcptt.Invite](r)
	r.wait(time.Second)
	_, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, mcptt.Indication{Alert: mcptt.True, Activation: lost.Activation}, notice.Indication)

	r.wait(8 * time.Second)
	r.serving = true
	r.wait(6 * time.Second)
	m, again := clientSent[*mcptt.Invite](r)
	assert.Equal(t, lost.Activation, again.Activation)
	r.accept(m, clientEmergency)
	require.NoError(t, r.outcome(1))
}

func TestClientKnowsOfAnEmergencyThatGotNoCall(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	m, _ := clientSent[*mcptt.Invite](r)
	r.answer(m, &mcptt.Response{Status: mcptt.StatusNotAcceptable, Indication: clientEmergency})
	require.ErrorIs(t, r.outcome(1), mcptt.ErrRefused)
	assert.Equal(t, emergency.ClientGroupInProgress, r.Status(clientFire).MEG)
}

func TestClientNeverPutsACancelInAnInvite(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Party: clientFire})
	clientSent[*mcptt.Invite](r)
	r.step(role.ClientCancel{Party: clientFire, Type: mcptt.ImminentPeril})
	r.step(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	m, invite := clientSent[*mcptt.Invite](r)
	assert.Equal(t, mcptt.Emergency, invite.CallType())
	r.accept(m, clientEmergency)
	_, update := clientSent[*mcptt.Update](r)
	assert.Equal(t, mcptt.False, update.ImminentPeril)
}

func TestClientFailsACallWithNoSharedCodec(t *testing.T) { // RFC 3264 6, RFC 3261 13.2.2.4
	pcma := clientServerMedia
	pcma.Speech = mcptt.Speech{}
	noCodec := func(t *testing.T, err error) {
		t.Helper()
		require.ErrorIs(t, err, role.ErrClientNoMedia)
		require.ErrorContains(t, err, "the answer has no AMR-WB stream")
	}
	t.Run("answer to an Invite", func(t *testing.T) {
		r := onlineClient(t, role.ClientConfig{})
		r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency, Alert: true})
		m, _ := clientSent[*mcptt.Invite](r)
		r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: &pcma, Indication: clientEmergency})
		noCodec(t, r.outcome(1))
		clientSent[*mcptt.Confirm](r)
		bye, _ := clientSent[*mcptt.Bye](r)
		assert.Equal(t, m.Session, bye.Session)
		assert.Empty(t, clientEvents[*role.ClientCallStarted](r))
		assert.Empty(t, r.open)
		assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State, "what the server recorded stands")
		_, alert := clientSent[*mcptt.Notice](r)
		assert.Equal(t, mcptt.True, alert.Alert)
	})
	t.Run("answer to an Update", func(t *testing.T) {
		r := onlineClient(t, role.ClientConfig{})
		r.call(role.ClientCall{Party: clientFire})
		r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
		m, _ := clientSent[*mcptt.Update](r)
		r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: &pcma})
		noCodec(t, r.outcome(1))
		noCodec(t, clientOnly[*role.ClientCallEnded](r).Err)
		assert.Equal(t, 1, clientCount[*mcptt.Bye](r.sent))
	})
	t.Run("offers", func(t *testing.T) {
		r := onlineClient(t, role.ClientConfig{})
		r.deliver(clientFire, "theirs", &mcptt.Invite{Indication: clientEmergency, Offer: pcma})
		assert.Contains(t, r.replied(mcptt.StatusNotAcceptable).Reason, "AMR-WB")
		assert.Empty(t, r.Calls())
		assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State, "its news is heard")

		m, _ := r.call(role.ClientCall{Party: clientPolice})
		r.deliver(clientPolice, m.Session, &mcptt.Update{Offer: pcma})
		r.replied(mcptt.StatusNotAcceptable)
		assert.Len(t, r.Calls(), 1, "the call keeps the media that it had")
	})
}

func TestClientHearsOfAnEmergencyInTheAnswerThatCrossesItsCancel(t *testing.T) { // RFC 3261 9.1, 15
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	m, _ := clientSent[*mcptt.Invite](r)
	r.respond(m, mcptt.StatusRinging)
	r.step(role.ClientHangup{Party: clientFire})
	clientSent[*mcptt.Abandon](r)
	r.accept(m, clientEmergency)
	clientSent[*mcptt.Bye](r)
	assert.Empty(t, r.Calls())
	assert.Equal(t, mcptt.Emergency, r.Status(clientFire).State)
}
