package floor

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

func (s *Server) receive(m *member, datagram []byte) {
	for count := 0; len(datagram) > 0 && count < maxMessages; count++ {
		message, rest, err := s.decoder.Next(datagram)
		if err != nil {
			return
		}
		s.receiveMessage(m, message)
		datagram = rest
	}
}

func (s *Server) receiveMessage(m *member, message *Message) {
	if message.Legacy && !m.Dialect.Legacy {
		m.Dialect.Legacy = true
		s.seat(m)
	}
	if m.Controlling {
		s.fromUpstream(message)
		return
	}
	from := m.claimOf(message)
	if message.AckRequired && message.Type != TypeAck {
		s.reply(&from, &Message{Type: TypeAck, Source: Some(SourceControlling), Acked: Some(message.Type)})
	}
	// A trusted leg that names nobody speaks for whichever of its users is meant.
	anyone := m.Trusted && message.User == "" && !message.Track.Present
	switch message.Type {
	case TypeRequest:
		s.request(m, waiting{claim: from})
	case TypeRelease:
		s.release(m, &from, anyone)
	case TypeQueuePositionRequest:
		s.tellPosition(&from)
	case TypeAck:
		if i := s.grantOf(m.Leg); i >= 0 && message.Acked == Some(TypeGranted) {
			s.state.Grants[i].T20 = stopped
		}
	case TypeMediaFlowControl:
		if message.MediaFlow.Present {
			s.setMediaFlow(m, message.MediaFlow.Value)
		}
	case TypeQueuedRequests:
		if message.Purpose == Some(PurposeCancel) {
			s.cancelQueued(m, &from, message.QueuedUsers)
		}
	}
}

// claimOf takes from a message what its sender is entitled to say.
func (m *member) claimOf(message *Message) claim {
	c := m.ownClaim()
	if c.Location = message.Location.Value; m.Trusted || !m.Alias.Present {
		c.Alias = message.Alias
	}
	if !message.Location.Present && len(message.Locations) > 0 {
		c.Location = message.Locations[0]
	}
	if message.Priority.Present {
		c.Asked = message.Priority.Value
	}
	if message.Track.Present {
		c.Track = message.Track
		c.Track.Value.References = slices.Clone(c.Track.Value.References)
	}
	if m.Trusted {
		c.Claimed, c.Broadcast = message.Indicator.CallType(), message.Indicator.Has(IndicatorBroadcast)
		if message.User != "" {
			c.User = message.User
		}
	}
	return c
}

// same reports whether two claims are of one floor participant (6.3.5.4.4 step 3).
func (s *Server) same(a, b *claim) bool {
	if a.Leg != b.Leg {
		return false
	}
	if !s.members[a.Leg].Trusted {
		return true
	}
	if a.Track.Present && b.Track.Present {
		return slices.Equal(a.Track.Value.References, b.Track.Value.References)
	}
	return a.User == b.User
}

func (s *Server) heldBy(c *claim) int {
	if i := s.grantOf(c.Leg); i >= 0 && s.same(&s.state.Grants[i].claim, c) {
		return i
	}
	return -1
}

func (s *Server) queuedBy(c *claim) int {
	for i := range s.state.Queue {
		if s.same(&s.state.Queue[i].claim, c) {
			return i
		}
	}
	return -1
}

// request follows 6.3.4.3.3, 6.3.4.4.8, 6.3.5.3.4 and 6.3.5.4.4.
func (s *Server) request(m *member, w waiting) {
	f := &s.state
	s.rate(m, &w.claim)
	w.Broadcast = w.Broadcast || s.fromSoleTalker(&w.claim) && !s.OneWay().Ambient()
	if s.Upstream() != 0 && !m.ReceiveOnly {
		s.pass(w)
		return
	}
	w.inAnswer = w.inAnswer && s.mayGrantInAnswer()
	if i := s.heldBy(&w.claim); i >= 0 {
		g := &f.Grants[i]
		if !g.revoked() {
			s.regrant(m, g, &w)
			return
		}
		// A talker in its grace is not heard, unless it has a rank to plead.
		if w.Rank == mcptt.Normal {
			return
		}
		s.endGrant(i)
	}
	if cause := s.refusal(m, &w); cause != 0 {
		s.deny(&w.claim, cause)
	} else {
		s.admitted(&w.claim)
		s.enqueue(m, w)
	}
	s.settle()
}

// regrant answers a talker's own request. On a trusted leg it may name another user: a
// radio system often learns who talks only after the burst has begun.
func (s *Server) regrant(m *member, g *grant, w *waiting) {
	if w.Broadcast && !g.Broadcast {
		g.Broadcast = true
		s.admitted(&w.claim)
		g = &s.state.Grants[s.grantOf(m.Leg)]
		s.announceFloor()
		defer s.settle()
	}
	renamed := g.User != w.User
	if g.Claimed = max(g.Claimed, w.Claimed); renamed {
		g.claim, s.talkersChanged = w.claim, true // A tap must learn whose speech follows.
	}
	s.rate(m, &g.claim)
	if !w.inAnswer {
		s.sendGranted(g)
	}
	if renamed {
		s.announceFloor()
		s.settle()
	}
}

