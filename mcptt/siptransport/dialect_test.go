package siptransport

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func onBoth(t *testing.T, test func(t *testing.T, network string)) {
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) { test(t, network) })
	}
}

func TestDialects(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		server := listen(t, Config{})
		client := dialRaw(t, network, server.Addr())
		contentType, content := callBody(toFire + "<emergency-ind> 1 </emergency-ind>")
		client.write(strings.Join([]string{
			"INVITE sip:mcptt@127.0.0.1 SIP/2.0",
			"v: SIP/2.0/" + client.protocol + " " + client.addr + " ; rport ; branch=z9hG4bK1",
			"f: sip:alice@MCX.example;TAG=1", `t: "Fire; <north>" <` + psi + ">", "i: compact", "cseq:  5   INVITE",
			`m: <sip:alice@` + client.addr + `>;+x="a;isfocus,b"`,
			`a: *;+g.3gpp.mcptt;require;explicit,`, ` *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`,
			"Resource-Priority: MCPTTP.15, mcpttq.3", "resource-priority: mcpttp.15", "Answer-Mode: manual;require",
			"k: path,timer", "x: 4294967295 ;refresher=UAS", "c: " + contentType, fmt.Sprintf("l:   %05d  ", len(content)), "", content,
		}, "\r\n"))
		got, invite := expect[*mcptt.Invite](server)
		require.Equal(t, mcptt.Message{
			To: mcptt.Participating, Peer: mcptt.Address(client.addr), User: alice, Group: fire,
			Session: got.Session, Transaction: got.Transaction, Body: invite,
		}, got)
		require.Equal(t, mcptt.True, invite.Emergency)
		require.Equal(t, []mcptt.ResourcePriority{"mcpttp.15", "mcpttq.3"}, invite.Priority)
		require.Equal(t, mcptt.AnswerManual, invite.AnswerMode)
		require.Equal(t, netip.MustParseAddr("127.0.0.1"), invite.Offer.Origin)

		server.Send(got.Reply(mcptt.Respond(mcptt.StatusAccepted))) // not for a client
		server.Send(got.Reply(accept()))
		answer := client.response(200)
		require.Equal(t, "1800;refresher=uas", header(answer, "Session-Expires"))
		require.Equal(t, client.addr, answer.Via().Params.GetOr("received", "")+":"+answer.Via().Params.GetOr("rport", ""))
	})
}

func TestUnusableOfferIsDelivered(t *testing.T) {
	server, client := benchServer(t, Config{})
	q := client.invite("<emergency-ind>true</emergency-ind>")
	q.body = strings.Replace(q.body, sdp, "not SDP", 1)
	client.send(q)
	_, invite := expect[*mcptt.Invite](server)
	require.Equal(t, mcptt.True, invite.Emergency)
	require.Zero(t, invite.Offer)
}

