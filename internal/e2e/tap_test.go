package e2e

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// tap relays one client's SIP unchanged, and keeps a copy. On UDP it can lose some.
type tap struct {
	address netip.AddrPort
	conn    *net.UDPConn
	// deaf loses all that the server sends. mute loses the client's requests, so
	// that it answers, and cannot register or raise anything again.
	deaf, mute atomic.Bool

	mu      sync.Mutex
	streams []*bytes.Buffer
}

func newTap(t *testing.T, over protocol, server netip.AddrPort) *tap {
	w := new(tap)
	if over == udp {
		w.relayUDP(t, server)
	} else {
		w.relayTCP(t, server)
	}
	return w
}

func (w *tap) relayUDP(t *testing.T, server netip.AddrPort) {
	conn, record := listenUDP(t), w.newStream()
	w.conn, w.address = conn, addressOf(conn)
	go func() {
		var client netip.AddrPort
		buffer := make([]byte, 1<<16)
		for {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if from == w.address {
				w.deaf.Store(false)
				continue
			}
			packet, to, lost := buffer[:size], client, w.deaf.Load()
			if from != server {
				client, to, lost = from, server, w.mute.Load() && !bytes.HasPrefix(packet, []byte("SIP/2.0"))
			}
			if !lost {
				_, _ = record.Write(packet)
				_, _ = conn.WriteToUDPAddrPort(packet, to) // A loss is UDP's way.
			}
		}
	}()
}

// reopen ends deaf, once all that was sent to the tap has been lost.
func (w *tap) reopen() {
	_, _ = w.conn.WriteToUDPAddrPort(nil, w.address) // The caller sees it if the tap stays deaf.
}

func (w *tap) relayTCP(t *testing.T, server netip.AddrPort) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	w.address = netip.MustParseAddrPort(listener.Addr().String())
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(io.MultiWriter(w.newStream(), to), from) // It ends with either side.
		_ = to.Close()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", server.String())
			if err != nil {
				_ = near.Close()
				continue
			}
			go pass(far, near)
			go pass(near, far)
		}
	}()
}

type tapStream struct {
	tap  *tap
	data *bytes.Buffer
}

func (w *tap) newStream() tapStream {
	w.mu.Lock()
	defer w.mu.Unlock()
	stream := tapStream{w, new(bytes.Buffer)}
	w.streams = append(w.streams, stream.data)
	return stream
}

func (s tapStream) Write(data []byte) (int, error) {
	s.tap.mu.Lock()
	defer s.tap.mu.Unlock()
	return s.data.Write(data)
}

// messages returns what has passed, in both directions.
func (w *tap) messages() []message {
	w.mu.Lock()
	defer w.mu.Unlock()
	var all []message
	for _, stream := range w.streams {
		for m, rest, ok := cutMessage(stream.String()); ok; m, rest, ok = cutMessage(rest) {
			all = append(all, m)
		}
	}
	return all
}
