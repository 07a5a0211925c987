package mcptttest

import (
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// TestTransport checks the contract of [mcptt.Transport]. For each check, connect
// returns the transport of a server and that of a client which sends to it, for
// the domain mcx.example. The suite starts and closes them, and plays both
// machines: the client registers as sip:alice@mcx.example, and the server reaches
// it at the Contact of that [mcptt.Register].
//
// Two checks wait for a transport to give up on a request. Shorten its timeout,
// which the suite waits 45 s for.
func TestTransport(t *testing.T, connect func(t *testing.T) (server, client mcptt.Transport)) {
	t.Helper()
	runChecks(t, transportChecks, func(t *testing.T) *link {
		server, client := connect(t)
		return newLink(t, server, client)
	})
	t.Run("CloseNeedsNoStartAndMayRepeat", func(t *testing.T) {
		server, client := connect(t)
		for _, transport := range []mcptt.Transport{client, server, client, server} {
			must(t, "Close", transport.Close())
		}
	})
}

var transportChecks = []check[*link]{
	{"RegistrationKeepsItsSession", checkRegistration},
	{"AlertsCrossBothWays", checkAlerts},
	{"RefusalKeepsItsWarning", checkRefusal},
	{"OrderIsKept", checkOrder},
	{"ClientCannotClaimToBeAServer", checkClaimedRole},
	{"CallFromTheClient", func(t testing.TB, l *link) { checkCall(t, l.client, l.server) }},
	{"CallFromTheServer", func(t testing.TB, l *link) { checkCall(t, l.server, l.client) }},
	{"AbandonEndsAnInvite", checkAbandon},
	{"Subscription", checkSubscription},
	{"SilentPeerGivesATimeout", checkSilence},
	{"ClosedTransportIsQuiet", checkClose},
}

const (
	sampleUser   mcptt.UserID   = "sip:alice@mcx.example"
	sampleCaller mcptt.UserID   = "sip:bob@mcx.example"
	sampleClient mcptt.ClientID = "urn:uuid:6f1c2a34-9b7d-4e55-8a10-3c2d1e0f4b6a"
	sampleGroup  mcptt.GroupID  = "sip:fire@mcx.example"
)

// link is a registered client and its server.
type link struct {
	server, client *side
	registration   mcptt.Message // as the server saw it
}

// side plays the machine above one transport.
type side struct {
	transport mcptt.Transport
	envelope  mcptt.Message
	arrivals  chan mcptt.Message
	closed    atomic.Bool
	late      atomic.Bool
	serial    int
	seen      map[mcptt.TransactionID]bool
	// aside may take a message out of the way of a check.
	aside func(mcptt.Message) bool
}

func newLink(t testing.TB, server, client mcptt.Transport) *link {
	t.Helper()
	l := &link{
		server: newSide(t, server, mcptt.Participating, mcptt.Client),
		client: newSide(t, client, mcptt.Client, mcptt.Participating),
	}
	l.registration = l.register(t)
	if l.server.envelope.Peer = bodyOf[*mcptt.Register](t, l.registration).Contact; l.server.envelope.Peer == "" {
		t.Fatalf("the receiving transport set no Contact in the Register")
	}
	return l
}

func (l *link) register(t testing.TB) mcptt.Message {
	t.Helper()
	sent := l.client.send("", "registration", &mcptt.Register{Expires: time.Hour})
	got := l.server.receive(t)
	l.server.answer(got, &mcptt.Response{Status: mcptt.StatusOK, Expires: 10 * time.Minute})
	same(t, "granted Expires", l.client.response(t, sent, mcptt.StatusOK).Expires, 10*time.Minute)
	return got
}

func newSide(t testing.TB, transport mcptt.Transport, own, far mcptt.Role) *side {
	t.Helper()
	s := &side{
		transport: transport, arrivals: make(chan mcptt.Message, 1024), seen: map[mcptt.TransactionID]bool{},
		envelope: mcptt.Message{From: own, To: far, User: sampleUser, Client: sampleClient},
	}
	must(t, "Start", transport.Start(func(m mcptt.Message) {
		if s.closed.Load() {
			s.late.Store(true)
		}
		select {
		case s.arrivals <- m:
		default:
		}
	}))
	t.Cleanup(func() { s.close(t) })
	return s
}

func (s *side) close(t testing.TB) {
	if !s.closed.Load() {
		if err := s.transport.Close(); err != nil {
			t.Errorf("Close: %v", err)
		}
		s.closed.Store(true)
	}
}

func (s *side) send(group mcptt.GroupID, session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	m := s.envelope
	m.Group, m.Session = group, session
	return s.sendAs(m, body)
}

// sendAs sends a request in the envelope of m.
func (s *side) sendAs(m mcptt.Message, body mcptt.Body) mcptt.Message {
	s.serial++
	m.Transaction, m.Body = mcptt.TransactionID("t"+strconv.Itoa(s.serial)), body
	s.transport.Send(m)
	return m
}

func (s *side) answer(request mcptt.Message, response *mcptt.Response) {
	s.transport.Send(request.Reply(response))
}

func (s *side) next(t testing.TB) mcptt.Message {
	t.Helper()
	for {
		select {
		case m := <-s.arrivals:
			if s.aside == nil || !s.aside(m) {
				return m
			}
		case <-time.After(patience):
			t.Fatalf("the %v received nothing in %v", s.envelope.From, patience)
			return mcptt.Message{}
		}
	}
}

// receive takes a request, and checks what holds for all of them.
func (s *side) receive(t testing.TB) mcptt.Message {
	t.Helper()
	m := s.next(t)
	if response, ok := m.Body.(*mcptt.Response); ok {
		t.Fatalf("the %v expected a request, and received the response %d", s.envelope.From, response.Status)
	}
	same(t, "From and To", []mcptt.Role{m.From, m.To}, []mcptt.Role{s.envelope.To, s.envelope.From})
	same(t, "User", m.User, sampleUser)
	if m.From == mcptt.Client && m.Peer == "" {
		t.Fatalf("a %T from the client has no Peer", m.Body)
	}
	if m.WantsResponse() {
		if m.Transaction == "" || s.seen[m.Transaction] {
			t.Fatalf("the Transaction %q of a %T is empty or was used before", m.Transaction, m.Body)
		}
		s.seen[m.Transaction] = true
	}
	return m
}

// response takes the response to a request, which has one of the statuses.
func (s *side) response(t testing.TB, request mcptt.Message, statuses ...mcptt.Status) *mcptt.Response {
	t.Helper()
	m := s.next(t)
	response := bodyOf[*mcptt.Response](t, m)
	same(t, fmt.Sprintf("envelope of the response to a %T", request.Body), m, request.Reply(response))
	for _, status := range statuses {
		if response.Status == status {
			return response
		}
	}
	t.Fatalf("a %T got status %d, want one of %v", request.Body, response.Status, statuses)
	return nil
}

func bodyOf[B mcptt.Body](t testing.TB, m mcptt.Message) B {
	t.Helper()
	body, ok := m.Body.(B)
	if !ok {
		t.Fatalf("received %T %+v, want %T", m.Body, m.Body, body)
	}
	return body
}

func alert(raised bool) *mcptt.Notice {
	return &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.FlagOf(raised)}}
}

