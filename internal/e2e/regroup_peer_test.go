package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// The partner in these tests is written from TS 24.379 clause 16 and 6.3.4, and TS 24.380 6.5 and 8.2.

const (
	farJoint   = "sip:joint@partner.example"
	farService = "sip:mcptt@partner.example"
)

// More subtypes, and the fields, of floor messages (TS 24.380 tables 8.2.2.1-1 and 8.2.3.1-2).
const (
	floorTaken, floorIdle                                                            = 2, 5
	fieldPriority, fieldDuration, fieldGranted, fieldUser, fieldSequence, fieldTrack = 0, 1, 4, 6, 8, 11
)

type floorFields map[byte]string

// regroupPeer is another vendor's server, with the ports of one call.
type regroupPeer struct {
	*phone
	audio, floor *net.UDPConn
	floorAt      netip.AddrPort
}

func withRegroupPeer(t *testing.T, documents site) (*server, *regroupPeer) {
	address := freeAddress(t)
	s := startServer(t, documents.folder, freeAddress(t), "-route", "partner.example="+udp.uri(address))
	p := &regroupPeer{phone: s.phoneAt(farService, net.UDPAddrFromAddrPort(address)), audio: listenUDP(t), floor: listenUDP(t)}
	p.answerWith(func(m message) (int, request) {
		switch {
		case m.method() == "INVITE": // 6.3.4.2.2.2
			return 200, request{parts: []part{p.sdp(), info(wrapped("mcptt-called-party-id", "mcpttURI", farFire), element("floor-state", "floor-idle"))}}
		case m.values()["regroup-action"] != "":
			return 200, request{}
		}
		return 403, request{} // The standard has no other request between the groups of a regroup.
	})
	return s, p
}

func (p *regroupPeer) sdp() part {
	ports := strings.NewReplacer("{audio}", fmt.Sprint(addressOf(p.audio).Port()), "{floor}", fmt.Sprint(addressOf(p.floor).Port()))
	return part{typeSDP, ports.Replace(offer.content)}
}

// offers gives a request the peer's ports.
func (p *regroupPeer) offers(r request) request {
	r.parts[0] = p.sdp()
	return r.without("P-Preferred-Service").with("P-Asserted-Service: "+icsi, "P-Asserted-Identity: <"+farService+">")
}

// follows takes the far end's floor port from its description.
func (p *regroupPeer) follows(m message) message {
	p.floorAt = netip.MustParseAddrPort("127.0.0.1:" + regexp.MustCompile(`m=application (\d+)`).FindStringSubmatch(m.text)[1])
	return m
}

func (p *regroupPeer) sendsFloor(subtype byte, fields floorFields) {
	packet := append([]byte{0x80 | subtype, 204, 0, 0, 0, 0, 0, 7}, "MCPT"...)
	for id, value := range fields {
		packet = append(append(packet, id, byte(len(value))), value...)
		packet = append(packet, make([]byte, -len(packet)&3)...)
	}
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/4-1))
	_, err := p.floor.WriteToUDPAddrPort(packet, p.floorAt)
	require.NoError(p.t, err)
}

// getsFloor waits for a floor message of a subtype, whether it asks for an acknowledgement or not.
func (p *regroupPeer) getsFloor(subtype byte) floorFields {
	p.t.Helper()
	require.NoError(p.t, p.floor.SetReadDeadline(time.Now().Add(patience)))
	for packet := make([]byte, 1500); ; {
		size, err := p.floor.Read(packet)
		require.NoError(p.t, err, "no floor message of subtype %d", subtype)
		if size < 12 || string(packet[8:12]) != "MCPT" || packet[0]&0x0f != subtype {
			continue
		}
		fields := floorFields{}
		for rest := packet[12:size]; len(rest) > 0; rest = rest[(2+int(rest[1])+3)&^3:] {
			fields[rest[0]] = string(rest[2 : 2+int(rest[1])])
		}
		return fields
	}
}

// trackOf is a Track Info with queueing, the participant type "unknown", and one reference (8.2.3.13).
func trackOf(reference byte) string {
	return "\x01\x07unknown\x00\x00\x00\x00" + string(rune(reference))
}

