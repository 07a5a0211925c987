package server

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const (
	// shareTick is how often a node looks whether another lacks its alert areas.
	shareTick = 100 * time.Millisecond
	// shareRetry follows a failure. shareAgain follows a success, in case an older word has overtaken it.
	shareRetry = time.Second
	shareAgain = 30 * time.Second
)

// exchange is the last that this node has had with another.
type exchange struct {
	node    mcptt.Address
	told    *core.NodeAreas
	due     time.Time
	running bool
}

func (s *Server) ownAreas() *core.NodeAreas {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.OwnAreas()
}

// learnAreas takes another node's areas, if there are any.
func (s *Server) learnAreas(theirs *core.NodeAreas) {
	if theirs == nil {
		return
	}
	s.step(&core.Request{Command: *theirs})
	for _, id := range theirs.Shards {
		s.heardShards.Store(id, true)
	}
}

// shareAreas tells each other node of this one's alert areas whenever they change, and so learns theirs.
func (s *Server) shareAreas() {
	peers, ok := s.config.Cluster.(Nodes)
	if !ok {
		s.step(&core.Request{Command: core.NodeAreas{Complete: true}})
		return
	}
	tick := time.NewTicker(shareTick)
	defer tick.Stop()
	exchanges, done := map[mcptt.Address]exchange{}, make(chan exchange)
	for patience, complete := time.Now().Add(shareAgain), false; ; {
		select {
		case <-s.ctx.Done():
			return
		case ended := <-done:
			exchanges[ended.node] = ended
			continue
		case <-tick.C:
		}
		own := s.ownAreas()
		nodes, shards := peers.Others()
		maps.DeleteFunc(exchanges, func(node mcptt.Address, e exchange) bool { return !e.running && !slices.Contains(nodes, node) })
		for _, node := range nodes {
			if e := exchanges[node]; e.wanted(own) {
				exchanges[node] = exchange{running: true}
				s.work.Go(func() { s.exchangeAreas(node, own, done) })
			}
		}
		if !complete && (s.hasHeardOf(shards, own) || time.Now().After(patience)) {
			complete = true
			s.step(&core.Request{Command: core.NodeAreas{Complete: true}})
		}
	}
}

func (e exchange) wanted(own *core.NodeAreas) bool {
	if e.running {
		return false
	}
	failed, due := e.told == nil, !time.Now().Before(e.due)
	return failed && due || !failed && (e.told != own || due && len(own.Areas) > 0)
}

func (s *Server) exchangeAreas(node mcptt.Address, own *core.NodeAreas, done chan<- exchange) {
	found := s.askNode(s.ctx, node, question{Areas: own})
	ended := exchange{node: node, told: own, due: time.Now().Add(shareAgain)}
	if s.learnAreas(found.Areas); found.Err != nil {
		ended.told, ended.due = nil, time.Now().Add(shareRetry)
	}
	select {
	case done <- ended:
	case <-s.ctx.Done():
	}
}

func (s *Server) hasHeardOf(shards int, own *core.NodeAreas) bool {
	heard := slices.Clone(own.Shards)
	for id := range s.heardShards.Range {
		heard = append(heard, id.(core.Shard))
	}
	return len(slices.Compact(slices.Sorted(slices.Values(heard)))) >= shards
}
