package siptransport

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"crypto/tls"
	"encoding/base64"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func compress(t testing.TB, format, text string) string {
	var packed bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&packed)
	switch format {
	case "zlib":
		w = zlib.NewWriter(&packed)
	case "raw":
		w, _ = flate.NewWriter(&packed, flate.BestCompression)
	}
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return packed.String()
}

func TestContentEncoding(t *testing.T) {
	server, client := benchServer(t, Config{Timers: calm})
	plain := alertRequest().body
	send := func(header, content string) {
		q := alertRequest(header)
		q.body = content
		client.send(q)
	}
	gzipped := compress(t, "gzip", plain)
	for _, c := range [][2]string{
		{"Content-Encoding: gzip", gzipped}, {"e: GZIP", gzipped + "\r\n"}, {"e: identity", plain},
		{"e: x-gzip", compress(t, "gzip", plain[:90]) + compress(t, "gzip", plain[90:])},
		{"e: deflate", compress(t, "zlib", plain)}, {"e: deflate", compress(t, "raw", plain)},
		{"e: gzip, deflate", compress(t, "zlib", gzipped)},
		{"Content-Transfer-Encoding: base64", base64.StdEncoding.EncodeToString([]byte(plain))},
		{"Content-Transfer-Encoding: quoted-printable", strings.NewReplacer("=", "=3D", "-", "=\r\n=2D").Replace(plain)},
	} {
		send(c[0], c[1])
		_, notice := expect[*mcptt.Notice](server)
		require.Equal(t, mcptt.True, notice.Alert, c[0])
		require.True(t, mcptt.MayBeUrgent([]byte(c[0]+"\r\n\r\n"+c[1])), c[0])
	}
	send("e: br", plain)
	require.Equal(t, "gzip, deflate, identity", header(client.response(415), "Accept-Encoding"))
	send("e: gzip", gzipped[:len(gzipped)/2])
	client.response(400)
	send("e: gzip", compress(t, "gzip", plain+strings.Repeat(" ", 1<<20)))
	require.Contains(t, header(client.response(413), "Warning"), "65535 bytes")
	require.Empty(t, server.arrivals)
}

func TestAnswerHasOnlyWhatIsAccepted(t *testing.T) {
	for accepts, want := range map[string]string{
		"application/sdp":                  typeSDP,
		"application/sdp, " + typeInfo:     typeSDP,
		"application/sdp, multipart/mixed": typeSDP,
		"*/*, multipart/mixed;q=0":         typeSDP,
		"":                                 typeSDP,
		"Application/SDP, multipart/mixed, " + typeInfo:  typeMultipart,
		"application/*;q=0.5, multipart/*, text/x-other": typeMultipart,
	} {
		server, client := benchServer(t, Config{Timers: calm})
		client.send(client.invite("<emergency-ind>true</emergency-ind>", "Accept: "+accepts))
		got, _ := expect[*mcptt.Invite](server)
		answer := accept()
		answer.Emergency = mcptt.True
		server.Send(got.Reply(answer))
		mediaType, _, _ := strings.Cut(header(client.response(200), "Content-Type"), ";")
		require.Equal(t, want, mediaType, accepts)
	}
	server, client := benchServer(t, Config{Timers: calm})
	client.send(client.invite("", "Accept: text/plain"))
	client.response(406)
	client.send(request{method: "SUBSCRIBE", headers: []string{"Event: presence", "Accept: application/xpidf+xml"}})
	client.response(406)
	client.send(alertRequest("Accept: text/plain"))
	got, _ := expect[*mcptt.Notice](server)
	server.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusForbidden, Indication: mcptt.Indication{Alert: mcptt.False}}))
	require.Empty(t, client.response(403).Body())
}

