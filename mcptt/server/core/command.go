package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Request takes a [Command] of the application to the cells that it concerns, where it waits
// its turn like a message. The table returns it, as an effect, once all have obeyed.
type Request struct {
	effect  //nolint:unused // See its type.
	input   //nolint:unused // See its type.
	Command Command
	// Reports has what the cells found, and Err says why the command was refused.
	Reports []Report
	Err     error
	waiting int
}

// Report is what one cell has to say to a command.
type Report struct {
	Status role.GroupStatus
	// Incidents, Call, Affiliated and SignOns answer a [Survey], and Known says that the group
	// has a document.
	Incidents  []control.Incident
	Call       *control.Call
	Affiliated []control.Device
	SignOns    []control.SignOn
	Known      bool
	// Holders are those of the functional alias that a surveyed cell owns.
	Holders []control.AliasHolder
	// Err says why an [Order] has failed, or that a surveyed group's document cannot be had.
	Err error
	// Store is where a merge or an order has been put; nil if nowhere.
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

// Survey is the command that reports what a control room lists, for those of the Subjects
// that the server has. For a user it reports the SignOns.
type Survey struct {
	command
	Subjects []role.Subject
	// Incidents asks for those, or with Only for that one. Calls asks for the Call.
	Incidents, Calls bool
	Only             control.IncidentID
	// Whole asks for all that is known of a group, whether the server has had to do with it or not.
	Whole bool
}

// Order is the command that has an operator's order obeyed, or that of a [role.Errand]. The
// job's Message.User is the operator, whose profile goes in its Sender.
type Order struct {
	command
	Order  control.Order
	Errand bool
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
	switch c := c.(type) {
	case Refresh, Merge, Order:
		return true
	case Survey:
		return c.Whole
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
			job := &Job{request: request, resumes: starts && len(c.pieces()) > 0, Trail: Trail{Arrived: now}}
			if order, ok := request.Command.(Order); ok {
				job.Message.User, job.urgent = order.Order.By, true
				if regroup := order.Order.Regroup(); regroup != nil {
					job.Message.Body = regroup // So that its template is looked up.
				}
			}
			t.enqueue(c, job)
		}
	}
	if request.waiting == 0 {
		t.chart(request)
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
	case Survey:
		return t.find(c.Whole, c.Subjects...)
	case Order:
		place, err := c.Order.Place()
		if err != nil {
			return nil, err
		}
		return t.find(true, role.Subject(place))
	case Refresh:
		return t.find(false, c.Subject)
	case Activated:
		t.pool.fill(c.Bearers)
		return nil, nil
	case GroupAreas, NodeAreas:
		return nil, nil
	case Adopt:
		return t.adopt(c)
	case Release:
		t.giveUp(c.Shard)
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

// find returns the cells of subjects. If all are needed, it makes those that are missing.
func (t *Table) find(needed bool, subjects ...role.Subject) (cells []*Cell, _ error) {
	for _, subject := range subjects {
		if needed && t.cell(subject) == nil {
			return nil, fmt.Errorf("%w: %w", control.ErrUnavailable, ErrNotAdopted)
		}
		cells = append(cells, t.cells[subject])
	}
	return cells, nil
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
	case Survey:
		job.report = c.survey(now, command)
	case Order:
		job.report = &Report{Store: c.store, Err: fmt.Errorf("%w: the role has stopped", control.ErrUnavailable)}
		effects := c.step(now, role.Order{Order: command.Order, Errand: command.Errand, Operator: job.Sender, OperatorUnavailable: job.SenderUnavailable, Template: job.Template})
		return slices.DeleteFunc(effects, job.report.takeResult)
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

func (r *Report) takeResult(e role.Effect) bool {
	obeyed, ok := e.(*role.Obeyed)
	if ok {
		r.Err = obeyed.Err
	}
	return ok
}

func (c *Cell) survey(now time.Time, s Survey) *Report {
	report := &Report{Known: c.documents.Group != nil}
	switch r := c.role.(type) {
	case *role.Participating:
		report.SignOns = r.SignOns(now)
	case *role.Controlling:
		if report.Holders = r.AliasHolders(); s.Incidents || s.Whole {
			report.Incidents = r.Incidents(s.Only)
		}
		if s.Calls || s.Whole {
			report.Call = r.Call()
		}
		if s.Whole {
			if report.Affiliated = r.Affiliated(); c.documents.Unavailable {
				report.Err = fmt.Errorf("%w: the directory has not answered", control.ErrUnavailable)
			}
		}
	}
	return report
}
