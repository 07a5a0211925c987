package mcptttest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Relay returns the media plane of the server at an address. It reaches the
// voices and the other relays of this network. It is an [mcptt.TappableRelay], and an
// [mcptt.DurableRelay] whose ports
// are free again once their session is closed. Its sessions are
// [mcptt.MulticastRelaySession]s.
func (n *Network) Relay(at mcptt.Address) mcptt.Relay { return relay{n, at} }

// Voice returns the media plane of the client at an address. It is an
// [mcptt.MulticastVoice].
func (n *Network) Voice(at mcptt.Address) mcptt.Voice { return voice{n, at} }

// OpenMedia returns how many relay and voice sessions have not been closed.
func (n *Network) OpenMedia() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.ports)
}

// datagram is a floor message, or else a frame.
type datagram struct {
	from   netip.AddrPort
	floor  []byte
	source mcptt.SSRC
	frame  mcptt.Frame
	// multicast marks the shared copy, which reaches the talker too.
	multicast bool
}

const audioPort, floorPort = 5004, 5006

// port is one session's two streams. They share a queue, and so keep their order.
type port struct {
	network  *Network
	host     mcptt.Address
	endpoint mcptt.Endpoint
	inbox    mailbox[datagram]
	// joined is the multicast address that it receives. The network's lock guards it.
	joined netip.AddrPort
}

func (n *Network) openPort(host mcptt.Address) *port {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.serial++
	// A loopback address keeps a real socket that is given it on this machine.
	var octets [4]byte
	binary.BigEndian.PutUint32(octets[:], 127<<24|1<<23|n.serial%(1<<23))
	return n.bind(host, netip.AddrFrom4(octets))
}

// bind needs the network's lock.
func (n *Network) bind(host mcptt.Address, address netip.Addr) *port {
	p := &port{network: n, host: host, endpoint: mcptt.Endpoint{
		Audio: netip.AddrPortFrom(address, audioPort), Floor: netip.AddrPortFrom(address, floorPort),
	}}
	put(&n.ports, p.endpoint.Audio, p)
	return p
}

func (p *port) Endpoint() mcptt.Endpoint { return p.endpoint }

func (p *port) Close() error {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	if p.network.ports[p.endpoint.Audio] == p {
		delete(p.network.ports, p.endpoint.Audio)
	}
	p.listenTo(netip.AddrPort{})
	p.inbox.close()
	return nil
}

// send reports whether the port is still open.
func (p *port) send(to mcptt.Endpoint, d datagram) bool {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ports[p.endpoint.Audio] != p {
		return false
	}
	if far := n.ports[to.Audio]; far != nil && n.joined(p.host, far.host) && (d.floor == nil || to.Floor.IsValid()) {
		d.from, d.frame.Data, d.multicast = p.endpoint.Audio, bytes.Clone(d.frame.Data), false
		far.inbox.put(d)
	}
	return true
}

type voice struct {
	network *Network
	host    mcptt.Address
}

func (v voice) Open(handler mcptt.VoiceHandler) (mcptt.VoiceSession, error) {
	return &voiceSession{port: v.network.openPort(v.host), handler: handler}, nil
}

type voiceSession struct {
	*port
	handler mcptt.VoiceHandler

	mu     sync.Mutex
	remote mcptt.Endpoint
	source mcptt.SSRC
}

func (s *voiceSession) Connect(remote mcptt.Media, source mcptt.SSRC) {
	s.mu.Lock()
	s.remote, s.source = remote.Endpoint, source
	s.mu.Unlock()
	s.inbox.start(s.receive)
}

func (s *voiceSession) connection() (mcptt.Endpoint, mcptt.SSRC) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote, s.source
}

func (s *voiceSession) receive(d datagram) {
	switch remote, own := s.connection(); {
	case d.from != remote.Audio, d.multicast && d.floor == nil && d.source == own:
	case d.floor != nil:
		s.handler.Floor(d.floor)
	default:
		s.handler.Frame(d.source, d.frame)
	}
}

func (s *voiceSession) SendFloor(packet []byte) {
	remote, _ := s.connection()
	s.send(remote, datagram{floor: append([]byte{}, packet...)})
}

func (s *voiceSession) SendFrame(frame mcptt.Frame) error {
	remote, source := s.connection()
	if !remote.Audio.IsValid() || !s.send(remote, datagram{source: source, frame: frame}) {
		return errors.New("mcptttest: the voice session is not connected")
	}
	return nil
}

type relay struct {
	network *Network
	host    mcptt.Address
}

func (r relay) Open(handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	return newRelaySession(r.network.openPort(r.host), handler), nil
}

