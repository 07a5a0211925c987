package socket

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Control is called on each socket before it is bound, as in [net.Dialer].
type Control = func(network, address string, c syscall.RawConn) error

// PongHandler is a [Handler] that takes the answers to keep-alives (RFC 5626 4.4).
type PongHandler interface {
	// Pong gets the datagram of a STUN response, which it must not keep, or nil for a CRLF.
	Pong(from Flow, stun []byte)
}

// Roamer is a client's [Network], whose sockets can be replaced at any time.
type Roamer interface {
	Network
	// Aim abandons every socket, and makes hop the first hop.
	Aim(hop Flow)
	// Recall abandons the sockets of the scouts; see [Destination].
	Recall()
	// Carries reports whether link is a connection to the first hop since the last Aim.
	Carries(link Link) bool
	// Moved reports whether the first hop is now reached from another address than at Aim.
	Moved() bool
	// Source returns the address that it is now reached from, or zero if there is none.
	Source() netip.Addr
}

var errRenewed = errors.New("the connection was replaced")

// Roaming is a [Roamer] on sockets of its own: those towards the first hop, and spare ones
// for scouts and for the few requests that go elsewhere.
type Roaming struct {
	limits  Limits
	tls     *tls.Config
	control Control
	host    netip.Addr // to bind to; zero leaves the choice to Aim

	mu      sync.Mutex
	handler Handler
	hop     Flow
	source  netip.Addr // of the route to hop, at Aim
	port    uint16
	main    *Own // nil while it cannot be opened
	spares  map[spare]*Own
	// freed is closed once the sockets before main have let go of port.
	freed            chan struct{}
	generation       uint64
	dropped, refused uint64 // by the sockets that are gone
	closed           bool
	retiring         sync.WaitGroup
}

type spare struct {
	host  netip.Addr
	scout bool
}

// NewRoaming returns a network that is aimed at hop, which may be zero. It fails if
// local, a host:port or empty, cannot be bound. A failure of control is left to Send,
// since the device may have no network yet.
func NewRoaming(local string, hop Flow, config *tls.Config, control Control, limits Limits) (*Roaming, error) {
	r := &Roaming{limits: limits, tls: config, control: control, hop: hop, spares: map[spare]*Own{}}
	if local != "" {
		addr, err := net.ResolveTCPAddr("tcp", local)
		if err != nil {
			return nil, err
		}
		r.host, r.port = addr.AddrPort().Addr().Unmap(), uint16(addr.Port)
	}
	var err error
	if r.main, err = r.openMain(r.port); err != nil && control == nil {
		return nil, err
	}
	r.source = r.route()
	return r, nil
}

// bound returns the host to bind to. It keeps a client of a server on loopback off the
// other interfaces.
func (r *Roaming) bound(to Flow) netip.Addr {
	switch remote := to.Remote.Addr(); {
	case r.host.IsValid():
		return r.host
	case remote.IsLoopback() && remote.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case remote.IsLoopback():
		return netip.IPv6Loopback()
	}
	return netip.IPv4Unspecified() // which Go binds for both families
}

// route returns the address that the system would now send from, if the choice is its own.
func (r *Roaming) route() netip.Addr {
	if !r.hop.Remote.IsValid() || !r.bound(r.hop).IsUnspecified() {
		return netip.Addr{}
	}
	return sourceTowards(r.hop.Remote, r.control)
}

func (r *Roaming) newOwn() *Own {
	n := newOwn(r.limits, r.tls)
	n.control, n.routes.control = r.control, r.control
	r.generation++
	n.links.Store(r.generation << 32)
	return n
}

func (r *Roaming) openMain(port uint16) (n *Own, err error) {
	n = r.newOwn()
	n.keepPort, n.portFreed, n.local = true, r.freed, netip.AddrPortFrom(r.bound(r.hop), port)
	if r.hop.Protocol != TCP && r.hop.Protocol != TLS {
		err = n.openUDP(n.local.String())
	} else if port == 0 || r.freed == nil {
		n.local, err = reserve(n.local)
	}
	return r.started(n, false, err)
}

func (r *Roaming) started(n *Own, scout bool, err error) (*Own, error) {
	if err != nil {
		n.cancel()
		return nil, err
	}
	if r.handler != nil {
		n.Start(relay{r.handler, n.ctx, scout})
	}
	return n, nil
}

// reserve finds a TCP port, since Via and Contact name it before there is a connection.
func reserve(local netip.AddrPort) (netip.AddrPort, error) {
	probe, err := net.Listen("tcp", local.String())
	if err != nil {
		return local, err
	}
	return addrPort(probe.Addr()), probe.Close()
}

// Aim implements [Roamer]. It keeps the port if it can, so that a server which sees the
// same host knows the client again.
func (r *Roaming) Aim(hop Flow) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	if r.main != nil {
		r.port = r.main.Addr(TCP).Port()
	}
	r.freed = r.retire(r.all(), r.freed)
	r.hop, r.main, r.spares = hop, nil, map[spare]*Own{}
	r.source = r.route()
	_, _ = r.towards(Destination{Flow: hop}) // the next Send tries again, and reports the error
}

