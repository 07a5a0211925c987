package siptransport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

// certified returns a configuration that trusts only its own certificate.
func certified(t *testing.T, host net.IP) *tls.Config {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{host}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}}}
	config.RootCAs.AddCert(leaf)
	return config
}

var loopback = net.IPv4(127, 0, 0, 1)

func (m *machine) uri(protocol string) mcptt.Address {
	addr := m.Addr()
	if protocol == "tls" {
		addr = m.TLSAddr()
	}
	return mcptt.Address("sip:mcptt@" + addr.String() + ";transport=" + protocol)
}

func TestServersExchangeEveryKindOfRequest(t *testing.T) {
	for _, protocol := range []string{"udp", "tcp", "tls"} {
		t.Run(protocol, func(t *testing.T) {
			config := Config{TLSAddress: "127.0.0.1:0", TLS: certified(t, loopback)}
			home, owner := listen(t, config), listen(t, config)
			require.NoError(t, home.AddPeer(Peer{URI: string(owner.uri(protocol))}))
			require.NoError(t, owner.AddPeer(Peer{URI: string(home.uri(protocol))}))
			in := mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, User: alice, Client: device, Group: fire}
			out, privateIn := in.Reply(nil), in
			privateIn.Group, privateIn.Partner = "", bob
			for _, c := range []struct {
				envelope mcptt.Message
				body     mcptt.Body
			}{
				{in, alert(true)}, {out, alert(false)}, {out, &mcptt.Receipt{ForAlert: true}},
				{in, &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{device}}}, {in, &mcptt.GroupAffiliation{}},
				{in, &mcptt.Invite{Offer: media}}, {in, &mcptt.Invite{Offer: media, Call: "old"}}, {out, &mcptt.Invite{Offer: media, Call: "call-7"}},
				{privateIn, &mcptt.Invite{Offer: media, Kind: mcptt.Private}}, {privateIn.Reply(nil), &mcptt.Invite{Offer: media, Kind: mcptt.Private, Call: "p"}},
			} {
				from, to, want := home, owner, c.envelope
				if want.From == mcptt.Controlling {
					from, to = owner, home
				}
				c.envelope.Peer, c.envelope.Session = to.uri(protocol), mcptt.SessionID(unique())
				sent := from.ask(c.envelope, c.body)
				got, _ := expect[mcptt.Body](to)
				require.IsType(t, c.body, got.Body)
				want.Peer, want.Session, want.Transaction, want.Body = from.uri(protocol), got.Session, got.Transaction, got.Body
				require.Equal(t, want, got)
				if invite, ok := c.body.(*mcptt.Invite); ok {
					require.Equal(t, invite.Call, got.Body.(*mcptt.Invite).Call)
					playCall(t, from, to, sent, got)
					continue
				}
				to.ok(got)
				from.status(mcptt.StatusOK)
			}
		})
	}
}

func playCall(t *testing.T, from, to *machine, sent, got mcptt.Message) {
	to.Send(got.Reply(mcptt.Respond(mcptt.StatusAccepted)))
	to.Send(got.Reply(accept()))
	from.status(mcptt.StatusAccepted)
	from.status(mcptt.StatusOK)
	expect[*mcptt.Confirm](to)
	to.ask(got.Reply(nil), new(mcptt.Bye))
	bye, b := expect[*mcptt.Bye](from)
	sent.Transaction, sent.Body = bye.Transaction, b
	sent.From, sent.To = sent.To, sent.From
	require.Equal(t, sent, bye)
	from.ok(bye)
	to.status(mcptt.StatusOK)
}

