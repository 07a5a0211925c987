// Package signon keeps a client registered, and its settings published (TS 24.379 7.2).
package signon

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

const (
	// Patience is how long the server may be silent before it counts as lost.
	Patience = 5 * time.Second

	lifetime         = 10 * time.Minute
	refresh          = time.Minute
	emergencyRefresh = 5 * time.Second
	tokenWait        = 500 * time.Millisecond
	firstRetry       = time.Second
	lastRetry        = 30 * time.Second
	// lastRetryAfter bounds what a server can ask for.
	lastRetryAfter = time.Hour
)

// Config holds the settings of role.ClientConfig that are about the sign-on.
type Config struct {
	Tokens, Pings bool
	KeepAlive     time.Duration
}

// Binding says how the server has come to know the device anew.
type Binding struct {
	// First is true the first time. Forgot is true when the server may have lost what the user
	// raised, and Restarted when it surely has.
	First, Forgot, Restarted bool
	// Since is when the Register left, and Before when the last answered one before it did.
	Since, Before time.Time
}

// Listener hears of the server's coming and going.
type Listener interface {
	Bound(Binding)
	// Served follows Bound once the settings are published.
	Served()
	Failed(error)
}

var errOffNetwork = fmt.Errorf("%w: the user has chosen to stay off the network", client.ErrOffline)

type phase uint8

const (
	resting phase = iota
	awaitingToken
	registering
	publishing
	leaving
)

// request is the purpose of a Register or a Settings.
type request struct {
	phase   phase
	attempt uint64
	sent    time.Time
	stop    mcptt.CommandID
}

// Part is the sign-on.
type Part struct {
	*client.Context
	listener Listener
	config   Config
	pending  leg.Table[request]
	flow     flow

	session mcptt.SessionID
	token   string
	phase   phase
	// since is when the phase began, and wait how long it may last.
	since time.Time
	wait  time.Duration
	// spare is half of the time for which the server will hold what a rest is to refresh.
	spare time.Duration
	// attempt numbers the requests, and judged is the newest that has been answered.
	attempt, judged uint64
	retry           job.Attempt
	// notBefore is the end of a Retry-After.
	notBefore time.Time

	// bound is true while the Register holds, and online once the settings do too.
	bound, online, reported, emergency bool
	// stopped is for good, and off lasts while the user chooses to stay off the network.
	stopped, off bool
	// known is a name from when the server last came to know the device; empty if it never has.
	known string
	epoch mcptt.Epoch
	// forgotten is true when the server has said that it does not know the device. renew is true
	// from when it may have lost anything until it has taken the settings again.
	forgotten, renew                bool
	confirmed, hurried, settingsDue time.Time
	// granted is the lifetime of the registration.
	granted, refresh time.Duration
}

// New returns a sign-on that has not started.
func New(c *client.Context, listener Listener, config Config) *Part {
	return &Part{Context: c, listener: listener, config: config}
}

// Bound reports whether the registration holds.
func (p *Part) Bound() bool { return p.bound }

// Online reports whether the server answers, and has taken the settings.
func (p *Part) Online() bool { return p.online }

// Known reports whether the client is online, and the server has not disowned it since.
func (p *Part) Known() bool { return p.online && !p.forgotten }

// Lost reports whether the server has been tried, and is out of reach.
func (p *Part) Lost() bool { return p.reported && !p.online }

// Stopped reports whether the client has logged off for good.
func (p *Part) Stopped() bool { return p.stopped }

// Running reports whether the client has started, and not stopped.
func (p *Part) Running() bool { return p.session != "" && !p.stopped }

// Away reports whether the client has logged off, for good or for now.
func (p *Part) Away() bool { return p.stopped || p.off }

// Epoch names the server's run, if it gives one.
func (p *Part) Epoch() mcptt.Epoch { return p.epoch }

// SetEmergency has the registration checked more often while the user is in emergency.
func (p *Part) SetEmergency(active bool) { p.emergency = active }

// Start registers, unless it has been called before.
func (p *Part) Start() {
	if p.session != "" {
		return
	}
	if p.session, p.flow.pinged = mcptt.SessionID(p.NewID()), p.Now; p.off {
		p.lose(errOffNetwork)
	} else {
		p.begin()
	}
}