// Recall implements [Roamer].
func (r *Roaming) Recall() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, n := range r.spares {
		if key.scout && !r.closed {
			r.retire([]*Own{n}, nil)
			delete(r.spares, key)
		}
	}
}

// retire returns a channel that is closed when old has ended, and before is closed too.
func (r *Roaming) retire(old []*Own, before chan struct{}) chan struct{} {
	for _, n := range old {
		n.abort()
		r.dropped, r.refused = r.dropped+n.Dropped(), r.refused+n.Refused()
	}
	ended := make(chan struct{})
	r.retiring.Go(func() {
		for _, n := range old {
			n.finish()
		}
		if before != nil {
			<-before
		}
		close(ended)
	})
	return ended
}

func (r *Roaming) all() []*Own {
	all := slices.Collect(maps.Values(r.spares))
	if r.main != nil {
		all = append(all, r.main)
	}
	return all
}

// towards needs mu.
func (r *Roaming) towards(to Destination) (n *Own, err error) {
	if r.closed {
		return nil, net.ErrClosed
	}
	key := spare{r.bound(to.Flow), to.Scout}
	sharesSocket := to.Protocol == UDP && r.hop.Protocol == UDP && key.host == r.bound(r.hop)
	if to.Scout || to.Flow != r.hop && !sharesSocket {
		if n = r.spares[key]; n == nil {
			n = r.newOwn()
			if n, err = r.started(n, to.Scout, n.openUDP(netip.AddrPortFrom(key.host, 0).String())); err == nil {
				r.spares[key] = n
			}
		}
		return n, err
	}
	if r.main == nil {
		if r.main, err = r.openMain(r.port); err != nil {
			r.main, err = r.openMain(0)
		}
	}
	return r.main, err
}

// Carries implements [Roamer].
func (r *Roaming) Carries(link Link) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.main != nil && uint64(link)>>32 == r.main.links.Load()>>32
}

// Moved implements [Roamer].
func (r *Roaming) Moved() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	source := r.route()
	return source.IsValid() && source != r.source
}

// Source implements [Roamer].
func (r *Roaming) Source() netip.Addr {
	r.mu.Lock()
	defer r.mu.Unlock()
	if bound := r.bound(r.hop); !bound.IsUnspecified() {
		return bound
	}
	return r.route()
}

// Addr returns the address that is bound towards the first hop.
func (r *Roaming) Addr(Protocol) netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.main == nil {
		return netip.AddrPort{}
	}
	return r.main.Addr(TCP)
}

// Start implements [Network].
func (r *Roaming) Start(handler Handler) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.handler = handler; r.main != nil {
		r.main.Start(relay{handler, r.main.ctx, false})
	}
}

// Send implements [Network].
func (r *Roaming) Send(to Destination, data []byte) (Link, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n, err := r.towards(to)
	if err != nil {
		return 0, err
	}
	return n.Send(to, data)
}

// Local implements [Network].
func (r *Roaming) Local(flow Flow) netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	if flow.Remote.IsValid() {
		if n, err := r.towards(Destination{Flow: flow}); err == nil {
			return n.Local(flow)
		}
	}
	return netip.AddrPortFrom(r.bound(flow), r.port)
}

// Connected implements [Network].
func (r *Roaming) Connected(flow Flow) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.all(), func(n *Own) bool { return n.Connected(flow) })
}

// Dropped implements [Network].
func (r *Roaming) Dropped() uint64 { return r.sum(&r.dropped, (*Own).Dropped) }

// Refused implements [Network].
func (r *Roaming) Refused() uint64 { return r.sum(&r.refused, (*Own).Refused) }

func (r *Roaming) sum(gone *uint64, count func(*Own) uint64) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	total := *gone
	for _, n := range r.all() {
		total += count(n)
	}
	return total
}

// Close implements [Network].
func (r *Roaming) Close() error {
	r.mu.Lock()
	r.closed = true
	all := r.all()
	r.mu.Unlock()
	var errs []error
	for _, n := range all {
		errs = append(errs, n.Close())
	}
	r.retiring.Wait()
	return errors.Join(errs...)
}

// relay passes on what arrives on one set of sockets, until they are abandoned.
type relay struct {
	Handler
	ctx   context.Context
	scout bool
}

func (r relay) Receive(m *wire.Message, source Source) {
	if source.Scout = r.scout; r.ctx.Err() == nil {
		r.Handler.Receive(m, source)
	}
}

func (r relay) Pong(from Flow, stun []byte) {
	if handler, ok := r.Handler.(PongHandler); ok && r.ctx.Err() == nil {
		handler.Pong(from, stun)
	}
}

// abort ends every socket without waiting for what is queued.
func (n *Own) abort() {
	n.streamsMu.Lock()
	for _, s := range n.streams {
		s.end(errRenewed)
	}
	n.streamsMu.Unlock()
	n.cancel()
	if n.udp != nil {
		_ = n.udp.Close()
	}
}

// closeStream resets a connection that was replaced, which frees its port at once.
func closeStream(ctx context.Context, conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok && errors.Is(context.Cause(ctx), errRenewed) {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

// pong passes on the answer to a keep-alive.
func (n *Own) pong(from Flow, stun []byte) {
	if handler, ok := n.handler.(PongHandler); ok && n.keepPort {
		handler.Pong(from, stun)
	}
}
