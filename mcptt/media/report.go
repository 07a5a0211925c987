package media

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtcp"

	"github.com/mcptt-go/sdk/mcptt"
)

// This file makes the RTCP reports of RFC 3550 6.4. Gateways end a call that has none.

const (
	defaultReportInterval = 5 * time.Second // RFC 3550 6.2
	// canonicalName is the cname that a description gives with its a=ssrc.
	canonicalName = "mcptt"
	// A greater jump in the sequence numbers is a new start (RFC 3550 A.1).
	maxDropout, maxMisorder = 3000, 100
)

// nextReport spreads reports, so that those of many calls do not bunch (RFC 3550 6.3.1).
func (c Config) nextReport() time.Duration { return c.ReportInterval/2 + rand.N(c.ReportInterval) }

// reportAddress is zero if a peer wants no reports. It is never the peer's floor port,
// which carries floor messages only (TS 24.380 4.3.3.1).
func reportAddress(audio, floor netip.AddrPort, wanted mcptt.Reports) netip.AddrPort {
	port := wanted.Port
	if port == 0 {
		port = audio.Port() + 1
	}
	if to := netip.AddrPortFrom(audio.Addr(), port); !wanted.Off && to != floor {
		return unicast(to)
	}
	return netip.AddrPort{}
}

func ticks(d time.Duration) uint32 { return uint32(d / (time.Second / mcptt.SampleRate)) }

// transmission counts the speech sent under one SSRC. Times are since the session began.
type transmission struct {
	ssrc            uint32
	packets, octets uint32
	timestamp       uint32
	at              time.Duration
}

func (t *transmission) note(ssrc, timestamp uint32, payload int, now time.Duration) {
	if ssrc != t.ssrc {
		*t = transmission{ssrc: ssrc}
	}
	t.packets, t.octets, t.timestamp, t.at = t.packets+1, t.octets+uint32(payload), timestamp, now
}

// reception counts what has come from a peer's latest source.
type reception struct {
	ssrc                         uint32
	first, highest               uint32 // extended sequence numbers
	received                     uint32
	expectedPrior, receivedPrior uint32
	transit                      uint32
	timed                        bool
	jitter                       float64
	// senderTime is the middle of the NTP time in the last report of the source senderOf.
	senderOf, senderTime uint32
	senderAt             time.Duration
}

// note takes a datagram of the audio port (RFC 3550 A.1, A.8).
func (r *reception) note(packet []byte, now time.Duration) {
	source, ok := sourceOf(packet)
	if !ok || isRTCP(packet) {
		return
	}
	sequence := binary.BigEndian.Uint16(packet[2:])
	switch ahead := sequence - uint16(r.highest); {
	case r.received == 0 || uint32(source) != r.ssrc || ahead >= maxDropout && ahead <= math.MaxUint16-maxMisorder:
		*r = reception{
			ssrc: uint32(source), first: uint32(sequence), highest: uint32(sequence),
			senderOf: r.senderOf, senderTime: r.senderTime, senderAt: r.senderAt,
		}
	case ahead < maxDropout:
		r.highest += uint32(ahead)
	}
	if r.received++; len(packet) == rtpHeaderSize {
		return // A keep-alive is numbered, but its timestamp is old.
	}
	transit := ticks(now) - binary.BigEndian.Uint32(packet[4:])
	if r.timed {
		r.jitter += (math.Abs(float64(int32(transit-r.transit))) - r.jitter) / 16
	}
	r.transit, r.timed = transit, true
}

// noteReport keeps the time of a sender report, from which the peer gets the round trip.
func (r *reception) noteReport(packet []byte, now time.Duration) {
	const senderReportSize = 28
	if len(packet) >= senderReportSize && rtcp.PacketType(packet[1]) == rtcp.TypeSenderReport {
		r.senderOf, r.senderTime, r.senderAt = binary.BigEndian.Uint32(packet[4:]), binary.BigEndian.Uint32(packet[10:]), now
	}
}

// blocks describes the source, if it has been heard since the last call (RFC 3550 A.3).
func (r *reception) blocks(now time.Duration) []rtcp.ReceptionReport {
	const mostLost = 1<<23 - 1
	expected := r.highest - r.first + 1
	expectedNow, receivedNow := expected-r.expectedPrior, r.received-r.receivedPrior
	if receivedNow == 0 {
		return nil
	}
	r.expectedPrior, r.receivedPrior = expected, r.received
	block := rtcp.ReceptionReport{
		SSRC: r.ssrc, LastSequenceNumber: r.highest, Jitter: uint32(r.jitter),
		TotalLost: min(expected-min(expected, r.received), mostLost),
	}
	if expectedNow > receivedNow {
		block.FractionLost = uint8(uint64(expectedNow-receivedNow) << 8 / uint64(expectedNow))
	}
	if r.senderTime != 0 && r.senderOf == r.ssrc {
		block.LastSenderReport, block.Delay = r.senderTime, uint32((now-r.senderAt).Seconds()*(1<<16))
	}
	return []rtcp.ReceptionReport{block}
}

