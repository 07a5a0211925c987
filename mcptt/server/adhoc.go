package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// maxSearches is how many searches may be under way, in case a plug-in never returns.
const maxSearches = 1024

var _ mcptt.ParticipantFinder = (*Server)(nil)

// FindParticipants is the server's own [mcptt.ParticipantFinder], which a [Config.Finder] may build
// on. It judges the users who are signed on at this server, or at any node of its cluster, as
// [role.Candidates] describes. With an error it still returns what the nodes that answered have found.
func (s *Server) FindParticipants(ctx context.Context, search mcptt.ParticipantSearch) (all []mcptt.ParticipantMatch, _ error) {
	err := s.searchNodes(ctx, search, func(matches []mcptt.ParticipantMatch) { all = append(all, matches...) })
	return all, err
}

// searchNodes calls found with each node's matches as they come, one node at a time.
func (s *Server) searchNodes(ctx context.Context, search mcptt.ParticipantSearch, found func([]mcptt.ParticipantMatch)) (err error) {
	nodes := []mcptt.Address{""}
	if peers, ok := s.config.Cluster.(Nodes); ok {
		others, _ := peers.Others()
		nodes = append(nodes, others...)
	}
	var asking sync.WaitGroup
	var mu sync.Mutex
	for _, node := range nodes {
		asking.Go(func() {
			answer := s.askNode(ctx, node, question{Search: &search})
			mu.Lock()
			defer mu.Unlock()
			err = errors.Join(err, answer.Err.err())
			found(answer.Matches)
		})
	}
	asking.Wait()
	return err
}

// searchHere looks into each user's cell between its steps, and so waits in no queue.
func (s *Server) searchHere(search mcptt.ParticipantSearch) (matches []mcptt.ParticipantMatch) {
	candidates, now := role.NewCandidates(search), time.Now()
	s.mu.Lock()
	actors := slices.Collect(maps.Values(s.actors))
	s.mu.Unlock()
	for _, a := range actors {
		if a.cell.Subject().Role() != mcptt.Participating {
			continue
		}
		a.mu.Lock()
		match, met := a.cell.Match(now, candidates)
		a.mu.Unlock()
		if met {
			matches = append(matches, match)
		}
	}
	return matches
}

// search answers a role's question without holding it up.
func (a *actor) search(find *role.FindParticipants) {
	s := a.server
	if s.searches.Add(1) > maxSearches {
		s.searches.Add(-1)
		s.events.plugIn(PlugInFinder, fmt.Errorf("%w: %d searches are under way", mcptt.ErrLimit, maxSearches))
		return // The role gives it up in time.
	}
	s.work.Go(func() {
		defer s.searches.Add(-1)
		ctx, cancel := context.WithDeadline(s.ctx, find.Until)
		defer cancel()
		overdue := time.AfterFunc(time.Until(find.Until), func() { s.events.plugIn(PlugInFinder, ErrOverBudget) })
		var matches []mcptt.ParticipantMatch
		var err error
		if finder := s.config.Finder; finder != nil {
			matches, err = guardedValue(func() ([]mcptt.ParticipantMatch, error) { return finder.FindParticipants(ctx, find.ParticipantSearch) })
		} else {
			err = s.searchNodes(ctx, find.ParticipantSearch, func(some []mcptt.ParticipantMatch) {
				a.stepNow(role.ParticipantsFound{Search: find, Matches: some, More: true})
			})
		}
		if overdue.Stop() && s.ctx.Err() == nil {
			s.events.plugIn(PlugInFinder, err)
		}
		a.stepNow(role.ParticipantsFound{Search: find, Matches: matches, Failed: err != nil})
	})
}
