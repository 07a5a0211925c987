package server

import (
	"errors"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrOverBudget is the cause of a [PlugInStatus] when a plug-in was not waited for
// any longer.
var ErrOverBudget = errors.New("server: the plug-in overran its budget")

// recipient is a stream of messages whose order is kept.
type recipient struct {
	to   mcptt.Role
	user mcptt.UserID
}

// heldSend waits for the store, or behind a message that does.
type heldSend struct {
	actor   *actor
	message mcptt.Message
	urgent  bool
	// stored is of the actor's own store, and of the shard that a request has passed.
	stored [2]<-chan struct{}
	until  time.Time
	// timer and watched are set once it is the first of its stream.
	timer   *time.Timer
	watched <-chan struct{}
}

func (h *heldSend) stream() recipient { return recipient{to: h.message.To, user: h.message.User} }

// awaited returns a write that has not ended, or nil.
func (h *heldSend) awaited() <-chan struct{} {
	for _, stored := range h.stored {
		if stored != nil && !isClosed(stored) {
			return stored
		}
	}
	return nil
}

func (h *heldSend) wake() {
	a := h.actor
	a.mu.Lock()
	if a.release(h.stream()); len(a.held) == 0 {
		a.empty.Store(a.machine.Empty())
	}
	a.mu.Unlock()
	a.retireIfEmpty()
}

// hold sends a message in its turn, once it is stored or the budget is spent.
func (a *actor) hold(next heldSend) {
	if a.held == nil {
		a.held = map[recipient][]*heldSend{}
	}
	a.held[next.stream()] = append(a.held[next.stream()], &next)
	a.release(next.stream())
}

// release sends those of a stream's messages whose time has come.
func (a *actor) release(stream recipient) {
	s := a.server
	for ; len(a.held[stream]) > 0; a.held[stream] = a.held[stream][1:] {
		h := a.held[stream][0]
		awaited := h.awaited()
		if awaited != nil && time.Now().Before(h.until) && s.writes.watch(h, awaited) {
			return
		}
		if s.writes.unwatch(h); awaited != nil && s.ctx.Err() == nil {
			s.events.plugIn(PlugInStore, ErrOverBudget)
			s.writes.markLate(awaited)
		}
		if !a.halted || a.shard != nil { // A group that has moved still owes its answers.
			s.config.Transport.Send(h.message)
		}
	}
	if delete(a.held, stream); len(a.held) == 0 {
		a.held = nil
	}
}

// writes has one goroutine for each write that answers wait for. One for each answer
// would crowd the readers of the sockets out whenever a big write ends.
type writes struct {
	server *Server

	mu      sync.Mutex
	pending map[<-chan struct{}]*write
	closed  bool
}

type write struct {
	waiting map[*heldSend]struct{}
	// late is true once the write has overrun a budget.
	late bool
}

// follow needs mu. It returns nil when the server is closing.
func (w *writes) follow(stored <-chan struct{}) *write {
	if w.closed {
		return nil
	}
	if w.pending[stored] == nil {
		w.pending[stored] = &write{waiting: map[*heldSend]struct{}{}}
		w.server.work.Go(func() { w.await(stored) })
	}
	return w.pending[stored]
}

// watch has h woken when the write ends or its time is up, unless the server is closing.
func (w *writes) watch(h *heldSend, stored <-chan struct{}) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	followed := w.follow(stored)
	if followed == nil {
		return false
	}
	if followed.waiting[h], h.watched = struct{}{}, stored; h.timer == nil {
		h.timer = time.AfterFunc(time.Until(h.until), h.wake)
	}
	return true
}

func (w *writes) unwatch(h *heldSend) {
	if h.timer == nil {
		return
	}
	h.timer.Stop()
	w.mu.Lock()
	defer w.mu.Unlock()
	if followed := w.pending[h.watched]; followed != nil {
		delete(followed.waiting, h)
	}
}

// markLate has it reported when the store catches up, which on an idle server no later
// request would show. A write that fails has reported that first.
func (w *writes) markLate(stored <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if followed := w.follow(stored); followed != nil {
		followed.late = true
	}
}

func (w *writes) await(stored <-chan struct{}) {
	select {
	case <-stored:
	case <-w.server.ctx.Done():
	}
	w.mu.Lock()
	ended := w.pending[stored]
	delete(w.pending, stored)
	w.mu.Unlock()
	if ended.late && isClosed(stored) {
		w.server.events.forget(PlugInStore, ErrOverBudget)
	}
	for _, urgent := range []bool{true, false} {
		for h := range ended.waiting {
			if h.urgent == urgent {
				h.wake()
			}
		}
	}
}

func (w *writes) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
}
