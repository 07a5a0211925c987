package server

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// FeedRetention is how many events the feed keeps. A server with no Store keeps 4,096.
const FeedRetention = 100_000

const publishRetry = 500 * time.Millisecond

// SharedFeed is implemented by a [Cluster] that has one feed for all its nodes. Without it,
// the feed of a node lacks the events of the shards that it stores.
type SharedFeed interface {
	// Publish appends those of a source's events that it does not have yet, under numbers of
	// its own, and returns the source's number of the last that it has. events may be empty.
	Publish(ctx context.Context, source string, events []control.Event) (control.Number, error)
	// Events and LatestEvent are those of [Server].
	Events(ctx context.Context, after control.Number) ([]control.Event, error)
	LatestEvent(ctx context.Context) (control.Number, error)
}

// Events waits until the feed has events after a number, and returns the next of them in
// order. Call it again with the number of the last. After zero it begins with the oldest.
//
// An event is given out only once it is stored, so its number holds across a restart. A reader
// who has missed some gets a [*control.BehindError]. Once the server is closed and all are
// read, the error matches [mcptt.ErrClosed].
func (s *Server) Events(ctx context.Context, after control.Number) ([]control.Event, error) {
	if shared, ok := s.config.Cluster.(SharedFeed); ok {
		return shared.Events(ctx, after)
	}
	return s.feed.Read(ctx, after)
}

// LatestEvent returns the number of the feed's last event. Take it, then list what stands, and
// then read on after it: nothing is missed that way.
func (s *Server) LatestEvent(ctx context.Context) (control.Number, error) {
	if shared, ok := s.config.Cluster.(SharedFeed); ok {
		return shared.LatestEvent(ctx)
	}
	return s.feed.Latest(), nil
}

// publish copies a log into the cluster's feed, until the log is closed. Whoever has its
// store next goes on from where the cluster says.
func (s *Server) publish(log *feed.Log) {
	shared, ok := s.config.Cluster.(SharedFeed)
	if !ok {
		return
	}
	s.work.Go(func() {
		var events []control.Event
		// Nothing is asked of the cluster for a log that has never had an event.
		_, err := log.Read(s.ctx, 0)
		for !errors.Is(err, mcptt.ErrClosed) && s.ctx.Err() == nil {
			var through control.Number
			if through, err = guardedValue(func() (control.Number, error) { return shared.Publish(s.ctx, log.ID(), events) }); err == nil {
				events, err = log.Read(s.ctx, through)
			}
			if behind, ok := errors.AsType[*control.BehindError](err); ok && behind.Resume > through {
				events = []control.Event{{Number: behind.Resume, Time: time.Now(), Type: control.Missed}}
			} else if err != nil {
				select {
				case <-time.After(publishRetry):
				case <-s.ctx.Done():
				}
			}
		}
	})
}
