// Package feed numbers a server's events, and stores each in the transaction of the change
// that it reports.
package feed

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	// The events are a ring: number N has the key slotPrefix and N modulo the size. So
	// nothing has to be deleted, and a store that is down has a bounded backlog.
	slotPrefix = "feed|slot|"
	idKey      = "feed|id"
	// valuePrefix and the number begin each record, so that a start need not parse them.
	valuePrefix = `{"v":2,"state":{"number":`
	// Recent is how many events are also in memory. They are all that a log with no store has.
	Recent = 4096
	// page is how many events one read gives at most.
	page = 100
	// noteDelay is how long an event that no change goes with waits for others to share its write.
	noteDelay = 200 * time.Millisecond
)

// Log is a store's one writer, and the feed in that store. It is safe for concurrent use.
type Log struct {
	// Queue and store are nil if the log has no store.
	*persist.Queue
	store mcptt.Store
	size  control.Number

	// noting guards noted and timer, and is all that the floor's path waits for.
	noting sync.Mutex
	noted  []control.Event
	timer  *time.Timer

	mu       sync.Mutex
	spare    []control.Event
	envelope envelope // scratch
	id       string
	named    bool
	recent   []control.Event
	// The events are those after start, up to latest. Readers get them up to stored.
	start, stored, latest control.Number
	closed                bool
	changed               chan struct{}
}

// Open returns the log among a store's records, which keeps size events. store may be nil.
// report is as for [persist.New].
func Open(store mcptt.Store, records []mcptt.Record, size int, report func(error)) *Log {
	l := &Log{store: store, size: control.Number(size), id: rand.Text(), changed: make(chan struct{})}
	if store == nil {
		// No reader of an earlier run can then take this run's numbers for its own.
		l.start, l.size = control.Number(time.Now().UnixMicro()), min(l.size, Recent)
		l.stored, l.latest = l.start, l.start
		return l
	}
	for _, record := range records {
		if l.latest = max(l.latest, numberOf(record)); record.Key == idKey {
			l.id, l.named = strings.Trim(string(record.Value), `"`), true
		}
	}
	l.stored, l.Queue = l.latest, persist.New(watched{store, l}, report)
	return l
}

// numberOf returns zero for a record that is no event.
func numberOf(record mcptt.Record) control.Number {
	if !strings.HasPrefix(string(record.Key), slotPrefix) {
		return 0
	}
	digits, _, _ := bytes.Cut(bytes.TrimPrefix(record.Value, []byte(valuePrefix)), []byte(","))
	number, _ := strconv.ParseUint(string(digits), 10, 63)
	return control.Number(number)
}

func (l *Log) key(number control.Number) mcptt.Key {
	const zeros = "0000000"
	slot := strconv.AppendUint(make([]byte, 0, 20), uint64(number%l.size), 10)
	return mcptt.Key(slotPrefix + zeros[min(len(slot), len(zeros)):] + string(slot))
}

// watched lets the readers have what has been saved.
type watched struct {
	mcptt.Store
	log *Log
}

func (w watched) Save(ctx context.Context, records []mcptt.Record) error {
	if err := w.Store.Save(ctx, records); err != nil {
		return err
	}
	var saved control.Number
	for _, record := range records {
		saved = max(saved, numberOf(record))
	}
	if saved > 0 {
		w.log.mu.Lock()
		defer w.log.mu.Unlock()
		w.log.stored = max(w.log.stored, saved)
		w.log.wakeReaders()
	}
	return nil
}

func (l *Log) wakeReaders() {
	close(l.changed)
	l.changed = make(chan struct{})
}

// ID tells this log from every other, that of a store which was lost included.
func (l *Log) ID() string { return l.id }

// Note takes an event that no change goes with. In a steady state it allocates nothing.
func (l *Log) Note(event *control.Event) {
	l.noting.Lock()
	defer l.noting.Unlock()
	switch l.noted = append(l.noted, *event); {
	case len(l.noted) > 1:
	case l.timer == nil:
		l.timer = time.AfterFunc(noteDelay, func() { l.Append(nil, nil) })
	default:
		l.timer.Reset(noteDelay)
	}
}

// Append queues events for the same transaction as records, behind all that has been noted.
func (l *Log) Append(events []control.Event, records []mcptt.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noting.Lock()
	events, l.noted = append(l.noted, events...), l.spare[:0]
	l.noting.Unlock()
	if l.spare = events; l.closed || len(events)+len(records) == 0 {
		return
	}
	entries := make([]mcptt.Record, 0, len(events))
	for _, event := range events {
		l.latest++
		event.Number = l.latest
		if l.recent = append(l.recent, event); l.store != nil {
			entries = append(entries, l.encode(event))
		}
	}
	l.recent = l.recent[max(0, len(l.recent)-Recent):]
	if l.store == nil {
		l.stored = l.latest
		l.wakeReaders()
		return
	}
	if !l.named {
		entries, l.named = append([]mcptt.Record{{Key: idKey, Value: []byte(strconv.Quote(l.id))}}, entries...), true
	}
	l.PutLogged(entries, records)
}

type envelope struct {
	Version int           `json:"v"`
	State   control.Event `json:"state"`
}

// encode needs mu.
func (l *Log) encode(event control.Event) mcptt.Record {
	l.envelope = envelope{2, event}
	value, err := json.Marshal(&l.envelope)
	if err != nil { // Only what has come from outside can fail, and the number must not go unused.
		l.envelope.State.Location, l.envelope.State.Order = nil, nil
		value, _ = json.Marshal(&l.envelope)
	}
	return mcptt.Record{Key: l.key(event.Number), Value: value}
}

// Latest returns the number of the last event that a reader can have.
func (l *Log) Latest() control.Number {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stored
}

// Close is [persist.Queue.Close]. It returns too the events that were not stored.
func (l *Log) Close(ctx context.Context) (unstored []control.Event, err error) {
	if l == nil {
		return nil, nil
	}
	l.Append(nil, nil)
	err = l.Queue.Close(ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.wakeReaders()
	return l.recent[max(0, len(l.recent)-int(l.latest-l.stored)):], err
}
