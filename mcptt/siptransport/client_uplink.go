package siptransport

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
)

// NetworkChanged implements [mcptt.RoamingTransport]. In a server it does nothing.
func (t *Transport) NetworkChanged() {
	c := t.client
	if c == nil {
		return
	}
	t.mu.Lock()
	c.uplink.state, c.hops.tried = flowBroken, nil // even before Start
	t.mu.Unlock()
	t.locked(func() {
		c.hops.lookUp()
		c.uplink.ready()
	})
}

// LocalAddr returns the address from which a client would now reach its first hop, or an
// error if it has no route there. It does not wait, and suits media.Network.
func (t *Transport) LocalAddr() (netip.Addr, error) {
	if t.client == nil {
		return netip.Addr{}, configError("only a client has a first hop")
	}
	if source := t.client.sockets().Source(); source.IsValid() {
		return source, nil
	}
	return netip.Addr{}, errNoRoute
}

var errNoRoute = errors.New("siptransport: no route to the server")

type flowState uint8

const (
	flowSound flowState = iota
	// flowDoubted has been silent for long, and is replaced at its next use unless it is
	// heard from first.
	flowDoubted
	flowBroken
)

// uplink is a client's flow (RFC 5626), and the requests that are under way on it. When it
// replaces the flow it registers first, since a server knows a client by its flow, and then
// sends each of them again.
type uplink struct {
	client *client
	state  flowState
	// proven is set once the far end has been heard on this flow.
	proven bool
	// requests have no final response, and are in the order of Send.
	requests []*outgoing
	// holding makes requests wait for the answer to a REGISTER.
	holding bool
	// unreported is set from a move until FlowMoved.
	unreported bool
	timer      transaction.Timer // ends the holding, or the wait for a lookup
}

// admit reports whether out may leave now. If not, it is sent anew when it may.
func (u *uplink) admit(out *outgoing) bool {
	c, course := u.client, out.history()
	if !slices.Contains(u.requests, out) {
		if response := c.t.exceeds(len(u.requests), c.t.limits.Outgoing, "requests that await an answer", out.message.Body); response != nil && u.holding {
			c.t.sender.finish(out, response)
			return false
		}
		u.requests, course.until = append(u.requests, out), c.t.clock.Now()+c.t.timers.Timeout
	}
	if course.held = true; !u.ready() || u.holding && !out.binds() {
		return false
	}
	if c.registration.putOff && mcptt.Urgent(out.message.Body) {
		u.repeat([]*outgoing{out})
		return false
	}
	course.held = false
	// A core refuses, rather than challenges, whoever it has not let register yet.
	if out.binds() && !u.holding && !c.registration.granted && c.digest.has() {
		u.hold()
	}
	if out.tx.To.Flow == c.hops.current.flow {
		c.watchdog.expect(c.t.timers.Failover / 2)
	}
	return true
}

// ready reports whether the flow can be used as it is, and else sees to one that can.
func (u *uplink) ready() bool {
	switch c := u.client; {
	case !c.hops.current.known():
		c.hops.refresh()
		u.choose()
	case u.state != flowSound || c.sockets().Moved():
		u.move(c.hops.current)
	default:
		return true
	}
	return false
}

// choose makes the first flow, as soon as a name has been resolved.
func (u *uplink) choose() {
	c := u.client
	switch to, wait := c.hops.first(); {
	case to.known():
		u.aim(to)
		u.release()
		c.keepAlive.resume()
	case wait > 0:
		c.t.clock.Set(&u.timer, wait, u.choose)
	case len(c.hops.looking) == 0:
		u.giveUp(errUnresolved)
	}
}

func (u *uplink) aim(to hopTarget) {
	c := u.client
	was := c.hops.current
	c.watchdog.stop()
	c.keepAlive.forget(to.flow != was.flow)
	c.registration.moved(to.flow != was.flow)
	c.sockets().Aim(to.flow)
	for _, s := range c.t.sessions.byID {
		if s.far.to.Flow == was.flow {
			s.far = c.farEnd(to)
		}
	}
	c.hops.current, u.state, u.proven = to, flowSound, false
}

// move replaces the flow by a new one towards to.
func (u *uplink) move(to hopTarget) {
	c := u.client
	if to.flow != c.hops.current.flow {
		c.t.log.Info("SIP client tries another server", "server", to.flow.Remote, "protocol", to.flow.Protocol)
	}
	u.aim(to)
	u.repeat(u.requests)
	c.keepAlive.resume()
}

// remapped follows a NAT that has given the flow another address (RFC 5626 4.4.2).
func (u *uplink) remapped() {
	u.repeat(slices.DeleteFunc(slices.Clone(u.requests), func(out *outgoing) bool { return out.tx.Proceeding() }))
}

