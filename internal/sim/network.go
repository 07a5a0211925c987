package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// The timers of the SIP that the network stands for.
const (
	transactionTimeout = 32 * time.Second
	ringingTimeout     = 3 * time.Minute
	sessionInterval    = 90 * time.Second
)

// Network says how messages fare. It keeps the [mcptt.Transport] contract: a request
// that is lost for good gets a 408.
type Network struct {
	Latency time.Duration
	// Loss is the chance that a message, retransmissions and all, is lost.
	Loss float64
	// Lateness is the chance that one takes up to 4 s, so that others overtake it.
	Lateness float64
	// Duplication is the chance that an alert, or a floor packet, arrives twice.
	Duplication float64
}

type transaction struct {
	request mcptt.Message
	timeout time.Time
}

// leg is one host's end of a call's session, as its transport keeps it.
type leg struct {
	party mcptt.Party
	far   mcptt.Address
	// life is that of the host when the session was confirmed there; zero otherwise.
	life int
	// bye is how a Bye from the far end would look, and since when the session timer runs.
	bye   mcptt.Message
	since time.Time
}

func (w *World) delay() time.Duration {
	if w.chance(w.Network.Lateness) {
		return time.Duration(w.Random.Int64N(int64(4 * time.Second)))
	}
	return w.Network.Latency
}

// Transmit sends a message from the host, as its transport would.
func (h *Host) Transmit(m mcptt.Message) {
	w := h.World
	to := w.hosts[m.Peer]
	if h.Uplink != "" {
		to = w.hosts[h.Uplink]
	}
	response, isResponse := m.Body.(*mcptt.Response)
	if isResponse && h.Mute {
		return
	}
	if m = h.habits.spoken(m); h.leaving != nil {
		h.leaving(m)
	}
	if h.Sent != nil {
		h.Sent(m)
	}
	if m.WantsResponse() {
		h.await(m, to)
	}
	if to == nil {
		return
	}
	p := packet{from: h.Address, to: to.Address, message: m}
	if w.Tracing {
		w.Logf("%s", w.describe(p))
	}
	if h.noteSession(m, to, response); !w.holds(p) {
		h.carry(m, to)
	}
}

// carry brings a message to a host, or loses it.
func (h *Host) carry(m mcptt.Message, to *Host) {
	w := h.World
	_, isResponse := m.Body.(*mcptt.Response)
	delay := w.delay()
	if inSequence(m) {
		delay = max(delay, to.arrivals[m.Session].Sub(w.Now))
		to.arrivals[m.Session] = w.Now.Add(delay)
	}
	if stale := to.Uplink != "" && !isResponse && m.Peer != to.source(); h.Cut || stale || w.chance(w.Network.Loss) {
		return
	}
	if delay > w.Network.Latency {
		h.After(delay, func() { to.arrive(m, h) }) // It is a retransmission, which a dead host does not make.
	} else {
		w.After(delay, func() { to.arrive(m, h) })
	}
	if notice, ok := m.Body.(*mcptt.Notice); ok && m.From == mcptt.Client && notice.Alert == mcptt.True && w.chance(w.Network.Duplication) {
		again := m
		again.Transaction = mcptt.TransactionID(fmt.Sprint("again", w.next()))
		w.After(delay+time.Duration(w.Random.Int64N(int64(20*time.Second))), func() { to.arrive(again, h) })
	}
}

// inSequence reports whether a message keeps its place among those of its session.
func inSequence(m mcptt.Message) bool {
	_, register := m.Body.(*mcptt.Register)
	return m.Session != "" && !register
}

func (h *Host) await(m mcptt.Message, to *Host) {
	t := &transaction{request: m}
	if h.awaited[m.Transaction] = t; to == nil {
		h.After(0, func() { h.answer(t, mcptt.Respond(mcptt.StatusOverloaded)) })
		return
	}
	h.expect(t, transactionTimeout)
	if _, opens := m.Body.(*mcptt.Invite); h.habits.retransmits && !opens {
		h.retransmit(t, to)
	}
}

func (h *Host) expect(t *transaction, within time.Duration) {
	t.timeout = h.World.Now.Add(within)
	h.After(within, func() {
		if h.awaited[t.request.Transaction] == t && deadline.Due(t.timeout, h.World.Now) {
			h.answer(t, mcptt.Respond(mcptt.StatusTimeout))
		}
	})
}

