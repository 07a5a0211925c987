package main

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// scheduler is an mcptt.BearerPriority for a base station in the same process: a table
// that its packet scheduler reads.
type scheduler struct {
	mu      sync.Mutex
	bearers map[mcptt.BearerID]mcptt.CallType
}

func newScheduler() *scheduler { return &scheduler{bearers: map[mcptt.BearerID]mcptt.CallType{}} }

func (s *scheduler) Set(ctx context.Context, bearer mcptt.Bearer) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bearers[bearer.ID] = bearer.Type
	return nil
}

func (s *scheduler) Release(_ context.Context, id mcptt.BearerID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.bearers, id)
	return nil
}

func (s *scheduler) reserved() []mcptt.CallType {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Values(s.bearers))
}
