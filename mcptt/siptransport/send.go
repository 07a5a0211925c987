package siptransport

import (
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// outgoing is a request that we sent, until its final response.
type outgoing struct {
	tx      transaction.Client
	message mcptt.Message // as given to Send
	far     farEnd
	session *session
	opens   bool
	// offers is set while the request holds the dialog's offer and answer.
	offers bool
	// own marks a request of the transport itself, whose answer is not delivered.
	own       bool
	repeated  bool // after a 412 or 422
	abandoned bool
	early     earlyDialogs
	attempts  int     // before this one
	course    *course // only in a client
}

// makeUp answers a request in the peer's place.
func (t *Transport) makeUp(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		t.emit(request.Reply(response))
	}
}

func (t *Transport) sendRequest(m mcptt.Message) {
	if t.client != nil {
		t.client.beforeSending(m)
	}
	s := t.sessions[m.Session]
	if s != nil && s.far.to.Protocol != socket.UDP {
		if contact, err := parseContact(m.Peer); err == nil {
			s.reachAt(contact, t.network)
		}
	}
	switch m.Body.(type) {
	case *mcptt.Confirm: // the ACK has gone already
	case *mcptt.Abandon:
		if s != nil && s.leg != nil && s.leg.opening != nil {
			t.abandon(s.leg.opening)
		}
	case *mcptt.Update, *mcptt.Info, *mcptt.Bye:
		if s == nil || s.leg == nil {
			t.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
		} else {
			t.sendInCall(s, m)
		}
	case *mcptt.AffiliationStatus, *mcptt.Subscribe, *mcptt.DocumentNotification, *mcptt.DocumentSubscription:
		switch {
		case s == nil && methodOf(m.Body) == sip.SUBSCRIBE:
			t.sendOutside(&outgoing{message: m})
		case s == nil || s.leg != nil:
			t.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
		case !s.Established:
			t.makeUp(m, refusal(mcptt.StatusOverloaded, "the subscription is not set up yet"))
		default:
			t.sendNow(s, m)
		}
	default:
		t.sendOutside(&outgoing{message: m})
	}
}

func (t *Transport) abandon(invite *outgoing) {
	invite.abandoned = true
	t.layer.Cancel(&invite.tx)
}

func (t *Transport) sendInCall(s *session, m mcptt.Message) {
	l := s.leg
	_, ends := m.Body.(*mcptt.Bye)
	_, updates := m.Body.(*mcptt.Update)
	if ends {
		// What has not left yet has no more point.
		for _, held := range l.held {
			t.makeUp(held, mcptt.Respond(mcptt.StatusRequestTerminated))
		}
		l.held = nil
	}
	switch {
	case ends && l.opening != nil:
		t.abandon(l.opening)
		t.end(s)
		t.makeUp(m, mcptt.Respond(mcptt.StatusOK))
	case ends && l.answering != nil && l.answering.opens:
		t.respond(l.answering, mcptt.Respond(mcptt.StatusUnavailable))
		t.makeUp(m, mcptt.Respond(mcptt.StatusOK))
	case updates && s.Answering, len(l.held) >= maxHeld:
		t.makeUp(m, mcptt.Respond(mcptt.StatusRequestPending))
	default:
		l.held = append(l.held, m)
		t.release(s)
	}
}

func methodOf(b mcptt.Body) wire.Method {
	switch b.(type) {
	case *mcptt.Register:
		return sip.REGISTER
	case *mcptt.Settings, *mcptt.Affiliate, *mcptt.GroupAffiliation:
		return sip.PUBLISH
	case *mcptt.Subscribe, *mcptt.DocumentSubscription:
		return sip.SUBSCRIBE
	case *mcptt.AffiliationStatus, *mcptt.DocumentNotification:
		return sip.NOTIFY
	case *mcptt.Invite, *mcptt.Update:
		return sip.INVITE
	case *mcptt.Info:
		return sip.INFO
	case *mcptt.Bye:
		return sip.BYE
	}
	return sip.MESSAGE
}

