package media

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	_ mcptt.MulticastRelaySession = (*relaySession)(nil)
	_ mcptt.MulticastVoice        = (*Voice)(nil)
	_ mcptt.MulticastVoiceSession = (*voiceSession)(nil)
)

func checkGroup(group netip.AddrPort) error {
	if !group.Addr().IsMulticast() || group.Port() == 0 {
		return fmt.Errorf("%w: %s is not a multicast address and port", ErrBadConfig, group)
	}
	return nil
}

// checkSubchannel returns c in plain form, with Floor zero if it shares Audio's port.
func checkSubchannel(c mcptt.Subchannel) (mcptt.Subchannel, error) {
	if c.Audio, c.Floor = plain(c.Audio), plain(c.Floor); c.Floor == c.Audio {
		c.Floor = netip.AddrPort{}
	}
	if err := checkGroup(c.Audio); err != nil {
		return c, err
	}
	if c.Floor.IsValid() && (c.Floor.Addr() != c.Audio.Addr() || c.Floor.Port() == 0) {
		return c, fmt.Errorf("%w: floor subchannel %s is not a port of %s", ErrBadConfig, c.Floor, c.Audio.Addr())
	}
	if c.Speech.PayloadType < firstDynamicType || c.Speech.PayloadType > lastDynamicType {
		return c, fmt.Errorf("%w: subchannel %s needs a payload type from %d to %d", ErrBadConfig, c.Audio, firstDynamicType, lastDynamicType)
	}
	return c, nil
}

func floorAddress(c mcptt.Subchannel) netip.AddrPort {
	if c.Floor.IsValid() {
		return c.Floor
	}
	return c.Audio
}

func (s *relaySession) SetSubchannel(c mcptt.Subchannel) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subchannel = (mcptt.Subchannel{}); c == s.subchannel {
		return nil
	}
	c, err := checkSubchannel(c)
	if err == nil {
		err = s.prepareMulticast(c.Audio.Addr())
	}
	if err == nil {
		s.subchannel = c
	}
	return err
}

func (s *relaySession) prepareMulticast(group netip.Addr) error {
	config := s.relay.plane.config
	switch {
	case s.closed.Load():
		return ErrClosed
	case group.Is4() != config.Addr.Is4():
		return fmt.Errorf("%w: group %s and Addr %s are of different families", ErrBadConfig, group, config.Addr)
	case s.multicasts:
		return nil
	}
	link, err := config.multicastInterface()
	aim := func(conn *net.UDPConn) (err error) {
		var setInterface func(*net.Interface) error
		if group.Is4() {
			options := ipv4.NewPacketConn(conn)
			err, setInterface = options.SetMulticastTTL(int(config.MulticastTTL)), options.SetMulticastInterface
		} else {
			options := ipv6.NewPacketConn(conn)
			err, setInterface = options.SetMulticastHopLimit(int(config.MulticastTTL)), options.SetMulticastInterface
		}
		if link != nil {
			err = errors.Join(err, setInterface(link))
		}
		return err
	}
	if err = errors.Join(err, s.speech.configure(aim), aim(s.floor)); err != nil {
		return fmt.Errorf("media: sending to %s: %w", group, err)
	}
	s.multicasts = true
	return nil
}

func (s *relaySession) SetListening(id mcptt.LegID, listening bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.byID[id]; l != nil {
		l.listening = listening
	}
}

// mayMulticast reports whether some listener is to hear a talker, and none is not.
func (s *relaySession) mayMulticast(t *talker) bool {
	if !s.subchannel.Audio.IsValid() {
		return false
	}
	wanted := false
	for _, l := range s.legs {
		if l.listening && l.ID != t.leg {
			if wanted = t.heardBy(l) && s.renditions.fits(l.Speech.Modes); !wanted {
				break
			}
		}
	}
	return wanted
}

func (s *relaySession) MulticastFloor(to []mcptt.LegID, packet []byte) { s.sendFloor(to, packet, true) }

func (s *relaySession) SendMulticast(to netip.AddrPort, packet []byte) error {
	to = plain(to)
	if err := checkGroup(to); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.prepareMulticast(to.Addr()); err != nil {
		return err
	}
	s.floorOut.send(to, packet)
	s.floorOut.flush()
	return nil
}

