package socket

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Attached is a [Network] on the sockets of someone else's sipgo server. It
// writes to them directly, past sipgo's limit of 1300 bytes for a datagram.
type Attached struct {
	crew
	layer   *sip.TransportLayer
	limits  Limits
	handler atomic.Pointer[Handler]
	routes  routes
	ctx     context.Context
	cancel  context.CancelFunc
	outbox  queue
	// udp is the server's UDP socket, once a message has shown it.
	udp atomic.Pointer[sip.UDPConnection]

	writersMu sync.Mutex
	writers   map[Flow]*writer
}

// writer is the queue of one connection, for as long as it holds anything.
type writer struct {
	out  queue
	link Link
}

// Attach listens in on layer, which must not be serving yet, for the messages
// that claim reads. TransportLayer.OnMessage is the one place where sipgo still
// has them in wire order.
func Attach(layer *sip.TransportLayer, limits Limits, claim func(sip.Message) *wire.Message) *Attached {
	n := &Attached{layer: layer, limits: limits, writers: map[Flow]*writer{}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.outbox.crew, n.outbox.consume = &n.crew, n.writeDatagrams
	layer.OnMessage(func(parsed sip.Message) {
		handler := n.handler.Load()
		if handler == nil {
			return
		}
		if m := claim(parsed); m != nil {
			if len(m.Body) > limits.MessageSize {
				m.Err = wire.TooLarge(limits.MessageSize)
			}
			flow, _ := FlowOf(parsed)
			(*handler).Receive(m, n.source(flow))
		}
	})
	return n
}

// FlowOf returns where sipgo got a message from, unless that is a WebSocket.
func FlowOf(parsed sip.Message) (Flow, bool) {
	remote, err := netip.ParseAddrPort(parsed.Source())
	protocol := Protocol(strings.ToUpper(parsed.Transport()))
	return Flow{protocol, unmap(remote)}, err == nil && (protocol == UDP || protocol == TCP || protocol == TLS)
}

func (n *Attached) source(flow Flow) Source {
	source := Source{Flow: flow}
	if flow.Protocol == TLS {
		if conn, ok := n.connection(flow).(*sip.TCPConnection); ok {
			if secure, ok := conn.Conn.(*tls.Conn); ok {
				source.Certifies = certifies(secure.ConnectionState())
			}
		}
	}
	return source
}

// connection returns nil if flow has none. Unlike sipgo's senders, it never dials.
func (n *Attached) connection(flow Flow) sip.Connection {
	conn, err := n.layer.GetConnection(string(flow.Protocol), flow.Remote.String())
	if err != nil {
		return nil
	}
	conn.Ref(-1) // its reader holds it open
	return conn
}

// socket returns the UDP socket that remote wrote to, or else the listening one.
func (n *Attached) socket(remote netip.AddrPort) *sip.UDPConnection {
	conn, _ := n.connection(Flow{UDP, remote}).(*sip.UDPConnection)
	if conn == nil {
		if conn = n.udp.Load(); conn == nil {
			conn = n.findListener(remote)
		}
	}
	if conn != nil && conn.Listener && n.udp.Swap(conn) == nil {
		if udp, ok := conn.PacketConn.(*net.UDPConn); ok {
			growBuffers(udp)
		}
	}
	return conn
}

// findListener is for a restart, when we speak before anyone has spoken to us.
// sipgo files a listener under its address, and tells only the port.
func (n *Attached) findListener(remote netip.AddrPort) *sip.UDPConnection {
	routed := n.routes.complete(netip.AddrPort{}, remote).Addr()
	for _, port := range n.layer.ListenPorts("udp") {
		for _, host := range []netip.Addr{routed, netip.IPv6Unspecified(), netip.IPv4Unspecified()} {
			if conn, ok := n.connection(Flow{UDP, netip.AddrPortFrom(host, uint16(port))}).(*sip.UDPConnection); ok {
				return conn
			}
		}
	}
	return nil
}

// Start implements [Network].
func (n *Attached) Start(handler Handler) { n.handler.Store(&handler) }

// Connected implements [Network].
func (n *Attached) Connected(flow Flow) bool { return n.connection(flow) != nil }

// Local implements [Network].
func (n *Attached) Local(flow Flow) netip.AddrPort {
	var local netip.AddrPort
	if flow.Protocol == UDP {
		if conn := n.socket(flow.Remote); conn != nil {
			local = addrPort(conn.LocalAddr())
		}
		return n.routes.complete(local, flow.Remote)
	}
	if conn := n.connection(flow); conn != nil {
		local = addrPort(conn.LocalAddr())
	}
	if ports := n.layer.ListenPorts(string(flow.Protocol)); len(ports) > 0 {
		local = netip.AddrPortFrom(local.Addr(), uint16(ports[0]))
	}
	return n.routes.complete(local, flow.Remote)
}

// Send implements [Network].
func (n *Attached) Send(to Destination, data []byte) (Link, error) {
	if to.Protocol == UDP {
		switch {
		case n.socket(to.Remote) == nil:
			return 0, errNoSocket
		case len(data) > maxDatagram:
			return 0, errDatagramSize
		}
		return 0, n.outbox.push(packet{data, to.Remote}, trunkFactor*n.limits.Backlog)
	}
	if !n.Connected(to.Flow) {
		if to.DialPort == 0 {
			return 0, errNoConnection
		}
		to.Flow = to.dialFlow()
	}
	n.writersMu.Lock()
	defer n.writersMu.Unlock()
	w := n.writers[to.Flow]
	if w == nil {
		w = &writer{link: n.newLink()}
		w.out.crew, w.out.consume = &n.crew, func(batch []packet) { n.writeStream(w, to, batch) }
		n.writers[to.Flow] = w
	}
	return w.link, w.out.push(packet{data: data}, n.limits.backlog(to))
}

func (n *Attached) writeDatagrams(batch []packet) {
	for _, p := range batch {
		if conn := n.socket(p.addr); conn == nil {
			n.dropped.Add(1)
		} else if _, err := conn.WriteTo(p.data, net.UDPAddrFromAddrPort(p.addr)); err != nil {
			n.dropped.Add(1)
		}
	}
}

func (n *Attached) writeStream(w *writer, to Destination, batch []packet) {
	conn, err := n.connect(to, dialTimeout)
	if err == nil {
		// A message that is half written spoils the connection for its owner too.
		stop := context.AfterFunc(n.ctx, func() { _ = conn.SetWriteDeadline(time.Now()) })
		if err = writeAll(conn, batch, n.limits.Patience); err != nil {
			_ = conn.Close()
		}
		stop()
		_ = conn.SetWriteDeadline(time.Time{})
	}
	n.writersMu.Lock()
	if w.out.empty() {
		delete(n.writers, to.Flow)
	}
	n.writersMu.Unlock()
	if handler := n.handler.Load(); err != nil && handler != nil {
		(*handler).Lost(w.link, err)
	}
}

func (n *Attached) connect(to Destination, patience time.Duration) (net.Conn, error) {
	if err := n.ctx.Err(); err != nil {
		return nil, err
	}
	conn := n.connection(to.Flow)
	if conn == nil && to.DialPort != 0 {
		ctx, cancel := context.WithTimeout(n.ctx, patience)
		defer cancel()
		host := to.Remote.Addr().String()
		if to.Protocol == TLS && to.ServerName != "" {
			host = to.ServerName // sipgo checks the certificate against what it dials
		}
		// sipgo dials only on behalf of a request. This one is never sent.
		request := sip.NewRequest(sip.OPTIONS, sip.Uri{Host: host, Port: int(to.DialPort)})
		request.AppendHeader(&sip.ViaHeader{})
		request.SetTransport(string(to.Protocol))
		var err error
		if conn, err = n.layer.ClientRequestConnection(ctx, request); err != nil {
			return nil, err
		}
		conn.Ref(-1)
	}
	if tcp, ok := conn.(*sip.TCPConnection); ok {
		return tcp.Conn, nil
	}
	return nil, errNoConnection
}

// Close implements [Network]. It leaves the server's sockets open.
func (n *Attached) Close() error {
	n.handler.Store(nil)
	n.writersMu.Lock()
	queues := []*queue{&n.outbox}
	for _, w := range n.writers {
		queues = append(queues, &w.out)
	}
	n.writersMu.Unlock()
	flushAll(queues)
	n.cancel()
	n.finish()
	return nil
}
