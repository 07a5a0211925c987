package siptransport

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file is what a pre-established session adds to a call leg (TS 24.379 8). Its REFERs go
// outside the dialog, name it in Target-Dialog (RFC 4538), and make no subscription (RFC 4488).

const referOptions = "norefersub, tdialog"

// preestablished is that part of a leg.
type preestablished struct {
	// implicit says that it was opened with an implicit floor request (TS 24.379 6.4).
	implicit bool
	// ringing is our re-INVITE, until it is answered. It may offer a call, and be cancelled.
	ringing *outgoing
}

// notePreestablished takes the request that opens a leg. A server names the session by its tag.
func (s *session) notePreestablished(m mcptt.Message) {
	if !m.Preestablishes() {
		return
	}
	if s.leg.preestablished = (&preestablished{implicit: m.Body.(*mcptt.Invite).Offer.Floor.ImplicitRequest}); s.isFocus() {
		s.leg.call = mcptt.CallID(s.Local.Tag)
	}
}

func (s *session) isPreestablished() bool {
	return s != nil && s.leg != nil && s.leg.preestablished != nil
}

// mayRing reports whether a request may wait for a user, and be cancelled meanwhile.
func (in *incoming) mayRing() bool {
	return in.opens || in.sip.Method == sip.INVITE && in.session.isPreestablished()
}

// referredSession returns the session that a REFER names, if its sender may act in it. Peers
// differ on whose tag is the local one, and some name the session only in the Request-URI.
func (st *sessionTable) referredSession(in *incoming) *session {
	target := in.sip.Get("Target-Dialog")
	local, _ := wire.Param(target, "local-tag")
	remote, _ := wire.Param(target, "remote-tag")
	s := cmp.Or(in.session, st.byTag[local], st.byTag[remote], st.byTag[wire.User(in.sip.URI)])
	if !s.isPreestablished() || !s.isAcceptedLeg() || !st.admits(s, in.far) {
		return nil
	}
	return s
}

// refersToOurs reports whether a REFER names a session of this run or an earlier one.
func refersToOurs(m *wire.Message) bool {
	local, _ := wire.Param(m.Get("Target-Dialog"), "local-tag")
	remote, _ := wire.Param(m.Get("Target-Dialog"), "remote-tag")
	_, gruu := wire.Param(m.URI, "gr")
	return strings.HasPrefix(local, tagPrefix) || strings.HasPrefix(remote, tagPrefix) || gruu && strings.HasPrefix(wire.User(m.URI), tagPrefix)
}

// referTo returns the URI in Refer-To, and whether it asks for a BYE.
func referTo(m *wire.Message) (uri string, bye bool) {
	to := wire.ParseAddress(m.Get("Refer-To"))
	bare, _, _ := strings.Cut(to.URI, "?")
	inside, _ := wire.Param(bare, "method")
	outside, _ := wire.Param(to.Params, "method")
	if strings.EqualFold(cmp.Or(inside, outside), string(sip.BYE)) {
		identity, params, _ := strings.Cut(bare, ";")
		return identity + wire.Without(";"+params, "method"), true
	}
	return to.URI, false
}

func (rc *receiver) admitRefer(in *incoming) *mcptt.Response {
	if rc.client != nil || in.far.server != nil {
		return refusal(statusMethodNotAllowed, "")
	}
	s := rc.sessions.referredSession(in)
	if in.session = nil; s != nil { // Its offer is no part of the dialog's exchange.
		in.message = s.envelope
		rc.sessions.confirm(s)
	}
	gone := refusal(mcptt.StatusNoSession, "no such pre-established session")
	if !refersToOurs(in.sip) {
		gone = refusal(statusMethodNotAllowed, "only a pre-established session takes a REFER")
	}
	switch identity, bye := referTo(in.sip); {
	case bye && s == nil:
		return gone
	case bye:
		in.message.Body = &mcptt.ReferBye{Identity: identity}
		return rc.responder.pass(in)
	}
	response := rc.decode(in, &mcptt.Refer{Invite: mcptt.Invite{Priority: readPriority(in.sip), AnswerMode: readAnswerMode(in.sip)}})
	if s == nil && (response != nil || !mcptt.Urgent(in.message.Body)) {
		return gone
	} else if response != nil {
		return response
	}
	offer := &in.message.Body.(*mcptt.Refer).Invite.Offer
	if setOrigin(offer, in.source); s != nil && *offer == (mcptt.Media{}) {
		*offer = s.leg.remote
		offer.Floor.ImplicitRequest, offer.Protection.KeyMessage = s.leg.preestablished.implicit, ""
	}
	return rc.responder.pass(in)
}

// sendRefer sends a Refer or a ReferBye.
func (sd *sender) sendRefer(s *session, m mcptt.Message) {
	if !s.isPreestablished() || !s.Established || sd.client == nil {
		sd.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	// The re-INVITE that grants a priority may be the same as the last call's, and is no refresh.
	s.leg.priority = nil
	out := &outgoing{message: m}
	out.history().refers = s
	sd.sendOutside(out)
}

// writeRefer adds the headers of a REFER whose body is content (TS 24.379 6.2.4.2, 10.1.2.2.2.1).
func (sd *sender) writeRefer(w *wire.Writer, out *outgoing, content []byte) {
	s := out.course.refers
	sd.composer.writeContact(w, s)
	w.Header("Target-Dialog", s.CallID, ";local-tag=", s.Remote.Tag, ";remote-tag=", s.Local.Tag)
	w.Header("Refer-Sub", "false")
	w.Header("Supported", referOptions)
	switch b := out.message.Body.(type) {
	case *mcptt.ReferBye:
		identity := b.Identity
		if !wire.SafeURI(identity) {
			identity = s.Target
		}
		w.Header("Refer-To", "<", identity, ";method=BYE>")
	case *mcptt.Refer:
		// A signed list is the first part of several, and has been given a name.
		_, named, signed := bytes.Cut(content, []byte("\r\nContent-ID: <"))
		named, _, _ = bytes.Cut(named, []byte(">"))
		id := string(named)
		if !signed {
			id = wire.Unique("") + "@mcptt"
			w.Header("Content-ID", "<", id, ">")
			w.Header("Content-Disposition", "recipient-list")
		}
		if w.Header("Refer-To", "<cid:", id, ">"); b.Party.Private() {
			w.Header("Require", "multiple-refer")
		}
		writePriority(w, b.Invite.Priority)
	}
}
