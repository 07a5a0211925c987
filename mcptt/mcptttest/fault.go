package mcptttest

import (
	"context"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// Fault makes the plug-ins that it wraps fail or stall, from when it is told to
// until [Fault.Clear]. A call that fails does not reach the plug-in. The zero
// Fault does nothing, and its methods are safe for concurrent use.
type Fault struct {
	mu      sync.Mutex
	err     error
	delay   time.Duration
	cleared chan struct{}
}

// Fail makes every call return err.
func (f *Fault) Fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err = err
}

// Delay makes every call wait first, or until its context ends.
func (f *Fault) Delay(delay time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.delay = delay; f.cleared == nil {
		f.cleared = make(chan struct{})
	}
}

// Hang makes every call wait until its context ends.
func (f *Fault) Hang() { f.Delay(mcptt.Forever) }

// Clear ends the fault, and lets the calls that wait go on.
func (f *Fault) Clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.cleared != nil {
		close(f.cleared)
	}
	f.err, f.delay, f.cleared = nil, 0, nil
}

func (f *Fault) strike(ctx context.Context) error {
	f.mu.Lock()
	delay, cleared := f.delay, f.cleared
	f.mu.Unlock()
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-cleared:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// Store wraps a store.
func (f *Fault) Store(store mcptt.Store) mcptt.Store { return faultyStore{f, store} }

// BearerPriority wraps a bearer plug-in.
func (f *Fault) BearerPriority(bearers mcptt.BearerPriority) mcptt.BearerPriority {
	return faultyBearers{f, bearers}
}

// Directory wraps a directory. If that is a [group.Watcher], it still reports its
// changes.
func (f *Fault) Directory(directory group.Directory) group.Directory {
	faulty := faultyDirectory{f, directory}
	if watcher, ok := directory.(group.Watcher); ok {
		return struct {
			faultyDirectory
			group.Watcher
		}{faulty, watcher}
	}
	return faulty
}

type faultyStore struct {
	fault *Fault
	inner mcptt.Store
}

func (s faultyStore) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	if err := s.fault.strike(ctx); err != nil {
		return nil, err
	}
	return s.inner.Load(ctx, prefix)
}

func (s faultyStore) Save(ctx context.Context, records []mcptt.Record) error {
	if err := s.fault.strike(ctx); err != nil {
		return err
	}
	return s.inner.Save(ctx, records)
}

type faultyBearers struct {
	fault *Fault
	inner mcptt.BearerPriority
}

func (b faultyBearers) Set(ctx context.Context, bearer mcptt.Bearer) error {
	if err := b.fault.strike(ctx); err != nil {
		return err
	}
	return b.inner.Set(ctx, bearer)
}

func (b faultyBearers) Release(ctx context.Context, id mcptt.BearerID) error {
	if err := b.fault.strike(ctx); err != nil {
		return err
	}
	return b.inner.Release(ctx, id)
}

type faultyDirectory struct {
	fault *Fault
	inner group.Directory
}

func (d faultyDirectory) Group(ctx context.Context, id mcptt.GroupID) (*group.Group, error) {
	if err := d.fault.strike(ctx); err != nil {
		return nil, err
	}
	return d.inner.Group(ctx, id)
}

func (d faultyDirectory) Profile(ctx context.Context, id mcptt.UserID) (*group.Profile, error) {
	if err := d.fault.strike(ctx); err != nil {
		return nil, err
	}
	return d.inner.Profile(ctx, id)
}

func (d faultyDirectory) Service(ctx context.Context) (*group.Service, error) {
	if err := d.fault.strike(ctx); err != nil {
		return nil, err
	}
	return d.inner.Service(ctx)
}
