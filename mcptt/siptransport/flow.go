package siptransport

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file finds the way back to a far end that uses more than one socket.

// cores are the addresses of the trusted SIP core.
type cores []netip.Prefix

func (c cores) include(flow socket.Flow) bool {
	host := flow.Remote.Addr().WithZone("")
	return slices.ContainsFunc(c, func(p netip.Prefix) bool { return p.Contains(host) })
}

// responseFlow returns where the responses to a request go. A core gets them at the port
// in its Via, unless it asks for rport (RFC 3261 18.2.2, RFC 3581 4).
func (c cores) responseFlow(m *wire.Message, source socket.Flow) socket.Flow {
	if source.Protocol != socket.UDP || !c.include(source) {
		return source
	}
	if _, symmetric := wire.Param(m.Via[0], "rport"); symmetric {
		return source
	}
	host, port := m.SentBy()
	return atPort(source, listeningPort(host, port, source))
}

// listeningPort returns the port that a header gives for the host of source, or zero if
// it names another host, as from behind a NAT, or a name with no port.
func listeningPort(host string, port uint16, source socket.Flow) uint16 {
	addr, err := netip.ParseAddr(host)
	switch {
	case err != nil:
		return port
	case addr == source.Remote.Addr().WithZone(""):
		return cmp.Or(port, defaultPort(source.Protocol))
	}
	return 0
}

func atPort(flow socket.Flow, port uint16) socket.Flow {
	flow.Remote = netip.AddrPortFrom(flow.Remote.Addr(), cmp.Or(port, flow.Remote.Port()))
	return flow
}

// coreDestination returns where the core that sent m takes requests, which need not be
// where it sends from: at the port by which it routes to itself, or else that in its Via.
func coreDestination(m *wire.Message, source socket.Flow) socket.Destination {
	routes := append(m.URIs("Path"), m.URIs("Record-Route")...)
	if thirdParty(m) {
		routes = m.URIs("Contact")
	}
	var port uint16
	host, sentBy := m.SentBy()
	names := []string{host}
	if len(routes) > 0 {
		hop := wire.SplitURI(routes[0])
		names = []string{hop.Host, host}
		// A TLS port is of no use to a request that is sent in the clear, nor the reverse.
		if named, _ := hop.Param("transport"); (hop.Secure() || named == "tls") == (source.Protocol == socket.TLS) {
			port = listeningPort(hop.Host, hop.Port, source)
		}
	}
	to := socket.Destination{
		Flow: source, DialPort: cmp.Or(port, m.SentByPort(), defaultPort(source.Protocol)),
		ServerName: source.Remote.Addr().String(), Trunk: true,
	}
	// Its certificate is for its name, if it gives one (RFC 5922 7.3).
	if i := slices.IndexFunc(names, isHostName); i >= 0 && source.Protocol == socket.TLS {
		to.ServerName = names[i]
	}
	if source.Protocol == socket.UDP {
		to.Flow = atPort(source, cmp.Or(port, listeningPort(host, sentBy, source)))
		to.DialPort = to.Remote.Port()
	}
	return to
}

func isHostName(host string) bool {
	_, err := netip.ParseAddr(host)
	return err != nil && wire.SafeURI(host)
}

// sameDevice reports whether now may be another socket of the device that used was: it
// is on the same host, and no less secure.
func sameDevice(was, now socket.Flow) bool {
	return was.Remote.Addr() == now.Remote.Addr() && (was.Protocol != socket.TLS || now.Protocol == socket.TLS)
}

// follow takes note of where a client's request within the session came from.
func (s *session) follow(m *wire.Message, far farEnd, network socket.Network) {
	if s.far.to.Trunk || s.far.server != nil {
		return
	}
	switch was, now := s.far.to.Flow, far.to.Flow; {
	case was == now:
	case was.Protocol == socket.UDP && listensAt(m, was):
	case was.Protocol == socket.UDP && now.Protocol == socket.UDP: // its NAT has changed the port
		s.far.to = far.to
	case was.Protocol == socket.UDP: // a large request has taken a connection
	case now.Protocol == socket.UDP:
		s.datagrams = now
	case !network.Connected(was): // the client has connected again
		s.far, s.datagrams = far, socket.Flow{}
	}
}

