package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func partnersInAGroup() role.Documents {
	return role.Documents{Group: &group.Group{ID: legGroup, Members: group.Members(group.Member{Rights: group.AllMemberRights}, pat, quinn, ray)}}
}

func (s *stepped) affiliates(user mcptt.UserID) []mcptt.Message {
	return s.from(user, "", &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{"radio"}})
}

// accepts answers each request of one type with a 200, of which there must be some.
func accepts[T mcptt.Body](s *stepped, sent []mcptt.Message) {
	s.t.Helper()
	require.NotEmpty(s.t, sentOf[T](sent))
	for _, request := range sentOf[T](sent) {
		s.receive(request.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &amr}))
	}
}

// TS 24.379 10.1.1.4.5.1.
func TestOnlyACallThatRunsCanBeRejoined(t *testing.T) {
	idle := newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup())
	idle.affiliates(ray)
	inAnother, _ := perilCall(t)
	for _, s := range []*stepped{idle, inAnother} {
		s.affiliates(quinn)
		sent := s.from(quinn, "quinn's", &mcptt.Invite{Call: "ended", Offer: amr})
		require.Equal(t, mcptt.StatusNotFound, s.finalOf(sent).Status)
		require.Empty(t, sentOf[*mcptt.Invite](sent))
	}
}

// The answer to her Invite, which states the emergency, may have overtaken the notice of its cancel.
func TestAMemberIsToldOfACancelAgainWhenItsUpdateIsLost(t *testing.T) {
	s := newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup())
	s.from(pat, "pat's", &mcptt.Invite{Indication: mcptt.Indication{Emergency: mcptt.True}, Offer: amr})
	for _, invitation := range sentOf[*mcptt.Invite](s.affiliates(ray)) {
		s.receive(invitation.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &amr}))
		s.from(ray, invitation.Session, &mcptt.Bye{})
	}
	require.Equal(t, mcptt.True, s.finalOf(s.from(ray, "ray's", &mcptt.Invite{Offer: amr})).Emergency)
	accepts[*mcptt.Notice](s, s.from(pat, "pat's", &mcptt.Update{Indication: mcptt.Indication{Emergency: mcptt.False}, Offer: amr}))

	updates := sentOf[*mcptt.Update](s.from(ray, "ray's", &mcptt.Confirm{}))
	require.Len(t, updates, 1)
	notices := sentOf[*mcptt.Notice](s.receive(updates[0].Reply(mcptt.Respond(mcptt.StatusTimeout))))
	require.Len(t, notices, 1)
	require.EqualValues(t, ray, notices[0].User)
	require.Equal(t, mcptt.False, role.IndicationOf(notices[0].Body).Emergency)
}

func TestAMergedCancelNamesWhoCancelled(t *testing.T) {
	for _, raised := range []mcptt.CallType{mcptt.ImminentPeril, mcptt.Emergency} {
		raise := raised.Indication(mcptt.True)
		raise.Activation = 7
		ours, theirs := newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup()), newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup())
		for _, s := range []*stepped{ours, theirs} {
			s.affiliates(ray)
			accepts[*mcptt.Invite](s, s.from(pat, "pat's", &mcptt.Invite{Indication: raise, Offer: amr}))
		}
		theirs.affiliates(quinn)
		require.Equal(t, mcptt.StatusOK, theirs.finalOf(theirs.from(quinn, "", &mcptt.Notice{Indication: raised.Indication(mcptt.False)})).Status)

		merge, err := role.NewMerge(theirs.Server.(*role.Controlling).Handover(), time.Time{})
		require.NoError(t, err)
		updates := sentOf[*mcptt.Update](ours.step(merge))
		require.Equal(t, mcptt.Normal, ours.status().Type)
		require.Len(t, updates, 1)
		require.EqualValues(t, quinn, role.IndicationOf(updates[0].Body).Caller, raised)
	}
}

// privately is an Invite between ownUser and pat, from either.
func (s *stepped) privately(caller mcptt.UserID, session mcptt.SessionID, invite mcptt.Invite) []mcptt.Message {
	invite.Kind, invite.Offer = mcptt.Private, amr
	m := mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, User: ownUser, Partner: pat, Session: session, Body: &invite}
	if caller == pat {
		m.Peer, m.User, m.Partner = "a", pat, ownUser
	}
	return s.receive(m)
}

func TestAmbientListeningDoesNotDisturbACallOfItsTwoUsers(t *testing.T) {
	s := newStepped(t, role.Subject{User: ownUser, Partner: pat}, role.Documents{})
	accepts[*mcptt.Invite](s, s.privately(pat, "call", mcptt.Invite{}))
	sent := s.privately(ownUser, "listening", mcptt.Invite{OneWay: mcptt.RemoteAmbient})
	require.Equal(t, mcptt.StatusBusy, s.finalOf(sent).Status)
	require.Len(t, sent, 1)
	require.Len(t, s.status().Participants, 2)
}

