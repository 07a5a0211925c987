package floor

import (
	"math"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

type member struct {
	Join
	Multicast bool `json:",omitzero"`
	// Talked is set once the leg has had the floor.
	Talked bool `json:",omitzero"`

	audience *audience
	index    int // in audience.legs
}

// audience is the legs that get the same bytes. Keeping them in a list that a
// Send can borrow makes a grant cost the same in a group of any size.
type audience struct {
	audienceKind
	legs []mcptt.LegID
}

type audienceKind struct {
	dialect   Dialect
	hears     Hearing
	multicast bool
}

// join follows 6.3.5.2.2.
func (s *Server) join(in Join) {
	if in.Leg == 0 {
		return
	}
	m := s.members[in.Leg]
	if m == nil {
		m = new(member)
		s.members[in.Leg] = m
	} else if in.AudioSSRC == 0 || s.Talking(in.Leg) {
		in.AudioSSRC = m.AudioSSRC
	}
	delete(s.sources, m.AudioSSRC)
	for pick := uint32(floorStream + 1); in.AudioSSRC == 0 || s.sources[in.AudioSSRC]; pick++ {
		in.AudioSSRC = s.pickSSRC(in.Leg, pick)
	}
	s.sources[in.AudioSSRC] = true
	in.Anonymous = in.Anonymous || len(in.User) > math.MaxUint8
	if in.Hears > HearsOverridden {
		in.Hears = HearsBoth
	}
	s.joinOneWay(&in)
	m.Join = in
	if s.seat(m); in.Controlling {
		if s.Upstream() != in.Leg {
			s.link(m)
		}
		return
	}
	if s.Upstream() == in.Leg {
		s.unlink()
	}

	if s.state.Initiator == 0 {
		s.state.Initiator = in.Leg
	}
	if !s.state.Busy && s.state.T4.IsZero() {
		s.state.T4 = s.now.Add(s.config.Timers.T4)
	}
	s.reassess(m)
	if in.Implicit {
		s.request(m, waiting{claim: m.ownClaim(), Joining: true, inAnswer: in.GrantInAnswer})
	}
	s.settle()
	if !s.Talking(in.Leg) {
		s.tellFloor(m, &claim{})
	}
}

// leave follows 6.3.5.8.2, 6.3.4.4.11 and 6.3.6.3.8.
func (s *Server) leave(m *member) {
	f := &s.state
	s.unseat(m)
	if m.Leg == s.Upstream() {
		s.unlink()
	}
	s.withdraw(func(c *claim) bool { return c.Leg == m.Leg })
	f.Queue = slices.DeleteFunc(f.Queue, func(w waiting) bool { return w.Leg == m.Leg })
	s.stopRevoking(m.Leg)
	s.setMediaFlow(m, true)
	if i := s.grantOf(m.Leg); i >= 0 {
		s.endGrant(i)
	}
	delete(s.members, m.Leg)
	delete(s.sources, m.AudioSSRC)
	if len(f.Grants) == 1 && s.alone(f.Grants[0].Rank) {
		s.revoke(0, RevokeOnlyOneParticipant, s.config.Timers.T3)
	}
	s.settle()
}

// alone reports whether a talker of that rank has no one to talk to and no reason
// to go on. The caller of a priority call talks while the others are still called.
func (s *Server) alone(rank mcptt.CallType) bool {
	return len(s.members) == 1 && max(rank, s.state.CallType) == mcptt.Normal
}

func (m *member) ownClaim() claim {
	return claim{Request: Request{Leg: m.Leg, User: m.User}, Asked: math.MaxUint8, Alias: m.Alias.Value}
}

// rate gives a claim the rank and priority that the server knows (6.3.5.4.4).
func (s *Server) rate(m *member, c *claim) {
	c.Priority = min(c.Asked, m.Priority, s.config.MaxPriority)
	if m.Options.Priority != 0 {
		c.Priority = min(c.Priority, m.Options.Priority)
	}
	c.Rank = c.Claimed
	if !m.Trusted || c.User == m.User {
		c.Rank = max(c.Rank, m.Rank)
	}
}

// reassess applies a change of a member's rank or rights to what it holds.
func (s *Server) reassess(m *member) {
	f := &s.state
	for i := len(f.Queue) - 1; i >= 0; i-- {
		if w := &f.Queue[i]; w.Leg == m.Leg {
			if s.rate(m, &w.claim); m.ReceiveOnly {
				s.dropQueued(i, DenyReceiveOnly)
			}
		}
	}
	if i := s.grantOf(m.Leg); i >= 0 {
		if s.rate(m, &f.Grants[i].claim); m.ReceiveOnly {
			s.revoke(i, RevokeNoPermission, 0)
		}
	}
}

// setMediaFlow follows 6.3.4.3.7 and 6.3.4.3.8.
func (s *Server) setMediaFlow(m *member, flowing bool) {
	f := &s.state
	switch i := slices.Index(f.Stopped, m.Leg); {
	case flowing && i >= 0:
		f.Stopped = slices.Delete(f.Stopped, i, i+1)
	case !flowing && i < 0:
		f.Stopped = append(f.Stopped, m.Leg)
	default:
		return
	}
	s.talkersChanged = s.talkersChanged || len(f.Grants) > 0
}

// seat puts a member in the audience of its kind.
func (s *Server) seat(m *member) {
	if m.Controlling {
		s.unseat(m)
		return
	}
	kind := audienceKind{dialect: m.Dialect, hears: m.Hears}
	if m.Multicast {
		kind = audienceKind{multicast: true}
	}
	if m.audience != nil && m.audience.audienceKind == kind {
		return
	}
	s.unseat(m)
	i := slices.IndexFunc(s.audiences, func(a *audience) bool { return a.audienceKind == kind })
	if i < 0 {
		i, s.audiences = len(s.audiences), append(s.audiences, &audience{audienceKind: kind})
	}
	a := s.audiences[i]
	m.audience, m.index, a.legs = a, len(a.legs), append(a.legs, m.Leg)
	s.talkersChanged = s.talkersChanged || kind.hears != HearsBoth && s.dualGrant() >= 0
}

func (s *Server) unseat(m *member) {
	a := m.audience
	if a == nil {
		return
	}
	s.out.unlend()
	s.moveTo(m, len(a.legs)-1)
	m.audience, a.legs = nil, a.legs[:len(a.legs)-1]
	if len(a.legs) == 0 {
		s.audiences = slices.DeleteFunc(s.audiences, func(other *audience) bool { return other == a })
	}
	s.talkersChanged = s.talkersChanged || a.hears != HearsBoth && s.dualGrant() >= 0
}

// moveTo swaps a member with the one at that place in its audience.
func (s *Server) moveTo(m *member, place int) {
	if m.index == place {
		return
	}
	s.out.unlend()
	legs := m.audience.legs
	other := s.members[legs[place]]
	legs[m.index], legs[place] = other.Leg, m.Leg
	other.index, m.index = m.index, place
}

// legsBut returns an audience less some legs, which it moves to the end.
func (s *Server) legsBut(a *audience, except []mcptt.LegID) []mcptt.LegID {
	end := len(a.legs)
	for _, leg := range except {
		if m := s.members[leg]; m.audience == a && m.index < end {
			end--
			s.moveTo(m, end)
		}
	}
	return a.legs[:end:end]
}
