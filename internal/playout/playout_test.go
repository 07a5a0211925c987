package playout

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

const ms, tick = time.Millisecond, mcptt.FrameDuration

var (
	fire, police, ambulance = mcptt.Party{Group: "fire"}, mcptt.Party{Group: "police"}, mcptt.Party{Group: "ambulance"}
	epoch                   = time.Unix(1000, 0)
)

// scene is what arrives when. Its numbers wrap around early on.
type scene struct {
	Player
	events []event
}

type event struct {
	at time.Duration
	do func(now time.Time)
}

func (s *scene) at(at time.Duration, do func(time.Time)) { s.events = append(s.events, event{at, do}) }

func numbered(party mcptt.Party, source mcptt.SSRC, n int) Frame {
	return Frame{party, source, mcptt.Frame{Type: 2, Data: []byte{byte(n >> 8), byte(n)}}, mcptt.FrameTiming{
		Sequence: 65530 + uint16(n), Timestamp: 1<<32 - 1000 + 320*uint32(n),
	}}
}

func (s *scene) arrive(at time.Duration, f Frame) { s.at(at, func(now time.Time) { s.Push(now, f) }) }

// talk sends frames 0 to count-1 from start. A negative delay loses one.
func (s *scene) talk(party mcptt.Party, source mcptt.SSRC, start time.Duration, count int, delay func(n int) time.Duration) {
	for n := range count {
		if d := delay(n); d >= 0 {
			s.arrive(start+time.Duration(n)*tick+d, numbered(party, source, n))
		}
	}
}

func promptly(int) time.Duration { return 0 }

type heard struct {
	Output
	at time.Duration
}

func (h heard) number() int { return int(h.Frame.Frame.Data[0])<<8 | int(h.Frame.Frame.Data[1]) }

// play runs until all is quiet.
func (s *scene) play() (all []heard) {
	slices.SortStableFunc(s.events, func(a, b event) int { return int(a.at - b.at) })
	for now := 7 * ms; len(s.events) > 0 || s.Active(); now += tick {
		for ; len(s.events) > 0 && s.events[0].at <= now; s.events = s.events[1:] {
			s.events[0].do(epoch.Add(s.events[0].at))
		}
		if out, ok := s.Next(epoch.Add(now)); ok {
			all = append(all, heard{out, now})
		}
	}
	return all
}

// text shows a frame by its number, a loss as x and silence as a dot.
func text(all []heard) string {
	var words []string
	for _, h := range all {
		switch {
		case !h.Gap:
			words = append(words, fmt.Sprint(h.number()))
		case h.Frame.Frame.Type == mcptt.FrameLost:
			words = append(words, "x")
		default:
			words = append(words, ".")
		}
	}
	return strings.Join(words, " ")
}

const tail = " x x x . . . . . . ."

func speech(all []heard) []heard {
	return slices.DeleteFunc(slices.Clone(all), func(h heard) bool { return h.Gap })
}

// turns names who was heard, with the count of frames.
func turns(all []heard, who func(heard) string) (runs []string) {
	all = speech(all)
	for start, i := 0, 1; i <= len(all); i++ {
		if i == len(all) || who(all[i]) != who(all[start]) {
			runs, start = append(runs, fmt.Sprint(who(all[start]), " ", i-start)), i
		}
	}
	return runs
}

func byParty(h heard) string  { return h.Party.String() }
func byTalker(h heard) string { return string(h.Talker) }

func TestFramesComeOutInOrderWithGapsMarked(t *testing.T) {
	for want, delays := range map[string][]time.Duration{
		"0":                   {0},
		"0 1 2 3 4":           {25, 0, 30, 0, 0},
		"0 1 x 3 x x 6":       {0, 0, -1, 0, -1, -1, 0},
		"0 1 2 x 4 5 6 7 8 9": {0, 0, 0, 110, 0, 0, 0, 0, 0, 0},
		"0 x x x x x 6 7":     {0, -1, -1, -1, -1, -1, 0, 0},
		// A stall loses nothing.
		"0 1 x x 2 3 4": {0, 0, 100, 80, 60},
	} {
		var s scene
		s.talk(fire, 1, 0, len(delays), func(n int) time.Duration { return delays[n] * ms })
		s.arrive(30*ms, numbered(fire, 1, 0)) // a duplicate
		assert.Equal(t, want+tail, text(s.play()))
	}
}

func TestAPauseIsSilenceNotLoss(t *testing.T) {
	var s scene
	for packet, n := range []int{0, 1, 3, 4, 50, 51} {
		f := numbered(fire, 1, n)
		f.Timing.Sequence = uint16(packet)
		s.arrive(time.Duration(n)*tick, f)
	}
	assert.Equal(t, "0 1 . 3 4"+tail+" 50 51"+tail, text(s.play()))
}

func TestTheDelayFollowsTheLink(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		var s scene
		s.talk(fire, 1, 0, 400, func(int) time.Duration { return time.Duration(random.IntN(120)) * ms })
		s.talk(fire, 2, 10*time.Second, 2000, promptly)
		all := speech(s.play())
		jittery := slices.DeleteFunc(slices.Clone(all), func(h heard) bool { return h.Source != 1 })
		require.True(t, slices.IsSortedFunc(jittery, func(a, b heard) int { return a.number() - b.number() }), "seed %d", seed)
		require.GreaterOrEqual(t, len(jittery), 396, "seed %d", seed)
		for _, h := range jittery {
			require.Less(t, h.at-time.Duration(h.number())*tick, 180*ms, "seed %d", seed)
		}
		last := all[len(all)-1]
		require.LessOrEqual(t, last.at-10*time.Second-time.Duration(last.number())*tick, 100*ms, "seed %d", seed)
	}
}

