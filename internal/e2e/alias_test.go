package e2e

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const (
	driver  = "sip:Engine%207%20driver@mcx.example"
	desk    = "sip:desk@mcx.example"
	liaison = "sip:liaison@partner.example"
	forever = "Expires: 4294967295"
)

// withAliases copies the sample site. One user at a time may hold driver, and three desk. Alice may take
// an alias over, and make first-to-answer calls.
func withAliases(t *testing.T) site {
	users := ""
	for _, user := range []string{alice, bob, dispatch, carol, guest} {
		users += element("entry", element("uri-entry", user))
	}
	entry := func(alias, holders string) string {
		return element("functional-alias-entry", element("functional-alias", alias)+element("max-simultaneous-activations", holders)+
			element("allow-takeover", "true")+element("mcptt-user-list", users))
	}
	s := copySite(t, "</on-network>", element("anyExt", element("functional-alias-list", entry(driver, "1")+entry(desk, "3")))+"</on-network>")
	const right = "<allow-emergency-group-call>"
	s.add("users/alice.xml", "users/alice.xml", right,
		element("anyExt", element("allow-takeover-functional-alias-other-user", "true")+element("allow-request-first-to-answer-call", "true"))+right)
	return s
}

// aliasDocument is that of TS 24.379 9A.3.1.2.
func aliasDocument(entity, tuple, status, id string) part {
	return part{typePIDF, `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="` + entity + `">` +
		`<tuple id="` + tuple + `"><status>` + status + `</status></tuple>` + element("fa:p-id-fa", id) + `</presence>`}
}

func aliasElement(alias, attributes string) string {
	return `<fa:functionalAlias functionalAliasID="` + alias + `" ` + attributes + `/>`
}

// activate follows 9A.2.1.2.
func activate(id, status string) request {
	return request{
		method: "PUBLISH", headers: []string{"P-Preferred-Service: " + icsi, "Event: presence", forever},
		parts: []part{info(target("{user}")), aliasDocument("{user}", "{client}", status, id)},
	}
}

// watchAliases follows 9A.2.1.3.
func watchAliases(user string) request {
	return request{
		method: "SUBSCRIBE", headers: []string{contact, "P-Preferred-Service: " + icsi, "Event: presence", forever, "Accept: " + typePIDF},
		parts: []part{info(target(user), element("anyExt", element("request-type", "functional-alias-status-determination")))},
	}
}

func as(alias string) string {
	return element("anyExt", wrapped("functional-alias-URI", "mcpttURI", alias))
}

// getsText takes a request that has the text in it.
func (p *phone) getsText(method, text string) message {
	p.t.Helper()
	return p.take(method+" with "+text, func(m message) bool { return m.method() == method && strings.Contains(m.text, text) })
}

// holds signs on, and activates an alias.
func (p *phone) holds(alias string) *phone {
	p.t.Helper()
	p.joins().asks(watchAliases(p.user), 200)
	p.asks(activate("first", aliasElement(alias, "")), 200)
	p.getsText("NOTIFY", `functionalAliasID="`+alias+`" status="activated"`)
	return p
}

// notifies sends a status in the subscription that a request has opened.
func (p *phone) notifies(subscribe message, seq int, document part) {
	p.t.Helper()
	notify := request{method: "NOTIFY", headers: []string{contact, "Event: presence", "Subscription-State: active;expires=3600"}, parts: []part{document}}
	from := strings.Trim(subscribe.header.Get("To"), "<>")
	p.asks(notify, 200, place{callID: subscribe.header.Get("Call-ID"), from: from, tag: "phone", to: subscribe.header.Get("From"), seq: seq})
}

