package floor

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// A server that has a leg to a controlling function is a non-controlling function (6.5). It
// passes each request on, and copies the decisions into its own grants, so that its
// participants are told as they always are. Without that leg it decides by itself again.

const (
	// askAgain is how long a request waits for the controlling function before it is repeated.
	askAgain = 300 * time.Millisecond
	// maxAsks is how often that happens, with no sign of life, before the server gives it up.
	// Nobody in the group could talk otherwise.
	maxAsks = 3
)

// upstream is the state of a non-controlling function.
type upstream struct {
	Leg mcptt.LegID
	// Passed is the passive queue of 6.5.4.2. A request's Told is zero until it is answered.
	Passed  []waiting `json:",omitzero"`
	LastRef ParticipantRef
	AskAt   time.Time `json:",omitzero"`
	Asks    int       `json:",omitzero"`
}

// Upstream returns the leg that has joined as [Join.Controlling]. It is zero if there is none,
// or if the server has given that leg up for its silence.
func (s *Server) Upstream() mcptt.LegID { return s.state.Upstream.Leg }

// link is 6.5.2.3. A talker goes on until the controlling function has decided.
func (s *Server) link(m *member) {
	f := &s.state
	f.Upstream.Leg = m.Leg
	queue := f.Queue
	f.Queue = nil
	for i := range f.Grants {
		if g := &f.Grants[i]; !g.revoked() {
			g.Ref = s.pass(waiting{claim: g.claim})
		}
	}
	for _, w := range queue {
		s.pass(w)
	}
}

// unlink is 6.5.4.16. The talker keeps the floor, and the passive queue becomes the queue.
func (s *Server) unlink() {
	passed := s.state.Upstream.Passed
	s.state.Upstream = upstream{LastRef: s.state.Upstream.LastRef}
	for _, w := range passed {
		if s.heldBy(&w.claim) < 0 {
			s.enqueue(s.members[w.Leg], w)
		}
	}
}

func (s *Server) passedBy(c *claim) int {
	return slices.IndexFunc(s.state.Upstream.Passed, func(w waiting) bool { return s.same(&w.claim, c) })
}

// pass is 6.5.4.2. It returns the reference by which the answers name the request.
func (s *Server) pass(w waiting) ParticipantRef {
	u := &s.state.Upstream
	if i := s.passedBy(&w.claim); i >= 0 {
		w.Ref = u.Passed[i].Ref
		u.Passed = slices.Delete(u.Passed, i, i+1)
	} else if i := s.heldBy(&w.claim); i >= 0 && s.state.Grants[i].Ref != 0 {
		w.Ref = s.state.Grants[i].Ref
	} else if len(u.Passed) >= maxQueueDepth && w.Rank != mcptt.Emergency {
		s.deny(&w.claim, DenyQueueFull)
		return 0
	} else {
		u.LastRef = max(u.LastRef+1, 1)
		w.Ref = u.LastRef
	}
	w.Told, w.inAnswer = 0, false
	if u.Passed = append(u.Passed, w); u.AskAt.IsZero() {
		u.AskAt = s.now.Add(askAgain)
	}
	s.sendUp(TypeRequest, &w.claim)
	return w.Ref
}

func (s *Server) sendUp(t MessageType, c *claim) {
	track := c.Track.Value
	if !c.Track.Present {
		track = TrackInfo{Queueing: s.members[c.Leg].Options.Queueing, ParticipantType: "unknown"}
	}
	track.References = append(slices.Clone(track.References), c.Ref)
	message := Message{Type: t, Track: Some(track)}
	if !s.members[c.Leg].Anonymous {
		message.User = c.User
	}
	if t == TypeRequest {
		message.Priority, message.Indicator, message.Alias = Some(c.Priority), IndicatorOf(c.Rank), c.Alias
		if message.Location = Some(c.Location); c.Broadcast {
			message.Indicator = message.Indicator&^IndicatorNormal | IndicatorBroadcast
		}
	}
	s.toUpstream(&message)
}

func (s *Server) toUpstream(message *Message) {
	m := s.members[s.Upstream()]
	message.SSRC = s.config.SSRC
	if send := s.out.send(&m.Dialect, message); send != nil {
		send.own = append(send.own[:0], m.Leg)
		send.To = send.own
	}
}

// withdraw is 6.5.4.3, for each burst and request that is meant.
func (s *Server) withdraw(meant func(*claim) bool) {
	u := &s.state.Upstream
	if u.Leg == 0 {
		return
	}
	for i := range s.state.Grants {
		if g := &s.state.Grants[i]; g.Leg != u.Leg && meant(&g.claim) && s.passedBy(&g.claim) < 0 {
			s.sendUp(TypeRelease, &g.claim)
		}
	}
	u.Passed = slices.DeleteFunc(u.Passed, func(w waiting) bool {
		if meant(&w.claim) {
			s.sendUp(TypeRelease, &w.claim)
		}
		return meant(&w.claim)
	})
}