// TS 24.379 11.1.6.4.3.
func TestTheListenerIsToldWhoseCallHasEndedAmbientListening(t *testing.T) {
	for caller, reason := range map[mcptt.UserID]mcptt.ReleaseReason{
		pat: "call-request-initiated-by-listened-to-client", ownUser: "call-request-for-listened-to-client",
	} {
		s := newStepped(t, role.Subject{User: ownUser, Partner: pat}, role.Documents{})
		accepts[*mcptt.Invite](s, s.privately(ownUser, "listening", mcptt.Invite{OneWay: mcptt.RemoteAmbient}))
		reasons := map[mcptt.UserID]mcptt.ReleaseReason{}
		for _, bye := range sentOf[*mcptt.Bye](s.privately(caller, "call", mcptt.Invite{})) {
			reasons[bye.User] = bye.Body.(*mcptt.Bye).Reason
		}
		require.Equal(t, map[mcptt.UserID]mcptt.ReleaseReason{ownUser: reason, pat: ""}, reasons)
	}
}

func TestAnEmergencyCallThatAsksForAmbientListeningIsTwoWay(t *testing.T) {
	s := newStepped(t, role.Subject{User: ownUser, Partner: pat}, role.Documents{})
	invitations := sentOf[*mcptt.Invite](s.privately(pat, "call", mcptt.Invite{Indication: mcptt.Indication{Emergency: mcptt.True}, OneWay: mcptt.RemoteAmbient}))
	require.Len(t, invitations, 1)
	invite := invitations[0].Body.(*mcptt.Invite)
	require.Equal(t, mcptt.TwoWay, invite.OneWay)
	require.Equal(t, mcptt.True, invite.Emergency)
}

// TS 24.379 17.4.2.2 step 5.
func TestAnAdHocCallIsRefusedForGoodOnlyOnceTheDirectoryHasAnswered(t *testing.T) {
	const id = "sip:adhoc~a@mcx.example"
	call := func(documents role.Documents) *mcptt.Response {
		s := newStepped(t, role.Subject{Group: id}, documents)
		invite := &mcptt.Invite{Kind: mcptt.AdHoc, Participants: mcptt.Participants{Users: []mcptt.UserID{ray}}, Offer: amr}
		return s.finalOf(s.step(role.Received{
			Message: mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: "a", User: pat, Group: id, Session: "call", Transaction: "t", Body: invite},
			Sender:  &group.Profile{User: pat, Rights: group.AllowAdHocCall},
		}))
	}
	require.True(t, call(role.Documents{Unavailable: true}).Status.Transient())
	refusal := call(role.Documents{})
	require.Equal(t, mcptt.StatusForbidden, refusal.Status)
	require.True(t, refusal.Has(mcptt.WarningNoAdHocCalls))
}

func TestARecordOfAnyPartThatCannotBeReadIsNamed(t *testing.T) {
	for name, field := range map[mcptt.Key]string{"regroup": "Rules", "constituents": "Joined", "adhoc": "Rules", "areas": "Areas", "holders": "Holders"} {
		record := mcptt.Record{Key: "group|" + legGroup + "||" + name, Value: []byte(`{"v":2,"state":{"` + field + `":"damaged"}}`)}
		_, err := role.NewControlling(role.ServerConfig{Host: &role.Host{Epoch: "run"}, Subject: role.Subject{Group: legGroup}, State: []mcptt.Record{record}})
		require.ErrorIs(t, err, role.ErrBadRecord, name)
		require.ErrorContains(t, err, string(record.Key))
	}
}

func TestAChangedDocumentDoesNotInviteAgainOneWhoWasBusy(t *testing.T) {
	s, invitation := perilCall(t)
	s.receive(invitation.Reply(mcptt.Respond(mcptt.StatusBusy)))
	changed := partnersInAGroup()
	changed.Group.HangTime = time.Minute
	require.Empty(t, sentOf[*mcptt.Invite](s.step(changed)))
	require.NotEmpty(t, s.status().Call)
}

// TS 24.379 9.2.2.3.3 and 9.2.2.3.5: the p-id tells the user's server that its publication has been taken.
func TestAPublicationThatChangesNothingIsNotifiedWithItsID(t *testing.T) {
	s := newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup())
	accepts[*mcptt.AffiliationStatus](s, s.from(ray, "subscription", &mcptt.Subscribe{Expires: mcptt.Forever}))
	accepts[*mcptt.AffiliationStatus](s, s.affiliates(ray))
	require.Empty(t, sentOf[*mcptt.AffiliationStatus](s.affiliates(ray)))

	notified := sentOf[*mcptt.AffiliationStatus](s.from(ray, "", &mcptt.GroupAffiliation{ID: "again", Clients: []mcptt.ClientID{"radio"}}))
	require.Len(t, notified, 1)
	require.EqualValues(t, "again", notified[0].Body.(*mcptt.AffiliationStatus).ID)
}
