package siptransport

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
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
	// opened is the body in the clear, where the transport has a sealer.
	opened  *mcptt.Opened
	session *session
	opens   bool
	// offers is set while the request holds the dialog's offer and answer.
	offers   bool
	timer    transaction.Timer
	reliable *reliableSender // nil unless it requires 100rel
}

// receiver reads a request. It refuses it, or has the responder deliver it.
type receiver struct {
	*hub
	composer  *composer
	directory *directory
	publisher *publisher
	refresher *refresher
	registrar *registrar
	responder *responder
	sessions  *sessionTable
}

func (rc *receiver) receiveRequest(m *wire.Message, source socket.Source) {
	if m.Method == sip.ACK {
		rc.receiveAck(m, source)
		return
	}
	if len(m.Via) == 0 {
		return // no response could be matched
	}
	in := &incoming{sip: m, source: source.Flow}
	back := rc.directory.cores.responseFlow(m, source.Flow)
	if rc.client != nil {
		back = rc.client.responseFlow(m, source)
	}
	if in.tx = rc.layer.Accept(m, back, wire.Unique(tagPrefix)); in.tx == nil {
		return
	}
	rc.conclude(in, source, rc.admit(in, source))
}

// conclude sends the transport's own answer, if there is one.
func (rc *receiver) conclude(in *incoming, source socket.Source, response *mcptt.Response) {
	if response != nil {
		if !response.Status.OK() {
			rc.log.Debug("SIP request refused", "status", int(response.Status), "source", source.Remote)
		}
		rc.responder.respond(in, response)
	}
}

// admit delivers a request, or returns the transport's own answer to it.
func (rc *receiver) admit(in *incoming, source socket.Source) *mcptt.Response {
	m := in.sip
	switch {
	case errors.Is(m.Err, wire.ErrTooLarge):
		rc.overLimit++
		return refusal(mcptt.StatusTooLarge, m.Err.Error())
	case errors.Is(m.Err, socket.ErrTooManyConnections):
		rc.overLimit++
		return &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: m.Err.Error(), RetryAfter: retryAfter}
	case m.Err != nil:
		return refusal(mcptt.StatusBadRequest, m.Err.Error())
	case !slices.Contains(methods, m.Method):
		return refusal(statusMethodNotAllowed, "")
	case m.Method == sip.CANCEL:
		return rc.receiveCancel(in)
	case m.Method == sip.OPTIONS && len(unsupported(m)) > 0:
		return mcptt.Respond(statusBadExtension)
	case m.Method == sip.OPTIONS && m.To.Tag() == "":
		return mcptt.Respond(mcptt.StatusOK)
	}
	var err error
	if in.far, err = rc.directory.identify(m, source); err != nil {
		return refusal(mcptt.StatusForbidden, err.Error())
	}
	in.tx.Trunk = in.far.to.Trunk
	if response := inflate(m, rc.limits.MessageSize); response != nil {
		return response
	}
	return rc.unseal(in, source)
}

func (rc *receiver) admitOutside(in *incoming) *mcptt.Response {
	if _, asserted := in.far.asserted(); rc.config.TrustedOnly && !asserted && in.far.server == nil {
		response := refusal(mcptt.StatusForbidden, "requests are taken only through the SIP core")
		if in.sip.Method == sip.REGISTER {
			response.Warnings = []mcptt.Warning{mcptt.WarningAuthorisationFailed}
		}
		return response
	}
	if response := rc.address(in); response != nil {
		return response
	}
	switch m := in.sip; {
	case rc.responder.merges.merged(m, rc.clock.Now()):
		return mcptt.Respond(statusMerged)
	case m.Method == sip.INVITE:
		return rc.admitInvite(in)
	case m.Method == sip.MESSAGE:
		return rc.admitMessage(in)
	case m.Method == sip.REFER:
		return rc.admitRefer(in)
	case m.Method != sip.REGISTER && m.Method != sip.PUBLISH && m.Method != sip.SUBSCRIBE:
		return mcptt.Respond(mcptt.StatusNoSession)
	case rc.client != nil:
		return refusal(statusMethodNotAllowed, "")
	case m.Method == sip.PUBLISH:
		return rc.publisher.admitPublish(in)
	case m.Method == sip.SUBSCRIBE && aboutDocuments(m.Get("Event")):
		return rc.admitDocumentSubscription(in)
	case m.Method == sip.REGISTER && in.far.server != nil:
		return refusal(mcptt.StatusNotImplemented, string(m.Method)+" is not taken from a server")
	case m.Method == sip.REGISTER:
		return rc.registrar.admitRegister(in)
	}
	return rc.admitSubscribe(in)
}

