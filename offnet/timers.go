package offnet

import (
	"cmp"
	"fmt"
	"time"
)

// Timers are the timers and counters of a radio's initial configuration
// (TS 24.379 B.3 and C.2, TS 24.380 11). Zero selects the standard's default. The
// others come from the group documents and the service configuration.
type Timers struct {
	TFE1 time.Duration // an alert lapses: 30 s, at most 60 s
	TFE2 time.Duration // an alert is repeated: 5 s, at most 10 s

	TFG1  time.Duration // wait for an announcement: 150 ms
	TFG3  time.Duration // a probe is repeated: 40 ms
	TFG4  time.Duration // wait for the user: 30 s, at most 60 s
	TFG5  time.Duration // a call that was left is forgotten: 30 s
	TFG11 time.Duration // the end of an emergency is repeated: 1 s
	TFG12 time.Duration // the end of an imminent peril is repeated: 1 s

	TFB1 time.Duration // longest broadcast: 300 s, at most 600 s
	TFB2 time.Duration // a broadcast is announced again: 3 s, at most 10 s
	TFB3 time.Duration // wait for the user: 30 s, at most 60 s

	TFP1 time.Duration // a private call request is repeated: 40 ms
	TFP2 time.Duration // wait for the user: 30 s, at most 60 s
	TFP3 time.Duration // a release is repeated: 40 ms
	TFP4 time.Duration // an accept is repeated: 40 ms
	TFP6 time.Duration // an emergency cancel is repeated: 40 ms
	TFP7 time.Duration // an ended call is forgotten: 1 s
	TFP9 time.Duration // wait for the other user: 30 s, at most 60 s

	T201 time.Duration // a Floor Request is repeated: 40 ms
	T203 time.Duration // end of RTP media: 4 s, at most 6 s
	T204 time.Duration // a Floor Queue Position Request is repeated: 80 ms
	T205 time.Duration // a Floor Granted is repeated: 80 ms
	T233 time.Duration // wait for the user to take the floor: 3 s, at most 5 s

	CFG11, CFG12           int // 5
	CFP1, CFP3, CFP4, CFP6 int // 3
	C201, C204             int // 3
	C205                   int // 4
}

// The defaults of the timers that the documents set.
const (
	defaultTFP8      = 180 * time.Second
	defaultTalkLimit = 30 * time.Second // T206 and T207
	defaultT207      = 3 * time.Second
	defaultT230      = 600 * time.Second
)

func (t *Timers) applyDefaults() error {
	const ms, s = time.Millisecond, time.Second
	for _, rule := range []struct {
		name           string
		value          *time.Duration
		standard, most time.Duration
	}{
		{"TFE1", &t.TFE1, 30 * s, 60 * s}, {"TFE2", &t.TFE2, 5 * s, 10 * s},
		{"TFG1", &t.TFG1, 150 * ms, 0}, {"TFG3", &t.TFG3, 40 * ms, 0}, {"TFG4", &t.TFG4, 30 * s, 60 * s},
		{"TFG5", &t.TFG5, 30 * s, 0}, {"TFG11", &t.TFG11, s, 0}, {"TFG12", &t.TFG12, s, 0},
		{"TFB1", &t.TFB1, 300 * s, 600 * s}, {"TFB2", &t.TFB2, 3 * s, 10 * s}, {"TFB3", &t.TFB3, 30 * s, 60 * s},
		{"TFP1", &t.TFP1, 40 * ms, 0}, {"TFP2", &t.TFP2, 30 * s, 60 * s}, {"TFP3", &t.TFP3, 40 * ms, 0},
		{"TFP4", &t.TFP4, 40 * ms, 0}, {"TFP6", &t.TFP6, 40 * ms, 0}, {"TFP7", &t.TFP7, s, 0},
		{"TFP9", &t.TFP9, 30 * s, 60 * s},
		{"T201", &t.T201, 40 * ms, 0}, {"T203", &t.T203, 4 * s, 6 * s}, {"T204", &t.T204, 80 * ms, 0},
		{"T205", &t.T205, 80 * ms, 0}, {"T233", &t.T233, 3 * s, 5 * s},
	} {
		*rule.value = cmp.Or(*rule.value, rule.standard)
		if *rule.value < 0 || rule.most > 0 && *rule.value > rule.most {
			return fmt.Errorf("%w: timer %s of %v is out of range", ErrInvalid, rule.name, *rule.value)
		}
	}
	if t.TFE1 <= t.TFE2 {
		return fmt.Errorf("%w: TFE1 must be longer than TFE2, or every alert lapses", ErrInvalid)
	}
	for _, rule := range []struct {
		value    *int
		standard int
	}{
		{&t.CFG11, 5}, {&t.CFG12, 5}, {&t.CFP1, 3}, {&t.CFP3, 3}, {&t.CFP4, 3}, {&t.CFP6, 3},
		{&t.C201, 3}, {&t.C204, 3}, {&t.C205, 4},
	} {
		if *rule.value = cmp.Or(*rule.value, rule.standard); *rule.value < 0 {
			return fmt.Errorf("%w: a counter is negative", ErrInvalid)
		}
	}
	return nil
}

// timer is stopped when it is zero.
type timer struct{ at time.Time }

func (t *timer) start(now time.Time, d time.Duration) { t.at = now.Add(d) }
func (t *timer) stop()                                { t.at = time.Time{} }
func (t *timer) running() bool                        { return !t.at.IsZero() }

// fired stops a timer that is due, and reports that.
func (t *timer) fired(now time.Time) bool {
	if !t.running() || t.at.After(now) {
		return false
	}
	t.stop()
	return true
}

func earliest(timers ...timer) (first timer) {
	for _, t := range timers {
		if t.running() && (!first.running() || t.at.Before(first.at)) {
			first = t
		}
	}
	return first
}

// retry is a timer with the counter of the messages that it has followed.
type retry struct {
	timer
	count int
}

// sent counts a message and waits for its answer.
func (r *retry) sent(now time.Time, d time.Duration) {
	r.count++
	r.start(now, d)
}

func (r *retry) reset() { *r = retry{} }
