package offnet

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// RadioConfig configures a [Radio].
type RadioConfig struct {
	// Profile is the user's. It must grant [group.AllowOffNetwork].
	Profile *group.Profile
	// Groups are the documents of the user's groups. Those that have no multicast
	// address, or that do not list the user, are passed over.
	Groups []*group.Group
	// Service may be nil.
	Service *group.Service
	// Random gives call identifiers, SSRCs and back-off. No two radios may share
	// a seed. It is required.
	Random rand.Source

	// Address is the radio's own. Without it there are no private calls.
	Address netip.Addr
	// MediaPort is the first of the 2080 ports that calls started here may use. It
	// must be even. The default is 20000.
	MediaPort uint16
	// AskFirst makes group and broadcast calls wait for [Answer].
	AskFirst bool
	// ConfirmMode asks those who join the user's group calls to say so.
	ConfirmMode bool
	// MaxAlerts bounds the table of heard alerts. The default is 512.
	MaxAlerts int
	Timers    Timers

	// State restores a snapshot.
	State State
}

// State is what a radio keeps across a restart. Calls are not part of it: a radio
// finds a group's call again by its announcements.
type State struct {
	Emergency bool       `json:",omitzero"`
	Raised    []OwnAlert `json:",omitzero"`
	Heard     []Alert    `json:",omitzero"`
}

// OwnAlert is an alert that the user has raised.
type OwnAlert struct {
	Group          mcptt.GroupID
	AcknowledgedBy []mcptt.UserID `json:",omitzero"`
}

// Stats counts what a radio has dropped.
type Stats struct {
	// Damaged datagrams could not be read.
	Damaged uint64
	// Foreign ones were for another group, user or service.
	Foreign uint64
	// Overflow is the alerts and broadcasts for which there was no room.
	Overflow uint64
}

// Radio is one user's client with no network.
type Radio struct {
	config  RadioConfig
	user    mcptt.UserID
	timers  *Timers
	service group.OffNetworkService
	random  *rand.Rand
	ssrc    mcptt.SSRC

	on        bool
	emergency bool
	location  []byte
	groups    []*talkGroup
	heard     []Alert
	privates  []*privateCall
	sessions  []*session
	joined    map[Channel]int
	addresses map[mcptt.UserID]netip.Addr
	stats     Stats

	// The time and the effects of the running step.
	now time.Time
	out []Effect
}

// talkGroup holds the machines of one group.
type talkGroup struct {
	radio      *Radio
	doc        *group.Group
	alert      ownAlert
	call       groupCall
	broadcasts []*broadcast
}

// NewRadio returns a radio that is off.
func NewRadio(config RadioConfig) (*Radio, error) {
	if err := config.applyDefaults(); err != nil {
		return nil, fmt.Errorf("%w: %w", mcptt.ErrBadConfig, err)
	}
	r := &Radio{
		config: config, user: config.Profile.User, random: rand.New(config.Random),
		joined: map[Channel]int{}, addresses: map[mcptt.UserID]netip.Addr{},
	}
	r.timers = &r.config.Timers
	r.ssrc = mcptt.SSRC(1 + r.random.Uint32N(math.MaxUint32))
	if config.Service != nil {
		r.service = config.Service.OffNetwork
	}
	for _, doc := range config.Groups {
		if _, listed := doc.Member(r.user); !listed || !doc.OffNetwork.Multicast.IsValid() || r.group(doc.ID) != nil {
			continue
		}
		if err := doc.Validate(); err != nil {
			return nil, fmt.Errorf("%w: %w: %w", mcptt.ErrBadConfig, ErrInvalid, err)
		}
		enabled := *doc
		enabled.Disabled = false // it bars only service on the network
		g := &talkGroup{radio: r, doc: &enabled}
		g.alert.talkGroup, g.call.talkGroup = g, g
		r.groups = append(r.groups, g)
	}
	r.restore(config.State)
	r.config.State, r.config.Groups = State{}, nil
	return r, nil
}

func (c *RadioConfig) applyDefaults() error {
	c.MediaPort, c.MaxAlerts = cmp.Or(c.MediaPort, 20000), cmp.Or(c.MaxAlerts, 512)
	c.Address = c.Address.Unmap().WithZone("")
	first, last := int(c.MediaPort), int(c.MediaPort)+mediaPorts-1
	switch {
	case c.Profile == nil || c.Random == nil:
		return fmt.Errorf("%w: Profile and Random are required", ErrInvalid)
	case !c.Profile.Has(group.AllowOffNetwork):
		return fmt.Errorf("%w: the profile does not allow off-network use", ErrNotAuthorised)
	case first%2 != 0 || last > math.MaxUint16 || first <= monp.Port && monp.Port <= last:
		return fmt.Errorf("%w: MediaPort must be even, with %d free ports from there", ErrInvalid, mediaPorts)
	case c.MaxAlerts < 0:
		return fmt.Errorf("%w: MaxAlerts is negative", ErrInvalid)
	case c.Address.IsValid() && !isUnicast(c.Address):
		return fmt.Errorf("%w: Address %v is not one radio's", ErrInvalid, c.Address)
	}
	if err := c.Profile.Validate(); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return c.Timers.applyDefaults()
}

