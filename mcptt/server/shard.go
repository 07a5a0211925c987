package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// ErrNotAdopted means that the server does not control the shard in question.
var ErrNotAdopted = errors.New("server: the shard is not adopted")

// Shard names a set of groups that move between the servers of a cluster together.
type Shard uint16

// Cluster is what a server needs to share its groups with others; package mcptt/cluster
// has one on etcd. Its methods are safe for concurrent use, and neither block nor call
// the server.
//
// A server in a cluster controls only the groups that it has been given with
// [Server.Adopt], and tells those who ask for another to try again. Its Router must
// locate a group here from before Adopt until after [Server.Release].
type Cluster interface {
	// Address is this server's, as the others know it.
	Address() mcptt.Address
	// ShardOf gives the same answer at every server, for ever.
	ShardOf(mcptt.GroupID) Shard
	// Registered says until when a user is registered at this server.
	Registered(user mcptt.UserID, until time.Time)
}

// shard is an adopted shard. Its groups are guarded by the server's lock.
type shard struct {
	groups map[mcptt.GroupID]*actor
	// store and queue are nil when nothing is stored.
	store *shardStore
	queue *persist.Queue
}

// shardStore puts the name of its server before each value, since a record's "here"
// is elsewhere to the next server.
type shardStore struct {
	store  mcptt.Store
	writer []byte

	mu sync.Mutex
	// stored is a time before which all was saved.
	stored  time.Time
	failure error
}

func (s *shardStore) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	return s.store.Load(ctx, prefix)
}

func (s *shardStore) Save(ctx context.Context, records []mcptt.Record) error {
	// The batch was taken a moment before this call.
	began := time.Now().Add(-time.Second)
	records = slices.Clone(records)
	for i, record := range records {
		if record.Value != nil {
			records[i].Value = label(s.writer, record.Value)
		}
	}
	err := guarded(func() error { return s.store.Save(ctx, records) })
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure = err; err == nil {
		s.stored = began
	}
	return err
}

func (s *shardStore) state() (stored time.Time, failure error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stored, s.failure
}

func label(name, value []byte) []byte { return slices.Concat(name, []byte("\n"), value) }

func unlabel(record mcptt.Record) (string, mcptt.Record) {
	name, value, _ := bytes.Cut(record.Value, []byte("\n"))
	return string(name), mcptt.Record{Key: record.Key, Value: value}
}

// Adopt makes this server control a shard's groups, as store has them. With a nil
// store it stands in for a server that cannot be reached: it starts from nothing, and
// stores nothing. Follow it with [Server.Moved] at every server.
//
// A group whose records cannot be read is reported, and served without the store.
func (s *Server) Adopt(ctx context.Context, id Shard, store mcptt.Store) error {
	if s.config.Cluster == nil {
		return fmt.Errorf("%w: Adopt needs a Cluster", ErrBadConfig)
	}
	adopted := &shard{groups: map[mcptt.GroupID]*actor{}}
	if store != nil {
		adopted.store = &shardStore{store: store, writer: []byte(s.config.Cluster.Address()), stored: time.Now()}
		records, err := store.Load(ctx, "")
		if err != nil {
			return fmt.Errorf("server: reading shard %d: %w", id, err)
		}
		s.restoreShard(adopted, records)
	}

	s.mu.Lock()
	if s.closed || s.shards[id] != nil {
		s.mu.Unlock()
		return fmt.Errorf("%w: the server is closed, or has shard %d already", ErrBadConfig, id)
	}
	if store != nil {
		adopted.queue = persist.New(adopted.store, func(err error) { s.events.plugIn(PlugInStore, err) })
	}
	s.shards[id] = adopted
	actors := slices.Collect(maps.Values(adopted.groups))
	for _, a := range actors {
		s.actors[a.subject] = a
	}
	s.mu.Unlock()
	for _, a := range actors {
		a.mu.Lock()
		a.arm()
		a.mu.Unlock()
	}
	return nil
}

func (s *Server) restoreShard(into *shard, records []mcptt.Record) {
	for subject, stored := range bySubject(records) {
		var state []mcptt.Record
		var unreadable error
		for _, record := range stored {
			writer, record := unlabel(record)
			record, err := role.Relocate(record, mcptt.Address(writer), s.config.Cluster.Address())
			state, unreadable = append(state, record), errors.Join(unreadable, err)
		}
		a, err := s.newActor(subject, state)
		if err = errors.Join(unreadable, err); err != nil {
			s.events.plugIn(PlugInStore, role.ErrBadRecord)
			a, _ = s.newActor(subject, nil) // Only stored state can be refused.
			a.unstored = true
		}
		a.shard, into.groups[subject.Group] = into, a
	}
}

