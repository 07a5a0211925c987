package server

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// maxFromPeer is how many requests from one address may wait for one user or group.
// It is counted by address, so that a stranger cannot use up a user's share.
const maxFromPeer = 256

// envelope is a piece of work for an actor: a message, or else a look at its timers
// or documents.
type envelope struct {
	message mcptt.Message
	refresh bool
	// input, if set, is a [role.Vetted] that takes the place of message, or a [role.Merge].
	input role.Input
	// merged is sent the shard that took a Merge, or nil.
	merged chan<- *shard
	// moved are shards that have a new server.
	moved []Shard
	// counted is true while the envelope is part of Server.pending.
	counted bool
	budget  budget
}

// budget follows a request through the roles that it passes.
type budget struct {
	arrived time.Time
	// spent is the time that it has waited for plug-ins.
	spent time.Duration
	// urgent is true for a request about an emergency, and all that it causes.
	urgent bool
	// shardStored, if set, is closed when the group that answered it has been stored.
	shardStored <-chan struct{}
}

// deliver takes a message from the transport.
func (s *Server) deliver(m mcptt.Message) {
	if m.Peer == "" && m.WantsResponse() {
		// A role would take it for a request from within this server.
		s.sendRefusal(m.Reply(&mcptt.Response{Status: mcptt.StatusForbidden, Reason: "the request has no source"}))
		return
	}
	e := envelope{message: m, budget: budget{arrived: time.Now()}, counted: m.WantsResponse()}
	if e.counted && s.pending.Load() >= s.pendingLimit(m) {
		s.sendRefusal(m.Reply(overloaded(fmt.Sprintf("over the limit of %d waiting requests", s.config.MaxPending))))
		return
	}
	if _, isResponse := m.Body.(*mcptt.Response); s.gate != nil && m.From == mcptt.Client && m.Body != nil && !isResponse {
		s.gate.step(role.Received{Message: m})
	} else if !s.post(role.SubjectOf(m), e) {
		s.sendRefusal(m.Reply(crowded()))
	}
}

func crowded() *mcptt.Response {
	return overloaded(fmt.Sprintf("over the limit of %d waiting requests from one address", maxFromPeer))
}

// pendingLimit sheds ordinary requests first. A registration comes next, since no
// emergency is heard without one.
func (s *Server) pendingLimit(m mcptt.Message) int64 {
	limit := int64(s.config.MaxPending)
	switch m.Body.(type) {
	case *mcptt.Register, *mcptt.Settings, *mcptt.Bye:
		return 2 * limit
	}
	if mcptt.Urgent(m.Body) {
		return 64 * limit
	}
	return limit
}

func overloaded(reason string) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: reason, RetryAfter: time.Second}
}

func (s *Server) sendRefusal(reply mcptt.Message) {
	s.events.refused(reply)
	s.config.Transport.Send(reply)
}

// post queues work for a subject's actor. It returns false only for a counted
// envelope whose sender has too many waiting.
func (s *Server) post(subject role.Subject, e envelope) bool {
	for {
		s.mu.RLock()
		a, closed := s.actors[subject], s.closed
		if a != nil && !closed {
			accepted := a.enqueue(e)
			s.mu.RUnlock()
			return accepted
		}
		s.mu.RUnlock()
		if e.merged == nil && (closed || e.message.Body == nil) {
			return true
		}
		if closed || !s.create(subject) {
			s.turnAway(&e)
			return true
		}
	}
}

// create gives a subject an actor, unless it is a group that another server controls.
func (s *Server) create(subject role.Subject) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.actors[subject] != nil {
		return true
	}
	a, _ := s.newActor(subject, nil) // Only stored state can be refused.
	if s.inShard(subject) {
		if a.shard = s.shards[s.config.Cluster.ShardOf(subject.Group)]; a.shard == nil {
			return false
		}
		a.shard.groups[subject.Group] = a
	}
	s.actors[subject] = a
	return true
}

// enqueue is called with the server's lock held, which keeps the actor from retiring.
func (a *actor) enqueue(e envelope) bool {
	a.queueMu.Lock()
	defer a.queueMu.Unlock()
	if e.counted {
		if a.waitingFrom(e.message) >= maxFromPeer {
			return false
		}
		a.server.pending.Add(1)
	}
	in := e.lane()
	e.budget.urgent = e.budget.urgent || in == callerLane
	// An actor that waits in one lane may join a better one too; its later turn is then void.
	if a.queue = append(a.queue, e); len(a.queue) == 1 || in > a.lane {
		if a.lane = in; !a.running {
			a.server.scheduler.add(a, in)
		}
	}
	return true
}

func (a *actor) waitingFrom(m mcptt.Message) (count int) {
	if len(a.queue) < maxFromPeer {
		return 0
	}
	for i := range a.queue {
		if e := &a.queue[i]; e.counted && e.message.Peer == m.Peer && e.message.User == m.User {
			count++
		}
	}
	return count
}

// takeTurn does the work that waits, and leaves what comes meanwhile to another turn.
func (a *actor) takeTurn() {
	a.queueMu.Lock()
	batch := a.queue
	if a.running || len(batch) == 0 {
		a.queueMu.Unlock()
		return
	}
	a.queue, a.running = nil, true
	a.queueMu.Unlock()

	for i := range batch {
		a.handle(&batch[i])
		if batch[i].counted {
			a.server.pending.Add(-1)
		}
	}

	a.queueMu.Lock()
	if a.running = false; len(a.queue) > 0 {
		a.server.scheduler.add(a, a.lane)
	}
	a.queueMu.Unlock()
	a.retireIfEmpty()
}

func (a *actor) retireIfEmpty() {
	if !a.empty.Load() || a.unstored {
		return
	}
	s := a.server
	s.mu.Lock()
	defer s.mu.Unlock()
	a.queueMu.Lock()
	defer a.queueMu.Unlock()
	if !a.running && len(a.queue) == 0 && a.empty.Load() && s.actors[a.subject] == a {
		delete(s.actors, a.subject)
		if a.shard != nil {
			delete(a.shard.groups, a.subject.Group)
		}
	}
}

func (s *Server) existing(subject role.Subject) *actor {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.actors[subject]
}

func (s *Server) allActors() []*actor {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Values(s.actors))
}