func (r *Radio) restore(state State) {
	r.emergency = state.Emergency || len(state.Raised) > 0
	for _, raised := range state.Raised {
		if g := r.group(raised.Group); g != nil {
			g.alert.raised, g.alert.announced = true, true
			g.alert.acknowledged = slices.Clone(raised.AcknowledgedBy)
		}
	}
	for _, alert := range state.Heard {
		if r.group(alert.Group) != nil && len(r.heard) < r.config.MaxAlerts {
			r.heard = append(r.heard, alert)
		}
	}
}

// Snapshot returns the user's emergency state, who has acknowledged her alerts,
// and the alerts of others.
func (r *Radio) Snapshot() State {
	state := State{Emergency: r.emergency, Heard: append([]Alert(nil), r.heard...)}
	for _, g := range r.groups {
		if g.alert.raised {
			state.Raised = append(state.Raised, OwnAlert{g.doc.ID, slices.Clone(g.alert.acknowledged)})
		}
	}
	return state
}

// Calls returns the calls that have not ended.
func (r *Radio) Calls() (calls []CallStatus) {
	r.eachCall(func(c callMachine) {
		if status := c.status(); status.State != CallEnded {
			calls = append(calls, status)
		}
	})
	return calls
}

// Floor returns the status of a call's floor.
func (r *Radio) Floor(call Call) FloorStatus {
	if s := r.session(call); s != nil {
		return s.floor.shown
	}
	return FloorStatus{}
}

// Stats returns the counts so far.
func (r *Radio) Stats() Stats { return r.stats }

// Step takes one input. now is the wall clock: radios compare the times at which
// calls began and changed.
func (r *Radio) Step(now time.Time, in Input) []Effect {
	r.now = now
	if err := r.step(in); err != nil {
		r.emit(&Refused{Err: err})
	}
	return r.finish()
}

func (r *Radio) step(in Input) error {
	switch in := in.(type) {
	case Datagram:
		r.receive(in)
	case SwitchOn:
		r.switchOn()
	case SwitchOff:
		r.switchOff()
	case RaiseAlert:
		return r.raiseAlert(r.config.Profile.AlertGroup(in.Group))
	case CancelAlert:
		return r.cancelAlerts(in)
	case AdoptEmergency:
		return r.adoptEmergency(in)
	case DropEmergency:
		r.dropEmergency(in.Alert, in.By)
	case SetLocation:
		return r.setLocation(in.Location)
	case StartCall:
		return r.startCall(in)
	case Answer:
		return r.withCall(in.Call, callMachine.accept)
	case Hangup:
		return r.withCall(in.Call, callMachine.leave)
	case SetCallType:
		if in.Type > mcptt.Emergency {
			return fmt.Errorf("%w: call type %v", ErrInvalid, in.Type)
		}
		return r.withCall(in.Call, func(c callMachine) error { return c.setType(in.Type) })
	case DropCallType:
		return r.dropCallType(in)
	case Press:
		return r.requestFloor(in)
	case Release:
		return r.releaseFloor(in)
	case AskPosition:
		if s := r.session(in.Call); s != nil {
			return s.floor.askPosition()
		}
		return errNoCall
	case Speak:
		if s := r.session(in.Call); s != nil {
			return s.speak(in.Frame)
		}
		return errNoCall
	default:
		return fmt.Errorf("%w: input %T", ErrInvalid, in)
	}
	return nil
}

// Deadline returns when the next timer is due, or zero.
func (r *Radio) Deadline() time.Time {
	var next timer
	for i := range r.heard {
		next = earliest(next, r.tfe1(&r.heard[i]))
	}
	for _, g := range r.groups {
		next = earliest(next, g.alert.tfe2, g.alert.cancel.timer)
	}
	r.eachCall(func(c callMachine) { next = earliest(next, c.deadline()) })
	for _, s := range r.sessions {
		next = earliest(next, s.floor.deadline())
	}
	return next.at
}

// Expire fires the timers that are due.
func (r *Radio) Expire(now time.Time) []Effect {
	r.now = now
	for _, g := range r.groups {
		g.alert.expire()
	}
	r.lapseAlerts()
	r.eachCall(callMachine.expire)
	for _, s := range slices.Clone(r.sessions) {
		s.floor.expire()
	}
	return r.finish()
}

// finish tells the user of the floors that have changed, and forgets the calls
// that are over.
func (r *Radio) finish() []Effect {
	for _, s := range r.sessions {
		s.floor.report()
	}
	r.privates = slices.DeleteFunc(r.privates, func(c *privateCall) bool { return c.state == p0StartStop })
	for _, g := range r.groups {
		g.broadcasts = slices.DeleteFunc(g.broadcasts, func(b *broadcast) bool { return b.state == b1StartStop })
	}
	out := r.out
	r.out = nil
	return out
}