// repeat sends the latest registration, and makes requests wait for its answer.
func (u *uplink) repeat(requests []*outgoing) {
	c := u.client
	var registers []*outgoing
	for _, out := range requests {
		c.t.layer.Withdraw(&out.tx)
		if out.history().held = true; out.binds() {
			registers = append(registers, out)
		}
	}
	for ; len(registers) > 1; registers = registers[1:] {
		u.remove(registers[0])
		if !registers[0].own {
			c.t.makeUp(registers[0].message, refusal(mcptt.StatusTimeout, transaction.ErrTimeout.Error()))
		}
	}
	u.unreported = true
	u.hold()
	if len(registers) > 0 {
		c.t.sender.resend(registers[0])
	} else if !c.registration.repeat() {
		u.release()
		u.reportMove()
	}
}

func (u *uplink) hold() {
	u.holding = true
	u.client.t.clock.Set(&u.timer, u.client.t.timers.Failover, u.release)
}

// release sends the requests that have waited, any of which may start a new holding.
func (u *uplink) release() {
	u.client.t.clock.Stop(&u.timer)
	for u.holding = false; !u.holding; {
		i := slices.IndexFunc(u.requests, func(out *outgoing) bool { return out.history().held })
		if i < 0 {
			return
		}
		u.client.t.sender.resend(u.requests[i])
	}
}

func (u *uplink) reportMove() {
	if u.unreported {
		u.unreported = false
		u.client.keepAlive.report(mcptt.FlowMoved)
	}
}

// replace puts a new attempt in the place of the last.
func (u *uplink) replace(out, next *outgoing) {
	if i := slices.Index(u.requests, out); i >= 0 {
		u.requests[i] = next
	}
}

func (u *uplink) remove(out *outgoing) {
	u.requests = slices.DeleteFunc(u.requests, func(other *outgoing) bool { return other == out })
}

// waitsAside reports whether out is still to be sent again by whoever has put it aside.
func (u *uplink) waitsAside(out *outgoing) bool {
	return slices.Contains(u.requests, out) && !out.history().held
}

// awaits reports whether the first hop owes a first response.
func (u *uplink) awaits() bool {
	return slices.ContainsFunc(u.requests, func(out *outgoing) bool {
		return !out.history().held && !out.tx.Proceeding() && out.tx.To.Flow == u.client.hops.current.flow
	})
}

// finished takes a request that has had its final response.
func (u *uplink) finished(out *outgoing, response *mcptt.Response) {
	c := u.client
	if u.remove(out); !out.binds() || out.tx.Head.Seq != c.registration.seq {
		return
	}
	if u.holding {
		u.release()
	}
	c.registration.finished(out, response)
	if u.answers() {
		u.reportMove()
	}
}

func (u *uplink) answers() bool { return u.proven && u.state == flowSound }

// heard takes any sign of life from the first hop.
func (u *uplink) heard() {
	c := u.client
	if u.proven = true; u.state == flowDoubted {
		u.state = flowSound
	}
	c.hops.answered()
	c.watchdog.stop()
	c.keepAlive.answered()
}

// lost takes the end of a connection, or the failure to make one.
func (u *uplink) lost(link socket.Link, err error) {
	c := u.client
	if !c.sockets().Carries(link) {
		return
	}
	c.hops.refresh()
	switch {
	case u.proven && len(u.requests) == 0 && !c.keepAlive.pinging:
		u.state = flowBroken
		c.registration.retryLater(0)
	case u.proven:
		u.move(c.hops.current)
	default:
		if next, found := c.hops.next(); found {
			u.move(next)
		} else {
			u.giveUp(err)
		}
	}
}

// giveUp fails every request, since no server can be reached. The next one tries again.
func (u *uplink) giveUp(err error) {
	c, requests := u.client, u.requests
	for _, out := range requests {
		c.t.layer.Withdraw(&out.tx)
	}
	if base := c.hops.base(); c.hops.current.known() && base != c.hops.current {
		u.aim(base)
	}
	c.watchdog.stop()
	c.t.clock.Stop(&u.timer)
	u.requests, u.state, u.holding, c.hops.tried = nil, flowBroken, false, nil
	c.keepAlive.lost()
	if !c.keepAlive.watched() {
		c.registration.retryLater(0)
	}
	for _, out := range requests {
		c.t.sender.fail(out, err)
	}
}

// refused takes a 503 or a timeout, and reports whether out goes to another server (RFC 3263
// 4.3). The whole client moves with it, so only an emergency is worth the loss of a call.
func (u *uplink) refused(out *outgoing) bool {
	c, course := u.client, out.history()
	inCall := false
	for _, s := range c.t.sessions.byID {
		inCall = inCall || s.leg != nil && s.Established && !s.isPreestablished()
	}
	if out.tx.To.Flow != c.hops.current.flow || !mcptt.Urgent(out.message.Body) && (inCall || !out.binds()) {
		return false
	}
	course.refusedBy = append(course.refusedBy, c.hops.current.flow.Remote)
	for _, to := range c.hops.all() {
		if !slices.Contains(course.refusedBy, to.flow.Remote) {
			u.move(to)
			return true
		}
	}
	return false
}
