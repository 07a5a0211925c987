// Package persist writes records to a store behind the caller's back: in order,
// many to a transaction, and again after a failure.
package persist

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	saveTimeout = 10 * time.Second
	firstRetry  = 100 * time.Millisecond
	lastRetry   = 5 * time.Second
	// After a write, records that nobody waits for rest for restFactor times as long as it took,
	// up to maxRest. They then share fewer flushes, and an emergency mostly finds the disk idle.
	restFactor = 4
	maxRest    = 20 * time.Millisecond
	// A backlog is saved in parts that etcd, with its default limits, takes at once.
	maxRecords = 2048
	maxBytes   = 1 << 20
	// maxWaiters bounds what a store that hangs can make Then remember.
	maxWaiters = 1 << 18
)

// batch is one transaction. It holds the latest value of each key, so a dead
// store costs no more memory than the state itself.
type batch struct {
	records []mcptt.Record
	index   map[mcptt.Key]int
	// ranks has those that go first if the batch is divided.
	ranks map[mcptt.Key]rank
	// tried is closed when the attempt to save the batch has ended.
	tried chan struct{}
	// first and then are called afterwards, in that order.
	first, then []func()
	awaited     bool
	// gatherUntil is when it stops waiting for records that have been announced.
	gatherUntil time.Time
}

type rank uint8

const (
	plain rank = iota
	logged
	logEntry
)

func newBatch() *batch {
	return &batch{index: map[mcptt.Key]int{}, ranks: map[mcptt.Key]rank{}, tried: make(chan struct{})}
}

func (b *batch) put(record mcptt.Record, r rank) {
	if r > b.ranks[record.Key] {
		b.ranks[record.Key] = r
	}
	if at, found := b.index[record.Key]; found {
		b.records[at] = record
		return
	}
	b.index[record.Key] = len(b.records)
	b.records = append(b.records, record)
}

// Queue is the one writer of a store. It is safe for concurrent use.
type Queue struct {
	store  mcptt.Store
	report func(error)
	wake   chan struct{}
	urgent chan struct{}
	stop   context.CancelFunc
	work   sync.WaitGroup

	mu      sync.Mutex
	waiting *batch
	// saving is the batch that the store has; nil when it has none.
	saving  *batch
	saved   time.Time
	failure error
}

// New starts a queue. report is told of each failed attempt, and, with nil, of the
// first success after one.
func New(store mcptt.Store, report func(error)) *Queue {
	ctx, stop := context.WithCancel(context.Background())
	q := &Queue{
		store: store, report: report, stop: stop,
		wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1),
		waiting: newBatch(), saved: time.Now(),
	}
	q.work.Go(func() { q.run(ctx) })
	return q
}

// Put queues records, which are saved in one transaction unless a backlog has to be
// divided. It never waits.
func (q *Queue) Put(records ...mcptt.Record) {
	q.mu.Lock()
	for _, record := range records {
		q.waiting.put(record, plain)
	}
	q.mu.Unlock()
	signal(q.wake)
}

// PutLogged is Put for a change and the log's entries about it. In a backlog that has to be
// divided they go first, and so stay together unless such records alone are too many. Even
// then the entries stay in order, and none is stored after its change.
func (q *Queue) PutLogged(entries, change []mcptt.Record) {
	q.mu.Lock()
	for _, record := range entries {
		q.waiting.put(record, logEntry)
	}
	for _, record := range change {
		q.waiting.put(record, logged)
	}
	q.mu.Unlock()
	signal(q.wake)
}

// Gather says that records are coming in several puts, and that somebody will wait for the last.
// The earlier ones wait for that too, for at most maxRest, so that all share one flush.
func (q *Queue) Gather() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting.records) == 0 {
		q.waiting.gatherUntil = time.Now().Add(maxRest)
	}
}

func (q *Queue) gathering() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	return max(0, time.Until(q.waiting.gatherUntil))
}

// Flushed returns a channel that is closed once everything put so far has been
// saved, or an attempt to save it has failed.
func (q *Queue) Flushed() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if last := q.last(); last != nil {
		return last.tried
	}
	done := make(chan struct{})
	close(done)
	return done
}