// appendReport appends a compound packet: a sender report if speech was sent within the last
// two intervals, or else a receiver report from own, and then the name (RFC 3550 6.1). It
// does without pion's Marshal, which allocates ten times for each member of a call.
func (c Config) appendReport(dst []byte, own mcptt.SSRC, sent transmission, blocks []rtcp.ReceptionReport, now time.Duration) []byte {
	const senderWords, blockWords = 5, 6
	source, words := uint32(own), 1+blockWords*len(blocks)
	if sent.packets > 0 && now-sent.at < 2*c.ReportInterval {
		ntp := ntpTime(time.Now())
		source = sent.ssrc
		dst = appendWords(dst, rtcpHeader(rtcp.TypeSenderReport, len(blocks), words+senderWords), source,
			uint32(ntp>>32), uint32(ntp), sent.timestamp+ticks(now-sent.at), sent.packets, sent.octets)
	} else {
		dst = appendWords(dst, rtcpHeader(rtcp.TypeReceiverReport, len(blocks), words), source)
	}
	for _, b := range blocks {
		dst = appendWords(dst, b.SSRC, uint32(b.FractionLost)<<24|b.TotalLost, b.LastSequenceNumber, b.Jitter, b.LastSenderReport, b.Delay)
	}
	// With its type, its length and the zero that ends the list, the name fills two words.
	dst = appendWords(dst, rtcpHeader(rtcp.TypeSourceDescription, 1, 3), source)
	return append(append(append(dst, byte(rtcp.SDESCNAME), byte(len(canonicalName))), canonicalName...), 0)
}

// rtcpHeader is for a packet with that many items, and that many words after the header.
func rtcpHeader(kind rtcp.PacketType, items, words int) uint32 {
	return rtpVersion<<30 | uint32(items)<<24 | uint32(kind)<<16 | uint32(words)
}

func appendWords(dst []byte, words ...uint32) []byte {
	for _, word := range words {
		dst = binary.BigEndian.AppendUint32(dst, word)
	}
	return dst
}

func ntpTime(t time.Time) uint64 {
	const from1900To1970 = 2208988800
	return uint64(t.Unix()+from1900To1970)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// reporter is the memory in which a relay's call writes its reports.
type reporter struct {
	mu    sync.Mutex // It is taken before the session's.
	out   sender
	due   []dueReport
	bytes []byte
}

type dueReport struct {
	to     netip.AddrPort
	packet []byte
	cipher mcptt.Cipher
}

// sendReports sends each leg its report, without holding up speech.
func (s *relaySession) sendReports() {
	r, config := &s.reporter, s.relay.plane.config
	r.mu.Lock()
	defer r.mu.Unlock()
	r.due, r.bytes = r.due[:0], r.bytes[:0]
	s.mu.Lock()
	now := s.now()
	for _, l := range s.legs {
		if to, start := l.reportsTo(), len(r.bytes); to.IsValid() {
			r.bytes = config.appendReport(r.bytes, s.ssrc, l.sent, l.heard.blocks(now), now)
			r.due = append(r.due, dueReport{to, r.bytes[start:], l.protection.ciphers.Control})
		}
	}
	if !s.closed.Load() {
		s.reportTimer.Reset(config.nextReport())
	}
	s.mu.Unlock()
	for _, due := range r.due {
		if report := sealed(due.cipher, due.packet); report != nil {
			r.out.send(due.to, report)
		}
	}
	r.out.flush()
	clear(r.due)
}

// reportsTo is zero for a leg behind a NAT until its own report has shown the way.
func (l *leg) reportsTo() netip.AddrPort {
	if p := &l.paths[audioStream]; p.address != p.signalled && !l.Remote.Reports.Off {
		return p.reports
	}
	return reportAddress(l.paths[audioStream].signalled, l.paths[floorStream].signalled, l.Remote.Reports)
}

func (s *relaySession) receiveReport(from netip.AddrPort, packet []byte) {
	if !isRTCP(packet) {
		return
	}
	source, _ := sourceOf(packet)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.byHost[from.Addr()] {
		if p := &l.paths[audioStream]; p.address.Addr() == from.Addr() && (l.owns(source) || source != 0 && uint32(source) == l.heard.ssrc) {
			p.reports = from
			l.heard.noteReport(unsealed(l.protection.ciphers.Control, packet), s.now())
			return
		}
	}
}

func (s *voiceSession) sendReport() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() {
		return
	}
	config, to, now := s.plane.config, s.remote.Endpoint, time.Since(s.opened)
	report := config.appendReport(nil, s.source, s.spoken, s.received.blocks(now), now)
	send(s.reportOut, reportAddress(to.Audio, to.Floor, s.remote.Reports), sealed(s.protection.ciphers.Control, report))
	s.reportTimer.Reset(config.nextReport())
}

func (s *voiceSession) receiveReport(from netip.AddrPort, packet []byte) {
	if isRTCP(packet) && s.fromServerHost(from) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.received.noteReport(unsealed(s.protection.ciphers.Control, packet), time.Since(s.opened))
	}
}