// sendNow sends a request within a session.
func (t *Transport) sendNow(s *session, m mcptt.Message) {
	out := &outgoing{message: m, far: s.far, session: s}
	out.tx.Head, out.tx.To = t.headWithin(s, methodOf(m.Body), s.NextSeq()), t.destination(s)
	t.transmit(out)
	switch b := m.Body.(type) {
	case *mcptt.Bye:
		t.end(s)
	case *mcptt.AffiliationStatus:
		if b.Expires == 0 {
			t.end(s)
		}
	case *mcptt.DocumentNotification:
		if b.Expires == 0 {
			t.end(s)
		}
	}
}

func (t *Transport) sendOutside(out *outgoing) {
	m := out.message
	p, err := t.route(out)
	if err != nil {
		t.finish(out, refusal(mcptt.StatusOverloaded, err.Error()))
		return
	}
	method := methodOf(m.Body)
	local, remote := t.parties(m, p)
	out.far, out.tx.To = p.farEnd, p.to
	out.tx.Head = wire.Head{
		Method: method, URI: p.target, Via: t.via(p.to.Flow), Branch: wire.NewBranch(), Routes: p.routes,
		From: local.Header(), To: remote.Header(), CallID: wire.Unique(""), Seq: 1,
	}
	switch {
	case !wire.SafeURI(p.target) || !wire.SafeURI(local.URI) || !wire.SafeURI(remote.URI):
		t.finish(out, refusal(mcptt.StatusOverloaded, "the message names no valid user"))
		return
	case method == sip.REGISTER && t.client == nil:
		t.finish(out, refusal(mcptt.StatusOverloaded, "only a client registers"))
		return
	case method == sip.REGISTER:
		t.client.registration.address(out)
	case method == sip.INVITE || method == sip.SUBSCRIBE:
		d := dialog.Dialog{CallID: out.tx.Head.CallID, Local: local, Remote: remote, Target: p.target}
		if response := t.openOutgoing(out, d); response != nil {
			t.finish(out, response)
			return
		}
	}
	t.transmit(out)
}

// parties returns the From and To of a request outside a dialog.
func (t *Transport) parties(m mcptt.Message, p path) (local, remote dialog.Party) {
	local = dialog.Party{URI: t.config.Identity, Tag: wire.Unique(tagPrefix)}
	switch identity, asserted := p.asserted(); {
	case t.client != nil:
		local.URI, remote.URI = t.client.identity(m.User), wire.Token(p.target)
	case p.server != nil:
		remote.URI = wire.Token(p.target)
	case asserted:
		remote.URI = identity
	default:
		remote.URI = string(m.User)
	}
	return local, remote
}

func (t *Transport) openOutgoing(out *outgoing, d dialog.Dialog) *mcptt.Response {
	m := out.message
	if m.Session == "" || t.sessions[m.Session] != nil {
		return refusal(mcptt.StatusOverloaded, "the Session is empty or in use")
	}
	if response := t.exceeds(len(t.sessions), t.limits.Sessions, "sessions", m.Body); response != nil {
		return response
	}
	s := &session{Dialog: d, far: out.far, event: eventPresence, granted: defaultExpires, subscriber: true}
	if _, ok := m.Body.(*mcptt.DocumentSubscription); ok {
		s.event = eventDocuments
	}
	s.adopt(t.asSent(m).Reply(nil))
	s.envelope.Peer, s.secure = out.far.peer, asksForSIPS(d.Target, out.tx.Head.Routes...)
	if invite, ok := m.Body.(*mcptt.Invite); ok {
		s.leg, out.tx.Rings = &leg{call: invite.Call, opening: out}, s.rings
	}
	out.session, out.opens, out.tx.Head.Seq = s, true, s.NextSeq()
	t.open(s)
	return nil
}

// asSent gives a client's message the only roles that it can have.
func (t *Transport) asSent(m mcptt.Message) mcptt.Message {
	if t.client != nil {
		m.From, m.To = mcptt.Client, mcptt.Participating
	}
	return m
}

