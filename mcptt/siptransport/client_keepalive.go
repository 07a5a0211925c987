package siptransport

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// WatchFlow implements [mcptt.KeepAliveTransport]. In a server it does nothing.
func (t *Transport) WatchFlow(report func(mcptt.FlowEvent)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.client != nil {
		t.client.keepAlive.watcher = report
	}
}

// Ping implements [mcptt.KeepAliveTransport]. In a server it does nothing.
func (t *Transport) Ping(wait time.Duration) {
	if t.client != nil {
		t.locked(func() { t.client.keepAlive.ping(wait) })
	}
}

// Pong implements [socket.PongHandler].
func (e events) Pong(from socket.Flow, stun []byte) {
	e.locked(func() { e.client.keepAlive.pong(from, stun) })
}

// mappingWitness is what tells a client the address that its NAT has given it. The two are
// not compared with each other, since some NATs rewrite Via.
type mappingWitness int

const (
	byVia mappingWitness = iota
	bySTUN
)

// keepAlive sends the keep-alives of RFC 5626 4.4: two line ends on a connection, and STUN
// on UDP. Until the first hop has answered one of those, it is sent OPTIONS too.
type keepAlive struct {
	client  *client
	watcher func(mcptt.FlowEvent)

	pinging  bool
	deadline time.Duration
	request  wire.BindingRequest
	// takesSTUN is set when the first hop has given a sign that it does, and pongs when it
	// has answered a keep-alive.
	takesSTUN, pongs        bool
	mapped                  [bySTUN + 1]netip.AddrPort
	expiry, again, periodic transaction.Timer
}

func (k *keepAlive) watched() bool { return k.watcher != nil }

func (k *keepAlive) report(event mcptt.FlowEvent) {
	if k.watched() {
		k.watcher(event)
	}
}

func (k *keepAlive) ping(wait time.Duration) {
	c, clock := k.client, k.client.t.clock
	if deadline := clock.Now() + wait; !k.pinging || deadline < k.deadline {
		k.deadline = deadline
		clock.Set(&k.expiry, wait, k.lost)
	}
	if k.pinging = true; c.uplink.ready() {
		k.resume()
	}
}

// resume sends the keep-alive that is due, if one is.
func (k *keepAlive) resume() {
	if !k.pinging {
		return
	}
	c, t := k.client, k.client.t
	to := c.farEnd(c.hops.current).to
	// A keep-alive that cannot be sent has no answer, which is report enough.
	if to.Protocol != socket.UDP {
		_, _ = t.network.Send(to, []byte("\r\n\r\n"))
	} else if k.takesSTUN {
		request := wire.NewBindingRequest()
		send := func() { _, _ = t.network.Send(to, request[:]) }
		k.request = request
		send()
		t.clock.Set(&k.again, t.timers.T1, send)
	}
	if !k.pongs {
		c.watchdog.ask()
	}
	c.watchdog.expect(c.t.timers.Failover / 2)
}

func (k *keepAlive) pong(from socket.Flow, stun []byte) {
	c := k.client
	mapped, ours := k.request.ReadAnswer(stun)
	if from != c.hops.current.flow || stun != nil && !ours {
		return
	}
	// Line ends that nobody asked for are the server's own keep-alive.
	k.pongs = k.pongs || k.pinging || ours
	c.uplink.heard()
	if k.remapped(bySTUN, mapped) {
		c.uplink.remapped()
	}
	c.watchdog.rest()
}

// remapped takes the address at which the first hop sees us, and reports whether it is new.
func (k *keepAlive) remapped(witness mappingWitness, mapped netip.AddrPort) bool {
	if !mapped.IsValid() || k.client.hops.current.flow.Protocol != socket.UDP {
		return false
	}
	// A witness that has yet to speak borrows the other's word: a needless REGISTER costs less
	// than a missed alert.
	known := k.mapped[witness]
	if !known.IsValid() && witness == bySTUN {
		known = k.mapped[byVia]
	}
	changed := known.IsValid() && known != mapped
	if changed {
		k.mapped = [bySTUN + 1]netip.AddrPort{}
	}
	k.mapped[witness] = mapped
	return changed
}

func (k *keepAlive) answered() {
	if k.end() {
		k.report(mcptt.FlowAlive)
	}
}

func (k *keepAlive) lost() {
	k.end()
	k.report(mcptt.FlowLost)
}

// end reports whether a Ping was waiting.
func (k *keepAlive) end() (pinging bool) {
	k.client.t.clock.Stop(&k.expiry)
	k.client.t.clock.Stop(&k.again)
	pinging, k.pinging = k.pinging, false
	return pinging
}

// forget drops what was known of the last flow, and of its far end if that changes too.
func (k *keepAlive) forget(farEnd bool) {
	k.client.t.clock.Stop(&k.again)
	if k.mapped = [bySTUN + 1]netip.AddrPort{}; farEnd {
		k.takesSTUN, k.pongs = false, false
	}
}

// registered takes the 2xx to a REGISTER. STUN needs a sign that the first hop takes it
// (RFC 5626 4.4), such as an epoch that comes straight from one of our servers.
func (k *keepAlive) registered(m *wire.Message) {
	direct := k.client.beyond == nil && m.Get("Path") == ""
	k.takesSTUN = m.Lists("Require", "outbound") || m.Get("Flow-Timer") != "" || direct && m.Get(epochHeader) != ""
	if !k.watched() {
		k.schedule()
	}
}

// schedule times the keep-alives of a client whose caller does not.
func (k *keepAlive) schedule() {
	c, timers := k.client, k.client.t.timers
	c.t.clock.Set(&k.periodic, timers.KeepAlive, func() {
		if c.registration.granted {
			k.ping(timers.KeepAlive / 2)
			k.schedule()
		}
	})
}
