package emergency

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	clientMaxJobs    = 64
	clientMaxParties = 1024
	clientMaxAlerts  = 1024
	clientMaxEnded   = 256
	clientMaxCauses  = 64
)

// ClientConfig configures a [Client].
type ClientConfig struct {
	User mcptt.UserID
	// Random makes activations unique, and spreads retries. It is required.
	Random rand.Source
	// State is a snapshot to restore. What stood in it is sent again by the first
	// Step.
	State ClientState
}

// Client is a device's side of emergencies: the MCPTT emergency state, the
// user's alerts and priority calls, and what is known of other users' (TS 24.379
// 6.2.8, 12.1.1, annex G). It sends a request again until it is answered or
// withdrawn.
type Client struct {
	user   mcptt.UserID
	random *rand.Rand

	// set is the MCPTT emergency state. ending records that an event has come which
	// clears it, once nothing else of the user's stands.
	set, ending bool
	priority    mcptt.CallType

	parties []*clientParty
	jobs    []*clientJob
	alerts  []ClientAlert
	ended   []clientEnded

	lastRequest    ClientRequestID
	lastActivation mcptt.Activation
	now            time.Time
	effects        []ClientEffect
}

// clientParty is what the server has confirmed about one party.
type clientParty struct {
	mcptt.Party
	state mcptt.CallType
	// began is the first user who was heard to declare the state, and by the latest.
	began, by mcptt.UserID
	// causes are the latest users who were heard to declare it.
	causes []mcptt.UserID
	// own is the priority that the user was granted.
	own      mcptt.CallType
	alerting bool
	// alert and call name the user's latest presses, and confirmed the latest alert
	// that the server took.
	alert, call, confirmed mcptt.Activation
	// raised is true when the emergency state was set towards this party.
	raised bool
	// cancelled is when an alert's cancel was last sent.
	cancelled time.Time
	// entered is when a priority was last declared.
	entered time.Time
}

// NewClient returns a client with no emergency, or with that of config.State.
func NewClient(config ClientConfig) (*Client, error) {
	if config.User == "" || config.Random == nil {
		return nil, fmt.Errorf("emergency: %w: User and Random are required", mcptt.ErrBadConfig)
	}
	if err := config.State.validate(); err != nil {
		return nil, err
	}
	c := &Client{user: config.User, random: rand.New(config.Random)} //nolint:gosec // Nothing secret is drawn.
	c.restore(config.State)
	return c, nil
}

// Step takes one input.
func (c *Client) Step(now time.Time, in ClientInput) []ClientEffect {
	c.now, c.effects = now, nil
	switch in := in.(type) {
	case ClientRaise:
		c.raise(in)
	case ClientCancel:
		c.cancel(in)
	case ClientClear:
		c.clear()
	case ClientAnswer:
		c.answered(in)
	case ClientHeard:
		c.heard(in)
	case ClientCallEnded:
		c.callEnded(in)
	case ClientRedirect:
		c.redirect(in)
	case ClientReconnected:
		c.reconnected(in.Forgot)
	case ClientRestore:
		c.restore(in.State)
	}
	return c.settle()
}

// Deadline returns when a request is next to be repeated.
func (c *Client) Deadline() time.Time {
	var next time.Time
	for _, job := range c.jobs {
		next = deadline.Earliest(next, job.Due)
	}
	return next
}

// Expire repeats the requests that are due.
func (c *Client) Expire(now time.Time) []ClientEffect {
	c.now, c.effects = now, nil
	for _, job := range slices.Clone(c.jobs) {
		if deadline.Due(job.Due, now) {
			c.overdue(job)
		}
	}
	return c.settle()
}

// settle ends every step. Outcomes come last, so that whoever waits for one has
// seen the changes that it brought.
func (c *Client) settle() []ClientEffect {
	c.dropOutdatedCancels()
	if c.ending && !slices.ContainsFunc(c.parties, c.inDistress) {
		c.clearState()
	}
	if priority := c.Priority(); priority != c.priority {
		c.emit(&ClientPriority{From: c.priority, To: priority})
		c.priority = priority
	}
	for _, job := range c.jobs {
		if job.Phase == clientReady {
			c.send(job)
		}
	}
	slices.SortStableFunc(c.effects, func(a, b ClientEffect) int { return clientRank(a) - clientRank(b) })
	return c.effects
}