// Stop ends the registration for good.
func (p *Part) Stop(command mcptt.CommandID) {
	p.logOff(command)
	p.stopped, p.bound, p.online = true, false, false
}

// SetOff ends the registration for as long as the user stays off the network.
func (p *Part) SetOff(off bool) {
	changed := off != p.off
	switch p.off = off; {
	case !changed || p.session == "" || p.stopped:
	case off:
		p.logOff(0)
		p.flow = flow{silent: true}
		p.lose(errOffNetwork)
	default:
		p.flow.pinged = p.Now
		p.begin()
	}
}

func (p *Part) logOff(command mcptt.CommandID) {
	if p.bound {
		p.ask(p.session, &mcptt.Register{Token: p.token}, request{phase: leaving, stop: command})
	} else {
		p.Done(command, nil)
	}
	p.judged = p.attempt + 1
}

// Deadline returns the next timer.
func (p *Part) Deadline() time.Time {
	end := p.phaseEnd()
	if p.phase == resting && !p.emergency && !end.IsZero() {
		end = end.Add(p.Slack(p.spare))
	}
	return deadline.Earliest(end, p.pingDue())
}

// phaseEnd lets no Retry-After keep a user in emergency from the server.
func (p *Part) phaseEnd() time.Time {
	switch {
	case p.session == "" || p.Away():
		return time.Time{}
	case p.phase == resting && p.emergency:
		return p.since.Add(min(p.wait, emergencyRefresh))
	}
	return p.since.Add(p.wait)
}

func (p *Part) heldOff() bool { return p.Now.Before(p.notBefore) && !p.emergency }

// Expire ends a phase whose time is up.
func (p *Part) Expire() {
	switch {
	case !p.Due(p.phaseEnd()):
	case p.phase == resting:
		if p.begin(); p.flow.pace == Idle {
			p.flow.pinged = p.Now // The Register is this wake-up's keep-alive.
		}
	case p.phase == awaitingToken:
		p.register()
	default:
		if p.failed(mcptt.Respond(mcptt.StatusTimeout)); p.emergency {
			p.begin() // The wait for the answer was pause enough.
		}
	}
}

// Hurry registers without waiting for the timer, but at most once a second.
func (p *Part) Hurry() {
	switch {
	case p.session == "" || p.Away() || p.phase != resting || p.heldOff():
	case p.Now.Sub(p.hurried) < firstRetry:
		p.wait, p.spare = min(p.wait, p.hurried.Add(firstRetry).Sub(p.since)), 0
	default:
		p.hurried = p.Now
		p.begin()
	}
}

// Renew signs on from the start, although the client believes that it is online.
func (p *Part) Renew() {
	p.renew = true
	p.Hurry()
}

// SetToken takes an access token. An empty one keeps the last.
func (p *Part) SetToken(token string) {
	changed := token != "" && token != p.token
	p.token = cmp.Or(token, p.token)
	if !p.Away() && p.session != "" && (p.phase == awaitingToken || changed && !p.online) {
		p.register()
	}
}

func (p *Part) enter(phase phase, wait time.Duration) {
	p.phase, p.since, p.wait, p.spare = phase, p.Now, wait, 0
}

func (p *Part) begin() {
	if !p.config.Tokens {
		p.register()
		return
	}
	p.enter(awaitingToken, tokenWait)
	p.NeedToken()
}

func (p *Part) register() {
	p.ask(p.session, &mcptt.Register{Expires: lifetime, Token: p.token}, request{phase: registering})
}

func (p *Part) ask(session mcptt.SessionID, body mcptt.Body, r request) {
	p.attempt++
	r.attempt, r.sent = p.attempt, p.Now
	p.enter(r.phase, Patience)
	p.pending.Ask(p, p.Message(mcptt.Party{}, session, body), r)
}

// Disowns reports whether a response says that the server does not know the device.
func Disowns(response *mcptt.Response) bool {
	return response.Status == mcptt.StatusNotFound && response.Has(mcptt.WarningUnknownUser)
}

// unanswered reports whether a response may be one that the transport has made up.
func unanswered(response *mcptt.Response) bool {
	return leg.Unreached(response.Status) && response.RetryAfter == 0
}

