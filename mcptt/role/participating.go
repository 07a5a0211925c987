package role

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/adhoc"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/ambient"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/areas"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/attendance"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/audience"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/bridge"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/notices"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/pace"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/preestablished"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/raised"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/regroups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/remote"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxForwarded is how many ordinary requests of one user may wait for other roles.
// As many again are kept for those that are urgent.
const maxForwarded = 64

// userRecord is the stored form of a [Participating].
type userRecord struct {
	Devices []*signon.Binding `json:",omitzero"`
	affiliation.UserState
	Raised     []raised.Entry         `json:",omitzero"`
	Regroups   []regroups.Entry       `json:",omitzero"`
	Followers  []notices.Follower     `json:",omitzero"`
	Dismissals []membership.Dismissal `json:",omitzero"`
	Areas      []areas.Entry          `json:",omitzero"`
	Aliases    []mcptt.AliasHolding   `json:",omitzero"`
	AdHoc      []mcptt.GroupID        `json:",omitzero"`

	Subscriptions []membership.Subscription `json:",omitzero"`
}

// Participating is the participating MCPTT function for one user. It binds the
// user's devices, keeps their affiliations, raises their bearers, and passes
// messages between them and the controlling functions (TS 24.379 6.3.2).
type Participating struct {
	out        outbox
	devices    signon.Registry
	raised     raised.List
	groups     membership.Groups
	post       notices.Post
	pace       pace.Lanes
	calls      bridge.Calls
	sessions   preestablished.Sessions
	ambient    ambient.Watch
	regroups   regroups.List
	remote     remote.Part
	adHoc      adhoc.Calls
	watch      adhoc.Watch
	areas      areas.Watch
	listeners  *audience.Listeners
	attendance attendance.Relay
}

// NewParticipating returns the participating function of config.Subject.User.
func NewParticipating(config ServerConfig) (*Participating, error) {
	p := &Participating{}
	config.Subject = Subject{User: config.Subject.User}
	err := p.out.configure(config)
	var stored userRecord
	for i := 0; i < len(config.State) && err == nil; i++ {
		stored, err = part.Read[userRecord](config.State[i])
	}
	if err != nil {
		return nil, err
	}
	p.devices = signon.New(&p.out.step, (*deviceOwner)(p), stored.Devices)
	p.sessions.Start(&p.devices)
	p.raised = raised.New(&p.devices, stored.Raised)
	if p.groups, err = membership.New(&p.devices, &p.raised, stored.UserState); slices.Contains(stored.Devices, nil) {
		err = errors.New("an empty device")
	}
	if err = errors.Join(err, p.groups.RestoreAliases(stored.Aliases)); err != nil {
		return nil, part.Unreadable(p.out.step.Key(), err)
	}
	p.groups.RestoreSubscriptions(stored.Subscriptions)
	p.post = notices.New(&p.devices, &p.groups, &p.raised)
	p.post.Followers = stored.Followers
	p.regroups = regroups.New(&p.devices, &p.groups, stored.Regroups)
	p.remote, p.groups.Dismissals = remote.New(&p.devices, &p.groups, &p.regroups, &p.post), stored.Dismissals
	if config.Host.ControlRoom != nil {
		p.remote.Feed = &p.out
	}
	p.attendance = attendance.New(&p.devices, &p.calls)
	p.areas = areas.New(&p.devices, &p.groups, (*deviceOwner)(p), stored.Areas)
	p.adHoc.Context, p.watch = &p.out.step, adhoc.NewWatch(&p.devices, stored.AdHoc)
	p.calls = bridge.New(&p.devices, &p.groups, &p.raised, &p.post)
	p.ambient = ambient.New(&p.devices, &p.calls)
	return p, nil
}

// Step takes one input.
func (p *Participating) Step(now time.Time, in Input) []Effect {
	p.out.step.Now = now
	switch in := in.(type) {
	case Documents:
		p.setDocuments(in)
	case Received:
		p.receiveFirst(Vetted{Received: in})
	case Vetted:
		p.receiveFirst(in)
	case Order:
		p.obey(in)
	case Areas:
		p.useAreas(in)
	case GroupsMoved:
		p.calls.Moved(in.Groups)
		p.groups.Moved(in.Groups)
	case MediaOpened:
		p.sessions.MediaOpened(part.MediaID(in.Media), in.Endpoint)
		p.calls.MediaOpened(part.MediaID(in.Media), in.Endpoint)
	case FloorPacket:
		p.sessions.FloorPacket(part.MediaID(in.Media), in.From, in.Data)
		p.calls.FloorPacket(part.MediaID(in.Media), in.From, in.Data)
	case Resume:
		p.calls.Resume(p.sessions.Resume(in.Whole), p.sessions.Resume(in.Broken))
	case MediaMoved:
		p.calls.MediaMoved(part.MediaID(in.Media))
	case UseMulticast:
		p.listeners = audience.New(&p.devices, &p.groups, &p.post, in.Pool)
	}
	return p.end()
}

