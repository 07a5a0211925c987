package siptransport

import (
	"errors"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

func (rc *receiver) admitWithin(in *incoming) *mcptt.Response {
	m, s := in.sip, rc.sessions.find(in.sip, in.far)
	if s == nil {
		return mcptt.Respond(mcptt.StatusNoSession)
	}
	if !s.Established && s.leg != nil {
		// Our INVITE's 2xx is lost or late. It will be repeated, and so will this.
		if in.source.Protocol == socket.UDP {
			rc.layer.Forget(in.tx)
			return nil
		}
		return &mcptt.Response{Status: mcptt.StatusServerError, Reason: "the call is not set up yet", RetryAfter: retryAfter}
	}
	offer := m.Method == sip.INVITE || m.Method == sip.UPDATE && len(m.Body) > 0
	switch err := s.Receive(m.Seq, offer); {
	case errors.Is(err, dialog.ErrGlare):
		return mcptt.Respond(mcptt.StatusRequestPending)
	case err != nil:
		return &mcptt.Response{Status: mcptt.StatusServerError, Reason: err.Error(), RetryAfter: retryAfter}
	}
	s.follow(m, in.far, rc.network)
	in.session, in.message = s, s.envelope
	switch call := s.leg != nil; {
	case m.Method == sip.OPTIONS:
		return mcptt.Respond(mcptt.StatusOK)
	case m.Method == sip.MESSAGE:
		return rc.decodeAndDeliver(in, new(mcptt.Notice))
	case m.Method == sip.REFER && s.isPreestablished():
		return rc.admitRefer(in)
	case m.Method == sip.BYE && call:
		return rc.admitBye(in)
	case m.Method == sip.PRACK && call:
		return s.leg.reliable.acknowledge(in)
	case m.Method == sip.INFO && call:
		return rc.admitInfo(in)
	case (m.Method == sip.INVITE || m.Method == sip.UPDATE) && call:
		return rc.admitUpdate(in)
	case m.Method == sip.SUBSCRIBE && !call && !s.subscriber && sameEvent(s.event, m.Get("Event")):
		if s.Retarget(m.Contact().URI); aboutDocuments(s.event) {
			return rc.admitDocumentSubscription(in)
		}
		return rc.admitSubscribe(in)
	case m.Method == sip.NOTIFY && !call && s.subscriber:
		return rc.admitNotify(in)
	case m.Method == sip.SUBSCRIBE:
		return mcptt.Respond(statusBadEvent)
	}
	return refusal(statusMethodNotAllowed, "not in this kind of dialog")
}

func (rc *receiver) admitBye(in *incoming) *mcptt.Response {
	s := in.session
	if pending := s.leg.answering; pending != nil && pending.opens {
		rc.responder.giveUp(pending, mcptt.StatusRequestTerminated) // RFC 3261 15.1.2
		return mcptt.Respond(mcptt.StatusOK)
	}
	if len(in.sip.Body) == 0 || rc.decode(in, new(mcptt.Bye)) != nil {
		in.message.Body = new(mcptt.Bye)
	}
	rc.sessions.end(s)
	return rc.responder.pass(in)
}

func (rc *receiver) admitInfo(in *incoming) *mcptt.Response {
	if name := wire.Token(in.sip.Get("Info-Package")); name != "" && !strings.EqualFold(name, infoPackage) {
		return mcptt.Respond(statusBadInfoPackage)
	}
	if len(in.sip.Body) == 0 {
		return mcptt.Respond(mcptt.StatusOK)
	}
	return rc.decodeAndDeliver(in, new(mcptt.Info))
}

func (rc *receiver) admitUpdate(in *incoming) *mcptt.Response {
	m, s := in.sip, in.session
	if m.Method == sip.INVITE {
		rc.sessions.confirm(s) // the peer has our last answer, even if its ACK is lost
	}
	update := &mcptt.Update{Priority: readPriority(m)}
	if len(m.Body) > 0 {
		if response := rc.decode(in, update); response != nil {
			return response
		}
		update, _ = in.message.Body.(*mcptt.Update)
		setOrigin(&update.Offer, in.source)
	}
	if rc.noteSolicitation(in, update); s.leg.isRefresh(m, update) {
		return rc.refresher.answerRefresh(in)
	}
	return rc.passOffer(in)
}

// admitNotify takes a NOTIFY even ahead of the 2xx to its SUBSCRIBE (RFC 6665 4.1.2.4).
func (rc *receiver) admitNotify(in *incoming) *mcptt.Response {
	m, s := in.sip, in.session
	if !sameEvent(m.Get("Event"), s.event) {
		return mcptt.Respond(statusBadEvent)
	}
	if !s.Established {
		s.Establish(m.From.Tag(), "", m.URIs("Record-Route"))
	}
	s.Retarget(m.Contact().URI)
	state := m.Get("Subscription-State")
	left, _ := wire.Param(state, "expires")
	expires, known := wire.Seconds(left)
	switch {
	case strings.EqualFold(wire.Token(state), "terminated"):
		expires = 0
		rc.sessions.end(s)
	case len(m.Body) == 0:
		return mcptt.Respond(mcptt.StatusOK) // it says nothing, which is not an empty list
	case !known:
		expires = s.granted
	}
	if len(m.Body) == 0 {
		in.message.Body = s.notification(0, state)
		return rc.responder.pass(in)
	}
	return rc.decodeAndDeliver(in, s.notification(expires, state))
}

func (rc *receiver) receiveAck(m *wire.Message, source socket.Source) {
	if invite := rc.layer.Invite(m, source.Flow); invite != nil && invite.Refused() {
		rc.layer.Acknowledge(invite)
		return
	}
	far, err := rc.directory.identify(m, source)
	if m.Err != nil || err != nil {
		return
	}
	if s := rc.sessions.find(m, far); s != nil && s.leg != nil && s.leg.accepted.seq == m.Seq {
		s.follow(m, far, rc.network)
		rc.sessions.confirm(s)
		rc.takeLateAnswer(s, m, source.Flow)
	}
}
