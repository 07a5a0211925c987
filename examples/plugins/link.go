package main

import (
	"crypto/rand"
	"net/netip"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// link keeps the promises of mcptt.Transport on one connection.
type link struct {
	owner *transport
	peer  mcptt.Address
	// tag begins each name that the peer picked, so that no two peers' names are equal.
	tag      string
	out      chan []byte
	waiting  map[mcptt.TransactionID]request
	sessions map[mcptt.SessionID]mcptt.Message // The request that opened each, facing inwards.
}

type request struct {
	mcptt.Message
	timer *time.Timer
}

func (t *transport) addLink(peer mcptt.Address) *link {
	t.links[peer] = &link{
		owner: t, peer: peer, tag: rand.Text() + "/", out: make(chan []byte, maxPerLink),
		waiting: map[mcptt.TransactionID]request{}, sessions: map[mcptt.SessionID]mcptt.Message{},
	}
	return t.links[peer]
}

// send reports whether m was queued. The caller holds the lock.
func (l *link) send(m mcptt.Message) bool {
	if len(l.out) == maxPerLink || m.WantsResponse() && len(l.waiting) == maxPerLink {
		return false
	}
	wire := m
	session, yours := strings.CutPrefix(string(m.Session), l.tag)
	wire.Session = mcptt.SessionID(session)
	wire.Transaction = mcptt.TransactionID(strings.TrimPrefix(string(m.Transaction), l.tag))
	line, err := encode(wire, yours)
	inwards := m
	inwards.From, inwards.To = m.To, m.From
	if err != nil || !l.track(inwards) {
		return false
	}
	l.out <- line
	if m.WantsResponse() {
		l.waiting[m.Transaction] = request{m, time.AfterFunc(l.owner.timeout, func() {
			l.owner.mu.Lock()
			defer l.owner.mu.Unlock()
			l.giveUp(m.Transaction, mcptt.StatusTimeout)
		})}
	}
	return true
}

// receive returns m as it is to be delivered, if it is.
func (l *link) receive(m mcptt.Message, mySession bool) (mcptt.Message, bool) {
	l.owner.mu.Lock()
	defer l.owner.mu.Unlock()
	if response, ok := m.Body.(*mcptt.Response); ok {
		if response.Answer != nil {
			response.Answer.Origin = l.host()
		}
		return l.answer(m.Transaction, response)
	}
	m.Peer, m.Transaction = l.peer, mcptt.TransactionID(l.tag)+m.Transaction
	if m.Session != "" && !mySession {
		m.Session = mcptt.SessionID(l.tag) + m.Session
	}
	if l.owner.listener != nil { // Whatever a client claims to be.
		m.From, m.To = mcptt.Client, mcptt.Participating
	}
	switch body := m.Body.(type) {
	case *mcptt.Register:
		body.Contact = l.peer
	case *mcptt.Invite:
		body.Offer.Origin = l.host()
	case *mcptt.Update:
		body.Offer.Origin = l.host()
	}
	opener, known := l.sessions[m.Session]
	if known {
		m.User, m.Client, m.Group, m.Partner = opener.User, opener.Client, opener.Group, opener.Partner
	}
	refusal := mcptt.StatusOverloaded
	if !known && needsSession(m.Body) {
		refusal = mcptt.StatusNoSession
	} else if l.track(m) {
		return m, true
	}
	if m.WantsResponse() {
		l.send(m.Reply(mcptt.Respond(refusal)))
	}
	return m, false
}

func needsSession(body mcptt.Body) bool {
	switch body.(type) {
	case *mcptt.Update, *mcptt.Confirm, *mcptt.Info, *mcptt.Abandon, *mcptt.Bye, *mcptt.AffiliationStatus:
		return true
	}
	return false
}

// track opens and closes sessions. It returns false when there is no room for one.
func (l *link) track(m mcptt.Message) bool {
	opener, known := l.sessions[m.Session]
	switch body := m.Body.(type) {
	case *mcptt.Invite, *mcptt.Subscribe:
		if !known && len(l.sessions) == maxPerLink {
			return false
		} else if !known {
			l.sessions[m.Session] = m
		}
	case *mcptt.Bye:
		delete(l.sessions, m.Session)
	case *mcptt.AffiliationStatus:
		if body.Expires == 0 {
			delete(l.sessions, m.Session)
		}
	case *mcptt.Response:
		if body.Err() != nil && m.Transaction == opener.Transaction {
			delete(l.sessions, m.Session)
		}
	}
	return true
}

func (l *link) answer(id mcptt.TransactionID, response *mcptt.Response) (mcptt.Message, bool) {
	sent, ok := l.waiting[id]
	if !ok {
		return mcptt.Message{}, false
	}
	if _, invite := sent.Body.(*mcptt.Invite); response.Status.Final() {
		sent.timer.Stop()
		delete(l.waiting, id)
	} else if invite && response.Status == mcptt.StatusRinging {
		sent.timer.Stop()
	}
	reply := sent.Reply(response)
	l.track(reply)
	return reply, true
}

func (l *link) giveUp(id mcptt.TransactionID, status mcptt.Status) {
	if reply, ok := l.answer(id, mcptt.Respond(status)); ok {
		l.owner.makeUp(reply)
	}
}

// end answers the requests that wait, and ends the call legs.
func (l *link) end(status mcptt.Status) {
	l.owner.mu.Lock()
	defer l.owner.mu.Unlock()
	if l.owner.links[l.peer] == l {
		delete(l.owner.links, l.peer)
	}
	for id := range l.waiting {
		l.giveUp(id, status)
	}
	for _, m := range l.sessions {
		if _, leg := m.Body.(*mcptt.Invite); leg {
			m.Peer, m.Transaction, m.Body = l.peer, mcptt.TransactionID(rand.Text()), &mcptt.Bye{}
			l.owner.makeUp(m)
		}
	}
}

func (l *link) host() netip.Addr {
	address, _ := netip.ParseAddrPort(string(l.peer)) // Zero for a host name.
	return address.Addr()
}
