package core

import (
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// ErrOverBudget means that a plug-in was not waited for any longer.
var ErrOverBudget = errors.New("server: the plug-in overran its budget")

// Store is a driver's queue of writes to one [mcptt.Store]. The core never calls it, and
// only names it in effects.
type Store interface{ Put(...mcptt.Record) }

// Write has a step's records put in a store, as one transaction. It takes the place of
// each [role.Save], and comes before anything is answered.
type Write struct {
	effect  //nolint:unused // See its type.
	Store   Store
	Records []mcptt.Record
	// Events are the step's each [role.FeedEvent]. Those of a step with no Write stay effects.
	Events []control.Event
}

func (w *Write) takeEvent(e role.Effect) bool {
	event, ok := e.(*role.FeedEvent)
	if ok {
		w.Events = append(w.Events, event.Event)
	}
	return ok
}

// Flush asks to be given back, as an input, once all that has been put in a store is saved
// or an attempt to save it has failed. Give the urgent ones back first.
type Flush struct {
	effect //nolint:unused // See its type.
	input  //nolint:unused // See its type.
	Store  Store
	Urgent bool
	wait   *wait
}

// StoreStatus reports [ErrOverBudget] or [role.ErrBadRecord]. With a nil Err, a write that
// overran the budget has ended.
type StoreStatus struct {
	effect //nolint:unused // See its type.
	Err    error
}

// Terms say what the durable messages of one step wait for.
type Terms struct {
	// Store gets the step's records, and Other has those of an earlier role. Either may be nil.
	Store, Other Store
	// Until is when the budget is spent.
	Until  time.Time
	Urgent bool
}

// Hold keeps each Durable [role.Send] of one machine until it is stored or its budget is
// spent, and the later messages to its user behind it. The zero Hold is ready for use.
type Hold struct {
	// OneLine keeps the order of all messages, and not only of each user's.
	OneLine bool

	lines map[recipient][]held
	// waits are in the order of their limits. The first is never over.
	waits []*wait
}

type recipient struct {
	to   mcptt.Role
	user mcptt.UserID
}

// held has no wait if it only keeps its place in line.
type held struct {
	send *role.Send
	wait *wait
}

type wait struct {
	until      time.Time
	flushes    int
	over, late bool
	lines      []recipient
}

// Filter turns the effects of a step into those to carry out now. It reuses the slice.
func (h *Hold) Filter(effects []role.Effect, terms Terms) []role.Effect {
	var records []mcptt.Record
	var w *wait
	effects = slices.DeleteFunc(effects, func(e role.Effect) bool {
		switch e := e.(type) {
		case nil:
			return true
		case *role.Save:
			records = append(records, e.Record)
			return true
		case *role.Send:
			if !e.Durable || terms.Store == nil && terms.Other == nil {
				return h.keep(held{send: e})
			}
			if w == nil {
				w = &wait{until: terms.Until}
			}
			return h.keep(held{send: e, wait: w})
		}
		return false
	})
	if len(records) > 0 && terms.Store != nil {
		write := &Write{Store: terms.Store, Records: records}
		effects = slices.Insert(slices.DeleteFunc(effects, write.takeEvent), 0, role.Effect(write))
	}
	if w == nil {
		return effects
	}
	at, _ := slices.BinarySearchFunc(h.waits, w.until.Add(1), func(other *wait, t time.Time) int { return other.until.Compare(t) })
	h.waits = slices.Insert(h.waits, at, w)
	for _, store := range []Store{terms.Store, terms.Other} {
		if store != nil {
			w.flushes++
			effects = append(effects, &Flush{Store: store, Urgent: terms.Urgent, wait: w})
		}
	}
	return effects
}

func (h *Hold) keep(next held) bool {
	to := recipient{to: next.send.Message.To, user: next.send.Message.User}
	if h.OneLine {
		to = recipient{}
	}
	if next.wait != nil {
		next.wait.lines = append(next.wait.lines, to)
	} else if len(h.lines[to]) == 0 {
		return false
	}
	if h.lines == nil {
		h.lines = map[recipient][]held{}
	}
	h.lines[to] = append(h.lines[to], next)
	return true
}

// Flushed takes a [Flush] back, and returns the messages whose time has come.
func (h *Hold) Flushed(flush *Flush) []role.Effect {
	w := flush.wait
	switch w.flushes--; {
	case w.flushes > 0:
		return nil
	case w.late:
		return []role.Effect{&StoreStatus{}}
	}
	return h.end(w, nil)
}

// Deadline returns when the next budget is spent; zero when nothing is held.
func (h *Hold) Deadline() time.Time {
	if len(h.waits) == 0 {
		return time.Time{}
	}
	return h.waits[0].until
}

// Expire returns the messages that have waited for long enough.
func (h *Hold) Expire(now time.Time) (effects []role.Effect) {
	for deadline.Due(h.Deadline(), now) {
		h.waits[0].late = true
		effects = h.end(h.waits[0], append(effects, &StoreStatus{Err: ErrOverBudget}))
	}
	return effects
}

func (h *Hold) end(w *wait, effects []role.Effect) []role.Effect {
	w.over = true
	for _, to := range w.lines {
		line := h.lines[to]
		for ; len(line) > 0 && (line[0].wait == nil || line[0].wait.over); line = line[1:] {
			effects = append(effects, line[0].send)
		}
		if delete(h.lines, to); len(line) > 0 {
			h.lines[to] = line
		}
	}
	for len(h.waits) > 0 && h.waits[0].over {
		h.waits = h.waits[1:]
	}
	if len(h.waits) == 0 {
		h.waits, h.lines = nil, nil // Most users are idle.
	}
	return effects
}
