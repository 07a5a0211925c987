package e2e

import (
	"encoding/xml"
	"net"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// These tests are of our client's pre-established session.

func keepsSession(config *client.Config) { config.Preestablished = true }

// standbyRadio returns a radio whose session is ready.
func standbyRadio(t *testing.T, user mcptt.UserID, server string, groups ...mcptt.GroupID) *radio {
	t.Helper()
	r := newRadio(t, user, server, groups, keepsSession)
	require.True(t, happens(r.Preestablished), r.messages())
	return r
}

// foreignServer is a hand-written participating function, with one client that has a session.
type foreignServer struct {
	*phone
	*ports
	opening message
	seq     int
}

func newForeignServer(t *testing.T) (*foreignServer, *radio) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	f := &foreignServer{phone: &phone{t: t, over: tcp, user: service, home: listener.Addr().String()}, ports: newPorts(t)}
	socket := new(describingConn)
	socket.answer(f.description(""))
	go func() {
		if conn, err := listener.Accept(); err == nil {
			socket.Conn, f.conn = conn, socket
			f.read() // It ends as the radio hangs up.
		}
	}()
	r := standbyRadio(t, alice, "sip:mcptt@"+f.home+";transport=tcp")
	f.opening = f.gets("INVITE", values{"session-type": ""})
	f.aim(f.opening)
	return f, r
}

// referred returns the next REFER, and the INVITE that its list holds (RFC 3261 19.1.5).
func (f *foreignServer) referred(whom string) (refer, invite message) {
	t := f.phone.t
	t.Helper()
	refer = f.gets("REFER", nil)
	_, ownTag, _ := strings.Cut(f.opening.header.Get("From"), "tag=")
	refer.has(t, "Target-Dialog", "^"+f.opening.header.Get("Call-ID")+";local-tag=phone;remote-tag="+ownTag+"$").has(t, "To", "^[^;]*$").
		has(t, "Refer-Sub", "^false$").has(t, "Supported", "norefersub").has(t, "P-Preferred-Service", icsi).has(t, "Contact", `\+g\.3gpp\.mcptt`)
	assert.True(t, strings.HasPrefix(refer.text, "REFER sip:sipp@"+f.home), refer.text)
	assert.Equal(t, "<cid:"+refer.header.Get("Content-ID")[1:], refer.header.Get("Refer-To"))
	var list struct {
		Entries []struct {
			URI string `xml:"uri,attr"`
		} `xml:"list>entry"`
	}
	require.NoError(t, xml.Unmarshal([]byte(refer.parts[0].content), &list))
	require.Len(t, list.Entries, 1)
	uri, query, _ := strings.Cut(list.Entries[0].URI, "?")
	assert.Regexp(t, whom, uri)
	headers, err := url.ParseQuery(query)
	require.NoError(t, err)
	assert.Len(t, headers["Accept-Contact"], 2)
	content := headers.Get("body")
	invite, _, _ = cutMessage("INVITE\r\nAnswer-Mode: " + headers.Get("Answer-Mode") + "\r\nContent-Type: " + headers.Get("Content-Type") +
		"\r\nContent-Length: " + strconv.Itoa(len(content)) + "\r\n\r\n" + content)
	validateXML(t, []message{refer, invite})
	return refer, invite
}

// reinvites sends a re-INVITE in the session, which must succeed.
func (f *foreignServer) reinvites(priority string, parts ...part) {
	f.seq++
	r := request{method: "INVITE", headers: []string{fullContact, "Resource-Priority: " + priority}, parts: append([]part{f.description("")}, parts...)}
	f.asks(r, 200, place{callID: f.opening.header.Get("Call-ID"), tag: "phone", to: f.opening.header.Get("From"), seq: f.seq})
}

func (f *foreignServer) acknowledged(subtype byte, fields ...string) {
	f.phone.t.Helper()
	f.signals("MCPC", wantsAck|subtype, fields...)
	assert.Equal(f.phone.t, "\x00\x00", f.hears("MCPC", acknowledge).fields[reasonCode])
}

const (
	foreignCall = "sip:call-7@focus.example;gr=x"
	groupCall   = "\x01\x03" + foreignCall
)

func TestOurClientCallsOverAForeignSession(t *testing.T) {
	t.Parallel()
	f, r := newForeignServer(t)

	// The re-INVITE of TS 24.379 6.3.2.1.8.5 has no XML, and is the same each time.
	for range 2 {
		placed := inBackground(func() error { return r.EmergencyCall(soon(t), toFire, client.WithFloor()) })
		refer, invite := f.referred("^" + fire + "$")
		refer.has(t, "Resource-Priority", emergencyPriority)
		assert.True(t, invite.holds(values{"session-type": "prearranged", "emergency-ind": "true"}), invite.text)
		assert.Contains(t, invite.text, "mc_implicit_request")
		f.acknowledged(connect, groupCall)
		f.signals("MCPT", floorGranted, "\x01\x00\x1e")
		f.reinvites(emergencyPriority)
		require.NoError(t, <-placed)
		require.NoError(t, r.Press(soon(t), toFire))
		require.NoError(t, r.Hangup(soon(t), toFire))
		f.gets("REFER", nil).has(t, "Refer-To", "^<"+foreignCall+";method=BYE>$")
		require.True(t, happens(r.Preestablished))
	}
}

