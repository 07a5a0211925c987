// Package transaction is the transaction layer of SIP (RFC 3261 17, RFC 6026).
// Nothing in it is safe for concurrent use: its owner holds one lock throughout.
//
// sipgo's own layer gives each message a goroutine, and so swaps an alert and its
// cancel. Its timers are globals, it sends a 2xx only once, and it keeps 5 KB of
// every answered request for 32 s.
package transaction

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// Layer holds the transactions of one network.
type Layer struct {
	network socket.Network
	clock   *Clock
	t1      time.Duration

	clients map[clientKey]*Client
	byLink  map[socket.Link]map[*Client]struct{}
	pending int

	servers  map[serverKey]*Server
	answered answered

	// Retransmissions counts the messages that we sent again, and Duplicates the
	// requests that we received again.
	Retransmissions, Duplicates uint64
}

// NewLayer returns a layer whose timers derive from t1.
func NewLayer(network socket.Network, clock *Clock, t1 time.Duration) *Layer {
	return &Layer{
		network: network, clock: clock, t1: t1,
		clients: map[clientKey]*Client{}, byLink: map[socket.Link]map[*Client]struct{}{},
		servers: map[serverKey]*Server{},
	}
}

func (l *Layer) t2() time.Duration { return 8 * l.t1 }

// Lifetime is 64*T1: how long a request may be repeated.
func (l *Layer) Lifetime() time.Duration { return 64 * l.t1 }

// Pending returns how many of our requests have no final response.
func (l *Layer) Pending() int { return l.pending }

// repeat sends again what may have been lost. A failure is one more loss.
func (l *Layer) repeat(to socket.Destination, data []byte) {
	l.Retransmissions++
	_, _ = l.network.Send(to, data)
}