func (s *Server) askUpstreamAgain() {
	u := &s.state.Upstream
	u.AskAt = stopped
	if !slices.ContainsFunc(u.Passed, func(w waiting) bool { return w.Told == 0 }) {
		return
	}
	if u.Asks++; u.Asks > maxAsks {
		s.leave(s.members[u.Leg])
		return
	}
	for i := range u.Passed {
		if u.Passed[i].Told == 0 {
			s.sendUp(TypeRequest, &u.Passed[i].claim)
		}
	}
	u.AskAt = s.now.Add(askAgain)
}

// fromUpstream is 6.5.4.6 to 6.5.4.11.
func (s *Server) fromUpstream(message *Message) {
	if s.state.Upstream.Asks = 0; message.AckRequired {
		s.toUpstream(&Message{Type: TypeAck, Source: Some(SourceNonControlling), Acked: Some(message.Type), Track: message.Track})
	}
	switch references := message.Track.Value.References; {
	case len(references) > 0:
		s.answerFromUpstream(message, references[len(references)-1])
	case message.Type == TypeTaken:
		s.followUpstream(message)
		s.confirmEmergencyGrants()
		s.takenUpstream(claim{
			Request: Request{User: message.GrantedParty}, Alias: message.Alias, Location: message.Location.Value,
			Broadcast: message.Indicator.Has(IndicatorBroadcast),
		})
	case message.Type == TypeIdle:
		s.followUpstream(message)
		if s.confirmEmergencyGrants(); !s.undecided() {
			s.endGrants(RevokeOther)
		}
	}
	s.settle()
}

// confirmEmergencyGrants asks again for each talker in emergency who has not been revoked. A Floor
// Taken or Floor Idle may be older than her grant, which has no sequence number to tell that by.
func (s *Server) confirmEmergencyGrants() {
	for i := range s.state.Grants {
		if g := &s.state.Grants[i]; g.Leg != s.Upstream() && g.Rank == mcptt.Emergency && !g.revoked() && s.passedBy(&g.claim) < 0 {
			s.pass(waiting{claim: g.claim})
		}
	}
}

// undecided reports whether a talker's request is still with the controlling function. What
// that says to all was then said without knowing of her.
func (s *Server) undecided() bool {
	return slices.ContainsFunc(s.state.Grants, func(g grant) bool { return g.Leg != s.Upstream() && s.passedBy(&g.claim) >= 0 })
}

func (s *Server) takenUpstream(talker claim) {
	talker.Leg = s.Upstream()
	if i := s.grantOf(talker.Leg); s.undecided() || i >= 0 && s.state.Grants[i].User == talker.User && s.state.Grants[i].Broadcast == talker.Broadcast {
		return
	}
	s.endGrants(RevokePreempted)
	s.state.Queue = append(s.state.Queue, waiting{claim: talker, inAnswer: true})
	s.grant(0, false)
}

func (s *Server) endGrants(cause RevokeCause) {
	for i := len(s.state.Grants) - 1; i >= 0; i-- {
		if s.state.Grants[i].Leg == s.Upstream() {
			s.endGrant(i)
		} else {
			s.revoke(i, cause, 0)
		}
	}
}

func (s *Server) answerFromUpstream(message *Message, ref ParticipantRef) {
	f := &s.state
	u := &f.Upstream
	passed := slices.IndexFunc(u.Passed, func(w waiting) bool { return w.Ref == ref })
	held := slices.IndexFunc(f.Grants, func(g grant) bool { return g.Ref == ref })
	var w waiting
	if passed >= 0 {
		if w = u.Passed[passed]; message.Type == TypeGranted || message.Type == TypeDeny {
			u.Passed = slices.Delete(u.Passed, passed, passed+1)
		}
	}
	switch t := message.Type; {
	case t == TypeGranted && held >= 0 && !f.Grants[held].revoked():
		began := w.Broadcast && !f.Grants[held].Broadcast
		f.Grants[held].Broadcast = f.Grants[held].Broadcast || began
		if s.sendGranted(&f.Grants[held]); began {
			s.announceFloor()
		}
	case t == TypeGranted && passed >= 0:
		s.becomeTwoWayUnless(s.fromSoleTalker(&w.claim))
		s.endGrants(RevokePreempted)
		w.fresh = true
		f.Queue = append(f.Queue, w)
		s.grant(0, false)
	case t == TypeRevoke && held >= 0:
		s.revoke(held, message.Revoke, s.config.Timers.T3)
	case t == TypeGranted, t == TypeRevoke: // Whoever had asked has let go.
		s.toUpstream(&Message{Type: TypeRelease, User: message.User, Track: message.Track})
	case passed < 0:
	case t == TypeDeny && held >= 0:
		s.revoke(held, RevokePreempted, 0)
	case t == TypeDeny:
		s.deny(&w.claim, message.Deny)
	case t == TypeQueuePositionInfo && len(message.Queue) > 0:
		u.Passed[passed].Told = max(message.Queue[0].Position, 1)
		if held < 0 {
			s.sendPosition(&w.claim, message.Queue[0].Position)
		} else if w.Rank == mcptt.Normal { // One in danger is heard in her own group while she waits.
			s.revoke(held, RevokePreempted, 0)
		}
	}
}

// hearUpstream lets speech through whose Floor Taken was lost.
func (s *Server) hearUpstream() {
	if s.state.Upstream.Asks = 0; len(s.state.Grants) == 0 {
		s.takenUpstream(claim{})
	}
}
