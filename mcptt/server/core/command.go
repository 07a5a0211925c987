package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Request takes a [Command] of the application to the cells that it concerns, where it waits
// its turn like a message. The table returns it, as an effect, once all have obeyed.
type Request struct {
	effect
	input
	Command Command
	// Reports has what the cells found, and Err says why the command was refused.
	Reports []Report
	Err     error
	waiting int
}

// Report is what one cell has to say to a command.
type Report struct {
	Status role.GroupStatus
	// Store is where a merge has been put.
	Store Store
	// standing is what stood in a released group, and changed is when that last changed.
	standing mcptt.Record
	changed  time.Time
}

// Command is one of the types of this package that say so. Later releases may add more.
type Command interface{ isCommand() }

type command struct{}

func (command) isCommand() {}

// Inspect is the command that reports the Status of a Group, or else of each group of Shard.
type Inspect struct {
	command
	Group mcptt.GroupID
	Shard Shard
}

// Refresh is the command that has a role's documents read again.
type Refresh struct {
	command
	Subject role.Subject
}

// Activated is the command that gives the server its multicast bearers, once.
type Activated struct {
	command
	Bearers []mcptt.MulticastBearer
}

// Stop is the command that drops all that waits and halts every role. They can still be inspected.
type Stop struct{ command }

// start is the first job of a restored cell.
type start struct{ command }

func needsDocuments(c Command) bool {
	switch c.(type) {
	case Refresh, Merge:
		return true
	}
	return false
}

func (t *Table) command(now time.Time, request *Request) {
	var cells []*Cell
	cells, request.Err = t.address(request.Command)
	for _, c := range cells {
		if c != nil {
			request.waiting++
			_, starts := request.Command.(start)
			t.enqueue(c, &Job{request: request, resumes: starts && len(c.pieces) > 0, Trail: Trail{Arrived: now}})
		}
	}
	if request.waiting == 0 {
		t.effects = append(t.effects, request)
	}
}

// collect reports whether the last cell has obeyed.
func (r *Request) collect(report *Report) bool {
	if r.waiting--; report != nil {
		r.Reports = append(r.Reports, *report)
	}
	return r.waiting == 0
}

// address does the table's part of a command, and returns the cells that do the rest.
func (t *Table) address(c Command) ([]*Cell, error) {
	if _, inspects := c.(Inspect); t.stopped && !inspects {
		return nil, fmt.Errorf("server: %w", mcptt.ErrClosed)
	}
	switch c := c.(type) {
	case Inspect:
		if adopted := t.shards[c.Shard]; c.Group == "" && adopted != nil {
			return inOrder(adopted.cells), nil
		}
		return []*Cell{t.cells[role.Subject{Group: c.Group}]}, nil
	case Refresh:
		return []*Cell{t.cells[c.Subject]}, nil
	case Activated:
		t.pool.fill(c.Bearers)
		return nil, nil
	case Adopt:
		return t.adopt(c)
	case Release:
		return t.release(c.Shard), nil
	case Merge:
		if t.inShard(c.subject) && t.cell(c.subject) != nil {
			return []*Cell{t.cells[c.subject]}, nil
		}
		return nil, ErrNotAdopted
	case Stop:
		t.stopped = true
		for _, cell := range t.cells {
			cell.queue = slices.DeleteFunc(cell.queue, func(job *Job) bool { return job.request == nil })
		}
	}
	return t.Cells(), nil
}

// obey does a cell's part of a command.
func (c *Cell) obey(now time.Time, job *Job) []role.Effect {
	switch command := job.request.Command.(type) {
	case start, Adopt:
		if c.unreadable {
			return []role.Effect{&StoreStatus{Err: role.ErrBadRecord}}
		} else if status := c.registered(now); status != nil {
			return slices.Insert(c.resume(now), 0, role.Effect(status))
		}
		return c.resume(now)
	case Inspect:
		job.report = &Report{Status: c.Status()}
	case Release:
		return c.resign(now, job)
	case Merge:
		if !c.documents.Unavailable {
			effects := c.step(now, command.merge)
			c.changed, job.report = now, &Report{Store: c.shard.store}
			return effects
		}
	case Moved:
		return c.followMove(now, command.Shards)
	case Stop:
		c.halted, c.hold = true, Hold{}
	}
	return nil
}
