package roip

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"

	"github.com/mcptt-go/sdk/iwf/internal/level"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// The radio stays keyed for talkerWait while a talker is silent, and for tail after the
	// last sound, which is still in the box's buffer.
	talkerWait = 2 * time.Second
	tail       = 100 * time.Millisecond
	// restTime follows a transmission that has reached its limit.
	restTime = 2 * time.Second
	// cushion delays speech that finds the queue empty, so that jitter does not tear it.
	cushion = mcptt.FrameDuration
	// maxQueued is 10 s of blocks. Pauses are left out while more than slack wait.
	maxQueued, slack = 500, 2
	// maxLate is how much lost time is made up for, by packets in a row.
	maxLate = 200 * time.Millisecond

	// The warning alternates between two pitches, neither of DTMF, for 0.8 s.
	warningBlocks, blocksPerPitch = 40, 5
	warningLow, warningHigh       = 1100, 1800
	warningAmplitude              = 10000
	// sameNews is how long after a warning further news is taken for part of it.
	sameNews = 2 * time.Second
)

type block struct {
	samples []int16
	quiet   bool
}

// transmitter keys the radio, and sends it a packet every 20 ms while it is keyed.
type transmitter struct {
	channel *Channel

	blocks []block
	pauses level.Pauses
	// starved is true when the queue has run dry. What comes then waits until readyAt.
	starved bool
	readyAt time.Time
	// inPause is true when the last block that was sent was quiet.
	inPause bool
	// warning is how many blocks of the tone are left; warnedAt is when the last was sent.
	warning  int
	warnedAt time.Time

	// talker is true while an MCPTT user has the floor. With no sound, keying ends at keepUntil.
	talker    bool
	keepUntil time.Time

	keyed                      bool
	keyedAt, dueAt, restsUntil time.Time
	source, timestamp          uint32
	sequence                   uint16
}

func newTransmitter(channel *Channel) transmitter {
	return transmitter{channel: channel, source: rand.Uint32(), timestamp: rand.Uint32(), sequence: uint16(rand.Uint32())}
}

// expect keys the radio for a talker, so that the lead-in passes while she draws breath.
func (t *transmitter) expect(now time.Time) { t.talker, t.keepUntil = true, now.Add(talkerWait) }

func (t *transmitter) finish(now time.Time) {
	if t.talker = false; t.keyed {
		t.keepUntil = now.Add(tail)
	} else {
		t.keepUntil = time.Time{}
	}
}

func (t *transmitter) queue(now time.Time, samples []int16) {
	if t.starved || !t.keyed {
		t.starved, t.readyAt = false, now.Add(cushion)
	}
	if len(t.blocks) < maxQueued {
		t.blocks = append(t.blocks, block{samples, t.pauses.Quiet(samples)})
	}
}

// warn puts the tone ahead of any speech that waits.
func (t *transmitter) warn(now time.Time) {
	if t.warning == 0 && now.Sub(t.warnedAt) >= sameNews {
		t.warning = warningBlocks
	}
}

func (t *transmitter) resting(now time.Time) bool { return now.Before(t.restsUntil) }

func (t *transmitter) deadline(now time.Time) time.Time {
	switch {
	case t.keyed:
		return t.dueAt
	case t.resting(now):
		return t.restsUntil
	}
	return time.Time{}
}

// next returns the packet that is due, with its sound; nil if none is.
func (t *transmitter) next(now time.Time) (samples []int16, packet []byte) {
	wanted, first := t.warning > 0 || len(t.blocks) > 0 || now.Before(t.keepUntil), !t.keyed
	switch {
	case t.keyed && now.Before(t.dueAt):
		return nil, nil
	case !wanted || t.resting(now):
		t.keyed = false
		return nil, nil
	case t.keyed && now.Sub(t.keyedAt) >= t.channel.MaxTransmission:
		t.keyed, t.restsUntil = false, now.Add(restTime)
		return nil, nil
	case first || now.Sub(t.dueAt) > maxLate:
		if !t.dueAt.IsZero() { // The timestamp follows the clock through a silence (RFC 3550 5.1).
			t.timestamp += uint32(max(now.Sub(t.dueAt), 0) / sampleTime)
		}
		if t.dueAt = now; first {
			t.keyed, t.keyedAt = true, now
		}
	}
	samples = t.sound(now)
	t.dueAt = t.dueAt.Add(mcptt.FrameDuration)
	return samples, t.pack(samples, first)
}

var silence [blockSize]int16

func (t *transmitter) sound(now time.Time) (samples []int16) {
	switch {
	case t.dueAt.Sub(t.keyedAt) < t.channel.LeadIn:
		return silence[:]
	case t.warning > 0:
		t.warning--
		t.warnedAt, samples = now, warningBlock(t.warning)
	case len(t.blocks) == 0:
		t.starved = true
		return silence[:]
	case now.Before(t.readyAt):
		return silence[:]
	default:
		for t.inPause && len(t.blocks) > slack && t.blocks[0].quiet && t.blocks[1].quiet {
			t.blocks = t.blocks[1:]
		}
		samples, t.inPause, t.blocks = t.blocks[0].samples, t.blocks[0].quiet, t.blocks[1:]
	}
	if t.keepUntil = now.Add(tail); t.talker {
		t.keepUntil = now.Add(talkerWait)
	}
	return samples
}

// warningBlock needs no phase, since each pitch fits a block a whole number of times.
func warningBlock(index int) []int16 {
	hertz := [2]float64{warningLow, warningHigh}[index/blocksPerPitch%2]
	samples := make([]int16, blockSize)
	for i := range samples {
		samples[i] = int16(warningAmplitude * math.Sin(2*math.Pi*hertz*(time.Duration(i)*sampleTime).Seconds()))
	}
	return samples
}

// pack marks the first packet of a transmission (RFC 3551 4.1).
func (t *transmitter) pack(samples []int16, first bool) []byte {
	header := rtp.Header{
		Version: rtpVersion, Marker: first, PayloadType: uint8(t.channel.Law), SequenceNumber: t.sequence, Timestamp: t.timestamp, SSRC: t.source,
	}
	t.sequence, t.timestamp = t.sequence+1, t.timestamp+uint32(len(samples))
	packet := make([]byte, header.MarshalSize(), header.MarshalSize()+len(samples))
	_, _ = header.MarshalTo(packet) // It fails only for want of room.
	encode := g711.EncodeUlawFrame
	if t.channel.Law == PCMA {
		encode = g711.EncodeAlawFrame
	}
	for _, sample := range samples {
		packet = append(packet, encode(sample))
	}
	return packet
}
