package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// These tests are of the server's pre-established sessions, with a hand-written handset.

const implicitRequest = ";mc_implicit_request"

var emergencyHeader = []string{"Resource-Priority: " + emergencyPriority}

func TestCallsOverAPreestablishedSession(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		other, third := s.radio(bob, udp, fire), s.radio(carol, udp, fire)
		h := s.standby(alice, over, implicitRequest)
		h.session.has(t, "Supported", "norefersub").has(t, "P-Asserted-Identity", service)

		// With no offer in it, the REFER has the session's implicit request (TS 24.379 6.4).
		h.calls(fire, 200, nil, info(prearranged, clientID)).has(t, "Refer-Sub", "^false$")
		call := h.accepts(connect)
		assert.Regexp(t, "^\x03sip:", call.fields[sessionIdentity])
		h.hears("MCPT", floorGranted)
		other.sees("normal call from alice", "alice talks")
		third.sees("alice talks")
		h.talks(other, third)
		h.calls(command, 486, nil, info(element("session-type", "chat"), clientID))
		h.leaves(call)

		// 10.1.1.2.4.2
		h.refers(request{headers: []string{"Refer-To: <" + h.withHeaders(call.fields[sessionIdentity][1:], h.description(""), info(prearranged)) + ">"}}, 200)
		assert.Equal(t, call.fields[sessionIdentity], h.accepts(connect).fields[sessionIdentity])
		require.NoError(t, other.Press(soon(t), toFire))
		other.says(toFire, speech(4), third)
		h.hearsSpeech(speech(4))
		require.NoError(t, other.Hangup(soon(t), toFire))
		require.NoError(t, third.Hangup(soon(t), toFire))
		assert.Equal(t, call.fields[sessionIdentity], h.accepts(disconnect).fields[sessionIdentity])

		h.calls(command, 200, nil, info(element("session-type", "chat"), clientID))
		call = h.accepts(connect)
		assert.Regexp(t, "^\x04sip:", call.fields[sessionIdentity])
		h.leaves(call)

		// TS 24.380 9.3.2.3.3
		other.forget()
		placed := inBackground(func() error { return other.Call(soon(t), toFire) })
		call = h.accepts(connect)
		require.NoError(t, <-placed)
		assert.Equal(t, []string{fire, bob}, []string{call.fields[groupIdentity], call.fields[invitingUser]})
		h.hears("MCPT", floorIsIdle)
		h.signals("MCPT", floorRequest)
		h.hears("MCPT", floorGranted)
		h.talks(other)

		h.asks(request{method: "BYE"}, 200, dialogOf(h.session, 9))
		require.NoError(t, third.Hangup(soon(t), toFire))
		other.sees("call ended")
		s.freesItsMedia()
		h.calls(fire, 481, nil, info(prearranged, clientID))
	})
}

func TestPrivateCallsOverAPreestablishedSession(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	other, h, toAlice := s.radio(bob, udp), s.standby(alice, udp, ""), client.User(alice)

	h.calls(bob+"&Answer-Mode=Auto", 200, []string{"Require: multiple-refer"}, h.description(implicitRequest), info(element("session-type", "private")))
	call := h.accepts(connect)
	assert.Regexp(t, "^\x01sip:", call.fields[sessionIdentity])
	h.hears("MCPT", floorGranted)
	other.sees("alice talks")
	h.talks(other)
	h.leaves(call)
	other.sees("call ended")

	// TS 24.380 9.3.2.4.7: the Reason Cause for busy is 0.
	placed := inBackground(func() error { return other.Call(soon(t), toAlice) })
	assert.Equal(t, bob, h.hears("MCPC", connect).fields[invitingUser])
	h.acknowledges(1)
	require.ErrorContains(t, <-placed, "486")
	assert.Equal(t, "\x00\x00", h.accepts(disconnect).fields[reasonCause])

	// TS 24.379 6.3.2.2.6.3
	h.asks(affiliate(fire), 200) // The Acknowledge is there by now.
	require.NoError(t, other.Call(soon(t), toAlice, client.WithRinging()))
	rung := h.isAsked(values{"session-type": "private", "mcptt-calling-user-id": bob})
	h.accepts(connect)
	validateXML(t, []message{rung})
}

