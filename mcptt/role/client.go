package role

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/areas"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/attendance"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/direct"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/multicast"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/preestablished"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/remote"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/route"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// Client is one device: its registration, affiliations, emergency state, calls and
// location reports. Step it with [ClientStart] first.
type Client struct {
	ctx   *client.Context
	out   clientOutbox
	key   mcptt.Key
	saved ClientState
	// reporting is the location configuration, once the server has given one.
	reporting *mcptt.LocationConfiguration
	// direct is the radio's configuration, less its documents; nil in a client that has none.
	direct *offnet.RadioConfig

	// microphone is that of the last ClientMicrophone.
	microphone mcptt.Party

	signOn     *signon.Part
	groups     *groups.Part
	aliases    *groups.Aliases
	reporter   *location.Reporter
	distress   *distress.Part
	buttons    *talk.Buttons
	calls      *calls.Part
	session    preestablished.Part
	multicast  *multicast.Part
	radio      *direct.Part
	route      *route.Part
	remote     *remote.Part
	attendance *attendance.Part
	areas      *areas.Part
}

// NewClient returns a client that has not started.
func NewClient(config ClientConfig) (*Client, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	state, random := config.State, rand.New(config.Random) //nolint:gosec // The caller seeds it.
	c := &Client{key: ClientKey(mcptt.Device{User: config.User, Client: config.Client}), saved: state, reporting: state.Reporting}
	run := strconv.FormatUint(random.Uint64(), 36)
	c.out.step = part.Context{Role: &c.out, Subject: part.Subject{User: config.User}, Epoch: mcptt.Epoch(run), Profile: config.Profile, Service: config.Service}
	c.ctx = &client.Context{Context: &c.out.step, Driver: &c.out, Client: cmp.Or(config.Client, state.Client, newUUID(random)), Random: random, AnswerMode: config.AnswerMode}
	emergencies, badState := emergency.NewClient(emergency.ClientConfig{User: config.User, Random: config.Random, State: state.Emergency})
	affiliations, badGroups := affiliation.NewClient(affiliation.ClientConfig{Client: c.ctx.Client, Run: run, State: affiliation.ClientState{Groups: config.Groups}})
	reporter, badReporting := location.NewReporter(location.ReporterConfig{Initial: config.Reporting, State: location.ReporterState{Configuration: state.Reporting}})
	if err := errors.Join(badState, badGroups, badReporting); err != nil {
		return nil, err
	}
	c.restoreAdHoc(state.AdHoc)
	c.signOn = signon.New(c.ctx, (*clientSignOn)(c), signon.Config{Tokens: config.Tokens, Pings: config.Pings, KeepAlive: config.KeepAlive})
	if config.Preestablished && !config.NoMedia {
		c.session.Start(c.signOn)
	}
	c.groups = groups.New(c.signOn, affiliations)
	if c.aliases, badGroups = groups.NewAliases(c.signOn, run, state.Aliases); badGroups != nil {
		return nil, badGroups
	}
	c.reporter = reporter
	c.distress = distress.New(c.signOn, c.groups, emergencies)
	c.areas = areas.New(c.ctx, c.groups, c.distress, config.QuietInAlertArea)
	c.areas.UseDocuments(config.Profile, nil)
	c.buttons = talk.NewButtons(c.signOn, c.distress)
	c.calls = calls.New(c.signOn, c.groups, c.distress, c.buttons, calls.Config{
		RingTimeout: config.RingTimeout, MaxGroupCalls: config.MaxGroupCalls, MaxPrivateCalls: config.MaxPrivateCalls, NoMedia: config.NoMedia,
		Microphone: config.Microphone,
	})
	c.attendance = attendance.New(c.signOn, c.calls)
	c.multicast = multicast.New(c.signOn, c.groups, c.distress, c.calls, multicast.Config(config.Multicast))
	c.radio = direct.New(c.signOn, c.distress, c.buttons, c.calls)
	c.route = route.New(c.signOn, c.distress, c.buttons, c.calls, c.radio)
	c.remote = remote.New(&c.out, c.signOn, c.groups, c.distress, c.calls, c.route)
	if config.Direct != nil {
		c.direct = new(*config.Direct)
		c.direct.Random = config.Random
		radio := c.radioConfig(ClientDocuments{Profile: config.Profile, Service: cmp.Or(c.direct.Service, config.Service), Groups: c.direct.Groups})
		c.learnKinds(radio.Groups)
		if config.Profile != nil || !config.DocumentsLater {
			if err := c.radio.Fit(radio, state.Emergency); err != nil {
				return nil, fmt.Errorf("%w: Direct: %w", ErrBadConfig, err)
			}
		}
		c.radio.KeepRefused(state.Refused...)
		c.radio.SetForwarding(config.ForwardAlerts)
	}
	if err := c.setMode(config.NetworkMode); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Client) radioConfig(in ClientDocuments) offnet.RadioConfig {
	radio := *c.direct
	radio.Profile, radio.Service, radio.Groups = in.Profile, in.Service, in.Groups
	return radio
}

