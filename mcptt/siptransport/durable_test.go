package siptransport

import (
	"crypto/tls"
	"net"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// restartOnBench replaces the server of a call with one that has only the saved leg.
func (c *inCall) restartOnBench(t *testing.T, config Config, saved []byte) {
	require.NoError(t, c.server.Close())
	time.Sleep(time.Second)
	config.Identity, config.Logger = psi, strict(t)
	transport, err := newServer(config)
	require.NoError(t, err)
	require.NoError(t, transport.RestoreLeg(saved))
	c.server, c.client = onBench(t, transport)
}

// restart does the same on real sockets.
func (c *inCall) restart(t *testing.T, config Config) {
	saved, address := c.server.SaveLeg(c.envelope.Session), c.server.Addr().String()
	if config.TLS != nil {
		config.TLSAddress = c.server.TLSAddr().String()
	}
	require.NoError(t, c.server.Close())
	config.Identity, config.Timers, config.Logger = psi, calm, strict(t)
	transport, err := Listen(address, config)
	require.NoError(t, err)
	require.NoError(t, transport.RestoreLeg(saved))
	c.server = start(t, transport)
}

var originLine = regexp.MustCompile(`o=- (\d+) (\d+) (.*)`)

func origin(t *testing.T, m sip.Message) (session string, version int) {
	fields := originLine.FindStringSubmatch(string(m.Body()))
	require.NotNil(t, fields, m.String())
	return fields[1] + " " + fields[3], number(t, fields[2])
}

func TestRestoredLegIsTheSameDialog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t, "Record-Route: <sip:near;lr>, <sip:far;lr>")
		saved := c.server.SaveLeg(c.envelope.Session)
		require.Less(t, len(saved), 1200)
		session, version := origin(t, c.answer)
		var seq uint32
		for run := range 3 {
			offer := media
			offer.SSRC = mcptt.SSRC(run + 1)
			c.server.ask(c.envelope, &mcptt.Update{Offer: offer})
			got := c.client.request(sip.INVITE)
			require.Equal(t,
				[]string{c.invite.callID, c.answer.To().Value(), c.invite.from, "<sip:near;lr>, <sip:far;lr>", "sip:alice@" + benchPeer, header(c.answer, "Contact")},
				[]string{header(got, "Call-ID"), header(got, "From"), header(got, "To"), header(got, "Route"), got.Recipient.String(), header(got, "Contact")})
			require.Greater(t, got.CSeq().SeqNo, seq)
			sameSession, later := origin(t, got)
			require.Equal(t, session, sameSession)
			require.Greater(t, later, version)
			seq, version = got.CSeq().SeqNo, later
			c.client.answer(got, 200)
			c.client.request(sip.ACK)
			c.server.status(mcptt.StatusOK)
			c.restartOnBench(t, Config{}, saved)
		}

		c.client.send(c.next("UPDATE", 6))
		c.client.response(500)
		c.client.at(c.server, "192.0.2.8:5060").send(c.next("BYE", 8))
		c.client.response(481)
		c.client.send(c.next("UPDATE", 8))
		c.client.response(200)
		refresh := c.next("INVITE", 9)
		refresh.contentType, refresh.body = typeSDP, sdp
		c.client.send(refresh)
		require.Contains(t, string(c.client.response(200).Body()), "m=audio 5000 ")
		c.client.send(c.next("ACK", 9))
		c.client.send(c.next("BYE", 10))
		bye, _ := expect[*mcptt.Bye](c.server)
		require.Equal(t, c.envelope, func() mcptt.Message { bye.Transaction = c.envelope.Transaction; return bye.Reply(nil) }())
	})
}

func TestRequestThatTheCrashLeftUnansweredIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t)
		upgrade := c.client.send(c.upgrade(8))
		expect[*mcptt.Update](c.server)
		c.restartOnBench(t, Config{}, c.server.SaveLeg(c.envelope.Session))
		c.client.send(upgrade)
		got, _ := expect[*mcptt.Update](c.server)
		c.server.Send(got.Reply(accept()))
		c.client.response(200)
	})
}

func TestRestoredLegKeepsItsSessionTimer(t *testing.T) {
	for status, survives := range map[int]bool{200: true, 481: false} {
		synctest.Test(t, func(t *testing.T) {
			c := established(t, "Supported: timer", "Session-Expires: 160;refresher=uac", "Allow: UPDATE")
			c.restartOnBench(t, Config{}, c.server.SaveLeg(c.envelope.Session))
			restarted := time.Now()
			refresh := c.client.request(sip.UPDATE)
			require.LessOrEqual(t, time.Since(restarted), 20*time.Second)
			require.Equal(t, "160;refresher=uas", header(refresh, "Session-Expires"))
			c.client.answer(refresh, status, "Session-Expires: 160;refresher=uas")
			if survives {
				after(t, 128*time.Second, c.client) // RFC 4028 10
				c.client.request(sip.BYE)
			}
			expect[*mcptt.Bye](c.server)
		})
	}
}

