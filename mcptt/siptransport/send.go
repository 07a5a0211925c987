package siptransport

import (
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// sender writes our requests, and follows each to its final response.
type sender struct {
	*hub
	composer  *composer
	directory *directory
	publisher *publisher
	refresher *refresher
	responder *responder
	sessions  *sessionTable

	large *largeRequests
}

// outgoing is a request that we sent, until its final response.
type outgoing struct {
	tx      transaction.Client
	message mcptt.Message // as given to Send
	// answerSeal says how the body of the latest response was protected.
	answerSeal mcptt.Seal
	far        farEnd
	session    *session
	opens      bool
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

func (sd *sender) sendRequest(m mcptt.Message) {
	if sd.client != nil {
		sd.client.beforeSending(m)
	}
	s := sd.sessions.byID[m.Session]
	if status, ok := m.Body.(*mcptt.AffiliationStatus); ok && s == nil {
		s = sd.sessions.restoreSubscription(m, status)
	}
	if s != nil && s.far.to.Protocol != socket.UDP {
		if contact, err := parseContact(m.Peer); err == nil {
			s.reachAt(contact, sd.network)
		}
	}
	switch m.Body.(type) {
	case *mcptt.Confirm: // the ACK has gone already
	case *mcptt.Abandon:
		if s != nil && s.leg != nil && s.leg.opening != nil {
			sd.abandon(s.leg.opening)
		} else if s.isPreestablished() && s.leg.preestablished.ringing != nil {
			sd.abandon(s.leg.preestablished.ringing)
		}
	case *mcptt.Refer, *mcptt.ReferBye:
		sd.sendRefer(s, m)
	case *mcptt.Update, *mcptt.Info, *mcptt.Bye:
		if s == nil || s.leg == nil {
			sd.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
		} else {
			sd.sendInCall(s, m)
		}
	case *mcptt.AffiliationStatus, *mcptt.Subscribe, *mcptt.DocumentNotification, *mcptt.DocumentSubscription:
		switch {
		case s == nil && methodOf(m.Body) == sip.SUBSCRIBE:
			sd.sendOutside(&outgoing{message: m})
		case s == nil || s.leg != nil:
			sd.makeUp(m, mcptt.Respond(mcptt.StatusNoSession))
		case !s.Established:
			sd.makeUp(m, refusal(mcptt.StatusOverloaded, "the subscription is not set up yet"))
		default:
			sd.sendNow(s, m)
		}
	default:
		sd.sendOutside(&outgoing{message: m})
	}
}

func (sd *sender) abandon(invite *outgoing) {
	invite.abandoned = true
	sd.layer.Cancel(&invite.tx)
}

func (sd *sender) sendInCall(s *session, m mcptt.Message) {
	l := s.leg
	_, ends := m.Body.(*mcptt.Bye)
	_, updates := m.Body.(*mcptt.Update)
	if ends {
		// What has not left yet has no more point.
		for _, held := range l.held {
			sd.makeUp(held, mcptt.Respond(mcptt.StatusRequestTerminated))
		}
		l.held = nil
	}
	switch {
	case ends && l.opening != nil:
		sd.abandon(l.opening)
		sd.sessions.end(s)
		sd.makeUp(m, mcptt.Respond(mcptt.StatusOK))
	case ends && l.answering != nil && l.answering.opens:
		sd.responder.respond(l.answering, mcptt.Respond(mcptt.StatusUnavailable))
		sd.makeUp(m, mcptt.Respond(mcptt.StatusOK))
	case updates && s.Answering, len(l.held) >= maxHeld:
		sd.makeUp(m, mcptt.Respond(mcptt.StatusRequestPending))
	default:
		l.held = append(l.held, m)
		sd.sessions.release(s)
	}
}

func methodOf(b mcptt.Body) wire.Method {
	switch b.(type) {
	case *mcptt.Register:
		return sip.REGISTER
	case *mcptt.Settings, *mcptt.Affiliate, *mcptt.GroupAffiliation, *mcptt.ActivateAliases, *mcptt.AliasClaim:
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
	case *mcptt.Refer, *mcptt.ReferBye:
		return sip.REFER
	}
	return sip.MESSAGE
}

// sendNow sends a request within a session.
func (sd *sender) sendNow(s *session, m mcptt.Message) {
	out := &outgoing{message: m, far: s.far, session: s}
	out.tx.Head, out.tx.To = sd.sessions.headWithin(s, methodOf(m.Body), s.NextSeq()), sd.sessions.destination(s)
	sd.transmit(out)
	switch b := m.Body.(type) {
	case *mcptt.Bye:
		sd.sessions.end(s)
	case *mcptt.AffiliationStatus:
		if b.Expires == 0 {
			sd.sessions.end(s)
		}
	case *mcptt.DocumentNotification:
		if b.Expires == 0 {
			sd.sessions.end(s)
		}
	}
}

func (sd *sender) sendOutside(out *outgoing) {
	m := out.message
	p, err := sd.route(out)
	if err != nil {
		sd.finish(out, refusal(mcptt.StatusOverloaded, err.Error()))
		return
	}
	method := methodOf(m.Body)
	local, remote := sd.parties(m, p)
	out.far, out.tx.To = p.farEnd, p.to
	out.tx.Head = wire.Head{
		Method: method, URI: p.target, Via: sd.composer.via(p.to.Flow), Branch: wire.NewBranch(), Routes: p.routes,
		From: local.Header(), To: remote.Header(), CallID: wire.Unique(""), Seq: 1,
	}
	switch {
	case !wire.SafeURI(p.target) || !wire.SafeURI(local.URI) || !wire.SafeURI(remote.URI):
		sd.finish(out, refusal(mcptt.StatusOverloaded, "the message names no valid user"))
		return
	case method == sip.REGISTER && sd.client == nil:
		sd.finish(out, refusal(mcptt.StatusOverloaded, "only a client registers"))
		return
	case method == sip.REGISTER:
		sd.client.registration.address(out)
	case method == sip.INVITE || method == sip.SUBSCRIBE:
		d := dialog.Dialog{CallID: out.tx.Head.CallID, Local: local, Remote: remote, Target: p.target}
		if response := sd.openOutgoing(out, d); response != nil {
			sd.finish(out, response)
			return
		}
	}
	sd.transmit(out)
}

// parties returns the From and To of a request outside a dialog.
func (sd *sender) parties(m mcptt.Message, p path) (local, remote dialog.Party) {
	local = dialog.Party{URI: sd.config.Identity, Tag: wire.Unique(tagPrefix)}
	switch identity, asserted := p.asserted(); {
	case sd.client != nil:
		local.URI, remote.URI = sd.client.identity(m.User), wire.Token(p.target)
	case p.server != nil:
		remote.URI = wire.Token(p.target)
	case asserted:
		remote.URI = identity
	default:
		remote.URI = string(m.User)
	}
	return local, remote
}

func (sd *sender) openOutgoing(out *outgoing, d dialog.Dialog) *mcptt.Response {
	m := out.message
	if m.Session == "" || sd.sessions.byID[m.Session] != nil {
		return refusal(mcptt.StatusOverloaded, "the Session is empty or in use")
	}
	if response := sd.exceeds(len(sd.sessions.byID), sd.limits.Sessions, "sessions", m.Body); response != nil {
		return response
	}
	s := &session{Dialog: d, far: out.far, event: eventPresence, granted: defaultExpires, subscriber: true}
	if _, ok := m.Body.(*mcptt.DocumentSubscription); ok {
		s.event = eventDocuments
	} else if request, ok := m.Body.(*mcptt.Subscribe); ok && request.Conference {
		s.event = eventConference
	}
	s.adopt(sd.asSent(m).Reply(nil))
	s.envelope.Peer, s.secure = out.far.peer, asksForSIPS(d.Target, out.tx.Head.Routes...)
	if invite, ok := m.Body.(*mcptt.Invite); ok {
		s.leg, out.tx.Rings = &leg{call: invite.Call, opening: out}, s.rings
		s.notePreestablished(sd.asSent(m))
	}
	out.session, out.opens, out.tx.Head.Seq = s, true, s.NextSeq()
	sd.sessions.open(s)
	return nil
}

// transmit writes the request whose head is ready, and starts its transaction.
func (sd *sender) transmit(out *outgoing) {
	m := sd.asSent(out.message)
	if method := out.tx.Head.Method; sd.client != nil && m.Partner != "" && (method == sip.PUBLISH || method == sip.SUBSCRIBE) {
		m.User, m.Partner = m.Partner, "" // the body names the target, and From the sender
	}
	if _, ends := m.Body.(*mcptt.Bye); !ends {
		if response := sd.exceeds(sd.layer.Pending(), sd.limits.Outgoing, "requests that await an answer", m.Body); response != nil {
			sd.finish(out, response)
			return
		}
	}
	contentType, content, err := sd.composer.encode(out.far, out.session, m)
	if err != nil {
		sd.finish(out, refusal(mcptt.StatusOverloaded, err.Error()))
		return
	}
	w := wire.Request(out.tx.Head, len(content))
	if (out.session == nil || out.opens) && out.tx.Head.Method != sip.REGISTER {
		sd.composer.writeService(w, out.tx.Head.Method)
		if instance := out.far.instance; instance != "" { // RFC 3841 9.2
			w.Header("Accept-Contact", "*;+sip.instance=", wire.Quote("<"+instance+">"), ";require;explicit")
		}
	}
	sd.composer.charging.writeRequest(w, out, sd.clock.Now())
	if sd.writeRequest(w, out); out.tx.Head.Method == sip.REFER {
		sd.writeRefer(w, out, content)
	}
	sd.launch(out, w.Finish(contentType, content))
}

// writeRequest adds the headers of each kind of request.
func (sd *sender) writeRequest(w *wire.Writer, out *outgoing) {
	switch s, m := out.session, out.message; b := m.Body.(type) {
	case *mcptt.Register:
		sd.client.registration.write(w, out, b)
	case *mcptt.Settings:
		sd.publisher.writePublish(w, out, eventSettings, !b.LogOff)
	case *mcptt.Affiliate:
		sd.publisher.writePublish(w, out, eventPresence, len(b.Groups) > 0)
	case *mcptt.GroupAffiliation:
		sd.publisher.writePublish(w, out, eventPresence, len(b.Clients) > 0)
	case *mcptt.ActivateAliases:
		sd.publisher.writePublish(w, out, eventPresence, len(b.Aliases) > 0)
	case *mcptt.AliasClaim:
		sd.publisher.writePublish(w, out, eventPresence, b.Hold)
	case *mcptt.Subscribe:
		sd.composer.writeSubscribe(w, s, acceptOf(b), sd.client.lifetime(out, b.Expires))
	case *mcptt.DocumentSubscription:
		sd.composer.writeSubscribe(w, s, typeDiff, sd.client.lifetime(out, b.Expires))
	case *mcptt.AffiliationStatus:
		sd.composer.writeNotify(w, s, b, b.Expires)
	case *mcptt.DocumentNotification:
		sd.composer.writeNotify(w, s, b, b.Expires)
	case *mcptt.Invite:
		sd.writeOffer(w, out, b.Priority)
		switch {
		case b.OneWay.Ambient():
			writeAmbient(w, sd.asSent(m), b.OneWay)
		case b.Kind == mcptt.FirstToAnswer && m.From != mcptt.Client:
			w.Header("Priv-Answer-Mode", "Manual") // TS 24.379 11.1.1.4.1 step 3
		case b.AnswerMode == mcptt.AnswerManual:
			w.Header("Answer-Mode", "Manual")
		case b.Kind == mcptt.Private || s.envelope.From == mcptt.Client:
			w.Header("Answer-Mode", "Auto")
		}
	case *mcptt.Update:
		if sd.writeOffer(w, out, b.Priority); s.isPreestablished() && s.isFocus() {
			s.leg.preestablished.ringing, out.tx.Rings = out, s.rings
		}
	case *mcptt.Info:
		w.Header("Info-Package", infoPackage)
		w.Header("Content-Disposition", "Info-Package")
	}
}

func (sd *sender) writeOffer(w *wire.Writer, out *outgoing, priority []mcptt.ResourcePriority) {
	s := out.session
	s.Offering, out.offers = true, true
	sd.composer.writeContact(w, s)
	w.Header("Allow", allow)
	w.Header("Recv-Info", infoPackage)
	sd.refresher.askInterval(w, s.leg)
	if out.opens {
		w.Header("Supported", option100rel)
	}
	writePriority(w, priority)
}

func (sd *sender) launch(out *outgoing, data []byte) {
	tx := &out.tx
	tx.Silence, tx.Timeout = sd.timers.Timeout, sd.timers.Timeout
	switch c := sd.client; {
	case c == nil:
		if out.far.server != nil && (tx.Head.Method == sip.INVITE || out.message.To == mcptt.Controlling || sd.hasAnotherWay(out)) {
			tx.Silence = sd.timers.PeerTimeout
		}
	case !c.uplink.admit(out):
		return
	default:
		data = c.digest.sign(out, data)
		tx.Timeout = min(tx.Timeout, max(out.course.until-sd.clock.Now(), sd.timers.Failover))
		if sd.hasAnotherWay(out) {
			tx.Silence = sd.timers.Failover
		}
	}
	tx.Owner = outcome{sd, out}
	sd.large.send(tx, data, out.far.server != nil)
}
