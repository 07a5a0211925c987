package floor

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

func (w *waiting) expiry() time.Time {
	if w.Rank == mcptt.Emergency || w.Preempting {
		return stopped
	}
	return w.Expires
}

// enqueue adds a request, or renews the one that its sender has queued.
func (s *Server) enqueue(m *member, w waiting) {
	f := &s.state
	w.Queueing = m.Options.Queueing
	if m.Trusted && w.Track.Present {
		w.Queueing = w.Track.Value.Queueing
	}
	w.Queueing = w.Queueing && !s.config.NoQueueing
	f.Revocations = slices.DeleteFunc(f.Revocations, func(r revocation) bool { return s.same(&r.claim, &w.claim) })
	if i := s.queuedBy(&w.claim); i >= 0 {
		old := &f.Queue[i]
		if old.Rank == w.Rank && old.Priority == w.Priority {
			old.claim, old.Joining, old.Told = w.claim, w.Joining, 0
			return
		}
		f.Queue = slices.Delete(f.Queue, i, i+1)
	}
	if s.config.MaxQueueTime > 0 {
		w.Expires = s.now.Add(s.config.MaxQueueTime)
	}
	w.fresh = true
	f.Queue = append(f.Queue, w)
}

func (s *Server) dropQueued(i int, cause DenyCause) {
	// One who joins hears Floor Taken instead (6.3.5.2.2 step 3c).
	if w := &s.state.Queue[i]; !w.Joining || !w.fresh || cause != DenyAnotherHasPermission {
		s.deny(&w.claim, cause)
	}
	s.state.Queue = slices.Delete(s.state.Queue, i, i+1)
}

// settle brings the floor to rest after any change: it grants and pre-empts for
// the queue, and tells everyone who is affected.
func (s *Server) settle() {
	f := &s.state
	s.sortQueue()
	// Each round grants a request or ends a grant, so the loop is bounded.
	for len(f.Queue) > 0 {
		if !s.grantNext() && !s.preempt() {
			break
		}
	}
	if f.Busy && len(f.Grants) == 0 {
		s.enterIdle()
	}
	s.trimQueue()
	for i := range f.Queue {
		w := &f.Queue[i]
		w.fresh, w.inAnswer = false, false
		if position := QueuePosition(i + 1); w.Queueing && w.Told != position {
			w.Told = position
			s.sendPosition(&w.claim, position)
		}
	}
}

// sortQueue is an insertion sort: stable, and quick on a queue that is in order.
func (s *Server) sortQueue() {
	queue := s.state.Queue
	for i := 1; i < len(queue); i++ {
		for j := i; j > 0 && s.config.Policy.Outranks(queue[j].Request, queue[j-1].Request); j-- {
			queue[j], queue[j-1] = queue[j-1], queue[j]
		}
	}
}

// trimQueue denies what may not wait (6.3.5.4.4 steps 6, 7 and 9).
func (s *Server) trimQueue() {
	f := &s.state
	for i := len(f.Queue) - 1; i >= 0; i-- {
		if w := &f.Queue[i]; !w.Queueing && !w.Preempting {
			s.dropQueued(i, DenyAnotherHasPermission)
		}
	}
	for i := len(f.Queue) - 1; i >= 0 && len(f.Queue) > s.config.QueueDepth; i-- {
		if w := &f.Queue[i]; w.Rank != mcptt.Emergency && !w.Preempting || i >= maxQueueDepth {
			s.dropQueued(i, DenyQueueFull)
		}
	}
}

// grantNext grants one request that there is room for. A request that made room
// by pre-empting comes first (6.3.4.4.7 step 2e).
func (s *Server) grantNext() bool {
	next := -1
	for i := range s.state.Queue {
		w := &s.state.Queue[i]
		if s.roomFor(w) && (next < 0 || w.Preempting && !s.state.Queue[next].Preempting) {
			next = i
		}
	}
	if next >= 0 {
		s.grant(next, false)
	}
	return next >= 0
}

func (s *Server) roomFor(w *waiting) bool {
	talkers := len(s.state.Grants)
	return talkers == 0 || talkers < s.config.MaxTalkers && !s.Talking(w.Leg) &&
		(s.members[w.Leg].MultiTalker || w.Rank > mcptt.Normal || w.Preempting)
}

// preempt finds each request the talker whose place it may take, and revokes or
// overrides that one (6.3.4.4.7, 6.3.4.4.7a). It stops, and reports true, as soon
// as the grants have changed.
func (s *Server) preempt() bool {
	f := &s.state
	for i := range f.Grants {
		f.Grants[i].promised = false
	}
	for i := range f.Queue {
		f.Queue[i].Preempting = false
	}
	for i := range f.Queue {
		w := &f.Queue[i]
		victim, verdict := s.victimOf(w)
		if verdict == Wait {
			continue
		}
		if verdict == Override {
			if dual := s.dualGrant(); dual >= 0 {
				s.revoke(dual, RevokePreempted, 0)
			} else {
				s.grant(i, true)
			}
			return true
		}
		grace := s.config.Timers.T3
		if w.Rank == mcptt.Emergency {
			grace = s.config.EmergencyGrace
		}
		w.Preempting, f.Grants[victim].promised = true, true
		if s.revoke(victim, RevokePreempted, grace) {
			return true
		}
	}
	return false
}

// victimOf picks, among the talkers that a request beats, one who is already
// revoked, or else the weakest. The overriding talker of a dual floor would
// inherit the floor, so the request must beat that one too.
func (s *Server) victimOf(w *waiting) (victim int, verdict Verdict) {
	grants, dual, sameLeg := s.state.Grants, s.dualGrant(), s.grantOf(w.Leg)
	if w.Joining && w.Rank == mcptt.Normal || dual >= 0 && s.contest(w, &grants[dual]) == Wait {
		return -1, Wait
	}
	victim = -1
	for i := range grants {
		g := &grants[i]
		if g.promised || g.Dual || sameLeg >= 0 && sameLeg != dual && sameLeg != i {
			continue
		}
		v := s.contest(w, g)
		if v != Wait && (victim < 0 || !grants[victim].revoked() &&
			(g.revoked() || s.config.Policy.Outranks(grants[victim].Request, g.Request))) {
			victim, verdict = i, v
		}
	}
	if verdict == Override && (s.config.MaxTalkers > 1 || s.config.AudioCutIn || victim == sameLeg || grants[victim].revoked()) {
		verdict = Preempt
	}
	return victim, verdict
}

func (s *Server) contest(w *waiting, g *grant) Verdict {
	if s.config.AudioCutIn && g.Rank != mcptt.Emergency && w.Rank >= g.Rank {
		return Preempt
	}
	return s.config.Policy.Contest(w.Request, g.Request)
}
