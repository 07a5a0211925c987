package client

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// Past maxInbox, only emergencies, answers and the user's own commands get in.
	maxInbox       = 1024
	maxUrgentInbox = 16 * maxInbox
	// maxCommandInbox leaves room for the release of any press that got in.
	maxCommandInbox = 4 * maxUrgentInbox
	// closeWait is how long Close waits for the server, and again for the store.
	closeWait = time.Second
	tokenWait = 30 * time.Second
)

// Client is one device of one user. Its methods are safe for concurrent use.
type Client struct {
	config Config
	log    *slog.Logger
	events *eventQueue
	frames chan Frame
	keeper *keeper
	// pinger is nil if the transport has no keep-alives.
	pinger  mcptt.KeepAliveTransport
	link    sidelink
	bearers bearerListeners

	speaker    speaker
	microphone microphone
	ambient    openMicrophone

	ctx       context.Context //nolint:containedctx // It is the client's lifetime.
	cancel    context.CancelFunc
	running   sync.WaitGroup
	closing   sync.Once
	closeErr  error
	needToken chan struct{}

	// inboxMu is never held while a plug-in or the machine runs.
	inboxMu     sync.Mutex
	inbox       []role.Input
	waiters     map[mcptt.CommandID]*waiter
	lastCommand mcptt.CommandID
	wake        chan struct{}

	// mu lets the getters and SendFrame read what the loop changes.
	mu      sync.Mutex
	machine *role.Client
	voices  map[role.MediaID]*voice
	// rejoin is when the link is next tried again.
	rejoin time.Time
}

// waiter is a method that waits for its command.
type waiter struct {
	party mcptt.Party
	done  chan *role.ClientDone
	// failure is the latest reason why its request is being repeated.
	failure error
}

// New starts a client. It does not wait for the server, and waits at most a second
// for the store; the methods can be used at once. If it fails, it closes the transport.
func New(config Config) (*Client, error) {
	if config.Transport == nil {
		return nil, fmt.Errorf("%w: Transport is required", ErrBadConfig)
	}
	machineConfig, err := config.machine()
	if err != nil {
		return nil, errors.Join(err, config.Transport.Close())
	}
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // It never fails.
	machineConfig.Random = rand.NewChaCha8(seed)

	c := &Client{
		config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		events: newEventQueue(), frames: make(chan Frame, maxFrames),
		needToken: make(chan struct{}, 1), wake: make(chan struct{}, 1),
		waiters: map[mcptt.CommandID]*waiter{}, voices: map[role.MediaID]*voice{}, bearers: bearerListeners{},
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.link.client = c
	c.post(role.ClientStart{})
	c.watchFlow()
	machineConfig.Pings = c.pinger != nil
	if config.Store != nil {
		c.keeper = &keeper{client: c, key: role.ClientKey(mcptt.Device{User: machineConfig.User, Client: config.ClientID})}
		machineConfig.State = c.keeper.start()
	}
	if c.machine, err = role.NewClient(machineConfig); err != nil {
		err = fmt.Errorf("%w: %w", ErrBadConfig, err)
	} else if err = c.startTransport(); err != nil {
		err = fmt.Errorf("client: starting the transport: %w", err)
	}
	if err != nil {
		c.cancel()
		c.running.Wait()
		return nil, errors.Join(err, config.Transport.Close(), c.keeper.close())
	}
	c.running.Go(c.run)
	c.running.Go(func() { c.events.run(c.ctx.Done()) })
	if config.Token != nil {
		c.running.Go(c.fetchTokens)
	}
	return c, nil
}

// Close leaves the calls, ends the registration, closes the transport and the two
// channels, and stops every goroutine. An emergency stays in force, at the server
// and in the store. It waits at most a second each for the server and the store, and
// reports a state that could not be saved.
func (c *Client) Close() error {
	c.closing.Do(func() {
		ctx, cancel := context.WithTimeout(context.Background(), closeWait)
		defer cancel()
		if err := c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input { return role.ClientStop{Command: id} }); err != nil {
			c.log.Info("the server did not confirm the log-off")
		}
		c.cancel()
		c.running.Wait()
		c.link.close()
		for bearer := range c.bearers {
			c.stopListening(bearer)
		}
		c.closeErr = errors.Join(c.config.Transport.Close(), c.keeper.close())
		c.closeVoices()
	})
	return c.closeErr
}

