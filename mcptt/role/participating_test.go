package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// The served user's group, like pat, is on the server "a".
const servedUser, farGroup = "sip:alice@mcx.example", "sip:mutual@a.example"

// registeredUser is the participating function of a user with one device.
func registeredUser(t *testing.T) *stepped {
	s := newStepped(t, role.Subject{User: servedUser}, role.Documents{Profile: &group.Profile{User: servedUser, Rights: group.AllRights}})
	require.Equal(t, mcptt.StatusOK, s.finalOf(s.receive(fromRadio("", "registration", &mcptt.Register{Contact: "radio", Expires: time.Hour}))).Status)
	return s
}

func fromRadio(id mcptt.GroupID, session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	return mcptt.Message{From: mcptt.Client, To: mcptt.Participating, Peer: "radio", User: servedUser, Group: id, Session: session, Body: body}
}

func fromPat(session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	return mcptt.Message{From: mcptt.Controlling, To: mcptt.Participating, Peer: "a", User: servedUser, Partner: pat, Session: session, Transaction: "pat's", Body: body}
}

// TS 24.379 11.1.1.3.2 step 7: without a binding the answer is 404, whatever the profile would allow.
func TestNewsOfAPrivateEmergencyFindsNoUserWithoutADevice(t *testing.T) {
	for name, profile := range map[string]*group.Profile{"unknown": nil, "not to be called": {User: servedUser}} {
		s := newStepped(t, role.Subject{User: servedUser}, role.Documents{Profile: profile})
		sent := s.receive(fromPat("", &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.True, Caller: pat}}))
		require.Equal(t, mcptt.StatusNotFound, s.finalOf(sent).Status, name)
	}
}

// TS 24.379 9.2.2.2.4 step 4.
func TestOnlyTheRequestersOwnProfileLetsHerWatchAffiliations(t *testing.T) {
	for name, test := range map[string]struct {
		profile *group.Profile
		status  mcptt.Status
	}{
		"her own":   {&group.Profile{User: pat, Rights: group.AllowWatchAffiliations}, mcptt.StatusOK},
		"another's": {&group.Profile{User: quinn, Rights: group.AllowWatchAffiliations}, mcptt.StatusForbidden},
		"none":      {nil, mcptt.StatusForbidden},
	} {
		s := registeredUser(t)
		sent := s.step(role.Received{Message: fromPat("watch", &mcptt.Subscribe{Expires: time.Hour}), Sender: test.profile})
		require.Equal(t, test.status, s.finalOf(sent).Status, name)
	}
}

// See "A faulty device" in docs/architecture.md.
func TestADeviceWithEightUnfinishedMaySendSixteenMoreAtOnce(t *testing.T) {
	const asked = 40
	for name, test := range map[string]struct {
		said   mcptt.Indication
		passed int
	}{
		"alerts":                 {mcptt.Indication{Alert: mcptt.True}, 8 + 16},
		"cancels":                {mcptt.Indication{Alert: mcptt.False}, 8 + 16},
		"cancels that name her":  {mcptt.Indication{Alert: mcptt.False, OriginatedBy: servedUser}, 8 + 16},
		"a dispatcher's cancels": {mcptt.Indication{Alert: mcptt.False, OriginatedBy: pat}, asked},
	} {
		s, passed := registeredUser(t), 0
		for range asked {
			passed += len(sentOf[*mcptt.Notice](s.receive(fromRadio(farGroup, "", &mcptt.Notice{Indication: test.said}))))
		}
		require.Equal(t, test.passed, passed, name)
	}
}

// RFC 4867 8.1: no mode outside the mode-set may be sent, and a Connect cannot name one.
func TestACallWithFewerModesThanThePreestablishedSessionGoesOnDemand(t *testing.T) {
	for _, test := range []struct {
		session, call mcptt.ModeSet
		invitations   int
	}{{0b011, 0, 0}, {0b011, 0b011, 0}, {0b011, 0b111, 0}, {0b111, 0b011, 1}, {0, 0b011, 1}} {
		s, session, call := registeredUser(t), amr, amr
		session.Speech.Modes, call.Speech.Modes = test.session, test.call
		require.Equal(t, mcptt.StatusOK, s.finalOf(s.receive(fromRadio("", "session", &mcptt.Invite{Offer: session}))).Status)
		s.receive(fromRadio("", "session", &mcptt.Confirm{}))
		sent := s.receive(fromPat("call", &mcptt.Invite{Indication: mcptt.Indication{Caller: pat}, Kind: mcptt.Private, Call: "call-1", Offer: call}))
		require.Len(t, sentOf[*mcptt.Invite](sent), test.invitations, "%+v", test)
	}
}

// TS 24.379 7.3.5: a log-off de-affiliates the device. A driver drops a function that is empty.
func TestAUserWhoHasLoggedOffIsEmptyOnceHerGroupKnows(t *testing.T) {
	s := registeredUser(t)
	accept := func(sent []mcptt.Message) {
		asked := sentOf[*mcptt.GroupAffiliation](sent)
		require.Len(t, asked, 1)
		require.False(t, s.Empty())
		s.receive(asked[0].Reply(mcptt.Respond(mcptt.StatusOK)))
	}
	accept(s.receive(fromRadio("", "", &mcptt.Affiliate{Groups: []mcptt.GroupID{farGroup}})))
	require.False(t, s.Empty())
	accept(s.receive(fromRadio("", "", &mcptt.Settings{LogOff: true})))
	require.True(t, s.Empty())
}

// TS 24.229 5.7.1.1: a core need not say which device has refreshed.
func TestACoreThatNamesNoDeviceRenewsThemAll(t *testing.T) {
	s := newStepped(t, role.Subject{User: servedUser}, role.Documents{Profile: &group.Profile{User: servedUser}})
	register := func(session mcptt.SessionID, expires time.Duration, bindings ...mcptt.Binding) {
		details := &mcptt.Registration{ViaCore: true, ThirdParty: true, Bindings: bindings}
		sent := s.receive(fromRadio("", session, &mcptt.Register{Contact: mcptt.Address(session), Expires: expires, Details: details}))
		require.Equal(t, mcptt.StatusOK, s.finalOf(sent).Status)
	}
	register("first", time.Minute, mcptt.Binding{Contact: "first", Name: "first", Expires: time.Minute})
	register("second", time.Minute, mcptt.Binding{Contact: "second", Name: "second", Expires: time.Minute})
	register("core", time.Hour)
	bindings := s.finalOf(s.receive(fromRadio("", "", new(mcptt.BindingQuery)))).Bindings
	require.Equal(t, []mcptt.Binding{{Contact: "first", Name: "first", Expires: time.Hour}, {Contact: "second", Name: "second", Expires: time.Hour}}, bindings)
}

// TS 24.379 8.3.2.1. An emergency that reaches no group must not seem granted.
func TestAnIdlePreestablishedSessionTakesAChangeButNoUpgrade(t *testing.T) {
	s := registeredUser(t)
	s.receive(fromRadio("", "session", &mcptt.Invite{Offer: amr}))
	s.receive(fromRadio("", "session", &mcptt.Confirm{}))
	upgrade := &mcptt.Update{Indication: mcptt.Indication{Emergency: mcptt.True}, Offer: amr}
	require.Equal(t, mcptt.StatusUnavailable, s.finalOf(s.receive(fromRadio("", "session", upgrade))).Status)
	require.Equal(t, mcptt.StatusOK, s.finalOf(s.receive(fromRadio("", "session", &mcptt.Update{Offer: speechAt(4010, 97)}))).Status)
}
