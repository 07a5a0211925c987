package role

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// memberRecord is the stored form of one user's affiliation to a group.
type memberRecord struct{ Devices []memberDevice }

type memberDevice struct {
	emergency.Member
	// Peer is the device's server; empty for this one.
	Peer mcptt.Address `json:",omitzero"`
}

// Controlling is the controlling MCPTT function of one group. It owns the group's
// emergency state, its alerts, its call and its floor (TS 24.379 6.3.3). For private
// calls it treats two users as a group of their own (11.1.1.4).
type Controlling struct {
	outbox
	subject     Subject
	document    *group.Group
	service     *group.Service
	unavailable bool

	state *emergency.Group
	// peers holds the servers of the affiliated devices that are not served here.
	peers map[mcptt.Device]mcptt.Address
	// tells wait, within one step, for a message of the call to carry them.
	tells    []*emergency.Tell
	carriers map[mcptt.Device]*emergency.Tell

	call *call.Group
	// live is nil when no call runs.
	live *liveCall
	// pair is nil in a group.
	pair *pair

	multicast  UseMulticast
	listeners  map[mcptt.Device]*mcptt.ListeningStatus
	broadcasts broadcasts
}

// NewControlling returns the controlling function of config.Subject.
func NewControlling(config ServerConfig) (*Controlling, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	c := &Controlling{
		outbox: outbox{host: config.Host, serial: config.Serial}, subject: config.Subject,
		unavailable: true, peers: map[mcptt.Device]mcptt.Address{},
	}
	state, err := c.restore(config.State)
	if err != nil {
		return nil, err
	}
	policy := config.Host.CancelPolicy
	if c.subject.Partner != "" {
		c.pair, policy = &pair{forgetAt: deadline.AtOnce()}, nil
	}
	if c.state, err = emergency.NewGroup(emergency.GroupConfig{CancelPolicy: policy, State: state}); err != nil {
		return nil, fmt.Errorf("%w %q: %w", ErrBadRecord, c.key(""), err)
	}
	c.call, err = call.NewGroup(call.GroupConfig{State: call.GroupState{Type: c.state.Type()}})
	return c, err
}

func (c *Controlling) restore(records []mcptt.Record) (state emergency.GroupState, err error) {
	for _, record := range records {
		if record.Key == c.key("") {
			if state.Standing, err = readRecord[emergency.Standing](record); err != nil {
				return state, err
			}
			continue
		}
		member, err := readRecord[memberRecord](record)
		if err != nil {
			return state, err
		}
		for _, device := range member.Devices {
			state.Members = append(state.Members, device.Member)
			c.setPeer(device.Device, device.Peer)
		}
	}
	return state, nil
}

// Step takes one input.
func (c *Controlling) Step(now time.Time, in Input) []Effect {
	c.begin(now)
	switch in := in.(type) {
	case Resign:
		c.resign()
	case Merge:
		c.merge(in)
	case FloorPacket:
		c.floorPacket(in)
	case SpeechHeard:
		c.speechHeard(in)
	case Received:
		c.receive(in)
	case MediaOpened:
		c.mediaOpened(in)
	case Documents:
		c.setDocuments(in)
	case UseMulticast:
		c.multicast, c.listeners = in, map[mcptt.Device]*mcptt.ListeningStatus{}
	case SubchannelRefused:
		c.subchannelRefused(in)
	}
	c.settleMulticast()
	c.flushTells()
	return c.end()
}

// Deadline returns the next timer; zero when none runs.
func (c *Controlling) Deadline() time.Time {
	if c.live == nil {
		return deadline.Earliest(c.state.Deadline(), c.pair.deadline(), c.multicastDue())
	}
	return deadline.Earliest(c.state.Deadline(), c.pair.deadline(), c.call.Deadline(), c.live.floor.Deadline(), c.live.wakeAt, c.multicastDue())
}

// Expire fires the timers that are due.
func (c *Controlling) Expire(now time.Time) []Effect {
	c.begin(now)
	c.applyState(c.state.Expire(now))
	if c.followState() {
		c.restateAll()
	}
	c.applyCall(c.call.Expire(now))
	if c.live != nil {
		c.applyFloor(c.live.floor.Expire(now), true)
	}
	if c.live != nil && deadline.Due(c.live.wakeAt, now) {
		c.wakeLegs()
	}
	if deadline.Due(c.pair.deadline(), now) {
		c.expirePair()
	}
	c.expireMulticast()
	c.settleMulticast()
	c.flushTells()
	return c.end()
}

