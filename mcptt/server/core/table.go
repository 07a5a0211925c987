package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// DefaultBudget is what a zero [Config.Budget] stands for.
const DefaultBudget = 100 * time.Millisecond

const defaultMaxPending = 4096

// maxFromPeer is how many requests from one address may wait for one user or group.
// It is counted by address, so that a stranger cannot use up a user's share.
const maxFromPeer = 256

// Config configures a [Table]. Host is required.
type Config struct {
	// Host is what the roles have in common. With Tokens, the table has a [role.Gate].
	Host *role.Host
	// Store gets the roles' records; nil keeps none. State is what it holds at the start.
	Store Store
	State []mcptt.Record
	// Budget is how long one request waits for all plug-ins together.
	Budget time.Duration
	// MaxPending is how many received requests may wait before ordinary ones are shed;
	// 4,096 by default.
	MaxPending int
	// ShardOf, if set, puts the server in a cluster, where it has the given Address. It
	// then controls only the groups of the shards that it is told to [Adopt].
	ShardOf func(mcptt.GroupID) Shard
	Address mcptt.Address
	// Multicast says that [Activated] will come, and MulticastSignalling that the
	// transport is an [mcptt.MulticastTransport].
	Multicast, MulticastSignalling bool
	// Together, if set, calls do for each number below count, side by side, and returns when
	// all calls have. [NewTable] then reads a big State on every processor.
	Together func(count int, do func(int))
	// Watch, if set, sees each step of a role, and returns the effects that count. The
	// input is nil for a timer. It is for tracing and for tests.
	Watch func(*Cell, role.Input, []role.Effect) []role.Effect
}

// Table finds the cell that a piece of work is for, and decides which cell works next.
// It makes a cell when one is needed, and retires it when it is empty. It has no timer.
type Table struct {
	config Config
	gate   *role.Gate
	cells  map[role.Subject]*Cell
	shards map[Shard]*shard
	atlas  atlas
	// resuming are the cells that have pieces of calls, until [Table.Restore].
	resuming []*Cell
	pool     pool
	lanes    [lanes][]*Cell
	turns    [lanes]int
	serial   uint64
	pending  int
	stopped  bool
	effects  []role.Effect
}

// NewTable restores the roles of config.State, and gives each a first turn. The error
// for a record that cannot be read matches [role.ErrBadRecord].
func NewTable(now time.Time, config Config) (*Table, error) {
	if config.Host == nil || config.Host.Epoch == "" || config.Budget < 0 || config.MaxPending < 0 {
		return nil, fmt.Errorf("%w: a Host with an Epoch is required, and no limit may be negative", role.ErrBadConfig)
	}
	config.Budget, config.MaxPending = cmp.Or(config.Budget, DefaultBudget), cmp.Or(config.MaxPending, defaultMaxPending)
	t := &Table{config: config, cells: map[role.Subject]*Cell{}, shards: map[Shard]*shard{}}
	if t.config.State = nil; config.Host.Tokens {
		t.gate, _ = role.NewGate(role.GateConfig{}) // It has nothing to refuse.
	}
	if err := t.openAtlas(); err != nil {
		return nil, err
	}
	// A group that is left out is from before the server joined a cluster.
	cells := t.restore(config.State, func(subject role.Subject) bool { return !t.inShard(subject) })
	if err := openAll(cells, config.Together); err != nil {
		return nil, err
	}
	for _, c := range cells {
		if len(c.pieces()) > 0 {
			t.resuming = append(t.resuming, c)
		}
		if status := c.registered(now); status != nil {
			t.vet(now, status.UserStatus)
		}
	}
	t.command(now, &Request{Command: start{}})
	return t, nil
}

// openAll returns the error of the first cell that has one.
func openAll(cells []*Cell, together func(int, func(int))) error {
	errs := make([]error, len(cells))
	open := func(i int) { errs[i] = cells[i].open() }
	if together != nil {
		together(len(cells), open)
	} else {
		for i := range cells {
			open(i)
		}
	}
	return cmp.Or(errs...)
}

func (t *Table) restore(records []mcptt.Record, wanted func(role.Subject) bool) (cells []*Cell) {
	for _, record := range records {
		subject, ok := role.SubjectOfKey(record.Key)
		if !ok || !wanted(subject) {
			continue
		}
		c := t.cell(subject)
		if c.found == nil {
			c.found, cells = &found{}, append(cells, c)
		}
		if !c.takePiece(record) {
			c.found.state = append(c.found.state, record)
		}
	}
	return cells
}

func (t *Table) inShard(subject role.Subject) bool {
	return t.config.ShardOf != nil && subject.Group != ""
}

