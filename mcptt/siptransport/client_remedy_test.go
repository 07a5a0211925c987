package siptransport

import (
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

var directive = regexp.MustCompile(`(\w+)=(?:"([^"]*)"|([^, ]*))`)

// verify checks credentials by the formulas of RFC 7616 3.4, and returns their directives.
func verify(t *testing.T, q *sip.Request, name string, algorithm func() hash.Hash, password string) map[string]string {
	t.Helper()
	d := map[string]string{}
	for _, match := range directive.FindAllStringSubmatch(header(q, name), -1) {
		d[match[1]] = cmp.Or(match[2], match[3])
	}
	sum := func(parts ...string) string {
		h := algorithm()
		h.Write([]byte(strings.Join(parts, ":")))
		return fmt.Sprintf("%x", h.Sum(nil))
	}
	a1, a2 := sum(d["username"], d["realm"], password), sum(string(q.Method), q.Recipient.String())
	if strings.HasSuffix(d["algorithm"], "-sess") {
		a1 = sum(a1, d["nonce"], d["cnonce"])
	}
	if d["qop"] == "auth-int" {
		a2 = sum(string(q.Method), q.Recipient.String(), sum(string(q.Body())))
	}
	want := sum(a1, d["nonce"], d["nc"], d["cnonce"], d["qop"], a2)
	if d["qop"] == "" {
		want = sum(a1, d["nonce"], a2)
	}
	require.Equal(t, want, d["response"], q.String())
	return d
}

func followsOn(t *testing.T, first, next *sip.Request) {
	t.Helper()
	for _, name := range []string{"Call-ID", "To", "From"} {
		require.Equal(t, header(first, name), header(next, name))
	}
	require.Equal(t, first.CSeq().SeqNo+1, next.CSeq().SeqNo)
	require.NotEqual(t, header(first, "Via"), header(next, "Via"))
}

func withPassword(t *testing.T) (*machine, *raw) {
	return benchClient(t, ClientConfig{Credentials: &Credentials{Password: "secret"}, Timers: calm})
}

func TestEveryKindOfDigestChallengeIsAnswered(t *testing.T) {
	const plain = `Digest realm="mcx.example", nonce="n1"`
	for _, c := range []struct {
		challenges []string
		algorithm  func() hash.Hash
	}{
		{[]string{plain}, md5.New},
		{[]string{plain + `, qop="auth-int", opaque="o"`}, md5.New},
		{[]string{plain + `, qop="auth", algorithm=MD5-sess`}, md5.New},
		{[]string{plain + `, qop="auth", algorithm=SHA-256`, plain + `, qop="auth", algorithm=MD5`}, sha256.New},
		{[]string{`Bearer realm="x"`, plain + `, algorithm=SHA-3`, plain + `, qop="auth", algorithm=SHA-512-256`}, sha512.New512_256},
	} {
		for status, names := range map[int][2]string{401: {"WWW-Authenticate", "Authorization"}, 407: {"Proxy-Authenticate", "Proxy-Authorization"}} {
			client, core := withPassword(t)
			client.ask(fromAlice(), alert(true))
			first := core.request(sip.MESSAGE)
			core.answer(first, status, names[0]+": "+strings.Join(c.challenges, "\r\n"+names[0]+": "))
			second := core.request(sip.MESSAGE)
			followsOn(t, first, second)
			require.Equal(t, "alice", verify(t, second, names[1], c.algorithm, "secret")["username"])
			core.answer(second, 200)
			client.status(mcptt.StatusOK)
		}
	}
}

func TestChallengeIsKeptForTheCallAndRenewedWhenStale(t *testing.T) {
	client, core := withPassword(t)
	challenge := func(nonce string) string { return `Digest realm="mcx.example", qop="auth", nonce="` + nonce + `"` }
	carries := func(q *sip.Request, want string) {
		t.Helper()
		d := verify(t, q, "Proxy-Authorization", md5.New, "secret")
		require.Equal(t, want, d["nonce"]+" "+d["nc"])
	}
	client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
	call := client.ask(fromAlice(), &mcptt.Invite{Offer: media})
	core.answer(core.request(sip.REGISTER), 401, "WWW-Authenticate: "+challenge("one"))
	core.answer(core.request(sip.REGISTER), 200)
	client.status(mcptt.StatusOK)

	invite := core.request(sip.INVITE)
	carries(invite, "one 00000002")
	core.answer(invite, 407, "Proxy-Authenticate: "+challenge("two")+", stale=TRUE")
	core.request(sip.ACK)
	again := core.request(sip.INVITE)
	followsOn(t, invite, again)
	carries(again, "two 00000001")
	core.answer(again, 200, `Authentication-Info: nextnonce="three"`)
	client.status(mcptt.StatusOK)
	require.Equal(t, header(again, "Proxy-Authorization"), header(core.request(sip.ACK), "Proxy-Authorization"))

	client.ask(call, new(mcptt.Bye))
	bye := core.request(sip.BYE)
	carries(bye, "three 00000001")
	core.answer(bye, 407, "Proxy-Authenticate: "+challenge("four"))
	bye = core.request(sip.BYE)
	carries(bye, "four 00000001")
	core.answer(bye, 200)
	client.status(mcptt.StatusOK)
}

func TestChallengesThatCannotBeMetEnd(t *testing.T) {
	for suffix, attempts := range map[string]int{"": 2, ", stale=true": 4, ", algorithm=AKAv1-MD5": 1} {
		client, core := withPassword(t)
		client.ask(fromAlice(), alert(true))
		for range attempts {
			core.answer(core.request(sip.MESSAGE), 401, `WWW-Authenticate: Digest realm="r", nonce="`+unique()+`"`+suffix)
		}
		require.NotEmpty(t, client.status(401).Reason)
		require.Empty(t, core.arrivals)
	}
}

func TestTheSIMAnswersAKA(t *testing.T) {
	answers := make(chan AKAResult, 2)
	client, core := benchClient(t, ClientConfig{Timers: calm, Credentials: &Credentials{
		Username: "001010123456789@ims.example",
		AKA: func(_ context.Context, random, autn [16]byte) (AKAResult, error) {
			if string(random[:])+string(autn[:]) != "0123456789abcdefFEDCBA9876543210" {
				return AKAResult{}, errors.New("bad MAC")
			}
			return <-answers, nil
		},
	}})
	challenge := func(nonce string) string {
		return `WWW-Authenticate: Digest realm="ims.example", algorithm=AKAv1-MD5, qop="auth", nonce="` + base64.StdEncoding.EncodeToString([]byte(nonce)) + `"`
	}
	client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
	register := core.request(sip.REGISTER)
	require.Contains(t, header(register, "Authorization"), `username="001010123456789@ims.example"`)

	answers <- AKAResult{AUTS: []byte("out of step...")}
	core.answer(register, 401, challenge("0123456789abcdefFEDCBA9876543210 and the server's own"))
	register = core.request(sip.REGISTER)
	require.Equal(t, "b3V0IG9mIHN0ZXAuLi4=", verify(t, register, "Authorization", md5.New, "")["auts"])

	answers <- AKAResult{RES: []byte{0, 0xff, ':', 7}}
	core.answer(register, 401, challenge("0123456789abcdefFEDCBA9876543210"))
	register = core.request(sip.REGISTER)
	require.Equal(t, "AKAv1-MD5", verify(t, register, "Authorization", md5.New, "\x00\xff:\x07")["algorithm"])
	core.answer(register, 200)
	client.status(mcptt.StatusOK)

	client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
	core.answer(core.request(sip.REGISTER), 401, challenge(strings.Repeat("x", 32)))
	require.Contains(t, client.status(401).Reason, "bad MAC")
}

func TestMinExpiresIsMet(t *testing.T) {
	for method, b := range map[sip.RequestMethod]mcptt.Body{sip.REGISTER: &mcptt.Register{Expires: time.Minute}, sip.SUBSCRIBE: &mcptt.Subscribe{Expires: time.Minute}} {
		client, server := benchClient(t, ClientConfig{Timers: calm})
		client.ask(fromAlice(), b)
		first := server.request(method)
		server.answer(first, 423, "Min-Expires: 7200")
		second := server.request(method)
		followsOn(t, first, second)
		require.Equal(t, "7200", header(second, "Expires"))
		server.answer(second, 423, "Min-Expires: 7200")
		client.status(423)
		if method == sip.REGISTER {
			client.ask(fromAlice(), b)
			third := server.request(method)
			require.Equal(t, "7200", header(third, "Expires"))
			server.answer(third, 200, "Contact: <sip:alice@198.51.100.1:1234>;expires=7000") // as rewritten for a NAT
			require.Equal(t, 7000*time.Second, client.status(mcptt.StatusOK).Expires)
		}
	}
}

func TestAChallengedPublicationKeepsItsEntityTag(t *testing.T) {
	client, core := withPassword(t)
	client.ask(fromAlice(), new(mcptt.Settings))
	core.answer(core.request(sip.PUBLISH), 200, "SIP-ETag: one", "Expires: 120")
	require.Equal(t, 2*time.Minute, client.status(mcptt.StatusOK).Expires)
	client.ask(fromAlice(), &mcptt.Settings{LogOff: true})
	core.answer(core.request(sip.PUBLISH), 407, `Proxy-Authenticate: Digest realm="r", nonce="n"`)
	require.Equal(t, "one", header(core.request(sip.PUBLISH), "SIP-If-Match"))
}

// apart gives each address a peer with an inbox of its own.
func apart(t *testing.T, client *machine, addresses ...string) (peers []*raw) {
	network, inboxes := client.network.(*bench), map[netip.AddrPort]chan sip.Message{}
	for _, address := range addresses {
		inbox := make(chan sip.Message, 4096)
		inboxes[netip.MustParseAddrPort(address)], peers = inbox, append(peers, network.peer(t, address, inbox))
	}
	client.locked(func() {
		network.sent = func(to socket.Destination, data []byte) {
			if m, err := sip.ParseMessage(data); err == nil && inboxes[to.Remote] != nil {
				inboxes[to.Remote] <- m
			}
		}
	})
	return peers
}

func TestRedirectedCallTriesTheContactsInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := benchClient(t, ClientConfig{})
		peers := apart(t, client, firstServer, secondServer, thirdServer)
		home, busy, last := peers[0], peers[1], peers[2]
		call := client.ask(fromAlice(), &mcptt.Invite{Offer: media})
		first := home.request(sip.INVITE)
		home.answer(first, 302, "Contact: <sip:last@"+thirdServer+"?Subject=x>;q=0.1, <mailto:a@b>, <sip:silent@192.0.2.99>;q=0.5", "m: <sip:busy@"+secondServer+">")
		home.request(sip.ACK)
		second := busy.request(sip.INVITE)
		followsOn(t, first, second)
		busy.answer(second, 486)
		invite := last.request(sip.INVITE)
		require.Equal(t, "sip:last@"+thirdServer, invite.Recipient.String())
		last.answer(invite, 200)
		client.status(mcptt.StatusOK)
		last.request(sip.ACK)

		last.send(request{method: "BYE", from: header(invite, "To") + ";tag=b", to: header(invite, "From"), callID: invite.CallID().Value()})
		bye, _ := expect[*mcptt.Bye](client)
		require.Equal(t, call.Session, bye.Session)
		client.ask(fromAlice(), alert(true))
		home.request(sip.MESSAGE)
	})
}

