package e2e

import (
	"fmt"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

var adHocType = element("session-type", "adhoc")

// adHocSite gives the rights of TS 24.484 8.3.2.3 to all but carol, who may only take part.
func adHocSite(t *testing.T, replace ...string) site {
	const last = "</cp:actions>"
	calls := element("adhoc-group-call", element("allow-adhoc-group-call-support", "true")+element("max-no-participants", "3"))
	takesPart := element("allow-adhoc-group-call-participation", "true")
	all := takesPart + element("allow-adhoc-group-call", "true") + element("allow-emergency-adhoc-group-call", "true") +
		element("allow-to-modify-adhoc-group-call-participants-info", "true")
	s := copySite(t, append([]string{"</on-network>", element("anyExt", calls) + "</on-network>"}, replace...)...)
	for name, rights := range map[string]string{"alice": all, "bob": all, "dispatch": all, "carol": takesPart} {
		s.add("users/"+name+".xml", "users/"+name+".xml", append([]string{last, element("anyExt", rights) + last}, replace...)...)
	}
	return s
}

// recipients follows RFC 5366.
func recipients(uris ...string) part {
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, uri := range uris {
		list += `<entry uri="` + uri + `"/>`
	}
	return part{typeLists, list + "</list></resource-lists>"}
}

func criteria(text string) string {
	return element("anyExt", element("call-participants-criterias", text))
}

// The requests are as TS 24.379 17.2.2.1.1, 17.2.5.1.1 and 17.2.6.1.1 give them. None names a group.
func TestStandardClientsMakeAnAdHocCall(t *testing.T) {
	t.Parallel()
	s := startServer(t, adHocSite(t).folder, freeAddress(t))
	var phones []*phone
	for _, user := range []string{alice, bob, carol, dispatch} {
		phones = append(phones, s.phone(user, "127.0.0.1", udp))
		phones[len(phones)-1].asks(register(), 200)
	}
	caller, first, trainee, later := phones[0], phones[1], phones[2], phones[3]
	asks := func(parts ...part) request { return invite("", normalPriority, parts...) }
	trainee.asks(asks(info(adHocType, clientID), recipients(bob)), 403).warns(t, "185")
	caller.asks(asks(info(adHocType, clientID, criteria("participant-type=trainee")), recipients(bob)), 403).warns(t, "187")
	caller.asks(asks(info(adHocType, clientID)), 403).warns(t, "187")
	caller.asks(asks(info(adHocType, clientID), recipients(bob, carol, dispatch, "sip:erin@mcx.example")), 403).warns(t, "189")

	call := caller.asks(asks(info(adHocType, clientID), recipients(bob, carol)), 200)
	group := call.values()["mcptt-calling-group-id"]
	require.NotEmpty(t, group, "17.4.2.2")
	invited := values{"session-type": "adhoc", "mcptt-calling-group-id": group, "mcptt-calling-user-id": alice}
	seen := []message{call, first.gets("INVITE", invited), trainee.gets("INVITE", invited)}

	changes := func(uris ...string) request {
		return reinvite(normalPriority, info(adHocType, clientID), recipients(uris...))
	}
	caller.asks(changes(dispatch+";method=INVITE", bob+";method=BYE"), 200, dialogOf(call, 2))
	later.gets("INVITE", invited)
	first.gets("BYE", nil)

	session := regexp.MustCompile(`<(.*)>`).FindStringSubmatch(call.header.Get("Contact"))[1]
	rejoin := func(p *phone, status int) message {
		return p.sends(strings.Replace(p.text(asks(info(adHocType, clientID)), place{}), service, session, 1), status)
	}
	rejoin(first, 403).warns(t, "120")
	trainee.asks(changes(bob+";method=INVITE"), 403, dialogOf(rejoin(trainee, 200), 2)).warns(t, "190")

	caller.asks(reinvite(emergencyPriority, info(adHocType, emergency(true), alert(false), clientID)), 200, dialogOf(call, 3))
	seen = append(seen, later.gets("INVITE", values{"emergency-ind": "true", "mcptt-calling-user-id": alice}))
	// She repeats the session's mcptt-info, and adds a user all the same.
	caller.asks(reinvite(emergencyPriority, info(adHocType, emergency(true), alert(false), clientID), recipients(bob+";method=INVITE")), 200, dialogOf(call, 4))
	first.gets("INVITE", values{"emergency-ind": "true", "mcptt-calling-group-id": group})
	s.changedOnly("alice: emergency raised")
	validateXML(t, seen)
}

func TestAStandardClientCallsByCriteria(t *testing.T) {
	t.Parallel()
	s := startServer(t, adHocSite(t).folder, freeAddress(t))
	caller, near, elsewhere := s.phone(alice, "127.0.0.1", udp), s.phone(carol, "127.0.0.1", udp), s.phone(bob, "127.0.0.1", udp)
	for _, p := range []*phone{caller, near, elsewhere} {
		p.asks(register(), 200)
	}
	near.asks(notice(location), 200)
	call := caller.asks(invite("", emergencyPriority, info(adHocType, target("sip:mine@mcx.example"), emergency(true), alert(false), clientID, criteria("distance=100")), location), 200)
	group := call.values()["mcptt-calling-group-id"]
	near.gets("INVITE", values{"emergency-ind": "true", "mcptt-calling-group-id": group})
	elsewhere.asks(notice(info(target(group), emergency(false), clientID)), 403)
}

func TestAnAdHocCallAcrossServers(t *testing.T) {
	t.Parallel()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	host := startServer(t, adHocSite(t).folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner := startServer(t, adHocSite(t, "mcx.example", "partner.example").folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	caller, near, far := host.checkedRadio(alice, udp, fire), host.checkedRadio(bob, udp, fire), partner.checkedRadio(guest, udp, farFire)

	party, err := caller.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{guest}})
	require.NoError(t, err)
	require.NoError(t, caller.EmergencyCall(soon(t), party, client.WithAlert()))
	far.sees("alert of alice", "emergency call from alice")
	require.NoError(t, caller.AddParticipants(soon(t), party, bob))
	near.sees("emergency call from alice")
	require.NoError(t, far.Press(soon(t), party))
	near.sees("alice@partner.example talks")
	far.says(party, speech(9), caller, near)

	require.NoError(t, caller.CancelEmergency(soon(t), party, client.WithAlert()))
	far.sees("state normal", "alert of alice cancelled")
	require.NoError(t, caller.RemoveParticipants(soon(t), party, guest))
	far.sees("call ended")
	require.NoError(t, caller.Hangup(soon(t), party))
	require.NoError(t, near.Hangup(soon(t), party))
	host.freesItsMedia()
	partner.freesItsMedia()
}

// The partner's invitation is that of 17.4.2.1.1, for a group whose name has no form of ours.
func TestAStandardPartnerAndAnAdHocCall(t *testing.T) {
	t.Parallel()
	const theirs = "sip:7f3a@partner.example"
	address := freeAddress(t)
	s := startServer(t, adHocSite(t).folder, freeAddress(t), "-route", "partner.example="+udp.uri(address))
	partner, member := s.phoneAt("sip:mcptt@partner.example", net.UDPAddrFromAddrPort(address)), s.checkedRadio(alice, udp, fire)
	s.radio("sip:erin@mcx.example", udp, fire)
	calls := func(user string) request {
		return invite("", normalPriority, info(adHocType, target(user), callingUser(guest), callingGroup(theirs))).without("Contact").with(fullContact + ";isfocus")
	}
	partner.asks(calls("sip:erin@mcx.example"), 403).warns(t, "188")
	partner.asks(calls(alice), 200)
	member.sees("normal call from alice@partner.example")
	assert.Equal(t, mcptt.AdHoc, member.Calls()[0].Kind)
	require.NoError(t, member.Hangup(soon(t), client.Group(theirs)))

	party, err := member.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{guest}})
	require.NoError(t, err)
	require.NoError(t, member.Call(soon(t), party))
	validateXML(t, []message{partner.gets("INVITE", values{
		"session-type": "adhoc", "mcptt-request-uri": guest, "mcptt-calling-user-id": alice, "mcptt-calling-group-id": string(party.Group),
	}).has(t, "Contact", "isfocus")})
}

func TestTsharkDecodesAnAdHocCall(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	ports := freeAddress(t)
	s := startServer(t, adHocSite(t).folder, freeAddress(t), "-media-ports", fmt.Sprintf("%d-%d", ports.Port(), ports.Port()+3))
	c := startCapture(t, s.sip, ports)
	caller, member := s.radio(alice, udp, fire), s.radio(bob, udp, fire)
	party, err := caller.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{bob}})
	require.NoError(t, err)
	require.NoError(t, caller.EmergencyCall(soon(t), party, client.WithFloor()))
	member.sees("alice talks")
	caller.says(party, speech(9), member)

	packets := c.decode(s.sip, "_ws.malformed", "sip.Method", "sip.Resource-Priority", floorType, floorTalker, "amr.wb.toc.ft")
	for _, p := range packets {
		require.Empty(t, p["_ws.malformed"], p)
	}
	for _, want := range []packet{{"sip.Method": "INVITE", "sip.Resource-Priority": emergencyPriority}, {floorType: "2", floorTalker: alice}, {"amr.wb.toc.ft": "0"}} {
		assert.NotEmpty(t, matching(packets, want), want)
	}
}
