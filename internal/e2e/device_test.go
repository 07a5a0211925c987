package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testissuer"
)

// These tests are of who a device is, when it has more than one socket.

func ordinaryCall() request {
	return invite("", normalPriority, info(prearranged, target(fire), clientID))
}

func upgrade() request {
	return reinvite(emergencyPriority, info(prearranged, target(fire), emergency(true), alert(false), clientID))
}

func privateCall(callee string) request {
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + callee + `"/></list></resource-lists>`
	return invite("", emergencyPriority, info(element("session-type", "private"), emergency(true)), part{typeLists, list})
}

func TestDeviceUsesUDPAndTCP(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	first, member := s.phone(alice, "127.0.0.2", udp), s.phone(bob, "127.0.0.1", udp).joins()
	first.asks(register(), 200)
	stream := s.also(first, tcp)
	stream.asks(affiliate(fire), 200)
	stream.alerts(member) // A MESSAGE has no Contact.
	member.alerts(first)

	private := s.also(first, tcp).asks(privateCall(bob), 200)
	first.asks(bye(""), 200, dialogOf(private, 2))

	call := stream.asks(ordinaryCall(), 200)
	require.NoError(t, stream.conn.Close())
	rebound := s.also(first, udp)
	rebound.asks(upgrade(), 200, dialogOf(call, 2))
	member.gets("INVITE", values{"emergency-ind": "true", "mcptt-calling-group-id": fire})
	s.changedOnly("alice: alert raised", "alice: alert cancelled", "bob: alert raised", "bob: alert cancelled",
		"alice: emergency raised", "alice: emergency raised")
}

func TestImpostorsAreKeptOut(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	victim, member := s.phone(alice, "127.0.0.2", udp).joins(), s.phone(bob, "127.0.0.1", udp).joins()
	call := victim.asks(ordinaryCall(), 200)
	otherHost, otherContact, otherID := s.phone(alice, "127.0.0.3", udp), s.phone(alice, "127.0.0.2", tcp), s.also(victim, tcp)
	otherHost.home, otherID.client = victim.home, clientOf("guess")
	for _, impostor := range []*phone{otherHost, otherContact, otherID} {
		impostor.asks(raisesAlert(), 404)
		impostor.asks(affiliate(command), 404)
		impostor.asks(register().without("Expires").with("Expires: 0"), 200)
		impostor.asks(request{method: "REGISTER", headers: []string{"Contact: *", "Expires: 0"}}, 200)
	}
	otherID.asks(notice(info(target(fire), alert(true))), 404)
	otherHost.asks(privateCall(bob), 404)
	otherHost.asks(upgrade(), 481, dialogOf(call, 2))
	member.alerts(victim)
	s.changedOnly("bob: alert raised", "bob: alert cancelled")
}

func TestOperatorKeepsADeviceToItsPort(t *testing.T) {
	t.Parallel()
	s := startServer(t, copySite(t).folder, freeAddress(t), "-bound-port-only")
	first := s.phone(alice, "127.0.0.1", udp).joins()
	s.phone(bob, "127.0.0.1", udp).joins()
	stream := s.also(first, tcp)
	stream.asks(raisesAlert(), 404)
	stream.asks(upgrade(), 200, dialogOf(first.asks(ordinaryCall(), 200), 2))
}

func TestCallFollowsARegistration(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		before, member := s.phone(alice, "127.0.0.2", over).joins(place{callID: "run"}), s.phone(bob, "127.0.0.1", udp).joins()
		call := before.asks(ordinaryCall(), 200)
		after := s.phone(alice, "127.0.0.3", over)
		assert.Len(t, after.asks(register(), 200, place{callID: "run", seq: 2}).header.Values("Contact"), 1)
		// The server checks the call of a device that is back. An upgrade that crossed that would get 491.
		after.gets("ACK", nil).has(t, "Call-ID", exactly(call.header.Get("Call-ID")))
		after.asks(upgrade(), 200, dialogOf(call, 2))
		member.gets("INVITE", values{"emergency-ind": "true"})
		before.asks(bye(""), 481, dialogOf(call, 3))

		s.phone(dispatch, "127.0.0.1", udp).joins().asks(notice(info(target(fire), emergency(false), clientID)), 200)
		after.gets("INVITE", values{"emergency-ind": "false"}).has(t, "Call-ID", exactly(call.header.Get("Call-ID")))
	})
}