// transmit writes the request whose head is ready, and starts its transaction.
func (t *Transport) transmit(out *outgoing) {
	m := t.asSent(out.message)
	if method := out.tx.Head.Method; t.client != nil && m.Partner != "" && (method == sip.PUBLISH || method == sip.SUBSCRIBE) {
		m.User, m.Partner = m.Partner, "" // the body names the target, and From the sender
	}
	if _, ends := m.Body.(*mcptt.Bye); !ends {
		if response := t.exceeds(t.layer.Pending(), t.limits.Outgoing, "requests that await an answer", m.Body); response != nil {
			t.finish(out, response)
			return
		}
	}
	contentType, content, err := t.encode(out.far, out.session, m)
	if err != nil {
		t.finish(out, refusal(mcptt.StatusOverloaded, err.Error()))
		return
	}
	w := wire.Request(out.tx.Head, len(content))
	if (out.session == nil || out.opens) && out.tx.Head.Method != sip.REGISTER {
		t.writeService(w, out.tx.Head.Method)
		if instance := out.far.instance; instance != "" { // RFC 3841 9.2
			w.Header("Accept-Contact", "*;+sip.instance=", wire.Quote("<"+instance+">"), ";require;explicit")
		}
	}
	t.charging.writeRequest(w, out, t.clock.Now())
	t.writeRequest(w, out)
	t.launch(out, w.Finish(contentType, content))
}

// writeRequest adds the headers of each kind of request.
func (t *Transport) writeRequest(w *wire.Writer, out *outgoing) {
	switch s, m := out.session, out.message; b := m.Body.(type) {
	case *mcptt.Register:
		t.client.registration.write(w, out, b)
	case *mcptt.Settings:
		t.writePublish(w, out, eventSettings, !b.LogOff)
	case *mcptt.Affiliate:
		t.writePublish(w, out, eventPresence, len(b.Groups) > 0)
	case *mcptt.GroupAffiliation:
		t.writePublish(w, out, eventPresence, len(b.Clients) > 0)
	case *mcptt.Subscribe:
		t.writeSubscribe(w, s, typePIDF, t.client.lifetime(out, b.Expires))
	case *mcptt.DocumentSubscription:
		t.writeSubscribe(w, s, typeDiff, t.client.lifetime(out, b.Expires))
	case *mcptt.AffiliationStatus:
		t.writeNotify(w, s, b.Expires)
	case *mcptt.DocumentNotification:
		t.writeNotify(w, s, b.Expires)
	case *mcptt.Invite:
		t.writeOffer(w, out, b.Priority)
		if b.AnswerMode == mcptt.AnswerManual {
			w.Header("Answer-Mode", "Manual")
		} else if b.Kind == mcptt.Private || s.envelope.From == mcptt.Client {
			w.Header("Answer-Mode", "Auto")
		}
	case *mcptt.Update:
		t.writeOffer(w, out, b.Priority)
	case *mcptt.Info:
		w.Header("Info-Package", infoPackage)
		w.Header("Content-Disposition", "Info-Package")
	}
}

func (t *Transport) writeOffer(w *wire.Writer, out *outgoing, priority []mcptt.ResourcePriority) {
	s := out.session
	s.Offering, out.offers = true, true
	t.writeContact(w, s)
	w.Header("Allow", allow)
	w.Header("Recv-Info", infoPackage)
	t.askInterval(w, s.leg)
	if out.opens {
		w.Header("Supported", option100rel)
	}
	writePriority(w, priority)
}

func (t *Transport) launch(out *outgoing, data []byte) {
	tx := &out.tx
	tx.Silence, tx.Timeout = t.timers.Timeout, t.timers.Timeout
	switch c := t.client; {
	case c == nil:
		if out.far.server != nil && (tx.Head.Method == sip.INVITE || out.message.To == mcptt.Controlling || t.hasAnotherWay(out)) {
			tx.Silence = t.timers.PeerTimeout
		}
	case !c.uplink.admit(out):
		return
	default:
		data = c.digest.sign(out, data)
		tx.Timeout = min(tx.Timeout, max(out.course.until-t.clock.Now(), t.timers.Failover))
		if t.hasAnotherWay(out) {
			tx.Silence = t.timers.Failover
		}
	}
	tx.Owner = outcome{t, out}
	t.large.send(tx, data, out.far.server != nil)
}
