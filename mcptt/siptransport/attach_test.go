package siptransport

import (
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

func vendorServer(t testing.TB) *sipgo.Server {
	agent, err := sipgo.NewUA()
	require.NoError(t, err)
	server, err := sipgo.NewServer(agent)
	require.NoError(t, err)
	return server
}

func serve(t testing.TB, server *sipgo.Server, network string) netip.AddrPort {
	var serving sync.WaitGroup
	t.Cleanup(func() { serving.Wait(); _ = server.UserAgent.Close() })
	if network == "udp" {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		serving.Go(func() { _ = server.ServeUDP(conn) })
		return netip.MustParseAddrPort(conn.LocalAddr().String())
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	serving.Go(func() { _ = server.ServeTCP(listener) })
	return netip.MustParseAddrPort(listener.Addr().String())
}

// awaitSipgo lets sipgo finish with the requests that it has read. If their
// connection closed first, it would dial their Via.
func awaitSipgo(t testing.TB) { awaitNoGoroutine(t, "sip.(*TransactionLayer).handle") }

type considerate struct {
	*Transport
	t testing.TB
}

func (c considerate) Close() error {
	awaitSipgo(c.t)
	return c.Transport.Close()
}

func TestAttachedContract(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		mcptttest.TestTransport(t, func(t *testing.T) (mcptt.Transport, mcptt.Transport) {
			vendor, timers := vendorServer(t), contractTimers(t)
			server, err := Attach(vendor, Config{Identity: psi, Timers: timers, Logger: strict(t)})
			require.NoError(t, err)
			client, err := NewClient(ClientConfig{Server: serve(t, vendor, network).String() + ";transport=" + network, Timers: timers})
			require.NoError(t, err)
			return server, considerate{client, t}
		})
	})
}

func TestAttachLeavesOtherTrafficToTheVendor(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		vendor, strays := vendorServer(t), make(chan *sip.Response, 8)
		transport, err := Attach(vendor, Config{Identity: psi, Timers: calm, StrayResponses: func(r *sip.Response) { strays <- r }})
		require.NoError(t, err)
		vendor.OnMessage(transport.Wrap(func(q *sip.Request, tx sip.ServerTransaction) {
			q.RemoveHeader("Content-Type")
			_ = tx.Respond(sip.NewResponseFromRequest(q, 202, "Accepted", nil))
		}))
		server := start(t, transport)
		client := dialRaw(t, network, serve(t, vendor, network))

		chat := client.send(request{method: "MESSAGE", uri: string(bob), contentType: "text/plain", body: "about 3gpp.mcptt"})
		accepted := client.response(202)
		client.send(chat.next(accepted, "BYE", 2))
		client.response(405)
		client.write(accepted.String())
		require.Equal(t, 202, within(t, strays).StatusCode)
		require.Empty(t, server.arrivals)

		checkLargeMessage(t, server, client)
		checkWireOrder(t, server, client)
		require.Empty(t, strays)

		awaitSipgo(t)
		require.NoError(t, server.Close())
		client.send(alertRequest())
		client.response(202)
	})
}

func TestAttachedServerSpeaksFirst(t *testing.T) {
	vendor := vendorServer(t)
	member, partner := dialRaw(t, "udp", netip.AddrPort{}), listen(t, Config{})
	transport, err := Attach(vendor, Config{Identity: psi, Timers: calm, Peers: []Peer{{URI: string(partner.uri("tcp"))}}})
	require.NoError(t, err)
	server, addr := start(t, transport), serve(t, vendor, "udp")
	require.Eventually(t, func() bool { return vendor.TransportLayer().Pool("udp").Size() > 0 }, patience, time.Millisecond)

	server.ask(toClient(mcptt.Address(member.addr)), alert(true))
	require.EqualValues(t, addr.Port(), member.request(sip.MESSAGE).Via().Port)

	server.ask(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: partner.uri("tcp"), User: alice, Group: fire}, alert(true))
	got, _ := expect[*mcptt.Notice](partner)
	partner.ok(got)
	server.status(mcptt.StatusOK)
}

func TestAttachRefusesAnUnwrappedHandler(t *testing.T) {
	vendor := vendorServer(t)
	vendor.OnInvite(notAllowed)
	_, err := Attach(vendor, Config{Identity: psi})
	require.ErrorIs(t, err, ErrBadConfig)
	require.ErrorContains(t, err, "INVITE")
}

func TestAScreenRefusesOnlyOurOrdinaryRequests(t *testing.T) {
	vendor := vendorServer(t)
	transport, err := Attach(vendor, Config{Identity: psi, Timers: calm, Limits: Limits{Backlog: 160_000}})
	require.NoError(t, err)
	vendor.OnMessage(transport.Wrap(func(q *sip.Request, tx sip.ServerTransaction) {
		_ = tx.Respond(sip.NewResponseFromRequest(q, 202, "Accepted", nil))
	}))
	server := start(t, transport)
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	require.NoError(t, err)
	screen, address := transport.Screen(conn), conn.LocalAddr().(*net.UDPAddr).AddrPort()
	var serving sync.WaitGroup
	t.Cleanup(func() {
		awaitSipgo(t)
		require.NoError(t, screen.Close())
		serving.Wait()
		_ = vendor.UserAgent.Close()
	})

	// sipgo reads nothing yet, as if it were busy.
	chat := request{method: "MESSAGE", uri: string(bob), contentType: "text/plain", body: strings.Repeat("x", 1000)}
	for range 20 {
		dialRaw(t, "udp", address).send(chat)
	}
	latecomer, chatter, firefighter := dialRaw(t, "udp", address), dialRaw(t, "udp", address), dialRaw(t, "udp", address)
	chatter.send(chat)
	firefighter.send(alertRequest())
	latecomer.send(request{method: "PUBLISH", uri: psi, headers: []string{"Event: presence"}})
	require.Equal(t, "1", header(latecomer.response(503), "Retry-After"))

	serving.Go(func() { _ = vendor.ServeUDP(screen) })
	chatter.response(202)
	alert, _ := expect[*mcptt.Notice](server)
	server.ok(alert)
	firefighter.response(200)
	require.EqualValues(t, 1, transport.Stats().OverLimit)
}