// Deadline returns the next timer; zero when none runs.
func (p *Participating) Deadline() time.Time {
	return deadline.Earliest(p.devices.Deadline(), p.groups.Deadline(), p.watch.Deadline(), p.pace.Deadline(), p.remote.Deadline(), p.areas.Deadline(), p.calls.Deadline(), p.sessions.Deadline())
}

// Expire fires the timers that are due.
func (p *Participating) Expire(now time.Time) []Effect {
	p.out.step.Now = now
	p.devices.Expire()
	p.groups.Expire()
	p.remote.Expire()
	p.areas.Expire()
	p.calls.Expire()
	p.watch.Expire()
	p.sessions.Expire()
	for _, r := range p.pace.Expire(now) {
		if p.devices.Sender(r.Message) == r.Device {
			p.fromDevice(r.Device, r.Message, r.Located)
		} else {
			p.out.step.Reply(r.Message, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningUnknownUser))
		}
	}
	return p.end()
}

func (p *Participating) end() []Effect {
	p.settleSessions()
	if p.calls.Settle(); !p.calls.Opening() {
		p.listeners.Settle()
	}
	p.settleAmbient()
	p.attendance.Settle()
	changed := p.out.step.TakeChanged()
	if p.areas.Settle(changed); p.out.step.TakeChanged() || changed {
		return slices.Insert(p.out.take(), 0, Effect(&Save{Record: p.record()}))
	}
	return p.out.take()
}

// Snapshot returns the devices and their affiliations.
func (p *Participating) Snapshot() []mcptt.Record {
	if record := p.record(); record.Value != nil {
		return []mcptt.Record{record}
	}
	return nil
}

func (p *Participating) record() mcptt.Record {
	record := userRecord{Devices: p.devices.Bindings(), UserState: p.groups.Snapshot(), Raised: p.raised.Entries(), Regroups: p.regroups.Entries(), Followers: p.post.Followers}
	record.Areas, record.Aliases = p.areas.Entries(), p.groups.StoredAliases()
	record.AdHoc = p.watch.Groups()
	record.Dismissals, record.Subscriptions = p.groups.Dismissals, p.groups.StoredSubscriptions()
	if len(record.Devices) == 0 && len(record.Aliases) == 0 && len(record.Affiliations) == 0 && len(record.Regroups) == 0 {
		return mcptt.Record{Key: p.out.step.Key()}
	}
	return part.Record(p.out.step.Key(), record)
}

// Empty reports that the user has no device, and that nothing is under way.
func (p *Participating) Empty() bool {
	return len(p.devices.Devices()) == 0 && p.groups.Empty() && p.post.Empty() && p.remote.Empty() && p.areas.Empty() && p.attendance.Empty() && p.calls.Empty() && p.sessions.Empty() && p.ambient.Empty() &&
		len(p.regroups.Entries())+p.regroups.Waiting() == 0 && p.pace.Deadline().IsZero()
}

// UserStatus is what a participating function knows of its user.
type UserStatus struct {
	input
	User mcptt.UserID
	// Until is when the last registration ends.
	Until        time.Time
	Affiliations []mcptt.Affiliation
	// AdHoc are the ad hoc groups in which she has heard of something being raised.
	AdHoc []mcptt.GroupID
	// Aliases are the functional aliases that she holds.
	Aliases []mcptt.AliasID

	credentials []signon.Credential
}

// Status returns a copy of what the function knows.
func (p *Participating) Status(now time.Time) UserStatus {
	status := UserStatus{User: p.out.step.User, Affiliations: p.groups.Snapshot().Affiliations, Aliases: p.groups.Aliases()}
	status.AdHoc = slices.Clone(p.watch.Groups())
	status.Until, status.credentials = p.devices.Status(now)
	return status
}

