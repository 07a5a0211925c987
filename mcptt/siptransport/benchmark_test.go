package siptransport

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

const members = 1000

// crowd answers every request with 200, at as little cost as it can.
func crowd(tb testing.TB) (addr string, first <-chan []byte) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: loopback})
	require.NoError(tb, err)
	require.NoError(tb, conn.SetReadBuffer(4<<20))
	sample := make(chan []byte, 1)
	var running sync.WaitGroup
	tb.Cleanup(func() { _ = conn.Close(); running.Wait() })
	running.Go(func() {
		in, out := make([]byte, 4096), []byte(nil)
		for size, from, err := conn.ReadFromUDPAddrPort(in); err == nil; size, from, err = conn.ReadFromUDPAddrPort(in) {
			if out == nil {
				sample <- bytes.Clone(in[:size])
			}
			out = append(out[:0], "SIP/2.0 200 OK"...)
			out = append(out, in[bytes.IndexByte(in, '\r'):bytes.Index(in, []byte("Accept-Contact"))]...)
			_, _ = conn.WriteToUDPAddrPort(append(out, "Content-Length: 0\r\n\r\n"...), from)
		}
	})
	return conn.LocalAddr().String(), sample
}

func fanOut(server *machine, users []mcptt.UserID, addr string) {
	m := toClient(mcptt.Address(fmt.Sprintf("%s UDP %[1]s 0 sip:member@%[1]s", addr)))
	m.Body = &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Caller: alice}}
	for _, m.User = range users {
		server.Send(m)
	}
	for range users {
		if response := (<-server.arrivals).Body.(*mcptt.Response); !response.Status.OK() {
			server.t.Fatal(response.Err())
		}
	}
}

func someUsers(count int) (users []mcptt.UserID) {
	for i := range count {
		users = append(users, mcptt.UserID(fmt.Sprintf("sip:user%d@mcx.example", i)))
	}
	return users
}

// BenchmarkFanOut alerts 1,000 members and collects their answers. The members
// run in this process, and cost the same in both cases.
func BenchmarkFanOut(b *testing.B) {
	b.Run("siptransport", func(b *testing.B) {
		addr, _ := crowd(b)
		server, users := listen(b, Config{Timers: Timers{T1: sip.T1}}), someUsers(members)
		for b.Loop() {
			fanOut(server, users, addr)
		}
		b.ReportMetric(float64(server.Stats().Retransmissions), "retransmissions")
	})
	b.Run("sipgo", func(b *testing.B) {
		defer func(size int) { sip.UDPMTUSize = size }(sip.UDPMTUSize)
		sip.UDPMTUSize = 4096
		addr, sample := crowd(b)
		fanOut(listen(b, Config{}), someUsers(1), addr)
		parsed, err := sip.ParseMessage(<-sample)
		require.NoError(b, err)
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: loopback})
		require.NoError(b, err)
		require.NoError(b, conn.SetReadBuffer(8<<20))
		vendor, local := vendorServer(b), netip.MustParseAddrPort(conn.LocalAddr().String())
		go func() { _ = vendor.ServeUDP(conn) }()
		defer conn.Close()
		defer vendor.UserAgent.Close()
		require.Eventually(b, func() bool { return vendor.TransportLayer().Pool("udp").Size() > 0 }, patience, 1)
		transactions := make([]*sip.ClientTx, members)
		for b.Loop() {
			for i := range transactions {
				q := parsed.(*sip.Request).Clone()
				q.Via().Params.Add("branch", sip.GenerateBranch())
				q.Laddr = sip.Addr{IP: loopback, Port: int(local.Port())}
				if transactions[i], err = vendor.TransactionLayer().Request(context.Background(), q); err != nil {
					b.Fatal(err)
				}
			}
			for _, tx := range transactions {
				<-tx.Responses()
				tx.Terminate()
			}
		}
	})
}
