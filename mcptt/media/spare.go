package media

import (
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
)

// This file is what a relay does for pre-established sessions, which hold ports while idle, and
// whose calls pass from those ports to others of the same relay.

var _ mcptt.SparingRelay = (*Relay)(nil)

// HasSpare implements [mcptt.SparingRelay]. It keeps half of the port range for calls. Where the
// system chooses the ports, it counts on 16,384 of them.
func (r *Relay) HasSpare() bool {
	const systemPorts, portsOfCall = 1 << 14, 4
	ports := systemPorts
	if config := r.plane.config; config.MaxPort != 0 {
		ports = int(config.MaxPort) - int(config.MinPort) + 1
	}
	return r.Stats().Sessions < ports/portsOfCall/2
}

// atHome keeps packets between the relay's own ports on this host, since a NAT need not turn them
// round. Only a description that no transport has received lacks an Origin.
func (c *Config) atHome(remote mcptt.Media) mcptt.Media {
	if c.Advertise == c.Addr || remote.Origin.IsValid() || remote.Endpoint.Audio.Addr() != c.Advertise {
		return remote
	}
	home := c.Addr
	if home.Is6() && home.IsUnspecified() && c.Advertise.Is6() {
		home = netip.IPv6Loopback()
	} else if home.IsUnspecified() {
		home = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	for _, stream := range []*netip.AddrPort{&remote.Endpoint.Audio, &remote.Endpoint.Floor} {
		if stream.IsValid() {
			*stream = netip.AddrPortFrom(home, stream.Port())
		}
	}
	return remote
}
