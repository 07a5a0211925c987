package server

import (
	"errors"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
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
	message mcptt.Message
	// stored is of the actor's own store, and of the shard that a request has passed.
	stored [2]<-chan struct{}
	until  time.Time
}

func (a *actor) send(send *role.Send, b budget) {
	s, m := a.server, send.Message
	if m.Bearer != "" && m.To == mcptt.Client {
		s.config.Transport.(mcptt.MulticastTransport).Multicast(m)
		return
	}
	if m.Peer == "" && m.To != mcptt.Client {
		if _, answers := m.Body.(*mcptt.Response); answers && a.shard != nil && a.store() != nil {
			b.shardStored = a.store().Flushed()
		}
		s.post(role.SubjectOf(m), envelope{message: m, budget: b})
		return
	}
	s.events.refused(m)
	next, stream := heldSend{message: m}, recipient{to: m.To, user: m.User}
	if send.Durable {
		next.stored[1], next.until = b.shardStored, time.Now().Add(s.config.Budget-b.spent)
		if store := a.store(); store != nil {
			next.stored[0] = store.Flushed()
		}
	}
	waiting := a.held[stream]
	if len(waiting) == 0 && next.ready() {
		s.config.Transport.Send(m)
		return
	}
	if a.held == nil {
		a.held = map[recipient][]heldSend{}
	}
	a.held[stream] = append(waiting, next)
	if len(waiting) == 0 {
		s.work.Go(func() { a.release(stream, next) })
	}
}

func (h heldSend) ready() bool {
	return (h.stored[0] == nil || isClosed(h.stored[0])) && (h.stored[1] == nil || isClosed(h.stored[1]))
}

func (s *Server) awaitStore(h heldSend) {
	timer := time.NewTimer(time.Until(h.until))
	defer timer.Stop()
	for _, stored := range h.stored {
		if stored == nil {
			continue
		}
		select {
		case <-stored:
		case <-timer.C:
			s.events.plugIn(PlugInStore, ErrOverBudget)
			s.followLateWrite(stored)
			return
		case <-s.ctx.Done():
			return
		}
	}
}

// followLateWrite reports that the store has caught up, which on an idle server no later
// request would show. A write that fails has reported that first.
func (s *Server) followLateWrite(stored <-chan struct{}) {
	if _, followed := s.lateWrites.LoadOrStore(stored, true); followed {
		return
	}
	s.work.Go(func() {
		select {
		case <-stored:
			s.lateWrites.Delete(stored)
			s.events.forget(PlugInStore, ErrOverBudget)
		case <-s.ctx.Done():
		}
	})
}

// release sends a stream's held messages, each when its time has come.
func (a *actor) release(stream recipient, next heldSend) {
	s := a.server
	for more := true; more; {
		if !next.ready() {
			s.awaitStore(next)
		}
		a.mu.Lock()
		if !a.halted || a.shard != nil { // A group that has moved still owes its answers.
			s.config.Transport.Send(next.message)
		}
		rest := a.held[stream][1:]
		if more = len(rest) > 0; more {
			a.held[stream], next = rest, rest[0]
		} else if delete(a.held, stream); len(a.held) == 0 {
			a.held = nil
			a.empty.Store(a.machine.Empty())
		}
		a.mu.Unlock()
	}
	a.retireIfEmpty()
}