// A relay sends a late joiner the call's first speech all at once.
func TestABacklogIsPlayedWholeAndTheNextTalkerWaits(t *testing.T) {
	var s scene
	s.talk(fire, 1, 0, 100, func(n int) time.Duration { return max(0, 1500*ms-time.Duration(n)*tick) })
	s.at(1501*ms, func(time.Time) { s.Taken(fire, 1, "alice") })
	s.at(2001*ms, func(time.Time) { s.Idle(fire) })
	s.at(2101*ms, func(time.Time) { s.Taken(fire, 2, "bob") })
	s.talk(fire, 2, 2100*ms, 30, promptly)
	all := s.play()
	assert.Equal(t, []string{"alice 100", "bob 30"}, turns(all, byTalker))
	assert.Equal(t, all[:130], speech(all), "with no gap")
	assert.True(t, all[0].First && all[100].First && !all[1].First)
}

func TestASourceThatStartsItsNumbersAgain(t *testing.T) {
	for _, jump := range []mcptt.FrameTiming{{Sequence: 20000, Timestamp: 1 << 30}, {Sequence: 0, Timestamp: 1<<32 - 3200}} {
		var s scene
		s.at(0, func(time.Time) { s.Taken(fire, 0, "alice") })
		s.at(399*ms, func(time.Time) { s.Taken(fire, 0, "bob") })
		for n := range 40 {
			f := numbered(fire, 1, n)
			if n >= 20 {
				f.Timing.Sequence, f.Timing.Timestamp = f.Timing.Sequence+jump.Sequence, f.Timing.Timestamp+jump.Timestamp
			}
			s.arrive(time.Duration(n)*tick, f)
		}
		assert.Equal(t, []string{"alice 20", "bob 20"}, turns(s.play(), byTalker))
	}
}

func TestAnOverridingTalkerIsHeard(t *testing.T) { // TS 24.380 6.3.6, dual floor
	var s scene
	s.at(0, func(time.Time) { s.Taken(fire, 1, "alice") })
	s.talk(fire, 1, 0, 200, promptly)
	s.at(time.Second, func(time.Time) { s.Taken(fire, 2, "chief") })
	s.talk(fire, 2, time.Second, 50, promptly)
	runs := turns(s.play(), byTalker)
	require.Len(t, runs, 3)
	assert.Equal(t, "chief 50", runs[1])
	assert.Contains(t, runs[2], "alice")
}

func TestWhatTheSpeakerPlays(t *testing.T) {
	private, peril := mcptt.Party{Partner: "bob"}, mcptt.Party{Group: "peril"}
	var s scene
	s.Selected = police.Group
	// Each begins after the one before, and ends before it.
	for i, party := range []mcptt.Party{ambulance, police, private, peril, fire} {
		s.talk(party, 1, time.Duration(i)*time.Second, 450-100*i, promptly)
	}
	s.talk(mcptt.Party{Group: "scanned"}, 1, 500*ms, 20, promptly)
	s.at(4001*ms, func(time.Time) { s.SetType(fire, mcptt.Emergency, mcptt.TwoWay) })
	s.at(3001*ms, func(time.Time) { s.SetType(peril, mcptt.ImminentPeril, mcptt.TwoWay) })
	all := s.play()
	assert.Equal(t, []string{
		"ambulance 50", "police 50", "bob 50", "peril 50", "fire 50", "peril 40", "bob 40", "police 40", "ambulance 40",
	}, turns(all, byParty))
	assert.Equal(t, mcptt.Emergency, all[200].Type)
}

func TestABroadcastIsPlayedBeforeAPrivateCall(t *testing.T) {
	var s scene
	s.talk(mcptt.Party{Partner: "bob"}, 1, 0, 150, promptly)
	s.talk(fire, 1, time.Second, 50, promptly)
	s.at(1001*ms, func(time.Time) { s.SetType(fire, mcptt.Normal, mcptt.Broadcast) })
	assert.Equal(t, []string{"bob 50", "fire 50", "bob 40"}, turns(s.play(), byParty))
}

func TestEverythingIsBounded(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var p Player
	for i := range 50000 {
		now := epoch.Add(time.Duration(i) * ms / 10)
		f := numbered(fire, 1, i/3%65536)
		if i%3 != 0 {
			f.Party, f.Source = mcptt.Party{Group: mcptt.GroupID(fmt.Sprint(random.IntN(100)))}, mcptt.SSRC(random.IntN(3))
			f.Timing = mcptt.FrameTiming{Sequence: uint16(random.IntN(900)), Timestamp: random.Uint32() >> random.IntN(32)}
			p.Taken(f.Party, f.Source, "anyone")
		}
		if p.Push(now, f); i%200 == 0 {
			p.Next(now)
		}
	}
	require.Len(t, p.calls, maxCalls)
	for _, c := range p.calls {
		require.LessOrEqual(t, max(len(c.streams), len(c.talkers)), maxStreams+1)
		for _, s := range c.streams {
			require.LessOrEqual(t, len(s.slots), maxFrames)
		}
	}
	out, _ := p.Next(epoch.Add(time.Minute))
	require.Nil(t, out.Frame.Frame.Data, "old speech is not played")
}
