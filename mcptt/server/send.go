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
	stored  <-chan struct{}
	until   time.Time
}

func (a *actor) send(send *role.Send, b budget) {
	s, m := a.server, send.Message
	if m.Peer == "" && m.To != mcptt.Client {
		s.post(role.SubjectOf(m), envelope{message: m, budget: b})
		return
	}
	if response, ok := m.Body.(*mcptt.Response); ok && response.Status >= 300 {
		s.events.refused(m, response)
	}
	next, stream := heldSend{message: m}, recipient{to: m.To, user: m.User}
	if send.Durable && s.store != nil {
		next.stored, next.until = s.store.Flushed(), time.Now().Add(s.config.Budget-b.spent)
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

func (h heldSend) ready() bool { return h.stored == nil || isClosed(h.stored) }

// release sends a stream's held messages, each when its time has come.
func (a *actor) release(stream recipient, next heldSend) {
	s := a.server
	for more := true; more; {
		if !next.ready() {
			timer := time.NewTimer(time.Until(next.until))
			select {
			case <-next.stored:
				s.events.caughtUp(PlugInStore)
			case <-timer.C:
				s.events.plugIn(PlugInStore, ErrOverBudget)
			case <-s.ctx.Done():
			}
			timer.Stop()
		}
		a.mu.Lock()
		if !a.halted {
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