func TestOtherServicesChangeNothing(t *testing.T) {
	pidf := func(namespace, status string) string {
		return `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:x="` + namespace + `" entity="` + string(alice) +
			`"><tuple id="t"><status>` + status + `</status></tuple></presence>`
	}
	with := func(firstType, first, presence string) request {
		return request{contentType: "multipart/mixed;boundary=b", body: "--b\r\nContent-Type: " + firstType + "\r\n\r\n" + first +
			"\r\n--b\r\nContent-Type: " + typePIDF + "\r\n\r\n" + presence + "\r\n--b--\r\n"}
	}
	const group, video = `<x:affiliation group="sip:g@mcx.example"/>`, "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo"
	server, client := benchServer(t, Config{Timers: calm})
	for _, c := range []struct {
		request
		event  string
		status int
	}{
		{request{contentType: typePIDF, body: pidf("urn:x", "<basic>open</basic>")}, "presence", 415},
		{request{contentType: typePIDF, body: pidf("urn:x", ""), headers: []string{"Expires: 0"}}, "presence", 415},
		{request{contentType: typePIDF, body: pidf("urn:3gpp:ns:mcvideoPresInfo:1.0", group)}, "presence", 415},
		{with("application/vnd.3gpp.mcdata-info+xml", "<mcdatainfo/>", pidf("urn:x", group)), "presence", 415},
		{with(typeInfo, info(""), pidf("urn:3gpp:ns:mcvideoPresInfoFA:1.0", `<x:functionalAlias functionalAliasID="sip:a@b"/>`)), "presence", 415},
		{with(typeInfo, info(""), pidf("urn:3gpp:ns:mcpttPresInfoFA:1.0", "<basic>open</basic>")), "presence", 415},
		{with(typeInfo, info(""), pidf("urn:x", "<basic>closed</basic>")), "presence", 415},
		{request{contentType: typeInfo, body: info("")}, "presence", 415},
		{request{headers: []string{"Expires: 0"}}, "presence", 400},
		{request{headers: []string{"Expires: 0", video}}, "presence", 403},
		{request{headers: []string{"Expires: 0", video}}, "poc-settings", 403},
		{request{headers: []string{"Expires: 0"}, contentType: "application/vnd.3gpp.mcdata-info+xml", body: "<mcdatainfo/>"}, "poc-settings", 415},
		{request{method: "SUBSCRIBE", headers: []string{video}}, "presence", 403},
	} {
		if c.headers = append(c.headers, "Event: "+c.event); c.method == "" {
			c.method = "PUBLISH"
		}
		client.send(c.request)
		client.response(c.status)
	}
	require.Empty(t, server.arrivals)

	leave := with(typeInfo, info(""), pidf("urn:3gpp:ns:mcpttPresInfo:1.0", ""))
	leave.method, leave.headers = "PUBLISH", []string{"Event: presence"}
	client.send(leave)
	_, affiliate := expect[*mcptt.Affiliate](server)
	require.Empty(t, affiliate.Groups)
}

func TestMergedRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		q := client.send(alertRequest())
		first, _ := expect[*mcptt.Notice](server)
		again := func() { q.branch = ""; client.send(q) }
		again()
		client.response(482)

		server.Send(first.Reply(mcptt.Respond(mcptt.StatusOverloaded)))
		client.response(503)
		again() // RFC 3263 4.3 repeats a refused request with another branch
		second, _ := expect[*mcptt.Notice](server)
		server.ok(second)
		client.response(200)
		again()
		client.response(482)
		require.Empty(t, server.arrivals)
	})
}

func TestRequireOnOptions(t *testing.T) {
	_, client := benchServer(t, Config{})
	client.send(request{method: "OPTIONS", headers: []string{"Require: timer, nothingSupportsThis"}})
	require.Equal(t, "nothingSupportsThis", header(client.response(420), "Unsupported"))
	client.send(request{method: "OPTIONS", headers: []string{"Require: 100rel"}})
	require.Contains(t, header(client.response(200), "Allow"), "PRACK")
}

