package role

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	clientMaxPending = 1024
	clientMaxWaiters = 64
)

// ClientConfig configures a [Client]. User and Random are required.
type ClientConfig struct {
	User mcptt.UserID
	// Client defaults to the one in State, and else to a new UUID (TS 24.379 4.10).
	Client mcptt.ClientID
	// Random must be seeded anew for each run: it makes the client's names unique.
	Random rand.Source

	// Profile gives the user's rights and emergency groups. Without one, every
	// request goes to the server to be judged.
	Profile *group.Profile
	// Service gives the Resource-Priority values. Without one they are the defaults.
	Service *group.Service
	// Groups are affiliated to from the start.
	Groups []mcptt.GroupID
	// Reporting says when to report the location until the server does.
	Reporting *mcptt.LocationConfiguration

	// AnswerMode, if manual, makes ordinary calls ring. Priority calls ring only when
	// a private caller asks for that.
	AnswerMode mcptt.AnswerMode
	// RingTimeout is how long a call rings; 30 s by default. A private caller waits
	// twice as long.
	RingTimeout time.Duration
	// MaxGroupCalls defaults to the profile's N6, and else to 16.
	MaxGroupCalls int
	// MaxPrivateCalls defaults to 1.
	MaxPrivateCalls int

	// Tokens makes the client ask for an access token before it registers.
	Tokens bool
	// NoMedia says that [OpenMedia] can never succeed, so that no call is retried.
	NoMedia bool
	// Multicast says what the client takes from the bearers that are announced to it.
	Multicast ClientMulticast

	// Direct, if set, lets the client work off the network too. It needs a profile,
	// its own or the one above. Its Random, AskFirst and State are not used.
	Direct *offnet.RadioConfig

	State ClientState
}

// ClientState is what a [Client] keeps across a restart.
type ClientState struct {
	Client      mcptt.ClientID
	Emergency   emergency.ClientState
	Affiliation affiliation.ClientState
	Reporting   *mcptt.LocationConfiguration `json:",omitzero"`
	// Refused are the groups that are alerted directly although the server said no.
	Refused []mcptt.GroupID `json:",omitzero"`
}

// ClientKey returns the key under which a client saves its state. device.Client is
// that of its configuration, so it may be empty.
func ClientKey(device mcptt.Device) mcptt.Key {
	return mcptt.Key("client/" + string(device.User) + "|" + string(device.Client))
}

// ReadClientState decodes what a client has saved. Its errors wrap [ErrBadRecord].
func ReadClientState(record mcptt.Record) (ClientState, error) {
	state, err := readRecord[ClientState](record)
	if err != nil {
		return ClientState{}, err
	}
	if _, err := NewClient(ClientConfig{User: "sip:check", Random: rand.NewPCG(0, 0), State: state}); err != nil {
		return ClientState{}, fmt.Errorf("%w %q: %w", ErrBadRecord, record.Key, err)
	}
	return state, nil
}

// Client is one device: its registration, affiliations, emergency state, calls and
// location reports. Step it with [ClientStart] first.
type Client struct {
	config ClientConfig
	key    mcptt.Key
	random *rand.Rand
	run    string
	serial uint64

	emergency    *emergency.Client
	affiliation  *affiliation.Client
	reporter     *location.Reporter
	registration clientRegistration
	subscription mcptt.SessionID
	// reporting is the location configuration, once the server has given one.
	reporting *mcptt.LocationConfiguration

	// direct is nil in a client that works only on the network.
	direct    *clientDirect
	listening clientListening

	calls []*clientCall
	// intents say how to place the priority calls that have yet to be granted.
	intents map[mcptt.Party]ClientCall
	// implied holds the ordinary calls that are being tried as emergency calls.
	implied map[mcptt.CommandID]ClientCall
	// openers are the presses that wait for the calls which they have started.
	openers   []clientOpener
	pending   map[mcptt.TransactionID]clientPending
	lastMedia MediaID

	saved   ClientState
	dirty   bool
	now     time.Time
	effects []Effect
}

// clientPending is a request that waits for its response.
type clientPending struct {
	serial uint64
	// generation is that of the registration when the request left.
	generation uint64
	answered   func(*mcptt.Response)
}