func (s *Server) refusal(m *member, w *waiting) DenyCause {
	switch {
	case m.ReceiveOnly, s.onlyListens(m, &w.claim):
		return DenyReceiveOnly
	case s.alone(w.Rank) && !w.Joining && !w.Broadcast: // A broadcast has the others invited.
		return DenyOnlyOneParticipant
	}
	return s.config.Policy.Admit(w.Request)
}

// release follows 6.3.4.4.6 for a talker, and 6.3.5.3.7, 6.3.5.4.5 and 6.3.5.7.4
// for anyone else.
func (s *Server) release(m *member, from *claim, anyone bool) {
	f := &s.state
	meant := func(c *claim) bool { return s.same(c, from) || anyone && c.Leg == m.Leg }
	s.withdraw(meant)
	s.spend(m)
	pending := len(f.Revocations)
	f.Revocations = slices.DeleteFunc(f.Revocations, func(r revocation) bool { return meant(&r.claim) })
	answersRevoke := len(f.Revocations) < pending
	if i := s.grantOf(m.Leg); i >= 0 && meant(&f.Grants[i].claim) {
		s.endGrant(i)
		s.settle()
		return
	}
	if !anyone || !answersRevoke {
		f.Queue = slices.DeleteFunc(f.Queue, func(w waiting) bool { return meant(&w.claim) })
	}
	s.tellFloor(m, from)
	s.settle()
}

// tellPosition follows 6.3.5.4.7.
func (s *Server) tellPosition(from *claim) {
	if i := s.passedBy(from); i >= 0 {
		s.sendUp(TypeQueuePositionRequest, &s.state.Upstream.Passed[i].claim) // 6.5.4.4
	} else if i := s.queuedBy(from); i >= 0 {
		s.sendPosition(&s.state.Queue[i].claim, QueuePosition(i+1))
	} else if i := s.heldBy(from); i < 0 {
		s.sendPosition(from, NotQueued)
	} else if g := &s.state.Grants[i]; !g.revoked() {
		s.sendGranted(g) // it has missed its grant
	}
}

// cancelQueued follows 6.3.4.4.13 and 6.3.5.4.12. An emergency stays queued.
func (s *Server) cancelQueued(m *member, from *claim, users []mcptt.UserID) {
	f := &s.state
	answer := Message{Type: TypeQueuedRequests, Purpose: Some(PurposeResult), User: from.User, Alias: from.Alias}
	result, missing := CancelDone, 0
	for _, user := range users {
		if !slices.ContainsFunc(f.Queue, func(w waiting) bool { return w.User == user }) {
			missing++
		}
	}
	switch {
	case !m.MayCancelQueue:
		result = CancelNotAuthorised
	case len(f.Queue) == 0:
		result = CancelQueueEmpty
	case missing > 0 && missing == len(users):
		result = CancelNoneQueued
	case missing > 0:
		result = CancelSomeNotQueued
	}
	for i := len(f.Queue) - 1; i >= 0 && m.MayCancelQueue; i-- {
		switch w := &f.Queue[i]; {
		case len(users) > 0 && !slices.Contains(users, w.User):
		case w.Rank == mcptt.Emergency:
			result = CancelSomeRemain
			if len(users) > 0 && !slices.Contains(answer.QueuedUsers, w.User) {
				answer.QueuedUsers = append(answer.QueuedUsers, w.User)
			}
		default:
			s.reply(&w.claim, &Message{Type: TypeQueuedRequests, Purpose: Some(PurposeNotification), User: from.User})
			f.Queue = slices.Delete(f.Queue, i, i+1)
		}
	}
	answer.Result = Some(result)
	s.reply(from, &answer)
	s.settle()
}

// hear follows 6.3.4.4.5, 6.3.4.5.3 and 6.3.6.3.5 for a talker, and 6.3.5.3.8 and
// 6.3.5.4.6 for anyone else.
func (s *Server) hear(m *member) {
	f := &s.state
	if m.Controlling {
		s.hearUpstream()
	}
	if i := s.grantOf(m.Leg); i >= 0 {
		g := &f.Grants[i]
		silence, limit := s.limits(g)
		g.T1, g.T20 = s.now.Add(silence), stopped
		if g.T2.IsZero() && !g.revoked() && s.Upstream() == 0 {
			g.T2 = s.now.Add(limit)
		}
		return
	}
	if (f.Busy || m.Talked) && !m.Controlling && !slices.ContainsFunc(f.Revocations, func(r revocation) bool { return r.Leg == m.Leg }) {
		s.startRevoking(revocation{claim: m.ownClaim(), Cause: RevokeNoPermission, Indicator: s.indicator(false)})
	}
}