func TestStandardClientsHoldAliases(t *testing.T) {
	t.Parallel()
	s := startServer(t, withAliases(t).folder, freeAddress(t))
	feed := s.followFrom("0")
	first, second, listener := s.phone(bob, "127.0.0.1", udp).holds(driver), s.phone(alice, "127.0.0.1", udp).joins(), s.phone(dispatch, "127.0.0.1", udp).joins()
	seen := []message{first.gets("NOTIFY", values{"p-id-fa": "first"})}

	first.asks(notice(info(target(fire), alert(true), clientID, as(driver))), 200)
	seen = append(seen, listener.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": bob, "functional-alias-URI": driver}))
	s.lists("/api/incidents", `"alias":"`+driver+`"`)
	second.asks(notice(info(target(fire), alert(true), clientID, as(driver))), 200) // 12.1.2.1 step 8a
	listener.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": alice, "functional-alias-URI": ""})

	second.asks(watchAliases(alice), 200)
	second.asks(activate("second", aliasElement(driver, "")), 200)
	second.getsText("NOTIFY", `status="take-over-possible"`)
	listener.asks(activate("third", aliasElement(driver, "")+element("fa:take-over", "true")), 403)
	s.lists("/api/alias-holders", `"user":"`+bob+`"`)
	second.asks(activate("fourth", aliasElement(driver, "")+element("fa:take-over", "true")), 200)
	second.getsText("NOTIFY", `status="activated"`)
	first.take("an empty status", func(m message) bool {
		return m.header.Get("CSeq") == "4 NOTIFY" && strings.Contains(m.text, "<status></status>")
	})

	feed.hasSeen(t, `"alias-activated"`, alice) // The feed has only what is stored.
	s.catchesUp()
	s.crash()
	s.start()
	s.lists("/api/alias-holders", `"user":"`+alice+`"`)
	second.asks(invite("call", emergencyPriority, info(prearranged, target(fire), emergency(true), alert(false), clientID, as(driver))), 200)
	validateXML(t, append(seen, listener.gets("INVITE", values{"emergency-ind": "true", "functional-alias-URI": driver})))

	// A removal with no body (RFC 3903 4.5) ends the aliases, and leaves the affiliations.
	published := second.asks(activate("fifth", aliasElement(driver, "")), 200).has(t, "Expires", "4294967295")
	second.asks(request{method: "PUBLISH", headers: []string{"Event: presence", "Expires: 0", "SIP-If-Match: " + published.header.Get("SIP-ETag")}}, 200)
	s.lists("/api/alias-holders", `[]`)
	s.lists("/api/sign-ons?user="+alice, fire)
}

// The partner follows 9A.2.2.2.6 to 9A.2.2.2.8 for our alias, and 9A.2.2.3 for its own.
func TestAliasesWithAStandardPartner(t *testing.T) {
	t.Parallel()
	address := freeAddress(t)
	s := startServer(t, withAliases(t).folder, freeAddress(t), "-route", "partner.example=sip:mcptt@"+address.String())
	partner := s.phoneAt("sip:mcptt@partner.example", net.UDPAddrFromAddrPort(address))
	partner.headers = []string{"P-Asserted-Service: " + icsi}
	claim := func(user string) request {
		return request{method: "PUBLISH", headers: []string{"Event: presence", forever},
			parts: []part{info(target(driver), callingUser(user)), aliasDocument(driver, user, `<fa:functionalAlias user="`+user+`"/>`, "p{n}")}}
	}
	subscribe := func(expires, tuple string, elements ...string) request {
		filter := `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings><ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/>` +
			`<ns-binding prefix="mcpttPIFA10" urn="urn:3gpp:ns:mcpttPresInfoFA:1.0"/></ns-bindings><filter id="1"><what><include>` +
			`//pidf:presence/pidf:tuple[@id="` + tuple + `"]</include></what></filter></filter-set>`
		return request{method: "SUBSCRIBE", headers: []string{contact, "Event: presence", expires, "Accept: " + typePIDF},
			parts: []part{info(elements...), {"application/simple-filter+xml", filter}}}
	}
	partner.asks(claim(bob), 403) // He is not the partner's.
	partner.asks(claim("sip:stranger@partner.example"), 403)
	partner.asks(claim(guest), 200).has(t, "Expires", "^4294967295$")
	partner.asks(subscribe(forever, guest, target(driver), callingUser(guest)), 200)
	assert.Regexp(t, `<tuple id="`+guest+`">.* expires="2`, partner.getsText("NOTIFY", `user="`+guest+`"`).text)

	radio, listener := s.checkedRadio(alice, udp, fire), s.phone(bob, "127.0.0.1", udp).joins()
	require.ErrorIs(t, radio.ActivateAlias(soon(t), driver), client.ErrAliasHeld)
	require.NoError(t, radio.TakeOverAlias(soon(t), driver))
	partner.getsText("NOTIFY", `<tuple id="`+guest+`"><status></status>`)
	partner.asks(subscribe("Expires: 0", driver, target(driver)), 200)
	partner.getsText("NOTIFY", `user="`+alice+`"`).has(t, "Subscription-State", "^terminated")
	partner.asks(subscribe("Expires: 0", "sip:none@mcx.example", target("sip:none@mcx.example")), 403)

	require.NoError(t, radio.ActivateAlias(soon(t), liaison))
	asked := partner.gets("PUBLISH", values{"mcptt-request-uri": liaison, "mcptt-calling-user-id": alice}).has(t, "Expires", "^4294967295$")
	assert.Contains(t, asked.text, `entity="`+liaison+`"><tuple id="`+alice+`">`)
	subscription := partner.gets("SUBSCRIBE", values{"mcptt-request-uri": liaison, "include": `//pidf:presence/pidf:tuple[@id="` + alice + `"]`})
	partner.notifies(subscription, 1, aliasDocument(liaison, alice, `<fa:functionalAlias expires="2099-01-01T00:00:00Z"/>`, ""))
	require.NoError(t, radio.Alert(soon(t), fire))
	listener.gets("MESSAGE", values{"alert-ind": "true", "functional-alias-URI": liaison})
	partner.notifies(subscription, 2, aliasDocument(liaison, alice, "", ""))
	require.True(t, happens(func() bool { return len(radio.Aliases()) == 1 }))
	assert.Equal(t, []mcptt.AliasID{driver}, radio.Aliases())
	validateXML(t, []message{asked, subscription})
}

// standardServer returns our client, and a hand-written peer in the place of its server.
func standardServer(t *testing.T, user mcptt.UserID) (*radio, *phone) {
	conn, started := listenUDP(t), make(chan *radio, 1)
	address := addressOf(conn)
	go func() {
		defer close(started)
		started <- newRadio(t, user, udp.uri(address), nil)
	}()
	_, from, err := conn.ReadFromUDPAddrPort(make([]byte, 1<<16)) // It will send its REGISTER again.
	require.NoError(t, err)
	require.NoError(t, conn.Close())
	peer := (&server{t: t, sip: from}).phoneAt(service, net.UDPAddrFromAddrPort(address))
	r := <-started
	require.NotNil(t, r)
	return r, peer
}

// The server follows 9A.2.2.2.3 to 9A.2.2.2.5, and its statuses have no tuple for the client's ID.
func TestOurClientHoldsAnAliasAtAStandardServer(t *testing.T) {
	t.Parallel()
	radio, peer := standardServer(t, alice)
	activated := inBackground(func() error { return radio.ActivateAlias(soon(t), driver) })
	subscription := peer.gets("SUBSCRIBE", values{"request-type": "functional-alias-status-determination", "mcptt-request-uri": alice})
	peer.notifies(subscription, 1, aliasDocument(alice, "other", "", ""))
	published := peer.getsText("PUBLISH", `functionalAliasID="`+driver+`"/>`).has(t, "Expires", "^4294967295$")
	peer.notifies(subscription, 2, aliasDocument(alice, "other", aliasElement(driver, `status="activating"`), published.values()["p-id-fa"]))
	peer.notifies(subscription, 3, aliasDocument(alice, "other", aliasElement(driver, `status="activated" expires="2099-01-01T00:00:00Z"`), ""))
	require.NoError(t, <-activated)

	require.NoError(t, radio.Alert(soon(t), fire))
	raised := peer.gets("MESSAGE", values{"alert-ind": "true", "functional-alias-URI": driver})
	deactivated := inBackground(func() error { return radio.DeactivateAlias(soon(t), driver) })
	removal := peer.getsText("PUBLISH", "Expires: 0")
	peer.notifies(subscription, 4, aliasDocument(alice, "other", "", removal.values()["p-id-fa"]))
	require.NoError(t, <-deactivated)
	assert.Empty(t, radio.Aliases())
	validateXML(t, []message{subscription, published, raised, removal})
}
