package siptransport

import (
	"cmp"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// maxRetryAfter bounds how long a server can keep a client from hearing alerts.
const maxRetryAfter = 5 * time.Minute

// registration is what a client's transport knows of its binding (RFC 3261 10.2).
type registration struct {
	client  *client
	salt    string // of the Call-ID
	seq     uint32
	contact string
	// last is the latest Register, to be repeated on a new flow, and granted is set while
	// a server has accepted one.
	last    *mcptt.Message
	granted bool
	// minimum is the Min-Expires of the server, and notBefore the end of its Retry-After.
	minimum, notBefore time.Duration
	// putOff is set while a new flow has had no REGISTER because of that.
	putOff bool

	serviceRoute []string
	// serviceProxy is where that begins, if it is not the first hop.
	serviceProxy hopTarget

	epoch mcptt.Epoch
	// before holds the sessions that are older than the flow, and elsewhere is set if they
	// were made with another first hop.
	before    []*session
	elsewhere bool
	backoff   time.Duration
	timer     transaction.Timer
}

func isRegister(method wire.Method) bool { return method == sip.REGISTER }

// binds reports whether out is a REGISTER that makes or keeps a binding.
func (out *outgoing) binds() bool {
	register, ok := out.message.Body.(*mcptt.Register)
	return ok && register.Expires > 0
}

// note takes each request that the machine sends.
func (r *registration) note(m mcptt.Message) {
	switch b := m.Body.(type) {
	case *mcptt.Register:
		if r.last = &m; b.Expires == 0 {
			r.last, r.granted = nil, false
		}
	case *mcptt.Settings:
		if b.LogOff {
			r.last, r.granted = nil, false
		}
	}
}

// address keeps one Call-ID for each Session (RFC 3261 10.2).
func (r *registration) address(out *outgoing) {
	c, head, m := r.client, &out.tx.Head, out.message
	identity, server := c.identity(m.User), cmp.Or(c.beyond, c.hops.current.server)
	r.seq, r.putOff = r.seq+1, false
	head.URI = cmp.Or(out.history().redirectedTo, "sip:"+cmp.Or(mcptt.UserID(identity).Domain(), mcptt.UserID(wire.Token(server.uri)).Domain()))
	head.To = dialog.Party{URI: identity}.Header()
	head.CallID, head.Seq = url.QueryEscape(string(m.Session))+"@"+r.salt, r.seq
}

// write follows TS 24.379 7.2.1.
func (r *registration) write(w *wire.Writer, out *outgoing, register *mcptt.Register) {
	var instance string
	if client := string(out.message.Client); wire.SafeURI(client) {
		instance = ";+sip.instance=" + wire.Quote("<"+client+">")
	}
	r.contact = r.client.t.composer.contactURI(wire.User(r.client.identity(out.message.User)), out.tx.To.Flow)
	w.Header("Contact", "<", r.contact, ">", featureTag, icsiTag, instance)
	w.Header("Supported", "path")
	w.Header("Expires", wire.FormatSeconds(r.client.lifetime(out, register.Expires)))
}

// accepted takes the 2xx to a REGISTER.
func (r *registration) accepted(out *outgoing, m *wire.Message, response *mcptt.Response) {
	if expires, found := r.ownExpiry(m, out.message.Client); found {
		response.Expires = expires
	}
	if !out.binds() || r.last == nil {
		return
	}
	r.granted, r.backoff = true, 0
	r.client.t.clock.Stop(&r.timer)
	r.client.keepAlive.registered(m)
	r.takeRoute(m)
}

// ownExpiry finds our Contact among those listed (RFC 3261 10.2.4). A proxy may have
// rewritten it for a NAT, and then the instance tells.
func (r *registration) ownExpiry(m *wire.Message, device mcptt.ClientID) (expires time.Duration, found bool) {
	contacts := m.List("Contact")
	for _, value := range contacts {
		contact := wire.ParseAddress(value)
		text, _ := wire.Param(contact.Params, "expires")
		instance, _ := wire.Param(contact.Params, "+sip.instance")
		switch seconds, given := wire.Seconds(text); {
		case !given:
		case wire.SplitURI(contact.URI).Equal(wire.SplitURI(r.contact)):
			return seconds, true
		case len(contacts) == 1 || device != "" && strings.Trim(instance, "<>") == string(device):
			expires, found = max(expires, seconds), true
		}
	}
	return expires, found
}

// takeRoute follows RFC 3608 6.1. Requests go straight to the start of the route only when
// no proxy stands before the registrar.
func (r *registration) takeRoute(m *wire.Message) {
	c, route := r.client, m.URIs("Service-Route")
	if slices.Equal(route, r.serviceRoute) {
		return
	}
	if r.serviceRoute, r.serviceProxy = route, (hopTarget{}); len(route) == 0 || c.beyond != nil || m.Get("Path") != "" {
		return
	}
	if s := c.reachable(route[0]); s != nil {
		c.resolve(s, func() {
			if len(s.targets) > 0 && !s.listensAt(c.hops.current.flow.Remote) && slices.Equal(route, r.serviceRoute) {
				r.serviceProxy = hopTarget{s, s.targets[0]}
			}
		})
	}
}

// moved takes a new flow, which may lead to another first hop.
func (r *registration) moved(elsewhere bool) {
	r.client.t.clock.Stop(&r.timer)
	if r.before = nil; elsewhere {
		r.serviceRoute, r.serviceProxy, r.minimum, r.notBefore, r.elsewhere = nil, hopTarget{}, 0, 0, true
	}
	for _, s := range r.client.t.sessions.byID {
		if s.Established {
			r.before = append(r.before, s)
		}
	}
}

// repeat sends the last REGISTER again, and reports whether it has. Only an emergency cuts a
// Retry-After short.
func (r *registration) repeat() bool {
	c := r.client
	if r.putOff = false; r.last == nil {
		return false
	}
	urgent := slices.ContainsFunc(c.uplink.requests, func(out *outgoing) bool { return mcptt.Urgent(out.message.Body) })
	if left := r.notBefore - c.t.clock.Now(); left > 0 && !urgent {
		r.putOff = true
		r.retryLater(left)
		return false
	}
	r.client.t.sender.sendOutside(&outgoing{message: *r.last, own: true})
	return true
}

// retryLater registers again after a pause, which is no shorter than the server has asked for.
func (r *registration) retryLater(asked time.Duration) {
	c, t1 := r.client, r.client.t.timers.T1
	if !r.granted {
		return
	}
	r.backoff = min(max(2*r.backoff, t1/2), 8*t1)
	// The clients of a restarted server must not all return at once.
	c.t.clock.Set(&r.timer, max(asked, r.backoff/2+rand.N(r.backoff/2+1)), func() {
		if r.granted && c.uplink.ready() {
			r.repeat()
		}
	})
}

// finished takes the outcome of the latest REGISTER. A server that has restarted, or is
// another, has none of our subscriptions. It may have kept a call, so each is asked after.
func (r *registration) finished(out *outgoing, response *mcptt.Response) {
	t := r.client.t
	if r.notBefore = 0; !response.Status.OK() {
		r.notBefore = t.clock.Now() + min(response.RetryAfter, maxRetryAfter)
		if out.own && response.Status.Transient() && !r.client.keepAlive.watched() {
			r.retryLater(min(response.RetryAfter, maxRetryAfter))
		}
		return
	}
	before, same := r.before, response.Epoch == r.epoch && (r.epoch != "" || !r.elsewhere)
	if r.before, r.epoch, r.elsewhere = nil, response.Epoch, false; same {
		return
	}
	for _, s := range before {
		switch {
		case !t.sessions.live(s):
		case s.leg != nil:
			t.refresher.sendRefresh(s)
		default:
			t.sessions.emitWithin(s, s.notification(0, ""))
			t.sessions.end(s)
		}
	}
}

// lifetime returns the Expires to ask for, which is no less than the server's minimum.
func (c *client) lifetime(out *outgoing, wanted time.Duration) time.Duration {
	switch {
	case c == nil || wanted == 0:
		return wanted
	case out.binds():
		return max(wanted, c.registration.minimum)
	}
	return max(wanted, out.history().minExpires)
}

// lengthen takes a 423, and reports whether its Min-Expires can be met (RFC 3261 10.2.8,
// RFC 6665 4.1.2.1). A publication has asked for the longest time already.
func (c *client) lengthen(out *outgoing, m *wire.Message) bool {
	var wanted time.Duration
	switch b := out.message.Body.(type) {
	case *mcptt.Register:
		wanted = b.Expires
	case *mcptt.Subscribe:
		wanted = b.Expires
	case *mcptt.DocumentSubscription:
		wanted = b.Expires
	}
	course := out.history()
	minimum, _ := m.Seconds("Min-Expires")
	if wanted == 0 || minimum <= max(wanted, course.minExpires) {
		return false
	}
	if course.minExpires = minimum; out.binds() {
		c.registration.minimum = minimum
	}
	return true
}
