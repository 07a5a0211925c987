package media

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/mcptt"
)

// strayTime is how long a packet may precede the SetLeg of its sender. Media often
// overtakes the answer that describes it.
const strayTime = time.Second

// Relay is an [mcptt.Relay] on UDP. Each call has one audio port and one floor port
// for all its legs. It is an [mcptt.DurableRelay]. Its sessions are
// [mcptt.MulticastRelaySession]s, and call their handler from one goroutine at a time;
// speech waits while the handler runs.
type Relay struct {
	plane                *plane
	unknown, undecodable atomic.Uint64
}

var _ mcptt.Relay = (*Relay)(nil)

// NewRelay returns a relay, having checked that it can use config's address.
func NewRelay(config Config) (*Relay, error) {
	if config.roams() {
		return nil, fmt.Errorf("%w: a relay stays at Addr, and takes no Network.LocalAddr", ErrBadConfig)
	}
	p, err := newPlane(config)
	if err != nil {
		return nil, err
	}
	return &Relay{plane: p}, nil
}

// TapsSpeech makes a Relay an [mcptt.TappableRelay].
func (*Relay) TapsSpeech() {}

// Open takes the ports for one call.
func (r *Relay) Open(handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	if handler == nil {
		return nil, fmt.Errorf("%w: no handler", ErrBadConfig)
	}
	ports, err := r.plane.takePorts()
	if err != nil {
		return nil, err
	}
	return r.newSession(ports, handler).start()
}

func (r *Relay) newSession(ports ports, handler mcptt.RelayHandler) *relaySession {
	opened := time.Now()
	s := &relaySession{
		ports: ports, relay: r, handler: handler, roster: newRoster(),
		now:      func() time.Duration { return time.Since(opened) },
		floorOut: r.plane.newSender(ports.floor, &r.plane.unsent),
		ssrc:     randomSSRC(),
	}
	s.tap, _ = handler.(mcptt.TappingRelayHandler)
	s.speech, s.audio = r.plane.newSpeechPort(ports.audio, &s.turn, s.receiveAudio), nil
	if s.audioOut = s.speech.newSender(); ports.reports != nil {
		s.reporter.out = r.plane.newSender(ports.reports, &r.plane.unsent)
	} else {
		s.reporter.out = s.speech.newSender()
	}
	return s
}

func (s *relaySession) start() (mcptt.RelaySession, error) {
	plane := s.relay.plane
	s.mu.Lock()
	s.reportTimer = time.AfterFunc(plane.config.nextReport()/2, s.sendReports)
	s.mu.Unlock()
	if err := plane.adopt(s); err != nil {
		return nil, err
	}
	plane.start(func() { plane.read(s.ports, s.speech, s.receiveFloor, s.receiveReport) })
	return s, nil
}

// RelayStats are a relay's counters.
type RelayStats struct {
	// Sessions is the number of calls that hold ports now.
	Sessions int
	// Unknown counts the packets that belonged to no leg when they came.
	Unknown uint64
	// Unsent counts the packets that the system refused, for want of a route or of
	// room in a socket's buffer.
	Unsent uint64
	// OutsideModes counts the packets kept from a member because its mode-set does not
	// allow them.
	OutsideModes uint64
}

// Stats returns the counters.
func (r *Relay) Stats() RelayStats {
	r.plane.mu.Lock()
	defer r.plane.mu.Unlock()
	return RelayStats{
		Sessions: len(r.plane.open), Unknown: r.unknown.Load(), Unsent: r.plane.unsent.Load(), OutsideModes: r.undecodable.Load(),
	}
}

// Close closes every session and waits for their handlers to return, so it must not
// be called from one.
func (r *Relay) Close() error { return r.plane.close() }

type floorPacket struct {
	from   mcptt.LegID
	packet []byte
}