func (p *Participating) setDocuments(in Documents) {
	step, before := &p.out.step, p.out.step.Profile
	step.Profile, step.Service, step.Unavailable = in.Profile, in.Service, in.Unavailable
	p.groups.ReviewAliases()
	if p.devices.FollowProfile(); before != nil && in.Profile != nil {
		p.calls.RightsLost(before.Rights &^ in.Profile.Rights)
		p.ambient.FollowProfile()
	}
	if !in.Unavailable && before != nil && in.Profile != nil && !slices.Equal(before.ImplicitAffiliations, in.Profile.ImplicitAffiliations) {
		p.groups.FollowProfile(p.devices.Devices()...)
	}
}

func (p *Participating) receive(in Vetted) {
	m := in.Message
	switch _, response := m.Body.(*mcptt.Response); {
	case m.Body == nil:
		p.devices.Leave(signon.Seat{Peer: m.Peer, Identity: in.proof.Identity})
	case response:
		p.groups.Answered(m)
		p.ambient.Answered(m)
		p.regroups.Answered(m)
		p.remote.Answered(m)
		p.watch.Answered(m)
		p.areas.Answered(m)
		p.attendance.Answered(m)
		if p.post.Answered(m); m.From == mcptt.Controlling && m.Body.(*mcptt.Response).Status.OK() {
			p.post.Overhear(m, m.Body.(*mcptt.Response).Indication)
			p.watch.Overhear(m, m.Body.(*mcptt.Response).Indication)
		}
		p.calls.Receive(m, nil)
	case m.Bearer != "":
		p.overheard(m)
	case m.From == mcptt.Client:
		p.fromClient(in)
		p.groups.HeardFrom(p.devices.Sender(m))
	case m.From == mcptt.Controlling && p.out.host.trusts(m.Peer, Subject{Group: m.Group, User: part.PartyOf(m).Partner}):
		if !p.remote.FromControlling(m, in.Sender, in.SenderUnavailable) {
			p.fromControlling(m)
		}
	default:
		p.out.step.Reply(m, part.Refusal(mcptt.StatusForbidden, "this peer does not speak for the group or caller"))
	}
}

func (p *Participating) fromClient(in Vetted) {
	m, step := in.Message, &p.out.step
	var device *signon.Device
	switch body := m.Body.(type) {
	case *mcptt.Register:
		p.devices.Register(m, body, in.proof)
		return
	case *mcptt.BindingQuery:
		p.devices.Query(m)
		return
	case *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		p.admit(m) // It refuses none of these.
		p.calls.Receive(m, nil)
		return
	case *mcptt.Settings:
		if in.proof.Verdict == signon.NoToken {
			break
		}
		if device = p.devices.Authorise(m, in.proof, in.offer); device == nil {
			return
		}
	}
	if device == nil {
		device = p.devices.Sender(m)
	}
	limit := maxForwarded
	if IndicationOf(m.Body).HasIndicator() {
		limit *= 2
	}
	switch {
	case device == nil:
		step.Reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningUnknownUser))
	case !p.admit(m), p.waits(device, in), p.remote.FromDevice(m, device):
	case p.post.Waiting()+p.calls.Waiting()+p.regroups.Waiting() >= limit:
		step.Reply(m, part.Busy(fmt.Sprintf("over the limit of %d unanswered requests for one user", limit)))
	default:
		p.fromDevice(device, m, in.Located)
	}
}

// waits reports whether a request comes too fast, and is held back or answered.
func (p *Participating) waits(device *signon.Device, in Vetted) bool {
	asked := IndicationOf(in.Message.Body)
	if _, opensCall := in.Message.Body.(*mcptt.Invite); opensCall || !asked.HasIndicator() {
		return false
	}
	request := pace.Request{Message: in.Message, Device: device, Asked: asked, Located: in.Located}
	return !p.pace.Admit(&p.out.step, request, p.post.Unfinished(device))
}

