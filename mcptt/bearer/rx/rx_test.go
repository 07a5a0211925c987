package rx

import (
	"bytes"
	"context"
	"encoding/hex"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
)

const (
	patience = time.Minute
	poll     = 5 * time.Millisecond
)

var emergency = mcptt.Bearer{
	ID: "fire/alice", Type: mcptt.Emergency, Priority: "mcpttp.15",
	Client: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.7:4000")},
	Server: mcptt.Endpoint{Audio: netip.MustParseAddrPort("198.51.100.1:5000")},
}

func start(t *testing.T, config Config) *Client {
	config.OriginHost, config.OriginRealm = "as.mcx.example", "mcx.example"
	client, err := New(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, client.Close()) })
	return client
}

// wire is the far end of a client's connection, played by the test.
type wire struct {
	net.Conn
	t *testing.T
}

// startOnPipes returns a function that takes the client's next connection.
func startOnPipes(t *testing.T) (accept func(resultCode) wire, events <-chan error) {
	conns, heard := make(chan net.Conn), make(chan error, 100)
	start(t, Config{
		Address: "pcrf.epc.example:3868", OnConnection: func(err error) { heard <- err },
		Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
			near, far := net.Pipe()
			select {
			case conns <- far:
				return near, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		},
	})
	return func(result resultCode) wire {
		w := wire{<-conns, t}
		w.send(new(Config).answerTo(w.expect(diam.CapabilitiesExchange), result))
		return w
	}, heard
}

func (w wire) send(m *diam.Message) {
	_, err := m.WriteTo(w.Conn)
	require.NoError(w.t, err)
}

func (w wire) expect(command uint32) *diam.Message {
	m, err := readMessage(w)
	require.NoError(w.t, err)
	require.Equal(w.t, command, m.Header.CommandCode)
	return m
}

func TestWatchdogAndReconnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		accept, events := startOnPipes(t)
		accept(diam.UnknownPeer)
		require.ErrorContains(t, <-events, "3010")

		w, began := accept(diam.Success), time.Now()
		require.NoError(t, <-events)
		w.send(new(Config).answerTo(w.expect(diam.DeviceWatchdog), diam.Success))
		require.Equal(t, 30*time.Second, time.Since(began))
		w.expect(diam.DeviceWatchdog)
		require.ErrorIs(t, <-events, bearer.ErrUnreachable)
		require.Equal(t, 90*time.Second, time.Since(began))

		w = accept(diam.Success)
		require.NoError(t, <-events)
		_, _ = w.Write([]byte("HTTP"))
		require.ErrorContains(t, <-events, "not a Diameter message")
	})
}

func TestAnswersToThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		accept, _ := startOnPipes(t)
		w := accept(diam.Success)
		proxy := group(base(avp.ProxyHost, datatype.DiameterIdentity("agent")), base(avp.ProxyState, datatype.OctetString("x")))
		for _, c := range []struct {
			command uint32
			result  resultCode
			flags   uint8
		}{{280, 2001, 0}, {258, 5002, 0}, {274, 5002, 0}, {9999, 3001, diam.ErrorFlag}, {282, 2001, 0}} {
			request := add(diam.NewRequest(c.command, 0, nil),
				base(avp.OriginStateID, datatype.OctetString("not a number")), base(avp.ProxyInfo, proxy))
			w.send(request)
			answer := w.expect(c.command)
			require.Equal(t, c.result, resultOf(answer))
			require.Equal(t, c.flags, answer.Header.CommandFlags)
			require.Equal(t, request.Header.HopByHopID, answer.Header.HopByHopID)
			require.Equal(t, request.Header.EndToEndID, answer.Header.EndToEndID)
			require.Len(t, all[*diam.GroupedAVP](answer.AVP, avp.ProxyInfo, 0), 1)
		}
		accept(diam.Success) // it comes back after the DPR
	})
}

func TestBearersReturnAfterThePCRFRestarts(t *testing.T) {
	pcrf := testpcf.StartPCRF(t)
	client := start(t, Config{Address: pcrf.Address, Options: bearer.Options{Retry: poll, Timeout: patience}})
	require.NoError(t, client.Set(t.Context(), emergency))
	pcrf.Restart()
	require.Eventually(t, func() bool { return len(pcrf.Reservations()) == 1 }, patience, poll)
	require.Equal(t, []string{"create", "update", "create"}, pcrf.Requests())
}

func TestBadConfig(t *testing.T) {
	for _, config := range []Config{
		{Address: "127.0.0.1", OriginHost: "a", OriginRealm: "b"},
		{Address: "127.0.0.1:3868", OriginRealm: "b"},
		{Address: "127.0.0.1:3868", OriginHost: "a"},
		{Address: "127.0.0.1:3868", OriginHost: "a", OriginRealm: "b", Watchdog: -1},
	} {
		config.Dial = func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }
		_, err := New(config)
		require.ErrorIs(t, err, bearer.ErrBadConfig)
	}
}

func FuzzReadMessage(f *testing.F) {
	config := &Config{OriginHost: "as", OriginRealm: "mcx"}
	seed, err := add(config.capabilities(&net.TCPAddr{}), base(avp.SessionID, datatype.UTF8String("a;1;2")),
		base(avp.ProxyInfo, group(base(avp.HostIPAddress, datatype.Address(net.IPv6loopback))))).Serialize()
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := readMessage(bytes.NewReader(data))
		if err != nil {
			return
		}
		retryInterval(m)
		answer, err := config.answerTo(m, resultOf(m)).Serialize()
		require.NoError(t, err)
		back, err := readMessage(bytes.NewReader(answer))
		require.NoError(t, err, hex.Dump(answer))
		require.Equal(t, resultOf(m), resultOf(back))
	})
}
