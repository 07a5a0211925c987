package siptransport

import (
	"errors"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// outcome takes what becomes of one of our requests, as a [transaction.Owner].
type outcome struct {
	*Transport
	out *outgoing
}

func (o outcome) OnFailure(err error) {
	if !o.divert(o.out) {
		o.fail(o.out, err)
	}
}

// fail answers a request that has had no final response.
func (t *Transport) fail(out *outgoing, err error) {
	switch {
	case errors.Is(err, transaction.ErrCancelled):
		t.finish(out, mcptt.Respond(mcptt.StatusRequestTerminated))
	case errors.Is(err, transaction.ErrTimeout):
		t.finish(out, refusal(mcptt.StatusTimeout, err.Error()))
	default:
		if s := out.session; out.own && s != nil {
			t.lose(s) // a refresh that cannot even be sent
		}
		t.finish(out, refusal(mcptt.StatusOverloaded, "not sent: "+err.Error()))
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
	case method == sip.SUBSCRIBE && o.live(s):
		s.join(m)
		o.grantSubscription(s, response.Expires)
	case method == sip.INVITE && !o.live(s):
		o.OnLateSuccess(m)
		response = mcptt.Respond(mcptt.StatusRequestTerminated)
	case (method == sip.INVITE || method == sip.UPDATE) && o.live(s):
		s.join(m)
		if method == sip.INVITE {
			o.ack(s, m.Seq)
		}
		s.leg.agree(m, out.message.Body, response.Answer, true)
		o.takeInterval(s, m)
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

func (t *Transport) ack(s *session, seq uint32) {
	data := wire.Request(t.headWithin(s, sip.ACK, seq), 0).Finish("", nil)
	if s.leg != nil {
		data = wire.Insert(data, s.leg.credentials)
	}
	_, _ = t.network.Send(t.destination(s), data) // if it is lost, the 2xx comes again
}

// OnLateSuccess acknowledges a 2xx again, and ends a call that nobody wants
// (RFC 3261 13.2.2.4).
func (o outcome) OnLateSuccess(m *wire.Message) {
	s := o.out.session
	if s.Established && s.Remote.Tag == m.To.Tag() {
		o.ack(s, m.Seq)
		return
	}
	stray := &session{far: s.far, Dialog: dialog.Dialog{CallID: s.CallID, Local: s.Local, Remote: s.Remote, Target: s.Target}}
	stray.join(m)
	o.ack(stray, m.Seq)
	if o.layer.Pending() < o.limits.Outgoing {
		o.layer.Fire(o.headWithin(stray, sip.BYE, o.out.tx.Head.Seq+1), o.destination(stray))
	}
}

func (t *Transport) readResponse(out *outgoing, m *wire.Message, source socket.Source) *mcptt.Response {
	response := &mcptt.Response{
		Status: mcptt.Status(m.Status), Priority: readPriority(m), Epoch: mcptt.Epoch(wire.Unquote(m.Get(epochHeader))),
	}
	readWarnings(m, response)
	response.RetryAfter, _ = m.Seconds("Retry-After")
	if response.Status.OK() {
		response.Expires = grantedExpiry(out, m)
	}
	if m.Method == sip.INVITE && m.Status < 300 && !out.session.isFocus() {
		response.Call = t.calls.focusCall(m, out.far)
	}
	if len(m.Body) == 0 || out.own {
		return response
	}
	if reply := t.asSent(out.message).Reply(response); m.Inflate(t.limits.MessageSize) == nil {
		decoded, err := t.codec(out.far, reply.User, out.session).Decode(reply, m.Get("Content-Type"), m.Body)
		if complete, ok := decoded.Body.(*mcptt.Response); ok && err == nil {
			setOrigin(complete.Answer, source.Flow)
			return complete
		}
	}
	t.log.Info("the body of a SIP response was unusable", "status", m.Status, "source", source.Remote)
	return response
}

// finish delivers the one final response of a request.
func (t *Transport) finish(out *outgoing, response *mcptt.Response) {
	if !out.own {
		t.makeUp(out.message, response)
	}
	if t.client != nil {
		t.client.uplink.finished(out, response)
	}
	s := out.session
	if s == nil || !t.live(s) {
		return
	}
	if out.offers {
		s.Offering = false
	}
	if out.opens && s.leg != nil {
		s.leg.opening = nil
	}
	_, ends := out.message.Body.(*mcptt.Bye)
	switch status := response.Status; {
	case status.OK():
	case out.opens || ends:
		t.end(s)
	case status == mcptt.StatusNoSession: // RFC 3261 12.2.1.2
		t.lose(s)
	case status == mcptt.StatusTimeout && s.leg != nil:
		t.hangUp(s)
	case out.own:
		t.refreshRefused(s, status)
	}
	if s.leg != nil {
		t.release(s)
	}
}
