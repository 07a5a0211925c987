package siptransport

import (
	"crypto/tls"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// rawOn is a hand-written peer on a connection.
func rawOn(t testing.TB, protocol string, conn net.Conn) *raw {
	r := &raw{t: t, protocol: protocol, addr: conn.LocalAddr().String(), arrivals: make(chan sip.Message, 64)}
	r.write = func(text string) {
		_, err := conn.Write([]byte(text))
		require.NoError(t, err)
	}
	var reader sync.WaitGroup
	reader.Go(func() {
		stream, buffer := sip.NewParser().NewSIPStream(), make([]byte, 1<<16)
		for size, err := conn.Read(buffer); err == nil; size, err = conn.Read(buffer) {
			_ = stream.ParseSIPStream(buffer[:size], func(m sip.Message) { r.arrivals <- m })
		}
	})
	r.close = func() { _ = conn.Close(); reader.Wait() }
	t.Cleanup(r.close)
	return r
}

func number(t testing.TB, text string) int {
	n, err := strconv.Atoi(text)
	require.NoError(t, err)
	return n
}

// callOn opens a call with an INVITE from one socket, whose Contact names another.
func callOn(server *machine, from, contact *raw) inCall {
	c := inCall{server: server, client: from, invite: from.send(contact.invite(""))}
	got, _ := expect[*mcptt.Invite](server)
	server.Send(got.Reply(accept()))
	c.answer, c.envelope = from.response(200), got.Reply(nil)
	from.send(c.next("ACK", 1))
	expect[*mcptt.Confirm](server)
	return c
}

func TestDialogFollowsTheDevice(t *testing.T) {
	server := listen(t, Config{})
	first := dialRaw(t, "udp", server.Addr())
	c := callOn(server, first, first)
	stream, rebound := dialRaw(t, "tcp", server.Addr()), dialRaw(t, "udp", server.Addr())
	for i, step := range []struct{ from, reached *raw }{{stream, first}, {rebound, rebound}} {
		step.from.send(c.upgrade(2 + i))
		got, update := expect[*mcptt.Update](server)
		require.Equal(t, mcptt.True, update.Emergency)
		require.Equal(t, c.envelope.Session, got.Session)
		server.Send(got.Reply(accept()))
		step.from.response(200)
		step.from.send(c.next("ACK", 2+i))
		expect[*mcptt.Confirm](server)

		server.ask(c.envelope, new(mcptt.Info))
		step.reached.request(sip.INFO)
	}
}

func TestCallOpenedOnTCPReachesADeviceRegisteredOnUDP(t *testing.T) {
	server := listen(t, Config{})
	datagrams := dialRaw(t, "udp", server.Addr())
	datagrams.send(datagrams.registration())
	_, register := expect[*mcptt.Register](server)
	c := callOn(server, dialRaw(t, "tcp", server.Addr()), datagrams)
	c.envelope.Peer = register.Contact
	server.ask(c.envelope, new(mcptt.Bye))
	datagrams.request(sip.BYE)
}

var localCore = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}

func TestCoreSendsFromAnotherPortThanItListensOn(t *testing.T) {
	server := listen(t, Config{Trusted: localCore})
	listening, sending := dialRaw(t, "udp", server.Addr()), dialRaw(t, "udp", server.Addr())
	sending.addr = listening.addr // in Via
	sending.send(request{method: "REGISTER", from: "<sip:scscf>;tag=s", to: "<" + string(alice) + ">", headers: []string{"Contact: <sip:" + listening.addr + ">"}})
	got, register := expect[*mcptt.Register](server)
	server.ok(got)
	listening.response(200)
	server.ask(toClient(register.Contact), new(mcptt.LocationRequest))
	listening.request(sip.MESSAGE)

	q := sending.invite("", handsetVia, "P-Asserted-Identity: <"+string(alice)+">", "Record-Route: <sip:"+listening.addr+";lr>")
	sending.write(strings.Replace(sending.text(&q), ";branch", ";rport;branch", 1))
	got, _ = expect[*mcptt.Invite](server)
	server.Send(got.Reply(accept()))
	sending.response(200)
	server.ask(got.Reply(nil), new(mcptt.Info))
	listening.request(sip.INFO)
}

