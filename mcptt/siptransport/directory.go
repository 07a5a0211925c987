package siptransport

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/locate"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// directory knows the other servers and the core. It says who has sent a request, and how a
// Peer is reached.
type directory struct {
	*hub
	peers map[mcptt.Address]*farServer
	cores cores
	core  socket.Destination // where the core last spoke from
}

// identify says who sent a request.
func (dir *directory) identify(m *wire.Message, source socket.Source) (farEnd, error) {
	if dir.client != nil {
		return dir.client.identify(source)
	}
	far := farEnd{peer: sourceAddress(source.Flow), to: socket.Destination{Flow: source.Flow}}
	for _, s := range dir.peers {
		// Of two that match, as on one certificate, the choice must not vary.
		if s.sent(m, source) && (far.server == nil || s.address < far.peer) {
			far.peer, far.server, far.to.Trunk = s.address, s, true
		}
	}
	if far.server != nil {
		return far, nil
	}
	if dir.cores.include(source.Flow) {
		identity, forwarded := assertedIdentity(m), len(m.Via) > 1
		if identity == "" && forwarded && m.To.Tag() == "" {
			return far, errNotAsserted
		}
		if identity != "" {
			far.peer, far.to = corePrefix+mcptt.Address(identity), coreDestination(m, source.Flow)
			dir.core = far.to
			return far, nil
		}
	}
	far.to.DialPort = dialPort(source.Flow, m.Contact().URI)
	return far, nil
}

// origin returns the [mcptt.Binding.Origin] for a client that claims an address. Nothing but
// its connection speaks for a client on TLS.
func (dir *directory) origin(in *incoming, host string, port uint16) mcptt.Address {
	claimed := net.JoinHostPort(host, strconv.Itoa(int(cmp.Or(port, defaultPort(socket.UDP)))))
	switch sender := in.source.Remote.Addr().String(); {
	case in.far.to.Trunk:
		return in.far.peer + " " + mcptt.Address(claimed)
	case in.source.Protocol == socket.TLS || dir.config.BoundPortOnly:
		return ""
	case sender != host:
		claimed = sender + " " + claimed
	}
	return mcptt.Address(claimed)
}

// pathTo finds the way to the Peer of a request outside a dialog.
func (dir *directory) pathTo(m mcptt.Message) (path, error) {
	if s := dir.peers[m.Peer]; s != nil {
		to, err := s.destination()
		return path{farEnd: farEnd{peer: m.Peer, to: to, server: s}, target: s.uri}, err
	}
	if strings.Contains(string(m.Peer), " ") {
		p, err := parseContact(m.Peer)
		if p.to.Protocol == socket.TCP && !p.to.Trunk && !dir.network.Connected(p.to.Flow) {
			if datagrams, named := namesDatagrams(p.target, p.to); named {
				p.to = socket.Destination{Flow: datagrams}
			}
		}
		return p, err
	}
	p := path{farEnd: farEnd{peer: m.Peer}, target: string(m.User)}
	if identity, ok := p.asserted(); ok && dir.core.Remote.IsValid() {
		p.to, p.target = dir.core, identity
		return p, nil
	}
	source, secure := strings.CutPrefix(string(m.Peer), tlsPrefix)
	remote, err := netip.ParseAddrPort(source)
	if err != nil {
		return p, errBadAddress
	}
	p.to.Flow = socket.Flow{Protocol: socket.TCP, Remote: remote}
	if secure {
		p.to.Protocol = socket.TLS
	} else if !dir.network.Connected(p.to.Flow) {
		p.to.Protocol = socket.UDP
	}
	return p, nil
}

// isServer reports whether datagrams from source are a peer's. A client hears no other.
func (dir *directory) isServer(source netip.AddrPort) bool {
	dir.mu.Lock()
	defer dir.mu.Unlock()
	for _, s := range dir.peers {
		if s.listensAt(source) {
			return true
		}
	}
	return dir.client != nil
}

// lookUp must not be called under the lock. whole is false if a query failed.
func (dir *directory) lookUp(ctx context.Context, s *farServer) (targets []socket.Flow, whole bool) {
	var resolver *net.Resolver
	if dir.client != nil {
		resolver = dir.client.network.Resolver
	}
	targets, err := locate.Targets(ctx, resolver, s.name)
	if err != nil && ctx.Err() == nil {
		dir.log.Warn("SIP server's name does not resolve", "host", s.name.Host, "cause", err)
	}
	return targets, err == nil
}

// keepResolving follows a name, and outlasts a DNS outage on the last answer.
func (dir *directory) keepResolving(s *farServer) {
	if s.name.Numeric() != nil {
		return
	}
	var ctx context.Context
	ctx, s.forget = context.WithCancel(dir.ctx)
	resolved := len(s.targets) > 0
	dir.resolvers.Go(func() {
		for {
			wait := time.Second
			if resolved {
				wait = 30 * time.Second
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
			targets, whole := dir.lookUp(ctx, s)
			dir.mu.Lock()
			s.learn(targets, whole)
			resolved = len(s.targets) > 0
			dir.mu.Unlock()
		}
	})
}
