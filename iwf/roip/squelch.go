package roip

import (
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/iwf/internal/level"
)

const (
	// preRoll is how many samples before the first loud block belong to a burst: the soft
	// start of its first word.
	preRoll = 3 * blockSize
	// maxAhead bounds how far a box's sound may run ahead of the clock.
	maxAhead = time.Second
	// echoMargin allows for jitter and a squelch tail at the end of an echo.
	echoMargin = 200 * time.Millisecond
)

// squelch tells where the bursts of a channel begin and end.
type squelch struct {
	channel *Channel
	// partial is the start of the next block, and before the sound ahead of the next burst.
	partial, before []int16
	// openedAt is zero between bursts. soundUntil is when the burst's sound so far has played.
	openedAt, soundUntil time.Time
	// stuck is true for a burst that has lasted too long.
	stuck bool
}

// cut returns blocks that are long enough to have a level. By presence, any sound counts.
func (s *squelch) cut(samples []int16) (blocks [][]int16) {
	if s.channel.Squelch == 0 {
		return [][]int16{samples}
	}
	for samples = append(s.partial, samples...); len(samples) >= blockSize; samples = samples[blockSize:] {
		blocks = append(blocks, samples[:blockSize])
	}
	s.partial = samples
	return blocks
}

// rest returns the sound that is left of a burst.
func (s *squelch) rest() (samples []int16) {
	samples, s.partial = s.partial, nil
	return samples
}

func (s *squelch) opensOn(block []int16) bool {
	return s.channel.Squelch == 0 || level.Of(block) > s.channel.Squelch
}

// keep remembers sound that may turn out to be the start of a burst.
func (s *squelch) keep(block []int16) {
	if s.channel.Squelch != 0 {
		s.before = append(s.before[max(0, len(s.before)+len(block)-preRoll):], block...)
	}
}

// open begins or prolongs a burst. For a new one it returns the sound that was kept.
func (s *squelch) open(now time.Time, length time.Duration) (before []int16, opened bool) {
	s.soundUntil = now.Add(min(max(s.soundUntil.Sub(now), 0)+length, maxAhead))
	if opened = s.openedAt.IsZero(); opened {
		before, s.before, s.openedAt = s.before, nil, now
	}
	return before, opened
}

func (s *squelch) close() { s.openedAt, s.stuck = time.Time{}, false }

// passes reports whether a radio is talking.
func (s *squelch) passes() bool { return !s.openedAt.IsZero() && !s.stuck }

func (s *squelch) deadline() time.Time {
	switch end := s.soundUntil.Add(s.channel.Hang); {
	case s.openedAt.IsZero():
		return time.Time{}
	case s.stuck:
		return end
	default:
		return deadline.Earliest(end, s.openedAt.Add(s.channel.MaxReception))
	}
}

func (s *squelch) expire(now time.Time) {
	if s.stuck = s.stuck || deadline.Due(s.deadline(), now); !now.Before(s.soundUntil.Add(s.channel.Hang)) {
		s.close()
	}
}

// echo knows when the box may be sending our own transmission back, as a repeater or a second
// receiver makes it. The echo ends as late as it began. A box that has sent nothing during a
// transmission has no echo, so a radio that answers at once loses no word.
type echo struct {
	maxDelay time.Duration
	keyed    bool
	// firstAt is when we first sent sound that would begin a burst, and lastAt when we last
	// sent anything.
	firstAt, lastAt time.Time
	// delay is that of the echo, once it has been heard.
	delay time.Duration
	heard bool
}

func (e *echo) sent(now time.Time, audible bool) {
	if !e.covers(now) {
		*e = echo{maxDelay: e.maxDelay}
	}
	if e.keyed, e.lastAt = true, now; audible && e.firstAt.IsZero() {
		e.firstAt = now
	}
}

func (e *echo) covers(now time.Time) bool {
	if e.heard {
		return e.keyed || now.Sub(e.lastAt) < e.delay+echoMargin
	}
	return e.keyed || now.Sub(e.firstAt) < e.maxDelay
}

// hear takes sound from the box, and reports whether it may be our own.
func (e *echo) hear(now time.Time) bool {
	covered := e.covers(now)
	if covered && !e.heard && !e.firstAt.IsZero() {
		e.heard, e.delay = true, min(now.Sub(e.firstAt), e.maxDelay)
	}
	return covered
}