func (r *Radio) emit(e Effect) { r.out = append(r.out, e) }

func (r *Radio) signallingChannels() (channels []Channel) {
	for _, g := range r.groups {
		channels = append(channels, g.signalling())
	}
	if r.config.Address.IsValid() {
		channels = append(channels, Channel{Address: netip.AddrPortFrom(r.config.Address, monp.Port)})
	}
	return channels
}

func (r *Radio) switchOn() {
	if r.on {
		return
	}
	r.on = true
	for _, channel := range r.signallingChannels() {
		r.join(channel)
	}
	for _, g := range r.groups {
		if g.alert.raised {
			g.alert.announce()
		}
	}
}

func (r *Radio) switchOff() {
	if !r.on {
		return
	}
	r.eachCall(callMachine.shutDown)
	for _, g := range r.groups {
		g.alert.tfe2.stop()
	}
	for _, channel := range r.signallingChannels() {
		r.leave(channel)
	}
	r.on = false
}

func (r *Radio) join(channel Channel) {
	if r.joined[channel]++; r.joined[channel] == 1 {
		r.emit(&Join{Channel: channel})
	}
}

func (r *Radio) leave(channel Channel) {
	if r.joined[channel]--; r.joined[channel] == 0 {
		delete(r.joined, channel)
		r.emit(&Leave{Channel: channel})
	}
}

func (r *Radio) group(id mcptt.GroupID) *talkGroup {
	for _, g := range r.groups {
		if g.doc.ID == id {
			return g
		}
	}
	return nil
}

func (r *Radio) receive(d Datagram) {
	switch {
	case !r.on:
	case d.To.Port() == monp.Port:
		r.receiveSignalling(d)
	default:
		r.receiveMedia(d)
	}
}

func (r *Radio) receiveSignalling(d Datagram) {
	var m monp.Message
	err := m.UnmarshalBinary(d.Payload)
	g := r.group(m.Group)
	switch {
	case errors.Is(err, monp.ErrMalformed):
		r.stats.Damaged++
	case err == nil && (m.Caller == r.user) != (m.Callee == r.user):
		r.receivePrivate(d.From, &m)
	case err != nil || g == nil:
		r.stats.Foreign++
	default:
		g.receive(d.From, &m)
	}
}

func (g *talkGroup) receive(from netip.Addr, m *monp.Message) {
	switch m.Type {
	case monp.GroupEmergencyAlert:
		g.hearAlert(m)
		g.learnAddress(m.Originator, from)
	case monp.GroupEmergencyAlertCancel:
		g.hearCancel(m)
	case monp.GroupEmergencyAlertAck, monp.GroupEmergencyAlertCancelAck:
		g.alert.hearAcknowledgement(m)
	case monp.GroupCallBroadcast, monp.GroupCallBroadcastEnd:
		g.hearBroadcast(m)
	default:
		g.call.receive(m)
	}
	// The cancel of an alert may name a sender who cancelled it on the network.
	if m.Type != monp.GroupEmergencyAlertCancel || m.Sender == m.Originator {
		g.learnAddress(m.Sender, from)
	}
}

// learnAddress notes where a user can be called. The members and the heard alerts
// bound the table.
func (g *talkGroup) learnAddress(user mcptt.UserID, address netip.Addr) {
	r := g.radio
	if user != "" && r.reaches(address) && (g.lists(user) || r.findAlert(g.doc.ID, user) >= 0) {
		r.addresses[user] = address
	}
}

// reaches reports whether a private call to the address is possible.
func (r *Radio) reaches(address netip.Addr) bool {
	own := r.config.Address
	return isUnicast(address) && address.BitLen() == own.BitLen() && address != own
}

func isUnicast(a netip.Addr) bool {
	return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() || a.IsLoopback()
}

func (g *talkGroup) lists(user mcptt.UserID) bool {
	_, listed := g.doc.Member(user)
	return listed
}

func (g *talkGroup) grants(rights group.MemberRights) bool {
	member, _ := g.doc.Member(g.radio.user)
	return member.Rights.Has(rights) && !g.doc.PreconfiguredOnly
}

func (g *talkGroup) signalling() Channel {
	return Channel{netip.AddrPortFrom(g.doc.OffNetwork.Multicast, monp.Port), g.doc.OffNetwork.Layer2ID}
}

// signal sends a message to the group (TS 24.379 10.2.1.1.1).
func (g *talkGroup) signal(priority mcptt.CallType, m monp.Message) {
	m.Group = g.doc.ID
	payload, err := m.MarshalBinary()
	g.radio.send(Packet{To: g.signalling(), Priority: g.doc.OffNetwork.Signalling.For(priority), Payload: payload}, err)
}

// send takes the error of encoding the payload too, so that none is lost.
func (r *Radio) send(packet Packet, err error) {
	if err != nil {
		r.emit(&Refused{Err: fmt.Errorf("%w: %w", ErrInvalid, err)})
		return
	}
	r.emit(&Send{Packet: packet})
}
