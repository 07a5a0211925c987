package client

import (
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// maxEvents is how many events wait before old ones give way.
const maxEvents = 1024

// subject names what an emergency event is about. A later event of the same
// subject says all that is still true of the earlier.
type subject struct {
	kind  string
	party mcptt.Party
	user  mcptt.UserID
}

func subjectOf(event Event) (about subject, urgent bool) {
	switch e := event.(type) {
	case *AlertRaised:
		return subject{"raised", e.Party, e.User}, true
	case *AlertUpdated:
		return subject{"updated", e.Party, e.User}, true
	case *AlertCancelled:
		return subject{"cancelled", e.Party, e.User}, true
	case *AlertLapsed:
		return subject{"lapsed", e.Party, e.User}, true
	case *AlertSeen:
		return subject{"seen", e.Party, e.By}, true
	case *GroupState:
		return subject{e.State.String(), e.Party, e.By}, true
	case *PriorityChanged:
		return subject{kind: "to " + e.To.String()}, true
	case *AlertArea:
		return subject{kind: e.String()}, true
	case *RequestFailed:
		return subject{kind: "failed", party: e.Party}, true
	}
	return subject{}, false
}

// eventQueue lies between the machine, which never waits, and the application.
type eventQueue struct {
	mu      sync.Mutex
	waiting []Event
	// limit is the length at which the queue is next thinned.
	limit int
	wake  chan struct{}
	out   chan Event
}

func newEventQueue() *eventQueue {
	return &eventQueue{limit: maxEvents, wake: make(chan struct{}, 1), out: make(chan Event)}
}

func (q *eventQueue) put(event Event) {
	q.mu.Lock()
	if q.waiting = append(q.waiting, event); len(q.waiting) > q.limit {
		q.thin()
	}
	q.mu.Unlock()
	signal(q.wake)
}

// thin keeps the newer ordinary events, and the latest emergency event of each
// subject. So the queue grows only with the number of users in distress.
func (q *eventQueue) thin() {
	seen, ordinary := map[subject]bool{}, 0
	for i, event := range slices.Backward(q.waiting) {
		about, urgent := subjectOf(event)
		if !urgent {
			ordinary++
		}
		if urgent && seen[about] || !urgent && ordinary > maxEvents/2 {
			q.waiting[i] = nil
		}
		seen[about] = true
	}
	q.waiting = slices.DeleteFunc(q.waiting, func(event Event) bool { return event == nil })
	q.limit = max(maxEvents, 2*len(q.waiting))
}

func (q *eventQueue) take() Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil
	}
	event := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	return event
}

func (q *eventQueue) run(stop <-chan struct{}) {
	defer close(q.out)
	for {
		out, wake := q.out, q.wake
		event := q.take()
		if event == nil {
			out = nil
		} else {
			wake = nil
		}
		select {
		case out <- event:
		case <-wake:
		case <-stop:
			return
		}
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
