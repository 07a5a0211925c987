package offnet

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// session is the speech and the floor of one call.
type session struct {
	radio *Radio
	// group is nil in a private call.
	group         *talkGroup
	call          Call
	callType      mcptt.CallType
	local, remote mcptt.Media
	priorities    group.PacketPriorities
	floor         floorControl

	sequence  uint16
	timestamp uint32
	// spoke is when the last frame was sent, and inBurst whether more may follow it
	// without a gap.
	spoke   time.Time
	inBurst bool
}

// burstGap is the pause after which a frame starts a new talkspurt. A shorter one
// is taken for the caller's jitter.
const burstGap = 5 * mcptt.FrameDuration

func (g *talkGroup) openSession(call Call, media mcptt.Media, callType mcptt.CallType, talk *talkButton) *session {
	return g.radio.open(&session{
		group: g, call: call, callType: callType, local: media, remote: media, priorities: g.doc.OffNetwork.Media,
	}, talk, g.doc.OffNetwork.HangTime)
}

func (r *Radio) open(s *session, talk *talkButton, hangTime time.Duration) *session {
	s.radio, s.sequence, s.timestamp = r, uint16(r.random.Uint32()), r.random.Uint32()
	s.floor = floorControl{session: s, talk: talk, hangTime: cmp.Or(hangTime, defaultT230)}
	r.sessions = append(r.sessions, s)
	r.join(s.channel(s.local.Endpoint.Audio))
	r.join(s.channel(s.local.Endpoint.Floor))
	return s
}

// close is TS 24.380 7.2.3.9.2.
func (s *session) close() {
	r := s.radio
	s.floor.enter(floorStartStop)
	r.sessions = slices.DeleteFunc(r.sessions, func(other *session) bool { return other == s })
	r.leave(s.channel(s.local.Endpoint.Audio))
	r.leave(s.channel(s.local.Endpoint.Floor))
}

func (r *Radio) session(call Call) *session {
	for _, s := range r.sessions {
		if s.call == call {
			return s
		}
	}
	return nil
}

func (s *session) private() bool   { return s.group == nil }
func (s *session) broadcast() bool { return s.group != nil && s.call.User != "" }

func (s *session) channel(address netip.AddrPort) Channel {
	if s.private() {
		return Channel{Address: address}
	}
	return Channel{address, s.group.doc.OffNetwork.Layer2ID}
}

func (s *session) transmit(to netip.AddrPort, payload []byte, err error) {
	packet := Packet{To: s.channel(to), Priority: s.priorities.For(s.callType), Payload: payload}
	if s.private() {
		packet.Peer = s.call.User
	}
	s.radio.send(packet, err)
}

// speak is TS 24.380 7.2.3.5.2.
func (s *session) speak(frame mcptt.Frame) error {
	if s.floor.state != floorHasPermission {
		return errNoFloor
	}
	payload, err := amrwb.Append(nil, amrwb.ModeOf(s.remote.Speech), frame)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	frames, pause := time.Duration(1), s.radio.now.Sub(s.spoke)
	if !s.spoke.IsZero() && pause > burstGap {
		frames, s.inBurst = pause/mcptt.FrameDuration, false
	}
	s.sequence++
	s.timestamp += uint32(frames) * amrwb.FrameTicks
	isSpeech := frame.Type < amrwb.ComfortNoise
	packet := rtp.Packet{Payload: payload, Header: rtp.Header{
		Version: 2, Marker: isSpeech && !s.inBurst, PayloadType: uint8(s.remote.Speech.PayloadType),
		SequenceNumber: s.sequence, Timestamp: s.timestamp, SSRC: uint32(s.radio.ssrc),
	}}
	s.spoke, s.inBurst = s.radio.now, isSpeech
	wire, err := packet.Marshal()
	s.transmit(s.remote.Endpoint.Audio, wire, err)
	return nil
}

func (r *Radio) receiveMedia(d Datagram) {
	for _, s := range r.sessions {
		switch {
		case s.private() && d.From != s.remote.Endpoint.Audio.Addr():
		case d.To == s.local.Endpoint.Audio:
			s.receiveSpeech(d.Payload)
			return
		case d.To == s.local.Endpoint.Floor:
			s.receiveFloor(d)
			return
		}
	}
	r.stats.Foreign++
}

func (s *session) receiveSpeech(datagram []byte) {
	r := s.radio
	var packet rtp.Packet
	if packet.Unmarshal(datagram) != nil || packet.Version != 2 {
		r.stats.Damaged++
		return
	}
	source := mcptt.SSRC(packet.SSRC)
	if source == r.ssrc {
		return
	}
	if mcptt.PayloadType(packet.PayloadType) != s.local.Speech.PayloadType {
		r.stats.Foreign++
		return
	}
	frames, err := amrwb.Parse(packet.Payload, amrwb.ModeOf(s.local.Speech))
	if err != nil {
		r.stats.Damaged++
	} else if s.floor.hearSpeech(source) {
		s.floor.report()
		r.emit(&Speech{Call: s.call, Source: source, Sequence: packet.SequenceNumber, Timestamp: packet.Timestamp, Frames: frames})
	}
}

func (s *session) receiveFloor(d Datagram) {
	var decoder floor.Decoder
	for rest, first := d.Payload, true; first || len(rest) > 0; first = false {
		m, next, err := decoder.Next(rest)
		if err != nil {
			if errors.Is(err, floor.ErrMalformed) {
				s.radio.stats.Damaged++
			} else if first {
				s.radio.stats.Foreign++
			}
			return
		}
		if m.SSRC != s.radio.ssrc {
			s.floor.receive(m)
			if !s.private() && (m.Type == floor.TypeRequest || m.Type == floor.TypeTaken) {
				s.group.learnAddress(m.User, d.From)
			}
		}
		rest = next
	}
}
