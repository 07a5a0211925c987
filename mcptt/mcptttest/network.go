package mcptttest

import (
	"cmp"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Network is a set of hosts in memory, each named by an [mcptt.Address] of your
// choice. Delivery takes no time. The zero Network is ready, and its methods are
// safe for concurrent use.
//
// It behaves as SIP does wherever the [mcptt.Transport] contract leaves room: a
// receiver sees other Session and Transaction values than the sender chose, a
// request to a host that is not listening gets 503 at once, one that is lost gets
// 408 after Timeout, and one in an unknown session gets 481.
type Network struct {
	// Timeout is how long a request waits for its answer. The default is SIP's
	// 32 s. Set it before the network is used.
	Timeout time.Duration

	mu         sync.Mutex
	serial     uint32
	transports map[mcptt.Address]*transport
	ports      map[netip.AddrPort]*port
	listeners  map[netip.AddrPort]map[*port]bool
	cuts       map[[2]mcptt.Address]bool
	isolated   map[mcptt.Address]bool
	drop       func(from, to mcptt.Address, message mcptt.Message) bool
}

// NewNetwork returns an empty network.
func NewNetwork() *Network { return new(Network) }

// Server returns the transport of a server at an address. Every server trusts
// every other. To restart one, close its transport and ask for another.
func (n *Network) Server(at mcptt.Address) mcptt.Transport { return newTransport(n, at, "", true) }

// Client returns the transport of a client at an address, which sends everything
// to server. It is an [mcptt.KeepAliveTransport].
func (n *Network) Client(at, server mcptt.Address) mcptt.Transport {
	return newTransport(n, at, server, false)
}

// Partition loses all signalling and media between two hosts, until [Network.Heal].
func (n *Network) Partition(a, b mcptt.Address) {
	n.mu.Lock()
	defer n.mu.Unlock()
	put(&n.cuts, [2]mcptt.Address{min(a, b), max(a, b)}, true)
}

// Isolate partitions a host from all others. Closing a transport ends its call
// legs at once; isolating it first plays a crash, which the far ends notice only
// after Timeout.
func (n *Network) Isolate(host mcptt.Address) {
	n.mu.Lock()
	defer n.mu.Unlock()
	put(&n.isolated, host, true)
}

// Drop shows each message that is about to cross the network to lose, as its
// sender gave it, and loses those for which it returns true. It replaces the
// function given before. Calls to lose come one at a time, and it must not use the
// network.
func (n *Network) Drop(lose func(from, to mcptt.Address, message mcptt.Message) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.drop = lose
}

// Heal undoes every Partition, Isolate and Drop. What was lost stays lost.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts, n.isolated, n.drop = nil, nil, nil
}

func (n *Network) joined(a, b mcptt.Address) bool {
	return a == b || !n.isolated[a] && !n.isolated[b] && !n.cuts[[2]mcptt.Address{min(a, b), max(a, b)}]
}

func (n *Network) carries(from, to mcptt.Address, message mcptt.Message) bool {
	return n.joined(from, to) && (n.drop == nil || !n.drop(from, to, message))
}

func (n *Network) newTransaction() mcptt.TransactionID {
	n.serial++
	return mcptt.TransactionID("network-" + strconv.FormatUint(uint64(n.serial), 10))
}

// afterTimeout runs f under the network's lock.
func (n *Network) afterTimeout(f func()) *time.Timer {
	return time.AfterFunc(cmp.Or(n.Timeout, 32*time.Second), func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		f()
	})
}

func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
