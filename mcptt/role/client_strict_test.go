package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// These tests play servers that do what the standard allows, and ours never does.

func TestAnEmergencyCallDuringAnAlertCarriesAlertInd(t *testing.T) { // 6.3.3.1.17
	r := onlineClient(t, role.ClientConfig{})
	r.alert()
	m, invite := r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	assert.Equal(t, mcptt.False, invite.Alert)
	r.step(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	again, update := clientSent[*mcptt.Update](r)
	assert.Equal(t, []any{m.Session, mcptt.False, mcptt.Prearranged}, []any{again.Session, update.Alert, update.Kind})
	assert.Equal(t, emergency.MEA3Initiated, r.Status(clientFire).MEA)
}

func TestASessionTypeIsGuessedAndCorrected(t *testing.T) { // 10.1.1.2.1.1, 10.1.2.2.1.1, 6.3.5.2
	for _, level := range []mcptt.CallType{mcptt.Normal, mcptt.Emergency} {
		r := onlineClient(t, role.ClientConfig{})
		r.step(role.ClientCall{Command: 1, Party: clientFire, Type: level})
		m, invite := clientSent[*mcptt.Invite](r)
		assert.Equal(t, mcptt.Prearranged, invite.Kind)
		r.respond(m, mcptt.StatusNotFound, mcptt.WarningIsChat)
		m, invite = clientSent[*mcptt.Invite](r)
		assert.Equal(t, []any{mcptt.Chat, level}, []any{invite.Kind, invite.CallType()})
		r.accept(m, level.Indication(mcptt.True))
		require.NoError(t, r.outcome(1))

		r.step(role.ClientHangup{Party: clientFire})
		r.step(role.ClientCall{Command: 2, Party: clientFire, Type: level})
		_, invite = clientSent[*mcptt.Invite](r)
		assert.Equal(t, mcptt.Chat, invite.Kind, "it is remembered")
	}

	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientFire})
	for _, warning := range []mcptt.Warning{mcptt.WarningIsChat, mcptt.WarningIsPrearranged} {
		m, _ := clientSent[*mcptt.Invite](r)
		r.respond(m, mcptt.StatusNotFound, warning)
	}
	require.ErrorIs(t, r.outcome(1), mcptt.ErrRefused, "it is corrected once")
}

func TestRetryAfterIsObeyed(t *testing.T) { // RFC 3261 20.33, 21.5.4
	shed := &mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: 5 * time.Minute}
	t.Run("Register", func(t *testing.T) {
		r := newClientRig(t, role.ClientConfig{})
		r.step(role.ClientStart{})
		m, _ := clientSent[*mcptt.Register](r)
		r.answer(m, shed)
		r.step(role.ClientCall{Party: clientFire})
		r.wait(5*time.Minute - time.Second)
		assert.Zero(t, clientCount[*mcptt.Register](r.sent))
		r.wait(time.Second)
		m, _ = clientSent[*mcptt.Register](r)

		r.answer(m, shed)
		r.step(role.ClientAlert{Group: clientFire.Group})
		assert.Equal(t, 1, clientCount[*mcptt.Register](r.sent), "an emergency does not wait")
	})
	t.Run("Affiliate", func(t *testing.T) {
		r := onlineClient(t, role.ClientConfig{})
		r.serving = false
		r.step(role.ClientAffiliate{Join: []mcptt.GroupID{clientFire.Group}})
		m, _ := clientSent[*mcptt.Affiliate](r)
		r.answer(m, shed)
		r.serving = true
		r.wait(5*time.Minute - time.Second)
		assert.Zero(t, clientCount[*mcptt.Affiliate](r.served))
		r.wait(time.Second)
		assert.Equal(t, 1, clientCount[*mcptt.Affiliate](r.served))
	})
	t.Run("an alert waits at most 4 s", func(t *testing.T) {
		r := onlineClient(t, role.ClientConfig{})
		r.step(role.ClientAlert{Group: clientFire.Group})
		m, _ := clientSent[*mcptt.Notice](r)
		r.answer(m, shed)
		r.wait(4*time.Second - time.Millisecond)
		assert.Empty(t, r.sent)
		r.wait(time.Millisecond)
		assert.Len(t, r.sent, 1)
	})
}

