package main

import (
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/stretchr/testify/require"
)

// farLab reaches the server through a relay. Once that is cut, the server seems to have died.
type farLab struct {
	*lab
	cut atomic.Bool
}

func (l *lab) behindLink() *farLab {
	listen := func() (*net.UDPConn, error) { return net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}) }
	front, err := listen()
	require.NoError(l, err)
	l.Cleanup(func() { front.Close() })
	same := *l
	far := &farLab{lab: &same}
	far.sip = front.LocalAddr().String()
	go func() {
		backs := map[netip.AddrPort]*net.UDPConn{}
		far.pass(front, func(packet []byte, from netip.AddrPort) {
			if backs[from] == nil {
				back, err := listen()
				if err != nil {
					return
				}
				backs[from] = back
				go far.pass(back, func(packet []byte, _ netip.AddrPort) { _, _ = front.WriteToUDPAddrPort(packet, from) })
			}
			_, _ = backs[from].WriteToUDPAddrPort(packet, netip.MustParseAddrPort(l.sip))
		})
		for _, back := range backs {
			back.Close()
		}
	}()
	return far
}

func (f *farLab) pass(conn *net.UDPConn, send func([]byte, netip.AddrPort)) {
	for packet := make([]byte, 1<<16); ; {
		n, from, err := conn.ReadFromUDPAddrPort(packet)
		if err != nil {
			return
		} else if !f.cut.Load() {
			send(packet[:n], from)
		}
	}
}