func TestPriorityCallsOverAPreestablishedSession(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	other, h := s.radio(dispatch, udp, fire), s.standby(alice, udp, "")

	// TS 24.379 6.3.2.1.8.5
	h.calls(fire, 200, emergencyHeader, h.description(implicitRequest), info(prearranged, emergency(true), alert(true), clientID), location)
	call := h.accepts(connect)
	granted := h.isAsked(values{"emergency-ind": "true", "imminentperil-ind": ""}).has(t, "Resource-Priority", emergencyPriority)
	h.hears("MCPT", floorGranted)
	other.sees("emergency call from alice", "alert of alice at -45.000,-90.000", "alice talks")
	h.talks(other)

	h.updates(200, normalPriority, h.description(""), info(prearranged, emergency(false), alert(false), clientID))
	other.sees("state normal", "alert of alice cancelled")
	h.updates(200, perilPriority, h.description(""), info(prearranged, peril(true), clientID))
	other.sees("state imminent peril")
	require.NoError(t, other.EmergencyCall(soon(t), toFire))
	upgraded := h.isAsked(values{"emergency-ind": "true", "mcptt-calling-user-id": dispatch})

	// The INFO that warning 149 promises comes as a re-INVITE.
	h.leaves(call)
	h.calls(fire, 200, []string{"Resource-Priority: " + perilPriority}, info(prearranged, peril(true), clientID))
	assert.Equal(t, "149 SIP INFO request pending", h.accepts(connect).fields[warningText])
	validateXML(t, []message{granted, upgraded, h.isAsked(values{"emergency-ind": "true", "imminentperil-ind": "false"})})
}

func TestOtherKindsOfCallByRefer(t *testing.T) {
	t.Parallel()
	const right = "<allow-emergency-group-call>"
	documents := copySite(t)
	documents.add("users/dispatch.xml", "users/dispatch.xml", right, element("anyExt", element("allow-request-first-to-answer-call", "true"))+right)
	s := startServer(t, documents.folder, freeAddress(t))
	first, second, h := s.radio(alice, udp, fire), s.radio(bob, udp, fire), s.standby(dispatch, udp, implicitRequest)

	// TS 24.379 11.1.1.2.2.1 step 9
	h.calls(alice+" "+bob, 200, []string{"Require: multiple-refer"}, info(element("session-type", "first-to-answer")))
	first.sees("ringing from dispatch")
	second.sees("ringing from dispatch")
	require.NoError(t, second.Answer(soon(t), client.User(dispatch)))
	call := h.accepts(connect)
	h.hears("MCPT", floorGranted)
	second.sees("dispatch talks")
	h.talks(second)
	h.leaves(call)

	h.calls(fire, 200, nil, info(prearranged, element("broadcast-ind", "true"), clientID))
	h.accepts(connect)
	h.hears("MCPT", floorGranted)
	first.sees("dispatch talks")
	h.talks(first)
	require.Error(t, first.Press(soon(t), toFire))
}

func TestAReferWithoutItsRightChangesNothing(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	h := s.standby(carol, udp, "")
	h.calls(fire, 403, emergencyHeader, info(prearranged, emergency(true), alert(false), clientID))
	h.calls(command, 403, nil, info(element("session-type", "chat"), clientID)).has(t, "Warning", `"116 `)
	h.refers(request{headers: []string{"Refer-To: <cid:nothing@handset>"}}, 403).has(t, "Warning", `"145 `)

	// Another host knows the dialog's name, and may not act in it.
	stranger := &standby{phone: s.phone(carol, "127.0.0.2", udp), session: h.session}
	stranger.calls(fire, 481, nil, info(prearranged, clientID))
	stranger.calls(fire, 481, emergencyHeader, info(prearranged, emergency(true), clientID))
	s.changedOnly()
	s.reports("/metrics", "mcptt_media_sessions 1")
}

