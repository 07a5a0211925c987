package floor

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// A floor is one-way for a whole call, if it begins so, or for one broadcast burst of a call that
// is not. Only the sole talker is then heard, and in a broadcast also a user in danger.

// endless is the longest Duration that a Floor Granted can hold.
const endless = math.MaxUint16 * time.Second

// OneWay reports whether the whole call is one-way. It is so from [ServerConfig.OneWay] until the
// call has priority, or another user's request is let in.
func (s *Server) OneWay() mcptt.OneWay {
	if s.config.Indicator.Has(IndicatorBroadcast) {
		return mcptt.Broadcast
	}
	return s.state.OneWay
}

// Broadcasting reports whether a broadcast has the floor, or waits for it.
func (s *Server) Broadcasting() bool {
	waits := func(w waiting) bool { return w.Broadcast }
	return s.broadcastTalks() || slices.ContainsFunc(s.state.Queue, waits) || slices.ContainsFunc(s.state.Upstream.Passed, waits)
}

func (s *Server) broadcastTalks() bool {
	for i := range s.state.Grants {
		if s.state.Grants[i].Broadcast {
			return true
		}
	}
	return false
}

// marksBroadcast reports whether the Floor Indicator has the B-bit.
func (s *Server) marksBroadcast() bool { return s.OneWay() == mcptt.Broadcast || s.broadcastTalks() }

// mayRequest is 6.3.4.4.2 step 3d. A client obeys it, so in a priority call it must not keep a
// user in danger from asking.
func (s *Server) mayRequest() bool {
	return !s.OneWay().Ambient() && (!s.marksBroadcast() || s.state.CallType != mcptt.Normal)
}

// fromSoleTalker is false for the other users of a trusted leg.
func (s *Server) fromSoleTalker(c *claim) bool {
	m := s.members[c.Leg]
	return m.SoleTalker && (!m.Trusted || c.User == m.User) || s.config.Indicator.Has(IndicatorBroadcast) && m.Leg == s.state.Initiator
}

// joinOneWay prepares a Join. The implicit request of ambient listening is the talker's, whoever
// made it (6.3.5.2.2). A broadcast call has room for only one caller.
func (s *Server) joinOneWay(in *Join) {
	if s.OneWay().Ambient() {
		in.Implicit = in.SoleTalker
	} else if in.SoleTalker {
		for _, other := range s.members {
			s.becomeTwoWayUnless(!other.SoleTalker || other.Leg == in.Leg)
		}
	}
}

// onlyListens is 6.3.5.3.4 step 2 and 6.3.5.4.4, with a way through for a user in danger.
func (s *Server) onlyListens(m *member, c *claim) bool {
	if s.OneWay().Ambient() {
		return !m.SoleTalker
	}
	return !c.Broadcast && c.Rank == mcptt.Normal && (s.OneWay() == mcptt.Broadcast || s.Broadcasting())
}

// admitted follows a request that was not refused. A broadcast silences the ordinary talkers
// who do not outrank it, and of other broadcasts those that it outranks.
func (s *Server) admitted(c *claim) {
	f := &s.state
	if s.becomeTwoWayUnless(s.fromSoleTalker(c)); !c.Broadcast {
		return
	}
	for i := len(f.Queue) - 1; i >= 0; i-- {
		if w := &f.Queue[i]; !w.Broadcast && w.Rank == mcptt.Normal && !s.same(&w.claim, c) {
			s.dropQueued(i, DenyReceiveOnly)
		}
	}
	for i := len(f.Grants) - 1; i >= 0; i-- {
		g := &f.Grants[i]
		yields := s.config.Policy.Outranks(c.Request, g.Request) || !g.Broadcast && !s.config.Policy.Outranks(g.Request, c.Request)
		if yields && g.Rank == mcptt.Normal && !s.same(&g.claim, c) {
			s.revoke(i, RevokePreempted, 0)
		}
	}
}

// setSoleTalker makes a leg's present burst a broadcast, or else its next.
func (s *Server) setSoleTalker(m *member) {
	s.becomeTwoWayUnless(m.SoleTalker)
	m.SoleTalker = true
	if i := s.grantOf(m.Leg); i >= 0 && !s.state.Grants[i].revoked() {
		s.request(m, waiting{claim: s.state.Grants[i].claim})
	}
}

// spend ends a leg's claim to one broadcast burst.
func (s *Server) spend(m *member) { m.SoleTalker = m.SoleTalker && s.state.OneWay != mcptt.TwoWay }

// becomeTwoWayUnless leaves a broadcast its burst, and makes that of an open microphone an ordinary one.
func (s *Server) becomeTwoWayUnless(stays bool) {
	was := s.state.OneWay
	if stays || was == mcptt.TwoWay {
		return
	}
	s.state.OneWay = mcptt.TwoWay
	for _, m := range s.members {
		m.SoleTalker = m.SoleTalker && was == mcptt.Broadcast && !m.Talked && !m.Controlling
	}
	for i := range s.state.Grants {
		if g := &s.state.Grants[i]; was.Ambient() && !g.revoked() {
			g.T1, g.T2 = s.now.Add(s.config.Timers.T1), stopped
		}
	}
}

// followUpstream keeps a non-controlling function's call one-way only while the regroup's is.
func (s *Server) followUpstream(message *Message) {
	ours := message.Type == TypeIdle || s.members[s.Upstream()].SoleTalker
	s.becomeTwoWayUnless(ours && message.Indicator.Has(IndicatorBroadcast))
}
