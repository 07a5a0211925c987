package socket

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Own is a [Network] on sockets of its own. sipgo's transports will not do: they
// refuse datagrams over 1300 bytes unless a global is changed, keep every source
// address for ever, block the sender, and log what they cannot parse.
type Own struct {
	crew
	doorman
	limits  Limits
	parser  *wire.Parser
	tls     *tls.Config
	handler Handler
	routes  routes
	ctx     context.Context
	cancel  context.CancelFunc

	udp           *net.UDPConn
	inbox, outbox queue
	// answers takes the responses that would otherwise wait behind a fan-out.
	answers   queue
	listeners map[Protocol]net.Listener

	streamsMu sync.Mutex
	streams   map[Flow]*stream
	// local and secure are where we are reached without and with TLS.
	local, secure netip.AddrPort
	// keepPort makes each connection start from local, as a client's do, so that
	// the server knows it again.
	keepPort bool
	// portFreed, unless nil, is closed when that port can be bound.
	portFreed <-chan struct{}
	control   Control
}

func newOwn(limits Limits, config *tls.Config) *Own {
	n := &Own{
		limits: limits, parser: wire.NewParser(limits.MessageSize), tls: config,
		listeners: map[Protocol]net.Listener{}, streams: map[Flow]*stream{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.inbox.crew, n.inbox.consume = &n.crew, n.parseDatagrams
	n.outbox.crew, n.outbox.consume = &n.crew, n.writeDatagrams
	n.answers.crew, n.answers.consume = &n.crew, n.writeDatagrams
	n.open(limits, &n.crew, &n.refused, n.writeDatagrams)
	return n
}

// Listen opens UDP and TCP on one port, and TLS on tlsAddress unless it is empty.
func Listen(address, tlsAddress string, config *tls.Config, limits Limits) (*Own, error) {
	n := newOwn(limits, config)
	err := n.listenPlain(address)
	if err == nil && tlsAddress != "" {
		var listener net.Listener
		if listener, err = tls.Listen("tcp", tlsAddress, config); err == nil {
			n.listeners[TLS], n.secure = listener, addrPort(listener.Addr())
		}
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Own) listenPlain(address string) error {
	for attempt := 0; ; attempt++ {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		if err = n.openUDP(listener.Addr().String()); err == nil {
			n.listeners[TCP] = listener
			return nil
		}
		_ = listener.Close()
		// A free TCP port may be taken for UDP.
		if _, port, _ := net.SplitHostPort(address); port != "0" && port != "" || attempt == 16 {
			return err
		}
	}
}

func (n *Own) openUDP(address string) error {
	conn, err := (&net.ListenConfig{Control: n.control}).ListenPacket(n.ctx, "udp", address)
	if err != nil {
		return err
	}
	n.udp, n.local = conn.(*net.UDPConn), addrPort(conn.LocalAddr())
	growBuffers(n.udp)
	return nil
}

// growBuffers makes room for the answers of a large group. Linux cuts the size
// down to net.core.rmem_max; other systems refuse what is too large.
func growBuffers(conn *net.UDPConn) {
	for size := 8 << 20; size >= 256<<10; size /= 2 {
		if conn.SetReadBuffer(size) == nil && conn.SetWriteBuffer(size) == nil {
			return
		}
	}
}

// Addr returns the bound address for protocol.
func (n *Own) Addr(protocol Protocol) netip.AddrPort {
	n.streamsMu.Lock()
	defer n.streamsMu.Unlock()
	if protocol == TLS && !n.keepPort {
		return n.secure
	}
	return n.local
}

// Local implements [Network].
func (n *Own) Local(flow Flow) netip.AddrPort {
	local := n.Addr(flow.Protocol)
	if !local.IsValid() {
		local = n.Addr(TCP)
	}
	return n.routes.complete(local, flow.Remote)
}

// Start implements [Network].
func (n *Own) Start(handler Handler) {
	n.handler = handler
	if n.udp != nil {
		n.spawn(n.readDatagrams)
	}
	for protocol, listener := range n.listeners {
		n.spawn(func() { n.accept(protocol, listener) })
	}
}

// readDatagrams does not parse, so that the kernel's buffer empties faster than a
// burst fills it.
func (n *Own) readDatagrams() {
	buffer := make([]byte, 1<<16)
	for {
		size, source, err := n.udp.ReadFromUDPAddrPort(buffer)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			n.pause()
		case !n.take(packet{buffer[:size], unmap(source)}):
			n.dropped.Add(1)
		}
	}
}

// take answers a STUN keep-alive at once (RFC 5626 8), and queues a message without the
// line ends before it. It reports false for what had to be dropped.
func (n *Own) take(p packet) bool {
	if answer := wire.AnswerBinding(p.data, p.addr); answer != nil && !n.keepPort {
		return n.refusals.push(packet{answer, p.addr}, n.limits.Backlog/crowdedPart) == nil
	}
	if wire.IsBindingSuccess(p.data) {
		n.pong(Flow{UDP, p.addr}, p.data)
		return true
	}
	p.data = bytes.TrimLeft(p.data, "\r\n")
	return len(p.data) == 0 || n.enqueue(p)
}

// pause keeps a failing socket from spinning.
func (n *Own) pause() {
	select {
	case <-n.ctx.Done():
	case <-time.After(5 * time.Millisecond):
	}
}

func (n *Own) writeDatagrams(batch []packet) { writeDatagrams(n.udp, batch, &n.dropped) }

func writeDatagrams(conn *net.UDPConn, batch []packet, dropped *atomic.Uint64) {
	for i, p := range batch {
		yieldNowAndThen(i)
		if _, err := conn.WriteToUDPAddrPort(p.data, p.addr); err != nil {
			dropped.Add(1)
		}
	}
}

// fanOutBytes is how much must wait to be sent before a response may overtake it.
const fanOutBytes = 32 << 10

// Lag returns how long a datagram and its answer now spend in our own queues.
func (n *Own) Lag() time.Duration { return n.outbox.lag() + n.inbox.lag() }

// Send implements [Network].
func (n *Own) Send(to Destination, data []byte) (Link, error) {
	if to.Protocol == UDP {
		switch {
		case n.udp == nil:
			return 0, errNoSocket
		case len(data) > maxDatagram:
			return 0, errDatagramSize
		}
		p, through := packet{data, to.Remote}, &n.outbox
		if isResponse(p) && n.outbox.size() > fanOutBytes {
			through = &n.answers
		}
		return 0, through.push(p, trunkFactor*n.limits.Backlog)
	}
	s, err := n.streamTo(to)
	if err != nil {
		return 0, err
	}
	return s.link, s.out.push(packet{data: data}, n.limits.backlog(to))
}

func (l Limits) backlog(to Destination) int {
	if to.Trunk {
		return trunkFactor * l.Backlog
	}
	return l.Backlog
}

func (l Limits) tooManyConnections() error {
	return fmt.Errorf("%w (%d)", ErrTooManyConnections, l.Connections)
}

// Connected implements [Network].
func (n *Own) Connected(flow Flow) bool {
	n.streamsMu.Lock()
	defer n.streamsMu.Unlock()
	return n.streams[flow] != nil
}

// Close implements [Network].
func (n *Own) Close() error {
	var errs []error
	for _, listener := range n.listeners {
		errs = append(errs, listener.Close())
	}
	n.streamsMu.Lock()
	queues := []*queue{&n.outbox, &n.answers}
	for _, s := range n.streams {
		queues = append(queues, &s.out)
	}
	n.streamsMu.Unlock()
	flushAll(queues)
	n.cancel()
	if n.udp != nil {
		errs = append(errs, n.udp.Close())
	}
	n.finish()
	return errors.Join(errs...)
}
