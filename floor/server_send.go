package floor

import (
	"math"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

func (s *Server) indicator(dual bool) Indicator {
	bits := s.config.Indicator | IndicatorOf(s.state.CallType)
	if s.marksBroadcast() {
		bits |= IndicatorBroadcast
	}
	if bits.Has(IndicatorBroadcast | IndicatorSystem) {
		bits &^= IndicatorNormal
	}
	if !s.config.NoQueueing {
		bits |= IndicatorQueueing
	}
	if s.config.MaxTalkers > 1 {
		bits |= IndicatorMultiTalker
	}
	if dual {
		bits |= IndicatorDualFloor
	}
	return bits
}

// wantsAck reports whether a unicast message asks for a Floor Ack (8.2.2.1).
func (s *Server) wantsAck(t MessageType) bool {
	if t == TypeGranted && s.OneWay() == mcptt.RemoteAmbient { // 6.3.4.4.2 step 1e
		return true
	}
	return s.config.RequestAcks && t != TypeRevoke && t != TypeAck && t != TypeReleaseMultiTalker
}

func (s *Server) unicast(m *member, message *Message) {
	message.SSRC, message.AckRequired = s.config.SSRC, s.wantsAck(message.Type)
	if send := s.out.send(&m.Dialect, message); send != nil {
		send.own = append(send.own[:0], m.Leg)
		send.To = send.own
	}
}

// reply sends a message to the participant behind a claim, by the way it came.
func (s *Server) reply(to *claim, message *Message) {
	m := s.members[to.Leg]
	message.Track = to.Track
	if m.Trusted && message.User == "" && message.Type != TypeAck {
		message.User = to.User
	}
	s.unicast(m, message)
}

// hearings is a set of [Hearing] values.
type hearings uint8

const (
	everyone        = ^hearings(0)
	onlyOverriding  = hearings(1 << HearsOverriding)
	hearsOverriding = everyone &^ (1 << HearsOverridden)
	hearsOverridden = everyone &^ onlyOverriding
)

// broadcast sends a message to the chosen audiences, less the legs in s.except.
func (s *Server) broadcast(message *Message, to hearings) {
	s.flushTalkers()
	if message.SSRC == 0 {
		message.SSRC = s.config.SSRC
	}
	for _, a := range s.audiences {
		if to&(1<<a.hears) == 0 {
			continue
		}
		legs := s.legsBut(a, s.except)
		if len(legs) == 0 {
			continue
		}
		message.AckRequired = !a.multicast && s.wantsAck(message.Type)
		if send := s.out.send(&a.dialect, message); send != nil {
			send.To, send.Multicast, send.lent = legs, a.multicast, true
		}
	}
}

// exceptTalkers leaves the talkers out of the next broadcasts.
func (s *Server) exceptTalkers() {
	s.except = s.except[:0]
	for i := range s.state.Grants {
		s.except = append(s.except, s.state.Grants[i].Leg)
	}
}

func (s *Server) deny(to *claim, cause DenyCause) {
	if to.Broadcast {
		s.spend(s.members[to.Leg])
	}
	s.reply(to, &Message{Type: TypeDeny, Deny: cause, Indicator: s.indicator(false)})
}

func (s *Server) sendPosition(to *claim, position QueuePosition) {
	s.lists.Queue = append(s.lists.Queue[:0], QueueEntry{Position: position, Priority: to.Priority})
	s.reply(to, &Message{Type: TypeQueuePositionInfo, Queue: s.lists.Queue, Indicator: s.indicator(false)})
}

func (s *Server) sendGranted(g *grant) {
	_, left := s.limits(g)
	if !g.T2.IsZero() {
		left = g.T2.Sub(s.now)
	}
	s.reply(&g.claim, &Message{
		Type:      TypeGranted,
		Duration:  Some(uint16(min(max(left/time.Second, 1), math.MaxUint16))),
		Priority:  Some(g.Priority),
		AudioSSRC: s.members[g.Leg].AudioSSRC,
		Indicator: s.indicator(g.Dual),
	})
}

func (s *Server) sendRevoke(r *revocation) {
	r.T8, r.C8 = s.now.Add(s.config.Timers.T8), r.C8+1
	s.reply(&r.claim, &Message{Type: TypeRevoke, Revoke: r.Cause, Indicator: r.Indicator})
}

func (s *Server) nextSequence() Optional[uint16] {
	s.state.Sequence++
	return Some(s.state.Sequence)
}

func (s *Server) idleMessage(dual bool) Message {
	return Message{Type: TypeIdle, Sequence: s.nextSequence(), Indicator: s.indicator(dual)}
}

// shown returns what listeners may know of a talker.
func (s *Server) shown(g *grant) (mcptt.UserID, FunctionalAlias, Location) {
	if s.members[g.Leg].Anonymous {
		return "", "", Location{}
	}
	return g.User, g.Alias, g.Location
}

// takenMessage follows 6.3.4.4.2 step 3.
func (s *Server) takenMessage(g *grant) Message {
	message := Message{
		Type:       TypeTaken,
		Sequence:   s.nextSequence(),
		MayRequest: Some(s.mayRequest()),
		Indicator:  s.indicator(g.Dual),
		AudioSSRC:  s.members[g.Leg].AudioSSRC,
	}
	message.GrantedParty, message.Alias, message.Location.Value = s.shown(g)
	message.Location.Present = true
	if s.config.MaxTalkers > 1 && len(s.state.Grants) > 1 {
		s.listTalkers(&message)
	}
	return message
}

// listTalkers leaves out a list of names that is too long for its field.
func (s *Server) listTalkers(message *Message) {
	l := &s.lists
	l.GrantedUsers, l.Aliases, l.AudioSSRCs, l.Locations = l.GrantedUsers[:0], l.Aliases[:0], l.AudioSSRCs[:0], l.Locations[:0]
	userBytes, aliasBytes := 0, 0
	for i := range s.state.Grants {
		g := &s.state.Grants[i]
		user, alias, location := s.shown(g)
		l.GrantedUsers, l.Aliases = append(l.GrantedUsers, user), append(l.Aliases, alias)
		l.AudioSSRCs, l.Locations = append(l.AudioSSRCs, s.members[g.Leg].AudioSSRC), append(l.Locations, location)
		userBytes, aliasBytes = userBytes+len(user), aliasBytes+len(alias)
	}
	message.AudioSSRCs, message.Locations = l.AudioSSRCs, l.Locations
	room := math.MaxUint8 - 1 - len(s.state.Grants)
	if userBytes <= room {
		message.GrantedUsers = l.GrantedUsers
	}
	if aliasBytes > 0 && aliasBytes <= room {
		message.Aliases = l.Aliases
	}
}

// newestGrant returns the latest talker who is not overriding, if any.
func (s *Server) newestGrant() *grant {
	for i := len(s.state.Grants) - 1; i >= 0; i-- {
		if g := &s.state.Grants[i]; !g.Dual {
			return g
		}
	}
	return nil
}

// announceFloor tells every listener who is talking, or that nobody is.
func (s *Server) announceFloor() {
	s.except = s.except[:0]
	g, dual := s.newestGrant(), s.dualGrant()
	if g == nil {
		idle := s.idleMessage(false)
		s.broadcast(&idle, everyone)
		return
	}
	taken := s.takenMessage(g)
	if dual < 0 {
		s.except = append(s.except, g.Leg)
		s.broadcast(&taken, everyone)
		return
	}
	s.exceptTalkers()
	s.broadcast(&taken, hearsOverridden)
	taken = s.takenMessage(&s.state.Grants[dual])
	s.broadcast(&taken, hearsOverriding)
}

// tellFloor is announceFloor for one participant, on the track of its message.
func (s *Server) tellFloor(m *member, asked *claim) {
	tell := func(message Message) {
		message.Track = asked.Track
		s.unicast(m, &message)
	}
	g, dual := s.newestGrant(), s.dualGrant()
	switch {
	case g == nil:
		tell(s.idleMessage(false))
	case dual < 0 || m.audience.hears != HearsOverriding:
		tell(s.takenMessage(g))
	}
	if dual >= 0 && m.audience.hears != HearsOverridden {
		tell(s.takenMessage(&s.state.Grants[dual]))
	}
}

// announceOverride follows 6.3.6.3.2 steps 2 and 3.
func (s *Server) announceOverride() {
	s.exceptTalkers()
	message := s.idleMessage(false)
	s.broadcast(&message, onlyOverriding)
	message = s.takenMessage(&s.state.Grants[1])
	s.broadcast(&message, hearsOverriding)
	s.unicast(s.members[s.state.Grants[0].Leg], &message)
}

// announceOverrideEnded follows 6.3.6.3.6 steps 6 and 7.
func (s *Server) announceOverrideEnded(ended *grant) {
	remaining := &s.state.Grants[0]
	s.except = append(s.except[:0], remaining.Leg, ended.Leg)
	message := s.idleMessage(true)
	s.broadcast(&message, hearsOverriding)
	s.unicast(s.members[remaining.Leg], &message)
	message = s.takenMessage(remaining)
	s.broadcast(&message, onlyOverriding)
	if m := s.members[ended.Leg]; m.audience != nil {
		message.Track = ended.Track
		s.unicast(m, &message)
	}
}

// announceOverriddenEnded follows the second half of 6.3.4.3.2.
func (s *Server) announceOverriddenEnded() {
	s.exceptTalkers()
	message := s.idleMessage(false)
	s.broadcast(&message, hearsOverridden)
	s.unicast(s.members[s.state.Grants[0].Leg], &message)
	s.announceFloor()
}

// announceTalkerLeft follows 6.3.4.4.6 step 5.
func (s *Server) announceTalkerLeft(ended *grant) {
	message := Message{Type: TypeReleaseMultiTalker, SSRC: s.members[ended.Leg].AudioSSRC, Indicator: s.indicator(false)}
	message.User, _, _ = s.shown(ended)
	s.except = s.except[:0]
	s.broadcast(&message, everyone)
}

type pooledTalkers struct {
	Talkers
	except []mcptt.LegID
}

// flushTalkers tells the relay of any change in who is heard, and by whom.
func (s *Server) flushTalkers() {
	if !s.talkersChanged {
		return
	}
	s.talkersChanged = false
	t := s.talkers.next()
	list, dual := t.Talkers.Talkers[:0], s.dualGrant() >= 0
	t.except = t.except[:0]
	for i := range s.state.Grants {
		g, start := &s.state.Grants[i], len(t.except)
		t.except = append(t.except, s.state.Stopped...)
		if dual {
			t.except = s.appendDeafTo(t.except, g)
		}
		talker := mcptt.Talker{Leg: g.Leg, SSRC: s.members[g.Leg].AudioSSRC}
		if end := len(t.except); end > start {
			talker.Except = t.except[start:end:end]
		}
		list = append(list, talker)
	}
	t.Talkers.Talkers = list
	s.out.emit(&t.Talkers)
}

// appendDeafTo appends the listeners who hear only the other talker of a dual floor.
func (s *Server) appendDeafTo(legs []mcptt.LegID, g *grant) []mcptt.LegID {
	deaf := HearsOverriding
	if g.Dual {
		deaf = HearsOverridden
	}
	for _, a := range s.audiences {
		if a.hears != deaf {
			continue
		}
		for _, leg := range a.legs {
			if !s.Talking(leg) {
				legs = append(legs, leg)
			}
		}
	}
	return legs
}
