package siptransport

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// ErrBadConfig is wrapped by every error that a bad setting causes.
var ErrBadConfig = fmt.Errorf("siptransport: %w", mcptt.ErrBadConfig)

func configError(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBadConfig, fmt.Errorf(format, args...))
}

// Config describes a server. Only Identity is required.
type Config struct {
	// Identity is the public service identity, such as "sip:mcptt@mcx.example".
	Identity string
	// Advertise is the host, or host:port, to put in Via and Contact. The default
	// is the local address towards each peer.
	Advertise string

	// TLSAddress, unless empty, is where [Listen] takes TLS connections.
	TLSAddress string
	// TLS holds the server's certificate, which it also shows to peers that it
	// calls. RootCAs and ClientCAs verify those peers; clients need no certificate.
	TLS *tls.Config

	// Peers are the other servers.
	Peers []Peer
	// Trusted lists the addresses of a SIP core, whose P-Asserted-Identity and
	// third-party registrations are believed.
	Trusted []netip.Prefix
	// TrustedOnly refuses with 403 each request outside a dialog, but OPTIONS, that
	// neither comes from a Peer nor is asserted by the core. Set it when nothing
	// but the core authenticates users.
	TrustedOnly bool
	// BoundPortOnly takes a device's requests outside a dialog only from the port that it
	// registered from, unless they carry its token. By default another port or transport of
	// its host will do, given its Contact and its client ID. Set it where strangers share
	// a host or a NAT with the devices, and the devices keep to one socket.
	BoundPortOnly bool

	// Indicators gives the form of indicator that a user's clients read. It must
	// not block or call the transport. The default is [body.Wrapped] for all.
	Indicators func(mcptt.UserID) body.IndicatorForm
	// StrayResponses takes the place of sipgo's handler for unmatched responses,
	// which [Attach] has to replace. The default drops them.
	StrayResponses func(*sip.Response)

	Limits Limits
	Timers Timers
	// Logger gets events, and never the content of a message. The default is none.
	Logger *slog.Logger
}

// Peer is another server: a partner system, an interworking function or a node.
type Peer struct {
	// URI says where it is, such as "sip:mcptt@10.0.0.2:5060;transport=tcp". The
	// same text is its [mcptt.Address], in both directions. With "sips:" or
	// "transport=tls" it must prove its host by certificate.
	URI string
	// Indicators is the form of indicator that it reads.
	Indicators body.IndicatorForm
}

// ClientConfig describes a client. Only Server is required.
type ClientConfig struct {
	// Server is the URI of the participating function, such as
	// "sip:mcptt@127.0.0.1:5060;transport=tcp". A plain host:port means UDP. With no
	// user part, requests are for "sip:mcptt@" and the user's domain. A host name is
	// looked up by RFC 3263.
	//
	// Several servers are separated by commas, in order of preference. The client stays
	// with one for as long as it answers; see [Timers.Failover].
	Server string
	// Proxy, unless empty, is the URI of the outbound proxy, which then carries
	// everything. It may be a list too, and Server is then a single URI.
	Proxy string
	// Local is the host:port to send from. The default is any free port.
	Local string
	// PublicIdentity is the SIP address of record. The default is the MCPTT ID.
	PublicIdentity string
	// TLS verifies the first hop. The default trusts the system's roots.
	TLS *tls.Config
	// Indicators is the form of indicator that the server reads.
	Indicators body.IndicatorForm
	// Credentials answer the challenges of a SIP core. Without them a 401 or 407 is final.
	Credentials *Credentials
	// Network chooses among the device's networks. The default leaves that to the system.
	Network *Network

	Limits Limits
	Timers Timers
	// Logger gets events, and never the content of a message. The default is none.
	Logger *slog.Logger
}

// Network says how a client uses its device's networks.
type Network struct {
	// Control is called on each new socket before it is bound, as in [net.Dialer], to bind
	// it to a network or to mark it. It must not block or call the transport. An error
	// fails the request that needed the socket, and the next request tries again.
	Control func(network, address string, c syscall.RawConn) error
	// Resolver looks up the servers' names. The default is the system's, whose sockets
	// Control does not see.
	Resolver *net.Resolver
}

