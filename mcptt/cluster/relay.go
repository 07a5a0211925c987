package cluster

import (
	"cmp"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// relayPrefix makes the names of a request that is passed on from those that it came with.
	relayPrefix = "relayed."
	// maxRelayed bounds the sessions, and the requests, that a node is passing on.
	maxRelayed = 1 << 18
	// directFor is how long a partner that has spoken to this node is taken to trust it.
	directFor = time.Minute
)

// relay lets a partner system or an interworking function use the whole cluster through the
// one node that it knows: its entry. The entry passes signalling on in both directions, as a
// back-to-back user agent. The node that serves the request shows its server the partner's
// own address, so nothing that is stored depends on the entry. Media goes straight.
type relay struct {
	routes *routes

	mu sync.Mutex
	// twins pairs the two halves of each session that this node passes on, and passed has the
	// requests that it has, by their new Transaction.
	twins  map[mcptt.SessionID]half
	passed map[mcptt.TransactionID]mcptt.Message
	// sessions and requests are this node's own with a partner, which go through an entry.
	sessions map[mcptt.SessionID]mcptt.Address
	requests map[mcptt.TransactionID]detour
	// entries has each partner's entry, and heard when it last spoke to this node.
	entries map[mcptt.Address]mcptt.Address
	heard   map[mcptt.Address]time.Time
}

type half struct {
	peer    mcptt.Address
	session mcptt.SessionID
}

// detour is a request between this node's server and a partner.
type detour struct {
	entry, partner mcptt.Address
	opens          bool
}

func newRelay(r *routes) *relay {
	return &relay{
		routes: r, twins: map[mcptt.SessionID]half{}, passed: map[mcptt.TransactionID]mcptt.Message{},
		sessions: map[mcptt.SessionID]mcptt.Address{}, requests: map[mcptt.TransactionID]detour{},
		entries: map[mcptt.Address]mcptt.Address{}, heard: map[mcptt.Address]time.Time{},
	}
}

func (r *relay) concerns(m mcptt.Message) bool {
	return r.routes.partners != nil && m.From != mcptt.Client && m.To != mcptt.Client && m.Body != nil
}

func opensSession(b mcptt.Body) bool {
	switch b.(type) {
	case *mcptt.Invite, *mcptt.Subscribe:
		return true
	}
	return false
}

func endsSession(b mcptt.Body) bool {
	switch b := b.(type) {
	case *mcptt.Bye:
		return true
	case *mcptt.AffiliationStatus:
		return b.Expires == 0
	}
	return false
}

// dooms reports whether a final response leaves no session.
func dooms(response *mcptt.Response, opens bool) bool {
	return opens && !response.Status.OK() || response.Status == mcptt.StatusNoSession
}

// speaker returns the user in whose name a request comes, and what it is for. The first is
// empty for what a partner's group sends, which reaches each node by itself.
func speaker(m mcptt.Message) (from, to role.Subject) {
	switch {
	case m.To == mcptt.Controlling && m.Group != "":
		return role.Subject{User: m.User}, role.Subject{Group: m.Group}
	case m.To == mcptt.Controlling:
		return role.Subject{User: m.User}, role.Subject{User: m.Partner}
	case m.Group == "":
		return role.Subject{User: m.Partner}, role.Subject{User: m.User}
	}
	return role.Subject{}, role.Subject{User: m.User}
}

