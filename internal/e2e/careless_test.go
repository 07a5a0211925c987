package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// bare is an mcptt-info body with no namespace, no declaration and no wrappers.
func bare(elements ...string) part {
	return part{typeInfo, element("mcpttinfo", element("mcptt-Params", strings.Join(elements, "")))}
}

func TestCarelessThirdParty(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		registers := request{method: "REGISTER", headers: []string{contact, "Expires: 4294967295"}}.gives(200, "Expires: *[1-9]")
		joins := request{
			method: "PUBLISH", headers: []string{"Event: presence", "Expires: 4294967295"},
			parts: []part{presence("{user}", "t1", `group="`+fire+`"`)},
		}.gives(200)
		// More registrations than a user may have devices: they are all one device.
		var often []step
		for range 20 {
			often = append(often, registers)
		}
		member := s.sipp(bob, over).play(append([]step{registers, joins}, often...)...)
		ours, caller := s.checkedRadio(dispatch, over, fire), s.sipp(alice, over)
		caller.ignores = "MESSAGE"
		group, unadorned := element("mcptt-request-uri", fire), []string{"Accept-Contact", "P-Preferred", "Contact", "Resource-Priority", "Supported", "Session"}
		caller.play(registers,
			notice(bare(element("alert-ind", " true "), group)).without(unadorned...).gives(200),
			then(func() {
				ours.sees("alert of alice")
				member.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": alice, "latitude": ""})
				caller.gets("MESSAGE", values{"alert-ind-rcvd": "true"})
			}),
			registers,
			invite("call", "", bare(element("emergency-ind", "1"), group)).without(unadorned...).with(contact).gives(200, accepted()...),
			then(func() {
				ours.sees("emergency call from alice")
				member.isCalled(emergencyPriority, values{"emergency-ind": "true"})
			}),
			reinvite("", bare(element("emergency-ind", "0"))).without(unadorned...).with(contact).gives(200),
			then(func() { member.isCalled(normalPriority, values{"emergency-ind": "false"}) }),
			notice(bare(group, element("alert-ind", "false"))).without(unadorned...).gives(200),
			bye("call").gives(200),
		)
		ours.sees("state normal", "alert of alice cancelled")
		member.gets("MESSAGE", values{"alert-ind": "false"})
		assert.Equal(t, 2, member.count("MESSAGE"), "the alert and its cancel, once each")
		s.changedOnly("alice: alert raised", "alice: emergency raised", "alice: emergency cancelled", "alice: alert cancelled")
	})
}

// A member that answers no MESSAGE holds up nobody, and is still called and told.
func TestMemberThatAnswersNoMessage(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		silent := s.sipp(bob, over)
		silent.ignores = "MESSAGE"
		silent.play(registers, joinsFire)
		caller, listener := s.radio(alice, over), s.radio(dispatch, over, fire)

		require.NoError(t, caller.Alert(soon(t), fire))
		listener.sees("alert of alice")
		silent.gets("MESSAGE", values{"alert-ind": "true"})
		require.NoError(t, caller.EmergencyCall(soon(t), toFire))
		silent.isCalled(emergencyPriority, values{"emergency-ind": "true"})
		require.NoError(t, listener.Alert(soon(t), fire))
		silent.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": dispatch})
		require.NoError(t, caller.CancelAlert(soon(t), fire))
		listener.sees("alert of alice cancelled")
		require.NoError(t, caller.CancelEmergency(soon(t), toFire))
		silent.isCalled(normalPriority, values{"emergency-ind": "false"})
	})
}

// A REGISTER with a new Call-ID looks like a restart, and must not cost the call.
func TestMemberRegistersAnewInACall(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		caller, member := s.radio(alice, over), s.sipp(bob, over)
		var first message
		member.play(registers, joinsFire,
			then(func() {
				require.NoError(t, caller.EmergencyCall(soon(t), toFire))
				first = member.isCalled(emergencyPriority, values{"emergency-ind": "true"})
			}),
			registers,
		)
		require.NoError(t, caller.CancelEmergency(soon(t), toFire))
		member.isCalled(normalPriority, values{"emergency-ind": "false"}).has(t, "Call-ID", exactly(first.header.Get("Call-ID")))
		assert.Zero(t, member.count("BYE"))
	})
}

func TestBadInputChangesNothing(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		ours := s.radio(dispatch, over, fire)
		good := info(target(fire), alert(true), clientID)
		broken := part{typeInfo, strings.TrimSuffix(good.content, "</mcptt-Params></mcpttinfo>")}
		encrypted := `<mcptt-request-uri type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">` +
			`<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></mcptt-request-uri>`
		const cause = `Warning: *399 [^ ]+ "[^"]+`
		unknownUser := warning("141 user unknown to the participating function")

		s.sipp(alice, over).play(registers,
			notice(info(target(fire), wrapped("alert-ind", "mcpttBoolean", "maybe"))).gives(400, cause),
			notice(info(target(fire), element("alert-ind", ""))).gives(400, cause),
			invite("maybe", emergencyPriority, info(prearranged, target(fire), element("emergency-ind", "yes"))).gives(400, cause),
			notice(info(alert(true), clientID)).gives(400, cause),
			invite("nowhere", emergencyPriority, info(prearranged, emergency(true), alert(false))).gives(400, cause),
			notice(broken).gives(400, cause),
			invite("broken", emergencyPriority, broken).gives(400, cause),
			notice(part{"text/plain", "help"}).gives(415),
			notice(info(encrypted, alert(true))).gives(403, warning("140 unable to decrypt XML content")),
			invite("encrypted", emergencyPriority, info(prearranged, encrypted, emergency(true))).gives(403, warning("140 unable to decrypt XML content")),
			invite("both", emergencyPriority, info(prearranged, target(fire), emergency(true), peril(true))).
				gives(403, warning("150 invalid combinations of data received in MIME body")),
			notice(info(target("sip:nobody@mcx.example"), alert(true))).gives(404, warning("113 group document does not exist")),
			then(func() {
				// Another address that claims to be alice, and knows her client ID.
				other := s.sipp(alice, over)
				other.getsNoXML = true
				other.play(
					notice(good).with("P-Asserted-Identity: <"+alice+">").gives(404, unknownUser),
					invite("call", emergencyPriority, info(prearranged, target(fire), emergency(true), alert(true), clientID)).gives(404, unknownUser),
					affiliate(fire).gives(404, unknownUser),
				)
			}),
			invite("plain", normalPriority, info(prearranged, target(fire), clientID)).gives(403, warning("120 user is not affiliated to this group")),

			// The server goes on, and a broken location does not sink an alert.
			notice(good, part{typeLocation, "<location-info><Report>"}).gives(200),
			then(func() { ours.sees("alert of alice") }),
		).gets("MESSAGE", values{"alert-ind-rcvd": "true"})
		s.changedOnly("alice: alert raised")
		assert.Equal(t, "dispatch showed: online; alert of alice", ours.history())
		assert.Equal(t, mcptt.Normal, ours.Status(toFire).State)
		s.freesItsMedia()
	})
}
