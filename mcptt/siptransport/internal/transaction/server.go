package transaction

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// maxAnsweredBytes bounds the responses that are kept for repeated requests.
// Past it the oldest are forgotten early.
const maxAnsweredBytes = 64 << 20

// serverKey has the source host, so that nobody can answer for or cancel the
// request of another. Call-ID and CSeq tell apart the requests of a peer that
// reuses its branch.
type serverKey struct {
	host           netip.Addr
	branch, callID string
	method         wire.Method
	seq            uint32
}

func keyOf(m *wire.Message, flow socket.Flow, method wire.Method) serverKey {
	return serverKey{flow.Remote.Addr(), m.Branch(), m.CallID, method, m.Seq}
}

// Server is a request that we received.
type Server struct {
	// OnCancel is called for a CANCEL that comes before the final response.
	OnCancel func()
	// OnNoAck is called when a 2xx to an INVITE was never acknowledged.
	OnNoAck func()
	// Tag is ours, for the To of the responses.
	Tag string
	// Trunk is as in [socket.Destination].
	Trunk bool

	key    serverKey
	flow   socket.Flow
	last   []byte
	status int
	timer  Timer
	forget time.Duration
	next   *Server
}

func (s *Server) to() socket.Destination { return socket.Destination{Flow: s.flow, Trunk: s.Trunk} }
func (s *Server) cost() int              { return cap(s.last) + len(s.key.branch) + len(s.key.callID) + 384 }

// answered lists the transactions that have their final response, oldest first.
type answered struct {
	first, last *Server
	bytes       int
	timer       Timer
}

// Invite returns the transaction that a CANCEL or ACK belongs to, or nil.
func (l *Layer) Invite(m *wire.Message, flow socket.Flow) *Server {
	return l.servers[keyOf(m, flow, sip.INVITE)]
}

// Accept starts the transaction of a request other than ACK. It returns nil for
// a request that came before, and repeats the response to that.
func (l *Layer) Accept(m *wire.Message, flow socket.Flow, tag string) *Server {
	key := keyOf(m, flow, m.Method)
	if s := l.servers[key]; s != nil {
		if l.Duplicates++; s.last != nil && s.flow == flow {
			l.repeat(s.to(), s.last)
		}
		return nil
	}
	s := &Server{Tag: tag, key: key, flow: flow}
	l.servers[key] = s
	if m.Method == sip.INVITE {
		l.clock.Set(&s.timer, l.t1/5, func() {
			l.Respond(s, 100, wire.Response(m, flow.Remote, 100, "").Finish("", nil))
		})
	}
	return s
}

// Forget drops an unanswered request, so that its next copy counts as the first.
func (l *Layer) Forget(s *Server) {
	l.clock.Stop(&s.timer)
	delete(l.servers, s.key)
}

// Final reports whether s has its final response.
func (s *Server) Final() bool { return s.status >= 200 }

// Refused reports whether the final response is not a success.
func (s *Server) Refused() bool { return s.status >= 300 }

// Respond sends data, the text of a response. A final response to an INVITE is
// repeated until [Layer.Acknowledge]: a 2xx on every transport, since a later hop
// may lose it (RFC 3261 13.3.1.4).
func (l *Layer) Respond(s *Server, status int, data []byte) {
	if s.Final() {
		return
	}
	s.status, s.last = status, data
	l.clock.Stop(&s.timer)
	_, _ = l.network.Send(s.to(), data) // the peer repeats its request or gives up
	if !s.Final() {
		return
	}
	s.OnCancel = nil
	invite, unreliable := s.key.method == sip.INVITE, s.flow.Protocol == socket.UDP
	if !invite && !unreliable {
		delete(l.servers, s.key)
		return
	}
	if invite && (unreliable || !s.Refused()) {
		l.awaitAck(s, l.t1, l.Lifetime())
	}
	l.keep(s)
}

func (l *Layer) awaitAck(s *Server, interval, left time.Duration) {
	l.clock.Set(&s.timer, min(interval, left), func() {
		if left > interval {
			l.repeat(s.to(), s.last)
			l.awaitAck(s, min(2*interval, l.t2()), left-interval)
		} else if s.OnNoAck != nil {
			s.OnNoAck()
		}
	})
}

// Acknowledge stops the repeats of a final response.
func (l *Layer) Acknowledge(s *Server) {
	if s.Final() {
		l.clock.Stop(&s.timer)
		s.OnNoAck = nil
	}
}

func (l *Layer) keep(s *Server) {
	a := &l.answered
	s.forget = l.clock.Now() + l.Lifetime()
	if a.first == nil {
		a.first = s
		l.clock.Set(&a.timer, l.Lifetime(), l.sweep)
	} else {
		a.last.next = s
	}
	a.last = s
	for a.bytes += s.cost(); a.bytes > maxAnsweredBytes; {
		l.forgetOldest()
	}
}

func (l *Layer) sweep() {
	a := &l.answered
	for now := l.clock.Now(); a.first != nil; l.forgetOldest() {
		if a.first.forget > now {
			l.clock.Set(&a.timer, max(a.first.forget-now, l.t1), l.sweep)
			return
		}
	}
}

func (l *Layer) forgetOldest() {
	a := &l.answered
	s := a.first
	if a.first, s.next = s.next, nil; a.first == nil {
		a.last = nil
	}
	a.bytes -= s.cost()
	delete(l.servers, s.key)
	if s.Refused() {
		l.clock.Stop(&s.timer)
	}
}
