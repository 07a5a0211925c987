package roip

import (
	"slices"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"
)

const (
	// reorderWait is how long later packets wait for one that is missing. Packets that come
	// in order do not wait.
	reorderWait = 40 * time.Millisecond
	// maxJump is how far a sequence number may be off and still belong to the stream.
	maxJump = 64
	// A stream that has been silent for restartAfter may begin again at any number. Another
	// source takes over after switchAfter.
	restartAfter = 200 * time.Millisecond
	switchAfter  = 60 * time.Millisecond
	// maxFill is the most samples of silence that stand in for lost packets.
	maxFill = 10 * blockSize
	// maxBridged is the longest loss, in samples, across which a DTMF digit is taken to go on.
	maxBridged = 2 * blockSize
	// minSoundPayload is more than comfort noise and keep-alives have.
	minSoundPayload = 20
)

// piece is the sound of one packet, after silence for any that were lost.
type piece struct {
	samples []int16
	// filled is how many samples are that silence.
	filled int
	// broken is true if the sound does not follow on from that before.
	broken bool
}

// stream puts the box's packets in order, drops duplicates, and decodes them.
type stream struct {
	source   uint32
	sequence uint16
	// timestamp is the one that is due next.
	timestamp uint32
	lost      bool
	heardAt   time.Time
	// early holds packets that came before their turn, in order, since earlyAt.
	early   []*rtp.Packet
	earlyAt time.Time
}

// isRTCP tells RTCP from RTP on one port (RFC 5761 4).
func isRTCP(datagram []byte) bool { return datagram[1] >= 192 && datagram[1] <= 223 }

func isSound(packet *rtp.Packet) bool {
	return (Law(packet.PayloadType) == PCMU || Law(packet.PayloadType) == PCMA) && len(packet.Payload) > 0
}

func (s *stream) ahead(packet *rtp.Packet) int { return int(int16(packet.SequenceNumber - s.sequence)) }

// put takes any packet, since events and comfort noise use up sequence numbers too.
func (s *stream) put(now time.Time, packet *rtp.Packet) (pieces []piece) {
	silent, ahead, other := now.Sub(s.heardAt), s.ahead(packet), packet.SSRC != s.source
	switch {
	case other && (silent < switchAfter || !isSound(packet)):
		return nil
	case other || silent >= restartAfter && ahead != 0 || max(ahead, -ahead) > maxJump:
		pieces = s.flush()
		s.source, s.sequence, s.lost = packet.SSRC, packet.SequenceNumber, false
	case ahead < 0:
		return nil
	}
	at, duplicate := slices.BinarySearchFunc(s.early, s.ahead(packet), func(p *rtp.Packet, ahead int) int { return s.ahead(p) - ahead })
	if duplicate {
		return pieces
	}
	if s.heardAt = now; len(s.early) == 0 {
		s.earlyAt = now
	}
	s.early = slices.Insert(s.early, at, packet)
	for len(s.early) > 0 && s.ahead(s.early[0]) == 0 {
		pieces = s.take(pieces)
	}
	return pieces
}

func (s *stream) take(pieces []piece) []piece {
	packet := s.early[0]
	s.early, s.lost = slices.Delete(s.early, 0, 1), s.lost || s.ahead(packet) > 0
	if s.sequence = packet.SequenceNumber + 1; !isSound(packet) {
		return pieces
	}
	gap := int(int32(packet.Timestamp - s.timestamp))
	p := piece{broken: gap >= blockSize || gap < -maxFill}
	if s.lost && gap > 0 {
		p.filled, p.broken = min(gap, maxFill), gap > maxBridged
	}
	decode := g711.DecodeUlawFrame
	if Law(packet.PayloadType) == PCMA {
		decode = g711.DecodeAlawFrame
	}
	p.samples = make([]int16, p.filled, p.filled+len(packet.Payload))
	for _, code := range packet.Payload {
		p.samples = append(p.samples, decode(code))
	}
	s.timestamp, s.lost = packet.Timestamp+uint32(len(packet.Payload)), false
	return append(pieces, p)
}

func (s *stream) flush() (pieces []piece) {
	for len(s.early) > 0 {
		pieces = s.take(pieces)
	}
	return pieces
}

func (s *stream) deadline() time.Time {
	if len(s.early) == 0 {
		return time.Time{}
	}
	return s.earlyAt.Add(reorderWait)
}

// expire gives up the packets that are missing.
func (s *stream) expire(now time.Time) []piece {
	if now.Before(s.deadline()) {
		return nil
	}
	return s.flush()
}
