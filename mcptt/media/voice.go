package media

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// Keep-alives start close together, in case the first is lost, and slow down to
	// the interval that RFC 6263 7 recommends.
	firstKeepAlive  = 50 * time.Millisecond
	keepAliveGrowth = 4
	lastKeepAlive   = 15 * time.Second
	// pauseTime is the gap between frames that starts a new talk spurt.
	pauseTime = 5 * amrwb.FrameDuration
)

// Voice is an [mcptt.Voice] and an [mcptt.MulticastVoice] on UDP. A session calls
// its handler from one goroutine at a time. Frames are delivered as they come, less
// duplicates; a handler that is an [mcptt.TimedVoiceHandler] gets what it needs to put
// them in order.
type Voice struct {
	plane *plane
}

// NewVoice returns a client's media plane, having checked that it can use config's
// address. With [Network.LocalAddr] it needs no network yet.
func NewVoice(config Config) (*Voice, error) {
	p, err := newPlane(config)
	if err != nil {
		return nil, err
	}
	return &Voice{plane: p}, nil
}

// Open takes the ports for one call.
func (v *Voice) Open(handler mcptt.VoiceHandler) (mcptt.VoiceSession, error) {
	if handler == nil {
		return nil, fmt.Errorf("%w: no handler", ErrBadConfig)
	}
	ports, err := v.plane.takePorts()
	if err != nil {
		return nil, err
	}
	s := &voiceSession{
		ports: ports, plane: v.plane, handler: handler, opened: time.Now(),
		floorOut: v.plane.newSender(ports.floor, &v.plane.unsent), reportOut: v.plane.newSender(ports.reportSocket(), &v.plane.unsent),
		outgoing: packetizer{sequence: uint16(rand.Uint32()), timestamp: rand.Uint32()},
	}
	s.audioOut = v.plane.newSender(ports.audio, &s.unsent)
	s.audioIn = v.plane.newReader(ports.audio, &s.turn, s.receiveAudio)
	if err := v.plane.adopt(s); err != nil {
		return nil, err
	}
	return s, nil
}

// Close closes every session and listener and waits for their handlers to return, so
// it must not be called from one.
func (v *Voice) Close() error { return v.plane.close() }

type voiceSession struct {
	ports
	plane   *plane
	handler mcptt.VoiceHandler
	audioIn reader
	opened  time.Time
	closed  atomic.Bool
	// unsent counts the packets of the audio port that the system refused.
	unsent atomic.Uint64

	// turn is held while the handler runs. It is taken before mu.
	turn sync.Mutex
	// keyless is the speech whose key has not come. It and awaitingKey belong to turn.
	keyless     []unopened
	awaitingKey bool

	mu        sync.Mutex
	connected bool
	// remote is given, with plain addresses in place of names.
	given, remote                 mcptt.Media
	source                        mcptt.SSRC
	names                         lookup
	audioOut, floorOut, reportOut sender
	spoken                        transmission
	received                      reception
	reportTimer                   *time.Timer
	outgoing                      packetizer
	sent, heard                   recentPackets
	keepAlive                     *time.Timer
	keepAliveAfter                time.Duration
	joined                        *membership
	scratch                       []byte
	protection                    protection
}

func (s *voiceSession) Connect(remote mcptt.Media, source mcptt.SSRC) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() {
		return
	}
	s.protection.follow(s.handler, remote.Protection)
	if remote.Names != s.names.names {
		if s.names = (lookup{names: remote.Names}); remote.Names != (mcptt.HostNames{}) {
			s.plane.lookUp(remote, s.host, s.locate)
		}
	}
	if source != 0 {
		s.source = source
	} else if s.source == 0 {
		s.source = randomSSRC()
	}
	if !s.connected {
		s.connected = true
		s.keepAlive = time.AfterFunc(lastKeepAlive, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.sendKeepAlive()
		})
		s.reportTimer = time.AfterFunc(s.plane.config.nextReport()/2, s.sendReport)
		// What came before now has waited in the sockets.
		s.plane.start(func() { s.plane.read(s.ports, s.audioIn, s.floorReceiver(s.fromServerFloor), s.receiveReport) })
	}
	s.aim(remote)
}

func (s *voiceSession) locate(found lookup) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found.names == s.names.names {
		s.names = found
		s.aim(s.given)
	}
}

func (s *voiceSession) aim(remote mcptt.Media) {
	s.given, remote = remote, s.names.apply(remote)
	remote.Endpoint = mcptt.Endpoint{Audio: unicast(remote.Endpoint.Audio), Floor: unicast(remote.Endpoint.Floor)}
	remote.Origin = plainHost(remote.Origin)
	s.remote = remote
	s.keepAliveAfter = firstKeepAlive
	s.sendKeepAlive()
}

// sendKeepAlive opens both streams through a NAT, and sets the time of the next one.
func (s *voiceSession) sendKeepAlive() {
	if s.closed.Load() {
		return
	}
	to, source := s.remote.Endpoint, s.source
	if time.Since(s.outgoing.lastAt) > pauseTime {
		send(s.audioOut, to.Audio, s.outgoing.keepAlive(source))
	}
	// Only this client knows its mc_floor_ssrc, so a Relay believes it on both ports.
	if s.remote.Floor.SSRC != 0 {
		source = s.remote.Floor.SSRC
		send(s.audioOut, to.Audio, emptyReport(source))
	}
	send(s.floorOut, to.Floor, emptyReport(source))
	s.keepAlive.Reset(s.keepAliveAfter)
	s.keepAliveAfter = min(keepAliveGrowth*s.keepAliveAfter, lastKeepAlive)
}

