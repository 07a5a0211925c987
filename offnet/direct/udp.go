package direct

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	timeToLive  = 255 // TS 24.379 10.2.1.1.1
	maxDatagram = 1<<16 - 1
	// sendBudget is how long a full socket buffer may hold up the radio.
	sendBudget = 100 * time.Millisecond
	// readPause keeps a socket that fails for good from spinning.
	readPause = 10 * time.Millisecond
)

// UDPConfig configures [NewUDP].
type UDPConfig struct {
	// Interface names the network interface. It is required.
	Interface string
	// Address is the radio's own, for private calls. The default is the interface's
	// first, IPv4 before IPv6. Radios on one host may share it, but then only one of
	// them gets private calls.
	Address netip.Addr
}

// UDP is an [offnet.Link] on an IP interface. It has no use for the layer-2 group
// ID and the packet priority. It is safe for concurrent use.
type UDP struct {
	device  *net.Interface
	address netip.Addr
	readers sync.WaitGroup

	mu               sync.Mutex
	sender4, sender6 *net.UDPConn
	joined           map[offnet.Channel]*net.UDPConn
	closed           bool
}

var _ offnet.Link = (*UDP)(nil)

// NewUDP returns a link on an interface.
func NewUDP(config UDPConfig) (*UDP, error) {
	device, err := net.InterfaceByName(config.Interface)
	if err != nil {
		return nil, fmt.Errorf("direct: %w: interface %q: %w", mcptt.ErrBadConfig, config.Interface, err)
	}
	address := config.Address.Unmap().WithZone("")
	if !address.IsValid() {
		if address, err = firstAddress(device); err != nil {
			return nil, fmt.Errorf("direct: %w: interface %q: %w", mcptt.ErrBadConfig, config.Interface, err)
		}
	}
	return &UDP{device: device, address: address, joined: map[offnet.Channel]*net.UDPConn{}}, nil
}

// firstAddress prefers IPv4, and then any address to a link-local one.
func firstAddress(device *net.Interface) (netip.Addr, error) {
	assigned, err := device.Addrs()
	var addresses []netip.Addr
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addresses = append(addresses, prefix.Addr())
		}
	}
	if len(addresses) == 0 {
		return netip.Addr{}, err
	}
	rank := func(a netip.Addr) int {
		if a.IsLinkLocalUnicast() {
			return a.BitLen() + 1
		}
		return a.BitLen()
	}
	return slices.MinFunc(addresses, func(a, b netip.Addr) int { return rank(a) - rank(b) }), nil
}

// Addr is the value for [offnet.RadioConfig.Address]. It is zero when the interface
// has no address.
func (u *UDP) Addr() netip.Addr { return u.address }

// scoped names the interface in an IPv6 address that needs it.
func (u *UDP) scoped(a netip.AddrPort) netip.AddrPort {
	if a.Addr().IsLinkLocalUnicast() {
		return netip.AddrPortFrom(a.Addr().WithZone(u.device.Name), a.Port())
	}
	return a
}

func network(a netip.Addr) string {
	if a.Is4() {
		return "udp4"
	}
	return "udp6"
}

// Join implements [offnet.Link].
func (u *UDP) Join(channel offnet.Channel, deliver func(offnet.Datagram)) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case u.closed:
		return ErrClosed
	case u.joined[channel] != nil:
		return fmt.Errorf("%w: %v is joined already", offnet.ErrWrongState, channel.Address)
	}
	conn, err := u.listen(channel.Address)
	if err != nil {
		return fmt.Errorf("direct: join %v on %s: %w", channel.Address, u.device.Name, err)
	}
	u.joined[channel] = conn
	accepts := u.filter(conn, channel.Address.Addr())
	u.readers.Go(func() { read(conn, channel.Address, accepts, deliver) })
	return nil
}

