// Package direct runs an [offnet.Radio] in real time.
//
// A handset that also uses a server needs only [UDP] and [Documents], for the
// configuration of package mcptt/client. [New] is for a radio that never has a server.
//
// [New] drives it over any [offnet.Link]. [UDP] is the link for an ordinary IP
// interface, with multicast on IPv4 and IPv6; other drivers may use it too.
package direct

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

var (
	// ErrClosed is returned after Close.
	ErrClosed = fmt.Errorf("direct: %w", mcptt.ErrClosed)
	// ErrLink wraps an error of the link. The command has taken effect all the same:
	// an alert is raised, and is sent again.
	ErrLink = errors.New("direct: link failed")
)

const (
	maxEvents      = 4096
	rejoinInterval = time.Second
	closeBudget    = 2 * time.Second
)

// Config configures [New].
type Config struct {
	// Radio is the machine's configuration. Its Random may be nil.
	Radio offnet.RadioConfig
	// Link is required. The caller closes it, after the radio.
	Link offnet.Link
	// Store, if set, keeps the user's emergency state across a restart. Nothing
	// waits for it to save.
	Store mcptt.Store
	// Logger, if set, is told when the link or the store fails.
	Logger *slog.Logger
}

// Stats counts what has been dropped.
type Stats struct {
	offnet.Stats
	// LinkErrors is the sends and joins that failed.
	LinkErrors uint64
	// LostEvents were not read from [Radio.Events] in time.
	LostEvents uint64
}

// Radio is a running radio. It is safe for concurrent use.
type Radio struct {
	link   offnet.Link
	logger *slog.Logger
	events chan offnet.Event
	store  *persist.Queue
	key    mcptt.Key

	mu      sync.Mutex
	machine *offnet.Radio
	timer   *time.Timer
	// unjoined are the channels that the link has refused, to try again at rejoin.
	unjoined    []offnet.Channel
	rejoin      time.Time
	linkFailing bool
	stats       Stats
	closed      bool
}

// New switches a radio on. ctx bounds the reading of the store. The user must be
// able to call for help, so a store or a link that fails is logged and is no error
// here. A channel that cannot be joined is tried again each second.
func New(ctx context.Context, config Config) (*Radio, error) {
	if config.Link == nil || config.Radio.Profile == nil {
		return nil, fmt.Errorf("direct: %w: Link and Radio.Profile are required", mcptt.ErrBadConfig)
	}
	if config.Radio.Random == nil {
		config.Radio.Random = rand.NewPCG(rand.Uint64(), rand.Uint64())
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	r := &Radio{
		link: config.Link, logger: config.Logger, events: make(chan offnet.Event, maxEvents),
		key: mcptt.Key("offnet/" + config.Radio.Profile.User),
	}
	if config.Store != nil {
		r.storeFailed(r.load(ctx, config.Store, &config.Radio.State))
	}
	var err error
	if r.machine, err = offnet.NewRadio(config.Radio); err != nil {
		return nil, err
	}
	if config.Store != nil {
		r.store = persist.New(config.Store, r.storeFailed)
	}
	r.mu.Lock()
	r.timer = time.AfterFunc(rejoinInterval, r.expire)
	_ = r.carryOut(r.machine.Step(time.Now(), offnet.SwitchOn{})) // a link error is logged
	r.mu.Unlock()
	return r, nil
}

func (r *Radio) load(ctx context.Context, store mcptt.Store, state *offnet.State) error {
	records, err := store.Load(ctx, r.key)
	if err != nil || len(records) == 0 || records[0].Key != r.key {
		return err
	}
	var stored offnet.State
	if err := json.Unmarshal(records[0].Value, &stored); err != nil {
		return fmt.Errorf("record of the emergency state: %w", err)
	}
	state.Emergency, state.Raised = stored.Emergency, stored.Raised
	return nil
}

func (r *Radio) save() {
	if r.store == nil {
		return
	}
	state := r.machine.Snapshot()
	state.Heard = nil // it is heard again, and holds other people's positions
	value, err := json.Marshal(state)
	if err != nil {
		r.storeFailed(err)
		return
	}
	r.store.Put(mcptt.Record{Key: r.key, Value: value})
}

func (r *Radio) storeFailed(err error) {
	if err != nil {
		r.logger.Error("off-network store failed", "error", err)
	}
}

// Submit gives the radio a command. It returns the error of [offnet.Refused], or else
// one that matches [ErrLink] or [ErrClosed].
func (r *Radio) Submit(in offnet.Input) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return ErrClosed
	}
	return r.carryOut(r.machine.Step(time.Now(), in))
}

