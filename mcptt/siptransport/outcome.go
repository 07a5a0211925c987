package siptransport

import (
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// outcome takes what becomes of one of our requests, as a [transaction.Owner].
type outcome struct {
	*sender
	out *outgoing
}

func (o outcome) OnFailure(err error) {
	if !o.divert(o.out, err) {
		o.fail(o.out, err)
	}
}

// fail answers a request that has had no final response.
func (sd *sender) fail(out *outgoing, err error) {
	switch {
	case errors.Is(err, transaction.ErrCancelled):
		sd.finish(out, mcptt.Respond(mcptt.StatusRequestTerminated))
	case errors.Is(err, transaction.ErrTimeout):
		sd.finish(out, refusal(mcptt.StatusTimeout, err.Error()))
	default:
		if s := out.session; out.own && s != nil {
			sd.sessions.lose(s) // a refresh that cannot even be sent
		}
		sd.finish(out, refusal(mcptt.StatusOverloaded, "not sent: "+err.Error()))
	}
}

func (o outcome) OnResponse(m *wire.Message, source socket.Source) {
	out, s := o.out, o.out.session
	if o.remedy(out, m) {
		return
	}
	if m.Status < 200 && m.Method == sip.INVITE && !o.takesProvisional(m) {
		return
	}
	if o.client != nil {
		o.client.digest.keyring.Advance(m)
	}
	response := o.readResponse(out, m, source)
	out.early.complete(m, response)
	switch method := m.Method; {
	case !response.Status.Final():
		if response.Status == mcptt.StatusAccepted && out.far.server == nil {
			response.Status = mcptt.StatusRinging // no client speaks for a controlling function
		}
		if method == sip.INVITE && !out.own {
			o.emit(out.message.Reply(response))
		}
		return
	case !response.Status.OK() && o.client != nil:
		o.client.digest.explain(out, response)
	case !response.Status.OK():
	case method == sip.REGISTER:
		o.client.registration.accepted(out, m, response)
	case method == sip.PUBLISH && o.client != nil:
		o.client.published(out.message, m)
	case method == sip.SUBSCRIBE && o.sessions.live(s):
		s.join(m)
		o.sessions.grantSubscription(s, response.Expires)
	case method == sip.INVITE && !o.sessions.live(s):
		o.OnLateSuccess(m)
		response = mcptt.Respond(mcptt.StatusRequestTerminated)
	case (method == sip.INVITE || method == sip.UPDATE) && o.sessions.live(s):
		s.join(m)
		if method == sip.INVITE {
			o.sessions.ack(s, m.Seq)
		}
		s.leg.agree(m, out.message.Body, response.Answer, true)
		o.refresher.takeInterval(s, m)
	}
	o.finish(out, response)
}

// join takes what a 2xx says of the dialog.
func (s *session) join(m *wire.Message) {
	if !s.Established {
		s.EstablishFromResponse(m.To.Tag(), "", m.URIs("Record-Route"))
	}
	s.Retarget(m.Contact().URI)
}

// OnLateSuccess acknowledges a 2xx again, and ends a call that nobody wants
// (RFC 3261 13.2.2.4).
func (o outcome) OnLateSuccess(m *wire.Message) {
	s := o.out.session
	if s.Established && s.Remote.Tag == m.To.Tag() {
		o.sessions.ack(s, m.Seq)
		return
	}
	stray := &session{far: s.far, Dialog: dialog.Dialog{CallID: s.CallID, Local: s.Local, Remote: s.Remote, Target: s.Target}}
	stray.join(m)
	o.sessions.ack(stray, m.Seq)
	if o.layer.Pending() < o.limits.Outgoing {
		o.layer.Fire(o.sessions.headWithin(stray, sip.BYE, o.out.tx.Head.Seq+1), o.sessions.destination(stray))
	}
}

func (sd *sender) readResponse(out *outgoing, m *wire.Message, source socket.Source) *mcptt.Response {
	response := &mcptt.Response{
		Status: mcptt.Status(m.Status), Priority: readPriority(m), Epoch: mcptt.Epoch(wire.Unquote(m.Get(epochHeader))),
	}
	readWarnings(m, response)
	response.RetryAfter, _ = m.Seconds("Retry-After")
	if response.Status.OK() {
		response.Expires = grantedExpiry(out, m)
	}
	if m.Method == sip.INVITE && m.Status < 300 && !out.session.isFocus() {
		response.Call = sd.composer.calls.focusCall(m, out.far)
	}
	if out.answerSeal = (mcptt.Seal{}); len(m.Body) == 0 || out.own {
		return response
	}
	if reply := sd.asSent(out.message).Reply(response); m.Inflate(sd.limits.MessageSize) == nil {
		opened := sd.openBody(mcptt.Message{Peer: out.far.peer, User: reply.User}, m, nil)
		out.answerSeal = opened.Seal
		decoded, err := sd.composer.codec(out.far, reply.User, out.session).Decode(reply, opened.ContentType, opened.Content)
		if complete, ok := decoded.Body.(*mcptt.Response); ok && err == nil {
			setOrigin(complete.Answer, source.Flow)
			return complete
		}
	}
	sd.log.Info("the body of a SIP response was unusable", "status", m.Status, "source", source.Remote)
	return response
}

func (out *outgoing) reply(response *mcptt.Response) mcptt.Message {
	m := out.message.Reply(response)
	m.Seal = out.answerSeal
	return m
}

// finish delivers the one final response of a request.
func (sd *sender) finish(out *outgoing, response *mcptt.Response) {
	if !out.own && out.message.WantsResponse() {
		sd.emit(out.reply(response))
	}
	if sd.client != nil {
		sd.client.uplink.finished(out, response)
	}
	s := out.session
	if s == nil || !sd.sessions.live(s) {
		return
	}
	if out.offers {
		s.Offering = false
	}
	if out.opens && s.leg != nil {
		s.leg.opening = nil
	} else if s.isPreestablished() && s.leg.preestablished.ringing == out {
		s.leg.preestablished.ringing = nil
	}
	_, ends := out.message.Body.(*mcptt.Bye)
	_, notifies := out.message.Body.(*mcptt.DocumentNotification) // RFC 5875 4.7
	switch status := response.Status; {
	case status.OK():
	case out.opens || ends || notifies:
		sd.sessions.end(s)
	case status == mcptt.StatusNoSession: // RFC 3261 12.2.1.2
		sd.sessions.lose(s)
	case status == mcptt.StatusTimeout && s.leg != nil:
		sd.sessions.hangUp(s)
	case out.own:
		sd.refresher.refreshRefused(s, status)
	}
	if s.leg != nil {
		sd.sessions.release(s)
	}
}

// grantedExpiry reads a 2xx. One that names no time grants what was asked.
func grantedExpiry(out *outgoing, m *wire.Message) time.Duration {
	if expires, ok := m.Seconds("Expires"); ok {
		return expires
	}
	switch request := out.message.Body.(type) {
	case *mcptt.Register:
		return request.Expires
	case *mcptt.Subscribe:
		return request.Expires
	case *mcptt.DocumentSubscription:
		return request.Expires
	}
	return 0
}
