package siptransport

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/challenge"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file sends a request again as a new transaction: mended as a refusal asks
// (RFC 3261 8.1.3.5), or to another address (RFC 3263 4.3).

const (
	maxAttempts = 24

	statusIntervalTooBrief mcptt.Status = 423
)

// course is what the attempts at one request of a client have in common.
type course struct {
	// until is when the request has waited long enough.
	until time.Duration
	// held is set while it waits for the uplink.
	held       bool
	entityTag  string
	minExpires time.Duration
	challenges []*challenge.Challenge
	refusedBy  []netip.AddrPort
	// refers is the pre-established session that a REFER is about.
	refers *session

	// Of the contacts that it was redirected to, the first few have been followed. The last
	// of those gives the Request-URI, and may lie on a detour from the first hop.
	contacts     []contact
	followed     int
	redirectedTo string
	detour       hopTarget
}

func (out *outgoing) history() *course {
	if out.course == nil {
		out.course = new(course)
	}
	return out.course
}

// outside reports whether out is not within a dialog.
func (out *outgoing) outside() bool {
	return out.session == nil || out.opens && !out.session.Established
}

// resend makes a new attempt in the place of out, whose own outcome is not heard of again.
func (sd *sender) resend(out *outgoing) {
	sd.layer.Withdraw(&out.tx)
	s := out.session
	switch _, ends := out.message.Body.(*mcptt.Bye); {
	case out.abandoned:
		sd.finish(out, mcptt.Respond(mcptt.StatusRequestTerminated))
		return
	case s != nil && !sd.sessions.live(s) && !ends:
		sd.finish(out, mcptt.Respond(mcptt.StatusNoSession))
		return
	case out.attempts >= maxAttempts:
		sd.finish(out, refusal(mcptt.StatusOverloaded, "not sent: too many attempts"))
		return
	}
	next := &outgoing{
		message: out.message, far: out.far, session: s, opens: out.opens, own: out.own,
		repeated: out.repeated, attempts: out.attempts + 1, course: out.course,
	}
	next.tx.Head, next.tx.Rings = out.tx.Head, out.tx.Rings
	if sd.client != nil {
		sd.client.uplink.replace(out, next)
	}
	if out.offers {
		s.Offering = false
	}
	switch {
	case out.message.Body == nil:
		sd.refresher.transmitRefresh(next)
	case out.outside():
		sd.resendOutside(next)
	default:
		next.far = s.far
		next.tx.Head, next.tx.To = sd.sessions.headWithin(s, out.tx.Head.Method, s.NextSeq()), sd.sessions.destination(s)
		sd.transmit(next)
	}
}

// resendOutside keeps Call-ID, From and To. The next CSeq keeps a server that has had the last
// attempt too from taking this one for a merged request.
func (sd *sender) resendOutside(out *outgoing) {
	p, err := sd.route(out)
	if err != nil {
		sd.finish(out, refusal(mcptt.StatusOverloaded, err.Error()))
		return
	}
	head := &out.tx.Head
	out.far, out.tx.To = p.farEnd, p.to
	head.URI, head.Routes, head.Via, head.Branch = p.target, p.routes, sd.composer.via(p.to.Flow), wire.NewBranch()
	switch s := out.session; {
	case s != nil:
		if s.far, s.Target, head.Seq = p.farEnd, p.target, s.NextSeq(); s.leg != nil {
			s.leg.opening = out
		}
	case head.Method == sip.REGISTER:
		sd.client.registration.address(out)
	default:
		head.Seq++
	}
	sd.transmit(out)
}

// route finds the way of a request outside a dialog.
func (sd *sender) route(out *outgoing) (p path, err error) {
	m := out.message
	if sd.client != nil {
		p = sd.client.path(out)
	} else if p, err = sd.directory.pathTo(m); err != nil {
		return p, err
	}
	if invite, ok := m.Body.(*mcptt.Invite); ok && invite.Call != "" && p.server != nil && (sd.client != nil || m.To == mcptt.Controlling) {
		p.target = sd.composer.calls.rejoinURI(p, invite.Call)
	}
	if request, ok := m.Body.(*mcptt.Subscribe); ok && request.Call != "" && p.server != nil { // TS 24.379 10.1.3.2, 10.1.3.3
		p.target = sd.composer.calls.rejoinURI(p, request.Call)
	}
	if request, ok := m.Body.(*mcptt.DocumentSubscription); ok && request.Notifier != "" {
		p.target = request.Notifier
	}
	if out.course != nil && out.course.refers != nil {
		p.target = out.course.refers.Target
	}
	if out.course != nil {
		p.target = cmp.Or(out.course.redirectedTo, p.target)
	}
	return p, nil
}

// remedy takes a final refusal, and reports whether it is dealt with by another attempt.
func (sd *sender) remedy(out *outgoing, m *wire.Message) bool {
	c, status := sd.client, mcptt.Status(m.Status)
	switch {
	case status < 300 || out.abandoned:
		return false
	case sd.mend(out, m):
		sd.resend(out)
		return true
	case c == nil:
		return status == mcptt.StatusOverloaded && sd.failOver(out)
	case status == statusUnauthorized || status == statusProxyUnauthorized:
		return c.digest.challenged(out, m)
	}
	return out.outside() && (c.redirected(out, m) || status == mcptt.StatusOverloaded && c.uplink.refused(out))
}

// mend takes what a 412, 422 or 423 asks for, and reports whether to try again with it.
func (sd *sender) mend(out *outgoing, m *wire.Message) bool {
	switch s, c := out.session, sd.client; mcptt.Status(m.Status) {
	case statusIntervalTooBrief:
		return c != nil && c.lengthen(out, m)
	case statusStaleTag:
		if m.Method != sip.PUBLISH || c == nil || out.repeated {
			return false
		}
		c.published(out.message, m)
		out.history().entityTag = ""
	case statusIntervalTooSmall:
		minimum, _ := m.Seconds("Min-SE")
		if s == nil || s.leg == nil || !sd.sessions.live(s) || minimum == 0 || out.repeated {
			return false
		}
		if s.leg.minInterval = minimum; out.own || m.Method != sip.INVITE {
			return false
		}
	default:
		return false
	}
	out.repeated = true
	return true
}

// hasAnotherWay reports whether out would be sent elsewhere if its far end were silent.
// A client's first hop has the watchdog for that.
func (sd *sender) hasAnotherWay(out *outgoing) bool {
	if c := sd.client; c != nil {
		return c.viaServiceProxy(out) || out.history().followed < len(out.history().contacts)
	}
	return out.far.server != nil && out.outside() && out.attempts+1 < len(out.far.server.targets)
}

// divert takes a request that has had no response at all, and reports whether it goes another way.
func (sd *sender) divert(out *outgoing, err error) bool {
	c := sd.client
	switch {
	case out.abandoned || out.tx.Proceeding():
		return false
	case c == nil:
		return sd.failOver(out)
	case sd.hasAnotherWay(out):
		return c.unreached(out)
	}
	// The watchdog is content with a first hop that answers keep-alives and nothing else.
	return errors.Is(err, transaction.ErrTimeout) && out.outside() && c.uplink.answers() && c.uplink.refused(out)
}

// failOver sends a request to the next address of its peer, where the later ones go too.
func (sd *sender) failOver(out *outgoing) bool {
	if !sd.hasAnotherWay(out) {
		return false
	}
	if s := out.far.server; s.current == out.far.to.Flow {
		s.current = s.targets[(slices.Index(s.targets, s.current)+1)%len(s.targets)]
	}
	sd.resend(out)
	return true
}
