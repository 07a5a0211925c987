package transaction

import (
	"container/heap"
	"time"
)

// Timer is one entry of a [Clock]. The zero value is stopped.
type Timer struct {
	due   time.Duration
	place int // in the heap, from 1
	fire  func()
}

// Clock runs any number of timers on one of the runtime's, under its owner's lock.
type Clock struct {
	start  time.Time
	timers timerHeap
	alarm  *time.Timer
	armed  time.Duration // when alarm rings; zero if it will not
}

// NewClock returns a clock that fires its timers through locked.
func NewClock(locked func(func())) *Clock {
	c := &Clock{start: time.Now()}
	c.alarm = time.AfterFunc(time.Hour, func() { locked(c.ring) })
	c.alarm.Stop()
	return c
}

// Now returns the age of the clock.
func (c *Clock) Now() time.Duration { return time.Since(c.start) }

// Set starts or restarts t.
func (c *Clock) Set(t *Timer, after time.Duration, fire func()) {
	c.Stop(t)
	t.due, t.fire = c.Now()+max(after, 1), fire
	heap.Push(&c.timers, t)
	c.arm()
}

// Stop stops t, if it runs.
func (c *Clock) Stop(t *Timer) {
	if t.place > 0 {
		heap.Remove(&c.timers, t.place-1)
	}
	t.fire = nil
}

// Close stops every timer.
func (c *Clock) Close() {
	c.alarm.Stop()
	c.timers = nil
}

func (c *Clock) arm() {
	if len(c.timers) > 0 && (c.armed == 0 || c.timers[0].due < c.armed) {
		c.armed = c.timers[0].due
		c.alarm.Reset(c.armed - c.Now())
	}
}

func (c *Clock) ring() {
	defer func() {
		c.armed = 0
		c.arm()
	}()
	for now := c.Now(); len(c.timers) > 0 && c.timers[0].due <= now; {
		fire := c.timers[0].fire
		c.Stop(c.timers[0])
		fire()
	}
}

type timerHeap []*Timer

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}