// received returns a message as the server is to see it, or else as it is to be sent onward.
func (r *relay) received(m mcptt.Message) (_ mcptt.Message, onward bool) {
	if !r.concerns(m) {
		return m, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if response, ok := m.Body.(*mcptt.Response); ok {
		return r.answered(m, response)
	}
	if twin, ok := r.twins[m.Session]; ok {
		return r.pass(m, twin), true
	}
	from, to := speaker(m)
	var next mcptt.Address
	switch isNode := r.routes.table.Load().peers[m.Peer]; {
	case isNode && r.routes.partner(from) != "":
		return r.fromEntry(m, r.routes.partner(from)), false
	case isNode && m.From == mcptt.Controlling:
		next = r.routes.partner(to)
	case !isNode && r.routes.partner(from) != "" && r.routes.partners.Trusts(m.Peer, from) && r.routes.partner(to) == "":
		r.heard[m.Peer], next = time.Now(), r.routes.Locate(to)
	}
	if next == "" || leg.Within(m.Body) {
		return m, false
	}
	if count := max(len(r.twins), len(r.passed)); count >= maxRelayed && (count >= 2*maxRelayed || !mcptt.Urgent(m.Body)) {
		return m.Reply(&mcptt.Response{Status: mcptt.StatusOverloaded, Reason: "over the limit of relayed requests", RetryAfter: time.Second}), true
	}
	twin := half{peer: next}
	if opensSession(m.Body) {
		twin.session = relayPrefix + m.Session
		r.twins[m.Session], r.twins[twin.session] = twin, half{m.Peer, m.Session}
	}
	return r.pass(m, twin), true
}

func (r *relay) pass(m mcptt.Message, to half) mcptt.Message {
	onward := m
	if onward.Peer, onward.Session = to.peer, to.session; m.WantsResponse() {
		onward.Transaction = relayPrefix + m.Transaction
		r.passed[onward.Transaction] = m
	}
	if endsSession(m.Body) {
		r.part(m.Session)
	}
	return onward
}

func (r *relay) part(session mcptt.SessionID) {
	delete(r.twins, r.twins[session].session)
	delete(r.twins, session)
}

func (r *relay) answered(m mcptt.Message, response *mcptt.Response) (_ mcptt.Message, onward bool) {
	request, onward := r.passed[m.Transaction]
	if !onward {
		m.Peer = cmp.Or(r.settle(m, response).partner, m.Peer)
		return m, false
	}
	if response.Status.Final() {
		if delete(r.passed, m.Transaction); dooms(response, opensSession(request.Body)) {
			r.part(request.Session)
		}
	}
	return request.Reply(response), true
}

// settle returns the way of a response's request; zero if it took no entry.
func (r *relay) settle(m mcptt.Message, response *mcptt.Response) detour {
	way, found := r.requests[m.Transaction]
	if found && response.Status.Final() {
		if delete(r.requests, m.Transaction); dooms(response, way.opens) {
			delete(r.sessions, m.Session)
		}
	}
	return way
}

// track remembers the way of a request, for its response and its session.
func (r *relay) track(m mcptt.Message, entry, partner mcptt.Address) {
	opens := opensSession(m.Body) && r.sessions[m.Session] == ""
	if m.WantsResponse() {
		r.requests[m.Transaction] = detour{entry: entry, partner: partner, opens: opens}
	}
	if opens {
		r.sessions[m.Session] = entry
	} else if endsSession(m.Body) {
		delete(r.sessions, m.Session)
	}
}

func (r *relay) fromEntry(m mcptt.Message, partner mcptt.Address) mcptt.Message {
	r.track(m, m.Peer, partner)
	r.entries[partner], m.Peer = m.Peer, partner
	return m
}

// sending returns a message of the server's as the transport is to send it.
func (r *relay) sending(m mcptt.Message) mcptt.Message {
	if !r.concerns(m) {
		return m
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if response, ok := m.Body.(*mcptt.Response); ok {
		m.Peer = cmp.Or(r.settle(m, response).entry, m.Peer)
		return m
	}
	entry := r.sessions[m.Session]
	if entry == "" && m.From == mcptt.Controlling && !leg.Within(m.Body) && time.Since(r.heard[m.Peer]) > directFor {
		// Without its entry, a partner may still take a request from any node.
		if t := r.routes.table.Load(); t.peers[r.entries[m.Peer]] && (t.live[r.entries[m.Peer]] != 0 || t.degraded) {
			entry = r.entries[m.Peer]
		}
	}
	if entry != "" {
		r.track(m, entry, m.Peer)
		m.Peer = entry
	}
	return m
}

// follow takes the entries that have changed in etcd.
func (r *relay) follow(before, now map[mcptt.Address]mcptt.Address) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for partner, entry := range now {
		if before[partner] != entry {
			r.entries[partner] = entry
		}
	}
}

// heardSince returns the partners that have spoken to this node since a time.
func (r *relay) heardSince(since time.Time) (partners []mcptt.Address) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for partner, at := range r.heard {
		if at.After(since) {
			partners = append(partners, partner)
		}
	}
	return partners
}
