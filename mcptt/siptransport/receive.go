package siptransport

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	retryAfter     = time.Second
	defaultExpires = time.Hour // RFC 3261 10.2.1.1, RFC 3856 6.4
	// invitePrefix starts the Transaction of a request that opens a call leg.
	invitePrefix = "invite."
)

// incoming is a received request, until its final response.
type incoming struct {
	sip     *wire.Message
	source  socket.Flow
	far     farEnd
	tx      *transaction.Server
	message mcptt.Message // as delivered
	session *session
	opens   bool
	// offers is set while the request holds the dialog's offer and answer.
	offers   bool
	timer    transaction.Timer
	reliable *reliableSender // nil unless it requires 100rel
}

func (t *Transport) receiveRequest(m *wire.Message, source socket.Source) {
	if m.Method == sip.ACK {
		t.receiveAck(m, source)
		return
	}
	if len(m.Via) == 0 {
		return // no response could be matched
	}
	in := &incoming{sip: m, source: source.Flow}
	back := t.cores.responseFlow(m, source.Flow)
	if t.client != nil {
		back = t.client.responseFlow(m, source)
	}
	if in.tx = t.layer.Accept(m, back, wire.Unique(tagPrefix)); in.tx == nil {
		return
	}
	if response := t.admit(in, source); response != nil {
		if !response.Status.OK() {
			t.log.Debug("SIP request refused", "status", int(response.Status), "source", source.Remote)
		}
		t.respond(in, response)
	}
}

// admit delivers a request, or returns the transport's own answer to it.
func (t *Transport) admit(in *incoming, source socket.Source) *mcptt.Response {
	m := in.sip
	switch {
	case errors.Is(m.Err, wire.ErrTooLarge):
		t.overLimit++
		return refusal(mcptt.StatusTooLarge, m.Err.Error())
	case errors.Is(m.Err, socket.ErrTooManyConnections):
		t.overLimit++
		return &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: m.Err.Error(), RetryAfter: retryAfter}
	case m.Err != nil:
		return refusal(mcptt.StatusBadRequest, m.Err.Error())
	case !slices.Contains(methods, m.Method):
		return refusal(statusMethodNotAllowed, "")
	case m.Method == sip.CANCEL:
		return t.receiveCancel(in)
	case m.Method == sip.OPTIONS && len(unsupported(m)) > 0:
		return mcptt.Respond(statusBadExtension)
	case m.Method == sip.OPTIONS && m.To.Tag() == "":
		return mcptt.Respond(mcptt.StatusOK)
	}
	var err error
	if in.far, err = t.identify(m, source); err != nil {
		return refusal(mcptt.StatusForbidden, err.Error())
	}
	in.tx.Trunk = in.far.to.Trunk
	if response := inflate(m, t.limits.MessageSize); response != nil {
		return response
	}
	if m.To.Tag() != "" && m.Method != sip.REGISTER && m.Method != sip.PUBLISH {
		return t.admitWithin(in)
	}
	return t.admitOutside(in)
}

func (t *Transport) admitOutside(in *incoming) *mcptt.Response {
	if _, asserted := in.far.asserted(); t.config.TrustedOnly && !asserted && in.far.server == nil {
		response := refusal(mcptt.StatusForbidden, "requests are taken only through the SIP core")
		if in.sip.Method == sip.REGISTER {
			response.Warnings = []mcptt.Warning{mcptt.WarningAuthorisationFailed}
		}
		return response
	}
	if response := t.address(in); response != nil {
		return response
	}
	switch m := in.sip; {
	case t.merges.merged(m, t.clock.Now()):
		return mcptt.Respond(statusMerged)
	case m.Method == sip.INVITE:
		return t.admitInvite(in)
	case m.Method == sip.MESSAGE:
		return t.decodeAndDeliver(in, new(mcptt.Notice))
	case m.Method != sip.REGISTER && m.Method != sip.PUBLISH && m.Method != sip.SUBSCRIBE:
		return mcptt.Respond(mcptt.StatusNoSession)
	case t.client != nil:
		return refusal(statusMethodNotAllowed, "")
	case m.Method == sip.PUBLISH:
		return t.admitPublish(in)
	case m.Method == sip.SUBSCRIBE && aboutDocuments(m.Get("Event")):
		return t.admitDocumentSubscription(in)
	case m.Method == sip.REGISTER && in.far.server != nil:
		return refusal(mcptt.StatusNotImplemented, string(m.Method)+" is not taken from a server")
	case m.Method == sip.REGISTER:
		return t.admitRegister(in)
	}
	return t.admitSubscribe(in)
}

