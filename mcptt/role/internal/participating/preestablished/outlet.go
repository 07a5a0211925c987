package preestablished

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// outlet takes those effects of the other parts that concern a session, and passes on the rest.
type outlet struct {
	part.Role
	sessions *Sessions
}

func (o outlet) Send(m mcptt.Message) {
	if !o.sessions.take(m, false) {
		o.Role.Send(m)
	}
}

func (o outlet) SendStored(m mcptt.Message) {
	if !o.sessions.take(m, true) {
		o.Role.SendStored(m)
	}
}

func (s *Sessions) take(m mcptt.Message, stored bool) bool {
	if m.To != mcptt.Client {
		return false
	}
	if response, ok := m.Body.(*mcptt.Response); ok {
		return s.takeResponse(m, response, stored)
	}
	for _, one := range s.list {
		if one.call.is(connecting) && one.call.party == part.PartyOf(m) && mcptt.Urgent(m.Body) {
			s.unheard(one) // The call has become one that cannot wait for T55.
		}
	}
	if invite, ok := m.Body.(*mcptt.Invite); ok {
		return s.terminate(m, invite)
	}
	if !leg.Within(m.Body) {
		return false
	}
	if one := s.carrying(m.Session); one != nil {
		s.fromBridge(one, m)
		return true
	}
	r := s.rescueOf(m)
	if r != nil {
		s.rescueAsked(r, m)
	}
	return r != nil
}

func (s *Sessions) takeResponse(m mcptt.Message, response *mcptt.Response, stored bool) bool {
	if !isOwn(m.Transaction) {
		return false
	}
	s.moveAnswered(m, response.Status)
	for _, one := range s.list {
		if one.call.is(referred) && one.call.invited == m.Transaction {
			s.callAnswered(one, response, stored)
		} else {
			s.passAnswer(one, m, stored)
		}
	}
	return true
}

func (s *Sessions) carrying(id mcptt.SessionID) *session {
	return part.Find(s.list, func(one *session) bool { return one.call != nil && one.call.from.Session == id })
}

// SetBearer puts a call's bearer between the device and the session's ports, where its packets go.
func (o outlet) SetBearer(bearer mcptt.Bearer) {
	for _, one := range o.sessions.list {
		if local := one.leg.Local.Endpoint; one.leg.State == leg.Established && bearer.Client.Audio == local.Audio {
			bearer.Client, bearer.Server = one.leg.Remote.Endpoint, local
		}
	}
	o.Role.SetBearer(bearer)
}

// piecePrefix starts the name of a session's piece.
const piecePrefix = "session."

func (s *Sessions) key(one *session) mcptt.Key {
	return s.PieceKey(piecePrefix + strconv.FormatUint(uint64(one.media), 10))
}

// Keep stores the session beside a priority call that it carries. No transport knows that call's
// leg, so after a restart the device is invited anew, on demand. It must first learn that the
// session is gone, or it would take itself for busy.
func (o outlet) Keep(piece part.Piece) {
	for _, id := range piece.Legs {
		if one := o.sessions.carrying(id); one != nil {
			own := part.Piece{Record: part.Record(o.sessions.key(one), one.leg.To)}
			own.Hold(one.leg.To)
			one.stored = true
			o.Role.Keep(own)
		}
	}
	o.Role.Keep(piece)
}

func (s *Sessions) forget(one *session) {
	if one.stored {
		one.stored = false
		s.Forget(s.key(one))
	}
}

// Resume hangs up the sessions among the pieces of an earlier run, and returns the other pieces.
func (s *Sessions) Resume(pieces []mcptt.Record) []mcptt.Record {
	return slices.DeleteFunc(slices.Clone(pieces), func(piece mcptt.Record) bool {
		if !strings.HasPrefix(part.PieceName(piece.Key), piecePrefix) {
			return false
		}
		if to, err := part.Read[mcptt.Message](piece); err == nil {
			s.Request(leg.With(to, &mcptt.Bye{}))
		}
		s.Forget(piece.Key)
		return true
	})
}
