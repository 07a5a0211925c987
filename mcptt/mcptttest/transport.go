package mcptttest

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/internal/docroute"
	"github.com/mcptt-go/sdk/mcptt"
)

// transport is one host's end of a Network. The network's lock guards it.
type transport struct {
	docroute.Router
	network    *Network
	at, server mcptt.Address
	isServer   bool
	inbox      mailbox[mcptt.Message]

	started, closed bool
	sessions        map[mcptt.SessionID]*session
	sent            map[*exchange]bool
	received        map[mcptt.TransactionID]*exchange
	bearers         map[mcptt.TMGI]bool
	keepAlive       keepAlive
}

// session is one end of a call leg or a subscription.
type session struct {
	owner *transport
	// incoming is the form of the requests that the owner receives in it.
	incoming mcptt.Message
	// far is nil if the request that opens the session never arrived.
	far     *session
	isCall  bool
	opening *exchange // until it is answered
	// updating is true while an Update of the owner is unanswered.
	updating bool
	// accepted is set once the owner has given or got the success that opens it, and
	// saved makes the far end wait for the owner's successor.
	accepted, saved bool
	// farID is the Session at the far end.
	farID mcptt.SessionID
}

// exchange is a request that waits for its final response.
type exchange struct {
	sender, receiver *transport
	request          mcptt.Message // as sent
	remote           mcptt.TransactionID
	session, far     *session
	opens            bool
	timer            *time.Timer // nil while it rings
}

func newTransport(n *Network, at, server mcptt.Address, isServer bool) *transport {
	return &transport{
		network: n, at: at, server: server, isServer: isServer,
		sessions: map[mcptt.SessionID]*session{},
		sent:     map[*exchange]bool{},
		received: map[mcptt.TransactionID]*exchange{},
	}
}

func (t *transport) Start(deliver func(mcptt.Message)) error {
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	switch {
	case t.started || t.closed:
		return errors.New("mcptttest: a transport starts only once")
	case t.network.transports[t.at] != nil:
		return fmt.Errorf("mcptttest: the address %q is in use", t.at)
	}
	t.started = true
	put(&t.network.transports, t.at, t)
	for _, s := range t.sessions {
		s.rejoin()
	}
	t.inbox.start(t.Before(deliver, t.Send))
	return nil
}

func (t *transport) Close() error {
	t.network.mu.Lock()
	t.inbox.close()
	if t.started && !t.closed {
		delete(t.network.transports, t.at)
	}
	t.closed = true
	t.keepAlive.stop()
	for x := range t.sent {
		x.stopTimer()
	}
	clear(t.sent)
	for _, x := range t.received {
		x.ensureTimer()
	}
	for _, s := range t.sessions {
		s.forget()
		s.tellFarEnd()
	}
	t.network.mu.Unlock()

	t.inbox.workers.Wait()
	return nil
}

func (t *transport) Send(m mcptt.Message) {
	t.Sending(m)
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	if !t.started || t.closed || m.Body == nil {
		return
	}
	if response, ok := m.Body.(*mcptt.Response); ok {
		t.respond(m, response)
		return
	}
	x := &exchange{sender: t, request: m, session: t.sessions[m.Session]}
	if m.WantsResponse() {
		t.sent[x] = true
		x.ensureTimer()
	}
	if x.session != nil {
		x.sendWithin()
		return
	}
	switch m.Body.(type) {
	case *mcptt.Update, *mcptt.Confirm, *mcptt.Abandon, *mcptt.Info, *mcptt.Bye, *mcptt.AffiliationStatus, *mcptt.DocumentNotification, *mcptt.Refer, *mcptt.ReferBye:
		x.finish(mcptt.Respond(mcptt.StatusNoSession))
	default:
		x.sendOutside()
	}
}

// reach finds the receiver, and reports whether the request gets there.
func (x *exchange) reach(to mcptt.Address) bool {
	n := x.sender.network
	if !n.carries(x.sender.at, to, x.request) {
		return false
	}
	if x.receiver = n.transports[to]; x.receiver == nil {
		x.finish(mcptt.Respond(mcptt.StatusOverloaded))
	}
	return x.receiver != nil
}

func (x *exchange) sendOutside() {
	m, t := x.request, x.sender
	to := m.Peer
	if !t.isServer {
		to, m.From, m.To = t.server, mcptt.Client, mcptt.Participating
	}
	_, isCall := m.Body.(*mcptt.Invite)
	_, watches := m.Body.(*mcptt.DocumentSubscription)
	if _, subscribes := m.Body.(*mcptt.Subscribe); isCall || subscribes || watches {
		incoming := m.Reply(nil)
		incoming.Peer = to
		x.opens, x.session = true, &session{owner: t, incoming: incoming, isCall: isCall, opening: x}
		t.sessions[m.Session] = x.session
	}
	if !x.reach(to) {
		return
	}
	m.Peer = t.at
	if m.Session != "" || x.opens {
		// Like a SIP Call-ID, this stays the same when the receiver restarts.
		m.Session = mcptt.SessionID(string(t.at)+"/") + m.Session
	}
	if x.opens {
		x.far = &session{owner: x.receiver, incoming: m, isCall: isCall, far: x.session, farID: x.request.Session}
		x.session.far, x.session.farID, x.receiver.sessions[m.Session] = x.far, m.Session, x.far
	}
	x.deliver(m)
}

