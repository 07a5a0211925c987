package siptransport

import (
	"cmp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const statusUnsupportedMediaType mcptt.Status = 415

func (t *Transport) sendResponse(m mcptt.Message, response *mcptt.Response) {
	in := t.incoming[m.Transaction]
	switch {
	case response == nil:
	case in == nil:
		// A machine that accepts a call which was just withdrawn must hear of its end.
		if response.Status.OK() && strings.HasPrefix(string(m.Transaction), invitePrefix) && t.sessions[m.Session] == nil {
			m.From, m.To, m.Transaction, m.Body = m.To, m.From, t.newTransaction(""), new(mcptt.Bye)
			t.emit(m)
		}
	case response.Status < 100 || response.Status > 699:
		t.respond(in, refusal(mcptt.StatusServerError, "the answer has no valid status"))
	case response.Status.Final():
		t.respond(in, response)
	case in.sip.Method != sip.INVITE: // RFC 4320 4.1
	case response.Status == mcptt.StatusAccepted && in.far.server == nil: // only between servers
	case in.reliable != nil && response.Status > 100:
		in.reliable.send(response)
	case in.reliable != nil: // which has had its 100
	default:
		t.respond(in, response)
	}
}

// respond sends a response of the machine or of the transport itself.
func (t *Transport) respond(in *incoming, response *mcptt.Response) {
	if in.tx.Final() {
		return
	}
	contentType, content, err := t.responseBody(in, response)
	if err != nil && response.Status.OK() {
		t.log.Warn("SIP response cannot be written", "method", in.sip.Method)
		t.respond(in, refusal(mcptt.StatusServerError, err.Error()))
		if in.opens && in.session.leg != nil {
			t.emitWithin(in.session, new(mcptt.Bye))
		}
		return
	}
	w := wire.Response(in.sip, in.source.Remote, int(response.Status), in.tx.Tag)
	if len(response.Warnings) > 0 || response.Reason != "" {
		writeWarnings(w, t.hostPort(in.source), response)
	}
	if response.RetryAfter > 0 {
		w.Header("Retry-After", wire.FormatSeconds(response.RetryAfter))
	}
	if response.Epoch != "" {
		w.Header(epochHeader, wire.Quote(string(response.Epoch)))
	}
	writePriority(w, response.Priority)
	if response.Status < 300 {
		t.writeAcceptance(w, in, response)
	} else {
		t.writeRemedy(w, in, response.Status)
	}
	t.charging.writeResponse(w, in.sip)
	if status := int(response.Status); in.reliable != nil && !response.Status.Final() {
		t.layer.Respond(in.tx, status, in.reliable.finish(w, status, contentType, content))
	} else if response.Status.Final() && !t.keepsAnswer(in) {
		t.layer.RespondOnce(in.tx, status, w.Finish(contentType, content))
	} else {
		t.layer.Respond(in.tx, status, w.Finish(contentType, content))
	}
	if response.Status.Final() {
		t.settle(in, response)
	} else if in.opens {
		t.clock.Set(&in.timer, transaction.RingLimit, func() { t.giveUp(in, mcptt.StatusUnavailable) })
	}
}

func (t *Transport) responseBody(in *incoming, response *mcptt.Response) (string, []byte, error) {
	if response = acceptable(response, in.sip); response.Answer == nil && response.Indication == (mcptt.Indication{}) {
		return "", nil, nil
	}
	return t.encode(in.far, in.session, in.message.Reply(response))
}

// encode returns a body that is good until the next call.
func (t *Transport) encode(far farEnd, s *session, m mcptt.Message) (string, []byte, error) {
	codec := t.codec(far, m.User, s)
	if status, ok := m.Body.(*mcptt.ListeningStatus); ok {
		codec.SessionURI = t.calls.find(far.peer, status.Call)
	}
	contentType, content, err := codec.Append(t.scratch[:0], m)
	if err != nil {
		return "", nil, err
	}
	t.scratch = content
	return contentType, content, nil
}

// writeRemedy adds the header that tells the peer what would be accepted.
func (t *Transport) writeRemedy(w *wire.Writer, in *incoming, status mcptt.Status) {
	switch status {
	case statusMethodNotAllowed:
		w.Header("Allow", allow)
	case statusUnsupportedMediaType:
		w.Header("Accept", body.Accept)
		w.Header("Accept-Encoding", wire.AcceptEncoding)
	case statusBadExtension:
		w.Header("Unsupported", strings.Join(unsupported(in.sip), ", "))
	case statusIntervalTooSmall:
		w.Header("Min-SE", wire.FormatSeconds(t.timers.minSession()))
	case statusBadInfoPackage:
		w.Header("Recv-Info", infoPackage)
	case statusBadEvent:
		w.Header("Allow-Events", eventPresence+", "+eventSettings)
	}
}

func (t *Transport) writeAcceptance(w *wire.Writer, in *incoming, response *mcptt.Response) {
	switch m, s := in.sip, in.session; m.Method {
	case sip.OPTIONS:
		w.Header("Allow", allow)
		w.Header("Accept", body.Accept)
		w.Header("Accept-Encoding", wire.AcceptEncoding)
		w.Header("Supported", strings.Join(options, ", "))
	case sip.REGISTER:
		writeBindings(w, in, response)
	case sip.PUBLISH:
		w.Header("SIP-ETag", t.tags.issue(in))
		w.Header("Expires", wire.FormatSeconds(response.Expires))
	case sip.SUBSCRIBE:
		t.writeDialog(w, in)
		w.Header("Expires", wire.FormatSeconds(response.Expires))
	case sip.INVITE, sip.UPDATE:
		s.leg.call = cmp.Or(response.Call, s.leg.call)
		t.writeDialog(w, in)
		if response.Status.OK() {
			w.Header("Allow", allow)
			w.Header("Recv-Info", infoPackage)
			t.grantInterval(w, in)
		}
	}
}

func (t *Transport) writeDialog(w *wire.Writer, in *incoming) {
	for _, route := range in.sip.List("Record-Route") {
		w.Header("Record-Route", route)
	}
	t.writeContact(w, in.session)
	if t.client == nil {
		w.Header("P-Asserted-Identity", "<", t.config.Identity, ">")
	}
}

// settle records what a final response does.
func (t *Transport) settle(in *incoming, response *mcptt.Response) {
	t.clock.Stop(&in.timer)
	delivered := in.message.Transaction != ""
	if in.reliable != nil {
		in.reliable.stop()
	}
	if delivered && !response.Status.OK() {
		t.merges.forget(in.sip)
	}
	if delivered {
		delete(t.incoming, in.message.Transaction)
		if t.incomingFrom[in.far.peer]--; t.incomingFrom[in.far.peer] == 0 {
			delete(t.incomingFrom, in.far.peer)
		}
	}
	if register, ok := in.message.Body.(*mcptt.Register); ok && response.Status.OK() {
		t.rebindSessions(response.Sessions, register.Contact, in.message.Origin)
	}
	s := in.session
	if s == nil || !t.live(s) {
		return
	}
	if in.offers {
		s.Answering, s.leg.answering = false, nil
	}
	switch method := in.sip.Method; {
	case !response.Status.OK() && in.opens:
		t.end(s)
		return
	case !response.Status.OK():
	case method == sip.SUBSCRIBE:
		t.grantSubscription(s, response.Expires)
		if in.opens && !aboutDocuments(s.event) { // Their notifier bounds those.
			t.fileSubscription(s)
		}
	case method == sip.INVITE || method == sip.UPDATE:
		s.leg.agree(in.sip, in.message.Body, response.Answer, false)
		s.Retarget(in.sip.Contact().URI)
		if method == sip.INVITE {
			s.leg.accepted = unacknowledged{tx: in.tx, seq: in.sip.Seq, byMachine: delivered, first: in.opens}
			in.tx.OnNoAck = func() { t.hangUp(s) }
		}
	}
	if s.leg != nil {
		t.release(s)
	}
}
