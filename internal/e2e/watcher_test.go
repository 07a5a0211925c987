package e2e

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
)

// The partner follows TS 24.379 9.2.2.2.6 and 9.2.2.2.7.
func TestPartnerSubscribesToAnAffiliation(t *testing.T) {
	t.Parallel()
	documents, address := copySite(t), freeAddress(t)
	documents.admit(guest)
	s := startServer(t, documents.folder, freeAddress(t), "-route", "partner.example=sip:mcptt@"+address.String())
	partner := s.phoneAt("sip:mcptt@partner.example", net.UDPAddrFromAddrPort(address))
	partner.headers = []string{contact, "Event: presence", "P-Asserted-Service: " + icsi}
	subscribe := func(group, user string) request {
		filter := `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1"><what><include>` +
			`//pidf:presence/pidf:tuple[@id="` + user + `"]</include></what></filter></filter-set>`
		return request{method: "SUBSCRIBE", headers: []string{"Expires: 4294967295", "Accept: " + typePIDF},
			parts: []part{info(target(group), callingUser(user)), {"application/simple-filter+xml", filter}}}
	}
	partner.asks(subscribe(command, guest), 403)
	partner.asks(subscribe("sip:none@mcx.example", guest), 403)
	partner.asks(subscribe(fire, alice), 403)

	subscription := partner.asks(subscribe(fire, guest), 200).has(t, "Expires", "^4294967295$")
	first := partner.gets("NOTIFY", nil).has(t, "Subscription-State", "^active;")
	assert.Regexp(t, `entity="`+fire+`"><tuple id="`+guest+`"><status></status>`, first.text)

	pidf := presence(fire, guest, `client="urn:uuid:1"`)
	pidf.content = pidf.content[:len(pidf.content)-len("p{n}</mcpttPI10:p-id></presence>")] + "seven</mcpttPI10:p-id></presence>"
	partner.asks(request{method: "PUBLISH", headers: []string{"Expires: 4294967295"}, parts: []part{info(target(fire), callingUser(guest)), pidf}}, 200)
	second := partner.gets("NOTIFY", values{"p-id": "seven"})
	assert.Regexp(t, `:affiliation client="urn:uuid:1" expires="2[-0-9T:]+Z"/>`, second.text)

	partner.asks(request{method: "SUBSCRIBE", headers: []string{"Expires: 0"}}, 200, dialogOf(subscription, 2))
	partner.gets("NOTIFY", nil).has(t, "Subscription-State", "^terminated")
	partner.asks(request{method: "SUBSCRIBE"}, 481, dialogOf(subscription, 3))

	s.phone(bob, "127.0.0.1", udp).joins().asks(raisesAlert(), 200)
	validateXML(t, []message{first, second, partner.gets("MESSAGE", values{"alert-ind": "true"})})
}
