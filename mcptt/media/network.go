package media

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Network ties a [Voice] or a [Relay] to the networks of its host. Every field is
// optional. Its functions may be called from several goroutines, and must not wait.
type Network struct {
	// LocalAddr returns the address that a handset has now, or an error if it has none.
	// It takes the place of Config.Addr, and is asked again for each call, so a Voice
	// can be made with no network and follows a change. A Relay does not take it.
	LocalAddr func() (netip.Addr, error)
	// Control is called on each socket before it is bound, as in [net.ListenConfig]: to
	// bind it to a network, or to mark it.
	Control func(network, address string, c syscall.RawConn) error
	// Resolver looks up host names in peers' descriptions. The default is the system's.
	Resolver Resolver
}

// Resolver is the part of [net.Resolver] that the media plane uses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

const (
	lookupTime = 5 * time.Second
	maxLookups = 256
)

// site is a plane's settings with the address that the host has now.
func (p *plane) site() (Config, error) {
	if p.network.LocalAddr == nil {
		return p.config, nil
	}
	host, err := p.network.LocalAddr()
	if err != nil {
		return Config{}, fmt.Errorf("%w: %w", ErrNoNetwork, err)
	}
	if !host.IsValid() || host.IsUnspecified() {
		return Config{}, fmt.Errorf("%w: this host has no address", ErrNoNetwork)
	}
	config := p.given
	config.Addr = host
	return config.withDefaults()
}

// lookup is the host names of one peer, and what they have turned out to be.
type lookup struct {
	names mcptt.HostNames
	hosts [streams]netip.Addr
}

// apply puts hosts in place of names. Until a name is known, and if it never is, the
// host that signalled is the best guess.
func (l *lookup) apply(remote mcptt.Media) mcptt.Media {
	for s, address := range [streams]*netip.AddrPort{&remote.Endpoint.Audio, &remote.Endpoint.Floor} {
		switch {
		case l.name(stream(s)) == "":
		case l.hosts[s].IsValid():
			*address = netip.AddrPortFrom(l.hosts[s], address.Port())
		default:
			*address = netip.AddrPortFrom(remote.Origin, address.Port())
		}
	}
	return remote
}

func (l *lookup) name(s stream) string { return [streams]string{l.names.Audio, l.names.Floor}[s] }

// lookUp calls found from another goroutine, unless too many lookups are under way.
// local is the address of the sockets that will be used.
func (p *plane) lookUp(remote mcptt.Media, local netip.Addr, found func(lookup)) {
	if p.lookups.Add(1) > maxLookups {
		p.lookups.Add(-1)
		return
	}
	p.start(func() {
		defer p.lookups.Add(-1)
		l := lookup{names: remote.Names}
		for s := range streams {
			if s > 0 && l.name(s) == l.name(s-1) {
				l.hosts[s] = l.hosts[s-1] // A name with several addresses may give them in turn.
			} else if l.name(s) != "" {
				l.hosts[s] = p.resolve(l.name(s), local, plainHost(remote.Origin))
			}
		}
		found(l)
	})
}

func (p *plane) resolve(name string, local, preferred netip.Addr) netip.Addr {
	ctx, cancel := context.WithTimeout(p.ctx, lookupTime)
	defer cancel()
	family := "ip6"
	if local.Is4() {
		family = "ip4"
	} else if local.IsUnspecified() {
		family = "ip"
	}
	var resolver Resolver = net.DefaultResolver
	if p.network.Resolver != nil {
		resolver = p.network.Resolver
	}
	hosts, _ := resolver.LookupNetIP(ctx, family, name) // With none, the guess stands.
	if len(hosts) == 0 {
		return netip.Addr{}
	}
	isPreferred := func(host netip.Addr) bool { return plainHost(host) == preferred }
	return plainHost(hosts[max(0, slices.IndexFunc(hosts, isPreferred))])
}