func (r relay) Reopen(saved []byte, handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	text, host, _ := strings.Cut(string(saved), " ")
	address, err := netip.ParseAddr(text)
	if err != nil || host != strconv.Quote(string(r.host)) {
		return nil, fmt.Errorf("mcptttest: not a session that the relay at %s saved", r.host)
	}
	r.network.mu.Lock()
	defer r.network.mu.Unlock()
	if r.network.ports[netip.AddrPortFrom(address, audioPort)] != nil {
		return nil, fmt.Errorf("mcptttest: the ports at %s are taken", address)
	}
	return newRelaySession(r.network.bind(r.host, address), handler), nil
}

func (s *relaySession) Save() []byte {
	return fmt.Appendf(nil, "%s %q", s.endpoint.Audio.Addr(), string(s.host))
}

func newRelaySession(p *port, handler mcptt.RelayHandler) *relaySession {
	s := &relaySession{
		port: p, handler: handler,
		legs: map[mcptt.LegID]mcptt.Leg{}, reported: map[mcptt.LegID]time.Time{}, listening: map[mcptt.LegID]bool{},
	}
	s.inbox.start(s.receive)
	return s
}

const (
	speechReportInterval = 100 * time.Millisecond
	// A leg that is added this soon after a call's first frame is sent what it missed.
	catchUpTime = time.Second
)

type relaySession struct {
	*port
	handler mcptt.RelayHandler

	mu         sync.Mutex
	legs       map[mcptt.LegID]mcptt.Leg
	talkers    []mcptt.Talker
	reported   map[mcptt.LegID]time.Time
	firstFrame time.Time
	opening    []datagram
	subchannel mcptt.Subchannel
	listening  map[mcptt.LegID]bool
	// tapped counts the frames of each leg.
	tapped map[mcptt.LegID]uint32
}

func (s *relaySession) SetLeg(leg mcptt.Leg) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.legs[leg.ID]; !known && time.Since(s.firstFrame) <= catchUpTime {
		for _, d := range s.opening {
			if d.from != leg.Remote.Endpoint.Audio && takes(leg, d.frame) {
				s.send(leg.Remote.Endpoint, d)
			}
		}
	}
	s.legs[leg.ID] = leg
}

func (s *relaySession) RemoveLeg(id mcptt.LegID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.legs, id)
	delete(s.reported, id)
	delete(s.listening, id)
	delete(s.tapped, id)
}

func (s *relaySession) SetTalkers(talkers []mcptt.Talker) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.talkers = slices.Clone(talkers)
	for i := range s.talkers {
		s.talkers[i].Except = slices.Clone(talkers[i].Except)
	}
	clear(s.reported)
}

func (s *relaySession) SendFloor(to []mcptt.LegID, packet []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range to {
		remote, own := s.legs[id].Remote, append([]byte{}, packet...)
		if remote.Floor.SSRC != 0 && len(own) >= 8 {
			binary.BigEndian.PutUint32(own[4:], uint32(remote.Floor.SSRC))
		}
		s.send(remote.Endpoint, datagram{floor: own})
	}
}

func (s *relaySession) receive(d datagram) {
	s.mu.Lock()
	var from mcptt.LegID
	for id, leg := range s.legs {
		if leg.Remote.Endpoint.Audio == d.from {
			from = id
		}
	}
	report := from != 0 && d.floor == nil && s.forward(from, d)
	s.mu.Unlock()

	if report {
		s.handler.Speech(from)
	} else if from != 0 && d.floor != nil {
		s.handler.Floor(from, d.floor)
	}
}

func takes(leg mcptt.Leg, frame mcptt.Frame) bool {
	return leg.Remote.Direction.Receives() && leg.Speech.Modes.Allows(frame.Type)
}

func (s *relaySession) fanOut(talker mcptt.Talker, d datagram) {
	mayShare, shared := !slices.ContainsFunc(talker.Except, s.listens), false
	for id, leg := range s.legs {
		switch {
		case id == talker.Leg || slices.Contains(talker.Except, id) || !takes(leg, d.frame):
		case mayShare && s.listens(id):
			shared = true
		default:
			s.send(leg.Remote.Endpoint, d)
		}
	}
	if shared {
		s.multicast(s.subchannel.Audio, d)
	}
}

// forward relays a talker's frame, and reports whether the handler is to be told.
func (s *relaySession) forward(from mcptt.LegID, d datagram) bool {
	now := time.Now()
	for _, talker := range s.talkers {
		if talker.Leg != from {
			continue
		}
		if talker.SSRC != 0 {
			d.source = talker.SSRC
		}
		s.fanOut(talker, d)
		s.tap(from, d)
		if s.firstFrame.IsZero() {
			s.firstFrame = now
		}
		if now.Sub(s.firstFrame) <= catchUpTime {
			s.opening = append(s.opening, d)
		}
	}
	if now.Sub(s.reported[from]) < speechReportInterval {
		return false
	}
	s.reported[from] = now
	return true
}