// listensAt reports whether the sender of m says that it is still at flow, as one does that
// sends from one port and listens at another (RFC 3261 18.1.1). Behind a NAT it asks for rport.
func listensAt(m *wire.Message, flow socket.Flow) bool {
	host, port := m.SentBy()
	_, symmetric := wire.Param(m.Via[0], "rport")
	return !symmetric && host == flow.Remote.Addr().String() && cmp.Or(port, defaultPort(flow.Protocol)) == flow.Remote.Port()
}

// reachAt takes the Contact of the device's registration. A device that registered on UDP
// is reached there, even if a large request has opened the session on TCP. One whose
// connection is gone is reached over the one on which it has registered since.
func (s *session) reachAt(contact path, network socket.Network) {
	switch was, now := s.far.to.Flow, contact.to.Flow; {
	case s.far.to.Trunk || contact.to.Trunk || s.far.server != nil || was == now || was.Protocol == socket.UDP:
	case was.Protocol == socket.TLS && now.Protocol != socket.TLS:
	case now.Protocol == socket.UDP && sameDevice(was, now):
		s.datagrams = cmp.Or(s.datagrams, now)
	case !network.Connected(was) && (now.Protocol == socket.UDP || network.Connected(now)):
		s.moveTo(contact.farEnd)
	}
}

func (s *session) moveTo(far farEnd) {
	s.far, s.envelope.Peer, s.datagrams = far, far.peer, socket.Flow{}
}

// rebind takes the Contact at which the device has just registered. It reports false if the
// session cannot go on there: it would leave TLS, or leave or enter a core.
func (s *session) rebind(contact path, network socket.Network) bool {
	was, now := s.far.to.Flow, contact.to.Flow
	_, onDatagrams := namesDatagrams(contact.target, contact.to)
	switch {
	case s.far.to.Trunk || contact.to.Trunk:
		return s.far.peer == contact.peer
	case was.Protocol == socket.TLS && now.Protocol != socket.TLS:
		return false
	case !sameDevice(was, now):
		s.moveTo(contact.farEnd)
	case was.Protocol == socket.UDP && now.Protocol == socket.TCP && onDatagrams: // a large REGISTER
	case was.Protocol == socket.TCP && now.Protocol == socket.UDP && network.Connected(was):
		s.datagrams = now
	default:
		s.moveTo(contact.farEnd)
	}
	s.envelope.Peer = contact.peer
	return true
}

// namesDatagrams returns where a client that came on TCP takes UDP, if its Contact is on its
// host and names no other transport (RFC 3263 4.1).
func namesDatagrams(contact string, to socket.Destination) (socket.Flow, bool) {
	transport, _ := wire.SplitURI(contact).Param("transport")
	return atPort(socket.Flow{Protocol: socket.UDP, Remote: to.Remote}, to.DialPort), to.DialPort != 0 && (transport == "" || transport == "udp")
}

// clientDestination returns where a client, or the core before it, takes the requests of
// the session.
func (s *session) clientDestination(network socket.Network) socket.Destination {
	to := s.far.to
	if to.Protocol != socket.TCP {
		return to
	}
	transport, _ := wire.SplitURI(s.Target).Param("transport")
	datagrams := s.datagrams
	switch connected := network.Connected(to.Flow); {
	case connected && (transport == "tcp" || to.Trunk):
		return to
	case !connected && !to.Trunk:
		if named, takes := namesDatagrams(s.Target, to); takes {
			datagrams = cmp.Or(datagrams, named)
		}
	}
	if datagrams.Remote.IsValid() {
		return socket.Destination{Flow: datagrams, Trunk: to.Trunk}
	}
	return to
}

// asksForSIPS reports whether the request that opens a dialog obliges both ends to use
// sips URIs (RFC 3261 8.1.1.8, 12.1.1).
func asksForSIPS(target string, nextHops ...string) bool {
	return wire.SplitURI(target).Secure() || len(nextHops) > 0 && wire.SplitURI(nextHops[0]).Secure()
}