// Events returns the one stream of events, which Close closes. The client never
// waits for its reader. Once 1024 events are unread, old ordinary ones are dropped,
// and an emergency event only in favour of its own later repeat.
func (c *Client) Events() <-chan Event { return c.events.out }

func (c *Client) post(in role.Input) {
	c.inboxMu.Lock()
	c.inbox = append(c.inbox, in)
	c.inboxMu.Unlock()
	signal(c.wake)
}

// offer posts an input unless limit of them are waiting.
func (c *Client) offer(in role.Input, limit int) bool {
	c.inboxMu.Lock()
	room := len(c.inbox) < limit
	if room {
		c.inbox = append(c.inbox, in)
	}
	c.inboxMu.Unlock()
	signal(c.wake)
	return room
}

func (c *Client) deliver(m mcptt.Message) {
	limit := maxUrgentInbox
	switch m.Body.(type) {
	case *mcptt.Invite, *mcptt.AreaNotice, *mcptt.LocationRequest, *mcptt.LocationConfiguration, *mcptt.Announcement, *mcptt.RemoteRequest, *mcptt.Regroup:
		if !mcptt.Urgent(m.Body) {
			limit = maxInbox
		}
	case *mcptt.Response:
		limit = 2 * maxUrgentInbox
	}
	if !c.offer(role.Received{Message: m}, limit) && m.WantsResponse() {
		c.config.Transport.Send(m.Reply(&mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: time.Second}))
	}
}

// do gives the machine a command, and waits for its outcome. The command is given
// even if ctx has ended, so that no stale context can swallow an emergency.
func (c *Client) do(ctx context.Context, party mcptt.Party, command func(mcptt.CommandID, mcptt.Party) role.Input) error {
	_, err := c.doVia(ctx, party, command)
	return err
}

func (c *Client) doVia(ctx context.Context, party mcptt.Party, command func(mcptt.CommandID, mcptt.Party) role.Input) (mcptt.Way, error) {
	done, err := c.outcome(ctx, party, command)
	return done.Way, err
}

// outcome is do, and returns all that the machine has said.
func (c *Client) outcome(ctx context.Context, party mcptt.Party, command func(mcptt.CommandID, mcptt.Party) role.Input) (none role.ClientDone, _ error) {
	party, err := parseParty(party)
	if err != nil {
		return none, err
	}
	if c.ctx.Err() != nil {
		return none, ErrClosed
	}
	w := &waiter{party: party, done: make(chan *role.ClientDone, 1)}
	c.inboxMu.Lock()
	c.lastCommand++
	id := c.lastCommand
	c.waiters[id] = w
	c.inboxMu.Unlock()
	c.post(command(id, party))

	select {
	case done := <-w.done:
		return *done, done.Err
	case <-c.ctx.Done():
		err = ErrClosed
	case <-ctx.Done():
		err = ctx.Err()
	}
	c.inboxMu.Lock()
	defer c.inboxMu.Unlock()
	delete(c.waiters, id)
	if w.failure != nil {
		return none, fmt.Errorf("%w; the last try: %w", err, w.failure)
	}
	return none, err
}

// run is the one goroutine that steps the machine.
func (c *Client) run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-timer.C:
			c.mu.Lock()
			effects := c.machine.Expire(time.Now())
			c.mu.Unlock()
			c.perform(effects)
		case <-c.wake:
			c.inboxMu.Lock()
			inputs := c.inbox
			c.inbox = nil
			c.inboxMu.Unlock()
			for _, in := range inputs {
				c.step(in)
			}
		}
		rejoin := c.link.retry()
		c.mu.Lock()
		c.rejoin = rejoin
		c.mu.Unlock()
		due := c.NextWake()
		if timer.Stop(); !due.IsZero() {
			timer.Reset(time.Until(due))
		}
	}
}

