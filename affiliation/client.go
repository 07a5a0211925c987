package affiliation

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	clientMaxGroups   = 1024
	clientMaxCommands = 256
	// clientStatusWait is how long a status may take before the client goes on without.
	clientStatusWait = 5 * time.Second
	clientFirstRetry = time.Second
	clientLastRetry  = time.Minute
	// clientLastRetryAfter bounds what a server can ask for.
	clientLastRetryAfter = time.Hour
)

// Errors of a [ClientDone], beside the server's refusals.
var (
	// ErrClientNotAffiliated means that the server took the request, and left the group
	// out: the user is no member, or has too many affiliations.
	ErrClientNotAffiliated = errors.New("affiliation: not granted")
	// ErrClientLimit means more than 1024 groups, or 256 waiting commands.
	ErrClientLimit = fmt.Errorf("affiliation: %w: too many groups or waiting commands", mcptt.ErrLimit)
)

// ClientConfig configures a [Client].
type ClientConfig struct {
	// Client is the device. It is required.
	Client mcptt.ClientID
	// Run must differ each time the device starts; it makes each p-id unique.
	Run string
	// Yields gives up a group that the server has taken away, where by default it is asked for again.
	// That suits functional aliases, which one user may take over from another.
	Yields bool
	State  ClientState
}

// ClientState is what a [Client] keeps across a restart.
type ClientState struct {
	// Groups are those that the device wants to be affiliated to.
	Groups []mcptt.GroupID `json:",omitzero"`
}

// Client keeps a device affiliated to the groups that its user wants (TS 24.379
// 9.2.1). A publication names all groups, so the client first learns those that
// the server affiliated it to by itself, and keeps them.
type Client struct {
	config ClientConfig
	// wanted is ordered by precedence, in case the server has to cut it short.
	wanted []mcptt.GroupID
	// left are the groups that the user has left and the server may still list.
	left     []mcptt.GroupID
	states   map[mcptt.GroupID]mcptt.AffiliationState
	commands []ClientChange

	online       bool
	subscription clientSubscription
	publication  clientPublication

	serial  ClientRequestID
	now     time.Time
	effects []ClientEffect
}

type clientSubscription struct {
	request ClientRequestID
	open    bool
	// informed is true once a status has come, or is no longer waited for.
	informed, refused bool
	// notified is true once a status has come, and doubted while one that was due has not.
	notified, doubted bool
	due               time.Time
	failures          int
}

type clientPublication struct {
	request ClientRequestID
	id      mcptt.PublishID
	groups  []mcptt.GroupID
	sent    time.Time
	// needed is true when wanted has changed since sent. settled is true once the
	// status reflects the publication.
	needed, settled bool
	// renew is when half of its lifetime is over (RFC 3903 4.1).
	due, renew time.Time
	failures   int
}

// NewClient returns a client that waits for [ClientOnline].
func NewClient(config ClientConfig) (*Client, error) {
	if config.Client == "" {
		return nil, fmt.Errorf("affiliation: %w: Client is required", mcptt.ErrBadConfig)
	}
	if len(config.State.Groups) > clientMaxGroups {
		return nil, ErrClientLimit
	}
	return &Client{config: config, wanted: slices.Clone(config.State.Groups), states: map[mcptt.GroupID]mcptt.AffiliationState{}}, nil
}

// Snapshot returns the state to store.
func (c *Client) Snapshot() ClientState { return ClientState{Groups: slices.Clone(c.wanted)} }

// Groups returns the groups that the device is affiliated to, in order.
func (c *Client) Groups() []mcptt.GroupID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.states)), func(g mcptt.GroupID) bool { return c.states[g] != mcptt.Affiliated })
}

// Joining reports whether the device's affiliation to a group is on its way, so that
// an ordinary call would be early.
func (c *Client) Joining(group mcptt.GroupID) bool {
	return slices.Contains(c.wanted, group) && (c.publication.needed || !c.publication.settled || c.states[group] == mcptt.Affiliating)
}

