package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const typeConference = "application/conference-info+xml"

// letSee gives users the right to see who is in the calls of the fire group.
func (s site) letSee(users ...string) {
	rule := `<cp:rule id="sees"><cp:conditions><cp:identity><cp:one id="` + strings.Join(users, `"/><cp:one id="`) + `"/></cp:identity></cp:conditions>` +
		`<cp:actions><mcpttgi:on-network-allow-conference-state>true</mcpttgi:on-network-allow-conference-state></cp:actions></cp:rule>`
	path := filepath.Join(s.folder, "groups/fire.xml")
	data, err := os.ReadFile(path)
	require.NoError(s.t, err)
	require.NoError(s.t, os.WriteFile(path, []byte(strings.Replace(string(data), "</cp:ruleset>", rule+"</cp:ruleset>", 1)), 0o600))
}

var uriOf = regexp.MustCompile(`<([^>]+)>`)

// subscribes is TS 24.379 10.1.3.2, to the session identity in a message's Contact.
func (p *phone) subscribes(to message, expires string, status int, elements ...string) message {
	p.t.Helper()
	r := request{method: "SUBSCRIBE", parts: []part{info(elements...)}, headers: []string{
		contact, "P-Preferred-Service: " + icsi, acceptContact[1], "Event: conference", "Expires: " + expires, "Accept: " + typeConference,
	}}
	return p.sends(strings.Replace(p.text(r, place{}), service, uriOf.FindStringSubmatch(to.header.Get("Contact"))[1], 1), status)
}

// notifiedIn waits for a NOTIFY in the dialog of a response, whose conference-info matches.
func (p *phone) notifiedIn(subscription message, pattern string) message {
	p.t.Helper()
	wanted := regexp.MustCompile(pattern)
	return p.take("NOTIFY with "+pattern, func(m message) bool {
		return m.method() == "NOTIFY" && m.header.Get("Call-ID") == subscription.header.Get("Call-ID") && wanted.MatchString(m.text)
	})
}

func connected(user string) string {
	return `<user entity="` + user + `"><endpoint entity="[^"]+"><status>connected</status>`
}

func (r *radio) knowsInCall(group mcptt.GroupID, users ...mcptt.UserID) {
	r.t.Helper()
	slices.Sort(users)
	require.True(r.t, happens(func() bool {
		return slices.EqualFunc(r.Participants(group), users, func(p mcptt.Participant, user mcptt.UserID) bool { return p.User == user })
	}), "%s has %v, and not %v", r.user, r.Participants(group), users)
}

// The phones expect what TS 24.379 6.3.3.4 says.
func TestStandardClientSeesWhoIsInTheCall(t *testing.T) {
	t.Parallel()
	documents := copySite(t)
	documents.letSee(alice)
	s := startServer(t, documents.folder, freeAddress(t))
	caller, member, leaver := s.phone(alice, "127.0.0.1", udp).joins(), s.phone(bob, "127.0.0.1", udp).joins(), s.radio(carol, udp, fire)
	call := caller.asks(ordinaryCall(), 200)
	invitation := member.gets("INVITE", nil)
	member.gets("ACK", nil)
	leaver.sees("normal call from alice")

	member.subscribes(invitation, "4294967295", 403, target(fire)).has(t, "Warning", `"138 subscription of conference events not allowed"`)
	caller.subscribes(call, "4294967295", 404, target(command)).has(t, "Warning", `"137 `)
	subscription := caller.subscribes(call, "4294967295", 200, target(fire)).has(t, "Expires", "^3600$")
	first := caller.notifiedIn(subscription, `entity="`+fire+`" state="full".*`+connected(alice)+".*"+connected(bob)).
		has(t, "Event", "^conference$").has(t, "Subscription-State", "^active;expires=").
		has(t, "P-Asserted-Identity", service).has(t, "P-Preferred-Service", icsi)
	assert.True(t, first.holds(values{"mcptt-calling-group-id": fire, "mcptt-request-uri": alice}), first.text)

	require.NoError(t, leaver.Hangup(soon(t), toFire))
	second := caller.notifiedIn(subscription, `state="partial".*<user entity="`+carol+`" state="deleted"/>`)

	fetch := caller.subscribes(call, "0", 200, target(fire))
	fetched := caller.notifiedIn(fetch, `state="full" version="1".*<user-count>2<`).has(t, "Subscription-State", "^terminated")
	caller.asks(bye(""), 200, dialogOf(call, 2))
	last := caller.notifiedIn(subscription, "Subscription-State: terminated;reason=noresource")
	validateXML(t, []message{first, second, fetched, last})
}