// Events returns what the radio tells its user, in order, until Close. The radio
// never waits for a reader. One that falls behind loses speech first, and past
// 4096 events the oldest; Snapshot and Calls then say what stands.
func (r *Radio) Events() <-chan offnet.Event { return r.events }

// Snapshot is [offnet.Radio.Snapshot].
func (r *Radio) Snapshot() offnet.State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Snapshot()
}

// Calls is [offnet.Radio.Calls].
func (r *Radio) Calls() []offnet.CallStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Calls()
}

// Floor is [offnet.Radio.Floor].
func (r *Radio) Floor(call offnet.Call) offnet.FloorStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Floor(call)
}

// Stats returns the counts so far.
func (r *Radio) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stats.Stats = r.machine.Stats()
	return r.stats
}

// Close leaves the calls and channels. It does not cancel an alert. The error is
// the store's, if the emergency state could not be saved.
func (r *Radio) Close() error {
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return nil
	}
	_ = r.carryOut(r.machine.Step(time.Now(), offnet.SwitchOff{})) // a link error is logged
	r.closed = true
	r.timer.Stop()
	close(r.events)
	r.mu.Unlock()
	if r.store == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeBudget)
	defer cancel()
	return r.store.Close(ctx)
}

func (r *Radio) deliver(datagram offnet.Datagram) {
	_ = r.Submit(datagram) // a link error is logged
}

func (r *Radio) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	now := time.Now()
	if !r.rejoin.After(now) {
		channels := r.unjoined
		r.unjoined = nil
		for _, channel := range channels {
			_ = r.join(channel) // logged, and tried again
		}
	}
	_ = r.carryOut(r.machine.Expire(now)) // a link error is logged
}

func (r *Radio) carryOut(effects []offnet.Effect) error {
	var refusal, linkErr error
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *offnet.Send:
			linkErr = errors.Join(linkErr, r.checkLink(r.link.Send(effect.Packet)))
		case *offnet.Join:
			linkErr = errors.Join(linkErr, r.join(effect.Channel))
		case *offnet.Leave:
			r.leave(effect.Channel)
		case *offnet.Refused:
			refusal = effect.Err
		case *offnet.EmergencyChanged:
			r.save()
			r.tell(effect)
		case *offnet.AlertAcknowledged:
			r.save()
			r.tell(effect)
		case offnet.Event:
			r.tell(effect)
		}
	}
	r.schedule()
	if refusal != nil {
		return refusal
	}
	return linkErr
}

func (r *Radio) schedule() {
	next := r.machine.Deadline()
	if len(r.unjoined) > 0 && (next.IsZero() || r.rejoin.Before(next)) {
		next = r.rejoin
	}
	if next.IsZero() {
		r.timer.Stop()
	} else {
		r.timer.Reset(time.Until(next))
	}
}

func (r *Radio) join(channel offnet.Channel) error {
	err := r.checkLink(r.link.Join(channel, r.deliver))
	if err != nil {
		r.unjoined, r.rejoin = append(r.unjoined, channel), time.Now().Add(rejoinInterval)
	}
	return err
}

func (r *Radio) leave(channel offnet.Channel) {
	if i := slices.Index(r.unjoined, channel); i >= 0 {
		r.unjoined = slices.Delete(r.unjoined, i, i+1)
	} else {
		r.link.Leave(channel)
	}
}

// checkLink counts a failure, and logs the first of a run.
func (r *Radio) checkLink(err error) error {
	if err != nil && !r.linkFailing {
		r.logger.Error("off-network link failed", "error", err)
	}
	if r.linkFailing = err != nil; err == nil {
		return nil
	}
	r.stats.LinkErrors++
	return fmt.Errorf("%w: %w", ErrLink, err)
}

func (r *Radio) tell(event offnet.Event) {
	if _, isSpeech := event.(*offnet.Speech); isSpeech && len(r.events) >= maxEvents/2 {
		r.stats.LostEvents++
		return
	}
	if len(r.events) == maxEvents {
		select {
		case <-r.events:
			r.stats.LostEvents++
		default:
		}
	}
	r.events <- event // there is room: only the holder of mu sends
}