// address fills in the roles, and the user as far as the headers give one.
func (rc *receiver) address(in *incoming) *mcptt.Response {
	m := in.sip
	in.message.Peer = in.far.peer
	claim := m.From.URI
	switch identity, asserted := in.far.asserted(); {
	case rc.client != nil:
		in.message.From, in.message.To = mcptt.Participating, mcptt.Client
		in.message.User = rc.client.userOf(m)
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
	in.setOrigin(rc.directory.origin(in, host, port))
	return nil
}

// decode completes in.message from the body of the request.
func (rc *receiver) decode(in *incoming, kind mcptt.Body) *mcptt.Response {
	return rc.decodeFrom(in, kind, in.sip)
}

func (rc *receiver) decodeFrom(in *incoming, kind mcptt.Body, m *wire.Message) *mcptt.Response {
	opened := cmp.Or(in.opened, &mcptt.Opened{ContentType: m.Get("Content-Type"), Content: m.Body})
	in.message.Body, in.message.Seal = kind, opened.Seal
	codec := rc.composer.codec(in.far, in.message.User, in.session)
	if m.Method == sip.REFER {
		codec.ReferTo, _ = referTo(m)
	}
	decoded, err := codec.Decode(in.message, opened.ContentType, opened.Content)
	if err != nil {
		return body.Refusal(err)
	}
	if decoded.Skipped != nil {
		rc.log.Info("part of a SIP body was unusable", "method", in.sip.Method, "source", in.source.Remote)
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

func (rc *receiver) decodeAndDeliver(in *incoming, kind mcptt.Body) *mcptt.Response {
	if response := rc.decode(in, kind); response != nil {
		return response
	}
	return rc.responder.pass(in)
}

// receiveCancel answers ahead of the 487, with the same tag (RFC 3261 9.2).
func (rc *receiver) receiveCancel(in *incoming) *mcptt.Response {
	invite := rc.layer.Invite(in.sip, in.source)
	if invite == nil {
		return mcptt.Respond(mcptt.StatusNoSession)
	}
	in.tx.Tag = invite.Tag
	rc.responder.respond(in, mcptt.Respond(mcptt.StatusOK))
	if invite.OnCancel != nil {
		invite.OnCancel()
	}
	return nil
}

// prepare makes the session that a request would open (RFC 3261 12.1.1).
func (rc *receiver) prepare(in *incoming) *session {
	m := in.sip
	s := &session{far: in.far, Dialog: dialog.Dialog{
		CallID: m.CallID, Target: m.From.URI,
		Local: dialog.Party{URI: m.To.URI, Tag: in.tx.Tag}, Remote: dialog.Party{URI: m.From.URI},
	}}
	s.Establish(m.From.Tag(), m.Contact().URI, m.URIs("Record-Route"))
	// Behind a core a sips URI would demand TLS of hops that we know nothing of.
	_, behindCore := in.far.asserted()
	s.secure = rc.client == nil && !behindCore || asksForSIPS(m.URI, append(m.URIs("Record-Route"), s.Target)...)
	_ = s.Receive(m.Seq, false) // the first cannot be out of order
	in.session, in.opens = s, true
	in.message.Session = mcptt.SessionID(in.tx.Tag)
	return s
}

// adopt takes the envelope of a session from the request that opens it.
func (s *session) adopt(m mcptt.Message) {
	m.Body, m.Transaction, m.Seal = nil, "", mcptt.Seal{}
	s.envelope = m
}

func (rc *receiver) admitSubscribe(in *incoming) *mcptt.Response {
	m := in.sip
	request := rc.subscriptionOf(m)
	if request == nil {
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
		rc.prepare(in).event = m.Get("Event")
	}
	request.Expires = expires
	if response := rc.decode(in, request); response != nil {
		return response
	}
	if in.opens {
		in.session.adopt(in.message)
	}
	if request, ok := in.message.Body.(*mcptt.Subscribe); ok && !request.Conference {
		request.Dialog = in.session.saveSubscription()
	}
	return rc.responder.pass(in)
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

func (rc *receiver) admitInvite(in *incoming) *mcptt.Response {
	m, s := in.sip, rc.prepare(in)
	s.leg = &leg{}
	kind := &mcptt.Invite{Priority: readPriority(m), AnswerMode: readAnswerMode(m), Call: rc.composer.calls.focusCall(m, in.far)}
	if kind.Call == "" && rc.client == nil {
		kind.Call = rc.composer.calls.rejoinedCall(m.URI)
	}
	if response := rc.decode(in, kind); response != nil {
		return response
	}
	if invite, ok := in.message.Body.(*mcptt.Invite); ok {
		setOrigin(&invite.Offer, in.source)
	}
	s.adopt(in.message)
	s.notePreestablished(in.message)
	return rc.passOffer(in)
}

// passOffer delivers an Invite or Update.
func (rc *receiver) passOffer(in *incoming) *mcptt.Response {
	if rc.refresher.intervalTooSmall(in.sip) && !mcptt.Urgent(in.message.Body) {
		return mcptt.Respond(statusIntervalTooSmall)
	}
	if response := rc.responder.pass(in); response != nil {
		return response
	}
	in.offers, in.session.Answering, in.session.leg.answering = true, true, in
	return nil
}

// setOrigin leaves an unusable description zero.
func setOrigin(media *mcptt.Media, source socket.Flow) {
	if media == nil || *media == (mcptt.Media{}) {
		return
	}
	media.Origin = source.Remote.Addr()
	// A bearer needs an address at once. The media plane looks the name up.
	if ends := &media.Endpoint; media.Names.Audio != "" {
		ends.Audio = netip.AddrPortFrom(media.Origin, ends.Audio.Port())
	}
	if ends := &media.Endpoint; media.Names.Floor != "" {
		ends.Floor = netip.AddrPortFrom(media.Origin, ends.Floor.Port())
	}
}
