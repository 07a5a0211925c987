package mcptt

import "time"

// FlowEvent is news of a client's flow: its path to the server, which is one
// connection or one pair of UDP addresses (RFC 5626).
type FlowEvent uint8

// The events of a flow.
const (
	// FlowAlive answers a Ping.
	FlowAlive FlowEvent = iota
	// FlowMoved says that the client is reached in another way than before: its
	// address changed, it connected again, or another server took over. The
	// transport has repeated the last registration, if there was one. Calls and
	// affiliations may be gone.
	FlowMoved
	// FlowLost says that a Ping had no answer, or that a broken flow could not be
	// replaced. Each later request tries again.
	FlowLost
)

func (e FlowEvent) String() string { return name(e, "alive", "moved", "lost") }

// KeepAliveTransport is a client's [Transport] with keep-alives that cost less than
// a request. Clients find it by type assertion.
type KeepAliveTransport interface {
	Transport
	// WatchFlow is called at most once, before Start. The transport then leaves it
	// to the caller to time keep-alives, and to try again after [FlowLost]. report
	// must not block or call the transport, and is not called after Close.
	WatchFlow(report func(FlowEvent))
	// Ping sends a keep-alive and returns. Within wait, [FlowAlive] or [FlowLost] is
	// reported. Pings that overlap share one report.
	Ping(wait time.Duration)
}

// RoamingTransport is a client's [Transport] that can follow its device from one
// network to another. Clients find it by type assertion.
type RoamingTransport interface {
	Transport
	// NetworkChanged replaces the sockets without waiting for the old ones. On the
	// new ones it repeats the registration, and then each unanswered request.
	NetworkChanged()
}
