package playout

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxAge bounds how far behind a stream may be, and so how many frames it holds.
	maxAge    = 5 * time.Second
	maxFrames = int(maxAge / mcptt.FrameDuration)
	// A stream that has run dry is concealed for a moment, and then silent until it rests.
	concealedGaps = 3
	restAfter     = 10
	// longSpurt is the frames after which speech with no pause is shortened to catch up, by
	// one frame in shortenEvery. A press of the button is seldom so long.
	longSpurt    = 500
	shortenEvery = 25
)

// position counts frames from the first that a stream got.
type position int64

func (p position) duration() time.Duration { return time.Duration(p) * mcptt.FrameDuration }

type slot struct {
	at      position
	frame   mcptt.Frame
	timing  mcptt.FrameTiming
	arrived time.Time
}

// stream is the jitter buffer of one run of RTP numbers.
type stream struct {
	source mcptt.SSRC
	talker mcptt.UserID
	// slots are in order, and none is before next once the stream has begun.
	slots []slot
	// newest has the highest position so far.
	newest slot
	// origins holds, for the latest frames, when position 0 would have arrived at their speed.
	origins window[time.Duration]
	opened  time.Time
	// since is when the present talk spurt began to arrive, and heard when a frame last did.
	since, heard time.Time

	begun, playing bool
	next           position
	last           slot // that was played
	// waited is the gaps given for the frame at next without moving on.
	waited int
	spurt  int
}

// locate returns the position of a frame, or false if it is not of this run of numbers.
func (s *stream) locate(now time.Time, timing mcptt.FrameTiming) (position, bool) {
	ticks := int64(int32(timing.Timestamp - s.newest.timing.Timestamp))
	ahead := position((ticks + amrwb.FrameTicks/2) / amrwb.FrameTicks)
	if ticks < 0 {
		ahead = position((ticks - amrwb.FrameTicks/2) / amrwb.FrameTicks)
	}
	packets := int(int16(timing.Sequence - s.newest.timing.Sequence))
	near := ahead.duration() > -maxAge && ahead.duration() < now.Sub(s.newest.arrived)+maxAge
	// A later packet with an earlier time is a sender that has begun again.
	return s.newest.at + ahead, near && packets > -2*maxFrames && packets < 2*maxFrames && (packets <= 0 || ahead > 0)
}

// push returns how much later the frame came than the quickest of those before it.
func (s *stream) push(in slot) (lateness time.Duration) {
	if !s.active() {
		s.since = in.arrived
	}
	if s.heard = in.arrived; in.at >= s.newest.at {
		if in.at > s.newest.at && !s.active() {
			s.origins.clear() // The route may have changed in the pause.
		}
		s.newest = in
	}
	origin := in.arrived.Sub(s.opened) - in.at.duration()
	s.origins.add(origin)
	i, repeated := slices.BinarySearchFunc(s.slots, in.at, func(held slot, at position) int { return cmp.Compare(held.at, at) })
	if !repeated && (!s.begun || in.at >= s.next) {
		s.slots = slices.Insert(s.slots, i, in)
	}
	if len(s.slots) > maxFrames {
		s.drop()
	}
	return origin - s.origins.least()
}

func (s *stream) drop() {
	s.begun, s.next = true, s.slots[0].at+1
	s.slots = slices.Delete(s.slots, 0, 1)
}

func (s *stream) active() bool { return s.playing || len(s.slots) > 0 }

// overdue is how long ago the frame at a position should have been played.
func (s *stream) overdue(now time.Time, at position, delay time.Duration) time.Duration {
	return now.Sub(s.opened) - (s.origins.least() + at.duration() + delay)
}

// ready reports whether pull would give something.
func (s *stream) ready(now time.Time, delay time.Duration) bool {
	for len(s.slots) > 0 && now.Sub(s.slots[0].arrived) > maxAge {
		s.drop()
	}
	return s.playing || len(s.slots) > 0 && s.overdue(now, s.slots[0].at, delay) >= 0
}

// pull returns the next 20 ms of a stream that is ready.
func (s *stream) pull(now time.Time, delay time.Duration) (_ slot, gap bool) {
	if !s.playing {
		s.begun, s.playing, s.next, s.waited, s.spurt = true, true, s.slots[0].at, 0, 0
	}
	s.catchUp(now, delay)
	if len(s.slots) > 0 && s.slots[0].at == s.next {
		s.last, s.waited = s.slots[0], 0
		s.spurt++
		s.drop()
		return s.last, false
	}
	missing := slot{frame: mcptt.Frame{Type: mcptt.FrameLost}, timing: s.last.timing}
	missing.timing.Timestamp += uint32(s.next-s.last.at) * amrwb.FrameTicks
	if s.paused() || len(s.slots) == 0 && s.waited >= concealedGaps {
		missing.frame.Type = mcptt.FrameNoData
	}
	if len(s.slots) > 0 && s.overdue(now, s.next, delay) >= 0 {
		s.next++
	} else if s.waited++; len(s.slots) == 0 && s.waited >= restAfter {
		s.playing = false
	}
	return missing, true
}

// paused reports whether the talker sent nothing for the position next.
func (s *stream) paused() bool {
	return s.last.frame.Type >= amrwb.ComfortNoise || len(s.slots) > 0 && s.slots[0].timing.Sequence == s.last.timing.Sequence+1
}

// catchUp gives back delay that is no longer needed, where that is heard least.
func (s *stream) catchUp(now time.Time, delay time.Duration) {
	if len(s.slots) == 0 {
		return
	}
	// A gap that was given while waiting stands for a frame that never came.
	for s.next < s.slots[0].at && (s.waited > 0 || s.paused()) && s.overdue(now, s.next+1, delay) >= 0 {
		s.next, s.waited = s.next+1, max(0, s.waited-1)
	}
	if len(s.slots) > 1 && s.slots[0].at == s.next && s.spurt >= longSpurt && s.spurt%shortenEvery == 0 &&
		s.overdue(now, s.next, delay) >= 3*mcptt.FrameDuration {
		s.drop()
	}
}

// window holds the latest values: two seconds of frames.
type window[T cmp.Ordered] struct {
	values []T
	next   int
}

const windowSize = 100

func (w *window[T]) add(value T) {
	if len(w.values) < windowSize {
		w.values = append(w.values, value)
		return
	}
	w.values[w.next], w.next = value, (w.next+1)%windowSize
}

func (w *window[T]) clear()   { w.values, w.next = w.values[:0], 0 }
func (w *window[T]) least() T { return slices.Min(w.values) }
