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

// responder holds the requests that were delivered, and gives each its one final response.
type responder struct {
	*hub
	composer  *composer
	publisher *publisher
	refresher *refresher
	sessions  *sessionTable

	incoming     map[mcptt.TransactionID]*incoming
	incomingFrom map[mcptt.Address]int
	merges       mergeFilter
	kept         keptAnswers
}

// pass delivers a request that is within the limits.
func (rp *responder) pass(in *incoming) *mcptt.Response {
	if response := rp.screen(in); response != nil {
		return response
	}
	prefix := ""
	if in.opens {
		rp.sessions.open(in.session)
		if in.session.leg != nil {
			prefix = invitePrefix
		}
	}
	in.message.Transaction = rp.newTransaction(prefix)
	rp.incoming[in.message.Transaction] = in
	rp.incomingFrom[in.far.peer]++
	if register, ok := in.message.Body.(*mcptt.Register); ok {
		rp.sessions.registering(register)
	}
	rp.clock.Set(&in.timer, rp.layer.Lifetime(), func() { rp.giveUp(in, mcptt.StatusTimeout) })
	if in.mayRing() {
		in.tx.OnCancel = func() { rp.giveUp(in, mcptt.StatusRequestTerminated) }
	}
	in.reliable = rp.sendsReliably(in)
	now, life := rp.clock.Now(), rp.layer.Lifetime()
	rp.merges.note(in.sip, now, life)
	rp.composer.charging.received(in, now+life)
	rp.nameCancel(in)
	rp.emit(in.message)
	return nil
}

func (rp *responder) screen(in *incoming) *mcptt.Response {
	b := in.message.Body
	if _, ends := b.(*mcptt.Bye); ends {
		return nil // there is at most one for each session, and it frees more than it takes
	}
	if len(unsupported(in.sip)) > 0 && !mcptt.Urgent(b) {
		return mcptt.Respond(statusBadExtension)
	}
	if !answerable(in.sip) && !mcptt.Urgent(b) {
		return refusal(statusNotAcceptable, "Accept lacks the content type of the answer")
	}
	response := rp.exceeds(len(rp.incoming), rp.limits.Incoming, "unanswered requests", b)
	if response == nil && in.far.server == nil {
		response = rp.exceeds(rp.incomingFrom[in.far.peer], rp.limits.IncomingPerClient, "unanswered requests from one client", b)
	}
	if response == nil && in.opens {
		response = rp.exceeds(len(rp.sessions.byID), rp.limits.Sessions, "sessions", b)
	}
	return response
}

// giveUp answers in the machine's place.
func (rp *responder) giveUp(in *incoming, status mcptt.Status) {
	rp.respond(in, mcptt.Respond(status))
	if in.mayRing() && in.session.leg != nil {
		rp.sessions.emitWithin(in.session, new(mcptt.Abandon))
	}
}

func (rp *responder) sendResponse(m mcptt.Message, response *mcptt.Response) {
	in := rp.incoming[m.Transaction]
	switch {
	case response == nil:
	case in == nil:
		// A machine that accepts a call which was just withdrawn must hear of its end.
		if response.Status.OK() && strings.HasPrefix(string(m.Transaction), invitePrefix) && rp.sessions.byID[m.Session] == nil {
			m.From, m.To, m.Transaction, m.Body = m.To, m.From, rp.newTransaction(""), new(mcptt.Bye)
			rp.emit(m)
		}
	case response.Status < 100 || response.Status > 699:
		rp.respond(in, refusal(mcptt.StatusServerError, "the answer has no valid status"))
	case response.Status.Final():
		rp.respond(in, response)
	case in.sip.Method != sip.INVITE: // RFC 4320 4.1
	case response.Status == mcptt.StatusAccepted && in.far.server == nil && !isFirstToAnswer(in.message.Body): // only between servers
	case in.reliable != nil && response.Status > 100:
		in.reliable.send(response)
	case in.reliable != nil: // which has had its 100
	default:
		rp.respond(in, response)
	}
}

// respond sends a response of the machine or of the transport itself.
func (rp *responder) respond(in *incoming, response *mcptt.Response) {
	if in.tx.Final() {
		return
	}
	contentType, content, err := rp.responseBody(in, response)
	if err != nil && response.Status.OK() {
		rp.log.Warn("SIP response cannot be written", "method", in.sip.Method)
		rp.respond(in, refusal(mcptt.StatusServerError, err.Error()))
		if in.opens && in.session.leg != nil {
			rp.sessions.emitWithin(in.session, new(mcptt.Bye))
		}
		return
	}
	w := wire.Response(in.sip, in.source.Remote, int(response.Status), in.tx.Tag)
	if len(response.Warnings) > 0 || response.Reason != "" {
		writeWarnings(w, rp.composer.hostPort(in.source), response)
	}
	if response.RetryAfter > 0 {
		w.Header("Retry-After", wire.FormatSeconds(response.RetryAfter))
	}
	if response.Epoch != "" {
		w.Header(epochHeader, wire.Quote(string(response.Epoch)))
	}
	writePriority(w, response.Priority)
	if response.Status < 300 {
		rp.writeAcceptance(w, in, response)
	} else {
		rp.writeRemedy(w, in, response.Status)
	}
	rp.composer.charging.writeResponse(w, in.sip)
	if status := int(response.Status); in.reliable != nil && !response.Status.Final() {
		rp.layer.Respond(in.tx, status, in.reliable.finish(w, status, contentType, content))
	} else if response.Status.Final() && !rp.keepsAnswer(in) {
		rp.layer.RespondOnce(in.tx, status, w.Finish(contentType, content))
	} else {
		rp.layer.Respond(in.tx, status, w.Finish(contentType, content))
	}
	if response.Status.Final() {
		rp.settle(in, response)
	} else if in.mayRing() {
		rp.clock.Set(&in.timer, transaction.RingLimit, func() { rp.giveUp(in, mcptt.StatusUnavailable) })
	}
}

