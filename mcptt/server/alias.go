package server

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// AliasHolders lists who holds the given functional aliases, or with none all that this server,
// or its cluster, owns. They are in order of alias, and then the longest-standing first.
func (s *Server) AliasHolders(ctx context.Context, aliases ...mcptt.AliasID) ([]control.AliasHolder, error) {
	q := question{Holders: true}
	for _, alias := range slices.Compact(slices.Sorted(slices.Values(aliases))) {
		q.Subjects = append(q.Subjects, role.Subject{Group: mcptt.GroupID(alias)})
	}
	found, err := s.askAll(ctx, q)
	slices.SortStableFunc(found.Holders, func(a, b control.AliasHolder) int { return cmp.Compare(a.Alias, b.Alias) })
	return found.Holders, err
}
