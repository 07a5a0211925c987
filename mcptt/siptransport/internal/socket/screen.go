package socket

import (
	"bytes"
	"net"
	"sync"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// screen is a UDP socket whose reader gets only what the triage lets through. It empties the
// kernel's buffer by itself, so that no emergency is lost there while the reader is slow.
type screen struct {
	*net.UDPConn
	doorman
	ours    func(*wire.Message, Flow) bool
	inbox   queue
	batches chan []packet
	// ended is closed when reading has failed with err, and closed by Close.
	ended, closed chan struct{}
	err           error
	close         func() error

	mu    sync.Mutex
	batch []packet
}

// Screen returns conn with the shedding of an [Own] socket in front. It sheds only the requests
// that are ours. Close ends its goroutines.
func (n *Attached) Screen(conn *net.UDPConn, ours func(*wire.Message, Flow) bool) net.PacketConn {
	s := &screen{UDPConn: conn, ours: ours, batches: make(chan []packet), ended: make(chan struct{}), closed: make(chan struct{})}
	workers := new(crew)
	s.open(n.limits, workers, &n.refused, func(batch []packet) { writeDatagrams(conn, batch, &n.dropped) })
	s.inbox.crew, s.inbox.consume = workers, func(batch []packet) {
		select {
		case s.batches <- batch:
		case <-s.closed:
		}
	}
	s.close = sync.OnceValue(func() error {
		close(s.closed)
		defer workers.finish()
		return conn.Close()
	})
	growBuffers(conn)
	workers.spawn(func() {
		defer close(s.ended)
		for buffer := make([]byte, 1<<16); ; {
			size, source, err := conn.ReadFromUDPAddrPort(buffer)
			if s.err = err; err != nil {
				return
			}
			if !s.take(packet{data: buffer[:size], addr: unmap(source)}) {
				n.dropped.Add(1)
			}
		}
	})
	return s
}

// take reports whether a datagram was queued, or at least answered.
func (s *screen) take(p packet) bool {
	if verdict := s.triage.admit(p); verdict != admitted {
		if m := wire.Skim(p.data); m != nil && s.ours(m, Flow{UDP, p.addr}) {
			return verdict == crowdedOut && s.mayRefuse() && s.refuse(m, p.addr)
		}
		s.triage.enter(p)
	}
	p.data = bytes.Clone(p.data)
	if s.inbox.push(p, trunkFactor*s.triage.limits.Backlog) != nil {
		s.triage.leave(p)
		return false
	}
	return true
}

// ReadFrom implements [net.PacketConn].
func (s *screen) ReadFrom(buffer []byte) (int, net.Addr, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.batch) == 0 {
		select {
		case s.batch = <-s.batches:
		case <-s.ended:
			return 0, nil, s.err
		}
	}
	yieldNowAndThen(len(s.batch))
	p := s.batch[0]
	s.batch = s.batch[1:]
	s.triage.leave(p)
	return copy(buffer, p.data), net.UDPAddrFromAddrPort(p.addr), nil
}

// Close implements [net.PacketConn].
func (s *screen) Close() error { return s.close() }