// Response takes the response to any of the client's requests.
func (p *Part) Response(m mcptt.Message, response *mcptt.Response) {
	if !unanswered(response) {
		p.flow.exchanged = p.Now
	}
	// Names grow as numbers do, so this passes over the requests from before that.
	if id := string(m.Transaction); Disowns(response) && p.online && cmp.Or(len(id)-len(p.known), strings.Compare(id, p.known)) > 0 {
		p.forgotten = true
		p.Hurry()
	}
	r, final := p.pending.Take(m)
	// A server that takes no settings at all can still take an alert.
	taken := response.Status.OK() ||
		r.phase == publishing && !response.Status.Transient() && response.Status != mcptt.StatusForbidden && !Disowns(response)
	switch {
	case final == nil:
	case r.phase == leaving:
		p.Done(r.stop, response.Err())
	case p.Away() || r.attempt < p.judged:
	// On a slow link the answer to an attempt that was given up is as good as any.
	case taken && r.phase == registering:
		p.registered(r, response)
	case taken:
		p.published(r, response)
	case r.attempt == p.attempt && r.phase == p.phase:
		p.failed(response)
	}
}

func (p *Part) registered(r request, response *mcptt.Response) {
	b := Binding{First: p.known == "", Since: r.sent, Before: p.confirmed}
	b.Restarted = !b.First && (p.forgotten || response.Epoch != p.epoch)
	// With no epoch, any outage may have been a restart; and so may the time before the
	// first answer, in which an alert can have been taken.
	b.Forgot = b.Restarted || !b.First && !p.online && response.Epoch == "" || b.First && p.attempt > 1
	p.judged, p.bound, p.forgotten, p.epoch, p.confirmed = r.attempt, true, false, response.Epoch, r.sent
	// The spread keeps the clients of a restarted server from staying in step.
	p.granted = cmp.Or(response.Expires, lifetime)
	p.refresh, p.flow.silent = max(min(refresh, p.granted/2), firstRetry), false
	if !p.config.Pings && p.config.KeepAlive > 0 {
		p.refresh = min(p.refresh, p.config.KeepAlive)
	}
	p.refresh -= time.Duration(p.Random.Int64N(int64(p.refresh / 10)))

	if p.renew = p.renew || !p.online || b.Restarted; !p.renew && !p.Due(p.settingsDue) {
		p.rest()
		return
	}
	p.ask("", &mcptt.Settings{AnswerMode: p.AnswerMode, Token: p.token}, request{phase: publishing}) // 7.2.2
	if p.renew {
		p.known = p.NewID()
		p.listener.Bound(b)
	}
}

// rest waits for the next refresh, of the registration or of the settings.
func (p *Part) rest() {
	p.enter(resting, deadline.Earliest(p.Now.Add(p.refresh), p.settingsDue).Sub(p.Now))
	p.spare = deadline.Earliest(p.Now.Add(p.granted/2), p.settingsDue).Sub(p.Now)
}

func (p *Part) published(r request, response *mcptt.Response) {
	p.judged, p.retry, p.settingsDue = r.attempt, job.Attempt{}, time.Time{}
	if response.Expires > 0 {
		p.settingsDue = p.Now.Add(max(response.Expires/2, firstRetry))
	}
	if p.rest(); !p.renew && p.online {
		return
	}
	p.renew = false
	if p.known = p.NewID(); !p.online {
		p.bound, p.online, p.reported, p.flow.silent = true, true, true, false
		p.TellConnection(nil)
	}
	p.listener.Served()
}

func (p *Part) failed(response *mcptt.Response) {
	p.retry.Fail(p.Now, firstRetry, lastRetry)
	wait := p.retry.Pause - time.Duration(p.Random.Int64N(int64(p.retry.Pause/4)))
	p.notBefore = p.Now.Add(min(response.RetryAfter, lastRetryAfter))
	p.enter(resting, max(wait, p.notBefore.Sub(p.Now)))
	// A server that sheds requests may still carry speech. Where there are keep-alives, they tell.
	heard := p.config.Pings && p.Now.Sub(p.flow.exchanged) < Patience
	p.flow.silent = p.flow.silent || unanswered(response) && !heard
	p.lose(response.Err())
}

func (p *Part) lose(cause error) {
	if !p.Lost() {
		p.TellConnection(cause)
	}
	p.bound, p.online, p.reported = false, false, true
	p.listener.Failed(cause)
}