func (c *Client) learnKinds(documents []*group.Group) {
	for _, document := range documents {
		if document != nil {
			c.calls.LearnKind(document.ID, document.CallKind())
		}
	}
}

func (c *Client) setDocuments(in ClientDocuments) error {
	if in.Profile == nil || in.Profile.User != c.ctx.User {
		return fmt.Errorf("%w: the documents lack the profile of %q", ErrBadConfig, c.ctx.User)
	}
	if c.direct != nil {
		if err := c.radio.Refit(c.radioConfig(in)); err != nil {
			return fmt.Errorf("%w: Direct: %w", ErrBadConfig, err)
		}
	}
	c.ctx.Profile, c.ctx.Service = in.Profile, in.Service
	c.learnKinds(in.Groups)
	c.areas.UseDocuments(in.Profile, in.Groups)
	return nil
}

func (c *Client) setMode(mode mcptt.NetworkMode) error {
	switch {
	case mode > mcptt.OffNetwork:
		return fmt.Errorf("%w: the network mode is %v", ErrBadConfig, mode)
	case mode == mcptt.OffNetwork && !c.radio.Fitted():
		return fmt.Errorf("%w: the client cannot work off the network without a link and its documents", ErrBadConfig)
	}
	c.route.SetMode(mode)
	return nil
}

// Step takes one input.
func (c *Client) Step(now time.Time, in Input) []Effect {
	c.ctx.Now = now
	switch in := c.pastSession(in).(type) {
	case Received:
		c.receive(in.Message)
	case MediaOpened:
		c.calls.MediaOpened(part.MediaID(in.Media), in.Endpoint)
	case FloorPacket:
		c.signOn.Heard()
		if media := part.MediaID(in.Media); !c.multicast.FloorPacket(media, in.Data) {
			c.calls.StepFloor(c.calls.On(media), floor.Packet{Data: in.Data})
		}
	case ClientFlow:
		if c.signOn.Flow(in.Event); in.Event == mcptt.FlowMoved {
			c.calls.Move()
			c.multicast.Move()
		}
	case ClientCheckFlow:
		c.signOn.Ping()
	case SpeechHeard:
		c.signOn.Heard()
		c.calls.StepFloor(c.calls.On(part.MediaID(in.Media)), floor.Speech{})
	case SubchannelRefused:
		c.multicast.Refused(part.MediaID(in.Media))
	case ClientBearerPacket:
		c.multicast.BearerPacket(in.Bearer, in.Data)
	case ClientReception:
		c.multicast.SetReception(in.Bearer, in.Good)
	case ClientDatagram:
		c.radio.Step(in.Datagram)
	case ClientLocation:
		c.report(c.reporter.Step(c.ctx.Now, location.Fix{Location: in.Location}))
	case ClientToken:
		c.signOn.SetToken(in.Token)
	case ClientRestore:
		if c.direct != nil {
			c.radio.KeepRefused(in.State.Refused...)
		}
		c.restoreAdHoc(in.State.AdHoc)
		c.distress.Step(emergency.ClientRestore{State: in.State.Emergency})
		c.groups.Step(affiliation.ClientChange{Join: in.State.Affiliation.Groups})
		c.aliases.Restore(in.State.Aliases)
	default:
		c.command(in)
	}
	return c.settle()
}

