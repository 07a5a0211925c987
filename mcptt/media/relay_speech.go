package media

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// holdTime is how long speech may precede the SetTalkers that permits it.
	holdTime = 200 * time.Millisecond
	// catchUpTime is how long after a call's first speech a new leg still gets all of it.
	catchUpTime = 2 * time.Second
	// speechNoticeInterval leaves room for the gap between packets within the 200 ms that
	// the handler is promised.
	speechNoticeInterval = 100 * time.Millisecond
)

// talker does not change once it is made.
type talker struct {
	leg    mcptt.LegID
	ssrc   mcptt.SSRC
	except map[mcptt.LegID]bool
}

func (t *talker) heardBy(l *leg) bool {
	return l.ID != t.leg && !t.except[l.ID] && l.Remote.Direction.Receives()
}

func (s *relaySession) SetTalkers(talkers []mcptt.Talker) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.talkers {
		if l := s.byID[t.leg]; l != nil {
			l.talker = nil
		}
	}
	s.talkers = s.talkers[:0]
	s.talkersVersion++
	s.talking.Store(len(talkers) > 0)
	for _, given := range talkers {
		l := s.byID[given.Leg]
		t := l.asTalker(given)
		if s.talkers = append(s.talkers, t); l != nil {
			l.talker = t
			s.releaseHeld(l)
		}
	}
}

// asTalker allocates nothing in the usual case, since the grant waits for it. l may be nil.
func (l *leg) asTalker(given mcptt.Talker) *talker {
	if l != nil && len(given.Except) == 0 && (l.usual.leg == 0 || l.usual.ssrc == given.SSRC) {
		l.usual = talker{leg: given.Leg, ssrc: given.SSRC}
		return &l.usual
	}
	t := &talker{leg: given.Leg, ssrc: given.SSRC, except: make(map[mcptt.LegID]bool, len(given.Except))}
	for _, id := range given.Except {
		t.except[id] = true
	}
	return t
}

func (s *relaySession) releaseHeld(l *leg) {
	if len(l.held.slots) == 0 {
		return
	}
	now := s.now()
	for k := range l.held.since(now - holdTime) {
		s.takeSpeech(l, k.packet, now)
	}
	l.held = backlog{}
}

func (s *relaySession) receiveAudio(from netip.AddrPort, packet []byte) {
	var report mcptt.LegID
	s.mu.Lock()
	now := s.now()
	l := s.admit(audioStream, from, packet, now)
	if l != nil {
		l.heard.note(packet, now)
	}
	if l != nil && s.takeSpeech(l, packet, now) && (now >= l.reportAt || l.reportedTalkers != s.talkersVersion) {
		report, l.reportAt, l.reportedTalkers = l.ID, now+speechNoticeInterval, s.talkersVersion
	}
	s.mu.Unlock()
	if report != 0 && !s.closed.Load() {
		s.handler.Speech(report)
	}
}

// takeSpeech relays a leg's packet or holds it, and returns false if it is not speech.
func (s *relaySession) takeSpeech(from *leg, packet []byte, now time.Duration) bool {
	if from.secrecy() == mcptt.SpeechMuted || !parseSpeech(&s.parsed, packet) || !from.sendsSpeechAs(&s.parsed) {
		return false
	}
	if from.talker == nil {
		from.held.add(kept{at: now, packet: packet})
		return true
	}
	k := kept{at: now, packet: packet, talker: from.talker, mode: amrwb.ModeOf(from.Speech), secrecy: from.secrecy()}
	s.opening.add(k)
	s.renditions.reset(&s.parsed, &k)
	multicast := s.mayMulticast(from.talker) && s.sendSpeech(s.subchannel.Audio, s.subchannel.Speech)
	for _, l := range s.legs {
		if !from.talker.heardBy(l) || l.secrecy() != k.secrecy {
			continue
		}
		if multicast && l.listening || s.sendSpeech(l.paths[audioStream].address, l.Speech) {
			l.sent.note(s.renditions.ssrc, s.parsed.Timestamp, len(s.parsed.Payload), now)
		}
	}
	s.audioOut.flush()
	if s.tap != nil {
		s.tap.Relayed(from.ID, mcptt.SpeechPacket{Data: packet, Protected: k.secrecy == mcptt.SpeechEncrypted, OctetAligned: from.Speech.OctetAligned})
	}
	return true
}

