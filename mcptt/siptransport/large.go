package siptransport

import (
	"bytes"
	"net/netip"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	largestOnUDP = 1300 // bytes, RFC 3261 18.1.1
	// plainFor is how long a hop that took no connection is not tried again.
	plainFor = 5 * time.Minute
)

// largeRequests sends what is too large for UDP to a core or a server on TCP, and on UDP
// after all if that takes no connection (RFC 3261 18.1.1).
type largeRequests struct {
	network socket.Network
	layer   *transaction.Layer
	clock   *transaction.Clock
	locked  func(func())
	// patience bounds the wait for a connection, and maxWaiting the requests that share it.
	patience   time.Duration
	maxWaiting int
	hops       map[netip.AddrPort]*hop
}

// hop is a core or a server on UDP, for as long as there is something to know about it.
type hop struct {
	waiting []waitingRequest // for the connection
	// underWay counts the requests on TCP that have had no response. A small one must not
	// overtake them, as a cancel would its alert.
	underWay int
	plain    bool
	timer    transaction.Timer
}

type waitingRequest struct {
	tx   *transaction.Client
	data []byte
}

// send starts a transaction. server says that it is for a peer.
func (l *largeRequests) send(tx *transaction.Client, data []byte, server bool) {
	remote := tx.To.Remote
	connector, connects := l.network.(socket.Connector)
	h := l.hops[remote]
	follows := h != nil && (len(h.waiting) > 0 || h.underWay > 0)
	if !connects || tx.To.Protocol != socket.UDP || !tx.To.Trunk || len(data) <= largestOnUDP && !follows {
		l.layer.Request(tx, data)
		return
	}
	if h == nil {
		h = new(hop)
		l.hops[remote] = h
	}
	switch request := (waitingRequest{tx, data}); {
	case len(h.waiting) >= l.maxWaiting:
		l.layer.Request(tx, data)
	case len(h.waiting) > 0:
		h.waiting = append(h.waiting, request)
	case h.plain || l.connected(remote):
		l.start(h, request)
	default:
		h.waiting = []waitingRequest{request}
		// On loopback a server knows its peer only by the port.
		connector.Connect(remote, server && remote.Addr().IsLoopback(), l.patience, func() {
			l.locked(func() { l.release(remote, h) })
		})
	}
}

func (l *largeRequests) connected(remote netip.AddrPort) bool {
	return l.network.Connected(socket.Flow{Protocol: socket.TCP, Remote: remote})
}

func (l *largeRequests) release(remote netip.AddrPort, h *hop) {
	if h.plain = !l.connected(remote); h.plain {
		l.clock.Set(&h.timer, plainFor, func() {
			h.plain = false
			l.tidy(remote, h)
		})
	}
	for len(h.waiting) > 0 {
		request := h.waiting[0]
		h.waiting = h.waiting[1:]
		l.start(h, request)
	}
	h.waiting = nil
}

func (l *largeRequests) tidy(remote netip.AddrPort, h *hop) {
	if len(h.waiting) == 0 && h.underWay == 0 && !h.plain && l.hops[remote] == h {
		delete(l.hops, remote)
	}
}

func (l *largeRequests) start(h *hop, request waitingRequest) {
	tx, data := request.tx, request.data
	if remote := tx.To.Remote; l.connected(remote) {
		tx.To.Protocol, tx.To.DialPort = socket.TCP, 0
		tx.Head.Via = strings.Replace(tx.Head.Via, "/UDP", "/TCP", 1)
		data = bytes.Replace(data, []byte("\r\nVia: SIP/2.0/UDP"), []byte("\r\nVia: SIP/2.0/TCP"), 1)
		h.underWay++
		tx.Owner = &watched{Owner: tx.Owner, arrived: func() {
			h.underWay--
			l.tidy(remote, h)
		}}
	}
	l.layer.Request(tx, data)
}

// watched calls arrived once, when its request is no longer under way.
type watched struct {
	transaction.Owner
	arrived func()
}

func (w *watched) note() {
	if arrived := w.arrived; arrived != nil {
		w.arrived = nil
		arrived()
	}
}

func (w *watched) OnResponse(m *wire.Message, source socket.Source) {
	w.note()
	w.Owner.OnResponse(m, source)
}

func (w *watched) OnFailure(err error) {
	w.note()
	w.Owner.OnFailure(err)
}