func (h *Host) answer(t *transaction, response *mcptt.Response) {
	if response.Status.Final() {
		delete(h.awaited, t.request.Transaction)
	} else {
		h.expect(t, ringingTimeout)
	}
	if _, invite := t.request.Body.(*mcptt.Invite); invite && response.Status.OK() {
		h.confirmSession(t.request.Reply(nil))
	}
	h.Receive(t.request.Reply(response))
}

// noteSession follows the opening and closing of legs at the sender.
func (h *Host) noteSession(m mcptt.Message, to *Host, response *mcptt.Response) {
	l := h.legs[m.Session]
	switch m.Body.(type) {
	case *mcptt.Invite:
		h.openLeg(m, to)
	case *mcptt.Bye:
		if l != nil {
			l.life = 0
		}
	case *mcptt.Abandon:
		for _, id := range slices.Sorted(maps.Keys(h.awaited)) {
			if t := h.awaited[id]; t.request.Session == m.Session {
				h.expect(t, transactionTimeout)
			}
		}
	}
	if l != nil && response != nil && response.Answer != nil && l.bye.Session == "" {
		h.confirmSession(m.Reply(nil))
	}
}

func (h *Host) openLeg(invite mcptt.Message, far *Host) {
	h.legs[invite.Session] = &leg{party: mcptt.Party{Group: invite.Group, Partner: invite.Partner}, far: far.Address}
}

func (h *Host) hasLeg(session mcptt.SessionID) bool {
	l := h.legs[session]
	return l != nil && l.life == h.life
}

// confirmSession starts the session timer, which ends a leg that the far end has lost.
func (h *Host) confirmSession(inbound mcptt.Message) {
	session, l := inbound.Session, h.legs[inbound.Session]
	inbound.Body, inbound.Transaction = &mcptt.Bye{}, "expired"
	l.life, l.bye, l.since = h.life, inbound, h.World.Now
	var check func()
	check = func() {
		if l.life == h.life && !h.World.hosts[l.far].hasLeg(session) {
			l.life = 0
			h.Receive(l.bye)
		}
		if l.life == h.life {
			h.After(sessionInterval, check)
		}
	}
	h.After(sessionInterval, check)
}

func (h *Host) saveLeg(session mcptt.SessionID) []byte {
	if !h.hasLeg(session) || h.Forgetful {
		return nil
	}
	return []byte(session)
}

func (h *Host) restoreLeg(saved []byte) error {
	h.confirmSession(h.legs[mcptt.SessionID(saved)].bye)
	return nil
}

func (h *Host) arrive(m mcptt.Message, from *Host) {
	if h.Cut {
		return
	}
	if response, ok := m.Body.(*mcptt.Response); ok {
		if t := h.awaited[m.Transaction]; t != nil {
			h.answer(t, response)
		}
		return
	}
	m.Peer = from.source()
	if from.Uplink != "" {
		m.From, m.To = mcptt.Client, mcptt.Participating
	}
	switch body := m.Body.(type) {
	case *mcptt.Register:
		bound := *body
		bound.Contact, m.Body = m.Peer, &bound
	case *mcptt.Subscribe:
		if from.Uplink != "" && !h.savesNoSubscription {
			saved := *body
			saved.Dialog, m.Body = "saved", &saved
		}
	case *mcptt.Invite:
		h.openLeg(m, from)
	case *mcptt.Bye:
		if l := h.legs[m.Session]; l != nil {
			l.life = 0
		}
	case *mcptt.Update:
		for _, t := range h.awaited {
			if _, crossed := t.request.Body.(*mcptt.Update); crossed && t.request.Session == m.Session {
				h.Transmit(m.Reply(mcptt.Respond(mcptt.StatusRequestPending)))
				return
			}
		}
	}
	h.Receive(m)
}

// Session returns the host's confirmed session with a party, if it has one.
func (h *Host) Session(party mcptt.Party) (session mcptt.SessionID) {
	for id, l := range h.legs {
		if l.party == party && l.life == h.life {
			session = max(session, id)
		}
	}
	return session
}