// Then has do called when Flushed would be closed, the urgent ones first. All share one
// goroutine, since one each would crowd out the readers of the sockets when a big write
// ends. It returns false, and calls nothing, if there is nothing to wait for. The caller
// needs its own time limit: after Close, or past maxWaiters, do is never called.
func (q *Queue) Then(urgent bool, do func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	last := q.last()
	switch {
	case last == nil || len(last.first)+len(last.then) >= maxWaiters:
	case urgent:
		last.first = append(last.first, do)
	default:
		last.then = append(last.then, do)
	}
	return last != nil
}

// last needs mu. It returns the latest batch that has not been tried, if any.
func (q *Queue) last() *batch {
	if len(q.waiting.records) == 0 {
		return q.saving
	}
	q.waiting.awaited = true
	signal(q.urgent)
	return q.waiting
}

// Saved returns a time before which all is saved, and the failure of the last attempt.
func (q *Queue) Saved() (time.Time, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.saved, q.failure
}

// Close makes one last attempt, for as long as ctx allows, and returns an error if
// records stay unsaved. A nil Queue has none.
func (q *Queue) Close(ctx context.Context) error {
	if q == nil {
		return nil
	}
	var err error
	select {
	case <-q.Flushed():
	case <-ctx.Done():
		err = ctx.Err()
	}
	q.stop()
	q.work.Wait()
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil {
		return err
	}
	return q.failure
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (q *Queue) run(ctx context.Context) {
	for {
		select {
		case <-q.wake:
		case <-ctx.Done():
			return
		}
		if !q.rest(ctx, q.gathering()) {
			return
		}
		began := time.Now()
		for pause := firstRetry; q.save(ctx) != nil; pause = min(2*pause, lastRetry) {
			if !q.rest(ctx, pause) {
				return
			}
		}
		if !q.rest(ctx, min(restFactor*time.Since(began), maxRest)) {
			return
		}
	}
}

// rest waits, but only until somebody waits for the store. It reports false once ctx has ended.
func (q *Queue) rest(ctx context.Context, pause time.Duration) bool {
	timer := time.NewTimer(pause)
	defer timer.Stop()
	for {
		q.mu.Lock()
		awaited := q.waiting.awaited
		q.mu.Unlock()
		if awaited || pause == 0 {
			return true
		}
		select {
		case <-q.urgent:
		case <-timer.C:
			return true
		case <-ctx.Done():
			return false
		}
	}
}

func (q *Queue) save(ctx context.Context) error {
	q.mu.Lock()
	taken := q.waiting
	if len(taken.records) == 0 {
		q.mu.Unlock()
		return nil
	}
	q.waiting, q.saving = newBatch(), taken
	q.mu.Unlock()
	defer q.finish(taken)

	began := time.Now().Add(-time.Second) // A change is put a moment after it is made.
	if len(taken.ranks) > 0 && fitting(taken.records) < len(taken.records) {
		slices.SortStableFunc(taken.records, func(a, b mcptt.Record) int { return cmp.Compare(taken.ranks[b.Key], taken.ranks[a.Key]) })
	}
	unsaved, err := q.saveInParts(ctx, taken.records)

	q.mu.Lock()
	news := err != nil || q.failure != nil
	if q.failure = err; err == nil {
		q.saved = began
	} else {
		w := q.waiting
		newer := w.records
		w.records, w.index = nil, map[mcptt.Key]int{}
		for _, record := range slices.Concat(unsaved, newer) {
			w.put(record, taken.ranks[record.Key])
		}
	}
	q.mu.Unlock()
	if news {
		q.report(err)
	}
	return err
}

func (q *Queue) finish(tried *batch) {
	q.mu.Lock()
	q.saving = nil
	q.mu.Unlock()
	close(tried.tried)
	if len(tried.first)+len(tried.then) > 0 {
		q.work.Go(func() {
			for _, do := range append(tried.first, tried.then...) {
				do()
			}
		})
	}
}

func (q *Queue) saveInParts(ctx context.Context, records []mcptt.Record) (unsaved []mcptt.Record, err error) {
	for len(records) > 0 {
		count := fitting(records)
		ctx, cancel := context.WithTimeout(ctx, saveTimeout)
		err := q.store.Save(ctx, records[:count:count])
		cancel()
		if err != nil {
			return records, err
		}
		records = records[count:]
	}
	return nil, nil
}

// fitting returns how many of the records go into one transaction.
func fitting(records []mcptt.Record) (count int) {
	for size := 0; count < min(len(records), maxRecords); count++ {
		if size += len(records[count].Key) + len(records[count].Value); size > maxBytes && count > 0 {
			break
		}
	}
	return count
}