func TestTokenComesOnAnotherTransport(t *testing.T) {
	t.Parallel()
	issuer := testissuer.Start(t)
	s := startServer(t, copySite(t).folder, freeAddress(t), "-issuer", issuer.URL)
	settings := func(token string) request {
		return request{method: "PUBLISH", headers: []string{"Event: poc-settings", "Expires: 4294967295"},
			parts: []part{info(wrapped("mcptt-access-token", "mcpttString", token), clientID)}}
	}
	signOn := func(identity, token string) *phone {
		first := s.phone(identity, "127.0.0.2", udp)
		first.asks(register(), 200)
		stream := s.also(first, tcp)
		stream.asks(settings(token), 200)
		require.NoError(t, stream.conn.Close())
		return first
	}
	const number = "sip:+15550100@ims.example"
	first, member := signOn(number, issuer.Token(alice)), signOn(bob, issuer.Token(bob))
	member.asks(affiliate(fire), 200)
	s.also(first, tcp).asks(raisesAlert(), 200)
	member.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": alice})

	// Her token is enough, and does not move her.
	elsewhere := s.phone(number, "127.0.0.2", tcp)
	elsewhere.asks(settings(issuer.Token(alice)), 200)
	elsewhere.asks(raisesAlert(), 404)
	assert.Empty(t, elsewhere.asks(request{method: "REGISTER"}, 200).header.Values("Contact"))

	// Another user's token with her Contact does not turn her out.
	neighbour := s.also(first, udp)
	neighbour.client = clientOf(carol)
	neighbour.asks(settings(issuer.Token(carol)), 200)
	member.alerts(first)
}

func TestSIPpMixesUDPAndTCP(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	member, datagrams := s.radio(dispatch, udp, fire), s.sipp(alice, udp)
	home := "Contact: <sip:sipp@" + datagrams.address.String() + ">;+g.3gpp.mcptt"
	datagrams.play(register().without("Contact").with(home).gives(200, "Contact:[^[:cntrl:]]*;[+]g.3gpp.mcptt"), joinsFire)

	// One SIPp has one transport, so a second plays the device's connection.
	stream := s.sipp(alice, tcp)
	stream.getsNoXML = true
	stream.play(
		notice(info(target(fire), alert(true), clientID), location).with(home).gives(200),
		invite("call", normalPriority, info(prearranged, target(fire), clientID)).without("Contact").with(home).gives(200, accepted()...),
		upgrade().without("Contact").with(home).gives(200),
	)
	member.sees("alert of alice at -45.000,-90.000", "state emergency")
	datagrams.gets("MESSAGE", values{"alert-ind-rcvd": "true"})
	require.NoError(t, member.CancelEmergency(soon(t), toFire))
	cancel := datagrams.gets("INVITE", values{"emergency-ind": "false"})
	assert.True(t, strings.HasPrefix(cancel.header.Get("Call-ID"), "call///"), "it is in the dialog that TCP opened")
}

// Her connection dies with the server, and she registers again under another Call-ID.
func TestEmergencyCallSurvivesForADeviceOnTCP(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	before, member := s.phone(alice, "127.0.0.1", tcp).joins(), s.phone(bob, "127.0.0.1", udp).joins()
	call := before.asks(invite("", emergencyPriority, info(prearranged, target(fire), emergency(true), alert(false), clientID)), 200)
	member.gets("ACK", nil)
	time.Sleep(time.Second) // Nothing waits for a call to be stored, or says that it is.
	s.catchesUp()
	s.crash()
	s.start()

	after := s.phone(alice, "127.0.0.1", tcp)
	after.asks(register(), 200)
	after.gets("INVITE", values{"emergency-ind": "true"}).has(t, "Call-ID", exactly(call.header.Get("Call-ID")))
	after.gets("ACK", nil)
	after.asks(bye(""), 200, dialogOf(call, 2))
}

func TestRestartedRadioIsInvitedAgain(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	caller, before := s.radio(alice, udp), s.phone(bob, "127.0.0.1", udp).joins()
	require.NoError(t, caller.EmergencyCall(soon(t), toFire))
	first := before.gets("INVITE", nil)
	before.gets("ACK", nil)
	require.NoError(t, before.conn.Close())

	after := s.phone(bob, "127.0.0.1", udp)
	after.forgets = first.header.Get("Call-ID")
	after.asks(register(), 200)
	after.take("new call", func(m message) bool { return m.method() == "INVITE" && m.header.Get("Call-ID") != after.forgets })
}
