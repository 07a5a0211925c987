package mcptttest

import (
	"testing"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// DurableFixture makes the transports for one check of [TestDurableTransport], which
// starts and closes them.
type DurableFixture struct {
	// Server returns a new transport at the same address each time.
	Server func() mcptt.DurableTransport
	// Client returns the transport of a client of that server. It is called once, after
	// the first call of Server.
	Client func() mcptt.Transport
}

// TestDurableTransport checks the contract of [mcptt.DurableTransport], with the user and
// domain of [TestTransport]. It plays a crash by Close, which must not end a saved leg.
func TestDurableTransport(t *testing.T, create func(t *testing.T) DurableFixture) {
	t.Helper()
	runChecks(t, durableChecks, create)
}

var durableChecks = []check[DurableFixture]{
	{"CallFromTheClientSurvives", func(t testing.TB, f DurableFixture) { checkSurvival(t, f, true) }},
	{"CallFromTheServerSurvives", func(t testing.TB, f DurableFixture) { checkSurvival(t, f, false) }},
	{"OnlyAnAcceptedLegIsSaved", checkWhatIsSaved},
}

// restartable is a link whose server can be replaced.
type restartable struct {
	*link
	fixture DurableFixture
	durable mcptt.DurableTransport
}

func startDurable(t testing.TB, f DurableFixture) *restartable {
	server := f.Server()
	return &restartable{link: newLink(t, server, f.Client()), fixture: f, durable: server}
}

func acceptance() *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: new(sampleMedia(2)), Call: "call-1"}
}

func (r *restartable) call(t testing.TB, fromClient bool) (client, server dialog) {
	t.Helper()
	from, to := r.server, r.client
	if fromClient {
		from, to = to, from
	}
	caller, callee, got := openDialog(t, from, to, sampleGroup, sampleInvite(from))
	to.answer(got, acceptance())
	from.response(t, caller.envelope, mcptt.StatusOK)
	caller.tell(t, callee, new(mcptt.Confirm))
	if fromClient {
		return caller, callee
	}
	return callee, caller
}

func (r *restartable) save(t testing.TB, server dialog) []byte {
	t.Helper()
	saved := r.durable.SaveLeg(server.envelope.Session)
	if saved == nil {
		t.Fatalf("SaveLeg returned nil for an accepted leg")
	}
	return saved
}

// restart replaces the server, and has the client register with the new one.
func (r *restartable) restart(t testing.TB, saved []byte) {
	t.Helper()
	r.server.close(t)
	r.durable = r.fixture.Server()
	err := r.durable.RestoreLeg(saved)
	server := newSide(t, r.durable, mcptt.Participating, mcptt.Client)
	must(t, "RestoreLeg", err)
	// A client's transport may repeat its registration by itself, at any time.
	server.serial, server.aside = r.server.serial, func(m mcptt.Message) bool {
		register, registers := m.Body.(*mcptt.Register)
		if registers {
			server.envelope.Peer = register.Contact
			server.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour})
		}
		return registers
	}
	r.server = server
	deadline := time.After(patience)
	for again := time.After(0); ; {
		select {
		case <-again:
			r.client.send("", "registration", &mcptt.Register{Expires: time.Hour})
		case m := <-server.arrivals:
			if !server.aside(m) {
				t.Fatalf("the restarted server received a %T", m.Body)
			}
		case m := <-r.client.arrivals:
			if bodyOf[*mcptt.Response](t, m).Status.OK() {
				return
			}
			again = time.After(20 * time.Millisecond) // it went into the old connection
		case <-deadline:
			t.Fatalf("the client did not reach the restarted server in %v", patience)
		}
	}
}

func (d dialog) update(t testing.TB, far dialog) {
	t.Helper()
	update := &mcptt.Update{Indication: mcptt.Indication{Emergency: mcptt.True}, Kind: mcptt.Prearranged, Offer: sampleMedia(1)}
	d.ask(t, far, update, acceptance())
	d.tell(t, far, new(mcptt.Confirm))
}

// checkSurvival restores twice from one save, with requests after it each time.
func checkSurvival(t testing.TB, f DurableFixture, fromClient bool) {
	r := startDurable(t, f)
	client, server := r.call(t, fromClient)
	saved := r.save(t, server)
	server.update(t, client)
	for range 2 {
		r.restart(t, saved)
		server.side, server.envelope.Peer = r.server, r.server.envelope.Peer
		server.update(t, client)
		client.update(t, server)
	}
	if fromClient {
		client.ask(t, server, new(mcptt.Bye), mcptt.Respond(mcptt.StatusOK))
	} else {
		server.ask(t, client, new(mcptt.Bye), mcptt.Respond(mcptt.StatusOK))
	}
	same(t, "SaveLeg after the Bye", r.durable.SaveLeg(server.envelope.Session), nil)
}

func checkWhatIsSaved(t testing.TB, f DurableFixture) {
	r := startDurable(t, f)
	same(t, "SaveLeg of an unknown Session", r.durable.SaveLeg("unknown"), nil)
	caller, _, _ := openDialog(t, r.server, r.client, sampleGroup, sampleInvite(r.server))
	same(t, "SaveLeg before the client's answer", r.durable.SaveLeg(caller.envelope.Session), nil)
	_, callee, got := openDialog(t, r.client, r.server, sampleGroup, sampleInvite(r.client))
	same(t, "SaveLeg before the server's answer", r.durable.SaveLeg(callee.envelope.Session), nil)
	r.server.answer(got, acceptance())
	saved := r.save(t, callee)
	for what, bad := range map[string][]byte{"nothing": nil, "half a leg": saved[:len(saved)/2], "a leg that is there": saved} {
		if r.durable.RestoreLeg(bad) == nil {
			t.Fatalf("RestoreLeg of %s returned no error", what)
		}
	}
}
