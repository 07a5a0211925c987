package socket

import (
	"bytes"
	"hash/maphash"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// The parts of Limits.Backlog that the UDP requests in the inbox may come to, before one
// sender is held to its share, and before ordinary requests are refused unparsed. What an
// emergency waits behind is therefore always short.
const (
	busyPart    = 16
	sharePart   = 32
	crowdedPart = 8
)

// When the parser is slow, as while garbage is collected, a shorter inbox is crowded too:
// one of latePart that has not been empty for lateAfter.
const (
	latePart  = 64
	lateAfter = 20 * time.Millisecond
)

// frees reports whether a request completes or ends something.
func frees(request []byte) bool {
	method, _, _ := bytes.Cut(request, []byte(" "))
	return string(method) == "ACK" || string(method) == "BYE" || string(method) == "CANCEL"
}

// mayBeUrgent knows that a request which signs on is not. The key that it may carry is binary,
// and so looks like a body that cannot be searched.
func mayBeUrgent(request []byte) bool {
	method, _, _ := bytes.Cut(request, []byte(" "))
	return string(method) != "REGISTER" && string(method) != "PUBLISH" && mcptt.MayBeUrgent(request)
}

// sender is an address, and behind a SIP core one user of it.
type sender struct {
	addr netip.AddrPort
	user uint64
}

type share struct {
	bytes int
	// judged is true once it is known whether the sender is a server, which has no share.
	judged, server bool
}

// triage decides which datagrams may wait to be parsed. Responses always may: those of a
// large group are no overload.
type triage struct {
	limits Limits
	seed   maphash.Seed

	mu    sync.Mutex
	bytes int
	// emptied is when no request was waiting last.
	emptied time.Time
	// heaviest has the most waiting. That makes the inbox late for nobody else.
	heaviest sender
	shares   map[sender]share
}

func newTriage(limits Limits) *triage {
	return &triage{limits: limits, seed: maphash.MakeSeed(), shares: map[sender]share{}}
}

func isResponse(p packet) bool { return bytes.HasPrefix(p.data, []byte("SIP/")) }

func (t *triage) senderOf(p packet) sender {
	if !slices.ContainsFunc(t.limits.Cores, func(core netip.Prefix) bool { return core.Contains(p.addr.Addr()) }) {
		return sender{addr: p.addr}
	}
	_, from, found := bytes.Cut(p.data, []byte("\nFrom:"))
	if !found {
		_, from, _ = bytes.Cut(p.data, []byte("\nf:"))
	}
	if end := bytes.IndexAny(from, ";>\n"); end >= 0 {
		from = from[:end]
	}
	return sender{p.addr, maphash.Bytes(t.seed, from)}
}

type verdict uint8

const (
	admitted verdict = iota
	// crowdedOut is an ordinary request that finds too many waiting.
	crowdedOut
	// overShare is any request of a sender who has too many waiting.
	overShare
)

// admit counts a datagram in, if it may wait. Only the reader calls it.
func (t *triage) admit(p packet) verdict {
	if isResponse(p) {
		return admitted
	}
	from, backlog := t.senderOf(p), t.limits.Backlog
	t.mu.Lock()
	waiting, own := t.bytes, t.shares[from]
	if waiting == 0 {
		t.emptied = time.Now()
	}
	ahead := waiting
	if own.bytes >= t.shares[t.heaviest].bytes {
		t.heaviest = from
	} else {
		ahead -= t.shares[t.heaviest].bytes
	}
	crowded := waiting > backlog/crowdedPart || ahead > backlog/latePart && time.Since(t.emptied) > lateAfter
	t.mu.Unlock()
	greedy := waiting > backlog/busyPart && own.bytes > backlog/sharePart
	if greedy && !own.judged {
		own.judged, own.server = true, t.limits.IsServer != nil && t.limits.IsServer(p.addr)
	}
	result := admitted
	if crowded && !frees(p.data) && !mayBeUrgent(p.data) {
		result = crowdedOut
	} else if greedy && !own.server {
		result = overShare
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if own.bytes = t.shares[from].bytes; result == admitted {
		own.bytes += p.cost()
		t.bytes += p.cost()
	}
	if own.bytes > 0 {
		t.shares[from] = own
	}
	return result
}

// enter counts in a request that must wait whatever the verdict.
func (t *triage) enter(p packet) {
	from := t.senderOf(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	own := t.shares[from]
	own.bytes += p.cost()
	t.shares[from], t.bytes = own, t.bytes+p.cost()
}

// leave counts an admitted datagram out.
func (t *triage) leave(p packet) {
	if isResponse(p) {
		return
	}
	from := t.senderOf(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	own := t.shares[from]
	if own.bytes -= p.cost(); own.bytes > 0 {
		t.shares[from] = own
	} else {
		delete(t.shares, from)
	}
	t.bytes -= p.cost()
}

// enqueue reports whether a datagram was taken, or at least answered.
func (n *Own) enqueue(p packet) bool {
	switch n.triage.admit(p) {
	case overShare:
		return false
	case crowdedOut:
		if !n.mayRefuse() {
			return false
		}
		m := wire.Skim(p.data)
		return m != nil && n.refuse(m, p.addr)
	}
	p.data = bytes.Clone(p.data)
	if n.inbox.push(p, trunkFactor*n.limits.Backlog) != nil {
		n.triage.leave(p)
		return false
	}
	return true
}

// doorman turns away the requests that may not wait.
type doorman struct {
	triage *triage
	// refusals has a queue of its own, so that no emergency waits behind them.
	refusals queue
	count    *atomic.Uint64
}

func (d *doorman) open(limits Limits, workers *crew, count *atomic.Uint64, write func([]packet)) {
	d.triage, d.count, d.refusals.crew, d.refusals.consume = newTriage(limits), count, workers, write
}

// mayRefuse is false when even the refusals are behind.
func (d *doorman) mayRefuse() bool { return d.refusals.size() <= d.triage.limits.Backlog/crowdedPart }

// refuse answers 503 with no transaction (RFC 3261 8.2.7). A request in a dialog is left to
// its sender's repeats, since a refusal could end the call.
func (d *doorman) refuse(m *wire.Message, source netip.AddrPort) bool {
	if m.To.Tag() != "" {
		return false
	}
	tag := strconv.FormatUint(maphash.String(d.triage.seed, m.CallID), 36)
	w := wire.Response(m, source, 503, tag)
	w.Header("Warning", "399 mcptt ", wire.Quote("over the limit of unread requests"))
	w.Header("Retry-After", "1")
	d.count.Add(1)
	return d.refusals.push(packet{w.Finish("", nil), source}, d.triage.limits.Backlog) == nil
}

func (n *Own) parseDatagrams(batch []packet) {
	for i, p := range batch {
		yieldNowAndThen(i)
		n.triage.leave(p)
		if m := n.parser.Datagram(p.data); m != nil {
			n.handler.Receive(m, Source{Flow: Flow{UDP, p.addr}})
		}
	}
}
