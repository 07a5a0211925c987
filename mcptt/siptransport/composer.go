package siptransport

import (
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// composer writes what requests and responses have in common: our own address, and the body.
type composer struct {
	*hub
	calls    callDirectory
	charging charging
	scratch  []byte
}

// codec returns the codec for what is exchanged with far, within s unless nil.
func (cp *composer) codec(far farEnd, user mcptt.UserID, s *session) body.Codec {
	codec := body.Codec{Protected: cp.sealer != nil}
	if far.server != nil {
		codec.Indicators = far.server.indicators
	} else if cp.config.Indicators != nil {
		codec.Indicators = cp.config.Indicators(user)
	}
	if s != nil && s.leg != nil {
		codec.Negotiation = &s.leg.negotiation
	}
	return codec
}

// encode returns a body that is good until the next call.
func (cp *composer) encode(far farEnd, s *session, m mcptt.Message) (string, []byte, error) {
	if _, ok := m.Body.(*mcptt.KeyDownload); ok && cp.sealer != nil {
		return cp.sealer.Seal(m, "", nil)
	}
	codec := cp.codec(far, m.User, s)
	if status, ok := m.Body.(*mcptt.ListeningStatus); ok {
		codec.SessionURI = cp.calls.find(far.peer, status.Call)
	}
	if refer, ok := m.Body.(*mcptt.Refer); ok && refer.Invite.Call != "" {
		codec.SessionURI = cp.calls.rejoinURI(path{farEnd: far, target: "sip:" + m.User.Domain()}, refer.Invite.Call)
	}
	contentType, content, err := codec.Append(cp.scratch[:0], m)
	if err != nil {
		return "", nil, err
	}
	if cp.scratch = content; cp.sealer != nil {
		m.Peer = far.peer
		return cp.sealer.Seal(m, contentType, content)
	}
	return contentType, content, nil
}

// hostPort returns our address as the far end of flow is to use it.
func (cp *composer) hostPort(flow socket.Flow) string {
	advertise := cp.config.Advertise
	if advertise == "" {
		return cp.network.Local(flow).String()
	}
	if _, _, err := net.SplitHostPort(advertise); err == nil {
		return advertise
	}
	return net.JoinHostPort(strings.Trim(advertise, "[]"), strconv.Itoa(int(cp.network.Local(flow).Port())))
}

func (cp *composer) via(flow socket.Flow) string {
	return "SIP/2.0/" + string(flow.Protocol) + " " + cp.hostPort(flow)
}

func (cp *composer) contactURI(user string, flow socket.Flow) string {
	if user != "" {
		user += "@"
	}
	uri := "sip:" + user + cp.hostPort(flow)
	if flow.Protocol != socket.UDP {
		uri += ";transport=" + strings.ToLower(string(flow.Protocol))
	}
	return uri
}

// writeContact gives a focus the MCPTT session identity (TS 24.379 4.5).
func (cp *composer) writeContact(w *wire.Writer, s *session) {
	var user, gruu, focus string
	if s.leg != nil && s.isFocus() {
		if focus = ";isfocus"; s.leg.call != "" {
			cp.calls.note("", s.leg.call, "ours")
			user, gruu = string(s.leg.call), ";gr"
		}
	}
	uri := cp.contactURI(user, s.far.to.Flow)
	if s.secure && s.far.to.Protocol == socket.TLS {
		uri = "sips" + strings.TrimSuffix(strings.TrimPrefix(uri, "sip"), ";transport=tls")
	}
	w.Header("Contact", "<", uri, gruu, ">", featureTag, icsiTag, focus)
}

// writeService names the service and the sender of a request outside a dialog.
func (cp *composer) writeService(w *wire.Writer, method wire.Method) {
	if method == sip.INVITE || method == sip.MESSAGE {
		w.Header("Accept-Contact", "*"+featureTag+";require;explicit")
		w.Header("Accept-Contact", "*"+icsiTag+";require;explicit")
	}
	if cp.client != nil {
		w.Header("P-Preferred-Service", icsi)
		return
	}
	w.Header("P-Asserted-Service", icsi)
	w.Header("P-Asserted-Identity", "<", cp.config.Identity, ">")
}

func (cp *composer) writeSubscribe(w *wire.Writer, s *session, accept string, expires time.Duration) {
	cp.writeContact(w, s)
	w.Header("Event", s.event)
	w.Header("Accept", accept)
	if aboutConference(s.event) { // TS 24.379 10.1.3.2 step 4
		w.Header("Accept-Contact", "*"+icsiTag+";require;explicit")
	}
	w.Header("Expires", wire.FormatSeconds(expires))
}

func (cp *composer) writeNotify(w *wire.Writer, s *session, notification mcptt.Body, expires time.Duration) {
	cp.writeContact(w, s)
	w.Header("Event", s.event)
	if expires == 0 {
		w.Header("Subscription-State", "terminated;reason=", endReason(notification))
	} else {
		w.Header("Subscription-State", "active;expires=", wire.FormatSeconds(expires))
	}
	if aboutConference(s.event) { // TS 24.379 6.3.3.4
		w.Header("Expires", wire.FormatSeconds(expires))
		w.Header("P-Asserted-Identity", "<", cp.config.Identity, ">")
		w.Header("P-Preferred-Service", icsi)
	}
}
