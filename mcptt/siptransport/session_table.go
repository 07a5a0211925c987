package siptransport

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// sessionTable holds the call legs and subscriptions, from their start to their end.
type sessionTable struct {
	*hub
	composer  *composer
	directory *directory
	responder *responder
	sender    *sender

	byID          map[mcptt.SessionID]*session
	byTag         map[string]*session
	subscriptions map[subscribed][]*session
	// newContacts counts the unanswered registrations of each Contact.
	newContacts map[mcptt.Address]int
}

func (st *sessionTable) live(s *session) bool { return st.byTag[s.Local.Tag] == s }

func (st *sessionTable) open(s *session) {
	st.byID[s.envelope.Session], st.byTag[s.Local.Tag] = s, s
}

// find returns the session of a request within a dialog, if far may act in it. A far
// end may use any port and transport of its host (RFC 3261 12.2.2, 18.1.1).
func (st *sessionTable) find(m *wire.Message, far farEnd) *session {
	s := st.byTag[m.To.Tag()]
	if s == nil || !s.Matches(m.CallID, m.From.Tag()) || !st.admits(s, far) {
		return nil
	}
	return s
}

func (st *sessionTable) admits(s *session, far farEnd) bool {
	_, behindCore := s.far.asserted()
	_, namesAnother := far.asserted()
	switch {
	case far.peer == s.far.peer:
		return true
	case far.server != nil || namesAnother:
	case s.far.server != nil && st.directory.peers[s.far.peer] == nil: // which is no longer trusted
	case behindCore && st.directory.cores.include(far.to.Flow): // which need not assert anything within a dialog
		return true
	case !behindCore && sameDevice(s.far.to.Flow, far.to.Flow):
		return true
	}
	return false
}

// end forgets a session, and answers what was waiting in it.
func (st *sessionTable) end(s *session) {
	if !st.live(s) {
		return
	}
	delete(st.byID, s.envelope.Session)
	delete(st.byTag, s.Local.Tag)
	st.clock.Stop(&s.timer)
	if s.leg == nil {
		st.unfileSubscription(s)
		return
	}
	if tx := s.leg.accepted.tx; tx != nil {
		st.layer.Acknowledge(tx)
	}
	if in := s.leg.answering; in != nil {
		st.responder.respond(in, mcptt.Respond(mcptt.StatusRequestTerminated))
	}
	for _, m := range s.leg.held {
		st.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
	}
	s.leg.held = nil
}

// lose ends a session that has died underneath the machine.
func (st *sessionTable) lose(s *session) {
	if !st.live(s) {
		return
	}
	st.end(s)
	if s.leg != nil {
		st.emitWithin(s, new(mcptt.Bye))
	}
}

// hangUp is lose, for a call whose far end may still be there.
func (st *sessionTable) hangUp(s *session) {
	calls := st.live(s) && s.leg != nil
	if st.lose(s); !calls {
		return
	}
	head := st.headWithin(s, sip.BYE, s.NextSeq())
	if st.client == nil {
		st.layer.Fire(head, st.destination(s))
		return
	}
	bye := &outgoing{message: s.envelope.Reply(nil), far: s.far, session: s, own: true} // which may be challenged
	bye.message.Body, bye.tx.Head, bye.tx.To = new(mcptt.Bye), head, st.destination(s)
	st.sender.transmit(bye)
}

// emitWithin delivers a request that no SIP transaction waits on.
func (st *sessionTable) emitWithin(s *session, b mcptt.Body) {
	m := s.envelope
	if m.Body = b; m.WantsResponse() {
		m.Transaction = st.newTransaction("")
	}
	st.emit(m)
}

// registering takes a delivered REGISTER, and registered the answer to it. A success takes the
// device's sessions to where it has registered, on whatever host.
func (st *sessionTable) registering(request *mcptt.Register) { st.newContacts[request.Contact]++ }

func (st *sessionTable) registered(request *mcptt.Register, origin mcptt.Address, response *mcptt.Response) {
	if st.newContacts[request.Contact]--; st.newContacts[request.Contact] == 0 {
		delete(st.newContacts, request.Contact)
	}
	contact, err := parseContact(request.Contact)
	for _, id := range response.Sessions {
		switch s := st.byID[id]; {
		case s == nil || err != nil || !response.Status.OK():
		case s.rebind(contact, st.network):
			s.envelope.Origin = origin
		default:
			st.hangUp(s)
		}
	}
}

// followRegistration is for a request that overtakes that answer, which waits for the store.
func (st *sessionTable) followRegistration(m mcptt.Message) {
	if s := st.byID[m.Session]; s != nil && st.newContacts[m.Peer] > 0 {
		if contact, err := parseContact(m.Peer); err == nil && !s.rebind(contact, st.network) {
			st.end(s)
		}
	}
}

// destination stays with the first hop that opened the session, as a NAT needs.
func (st *sessionTable) destination(s *session) socket.Destination {
	if s.far.server == nil {
		return s.clientDestination(st.network)
	}
	if st.client == nil && !st.network.Connected(s.far.to.Flow) {
		if to, err := s.far.server.again(s.far.to.Flow); err == nil {
			return to
		}
	}
	return s.far.to
}

func (st *sessionTable) headWithin(s *session, method wire.Method, seq uint32) wire.Head {
	uri, routes := s.Route()
	return wire.Head{
		Method: method, URI: uri, Via: st.composer.via(st.destination(s).Flow), Branch: wire.NewBranch(), Routes: routes,
		From: s.Local.Header(), To: s.Remote.Header(), CallID: s.CallID, Seq: seq,
	}
}

func (st *sessionTable) ack(s *session, seq uint32) {
	data := wire.Request(st.headWithin(s, sip.ACK, seq), 0).Finish("", nil)
	if s.leg != nil {
		data = wire.Insert(data, s.leg.credentials)
	}
	_, _ = st.network.Send(st.destination(s), data) // if it is lost, the 2xx comes again
}

// confirm ends the wait for an ACK, if there is one.
func (st *sessionTable) confirm(s *session) {
	accepted := s.leg.accepted
	if accepted.tx == nil {
		return
	}
	st.layer.Acknowledge(accepted.tx)
	s.leg.accepted = unacknowledged{}
	if accepted.byMachine {
		st.emitWithin(s, new(mcptt.Confirm))
	}
	st.release(s)
}

// release sends the held requests that may now go.
func (st *sessionTable) release(s *session) {
	for st.live(s) && len(s.leg.held) > 0 && !s.blocks(s.leg.held[0].Body) {
		m := s.leg.held[0]
		s.leg.held = s.leg.held[1:]
		st.sender.sendNow(s, m)
	}
}

// grantSubscription leaves time for the last NOTIFY.
func (st *sessionTable) grantSubscription(s *session, expires time.Duration) {
	s.granted = min(expires, mcptt.Forever)
	st.clock.Set(&s.timer, s.granted+st.layer.Lifetime(), func() { st.end(s) })
}

func (st *sessionTable) fileSubscription(s *session) {
	user := s.subscribed()
	if st.subscriptions[user] = append(st.subscriptions[user], s); len(st.subscriptions[user]) > subscriptionsPerUser {
		st.end(st.subscriptions[user][0])
	}
}

func (st *sessionTable) unfileSubscription(s *session) {
	user := s.subscribed()
	if others := slices.DeleteFunc(st.subscriptions[user], func(other *session) bool { return other == s }); len(others) > 0 {
		st.subscriptions[user] = others
	} else {
		delete(st.subscriptions, user)
	}
}