func TestHandWrittenPartner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const uri = "sip:iwf@" + benchPeer
		server, partner := benchServer(t, Config{Peers: []Peer{{URI: uri, Indicators: body.Bare}}})
		forMember := request{method: "MESSAGE", contentType: typeInfo, body: info("<mcptt-request-uri>" + string(bob) +
			"</mcptt-request-uri><mcptt-calling-group-id>" + string(fire) + "</mcptt-calling-group-id><alert-ind>true</alert-ind>")}
		partner.send(forMember)
		got, _ := expect[*mcptt.Notice](server)
		require.Equal(t, mcptt.Message{
			From: mcptt.Controlling, To: mcptt.Participating, Peer: uri, User: bob, Group: fire, Transaction: got.Transaction, Body: got.Body,
		}, got)

		partner.at(server, "192.0.2.7:5062").send(forMember)
		got, _ = expect[*mcptt.Notice](server)
		require.Equal(t, mcptt.Client, got.From)

		server.ask(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: uri, User: alice, Group: fire}, alert(true))
		message := partner.request(sip.MESSAGE)
		require.Equal(t, uri, message.Recipient.String())
		require.Contains(t, string(message.Body()), "<alert-ind>true</alert-ind>")
		begun := time.Now()
		server.status(mcptt.StatusTimeout)
		require.Equal(t, 4*time.Second, time.Since(begun))

		for len(partner.arrivals) > 0 {
			partner.request(sip.MESSAGE)
		}
		server.ask(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: uri, User: alice, Group: fire, Session: "s"}, &mcptt.Invite{Offer: media})
		partner.answer(partner.request(sip.INVITE), 183)
		server.status(mcptt.StatusAccepted)
		time.Sleep(32 * time.Second)
		server.status(mcptt.StatusTimeout)

		server.RemovePeer(uri)
		partner.send(forMember)
		got, _ = expect[*mcptt.Notice](server)
		require.Equal(t, mcptt.Client, got.From)
	})
}

func TestViaDoesNotMakeAClientAPeer(t *testing.T) {
	config := certified(t, loopback)
	stranger := certified(t, net.IPv4(192, 0, 2, 1))
	config.RootCAs.AddCert(stranger.Certificates[0].Leaf)
	partner := listen(t, Config{})
	for _, c := range []struct {
		protocol     string
		certificates []tls.Certificate
		want         mcptt.Role
	}{{"udp", nil, mcptt.Client}, {"tls", nil, mcptt.Client}, {"tls", stranger.Certificates, mcptt.Client}, {"tls", config.Certificates, mcptt.Participating}} {
		server := listen(t, Config{TLSAddress: "127.0.0.1:0", TLS: config, Peers: []Peer{{URI: "sip:" + partner.Addr().String() + ";transport=" + c.protocol}}})
		conn, err := net.Dial("tcp", server.Addr().String())
		if c.protocol == "tls" {
			_ = conn.Close()
			conn, err = tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.RootCAs, Certificates: c.certificates})
		}
		require.NoError(t, err)
		q := alertRequest()
		q.body = info(toFire + "<mcptt-calling-user-id>" + string(alice) + "</mcptt-calling-user-id>")
		_, err = conn.Write([]byte((&raw{addr: partner.Addr().String(), protocol: "TCP"}).text(&q)))
		require.NoError(t, err)
		got, _ := expect[*mcptt.Notice](server)
		require.Equal(t, c.want, got.From)
		_ = conn.Close()
	}
}

func TestClientOnTLS(t *testing.T) {
	config := certified(t, loopback)
	server := listen(t, Config{TLSAddress: "127.0.0.1:0", TLS: config})
	client := connect(t, ClientConfig{Server: "sips:" + server.TLSAddr().String(), TLS: &tls.Config{RootCAs: config.RootCAs}})
	got, contact := client.register(server, "e")
	require.True(t, strings.HasPrefix(string(got.Peer), "tls/"))
	server.ask(toClient(contact), alert(true))
	expect[*mcptt.Notice](client)

	wary := connect(t, ClientConfig{Server: "sips:" + server.TLSAddr().String(), TLS: certified(t, loopback)})
	wary.ask(fromAlice(), alert(true))
	require.Contains(t, wary.status(mcptt.StatusOverloaded).Reason, "certificate")
}

func TestBadConfiguration(t *testing.T) {
	for _, config := range []Config{
		{}, {Identity: psi, TLSAddress: "127.0.0.1:0"}, {Identity: psi, Limits: Limits{Sessions: -1}},
		{Identity: psi, Timers: Timers{Session: time.Millisecond}}, {Identity: psi, Peers: []Peer{{URI: "sip:127.0.0.1;transport=sctp"}}},
		{Identity: psi, Peers: []Peer{{URI: "sip:a@127.0.0.1"}, {URI: "sip:b@127.0.0.1:5060"}}},
	} {
		_, err := Listen("127.0.0.1:0", config)
		require.ErrorIs(t, err, ErrBadConfig)
	}
	for _, config := range []ClientConfig{{}, {Server: "127.0.0.1:99999"}, {Server: "127.0.0.1", TLS: &tls.Config{}}} {
		_, err := NewClient(config)
		require.ErrorIs(t, err, ErrBadConfig)
	}
}