func TestBadInputIsRefusedWithItsCause(t *testing.T) {
	server := listen(t, Config{Limits: Limits{MessageSize: 4000}})
	client := dialRaw(t, "udp", server.Addr())
	edit := func(old, replacement string) string {
		q := alertRequest()
		return strings.Replace(client.text(&q), old, replacement, 1)
	}
	text := func(q request) string { return client.text(&q) }
	for _, c := range []struct {
		text         string
		status       int
		header, says string
	}{
		{edit("1 MESSAGE", "1 INFO"), 400, "Warning", "CSeq"},
		{edit("Content-Length: ", "Content-Length: 1"), 400, "Warning", "Content-Length"},
		{edit("Content-Length: ", "Content-Length: x"), 400, "Warning", "malformed"},
		{edit("<sip:alice@mcx.example>", "<mailto:alice@mcx.example>"), 400, "Warning", "identity"},
		{edit(">true<", ">yeah<"), 400, "Warning", "neither true nor false"},
		{text(alertRequest("Subject: " + strings.Repeat("x", 4000))), 413, "Warning", "limit of 4000 bytes"},
		{text(alertRequest("Path: <sip:" + strings.Repeat("x", 2100) + ">")), 400, "Warning", "limit of 2048 bytes"},
		{text(request{method: "MESSAGE", contentType: "text/plain", body: "hello"}), 415, "Accept", typeInfo},
		{text(request{method: "REFER"}), 405, "Allow", "INVITE"},
		{text(request{method: "OPTIONS"}), 200, "Allow", "UPDATE"},
		{text(request{method: "BYE", to: "<" + psi + ">;tag=gone"}), 481, "To", "gone"},
		{text(request{method: "SUBSCRIBE", headers: []string{"o: dialog"}}), 489, "Allow-Events", "presence"},
		{text(request{method: "SUBSCRIBE", headers: []string{"o: presence", "Expires: soon"}}), 400, "Warning", "Expires"},
		{text(request{method: "REGISTER", headers: []string{"Contact: <"}}), 400, "Warning", "Contact"},
		{text(request{method: "PUBLISH", headers: []string{"Event: presence"}}), 400, "Warning", "neither a body"},
		{text(client.registration("Require: sec-agree, path")), 420, "Unsupported", "sec-agree"},
	} {
		client.write("\x00\xff not SIP")
		client.write(c.text)
		require.Contains(t, header(client.response(c.status), c.header), c.says)
	}
	require.Empty(t, server.arrivals)
	client.send(alertRequest())
	expect[*mcptt.Notice](server)
}

func TestRefusalOnTheWire(t *testing.T) {
	server, client := benchServer(t, Config{})
	client.send(alertRequest())
	got, _ := expect[*mcptt.Notice](server)
	server.Send(got.Reply(&mcptt.Response{
		Status: mcptt.StatusForbidden, Warnings: []mcptt.Warning{mcptt.WarningNotAMember},
		Reason: "a \"b\"\r\nEvil: 1", RetryAfter: 1500 * time.Millisecond,
	}))
	response := client.response(403)
	require.Equal(t, `399 192.0.2.1:5060 "116 user is not part of the MCPTT group", 399 192.0.2.1:5060 "a \"b\"  Evil: 1"`, header(response, "Warning"))
	require.Equal(t, "2", header(response, "Retry-After"))
	require.Empty(t, header(response, "Evil"))

	server.ask(toClient(benchPeer), alert(true))
	client.answer(client.request(sip.MESSAGE), 503, `Warning: 399 "110 declined, really", 399 host "flat battery"`, "Retry-After: 7 (later);duration=1")
	require.Equal(t, &mcptt.Response{
		Status: mcptt.StatusOverloaded, Warnings: []mcptt.Warning{mcptt.WarningDeclined}, Reason: "flat battery", RetryAfter: 7 * time.Second,
	}, server.status(mcptt.StatusOverloaded))
}

