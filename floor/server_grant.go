package floor

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
)

// limits returns how long a talker may be silent, and how long it may talk.
func (s *Server) limits(g *grant) (silence, talk time.Duration) {
	if s.OneWay().Ambient() { // 4.1.1.2, 6.3.4.4.5
		return endless, endless
	} else if g.Dual {
		return s.config.Timers.T11, s.config.Timers.T12
	}
	return s.config.Timers.T1, s.config.Timers.T2
}

// grant gives the floor to a queued request: it enters 'G: Floor Taken'
// (6.3.4.4.2) or 'D: Floor Taken' (6.3.6.3.2).
func (s *Server) grant(queued int, dual bool) {
	f := &s.state
	w := f.Queue[queued]
	f.Queue = slices.Delete(f.Queue, queued, queued+1)
	f.Grants = append(f.Grants, grant{claim: w.claim, Dual: dual})
	f.Busy, f.T4, f.T7 = true, stopped, stopped
	s.members[w.Leg].Talked, s.talkersChanged = true, true
	s.stopRevoking(w.Leg)

	g := &f.Grants[len(f.Grants)-1]
	silence, _ := s.limits(g)
	g.T1 = s.now.Add(silence)
	s.flushTalkers()
	if !w.inAnswer {
		s.sendGranted(g)
		if !w.fresh || w.Preempting || s.wantsAck(TypeGranted) {
			s.countGranted(g)
		}
	}
	if dual {
		s.announceOverride()
	} else {
		s.announceFloor()
	}
}

func (s *Server) countGranted(g *grant) {
	g.T20 = stopped
	if g.C20++; g.C20 < s.config.Timers.C20 {
		g.T20 = s.now.Add(s.config.Timers.T20)
	}
}

func (s *Server) expireGrant(i int) {
	switch g := &s.state.Grants[i]; {
	case deadline.Due(g.T1, s.now), deadline.Due(g.T3, s.now): // 6.3.4.4.3, 6.3.4.5.5, 6.3.4.5.6, 6.3.6.3.3
		s.endGrant(i)
	case deadline.Due(g.T2, s.now): // 6.3.4.4.4, 6.3.6.3.4
		s.revoke(i, RevokeTooLong, s.config.Timers.T3)
	case deadline.Due(g.T20, s.now): // 6.3.4.4.9
		s.sendGranted(g)
		s.countGranted(g)
	}
}

// revoke enters 'G: pending Floor Revoke' (6.3.4.5.2), or shortens its grace. It
// reports whether the grant has ended, for want of any grace.
func (s *Server) revoke(i int, cause RevokeCause, grace time.Duration) bool {
	g := &s.state.Grants[i]
	if !g.revoked() {
		g.Cause, g.T1, g.T2, g.T20 = cause, stopped, stopped, stopped
		s.startRevoking(revocation{claim: g.claim, Cause: cause, Indicator: s.indicator(g.Dual)})
	}
	if grace == 0 || g.Dual {
		s.endGrant(i)
		return true
	}
	g.T3 = deadline.Earliest(g.T3, s.now.Add(grace))
	return false
}

func (s *Server) startRevoking(r revocation) {
	s.stopRevoking(r.Leg)
	s.sendRevoke(&r)
	s.state.Revocations = append(s.state.Revocations, r)
}

// repeatRevokes follows 6.3.5.6.3 and 6.3.5.7.3.
func (s *Server) repeatRevokes() {
	f := &s.state
	f.Revocations = slices.DeleteFunc(f.Revocations, func(r revocation) bool {
		return deadline.Due(r.T8, s.now) && r.C8 >= s.config.Timers.C8
	})
	for i := range f.Revocations {
		if r := &f.Revocations[i]; deadline.Due(r.T8, s.now) {
			s.sendRevoke(r)
		}
	}
}

// endGrant ends a burst. What comes next is for settle to say.
func (s *Server) endGrant(i int) {
	f := &s.state
	ended := f.Grants[i]
	f.Grants = slices.Delete(f.Grants, i, i+1)
	s.talkersChanged = true
	if ended.Broadcast {
		s.spend(s.members[ended.Leg])
	}
	switch {
	case ended.Dual:
		s.announceOverrideEnded(&ended)
	case s.dualGrant() >= 0: // 6.3.6.3.9
		f.Grants[0].Dual = false
		s.announceOverriddenEnded()
	case s.config.MaxTalkers > 1:
		s.announceTalkerLeft(&ended)
	}
}

// enterIdle follows 6.3.4.3.2.
func (s *Server) enterIdle() {
	f := &s.state
	f.Busy, f.C7, f.T4 = false, 0, s.now.Add(s.config.Timers.T4)
	s.announceIdle()
}

func (s *Server) announceIdle() {
	f := &s.state
	s.announceFloor()
	f.T7 = stopped
	if f.C7++; f.C7 < s.config.Timers.C7 {
		f.T7 = s.now.Add(s.config.Timers.T7)
	}
}
