package siptransport

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// farServer is a server that we were told of: a [Peer], or a client's first hop.
type farServer struct {
	address    mcptt.Address
	uri        string
	protocol   socket.Protocol
	host       string
	port       uint16
	indicators body.IndicatorForm
	hosts      []netip.Addr // what host resolves to; we send to the first
	forget     context.CancelFunc
}

var errUnresolved = errors.New("the server's name does not resolve")

func parseServer(text string) (*farServer, error) {
	uri := text
	if lower := strings.ToLower(uri); !strings.HasPrefix(lower, "sip:") && !strings.HasPrefix(lower, "sips:") {
		uri = "sip:" + uri
	}
	var parsed sip.Uri
	if !wire.SafeURI(uri) || sip.ParseUri(uri, &parsed) != nil || parsed.Host == "" || parsed.Port < 0 || parsed.Port > 65535 {
		return nil, configError("%q is not a SIP URI", text)
	}
	transport, _ := wire.Param(uri, "transport")
	s := &farServer{
		address: mcptt.Address(text), uri: uri, host: strings.ToLower(strings.Trim(parsed.Host, "[]")),
		protocol: cmp.Or(socket.Protocol(strings.ToUpper(transport)), socket.UDP), forget: func() {},
	}
	if s.protocol != socket.UDP && s.protocol != socket.TCP && s.protocol != socket.TLS {
		return nil, configError("%q: the transport is not udp, tcp or tls", text)
	}
	if parsed.IsEncrypted() {
		s.protocol = socket.TLS
	}
	s.port = cmp.Or(uint16(parsed.Port), defaultPort(s.protocol))
	return s, nil
}

func defaultPort(protocol socket.Protocol) uint16 {
	if protocol == socket.TLS {
		return 5061
	}
	return 5060
}

func (s *farServer) destination() (socket.Destination, error) {
	if len(s.hosts) == 0 {
		return socket.Destination{}, errUnresolved
	}
	flow := socket.Flow{Protocol: s.protocol, Remote: netip.AddrPortFrom(s.hosts[0], s.port)}
	return socket.Destination{Flow: flow, DialPort: s.port, ServerName: s.host, Trunk: true}, nil
}

// sent reports whether a message comes from s. A connection that s opened has any
// source port, so there the port in Via tells it from its neighbours on one host.
func (s *farServer) sent(m *wire.Message, source socket.Source) bool {
	host := source.Remote.Addr()
	exact := source.Remote.Port() == s.port && slices.Contains(s.hosts, host)
	claimed := cmp.Or(m.SentByPort(), defaultPort(source.Protocol)) == s.port
	switch {
	case s.protocol == socket.TLS:
		return source.Certifies != nil && source.Certifies(s.host) && (exact || claimed)
	case exact || source.Protocol == socket.UDP:
		return exact
	}
	// Every local process has the loopback address, so it proves too little to go
	// beyond what was configured.
	return claimed && slices.Contains(s.hosts, host) && (s.protocol == socket.TCP || !host.IsLoopback())
}

// isServer reports whether datagrams from source are a peer's. A client hears no other.
func (t *Transport) isServer(source netip.AddrPort) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.peers {
		if s.port == source.Port() && slices.Contains(s.hosts, source.Addr()) {
			return true
		}
	}
	return t.client != nil
}

// AddPeer adds a server to [Config.Peers], or replaces the one with the same URI.
// It looks up a host name, and keeps doing so in the background.
func (t *Transport) AddPeer(peer Peer) error {
	s, err := parseServer(peer.URI)
	if err != nil {
		return err
	}
	s.indicators, s.hosts = peer.Indicators, t.lookUp(t.ctx, s.host)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.client != nil || t.closed {
		return configError("only an open server has peers")
	}
	for _, other := range t.peers {
		if other.address != s.address && other.host == s.host && other.port == s.port {
			return configError("the peers %q and %q cannot be told apart", other.address, s.address)
		}
	}
	if same := t.peers[s.address]; same != nil {
		same.indicators = s.indicators
		return nil
	}
	t.peers[s.address] = s
	t.keepResolving(s)
	return nil
}

// RemovePeer ends the trust in a server, and stops new requests to it.
func (t *Transport) RemovePeer(uri string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.peers[mcptt.Address(uri)]; s != nil {
		s.forget()
		delete(t.peers, s.address)
	}
}

func (t *Transport) lookUp(ctx context.Context, host string) []netip.Addr {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	hosts, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		t.log.Warn("SIP server's name does not resolve", "host", host, "cause", err)
	}
	for i := range hosts {
		hosts[i] = hosts[i].Unmap()
	}
	slices.SortFunc(hosts, netip.Addr.Compare) // IPv4 first, and the same one each time
	return hosts
}

// keepResolving follows a name, and outlasts a DNS outage on the last answer.
func (t *Transport) keepResolving(s *farServer) {
	if _, err := netip.ParseAddr(s.host); err == nil {
		return
	}
	var ctx context.Context
	ctx, s.forget = context.WithCancel(t.ctx)
	resolved := len(s.hosts) > 0
	t.resolvers.Go(func() {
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
			if hosts := t.lookUp(ctx, s.host); len(hosts) > 0 {
				t.mu.Lock()
				s.hosts, resolved = hosts, true
				t.mu.Unlock()
			}
		}
	})
}