// NewClient returns a client that has not started.
func NewClient(config ClientConfig) (*Client, error) {
	if config.Direct != nil {
		config.Profile = cmp.Or(config.Profile, config.Direct.Profile)
	}
	switch {
	case config.User == "" || config.Random == nil:
		return nil, fmt.Errorf("%w: User and Random are required", ErrBadConfig)
	case config.Profile != nil && config.Profile.User != config.User:
		return nil, fmt.Errorf("%w: the profile is of %q, not of %q", ErrBadConfig, config.Profile.User, config.User)
	case config.RingTimeout < 0 || config.MaxGroupCalls < 0 || config.MaxPrivateCalls < 0:
		return nil, fmt.Errorf("%w: a limit is negative", ErrBadConfig)
	}
	c := &Client{
		key:       ClientKey(mcptt.Device{User: config.User, Client: config.Client}),
		random:    rand.New(config.Random), //nolint:gosec // The caller seeds it.
		intents:   map[mcptt.Party]ClientCall{},
		implied:   map[mcptt.CommandID]ClientCall{},
		pending:   map[mcptt.TransactionID]clientPending{},
		listening: clientListening{entered: map[mcptt.GroupID]mcptt.CallID{}},
		saved:     config.State,
		reporting: config.State.Reporting,
	}
	c.run = strconv.FormatUint(c.random.Uint64(), 36)
	config.Client = cmp.Or(config.Client, config.State.Client, c.newUUID())
	config.RingTimeout = cmp.Or(config.RingTimeout, 30*time.Second)
	config.MaxPrivateCalls = cmp.Or(config.MaxPrivateCalls, 1)
	if config.Profile != nil {
		config.MaxGroupCalls = cmp.Or(config.MaxGroupCalls, config.Profile.MaxCalls)
	}
	config.MaxGroupCalls = cmp.Or(config.MaxGroupCalls, 16)
	c.config = config

	groups := slices.Clone(config.State.Affiliation.Groups)
	for _, id := range config.Groups {
		if !slices.Contains(groups, id) {
			groups = append(groups, id)
		}
	}
	var errs [4]error
	c.emergency, errs[0] = emergency.NewClient(emergency.ClientConfig{User: config.User, Random: config.Random, State: config.State.Emergency})
	c.affiliation, errs[1] = affiliation.NewClient(affiliation.ClientConfig{Client: config.Client, Run: c.run, State: affiliation.ClientState{Groups: groups}})
	c.reporter, errs[2] = location.NewReporter(location.ReporterConfig{Initial: config.Reporting, State: location.ReporterState{Configuration: config.State.Reporting}})
	if config.Direct != nil {
		c.direct, errs[3] = newClientDirect(config)
	}
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return c, nil
}

// newUUID returns a random UUID (RFC 9562 5.4).
func (c *Client) newUUID() mcptt.ClientID {
	high, low := c.random.Uint64(), c.random.Uint64()
	return mcptt.ClientID(fmt.Sprintf("urn:uuid:%08x-%04x-4%03x-%04x-%012x",
		high>>32, high>>16&0xffff, high&0xfff, low>>48&0x3fff|0x8000, low&(1<<48-1)))
}

// Step takes one input.
func (c *Client) Step(now time.Time, in Input) []Effect {
	c.now, c.effects = now, nil
	if c.stepMulticast(in) || c.stepButton(in) || c.direct != nil && c.stepDirect(in) {
		return c.settle()
	}
	switch in := in.(type) {
	case Received:
		c.receive(in.Message)
	case MediaOpened:
		c.mediaOpened(in)
	case FloorPacket:
		c.floorPacket(in)
	case SpeechHeard:
		c.speechHeard(in)
	case ClientStart:
		c.start()
	case ClientStop:
		c.stop(in.Command)
	case ClientToken:
		c.tokenArrived(in.Token)
	case ClientRestore:
		c.stepEmergency(emergency.ClientRestore{State: in.State.Emergency})
		c.stepAffiliation(affiliation.ClientChange{Join: in.State.Affiliation.Groups})
	case ClientAffiliate:
		c.stepAffiliation(affiliation.ClientChange{Command: in.Command, Join: in.Join, Leave: in.Leave})
	case ClientAlert:
		c.alert(in)
	case ClientCancel:
		c.cancel(in)
	case ClientLeaveEmergency:
		c.stepEmergency(emergency.ClientClear{})
		c.done(in.Command, nil)
	case ClientCall:
		c.place(in)
	case ClientAnswer:
		c.answer(in)
	case ClientHangup:
		c.hangup(in)
	case ClientAbandon:
		c.abandon(in.Command)
	case ClientPress:
		c.press(in)
	case ClientRelease:
		c.release(in)
	case ClientSpeak:
		c.done(in.Command, ErrClientNoCall)
	case ClientLocation:
		c.report(c.reporter.Step(now, location.Fix{Location: in.Location}))
	}
	return c.settle()
}

