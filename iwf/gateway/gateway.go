// Package gateway runs an [iwf.Function] between an MCPTT server and an LMR system,
// with goroutines and timers, against the plug-ins of a [Config].
//
// Start here to connect a radio system with an adapter of your own.
//
// The LMR system speaks through [Gateway.Do], and listens as an [LMR].
package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const (
	closeWait = 2 * time.Second
	// maxPending is how many received requests may wait before ordinary ones are shed.
	maxPending = 4096
)

// ErrClosed means that [Gateway.Close] has been called.
var ErrClosed = fmt.Errorf("gateway: %w", mcptt.ErrClosed)

// LMR is the way to the LMR system.
type LMR interface {
	// Deliver passes on one event. Calls come in order, from one goroutine, and may call
	// [Gateway.Do]. They should be quick, since speech waits behind them; ctx ends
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
	// Transport is a server's transport, with Function.Server and any Standbys as its
	// peers. It is the gateway's from the call of [New], which closes it on failure. Every
	// other plug-in stays the caller's to close.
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
	// Guard, if set, protects the MCPTT side. The gateway is then an end point, at which speech
	// is decrypted; see security.ClientConfig.ServerKey.
	Guard mcptt.Guard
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
	outbox *queue[mcptt.Message]
	events *queue[iwf.Event]

	ctx   context.Context
	stop  context.CancelFunc
	work  sync.WaitGroup
	close func() error

	mu       sync.Mutex
	function *iwf.Function
	// hold keeps the answers that wait for the store, and all messages behind them.
	hold   core.Hold
	closed bool
	timer  *time.Timer
	voices map[role.MediaID]mcptt.VoiceSession
	relays map[role.MediaID]mcptt.RelaySession
	// untold holds the cancels that the LMR system has not taken.
	untold map[subject]iwf.Event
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
	config.Budget, config.Logger = cmp.Or(config.Budget, core.DefaultBudget), cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	g := &Gateway{
		config: config, function: function, hold: core.Hold{OneLine: true}, untold: map[subject]iwf.Event{},
		inbox: newQueue[mcptt.Message](), outbox: newQueue[mcptt.Message](), events: newQueue[iwf.Event](),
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
	if err := g.startTransport(); err != nil {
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

// Do takes an input of the LMR system, such as an [iwf.Alert]. It returns an error if the
// input was not taken. It never waits for the server, whose answer comes as an event; but
// a raise or a cancel waits for the store, for at most Config.Budget.
func (g *Gateway) Do(in iwf.Input) error {
	// A pointer has the methods of its value, so the compiler lets it in.
	if pointer := reflect.ValueOf(in); pointer.Kind() == reflect.Pointer && !pointer.IsNil() {
		in, _ = reflect.TypeAssert[iwf.Input](pointer.Elem())
	}
	if err := g.step(in); err != nil {
		return err
	}
	if raisesOrCancels(in) {
		g.awaitStore()
	}
	return nil
}

func raisesOrCancels(in iwf.Input) bool {
	switch in := in.(type) {
	case iwf.Alert, iwf.CancelAlert, iwf.Cancel:
		return true
	case iwf.Call:
		return in.Type != mcptt.Normal
	case iwf.Identify:
		return in.Type != mcptt.Normal
	}
	return false
}

// Submit is [Gateway.Do] with the type of its input checked only when it runs.
func (g *Gateway) Submit(in role.Input) error {
	typed, ok := in.(iwf.Input)
	if !ok {
		return fmt.Errorf("%w: %T does not come from the LMR system", iwf.ErrBadInput, in)
	}
	return g.Do(typed)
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
	err := g.carryOut(g.filter(g.function.Step(time.Now(), in)))
	g.arm()
	return err
}

func (g *Gateway) expire() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		_ = g.carryOut(g.hold.Expire(time.Now())) // A timer has nobody to reject.
		_ = g.carryOut(g.filter(g.function.Expire(time.Now())))
		g.arm()
	}
}

func (g *Gateway) arm() {
	switch next := deadline.Earliest(g.function.Deadline(), g.hold.Deadline()); {
	case next.IsZero():
	case g.timer == nil:
		g.timer = time.AfterFunc(time.Until(next), g.expire)
	default:
		g.timer.Reset(time.Until(next))
	}
}

func (g *Gateway) carryOut(effects []role.Effect) (rejected error) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *iwf.Rejected:
			rejected = effect.Err
		case iwf.Event:
			g.tell(effect)
		case *role.Send:
			g.outbox.put(effect.Message)
		case *core.Write:
			g.store.Put(effect.Records...)
		case *core.Flush:
			if !g.store.Then(false, func() { g.flushed(effect) }) {
				_ = g.carryOut(g.hold.Flushed(effect))
			}
		case *core.StoreStatus:
			g.report("store", effect.Err)
		default:
			rejected = cmp.Or(g.steerMedia(effect), rejected)
		}
	}
	return rejected
}

// filter adds what the LMR system is owed to a step's records, and holds its answers.
func (g *Gateway) filter(effects []role.Effect) []role.Effect {
	var untold []mcptt.Record
	for _, effect := range effects {
		if event, ok := effect.(iwf.Event); ok {
			untold = g.noteUntold(untold, event)
		}
	}
	for _, record := range untold {
		effects = append(effects, &role.Save{Record: record})
	}
	terms := core.Terms{Until: time.Now().Add(g.config.Budget)}
	if g.store != nil {
		terms.Store = g.store
	}
	return g.hold.Filter(effects, terms)
}

func (g *Gateway) flushed(flush *core.Flush) {
	g.mu.Lock()
	defer g.mu.Unlock()
	_ = g.carryOut(g.hold.Flushed(flush)) // They are only messages.
}

func (g *Gateway) awaitStore() {
	if g.store == nil {
		return
	}
	select {
	case <-g.store.Flushed():
	case <-g.ctx.Done():
	case <-time.After(g.config.Budget):
		g.report("store", core.ErrOverBudget)
	}
}

func (g *Gateway) deliver(m mcptt.Message) {
	limit := maxPending
	fromServer := m.Peer == g.config.Function.Server || slices.Contains(g.config.Function.Standbys, m.Peer)
	if _, bye := m.Body.(*mcptt.Bye); bye || fromServer && role.IndicationOf(m.Body).HasIndicator() {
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

func (g *Gateway) transmit() {
	for m := range g.outbox.all(g.ctx) {
		g.send(m)
	}
}