// Urgent reports whether a group of the shard is in an emergency or imminent peril
// call, which [Server.Release] would end.
func (s *Server) Urgent(id Shard) bool {
	var groups []mcptt.GroupID
	s.mu.RLock()
	if adopted := s.shards[id]; adopted != nil {
		groups = slices.Collect(maps.Keys(adopted.groups))
	}
	s.mu.RUnlock()
	return slices.ContainsFunc(groups, func(group mcptt.GroupID) bool {
		status := s.Group(group)
		return status.Call != "" && status.Type != mcptt.Normal
	})
}

// Release ends the calls of a shard's groups, and gives the groups up. It waits for the
// shard's store until ctx ends, and returns what is not stored: give each of those
// records to [Server.Merge] at the server that adopts the shard.
func (s *Server) Release(ctx context.Context, id Shard) (unstored []mcptt.Record) {
	s.mu.Lock()
	released := s.shards[id]
	if released == nil {
		s.mu.Unlock()
		return nil
	}
	delete(s.shards, id)
	actors := slices.Collect(maps.Values(released.groups))
	for _, a := range actors {
		delete(s.actors, a.subject)
	}
	s.mu.Unlock()
	for _, a := range actors {
		a.stepNow(role.Resign{})
		a.halt()
	}

	var since time.Time
	if released.queue != nil {
		if released.queue.Close(ctx) == nil {
			return nil
		}
		var failure error
		since, failure = released.store.state()
		s.events.forget(PlugInStore, failure) // Nothing will try that store again.
	}
	for _, a := range actors {
		a.mu.Lock()
		if a.changed.After(since) {
			standing := a.machine.Snapshot()[0]
			unstored = append(unstored, mcptt.Record{Key: standing.Key, Value: label([]byte(since.Format(time.RFC3339Nano)), standing.Value)})
		}
		a.mu.Unlock()
	}
	return unstored
}

// Merge adds to a group what another server has released unstored, and returns once
// that is stored. It may be repeated. A record that cannot be read gives an error
// that matches [role.ErrBadRecord].
func (s *Server) Merge(ctx context.Context, unstored mcptt.Record) error {
	text, record := unlabel(unstored)
	since, err := time.Parse(time.RFC3339Nano, text)
	subject, _ := role.SubjectOfKey(record.Key)
	if err != nil || subject.Group == "" {
		return fmt.Errorf("%w: Release did not make it", role.ErrBadRecord)
	}
	merge, err := role.NewMerge(record, since)
	if err != nil {
		return err
	}
	merged := make(chan *shard, 1)
	s.post(subject, envelope{input: merge, refresh: true, merged: merged, budget: budget{arrived: time.Now()}})
	var into *shard
	select {
	case into = <-merged:
	case <-ctx.Done():
		return ctx.Err()
	}
	if into == nil || into.queue == nil {
		return fmt.Errorf("%w with a store, or the group's document cannot be had", ErrNotAdopted)
	}
	select {
	case <-into.queue.Flushed():
		_, err = into.store.state()
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Moved says that shards have been adopted, here or elsewhere. This server's users
// affiliate to their groups again, and those who have raised something there are made
// to raise it again.
func (s *Server) Moved(shards ...Shard) {
	if len(shards) == 0 || s.config.Cluster == nil {
		return
	}
	shards = slices.Clone(shards)
	for _, a := range s.allActors() {
		if a.subject.Role() == mcptt.Participating {
			s.post(a.subject, envelope{moved: shards, budget: budget{arrived: time.Now()}})
		}
	}
}

func (a *actor) followMove(e *envelope) {
	var moved role.GroupsMoved
	for _, affiliation := range a.machine.(*role.Participating).Status(time.Now()).Affiliations {
		if slices.Contains(e.moved, a.server.config.Cluster.ShardOf(affiliation.Group)) {
			moved.Groups = append(moved.Groups, affiliation.Group)
		}
	}
	if len(moved.Groups) > 0 {
		a.step(moved, e.budget)
	}
}

// turnAway answers for a group that this server does not control just now.
func (s *Server) turnAway(e *envelope) {
	if e.merged != nil {
		e.merged <- nil
	}
	if !e.message.WantsResponse() {
		return
	}
	reply := e.message.Reply(&mcptt.Response{
		Status: mcptt.StatusOverloaded, Warnings: []mcptt.Warning{mcptt.WarningNoControllingFunction}, RetryAfter: time.Second,
	})
	if reply.Peer == "" {
		s.post(role.SubjectOf(reply), envelope{message: reply, budget: e.budget})
	} else {
		s.sendRefusal(reply)
	}
}