func send(out sender, to netip.AddrPort, packet []byte) {
	if to.IsValid() && packet != nil {
		out.send(to, packet)
		out.flush()
	}
}

func (s *voiceSession) SendFloor(packet []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scratch = appendFloor(s.scratch[:0], packet, s.remote.Floor.SSRC)
	send(s.floorOut, s.remote.Endpoint.Floor, sealed(s.protection.ciphers.Control, s.scratch))
}

func (s *voiceSession) SendFrame(frame mcptt.Frame) error {
	if err := amrwb.Check(frame); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed.Load():
		return ErrClosed
	case !s.remote.Endpoint.Audio.IsValid() || s.remote.Speech.PayloadType == 0:
		return ErrNotConnected
	case !s.remote.Direction.Receives():
		return fmt.Errorf("%w: the call is on hold", ErrNotConnected)
	}
	now := time.Now()
	header := s.outgoing.next(frame.Type, now)
	header.PayloadType, header.SSRC = uint8(s.remote.Speech.PayloadType), uint32(s.source)
	var err error
	if s.scratch, err = amrwb.Append(appendHeader(s.scratch[:0], header), amrwb.ModeOf(s.remote.Speech), frame); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	packet, err := s.protection.speech(s.scratch, mcptt.Cipher.Seal)
	if err != nil {
		return fmt.Errorf("media: %w", err)
	}
	s.sent.add(packetID{sequence: header.SequenceNumber, timestamp: header.Timestamp}, now)
	refused := s.unsent.Load()
	if send(s.audioOut, s.remote.Endpoint.Audio, packet); s.unsent.Load() != refused {
		return fmt.Errorf("%w: the system did not send a frame from %s", ErrNoNetwork, s.host)
	}
	s.spoken.note(header.SSRC, header.Timestamp, len(s.scratch)-rtpHeaderSize, now.Sub(s.opened))
	return nil
}

func (s *voiceSession) server() mcptt.Media {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote
}

// sameStream allows for a server with several addresses, which sends from the one
// that it signalled from.
func sameStream(from, signalled netip.AddrPort, origin netip.Addr) bool {
	return from == signalled || signalled.IsValid() && from == netip.AddrPortFrom(origin, signalled.Port())
}

func (s *voiceSession) fromServerFloor(from netip.AddrPort) bool {
	remote := s.server()
	return sameStream(from, remote.Endpoint.Floor, remote.Origin)
}

func (s *voiceSession) receiveAudio(from netip.AddrPort, packet []byte) {
	if remote := s.server(); sameStream(from, remote.Endpoint.Audio, remote.Origin) {
		s.deliverSpeech(packet, remote.Speech, false)
	}
}

// play takes any dynamic payload type: the server sends with the number in
// this side's description, which need not be the one in its own.
func (s *voiceSession) play(datagram []byte, form mcptt.Speech, multicast, endToEnd bool) {
	var packet rtp.Packet
	if !parseSpeech(&packet, datagram) || packet.PayloadType < firstDynamicType && packet.PayloadType != uint8(form.PayloadType) {
		return
	}
	frames, err := amrwb.Parse(packet.Payload, amrwb.ModeOf(form))
	if err != nil && endToEnd { // No server could convert it from the talker's form.
		frames, err = amrwb.Parse(packet.Payload, amrwb.ModeOf(mcptt.Speech{OctetAligned: !form.OctetAligned}))
	}
	if err != nil || !s.isNew(datagram, &packet.Header, multicast) {
		return
	}
	timed, isTimed := s.handler.(mcptt.TimedVoiceHandler)
	for i, frame := range frames {
		switch source := mcptt.SSRC(packet.SSRC); {
		case s.closed.Load():
		case isTimed:
			timestamp := packet.Timestamp + uint32(i)*amrwb.FrameTicks
			timed.TimedFrame(source, frame, mcptt.FrameTiming{Sequence: packet.SequenceNumber, Timestamp: timestamp})
		default:
			s.handler.Frame(source, frame)
		}
	}
}

// isNew is false for a duplicate, and for this side's own speech (TS 24.380 10.3.3),
// which it knows also when the server has given it another SSRC.
func (s *voiceSession) isNew(datagram []byte, header *rtp.Header, multicast bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, id := time.Now(), packetID{sequence: header.SequenceNumber, timestamp: header.Timestamp}
	if multicast && (header.SSRC == uint32(s.source) || s.sent.has(id, now)) {
		return false
	}
	if id.ssrc = header.SSRC; s.heard.has(id, now) {
		return false
	}
	s.heard.add(id, now)
	s.received.note(datagram, now.Sub(s.opened))
	return true
}

func (s *voiceSession) floorReceiver(fromServer func(netip.AddrPort) bool) deliverFunc {
	return func(from netip.AddrPort, packet []byte) {
		if !fromServer(from) {
			return
		}
		s.mu.Lock()
		joined := s.joined
		s.mu.Unlock()
		s.audioIn.drain()
		if joined != nil {
			joined.audioIn.drain()
		}
		s.turn.Lock()
		defer s.turn.Unlock()
		s.deliverFloor(packet)
	}
}

func (s *voiceSession) deliverFloor(packet []byte) {
	if packet = unsealed(s.protected().ciphers.Control, packet); !isKeepAlive(packet) && !s.closed.Load() {
		s.handler.Floor(bytes.Clone(packet))
	}
}

func (s *voiceSession) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	defer s.plane.forget(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connected {
		s.keepAlive.Stop()
		s.reportTimer.Stop()
	}
	s.leave()
	return s.close(s.audio)
}
