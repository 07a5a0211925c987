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
func (rc *receiver) admitDocumentSubscription(in *incoming) *mcptt.Response {
	m := in.sip
	expires, response := requestedExpiry(m, defaultExpires)
	if response != nil {
		return response
	}
	request := &mcptt.DocumentSubscription{Expires: expires}
	if in.session == nil {
		rc.prepare(in).event = m.Get("Event")
		request.Usage, _ = wire.Param(m.URI, "auid")
	}
	if response := rc.decode(in, request); response != nil {
		return response
	}
	if in.opens {
		in.session.adopt(in.message)
	}
	return rc.responder.pass(in)
}

// notification returns an empty request of the kind that a subscription's NOTIFY is.
func (s *session) notification(expires time.Duration, state string) mcptt.Body {
	if aboutConference(s.event) {
		reason, _ := wire.Param(state, "reason")
		return &mcptt.AffiliationStatus{Expires: expires, Conference: &mcptt.ConferenceStatus{Partial: true, Over: strings.EqualFold(reason, noResource)}}
	}
	if aboutDocuments(s.event) {
		return &mcptt.DocumentNotification{Expires: expires}
	}
	return &mcptt.AffiliationStatus{Expires: expires}
}
