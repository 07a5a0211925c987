package siptransport

import (
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

const tokenParams = "<mcptt-access-token><mcpttString>tok</mcpttString></mcptt-access-token>" +
	"<mcptt-client-id><mcpttString>" + string(device) + "</mcpttString></mcptt-client-id>"

func TestRegister(t *testing.T) {
	server, client := benchServer(t, Config{})
	q := client.registration("Expires: 99999999999")
	q.contentType, q.body = typeInfo, info(tokenParams)
	q = client.send(q)
	first, register := expect[*mcptt.Register](server)
	require.Equal(t, "tok", register.Token)
	require.Equal(t, mcptt.Forever, register.Expires)
	require.Equal(t, mcptt.Device{User: alice, Client: device}, first.Device())
	server.ok(first)
	require.Equal(t, "<sip:alice@"+benchPeer+">;expires=3600", header(client.response(200), "Contact"))

	client.send(request{
		method: "REGISTER", to: q.to, callID: q.callID, seq: 2,
		headers: []string{"Expires: 60", `Contact: <sip:a@h>;+sip.instance="<urn:x:a;b>";expires=0`},
	})
	second, register := expect[*mcptt.Register](server)
	require.Zero(t, register.Expires)
	require.EqualValues(t, "urn:x:a;b", second.Client)
	require.Equal(t, first.Session, second.Session)
}

// Stores hold addresses, so their form is fixed.
func TestStoredContactReachesTheDevice(t *testing.T) {
	const stored = "192.0.2.7:5060 UDP 192.0.2.7:5060 0 sip:alice@192.0.2.7:5060 sip:edge;lr"
	server, client := benchServer(t, Config{})
	client.send(client.registration("Path: <sip:edge;lr>"))
	_, register := expect[*mcptt.Register](server)
	require.EqualValues(t, stored, register.Contact)

	restarted, client := benchServer(t, Config{})
	restarted.ask(toClient(stored), alert(true))
	message := client.request(sip.MESSAGE)
	require.Equal(t, "sip:alice@192.0.2.7:5060", message.Recipient.String())
	require.Equal(t, "<sip:edge;lr>", header(message, "Route"))
	restarted.ask(toClient("nonsense"), alert(true))
	restarted.status(mcptt.StatusOverloaded)
}

func behindCore(t *testing.T) (*machine, *raw) {
	return benchServer(t, Config{Trusted: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/29")}})
}

const handsetVia = "Via: SIP/2.0/UDP 198.51.100.9;branch=z9hG4bKue"

func TestOnlyTheCoreAssertsIdentity(t *testing.T) {
	server, core := behindCore(t)
	asBob := alertRequest(handsetVia, "P-Asserted-Identity: <tel:+15550100>, <"+string(bob)+">")
	core.send(asBob) // From says alice
	got, _ := expect[*mcptt.Notice](server)
	require.Equal(t, bob, got.User)
	require.EqualValues(t, "core/"+bob, got.Peer)

	core.at(server, "192.0.2.66:5060").send(asBob)
	got, _ = expect[*mcptt.Notice](server)
	require.Equal(t, alice, got.User)
	require.EqualValues(t, "192.0.2.66:5060", got.Peer)

	core.send(alertRequest(handsetVia))
	core.response(403)

	forwarded := core.registration(handsetVia, "P-Asserted-Identity: <"+string(bob)+">", "Path: <sip:core;lr>")
	forwarded.from = "<" + string(bob) + ">;tag=b" // To says alice
	core.send(forwarded)
	got, _ = expect[*mcptt.Register](server)
	require.Equal(t, bob, got.User)
	server.ok(got)
	require.Equal(t, "<sip:core;lr>", header(core.response(200), "Path"))
}

func TestTrustedOnlyRefusesWhatBypassesTheCore(t *testing.T) {
	server, core := benchServer(t, Config{
		TrustedOnly: true, Trusted: []netip.Prefix{netip.PrefixFrom(netip.MustParseAddrPort(benchPeer).Addr(), 32)},
	})
	asserted := "P-Asserted-Identity: <" + string(alice) + ">"
	outsider := core.at(server, "192.0.2.66:5060")
	for _, sender := range []*raw{outsider, core} {
		sender.send(sender.registration())
		require.Contains(t, header(sender.response(403), "Warning"), "101 service authorisation failed")
	}
	outsider.send(alertRequest(asserted))
	outsider.response(403)
	outsider.send(request{method: "OPTIONS"})
	outsider.response(200)
	require.Empty(t, server.arrivals)

	core.send(alertRequest(handsetVia, asserted))
	expect[*mcptt.Notice](server)
}

func TestDialogBehindTheCoreKeepsItsOwner(t *testing.T) {
	server, core := behindCore(t)
	q := core.send(core.invite("", handsetVia, "P-Asserted-Identity: <"+string(alice)+">"))
	invite, _ := expect[*mcptt.Invite](server)
	server.Send(invite.Reply(accept()))
	bye := q.next(core.response(200), "BYE", 2)
	bye.headers = []string{handsetVia, "P-Asserted-Identity: <" + string(bob) + ">"}
	core.send(bye)
	core.response(481)
	bye.headers = []string{handsetVia}
	core.send(bye)
	got, _ := expect[*mcptt.Bye](server)
	require.Equal(t, invite.Peer, got.Peer)
}

func TestThirdPartyRegister(t *testing.T) {
	server, core := behindCore(t)
	own := core.registration()
	own.contentType, own.body = typeInfo, info(tokenParams)
	for contentType, content := range map[string]string{
		typeSIP: core.text(&own),
		`multipart/mixed; boundary="x"`: "--x\r\nContent-Type: message/sip\r\n\r\nSIP/2.0 200 OK\r\nContent-Length: 0\r\n" +
			"\r\n--x\r\nContent-Type: message/sip\r\n\r\n" + core.text(&own) + "\r\n--x--",
	} {
		core.send(request{
			method: "REGISTER", from: "<sip:scscf.ims.example>;tag=s", to: "<sip:+15550100@ims.example>",
			headers: []string{"Contact: <sip:scscf.ims.example>", "Expires: 600"}, contentType: contentType, body: content,
		})
		got, register := expect[*mcptt.Register](server)
		require.Equal(t, mcptt.Device{User: "sip:+15550100@ims.example", Client: device}, got.Device())
		require.EqualValues(t, "core/sip:+15550100@ims.example", got.Peer)
		require.Equal(t, "tok", register.Token)

		server.ask(toClient(register.Contact), alert(true))
		message := core.request(sip.MESSAGE)
		require.Equal(t, "sip:+15550100@ims.example", message.Recipient.String())
		require.Equal(t, "<sip:scscf.ims.example;lr>", header(message, "Route"))
	}
}

func TestClientThroughAProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, proxy := benchClient(t, ClientConfig{Server: psi, Proxy: "sip:" + benchPeer, PublicIdentity: "sip:+15550100@ims.example"})
		client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour, Token: "tok"})
		register := proxy.request(sip.REGISTER)
		require.Equal(t, "sip:ims.example", register.Recipient.String())
		require.Equal(t, "<sip:+15550100@ims.example>", header(register, "To"))
		require.Contains(t, header(register, "Contact"), ";+g.3gpp.mcptt;+g.3gpp.icsi-ref=")
		proxy.answer(register, 200, "Service-Route: <sip:orig;lr>", "Contact: <sip:other@h>;expires=5, "+header(register, "Contact")+";expires=600")
		require.Equal(t, 10*time.Minute, client.status(mcptt.StatusOK).Expires)

		client.ask(fromAlice(), alert(true))
		message := proxy.request(sip.MESSAGE)
		require.Equal(t, psi, message.Recipient.String())
		require.Equal(t, "<sip:"+benchPeer+";lr>, <sip:orig;lr>", header(message, "Route"))
		proxy.answer(message, 200)
		client.status(mcptt.StatusOK)

		proxy.at(client, "192.0.2.8:5060").send(alertRequest())
		proxy.response(403)
	})
}