func (c *Client) command(in Input) {
	switch in := in.(type) {
	case ClientStart:
		c.signOn.Start()
		c.radio.Start()
		c.distress.Step(emergency.ClientReconnected{})
	case ClientSetNetworkMode:
		c.out.Done(in.Command, c.setMode(in.Mode))
	case ClientDocuments:
		c.out.Done(in.Command, c.setDocuments(in))
	case ClientStop:
		c.radio.Step(offnet.SwitchOff{})
		c.calls.Stop()
		c.signOn.Stop(in.Command)
	case ClientAffiliate:
		c.areas.Affiliate(affiliation.ClientChange{Command: in.Command, Join: in.Join, Leave: in.Leave})
	case ClientActivateAlias:
		c.aliases.Activate(in.Command, in.Alias, in.TakeOver)
	case ClientDeactivateAlias:
		c.aliases.Deactivate(in.Command, in.Alias)
	case ClientAdHoc:
		c.out.Done(in.Command, c.defineAdHoc(in))
	case ClientChangeParticipants:
		c.calls.ChangeParticipants(in.Party, calls.Change{Command: in.Command, Add: in.Add, Remove: in.Remove})
	case ClientRemote, ClientAffiliateUser, ClientAcceptRecommendation, ClientWatchAffiliations, ClientSelectGroup:
		c.remoteCommand(in)
	case ClientRegroup:
		c.groups.Regroup(in.Command, in.Request)
	case ClientWatchParticipants:
		c.watchParticipants(in)
	case ClientAlert:
		c.distress.Alert(in.Command, c.calls.AlertGroup(in.Group))
		c.calls.CloseMicrophone(mcptt.ReleasedForOwnCall)
	case ClientMicrophoneFailed:
		c.calls.CloseMicrophone("")
	case ClientCancel:
		c.route.Cancel(emergency.ClientCancel{Command: in.Command, Party: in.Party, Type: in.Type, AlertOf: in.AlertOf})
	case ClientLeaveEmergency:
		c.distress.Step(emergency.ClientClear{})
		c.out.Done(in.Command, nil)
	case ClientCall:
		c.route.Place(ClientCallAny{ClientCall: in}.call())
	case ClientCallAny:
		c.route.Place(in.call())
	case ClientAnswer:
		c.route.Answer(in.Party, in.Command)
	case ClientHangup:
		c.route.Hangup(in.Party, in.Command)
	case ClientAbandon:
		c.route.Abandon(in.Command)
	case ClientPress:
		if in.Broadcast {
			c.route.Broadcast(in.Party, in.Command)
		} else {
			c.route.Press(in.Party, in.Command, in.Call)
		}
	case ClientRelease:
		c.out.Done(in.Command, c.route.Release(in.Party))
	case ClientSpeak:
		c.out.Done(in.Command, c.radio.Speak(in.Party, in.Frame))
	}
}

func (c *Client) receive(m mcptt.Message) {
	response, responds := m.Body.(*mcptt.Response)
	switch {
	case m.Bearer != "":
		c.multicast.Overheard(m, IndicationOf(m.Body))
	case responds && response != nil:
		c.signOn.Response(m, response)
		c.groups.Response(m)
		c.remote.Response(m)
		c.aliases.Link().Response(m)
		c.distress.Response(m)
		c.multicast.Response(m)
		c.radio.Response(m)
		c.attendance.Response(m)
		if c.calls.Receive(m); signon.Disowns(response) && c.signOn.Known() {
			c.distress.Step(emergency.ClientReconnected{}) // The request crossed the registration that it lacked.
		}
	case !c.signOn.Away() && (m.User == "" || m.User == c.ctx.User):
		c.signOn.Heard()
		c.request(m)
	default:
		c.ctx.Reply(m, mcptt.Respond(mcptt.StatusUnavailable))
	}
}