// Snapshot returns the group's state, and who is affiliated and has heard of it.
func (c *Controlling) Snapshot() []mcptt.Record {
	effects := c.appendRecord(nil, "")
	var users []mcptt.UserID
	for _, device := range c.state.Snapshot().Members {
		users = append(users, device.User)
	}
	slices.Sort(users)
	for _, user := range slices.Compact(users) {
		effects = c.appendRecord(effects, user)
	}
	return recordsOf(effects)
}

// Empty reports that the group has no affiliation, no history and no call.
func (c *Controlling) Empty() bool {
	return c.state.Empty() && c.live == nil && len(c.awaited) == 0 && c.opening == nil
}

func (c *Controlling) key(user mcptt.UserID) mcptt.Key {
	if user == "" {
		return c.subject.key()
	}
	return c.subject.key() + "|" + mcptt.Key(user)
}

func (c *Controlling) appendRecord(effects []Effect, user mcptt.UserID) []Effect {
	if user == "" {
		return appendSave(effects, c.key(""), c.state.Standing())
	}
	var record memberRecord
	for _, member := range c.state.Members(user) {
		record.Devices = append(record.Devices, memberDevice{Member: member, Peer: c.peers[member.Device]})
	}
	if len(record.Devices) == 0 {
		return appendDelete(effects, c.key(user))
	}
	return appendSave(effects, c.key(user), record)
}

func (c *Controlling) setPeer(device mcptt.Device, peer mcptt.Address) {
	if peer == "" {
		delete(c.peers, device)
	} else {
		c.peers[device] = peer
	}
}

func (c *Controlling) setDocuments(in Documents) {
	c.service, c.unavailable = in.Service, in.Unavailable
	if c.pair != nil || in.Group == nil && in.Unavailable {
		return
	}
	c.document = in.Group
	before := c.state.Devices()
	c.applyState(c.state.Step(c.now, emergency.Documents{Group: in.Group, Service: in.Service}))
	c.stepCall(call.Document{Group: in.Group})
	c.followRights()
	for _, device := range before {
		if c.state.Affiliated(device) {
			continue
		}
		// Another server learns of it when it next refreshes the affiliation.
		if c.peers[device] == "" {
			c.send(c.toMember(device, &mcptt.AffiliationStatus{}), nil)
		}
		c.setPeer(device, "")
	}
}

func (c *Controlling) receive(in Received) {
	m := in.Message
	if response, isResponse := m.Body.(*mcptt.Response); isResponse {
		c.answered(m.Transaction, response)
		return
	}
	if m.From != mcptt.Participating || !c.host.trusts(m.Peer, Subject{User: m.User}) {
		c.reply(m, refusal(mcptt.StatusForbidden, "this peer does not speak for the user"))
		return
	}
	if c.pair != nil {
		if refusal := c.describePair(in); refusal != nil {
			c.reply(m, refusal)
			return
		}
	}
	switch body := m.Body.(type) {
	case *mcptt.GroupAffiliation:
		c.affiliation(m, body)
	case *mcptt.Notice:
		c.notice(in, body)
	case *mcptt.LocationReport:
		c.applyState(c.state.Step(c.now, emergency.Move{User: m.User, Location: body.Location}))
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
	case *mcptt.Invite:
		c.invite(in, body)
	case *mcptt.Update, *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		c.inCall(in)
	case *mcptt.ListeningStatus:
		c.listeningStatus(m, body)
	case *mcptt.Acknowledgement:
		c.acknowledgement(m, body)
	default:
		c.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

// refuseWithoutDocument is TS 24.379 6.3.5.2 steps 2 and 3. A server does not stand
// in for a group that it routes elsewhere.
func (c *Controlling) refuseWithoutDocument() *mcptt.Response {
	switch {
	case c.pair == nil && c.host.locate(c.subject) != "":
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoControllingFunction)
	case c.document != nil:
		return nil
	case c.unavailable:
		return tryAgain(mcptt.WarningGroupUnavailable)
	}
	return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup)
}

func (c *Controlling) toMember(device mcptt.Device, body mcptt.Body) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating,
		User: device.User, Client: device.Client, Group: c.subject.Group, Body: body, Peer: c.peers[device],
	}
	if c.pair != nil {
		m.Partner, m.Peer = c.otherThan(device.User), c.host.locate(Subject{User: device.User})
	}
	return m
}

// confirm answers with success. Within one server it is the participating function
// that waits for the store.
func (c *Controlling) confirm(request mcptt.Message, response *mcptt.Response) {
	if request.Peer != "" {
		response.Epoch = c.host.Epoch
	}
	c.emit(&Send{Message: request.Reply(response), Durable: request.Peer != ""})
}
