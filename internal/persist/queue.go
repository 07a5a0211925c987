// Package persist writes records to a store behind the caller's back: in order,
// many to a transaction, and again after a failure.
package persist

import (
	"context"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	saveTimeout = 10 * time.Second
	firstRetry  = 100 * time.Millisecond
	lastRetry   = 5 * time.Second
	// A backlog is saved in parts that etcd, with its default limits, takes at once.
	maxRecords = 2048
	maxBytes   = 1 << 20
)

// batch is one transaction. It holds the latest value of each key, so a dead
// store costs no more memory than the state itself.
type batch struct {
	records []mcptt.Record
	index   map[mcptt.Key]int
	// tried is closed when the attempt to save the batch has ended.
	tried chan struct{}
}

func newBatch() *batch {
	return &batch{index: map[mcptt.Key]int{}, tried: make(chan struct{})}
}

func (b *batch) put(record mcptt.Record) {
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
	ended  chan struct{}

	mu      sync.Mutex
	waiting *batch
	// saving is the tried channel of the latest batch that was handed to the store.
	saving  chan struct{}
	failure error
}

// New starts a queue. report is told of each failed attempt, and, with nil, of the
// first success after one.
func New(store mcptt.Store, report func(error)) *Queue {
	ctx, stop := context.WithCancel(context.Background())
	q := &Queue{
		store: store, report: report, stop: stop,
		wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1), ended: make(chan struct{}),
		waiting: newBatch(), saving: make(chan struct{}),
	}
	close(q.saving)
	go q.run(ctx)
	return q
}

// Put queues records, which are saved in one transaction unless a backlog has to be
// divided. It never waits.
func (q *Queue) Put(records ...mcptt.Record) {
	q.mu.Lock()
	for _, record := range records {
		q.waiting.put(record)
	}
	q.mu.Unlock()
	signal(q.wake)
}

// Flushed returns a channel that is closed once everything put so far has been
// saved, or an attempt to save it has failed.
func (q *Queue) Flushed() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting.records) == 0 {
		return q.saving
	}
	if q.failure != nil {
		signal(q.urgent)
	}
	return q.waiting.tried
}

// Close makes one last attempt, for as long as ctx allows, and returns an error if
// records stay unsaved.
func (q *Queue) Close(ctx context.Context) error {
	var err error
	select {
	case <-q.Flushed():
	case <-ctx.Done():
		err = ctx.Err()
	}
	q.stop()
	<-q.ended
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
	defer close(q.ended)
	for {
		select {
		case <-q.wake:
		case <-ctx.Done():
			return
		}
		for pause := firstRetry; q.save(ctx) != nil; pause = min(2*pause, lastRetry) {
			select {
			case <-time.After(pause):
			case <-q.urgent:
			case <-ctx.Done():
				return
			}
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
	q.waiting, q.saving = newBatch(), taken.tried
	q.mu.Unlock()
	defer close(taken.tried)

	unsaved, err := q.saveInParts(ctx, taken.records)

	q.mu.Lock()
	news := err != nil || q.failure != nil
	q.failure = err
	if err != nil {
		for _, record := range unsaved {
			if _, superseded := q.waiting.index[record.Key]; !superseded {
				q.waiting.put(record)
			}
		}
	}
	q.mu.Unlock()
	if news {
		q.report(err)
	}
	return err
}

func (q *Queue) saveInParts(ctx context.Context, records []mcptt.Record) (unsaved []mcptt.Record, err error) {
	for len(records) > 0 {
		count := 0
		for size := 0; count < min(len(records), maxRecords); count++ {
			if size += len(records[count].Key) + len(records[count].Value); size > maxBytes && count > 0 {
				break
			}
		}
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
