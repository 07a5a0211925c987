package role_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	legGroup        = "sip:fire@mcx.example"
	pat, quinn, ray = "sip:pat@a.example", "sip:quinn@a.example", "sip:ray@b.example"
)

// stepped is one role of a server, whose peers are played by a test.
type stepped struct {
	t *testing.T
	role.Server
	routes   *role.Routes
	requests int
}

func newStepped(t *testing.T, subject role.Subject, documents role.Documents) *stepped {
	routes, err := role.NewRoutes(role.Route{Match: "a.example", Peer: "a"}, role.Route{Match: "b.example", Peer: "b"})
	require.NoError(t, err)
	server, err := role.NewServer(role.ServerConfig{Host: &role.Host{Epoch: "run", Router: routes}, Subject: subject})
	require.NoError(t, err)
	s := &stepped{t: t, Server: server, routes: routes}
	s.step(documents)
	return s
}

func speechAt(port uint16, payloadType mcptt.PayloadType) mcptt.Media {
	host := netip.MustParseAddr("127.0.0.1")
	media := mcptt.Media{Endpoint: mcptt.Endpoint{Audio: netip.AddrPortFrom(host, port), Floor: netip.AddrPortFrom(host, port+2)}}
	media.Speech.PayloadType = payloadType
	return media
}

// amr has our codec. pcma is what a description with only another one is read as.
var amr, pcma = speechAt(4000, 97), speechAt(4000, 0)

func (s *stepped) step(in role.Input) (sent []mcptt.Message) {
	for _, effect := range s.Step(time.Unix(1e9, 0), in) {
		switch effect := effect.(type) {
		case *role.Send:
			sent = append(sent, effect.Message)
		case *role.OpenMedia:
			sent = append(sent, s.step(role.MediaOpened{Media: effect.Media, Endpoint: speechAt(5000, 97).Endpoint})...)
		}
	}
	return sent
}

func (s *stepped) receive(m mcptt.Message) []mcptt.Message {
	if m.Transaction == "" {
		s.requests++
		m.Transaction = mcptt.TransactionID(fmt.Sprint("t", s.requests))
	}
	return s.step(role.Received{Message: m, Sender: &group.Profile{User: m.User, Rights: group.AllRights}})
}

// from is a request of a user's own server.
func (s *stepped) from(user mcptt.UserID, session mcptt.SessionID, body mcptt.Body) []mcptt.Message {
	peer := s.routes.Locate(role.Subject{User: user})
	return s.receive(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: peer, User: user, Group: legGroup, Session: session, Body: body})
}

func sentOf[T mcptt.Body](sent []mcptt.Message) (found []mcptt.Message) {
	for _, m := range sent {
		if _, is := m.Body.(T); is {
			found = append(found, m)
		}
	}
	return found
}

func (s *stepped) finalOf(sent []mcptt.Message) *mcptt.Response {
	s.t.Helper()
	for _, m := range sentOf[*mcptt.Response](sent) {
		if response := m.Body.(*mcptt.Response); response.Status.Final() {
			return response
		}
	}
	require.FailNow(s.t, "no final response")
	return nil
}

// perilCall has pat in a call to which ray is being invited.
func perilCall(t *testing.T) (s *stepped, invitation mcptt.Message) {
	members := group.Members(group.Member{Rights: group.AllMemberRights}, pat, quinn, ray)
	s = newStepped(t, role.Subject{Group: legGroup}, role.Documents{Group: &group.Group{ID: legGroup, Members: members}})
	s.from(ray, "", &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{"radio"}})
	sent := s.from(pat, "pat's", &mcptt.Invite{Indication: mcptt.Indication{ImminentPeril: mcptt.True}, Offer: amr})
	require.Equal(t, mcptt.StatusOK, s.finalOf(sent).Status)
	require.Len(t, sentOf[*mcptt.Invite](sent), 1)
	return s, sentOf[*mcptt.Invite](sent)[0]
}

func (s *stepped) status() role.GroupStatus { return s.Server.(*role.Controlling).Status() }