func TestRedirectedRegistrationMovesTheClient(t *testing.T) {
	client, _ := benchClient(t, ClientConfig{Timers: calm})
	peers := apart(t, client, firstServer, secondServer)
	client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
	client.ask(fromAlice(), alert(true))
	peers[0].answer(peers[0].request(sip.REGISTER), 301, "Contact: <sip:"+secondServer+">")
	peers[1].answer(peers[1].request(sip.REGISTER), 200)
	client.status(mcptt.StatusOK)
	peers[1].answer(peers[1].request(sip.MESSAGE), 200)
	client.status(mcptt.StatusOK)
}

func TestRedirectsStayBehindAProxyAndDoNotLoop(t *testing.T) {
	client, proxy := benchClient(t, ClientConfig{Server: psi, Proxy: benchPeer, Timers: calm})
	client.ask(fromAlice(), alert(true))
	proxy.answer(proxy.request(sip.MESSAGE), 302, "Contact: <sip:standby@other.example>")
	message := proxy.request(sip.MESSAGE)
	require.Equal(t, "sip:standby@other.example", message.Recipient.String())
	proxy.answer(message, 302, "Contact: <sip:standby@OTHER.example>")
	client.status(302)
}

func TestRequestsFollowTheServiceRoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := benchClient(t, ClientConfig{})
		peers := apart(t, client, firstServer, secondServer)
		registrar, proxy := peers[0], peers[1]
		const route = "<sip:orig@" + secondServer + ";lr>, <sip:next@192.0.2.99;lr>"
		registers := func(headers ...string) {
			client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
			register := registrar.request(sip.REGISTER)
			require.Empty(t, header(register, "Route"))
			registrar.answer(register, 200, headers...)
			client.status(mcptt.StatusOK)
			client.ask(fromAlice(), alert(true))
		}
		takes := func(peer *raw, route string) {
			message := peer.request(sip.MESSAGE)
			require.Equal(t, route, header(message, "Route"))
			peer.answer(message, 200)
			client.status(mcptt.StatusOK)
		}
		registers("Service-Route: " + route)
		takes(proxy, route)
		client.ask(fromAlice(), alert(true)) // which the proxy no longer answers
		takes(registrar, route)
		registers()
		takes(registrar, "")
		registers("Service-Route: "+route, "Path: <sip:"+firstServer+";lr>") // so the first hop is a proxy
		takes(registrar, route)
	})
}

func TestServerMaySendFromAnyPortOfItsHost(t *testing.T) {
	const listening = "127.0.0.1:25060" // as the samples have it in Via
	for _, name := range []string{"alert.sip", "member-invite.sip", "location-configuration.sip"} {
		text, err := os.ReadFile(filepath.Join(testenv.Shared(t, "samples/vectorcore"), name))
		require.NoError(t, err)
		client, _ := benchClient(t, ClientConfig{Server: listening, Timers: calm})
		peers := apart(t, client, listening, "127.0.0.1:41234", "127.0.0.9:25060")
		peers[2].write(string(text))
		peers[2].response(403)
		peers[1].write(strings.Replace(string(text), "branch=z9hG4bK", "branch=z9hG4bKx", 1))
		client.Send(within(t, client.arrivals).Reply(mcptt.Respond(mcptt.StatusBusy)))
		peers[0].response(486)
	}
}