func clientRank(effect ClientEffect) int {
	if _, done := effect.(*ClientDone); done {
		return 1
	}
	return 0
}

func (c *Client) emit(effect ClientEffect) { c.effects = append(c.effects, effect) }

func (c *Client) done(command mcptt.CommandID, err error) {
	if command != 0 {
		c.emit(&ClientDone{Command: command, Err: err})
	}
}

// Priority returns Emergency while the MCPTT emergency state is set, and else
// ImminentPeril while a peril that the user declared stands.
func (c *Client) Priority() mcptt.CallType {
	switch {
	case c.set:
		return mcptt.Emergency
	case slices.ContainsFunc(c.parties, func(p *clientParty) bool { return c.ownType(p) == mcptt.ImminentPeril }):
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

// CallsAreEmergencies reports whether a new call is to be an emergency call
// (TS 24.379 6.2.8.1.1). That ends as soon as the user has cancelled everything,
// while the state itself waits for the server's word.
func (c *Client) CallsAreEmergencies() bool {
	if !c.set || !c.ending {
		return c.set
	}
	return slices.ContainsFunc(c.Snapshot().Parties, func(s ClientStanding) bool {
		return s.Alert != 0 && !s.CancelAlert || s.Type == mcptt.Emergency && !s.CancelCall
	})
}

// Alerts returns the standing alerts of others, oldest first.
func (c *Client) Alerts() []ClientAlert { return slices.Clone(c.alerts) }

// Request returns what a request asks for now, and false once it is over. A
// caller that had to hold a request back asks before it sends.
func (c *Client) Request(id ClientRequestID) (mcptt.Indication, bool) {
	if job := c.job(id); job != nil {
		return job.Asked, true
	}
	return mcptt.Indication{}, false
}

// Calling reports whether a priority call with the party has yet to be granted.
func (c *Client) Calling(party mcptt.Party) bool {
	return c.waits(party, func(j *clientJob) bool { return j.Raises() != mcptt.Normal })
}

func (c *Client) find(party mcptt.Party) *clientParty {
	if i := slices.IndexFunc(c.parties, func(p *clientParty) bool { return p.Party == party }); i >= 0 {
		return c.parties[i]
	}
	return nil
}

// party finds or adds an entry. A full table forgets a party in a normal state
// first, then the oldest in which the user has no part.
func (c *Client) party(party mcptt.Party) *clientParty {
	if p := c.find(party); p != nil {
		return p
	}
	if len(c.parties) >= clientMaxParties {
		spare := slices.IndexFunc(c.parties, func(p *clientParty) bool { return p.state == mcptt.Normal && !c.involved(p) })
		if spare < 0 {
			spare = slices.IndexFunc(c.parties, func(p *clientParty) bool { return !c.involved(p) })
		}
		spare = max(spare, 0)
		c.parties = slices.Delete(c.parties, spare, spare+1)
	}
	p := &clientParty{Party: party}
	c.parties = append(c.parties, p)
	return p
}

func (c *Client) involved(p *clientParty) bool {
	return p.raised || c.hasAlert(p) || c.ownType(p) != mcptt.Normal
}

func (c *Client) hasAlert(p *clientParty) bool {
	return p.alerting || c.waits(p.Party, (*clientJob).RaisesAlert)
}

// ownType is the priority that the user holds or is asking for.
func (c *Client) ownType(p *clientParty) mcptt.CallType {
	level := p.own
	for _, job := range c.jobs {
		if job.party == p.Party {
			level = max(level, job.Raises())
		}
	}
	return level
}

func (c *Client) inDistress(p *clientParty) bool {
	return c.hasAlert(p) || c.ownType(p) == mcptt.Emergency
}

func (c *Client) clearState() {
	c.set, c.ending = false, false
	for _, p := range c.parties {
		p.raised = false
	}
}

// activate names a press. The clock keeps it apart from those of earlier runs even
// with no store, and the random bits do when the clock has been set back.
func (c *Client) activate() mcptt.Activation {
	const randomBits = 20
	fresh := mcptt.Activation(max(c.now.UnixMilli(), 0))<<randomBits | mcptt.Activation(c.random.Uint64N(1<<randomBits))
	c.lastActivation = max(fresh, c.lastActivation+1)
	return c.lastActivation
}

// raise follows TS 24.379 12.1.1.1, 6.2.8.1.1, 6.2.8.1.9 and 6.2.8.3.2.
func (c *Client) raise(in ClientRaise) {
	emergency := in.Type == mcptt.Emergency
	valid := emergency || !in.Party.Private() && (in.Type == mcptt.Normal && in.Alert || in.Type == mcptt.ImminentPeril && !in.Alert)
	if !valid || !clientValidParty(in.Party) {
		c.done(in.Command, ErrClientEmptyRequest)
		return
	}
	p := c.party(in.Party)
	if in.Type == mcptt.ImminentPeril && c.ownType(p) == mcptt.Emergency {
		c.done(in.Command, nil)
		return
	}
	ask := in.Type.Indication(mcptt.True)
	if in.Alert {
		ask.Alert = mcptt.True
	}
	if !c.makeRoom(in.Party) {
		c.overLimit(in.Party, ask)
		c.done(in.Command, ErrClientLimit)
		return
	}
	ask.Activation = c.activate()
	var commands []mcptt.CommandID
	if in.Type != mcptt.Normal {
		c.withdraw(in.Party, func(j *clientJob) bool { return j.Lowers() == in.Type }, clientDropCall)
		commands = c.replace(in.Party, func(j *clientJob) bool { return j.Raises() != mcptt.Normal }, clientDropCall)
		p.call = ask.Activation
	}
	if in.Alert {
		c.withdraw(in.Party, (*clientJob).CancelsOwnAlert, clientDropAlert)
		commands = append(commands, c.replace(in.Party, (*clientJob).RaisesAlert, clientDropAlert)...)
		p.alert = ask.Activation
	} else if emergency && !c.hasAlert(p) {
		ask.Alert = mcptt.False
	}
	if emergency || in.Alert {
		c.set, c.ending, p.raised = true, false, true
	}
	c.queue(in.Party, ask, append(commands, in.Command)...)
}

// makeRoom lets a raise take the place of the oldest cancel, or of an earlier
// raise towards its party.
func (c *Client) makeRoom(party mcptt.Party) bool {
	if len(c.jobs) < clientMaxJobs || c.waits(party, (*clientJob).IsRaise) {
		return true
	}
	i := slices.IndexFunc(c.jobs, func(j *clientJob) bool { return !j.IsRaise() })
	if i >= 0 {
		c.overLimit(c.jobs[i].party, c.jobs[i].Asked)
		c.finish(c.jobs[i], ErrClientLimit)
	}
	return i >= 0
}

func (c *Client) overLimit(party mcptt.Party, ask mcptt.Indication) {
	c.emit(&ClientFailure{Party: party, Indication: ask, Err: ErrClientLimit})
}

// cancel follows TS 24.379 12.1.1.2, 12.1.1.5, 6.2.8.1.3, 6.2.8.1.11, 6.2.8.1.14,
// 6.2.8.3.6 and 6.2.8.3.8.
func (c *Client) cancel(in ClientCancel) {
	ask := in.Type.Indication(mcptt.False)
	if in.AlertOf != "" {
		ask.Alert = mcptt.False
	}
	if !ask.HasIndicator() || !clientValidParty(in.Party) || in.Party.Private() && in.Type != mcptt.Emergency {
		c.done(in.Command, ErrClientEmptyRequest)
		return
	}
	p := c.party(in.Party)
	// What the user has raised can always be cancelled; the table of parties bounds that.
	own := in.AlertOf == c.user && c.hasAlert(p) || in.AlertOf == "" && c.ownType(p) == in.Type
	if len(c.jobs) >= clientMaxJobs && !own && !c.waits(in.Party, (*clientJob).IsRaise) {
		c.overLimit(in.Party, ask)
		c.done(in.Command, ErrClientLimit)
		return
	}
	// A raise that is withdrawn may have arrived, so it stands until the cancel is granted.
	if in.Type != mcptt.Normal && c.ownType(p) == in.Type {
		p.own = in.Type
		c.withdraw(in.Party, func(j *clientJob) bool { return j.Raises() == in.Type }, clientDropCall)
	}
	if in.AlertOf == c.user && c.hasAlert(p) {
		p.alerting, ask.Activation = true, p.alert
		c.withdraw(in.Party, (*clientJob).RaisesAlert, clientDropAlert)
	} else if i := c.alertIndex(in.Party, in.AlertOf); i >= 0 {
		ask.Activation = c.alerts[i].Activation
	} else if in.AlertOf == c.user {
		ask.Activation = c.activate() // So that it cannot end a later press.
	}
	if in.AlertOf != c.user {
		ask.OriginatedBy = in.AlertOf
	}
	if p.raised && (in.AlertOf == c.user || in.Type == mcptt.Emergency) {
		c.ending = true
	}
	same := func(j *clientJob) bool {
		asked := j.Asked
		asked.Cancel = 0
		return asked == ask
	}
	commands := c.replace(in.Party, same, func(j *clientJob) { j.Asked = mcptt.Indication{} })
	if in.Type != mcptt.Normal || ask.Activation == 0 {
		ask.Cancel = mcptt.CancelID(c.activate())
	}
	c.queue(in.Party, ask, append(commands, in.Command)...)
}

func (c *Client) clear() {
	for _, p := range c.parties {
		if c.ownType(p) == mcptt.Emergency {
			c.withdraw(p.Party, func(j *clientJob) bool { return j.Raises() == mcptt.Emergency }, clientDropCall)
			p.own = mcptt.Normal
		}
		switch {
		case !c.hasAlert(p):
		case p.Private():
			c.withdraw(p.Party, (*clientJob).RaisesAlert, clientDropAlert)
			p.alerting = false
		default:
			c.cancel(ClientCancel{Party: p.Party, AlertOf: c.user})
		}
	}
	c.clearState()
}

func (c *Client) callEnded(in ClientCallEnded) {
	p := c.find(in.Party)
	if p == nil {
		return
	}
	if in.Redial && c.ownType(p) == mcptt.Emergency {
		c.repeatCall(p)
		return
	}
	if !in.Redial {
		c.withdraw(in.Party, func(j *clientJob) bool { return j.Raises() != mcptt.Normal }, clientDropCall)
	}
	if !p.Private() {
		return
	}
	// Nothing can be cancelled towards a user with no call, so all of it ends here.
	c.withdraw(in.Party, (*clientJob).RaisesAlert, clientDropAlert)
	p.alerting = false
	c.lower(p, mcptt.Emergency, "")
	if i := c.alertIndex(in.Party, in.Party.Partner); i >= 0 {
		c.alertEnded(p, mcptt.Indication{OriginatedBy: in.Party.Partner})
	}
	for _, job := range slices.Clone(c.jobs) {
		if job.party == in.Party {
			c.finish(job, nil)
		}
	}
}

func (c *Client) reconnected(forgot bool) {
	for _, job := range c.jobs {
		if job.Phase == clientResting || job.Phase == clientSent && job.byNotice() && forgot {
			job.Phase = clientReady
		}
	}
	if !forgot {
		return
	}
	for _, p := range c.parties {
		if p.alerting {
			c.repeatAlert(p)
		}
		if p.own == mcptt.Emergency {
			c.repeatCall(p)
		}
	}
}

func (c *Client) repeatAlert(p *clientParty) {
	if !p.Private() && !c.waits(p.Party, func(j *clientJob) bool { return j.RaisesAlert() || j.CancelsOwnAlert() }) {
		c.queue(p.Party, mcptt.Indication{Alert: mcptt.True, Activation: p.alert})
	}
}

func (c *Client) repeatCall(p *clientParty) {
	if c.waits(p.Party, func(j *clientJob) bool { return j.Asked.Emergency != mcptt.Absent }) {
		return
	}
	ask := mcptt.Indication{Emergency: mcptt.True, Activation: p.call}
	switch {
	case p.Private() && p.alerting:
		ask.Alert = mcptt.True
	case !c.hasAlert(p):
		ask.Alert = mcptt.False
	}
	c.queue(p.Party, ask)
}