func TestLogsHoldNoToken(t *testing.T) {
	var log bytes.Buffer
	server := listen(t, Config{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	for _, network := range []string{"udp", "tcp"} {
		client := dialRaw(t, network, server.Addr())
		q := client.registration()
		q.contentType, q.body = typeInfo, "<mcpttinfo><mcptt-access-token>SECRET<SECRET"
		client.send(q)
		client.response(400)
		client.send(client.registration("Bearer SECRET"))
		client.response(400)
	}
	require.NoError(t, server.Close())
	require.Contains(t, log.String(), "refused")
	require.NotContains(t, log.String(), "SECRET")
}

func TestSamples(t *testing.T) {
	const group, caller = "sip:fire@mcx.test", "sip:alice@mcx.test"
	notice := func(want mcptt.Indication) func(*testing.T, *machine, *raw, string) {
		return func(t *testing.T, client *machine, server *raw, text string) {
			server.write(text)
			got, b := expect[*mcptt.Notice](client)
			want.Caller = caller
			require.Equal(t, want, b.Indication)
			require.Equal(t, []string{"sip:bob@mcx.test", group}, []string{string(got.User), string(got.Group)})
		}
	}
	// graft moves a sample into the dialog or transaction of one of our requests.
	graft := func(text string, ours ...sip.Header) string {
		lines := strings.Split(text, "\r\n")
		for _, h := range ours {
			for i, line := range lines {
				if strings.HasPrefix(line, h.Name()+":") {
					lines[i] = h.String()
				}
			}
		}
		return strings.Join(lines, "\r\n")
	}
	checks := map[string]func(*testing.T, *machine, *raw, string){
		"alert.sip":          notice(mcptt.Indication{Alert: mcptt.True}),
		"alert-cancel.sip":   notice(mcptt.Indication{Alert: mcptt.False}),
		"imminent-peril.sip": notice(mcptt.Indication{ImminentPeril: mcptt.True}),
		"location-configuration.sip": func(t *testing.T, client *machine, server *raw, text string) {
			server.write(text)
			got, configuration := expect[*mcptt.LocationConfiguration](client)
			require.EqualValues(t, caller, got.User)
			require.Len(t, configuration.Normal.Triggers, 1)
		},
		"member-invite.sip": func(t *testing.T, client *machine, server *raw, text string) {
			server.write(text)
			got, invite := expect[*mcptt.Invite](client)
			require.Equal(t, []string{"sip:bob@mcx.test", group, caller, "mcptt-session-a16a7b0fd0f0c0e5", "127.0.0.1:24000", "127.0.0.1:24002"},
				[]string{string(got.User), string(got.Group), string(invite.Caller), string(invite.Call), invite.Offer.Endpoint.Audio.String(), invite.Offer.Endpoint.Floor.String()})
			require.Equal(t, []mcptt.ResourcePriority{"mcptt.0"}, invite.Priority)
			require.Equal(t, mcptt.Prearranged, invite.Kind)
			client.Send(got.Reply(accept()))
			require.Equal(t, "1800;refresher=uas", header(server.response(200), "Session-Expires"))
		},
		"invite-200.sip": func(t *testing.T, client *machine, server *raw, text string) {
			client.ask(fromAlice(), &mcptt.Invite{Offer: media})
			invite := server.request(sip.INVITE)
			server.write(graft(text, invite.Via(), invite.From(), invite.CallID()))
			response := client.status(mcptt.StatusOK)
			require.EqualValues(t, "mcptt-session-a16a7b0fd0f0c0e5", response.Call)
			require.Equal(t, "127.0.0.1:24002", response.Answer.Endpoint.Floor.String())
			require.True(t, response.Answer.Floor.Queueing)
			require.Equal(t, "<sip:127.0.0.1:25060;transport=udp;lr>", header(server.request(sip.ACK), "Route"))
		},
		"affiliation-notify.sip": func(t *testing.T, client *machine, server *raw, text string) {
			sent := client.ask(fromAlice(), &mcptt.Subscribe{Expires: mcptt.Forever})
			subscribe := server.request(sip.SUBSCRIBE)
			server.write(graft(text, sip.NewHeader("To", subscribe.From().Value()), subscribe.CallID())) // ahead of the 200
			got, status := expect[*mcptt.AffiliationStatus](client)
			require.Equal(t, sent.Session, got.Session)
			require.Equal(t, time.Hour, status.Expires)
			require.Len(t, status.Affiliations, 1)
			require.EqualValues(t, group, status.Affiliations[0].Group)
			require.Equal(t, mcptt.Affiliated, status.Affiliations[0].State)
		},
	}
	files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "samples"), "*", "*.sip"))
	require.NoError(t, err)
	require.Len(t, files, len(checks))
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			require.NoError(t, err)
			client, server := benchClient(t, ClientConfig{})
			checks[filepath.Base(file)](t, client, server, string(text))
		})
	}
}