func checkRegistration(t testing.TB, l *link) {
	same(t, "Expires", bodyOf[*mcptt.Register](t, l.registration).Expires, time.Hour)
	if l.registration.Session == "" {
		t.Fatalf("the Register has no Session")
	}
	refresh := l.register(t)
	same(t, "Session of a refresh", refresh.Session, l.registration.Session)
	same(t, "Peer of a refresh", refresh.Peer, l.registration.Peer)
}

func checkAlerts(t testing.TB, l *link) {
	sent := l.client.send(sampleGroup, "", alert(true))
	got := l.server.receive(t)
	same(t, "Peer of the alert", got.Peer, l.registration.Peer)
	same(t, "Group", got.Group, sampleGroup)
	same(t, "Client", got.Client, sampleClient)
	same(t, "alert-ind", bodyOf[*mcptt.Notice](t, got).Alert, mcptt.True)
	l.server.answer(got, mcptt.Respond(mcptt.StatusOK))
	l.client.response(t, sent, mcptt.StatusOK)

	notice := alert(true)
	notice.Caller, notice.Organization = sampleCaller, `Fire & Rescue <"North">`
	sent = l.server.send(sampleGroup, "", notice)
	got = l.client.receive(t)
	same(t, "Group", got.Group, sampleGroup)
	same(t, "Indication", bodyOf[*mcptt.Notice](t, got).Indication, notice.Indication)
	l.client.answer(got, mcptt.Respond(mcptt.StatusOK))
	l.server.response(t, sent, mcptt.StatusOK)
}

func checkRefusal(t testing.TB, l *link) {
	sent := l.client.send(sampleGroup, "", alert(true))
	got := l.server.receive(t)
	l.server.answer(got, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAMember))
	response := l.client.response(t, sent, mcptt.StatusForbidden)
	same(t, "Warnings", response.Warnings, []mcptt.Warning{mcptt.WarningNotAMember})

	// A second final response must not arrive ahead of the next exchange.
	l.server.answer(got, mcptt.Respond(mcptt.StatusOK))
	l.register(t)
}

// checkOrder sends alerts and their cancels back to back: swapping two would leave
// the wrong one standing.
func checkOrder(t testing.TB, l *link) {
	for _, sides := range [][2]*side{{l.client, l.server}, {l.server, l.client}} {
		from, to := sides[0], sides[1]
		var sent, got []mcptt.Message
		for i := range 20 {
			group := mcptt.GroupID(fmt.Sprintf("sip:group%d@mcx.example", i/2))
			sent = append(sent, from.send(group, "", alert(i%2 == 0)))
		}
		for i, want := range sent {
			got = append(got, to.receive(t))
			same(t, fmt.Sprintf("Group of message %d", i), got[i].Group, want.Group)
			same(t, fmt.Sprintf("alert-ind of message %d", i), bodyOf[*mcptt.Notice](t, got[i]).Alert, mcptt.FlagOf(i%2 == 0))
		}
		for i := len(sent) - 1; i >= 0; i-- {
			to.answer(got[i], mcptt.Respond(mcptt.StatusOK))
			from.response(t, sent[i], mcptt.StatusOK)
		}
	}
}

func checkClaimedRole(t testing.TB, l *link) {
	claim := l.client.envelope
	claim.From, claim.Group = mcptt.Controlling, sampleGroup
	l.client.sendAs(claim, alert(true))
	l.server.answer(l.server.receive(t), mcptt.Respond(mcptt.StatusOK))
}

func checkSilence(t testing.TB, l *link) {
	sent := l.client.send(sampleGroup, "", alert(true))
	l.server.receive(t)
	l.client.response(t, sent, mcptt.StatusTimeout)
}

func checkClose(t testing.TB, l *link) {
	l.client.close(t)
	sent := l.server.send(sampleGroup, "", alert(true))
	l.server.response(t, sent, mcptt.StatusOverloaded, mcptt.StatusTimeout)
	if l.client.late.Load() {
		t.Fatalf("deliver was called after Close had returned")
	}
}
