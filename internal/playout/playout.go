// Package playout turns the frames of a client's calls, as they arrive, into one frame or
// one gap every 20 ms. It is a pure machine.
//
// It does not use the jitter buffer of pion/interceptor, which waits for a fixed number of
// packets and has no clock: a short press would never be played, nor a loss be given up.
package playout

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// The delay is the worst lateness of the recent past, and a frame more.
	firstDelay = 60 * time.Millisecond
	minDelay   = 40 * time.Millisecond
	maxDelay   = 400 * time.Millisecond
	// decay is what the delay sheds for each frame that is in good time: 20 ms in 2 s.
	decay = 200 * time.Microsecond
	// overlap is how long two talkers must both be sending before the later overrides.
	overlap = 200 * time.Millisecond

	maxCalls   = 64
	maxStreams = 8
)

// Frame is 20 ms of one talker.
type Frame struct {
	Party  mcptt.Party
	Source mcptt.SSRC
	Frame  mcptt.Frame
	Timing mcptt.FrameTiming
}

// Output is what to play.
type Output struct {
	Frame
	Talker mcptt.UserID
	Type   mcptt.CallType
	// Gap says that no frame had arrived for this place.
	Gap bool
	// First says that the output before this one was of another talker or call, or none.
	First bool
}

// Player holds the speech of all calls. The zero value is ready.
type Player struct {
	// Selected is the group that is played before other groups.
	Selected mcptt.GroupID

	calls []*call
	// The call and the stream that gave the last output.
	current *call
	playing *stream
}

type call struct {
	broadcast bool
	party     mcptt.Party
	callType  mcptt.CallType
	delay     time.Duration
	streams   []*stream
	// talkers are those who have the floor, the latest last.
	talkers []talker
}

type talker struct {
	source mcptt.SSRC
	user   mcptt.UserID
}

// call makes room by forgetting the call that was used longest ago.
func (p *Player) call(party mcptt.Party) *call {
	c := &call{party: party, delay: firstDelay}
	if i := slices.IndexFunc(p.calls, func(c *call) bool { return c.party == party }); i >= 0 {
		c = p.calls[i]
		p.calls = slices.Delete(p.calls, i, i+1)
	} else if len(p.calls) == maxCalls {
		p.calls = slices.Delete(p.calls, 0, 1)
	}
	p.calls = append(p.calls, c)
	return c
}

// SetType says what kind of call a party's is.
func (p *Player) SetType(party mcptt.Party, callType mcptt.CallType, oneWay mcptt.OneWay) {
	for _, c := range p.calls {
		if c.party == party {
			c.callType, c.broadcast = callType, oneWay == mcptt.Broadcast
		}
	}
}

// Taken names a talker. source is zero if it is not known.
func (p *Player) Taken(party mcptt.Party, source mcptt.SSRC, user mcptt.UserID) {
	c := p.call(party)
	c.talkers = append(c.talkers[max(0, len(c.talkers)-maxStreams):], talker{source, user})
	for _, s := range c.streams {
		if !s.playing || s.talker == "" { // The news was behind the speech.
			c.name(s)
		}
	}
}

// Idle says that nobody has the floor.
func (p *Player) Idle(party mcptt.Party) { p.call(party).talkers = nil }

// name prefers the talker with the stream's source, and else takes the latest.
func (c *call) name(s *stream) {
	for i, t := range slices.Backward(c.talkers) {
		if t.source == s.source || i == len(c.talkers)-1 && (t.source == 0 || !s.playing || s.talker == "") {
			s.talker = t.user
		}
		if t.source == s.source || t.source == 0 {
			return
		}
	}
}

// Push takes a frame that has just arrived, and keeps its data.
func (p *Player) Push(now time.Time, in Frame) {
	c := p.call(in.Party)
	s, at := c.stream(now, in)
	if !s.active() {
		s.talker = ""
	}
	c.name(s)
	lateness := s.push(slot{at: at, frame: in.Frame, timing: in.Timing, arrived: now})
	c.delay = min(max(c.delay-decay, lateness+mcptt.FrameDuration, minDelay), maxDelay)
}

