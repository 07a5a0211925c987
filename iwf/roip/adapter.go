package roip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxWaiting is how many events, and how many packets, may wait for one channel.
	maxWaiting = 512
	// readPause follows a failed read, which would most likely fail again at once.
	readPause = 100 * time.Millisecond
)

// ErrClosed means that [Adapter.Close] has been called.
var ErrClosed = fmt.Errorf("roip: %w", mcptt.ErrClosed)

var errBehind = fmt.Errorf("roip: %w of events that wait for a channel", mcptt.ErrLimit)

// Gateway takes what the radios do. A *gateway.Gateway is one.
type Gateway interface {
	Do(iwf.Input) error
}

// Adapter is the LMR system of a gateway. Its methods are safe for concurrent use.
type Adapter struct {
	lines map[iwf.Talkgroup]*line
	done  chan struct{}
	work  sync.WaitGroup
	close func() error

	mu      sync.Mutex
	gateway Gateway
}

// line runs one channel's station on a goroutine of its own, so that no channel waits for
// another's codec.
type line struct {
	link    link
	station *station
	events  chan iwf.Event
	packets chan []byte
}

// Listen opens the channels' sockets. Give the adapter to gateway.New as its LMR, and then
// that gateway to [Adapter.Start].
func Listen(config Config) (*Adapter, error) { return open(config, openSocket) }

func open(config Config, connect func(*Channel) (link, error)) (*Adapter, error) {
	if config.Codec == nil || len(config.Channels) == 0 {
		return nil, fmt.Errorf("%w: a Codec and a channel are required", ErrBadConfig)
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	a := &Adapter{lines: map[iwf.Talkgroup]*line{}, done: make(chan struct{})}
	a.close = sync.OnceValue(a.shutDown)
	for _, channel := range config.Channels {
		if err := a.add(config, channel, connect); err != nil {
			return nil, errors.Join(err, a.Close())
		}
	}
	return a, nil
}

func (a *Adapter) add(config Config, channel Channel, connect func(*Channel) (link, error)) error {
	err := channel.complete()
	dialler, badPattern := channel.dialler()
	if a.lines[channel.Talkgroup] != nil {
		err = errors.New("it has two channels")
	}
	if err = cmp.Or(err, badPattern); err != nil {
		return fmt.Errorf("%w: talkgroup %d: %w", ErrBadConfig, channel.Talkgroup, err)
	}
	l := &line{events: make(chan iwf.Event, maxWaiting), packets: make(chan []byte, maxWaiting)}
	if l.link, err = connect(&channel); err != nil {
		return fmt.Errorf("roip: talkgroup %d: %w", channel.Talkgroup, err)
	}
	if l.station, err = newStation(config, &channel, dialler, l.link.write); err != nil {
		return errors.Join(fmt.Errorf("roip: talkgroup %d: %w", channel.Talkgroup, err), l.link.close())
	}
	a.lines[channel.Talkgroup] = l
	return nil
}

// Addr returns where a talkgroup's channel listens; zero if it has none.
func (a *Adapter) Addr(talkgroup iwf.Talkgroup) netip.AddrPort {
	if l := a.lines[talkgroup]; l != nil {
		return l.link.addr()
	}
	return netip.AddrPort{}
}

// Start affiliates the gateway to the channels' talkgroups, and begins to carry speech. It
// fails if the gateway's mapping lacks one of them.
func (a *Adapter) Start(gateway Gateway) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.closed():
		return ErrClosed
	case gateway == nil || a.gateway != nil:
		return fmt.Errorf("%w: Start needs a gateway, once", ErrBadConfig)
	}
	for talkgroup := range a.lines {
		if err := gateway.Do(iwf.Affiliate{Party: iwf.Party{Talkgroup: talkgroup}}); err != nil {
			return fmt.Errorf("roip: %w", err)
		}
	}
	a.gateway = gateway
	for _, l := range a.lines {
		l.station.uplink.gateway = gateway
		a.work.Go(func() { l.read(a.done) })
		a.work.Go(func() { l.run(a.done) })
	}
	return nil
}

// Deliver implements gateway.LMR. It declines private calls, since every radio on a channel
// would hear them, and ignores talkgroups that have no channel.
func (a *Adapter) Deliver(_ context.Context, event iwf.Event) error {
	if a.closed() {
		return ErrClosed
	}
	if ringing, ok := event.(*iwf.Ringing); ok {
		return a.decline(ringing.Party)
	}
	l := a.lines[event.About().Talkgroup]
	if l == nil {
		return nil
	}
	select {
	case l.events <- event:
		return nil
	default:
		return errBehind
	}
}

func (a *Adapter) decline(call iwf.Party) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.gateway == nil {
		return nil // It rings out.
	}
	return a.gateway.Do(iwf.Hangup{Party: call})
}

// Close unkeys the radios, frees the floors that they hold, and closes the sockets. Close
// the adapter before its gateway.
func (a *Adapter) Close() error { return a.close() }

func (a *Adapter) closed() bool {
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

func (a *Adapter) shutDown() (err error) {
	a.mu.Lock()
	close(a.done)
	a.mu.Unlock()
	for _, l := range a.lines {
		err = errors.Join(err, l.link.close())
	}
	a.work.Wait()
	for _, l := range a.lines {
		err = errors.Join(err, l.station.close())
	}
	return err
}

func (l *line) read(done <-chan struct{}) {
	for {
		packet, err := l.link.read()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(readPause)
			continue
		}
		select {
		case l.packets <- packet:
		case <-done:
			return
		}
	}
}

func (l *line) run(done <-chan struct{}) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case packet := <-l.packets:
			l.station.receive(time.Now(), packet)
		case event := <-l.events:
			l.station.hear(time.Now(), event)
		case <-timer.C:
		case <-done:
			return
		}
		// After a stall, packets that wait must not be taken for a box that has stopped.
		for range len(l.packets) {
			l.station.receive(time.Now(), <-l.packets)
		}
		if next := l.station.advance(time.Now()); !next.IsZero() {
			timer.Reset(time.Until(next))
		}
	}
}