func (x *exchange) sendWithin() {
	s := x.session
	switch body := x.request.Body.(type) {
	case *mcptt.Abandon:
		if s.opening == nil && !s.updating {
			return
		}
	case *mcptt.Bye:
		s.forget()
	case *mcptt.AffiliationStatus:
		if body.Expires == 0 {
			s.forget()
		}
	case *mcptt.DocumentNotification:
		if body.Expires == 0 {
			s.forget()
		}
	case *mcptt.Update:
		if s.updating {
			x.session = nil // the earlier Update is still the session's own
			x.finish(mcptt.Respond(mcptt.StatusRequestPending))
			return
		}
		s.updating = true
	}
	if !x.reach(s.incoming.Peer) {
		if _, abandons := x.request.Body.(*mcptt.Abandon); abandons && s.opening != nil {
			s.opening.ensureTimer()
		}
		return
	}
	if !s.far.live() {
		x.finish(mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	x.arriveWithin()
}

func (x *exchange) arriveWithin() {
	s, far := x.session, x.session.far
	if _, updates := x.request.Body.(*mcptt.Update); updates && far.updating {
		x.finish(mcptt.Respond(mcptt.StatusRequestPending))
		return
	}
	m := far.incoming
	m.Client, m.Body = cmp.Or(m.Client, x.request.Client), x.request.Body
	x.deliver(m)
	if _, abandons := m.Body.(*mcptt.Abandon); abandons && s.opening != nil {
		s.opening.finish(mcptt.Respond(mcptt.StatusRequestTerminated))
	} else if !s.live() {
		far.forget()
	}
}

// deliver hands the request over, with the fields that a receiving transport sets.
func (x *exchange) deliver(m mcptt.Message) {
	x.remote = x.sender.network.newTransaction()
	m.Transaction = x.remote
	if m.WantsResponse() {
		x.receiver.received[x.remote] = x
	}
	switch body := m.Body.(type) {
	case *mcptt.Register:
		register := *body
		register.Contact, m.Body = x.sender.at, &register
	case *mcptt.Invite:
		invite := *body
		invite.Offer, m.Body = signalled(body.Offer), &invite
	case *mcptt.Update:
		update := *body
		update.Offer, m.Body = signalled(body.Offer), &update
	case *mcptt.Refer:
		refer := *body
		refer.Invite.Offer, m.Body = signalled(body.Invite.Offer), &refer
	}
	x.receiver.inbox.put(m)
}

func signalled(media mcptt.Media) mcptt.Media {
	media.Origin = media.Endpoint.Audio.Addr()
	return media
}

func (t *transport) respond(m mcptt.Message, response *mcptt.Response) {
	x := t.received[m.Transaction]
	if x == nil {
		return
	}
	if response.Answer != nil {
		copied := *response
		copied.Answer, response = new(signalled(*response.Answer)), &copied
	}
	arrives := x.sender.sent[x] && t.network.carries(t.at, x.sender.at, m)
	if !response.Status.Final() {
		if arrives {
			x.sender.inbox.put(x.request.Reply(response))
			if x.session != nil && x.session.isCall && response.Status == mcptt.StatusRinging {
				x.stopTimer()
			}
		}
		return
	}
	delete(t.received, x.remote)
	if x.opens {
		x.far.accepted = response.Status.OK()
	}
	switch {
	case !x.opens:
	case !response.Status.OK():
		x.far.forget()
	case !x.sender.sent[x]:
		x.far.die() // the caller has given up
	case !arrives:
		t.network.afterTimeout(x.far.die) // as when no ACK comes
	}
	if arrives {
		x.finish(response)
	} else {
		x.ensureTimer()
	}
}

func (x *exchange) ensureTimer() {
	if x.timer == nil && x.sender.sent[x] {
		x.timer = x.sender.network.afterTimeout(func() {
			if x.timer != nil {
				x.finish(mcptt.Respond(mcptt.StatusTimeout))
			}
		})
	}
}

func (x *exchange) stopTimer() {
	if x.timer != nil {
		x.timer.Stop()
		x.timer = nil
	}
}

// finish gives the sender its one final response.
func (x *exchange) finish(response *mcptt.Response) {
	if !x.sender.sent[x] {
		return
	}
	delete(x.sender.sent, x)
	x.stopTimer()
	x.sender.inbox.put(x.request.Reply(response))

	if x.receiver != nil && !x.opens {
		delete(x.receiver.received, x.remote)
	}
	if _, updates := x.request.Body.(*mcptt.Update); updates && x.session != nil {
		x.session.updating = false
	}
	switch s := x.session; {
	case s == nil:
	case x.opens:
		if s.opening, s.accepted = nil, response.Status.OK(); !s.accepted {
			s.forget()
		}
	case response.Status == mcptt.StatusTimeout || response.Status == mcptt.StatusNoSession:
		s.die() // RFC 3261 12.2.1.2
		s.tellFarEnd()
	}
}

func (s *session) live() bool { return s != nil && s.owner.sessions[s.incoming.Session] == s }

func (s *session) forget() {
	if s.live() {
		delete(s.owner.sessions, s.incoming.Session)
	}
}

// die ends a session under its owner.
func (s *session) die() {
	if !s.live() {
		return
	}
	s.forget()
	if s.isCall {
		bye := s.incoming
		bye.Transaction, bye.Body = s.owner.network.newTransaction(), new(mcptt.Bye)
		s.owner.inbox.put(bye)
	}
}

// tellFarEnd stands in for a broken connection or, across a partition, for the
// session timer.
func (s *session) tellFarEnd() {
	switch n, far := s.owner.network, s.far; {
	case !far.live() || far.opening != nil:
	case n.joined(s.owner.at, far.owner.at) && (!s.saved || !s.owner.closed):
		far.die()
	default:
		n.afterTimeout(func() {
			if far.far == s {
				far.die()
			}
		})
	}
}
