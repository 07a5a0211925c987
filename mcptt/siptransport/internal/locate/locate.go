// Package locate finds where a SIP URI leads, by the DNS procedures of RFC 3263.
package locate

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

const (
	queryTimeout = 2 * time.Second
	maxServices  = 8
	maxHosts     = 16 // of one service
	maxTargets   = 64
)

// Name is what a URI says of where its server is.
type Name struct {
	Host string
	// Port is zero, and Protocol empty, unless the URI gives them.
	Port     uint16
	Protocol socket.Protocol
}

// DefaultPort returns the port of a URI or Via that names none.
func DefaultPort(protocol socket.Protocol) uint16 {
	if protocol == socket.TLS {
		return 5061
	}
	return 5060
}

// Plain returns the protocol and the port that hold when no SRV record gives others.
func (n Name) Plain() (socket.Protocol, uint16) {
	protocol := cmp.Or(n.Protocol, socket.UDP)
	return protocol, cmp.Or(n.Port, DefaultPort(protocol))
}

// Numeric returns the one target of a name that needs no DNS, and else nil.
func (n Name) Numeric() []socket.Flow {
	addr, err := netip.ParseAddr(n.Host)
	if err != nil {
		return nil
	}
	protocol, port := n.Plain()
	return []socket.Flow{{Protocol: protocol, Remote: netip.AddrPortFrom(addr.Unmap(), port)}}
}

// service is the name of a set of SRV records.
type service struct {
	protocol socket.Protocol
	name     string
}

// host is one server of a service.
type host struct {
	protocol socket.Protocol
	name     string
	port     uint16
}

// Targets returns the addresses of name in the order in which to try them. When DNS
// fails it returns an error, with whatever it has found regardless. A nil resolver
// is the system's.
func Targets(ctx context.Context, resolver *net.Resolver, name Name) ([]socket.Flow, error) {
	if targets := name.Numeric(); targets != nil {
		return targets, nil
	}
	resolver = cmp.Or(resolver, net.DefaultResolver)
	var hosts []host
	var srvErr error
	if name.Port == 0 && name.Host != "localhost" { // which no name server is asked about (RFC 6761 6.3)
		hosts, srvErr = each(ctx, services(ctx, resolver, name), func(ctx context.Context, s service) ([]host, error) {
			return s.hosts(ctx, resolver)
		})
	}
	if len(hosts) == 0 {
		protocol, port := name.Plain()
		hosts = []host{{protocol, name.Host, port}}
	}
	targets, err := each(ctx, hosts, func(ctx context.Context, h host) ([]socket.Flow, error) { return h.targets(ctx, resolver) })
	if err = errors.Join(srvErr, err); err == nil && len(targets) == 0 {
		err = &net.DNSError{Err: "no SIP server", Name: name.Host, IsNotFound: true}
	}
	return targets[:min(len(targets), maxTargets)], err
}

// each runs the queries side by side, and joins their answers in order, once each.
// Its error is that of the queries which may succeed another time.
func each[Q any, A comparable](ctx context.Context, queries []Q, ask func(context.Context, Q) ([]A, error)) ([]A, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	answers, errs := make([][]A, len(queries)), make([]error, len(queries))
	var running sync.WaitGroup
	for i, query := range queries {
		running.Go(func() { answers[i], errs[i] = ask(ctx, query) })
	}
	running.Wait()
	var joined []A
	for _, answer := range slices.Concat(answers...) {
		if !slices.Contains(joined, answer) {
			joined = append(joined, answer)
		}
	}
	return joined, errors.Join(slices.DeleteFunc(errs, func(err error) bool {
		dns, ok := errors.AsType[*net.DNSError](err)
		return ok && !dns.Temporary()
	})...)
}

// services follows RFC 3263 4.1. Without NAPTR, TCP comes first because most MCPTT
// requests are larger than a packet.
func services(ctx context.Context, resolver *net.Resolver, name Name) []service {
	// sips: leaves no choice of protocol, but its records may lie under another name.
	if name.Protocol == "" || name.Protocol == socket.TLS {
		found := slices.DeleteFunc(lookUpNAPTR(ctx, resolver, name.Host), func(s service) bool {
			return name.Protocol != "" && s.protocol != name.Protocol
		})
		if len(found) > 0 {
			return found[:min(len(found), maxServices)]
		}
	}
	return slices.DeleteFunc([]service{
		{socket.TCP, "_sip._tcp." + name.Host}, {socket.UDP, "_sip._udp." + name.Host}, {socket.TLS, "_sips._tcp." + name.Host},
	}, func(s service) bool { return name.Protocol != "" && s.protocol != name.Protocol })
}

// hosts leaves the order of RFC 2782, by priority and weight, to the resolver.
func (s service) hosts(ctx context.Context, resolver *net.Resolver) ([]host, error) {
	_, records, err := resolver.LookupSRV(ctx, "", "", s.name)
	var hosts []host
	for _, record := range records[:min(len(records), maxHosts)] {
		hosts = append(hosts, host{s.protocol, record.Target, record.Port})
	}
	return hosts, err
}

// targets keeps the resolver's order, which puts unreachable families last (RFC 6724).
func (h host) targets(ctx context.Context, resolver *net.Resolver) ([]socket.Flow, error) {
	if h.name == "." { // RFC 2782: the service is decidedly not there
		return nil, nil
	}
	addrs, err := resolver.LookupNetIP(ctx, "ip", h.name)
	var targets []socket.Flow
	for _, addr := range addrs {
		targets = append(targets, socket.Flow{Protocol: h.protocol, Remote: netip.AddrPortFrom(addr.Unmap(), h.port)})
	}
	// A server on "localhost" is commonly bound to 127.0.0.1 alone.
	if len(addrs) > 0 && addrs[0].IsLoopback() {
		slices.SortStableFunc(targets, func(a, b socket.Flow) int { return a.Remote.Addr().BitLen() - b.Remote.Addr().BitLen() })
	}
	return targets, err
}
