// Package gateway runs an [iwf.Function] between an MCPTT server and an LMR system,
// with goroutines and timers, against the plug-ins of a [Config].
//
// The LMR system speaks through [Gateway.Submit], and listens as an [LMR].
package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	defaultBudget = 100 * time.Millisecond
	closeWait     = 2 * time.Second
	// maxPending is how many received requests may wait before ordinary ones are shed.
	maxPending = 4096
)

// ErrClosed means that [Gateway.Close] has been called.
var ErrClosed = fmt.Errorf("gateway: %w", mcptt.ErrClosed)

// LMR is the way to the LMR system.
type LMR interface {
	// Deliver passes on one event. Calls come in order, from one goroutine, and may call
	// [Gateway.Submit]. They should be quick, since speech waits behind them; ctx ends
	// after 2 s.
	//
	// After an error, an alert, a cancel or a change of state comes again each second,
	// until it is taken or overtaken, and with a Store after a restart too. Any other
	// event is dropped.
	Deliver(ctx context.Context, event iwf.Event) error
}

// Config configures a [Gateway]. Function, Transport and LMR are required.
type Config struct {
	// Function is the machine's configuration. The gateway sets its Epoch and State.
	Function iwf.Config
	// Transport is a server's transport, with Function.Server as its peer. It is the
	// gateway's from the call of [New], which closes it on failure. Every other plug-in
	// stays the caller's to close.
	Transport mcptt.Transport
	LMR       LMR
	// Voice carries the radios' speech and floor control. Without it, alerts and
	// emergencies cross, and calls do not.
	Voice mcptt.Voice
	// Relay carries the calls of the groups that the LMR system defines. Voice must be
	// able to reach it.
	Relay mcptt.Relay
	// Store keeps affiliations, emergencies and alerts across a restart. Nil keeps nothing.
	Store mcptt.Store
	// Budget is how long an acknowledgement waits for Store; 100 ms by default.
	Budget time.Duration
	// Logger is told of plug-ins that fail, with no identity or position. Nil logs nothing.
	Logger *slog.Logger
}

// Gateway is a running interworking function. Its methods are safe for concurrent use.
type Gateway struct {
	config Config
	// store is nil when its plug-in is.
	store  *persist.Queue
	inbox  *queue[mcptt.Message]
	outbox *queue[heldSend]
	events *queue[iwf.Event]

	ctx   context.Context
	stop  context.CancelFunc
	work  sync.WaitGroup
	close func() error

	mu       sync.Mutex
	function *iwf.Function
	closed   bool
	timer    *time.Timer
	voices   map[role.MediaID]mcptt.VoiceSession
	relays   map[role.MediaID]mcptt.RelaySession
	// untold holds the cancels that the LMR system has not taken.
	untold map[subject]iwf.Event
}

// heldSend is a message that may have to wait for the store.
type heldSend struct {
	message mcptt.Message
	stored  <-chan struct{}
	until   time.Time
}

// New restores what the store holds, and starts to serve. ctx bounds only the start. A
// store that cannot be read is an error, and is left as it is.
func New(ctx context.Context, config Config) (*Gateway, error) {
	if config.Transport == nil {
		return nil, fmt.Errorf("%w: Transport is required", iwf.ErrBadConfig)
	}
	if config.LMR == nil || config.Budget < 0 {
		return nil, errors.Join(fmt.Errorf("%w: LMR is required, and Budget must not be negative", iwf.ErrBadConfig), config.Transport.Close())
	}
	function, untold, err := restore(ctx, config)
	if err != nil {
		return nil, errors.Join(err, config.Transport.Close())
	}
	config.Budget, config.Logger = cmp.Or(config.Budget, defaultBudget), cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	g := &Gateway{
		config: config, function: function, untold: map[subject]iwf.Event{},
		inbox: newQueue[mcptt.Message](), outbox: newQueue[heldSend](), events: newQueue[iwf.Event](),
		voices: map[role.MediaID]mcptt.VoiceSession{}, relays: map[role.MediaID]mcptt.RelaySession{},
	}
	g.ctx, g.stop = context.WithCancel(context.Background())
	g.close = sync.OnceValue(g.shutDown)
	if config.Store != nil {
		g.store = persist.New(config.Store, func(err error) { g.report("store", err) })
	}
	for _, event := range untold {
		about, _ := subjectOf(event)
		g.untold[about] = event
		g.tell(event)
	}
	if err := config.Transport.Start(g.deliver); err != nil {
		return nil, errors.Join(fmt.Errorf("gateway: starting the transport: %w", err), g.Close())
	}
	g.expire()
	g.work.Go(g.receive)
	g.work.Go(g.transmit)
	g.work.Go(g.inform)
	return g, nil
}

func restore(ctx context.Context, config Config) (_ *iwf.Function, untold []iwf.Event, err error) {
	function := config.Function
	function.Epoch, function.State = mcptt.Epoch(rand.Text()[:12]), nil
	if config.Store != nil {
		if function.State, err = config.Store.Load(ctx, iwf.KeyPrefix); err != nil {
			return nil, nil, fmt.Errorf("gateway: reading the store: %w", err)
		}
	}
	if untold, err = readUntold(function.State); err != nil {
		return nil, nil, err
	}
	restored, err := iwf.NewFunction(function)
	return restored, untold, err
}

