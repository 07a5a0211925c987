package siptransport

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	// subscriptionsPerUser bounds those that restarted clients leave behind, each
	// of which would last for ever.
	subscriptionsPerUser = 32
	maxHeld              = 16
)

// session is a call leg or a subscription.
type session struct {
	dialog.Dialog
	// envelope is the form in which its requests are delivered.
	envelope mcptt.Message
	far      farEnd
	timer    transaction.Timer
	leg      *leg // nil in a subscription

	// datagrams is where a client whose session is on TCP takes UDP, if that is known.
	datagrams socket.Flow
	// secure makes our Contact a sips URI, on TLS.
	secure bool
	icid   icid

	event   string
	granted time.Duration
	// subscriber is set at the end that sent the SUBSCRIBE.
	subscriber bool
}

// leg is what only a call has.
type leg struct {
	call        mcptt.CallID
	negotiation body.Negotiation
	opening     *outgoing // our first INVITE, until it is answered
	answering   *incoming // the peer's offer, until it is answered
	accepted    unacknowledged
	solicited   uint32          // the CSeq of a re-INVITE with no offer, until its ACK
	reliable    *reliableSender // of the last INVITE that was answered with it
	credentials []wire.Field    // of a client's last INVITE
	// held are the requests that wait for an exchange to end, in order.
	held []mcptt.Message

	// What was last agreed, which a refresh repeats.
	local, remote mcptt.Media
	priority      []mcptt.ResourcePriority
	refresh       dialog.Timer
	minInterval   time.Duration
	allowsUpdate  bool
}

// unacknowledged is a 2xx of ours that waits for its ACK.
type unacknowledged struct {
	tx        *transaction.Server
	seq       uint32
	byMachine bool
	// first is set for the INVITE that opened the leg.
	first bool
}

// isFocus reports whether we are the end that is nearer to the controlling function.
func (s *session) isFocus() bool { return s.envelope.To > s.envelope.From }

// rings reads a provisional status to our first INVITE. From a controlling function
// a 183 is [mcptt.StatusAccepted]; from a member's side, the user is being asked.
func (s *session) rings(status int) bool {
	return status > 100 && (status != int(mcptt.StatusAccepted) || s.envelope.From != mcptt.Controlling)
}

func (t *Transport) live(s *session) bool { return t.byTag[s.Local.Tag] == s }

func (t *Transport) open(s *session) {
	t.sessions[s.envelope.Session], t.byTag[s.Local.Tag] = s, s
}

// end forgets a session, and answers what was waiting in it.
func (t *Transport) end(s *session) {
	if !t.live(s) {
		return
	}
	delete(t.sessions, s.envelope.Session)
	delete(t.byTag, s.Local.Tag)
	t.clock.Stop(&s.timer)
	if s.leg == nil {
		t.unfileSubscription(s)
		return
	}
	if tx := s.leg.accepted.tx; tx != nil {
		t.layer.Acknowledge(tx)
	}
	if in := s.leg.answering; in != nil {
		t.respond(in, mcptt.Respond(mcptt.StatusRequestTerminated))
	}
	for _, m := range s.leg.held {
		t.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
	}
	s.leg.held = nil
}

// lose ends a session that has died underneath the machine.
func (t *Transport) lose(s *session) {
	if !t.live(s) {
		return
	}
	t.end(s)
	if s.leg != nil {
		t.emitWithin(s, new(mcptt.Bye))
	}
}

// hangUp is lose, for a call whose far end may still be there.
func (t *Transport) hangUp(s *session) {
	calls := t.live(s) && s.leg != nil
	if t.lose(s); !calls {
		return
	}
	head := t.headWithin(s, sip.BYE, s.NextSeq())
	if t.client == nil {
		t.layer.Fire(head, t.destination(s))
		return
	}
	bye := &outgoing{message: s.envelope.Reply(nil), far: s.far, session: s, own: true} // which may be challenged
	bye.message.Body, bye.tx.Head, bye.tx.To = new(mcptt.Bye), head, t.destination(s)
	t.transmit(bye)
}

// emitWithin delivers a request that no SIP transaction waits on.
func (t *Transport) emitWithin(s *session, b mcptt.Body) {
	m := s.envelope
	if m.Body = b; m.WantsResponse() {
		m.Transaction = t.newTransaction("")
	}
	t.emit(m)
}

// destination stays with the first hop that opened the session, as a NAT needs.
func (t *Transport) destination(s *session) socket.Destination {
	if s.far.server == nil {
		return s.clientDestination(t.network)
	}
	if t.client == nil && !t.network.Connected(s.far.to.Flow) {
		if to, err := s.far.server.again(s.far.to.Flow); err == nil {
			return to
		}
	}
	return s.far.to
}

func (t *Transport) headWithin(s *session, method wire.Method, seq uint32) wire.Head {
	uri, routes := s.Route()
	return wire.Head{
		Method: method, URI: uri, Via: t.via(t.destination(s).Flow), Branch: wire.NewBranch(), Routes: routes,
		From: s.Local.Header(), To: s.Remote.Header(), CallID: s.CallID, Seq: seq,
	}
}

// blocks reports whether a request has to wait: an offer for the exchange before
// it (RFC 3261 14.1), and a BYE for the first ACK (RFC 3261 15).
func (s *session) blocks(b mcptt.Body) bool {
	switch b.(type) {
	case *mcptt.Update:
		return s.Offering || s.Answering || s.leg.accepted.tx != nil
	case *mcptt.Bye:
		return s.leg.accepted.first
	}
	return !s.Established
}

// release sends the held requests that may now go.
func (t *Transport) release(s *session) {
	for t.live(s) && len(s.leg.held) > 0 && !s.blocks(s.leg.held[0].Body) {
		m := s.leg.held[0]
		s.leg.held = s.leg.held[1:]
		t.sendNow(s, m)
	}
}

// grantSubscription leaves time for the last NOTIFY.
func (t *Transport) grantSubscription(s *session, expires time.Duration) {
	s.granted = min(expires, mcptt.Forever)
	t.clock.Set(&s.timer, s.granted+t.layer.Lifetime(), func() { t.end(s) })
}

// subscribed is whom a subscription is about. Only those of other servers have a group.
type subscribed struct {
	user  mcptt.UserID
	group mcptt.GroupID
}

func (s *session) subscribed() subscribed { return subscribed{s.envelope.User, s.envelope.Group} }

func (t *Transport) fileSubscription(s *session) {
	user := s.subscribed()
	if t.subscriptions[user] = append(t.subscriptions[user], s); len(t.subscriptions[user]) > subscriptionsPerUser {
		t.end(t.subscriptions[user][0])
	}
}

func (t *Transport) unfileSubscription(s *session) {
	user := s.subscribed()
	if others := slices.DeleteFunc(t.subscriptions[user], func(other *session) bool { return other == s }); len(others) > 0 {
		t.subscriptions[user] = others
	} else {
		delete(t.subscriptions, user)
	}
}
