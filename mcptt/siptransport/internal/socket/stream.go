package socket

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// surplusConnections may be open beyond the limit, each for one request, which
// is refused with the name of the limit.
const surplusConnections = 64

var errFraming = errors.New("the stream is not SIP")

// stream is one connection, from before it is dialled.
type stream struct {
	flow    Flow
	link    Link
	out     queue
	surplus bool
	ready   chan struct{} // closed once conn is set, or never will be
	conn    net.Conn
	ctx     context.Context
	end     context.CancelCauseFunc
}

// newStream needs streamsMu.
func (n *Own) newStream(flow Flow) *stream {
	s := &stream{flow: flow, link: n.newLink(), ready: make(chan struct{})}
	s.ctx, s.end = context.WithCancelCause(n.ctx)
	s.out.crew, s.out.consume = &n.crew, func(batch []packet) {
		if <-s.ready; s.conn != nil {
			if err := writeAll(s.conn, batch, n.limits.Patience); err != nil {
				s.end(err)
			}
		}
	}
	n.streams[flow] = s
	return s
}

func writeAll(conn net.Conn, batch []packet, patience time.Duration) error {
	buffers := make(net.Buffers, len(batch))
	for i, p := range batch {
		buffers[i] = p.data
	}
	if err := conn.SetWriteDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := buffers.WriteTo(conn)
	return err
}

func (n *Own) accept(protocol Protocol, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			n.pause()
		} else if !n.admit(Flow{protocol, addrPort(conn.RemoteAddr())}, conn) {
			_ = conn.Close()
		}
	}
}

func (n *Own) admit(flow Flow, conn net.Conn) bool {
	n.streamsMu.Lock()
	defer n.streamsMu.Unlock()
	if old := n.streams[flow]; old != nil {
		old.end(io.EOF)
		delete(n.streams, flow)
	}
	open := len(n.streams)
	if open >= n.limits.Connections+surplusConnections {
		return false
	}
	s := n.newStream(flow)
	s.surplus = open >= n.limits.Connections
	return n.spawn(func() { n.serve(s, conn, nil) })
}

func (n *Own) streamTo(to Destination) (*stream, error) {
	n.streamsMu.Lock()
	defer n.streamsMu.Unlock()
	if s := n.streams[to.Flow]; s != nil {
		return s, nil
	}
	if to.DialPort == 0 {
		return nil, errNoConnection
	}
	if s := n.streams[to.dialFlow()]; s != nil {
		return s, nil
	}
	if len(n.streams) >= n.limits.Connections && !to.Trunk {
		return nil, n.limits.tooManyConnections()
	}
	s := n.newStream(to.dialFlow())
	if !n.spawn(func() {
		conn, err := n.dial(s, to.ServerName)
		n.serve(s, conn, err)
	}) {
		return nil, net.ErrClosed
	}
	return s, nil
}

func (n *Own) dial(s *stream, serverName string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(s.ctx, dialTimeout)
	defer cancel()
	conn, err := n.dialTCP(ctx, s.flow.Remote)
	if err != nil || s.flow.Protocol != TLS {
		return conn, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if n.tls != nil {
		config = n.tls.Clone()
	}
	if config.ServerName == "" {
		config.ServerName = serverName
	}
	return tls.Client(conn, config), nil
}

// dialTCP starts from the bound host, by which peers know us.
func (n *Own) dialTCP(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	local := n.Addr(TCP)
	from := func(port uint16) (net.Conn, error) {
		addr := &net.TCPAddr{Port: int(port)}
		if !local.Addr().IsUnspecified() {
			addr.IP = local.Addr().AsSlice()
		}
		return (&net.Dialer{LocalAddr: addr, Control: n.control}).DialContext(ctx, "tcp", remote.String())
	}
	if !n.keepPort {
		return from(0)
	}
	if n.portFreed != nil {
		select {
		case <-n.portFreed:
		case <-ctx.Done():
		}
	}
	conn, err := from(local.Port())
	if err != nil {
		if conn, err = from(0); err != nil {
			return nil, err
		}
	}
	n.streamsMu.Lock()
	defer n.streamsMu.Unlock()
	n.local = netip.AddrPortFrom(local.Addr(), addrPort(conn.LocalAddr()).Port())
	return conn, nil
}

// serve runs a connection to its end. err is that of dialling it.
func (n *Own) serve(s *stream, conn net.Conn, err error) {
	raw := conn
	source := Source{Flow: s.flow}
	if secure, ok := conn.(*tls.Conn); ok {
		raw = secure.NetConn()
		ctx, cancel := context.WithTimeout(s.ctx, min(n.limits.Patience, 2*dialTimeout))
		err = secure.HandshakeContext(ctx)
		cancel()
		source.Certifies = certifies(secure.ConnectionState())
	}
	if err == nil {
		s.conn = conn
	}
	close(s.ready)
	if err == nil {
		closed := make(chan struct{})
		stop := context.AfterFunc(s.ctx, func() { closeStream(s.ctx, raw); close(closed) })
		err = n.read(s, source)
		s.out.flush(time.Now().Add(flushTimeout))
		if !stop() {
			<-closed
		}
	}
	s.end(err)
	if tcp, ok := raw.(*net.TCPConn); ok {
		if n.keepPort {
			_ = tcp.SetLinger(0) // frees the port for the next connection
		}
		_ = tcp.Close()
	}
	n.streamsMu.Lock()
	if n.streams[s.flow] == s {
		delete(n.streams, s.flow)
	}
	n.streamsMu.Unlock()
	n.handler.Lost(s.link, context.Cause(s.ctx))
}

func certifies(state tls.ConnectionState) func(host string) bool {
	if len(state.VerifiedChains) == 0 {
		return nil
	}
	leaf := state.VerifiedChains[0][0]
	return func(host string) bool { return leaf.VerifyHostname(host) == nil }
}

// read lets a connection idle between messages, but not before the first one or
// inside one.
func (n *Own) read(s *stream, source Source) error {
	patience := n.limits.Patience
	if s.surplus {
		patience = min(patience, time.Second)
	}
	parser, buffer, messages := n.parser.NewStream(), make([]byte, 4096), 0
	receive := func(m *wire.Message) {
		if messages++; s.surplus {
			m.Err = n.limits.tooManyConnections()
		}
		n.handler.Receive(m, source)
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(patience))
	for !s.surplus || messages == 0 {
		size, err := s.conn.Read(buffer)
		before, wasInside := messages, parser.Inside()
		switch {
		case !parser.Feed(buffer[:size], receive):
			n.discard(s)
			return errFraming
		case messages == 0 && !n.keepPort: // a client may have sent only a keep-alive
		case !parser.Inside():
			_ = s.conn.SetReadDeadline(time.Time{})
		case !wasInside || messages > before:
			_ = s.conn.SetReadDeadline(time.Now().Add(patience))
		}
		if size > 0 && messages == before && !parser.Inside() {
			n.pong(s.flow, nil)
		}
		// RFC 5626 5.4. What comes to a client is pongs.
		if pings := parser.TakePings(); pings > 0 && !n.keepPort {
			_ = s.out.push(packet{data: bytes.Repeat([]byte("\r\n"), pings)}, n.limits.Backlog)
		}
		if err != nil {
			return err
		}
	}
	return n.limits.tooManyConnections()
}

// discard reads on for a moment: closing with unread input would reset the
// connection, and could destroy the refusal that is on its way.
func (n *Own) discard(s *stream) {
	_ = s.conn.SetReadDeadline(time.Now().Add(flushTimeout))
	_, _ = io.Copy(io.Discard, s.conn)
}