// regroupNews is a MESSAGE between servers. Its mcptt-info is a copy of the requester's, which names nobody.
func regroupNews(id, action string, lists ...string) request {
	return notice(info(clientID), part{regroupOf, `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>` +
		element("preconfig-group-id", element("preconfigured-group", command)) + element("mcptt-regroup-uri", element("mcptt-regroup-uri", id)) +
		strings.Join(lists, "") + element("regroup-action", action) + `</mcpttregroup-Params></mcpttregroup>`}).without("P-Preferred-Service")
}

func listOf(kind string, ids ...string) (list string) {
	for _, id := range ids {
		list += element(kind, id)
	}
	return element(kind+"s-for-regroup", list)
}

func TestWeAreAConstituentOfAStandardRegroup(t *testing.T) {
	t.Parallel()
	const right, mayday = "<allow-emergency-group-call>", "sip:mayday@mcx.example"
	documents := copySite(t)
	documents.add("users/partner.xml", "users/dispatch.xml", right, element("allow-regroup", "true")+right, dispatch, farService)
	s, hub := withRegroupPeer(t, documents)
	first, second, watching := s.checkedRadio(alice, udp, fire), s.radio(bob, udp, fire), s.phone(carol, "127.0.0.1", udp).joins()

	hub.asks(regroupNews(farJoint, "create", listOf("group", farFire, fire, mayday)), 200) // 16.2.3.1 step 4
	watching.gets("MESSAGE", values{"regroup-action": "create", "mcptt-regroup-uri": farJoint + farJoint})
	hub.asks(regroupNews("sip:other@partner.example", "create", listOf("group", command, fire)), 403).warns(t, "148")
	hub.asks(regroupNews("sip:third@partner.example", "create", listOf("group", command, farFire)), 200) // command was let go again.
	hub.asks(regroupNews("sip:fourth@elsewhere.example", "create", listOf("group", fire)), 403)

	invitation := invite("", normalPriority, info(prearranged, target(fire), callingUser(guest), callingGroup(farJoint))) // 10.1.1.4.1.2
	call := hub.follows(hub.asks(hub.offers(invitation).without("Contact").with(fullContact+";isfocus"), 200))
	first.sees("normal call from alice@partner.example")
	watching.gets("INVITE", values{"mcptt-calling-group-id": farJoint, "associated-group-id": fire}) // 6.3.4.1.2
	hub.sendsFloor(floorTaken, floorFields{fieldGranted: guest, fieldSequence: "\x00\x01"})
	second.sees("alice@partner.example talks") // 6.5.4.9
	hub.sendsFloor(floorIdle, floorFields{fieldSequence: "\x00\x02"})
	second.sees("floor idle")

	pressed := inBackground(func() error { return first.Press(soon(t), toFire) })
	asked := hub.getsFloor(floorRequest) // 6.5.4.2
	assert.Equal(t, alice, asked[fieldUser])
	require.Len(t, asked[fieldTrack], len(trackOf(0)))
	hub.sendsFloor(floorGranted, floorFields{fieldDuration: "\x00\x1e", fieldTrack: asked[fieldTrack]})
	require.NoError(t, <-pressed)
	second.sees("alice talks") // 6.5.4.6
	first.says(toFire, speech(9), second)
	getsSpeech(t, hub.audio) // 6.5.4.13
	require.NoError(t, first.Release(soon(t), toFire))
	assert.Equal(t, asked[fieldTrack], hub.getsFloor(floorRelease)[fieldTrack]) // 6.5.4.3

	require.NoError(t, second.EmergencyCall(soon(t), toFire))
	upgrade := hub.gets("INVITE", values{"emergency-ind": "true", "alert-ind": "false", "mcptt-calling-user-id": bob, "mcptt-request-uri": farJoint})
	upgrade.has(t, "Resource-Priority", emergencyPriority).has(t, "Call-ID", exactly(call.header.Get("Call-ID")))
	hub.gets("ACK", nil)
	hub.asks(hub.offers(reinvite(normalPriority, info(prearranged, emergency(false)))), 200, dialogOf(call, 2)) // 6.3.3.1.16
	first.sees("state emergency", "state normal")

	s.catchesUp()
	s.crash()
	s.start()
	hub.asks(regroupNews(farJoint, "remove"), 200) // 16.2.3.2 step 5
	watching.gets("MESSAGE", values{"regroup-action": "remove"})
	validateXML(t, []message{upgrade})
}