func TestReliableProvisionalResponses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		q := client.send(client.invite("", "Require: 100rel"))
		got, _ := expect[*mcptt.Invite](server)
		server.Send(got.Reply(mcptt.Respond(mcptt.StatusRinging)))
		server.Send(got.Reply(mcptt.Respond(182)))
		ringing := client.response(180)
		require.Equal(t, "100rel", header(ringing, "Require"))
		for _, wait := range []time.Duration{500 * time.Millisecond, time.Second, 2 * time.Second, 4 * time.Second, 8 * time.Second} {
			after(t, wait, client)
			require.Equal(t, header(ringing, "RSeq"), header(client.response(180), "RSeq"))
		}
		prack := func(seq int, rack string) {
			next := q.next(ringing, "PRACK", seq)
			next.headers = []string{"RAck: " + rack}
			client.send(next)
		}
		prack(2, header(ringing, "RSeq")+" 9 INVITE")
		client.response(481)
		prack(3, header(ringing, "RSeq")+" 1 INVITE")
		client.response(200)
		queued := client.response(182)
		require.Equal(t, number(t, header(ringing, "RSeq"))+1, number(t, header(queued, "RSeq")))

		server.Send(got.Reply(accept()))
		require.Empty(t, header(client.response(200), "RSeq"))
		client.send(q.next(ringing, "ACK", 1))
		expect[*mcptt.Confirm](server)
		time.Sleep(time.Minute)
		require.Empty(t, client.arrivals)
		prack(4, header(queued, "RSeq")+" 1 INVITE")
		client.response(200)
	})
}

func TestMissingPrackEndsOnlyAnOrdinaryCall(t *testing.T) {
	for params, ends := range map[string]bool{"": true, "<emergency-ind>true</emergency-ind>": false} {
		synctest.Test(t, func(t *testing.T) {
			server, client := benchServer(t, Config{})
			client.send(client.invite(params, "Require: 100rel"))
			got, _ := expect[*mcptt.Invite](server)
			server.Send(got.Reply(mcptt.Respond(mcptt.StatusRinging)))
			time.Sleep(32 * time.Second)
			synctest.Wait()
			for range 7 {
				client.response(180)
			}
			if ends {
				client.response(500)
				expect[*mcptt.Abandon](server)
			} else {
				server.Send(got.Reply(accept()))
				client.response(200)
			}
		})
	}
}

func TestWeAcknowledgeReliableResponses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client, _, invite := outCall(t)
		respond := func(status, content string, headers ...string) {
			client.write(withBody(append([]string{
				"SIP/2.0 " + status + " Whatever", invite.Via().String(), invite.From().String(), invite.To().String() + ";tag=b",
				invite.CallID().String(), invite.CSeq().String(), "Contact: <sip:early@h>", "Record-Route: <sip:far;lr>, <sip:near;lr>",
			}, headers...), typeSDP, content))
		}
		respond("183", compress(t, "gzip", sdp), "Require: 100rel", "RSeq: 988789", "e: gzip")
		prack := client.request(sip.PRACK)
		require.Equal(t, []string{"988789 1 INVITE", "2 PRACK", "sip:early@h", "<sip:near;lr>, <sip:far;lr>", "<" + string(alice) + ">;tag=b"},
			[]string{header(prack, "RAck"), header(prack, "CSeq"), prack.Recipient.String(), header(prack, "Route"), header(prack, "To")})
		client.answer(prack, 200)
		server.status(mcptt.StatusRinging)

		respond("183", sdp, "Require: 100rel", "RSeq: 988789")
		respond("180", "", "Require: 100rel", "RSeq: 988791")
		respond("200", "")
		require.Equal(t, "1 ACK", header(client.request(sip.ACK), "CSeq"))
		require.EqualValues(t, 4000, server.status(mcptt.StatusOK).Answer.Endpoint.Audio.Port())
	})
}

