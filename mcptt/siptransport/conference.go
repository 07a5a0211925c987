package siptransport

import (
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// The event package of RFC 4575.
const (
	eventConference = "conference"
	typeConference  = "application/conference-info+xml"
)

// noResource ends a subscription to what no longer exists.
const noResource = "noresource"

func aboutConference(event string) bool { return strings.EqualFold(wire.Token(event), eventConference) }

func sameEvent(a, b string) bool { return strings.EqualFold(wire.Token(a), wire.Token(b)) }

// subscriptionOf returns the request as far as the headers of a SUBSCRIBE give it; nil for an unknown event.
func (rc *receiver) subscriptionOf(m *wire.Message) *mcptt.Subscribe {
	switch event := m.Get("Event"); {
	case aboutConference(event) && m.To.Tag() == "":
		return &mcptt.Subscribe{Conference: true, Call: rc.composer.calls.rejoinedCall(m.URI)}
	case aboutConference(event):
		return &mcptt.Subscribe{Conference: true}
	case sameEvent(event, eventPresence):
		return &mcptt.Subscribe{}
	}
	return nil
}

// acceptOf returns the Accept header of a subscription.
func acceptOf(request *mcptt.Subscribe) string {
	if request.Conference {
		return typeConference + ", " + typeMCPTTInfo + ", " + typeMultipart
	}
	return typePIDF
}

// endReason says in Subscription-State whether to subscribe again (RFC 6665 4.1.3).
func endReason(notification mcptt.Body) string {
	if status, ok := notification.(*mcptt.AffiliationStatus); ok && status.Conference != nil && status.Conference.Over {
		return noResource
	}
	return "timeout"
}
