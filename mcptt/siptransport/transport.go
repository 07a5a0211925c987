package siptransport

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"runtime/debug"
	"strconv"
	"sync"

	"github.com/mcptt-go/sdk/internal/docroute"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Transport is an [mcptt.Transport] on SIP.
type Transport struct {
	config  Config // of a server
	limits  Limits
	timers  Timers
	log     *slog.Logger
	network socket.Network
	run     string // makes the IDs of this run unlike any other's
	tags    entityTags
	cores   cores

	documents docroute.Router

	ctx       context.Context
	stop      context.CancelFunc
	resolvers sync.WaitGroup
	closing   sync.Once

	// mu guards all that follows. It is never held across I/O or deliver.
	mu         sync.Mutex
	closed     bool
	deliver    func(mcptt.Message)
	deliveries []mcptt.Message
	delivering bool
	delivered  sync.WaitGroup

	clock  *transaction.Clock
	layer  *transaction.Layer
	large  *largeRequests
	client *client // nil in a server
	peers  map[mcptt.Address]*farServer
	core   socket.Destination // where the core last spoke from

	incoming      map[mcptt.TransactionID]*incoming
	incomingFrom  map[mcptt.Address]int
	sessions      map[mcptt.SessionID]*session
	byTag         map[string]*session
	subscriptions map[subscribed][]*session
	calls         callDirectory
	merges        mergeFilter
	kept          keptAnswers
	charging      charging
	serial        uint64
	overLimit     uint64
	scratch       []byte
}

var _ mcptt.Transport = (*Transport)(nil)

func newTransport(limits Limits, timers Timers, logger *slog.Logger) (*Transport, error) {
	limits, limitsErr := limits.withDefaults()
	timers, timersErr := timers.withDefaults()
	if err := errors.Join(limitsErr, timersErr); err != nil {
		return nil, err
	}
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	t := &Transport{
		limits: limits, timers: timers, log: logger, run: wire.Unique("")[:12], tags: newEntityTags(),
		merges:   mergeFilter{seed: maphash.MakeSeed()},
		peers:    map[mcptt.Address]*farServer{},
		incoming: map[mcptt.TransactionID]*incoming{}, incomingFrom: map[mcptt.Address]int{},
		sessions: map[mcptt.SessionID]*session{}, byTag: map[string]*session{},
		subscriptions: map[subscribed][]*session{},
	}
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.clock = transaction.NewClock(t.locked)
	return t, nil
}

func (t *Transport) use(network socket.Network) {
	t.network, t.layer = network, transaction.NewLayer(network, t.clock, t.timers.T1)
	t.large = &largeRequests{
		network: network, layer: t.layer, clock: t.clock, locked: t.locked,
		patience: t.timers.T1 / 2, maxWaiting: t.limits.Outgoing, hops: map[netip.AddrPort]*hop{},
	}
}

// Addr returns the transport's UDP and TCP address. It is zero after [Attach].
func (t *Transport) Addr() netip.AddrPort { return t.addr(socket.TCP) }

// TLSAddr returns where a server takes TLS connections, or zero.
func (t *Transport) TLSAddr() netip.AddrPort { return t.addr(socket.TLS) }

func (t *Transport) addr(protocol socket.Protocol) netip.AddrPort {
	if own, ok := t.network.(interface {
		Addr(socket.Protocol) netip.AddrPort
	}); ok {
		return own.Addr(protocol)
	}
	return netip.AddrPort{}
}

// Start implements [mcptt.Transport].
func (t *Transport) Start(deliver func(mcptt.Message)) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case deliver == nil:
		return configError("Start needs a function to deliver to")
	case t.deliver != nil || t.closed:
		return configError("a transport starts only once")
	}
	t.deliver = t.documents.Before(deliver, t.Send)
	for _, restored := range t.sessions {
		t.retryRefresh(restored)
	}
	t.network.Start(events{t})
	if t.client != nil {
		t.client.hops.lookUp()
	}
	return nil
}

// Send implements [mcptt.Transport].
func (t *Transport) Send(m mcptt.Message) {
	t.documents.Sending(m)
	t.locked(func() {
		if response, ok := m.Body.(*mcptt.Response); ok {
			t.sendResponse(m, response)
		} else if m.Body != nil {
			t.sendRequest(m)
		}
	})
}

// Close implements [mcptt.Transport]. It gives what was sent a moment to leave,
// and ends no call. It must not be called from deliver.
func (t *Transport) Close() error {
	var err error
	t.closing.Do(func() {
		t.mu.Lock()
		t.closed = true
		t.clock.Close()
		t.mu.Unlock()
		t.stop()
		if t.network != nil {
			err = t.network.Close()
		}
		t.resolvers.Wait()
		t.delivered.Wait()
	})
	return err
}

// Stats is a reading of a transport's counters.
type Stats struct {
	// Retransmissions counts the requests and responses that were sent again.
	Retransmissions uint64
	// Duplicates counts the requests that were received again.
	Duplicates uint64
	// Dropped counts the datagrams that the transport could not queue or write.
	Dropped uint64
	// OverLimit counts the requests that one of the [Limits] refused.
	OverLimit uint64
	// Incoming, Outgoing and Sessions are what is now held against those limits.
	Incoming, Outgoing, Sessions int
}

// Stats returns the counters.
func (t *Transport) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Stats{
		Retransmissions: t.layer.Retransmissions, Duplicates: t.layer.Duplicates,
		Dropped: t.network.Dropped(), OverLimit: t.overLimit + t.network.Refused(),
		Incoming: len(t.incoming), Outgoing: t.layer.Pending(), Sessions: len(t.sessions),
	}
}

// locked runs step under the lock, and then delivers what it emitted. One
// goroutine delivers at a time, so that nothing overtakes.
func (t *Transport) locked(step func()) {
	t.mu.Lock()
	if !t.closed && t.deliver != nil {
		t.guarded(step)
	}
	if t.delivering || t.closed || len(t.deliveries) == 0 {
		t.mu.Unlock()
		return
	}
	t.delivering = true
	t.delivered.Add(1)
	defer t.delivered.Done()
	for len(t.deliveries) > 0 && !t.closed {
		batch := t.deliveries
		t.deliveries = nil
		t.mu.Unlock()
		for _, m := range batch {
			t.deliver(m)
		}
		t.mu.Lock()
	}
	t.delivering = false
	t.mu.Unlock()
}

// guarded keeps a fault in handling one message from ending the process.
func (t *Transport) guarded(step func()) {
	defer func() {
		if recover() != nil {
			t.log.Error("panic in the SIP transport", "stack", string(debug.Stack()))
		}
	}()
	step()
}

func (t *Transport) emit(m mcptt.Message) { t.deliveries = append(t.deliveries, m) }

func (t *Transport) newTransaction(prefix string) mcptt.TransactionID {
	t.serial++
	return mcptt.TransactionID(prefix + t.run + "." + strconv.FormatUint(t.serial, 36))
}

// events keeps the methods of [socket.Handler] out of the API.
type events struct{ *Transport }

func (e events) Receive(m *wire.Message, source socket.Source) {
	e.locked(func() {
		switch {
		case e.client != nil:
			e.client.receive(m, source)
		case m.IsRequest():
			e.receiveRequest(m, source)
		case m.Err == nil:
			e.layer.Response(m, source)
		}
	})
}

func (e events) Lost(link socket.Link, err error) {
	e.locked(func() {
		e.log.Debug("SIP connection ended", "cause", err)
		if e.client != nil {
			e.client.uplink.lost(link, err)
		}
		e.layer.Lost(link, err)
	})
}
