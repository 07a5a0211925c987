package role_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func TestClientPrivateCallWithoutFloorControl(t *testing.T) { // 11.1.2.2, 11.1.4
	r := onlineClient(t, role.ClientConfig{})
	m, invite := r.call(role.ClientCall{Party: clientToTom, NoFloor: true})
	assert.Equal(t, clientTom, m.Partner)
	assert.Equal(t, mcptt.Private, invite.Kind)
	assert.Zero(t, invite.Offer.Endpoint.Floor)
	assert.True(t, r.mayTalk(clientToTom))

	r.deliver(clientToAnn, "second", clientInvite(mcptt.Indication{}))
	r.replied(mcptt.StatusBusy)
	r.tell(clientToTom, m.Session, &mcptt.Bye{})
	assert.Empty(t, r.open)

	offer := clientInvite(mcptt.Indication{})
	offer.Offer.Endpoint.Floor = netip.AddrPort{}
	assert.Zero(t, r.tell(clientToAnn, "third", offer).Answer.Endpoint.Floor)
	assert.True(t, r.mayTalk(clientToAnn))
}

func TestClientPrivateCallRings(t *testing.T) { // 11.1.1.2.1.2, 6.2.3.2.1
	for name, test := range map[string]struct {
		then     func(*clientRig)
		status   mcptt.Status
		warnings []mcptt.Warning
	}{
		"answered":   {func(r *clientRig) { r.step(role.ClientAnswer{Party: clientToTom}) }, 200, nil},
		"declined":   {func(r *clientRig) { r.step(role.ClientHangup{Party: clientToTom}) }, 480, []mcptt.Warning{110}},
		"unanswered": {func(r *clientRig) { r.wait(30 * time.Second) }, 480, nil},
		"abandoned":  {func(r *clientRig) { r.deliver(clientToTom, "leg", &mcptt.Abandon{}) }, 487, nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := onlineClient(t, role.ClientConfig{})
			invite := clientInvite(mcptt.Indication{Caller: clientTom})
			invite.AnswerMode = mcptt.AnswerManual
			r.deliver(clientToTom, "leg", invite)
			r.replied(mcptt.StatusRinging)
			assert.Equal(t, clientTom, clientOnly[*role.ClientCallRinging](r).Caller)

			test.then(r)
			assert.Equal(t, test.warnings, r.replied(test.status).Warnings)
			assert.Equal(t, test.status.OK(), len(r.open) == 1)
			assert.Equal(t, test.status.OK(), len(clientEvents[*role.ClientCallEnded](r)) == 0)
		})
	}
}

func TestClientPrivateCallFails(t *testing.T) { // 11.1.1.2.1.1, 11.1.3, 6.2.8.3.5
	for name, test := range map[string]struct {
		then     func(*clientRig, mcptt.Message)
		abandons int
		errs     [2]error // of an ordinary call, and of an emergency one
	}{
		"declined":   {func(r *clientRig, m mcptt.Message) { r.respond(m, 480, 110) }, 0, [2]error{mcptt.ErrRefused, mcptt.ErrRefused}},
		"busy":       {func(r *clientRig, m mcptt.Message) { r.respond(m, 486) }, 0, [2]error{mcptt.ErrRefused, mcptt.ErrRefused}},
		"unanswered": {func(r *clientRig, _ mcptt.Message) { r.wait(time.Minute) }, 1, [2]error{role.ErrClientNoAnswer, role.ErrClientNoAnswer}},
		"given up": {
			func(r *clientRig, _ mcptt.Message) { r.step(role.ClientHangup{Party: clientToTom}) }, 1,
			[2]error{role.ErrClientCallEnded, emergency.ErrClientWithdrawn},
		},
	} {
		for i, level := range []mcptt.CallType{mcptt.Normal, mcptt.Emergency} {
			t.Run(name+" "+level.String(), func(t *testing.T) {
				r := onlineClient(t, role.ClientConfig{})
				r.step(role.ClientCall{Command: 1, Party: clientToTom, Type: level, AnswerMode: mcptt.AnswerManual})
				m, invite := clientSent[*mcptt.Invite](r)
				assert.Equal(t, mcptt.AnswerManual, invite.AnswerMode)
				r.respond(m, mcptt.StatusRinging)
				test.then(r, m)
				r.wait(time.Minute)
				require.ErrorIs(t, r.outcome(1), test.errs[i])
				assert.Len(t, r.sent, test.abandons)
				assert.Equal(t, test.abandons, clientCount[*mcptt.Abandon](r.sent))
				assert.Empty(t, r.open)
				assert.Equal(t, level, r.Priority())
			})
		}
	}
}