// Step takes one input.
func (c *Client) Step(now time.Time, in ClientInput) []ClientEffect {
	c.now, c.effects = now, nil
	switch in := in.(type) {
	case ClientOnline:
		c.online = true
		c.subscription = clientSubscription{}
		c.publication = clientPublication{needed: len(c.wanted)+len(c.left) > 0, settled: true}
		c.subscribe()
	case ClientChange:
		c.change(in)
	case ClientImplicit:
		c.implicit(in)
	case ClientAnswer:
		c.answered(in)
	case ClientStatus:
		c.status(in.Status)
	}
	c.publish()
	return c.effects
}

// Deadline returns the next refresh, retry or end of a wait.
func (c *Client) Deadline() time.Time {
	return deadline.Earliest(c.subscription.due, c.publication.due, c.publication.renew)
}

// Expire fires the timers that are due.
func (c *Client) Expire(now time.Time) []ClientEffect {
	c.now, c.effects = now, nil
	if s := &c.subscription; deadline.Due(s.due, now) {
		s.informed = true
		c.subscribe()
	}
	if p := &c.publication; deadline.Due(p.due, now) {
		p.due = time.Time{}
		if p.settled {
			p.needed = true
		} else {
			p.settled = true
			c.judge()
			c.doubtSubscription()
		}
	}
	if p := &c.publication; deadline.Due(p.renew, now) {
		p.renew, p.needed = time.Time{}, true
	}
	c.publish()
	return c.effects
}

func (c *Client) emit(effect ClientEffect) { c.effects = append(c.effects, effect) }

func (c *Client) done(command mcptt.CommandID, err error) {
	if command != 0 {
		c.emit(&ClientDone{Command: command, Err: err})
	}
}

func (c *Client) retryAt(failures *int, atLeast time.Duration) time.Time {
	wait := max(min(clientFirstRetry<<min(*failures, 8), clientLastRetry), min(atLeast, clientLastRetryAfter))
	*failures++
	return c.now.Add(wait)
}

// doubtSubscription follows a publication that has brought no status. A restart may have cost the
// server the subscription, so it is renewed until a status comes.
func (c *Client) doubtSubscription() {
	s := &c.subscription
	if s.doubted = s.notified; s.doubted && !s.refused && s.request == 0 {
		c.subscribe()
	}
}

// subscribe follows TS 24.379 9.2.1.3.
func (c *Client) subscribe() {
	c.serial++
	s := &c.subscription
	s.request, s.due = c.serial, time.Time{}
	if !s.informed {
		s.due = c.now.Add(clientStatusWait)
	}
	c.emit(&ClientRequest{ID: s.request, Body: &mcptt.Subscribe{Expires: mcptt.Forever, Only: c.config.Client}, NewSession: !s.open})
}

// publish follows TS 24.379 9.2.1.2. One publication is under way at a time
// (RFC 3903 4).
func (c *Client) publish() {
	p := &c.publication
	if !c.online || !p.needed || p.request != 0 || !c.subscription.informed {
		return
	}
	c.serial++
	*p = clientPublication{
		request: c.serial, id: mcptt.PublishID(fmt.Sprint(c.publishPrefix(), c.serial)),
		groups: slices.Clone(c.wanted), sent: c.now, failures: p.failures,
	}
	c.emit(&ClientRequest{ID: p.request, Body: &mcptt.Affiliate{Groups: p.groups, ID: p.id}})
}

func clientWithout(groups, gone []mcptt.GroupID) []mcptt.GroupID {
	return slices.DeleteFunc(slices.Clone(groups), func(g mcptt.GroupID) bool { return slices.Contains(gone, g) })
}

