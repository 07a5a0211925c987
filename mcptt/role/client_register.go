package role

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	clientLifetime         = 10 * time.Minute
	clientRefresh          = time.Minute
	clientEmergencyRefresh = 5 * time.Second
	// clientPatience is how long the server may be silent before it counts as lost.
	clientPatience   = 5 * time.Second
	clientTokenWait  = 500 * time.Millisecond
	clientFirstRetry = time.Second
	clientLastRetry  = 30 * time.Second
)

type clientRegisterPhase uint8

const (
	clientResting clientRegisterPhase = iota
	clientAwaitingToken
	clientRegistering
	clientPublishing
)

// clientRegistration is the binding and the service settings (TS 24.379 7.2).
type clientRegistration struct {
	session mcptt.SessionID
	token   string
	phase   clientRegisterPhase
	// since is when the phase began, and wait how long it may last.
	since time.Time
	wait  time.Duration
	// attempt numbers the requests, and judged is the newest that has been answered.
	attempt, judged uint64
	failures        int

	// bound is true while the Register holds, and online once the settings do too.
	bound, online, reported, stopped bool
	// generation counts the times that the server has come to know the device.
	generation uint64
	epoch      mcptt.Epoch
	// confirmed is when the last answered Register left. A call that is older
	// belongs to epoch.
	confirmed time.Time
	// forgotten is true when the server has said that it does not know the device.
	forgotten   bool
	lastSync    time.Time
	refresh     time.Duration
	settingsDue time.Time
}

func (c *Client) start() {
	if c.registration.session != "" {
		return
	}
	c.registration.session = mcptt.SessionID(c.newName())
	c.beginRegister()
	c.stepEmergency(emergency.ClientReconnected{})
}

func (c *Client) stop(command mcptt.CommandID) {
	r := &c.registration
	started := r.session != "" && !r.stopped
	reachable := r.bound
	r.stopped, r.bound, r.online = true, false, false
	for _, call := range slices.Clone(c.calls) {
		c.closeLeg(call, 0)
		c.remove(call, nil)
	}
	if !started || !reachable {
		c.done(command, nil)
		return
	}
	c.request(c.message(mcptt.Party{}, r.session, &mcptt.Register{Token: r.token}), func(response *mcptt.Response) {
		if response.Status.Final() {
			c.done(command, response.Err())
		}
	})
}

func (c *Client) registrationDue() time.Time {
	r := &c.registration
	if r.session == "" {
		return time.Time{}
	}
	if r.phase == clientResting && c.emergency.Priority() == mcptt.Emergency {
		return r.since.Add(min(r.wait, clientEmergencyRefresh))
	}
	return r.since.Add(r.wait)
}

func (c *Client) enterPhase(phase clientRegisterPhase, wait time.Duration) {
	r := &c.registration
	r.phase, r.since, r.wait = phase, c.now, wait
}

func (c *Client) registrationExpired() {
	switch c.registration.phase {
	case clientResting:
		c.beginRegister()
	case clientAwaitingToken:
		c.register()
	case clientRegistering, clientPublishing:
		c.registrationFailed(mcptt.Respond(mcptt.StatusTimeout))
		if c.emergency.Priority() == mcptt.Emergency {
			c.beginRegister() // The wait for the answer was pause enough.
		}
	}
}

// hurry registers without waiting for the timer, but at most once a second.
func (c *Client) hurry() {
	r := &c.registration
	switch {
	case r.session == "" || r.stopped || r.phase != clientResting:
	case c.now.Sub(r.lastSync) < clientFirstRetry:
		r.wait = min(r.wait, r.lastSync.Add(clientFirstRetry).Sub(r.since))
	default:
		r.lastSync = c.now
		c.beginRegister()
	}
}

func (c *Client) forgotten() {
	if c.registration.online {
		c.registration.forgotten = true
		c.hurry()
	}
}

func (c *Client) beginRegister() {
	if !c.config.Tokens {
		c.register()
		return
	}
	c.enterPhase(clientAwaitingToken, clientTokenWait)
	c.emit(&ClientNeedToken{})
}

func (c *Client) tokenArrived(token string) {
	r := &c.registration
	changed := token != "" && token != r.token
	r.token = cmp.Or(token, r.token)
	if !r.stopped && r.session != "" && (r.phase == clientAwaitingToken || changed && !r.online) {
		c.register()
	}
}

func (c *Client) register() {
	r := &c.registration
	r.attempt++
	attempt, sent := r.attempt, c.now
	c.enterPhase(clientRegistering, clientPatience)
	c.request(c.message(mcptt.Party{}, r.session, &mcptt.Register{Expires: clientLifetime, Token: r.token}), func(response *mcptt.Response) {
		switch {
		case !response.Status.Final() || r.stopped || attempt < r.judged:
		// On a slow link the answer to an attempt that was given up is as good as any.
		case response.Status.OK():
			r.judged = attempt
			c.registered(response, sent)
		case attempt == r.attempt && r.phase == clientRegistering:
			c.registrationFailed(response)
		}
	})
}

