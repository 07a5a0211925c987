package siptransport

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/mcptt-go/sdk/internal/docroute"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Transport is an [mcptt.Transport] on SIP.
type Transport struct {
	*hub
	// Each part owns its fields, and names the other parts that it uses.
	composer  *composer
	directory *directory
	receiver  *receiver
	refresher *refresher
	responder *responder
	sender    *sender
	sessions  *sessionTable
	documents docroute.Router

	stop    context.CancelFunc
	closing sync.Once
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
	t := assemble(&hub{limits: limits, timers: timers, log: logger, run: wire.Unique("")[:12]})
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.clock = transaction.NewClock(t.locked)
	return t, nil
}

func assemble(h *hub) *Transport {
	t := &Transport{
		hub: h, composer: &composer{hub: h}, directory: &directory{hub: h, peers: map[mcptt.Address]*farServer{}},
		receiver: new(receiver), responder: new(responder), sender: new(sender), sessions: new(sessionTable),
	}
	t.refresher = &refresher{hub: h, composer: t.composer, sender: t.sender, sessions: t.sessions}
	publisher := &publisher{hub: h, receiver: t.receiver, responder: t.responder, tags: newEntityTags()}
	*t.receiver = receiver{
		hub: h, composer: t.composer, directory: t.directory, publisher: publisher, refresher: t.refresher,
		registrar: &registrar{directory: t.directory, receiver: t.receiver, responder: t.responder},
		responder: t.responder, sessions: t.sessions,
	}
	*t.responder = responder{
		hub: h, composer: t.composer, publisher: publisher, refresher: t.refresher, sessions: t.sessions,
		incoming: map[mcptt.TransactionID]*incoming{}, incomingFrom: map[mcptt.Address]int{}, merges: mergeFilter{seed: maphash.MakeSeed()},
	}
	*t.sender = sender{
		hub: h, composer: t.composer, directory: t.directory, publisher: publisher, refresher: t.refresher,
		responder: t.responder, sessions: t.sessions,
	}
	*t.sessions = sessionTable{
		hub: h, composer: t.composer, directory: t.directory, responder: t.responder, sender: t.sender,
		byID: map[mcptt.SessionID]*session{}, byTag: map[string]*session{}, subscriptions: map[subscribed][]*session{},
		newContacts: map[mcptt.Address]int{},
	}
	return t
}

func (t *Transport) use(network socket.Network) {
	t.network, t.layer = network, transaction.NewLayer(network, t.clock, t.timers.T1)
	t.sender.large = &largeRequests{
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
	for _, restored := range t.sessions.byID {
		t.refresher.retryRefresh(restored)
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
			t.responder.sendResponse(m, response)
		} else if m.Body != nil {
			t.sessions.followRegistration(m)
			t.sender.sendRequest(m)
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
		Incoming: len(t.responder.incoming), Outgoing: t.layer.Pending(), Sessions: len(t.sessions.byID),
	}
}

// events keeps the methods of [socket.Handler] out of the API.
type events struct{ *Transport }

func (e events) Receive(m *wire.Message, source socket.Source) {
	e.locked(func() {
		switch {
		case e.client != nil:
			e.client.receive(m, source)
		case m.IsRequest():
			e.receiver.receiveRequest(m, source)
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