// dualPeer is a hand-written peer that has a TCP listener on its UDP port.
func dualPeer(t *testing.T, server netip.AddrPort) (*raw, net.Listener) {
	for range 16 {
		datagrams := dialRaw(t, "udp", server)
		if listener, err := net.Listen("tcp", datagrams.addr); err == nil {
			t.Cleanup(func() { _ = listener.Close() })
			return datagrams, listener
		}
	}
	require.FailNow(t, "no port is free for UDP and TCP")
	return nil, nil
}

func TestLargeRequestToACoreGoesOnTCP(t *testing.T) {
	server := listen(t, Config{Trusted: localCore})
	core, listener := dualPeer(t, server.Addr())
	core.send(core.registration("P-Asserted-Identity: <" + string(alice) + ">"))
	_, register := expect[*mcptt.Register](server)

	server.ask(toClient(register.Contact), &mcptt.Invite{Offer: media})
	server.ask(toClient(register.Contact), new(mcptt.Receipt))
	conn, err := listener.Accept()
	require.NoError(t, err)
	stream := rawOn(t, "TCP", conn)
	for _, method := range []sip.RequestMethod{sip.INVITE, sip.MESSAGE} { // the small one does not overtake
		got := stream.request(method)
		require.Equal(t, "TCP", got.Via().Transport)
		stream.answer(got, 486)
		server.status(mcptt.StatusBusy)
		if method == sip.MESSAGE {
			stream.request(sip.ACK)
		}
	}
	server.ask(toClient(register.Contact), new(mcptt.Receipt))
	require.Less(t, len(core.request(sip.MESSAGE).String()), 1300)
}

func TestLargeRequestFallsBackToUDP(t *testing.T) {
	server := listen(t, Config{})
	partner, listener := dualPeer(t, server.Addr())
	require.NoError(t, listener.Close())
	require.NoError(t, server.AddPeer(Peer{URI: "sip:" + partner.addr}))
	for range 2 {
		m := mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: mcptt.Address("sip:" + partner.addr), User: alice, Group: fire}
		m.Session = mcptt.SessionID(unique())
		server.ask(m, &mcptt.Invite{Offer: media})
		server.ask(m, alert(false))
		invite := partner.request(sip.INVITE)
		require.Equal(t, "UDP", invite.Via().Transport)
		require.Greater(t, len(invite.String()), 1300)
		partner.request(sip.MESSAGE)
	}
}

func TestCoreOnTLSIsDialledByItsName(t *testing.T) {
	config := certifiedAs(t, "core.test")
	listener, err := tls.Listen("tcp", "127.0.0.1:0", config)
	require.NoError(t, err)
	defer listener.Close()
	server := listen(t, Config{Trusted: localCore, TLSAddress: "127.0.0.1:0", TLS: config})
	conn, err := tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.RootCAs, ServerName: "core.test"})
	require.NoError(t, err)
	core := rawOn(t, "TLS", conn)
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	core.send(core.registration(handsetVia, "P-Asserted-Identity: <"+string(alice)+">", "Path: <sips:core.test:"+port+";lr>"))
	_, register := expect[*mcptt.Register](server)

	restarted := listen(t, Config{Trusted: localCore, TLS: config})
	restarted.ask(toClient(register.Contact), alert(true))
	dialled, err := listener.Accept()
	require.NoError(t, err)
	rawOn(t, "TLS", dialled).request(sip.MESSAGE)
}