func (c *Client) registered(response *mcptt.Response, sent time.Time) {
	r := &c.registration
	first := r.generation == 0
	restarted := !first && (r.forgotten || response.Epoch != r.epoch)
	// With no epoch, any outage may have been a restart; and so may the time before the
	// first answer, in which an alert can have been taken.
	forgot := restarted || !first && !r.online && response.Epoch == "" || first && r.attempt > 1
	confirmed := r.confirmed
	r.bound, r.forgotten, r.epoch, r.confirmed = true, false, response.Epoch, sent
	// The spread keeps the clients of a restarted server from staying in step.
	r.refresh = max(min(clientRefresh, cmp.Or(response.Expires, clientLifetime)/2), clientFirstRetry)
	r.refresh -= time.Duration(c.random.Int64N(int64(r.refresh / 10)))

	if r.online && !restarted && !c.reached(r.settingsDue) {
		c.enterPhase(clientResting, r.refresh)
		return
	}
	anew := !r.online || restarted
	c.publishSettings(anew)
	if !anew {
		return
	}
	r.generation++
	if restarted {
		c.dropDeadCalls(confirmed, sent)
	} else if !first {
		c.redoStuckRequests(sent)
	}
	c.stepEmergency(emergency.ClientReconnected{Forgot: forgot})
	c.probeCalls(sent)
}

// publishSettings follows TS 24.379 7.2.2.
func (c *Client) publishSettings(anew bool) {
	r := &c.registration
	r.attempt++
	attempt := r.attempt
	c.enterPhase(clientPublishing, clientPatience)
	settings := &mcptt.Settings{AnswerMode: c.config.AnswerMode, Token: r.token}
	c.request(c.message(mcptt.Party{}, "", settings), func(response *mcptt.Response) {
		// A server that takes no settings at all can still take an alert.
		failed := response.Status.Transient() || response.Status == mcptt.StatusForbidden || clientUnknownToServer(response)
		switch {
		case !response.Status.Final() || r.stopped || attempt < r.judged:
		case !failed:
			r.judged = attempt
			c.settingsPublished(response, anew)
		case attempt == r.attempt && r.phase == clientPublishing:
			c.registrationFailed(response)
		}
	})
}

func (c *Client) settingsPublished(response *mcptt.Response, anew bool) {
	r := &c.registration
	r.failures, r.settingsDue = 0, time.Time{}
	if response.Expires > 0 {
		r.settingsDue = c.now.Add(response.Expires / 2)
		r.refresh = max(min(r.refresh, response.Expires/2), clientFirstRetry)
	}
	c.enterPhase(clientResting, r.refresh)
	if !anew && r.online {
		return
	}
	r.generation++
	if !r.online {
		r.bound, r.online, r.reported = true, true, true
		c.emit(&ClientConnection{Online: true})
	}
	c.stepEmergency(emergency.ClientReconnected{})
	c.stepAffiliation(affiliation.ClientOnline{})
}

func (c *Client) registrationFailed(response *mcptt.Response) {
	r := &c.registration
	wait := min(clientFirstRetry<<min(r.failures, 8), clientLastRetry)
	wait -= time.Duration(c.random.Int64N(int64(wait / 4)))
	r.failures++
	c.enterPhase(clientResting, max(wait, min(response.RetryAfter, clientRefresh)))
	if r.online || !r.reported {
		c.emit(&ClientConnection{Err: response.Err()})
	}
	r.bound, r.online, r.reported = false, false, true
	for _, call := range slices.Clone(c.calls) {
		if call.phase == clientHeld {
			c.end(call, fmt.Errorf("%w: %w", ErrClientOffline, response.Err()), false)
		}
	}
}

// dropDeadCalls ends the calls that a restarted server cannot have: those that ran
// before it last answered, and those that have waited for it since before it came
// back.
func (c *Client) dropDeadCalls(lastHeard, back time.Time) {
	for _, call := range slices.Clone(c.calls) {
		waiting := (call.phase == clientCalling || call.updating) && call.asked.Before(back)
		if waiting || (call.phase == clientActive || call.phase == clientRinging) && !call.began.After(lastHeard) {
			c.closeLeg(call, 0)
			c.end(call, ErrClientCallLost, true)
		}
	}
}

// redoStuckRequests gives a new leg to each emergency request that left during an
// outage, rather than wait for the transport to give up on it.
func (c *Client) redoStuckRequests(back time.Time) {
	for _, call := range slices.Clone(c.calls) {
		ringing := call.phase == clientCalling && call.announced
		if call.sent != 0 && !ringing && call.asked.Before(back) {
			c.closeLeg(call, 0)
			c.end(call, ErrClientCallLost, true)
		}
	}
}

// probeCalls asks after the calls that may have outlived an outage or a restart,
// since dropping a live one would cut off its talker.
func (c *Client) probeCalls(back time.Time) {
	for _, call := range c.calls {
		if call.phase == clientActive && !call.updating && call.began.Before(back) {
			c.update(call, 0, mcptt.Indication{})
		}
	}
}
