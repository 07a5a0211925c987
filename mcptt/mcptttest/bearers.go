package mcptttest

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// Bearers is an [mcptt.BearerPriority] that records what it is asked. The zero
// value is ready.
type Bearers struct {
	mu      sync.Mutex
	active  map[mcptt.BearerID]mcptt.Bearer
	history []BearerChange
}

// BearerChange is one call that changed a bearer.
type BearerChange struct {
	// Bearer is what was set, or the last state of what was released.
	Bearer   mcptt.Bearer
	Released bool
}

// Set implements [mcptt.BearerPriority].
func (b *Bearers) Set(ctx context.Context, bearer mcptt.Bearer) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if held, known := b.active[bearer.ID]; !known || held != bearer {
		put(&b.active, bearer.ID, bearer)
		b.history = append(b.history, BearerChange{Bearer: bearer})
	}
	return nil
}

// Release implements [mcptt.BearerPriority].
func (b *Bearers) Release(ctx context.Context, id mcptt.BearerID) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if held, known := b.active[id]; known {
		delete(b.active, id)
		b.history = append(b.history, BearerChange{Bearer: held, Released: true})
	}
	return nil
}

// Active returns the bearers that are set, ordered by user and ID.
func (b *Bearers) Active() []mcptt.Bearer {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.SortedFunc(maps.Values(b.active), func(x, y mcptt.Bearer) int {
		return cmp.Or(cmp.Compare(x.Device.User, y.Device.User), cmp.Compare(x.ID, y.ID))
	})
}

// History returns every change so far, in order.
func (b *Bearers) History() []BearerChange {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.history)
}
