package mcptttest

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	_ mcptt.MulticastTransport    = (*transport)(nil)
	_ mcptt.MulticastVoice        = voice{}
	_ mcptt.MulticastVoiceSession = (*voiceSession)(nil)
	_ mcptt.MulticastRelaySession = (*relaySession)(nil)
)

// floorAckBit asks for a Floor Ack, in the first byte of a floor message
// (TS 24.380 8.2.2).
const floorAckBit = 0x10

func checkMulticast(address netip.AddrPort) error {
	if !address.Addr().IsMulticast() {
		return fmt.Errorf("mcptttest: %v is not a multicast address", address)
	}
	return nil
}

// listenTo needs the network's lock. The zero address stops the listening.
func (p *port) listenTo(address netip.AddrPort) {
	n := p.network
	delete(n.listeners[p.joined], p)
	if p.joined = address; address.IsValid() && n.ports[p.endpoint.Audio] == p {
		if n.listeners[address] == nil {
			put(&n.listeners, address, map[*port]bool{})
		}
		n.listeners[address][p] = true
	}
}

func (p *port) join(address netip.AddrPort) {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	p.listenTo(address)
}

func (p *port) multicast(to netip.AddrPort, d datagram) {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	d.from, d.multicast = p.endpoint.Audio, true
	for far := range n.listeners[to] {
		if n.ports[d.from] == p && n.joined(p.host, far.host) {
			own := d
			own.floor, own.frame.Data = bytes.Clone(d.floor), bytes.Clone(d.frame.Data)
			far.inbox.put(own)
		}
	}
}

func (v voice) Listen(control netip.AddrPort, deliver func(packet []byte)) (io.Closer, error) {
	if err := checkMulticast(control); err != nil {
		return nil, err
	}
	p := v.network.openPort(v.host)
	p.inbox.start(func(d datagram) { deliver(d.floor) })
	p.join(control)
	return p, nil
}

func (s *voiceSession) Join(subchannel mcptt.Subchannel) error {
	err := checkMulticast(subchannel.Audio)
	if err == nil {
		s.join(subchannel.Audio)
	}
	return err
}

func (s *voiceSession) Leave() { s.join(netip.AddrPort{}) }

func (s *relaySession) SetSubchannel(subchannel mcptt.Subchannel) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subchannel = subchannel; subchannel == (mcptt.Subchannel{}) {
		return nil
	}
	return checkMulticast(subchannel.Audio)
}

func (s *relaySession) SetListening(leg mcptt.LegID, listening bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.legs[leg]; known {
		s.listening[leg] = listening
	}
}

// listens needs the session's lock.
func (s *relaySession) listens(leg mcptt.LegID) bool {
	return s.listening[leg] && s.subchannel.Audio.Addr().IsMulticast()
}

func (s *relaySession) MulticastFloor(to []mcptt.LegID, packet []byte) {
	s.mu.Lock()
	others := slices.DeleteFunc(slices.Clone(to), s.listens)
	if len(others) < len(to) && len(packet) > 0 {
		shared := bytes.Clone(packet)
		shared[0] &^= floorAckBit
		s.multicast(s.subchannel.Audio, datagram{floor: shared})
	}
	s.mu.Unlock()
	s.SendFloor(others, packet)
}

func (s *relaySession) SendMulticast(to netip.AddrPort, packet []byte) error {
	if err := checkMulticast(to); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if to == s.subchannel.Floor {
		to = s.subchannel.Audio // a subchannel's two streams share one queue
	}
	s.multicast(to, datagram{floor: append([]byte{}, packet...)})
	return nil
}

func (t *transport) Listen(bearer mcptt.TMGI, listening bool) {
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	if delete(t.bearers, bearer); listening {
		put(&t.bearers, bearer, true)
	}
}

// Multicast shows the message to [Network.Drop] once for each listener.
func (t *transport) Multicast(m mcptt.Message) {
	n := t.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if !t.started || t.closed || m.Body == nil {
		return
	}
	received := m
	received.Peer = t.at
	for _, far := range n.transports {
		if far.server == t.at && far.bearers[m.Bearer] && n.carries(t.at, far.at, m) {
			far.inbox.put(received)
		}
	}
}
