package iwf

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/iwf/internal/catchup"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxTurns is how many MCPTT talkers' speech a busy channel holds.
const maxTurns = 64

// air is the way from MCPTT onto one radio channel. While the channel is busy it holds the
// news of emergencies and the speech, and afterwards passes them on in that order.
type air struct {
	*outlet
	head event
	busy bool
	// talker is the MCPTT user who has the floor, and shown the one that the LMR system knows of.
	talker, shown *Identity
	alerts        []*AlertRaised
	state         *StateChanged
	turns         []*turn
}

// turn is the held speech of one talker.
type turn struct {
	// by is nil while speech is ahead of the Floor Taken that names it.
	by           *Identity
	urgent, over bool
	held         catchup.Queue
	last         time.Time
}

func same(a, b *Identity) bool { return a == b || a != nil && b != nil && *a == *b }

func (in Busy) apply(c *channel) error { //nolint:unparam // It is an lmrInput.
	if a := &c.air; a.busy && !in.Busy {
		a.turns = slices.DeleteFunc(a.turns, func(t *turn) bool {
			return c.now.Sub(t.last) > c.config.Hold && (!t.urgent || c.State == mcptt.Normal)
		})
	}
	c.air.busy = in.Busy
	return nil
}

func (a *air) holds() bool { return a.busy || len(a.turns) > 0 }

func (a *air) openTurn() *turn {
	if n := len(a.turns); n > 0 && !a.turns[n-1].over {
		return a.turns[n-1]
	}
	return nil
}

// follow notes who has the floor; nil is nobody.
func (a *air) follow(talker *Identity) {
	if t := a.openTurn(); t != nil && t.by == nil && talker != nil {
		t.by = talker
	} else if t != nil {
		t.over = talker == nil || !same(t.by, talker)
	}
	if a.talker = talker; !a.holds() {
		a.show(talker)
	}
}

// callEnded needs no FloorIdle, unless held speech is still to come.
func (a *air) callEnded() {
	if !a.holds() {
		a.shown = nil
	}
	a.follow(nil)
}

func (a *air) show(talker *Identity) {
	switch {
	case same(a.shown, talker):
	case talker == nil:
		a.emit(&FloorIdle{a.head})
	default:
		a.emit(&FloorTaken{event: a.head, By: *talker})
	}
	a.shown = talker
}

// speak passes a frame on, or holds it. An emergency does not wait behind ordinary speech.
func (a *air) speak(frame mcptt.Frame, urgent bool) {
	t := a.openTurn()
	if t != nil {
		t.urgent = t.urgent || urgent
	}
	if urgent {
		a.turns = slices.DeleteFunc(a.turns, func(t *turn) bool { return !t.urgent })
	}
	if !a.holds() {
		a.show(a.talker)
		a.emit(&Speech{event: a.head, Frame: frame})
		return
	}
	room := a.config.holdFrames()
	for _, other := range a.turns {
		if other != t {
			room -= other.held.Len()
		}
	}
	if t == nil {
		if len(a.turns) >= maxTurns {
			return
		}
		t = &turn{by: a.talker, urgent: urgent}
		a.turns = append(a.turns, t)
	}
	t.held.Put(frame, false, room) // When it is full, the first words are the ones to keep.
	t.last = a.now
}

// tellState holds only a raise. A cancel goes at once, since no restart would repeat it.
func (a *air) tellState(news *StateChanged) {
	if a.state != nil && a.state.Type != news.Type {
		a.state = nil
	}
	if a.busy && news.Type != mcptt.Normal && !news.ByRadio {
		a.state = news
	} else {
		a.emit(news)
	}
}

func (a *air) tellAlert(alert *AlertRaised) {
	if a.withdrawAlert(alert.By.User); a.busy {
		a.alerts = append(a.alerts, alert)
	} else {
		a.emit(alert)
	}
}

func (a *air) withdrawAlert(of mcptt.UserID) {
	a.alerts = slices.DeleteFunc(a.alerts, func(held *AlertRaised) bool { return held.By.User == of })
}

// transmit passes on what is due.
func (a *air) transmit() {
	if a.busy {
		a.show(nil)
		return
	}
	if a.state != nil {
		a.emit(a.state)
	}
	for _, alert := range a.alerts {
		a.emit(alert)
	}
	for a.state, a.alerts = nil, nil; len(a.turns) > 0; a.turns = slices.Delete(a.turns, 0, 1) {
		t := a.turns[0]
		for frame, due := t.held.Take(a.now); due; frame, due = t.held.Take(a.now) {
			a.show(t.by)
			a.emit(&Speech{event: a.head, Frame: frame})
		}
		if t.held.Len() > 0 {
			return
		}
	}
	a.show(a.talker)
}

func (a *air) deadline() time.Time {
	if a.busy || len(a.turns) == 0 {
		return time.Time{}
	}
	return a.turns[0].held.Deadline()
}