func TestClientNamesWhoAnsweredFirstInTheOutcome(t *testing.T) { // 11.1.1.2.1.1
	for command, want := range map[mcptt.CommandID][]role.ClientDone{1: {{Command: 1, Callee: clientTom}}, 0: nil} {
		r := onlineClient(t, role.ClientConfig{})
		call := role.ClientCall{Command: command, Party: clientToAnn, Kind: mcptt.FirstToAnswer}
		r.step(role.ClientCallAny{ClientCall: call, Callees: []mcptt.UserID{clientAnn, clientTom}})
		m, _ := clientSent[*mcptt.Invite](r)
		answer := &mcptt.Response{Status: mcptt.StatusOK, Answer: new(clientServerMedia), Callee: clientTom}
		var outcomes []role.ClientDone
		for _, effect := range r.Step(r.now, role.Received{Message: m.Reply(answer)}) {
			if done, ok := effect.(*role.ClientDone); ok {
				outcomes = append(outcomes, *done)
			}
		}
		assert.Equal(t, want, outcomes)
		assert.Equal(t, clientToTom, r.Calls()[0].Party)
	}
}

func TestClientFollowsNoRedirectionThatNamesNobodyElse(t *testing.T) { // 11.1.1.2.1.1
	for _, callee := range []mcptt.UserID{"", clientTom, clientMe} {
		r := onlineClient(t, role.ClientConfig{})
		r.step(role.ClientCall{Command: 1, Party: clientToTom})
		m, _ := clientSent[*mcptt.Invite](r)
		r.answer(m, &mcptt.Response{Status: mcptt.StatusMultipleChoices, Callee: callee})
		require.Error(t, r.outcome(1), callee)
		assert.Empty(t, r.sent, callee)
	}
}

func TestClientWithoutAMicrophoneListensButIsNotListenedTo(t *testing.T) { // 11.1.6.2.1.2
	for way, status := range map[mcptt.OneWay]mcptt.Status{mcptt.LocalAmbient: mcptt.StatusOK, mcptt.RemoteAmbient: mcptt.StatusUnavailable} {
		r := onlineClient(t, role.ClientConfig{})
		invite := clientInvite(mcptt.Indication{Caller: clientTom})
		invite.OneWay = way
		r.deliver(clientToTom, "leg", invite)
		r.replied(status)
	}
}

func TestClientPrivateEmergency(t *testing.T) { // 11.1.1.2.1.3 to 11.1.1.2.1.5, 6.2.8.3, G.10 to G.12
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientToTom})
	r.step(role.ClientCall{Party: clientToTom, Type: mcptt.Emergency, Alert: true})
	m, update := clientSent[*mcptt.Update](r)
	assert.Equal(t, []mcptt.ResourcePriority{"mcpttp.15"}, update.Priority)
	assert.Equal(t, emergency.ClientStatus{MEA: 2, MEG: 4, MEGC: 2, MIG: 1, MIGC: 1}, r.Status(clientToTom))
	r.accept(m, clientEmergency)
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, By: clientMe, MEA: 3, MEG: 2, MEGC: 3, MIG: 1, MIGC: 1}, r.Status(clientToTom))

	r.step(role.ClientCancel{Command: 1, Party: clientToTom, Type: mcptt.Emergency, AlertOf: clientMe})
	assert.Equal(t, emergency.ClientStatus{State: mcptt.Emergency, By: clientMe, MEA: 4, MEG: 3, MEGC: 3, MIG: 1, MIGC: 1}, r.Status(clientToTom))
	m, _ = clientSent[*mcptt.Update](r)
	r.accept(m, mcptt.Indication{})
	require.NoError(t, r.outcome(1))
	assert.Equal(t, mcptt.Normal, r.Priority())

	r.tell(clientToTom, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.True}})
	assert.Equal(t, mcptt.Emergency, r.Calls()[0].Type)
	assert.Equal(t, clientTom, clientOnly[*role.ClientAlertRaised](r).User)
	r.tell(clientToTom, m.Session, &mcptt.Update{Offer: clientServerMedia, Indication: mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False}})
	assert.Equal(t, mcptt.Normal, r.Calls()[0].Type)
	assert.Empty(t, r.Alerts())
}

func TestClientCancelsAPrivateEmergencyAfterItsCall(t *testing.T) { // G.1
	r := onlineClient(t, role.ClientConfig{})
	m, _ := r.call(role.ClientCall{Party: clientToTom, Type: mcptt.Emergency})
	r.tell(clientToTom, m.Session, &mcptt.Bye{})
	assert.Equal(t, mcptt.Emergency, r.Priority())
	r.step(role.ClientCancel{Command: 1, Party: clientToTom, Type: mcptt.Emergency})
	require.NoError(t, r.outcome(1))
	assert.Equal(t, mcptt.Normal, r.Priority())
}

func TestClientCrossedPrivateCallsLeaveOne(t *testing.T) {
	for party, status := range map[mcptt.Party]mcptt.Status{clientToAnn: mcptt.StatusOK, clientToTom: mcptt.StatusBusy} {
		r := onlineClient(t, role.ClientConfig{})
		r.step(role.ClientCall{Party: party})
		r.deliver(party, "theirs", clientInvite(mcptt.Indication{}))
		r.replied(status)
		assert.Equal(t, status.OK(), clientCount[*mcptt.Abandon](r.sent) == 1)
		assert.Len(t, r.open, 1)
	}
}
