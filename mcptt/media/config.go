package media

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// Errors that callers can match.
var (
	// ErrBadConfig is a setting, a bearer or a subchannel that cannot be used.
	ErrBadConfig = fmt.Errorf("media: %w", mcptt.ErrBadConfig)
	// ErrNoPorts means that the port range is used up.
	ErrNoPorts = errors.New("media: no free port")
	// ErrClosed means that Close has been called.
	ErrClosed = fmt.Errorf("media: %w", mcptt.ErrClosed)
	// ErrNotConnected means that the server has given no address or no form for speech,
	// or has put the call on hold.
	ErrNotConnected = errors.New("media: not connected")
	// ErrNoNetwork means that the host has no address, or that a frame could not leave it.
	ErrNoNetwork = errors.New("media: no network")
	// ErrInvalidSpeech is a frame or a file that is not AMR-WB.
	ErrInvalidSpeech = amrwb.ErrInvalid
)

// Config says how a [Relay] or a [Voice] uses the network. The zero value takes
// free ports on 127.0.0.1.
type Config struct {
	// Addr is the local address. 0.0.0.0 means every IPv4 address and :: every
	// address of both families; these two need Advertise.
	Addr netip.Addr
	// Advertise is the address put in offers and answers, when it is not Addr.
	Advertise netip.Addr
	// MinPort and MaxPort bound the ports, inclusive. A call takes two even ones, and
	// for reports the odd one above the first. When both are zero the system chooses.
	MinPort, MaxPort uint16
	// DSCP, from 0 to 63, marks every packet sent. Voice is usually 46.
	DSCP uint8
	// MulticastInterface names the interface for multicast. By default it is the one
	// that has Addr, or else the system's choice.
	MulticastInterface string
	// MulticastTTL is the hop limit of multicast that is sent. The default is 16.
	MulticastTTL uint8
	// ReportInterval is the mean time between RTCP reports in a call. The default is 5 s.
	ReportInterval time.Duration
	// Network is for a host whose address changes, or whose sockets need a hook.
	Network *Network

	// portable makes tests on Linux take the path of the other systems.
	portable bool
}

const (
	maxDSCP             = 63
	defaultMulticastTTL = 16
)

func (c Config) withDefaults() (Config, error) {
	if c.Addr = c.Addr.Unmap(); !c.Addr.IsValid() {
		c.Addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if !c.Advertise.IsValid() {
		c.Advertise = c.Addr
	}
	c.Advertise = plainHost(c.Advertise)
	if c.MulticastTTL == 0 {
		c.MulticastTTL = defaultMulticastTTL
	}
	c.ReportInterval = cmp.Or(c.ReportInterval, defaultReportInterval)
	switch {
	case c.ReportInterval < mcptt.FrameDuration:
		return c, fmt.Errorf("%w: ReportInterval %v is under %v", ErrBadConfig, c.ReportInterval, mcptt.FrameDuration)
	case c.Addr.IsMulticast():
		return c, fmt.Errorf("%w: Addr %s is a multicast address", ErrBadConfig, c.Addr)
	case c.Advertise.IsUnspecified() || c.Advertise.IsMulticast():
		return c, fmt.Errorf("%w: peers cannot send to %s; set Advertise to this host's address", ErrBadConfig, c.Advertise)
	case c.DSCP > maxDSCP:
		return c, fmt.Errorf("%w: DSCP %d is over %d", ErrBadConfig, c.DSCP, maxDSCP)
	case (c.MinPort != 0 || c.MaxPort != 0) && (c.MinPort == 0 || c.evenPorts() < 2):
		return c, fmt.Errorf("%w: ports %d to %d must start above 0 and include two even ones", ErrBadConfig, c.MinPort, c.MaxPort)
	}
	// A handset's interfaces come and go.
	if c.MulticastInterface != "" && !c.roams() {
		if _, err := c.multicastInterface(); err != nil {
			return c, fmt.Errorf("%w: MulticastInterface %q: %w", ErrBadConfig, c.MulticastInterface, err)
		}
	}
	return c, nil
}

func (c Config) roams() bool { return c.Network != nil && c.Network.LocalAddr != nil }

func (c Config) firstPort() int { return (int(c.MinPort) + 1) &^ 1 }
func (c Config) evenPorts() int { return (int(c.MaxPort) - c.firstPort() + 2) / 2 }

func (c Config) allowsPort(port uint16) bool {
	return port != 0 && (c.MinPort == 0 || port >= c.MinPort && port <= c.MaxPort)
}

// multicastInterface returns nil to leave the choice to the system.
func (c Config) multicastInterface() (*net.Interface, error) {
	if c.MulticastInterface != "" {
		return net.InterfaceByName(c.MulticastInterface)
	}
	// Android refuses to list interfaces, which leaves the system's choice.
	interfaces, _ := net.Interfaces()
	for _, candidate := range interfaces {
		addresses, _ := candidate.Addrs()
		for _, address := range addresses {
			if prefix, ok := address.(*net.IPNet); ok && prefix.IP.Equal(c.Addr.AsSlice()) {
				return &candidate, nil
			}
		}
	}
	return nil, nil
}

// plainHost and plain give an address the one form in which it is compared.
func plainHost(host netip.Addr) netip.Addr { return host.Unmap().WithZone("") }

func plain(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(plainHost(address.Addr()), address.Port())
}

// unicast returns the plain form of a peer's address, or zero if it names no one
// peer, as in a stream that is refused or on hold.
func unicast(address netip.AddrPort) netip.AddrPort {
	address = plain(address)
	if host := address.Addr(); !host.IsValid() || host.IsUnspecified() || host.IsMulticast() || address.Port() == 0 {
		return netip.AddrPort{}
	}
	return address
}
