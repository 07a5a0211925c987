package mobile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// Client is one device of one user. Its methods are safe for concurrent use.
type Client struct {
	client *client.Client
	// parts are closed last to first.
	parts []io.Closer
	close func() error
	// failures carries the ends of ordinary calls that never started, which have no event.
	failures chan *Event
	ctx      context.Context //nolint:containedctx // It is the client's lifetime.

	mu      sync.Mutex
	calling map[mcptt.Party]context.CancelFunc
}

// NewClient switches a device on. It needs no network yet, and signs on by itself, now and
// after each outage. It reads the store, so call it off the main thread.
func NewClient(config *Config, listener Listener) (*Client, error) {
	if config == nil || listener == nil {
		return nil, fmt.Errorf("mobile: %w: a Config and a Listener are required", mcptt.ErrBadConfig)
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &Client{ctx: ctx, failures: make(chan *Event), calling: map[mcptt.Party]context.CancelFunc{}}
	c.close = sync.OnceValue(func() (err error) {
		cancel()
		for _, part := range slices.Backward(c.parts) {
			err = errors.Join(err, part.Close())
		}
		return err
	})
	if err := c.start(config, listener); err != nil {
		return nil, errors.Join(err, c.close())
	}
	go c.tell(listener)
	return c, nil
}

func (c *Client) start(config *Config, listener Listener) error {
	settings := config.client(listener)
	if config.StorePath != "" {
		store, err := bolt.Open(config.StorePath)
		if err != nil {
			return err
		}
		settings.Store, c.parts = store, append(c.parts, store)
	}
	if config.KMS != "" {
		guard, err := config.guard(c.ctx, listener, settings)
		if err != nil {
			return err
		}
		settings.Guard, c.parts = guard, append(c.parts, guard)
	}
	sip, err := config.transport(listener)
	if err != nil {
		return err
	}
	transport, err := siptransport.NewClient(sip)
	if err != nil {
		return err
	}
	var voice *media.Voice
	plane, err := config.media(listener, transport)
	if err == nil {
		voice, err = media.NewVoice(plane)
	}
	if err != nil {
		return errors.Join(err, transport.Close())
	}
	settings.Transport, settings.Voice, c.parts = transport, voice, append(c.parts, voice)
	if c.client, err = client.New(settings); err != nil {
		return err
	}
	c.parts = append(c.parts, c.client)
	return nil
}

func (c *Client) tell(listener Listener) {
	for {
		var event *Event
		select {
		case event = <-c.failures:
		case happened := <-c.client.Events():
			event = eventOf(happened)
		case <-c.ctx.Done():
		}
		if c.ctx.Err() != nil {
			return
		}
		listener.OnEvent(event)
	}
}

// Close signs off, which takes up to two seconds. It cancels no emergency. It does not wait for
// the listener, so one event may still be on its way.
func (c *Client) Close() error { return c.close() }

// submit hands the client a request that outlives its context, and does not wait for it. So
// requests take effect in the order of their calls.
func submit(request func(context.Context) error) error {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	if err := request(ended); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func partyOf(group, partner string) (party mcptt.Party, err error) {
	switch {
	case (group == "") == (partner == ""):
		err = errors.New("mobile: give a group or a partner, and leave the other empty")
	case group != "":
		party.Group, err = mcptt.ParseGroupID(group)
	default:
		party.Partner, err = mcptt.ParseUserID(partner)
	}
	return party, err
}

// submitTo is submit for a request about a call.
func submitTo(group, partner string, request func(context.Context, mcptt.Party) error) error {
	party, err := partyOf(group, partner)
	if err != nil {
		return err
	}
	return submit(func(ctx context.Context) error { return request(ctx, party) })
}

// Affiliate affiliates the device, so that the user hears a group's calls and alerts.
func (c *Client) Affiliate(group string) error {
	return submit(func(ctx context.Context) error { return c.client.Affiliate(ctx, mcptt.GroupID(group)) })
}

// Deaffiliate ends an affiliation.
func (c *Client) Deaffiliate(group string) error {
	return submit(func(ctx context.Context) error { return c.client.Deaffiliate(ctx, mcptt.GroupID(group)) })
}

// Alert is the red button: it puts the user in emergency, and tells the group, with the last
// position. The client goes on trying, through outages and restarts, until it is answered.
func (c *Client) Alert(group string) error {
	return submit(func(ctx context.Context) error { return c.client.Alert(ctx, mcptt.GroupID(group)) })
}

// CancelAlert cancels the alert of a user, or the user's own if that is empty.
func (c *Client) CancelAlert(group, user string) error {
	return submit(func(ctx context.Context) error {
		if user == "" {
			return c.client.CancelAlert(ctx, mcptt.GroupID(group))
		}
		return c.client.CancelAlertOf(ctx, mcptt.GroupID(group), mcptt.UserID(user))
	})
}

// EmergencyCall starts an emergency call or upgrades the running one, and raises the user's
// alert too if asked. It goes on trying as Alert does.
func (c *Client) EmergencyCall(group, partner string, withAlert bool) error {
	var options []client.Option
	if withAlert {
		options = append(options, client.WithAlert())
	}
	return submitTo(group, partner, func(ctx context.Context, to mcptt.Party) error { return c.client.EmergencyCall(ctx, to, options...) })
}

// CancelEmergency ends the emergency of a group or a private call, whoever began it.
func (c *Client) CancelEmergency(group, partner string) error {
	return submitTo(group, partner, func(ctx context.Context, of mcptt.Party) error { return c.client.CancelEmergency(ctx, of) })
}

// LeaveEmergency says that the user's own danger is over, and cancels the user's alerts. The
// group's emergency stays.
func (c *Client) LeaveEmergency() error { return submit(c.client.LeaveEmergency) }

// ImminentPerilCall starts an imminent peril call, or upgrades the running one.
func (c *Client) ImminentPerilCall(group string) error {
	return submitTo(group, "", func(ctx context.Context, to mcptt.Party) error { return c.client.ImminentPerilCall(ctx, to) })
}

// CancelImminentPeril ends a group's imminent peril.
func (c *Client) CancelImminentPeril(group string) error {
	return submitTo(group, "", c.client.CancelImminentPeril)
}

// Call starts or joins an ordinary call. [EventCallStarted] or [EventCallFailed] follows.
func (c *Client) Call(group, partner string) error {
	party, err := partyOf(group, partner)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return client.ErrClosed
	}
	if c.calling[party] == nil {
		ctx, cancel := context.WithCancel(c.ctx)
		c.calling[party] = cancel
		go c.call(ctx, party)
	}
	return nil
}

// call has to wait, since an ordinary call is given up when its context ends.
func (c *Client) call(ctx context.Context, party mcptt.Party) {
	err := c.client.Call(ctx, party)
	c.mu.Lock()
	hungUp := ctx.Err() != nil
	if !hungUp {
		c.stopCalling(party)
	}
	c.mu.Unlock()
	if err != nil && !hungUp {
		failure := &Event{Kind: EventCallFailed, Text: "call with " + party.String() + " failed: " + err.Error()}
		select {
		case c.failures <- failure.about(party).failed(err):
		case <-c.ctx.Done():
		}
	}
}

func (c *Client) stopCalling(party mcptt.Party) {
	if cancel := c.calling[party]; cancel != nil {
		cancel()
		delete(c.calling, party)
	}
}

// Answer accepts a call that is ringing.
func (c *Client) Answer(group, partner string) error {
	return submitTo(group, partner, c.client.Answer)
}

// Hangup leaves a call, gives up one that is being made, or declines one that is ringing.
func (c *Client) Hangup(group, partner string) error {
	return submitTo(group, partner, func(ctx context.Context, with mcptt.Party) error {
		c.mu.Lock()
		c.stopCalling(with)
		c.mu.Unlock()
		return c.client.Hangup(ctx, with)
	})
}

// SetPTT is the talk button. With no call, pressing it starts one. Send speech from
// [EventFloorGranted] until the release, or until [EventFloorRevoked].
func (c *Client) SetPTT(group, partner string, down bool) error {
	party, err := partyOf(group, partner)
	if err != nil {
		return err
	}
	return c.client.SetPTT(party, down)
}

// SetPosition gives the device's latest fix, for alerts and reports.
func (c *Client) SetPosition(position *Position) error {
	location, err := position.location()
	if err == nil {
		c.client.SetLocation(location)
	}
	return err
}

// NetworkChanged says that the device has gained, lost or changed its network. Signalling and
// calls move to the new one at once.
func (c *Client) NetworkChanged() { c.client.NetworkChanged() }

// NextWakeMillis returns how long the device may sleep before the client needs the processor,
// or -1 if it has nothing planned.
func (c *Client) NextWakeMillis() int64 {
	wake := c.client.NextWake()
	if wake.IsZero() {
		return -1
	}
	return max(0, time.Until(wake).Milliseconds())
}
