package roip

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// maxPacket holds a second of sound.
const maxPacket = 8192

// link is the way to one box.
type link interface {
	// read waits for the box's next datagram.
	read() ([]byte, error)
	write(packet []byte) error
	addr() netip.AddrPort
	close() error
}

// socket sends from the port that it listens on, which is what a box behind a firewall needs.
type socket struct {
	channel *Channel
	conn    *net.UDPConn
	buffer  [maxPacket]byte
	control [128]byte
}

// multicaster is what the options of IPv4 and IPv6 have in common.
type multicaster interface {
	JoinGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
}

func openSocket(channel *Channel) (link, error) {
	network := "udp6"
	if channel.Listen.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(channel.Listen))
	if err != nil {
		return nil, err
	}
	s := &socket{channel: channel, conn: conn}
	if err := s.prepareMulticast(); err != nil {
		return nil, errors.Join(fmt.Errorf("multicast: %w", err), conn.Close())
	}
	return s, nil
}

func (s *socket) prepareMulticast() (err error) {
	c := s.channel
	joins, sends := c.Listen.Addr().IsMulticast(), c.Box.Addr().IsMulticast()
	if !joins && !sends {
		return nil
	}
	var options multicaster
	// Some systems cannot tell a datagram's destination. The box's host is checked all the same.
	if c.Listen.Addr().Is4() {
		v4 := ipv4.NewPacketConn(s.conn)
		options, err, _ = v4, v4.SetMulticastTTL(int(c.TTL)), v4.SetControlMessage(ipv4.FlagDst, joins)
	} else {
		v6 := ipv6.NewPacketConn(s.conn)
		options, err, _ = v6, v6.SetMulticastHopLimit(int(c.TTL)), v6.SetControlMessage(ipv6.FlagDst, joins)
	}
	var through *net.Interface
	if c.Interface != "" && err == nil {
		if through, err = net.InterfaceByName(c.Interface); err == nil {
			err = options.SetMulticastInterface(through)
		}
	}
	if joins && err == nil {
		err = options.JoinGroup(through, net.UDPAddrFromAddrPort(c.Listen))
	}
	return err
}

func (s *socket) read() ([]byte, error) {
	for {
		size, controlSize, _, from, err := s.conn.ReadMsgUDPAddrPort(s.buffer[:], s.control[:])
		if err != nil {
			return nil, err
		}
		if from.Addr().Unmap().WithZone("") == s.channel.From.WithZone("") && s.isForUs(s.control[:controlSize]) {
			return bytes.Clone(s.buffer[:size]), nil
		}
	}
}

// isForUs is needed because a socket hears every multicast group on its port.
func (s *socket) isForUs(control []byte) bool {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	switch group := s.channel.Listen.Addr(); {
	case !group.IsMulticast() || len(control) == 0:
		return true
	case group.Is4():
		return v4.Parse(control) == nil && v4.Dst.Equal(group.AsSlice())
	default:
		return v6.Parse(control) == nil && v6.Dst.Equal(group.AsSlice())
	}
}

func (s *socket) write(packet []byte) error {
	_, err := s.conn.WriteToUDPAddrPort(packet, s.channel.Box)
	return err
}

func (s *socket) addr() netip.AddrPort {
	local, _ := s.conn.LocalAddr().(*net.UDPAddr)
	return netip.AddrPortFrom(s.channel.Listen.Addr(), local.AddrPort().Port())
}

func (s *socket) close() error { return s.conn.Close() }
