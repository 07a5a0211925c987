package siptransport

import (
	"bytes"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

func fuzzSeeds() []string {
	r := &raw{addr: benchPeer, protocol: "UDP"}
	text := func(q request) string { q.callID = "CALL"; return r.text(&q) }
	in := func(method string, seq int, content string, headers ...string) string {
		return text(request{method: method, seq: seq, to: "<" + psi + ">;tag=TAG", headers: headers, contentType: typeSDP, body: content})
	}
	answer := func(status, headers string) string {
		return withBody([]string{"SIP/2.0 " + status + " X", "Via: SIP/2.0/UDP h;branch=BRANCH", "From: <sip:a@h>;tag=TAG", "To: <sip:b@h>;tag=a", "Call-ID: CALL", "CSeq: 1 INVITE", headers}, typeSDP, sdp)
	}
	invite := r.invite("<mcptt-calling-user-id>sip:a@h</mcptt-calling-user-id>", "Supported: timer", "Session-Expires: 90")
	invite.branch = "z9hG4bK1"
	return []string{
		text(alertRequest("P-Asserted-Identity: <sip:b@h>")), text(r.registration("Path: <sip:p;lr>")),
		text(request{method: "REGISTER", headers: []string{r.contact()}, contentType: typeSIP, body: text(r.registration())}),
		text(request{method: "REGISTER"}), text(r.registration(`Contact: <sip:a@h;x=1>;expires=0;+sip.instance="<u>", <tel:1>`)),
		text(request{method: "REGISTER", headers: []string{r.contact() + ";+g.3gpp.registration-token=1"}, contentType: "multipart/mixed;boundary=b",
			body: "--b\r\nContent-Type: message/sip\r\n\r\n" + text(r.registration()) + "\r\n--b\r\nContent-Type: message/sip\r\n\r\n" +
				answer("200", r.contact()+`;pub-gruu="sip:a@h;gr=1"`) + "\r\n--b--"}),
		text(r.invite("", "Require: 100rel", "Accept: */*;q=0", "e: gzip")) + "\f" + in("PRACK", 2, "", "RAck: 1 1 INVITE"),
		text(request{method: "PUBLISH", headers: []string{"Event: presence", "SIP-If-Match: a.b.c"}, contentType: "application/pidf+xml", body: presence(alice)}),
		text(request{method: "SUBSCRIBE", headers: []string{"Event: presence"}}) + "\f" + in("SUBSCRIBE", 2, "", "Event: presence", "Expires: 0"),
		strings.Join([]string{text(invite), in("ACK", 1, ""), in("INVITE", 2, sdp), in("UPDATE", 3, ""), in("INFO", 4, ""), in("BYE", 5, "")}, "\f"),
		text(invite) + "\f" + text(request{method: "CANCEL", branch: invite.branch}),
		strings.Join([]string{answer("180", "Warning: 399 \"1\""), answer("200", "Contact: <sip:c@h>;isfocus"), in("INVITE", 2, sdp)}, "\f"),
		answer("422", "Min-SE: 2000") + "\f" + answer("200", "Session-Expires: 1;refresher=uac"),
	}
}

// FuzzTransport plays messages, separated by form feeds, to a transport that has a
// call of its own under way. TAG, CALL and BRANCH stand for those it used last.
func FuzzTransport(f *testing.F) {
	for _, seed := range fuzzSeeds() {
		for mode := range uint8(16) {
			f.Add(mode, seed)
		}
	}
	f.Fuzz(func(t *testing.T, mode uint8, input string) {
		synctest.Test(t, func(t *testing.T) { play(t, mode, input) })
	})
}

var ours = map[string]*regexp.Regexp{
	"TAG": regexp.MustCompile(`tag=(mcptt\w+)`), "CALL": regexp.MustCompile(`Call-ID: (\w+)`), "BRANCH": regexp.MustCompile(`rport;branch=(\w+)`),
}

func play(t *testing.T, mode uint8, input string) {
	source, asStream, answers := socket.Source{Flow: socket.Flow{Protocol: socket.UDP, Remote: netip.MustParseAddrPort(benchPeer)}}, mode&4 != 0, mode&8 != 0
	config, envelope := Config{Identity: psi, Logger: strict(t)}, toClient(benchPeer)
	switch mode & 3 {
	case 1:
		config.Peers, envelope.Peer, envelope.To = []Peer{{URI: "sip:" + benchPeer}}, "sip:"+benchPeer, mcptt.Controlling
	case 2:
		config.Trusted = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	}
	transport, err := newServer(config)
	if mode&3 == 3 {
		transport, err = newClient(ClientConfig{Server: benchPeer, Logger: strict(t)})
	}
	require.NoError(t, err)
	last := map[string]string{}
	network := &bench{sent: func(to socket.Destination, data []byte) {
		head, _, _ := bytes.Cut(data, []byte("\r\n\r\n"))
		// A core or a server may name another port of its host. A device may not.
		if to.Remote.Addr() != source.Remote.Addr() || mode&3 == 0 && to.Remote != source.Remote || bytes.Count(head, []byte("\n")) != bytes.Count(head, []byte("\r\n")) {
			t.Errorf("sent to %v: %q", to.Remote, data)
		}
		for name, pattern := range ours {
			if match := pattern.FindSubmatch(head); match != nil {
				last[name] = string(match[1])
			}
		}
	}}
	transport.use(network)
	finals := 0
	require.NoError(t, transport.Start(func(m mcptt.Message) {
		if response, ok := m.Body.(*mcptt.Response); ok && response.Status.Final() {
			finals++
		} else if m.WantsResponse() && answers {
			transport.Send(m.Reply(accept()))
		}
	}))
	envelope.Body = &mcptt.Invite{Offer: media}
	transport.Send(envelope)

	parser := wire.NewParser(8000)
	stream, receive := parser.NewStream(), func(m *wire.Message) { network.handler.Receive(m, source) }
	for text := range strings.SplitSeq(input, "\f") {
		data := []byte(strings.NewReplacer("TAG", last["TAG"], "CALL\r", last["CALL"]+"\r", "BRANCH", last["BRANCH"]).Replace(text))
		if asStream && !stream.Feed(data, receive) {
			break
		}
		if m := parser.Datagram(data); !asStream && m != nil {
			receive(m)
		}
	}
	time.Sleep(11 * time.Minute)
	stats := transport.Stats()
	require.NoError(t, transport.Close())
	require.Equal(t, 1, finals)
	require.Zero(t, stats.Incoming)
	require.Empty(t, transport.sessions.newContacts)
}
