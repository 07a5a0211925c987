// Package signon keeps a client registered, and its settings published (TS 24.379 7.2).
package signon

import (
	"cmp"
	"strings"
	"time"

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
)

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
	anew    bool
	stop    mcptt.CommandID
}

// Part is the sign-on.
type Part struct {
	*client.Context
	listener Listener
	tokens   bool
	pending  leg.Table[request]

	session mcptt.SessionID
	token   string
	phase   phase
	// since is when the phase began, and wait how long it may last.
	since time.Time
	wait  time.Duration
	// attempt numbers the requests, and judged is the newest that has been answered.
	attempt, judged uint64
	retry           job.Attempt

	// bound is true while the Register holds, and online once the settings do too.
	bound, online, reported, stopped, emergency bool
	// known is a name from when the server last came to know the device; empty if it never has.
	known string
	epoch mcptt.Epoch
	// forgotten is true when the server has said that it does not know the device.
	forgotten                       bool
	confirmed, hurried, settingsDue time.Time
	refresh                         time.Duration
}

// New returns a sign-on that has not started. With tokens, it asks for one before it registers.
func New(c *client.Context, listener Listener, tokens bool) *Part {
	return &Part{Context: c, listener: listener, tokens: tokens}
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

// Epoch names the server's run, if it gives one.
func (p *Part) Epoch() mcptt.Epoch { return p.epoch }

// SetEmergency has the registration checked more often while the user is in emergency.
func (p *Part) SetEmergency(active bool) { p.emergency = active }

// Start registers, unless it has been called before.
func (p *Part) Start() {
	if p.session == "" {
		p.session = mcptt.SessionID(p.NewID())
		p.begin()
	}
}

// Stop ends the registration.
func (p *Part) Stop(command mcptt.CommandID) {
	if p.bound {
		p.ask(p.session, &mcptt.Register{Token: p.token}, request{phase: leaving, stop: command})
	} else {
		p.Done(command, nil)
	}
	p.stopped, p.bound, p.online = true, false, false
}

// Deadline returns when the phase ends.
func (p *Part) Deadline() time.Time {
	switch {
	case p.session == "":
		return time.Time{}
	case p.phase == resting && p.emergency:
		return p.since.Add(min(p.wait, emergencyRefresh))
	}
	return p.since.Add(p.wait)
}

// Expire ends a phase whose time is up.
func (p *Part) Expire() {
	switch {
	case !p.Due(p.Deadline()):
	case p.phase == resting:
		p.begin()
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
	case p.session == "" || p.stopped || p.phase != resting:
	case p.Now.Sub(p.hurried) < firstRetry:
		p.wait = min(p.wait, p.hurried.Add(firstRetry).Sub(p.since))
	default:
		p.hurried = p.Now
		p.begin()
	}
}

// SetToken takes an access token. An empty one keeps the last.
func (p *Part) SetToken(token string) {
	changed := token != "" && token != p.token
	p.token = cmp.Or(token, p.token)
	if !p.stopped && p.session != "" && (p.phase == awaitingToken || changed && !p.online) {
		p.register()
	}
}

func (p *Part) enter(phase phase, wait time.Duration) { p.phase, p.since, p.wait = phase, p.Now, wait }

func (p *Part) begin() {
	if !p.tokens {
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

// Response takes the response to any of the client's requests.
func (p *Part) Response(m mcptt.Message, response *mcptt.Response) {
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
	case p.stopped || r.attempt < p.judged:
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
	p.refresh = max(min(refresh, cmp.Or(response.Expires, lifetime)/2), firstRetry)
	p.refresh -= time.Duration(p.Random.Int64N(int64(p.refresh / 10)))

	anew := !p.online || b.Restarted
	if !anew && !p.Due(p.settingsDue) {
		p.enter(resting, p.refresh)
		return
	}
	p.ask("", &mcptt.Settings{AnswerMode: p.AnswerMode, Token: p.token}, request{phase: publishing, anew: anew}) // 7.2.2
	if anew {
		p.known = p.NewID()
		p.listener.Bound(b)
	}
}

func (p *Part) published(r request, response *mcptt.Response) {
	p.judged, p.retry, p.settingsDue = r.attempt, job.Attempt{}, time.Time{}
	if response.Expires > 0 {
		p.settingsDue = p.Now.Add(response.Expires / 2)
		p.refresh = max(min(p.refresh, response.Expires/2), firstRetry)
	}
	if p.enter(resting, p.refresh); !r.anew && p.online {
		return
	}
	if p.known = p.NewID(); !p.online {
		p.bound, p.online, p.reported = true, true, true
		p.TellConnection(nil)
	}
	p.listener.Served()
}

func (p *Part) failed(response *mcptt.Response) {
	p.retry.Fail(p.Now, firstRetry, lastRetry)
	wait := p.retry.Pause - time.Duration(p.Random.Int64N(int64(p.retry.Pause/4)))
	if p.enter(resting, max(wait, min(response.RetryAfter, refresh))); !p.Lost() {
		p.TellConnection(response.Err())
	}
	p.bound, p.online, p.reported = false, false, true
	p.listener.Failed(response.Err())
}