// Limits bounds what a transport holds. Past a limit comes a 413 or 503 that
// names it. Zero means the default.
type Limits struct {
	// MessageSize is in bytes. The default is 65,535.
	MessageSize int
	// Connections counts TCP and TLS together. The default is 20,000.
	Connections int
	// Backlog is how many bytes may wait for one client's connection; a server, a
	// core and the UDP socket get 16 times as many. When an eighth as many bytes of
	// UDP requests wait to be read, or fewer for long, the ordinary ones are refused.
	// The default is 2 MiB.
	Backlog int
	// Incoming counts the received requests that wait for an answer. The default
	// is 50,000.
	Incoming int
	// IncomingPerClient is one client's share of those. The default is 256.
	IncomingPerClient int
	// Outgoing counts the sent requests that wait for an answer. The default is
	// 200,000.
	Outgoing int
	// Sessions counts call legs and subscriptions. The default is 500,000.
	//
	// An alert, emergency or imminent peril may go up to twice Incoming,
	// IncomingPerClient, Outgoing and Sessions.
	Sessions int
}

// Timers holds the times of one transport. Zero means the default.
type Timers struct {
	// T1 is the first interval of retransmission. The default is 500 ms.
	T1 time.Duration
	// Timeout is how long a request waits for its answer. The default is 64 times T1.
	Timeout time.Duration
	// PeerTimeout is how long a [Peer] may stay silent on an INVITE, or on a request
	// for its controlling function. The default is 8 times T1.
	PeerTimeout time.Duration
	// Session is the session interval of RFC 4028, in whole seconds. The default is
	// 30 minutes. A peer may ask for less, down to 90 s.
	Session time.Duration
	// KeepAlive is how often a registered client checks its flow and holds its NAT binding
	// open, unless [Transport.WatchFlow] has left that to its caller. The default is 25 s.
	KeepAlive time.Duration
	// Failover is how long a client's first hop may be silent on a request or a keep-alive
	// before the client moves to a server that answers. The default is 4 times T1.
	Failover time.Duration
}

func (l Limits) withDefaults() (Limits, error) {
	if min(l.MessageSize, l.Connections, l.Backlog, l.Incoming, l.IncomingPerClient, l.Outgoing, l.Sessions) < 0 {
		return l, configError("a limit is negative")
	}
	return Limits{
		MessageSize: cmp.Or(l.MessageSize, 65535), Connections: cmp.Or(l.Connections, 20_000),
		Backlog: cmp.Or(l.Backlog, 2<<20), Incoming: cmp.Or(l.Incoming, 50_000),
		IncomingPerClient: cmp.Or(l.IncomingPerClient, 256), Outgoing: cmp.Or(l.Outgoing, 200_000),
		Sessions: cmp.Or(l.Sessions, 500_000),
	}, nil
}

func (t Timers) withDefaults() (Timers, error) {
	if min(t.T1, t.Timeout, t.PeerTimeout, t.Session, t.KeepAlive, t.Failover) < 0 {
		return t, configError("a timer is negative")
	}
	if t.Session%time.Second != 0 {
		return t, configError("the session interval %v is not in whole seconds", t.Session)
	}
	t1 := cmp.Or(t.T1, 500*time.Millisecond)
	return Timers{
		T1: t1, Timeout: cmp.Or(t.Timeout, 64*t1), PeerTimeout: cmp.Or(t.PeerTimeout, 8*t1),
		Session: cmp.Or(t.Session, 30*time.Minute), KeepAlive: cmp.Or(t.KeepAlive, 25*time.Second),
		Failover: cmp.Or(t.Failover, 4*t1),
	}, nil
}

// minSession is our Min-SE (RFC 4028 4).
func (t Timers) minSession() time.Duration { return min(t.Session, 90*time.Second) }

func (t *Transport) socketLimits() socket.Limits {
	return socket.Limits{
		MessageSize: t.limits.MessageSize, Connections: t.limits.Connections, Backlog: t.limits.Backlog,
		Patience: 64 * t.timers.T1, Cores: t.config.Trusted, IsServer: t.directory.isServer,
	}
}