// Submit takes an input of the LMR system, such as an [iwf.Alert]. It returns an error
// if the input was not taken. It never waits for the server, whose answer comes as an
// event; but a raise or a cancel waits for the store, for at most Config.Budget.
func (g *Gateway) Submit(in role.Input) error {
	switch in.(type) {
	case role.Received, role.MediaOpened, role.FloorPacket, role.SpeechHeard, iwf.FrameHeard:
		return fmt.Errorf("%w: %T does not come from the LMR system", iwf.ErrBadInput, in)
	}
	if err := g.step(in); err != nil {
		return err
	}
	switch in := in.(type) {
	case iwf.Alert, iwf.CancelAlert, iwf.Cancel:
		g.await(g.hold())
	case iwf.Call:
		if in.Type != mcptt.Normal {
			g.await(g.hold())
		}
	}
	return nil
}

// Close stops the gateway. Calls end; emergencies and alerts stay, at the server and in
// the store. It returns an error if the store is behind. It must not be called from
// [LMR.Deliver].
func (g *Gateway) Close() error { return g.close() }

func (g *Gateway) shutDown() error {
	g.mu.Lock()
	g.closed = true
	if g.timer != nil {
		g.timer.Stop()
	}
	for id := range g.voices {
		g.closeMedia(id)
	}
	for id := range g.relays {
		g.closeMedia(id)
	}
	g.mu.Unlock()
	g.stop()
	g.work.Wait()
	err := g.config.Transport.Close()
	if g.store != nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeWait)
		defer cancel()
		if unsaved := g.store.Close(ctx); unsaved != nil {
			err = errors.Join(err, fmt.Errorf("gateway: the store is behind: %w", unsaved))
		}
	}
	return err
}

func (g *Gateway) report(plugIn string, err error) {
	if err != nil {
		g.config.Logger.Warn("plug-in failed", "plug-in", plugIn, "cause", err)
	}
}

func (g *Gateway) step(in role.Input) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return ErrClosed
	}
	if alert, ok := in.(iwf.Alert); ok {
		g.alertedAnew(alert.Party)
	}
	err := g.carryOut(g.function.Step(time.Now(), in))
	g.arm()
	return err
}

func (g *Gateway) expire() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		_ = g.carryOut(g.function.Expire(time.Now())) // A timer has nobody to reject.
		g.arm()
	}
}

func (g *Gateway) arm() {
	switch next := g.function.Deadline(); {
	case next.IsZero():
	case g.timer == nil:
		g.timer = time.AfterFunc(time.Until(next), g.expire)
	default:
		g.timer.Reset(time.Until(next))
	}
}

func (g *Gateway) carryOut(effects []role.Effect) (rejected error) {
	g.save(effects)
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *iwf.Rejected:
			rejected = effect.Err
		case iwf.Event:
			g.tell(effect)
		case *role.Send:
			var held heldSend
			if effect.Durable {
				held = g.hold()
			}
			held.message = effect.Message
			g.outbox.put(held)
		default:
			rejected = cmp.Or(g.steerMedia(effect), rejected)
		}
	}
	return rejected
}

// save queues one step's records as one transaction, before anything is answered.
func (g *Gateway) save(effects []role.Effect) {
	var records []mcptt.Record
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Save:
			records = append(records, effect.Record)
		case iwf.Event:
			records = g.noteUntold(records, effect)
		}
	}
	if len(records) > 0 && g.store != nil {
		g.store.Put(records...)
	}
}

func (g *Gateway) hold() heldSend {
	if g.store == nil {
		return heldSend{}
	}
	return heldSend{stored: g.store.Flushed(), until: time.Now().Add(g.config.Budget)}
}

var errOverBudget = errors.New("it overran its budget")

func (g *Gateway) await(held heldSend) {
	if held.stored == nil {
		return
	}
	timer := time.NewTimer(time.Until(held.until))
	defer timer.Stop()
	select {
	case <-held.stored:
	case <-g.ctx.Done():
	case <-timer.C:
		g.report("store", errOverBudget)
	}
}

func (g *Gateway) deliver(m mcptt.Message) {
	limit := maxPending
	if _, bye := m.Body.(*mcptt.Bye); bye || m.Peer == g.config.Function.Server && role.IndicationOf(m.Body).HasIndicator() {
		limit *= 16
	}
	if m.WantsResponse() && g.inbox.len()+g.outbox.len() >= limit {
		reason := fmt.Sprintf("over the limit of %d waiting messages", maxPending)
		g.config.Transport.Send(m.Reply(&mcptt.Response{Status: mcptt.StatusOverloaded, Reason: reason, RetryAfter: time.Second}))
		return
	}
	g.inbox.put(m)
}

func (g *Gateway) receive() {
	for m := range g.inbox.all(g.ctx) {
		_ = g.step(role.Received{Message: m}) // It fails only once the gateway is closed.
	}
}

// transmit keeps the order of the messages, so one that waits for the store holds up
// those behind it: for one budget at most, since all their waits run side by side.
func (g *Gateway) transmit() {
	for held := range g.outbox.all(g.ctx) {
		g.await(held)
		if g.ctx.Err() == nil {
			g.config.Transport.Send(held.message)
		}
	}
}
