// Package socket moves SIP messages over UDP, TCP and TLS without ever making a
// sender wait: on sockets of its own, or on those of a sipgo server.
package socket

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Protocol is a SIP transport, as Via spells it.
type Protocol string

// The protocols.
const (
	UDP Protocol = "UDP"
	TCP Protocol = "TCP"
	TLS Protocol = "TLS"
)

// Flow names a far end: a source of datagrams, or one connection.
type Flow struct {
	Protocol Protocol
	Remote   netip.AddrPort
}

// Destination says where a message goes.
type Destination struct {
	Flow
	// DialPort is the port of the same host to connect to when Flow has no
	// connection. Zero means not to connect.
	DialPort uint16
	// ServerName is what the certificate of a dialled TLS server must name.
	ServerName string
	// Trunk marks a server or core, whose one connection carries a whole fan-out.
	Trunk bool
	// Scout makes a [Roamer] send from other sockets than those towards its first hop, to
	// find out whether another way works.
	Scout bool
}

func (d Destination) dialFlow() Flow {
	return Flow{Protocol: d.Protocol, Remote: netip.AddrPortFrom(d.Remote.Addr(), d.DialPort)}
}

// Source says where a message came from.
type Source struct {
	Flow
	// Certifies reports whether the far end proved by certificate that it is host.
	// It is nil without TLS.
	Certifies func(host string) bool
	// Scout marks what came to the socket of a scout.
	Scout bool
}

// Link tells one connection from its successors. It is zero for UDP.
type Link uint64

// Handler takes what happens on a [Network]. It is never called from within Send.
type Handler interface {
	// Receive is called in wire order for each flow.
	Receive(*wire.Message, Source)
	// Lost reports a connection that has ended, or could not be made.
	Lost(Link, error)
}

// Network is a set of sockets. It is safe for concurrent use.
type Network interface {
	Start(Handler)
	// Send queues data, which must not change afterwards.
	Send(to Destination, data []byte) (Link, error)
	// Local returns the address at which the far end of flow reaches us.
	Local(Flow) netip.AddrPort
	// Connected reports whether flow has a connection.
	Connected(Flow) bool
	// Dropped counts the datagrams for which a queue had no room.
	Dropped() uint64
	// Refused counts the requests that the network has answered with 503 itself.
	Refused() uint64
	// Close gives what is queued a moment to leave, and ends every goroutine.
	Close() error
}

// Limits bounds a [Network].
type Limits struct {
	MessageSize int
	Connections int
	// Backlog is how many bytes may wait for one connection.
	Backlog int
	// Patience bounds a write, a handshake, and the arrival of one message.
	Patience time.Duration
	// Cores are the addresses that speak for many users, each of whom has a share of the
	// inbox. A source for which IsServer is true is held to none.
	Cores    []netip.Prefix
	IsServer func(netip.AddrPort) bool
}

const (
	trunkFactor  = 16 // times Backlog, for a trunk and for a UDP socket
	dialTimeout  = 4 * time.Second
	flushTimeout = 250 * time.Millisecond
	maxDatagram  = 65507
)

// ErrTooManyConnections is wrapped by the error of a Send, and by the Err of a
// received message, that would need one connection too many.
var ErrTooManyConnections = errors.New("over the limit of connections")

var (
	errNoConnection = errors.New("the peer has no connection")
	errNoSocket     = errors.New("no UDP socket")
	errDatagramSize = errors.New("message is over the limit of 65507 bytes for UDP")
)

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return unmap(parsed)
}

func unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// routes finds our own address towards a host, for a socket bound to all of them.
type routes struct {
	control Control
	mu      sync.Mutex
	known   map[netip.Addr]netip.Addr
	expires time.Time
}

func (r *routes) complete(local, remote netip.AddrPort) netip.AddrPort {
	if local.Addr().IsValid() && !local.Addr().IsUnspecified() {
		return local
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if now := time.Now(); now.After(r.expires) || len(r.known) >= 1<<14 {
		r.known, r.expires = map[netip.Addr]netip.Addr{}, now.Add(time.Minute)
	}
	host, found := r.known[remote.Addr()]
	if !found {
		if host = sourceTowards(remote, r.control); !host.IsValid() {
			return netip.AddrPortFrom(netip.IPv4Unspecified(), local.Port())
		}
		r.known[remote.Addr()] = host
	}
	return netip.AddrPortFrom(host, local.Port())
}

// sourceTowards returns zero if there is no route. Connecting a UDP socket asks the routing
// table, and sends nothing.
func sourceTowards(remote netip.AddrPort, control Control) netip.Addr {
	probe, err := (&net.Dialer{Control: control}).Dial("udp", remote.String())
	if err != nil {
		return netip.Addr{}
	}
	defer probe.Close()
	return addrPort(probe.LocalAddr()).Addr().WithZone("")
}

// crew owns the goroutines of a network.
type crew struct {
	mu      sync.Mutex
	stopped bool
	all     sync.WaitGroup
	links   atomic.Uint64
	dropped atomic.Uint64
	refused atomic.Uint64
}

// spawn runs work, unless the crew has been told to finish.
func (c *crew) spawn(work func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.stopped {
		c.all.Go(work)
	}
	return !c.stopped
}

func (c *crew) finish() {
	c.mu.Lock()
	c.stopped = true
	c.mu.Unlock()
	c.all.Wait()
}

func (c *crew) newLink() Link { return Link(c.links.Add(1)) }

// Dropped implements [Network].
func (c *crew) Dropped() uint64 { return c.dropped.Load() }

// Refused implements [Network].
func (c *crew) Refused() uint64 { return c.refused.Load() }