func presence(user mcptt.UserID) string {
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="` + string(user) + `"><tuple id="` + string(device) +
		`"><status><affiliation group="` + string(fire) + `"/></status></tuple></presence>`
}

func TestPublish(t *testing.T) {
	server, client := benchServer(t, Config{})
	publish := func(from *raw, content string, headers ...string) {
		from.send(request{method: "PUBLISH", headers: append(headers, "o: presence"), contentType: "application/pidf+xml", body: content})
	}
	publish(client, presence(alice), "Expires: 4294967295")
	got, affiliate := expect[*mcptt.Affiliate](server)
	require.Equal(t, []mcptt.GroupID{fire}, affiliate.Groups)
	require.Empty(t, got.Partner)
	server.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever}))
	response := client.response(200)
	require.Equal(t, "4294967295", header(response, "Expires"))

	match := "SIP-If-Match: " + header(response, "SIP-ETag")
	publish(client, "", match)
	require.NotContains(t, match, header(client.response(200), "SIP-ETag"))
	publish(client, "", match+"x", "Expires: 0")
	client.response(412)
	publish(client.at(server, "192.0.2.66:5060"), "", match, "Expires: 0")
	client.response(412)
	require.Empty(t, server.arrivals)

	for _, content := range []string{"", presence(alice)} {
		publish(client, content, match, "Expires: 0")
		got, affiliate = expect[*mcptt.Affiliate](server)
		require.Empty(t, affiliate.Groups)
		require.Equal(t, device, got.Client)
	}

	publish(client, presence(bob))
	got, _ = expect[*mcptt.Affiliate](server)
	require.Equal(t, []mcptt.UserID{alice, bob}, []mcptt.UserID{got.User, got.Partner})
}

func TestClientPublishesAgainAfterAStaleTag(t *testing.T) {
	client, server := benchClient(t, ClientConfig{})
	client.ask(fromAlice(), &mcptt.Settings{})
	publish := server.request(sip.PUBLISH)
	require.Equal(t, "poc-settings 4294967295", header(publish, "Event")+" "+header(publish, "Expires"))
	server.answer(publish, 200, "SIP-ETag: one")
	client.status(mcptt.StatusOK)

	client.ask(fromAlice(), &mcptt.Settings{LogOff: true})
	publish = server.request(sip.PUBLISH)
	require.Equal(t, "one 0", header(publish, "SIP-If-Match")+" "+header(publish, "Expires"))
	server.answer(publish, 412)
	publish = server.request(sip.PUBLISH)
	require.Empty(t, header(publish, "SIP-If-Match"))
	server.answer(publish, 200)
	client.status(mcptt.StatusOK)
}

func TestForgottenSubscriptionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		var last mcptt.Message
		for range 40 {
			client.send(request{method: "SUBSCRIBE", headers: []string{"Event: presence;id=4", client.contact()}})
			last, _ = expect[*mcptt.Subscribe](server)
			server.ok(last)
			client.response(200)
		}
		require.Equal(t, 32, server.Stats().Sessions)
		server.ask(last.Reply(nil), &mcptt.AffiliationStatus{Expires: time.Hour})
		notify := client.request(sip.NOTIFY)
		require.Equal(t, "presence;id=4 active;expires=3600", strings.Join([]string{header(notify, "Event"), header(notify, "Subscription-State")}, " "))
		time.Sleep(61 * time.Minute)
		require.Zero(t, server.Stats().Sessions)
	})
}