func TestAnEmergencyOutlivesItsPreestablishedSession(t *testing.T) {
	raises := func(h *standby, status int) {
		h.calls(fire, status, emergencyHeader, info(prearranged, emergency(true), alert(false), clientID))
	}
	for name, play := range map[string]func(*testing.T, *server, *standby, *radio){
		"busy": func(_ *testing.T, _ *server, h *standby, other *radio) {
			h.calls(command, 200, nil, info(element("session-type", "chat"), clientID))
			h.accepts(connect)
			raises(h, 200)
			h.accepts(connect)
			other.sees("emergency call from alice")
		},
		"unacknowledged": func(_ *testing.T, _ *server, h *standby, other *radio) {
			fresh := newPorts(h.phone.t)
			h.answer(fresh.description(""))
			raises(h, 200)
			fresh.aim(h.isInvited(values{"emergency-ind": "true"}))
			other.sees("emergency call from alice")
			require.NoError(h.phone.t, other.Press(soon(h.phone.t), toFire))
			require.True(h.phone.t, happens(func() bool {
				other.says(toFire, speech(1))
				fresh.mu.Lock()
				defer fresh.mu.Unlock()
				return len(fresh.speech) > 0
			}))
		},
		"restarted": func(_ *testing.T, s *server, h *standby, other *radio) {
			s.catchesUp()
			s.crash()
			s.start()
			raises(h, 481)
			other.sees("state emergency")
		},
		"called": func(t *testing.T, _ *server, h *standby, other *radio) {
			require.NoError(t, other.EmergencyCall(soon(t), toFire))
			h.isInvited(values{"emergency-ind": "true"})
			h.calls(command, 200, nil, info(element("session-type", "chat"), clientID)) // The session stands.
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sampleServer(t)
			other := s.radio(dispatch, udp, fire)
			play(t, s, s.standby(alice, udp, ""), other)
		})
	}
}

func TestAPreestablishedSessionIsModified(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	other, h := s.radio(bob, udp, fire), s.standby(alice, udp, "")
	h.asks(request{method: "UPDATE", headers: []string{fullContact, "Supported: timer", "Session-Expires: 1800"}}, 200, dialogOf(h.session, 2)).
		has(t, "Session-Expires", "^1800")
	h.seq, h.ports = 2, newPorts(t)
	pcm := h.description("")
	pcm.content = strings.Replace(pcm.content, "AMR-WB/16000", "L16/16000", 1)
	h.updates(488, normalPriority, pcm)
	moved := h.updates(200, normalPriority, h.description(""))
	assert.Equal(t, h.session.header.Get("Contact"), moved.header.Get("Contact")) // TS 24.379 8.3.2.1
	h.aim(moved)
	placed := inBackground(func() error { return other.Call(soon(t), toFire) })
	h.accepts(connect)
	require.NoError(t, <-placed)
}

func eightFreePorts(t *testing.T) netip.AddrPort {
	for {
		if first, next := freeAddress(t), freeAddress(t); next.Port() == first.Port()+4 {
			return first
		}
	}
}

func TestIdleSessionsLeavePortsForCalls(t *testing.T) {
	t.Parallel()
	first := eightFreePorts(t)
	s := startServer(t, testenv.Shared(t, "site"), freeAddress(t), "-media-ports", fmt.Sprintf("%d-%d", first.Port(), first.Port()+7))
	h := s.standby(alice, udp, "")
	h.asks(request{method: "INVITE", headers: []string{fullContact}, parts: []part{h.description("")}}, 500)
	other := s.radio(bob, udp, fire)
	require.NoError(t, other.EmergencyCall(soon(t), toFire))
	h.isInvited(values{"emergency-ind": "true"})
}

func TestTsharkDecodesConnectAndDisconnect(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	first := eightFreePorts(t)
	s := startServer(t, testenv.Shared(t, "site"), freeAddress(t), "-media-ports", fmt.Sprintf("%d-%d", first.Port(), first.Port()+7))
	c := startCapture(t, s.sip, first)
	ours, other := standbyRadio(t, alice, udp.uri(s.sip), fire), s.radio(bob, udp, fire)
	require.NoError(t, other.Call(soon(t), toFire))
	require.NoError(t, other.Hangup(soon(t), toFire))
	ours.sees("normal call from bob", "call ended")
	require.NoError(t, ours.Call(soon(t), toFire))
	require.NoError(t, ours.Hangup(soon(t), toFire))
	require.True(t, happens(ours.Preestablished))

	const name = "rtcp.app.name" // tshark knows the framing of MCPC, and not its fields.
	packets := c.decode(s.sip, "_ws.malformed", "sip.Method", name, floorType)
	assert.NotEmpty(t, matching(packets, packet{"sip.Method": "REFER"}))
	for _, p := range packets {
		require.Empty(t, p["_ws.malformed"], p)
	}
	for _, subtype := range []int{wantsAck | connect, wantsAck | disconnect, acknowledge} {
		assert.NotEmpty(t, matching(packets, packet{name: "MCPC", floorType: fmt.Sprint(subtype)}), "subtype %d", subtype)
	}
}