// The partner's participating function follows TS 24.379 10.1.3.3.
func TestStandardPartnerSeesWhoIsInTheCall(t *testing.T) {
	t.Parallel()
	documents, address := copySite(t), freeAddress(t)
	documents.admit(guest, secondGuest)
	documents.letSee(guest, secondGuest)
	s := startServer(t, documents.folder, freeAddress(t), "-route", "partner.example=sip:mcptt@"+address.String())
	partner := s.phoneAt("sip:mcptt@partner.example", net.UDPAddrFromAddrPort(address))
	partner.asks(request{
		method: "PUBLISH", headers: []string{contact, "Event: presence", "Expires: 4294967295"},
		parts: []part{info(target(fire), callingUser(guest)), presence(fire, guest, `client="urn:uuid:1"`)},
	}, 200)
	require.NoError(t, s.radio(alice, udp, fire).Call(soon(t), toFire))
	invitation := partner.gets("INVITE", nil)

	partner.subscribes(invitation, "60", 404, target(fire), callingUser(secondGuest))
	partner.subscribes(invitation, "60", 403, target(fire), callingUser(alice))
	subscription := partner.subscribes(invitation, "60", 200, target(fire), callingUser(guest)).has(t, "Expires", "^60$")
	partner.notifiedIn(subscription, connected(alice)+".*"+connected(guest))
	partner.asks(request{method: "SUBSCRIBE", headers: []string{contact, "Event: conference", "Expires: 0"}}, 200, dialogOf(subscription, 2))
	partner.notifiedIn(subscription, "Subscription-State: terminated")
}

// The server follows RFC 4575, and does what ours never does.
func TestRadioFollowsAStandardServersConference(t *testing.T) {
	t.Parallel()
	server, handset := standIn(t, bob)
	require.NoError(t, handset.WatchParticipants(soon(t), fire))
	session := "sip:session-7@" + server.home + ";gr"
	server.asks(invite("", normalPriority, info(prearranged, target(bob), callingUser(alice), callingGroup(fire))).
		without("Contact").with("Contact: <"+session+">;isfocus"), 200)
	subscribes := func() message {
		return server.take("SUBSCRIBE", func(m message) bool { return m.method() == "SUBSCRIBE" && m.header.Get("Event") == "conference" })
	}
	subscription := subscribes().has(t, "Expires", "^4294967295$").has(t, "Accept", regexp.QuoteMeta(typeConference)).
		has(t, "P-Preferred-Service", icsi).has(t, "Accept-Contact", "icsi-ref.*;require;explicit")
	assert.True(t, strings.HasPrefix(subscription.text, "SUBSCRIBE "+session+" ") && subscription.holds(values{"mcptt-request-uri": fire}), subscription.text)
	validateXML(t, []message{subscription})

	seq := 0
	notify := func(state string, version int, users string) {
		seq++
		document := fmt.Sprintf(`<c:conference-info xmlns:c="urn:ietf:params:xml:ns:conference-info" entity="%s" state="%s" version="%d">`+
			`<c:users state="%[2]s">%[4]s</c:users></c:conference-info>`, fire, state, version, users)
		server.asks(request{method: "NOTIFY", headers: []string{contact, "Event: conference", "Subscription-State: active;expires=600"}, parts: []part{{typeConference, document}}},
			200, place{callID: subscription.header.Get("Call-ID"), tag: "phone", to: subscription.header.Get("From"), seq: seq})
	}
	user := func(id, attributes, status string) string {
		return `<c:user entity="` + id + `" ` + attributes + `><c:endpoint entity="sip:x@y">` + status + `</c:endpoint></c:user>`
	}
	status := func(text string) string { return element("c:status", text) }
	notify("full", 0, user(alice, "", status("connected"))+user(bob, "", status("on-hold"))+user(carol, "", status("alerting")))
	handset.knowsInCall(fire, alice, bob)
	notify("partial", 1, user(carol, `state="partial"`, status("connected"))+user(alice, `state="partial"`, status("disconnected"))+user(dispatch, `state="partial"`, ""))
	handset.knowsInCall(fire, bob, carol)
	notify("partial", 1, user(alice, "", status("connected")))
	notify("partial", 3, user(dispatch, "", status("connected")))
	subscribes().has(t, "Call-ID", exactly(subscription.header.Get("Call-ID"))) // RFC 4575 4.6: a gap is mended by a refresh.
	handset.knowsInCall(fire, bob, carol)
	notify("full", 4, user(bob, "", status("connected"))+user(dispatch, "", status("muted-via-focus")))
	handset.knowsInCall(fire, bob, dispatch)
}

