// Package docroute is the part of an [mcptt.DocumentTransport] that every transport shares:
// it takes the messages about documents out of those that are delivered.
package docroute

import (
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// statusBadEvent is RFC 6665 8.3.2.
const statusBadEvent mcptt.Status = 489

type side uint8

const (
	notifier side = iota
	subscriber
)

// Router is safe for concurrent use, and its zero value is ready.
type Router struct {
	mu      sync.Mutex
	deliver [2]func(mcptt.Message)
	awaited map[mcptt.TransactionID]side
	epoch   mcptt.Epoch
}

// ServeDocuments implements [mcptt.DocumentTransport].
func (r *Router) ServeDocuments(deliver func(mcptt.Message)) { r.set(notifier, deliver) }

// WatchDocuments implements [mcptt.DocumentTransport].
func (r *Router) WatchDocuments(deliver func(mcptt.Message)) { r.set(subscriber, deliver) }

func (r *Router) set(of side, deliver func(mcptt.Message)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.deliver[of] = deliver
}

// Sending must see each message before it is sent.
func (r *Router) Sending(m mcptt.Message) {
	var from side
	switch m.Body.(type) {
	case *mcptt.DocumentNotification:
		from = notifier
	case *mcptt.DocumentSubscription:
		from = subscriber
	default:
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.awaited == nil {
		r.awaited = map[mcptt.TransactionID]side{}
	}
	r.awaited[m.Transaction] = from
}

// Before returns a function that delivers what is about documents, and gives the rest to
// next. A request that nobody takes is refused through send.
func (r *Router) Before(next, send func(mcptt.Message)) func(mcptt.Message) {
	return func(m mcptt.Message) {
		switch b := m.Body.(type) {
		case *mcptt.DocumentSubscription:
			r.hand(notifier, m, send)
		case *mcptt.DocumentNotification:
			r.hand(subscriber, m, send)
		case *mcptt.Response:
			to, awaited, restarted := r.answered(m, b)
			if awaited {
				r.hand(to, m, send)
				return
			}
			if next(m); restarted {
				r.hand(subscriber, mcptt.Message{Body: new(mcptt.DocumentNotification)}, func(mcptt.Message) {})
			}
		default:
			next(m)
		}
	}
}

func (r *Router) answered(m mcptt.Message, response *mcptt.Response) (to side, awaited, restarted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if to, awaited = r.awaited[m.Transaction]; awaited && response.Status.Final() {
		delete(r.awaited, m.Transaction)
	}
	if m.To == mcptt.Client && response.Epoch != "" {
		restarted, r.epoch = r.epoch != "" && r.epoch != response.Epoch, response.Epoch
	}
	return to, awaited, restarted
}

func (r *Router) hand(to side, m mcptt.Message, send func(mcptt.Message)) {
	r.mu.Lock()
	deliver := r.deliver[to]
	r.mu.Unlock()
	if deliver != nil {
		deliver(m)
	} else if m.WantsResponse() {
		send(m.Reply(mcptt.Respond(statusBadEvent)))
	}
}