func (u *UDP) listen(address netip.AddrPort) (*net.UDPConn, error) {
	if address.Addr().IsMulticast() {
		return net.ListenMulticastUDP(network(address.Addr()), u.device, net.UDPAddrFromAddrPort(address))
	}
	// The groups' sockets hold the same port on the wildcard address.
	config := net.ListenConfig{Control: sharePort}
	conn, err := config.ListenPacket(context.Background(), network(address.Addr()), u.scoped(address).String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// filter returns a test of a datagram's control message. On Unix a multicast socket
// hears everything on its port, from any group and interface. Windows has no such
// message, and needs none.
func (u *UDP) filter(conn *net.UDPConn, group netip.Addr) func(control []byte) bool {
	matches := func(to net.IP, index int) bool {
		return to.Equal(group.AsSlice()) && index == u.device.Index
	}
	switch {
	case !group.IsMulticast():
	case group.Is4() && ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true) == nil:
		return func(control []byte) bool {
			var m ipv4.ControlMessage
			return m.Parse(control) == nil && matches(m.Dst, m.IfIndex)
		}
	case group.Is6() && ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true) == nil:
		return func(control []byte) bool {
			var m ipv6.ControlMessage
			return m.Parse(control) == nil && matches(m.Dst, m.IfIndex)
		}
	}
	return func([]byte) bool { return true }
}

func read(conn *net.UDPConn, to netip.AddrPort, accepts func([]byte) bool, deliver func(offnet.Datagram)) {
	payload, control := make([]byte, maxDatagram), make([]byte, 128)
	for {
		n, controlLength, _, from, err := conn.ReadMsgUDPAddrPort(payload, control)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(readPause)
		case accepts(control[:controlLength]):
			deliver(offnet.Datagram{From: from.Addr().Unmap().WithZone(""), To: to, Payload: payload[:n]})
		}
	}
}

// Leave implements [offnet.Link].
func (u *UDP) Leave(channel offnet.Channel) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if conn := u.joined[channel]; conn != nil {
		conn.Close()
		delete(u.joined, channel)
	}
}

// Send implements [offnet.Link].
func (u *UDP) Send(packet offnet.Packet) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return ErrClosed
	}
	to, sender := packet.To.Address, &u.sender6
	if to.Addr().Is4() {
		sender = &u.sender4
	}
	if *sender == nil {
		conn, err := u.openSender(to.Addr())
		if err != nil {
			return fmt.Errorf("direct: send on %s: %w", u.device.Name, err)
		}
		*sender = conn
	}
	if err := (*sender).SetWriteDeadline(time.Now().Add(sendBudget)); err != nil {
		return err
	}
	_, err := (*sender).WriteToUDPAddrPort(packet.Payload, u.scoped(to))
	if err != nil { // the address that it is bound to may be gone
		(*sender).Close()
		*sender = nil
	}
	return err
}

// openSender sends from the radio's own address, where a peer will call it back.
func (u *UDP) openSender(to netip.Addr) (*net.UDPConn, error) {
	var local *net.UDPAddr
	if u.address.BitLen() == to.BitLen() {
		local = net.UDPAddrFromAddrPort(u.scoped(netip.AddrPortFrom(u.address, 0)))
	}
	conn, err := net.ListenUDP(network(to), local)
	if err != nil { // an alert goes out from any address
		conn, err = net.ListenUDP(network(to), nil)
	}
	if err != nil {
		return nil, err
	}
	if to.Is4() {
		p := ipv4.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(u.device), p.SetMulticastLoopback(true),
			p.SetMulticastTTL(timeToLive), p.SetTTL(timeToLive))
	} else {
		p := ipv6.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(u.device), p.SetMulticastLoopback(true),
			p.SetMulticastHopLimit(timeToLive), p.SetHopLimit(timeToLive))
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// Close closes the sockets, and waits until nothing more is delivered.
func (u *UDP) Close() (err error) {
	u.mu.Lock()
	for _, conn := range u.joined {
		err = errors.Join(err, conn.Close())
	}
	for _, conn := range []*net.UDPConn{u.sender4, u.sender6} {
		if conn != nil {
			err = errors.Join(err, conn.Close())
		}
	}
	u.closed, u.joined, u.sender4, u.sender6 = true, nil, nil, nil
	u.mu.Unlock()
	u.readers.Wait()
	return err
}
