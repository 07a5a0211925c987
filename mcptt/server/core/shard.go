package core

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// ErrNotAdopted means that the server does not control the shard in question.
var ErrNotAdopted = errors.New("server: the shard is not adopted")

// Shard names a set of groups that move between the servers of a cluster together.
type Shard uint16

type shard struct {
	cells map[role.Subject]*Cell
	store Store
}

// Adopt is the command to control a shard's groups, as State has them. Store may be nil.
// A group whose records cannot be read is reported, and served without the store.
type Adopt struct {
	command
	Shard Shard
	Store Store
	State []mcptt.Record
}

// Release is the command to end the calls of a shard's groups, and give the groups up. If
// the shard's store is then behind, call [Request.Unstored].
type Release struct {
	command
	Shard Shard
}

// Merge is the command to add to a group what another server has released unstored. It
// has no report if the group's document cannot be had.
type Merge struct {
	command
	subject role.Subject
	merge   role.Merge
}

// Moved is the command that tells the users of shards that have been adopted, here or elsewhere.
type Moved struct {
	command
	Shards []Shard
}

// NewMerge reads a record of [Request.Unstored]. Its error matches [role.ErrBadRecord].
func NewMerge(unstored mcptt.Record) (Merge, error) {
	text, record := unlabel(unstored)
	since, err := time.Parse(time.RFC3339Nano, text)
	subject, _ := role.SubjectOfKey(record.Key)
	if err != nil || subject.Group == "" {
		return Merge{}, fmt.Errorf("%w: Release did not make it", role.ErrBadRecord)
	}
	merge, err := role.NewMerge(record, since)
	return Merge{subject: subject, merge: merge}, err
}

// Unstored returns, after a [Release], a record for each group that has changed since the
// time before which all was stored.
func (r *Request) Unstored(since time.Time) (records []mcptt.Record) {
	for _, report := range r.Reports {
		if report.changed.After(since) {
			records = append(records, label(since.Format(time.RFC3339Nano), report.standing))
		}
	}
	return records
}

// Standing is [Request.Unstored] for a store that has lost records. It has a record too for
// each group in which something stands from before the shard was adopted.
func (r *Request) Standing() (records []mcptt.Record) {
	for _, report := range r.Reports {
		records = append(records, label(time.Time{}.Format(time.RFC3339Nano), report.standing))
	}
	return records
}

func (t *Table) adopt(a Adopt) ([]*Cell, error) {
	if t.config.ShardOf == nil || t.shards[a.Shard] != nil {
		return nil, fmt.Errorf("the server is in no cluster, or has shard %d already", a.Shard)
	}
	t.shards[a.Shard] = &shard{cells: map[role.Subject]*Cell{}, store: a.Store}
	return t.restore(a.State, func(subject role.Subject) bool {
		return t.inShard(subject) && t.config.ShardOf(subject.Group) == a.Shard
	}), nil
}

func (t *Table) release(id Shard) []*Cell {
	released := t.shards[id]
	if delete(t.shards, id); released == nil {
		return nil
	}
	for subject := range released.cells {
		delete(t.cells, subject)
	}
	return inOrder(released.cells)
}

// disown takes another server's message for a group that is not controlled here. The legs that
// the group had here are gone, wherever it is now.
func (t *Table) disown(m mcptt.Message) {
	switch {
	case leg.Within(m.Body):
		leg.Disown((*formerOwner)(t), m)
	case m.WantsResponse():
		t.refuse(m, overloaded("", mcptt.WarningNoControllingFunction))
	default:
		leg.EndOrphan((*formerOwner)(t), m)
	}
}

// formerOwner is a [Table] as a [leg.Line], whose methods it must not export.
type formerOwner Table

func (t *formerOwner) Send(m mcptt.Message) { t.effects = append(t.effects, &role.Send{Message: m}) }

func (t *formerOwner) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction += "-end"
	t.Send(m)
	return m.Transaction
}

// resign leaves the hold as it is, since a group that has moved still owes its answers.
func (c *Cell) resign(now time.Time, job *Job) []role.Effect {
	effects := c.step(now, role.Resign{})
	c.halted = true
	if status := c.Status(); !c.changed.IsZero() || status.Type != mcptt.Normal || len(status.Alerts) > 0 {
		job.report = &Report{standing: c.role.(*role.Controlling).Handover(), changed: c.changed}
	}
	return effects
}

func (c *Cell) followMove(now time.Time, shards []Shard) []role.Effect {
	var moved role.GroupsMoved
	if user, ok := c.role.(*role.Participating); ok && c.config.ShardOf != nil {
		status := user.Status(now)
		moved.Groups = status.AdHoc
		for _, affiliation := range status.Affiliations {
			moved.Groups = append(moved.Groups, affiliation.Group)
		}
		for _, alias := range status.Aliases {
			moved.Groups = append(moved.Groups, mcptt.GroupID(alias))
		}
		moved.Groups = slices.DeleteFunc(moved.Groups, func(id mcptt.GroupID) bool { return !slices.Contains(shards, c.config.ShardOf(id)) })
	}
	if len(moved.Groups) == 0 {
		return nil
	}
	return c.step(now, moved)
}

// label puts a name before a value. Each record of a shard has that of its server, since
// its "here" is elsewhere to the next one.
func label(name string, record mcptt.Record) mcptt.Record {
	return mcptt.Record{Key: record.Key, Value: append([]byte(name+"\n"), record.Value...)}
}

func unlabel(record mcptt.Record) (string, mcptt.Record) {
	name, value, _ := bytes.Cut(record.Value, []byte("\n"))
	return string(name), mcptt.Record{Key: record.Key, Value: value}
}

func relocate(records []mcptt.Record, here mcptt.Address) (state []mcptt.Record, unreadable error) {
	for _, record := range records {
		writer, record := unlabel(record)
		record, err := role.Relocate(record, mcptt.Address(writer), here)
		state, unreadable = append(state, record), errors.Join(unreadable, err)
	}
	return state, unreadable
}