func (c *Client) step(in role.Input) {
	if late, ok := in.(lateState); ok {
		c.step(late.ClientRestore)
		c.keeper.open()
		return
	}
	if received, ok := in.(role.Received); ok && c.config.Observer != nil {
		c.config.Observer(received.Message)
	}
	c.mu.Lock()
	effects := c.machine.Step(time.Now(), in)
	c.mu.Unlock()
	c.perform(effects)
}

func (c *Client) perform(effects []role.Effect) {
	var opened []role.MediaOpened
	for _, effect := range effects {
		switch e := effect.(type) {
		case *role.Send:
			if c.config.Observer != nil {
				c.config.Observer(e.Message)
			}
			c.transmit(e.Message)
		case *role.Save:
			c.keeper.put(e.Record)
		case *role.OpenMedia:
			opened = append(opened, c.openVoice(e.Media))
		case *role.ClientConnect:
			c.connectVoice(e)
		case *role.SendFloor:
			if v := c.voice(e.Media); v != nil {
				v.session.SendFloor(e.Packet)
			}
		case *role.CloseMedia:
			c.closeVoice(e.Media)
		case *role.ClientListen:
			c.listen(e)
		case *role.SetSubchannel:
			c.setSubchannel(e)
		case *role.ClientJoin:
			c.link.join(e.Channel)
		case *role.ClientLeave:
			c.link.leave(e.Channel)
		case *role.ClientTransmit:
			c.link.send(e.Packet)
		case *role.ClientSpeech:
			for _, frame := range e.Frames {
				c.play(Frame{Frame: frame, Party: e.Party, Source: e.Source, Timing: e.Timing})
				e.Timing.Timestamp += uint32(len(mcptt.PCM{}))
			}
		case *role.ClientMicrophone:
			c.setMicrophone(e.Party)
		case *role.ClientPing:
			c.pinger.Ping(e.Wait)
		case *role.ClientNeedToken:
			signal(c.needToken)
		case *role.ClientDone:
			c.finish(e)
		case Event:
			c.announce(e)
		}
	}
	for _, in := range opened {
		c.step(in)
	}
}

func (c *Client) finish(done *role.ClientDone) {
	c.inboxMu.Lock()
	defer c.inboxMu.Unlock()
	if w := c.waiters[done.Command]; w != nil {
		delete(c.waiters, done.Command)
		w.done <- done
	}
}

func (c *Client) announce(event Event) {
	c.speaker.follow(event)
	switch e := event.(type) {
	case *Connection:
		c.log.Info("connection changed", "online", e.Online, "status", statusOf(e.Err))
	case *PriorityChanged:
		c.log.Info("priority changed", "from", e.From.String(), "to", e.To.String())
	case *RequestFailed:
		c.log.Warn("emergency request failed", "status", statusOf(e.Err), "retrying", e.Retrying)
		c.inboxMu.Lock()
		for _, w := range c.waiters {
			if e.Retrying && (w.party == e.Party || w.party == (mcptt.Party{})) {
				w.failure = e.Err
			}
		}
		c.inboxMu.Unlock()
	}
	c.events.put(event)
}

// statusOf is what may be logged of a refusal, whose text can name users.
func statusOf(err error) int {
	if refused, ok := errors.AsType[*mcptt.RefusedError](err); ok {
		return int(refused.Status)
	}
	return 0
}

// fault keeps err out of the log, since a plug-in's error can hold anything.
func (c *Client) fault(plugin string, err error) {
	c.log.Warn("plug-in failed", "plugin", plugin)
	c.events.put(&Fault{Err: fmt.Errorf("client: %s: %w", plugin, err)})
}

func (c *Client) fetchTokens() {
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.needToken:
		}
		ctx, cancel := context.WithTimeout(c.ctx, tokenWait)
		token, err := c.config.Token(ctx)
		cancel()
		if err != nil {
			token = ""
			c.fault("token", err)
		}
		c.post(role.ClientToken{Token: token})
	}
}