func (c *Client) change(in ClientChange) {
	if len(c.commands) >= clientMaxCommands || len(c.wanted)+len(in.Join) > clientMaxGroups || len(c.left)+len(in.Leave) > clientMaxGroups {
		c.done(in.Command, ErrClientLimit)
		return
	}
	in.Join = clientWithout(in.Join, in.Leave)
	for _, group := range in.Join {
		if !slices.Contains(c.wanted, group) {
			c.wanted = append(c.wanted, group)
		}
	}
	c.wanted = clientWithout(c.wanted, in.Leave)
	c.left = append(clientWithout(c.left, slices.Concat(in.Join, in.Leave)), in.Leave...)
	c.publication.needed, c.publication.failures = true, 0
	if in.Command != 0 {
		c.commands = append(c.commands, in)
	}
}

func (c *Client) implicit(in ClientImplicit) {
	p := &c.publication
	// A publication that crossed the request has undone the affiliation.
	if p.id != "" && !slices.Contains(p.groups, in.Group) && (p.request != 0 || !p.sent.Before(in.Asked)) {
		p.needed = true
	}
	c.left = clientWithout(c.left, []mcptt.GroupID{in.Group})
	if !slices.Contains(c.wanted, in.Group) && len(c.wanted) < clientMaxGroups {
		c.wanted = slices.Insert(c.wanted, 0, in.Group)
	}
}

func (c *Client) answered(in ClientAnswer) {
	if in.Request == 0 || in.Response == nil || !in.Response.Status.Final() {
		return
	}
	switch in.Request {
	case c.subscription.request:
		c.subscribed(in.Response)
	case c.publication.request:
		c.published(in.Response)
	}
}

func (c *Client) subscribed(response *mcptt.Response) {
	s := &c.subscription
	s.request, s.open, s.refused = 0, response.Status.OK(), !response.Status.OK()
	switch {
	case s.refused, s.doubted:
		s.informed, s.due = true, c.retryAt(&s.failures, response.RetryAfter)
	case s.informed:
		c.refreshIn(response.Expires)
	}
}

func (c *Client) refreshIn(lifetime time.Duration) {
	c.subscription.due = time.Time{}
	if lifetime > 0 {
		c.subscription.due = c.now.Add(max(lifetime/2, clientFirstRetry))
	}
}

func (c *Client) published(response *mcptt.Response) {
	p := &c.publication
	p.request = 0
	switch {
	case response.Status.OK() && c.subscription.refused:
		// With no subscription, the answer is all that the server will say.
		states := map[mcptt.GroupID]mcptt.AffiliationState{}
		for _, group := range p.groups {
			states[group] = mcptt.Affiliated
		}
		p.settled = true
		c.apply(states)
		c.judge()
	case response.Status.OK() && !p.settled:
		p.due = c.now.Add(clientStatusWait)
	case response.Status.OK():
	case response.Status.Transient() || response.Has(mcptt.WarningUnknownUser):
		p.id, p.settled, p.needed = "", true, false
		p.due = c.retryAt(&p.failures, response.RetryAfter)
		return
	case !p.needed:
		p.settled = true
		c.conclude(response.Err())
	}
	if response.Status.OK() && response.Expires > 0 && response.Expires < mcptt.Forever {
		p.renew = c.now.Add(max(response.Expires/2, clientFirstRetry))
	}
}

func (c *Client) status(status *mcptt.AffiliationStatus) {
	if status == nil {
		return
	}
	s, p := &c.subscription, &c.publication
	s.informed, s.refused, s.notified, s.doubted = true, false, true, false
	if status.Expires > 0 {
		s.failures = 0
		c.refreshIn(status.Expires)
	} else {
		s.open, s.request, s.due = false, 0, c.retryAt(&s.failures, 0)
	}
	states := map[mcptt.GroupID]mcptt.AffiliationState{}
	for _, entry := range status.Affiliations {
		if entry.Client == c.config.Client && entry.State != mcptt.Deaffiliated && len(states) < clientMaxGroups {
			states[entry.Group] = entry.State
		}
	}
	if status.ID != "" && !strings.HasPrefix(string(status.ID), c.publishPrefix()) {
		c.giveUpDismissed(states)
	}
	c.apply(states)
	if status.ID == p.id && !p.settled {
		p.settled, p.due = true, time.Time{}
	}
	c.judge()
}

