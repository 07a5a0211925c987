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

// find returns the session of a request within a dialog, if far may act in it. A client
// may use any port and transport of its host (RFC 3261 12.2.2, 18.1.1).
func (t *Transport) find(m *wire.Message, far farEnd) *session {
	s := t.byTag[m.To.Tag()]
	if s == nil || !s.Matches(m.CallID, m.From.Tag()) {
		return nil
	}
	_, behindCore := s.far.asserted()
	_, namesAnother := far.asserted()
	switch {
	case far.peer == s.far.peer:
		return s
	case far.server != nil || s.far.server != nil || namesAnother:
	case behindCore && t.cores.include(far.to.Flow): // which need not assert anything within a dialog
		return s
	case !behindCore && sameDevice(s.far.to.Flow, far.to.Flow):
		return s
	}
	return nil
}

func (t *Transport) admitWithin(in *incoming) *mcptt.Response {
	m, s := in.sip, t.find(in.sip, in.far)
	if s == nil {
		return mcptt.Respond(mcptt.StatusNoSession)
	}
	if !s.Established && s.leg != nil {
		// Our INVITE's 2xx is lost or late. It will be repeated, and so will this.
		if in.source.Protocol == socket.UDP {
			t.layer.Forget(in.tx)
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
	s.follow(in.far, t.network)
	in.session, in.message = s, s.envelope
	switch call := s.leg != nil; {
	case m.Method == sip.OPTIONS:
		return mcptt.Respond(mcptt.StatusOK)
	case m.Method == sip.MESSAGE:
		return t.decodeAndDeliver(in, new(mcptt.Notice))
	case m.Method == sip.BYE && call:
		return t.admitBye(in)
	case m.Method == sip.PRACK && call:
		return s.leg.reliable.acknowledge(in)
	case m.Method == sip.INFO && call:
		return t.admitInfo(in)
	case (m.Method == sip.INVITE || m.Method == sip.UPDATE) && call:
		return t.admitUpdate(in)
	case m.Method == sip.SUBSCRIBE && !call && !s.subscriber && aboutDocuments(s.event) == aboutDocuments(m.Get("Event")):
		if s.Retarget(m.Contact().URI); aboutDocuments(s.event) {
			return t.admitDocumentSubscription(in)
		}
		return t.admitSubscribe(in)
	case m.Method == sip.NOTIFY && !call && s.subscriber:
		return t.admitNotify(in)
	case m.Method == sip.SUBSCRIBE:
		return mcptt.Respond(statusBadEvent)
	}
	return refusal(statusMethodNotAllowed, "not in this kind of dialog")
}

func (t *Transport) admitBye(in *incoming) *mcptt.Response {
	s := in.session
	if pending := s.leg.answering; pending != nil && pending.opens {
		t.giveUp(pending, mcptt.StatusRequestTerminated) // RFC 3261 15.1.2
		return mcptt.Respond(mcptt.StatusOK)
	}
	t.end(s)
	in.message.Body = new(mcptt.Bye)
	return t.pass(in)
}

func (t *Transport) admitInfo(in *incoming) *mcptt.Response {
	if name := wire.Token(in.sip.Get("Info-Package")); name != "" && !strings.EqualFold(name, infoPackage) {
		return mcptt.Respond(statusBadInfoPackage)
	}
	if len(in.sip.Body) == 0 {
		return mcptt.Respond(mcptt.StatusOK)
	}
	return t.decodeAndDeliver(in, new(mcptt.Info))
}

func (t *Transport) admitUpdate(in *incoming) *mcptt.Response {
	m, s := in.sip, in.session
	if m.Method == sip.INVITE {
		t.confirm(s) // the peer has our last answer, even if its ACK is lost
	}
	update := &mcptt.Update{Priority: readPriority(m)}
	if len(m.Body) > 0 {
		if response := t.decode(in, update); response != nil {
			return response
		}
		update, _ = in.message.Body.(*mcptt.Update)
		setOrigin(&update.Offer, in.source)
	}
	if t.noteSolicitation(in, update); s.leg.isRefresh(m, update) {
		return t.answerRefresh(in)
	}
	return t.passOffer(in)
}

// admitNotify takes a NOTIFY even ahead of the 2xx to its SUBSCRIBE (RFC 6665 4.1.2.4).
func (t *Transport) admitNotify(in *incoming) *mcptt.Response {
	m, s := in.sip, in.session
	if !strings.EqualFold(wire.Token(m.Get("Event")), wire.Token(s.event)) {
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
		t.end(s)
	case len(m.Body) == 0:
		return mcptt.Respond(mcptt.StatusOK) // it says nothing, which is not an empty list
	case !known:
		expires = s.granted
	}
	if len(m.Body) == 0 {
		in.message.Body = s.notification(0)
		return t.pass(in)
	}
	return t.decodeAndDeliver(in, s.notification(expires))
}

func (t *Transport) receiveAck(m *wire.Message, source socket.Source) {
	if invite := t.layer.Invite(m, source.Flow); invite != nil && invite.Refused() {
		t.layer.Acknowledge(invite)
		return
	}
	far, err := t.identify(m, source)
	if m.Err != nil || err != nil {
		return
	}
	if s := t.find(m, far); s != nil && s.leg != nil && s.leg.accepted.seq == m.Seq {
		s.follow(far, t.network)
		t.confirm(s)
		t.takeLateAnswer(s, m, source.Flow)
	}
}

// confirm ends the wait for an ACK, if there is one.
func (t *Transport) confirm(s *session) {
	accepted := s.leg.accepted
	if accepted.tx == nil {
		return
	}
	t.layer.Acknowledge(accepted.tx)
	s.leg.accepted = unacknowledged{}
	if accepted.byMachine {
		t.emitWithin(s, new(mcptt.Confirm))
	}
	t.release(s)
}