func (p *Participating) fromDevice(device *signon.Device, m mcptt.Message, located *mcptt.Location) {
	m.Group = p.regroups.Constituent(m.Group)
	m, refused := p.vetAdHoc(m)
	if refused {
		return
	}
	p.areas.Observe(device, locationIn(m.Body))
	p.areas.Compare(device, m.Body)
	switch step := &p.out.step; body := m.Body.(type) {
	case *mcptt.Settings:
		p.devices.Settings(m, device, body)
		p.listeners.AnnounceAnew(device)
	case *mcptt.ListeningStatus:
		if m.Partner != "" && m.Partner != step.User {
			step.Reply(m, part.Refusal(mcptt.StatusForbidden, "the listening status is about another user"))
			return
		}
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.listeners.Status(device, body)
	case *mcptt.Acknowledgement:
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.listeners.Forward(device, m.Group, body)
	case *mcptt.Affiliate:
		p.groups.Affiliate(m, device, p.regroups.Affiliating(body))
	case *mcptt.ActivateAliases:
		p.groups.Activate(m, body)
	case *mcptt.Regroup:
		p.regroups.Requested(m, device, *body)
	case *mcptt.Subscribe:
		if body.Conference {
			p.attendance.Subscribe(m, device, body)
			return
		}
		p.groups.Subscribe(m, device, body)
	case *mcptt.Notice:
		p.post.FromClient(m, device, located)
	case *mcptt.LocationReport:
		p.post.Report(m, device, body)
	case *mcptt.Invite:
		p.originate(m, device, located)
	case *mcptt.Update:
		p.calls.Receive(m, located)
	default:
		step.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

func (p *Participating) fromControlling(m mcptt.Message) {
	if refusal := p.adHoc.RefuseTerminating(m); refusal != nil {
		p.out.step.Reply(m, refusal)
		return
	}
	if !p.admit(m) {
		return
	}
	p.post.Overhear(m, IndicationOf(m.Body))
	p.watch.Overhear(m, IndicationOf(m.Body))
	switch body := m.Body.(type) {
	case *mcptt.Notice:
		p.calls.Notified(m, body.Indication)
		p.post.Deliver(m, body.Indication)
	case *mcptt.Receipt:
		p.post.Deliver(m, body.Indication)
	case *mcptt.AffiliationStatus:
		if body.Conference != nil {
			p.attendance.Notified(m, body)
			return
		}
		if p.calls.Resolved(m) || p.groups.AliasNotified(m, body) {
			return
		}
		if len(body.Affiliations) == 0 {
			p.groups.Revoke(m.Group)
		}
		p.out.step.Reply(m, mcptt.Respond(mcptt.StatusOK))
	case *mcptt.Invite:
		p.calls.Terminate(m)
	case *mcptt.Regroup:
		p.regroups.Told(m, *body)
	default:
		if leg.Within(body) {
			p.calls.Receive(m, nil)
		} else {
			p.out.step.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
		}
	}
}

// overheard takes this server's own copy of what a device was sent by multicast.
func (p *Participating) overheard(m mcptt.Message) {
	if m.Peer == "" && m.From == mcptt.Controlling {
		p.raised.Track(m.Group, IndicationOf(m.Body))
		if update, ok := m.Body.(*mcptt.Update); ok {
			p.calls.Overheard(m, update)
		}
	}
}

// deviceOwner is a [Participating] as a [signon.Owner], whose methods it must not export.
type deviceOwner Participating

func (p *deviceOwner) Disconnected(device *signon.Device) { p.disconnect(device, false) }
func (p *deviceOwner) Moved(device *signon.Device)        { p.disconnect(device, true) }
func (p *deviceOwner) Forgotten(device *signon.Device)    { p.groups.Forgotten(device) }
func (p *deviceOwner) Deregistered()                      { p.groups.Deregistered() }
func (p *deviceOwner) InEmergency() bool                  { return len(p.raised.Entries()) > 0 || p.calls.Urgent() }
func (p *deviceOwner) MayRegister() bool                  { return p.out.host.mayRegister(p.out.step.User) }
func (p *deviceOwner) WantsTokens() bool                  { return p.out.host.Tokens }

func (p *deviceOwner) Sessions(device *signon.Device) []mcptt.SessionID {
	return slices.Concat(p.calls.Sessions(device), p.groups.Sessions(device), p.attendance.Sessions(device), p.remote.Sessions(device), p.sessions.Of(device))
}

func (p *deviceOwner) InCall(session mcptt.SessionID) *signon.Device {
	return p.calls.DeviceIn(session)
}

func (p *deviceOwner) Bound(device *signon.Device, arrival signon.Arrival) {
	if p.groups.Bound(device, arrival); arrival.Back {
		p.regroups.Bound(device)
		p.watch.Returned(device)
	}
	p.areas.Bound(device, arrival)
	if arrival.Fresh && p.out.host.Reporting != nil {
		p.out.step.Request(p.devices.ToClient(device, mcptt.Party{}, p.out.host.Reporting)) // TS 24.379 13.2.2
	}
}