// giveUpDismissed follows another user's publication, such as a dispatcher's (TS 24.379
// 9.2.1.2). A group that is lost in any other way is asked for again, and so is one for which
// a command of the user waits.
func (c *Client) giveUpDismissed(states map[mcptt.GroupID]mcptt.AffiliationState) {
	for _, group := range slices.Clone(c.wanted) {
		asked := slices.ContainsFunc(c.commands, func(command ClientChange) bool { return slices.Contains(command.Join, group) })
		if asked || states[group] != mcptt.Deaffiliating {
			continue
		}
		c.wanted = clientWithout(c.wanted, []mcptt.GroupID{group})
		// A publication that is on its way may arrive later, and undo it.
		if p := &c.publication; p.request != 0 && slices.Contains(p.groups, group) {
			p.needed, c.left = true, append(c.left, group)
		}
	}
}

func (c *Client) publishPrefix() string { return fmt.Sprintf("%s-", c.config.Run) }

func (c *Client) apply(states map[mcptt.GroupID]mcptt.AffiliationState) {
	groups := slices.AppendSeq(slices.Collect(maps.Keys(states)), maps.Keys(c.states))
	slices.Sort(groups)
	for _, group := range slices.Compact(groups) {
		state := states[group]
		if state != c.states[group] {
			c.emit(&ClientChanged{Group: group, State: state})
		}
		if state == mcptt.Affiliated && len(c.wanted) < clientMaxGroups && !slices.Contains(c.wanted, group) && !slices.Contains(c.left, group) {
			c.wanted = append(c.wanted, group)
		}
	}
	c.states = states
}

// judge ends the commands once the status reflects them and nothing is in between.
func (c *Client) judge() {
	p := &c.publication
	if p.settled && !p.needed && (p.id != "" || len(c.commands) == 0) {
		c.conclude(nil)
	}
}

// conclude gives up a group that a command asked for in vain. One that was held
// before is asked for again, since its loss would leave the user deaf to it.
func (c *Client) conclude(refusal error) {
	c.commands = slices.DeleteFunc(c.commands, func(command ClientChange) bool {
		var missing []mcptt.GroupID
		for _, group := range command.Join {
			switch state := c.states[group]; {
			case state == mcptt.Affiliating && refusal == nil:
				return false
			case state != mcptt.Affiliated:
				missing = append(missing, group)
			}
		}
		err := refusal
		if err == nil && len(missing) > 0 {
			err = fmt.Errorf("%w: %s", ErrClientNotAffiliated, missing)
		}
		c.wanted = clientWithout(c.wanted, missing)
		c.done(command.Command, err)
		return true
	})
	c.left = slices.DeleteFunc(c.left, func(g mcptt.GroupID) bool { return c.states[g] == mcptt.Deaffiliated })
	if c.config.Yields {
		// What it has left and is listed all the same, another device of the user has asked for since.
		c.left = slices.DeleteFunc(c.left, func(g mcptt.GroupID) bool { return c.states[g] != mcptt.Deaffiliating })
		c.apply(c.states)
		c.wanted = slices.DeleteFunc(c.wanted, func(g mcptt.GroupID) bool { return c.states[g] == mcptt.Deaffiliated })
	}
	p := &c.publication
	switch lost := slices.ContainsFunc(c.wanted, func(g mcptt.GroupID) bool { return c.states[g] == mcptt.Deaffiliated }); {
	case lost && p.due.IsZero():
		p.due = c.retryAt(&p.failures, clientStatusWait)
	case !lost && len(c.Groups()) == len(c.wanted):
		p.failures = 0
	}
}
