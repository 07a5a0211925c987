package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// ErrNotAdopted means that the server does not control the shard in question.
var ErrNotAdopted = core.ErrNotAdopted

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

// Adopt makes this server control a shard's groups, as store has them. With a nil
// store it stands in for a server that cannot be reached: it starts from nothing, and
// stores nothing. Follow it with [Server.Moved] at every server.
//
// A group whose records cannot be read is reported, and served without the store.
func (s *Server) Adopt(ctx context.Context, id Shard, store mcptt.Store) (err error) {
	adopt := core.Adopt{Shard: core.Shard(id)}
	var queue *feed.Log
	if store != nil {
		if adopt.State, queue, err = s.open(ctx, store, feed.Recent); err != nil {
			return fmt.Errorf("server: reading shard %d: %w", id, err)
		}
		adopt.Store = queue
	}
	_, err = s.ask(context.WithoutCancel(ctx), adopt)
	s.mu.Lock()
	if err == nil && !s.serving.Load() {
		err = mcptt.ErrClosed
	} else if err == nil {
		if s.shards[id] = queue; queue != nil {
			s.publish(queue)
		}
	}
	s.mu.Unlock()
	if err != nil {
		_, unsaved := queue.Close(ctx)
		return errors.Join(fmt.Errorf("%w: %w", ErrBadConfig, err), unsaved)
	}
	return nil
}

// Urgent reports whether a group of the shard is in an emergency or imminent peril
// call, which [Server.Release] would end.
func (s *Server) Urgent(id Shard) bool {
	request, _ := s.ask(context.Background(), core.Inspect{Shard: core.Shard(id)})
	return slices.ContainsFunc(request.Reports, func(r core.Report) bool { return r.Status.Call != "" && r.Status.Type != mcptt.Normal })
}

// Release ends the calls of a shard's groups, and gives the groups up. It waits for the
// shard's store until ctx ends, and returns what is not stored: give each of those
// records to [Server.Merge] at the server that adopts the shard.
func (s *Server) Release(ctx context.Context, id Shard) (unstored []mcptt.Record) {
	_, unstored = s.release(ctx, id)
	return unstored
}

// ReleaseAll is [Server.Release] for a shard whose store has lost what it had taken, as by a
// restore from a backup. It returns a record for each group in which something stands or has
// been cancelled, stored or not.
func (s *Server) ReleaseAll(ctx context.Context, id Shard) []mcptt.Record {
	request, _ := s.release(ctx, id)
	return request.Standing()
}

func (s *Server) release(ctx context.Context, id Shard) (*core.Request, []mcptt.Record) {
	request, _ := s.ask(context.WithoutCancel(ctx), core.Release{Shard: core.Shard(id)})
	s.mu.Lock()
	queue := s.shards[id]
	delete(s.shards, id)
	s.mu.Unlock()
	if queue == nil {
		return request, request.Unstored(time.Time{})
	}
	events, unsaved := queue.Close(ctx)
	if s.feed.Append(events, nil); unsaved == nil {
		return request, nil
	}
	since, failure := queue.Saved()
	s.events.forget(PlugInStore, failure) // Nothing will try that store again.
	return request, request.Unstored(since)
}

// Merge adds to a group what another server has released unstored, and returns once
// that is stored. It may be repeated. A record that cannot be read gives an error
// that matches [role.ErrBadRecord].
func (s *Server) Merge(ctx context.Context, unstored mcptt.Record) error {
	merge, err := core.NewMerge(unstored)
	if err != nil {
		return err
	}
	request, err := s.ask(ctx, merge)
	if request == nil {
		return err
	} else if len(request.Reports) == 0 || request.Reports[0].Store == nil {
		return fmt.Errorf("%w with a store, or the group's document cannot be had", ErrNotAdopted)
	}
	queue := request.Reports[0].Store.(*feed.Log)
	select {
	case <-queue.Flushed():
		_, err = queue.Saved()
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Moved says that shards have been adopted, here or elsewhere. This server's users
// affiliate to their groups again, and those who have raised something there are made
// to raise it again.
func (s *Server) Moved(shards ...Shard) {
	var moved core.Moved
	for _, id := range shards {
		moved.Shards = append(moved.Shards, core.Shard(id))
	}
	if len(shards) > 0 {
		s.step(&core.Request{Command: moved})
	}
}