type relaySession struct {
	ports
	relay   *Relay
	handler mcptt.RelayHandler
	tap     mcptt.TappingRelayHandler // the handler, or nil
	now     func() time.Duration
	speech  speechPort // in place of ports.audio
	// ssrc is the source of its reports while nobody talks.
	ssrc mcptt.SSRC
	// talking says whether any speech could be waiting to be relayed.
	talking  atomic.Bool
	closed   atomic.Bool
	reporter reporter

	// turn is held while the handler runs. It is taken before mu.
	turn sync.Mutex

	mu sync.Mutex
	roster
	audioOut, floorOut sender
	talkers            []*talker
	talkersVersion     uint64
	opening            opening
	strays             [streams]backlog
	named              map[mcptt.LegID]*namedLeg
	reportTimer        *time.Timer
	// early is the floor packets that came before their leg, until the handler has them.
	early      []floorPacket
	subchannel mcptt.Subchannel
	multicasts bool // the sockets are set up for it
	movedTold  bool // the handler knows that the roster has moved a leg
	// Scratch space.
	parsed     rtp.Packet
	renditions renditions
	floorBytes []byte
}

func (s *relaySession) SetLeg(given mcptt.Leg) {
	given.Remote = s.relay.plane.config.atHome(given.Remote)
	s.mu.Lock()
	defer s.mu.Unlock()
	if given.Remote.Names == (mcptt.HostNames{}) {
		delete(s.named, given.ID)
	} else {
		given.Remote = s.name(given).apply(given.Remote)
	}
	s.setLeg(given)
}

// namedLeg is a leg as it was given, with host names in place of addresses.
type namedLeg struct {
	lookup
	given mcptt.Leg
}

// name starts to look up a leg's host names, unless they are the same as before.
func (s *relaySession) name(given mcptt.Leg) *namedLeg {
	n := s.named[given.ID]
	if n != nil && n.names == given.Remote.Names {
		n.given = given
		return n
	}
	if s.named == nil {
		s.named = map[mcptt.LegID]*namedLeg{}
	}
	n = &namedLeg{lookup{names: given.Remote.Names}, given}
	s.named[given.ID] = n
	s.relay.plane.lookUp(given.Remote, s.host, func(found lookup) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if n.lookup = found; s.named[given.ID] == n && !s.closed.Load() {
			s.locate(n)
		}
	})
	return n
}

// locate moves a leg from the guess to its real hosts, and repeats what it has missed.
func (s *relaySession) locate(n *namedLeg) {
	given, l := n.given, s.byID[n.given.ID]
	given.Remote = n.apply(given.Remote)
	guess := l.paths
	s.setLeg(given)
	if l.paths[audioStream].address != guess[audioStream].address {
		s.catchUp(l, s.now())
	}
	if to := l.paths[floorStream].address; to != guess[floorStream].address && len(l.lastFloor) > 0 {
		send(s.floorOut, to, l.lastFloor)
	}
}

func (s *relaySession) setLeg(given mcptt.Leg) {
	l, added := s.set(given)
	for _, t := range s.talkers {
		if t.leg == l.ID {
			l.talker = t
		}
	}
	l.protection.follow(s.handler, given.Remote.Protection)
	now := s.now()
	if added {
		s.catchUp(l, now)
	}
	for stream := range streams {
		for k := range s.strays[stream].since(now - strayTime) {
			s.adoptStray(l, stream, k, now)
		}
	}
}

// adoptStray takes in a packet that came before its leg, if it is l's.
func (s *relaySession) adoptStray(l *leg, stream stream, k *kept, now time.Duration) {
	if ssrc, _ := sourceOf(k.packet); k.from != l.paths[stream].address && l.claim(stream, k.from, ssrc, now) == noClaim {
		return
	}
	sender := s.identifyAndGreet(stream, k.from, k.packet, now)
	if k.taken = sender != nil; !k.taken {
		return
	}
	if stream == audioStream {
		s.takeSpeech(sender, k.packet, now)
		return
	}
	packet := unsealed(sender.protection.ciphers.Control, k.packet)
	if isKeepAlive(packet) || len(s.early) == backlogSize {
		return
	}
	// The caller of SetLeg may hold a lock that the handler needs.
	if s.early = append(s.early, floorPacket{sender.ID, bytes.Clone(packet)}); len(s.early) == 1 {
		s.relay.plane.start(func() {
			s.turn.Lock()
			defer s.turn.Unlock()
			s.mu.Lock()
			early := s.early
			s.early = nil
			s.mu.Unlock()
			s.deliverFloor(early...)
		})
	}
}