// Deadline returns the next timer; zero when none runs.
func (c *Client) Deadline() time.Time {
	if c.registration.stopped {
		return time.Time{}
	}
	next := deadline.Earliest(c.registrationDue(), c.emergency.Deadline(), c.affiliation.Deadline(), c.reporter.Deadline(), c.directDue(), c.multicastDue())
	for _, call := range c.calls {
		next = deadline.Earliest(next, call.due, call.floorDue())
	}
	return next
}

func (c *Client) reached(due time.Time) bool { return deadline.Due(due, c.now) }

// Expire fires the timers that are due.
func (c *Client) Expire(now time.Time) []Effect {
	c.now, c.effects = now, nil
	if c.registration.stopped {
		return nil
	}
	if c.reached(c.registrationDue()) {
		c.registrationExpired()
	}
	c.applyEmergency(c.emergency.Expire(now))
	c.applyAffiliation(c.affiliation.Expire(now))
	c.report(c.reporter.Expire(now))
	for _, call := range slices.Clone(c.calls) {
		if c.reached(call.due) {
			c.callExpired(call)
		}
		if c.reached(call.floorDue()) {
			c.floorExpired(call)
		}
	}
	if c.direct != nil {
		_ = c.applyRadio(c.direct.radio.Expire(now)) // No command waits for a timer.
	}
	return c.settle()
}

// Snapshot returns the state that the client saves.
func (c *Client) Snapshot() ClientState {
	state := ClientState{Client: c.config.Client, Emergency: c.emergency.Snapshot(), Affiliation: c.affiliation.Snapshot(), Reporting: c.reporting}
	if c.direct != nil {
		state.Refused = append(state.Refused, c.direct.refused...)
	}
	return state
}

// settle ends every step. Nothing waits for the store: a request that is sent and
// not saved is better than the reverse.
func (c *Client) settle() []Effect {
	c.settleMulticast()
	for _, call := range slices.Clone(c.calls) {
		if call.phase == clientHeld && c.mayInvite(call) {
			c.invite(call)
		}
	}
	for again := true; again; again = c.resumeOpeners() {
		if c.direct != nil {
			c.settleDirect()
		}
	}
	if c.dirty {
		c.dirty = false
		maps.DeleteFunc(c.intents, func(party mcptt.Party, _ ClientCall) bool { return !c.emergency.Calling(party) })
		state := c.Snapshot()
		if state.Client != c.saved.Client || state.Reporting != c.saved.Reporting || !state.Emergency.Equal(c.saved.Emergency) ||
			!slices.Equal(state.Affiliation.Groups, c.saved.Affiliation.Groups) || !slices.Equal(state.Refused, c.saved.Refused) {
			c.saved, c.effects = state, appendSave(c.effects, c.key, state)
		}
	}
	slices.SortStableFunc(c.effects, func(a, b Effect) int { return clientRank(a) - clientRank(b) })
	return c.effects
}

func clientRank(e Effect) int {
	if _, done := e.(*ClientDone); done {
		return 1
	}
	return 0
}

func (c *Client) emit(e Effect) { c.effects = append(c.effects, e) }

func (c *Client) done(command mcptt.CommandID, err error) {
	if command != 0 {
		c.emit(&ClientDone{Command: command, Err: err})
	}
}

func (c *Client) doneAll(commands *[]mcptt.CommandID, err error) {
	for _, command := range *commands {
		c.done(command, err)
	}
	*commands = nil
}

func (c *Client) await(commands *[]mcptt.CommandID, command mcptt.CommandID) {
	switch {
	case len(*commands) >= clientMaxWaiters:
		c.done(command, ErrClientLimit)
	case command != 0:
		*commands = append(*commands, command)
	}
}

func (c *Client) newName() string {
	c.serial++
	return c.run + "-" + strconv.FormatUint(c.serial, 10)
}

func (c *Client) message(party mcptt.Party, session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	return mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, User: c.config.User, Client: c.config.Client,
		Group: party.Group, Partner: party.Partner, Session: session, Body: body,
	}
}