// address fills in the roles, and the user as far as the headers give one.
func (t *Transport) address(in *incoming) *mcptt.Response {
	m := in.sip
	in.message.Peer = in.far.peer
	claim := m.From.URI
	switch identity, asserted := in.far.asserted(); {
	case t.client != nil:
		in.message.From, in.message.To = mcptt.Participating, mcptt.Client
		in.message.User = t.client.userOf(m)
		return nil
	case in.far.server != nil:
		// TS 24.379 6.3.1.1: isfocus marks an INVITE from a controlling function.
		// For other requests the body decides.
		in.message.From, in.message.To = mcptt.Participating, mcptt.Controlling
		if _, focus := wire.Param(m.Contact().Params, "isfocus"); focus && m.Method == sip.INVITE {
			in.message.From, in.message.To = mcptt.Controlling, mcptt.Participating
		}
		return nil
	case asserted:
		claim = identity
	case m.Method == sip.REGISTER:
		claim = m.To.URI
	}
	user, err := mcptt.ParseUserID(claim)
	if err != nil {
		return refusal(mcptt.StatusBadRequest, "the sender is "+mcptt.ErrBadIdentity.Error())
	}
	in.message.From, in.message.To, in.message.User = mcptt.Client, mcptt.Participating, user
	host, port := claimedAddress(m)
	in.setOrigin(t.origin(in, host, port))
	return nil
}

// decode completes in.message from the body of the request.
func (t *Transport) decode(in *incoming, kind mcptt.Body) *mcptt.Response {
	return t.decodeFrom(in, kind, in.sip)
}

func (t *Transport) decodeFrom(in *incoming, kind mcptt.Body, m *wire.Message) *mcptt.Response {
	in.message.Body = kind
	decoded, err := t.codec(in.far, in.message.User, in.session).Decode(in.message, m.Get("Content-Type"), m.Body)
	if err != nil {
		return body.Refusal(err)
	}
	if decoded.Skipped != nil {
		t.log.Info("part of a SIP body was unusable", "method", in.sip.Method, "source", in.source.Remote)
	}
	switch claim := in.message.User; {
	case in.session != nil && !in.opens:
		in.message.Body = decoded.Body // no body changes whom a session is about
	case in.far.server == nil && decoded.User != claim:
		// A PUBLISH or SUBSCRIBE about another user still comes from the sender.
		in.message = decoded.Message
		in.message.User, in.message.Partner = claim, decoded.User
	default:
		in.message = decoded.Message
	}
	return nil
}

func (t *Transport) decodeAndDeliver(in *incoming, kind mcptt.Body) *mcptt.Response {
	if response := t.decode(in, kind); response != nil {
		return response
	}
	return t.pass(in)
}

// pass delivers a request that is within the limits.
func (t *Transport) pass(in *incoming) *mcptt.Response {
	if response := t.screen(in); response != nil {
		return response
	}
	prefix := ""
	if in.opens {
		t.open(in.session)
		if in.session.leg != nil {
			prefix = invitePrefix
		}
	}
	in.message.Transaction = t.newTransaction(prefix)
	t.incoming[in.message.Transaction] = in
	t.incomingFrom[in.far.peer]++
	t.clock.Set(&in.timer, t.layer.Lifetime(), func() { t.giveUp(in, mcptt.StatusTimeout) })
	if in.opens {
		in.tx.OnCancel = func() { t.giveUp(in, mcptt.StatusRequestTerminated) }
	}
	in.reliable = t.sendsReliably(in)
	until := t.clock.Now() + t.layer.Lifetime()
	t.merges.note(in.sip, until)
	t.charging.received(in, until)
	t.nameCancel(in)
	t.emit(in.message)
	return nil
}

func (t *Transport) screen(in *incoming) *mcptt.Response {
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
	response := t.exceeds(len(t.incoming), t.limits.Incoming, "unanswered requests", b)
	if response == nil && in.far.server == nil {
		response = t.exceeds(t.incomingFrom[in.far.peer], t.limits.IncomingPerClient, "unanswered requests from one client", b)
	}
	if response == nil && in.opens {
		response = t.exceeds(len(t.sessions), t.limits.Sessions, "sessions", b)
	}
	return response
}

