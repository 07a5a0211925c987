package siptransport

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/locate"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// farServer is a server that we were told of: a [Peer], or one that a client may use.
type farServer struct {
	address    mcptt.Address
	uri        string
	name       locate.Name
	indicators body.IndicatorForm
	// targets are where name leads, in order (RFC 3263). A peer's requests go to current.
	targets []socket.Flow
	current socket.Flow
	forget  context.CancelFunc
}

var errUnresolved = errors.New("the server's name does not resolve")

func hasScheme(uri string) bool {
	lower := strings.ToLower(uri)
	return strings.HasPrefix(lower, "sip:") || strings.HasPrefix(lower, "sips:")
}

func parseServer(text string) (*farServer, error) {
	uri := text
	if !hasScheme(uri) {
		uri = "sip:" + uri
	}
	var parsed sip.Uri
	if !wire.SafeURI(uri) || sip.ParseUri(uri, &parsed) != nil || parsed.Host == "" || parsed.Port < 0 || parsed.Port > 65535 {
		return nil, configError("%q is not a SIP URI", text)
	}
	transport, _ := wire.Param(uri, "transport")
	maddr, _ := wire.Param(uri, "maddr")
	name := locate.Name{
		Host: strings.ToLower(strings.Trim(cmp.Or(maddr, parsed.Host), "[]")), Port: uint16(parsed.Port),
		Protocol: socket.Protocol(strings.ToUpper(transport)),
	}
	if !slices.Contains([]socket.Protocol{"", socket.UDP, socket.TCP, socket.TLS}, name.Protocol) {
		return nil, configError("%q: the transport is not udp, tcp or tls", text)
	}
	if parsed.IsEncrypted() {
		name.Protocol = socket.TLS
	}
	s := &farServer{address: mcptt.Address(text), uri: uri, name: name, forget: func() {}}
	s.learn(name.Numeric(), true)
	return s, nil
}

// parseServers reads a list with commas. One within the user part of a URI divides nothing.
func parseServers(text string) ([]*farServer, error) {
	var servers []*farServer
	for pieces := strings.Split(text, ","); len(pieces) > 0; pieces = pieces[1:] {
		if len(pieces) > 1 && hasScheme(pieces[0]) && !strings.Contains(pieces[0], "@") && strings.Contains(pieces[1], "@") &&
			!hasScheme(strings.TrimSpace(pieces[1])) {
			pieces[1] = pieces[0] + "," + pieces[1]
			continue
		}
		s, err := parseServer(strings.TrimSpace(pieces[0]))
		if err != nil {
			return nil, err
		}
		servers = append(servers, s)
	}
	return servers, nil
}

func defaultPort(protocol socket.Protocol) uint16 { return locate.DefaultPort(protocol) }

// port returns the port that the URI gives or implies.
func (s *farServer) port() uint16 {
	_, port := s.name.Plain()
	return port
}

// learn takes the result of a lookup. What was known outlasts a DNS outage.
func (s *farServer) learn(targets []socket.Flow, whole bool) {
	if len(targets) == 0 || !whole && len(s.targets) > 0 {
		return
	}
	if s.targets = targets; !slices.Contains(targets, s.current) {
		s.current = targets[0]
	}
}

// at returns the way to one of the targets. A certificate must name the host of the URI,
// whatever DNS has made of it (RFC 3263 4.1).
func (s *farServer) at(target socket.Flow) socket.Destination {
	return socket.Destination{Flow: target, DialPort: target.Remote.Port(), ServerName: s.name.Host, Trunk: true}
}

func (s *farServer) destination() (socket.Destination, error) {
	if len(s.targets) == 0 {
		return socket.Destination{}, errUnresolved
	}
	return s.at(s.current), nil
}

// again returns the way to the machine that was at the other end of flow, which holds the
// dialogs that were made on it.
func (s *farServer) again(flow socket.Flow) (socket.Destination, error) {
	for _, matches := range []func(socket.Flow) bool{
		func(target socket.Flow) bool { return target == flow },
		func(target socket.Flow) bool { return target.Remote == flow.Remote },
		func(target socket.Flow) bool { return target.Remote.Addr() == flow.Remote.Addr() },
	} {
		if i := slices.IndexFunc(s.targets, matches); i >= 0 {
			return s.at(s.targets[i]), nil
		}
	}
	return s.destination()
}

func (s *farServer) listensAt(address netip.AddrPort) bool {
	return slices.ContainsFunc(s.targets, func(target socket.Flow) bool { return target.Remote == address })
}

// sent reports whether a message comes from the peer s. A connection that s opened has any
// source port, so there the port in Via tells it from its neighbours on one host.
func (s *farServer) sent(m *wire.Message, source socket.Source) bool {
	targets := s.targets
	if len(targets) == 0 { // a certificate needs no DNS
		targets = []socket.Flow{{Protocol: s.name.Protocol, Remote: netip.AddrPortFrom(netip.Addr{}, s.port())}}
	}
	host := source.Remote.Addr()
	return slices.ContainsFunc(targets, func(target socket.Flow) bool {
		exact := source.Remote == target.Remote
		claimed := cmp.Or(m.SentByPort(), defaultPort(source.Protocol)) == target.Remote.Port()
		switch {
		case target.Protocol == socket.TLS:
			return source.Certifies != nil && source.Certifies(s.name.Host) && (exact || claimed)
		case exact || source.Protocol == socket.UDP:
			return exact
		}
		return claimed && target.Remote.Addr() == host && (target.Protocol == socket.TCP || !anybodys(host))
	})
}

// anybodys reports whether every local process sends from host, which then proves too little
// to go beyond the transport that was configured.
func anybodys(host netip.Addr) bool {
	return host == netip.IPv6Loopback() || host == netip.AddrFrom4([4]byte{127, 0, 0, 1})
}