func TestOurClientIsCalledOverAForeignSession(t *testing.T) {
	t.Parallel()
	f, r := newForeignServer(t)
	f.reinvites(normalPriority) // TS 24.379 8.3.1.2

	f.acknowledged(connect, "\x05"+bob, "\x00\x01\x02", "\x03"+fire, groupCall, "\x04\x00\x00")
	f.acknowledged(connect, "\x05"+bob, "\x03"+fire, groupCall)
	r.sees("normal call from bob")
	f.talks(r)
	f.reinvites(emergencyPriority, info(prearranged, callingUser(bob), callingGroup(fire), emergency(true), alert(false)))
	r.sees("state emergency")
	f.acknowledged(disconnect, groupCall)
	r.sees("call ended")

	// TS 24.379 6.3.2.2.6.3
	go func() {
		happens(func() bool { return r.take("ringing from carol") })
		assert.NoError(t, r.Answer(soon(t), client.User(carol)))
	}()
	f.reinvites(normalPriority, info(element("session-type", "private"), target(alice), callingUser(carol)))
	f.acknowledged(connect, "\x01\x01"+foreignCall, "\x05"+carol)
	r.sees("normal call from carol")
}

func TestOurClientLeavesASilentSession(t *testing.T) {
	t.Parallel()
	f, r := newForeignServer(t)
	placed := inBackground(func() error { return r.EmergencyCall(soon(t), toFire) })
	f.referred(fire)
	f.gets("INVITE", values{"emergency-ind": "true", "mcptt-request-uri": fire})
	require.NoError(t, <-placed)
	assert.Equal(t, f.opening.header.Get("Call-ID"), f.gets("BYE", nil).header.Get("Call-ID"))
}

func TestRadiosWithPreestablishedSessions(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		wire := newTap(t, over, s.sip)
		first, second := standbyRadio(t, alice, over.uri(wire.address), fire), standbyRadio(t, bob, over.uri(s.sip), fire)
		toBob, toAlice := client.User(bob), client.User(alice)

		// A call that rings is withdrawn by a CANCEL of the re-INVITE.
		placed := inBackground(func() error { return first.Call(soon(t), toBob, client.WithRinging()) })
		second.sees("ringing from alice")
		require.NoError(t, first.Hangup(soon(t), toBob))
		require.Error(t, <-placed)
		second.sees("call ended")
		require.True(t, happens(func() bool { return first.Preestablished() && second.Preestablished() }))

		placed = inBackground(func() error { return first.Call(soon(t), toBob, client.WithRinging()) })
		second.sees("ringing from alice")
		require.NoError(t, second.Answer(soon(t), toAlice))
		require.NoError(t, <-placed)
		require.NoError(t, second.Press(soon(t), toAlice))
		second.says(toAlice, speech(3), first)
		require.NoError(t, second.Hangup(soon(t), toAlice))
		require.True(t, happens(func() bool { return first.Preestablished() && second.Preestablished() }))

		third := s.radio(carol, udp, fire)
		require.NoError(t, second.Call(soon(t), toFire))
		first.sees("normal call from bob")
		third.sees("normal call from bob")
		id := first.Calls()[0].ID
		require.NoError(t, first.Hangup(soon(t), toFire))
		require.True(t, happens(first.Preestablished))
		require.NoError(t, first.Call(soon(t), toFire, client.WithRejoin(id)))
		require.NoError(t, first.EmergencyCall(soon(t), toFire, client.WithAlert()))
		second.sees("state emergency")
		require.NoError(t, first.Press(soon(t), toFire))
		first.says(toFire, speech(3), second, third)
		validateXML(t, wire.messages())
	})
}

func TestAnUpgradedCallOverASessionSurvivesAKill(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	caller, h := s.radio(dispatch, udp, fire), s.standby(alice, udp, "")
	placed := inBackground(func() error { return caller.Call(soon(t), toFire) })
	h.accepts(connect)
	require.NoError(t, <-placed)
	require.NoError(t, caller.EmergencyCall(soon(t), toFire))
	h.isAsked(values{"emergency-ind": "true"})
	require.NoError(t, caller.Press(soon(t), toFire))
	caller.says(toFire, speech(50)) // By then the call is stored.
	s.catchesUp()
	s.crash()
	s.start()
	assert.Equal(t, h.session.header.Get("Call-ID"), h.gets("BYE", nil).header.Get("Call-ID"))
	h.isInvited(values{"emergency-ind": "true"})
}