// giveUp answers in the machine's place.
func (t *Transport) giveUp(in *incoming, status mcptt.Status) {
	t.respond(in, mcptt.Respond(status))
	if in.opens && in.session.leg != nil {
		t.emitWithin(in.session, new(mcptt.Abandon))
	}
}

// receiveCancel answers ahead of the 487, with the same tag (RFC 3261 9.2).
func (t *Transport) receiveCancel(in *incoming) *mcptt.Response {
	invite := t.layer.Invite(in.sip, in.source)
	if invite == nil {
		return mcptt.Respond(mcptt.StatusNoSession)
	}
	in.tx.Tag = invite.Tag
	t.respond(in, mcptt.Respond(mcptt.StatusOK))
	if invite.OnCancel != nil {
		invite.OnCancel()
	}
	return nil
}

// prepare makes the session that a request would open (RFC 3261 12.1.1).
func (t *Transport) prepare(in *incoming) *session {
	m := in.sip
	s := &session{far: in.far, Dialog: dialog.Dialog{
		CallID: m.CallID, Target: m.From.URI,
		Local: dialog.Party{URI: m.To.URI, Tag: in.tx.Tag}, Remote: dialog.Party{URI: m.From.URI},
	}}
	s.Establish(m.From.Tag(), m.Contact().URI, m.URIs("Record-Route"))
	// Behind a core a sips URI would demand TLS of hops that we know nothing of.
	_, behindCore := in.far.asserted()
	s.secure = t.client == nil && !behindCore || asksForSIPS(m.URI, append(m.URIs("Record-Route"), s.Target)...)
	_ = s.Receive(m.Seq, false) // the first cannot be out of order
	in.session, in.opens = s, true
	in.message.Session = mcptt.SessionID(in.tx.Tag)
	return s
}

// adopt takes the envelope of a session from the request that opens it.
func (s *session) adopt(m mcptt.Message) {
	m.Body, m.Transaction = nil, ""
	s.envelope = m
}

func (t *Transport) admitSubscribe(in *incoming) *mcptt.Response {
	m := in.sip
	if !strings.EqualFold(wire.Token(m.Get("Event")), eventPresence) {
		return mcptt.Respond(statusBadEvent)
	}
	if _, foreign := service(m); foreign {
		return refuseService()
	}
	expires, response := requestedExpiry(m, defaultExpires)
	if response != nil {
		return response
	}
	if in.session == nil {
		t.prepare(in).event = m.Get("Event")
	}
	if response := t.decode(in, &mcptt.Subscribe{Expires: expires}); response != nil {
		return response
	}
	if in.opens {
		in.session.adopt(in.message)
	}
	return t.pass(in)
}

func requestedExpiry(m *wire.Message, absent time.Duration) (time.Duration, *mcptt.Response) {
	if m.Get("Expires") == "" {
		return absent, nil
	}
	expires, ok := m.Seconds("Expires")
	if !ok {
		return 0, refusal(mcptt.StatusBadRequest, "Expires is not a number")
	}
	return expires, nil
}

func (t *Transport) admitInvite(in *incoming) *mcptt.Response {
	m, s := in.sip, t.prepare(in)
	s.leg = &leg{}
	kind := &mcptt.Invite{Priority: readPriority(m), AnswerMode: readAnswerMode(m), Call: t.calls.focusCall(m, in.far)}
	if kind.Call == "" && t.client == nil {
		kind.Call = t.calls.rejoinedCall(m.URI)
	}
	if response := t.decode(in, kind); response != nil {
		return response
	}
	if invite, ok := in.message.Body.(*mcptt.Invite); ok {
		setOrigin(&invite.Offer, in.source)
	}
	s.adopt(in.message)
	return t.passOffer(in)
}

// passOffer delivers an Invite or Update.
func (t *Transport) passOffer(in *incoming) *mcptt.Response {
	if t.intervalTooSmall(in.sip) && !mcptt.Urgent(in.message.Body) {
		return mcptt.Respond(statusIntervalTooSmall)
	}
	if response := t.pass(in); response != nil {
		return response
	}
	in.offers, in.session.Answering, in.session.leg.answering = true, true, in
	return nil
}

// setOrigin leaves an unusable description zero.
func setOrigin(media *mcptt.Media, source socket.Flow) {
	if media != nil && *media != (mcptt.Media{}) {
		media.Origin = source.Remote.Addr()
	}
}
