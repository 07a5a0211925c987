package siptransport

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/locate"
)

var zone = []string{
	"--naptr-record=mcx.test,20,10,s,SIP+D2U,,_sip._udp.mcx.test", "--naptr-record=mcx.test,10,10,S,SIP+D2T,,_stream.elsewhere.test",
	"--naptr-record=mcx.test,5,10,s,SIP+D2S,,_sip._sctp.mcx.test", "--srv-host=_sip._udp.mcx.test,c.test,5070,1",
	"--srv-host=_stream.elsewhere.test,b.test,5062,20", "--srv-host=_stream.elsewhere.test,a.test,5061,10",
	"--srv-host=_sip._udp.srv.test,a.test,5071,1", "--srv-host=_sip._udp.srv.test,gone.test,5071,2", "--srv-host=_sip._udp.srv.test,b.test,5072,3",
	"--srv-host=_sips._tcp.secure.test,a.test,5081,1", "--srv-host=_sips._tcp.secure.test,b.test,5082,2",
	"--host-record=a.test,127.0.0.11", "--host-record=b.test,127.0.0.12", "--host-record=c.test,127.0.0.13",
	"--host-record=many.test,127.0.0.21", "--host-record=many.test,127.0.0.22", "--host-record=many.test,127.0.0.23",
}

// useDnsmasq makes a dnsmasq the resolver of the process, which netns.Enter has made for
// this one test. It returns what starts it.
func useDnsmasq(t *testing.T) (start func()) {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:5353")
	}}
	return func() {
		command := exec.CommandContext(t.Context(), testenv.Program(t, "dnsmasq"), append([]string{
			"--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/#/", "--port=5353", "--listen-address=127.0.0.1", "--bind-interfaces",
		}, zone...)...)
		require.NoError(t, command.Start())
		t.Cleanup(func() { _ = command.Wait() })
		require.Eventually(t, func() bool {
			_, err := net.DefaultResolver.LookupHost(t.Context(), "a.test.")
			return err == nil
		}, patience, 10*time.Millisecond)
	}
}

func listenAt(t *testing.T, address string, config Config) *machine {
	config.Identity, config.Logger = psi, strict(t)
	transport, err := Listen(address, config)
	require.NoError(t, err)
	return start(t, transport)
}

func certifiedAs(t *testing.T, name string) *tls.Config {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), DNSNames: []string{name}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
	config.RootCAs.AddCert(leaf)
	return config
}

func TestTargetsFromARealDNSServer(t *testing.T) {
	if testenv.Program(t, "dnsmasq"); !netns.Enter(t) {
		return
	}
	useDnsmasq(t)()
	for uri, want := range map[string]string{
		"sip:mcx.test":               "TCP 127.0.0.11:5061, TCP 127.0.0.12:5062, UDP 127.0.0.13:5070",
		"sip:mcx.test;transport=udp": "UDP 127.0.0.13:5070",
		"sip:srv.test":               "UDP 127.0.0.11:5071, UDP 127.0.0.12:5072",
		"sips:secure.test":           "TLS 127.0.0.11:5081, TLS 127.0.0.12:5082",
		"sips:a.test":                "TLS 127.0.0.11:5061",
		"sip:x.test;maddr=a.test":    "UDP 127.0.0.11:5060",
		"sip:srv.test:5060":          "",
	} {
		s, err := parseServer(uri)
		require.NoError(t, err)
		targets, err := locate.Targets(t.Context(), nil, s.name)
		require.Equal(t, want == "", err != nil, "%s: %v", uri, err)
		var got []string
		for _, target := range targets {
			got = append(got, string(target.Protocol)+" "+target.Remote.String())
		}
		require.Equal(t, want, strings.Join(got, ", "), uri)
	}
}

func TestClientFailsOverThroughARealDNSServer(t *testing.T) {
	if testenv.Program(t, "dnsmasq"); !netns.Enter(t) {
		return
	}
	startDNS := useDnsmasq(t)
	raise := func(client *machine, alerts <-chan mcptt.Message) {
		began := time.Now()
		client.ask(fromAlice(), alert(true))
		within(t, alerts)
		t.Logf("%s: the alert took %v", client.client.address, time.Since(began))
	}
	signOn := func(config ClientConfig) *machine {
		config.Timers = Timers{T1: 500 * time.Millisecond}
		client := connect(t, config)
		client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
		return client
	}
	client := signOn(ClientConfig{Server: "sip:mcptt@mcx.test"})
	require.Contains(t, client.status(mcptt.StatusOverloaded).Reason, "does not resolve")
	startDNS()

	// The first refuses connections, the second serves until it dies, and the third is on UDP.
	second, third := listenAt(t, "127.0.0.12:5062", Config{}), listenAt(t, "127.0.0.13:5070", Config{})
	client.NetworkChanged()
	raise(client, second.answering())
	require.NoError(t, second.Close())
	raise(client, third.answering())

	oneOfThree := listenAt(t, "127.0.0.22:5060", Config{}).answering()
	raise(signOn(ClientConfig{Server: "many.test:5060"}), oneOfThree)

	// The certificate has to name the domain, not the host that SRV gave.
	good, wrong := certifiedAs(t, "secure.test"), certifiedAs(t, "a.test")
	leaf, err := x509.ParseCertificate(wrong.Certificates[0].Certificate[0])
	require.NoError(t, err)
	good.RootCAs.AddCert(leaf)
	passedOver := listenAt(t, "127.0.0.11:0", Config{TLSAddress: "127.0.0.11:5081", TLS: wrong})
	secure := listenAt(t, "127.0.0.12:0", Config{TLSAddress: "127.0.0.12:5082", TLS: good})
	raise(signOn(ClientConfig{Server: "sips:secure.test", TLS: &tls.Config{RootCAs: good.RootCAs}}), secure.answering())
	require.Empty(t, passedOver.arrivals)
}

func TestServerFailsOverThroughARealDNSServer(t *testing.T) {
	if testenv.Program(t, "dnsmasq"); !netns.Enter(t) {
		return
	}
	useDnsmasq(t)()
	const own = "127.0.0.1:5060"
	for i, c := range []struct{ uri, first, second string }{
		{"sip:mcptt@srv.test", "", "127.0.0.12:5072"},
		{"sip:mcptt@mcx.test", "127.0.0.11:5061", "127.0.0.12:5062"},
	} {
		t.Run(strconv.Itoa(i), func(t *testing.T) {
			back := Config{Peers: []Peer{{URI: "sip:mcptt@" + own + ";transport=tcp"}}}
			server := listenAt(t, own, Config{Peers: []Peer{{URI: c.uri}}, Timers: Timers{PeerTimeout: time.Second}})
			partner := listenAt(t, c.second, back)
			var overloaded *machine
			if c.first != "" {
				overloaded = listenAt(t, c.first, back)
			}
			for round := range 2 {
				server.ask(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: mcptt.Address(c.uri), User: alice, Group: fire}, alert(true))
				if overloaded != nil && round == 0 {
					overloaded.Send(within(t, overloaded.arrivals).Reply(mcptt.Respond(mcptt.StatusOverloaded)))
				}
				partner.hearsAlert(true)
				server.status(mcptt.StatusOK)
			}
		})
	}
}