func TestChargingVector(t *testing.T) {
	server, core := behindCore(t)
	core.send(core.registration("P-Asserted-Identity: <" + string(bob) + ">"))
	_, register := expect[*mcptt.Register](server)
	core.send(core.invite("", handsetVia, "P-Asserted-Identity: <"+string(alice)+">", `P-Charging-Vector: icid-value="a+b=";orig-ioi=ims.example`))
	got, _ := expect[*mcptt.Invite](server)

	onward := toClient(register.Contact)
	onward.User = bob
	server.ask(onward, &mcptt.Invite{Offer: media, Indication: mcptt.Indication{Caller: alice}})
	const ours = `icid-value="a+b=";orig-ioi=mcx.example`
	require.Equal(t, ours, header(core.request(sip.INVITE), chargingHeader))
	server.Send(got.Reply(accept()))
	require.Equal(t, `icid-value="a+b=";orig-ioi=ims.example;term-ioi=mcx.example`, header(core.response(200), chargingHeader))
	server.ask(got.Reply(nil), new(mcptt.Info))
	require.Equal(t, ours, header(core.request(sip.INFO), chargingHeader))

	server.ask(onward, &mcptt.Notice{Indication: mcptt.Indication{Caller: "sip:carol@mcx.example", Alert: mcptt.True}})
	require.Regexp(t, `^icid-value=\w+;orig-ioi=mcx.example$`, header(core.request(sip.MESSAGE), chargingHeader))
	server.ask(toClient("198.51.100.9:5060"), &mcptt.Notice{Indication: mcptt.Indication{Caller: alice, Alert: mcptt.True}})
	require.Empty(t, header(core.request(sip.MESSAGE), chargingHeader), "a handset is outside the trust domain")
}

func TestContactIsSIPSOnTLS(t *testing.T) {
	config := certified(t, loopback)
	server := listen(t, Config{TLSAddress: "127.0.0.1:0", TLS: config})
	conn, err := tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.RootCAs})
	require.NoError(t, err)
	client := rawOn(t, "TLS", conn)
	q := client.invite("")
	q.uri = "sips:mcptt@mcx.example"
	q = client.send(q)
	got, _ := expect[*mcptt.Invite](server)
	server.Send(got.Reply(accept()))
	answer := client.response(200)
	require.Contains(t, header(answer, "Contact"), "<sips:call-7@"+server.TLSAddr().String()+";gr>")

	for _, network := range []string{"udp", "tcp"} {
		plain := dialRaw(t, network, server.Addr())
		plain.send(q.next(answer, "BYE", 2))
		plain.response(481)
	}
}

func TestKeepAlives(t *testing.T) {
	server := listen(t, Config{})
	exchange := func(conn net.Conn, want string, pieces ...string) {
		t.Helper()
		require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
		for _, piece := range pieces {
			_, err := io.WriteString(conn, piece)
			require.NoError(t, err)
		}
		got := make([]byte, len(want))
		_, err := io.ReadFull(conn, got)
		require.NoError(t, err)
		require.Equal(t, want, string(got))
	}
	dial := func(network string) net.Conn {
		conn, err := net.Dial(network, server.Addr().String())
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	message := func() string { q := alertRequest(); return (&raw{addr: "127.0.0.1", protocol: "TCP"}).text(&q) }

	stream := dial("tcp")
	exchange(stream, "\r\n", "\r\n", "\r\n")
	exchange(stream, "\r\n\r\n", "\r\n\r\n"+message()+"\r\n\r\n")
	expect[*mcptt.Notice](server)

	datagrams := dial("udp")
	const cookieAndID = "\x21\x12\xa4\x42twelve bytes"
	port := datagrams.LocalAddr().(*net.UDPAddr).Port ^ 0x2112
	mapped := "\x00\x20\x00\x08\x00\x01" + string([]byte{byte(port >> 8), byte(port), 127 ^ 0x21, 0x12, 0xa4, 1 ^ 0x42})
	exchange(datagrams, "\x01\x01\x00\x0c"+cookieAndID+mapped, "\r\n\r\n", "\x00\x01\x00\x00"+cookieAndID)
	exchange(datagrams, "", "\r\n\r\n"+message())
	expect[*mcptt.Notice](server)
}
