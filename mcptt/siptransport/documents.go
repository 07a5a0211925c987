package siptransport

import (
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// The event package of RFC 5875.
const (
	eventDocuments = "xcap-diff"
	typeDiff       = "application/xcap-diff+xml"
)

var _ mcptt.DocumentTransport = (*Transport)(nil)

// ServeDocuments implements [mcptt.DocumentTransport].
func (t *Transport) ServeDocuments(deliver func(mcptt.Message)) { t.documents.ServeDocuments(deliver) }

// WatchDocuments implements [mcptt.DocumentTransport].
func (t *Transport) WatchDocuments(deliver func(mcptt.Message)) { t.documents.WatchDocuments(deliver) }

func aboutDocuments(event string) bool { return strings.EqualFold(wire.Token(event), eventDocuments) }

// admitDocumentSubscription takes a SUBSCRIBE from a client or from a server.
func (t *Transport) admitDocumentSubscription(in *incoming) *mcptt.Response {
	m := in.sip
	expires, response := requestedExpiry(m, defaultExpires)
	if response != nil {
		return response
	}
	request := &mcptt.DocumentSubscription{Expires: expires}
	if in.session == nil {
		t.prepare(in).event = m.Get("Event")
		request.Usage, _ = wire.Param(m.URI, "auid")
	}
	if response := t.decode(in, request); response != nil {
		return response
	}
	if in.opens {
		in.session.adopt(in.message)
	}
	return t.pass(in)
}

// notification returns an empty request of the kind that a subscription's NOTIFY is.
func (s *session) notification(expires time.Duration) mcptt.Body {
	if aboutDocuments(s.event) {
		return &mcptt.DocumentNotification{Expires: expires}
	}
	return &mcptt.AffiliationStatus{Expires: expires}
}

func (t *Transport) writeSubscribe(w *wire.Writer, s *session, accept string, expires time.Duration) {
	t.writeContact(w, s)
	w.Header("Event", s.event)
	w.Header("Accept", accept)
	w.Header("Expires", wire.FormatSeconds(expires))
}

func (t *Transport) writeNotify(w *wire.Writer, s *session, expires time.Duration) {
	t.writeContact(w, s)
	w.Header("Event", s.event)
	if expires == 0 {
		w.Header("Subscription-State", "terminated;reason=timeout")
	} else {
		w.Header("Subscription-State", "active;expires=", wire.FormatSeconds(expires))
	}
}