// joinGroup opens a socket that hears one group. Others on the host may do the same.
func (p *plane) joinGroup(group netip.AddrPort) (*net.UDPConn, error) {
	site, err := p.site()
	if err != nil {
		return nil, err
	}
	link, err := site.multicastInterface()
	if err != nil {
		return nil, fmt.Errorf("media: joining %s: %w", group, err)
	}
	network := "udp6"
	if group.Addr().Is4() {
		network = "udp4"
	}
	control := func(network, address string, raw syscall.RawConn) error {
		if err := onlyJoinedGroups(network, address, raw); err != nil || p.network.Control == nil {
			return err
		}
		return p.network.Control(network, address, raw)
	}
	opened, err := (&net.ListenConfig{Control: control}).ListenPacket(context.Background(), network, group.String())
	if err != nil {
		return nil, fmt.Errorf("media: joining %s: %w", group, err)
	}
	conn := opened.(*net.UDPConn)
	if group.Addr().Is4() {
		err = ipv4.NewPacketConn(conn).JoinGroup(link, net.UDPAddrFromAddrPort(group))
	} else {
		err = ipv6.NewPacketConn(conn).JoinGroup(link, net.UDPAddrFromAddrPort(group))
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("media: joining %s: %w", group, err)
	}
	return conn, nil
}

type listener struct {
	plane  *plane
	conn   *net.UDPConn
	closed atomic.Bool
}

// Listen delivers the datagrams of a bearer's general purpose subchannel until the
// result is closed.
func (v *Voice) Listen(control netip.AddrPort, deliver func(packet []byte)) (io.Closer, error) {
	if deliver == nil {
		return nil, fmt.Errorf("%w: no handler", ErrBadConfig)
	}
	control = plain(control)
	if err := checkGroup(control); err != nil {
		return nil, err
	}
	conn, err := v.plane.joinGroup(control)
	if err != nil {
		return nil, err
	}
	l := &listener{plane: v.plane, conn: conn}
	if err := v.plane.adopt(l); err != nil {
		return nil, err
	}
	v.plane.start(func() {
		readAll(conn, func(_ netip.AddrPort, packet []byte) { deliver(bytes.Clone(packet)) })
	})
	return l, nil
}

func (l *listener) Close() error {
	if l.closed.Swap(true) {
		return nil
	}
	defer l.plane.forget(l)
	return l.conn.Close()
}

// membership is a voice session's sockets on a subchannel.
type membership struct {
	subchannel   mcptt.Subchannel
	audio, floor *net.UDPConn // floor is nil when it shares audio's port
	audioIn      reader
}

func (s *voiceSession) Join(c mcptt.Subchannel) error {
	c, err := checkSubchannel(c)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed.Load():
		return ErrClosed
	case !s.connected:
		return ErrNotConnected
	case s.joined != nil && s.joined.subchannel == c:
		return nil
	}
	s.leave()
	m := &membership{subchannel: c}
	if m.audio, err = s.plane.joinGroup(c.Audio); err != nil {
		return err
	}
	if c.Floor.IsValid() {
		if m.floor, err = s.plane.joinGroup(c.Floor); err != nil {
			m.audio.Close()
			return err
		}
	}
	m.audioIn = s.plane.newReader(m.audio, &s.turn, func(from netip.AddrPort, packet []byte) {
		switch {
		case !s.fromServerHost(from):
		case !isRTCP(packet):
			s.deliverSpeech(packet, c.Speech, true)
		case m.floor == nil:
			s.deliverFloor(packet)
		}
	})
	s.joined = m
	started := s.plane.start(func() {
		if m.floor != nil {
			s.plane.running.Go(func() { readAll(m.floor, s.floorReceiver(s.fromServerHost)) })
		}
		m.audioIn.run()
	})
	if !started {
		s.leave()
		return ErrClosed
	}
	return nil
}

func (s *voiceSession) Leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leave()
}

func (s *voiceSession) leave() {
	if s.joined == nil {
		return
	}
	s.joined.audio.Close()
	if s.joined.floor != nil {
		s.joined.floor.Close()
	}
	s.joined = nil
}

func (s *voiceSession) fromServerHost(from netip.AddrPort) bool {
	remote, host := s.server(), from.Addr()
	return host == remote.Endpoint.Audio.Addr() || host == remote.Endpoint.Floor.Addr() || host == remote.Origin
}
