package socket

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"
)

type packet struct {
	data []byte
	addr netip.AddrPort
}

// cost counts bookkeeping too, so that tiny packets are bounded as well.
func (p packet) cost() int { return len(p.data) + 64 }

// queue hands packets in order to consume, on a goroutine that runs only while
// there are any.
type queue struct {
	crew    *crew
	consume func([]packet)

	mu      sync.Mutex
	waiting []packet
	bytes   int
	idle    chan struct{} // nil while no goroutine runs; closed when it ends
	// waitingSince is when the first of waiting came, and takenSince the first of those being consumed.
	waitingSince, takenSince time.Time
}

func (q *queue) push(p packet, limit int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes > 0 && q.bytes+p.cost() > limit {
		return fmt.Errorf("over the limit of %d bytes waiting to be sent", limit)
	}
	if q.idle == nil {
		if !q.crew.spawn(q.run) {
			return net.ErrClosed
		}
		q.idle = make(chan struct{})
	}
	if q.waiting = append(q.waiting, p); len(q.waiting) == 1 {
		q.waitingSince = time.Now()
	}
	q.bytes += p.cost()
	return nil
}

func (q *queue) run() {
	for batch := q.next(nil); batch != nil; batch = q.next(batch) {
		q.consume(batch)
	}
}

func (q *queue) next(done []packet) []packet {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, p := range done {
		q.bytes -= p.cost()
	}
	batch := q.waiting
	if q.waiting, q.takenSince = nil, q.waitingSince; batch == nil {
		close(q.idle)
		q.idle, q.takenSince = nil, time.Time{}
	}
	return batch
}

// lag returns how long ago the batch that is being consumed began to wait.
func (q *queue) lag() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.takenSince.IsZero() {
		return 0
	}
	return time.Since(q.takenSince)
}

func (q *queue) size() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bytes
}

func (q *queue) empty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.waiting == nil
}

// flush waits until the queue has run dry, or the deadline.
func (q *queue) flush(deadline time.Time) {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle == nil {
		return
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-idle:
	case <-timer.C:
	}
}

// yieldNowAndThen is for the loop over a batch, which would otherwise keep a processor
// for 10 ms at a time.
func yieldNowAndThen(index int) {
	const packetsPerYield = 32
	if (index+1)%packetsPerYield == 0 {
		runtime.Gosched()
	}
}

// flushAll gives the queues one flushTimeout between them.
func flushAll(queues []*queue) {
	deadline := time.Now().Add(flushTimeout)
	for _, q := range queues {
		q.flush(deadline)
	}
}
