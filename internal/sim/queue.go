package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// queue is a [core.Store]: one run's writes to a store, at the pace of its host's.
type queue struct {
	host    *Host
	store   map[mcptt.Key][]byte
	unsaved []mcptt.Record
	flushes []flush
	// saved is a time before which all is stored. A closed queue writes no more.
	saved  time.Time
	closed bool
}

// flush is a process that waits for the writes.
type flush struct {
	process *Process
	input   *core.Flush
}

func (q *queue) Put(records ...mcptt.Record) {
	if q.unsaved = append(q.unsaved, records...); len(q.unsaved) == len(records) {
		q.saved = q.host.World.Now.Add(-1)
		if !q.host.storeWaits {
			q.host.After(q.host.StoreDelay, q.commit)
		}
	}
}

func (q *queue) flush(p *Process, input *core.Flush) {
	if len(q.unsaved) == 0 {
		p.Step(input)
	} else {
		q.flushes = append(q.flushes, flush{p, input})
	}
}

func (q *queue) commit() {
	if q.closed {
		return
	} else if q.host.StoreFails {
		q.host.After(time.Second, q.commit)
		return
	}
	for _, record := range q.unsaved {
		if q.store[record.Key] = record.Value; record.Value == nil {
			delete(q.store, record.Key)
		}
		if q.host.Stored != nil {
			q.host.Stored(record)
		}
	}
	flushes := q.flushes
	q.unsaved, q.flushes = nil, nil
	for _, f := range flushes {
		f.process.Step(f.input)
	}
}

func recordsOf(store map[mcptt.Key][]byte) (records []mcptt.Record) {
	for _, key := range slices.Sorted(maps.Keys(store)) {
		records = append(records, mcptt.Record{Key: key, Value: store[key]})
	}
	return records
}
