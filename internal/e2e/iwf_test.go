package e2e

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// The identities of a land mobile radio system.
const (
	gateway   = "sip:iwf@lmr.example"
	lmrUser   = "sip:1001@lmr.example"
	talkgroup = "sip:tg7@lmr.example"
)

// withIWF starts a server that has a route to SIPp. In fire, the IWF stands for all
// its radios.
func withIWF(t *testing.T, over protocol) (*server, *sipp) {
	address, documents := freeAddress(t), copySite(t)
	documents.admit(gateway)
	s := startServer(t, documents.folder, freeAddress(t), "-route", "lmr.example="+over.uri(address), "-gateway", "lmr.example="+gateway)
	return s, newSIPp(s, gateway, over, address)
}

// asServer gives a client's request the headers of one between servers.
func (r request) asServer() request {
	return r.without("P-Preferred-Service").with("P-Asserted-Service: "+icsi, "P-Asserted-Identity: <"+gateway+">")
}

// asFocus makes an INVITE that of a controlling function (TS 24.379 6.3.3.1.2).
func (r request) asFocus() request {
	return r.asServer().without("Contact").with(fullContact + ";isfocus")
}

// affiliateFor follows TS 24.379 9.2.2.2.6.
func affiliateFor(user, group string) request {
	r := affiliate(group).asServer()
	r.parts = []part{info(target(group), callingUser(user)), presence(group, user, `client="{client}"`)}
	return r
}

func callee(user string) part {
	return part{typeLists, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + user + `"/></list></resource-lists>`}
}

// getsSpeech waits for an RTP packet with a payload.
func getsSpeech(t *testing.T, port *net.UDPConn) {
	t.Helper()
	require.NoError(t, port.SetReadDeadline(time.Now().Add(patience)))
	const rtpHeader, shortestFrame = 12, 17
	for packet := make([]byte, 1500); ; {
		size, err := port.Read(packet)
		require.NoError(t, err)
		if size >= rtpHeader+shortestFrame && packet[0]>>6 == 2 && packet[1]&0x7f == 97 {
			return
		}
	}
}

// TS 23.283 10.6.4.1, and the other direction.
func TestIWFAlerts(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s, iwf := withIWF(t, over)
		iwfAlerts(t, over, s, iwf)
	})
}

func iwfAlerts(t *testing.T, over protocol, s *server, iwf *sipp) {
	ours := s.checkedRadio(dispatch, over, fire)
	iwf.play(
		notice(info(target(fire), callingUser(lmrUser), alert(true)), location).asServer().gives(200),
		notice(info(target(fire), callingUser("sip:1002@lmr.example"), alert(true))).asServer().gives(200),
		then(func() {
			ours.sees("alert of 1001@lmr.example at -45.000,-90.000", "alert of 1002@lmr.example")
			assert.Equal(t, mcptt.Normal, ours.Status(toFire).State)
			iwf.gets("MESSAGE", values{"alert-ind-rcvd": "true", "mcptt-request-uri": lmrUser})

			// Those alerts have affiliated the IWF, once for all its radios.
			ours.SetLocation(southWest)
			require.NoError(t, ours.Alert(soon(t), fire))
			iwf.gets("MESSAGE", values{
				"alert-ind": "true", "mcptt-request-uri": gateway, "mcptt-calling-user-id": dispatch,
				"mcptt-calling-group-id": fire, "mc-org": "County Control", "latitude": codedPlace,
			})
		}),
		notice(info(target(fire), callingUser(lmrUser), alert(false))).asServer().gives(200),
		then(func() {
			ours.sees("alert of 1001@lmr.example cancelled")
			require.NoError(t, ours.CancelAlert(soon(t), fire))
			iwf.gets("MESSAGE", values{"alert-ind": "false", "mcptt-request-uri": gateway, "mcptt-calling-user-id": dispatch})
		}),
	)
	for _, m := range iwf.received() {
		if got := m.values(); got["mcptt-calling-user-id"] == dispatch {
			assert.Equal(t, gateway, got["mcptt-request-uri"])
		}
	}
}

// A group that is defined here, with the IWF as a member.
func TestIWFEmergencyCallsInOurGroup(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s, iwf := withIWF(t, over)
		iwfCallsInOurGroup(t, over, s, iwf)
	})
}

func iwfCallsInOurGroup(t *testing.T, over protocol, s *server, iwf *sipp) {
	ours := s.radio(dispatch, over, fire)
	iwf.play(
		affiliateFor(gateway, fire).gives(200),
		invite("call", emergencyPriority, info(prearranged, target(fire), callingUser(lmrUser), emergency(true), alert(false))).asServer().gives(200, accepted()...),
		then(func() {
			ours.sees("emergency call from 1001@lmr.example")
			require.NoError(t, ours.Press(soon(t), toFire))
			ours.says(toFire, speech(3))
			getsSpeech(t, iwf.audio)
			require.NoError(t, ours.Release(soon(t), toFire))
		}),
		reinvite(normalPriority, info(prearranged, target(fire), callingUser(lmrUser), emergency(false))).gives(200),
		then(func() { ours.sees("state normal") }),
		bye("call").gives(200),
	)
	require.NoError(t, ours.Hangup(soon(t), toFire))
	s.freesItsMedia()
	assert.Zero(t, iwf.count("INVITE"), "the IWF was invited to its own call")

	require.NoError(t, ours.EmergencyCall(soon(t), toFire))
	iwf.isCalled(emergencyPriority, values{"emergency-ind": "true", "mcptt-request-uri": gateway, "mcptt-calling-user-id": dispatch, "mcptt-calling-group-id": fire})
	require.NoError(t, ours.CancelEmergency(soon(t), toFire))
	iwf.isCalled(normalPriority, values{"emergency-ind": "false"})
}

