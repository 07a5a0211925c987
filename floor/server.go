package floor

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// Server is the floor control server of one call (6.3.4, 6.3.5, 6.3.6). To end
// the call, drop it.
type Server struct {
	config    ServerConfig
	state     floorState
	members   map[mcptt.LegID]*member
	sources   map[mcptt.SSRC]bool
	audiences []*audience

	// The rest serves one step.
	now            time.Time
	decoder        Decoder
	out            output
	talkers        pool[pooledTalkers]
	talkersChanged bool
	inactive       Inactive
	lists          Message // memory for the lists of a message
	except         []mcptt.LegID
}

// NewServer returns a server with no participant and an idle floor.
func NewServer(config ServerConfig) (*Server, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	s := &Server{
		config:  config,
		state:   floorState{CallType: config.CallType, OneWay: config.OneWay},
		members: make(map[mcptt.LegID]*member),
		sources: make(map[mcptt.SSRC]bool),
	}
	if config.State != nil {
		if err := s.restore(config.State); err != nil {
			return nil, err
		}
		s.config.State = nil
	}
	return s, nil
}

// Talking reports whether a leg's speech is relayed, in a revoke's grace too.
func (s *Server) Talking(leg mcptt.LegID) bool { return s.grantOf(leg) >= 0 }

// Talkers returns the requests that hold the floor, oldest first. Their ranks say
// whether a user in emergency is talking (TS 24.379 10.1.1.4.7).
func (s *Server) Talkers() []Request {
	var talkers []Request
	for i := range s.state.Grants {
		talkers = append(talkers, s.state.Grants[i].Request)
	}
	return talkers
}

// Step takes one input.
func (s *Server) Step(now time.Time, in Input) []Effect {
	s.begin(now)
	switch in := in.(type) {
	case Packet:
		if m := s.members[in.From]; m != nil {
			s.receive(m, in.Data)
		}
	case Speech:
		if m := s.members[in.From]; m != nil {
			s.hear(m)
		}
	case Join:
		s.join(in)
	case Leave:
		if m := s.members[in.Leg]; m != nil {
			s.leave(m)
		}
	case ImplicitRequest:
		if m := s.members[in.Leg]; m != nil {
			s.request(m, waiting{claim: m.ownClaim(), inAnswer: in.GrantInAnswer})
		}
	case Restarted:
		s.restarted()
	case SetCallType:
		s.setCallType(in.Type)
	case SetRank:
		if m := s.members[in.Leg]; m != nil {
			m.Rank = in.Rank
			s.reassess(m)
			s.settle()
		}
	case SetAlias:
		if m := s.members[in.Leg]; m != nil {
			m.Alias = Some(in.Alias)
		}
	case SetRights:
		if m := s.members[in.Leg]; m != nil {
			m.Priority, m.ReceiveOnly, m.MultiTalker, m.MayCancelQueue = in.Priority, in.ReceiveOnly, in.MultiTalker, in.MayCancelQueue
			s.reassess(m)
			s.settle()
		}
	case SetSoleTalker:
		if m := s.members[in.Leg]; m != nil && !s.OneWay().Ambient() {
			s.setSoleTalker(m)
		}
	case SetMulticast:
		if m := s.members[in.Leg]; m != nil {
			s.setMulticast(m, in.Listening)
		}
	case Revoke:
		if i := s.grantOf(in.Leg); i >= 0 && in.Leg != s.Upstream() {
			if in.Cause == 0 {
				in.Cause = RevokeOther
			}
			s.revoke(i, in.Cause, s.config.Timers.T3)
			s.settle()
		}
	}
	return s.end()
}

// Deadline returns when Expire is next due, or zero.
func (s *Server) Deadline() time.Time {
	f := &s.state
	next := deadline.Earliest(f.T4, f.T7, f.Upstream.AskAt)
	for i := range f.Grants {
		g := &f.Grants[i]
		next = deadline.Earliest(next, g.T1, g.T2, g.T3, g.T20)
	}
	for i := range f.Queue {
		next = deadline.Earliest(next, f.Queue[i].expiry())
	}
	for i := range f.Revocations {
		next = deadline.Earliest(next, f.Revocations[i].T8)
	}
	return next
}

// Expire fires the timers that are due.
func (s *Server) Expire(now time.Time) []Effect {
	s.begin(now)
	f, timers := &s.state, &s.config.Timers
	for i := len(f.Grants) - 1; i >= 0; i-- {
		s.expireGrant(i)
	}
	for i := len(f.Queue) - 1; i >= 0; i-- {
		if deadline.Due(f.Queue[i].expiry(), now) {
			s.dropQueued(i, DenyOther)
		}
	}
	if deadline.Due(f.Upstream.AskAt, now) {
		s.askUpstreamAgain()
	}
	s.settle()
	s.repeatRevokes()
	if deadline.Due(f.T7, now) { // 6.3.4.3.4
		s.announceIdle()
	}
	if deadline.Due(f.T4, now) { // 6.3.4.3.5
		f.T4 = now.Add(timers.T4)
		s.out.emit(&s.inactive)
	}
	return s.end()
}

func (s *Server) begin(now time.Time) {
	s.now, s.talkers.used = now, 0
	s.out.reset()
}

func (s *Server) end() []Effect {
	s.flushTalkers()
	return s.out.effects
}

func (s *Server) setCallType(t mcptt.CallType) {
	f := &s.state
	if t == f.CallType {
		return
	}
	lowered := t < f.CallType
	f.CallType = t
	s.becomeTwoWayUnless(lowered)
	for i := range f.Grants {
		if g := &f.Grants[i]; !g.revoked() && g.Leg != s.Upstream() {
			s.sendGranted(g)
		}
	}
	s.announceFloor()
	if !lowered {
		return
	}
	// A cancel ends the ranks that trusted legs claimed, which no SetRank names.
	lower := func(c *claim) {
		c.Claimed = min(c.Claimed, t)
		s.rate(s.members[c.Leg], c)
	}
	for i := range f.Grants {
		lower(&f.Grants[i].claim)
	}
	for i := range f.Queue {
		lower(&f.Queue[i].claim)
	}
	s.settle()
}

func (s *Server) setMulticast(m *member, listening bool) {
	fellBack := m.Multicast && !listening
	m.Multicast = listening
	s.seat(m)
	// It may have missed a change while the bearer faded.
	if fellBack && !s.Talking(m.Leg) {
		s.tellFloor(m, &claim{})
	}
}

func (s *Server) grantOf(leg mcptt.LegID) int {
	for i := range s.state.Grants {
		if s.state.Grants[i].Leg == leg {
			return i
		}
	}
	return -1
}

// dualGrant returns the index of the overriding talker, who is always the last.
func (s *Server) dualGrant() int {
	if last := len(s.state.Grants) - 1; last >= 0 && s.state.Grants[last].Dual {
		return last
	}
	return -1
}

func (s *Server) stopRevoking(leg mcptt.LegID) {
	s.state.Revocations = slices.DeleteFunc(s.state.Revocations, func(r revocation) bool { return r.Leg == leg })
}
