package e2e

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

var (
	registers  = register().gives(200)
	joinsFire  = affiliate(fire).gives(200, header("Expires", "4294967295"), "SIP-ETag: ")
	southWest  = mcptt.Location{Position: &mcptt.Position{Latitude: -45, Longitude: -90}}
	codedPlace = "12582912"
)

func exactly(text string) string { return "^" + regexp.QuoteMeta(text) + "$" }

// member is SIPp as bob, affiliated to fire.
func (s *server) member(over protocol) *sipp {
	s.t.Helper()
	return s.sipp(bob, over).play(registers, joinsFire)
}

// isCalled waits for an INVITE or a re-INVITE, and for its ACK.
func (s *sipp) isCalled(priority string, want values) message {
	s.t.Helper()
	m := s.gets("INVITE", want).has(s.t, "Resource-Priority", exactly(priority)).has(s.t, "Contact", ";isfocus")
	s.gets("ACK", nil)
	return m
}

// TS 24.379 12.1.3.1, 12.1.3.2, 6.3.3.1.11, 6.3.3.1.12, 6.3.3.1.20.
func TestSIPpAlertsAndCancels(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		member, ours, caller := s.member(over), s.checkedRadio(dispatch, over, fire), s.sipp(alice, over)
		caller.play(registers,
			notice(info(target(fire), alert(true), clientID), location).gives(200),
			then(func() {
				member.gets("MESSAGE", values{
					"alert-ind": "true", "emergency-ind": "", "mcptt-request-uri": bob, "mcptt-calling-user-id": alice,
					"mcptt-calling-group-id": fire, "mc-org": "North Fire", "latitude": codedPlace, "longitude": codedPlace,
				}).has(t, "Accept-Contact", `g.3gpp.mcptt;require;explicit.*icsi-ref=.*;require;explicit`).
					has(t, "P-Asserted-Identity", service).has(t, "P-Asserted-Service", exactly(icsi))
				caller.gets("MESSAGE", values{"alert-ind": "true", "alert-ind-rcvd": "true", "mcptt-client-id": clientOf(alice)})
				ours.sees("alert of alice at -45.000,-90.000")
			}),
			notice(info(target(fire), alert(false), clientID)).gives(200),
		)
		member.gets("MESSAGE", values{"alert-ind": "false", "mcptt-calling-user-id": alice, "mcptt-calling-group-id": fire})
		caller.gets("MESSAGE", values{"alert-ind": "false", "alert-ind-rcvd": "true", "mcptt-client-id": clientOf(alice)})
		ours.sees("alert of alice cancelled")

		// The alert has affiliated its sender.
		ours.SetLocation(southWest)
		require.NoError(t, ours.Alert(soon(t), fire))
		caller.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": dispatch, "latitude": codedPlace, "longitude": codedPlace})
		require.NoError(t, ours.CancelAlert(soon(t), fire))
		caller.gets("MESSAGE", values{"alert-ind": "false", "mcptt-calling-user-id": dispatch})
		s.changedOnly("alice: alert raised", "alice: alert cancelled", "dispatch: alert raised", "dispatch: alert cancelled")
	})
}

// TS 24.379 10.1.1.4.1.1, 10.1.1.4.2, 10.1.1.4.7 step 8, 6.3.3.1.6.
func TestSIPpEmergencyCall(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		member, ours, caller := s.member(over), s.checkedRadio(dispatch, over, fire), s.sipp(alice, over)
		caller.getsNoXML = true
		caller.play(registers,
			invite("call", emergencyPriority, info(prearranged, target(fire), emergency(true), alert(true), clientID), location).
				gives(200, accepted("Session-Expires: *[0-9]+;refresher=", "Require:.*timer")...),
			then(func() {
				member.isCalled(emergencyPriority, values{
					"session-type": "prearranged", "emergency-ind": "true", "alert-ind": "true", "mc-org": "North Fire", "latitude": codedPlace,
					"mcptt-request-uri": bob, "mcptt-calling-user-id": alice, "mcptt-calling-group-id": fire,
				}).has(t, "Accept-Contact", "g.3gpp.mcptt").has(t, "Supported", "timer").has(t, "P-Asserted-Service", exactly(icsi))
				ours.sees("emergency call from alice", "state emergency", "alert of alice at -45.000,-90.000")
			}),
			reinvite(normalPriority, info(prearranged, target(fire), emergency(false), alert(false))).gives(200, accepted()...),
			then(func() {
				member.isCalled(normalPriority, values{"emergency-ind": "false", "alert-ind": "false", "mcptt-calling-user-id": alice})
				ours.sees("state normal", "alert of alice cancelled")
			}),
			bye("call").gives(200),
		)
		s.changedOnly("alice: emergency raised", "alice: alert raised", "alice: emergency cancelled", "alice: alert cancelled")
	})
}

