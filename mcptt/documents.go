package mcptt

import "time"

// DocumentSubscription asks for a [DocumentNotification] whenever a group document, a
// profile or another configuration document changes. Within its Session it refreshes or
// ends that subscription (SIP SUBSCRIBE with the event xcap-diff, TS 24.481 6.3.13).
type DocumentSubscription struct {
	body
	// Expires is the lifetime asked for. Zero asks for one last notification.
	Expires time.Duration
	// Resources are XCAP URIs, relative to the XCAP root (RFC 5875 4.4). A refresh that
	// has none keeps the earlier ones.
	Resources []string
	// Usage, in a received request, stands for all that the subscriber may read of one
	// application usage (the auid parameter, TS 24.484 6.3.13.2.2).
	Usage string
	// Notifier, in a client's first request, is the SIP URI that it goes to. The default
	// is that of the client's server.
	Notifier string
	// Token is the user's access token.
	Token string
}

// DocumentNotification says which documents have changed (SIP NOTIFY, RFC 5875).
type DocumentNotification struct {
	body
	// Diff is an XCAP diff document (RFC 5874), or empty.
	Diff []byte
	// Expires is what is left of the subscription. Zero means that it has ended.
	Expires time.Duration
}

// DocumentTransport is a [Transport] that also carries subscriptions to documents, for
// package group/xcap. Their requests are sent with Send. Neither they nor their responses
// are delivered to the function that Start was given.
//
// Each method may be called before or after Start, and replaces the earlier function, which
// must not block. While there is none, or it is nil, such requests are refused.
type DocumentTransport interface {
	Transport
	// ServeDocuments has each [DocumentSubscription] delivered, and the response to each
	// [DocumentNotification].
	ServeDocuments(deliver func(Message))
	// WatchDocuments has each [DocumentNotification] delivered, and the response to each
	// [DocumentSubscription]. A notification with no Session needs no response: it says
	// that the client's server has restarted, and may have lost every subscription.
	WatchDocuments(deliver func(Message))
}
