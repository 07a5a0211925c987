package iwf

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/iwf/internal/catchup"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxFinished is how many bursts of a channel may wait after their radios have
	// stopped. As many again are kept for emergencies.
	maxFinished = 8
	// urgentPatience is how long the speech of an emergency waits for the floor.
	urgentPatience = 5 * time.Minute
)

var (
	errHoldFull = fmt.Errorf("%w of speech that is held for the floor", ErrLimit)
	errStale    = fmt.Errorf("%w: the held speech has waited too long", ErrFloorDenied)
)

// burst is what one radio says between its Press and its Release. It belongs to the
// channel, so that it can wait for a call and outlive one.
type burst struct {
	radio Unit
	user  mcptt.UserID
	// nameless is true if it began under the function's identity.
	nameless bool
	// claimed is a rank that it had under an earlier name.
	claimed mcptt.CallType
	// finished is true once the radio has stopped, while held speech remains.
	finished bool
	held     catchup.Queue
	// heldSince is when the first of that speech came, or the floor was last had.
	heldSince time.Time
	// retry rests between a refusal and the next request.
	retry job.Attempt
}

func (c *channel) rankOf(b *burst) mcptt.CallType { return max(b.claimed, c.rank(b.radio)) }

// burstOf returns the burst that a radio is speaking. A nameless one still answers to zero.
func (c *channel) burstOf(radio Unit) *burst {
	return find(c.bursts, func(b *burst) bool { return !b.finished && (b.radio == radio || b.nameless && radio == 0) })
}

// apply is TS 29.380 6.4.4.4. One radio speaks on a leg: the LMR system's latest choice
// where that decides, and otherwise the first, until one of higher rank comes.
func (in Press) apply(c *channel) error {
	radio, room := in.Radio, maxFinished
	user, err := c.userOf(radio)
	if err != nil && c.rank(radio) == mcptt.Normal && c.alertOf(radio) == nil {
		return err
	}
	if c.findJob(func(j *request) bool { return j.IsRaise() && (j.Radio == radio || radio == 0) }) != nil {
		room *= 2
	}
	if c.Private() && len(c.legs) == 0 {
		return ErrNoCall
	}
	for _, b := range c.bursts {
		if b.finished {
			room--
		}
	}
	other := find(c.bursts, func(b *burst) bool { return !b.finished && c.memberFor(b.user) == c.memberFor(user) })
	switch {
	case c.burstOf(radio) != nil:
		return nil
	case room <= 0:
		return errHoldFull
	case other != nil && c.hosted == nil && c.rank(radio) <= c.rankOf(other):
		return fmt.Errorf("%w: radio %d is talking", ErrFloorDenied, other.radio)
	}
	if err := c.join(user, mcptt.AnswerAuto); err != nil {
		return err
	}
	if other != nil {
		c.silence(other, fmt.Errorf("%w: radio %d has taken over", ErrFloorDenied, radio))
	}
	c.bursts = append(c.bursts, &burst{radio: radio, user: user, nameless: radio == 0})
	return nil
}

func (in Release) apply(c *channel) error { //nolint:unparam // It is an lmrInput.
	if b := c.burstOf(in.Radio); b != nil {
		b.finished = true
	}
	return nil
}

func (in Speak) apply(c *channel) error {
	b := c.burstOf(in.Radio)
	if b == nil {
		return ErrFloorDenied
	}
	if b.held.Len() == 0 {
		if l := c.legOf(b.user); l.carries(b) {
			c.emit(&SendFrame{Media: l.media, Frame: in.Frame})
			return nil
		}
		b.heldSince = c.now
	}
	if !b.held.Put(in.Frame, in.Quiet, c.config.holdFrames()) {
		return errHoldFull
	}
	return nil
}

func (in Identify) apply(c *channel) error {
	var latest *burst
	for _, b := range c.bursts {
		if b.nameless || b.radio == in.Radio {
			latest = b
		}
	}
	if in.Type != mcptt.Normal {
		if err := (Call{Party: in.Party, Type: in.Type}).apply(c); err != nil {
			return err
		}
	} else if latest == nil {
		return fmt.Errorf("%w: no burst waits for a name", ErrNoCall)
	}
	if latest != nil && in.Radio != 0 {
		latest.claimed, latest.radio = c.rankOf(latest), in.Radio
		latest.user, _ = c.userOf(in.Radio) // An unmapped radio has a name to show too.
	}
	return nil
}

// silence ends a burst, and tells its radio.
func (c *channel) silence(b *burst, cause error) {
	c.bursts = slices.DeleteFunc(c.bursts, func(other *burst) bool { return other == b })
	c.emit(&FloorDenied{event: c.about(b.radio), Err: cause})
}

// refused ends a burst that has lost the floor or its call, unless it holds words of an
// emergency, which try again.
func (c *channel) refused(b *burst, cause error) {
	if b.held.Len() > 0 && c.rankOf(b) != mcptt.Normal && !c.Private() {
		b.retry.Fail(c.now, 0, lastRetry)
	} else {
		c.silence(b, cause)
	}
}

func (c *channel) staleAt(b *burst) time.Time {
	switch {
	case b.held.Len() == 0:
		return time.Time{}
	case c.rankOf(b) != mcptt.Normal:
		return b.heldSince.Add(max(urgentPatience, c.config.Hold))
	}
	return b.heldSince.Add(c.config.Hold)
}

// talk plays what is held, and gives each leg to the burst whose turn it is.
func (c *channel) talk() {
	if c.standIn.retry.Wake(c.now, !c.air.busy) {
		c.standIn.retry = job.Attempt{}
	}
	for _, b := range slices.Backward(c.bursts) { // A burst that ends takes only itself out.
		if b.retry.Wake(c.now, false) {
			b.retry.Send(time.Time{})
		}
		switch l := c.legOf(b.user); {
		case l.carries(b):
			l.play(b)
		case deadline.Due(c.staleAt(b), c.now):
			c.silence(b, errStale)
		case l != nil || b.retry.Phase == job.Resting || c.findJob(func(j *request) bool { return j.Call && j.IsRaise() }) != nil:
		default:
			if err := c.join(b.user, mcptt.AnswerAuto); err != nil {
				c.refused(b, err)
			}
		}
	}
	for again := true; again; { // A leg that needs no grant may finish a burst at once.
		c.bursts = slices.DeleteFunc(c.bursts, func(b *burst) bool { return b.finished && b.held.Len() == 0 })
		again = false
		for _, l := range c.legs {
			next := c.nextOn(l)
			if l.seat(cmp.Or(next, c.standInOn(l))); next != nil && l.carries(next) {
				l.play(next)
				again = again || next.finished && next.held.Len() == 0
			}
		}
	}
}

// nextOn returns the first of the highest rank among the bursts that wait for a leg.
func (c *channel) nextOn(l *session) (next *burst) {
	for _, b := range c.bursts {
		if c.memberFor(b.user) == l.member && b.retry.Phase != job.Resting && (next == nil || c.rankOf(b) > c.rankOf(next)) {
			next = b
		}
	}
	return next
}

func (c *channel) talkDeadline() (next time.Time) {
	for _, b := range c.bursts {
		if c.legOf(b.user).carries(b) {
			next = deadline.Earliest(next, b.held.Deadline())
		} else {
			next = deadline.Earliest(next, b.retry.Due, c.staleAt(b))
		}
	}
	return deadline.Earliest(next, c.standIn.retry.Due)
}