func (c *Client) request(m mcptt.Message) {
	switch body := m.Body.(type) {
	case nil, *mcptt.Response, *mcptt.Confirm:
	case *mcptt.Invite:
		c.calls.Invited(m, body)
	case *mcptt.Update, *mcptt.Info, *mcptt.Bye, *mcptt.Abandon:
		c.calls.Receive(m)
	case *mcptt.Notice, *mcptt.Receipt:
		if notice, _ := body.(*mcptt.Notice); notice != nil && notice.Listen && !notice.HasIndicator() {
			c.calls.AskedToListen(m)
		} else if _, ok := c.distress.HearRequest(m, IndicationOf(body).Caller); ok {
			c.ctx.Reply(m, mcptt.Respond(mcptt.StatusOK))
		}
	case *mcptt.AffiliationStatus:
		if !c.attendance.Notified(m, body) && !c.aliases.Notified(m, body) {
			if !c.remote.Notified(m, body) {
				c.groups.Notified(m, c.remote.Shield(body))
			}
		}
	case *mcptt.RemoteRequest:
		c.remote.Requested(m, body)
	case *mcptt.RemoteOutcome:
		c.remote.Reported(m, body)
	case *mcptt.Regroup:
		c.groups.Regrouped(m, body)
	case *mcptt.AreaNotice:
		c.areas.Told(m, body)
	case *mcptt.LocationConfiguration:
		c.ctx.Reply(m, mcptt.Respond(mcptt.StatusOK))
		c.report(c.reporter.Step(c.ctx.Now, location.Configure{Configuration: body}))
		c.reporting = c.reporter.Snapshot().Configuration
	case *mcptt.LocationRequest:
		c.ctx.Reply(m, mcptt.Respond(mcptt.StatusOK))
		c.report(c.reporter.Step(c.ctx.Now, location.Request{ID: body.ID}))
	case *mcptt.Announcement:
		c.ctx.Reply(m, mcptt.Respond(mcptt.StatusOK))
		c.multicast.Announced(body)
	default:
		c.ctx.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

// report drops a report that cannot be sent: the next one says more.
func (c *Client) report(effects []location.Effect) {
	c.ctx.Here = c.reporter.Current()
	for _, e := range effects {
		if send, ok := e.(*location.Send); ok && c.signOn.Bound() {
			report := send.Report
			if c.signOn.Epoch() != "" { // Only this SDK's server knows the mark.
				report = c.areas.Marked(report)
			}
			c.ctx.Request(c.ctx.Message(mcptt.Party{}, "", report))
		}
	}
}

// clientSignOn passes the sign-on's news to the other parts.
type clientSignOn Client

func (c *clientSignOn) Bound(b signon.Binding) {
	c.calls.Rebound(b)
	c.attendance.Rebound()
	c.session.Rebound()
	c.distress.Bound(b)
}

func (c *clientSignOn) Served() {
	c.distress.Served()
	c.groups.Step(affiliation.ClientOnline{})
	c.remote.Served()
	c.aliases.Served()
}

func (c *clientSignOn) Failed(cause error) {
	c.route.TakeOver()
	c.calls.Offline(cause)
}

// Deadline returns the next timer; zero when none runs.
func (c *Client) Deadline() time.Time {
	if c.signOn.Stopped() {
		return time.Time{}
	}
	return deadline.Earliest(c.signOn.Deadline(), c.distress.Deadline(), c.groups.Deadline(), c.aliases.Link().Deadline(), c.reporter.Deadline(),
		c.calls.Deadline(), c.attendance.Deadline(), c.session.Deadline(), c.multicast.Deadline(), c.radio.Deadline(), c.route.Deadline(), c.remote.Deadline())
}

// Expire fires the timers that are due.
func (c *Client) Expire(now time.Time) []Effect {
	if c.ctx.Now = now; c.signOn.Stopped() {
		return nil
	}
	c.signOn.Expire()
	c.distress.Expire()
	c.groups.Expire()
	c.aliases.Link().Expire()
	c.report(c.reporter.Expire(now))
	c.session.Expire()
	c.calls.Expire()
	c.radio.Expire()
	return c.settle()
}

// settle ends every step. Nothing waits for the store: a request that is sent and not saved is
// better than the reverse.
func (c *Client) settle() []Effect {
	c.signOn.Settle()
	c.aliases.Settle()
	c.multicast.Settle()
	c.remote.Settle()
	c.calls.Settle()
	c.route.Settle()
	c.radio.Settle()
	if c.calls.Settle(); c.settleSession() {
		return c.settle()
	}
	c.areas.Settle(c.aliases.Held())
	c.attendance.Settle()
	c.distress.Settle()
	c.settleMicrophone()
	c.report(c.reporter.Step(c.ctx.Now, location.Emergency{Active: c.distress.Priority() == mcptt.Emergency}))
	c.signOn.SetPace(c.pace())
	if state := c.Snapshot(); !state.equal(c.saved) {
		c.saved = state
		c.out.Save(part.Record(c.key, state))
	}
	return c.out.take()
}

func (c *Client) pace() signon.Pace {
	switch {
	case c.buttons.Any():
		return signon.Talking
	case c.calls.Any() || c.distress.Priority() != mcptt.Normal || c.distress.Waiting():
		return signon.Busy
	}
	return signon.Idle
}
