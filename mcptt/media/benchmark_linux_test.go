package media

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/mcptt-go/sdk/mcptt"
)

func cpuTime(b *testing.B) time.Duration {
	var t unix.Timespec
	require.NoError(b, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

// exchange sends a packet and waits for the one that it causes.
func exchange(b *testing.B, from socket, to netip.AddrPort, packet []byte, hearer socket) func() {
	buffer := make([]byte, 100)
	require.NoError(b, hearer.conn.SetReadDeadline(time.Now().Add(10*time.Minute)))
	return func() {
		_, _ = from.conn.WriteToUDPAddrPort(packet, to)
		if _, err := hearer.conn.Read(buffer); err != nil {
			b.Fatal(err)
		}
	}
}

// sink is a socket that Go's poller does not watch, so its packets wake no thread.
func sink(b *testing.B) (fd int, address netip.AddrPort) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(b, err)
	b.Cleanup(func() { unix.Close(fd) })
	loopback := [4]byte{127, 0, 0, 1}
	require.NoError(b, unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback}))
	bound, err := unix.Getsockname(fd)
	require.NoError(b, err)
	return fd, netip.AddrPortFrom(netip.AddrFrom4(loopback), uint16(bound.(*unix.SockaddrInet4).Port))
}

// BenchmarkRelayTo100 alternates between the relay and a loop that only sends. The
// relay's figure also pays for the talker's send and the last member's read.
func BenchmarkRelayTo100(b *testing.B) {
	const hearers, rounds = 100, 50
	session, members := openEcho(b, 1)
	session.SetTalkers([]mcptt.Talker{{Leg: 1}})
	packet := slices.Concat(speech(efficient, 11, 1)[:rtpHeaderSize], make([]byte, 33))
	sinks, messages := make([]int, hearers), make([]ipv4.Message, hearers)
	for i := range hearers {
		var address netip.AddrPort
		sinks[i], address = sink(b)
		messages[i] = ipv4.Message{Buffers: [][]byte{packet}, Addr: net.UDPAddrFromAddrPort(address)}
		if i < hearers-1 {
			session.SetLeg(mcptt.Leg{ID: mcptt.LegID(i + 2), Speech: efficient, Remote: mcptt.Media{Endpoint: mcptt.Endpoint{Audio: address}}})
		}
	}
	last := newMember(b, hearers+1, "127.0.0.1", efficient)
	session.SetLeg(last.Leg)
	relay := exchange(b, members[0].audio, session.Endpoint().Audio, packet, last.audio)
	conn := ipv4.NewPacketConn(newSocket(b, "127.0.0.1").conn)
	bare := func() {
		if n, err := conn.WriteBatch(messages, 0); n != hearers {
			b.Fatal(n, err)
		}
	}
	var spent [2]time.Duration
	buffer := make([]byte, 100)
	measure := func(send func(), reached []int) time.Duration {
		start := cpuTime(b)
		for range rounds {
			send()
		}
		used := cpuTime(b) - start
		// Every packet must have come, and full sockets would make sending cheaper.
		for i := range rounds * len(reached) {
			if _, _, err := unix.Recvfrom(reached[i/rounds], buffer, unix.MSG_DONTWAIT); err != nil {
				b.Fatal(err)
			}
		}
		return used
	}
	for b.Loop() {
		spent[0] += measure(relay, sinks[:hearers-1])
		spent[1] += measure(bare, sinks)
	}
	packets := float64(b.N * rounds * hearers)
	b.ReportMetric(packets/spent[0].Seconds(), "relay-packets/cpu-s")
	b.ReportMetric(packets/spent[1].Seconds(), "bare-packets/cpu-s")
	b.ReportMetric(spent[1].Seconds()/spent[0].Seconds(), "relay/bare")
}

// BenchmarkFloorRoundTrip alternates between the relay, with a handler that only
// answers, and a bare UDP echo.
func BenchmarkFloorRoundTrip(b *testing.B) {
	for _, test := range []struct {
		name    string
		size    int
		talkers []mcptt.Talker
	}{{"3 members", 3, nil}, {"1000 members", 1000, nil}, {"3 members and a talker", 3, []mcptt.Talker{{Leg: 2}}}} {
		b.Run(test.name, func(b *testing.B) {
			session, members := openEcho(b, test.size)
			session.SetTalkers(test.talkers)
			echo := newSocket(b, "127.0.0.1")
			go readAll(echo.conn, func(from netip.AddrPort, packet []byte) { _, _ = echo.conn.WriteToUDPAddrPort(packet, from) })
			client, request := members[0].floor, floorMessage(floorRequest, 11)
			trips := []func(){exchange(b, client, session.Endpoint().Floor, request, client), exchange(b, client, echo.addr, request, client)}
			var times [2][]time.Duration
			for b.Loop() {
				for i, trip := range trips {
					start := time.Now()
					trip()
					times[i] = append(times[i], time.Since(start))
				}
			}
			median := func(i int) float64 { slices.Sort(times[i]); return float64(times[i][b.N/2]) }
			b.ReportMetric(median(0), "relay-median-ns")
			b.ReportMetric(median(1), "echo-median-ns")
			b.ReportMetric(median(0)/median(1), "relay/echo")
		})
	}
}