// TS 24.379 10.1.1.4.7 steps 6 and 8, with SIPp on each side of the re-INVITE.
func TestSIPpUpgradesAndCancels(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		member, ours := s.member(over), s.checkedRadio(dispatch, over, fire)
		s.sipp(alice, over).play(registers, joinsFire,
			invite("call", normalPriority, info(prearranged, target(fire), clientID)).gives(200, accepted()...),
			then(func() {
				member.isCalled(normalPriority, values{"emergency-ind": "", "imminentperil-ind": "", "mcptt-calling-user-id": alice})
				ours.sees("normal call from alice")
			}),
			reinvite(emergencyPriority, info(prearranged, target(fire), emergency(true), alert(false), clientID)).gives(200, accepted()...),
			then(func() {
				member.isCalled(emergencyPriority, values{"emergency-ind": "true", "alert-ind": "false", "mcptt-calling-user-id": alice})
				ours.sees("state emergency")
			}),
			reinvite(normalPriority, info(prearranged, target(fire), emergency(false))).gives(200, accepted()...),
			then(func() {
				member.isCalled(normalPriority, values{"emergency-ind": "false"})
				ours.sees("state normal")
			}),

			meanwhile(func() { require.NoError(t, ours.EmergencyCall(soon(t), toFire)) }),
			answers("INVITE", header("Resource-Priority", emergencyPriority), says("emergency-ind", "true"), says("mcptt-calling-user-id", dispatch)),
			meanwhile(func() { require.NoError(t, ours.CancelEmergency(soon(t), toFire)) }),
			answers("INVITE", header("Resource-Priority", normalPriority), says("emergency-ind", "false")),
			bye("call").gives(200),
		)
		s.changedOnly("alice: emergency raised", "alice: emergency cancelled", "dispatch: emergency raised", "dispatch: emergency cancelled")
	})
}

// TS 24.379 10.1.1.4.8, 6.3.3.1.15, 6.3.3.1.18.
func TestSIPpImminentPeril(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		member, ours := s.member(over), s.checkedRadio(dispatch, over, fire)
		raise := info(prearranged, target(fire), peril(true), clientID)
		s.sipp(alice, over).play(registers,
			invite("call", perilPriority, raise).gives(200, accepted()...),
			then(func() {
				member.isCalled(perilPriority, values{"imminentperil-ind": "true", "mcptt-calling-user-id": alice, "mcptt-calling-group-id": fire})
				ours.sees("imminent peril call from alice", "state imminent peril")
			}),
			reinvite(normalPriority, info(prearranged, target(fire), peril(false))).gives(200, accepted()...),
			then(func() {
				member.isCalled(normalPriority, values{"imminentperil-ind": "false", "emergency-ind": "false"})
				ours.sees("state normal")
			}),
			reinvite(perilPriority, raise).gives(200, accepted()...),
			then(func() {
				member.isCalled(perilPriority, values{"imminentperil-ind": "true"})
				ours.sees("state imminent peril")
			}),

			meanwhile(func() { require.NoError(t, ours.EmergencyCall(soon(t), toFire, client.WithFloor())) }),
			answers("INVITE", header("Resource-Priority", emergencyPriority), says("emergency-ind", "true"), says("imminentperil-ind", "false")),
			reinvite(perilPriority, raise).gives(200, warning("149 SIP INFO request pending")),
			answers("INFO", header("Info-Package", "g.3gpp.mcptt-info"), says("emergency-ind", "true"), says("imminentperil-ind", "false")),
			bye("call").gives(200),
		)
		s.changedOnly("alice: imminent peril raised", "alice: imminent peril cancelled", "alice: imminent peril raised", "dispatch: emergency raised")
	})
}

// TS 24.379 12.1.3.1 step 4a, 12.1.3.2 step 1a, 6.3.3.1.14, 10.1.1.4.7 steps 3, 4 and 7.
func TestSIPpUnauthorisedUser(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		ours, trainee := s.checkedRadio(alice, over, fire), s.sipp(carol, over)
		raise := info(prearranged, target(fire), emergency(true), alert(false), clientID)
		raisePeril := info(prearranged, target(fire), peril(true), clientID)
		trainee.play(registers,
			notice(info(target(fire), alert(true), clientID), location).gives(403, says("alert-ind", "false")),
			notice(info(target(fire), callingUser(dispatch), alert(true), clientID)).gives(403, says("alert-ind", "false")),
			invite("emergency", emergencyPriority, raise).gives(403, says("emergency-ind", "false"), says("alert-ind", "false")),
			invite("peril", perilPriority, raisePeril).gives(403, says("imminentperil-ind", "false")),
			// None of these has affiliated her.
			invite("early", normalPriority, info(prearranged, target(fire), clientID)).gives(403, warning("120 user is not affiliated to this group")),
			joinsFire,
			invite("claim", emergencyPriority, info(prearranged, target(fire), clientID)).gives(403),

			invite("call", normalPriority, info(prearranged, target(fire), clientID)).gives(200, accepted()...),
			reinvite(emergencyPriority, raise).gives(403, says("emergency-ind", "false"), says("alert-ind", "false")),
			reinvite(perilPriority, raisePeril).gives(403, says("imminentperil-ind", "false")),
			meanwhile(func() {
				ours.sees("normal call from carol")
				require.NoError(t, ours.EmergencyCall(soon(t), toFire, client.WithAlert()))
			}),
			answers("INVITE", says("emergency-ind", "true"), says("alert-ind", "true")),
			reinvite(normalPriority, info(prearranged, target(fire), emergency(false))).gives(403, says("emergency-ind", "true")),
			notice(info(target(fire), alert(false), wrapped("originated-by", "mcpttURI", alice), clientID)).gives(403, says("alert-ind", "true")),
			bye("call").gives(200),
		)
		require.NoError(t, ours.CancelAlert(soon(t), fire))
		s.changedOnly("alice: emergency raised", "alice: alert raised", "alice: alert cancelled")
		assert.Equal(t, mcptt.Emergency, ours.Status(toFire).State)
	})
}
