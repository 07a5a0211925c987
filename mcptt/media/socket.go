package media

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxDatagram is the longest packet that is read. Longer ones are dropped.
	maxDatagram = 4096
	// maxDrain bounds a drain, so that a flood of speech cannot hold up the floor.
	maxDrain = 4096
)

// deliverFunc takes one datagram, and must not keep it.
type deliverFunc func(from netip.AddrPort, packet []byte)

// A reader hands a socket's datagrams, in order, to a deliverFunc. It holds the
// session's turn while it does, so a handler is called by one goroutine at a time.
type reader interface {
	// run starts the reading. It returns when the socket is closed, at the latest.
	run()
	// drain returns when what has already arrived has been delivered. It needs run
	// to have been called, and is called without the turn.
	drain()
}

// A sender sends datagrams, and counts those that the system refuses. It is not safe
// for concurrent use.
type sender interface {
	// send may queue packet, which must then not change until flush.
	send(to netip.AddrPort, packet []byte)
	flush()
}

func (p *plane) newReader(conn *net.UDPConn, turn *sync.Mutex, deliver deliverFunc) reader {
	if r := newSystemReader(conn, turn, deliver); r != nil && !p.config.portable {
		return r
	}
	return &portableReader{conn: conn, turn: turn, deliver: deliver, drained: make(chan struct{}), wanted: make(chan struct{}, 1)}
}

func (p *plane) newSender(conn *net.UDPConn, unsent *atomic.Uint64) sender {
	if s := newSystemSender(conn, unsent); s != nil && !p.config.portable {
		return s
	}
	return &portableSender{conn: conn, unsent: unsent}
}

// A speechPort is the audio socket of a relay's call.
type speechPort interface {
	reader
	io.Closer
	newSender() sender
	// configure lends the socket, for setting its options.
	configure(set func(*net.UDPConn) error) error
}

// newSpeechPort takes over conn, which the caller must not use again.
func (p *plane) newSpeechPort(conn *net.UDPConn, turn *sync.Mutex, deliver deliverFunc) speechPort {
	if poller := p.sharedPoller(); poller != nil {
		if port := poller.adopt(conn, turn, deliver, &p.unsent); port != nil {
			return port
		}
	}
	return ownPort{p.newReader(conn, turn, deliver), p, conn}
}

// sharedPoller starts the poller with the first call. It returns nil where there is none.
func (p *plane) sharedPoller() *poller {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.poller == nil && !p.closed && !p.config.portable {
		p.poller = newPoller(&p.running)
	}
	return p.poller
}

// ownPort is a speechPort that has a goroutine of its own.
type ownPort struct {
	reader
	plane *plane
	conn  *net.UDPConn
}

func (o ownPort) Close() error                                 { return o.conn.Close() }
func (o ownPort) newSender() sender                            { return o.plane.newSender(o.conn, &o.plane.unsent) }
func (o ownPort) configure(set func(*net.UDPConn) error) error { return set(o.conn) }

// readAll delivers datagrams until the socket is closed.
func readAll(conn *net.UDPConn, deliver deliverFunc) {
	buffer := make([]byte, maxDatagram+1)
	for !errors.Is(readOne(conn, buffer, deliver), net.ErrClosed) {
		continue // other errors concern one datagram
	}
}

func readOne(conn *net.UDPConn, buffer []byte, deliver deliverFunc) error {
	n, from, err := conn.ReadFromUDPAddrPort(buffer)
	if err == nil && n <= maxDatagram {
		deliver(plain(from), buffer[:n])
	}
	return err
}

// portableReader has no read that does not wait, so it takes a socket to be empty
// when reads time out.
type portableReader struct {
	conn    *net.UDPConn
	turn    *sync.Mutex
	deliver deliverFunc

	draining sync.Mutex
	wanted   chan struct{}
	drained  chan struct{} // closed when run ends
}

const (
	quietTime = 500 * time.Microsecond
	// One timeout may mean only that the goroutine was not running.
	quietReads = 3
)

func (r *portableReader) run() {
	defer close(r.drained)
	buffer := make([]byte, maxDatagram+1)
	deliver := func(from netip.AddrPort, packet []byte) {
		r.turn.Lock()
		defer r.turn.Unlock()
		r.deliver(from, packet)
	}
	for {
		err := readOne(r.conn, buffer, deliver)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			continue
		}
		<-r.wanted
		for reads, quiet := 0, 0; reads < maxDrain && quiet < quietReads; reads++ {
			_ = r.conn.SetReadDeadline(time.Now().Add(quietTime))
			if readOne(r.conn, buffer, deliver) != nil {
				quiet++
			} else {
				quiet = 0
			}
		}
		_ = r.conn.SetReadDeadline(time.Time{})
		r.drained <- struct{}{}
	}
}

func (r *portableReader) drain() {
	r.draining.Lock()
	defer r.draining.Unlock()
	if r.conn.SetReadDeadline(time.Unix(1, 0)) == nil {
		r.wanted <- struct{}{}
		<-r.drained
	}
}

// portableSender makes one system call for each datagram.
type portableSender struct {
	conn   *net.UDPConn
	unsent *atomic.Uint64
	begun  bool
	full   bool
}

// sendTime bounds the wait for a full socket buffer in one batch.
const sendTime = 5 * time.Millisecond

func (s *portableSender) send(to netip.AddrPort, packet []byte) {
	if !s.begun {
		s.begun = true
		_ = s.conn.SetWriteDeadline(time.Now().Add(sendTime))
	}
	_, err := s.conn.WriteToUDPAddrPort(packet, to)
	// The deadline also passes in a long batch, or when the goroutine was not running.
	if errors.Is(err, os.ErrDeadlineExceeded) && !s.full {
		_ = s.conn.SetWriteDeadline(time.Now().Add(sendTime))
		_, err = s.conn.WriteToUDPAddrPort(packet, to)
		s.full = errors.Is(err, os.ErrDeadlineExceeded)
	}
	if err != nil {
		s.unsent.Add(1)
	}
}

func (s *portableSender) flush() { s.begun, s.full = false, false }