func TestOnlyItsOwnUserActsInALeg(t *testing.T) {
	upgrade := &mcptt.Update{Indication: mcptt.Indication{Emergency: mcptt.True}, Offer: amr}
	for name, other := range map[string]mcptt.UserID{"of the same server": quinn, "of another server": ray} {
		s, _ := perilCall(t)
		for _, request := range []mcptt.Body{upgrade, &mcptt.Bye{}} {
			require.Equal(t, mcptt.StatusNoSession, s.finalOf(s.from(other, "pat's", request)).Status, name)
		}
		require.Equal(t, mcptt.ImminentPeril, s.status().Type, name)
		require.Equal(t, []mcptt.Device{{User: pat}}, s.status().Participants, name)
		require.Equal(t, mcptt.StatusOK, s.finalOf(s.from(pat, "pat's", upgrade)).Status)
	}
}

// RFC 3261 13.2.2.4 and 15: a 200 that crosses the CANCEL is acknowledged, and hung up.
func TestSuccessAfterTheCallHasEndedIsHungUp(t *testing.T) {
	s, invitation := perilCall(t)
	require.Len(t, sentOf[*mcptt.Abandon](s.from(pat, "pat's", &mcptt.Bye{})), 1)
	sent := s.receive(invitation.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &amr}))
	require.Len(t, sentOf[*mcptt.Confirm](sent), 1)
	require.Len(t, sentOf[*mcptt.Bye](sent), 1)
	require.Equal(t, invitation.Session, sentOf[*mcptt.Bye](sent)[0].Session)
	require.Empty(t, s.status().Call)
}

func TestControllingFunctionTakesNoLegWithoutACodec(t *testing.T) {
	s, invitation := perilCall(t)
	sent := s.receive(invitation.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &pcma}))
	require.Len(t, sentOf[*mcptt.Bye](sent), 1)
	require.Equal(t, []mcptt.Device{{User: pat}}, s.status().Participants)

	for _, sent := range [][]mcptt.Message{s.from(ray, "ray's", &mcptt.Invite{Offer: pcma}), s.from(pat, "pat's", &mcptt.Update{Offer: pcma})} {
		require.Equal(t, mcptt.StatusNotAcceptable, s.finalOf(sent).Status)
		require.Contains(t, s.finalOf(sent).Reason, "AMR-WB")
	}
	require.Equal(t, []mcptt.Device{{User: pat}}, s.status().Participants, "a refused offer leaves the leg as it was (RFC 3261 14.2)")
}

func TestParticipatingFunctionTakesNoAnswerWithoutACodec(t *testing.T) {
	const user, remote = "sip:alice@mcx.example", "sip:mutual@a.example"
	fromDevice := func(session mcptt.SessionID, body mcptt.Body) mcptt.Message {
		return mcptt.Message{From: mcptt.Client, To: mcptt.Participating, Peer: "radio", User: user, Group: remote, Session: session, Body: body}
	}
	for name, invite := range map[string]mcptt.Message{
		"of the controlling function": fromDevice("call", &mcptt.Invite{Offer: amr}),
		"of the device":               {From: mcptt.Controlling, To: mcptt.Participating, Peer: "a", User: user, Group: remote, Session: "call", Body: &mcptt.Invite{Offer: amr}},
	} {
		s := newStepped(t, role.Subject{User: user}, role.Documents{Profile: &group.Profile{User: user}})
		s.receive(fromDevice("registration", &mcptt.Register{Contact: "radio", Expires: time.Hour}))
		onward := sentOf[*mcptt.Invite](s.receive(invite))
		require.Len(t, onward, 1, name)
		sent := s.receive(onward[0].Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &pcma}))
		require.Len(t, sentOf[*mcptt.Confirm](sent), 1, name)
		require.Len(t, sentOf[*mcptt.Bye](sent), 1, name)
		require.Equal(t, mcptt.StatusNotAcceptable, s.finalOf(sent).Status, name)
		require.Contains(t, s.finalOf(sent).Reason, "AMR-WB", name)
	}
}