func TestNothingOutlivesItsGrantedLifetime(t *testing.T) { // RFC 3261 10.2.4, RFC 3903 4.1
	for _, granted := range []time.Duration{20 * time.Second, 64 * time.Second, 100 * time.Second, 10 * time.Minute} {
		for _, pings := range []bool{false, true} {
			r := newClientRig(t, role.ClientConfig{Groups: []mcptt.GroupID{clientFire.Group}, Pings: pings})
			r.step(role.ClientStart{})
			last := map[string]time.Time{}
			for range time.Hour / time.Second {
				for len(r.sent) > 0 {
					m := r.sent[0]
					r.sent = r.sent[1:]
					status := &mcptt.AffiliationStatus{Expires: granted}
					switch body := m.Body.(type) {
					case *mcptt.Register:
						last["registration"], status = r.now, nil
					case *mcptt.Settings:
						last["settings"], status = r.now, nil
					case *mcptt.Subscribe:
						last["subscription"], r.subscription = r.now, m.Session
					case *mcptt.Affiliate:
						last["affiliation"], status.ID = r.now, body.ID
					default:
						continue
					}
					if r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: granted}); status != nil {
						status.Expires -= r.now.Sub(last["subscription"])
						r.deliver(mcptt.Party{}, r.subscription, status)
					}
				}
				r.step(role.ClientFlow{Event: mcptt.FlowAlive})
				r.wait(time.Second)
				for what, at := range last {
					require.Less(t, r.now.Sub(at), granted, "the %s has lapsed", what)
				}
			}
			assert.Len(t, last, 4)
		}
	}
}

func TestAnAlertOutlastsACoreThatDoesNotKnowTheDevice(t *testing.T) {
	t.Run("before the sign-on", func(t *testing.T) {
		r := newClientRig(t, role.ClientConfig{Tokens: true})
		r.step(role.ClientStart{})
		r.step(role.ClientAlert{Command: 1, Group: clientFire.Group})
		m, _ := clientSent[*mcptt.Notice](r)
		r.respond(m, mcptt.StatusForbidden)
		r.serving = true
		r.step(role.ClientToken{Token: "token"})
		m, _ = clientSent[*mcptt.Notice](r)
		r.respond(m, mcptt.StatusOK)
		require.NoError(t, r.outcome(1))
	})
	t.Run("after its restart", func(t *testing.T) {
		r := newClientRig(t, role.ClientConfig{})
		r.serving, r.epoch = true, ""
		r.step(role.ClientStart{})
		r.step(role.ClientAlert{Group: clientFire.Group})
		for range 2 {
			m, _ := clientSent[*mcptt.Notice](r)
			r.served = nil
			r.respond(m, mcptt.StatusForbidden)
		}
		r.wait(time.Minute)
		assert.Empty(t, r.sent, "it is raised once more, and no more than that")
	})
}

func TestALateRefusalDoesNotReviveACancelledEmergency(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	m, _ := clientSent[*mcptt.Invite](r)
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.False, Caller: clientTom}})
	r.answer(m, &mcptt.Response{Status: mcptt.StatusServerError, Indication: clientEmergency})
	assert.Equal(t, mcptt.Normal, r.Status(clientFire).State)
}

func TestTheUserIsToldOnceThatHerPressWasSeen(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	earlier, latest := r.alert(), r.alert()
	for _, press := range []mcptt.Activation{earlier, latest, latest} {
		r.tell(clientFire, "", &mcptt.Receipt{Indication: mcptt.Indication{SeenBy: clientTom, Activation: press}, ForAlert: true})
	}
	assert.Equal(t, clientTom, clientOnly[*role.ClientAlertSeen](r).By)
}
