package core

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// sweepShare is how many cells are given a turn at a time, so that a sweep of many users never
// stands before the alert that has caused it.
const sweepShare = 64

// sweep gives each user's cell a turn, in which it sees the new areas.
type sweep struct {
	// users are the users' cells, oldest first, with some that have retired.
	users []*Cell
	// left counts those that the sweep has yet to visit, going round from next. pending counts its jobs.
	next, left, pending int
}

// enlist takes a new cell. The list is tidied when it has doubled.
func (t *Table) enlist(c *Cell) {
	s := &t.atlas.sweep
	if c.subject.Role() != mcptt.Participating {
		return
	}
	if len(s.users) > 2*len(t.cells)+sweepShare {
		s.users, s.next = slices.DeleteFunc(s.users, func(c *Cell) bool { return c.retired }), 0
		if s.left > 0 {
			s.left = len(s.users)
		}
	}
	if s.users = append(s.users, c); s.left > 0 {
		s.left++
	}
}

// startSweep goes on from where a sweep is, so that frequent changes leave nobody out.
func (t *Table) startSweep() {
	t.atlas.sweep.left = len(t.atlas.sweep.users)
	t.sweepOn()
}

func (t *Table) sweepOn() {
	s := &t.atlas.sweep
	for ; s.left > 0 && s.pending < sweepShare && !t.stopped; s.left-- {
		s.next %= len(s.users)
		if c := s.users[s.next]; !c.retired {
			s.pending++
			t.enqueue(c, &Job{sweeps: true})
		}
		s.next++
	}
}

// swept follows a job that is done.
func (t *Table) swept(job *Job) {
	if job.sweeps {
		t.atlas.sweep.pending--
	}
}
