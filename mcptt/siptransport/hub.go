package siptransport

import (
	"context"
	"log/slog"
	"runtime/debug"
	"strconv"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
)

// hub is what the parts of a transport share: the settings, the sockets and their
// transactions, the lock, and the way up to the machine.
type hub struct {
	config  Config // of a server
	limits  Limits
	timers  Timers
	log     *slog.Logger
	network socket.Network
	run     string // makes the IDs of this run unlike any other's

	ctx       context.Context
	resolvers sync.WaitGroup

	// mu guards all that follows, and the fields of every part. It is never held across I/O
	// or deliver.
	mu         sync.Mutex
	closed     bool
	deliver    func(mcptt.Message)
	deliveries []mcptt.Message
	delivering bool
	delivered  sync.WaitGroup

	clock     *transaction.Clock
	layer     *transaction.Layer
	sealer    mcptt.Sealer // nil without protection
	client    *client      // nil in a server
	serial    uint64
	overLimit uint64
}

// locked runs step under the lock, and then delivers what it emitted. One
// goroutine delivers at a time, so that nothing overtakes.
func (h *hub) locked(step func()) {
	h.mu.Lock()
	if !h.closed && h.deliver != nil {
		h.guarded(step)
	}
	if h.delivering || h.closed || len(h.deliveries) == 0 {
		h.mu.Unlock()
		return
	}
	h.delivering = true
	h.delivered.Add(1)
	defer h.delivered.Done()
	for len(h.deliveries) > 0 && !h.closed {
		batch := h.deliveries
		h.deliveries = nil
		h.mu.Unlock()
		for _, m := range batch {
			h.deliver(m)
		}
		h.mu.Lock()
	}
	h.delivering = false
	h.mu.Unlock()
}

// guarded keeps a fault in handling one message from ending the process.
func (h *hub) guarded(step func()) {
	defer func() {
		if recover() != nil {
			h.log.Error("panic in the SIP transport", "stack", string(debug.Stack()))
		}
	}()
	step()
}

func (h *hub) emit(m mcptt.Message) { h.deliveries = append(h.deliveries, m) }

// makeUp answers a request in the peer's place.
func (h *hub) makeUp(request mcptt.Message, response *mcptt.Response) {
	if request.Seal = (mcptt.Seal{}); request.WantsResponse() {
		h.emit(request.Reply(response))
	}
}

func (h *hub) newTransaction(prefix string) mcptt.TransactionID {
	h.serial++
	return mcptt.TransactionID(prefix + h.run + "." + strconv.FormatUint(h.serial, 36))
}

// asSent gives a client's message the only roles that it can have.
func (h *hub) asSent(m mcptt.Message) mcptt.Message {
	if h.client != nil {
		m.From, m.To = mcptt.Client, mcptt.Participating
	}
	return m
}

// exceeds returns the refusal for one more than count, if that is over the limit.
func (h *hub) exceeds(count, limit int, what string, b mcptt.Body) *mcptt.Response {
	if count < limit || count/2 < limit && mcptt.Urgent(b) {
		return nil
	}
	h.overLimit++
	return &mcptt.Response{
		Status: mcptt.StatusOverloaded, RetryAfter: retryAfter,
		Reason: "over the limit of " + strconv.Itoa(limit) + " " + what,
	}
}