func (s *relaySession) RemoveLeg(id mcptt.LegID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(id)
	s.talkers = slices.DeleteFunc(s.talkers, func(t *talker) bool { return t.leg == id })
	delete(s.named, id)
}

// admit returns the sender of a packet that has just come, or nil for a stranger.
func (s *relaySession) admit(stream stream, from netip.AddrPort, packet []byte, now time.Duration) *leg {
	l := s.identifyAndGreet(stream, from, packet, now)
	if l == nil {
		s.relay.unknown.Add(1)
		s.strays[stream].add(kept{at: now, from: from, packet: packet})
	}
	return l
}

// identifyAndGreet also sends a leg what was lost before its NAT was found.
func (s *relaySession) identifyAndGreet(stream stream, from netip.AddrPort, packet []byte, now time.Duration) *leg {
	l, found := s.identify(stream, from, packet, now)
	if s.moved && !s.movedTold {
		s.tellMoved()
	}
	switch {
	case !found:
	case stream == audioStream:
		s.catchUp(l, now)
	// An old message would be taken for the answer to a real one.
	case len(l.lastFloor) > 0 && isKeepAlive(packet):
		s.floorOut.send(from, l.lastFloor)
		s.floorOut.flush()
	}
	return l
}

func (s *relaySession) receiveFloor(from netip.AddrPort, packet []byte) {
	if s.talking.Load() && !isKeepAlive(packet) {
		s.speech.drain()
	}
	s.turn.Lock()
	defer s.turn.Unlock()
	s.mu.Lock()
	var id mcptt.LegID
	if l := s.admit(floorStream, from, packet, s.now()); l != nil {
		id, packet = l.ID, unsealed(l.protection.ciphers.Control, packet)
	}
	early := s.early
	s.early = nil
	s.mu.Unlock()
	s.deliverFloor(early...)
	if id != 0 && !isKeepAlive(packet) {
		s.deliverFloor(floorPacket{id, packet})
	}
}

func (s *relaySession) deliverFloor(packets ...floorPacket) {
	for _, p := range packets {
		if !s.closed.Load() {
			s.handler.Floor(p.from, p.packet)
		}
	}
}

func (s *relaySession) SendFloor(to []mcptt.LegID, packet []byte) { s.sendFloor(to, packet, false) }

func (s *relaySession) sendFloor(to []mcptt.LegID, packet []byte, mayMulticast bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	mayMulticast = mayMulticast && s.subchannel.Audio.IsValid()
	var listener *leg
	s.floorBytes = s.floorBytes[:0]
	for _, id := range to {
		l := s.byID[id]
		switch {
		case l == nil || !l.paths[floorStream].address.IsValid():
		case mayMulticast && l.listening && l.canShareWith(listener):
			listener = l
		default:
			p, own := &l.paths[floorStream], sealed(l.protection.ciphers.Control, s.copyFloor(packet, l.Remote.Floor.SSRC))
			if own == nil {
				continue
			}
			s.floorOut.send(p.address, own)
			if p.basis < claimBySSRC {
				l.lastFloor = append(l.lastFloor[:0], own...)
			}
		}
	}
	if listener != nil {
		shared := s.copyFloor(packet, 0)
		editFloor(shared, func(header []byte) { header[0] &^= acknowledgeBit })
		send(s.floorOut, floorAddress(s.subchannel), sealed(listener.protection.ciphers.Multicast, shared))
	}
	s.floorOut.flush()
}

// copyFloor returns a copy that lasts until the next floor message is sent.
func (s *relaySession) copyFloor(packet []byte, source mcptt.SSRC) []byte {
	start := len(s.floorBytes)
	s.floorBytes = appendFloor(s.floorBytes, packet, source)
	return s.floorBytes[start:]
}

func (s *relaySession) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	defer s.relay.plane.forget(s)
	s.mu.Lock()
	s.reportTimer.Stop()
	s.mu.Unlock()
	return s.close(s.speech)
}