// TS 23.283 10.6.2.2.3 and 10.6.2.2.4: the LMR system controls the group.
func TestIWFEmergencyCallsInItsGroup(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s, iwf := withIWF(t, over)
		iwf.focus = true
		ours, toTalkgroup := s.checkedRadio(alice, over), client.Group(talkgroup)
		news := func(indicators ...string) part {
			return info(append([]string{prearranged, target(alice), callingUser(lmrUser), callingGroup(talkgroup)}, indicators...)...)
		}
		iwf.play(
			request{method: "OPTIONS"}.gives(200),
			then(func() {
				require.NoError(t, ours.Affiliate(soon(t), talkgroup))
				iwf.gets("PUBLISH", values{"mcptt-request-uri": talkgroup, "mcptt-calling-user-id": alice}).
					has(t, "Expires", "^4294967295$").has(t, "Event", "^presence$").has(t, "P-Asserted-Service", exactly(icsi))
			}),
			invite("call", emergencyPriority, news(emergency(true), alert(false))).asFocus().gives(200, "m=audio [1-9]", "m=application [1-9]"),
			then(func() { ours.sees("emergency call from 1001@lmr.example", "state emergency") }),
			reinvite(normalPriority, news(emergency(false))).asFocus().gives(200),
			bye("call").gives(200),
			notice(info(target(alice), callingUser(lmrUser), callingGroup(talkgroup), alert(true)), location).asServer().gives(200),
		)
		ours.sees("state normal", "call ended", "alert of 1001@lmr.example at -45.000,-90.000")

		require.NoError(t, ours.EmergencyCall(soon(t), toTalkgroup, client.WithAlert()))
		iwf.gets("INVITE", values{"emergency-ind": "true", "alert-ind": "true", "mcptt-request-uri": talkgroup, "mcptt-calling-user-id": alice}).
			has(t, "Resource-Priority", exactly(emergencyPriority))
		ours.sees("emergency call from alice")
		require.NoError(t, ours.CancelEmergency(soon(t), toTalkgroup, client.WithAlert()))
		iwf.gets("INVITE", values{"emergency-ind": "false", "alert-ind": "false"})
		require.NoError(t, ours.Hangup(soon(t), toTalkgroup))
		iwf.gets("BYE", nil)
		require.NoError(t, ours.Alert(soon(t), talkgroup))
		iwf.gets("MESSAGE", values{"alert-ind": "true", "mcptt-request-uri": talkgroup, "mcptt-calling-user-id": alice})
		s.freesItsMedia()
		s.changedOnly()
	})
}

// TS 23.283 10.4.4.1, and the other direction.
func TestIWFPrivateCallRelease(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s, iwf := withIWF(t, over)
		ours := s.radio(alice, over)
		private := element("session-type", "private")
		calls := func(name string) step {
			return invite(name, normalPriority, info(private, target(alice), callingUser(lmrUser))).asFocus().with("Answer-Mode: Auto").gives(200, "m=audio [1-9]")
		}
		ended := then(func() {
			ours.sees("call ended")
			s.freesItsMedia()
		})
		started := func() { ours.sees("normal call from 1001@lmr.example") }
		iwf.play(
			calls("first"), then(started), bye("first").gives(200), ended,
			calls("second"),
			meanwhile(func() {
				started()
				require.NoError(t, ours.Hangup(soon(t), client.User(lmrUser)))
			}),
			answers("BYE"), ended,
		)

		// SIPp as the MCPTT client shows when its BYE is answered. The IWF takes 300 ms.
		var left time.Time
		caller := s.sipp(bob, over)
		caller.getsNoXML = true
		caller.play(registers,
			invite("call", normalPriority, info(private, clientID), callee(lmrUser)).with("Answer-Mode: Auto").gives(200, accepted()...),
			then(func() {
				iwf.gets("INVITE", values{"session-type": "private", "mcptt-request-uri": lmrUser, "mcptt-calling-user-id": bob})
				left = time.Now()
			}),
			bye("call").gives(200),
		)
		assert.Greater(t, time.Since(left), 290*time.Millisecond, "the client was answered before the IWF had answered")
		iwf.gets("BYE", nil)
		s.freesItsMedia()
	})
}

func TestRouteSpeaksOnlyForItsOwn(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s, iwf := withIWF(t, over)
		ours := s.radio(dispatch, over, fire)
		iwf.play(
			// As the server of a user who is not its own.
			notice(info(target(fire), callingUser(alice), alert(true))).asServer().gives(403),
			invite("user", emergencyPriority, info(prearranged, target(fire), callingUser(alice), emergency(true), alert(false))).asServer().gives(403),
			affiliateFor(alice, fire).gives(403),
			invite("private", normalPriority, info(element("session-type", "private"), target(dispatch), callingUser(alice))).asFocus().gives(403),
			// As the host of a group that is not its own.
			notice(info(target(dispatch), callingUser(lmrUser), callingGroup(fire), alert(true))).asServer().gives(403),
			invite("group", emergencyPriority, info(prearranged, target(dispatch), callingUser(lmrUser), callingGroup(fire), emergency(true), alert(false))).
				asFocus().gives(403),

			notice(info(target(fire), callingUser(lmrUser), alert(true))).asServer().gives(200),
		).gets("MESSAGE", values{"alert-ind-rcvd": "true"})
		ours.sees("alert of 1001@lmr.example")
		assert.Equal(t, "dispatch showed: online; alert of 1001@lmr.example", ours.history())
		s.changedOnly("1001@lmr.example: alert raised")
	})
}
