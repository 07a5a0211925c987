package siptransport

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const maxScouts = 16

// watchdog notices a first hop that owes an answer and is silent. After half of
// Timers.Failover it begins a search: it sends OPTIONS on the flow, and from other sockets
// to every target, as scouts. After the other half the client moves to the best target that
// has answered. So it never leaves a slow server for a dead one, nor any server because the
// radio has faded.
type watchdog struct {
	client *client
	// due is when a search begins, or zero.
	due       time.Duration
	searching bool
	// overdue is set when the search has lasted long enough for a move.
	overdue         bool
	probe           *transaction.Client
	scouts          []*scout
	timer, decision transaction.Timer
}

// scout is an OPTIONS to one target.
type scout struct {
	unheeded
	watchdog *watchdog
	to       hopTarget
	tx       *transaction.Client
	answered bool
}

func (s *scout) OnResponse(m *wire.Message, _ socket.Source) {
	w := s.watchdog
	if s.answered = m.Status != int(mcptt.StatusOverloaded); s.answered && w.overdue {
		// The radio may have come back this moment, and a better answer be on its way.
		w.overdue = false
		w.client.t.clock.Set(&w.decision, w.client.t.timers.Failover/8, w.decide)
	}
}

// expect begins a search unless the first hop is heard within the given time.
func (w *watchdog) expect(within time.Duration) {
	clock := w.client.t.clock
	if due := clock.Now() + within; !w.searching && (w.due == 0 || due < w.due) {
		w.due = due
		clock.Set(&w.timer, within, w.search)
	}
}

// rest goes on watching after a message that has left some request unanswered.
func (w *watchdog) rest() {
	if c := w.client; c.uplink.awaits() {
		w.expect(2 * c.t.timers.Failover)
	}
}

func (w *watchdog) stop() {
	t := w.client.t
	t.clock.Stop(&w.timer)
	t.clock.Stop(&w.decision)
	if w.probe != nil {
		t.layer.Withdraw(w.probe)
	}
	for _, s := range w.scouts {
		t.layer.Withdraw(s.tx)
	}
	if len(w.scouts) > 0 {
		w.client.sockets().Recall()
	}
	w.due, w.searching, w.overdue, w.probe, w.scouts = 0, false, false, nil, nil
}

func (w *watchdog) search() {
	c := w.client
	if c.sockets().Moved() {
		c.uplink.move(c.hops.current)
		return
	}
	w.due, w.searching = 0, true
	c.hops.refresh()
	w.scout()
	// With nowhere else to go, the repeats of a request are probe enough.
	if len(w.scouts) > 0 || c.keepAlive.pinging {
		w.ask()
	}
	c.t.clock.Set(&w.decision, c.t.timers.Failover/2, w.decide)
	c.t.clock.Set(&w.timer, 2*c.t.timers.Failover, w.endSearch)
}

// candidates puts the current target first, since it has our calls. A new socket towards it
// helps only if the old one is a connection, or was bound to a network.
func (w *watchdog) candidates() []hopTarget {
	c := w.client
	if current := c.hops.current; current.flow.Protocol != socket.UDP || c.network.Control != nil {
		return append([]hopTarget{current}, c.hops.others()...)
	}
	return c.hops.others()
}

// scout sends one to each target that has had none in this search.
func (w *watchdog) scout() {
	for _, to := range w.candidates() {
		if w.searching && len(w.scouts) < maxScouts && !slices.ContainsFunc(w.scouts, func(s *scout) bool { return s.to.flow == to.flow }) {
			s := &scout{watchdog: w, to: to}
			s.tx, w.scouts = w.options(to, s), append(w.scouts, s)
		}
	}
}

// ask sends OPTIONS on the flow. Any response will do.
func (w *watchdog) ask() {
	if w.probe != nil {
		w.client.t.layer.Withdraw(w.probe)
	}
	w.probe = w.options(w.client.hops.current, unheeded{})
}

func (w *watchdog) options(to hopTarget, owner transaction.Owner) *transaction.Client {
	c, t := w.client, w.client.t
	uri := "sip:" + net.JoinHostPort(to.server.name.Host, strconv.Itoa(int(to.flow.Remote.Port())))
	from := dialog.Party{URI: cmp.Or(c.identity(c.user), "sip:anonymous@anonymous.invalid"), Tag: wire.Unique(tagPrefix)}
	tx := &transaction.Client{To: c.farEnd(to).to, Silence: t.timers.Timeout, Timeout: t.timers.Timeout, Owner: owner}
	_, tx.To.Scout = owner.(*scout)
	// A scout is answered at its source, by rport or on its connection.
	current := c.hops.current.flow
	via := strings.Replace(t.composer.via(current), string(current.Protocol), string(to.flow.Protocol), 1)
	tx.Head = wire.Head{
		Method: sip.OPTIONS, URI: uri, Via: via, Branch: wire.NewBranch(),
		From: from.Header(), To: dialog.Party{URI: uri}.Header(), CallID: wire.Unique(""), Seq: 1,
	}
	t.layer.Request(tx, wire.Request(tx.Head, 0).Finish("", nil))
	return tx
}

func (w *watchdog) decide() {
	c := w.client
	for _, to := range w.candidates() {
		if slices.ContainsFunc(w.scouts, func(s *scout) bool { return s.answered && s.to.flow == to.flow }) {
			c.uplink.move(to)
			return
		}
	}
	// A server may ignore OPTIONS, so each gets one turn while we have none to lose.
	if w.overdue = true; c.hops.current != c.hops.home {
		if next, found := c.hops.next(); found {
			c.uplink.move(next)
		} else if base := c.hops.base(); base != c.hops.current {
			c.uplink.move(base)
		}
	}
}

func (w *watchdog) endSearch() {
	c := w.client
	if w.stop(); c.uplink.answers() {
		c.uplink.state = flowDoubted
	}
	if c.uplink.awaits() || c.keepAlive.pinging {
		w.search()
	}
}
