package core

import (
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Registered tells the table, and a cluster, of a user's bindings. It comes before
// anything is answered.
type Registered struct {
	effect //nolint:unused // See its type.
	role.UserStatus
}

// Cell holds one role, with its documents, its unsent answers and its subchannel. Subject,
// Documents, Empty and NeedsDocuments may be called in a turn while another goroutine steps it.
type Cell struct {
	config  *Config
	subject role.Subject
	serial  uint64
	mailbox
	// shard is nil but for a group in a cluster, and loan without multicast.
	shard *shard
	loan  *loan

	// role is made from what was found in the cell's first step, which spares the table the work.
	role      role.Server
	found     *found
	documents role.Documents
	store     Store
	hold      Hold
	trail     Trail
	// areas are a group's alert areas after its last job, and shown are the areas that a user's role has.
	areas []location.AlertAreaState
	shown *role.Areas
	// changed is when the role last had a transition.
	changed time.Time
	// unreadable keeps a group from overwriting records that could not be read.
	unreadable bool
	// ticking is true while the role's timer waits for its turn.
	ticking       bool
	halted, empty bool
}

// found is what a store held for a cell, until the role has it.
type found struct {
	state  []mcptt.Record
	pieces []*piece
}

func (c *Cell) pieces() []*piece {
	if c.found == nil {
		return nil
	}
	return c.found.pieces
}

// Subject says whose role the cell holds.
func (c *Cell) Subject() role.Subject { return c.subject }

// Store returns where the cell's records go; nil if nowhere. It is for whoever steps the cell.
func (c *Cell) Store() Store { return c.store }

// Documents returns those that the role has.
func (c *Cell) Documents() role.Documents { return c.documents }

// Empty reports whether the cell held nothing after its last job.
func (c *Cell) Empty() bool { return c.empty }

// Status returns what the cell's controlling function knows, if it has one.
func (c *Cell) Status() role.GroupStatus {
	if controlling, ok := c.role.(*role.Controlling); ok {
		return controlling.Status()
	}
	return role.GroupStatus{}
}

// Incidents returns what stands at the cell's controlling function, if it has one.
func (c *Cell) Incidents() []control.Incident {
	if controlling, ok := c.role.(*role.Controlling); ok {
		return controlling.Incidents("")
	}
	return nil
}

// AliasHolders returns who holds the functional alias that the cell owns, if it owns one.
func (c *Cell) AliasHolders() []control.AliasHolder {
	if controlling, ok := c.role.(*role.Controlling); ok {
		return controlling.AliasHolders()
	}
	return nil
}

// NeedsDocuments reports whether a job is decided by documents, which should then be fresh.
func (c *Cell) NeedsDocuments(job *Job) bool {
	if job.request != nil {
		return needsDocuments(job.request.Command) || len(c.pieces()) > 0
	}
	return role.NeedsDocuments(job.Message) || job.timer && c.subject.Group != "" && c.documents.Unavailable
}

// open makes the role. If its records cannot be read, it starts from nothing.
func (c *Cell) open() (err error) {
	config := role.ServerConfig{Host: c.config.Host, Subject: c.subject, Serial: c.serial}
	if c.found != nil {
		if config.State, c.found.state = c.found.state, nil; len(c.found.pieces) == 0 {
			c.found = nil
		}
	}
	if c.shard != nil {
		config.State, err = relocate(config.State, c.config.Address)
	}
	var unreadable error
	c.role, unreadable = role.NewServer(config)
	if err = errors.Join(err, unreadable); err != nil {
		config.State, c.store, c.unreadable = nil, nil, true
		c.role, _ = role.NewServer(config) // Only stored state can be refused.
	}
	if c.loan != nil {
		c.role.Step(time.Time{}, role.UseMulticast{Pool: c.loan, Signalling: c.config.MulticastSignalling})
	}
	return err
}

// Step takes a [*Job] or [role.Documents] in the cell's turn, and at any time a [*Flush] or
// an input from the media plane.
func (c *Cell) Step(now time.Time, in role.Input) []role.Effect {
	if c.role == nil {
		_ = c.open() // The first job reports it.
	}
	switch in := in.(type) {
	case *Flush:
		return c.released(now, c.hold.Flushed(in))
	case *Job:
		if c.trail = in.Trail; c.loan != nil {
			c.loan.receive(in)
		}
		effects := c.useAreas(now, in)
		if worked := c.work(now, in); len(effects) == 0 {
			effects = worked
		} else {
			effects = append(effects, worked...)
		}
		c.noteAreas()
		c.empty = c.holdsNothing()
		return c.tick(now, effects) // The next wave does not wait for a driver's timer.
	case role.Documents:
		if in == c.documents {
			return nil
		}
		c.documents, c.trail = in, Trail{Arrived: now}
	case role.MediaOpened, role.SubchannelRefused: // They go on with the step before.
	default:
		c.trail = Trail{Arrived: now}
	}
	return c.step(now, in)
}

func (c *Cell) holdsNothing() bool {
	return c.hold.Deadline().IsZero() && (c.shard != nil && c.halted || c.role.Empty() && !c.unreadable)
}

func (c *Cell) work(now time.Time, job *Job) []role.Effect {
	switch {
	case job.request != nil:
		return c.obey(now, job)
	case job.vetted != nil:
		job.vetted.Received = job.Received
		return c.step(now, *job.vetted)
	case job.Message.Body != nil:
		return c.step(now, job.Received)
	case job.borrows:
		return c.step(now, job) // The role ignores it, but takes the subchannel that it wanted.
	case job.timer:
		if c.ticking = false; c.due(now) {
			return c.route(now, nil, c.role.Expire(now))
		}
	}
	return nil
}

func (c *Cell) step(now time.Time, in role.Input) []role.Effect {
	if c.halted {
		return c.route(now, in, nil) // It returns what it has been lent.
	}
	return c.route(now, in, c.role.Step(now, in))
}

// route turns a role's effects into the cell's. For floor control it allocates nothing.
func (c *Cell) route(now time.Time, in role.Input, effects []role.Effect) []role.Effect {
	if c.config.Watch != nil && !c.halted {
		effects = c.config.Watch(c, in, effects)
	}
	saved, opening := false, false
	for i, e := range effects {
		switch e := e.(type) {
		case *role.Save:
			if saved = true; c.shard != nil && e.Record.Value != nil {
				effects[i] = &role.Save{Record: label(string(c.config.Address), e.Record)}
			}
		case *role.Keep:
			effects[i] = c.keep(e)
		case *role.Transition:
			c.changed = now
		case *role.OpenMedia:
			opening = true
		case *role.Send:
			if e.Message.Peer == "" && e.Message.To != mcptt.Client {
				effects[i] = c.pass(e.Message)
			}
		}
	}
	if saved {
		if status := c.registered(now); status != nil {
			effects = slices.Insert(effects, 0, role.Effect(status))
		}
	}
	if c.loan != nil && !opening { // A call that is opening has yet to invite its members.
		effects = c.loan.settle(now, c, effects)
	}
	return c.hold.Filter(effects, Terms{Store: c.store, Other: c.trail.shard, Until: now.Add(c.config.Budget - c.trail.Spent), Urgent: c.trail.urgent})
}

// pass makes the job that takes a message to another role of this server.
func (c *Cell) pass(m mcptt.Message) *Job {
	job := &Job{Received: role.Received{Message: m}, Trail: c.trail}
	if _, answers := m.Body.(*mcptt.Response); answers && c.shard != nil {
		job.shard = c.store
	}
	return job
}

func (c *Cell) registered(now time.Time) *Registered {
	if user, ok := c.role.(*role.Participating); ok && (c.config.Host.Tokens || c.config.ShardOf != nil) {
		return &Registered{UserStatus: user.Status(now)}
	}
	return nil
}

// released asks for the turn in which the cell retires, if only its answers had kept it.
func (c *Cell) released(now time.Time, effects []role.Effect) []role.Effect {
	if len(effects) > 0 && c.holdsNothing() {
		return append(effects, &Job{cell: c, Trail: Trail{Arrived: now}})
	}
	return effects
}

func (c *Cell) roleDeadline() time.Time {
	if c.role == nil || c.halted || c.ticking {
		return time.Time{}
	}
	return c.role.Deadline()
}

func (c *Cell) due(now time.Time) bool { return deadline.Due(c.roleDeadline(), now) }

// Deadline returns the next timer; zero when none runs.
func (c *Cell) Deadline() time.Time { return deadline.Earliest(c.hold.Deadline(), c.roleDeadline()) }

// Expire sends the answers whose budget is spent. The role's timers become a job, so that
// they do not overtake a message that has already come.
func (c *Cell) Expire(now time.Time) []role.Effect {
	return c.tick(now, c.released(now, c.hold.Expire(now)))
}

func (c *Cell) tick(now time.Time, effects []role.Effect) []role.Effect {
	if c.due(now) {
		c.ticking = true
		effects = append(effects, &Job{cell: c, timer: true, Trail: Trail{Arrived: now}})
	}
	return effects
}