// request sends a message, and passes each of its responses to answered.
func (c *Client) request(m mcptt.Message, answered func(*mcptt.Response)) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(c.newName())
	if len(c.pending) >= clientMaxPending {
		// Only a transport that breaks its promise to answer gets here.
		horizon := c.serial - clientMaxPending/2
		maps.DeleteFunc(c.pending, func(_ mcptt.TransactionID, p clientPending) bool { return p.serial < horizon })
	}
	c.pending[m.Transaction] = clientPending{serial: c.serial, generation: c.registration.generation, answered: answered}
	c.emit(&Send{Message: m})
	return m.Transaction
}

func (c *Client) reply(request mcptt.Message, response *mcptt.Response) {
	c.emit(&Send{Message: request.Reply(response)})
}

func (c *Client) receive(m mcptt.Message) {
	if response, ok := m.Body.(*mcptt.Response); ok {
		c.response(m.Transaction, response)
		return
	}
	if c.registration.stopped || m.User != "" && m.User != c.config.User {
		if m.WantsResponse() {
			c.reply(m, mcptt.Respond(mcptt.StatusUnavailable))
		}
		return
	}
	switch body := m.Body.(type) {
	case nil, *mcptt.Confirm:
	case *mcptt.Invite:
		c.invited(m, body)
	case *mcptt.Update, *mcptt.Info, *mcptt.Bye, *mcptt.Abandon:
		c.inCall(m)
	case *mcptt.Notice, *mcptt.Receipt:
		c.noticed(m)
	case *mcptt.AffiliationStatus:
		c.notified(m, body)
	case *mcptt.LocationConfiguration:
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
		c.report(c.reporter.Step(c.now, location.Configure{Configuration: body}))
		c.reporting, c.dirty = c.reporter.Snapshot().Configuration, true
	case *mcptt.Announcement:
		c.announced(m, body)
	case *mcptt.LocationRequest:
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
		c.report(c.reporter.Step(c.now, location.Request{ID: body.ID}))
	default:
		c.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

func (c *Client) response(id mcptt.TransactionID, response *mcptt.Response) {
	request, known := c.pending[id]
	if !known || response == nil {
		return
	}
	if response.Status.Final() {
		delete(c.pending, id)
	}
	if clientUnknownToServer(response) && request.generation == c.registration.generation {
		c.forgotten()
	}
	if request.answered != nil {
		request.answered(response)
	}
	if clientUnknownToServer(response) && c.registration.online && !c.registration.forgotten {
		// The request crossed the registration that it lacked.
		c.stepEmergency(emergency.ClientReconnected{})
	}
}

func clientUnknownToServer(response *mcptt.Response) bool {
	return response.Status == mcptt.StatusNotFound && response.Has(mcptt.WarningUnknownUser)
}

// report drops a report that cannot be sent: the next one says more.
func (c *Client) report(effects []location.Effect) {
	for _, e := range effects {
		if send, ok := e.(*location.Send); ok && c.registration.bound {
			c.request(c.message(mcptt.Party{}, "", send.Report), nil)
		}
	}
}

func (c *Client) notified(m mcptt.Message, status *mcptt.AffiliationStatus) {
	if m.Session != c.subscription {
		c.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
	c.stepAffiliation(affiliation.ClientStatus{Status: status})
}

func (c *Client) stepAffiliation(in affiliation.ClientInput) {
	c.applyAffiliation(c.affiliation.Step(c.now, in))
}

func (c *Client) applyAffiliation(effects []affiliation.ClientEffect) {
	c.dirty = true
	for _, e := range effects {
		switch e := e.(type) {
		case *affiliation.ClientChanged:
			c.emit(&ClientAffiliation{Group: e.Group, State: e.State})
		case *affiliation.ClientDone:
			c.done(e.Command, e.Err)
		case *affiliation.ClientRequest:
			if e.NewSession {
				c.subscription = mcptt.SessionID(c.newName())
			}
			m, id := c.message(mcptt.Party{}, "", e.Body), e.ID
			if _, subscribes := e.Body.(*mcptt.Subscribe); subscribes {
				m.Session = c.subscription
			}
			c.request(m, func(response *mcptt.Response) {
				c.stepAffiliation(affiliation.ClientAnswer{Request: id, Response: response})
			})
		}
	}
}
