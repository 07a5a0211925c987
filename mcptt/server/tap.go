package server

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// tapQueueBytes bounds what waits for the tap. A packet counts as its length and tapOverhead.
	tapQueueBytes = 16 << 20
	tapOverhead   = 128
	// maxBurstBytes is well above what mcptt.MaxBurst of speech counts as. It is for a talker who floods.
	maxBurstBytes = 4 << 20
	// tapReportInterval is the least time between two reports of the tap's failure.
	tapReportInterval = time.Second
)

// ErrTapBehind is the cause of a [PlugInStatus] when speech did not fit in the queue of [Config.Tap].
var ErrTapBehind = errors.New("server: the tap is too slow")

// TapDropped returns how many packets of speech were relayed, but not taken by [Config.Tap].
func (s *Server) TapDropped() uint64 {
	if s.tap == nil {
		return 0
	}
	return s.tap.dropped.Load()
}

// tapQueue brings speech to the tap, and never waits for it.
type tapQueue struct {
	tap     mcptt.Tap
	events  *events
	dropped atomic.Uint64
	wake    chan struct{}
	// drained is closed when the goroutine ends. One that is abandoned only ends its bursts.
	drained   chan struct{}
	abandoned atomic.Bool

	mu     sync.Mutex
	items  []tapItem
	bytes  int
	closed bool
	// failedAt is when a packet was last lost, and reportedAt when that was last said.
	failedAt, reportedAt time.Time
}

// tapItem with no data ends its burst.
type tapItem struct {
	burst  *tappedBurst
	packet mcptt.SpeechPacket
}

type tappedBurst struct {
	mcptt.Burst
	// queued counts bytes, and is guarded by the lock of its call.
	queued  int
	dropped atomic.Int64
	// writer belongs to the queue's goroutine.
	writer mcptt.BurstWriter
}

func newTapQueue(tap mcptt.Tap, events *events) *tapQueue {
	q := &tapQueue{tap: tap, events: events, wake: make(chan struct{}, 1), drained: make(chan struct{})}
	go q.drain()
	return q
}

func (q *tapQueue) add(b *tappedBurst, packet mcptt.SpeechPacket) {
	size := len(packet.Data) + tapOverhead
	packet.Data = bytes.Clone(packet.Data)
	q.mu.Lock()
	fits := q.bytes+size <= tapQueueBytes
	if fits {
		q.items, q.bytes, b.queued = append(q.items, tapItem{b, packet}), q.bytes+size, b.queued+size
	}
	q.mu.Unlock()
	if q.signal(); !fits {
		q.lose(b, ErrTapBehind)
	}
}

// end is never refused. There is at most one for each packet that was queued.
func (q *tapQueue) end(b *tappedBurst) {
	if b == nil || b.queued == 0 {
		return
	}
	q.mu.Lock()
	q.items = append(q.items, tapItem{burst: b})
	q.mu.Unlock()
	q.signal()
}

func (q *tapQueue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *tapQueue) lose(b *tappedBurst, cause error) {
	b.dropped.Add(1)
	q.dropped.Add(1)
	q.fail(cause)
}

func (q *tapQueue) fail(cause error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.failedAt = time.Now(); q.failedAt.Sub(q.reportedAt) >= tapReportInterval {
		q.reportedAt = q.failedAt
		q.events.plugIn(PlugInTap, fmt.Errorf("%w (%d packets dropped so far)", cause, q.dropped.Load()))
	}
}

// passed frees a packet's room. One that was written well after the last loss shows a recovery.
func (q *tapQueue) passed(packet mcptt.SpeechPacket) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.bytes -= len(packet.Data) + tapOverhead
	if !q.failedAt.IsZero() && time.Since(q.failedAt) >= tapReportInterval {
		q.failedAt = time.Time{}
		q.events.plugIn(PlugInTap, nil)
	}
}

func (q *tapQueue) drain() {
	defer close(q.drained)
	for closed := false; !closed; {
		<-q.wake
		q.mu.Lock()
		batch := q.items
		q.items, closed = nil, q.closed
		q.mu.Unlock()
		for i, item := range batch {
			q.deliver(item.burst, item.packet)
			batch[i] = tapItem{}
		}
	}
}

func (q *tapQueue) deliver(b *tappedBurst, packet mcptt.SpeechPacket) {
	if packet.Data == nil {
		if b.writer == nil {
			return
		}
		if err := guarded(func() error { return b.writer.End(int(b.dropped.Load())) }); err != nil {
			q.fail(err)
		}
		return
	}
	err := guarded(func() error {
		if q.abandoned.Load() {
			return ErrTapBehind
		}
		if b.writer == nil {
			writer, err := q.tap.Begin(b.Burst)
			if err != nil {
				return err
			}
			b.writer = writer
		}
		return b.writer.WritePacket(packet)
	})
	if err != nil {
		q.lose(b, err)
	}
	q.passed(packet)
}

// close gives the tap closeWait to catch up.
func (q *tapQueue) close() error {
	if q == nil {
		return nil
	}
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.signal()
	select {
	case <-q.drained:
		return nil
	case <-time.After(closeWait):
		q.abandoned.Store(true)
		return ErrTapBehind
	}
}

// tappedCall is the handler of a call's relay at a server that has a tap. It sorts packets into bursts.
type tappedCall struct {
	relayHandler
	queue *tapQueue

	mu      sync.Mutex
	talkers map[mcptt.LegID]*tappedTalker
}

type tappedTalker struct {
	about mcptt.Burst
	// burst is nil until she says something.
	burst *tappedBurst
}

func (c *tappedCall) Relayed(from mcptt.LegID, packet mcptt.SpeechPacket) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.talkers[from]
	if t == nil || len(packet.Data) == 0 {
		return
	}
	packet.At = time.Now()
	if b := t.burst; b == nil || packet.At.Sub(b.Start) >= mcptt.MaxBurst || b.queued >= maxBurstBytes {
		c.queue.end(b)
		t.burst = &tappedBurst{Burst: t.about}
		t.burst.Start = packet.At
	}
	c.queue.add(t.burst, packet)
}

// setTalkers knows a talker before the relay does and forgets her after, so no packet falls between.
func (c *tappedCall) setTalkers(session mcptt.RelaySession, effect *role.SetTalkers) {
	c.mu.Lock()
	for i, about := range effect.Bursts {
		leg := effect.Talkers[i].Leg
		if old := c.talkers[leg]; old == nil || old.about != about {
			if c.talkers[leg] = (&tappedTalker{about: about}); old != nil {
				c.queue.end(old.burst)
			}
		}
	}
	c.mu.Unlock()
	session.SetTalkers(effect.Talkers)
	c.endAllBut(effect.Talkers)
}

func (c *tappedCall) endAllBut(talkers []mcptt.Talker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.talkers, func(leg mcptt.LegID, t *tappedTalker) bool {
		over := !slices.ContainsFunc(talkers, func(talker mcptt.Talker) bool { return talker.Leg == leg })
		if over {
			c.queue.end(t.burst)
		}
		return over
	})
}