// cell makes a subject's cell if need be; nil for a group that another server controls.
func (t *Table) cell(subject role.Subject) *Cell {
	if c := t.cells[subject]; c != nil {
		return c
	}
	t.serial++
	c := &Cell{config: &t.config, subject: subject, serial: t.serial, store: t.config.Store, empty: true, documents: role.Documents{Unavailable: true}}
	if t.inShard(subject) {
		if c.shard = t.shards[t.config.ShardOf(subject.Group)]; c.shard == nil {
			return nil
		}
		c.store, c.shard.cells[subject] = c.shard.store, c
	}
	if t.config.Multicast {
		c.loan = new(loan)
	}
	t.cells[subject] = c
	t.enlist(c)
	return c
}

// Cell returns the cell of a subject, or nil.
func (t *Table) Cell(subject role.Subject) *Cell { return t.cells[subject] }

// Subjects returns those of the cells that have one kind of role, in no order.
func (t *Table) Subjects(kind mcptt.Role) (subjects []role.Subject) {
	for subject := range t.cells {
		if subject.Role() == kind {
			subjects = append(subjects, subject)
		}
	}
	return subjects
}

// Cells returns all cells, oldest first.
func (t *Table) Cells() []*Cell { return inOrder(t.cells) }

func inOrder(cells map[role.Subject]*Cell) []*Cell {
	return slices.SortedFunc(maps.Values(cells), func(a, b *Cell) int { return cmp.Compare(a.serial, b.serial) })
}

// Step takes a [role.Received] from the transport, a [role.Verified], a [*Request], or an
// effect of a cell. It returns refusals to send, each [role.Verify], and finished requests.
func (t *Table) Step(now time.Time, in role.Input) (effects []role.Effect) {
	switch in := in.(type) {
	case *Request:
		t.command(now, in)
	case *Job:
		t.post(in)
	case role.Received:
		t.admit(now, in.Message)
	case role.Verified:
		t.vet(now, in)
	case *Registered:
		t.vet(now, in.UserStatus)
	}
	effects, t.effects = t.effects, nil
	return effects
}

func (t *Table) admit(now time.Time, m mcptt.Message) {
	_, isResponse := m.Body.(*mcptt.Response)
	switch {
	case m.Body == nil:
	case m.Peer == "" && m.WantsResponse(): // A role would take it for a request from within.
		t.refuse(m, &mcptt.Response{Status: mcptt.StatusForbidden, Reason: "the request has no source"})
	case m.WantsResponse() && t.pending >= t.limit(m.Body):
		t.refuse(m, overloaded(fmt.Sprintf("over the limit of %d waiting requests", t.config.MaxPending)))
	case t.gate != nil && m.From == mcptt.Client && !isResponse:
		t.vet(now, role.Received{Message: m})
	default:
		t.post(&Job{Received: role.Received{Message: m}, Trail: Trail{Arrived: now}, counted: m.WantsResponse()})
	}
}

// limit sheds ordinary requests first. A registration comes next, since no emergency is
// heard without one.
func (t *Table) limit(body mcptt.Body) int {
	switch body.(type) {
	case *mcptt.Register, *mcptt.Settings, *mcptt.Bye:
		return 2 * t.config.MaxPending
	}
	if mcptt.Urgent(body) {
		return 64 * t.config.MaxPending
	}
	return t.config.MaxPending
}

func overloaded(reason string, warnings ...mcptt.Warning) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: reason, Warnings: warnings, RetryAfter: time.Second}
}

func (t *Table) refuse(m mcptt.Message, response *mcptt.Response) {
	t.effects = append(t.effects, &role.Send{Message: m.Reply(response)})
}

func (t *Table) vet(now time.Time, in role.Input) {
	if t.gate == nil || t.stopped {
		return
	}
	for _, e := range t.gate.Step(now, in) {
		if pass, ok := e.(*role.Pass); ok {
			t.post(&Job{Received: pass.Received, vetted: &pass.Vetted, Trail: Trail{Arrived: now}, counted: pass.Message.WantsResponse()})
		} else {
			t.effects = append(t.effects, e)
		}
	}
}

// subjectOf is [role.SubjectOf], but for the groups of a regroup, which address each other as members.
func (t *Table) subjectOf(m mcptt.Message) role.Subject {
	subject, linked := role.SubjectOf(m), role.Subject{Group: mcptt.GroupID(m.User)}
	if m.From == mcptt.Controlling && t.cells[subject] == nil && t.cells[linked] != nil {
		return linked
	}
	return subject
}

func (t *Table) post(job *Job) {
	if t.pool.takeBack(job.returned); t.stopped {
		return
	}
	c, m := job.cell, job.Message
	if c == nil {
		c = t.cell(t.subjectOf(m))
	}
	switch {
	case c == nil && m.Peer != "":
		t.disown(m)
	case c == nil && !m.WantsResponse(), c != nil && c.retired:
	case c == nil:
		t.post(&Job{Received: role.Received{Message: m.Reply(overloaded("", mcptt.WarningNoControllingFunction))}, Trail: job.Trail})
	case job.counted && c.crowds(m):
		t.refuse(m, overloaded(fmt.Sprintf("over the limit of %d waiting requests from one address", maxFromPeer)))
	default:
		if t.enqueue(c, job); job.counted {
			t.pending++
		}
	}
}
