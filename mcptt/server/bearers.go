package server

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	bearerKeyPrefix = "bearer|"
	// bearerCalls is how many calls the plug-in gets at once for ordinary bearers,
	// and as many again for priority ones, which never wait behind them.
	bearerCalls      = 64
	bearerTimeout    = 5 * time.Second
	firstBearerRetry = 200 * time.Millisecond
	lastBearerRetry  = 10 * time.Second
	// releaseLimit is how long a release is retried. Its record stays, so the next
	// run tries again.
	releaseLimit = 10 * time.Minute
)

// bearers brings each bearer to its latest wanted state, in the background.
type bearers struct {
	server           *Server
	ordinary, urgent chan struct{}
	busy             sync.WaitGroup

	mu  sync.Mutex
	all map[mcptt.BearerID]*bearer
}

type bearer struct {
	// wanted is nil for a release.
	wanted  *mcptt.Bearer
	working bool
	changed chan struct{}
}

// newBearers releases the bearers of the run before, which are among the records, but
// for those that are kept.
func newBearers(s *Server, records []mcptt.Record, kept []mcptt.BearerID) *bearers {
	b := &bearers{
		server: s, all: map[mcptt.BearerID]*bearer{},
		ordinary: make(chan struct{}, bearerCalls), urgent: make(chan struct{}, bearerCalls),
	}
	slices.Sort(kept)
	for _, record := range records {
		id, found := strings.CutPrefix(string(record.Key), bearerKeyPrefix)
		if _, goesOn := slices.BinarySearch(kept, mcptt.BearerID(id)); found && !goesOn {
			b.want(mcptt.BearerID(id), nil)
		}
	}
	return b
}

func (b *bearers) want(id mcptt.BearerID, wanted *mcptt.Bearer) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	state := b.all[id]
	switch {
	case state == nil:
		state = &bearer{changed: make(chan struct{}, 1)}
		b.all[id] = state
		b.record(id, []byte("1"))
	case wanted != nil && state.wanted != nil && *wanted == *state.wanted:
		return
	}
	state.wanted = wanted
	if state.working {
		select {
		case state.changed <- struct{}{}:
		default:
		}
		return
	}
	state.working = true
	b.busy.Add(1)
	b.server.work.Go(func() {
		defer b.busy.Done()
		b.converge(id, state)
	})
}

func (b *bearers) record(id mcptt.BearerID, value []byte) {
	if b.server.config.Store != nil {
		b.server.feed.Put(mcptt.Record{Key: mcptt.Key(bearerKeyPrefix + id), Value: value})
	}
}

func (b *bearers) converge(id mcptt.BearerID, state *bearer) {
	s := b.server
	pause, failingSince := firstBearerRetry, time.Now()
	for s.ctx.Err() == nil {
		b.mu.Lock()
		wanted := state.wanted
		b.mu.Unlock()
		slots := b.ordinary
		if wanted != nil && wanted.Type != mcptt.Normal {
			slots = b.urgent
		}
		select {
		case slots <- struct{}{}:
		case <-state.changed:
			continue
		case <-s.ctx.Done():
			return
		}
		err := b.apply(id, wanted)
		<-slots
		if b.settle(id, state, wanted, err == nil, wanted == nil && time.Since(failingSince) > releaseLimit) {
			return
		}
		if err == nil || wanted != nil {
			failingSince = time.Now()
		}
		if err != nil {
			select {
			case <-time.After(pause):
				pause = min(2*pause, lastBearerRetry)
			case <-state.changed:
			case <-s.ctx.Done():
			}
		}
	}
}

func (b *bearers) apply(id mcptt.BearerID, wanted *mcptt.Bearer) error {
	s := b.server
	ctx, cancel := context.WithTimeout(s.ctx, bearerTimeout)
	defer cancel()
	err := guarded(func() error {
		if wanted == nil {
			return s.config.Bearers.Release(ctx, id)
		}
		return s.config.Bearers.Set(ctx, *wanted)
	})
	if s.ctx.Err() == nil {
		s.events.plugIn(PlugInBearers, err)
	}
	return err
}

// settle reports whether there is nothing more to do for a bearer.
func (b *bearers) settle(id mcptt.BearerID, state *bearer, applied *mcptt.Bearer, succeeded, hopeless bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if state.wanted != applied || !succeeded && !hopeless {
		return false
	}
	state.working = false
	if applied == nil {
		delete(b.all, id)
		if succeeded {
			b.record(id, nil)
		}
	}
	return true
}

// close releases every bearer, for as long as closeWait allows.
func (b *bearers) close() {
	b.mu.Lock()
	ids := slices.Collect(maps.Keys(b.all))
	b.mu.Unlock()
	for _, id := range ids {
		b.want(id, nil)
	}
	limit := time.AfterFunc(closeWait, b.server.stop)
	defer limit.Stop()
	b.busy.Wait()
}