func (rp *responder) responseBody(in *incoming, response *mcptt.Response) (string, []byte, error) {
	if response = acceptable(response, in.sip); response.Answer == nil && response.Callee == "" && response.Indication == (mcptt.Indication{}) {
		return "", nil, nil
	}
	return rp.composer.encode(in.far, in.session, in.message.Reply(response))
}

// writeRemedy adds the header that tells the peer what would be accepted.
func (rp *responder) writeRemedy(w *wire.Writer, in *incoming, status mcptt.Status) {
	switch status {
	case mcptt.StatusMultipleChoices:
		if in.session != nil {
			rp.composer.writeContact(w, in.session) // TS 24.379 11.1.1.4.2 step 8a
		}
	case statusMethodNotAllowed:
		w.Header("Allow", allow)
	case statusUnsupportedMediaType:
		w.Header("Accept", body.Accept, ", ", typeConference)
		w.Header("Accept-Encoding", wire.AcceptEncoding)
	case statusBadExtension:
		w.Header("Unsupported", strings.Join(unsupported(in.sip), ", "))
	case statusIntervalTooSmall:
		w.Header("Min-SE", wire.FormatSeconds(rp.timers.minSession()))
	case statusBadInfoPackage:
		w.Header("Recv-Info", infoPackage)
	case statusBadEvent:
		w.Header("Allow-Events", eventPresence+", "+eventSettings+", "+eventConference)
	}
}

func (rp *responder) writeAcceptance(w *wire.Writer, in *incoming, response *mcptt.Response) {
	switch m, s := in.sip, in.session; m.Method {
	case sip.OPTIONS:
		w.Header("Allow", allow)
		w.Header("Accept", body.Accept, ", ", typeConference)
		w.Header("Accept-Encoding", wire.AcceptEncoding)
		w.Header("Supported", strings.Join(options, ", "))
	case sip.REGISTER:
		writeBindings(w, in, response)
	case sip.REFER:
		w.Header("Refer-Sub", "false")
	case sip.PUBLISH:
		w.Header("SIP-ETag", rp.publisher.tags.issue(in))
		w.Header("Expires", wire.FormatSeconds(response.Expires))
	case sip.SUBSCRIBE:
		rp.writeDialog(w, in)
		w.Header("Expires", wire.FormatSeconds(response.Expires))
	case sip.INVITE, sip.UPDATE:
		s.leg.call = cmp.Or(response.Call, s.leg.call)
		if rp.writeDialog(w, in); s.isPreestablished() {
			w.Header("Supported", referOptions)
			w.Header("Allow", string(sip.REFER))
		}
		if response.Status.OK() {
			w.Header("Allow", allow)
			w.Header("Recv-Info", infoPackage)
			rp.refresher.grantInterval(w, in)
			writeAmbientAnswer(w, in.message)
		}
	}
}

func (rp *responder) writeDialog(w *wire.Writer, in *incoming) {
	for _, route := range in.sip.List("Record-Route") {
		w.Header("Record-Route", route)
	}
	rp.composer.writeContact(w, in.session)
	if rp.client == nil {
		w.Header("P-Asserted-Identity", "<", rp.config.Identity, ">")
	}
}

// settle records what a final response does.
func (rp *responder) settle(in *incoming, response *mcptt.Response) {
	rp.clock.Stop(&in.timer)
	delivered := in.message.Transaction != ""
	if in.reliable != nil {
		in.reliable.stop()
	}
	if delivered && !response.Status.OK() {
		rp.merges.forget(in.sip)
	}
	if delivered {
		delete(rp.incoming, in.message.Transaction)
		if rp.incomingFrom[in.far.peer]--; rp.incomingFrom[in.far.peer] == 0 {
			delete(rp.incomingFrom, in.far.peer)
		}
	}
	if register, ok := in.message.Body.(*mcptt.Register); ok && delivered {
		rp.sessions.registered(register, in.message.Origin, response)
	}
	s := in.session
	if s == nil || !rp.sessions.live(s) {
		return
	}
	if in.offers {
		s.Answering, s.leg.answering = false, nil
	}
	switch method := in.sip.Method; {
	case !response.Status.OK() && in.opens:
		rp.sessions.end(s)
		return
	case !response.Status.OK():
	case method == sip.SUBSCRIBE:
		rp.sessions.grantSubscription(s, response.Expires)
		if in.opens && !aboutDocuments(s.event) { // Their notifier bounds those.
			rp.sessions.fileSubscription(s)
		}
	case method == sip.INVITE || method == sip.UPDATE:
		s.leg.agree(in.sip, in.message.Body, response.Answer, false)
		s.Retarget(in.sip.Contact().URI)
		if method == sip.INVITE {
			s.leg.accepted = unacknowledged{tx: in.tx, seq: in.sip.Seq, byMachine: delivered, first: in.opens}
			in.tx.OnNoAck = func() { rp.sessions.hangUp(s) }
		}
	}
	if s.leg != nil {
		rp.sessions.release(s)
	}
}

// isFirstToAnswer reports whether a 183 to the request says that its callees ring (TS 24.379 11.1.1.4.2).
func isFirstToAnswer(b mcptt.Body) bool {
	invite, ok := b.(*mcptt.Invite)
	return ok && invite.Kind == mcptt.FirstToAnswer
}