// sendsSpeechAs allows for an answerer that sends with the number in the offer, when
// its answer gave another (RFC 3264 6.1).
func (l *leg) sendsSpeechAs(packet *rtp.Packet) bool {
	payloadType := mcptt.PayloadType(packet.PayloadType)
	if payloadType < firstDynamicType || payloadType == l.Speech.PayloadType {
		return payloadType != 0 && payloadType == l.Speech.PayloadType
	}
	_, err := amrwb.Count(packet.Payload, amrwb.ModeOf(l.Speech))
	return err == nil || l.secrecy() == mcptt.SpeechEncrypted
}

func (s *relaySession) sendSpeech(to netip.AddrPort, form mcptt.Speech) (sent bool) {
	if !to.IsValid() || form.PayloadType == 0 {
		return false
	}
	packet := s.renditions.in(form)
	if len(packet) > 0 {
		s.audioOut.send(to, packet)
	} else if !s.renditions.fits(form.Modes) {
		s.relay.undecodable.Add(1)
	}
	return len(packet) > 0
}

// catchUp sends a leg the call's first speech, if that began only just now.
func (s *relaySession) catchUp(l *leg, now time.Duration) {
	s.opening.expire(now)
	for k := range s.opening.since(0) {
		if k.talker.heardBy(l) && l.secrecy() == k.secrecy && parseSpeech(&s.parsed, k.packet) {
			s.renditions.reset(&s.parsed, k)
			s.sendSpeech(l.paths[audioStream].address, l.Speech)
			s.audioOut.flush()
		}
	}
}

// opening is all the speech of a call, for as long as the call is young.
type opening struct {
	backlog
	over bool
}

func (o *opening) expire(now time.Duration) {
	if len(o.slots) > 0 && now-o.slots[0].at > catchUpTime {
		*o = opening{over: true}
	}
}

func (o *opening) add(k kept) {
	if o.expire(k.at); o.full() {
		*o = opening{over: true}
	}
	if !o.over {
		o.backlog.add(k)
	}
}

// renditions are one packet in each of the forms that its hearers need.
type renditions struct {
	packet *rtp.Packet
	mode   amrwb.Mode
	ssrc   uint32
	// encrypted is the whole packet, if it is SRTP. Nobody can change that.
	encrypted []byte
	forms     []mcptt.Speech
	bytes     [][]byte // one for each form, and spare ones
}

func (r *renditions) reset(packet *rtp.Packet, k *kept) {
	r.packet, r.mode, r.ssrc, r.forms, r.encrypted = packet, k.mode, uint32(k.talker.ssrc), r.forms[:0], nil
	if k.secrecy == mcptt.SpeechEncrypted {
		r.encrypted = k.packet
	}
	if r.ssrc == 0 || r.encrypted != nil {
		r.ssrc = packet.SSRC
	}
}

// fits reports whether the packet may be sent to one who takes only modes (RFC 4867 8.1).
func (r *renditions) fits(modes mcptt.ModeSet) bool {
	return modes == 0 || r.encrypted != nil || amrwb.Within(r.packet.Payload, r.mode, modes)
}

// in returns the packet in a form, or nothing if it cannot be converted or does not fit.
func (r *renditions) in(form mcptt.Speech) []byte {
	if r.encrypted != nil {
		return r.encrypted
	}
	if i := slices.Index(r.forms, form); i >= 0 {
		return r.bytes[i]
	}
	i := len(r.forms)
	if r.forms = append(r.forms, form); i == len(r.bytes) {
		r.bytes = append(r.bytes, nil)
	}
	out := appendHeader(r.bytes[i][:0], rtp.Header{
		Marker: r.packet.Marker, PayloadType: uint8(form.PayloadType),
		SequenceNumber: r.packet.SequenceNumber, Timestamp: r.packet.Timestamp, SSRC: r.ssrc,
	})
	var err error
	if amrwb.ModeOf(form) == r.mode {
		out = append(out, r.packet.Payload...)
	} else {
		out, err = amrwb.Convert(out, r.packet.Payload, r.mode)
	}
	if err == nil && r.fits(form.Modes) {
		amrwb.LimitRequest(out[rtpHeaderSize:], form.Modes)
	} else {
		out = out[:0]
	}
	r.bytes[i] = out
	return out
}