func TestDeviceWhoseLargeRegisterTookAConnectionIsReachedOnUDP(t *testing.T) {
	server := listen(t, Config{})
	datagrams := dialRaw(t, "udp", server.Addr())
	stream := dialRaw(t, "tcp", server.Addr())
	stream.send(datagrams.registration())
	_, register := expect[*mcptt.Register](server)
	stream.close()
	require.Eventually(t, func() bool {
		return !server.network.Connected(socket.Flow{Protocol: socket.TCP, Remote: netip.MustParseAddrPort(stream.addr)})
	}, patience, time.Millisecond)
	server.ask(toClient(register.Contact), alert(true))
	datagrams.request(sip.MESSAGE)
}

func TestBindingOnTLSHasNoOrigin(t *testing.T) {
	config := certified(t, loopback)
	server := listen(t, Config{TLSAddress: "127.0.0.1:0", TLS: config})
	conn, err := tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.RootCAs})
	require.NoError(t, err)
	for want, client := range map[bool]*raw{false: rawOn(t, "TLS", conn), true: dialRaw(t, "tcp", server.Addr())} {
		client.send(client.registration())
		_, register := expect[*mcptt.Register](server)
		require.Equal(t, want, register.Details.Bindings[0].Origin != "")
	}
}

func TestPartnerOnUDPSendsWhatIsLargeOnTCP(t *testing.T) {
	server := listen(t, Config{})
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", server.Addr().String())
	if err != nil {
		t.Skipf("this system has only one loopback address: %v", err)
	}
	const peer = "sip:127.0.0.2:5070" // Nothing is sent there.
	require.NoError(t, server.AddPeer(Peer{URI: peer}))
	stream := rawOn(t, "TCP", conn)
	source := stream.addr
	stream.addr = "127.0.0.2:5070"
	c := inCall{server: server, invite: stream.send(stream.invite("<mcptt-calling-user-id>" + string(alice) + "</mcptt-calling-user-id>"))}
	got, _ := expect[*mcptt.Invite](server)
	require.EqualValues(t, peer, got.Peer)
	server.Send(got.Reply(accept()))
	c.answer = stream.response(200)

	stream.addr = source // Within the dialog, Via does not count.
	stream.send(c.next("UPDATE", 2))
	stream.response(200)
	server.RemovePeer(peer)
	stream.send(c.next("UPDATE", 3))
	stream.response(481)
}

func TestRequestThatOvertakesARegistrationGoesToItsContact(t *testing.T) {
	c := established(t)
	moved := c.client.at(c.server, "198.51.100.7:4000")
	moved.send(moved.registration())
	_, register := expect[*mcptt.Register](c.server)
	destinations := make(chan netip.AddrPort, 64)
	c.server.locked(func() {
		c.server.network.(*bench).sent = func(to socket.Destination, _ []byte) { destinations <- to.Remote }
	})
	c.envelope.Peer = register.Contact
	c.server.ask(c.envelope, new(mcptt.Info))
	require.Equal(t, moved.addr, within(t, destinations).String())
}

func TestDialogStaysWithADeviceThatSendsFromAnotherPort(t *testing.T) {
	server := listen(t, Config{})
	listening, sending := dialRaw(t, "udp", server.Addr()), dialRaw(t, "udp", server.Addr())
	c := callOn(server, listening, listening)
	sending.addr = listening.addr // in Via
	sending.send(c.next("UPDATE", 2))
	sending.response(200)
	server.ask(c.envelope, new(mcptt.Bye))
	listening.request(sip.BYE)
}

func TestDialogOnTLSDoesNotFollowIntoTheClear(t *testing.T) {
	config := certified(t, loopback)
	server := listen(t, Config{TLSAddress: "127.0.0.1:0", TLS: config})
	conn, err := tls.Dial("tcp", server.TLSAddr().String(), &tls.Config{RootCAs: config.RootCAs})
	require.NoError(t, err)
	secure, plain := rawOn(t, "TLS", conn), dialRaw(t, "udp", server.Addr())
	c := callOn(server, secure, secure)
	plain.send(plain.registration())
	got, _ := expect[*mcptt.Register](server)
	server.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusOK, Sessions: []mcptt.SessionID{c.envelope.Session}}))
	secure.request(sip.BYE)
	expect[*mcptt.Bye](server)
}