func TestRestoredLegFindsADeviceOnAStream(t *testing.T) {
	for _, protocol := range []string{"TCP", "TLS"} {
		config := Config{}
		if protocol == "TLS" {
			config = Config{TLSAddress: "127.0.0.1:0", TLS: certified(t, loopback)}
		}
		restarted := func(t *testing.T) (inCall, *raw) {
			server := listen(t, config)
			dial := func() *raw {
				if protocol == "TCP" {
					return dialRaw(t, "tcp", server.Addr())
				}
				conn, err := tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.TLS.RootCAs})
				require.NoError(t, err)
				return rawOn(t, "TLS", conn)
			}
			first := dial()
			c := callOn(server, first, first)
			c.restart(t, config)
			return c, dial()
		}
		t.Run(protocol+"/ByItsRequest", func(t *testing.T) {
			c, second := restarted(t)
			second.send(c.next("UPDATE", 2))
			second.response(200)
			c.server.ask(c.envelope, new(mcptt.Bye))
			second.request(sip.BYE)
		})
		t.Run(protocol+"/ByItsRegistration", func(t *testing.T) {
			c, second := restarted(t)
			second.send(second.registration())
			_, register := expect[*mcptt.Register](c.server)
			c.envelope.Peer = register.Contact
			c.server.ask(c.envelope, new(mcptt.Bye))
			second.request(sip.BYE)
		})
	}
}

func TestRestoredLegConnectsToTheContact(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	server := listen(t, Config{})
	c := callOn(server, dialRaw(t, "tcp", server.Addr()), &raw{addr: listener.Addr().String() + ";transport=tcp"})
	c.restart(t, Config{})
	c.server.ask(c.envelope, new(mcptt.Bye))
	conn, err := listener.Accept()
	require.NoError(t, err)
	rawOn(t, "TCP", conn).request(sip.BYE)
}

func TestRestoredLegWithACoreOrAServer(t *testing.T) {
	for name, trusts := range map[string]func(far string) Config{
		"core":   func(string) Config { return Config{Trusted: localCore} },
		"server": func(far string) Config { return Config{Peers: []Peer{{URI: "sip:" + far}}} },
	} {
		t.Run(name, func(t *testing.T) {
			c := inCall{server: listen(t, trusts("127.0.0.1:1"))}
			far := dialRaw(t, "udp", c.server.Addr())
			config := trusts(far.addr)
			for _, peer := range config.Peers {
				require.NoError(t, c.server.AddPeer(peer))
			}
			c.invite = far.send(far.invite("<mcptt-calling-user-id><mcpttURI>"+string(alice)+"</mcpttURI></mcptt-calling-user-id>",
				"P-Asserted-Identity: <"+string(alice)+">"))
			got, _ := expect[*mcptt.Invite](c.server)
			c.server.Send(got.Reply(accept()))
			c.answer, c.envelope = far.response(200), got.Reply(nil)
			if name == "server" {
				require.ErrorContains(t, listen(t, Config{}).RestoreLeg(c.server.SaveLeg(got.Session)), "not a peer")
			}
			c.restart(t, config)
			far.send(c.upgrade(2))
			update, _ := expect[*mcptt.Update](c.server)
			require.Equal(t, []any{got.Peer, got.From, alice}, []any{update.Peer, update.From, update.User})
			c.server.ask(c.envelope, new(mcptt.Info))
			far.request(sip.INFO)
		})
	}
}

func BenchmarkSaveLeg(b *testing.B) {
	server, client := benchServer(b, Config{Timers: calm})
	client.send(client.invite(""))
	got, _ := expect[*mcptt.Invite](server)
	server.Send(got.Reply(accept()))
	for b.Loop() {
		b.SetBytes(int64(len(server.SaveLeg(got.Session))))
	}
}

func TestSavedSubscriptionFollowsTheRegistrationButNeverOutOfTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		earlier, client := benchServer(t, Config{})
		asked := client.send(request{method: "SUBSCRIBE", headers: []string{"Event: presence;id=4", client.contact()}})
		got, subscribe := expect[*mcptt.Subscribe](earlier)
		earlier.ok(got)
		accepted := client.response(200)
		require.NoError(t, earlier.Close())

		server, client := benchServer(t, Config{})
		moved := client.at(server, "192.0.2.8:5070")
		moved.send(request{method: "REGISTER", headers: []string{moved.contact()}})
		registration, register := expect[*mcptt.Register](server)
		server.ok(registration)
		moved.response(200)
		notify := func(saved mcptt.SavedDialog) {
			m := got.Reply(nil)
			m.Peer = register.Contact
			server.ask(m, &mcptt.AffiliationStatus{Expires: time.Hour, Dialog: saved})
		}
		onTLS := mcptt.SavedDialog(strings.Replace(string(subscribe.Dialog), `"tp":"UDP"`, `"tp":"TLS"`, 1))
		for _, unusable := range []mcptt.SavedDialog{"", "{}", "nonsense", onTLS} {
			notify(unusable)
			server.status(mcptt.StatusNoSession)
		}
		var to socket.Destination
		network := server.network.(*bench)
		carry := network.sent
		network.sent = func(destination socket.Destination, data []byte) { to = destination; carry(destination, data) }
		notify(subscribe.Dialog)
		sent := moved.request(sip.NOTIFY)
		require.Equal(t, []string{asked.callID, accepted.To().Value(), asked.from, "presence;id=4", "192.0.2.8:5070"},
			[]string{header(sent, "Call-ID"), header(sent, "From"), header(sent, "To"), header(sent, "Event"), to.Remote.String()})
	})
}