func TestParticipantsCrossServers(t *testing.T) {
	t.Parallel()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	hostSite, partnerSite := copySite(t), copySite(t, "mcx.example", "partner.example")
	hostSite.admit(secondGuest)
	hostSite.letSee(bob, secondGuest)
	hostSite.mayRegroup("dispatch.xml")
	partnerSite.letSee(guest)
	partnerSite.mayRegroup("neighbour.xml")
	host := startServer(t, hostSite.folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner := startServer(t, partnerSite.folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	near, visitor, far := host.checkedRadio(bob, udp, fire), partner.radio(secondGuest, tcp, fire), partner.radio(guest, udp, farFire)
	require.NoError(t, host.radio(dispatch, udp).RegroupGroups(soon(t), joint, command, fire, farFire))

	require.NoError(t, near.EmergencyCall(soon(t), toFire))
	for handset, group := range map[*radio]mcptt.GroupID{near: fire, visitor: fire, far: farFire} {
		handset.sees("emergency call from bob")
		require.NoError(t, handset.WatchParticipants(soon(t), group))
		handset.knowsInCall(group, bob, guest, secondGuest)
	}
	require.NoError(t, far.Hangup(soon(t), client.Group(farFire)))
	visitor.knowsInCall(fire, bob, secondGuest)
}

func TestTsharkDecodesAreasAndConferenceEvents(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	documents, address := copySite(t), freeAddress(t)
	documents.letSee(alice)
	areas := filepath.Join(t.TempDir(), "areas.json")
	require.NoError(t, os.WriteFile(areas, []byte(`[{"name": "quay", "always": true, "shape": {"Center": {"Latitude": -45, "Longitude": -90}, "Radius": 500}}]`), 0o600))
	wire := startCapture(t, address, netip.AddrPortFrom(loopback, address.Port()))
	s := startServer(t, documents.folder, address, "-areas", areas)
	caller := s.phone(alice, "127.0.0.1", udp).joins()
	s.phone(bob, "127.0.0.1", udp).joins()
	caller.notifiedIn(caller.subscribes(caller.asks(ordinaryCall(), 200), "60", 200, target(fire)), connected(alice))
	caller.asks(reportsLatitude(quayLatitude), 200)
	caller.gets("MESSAGE", values{"emergency-alert-area-ind": "true"})

	packets := wire.decode(address, "sip.Method", "xml.tag", "_ws.malformed")
	for method, tag := range map[string]string{"NOTIFY": "<conference-info", "MESSAGE": "<emergency-alert-area-ind>"} {
		assert.True(t, slices.ContainsFunc(matching(packets, packet{"sip.Method": method, "_ws.malformed": ""}), func(p packet) bool {
			return strings.Contains(p["xml.tag"], tag)
		}), tag)
	}
}