// Following makes up the timing of a frame that came with none: it follows the source's last
// frame, unless there has been a pause.
func (p *Player) Following(now time.Time, party mcptt.Party, source mcptt.SSRC) mcptt.FrameTiming {
	const pause = 5 * mcptt.FrameDuration
	for _, s := range slices.Backward(p.call(party).streams) {
		if s.source != source {
			continue
		}
		frames, last := uint32(1), s.newest.timing
		if silence := now.Sub(s.heard); silence >= pause {
			frames = uint32(silence / mcptt.FrameDuration)
		}
		return mcptt.FrameTiming{Sequence: last.Sequence + 1, Timestamp: last.Timestamp + frames*amrwb.FrameTicks}
	}
	return mcptt.FrameTiming{}
}

func (c *call) stream(now time.Time, in Frame) (*stream, position) {
	c.streams = slices.DeleteFunc(c.streams, func(s *stream) bool { return now.Sub(s.heard) > maxAge })
	for _, s := range slices.Backward(c.streams) {
		if at, fits := s.locate(now, in.Timing); fits && s.source == in.Source {
			return s, at
		}
	}
	if len(c.streams) == maxStreams {
		c.streams = slices.Delete(c.streams, 0, 1)
	}
	s := &stream{source: in.Source, opened: now}
	c.streams = append(c.streams, s)
	return s, 0
}

// Active reports whether there is speech to play, now or soon.
func (p *Player) Active() bool {
	return slices.ContainsFunc(p.calls, func(c *call) bool { return slices.ContainsFunc(c.streams, (*stream).active) })
}

// Next returns the next 20 ms, or false if nobody is talking. The calls that are not played
// go on unheard, so that a return to one is live.
func (p *Player) Next(now time.Time) (out Output, ok bool) {
	var best *call
	var from *stream
	for _, c := range p.calls {
		s := c.choose(now)
		if s == nil {
			continue
		}
		played, gap := s.pull(now, c.delay)
		if best == nil || p.prefers(c, best) {
			best, from = c, s
			out = Output{Frame{c.party, s.source, played.frame, played.timing}, s.talker, c.callType, gap, s != p.playing}
		}
	}
	p.current, p.playing = best, from
	return out, best != nil
}

// rank orders the calls that have speech at once; the higher is heard.
type rank int

const (
	scanned rank = iota
	selected
	private
	broadcast
	imminentPeril
	emergency
)

func (p *Player) rank(c *call) rank {
	switch {
	case c.callType == mcptt.Emergency:
		return emergency
	case c.callType == mcptt.ImminentPeril:
		return imminentPeril
	case c.broadcast:
		return broadcast
	case c.party.Private():
		return private
	case c.party.Group == p.Selected:
		return selected
	}
	return scanned
}

// prefers keeps the speaker with a call until its talker stops, against others of its rank.
func (p *Player) prefers(c, other *call) bool {
	return p.rank(c) > p.rank(other) || p.rank(c) == p.rank(other) && c == p.current
}

// choose returns the stream of a call that is heard now. Talkers who follow each other are
// played in turn. Of two who talk at once the later is heard, since it has overridden.
func (c *call) choose(now time.Time) (chosen *stream) {
	var ready []*stream
	for _, s := range c.streams {
		if s.ready(now, c.delay) {
			ready = append(ready, s)
		}
	}
	slices.SortStableFunc(ready, func(a, b *stream) int { return a.since.Compare(b.since) })
	for _, s := range ready {
		switch {
		case chosen == nil:
		case len(s.slots) == 0 && len(chosen.slots) > 0 && s.waited >= concealedGaps:
			s.playing = false
			continue
		case len(chosen.slots) == 0:
			chosen.playing = false
		case chosen.heard.Sub(s.since) > overlap:
			chosen.pull(now, c.delay)
		default:
			continue
		}
		chosen = s
	}
	return chosen
}