func TestAStandardRegroupNeedsItsRightHere(t *testing.T) {
	t.Parallel()
	_, hub := withRegroupPeer(t, copySite(t))
	hub.asks(regroupNews(farJoint, "create", listOf("group", farFire, fire)), 403).warns(t, "160")
}

func TestAStandardServerTellsOurUsersOfARegroup(t *testing.T) {
	t.Parallel()
	s, hub := withRegroupPeer(t, copySite(t))
	members := []*phone{s.phone(alice, "127.0.0.1", udp).joins(), s.phone(bob, "127.0.0.1", udp).joins()}
	for id, groups := range map[string]string{farJoint: "", "sip:patch@partner.example": listOf("group", farFire)} { // 16.3.3.1, 16.2.4.1 step 7
		for _, action := range []string{"create", "remove"} {
			hub.asks(regroupNews(id, action, groups, listOf("user", alice, bob)), 200)
			for _, member := range members {
				member.gets("MESSAGE", values{"regroup-action": action, "mcptt-regroup-uri": id + id})
			}
		}
	}
	hub.asks(regroupNews(joint, "create", listOf("user", alice)), 403) // It is not the partner's to announce.
}

func TestAStandardConstituentOfOurRegroup(t *testing.T) {
	t.Parallel()
	documents := copySite(t)
	documents.mayRegroup("dispatch.xml")
	s, far := withRegroupPeer(t, documents)
	operator, near := s.radio(dispatch, udp), s.checkedRadio(bob, udp, fire)
	require.NoError(t, operator.RegroupGroups(soon(t), joint, command, fire, farFire))
	seen := []message{far.gets("MESSAGE", values{"regroup-action": "create", "groups-for-regroup": fire + farFire, "preconfigured-group": command})}

	// Its user begins the call (6.3.4.1.4), asks for the floor (6.5.4.2), and then calls for help.
	call := far.follows(far.asks(far.offers(invite("", normalPriority, info(prearranged, target(joint), callingUser(guest), callingGroup(farFire)))), 200))
	near.sees("normal call from alice@partner.example")
	far.sendsFloor(floorRequest, floorFields{fieldPriority: "\x05\x00", fieldUser: guest, fieldTrack: trackOf(42)})
	assert.Equal(t, trackOf(42), far.getsFloor(floorGranted)[fieldTrack], "6.5.4.6 finds the talker by it")
	near.sees("alice@partner.example talks")

	require.NoError(t, near.EmergencyCall(soon(t), toFire, client.WithFloor()))
	seen = append(seen, far.gets("INVITE", values{"emergency-ind": "true", "mcptt-calling-user-id": bob}))
	far.gets("ACK", nil)
	require.NoError(t, near.Press(soon(t), toFire))
	assert.Equal(t, trackOf(42), far.getsFloor(floorRevoke)[fieldTrack], "6.5.4.10")
	far.sendsFloor(floorRelease, floorFields{fieldUser: guest, fieldTrack: trackOf(42)})
	near.says(toFire, speech(9))
	getsSpeech(t, far.audio)
	require.NoError(t, near.Release(soon(t), toFire))

	far.asks(far.offers(reinvite(normalPriority, info(prearranged, target(joint), callingUser(guest), emergency(false)))), 200, dialogOf(call, 2))
	near.sees("state normal")
	far.asks(far.offers(reinvite(emergencyPriority, info(prearranged, target(joint), callingUser(guest), emergency(true), alert(true)), location)), 200, dialogOf(call, 3))
	near.sees("alert of alice@partner.example at -45.000,-90.000")
	assert.Equal(t, mcptt.Emergency, near.Status(toFire).State)

	// A call that begins here reaches it as 10.1.1.4.1.2 says.
	require.NoError(t, near.Hangup(soon(t), toFire))
	far.asks(bye(""), 200, dialogOf(call, 4))
	require.NoError(t, near.Press(soon(t), toFire))
	invited := far.gets("INVITE", values{"mcptt-request-uri": farFire, "mcptt-calling-group-id": joint})
	seen = append(seen, far.follows(invited).has(t, "Contact", "isfocus"))
	validateXML(t, seen)
}

func (m message) warns(t *testing.T, code string) { m.has(t, "Warning", `"`+code+" ") }
