package role

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxForwarded is how many ordinary requests of one user may wait for other roles.
// As many again are kept for those that concern an emergency.
const maxForwarded = 64

// userRecord is the stored form of a [Participating].
type userRecord struct {
	Devices []*binding `json:",omitzero"`
	affiliation.UserState
	Raised []raised `json:",omitzero"`
}

// Participating is the participating MCPTT function for one user. It binds the
// user's devices, keeps their affiliations, raises their bearers, and passes
// messages between them and the controlling functions (TS 24.379 6.3.2).
type Participating struct {
	outbox
	user        mcptt.UserID
	profile     *group.Profile
	service     *group.Service
	unavailable bool

	devices       []*binding
	affiliations  *affiliation.User
	subscriptions []*subscription
	legs          []*servedLeg
	raised        []raised
	location      location.LastKnown
	forwarded     int

	multicast UseMulticast
	audiences []*audience
}

// NewParticipating returns the participating function of config.Subject.User.
func NewParticipating(config ServerConfig) (*Participating, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	var stored userRecord
	var err error
	for _, record := range config.State {
		if stored, err = readRecord[userRecord](record); err != nil {
			return nil, err
		}
	}
	p := &Participating{
		outbox: outbox{host: config.Host, serial: config.Serial}, user: config.Subject.User,
		unavailable: true, devices: stored.Devices, raised: stored.Raised,
	}
	for _, device := range p.devices {
		if device == nil {
			return nil, fmt.Errorf("%w %q: an empty device", ErrBadRecord, p.key())
		}
		// It may have been told what was never stored, so it is told again what holds.
		device.missed = true
	}
	if p.affiliations, err = affiliation.NewUser(affiliation.UserConfig{State: stored.UserState}); err != nil {
		return nil, fmt.Errorf("%w %q: %w", ErrBadRecord, p.key(), err)
	}
	return p, nil
}

// Step takes one input.
func (p *Participating) Step(now time.Time, in Input) []Effect {
	p.begin(now)
	switch in := in.(type) {
	case Documents:
		p.setDocuments(in)
	case Received:
		p.receive(in)
	case Vetted:
		p.vetted(in)
	case GroupsMoved:
		p.groupsMoved(in)
	case MediaOpened:
		p.mediaOpened(in)
	case FloorPacket:
		p.forwardFloor(in)
	case UseMulticast:
		p.multicast = in
	}
	p.settleMulticast()
	return p.end()
}

// Deadline returns the next timer; zero when none runs.
func (p *Participating) Deadline() time.Time {
	next := p.affiliations.Deadline()
	for _, device := range p.devices {
		next = deadline.Earliest(next, device.forgetAt())
	}
	for _, s := range p.subscriptions {
		next = deadline.Earliest(next, s.expires)
	}
	return next
}

// Expire fires the timers that are due.
func (p *Participating) Expire(now time.Time) []Effect {
	p.begin(now)
	for _, device := range slices.Clone(p.devices) {
		if deadline.Due(device.forgetAt(), now) {
			p.forget(device)
		}
	}
	for _, s := range slices.Clone(p.subscriptions) {
		if deadline.Due(s.expires, now) {
			p.notify(s, "")
		}
	}
	p.applyAffiliation(p.affiliations.Expire(now))
	p.settleMulticast()
	return p.end()
}

// Snapshot returns the devices and their affiliations.
func (p *Participating) Snapshot() []mcptt.Record { return recordsOf(p.appendRecord(nil)) }

// Empty reports that the user has no device, and that nothing is under way.
func (p *Participating) Empty() bool {
	return len(p.devices) == 0 && len(p.legs) == 0 && len(p.awaited) == 0 && p.opening == nil && p.affiliations.Deadline().IsZero()
}

func (p *Participating) key() mcptt.Key { return Subject{User: p.user}.key() }

func (p *Participating) appendRecord(effects []Effect) []Effect {
	record := userRecord{Devices: p.devices, UserState: p.affiliations.Snapshot(), Raised: p.raised}
	if len(record.Devices) == 0 && len(record.Affiliations) == 0 {
		return appendDelete(effects, p.key())
	}
	return appendSave(effects, p.key(), record)
}

func (p *Participating) save() { p.effects = p.appendRecord(p.effects) }

func (p *Participating) setDocuments(in Documents) {
	before := p.profile
	p.profile, p.service, p.unavailable = in.Profile, in.Service, in.Unavailable
	for _, device := range slices.Clone(p.devices) {
		switch {
		case in.Unavailable:
		case p.profile == nil || p.profile.Disabled:
			p.forget(device)
		case before != nil && !slices.Equal(before.ImplicitAffiliations, p.profile.ImplicitAffiliations):
			p.affiliateByProfile(device)
		}
	}
}

func (p *Participating) receive(in Received) {
	m := in.Message
	switch response, isResponse := m.Body.(*mcptt.Response); {
	case isResponse:
		p.answered(m.Transaction, response)
	case m.Bearer != "":
		p.overheard(m)
	case m.From == mcptt.Client:
		p.fromClient(in)
	case m.From == mcptt.Controlling && p.host.trusts(m.Peer, Subject{Group: m.Group, User: partyOf(m).Partner}):
		p.fromControlling(m)
	default:
		p.reply(m, refusal(mcptt.StatusForbidden, "this peer does not speak for the group or caller"))
	}
}

func (p *Participating) fromClient(in Received) {
	m := in.Message
	switch body := m.Body.(type) {
	case *mcptt.Register:
		p.register(m, body)
		return
	case *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		p.endOrConfirmFromClient(m)
		return
	}
	device := p.deviceAt(m.Peer, m.Client)
	if device == nil {
		p.reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningUnknownUser))
		return
	}
	if limit := p.forwardLimit(m); p.forwarded >= limit {
		p.reply(m, &mcptt.Response{
			Status: mcptt.StatusOverloaded, RetryAfter: time.Second,
			Reason: fmt.Sprintf("over the limit of %d unanswered requests for one user", limit),
		})
		return
	}
	switch body := m.Body.(type) {
	case *mcptt.Settings:
		p.settings(m, device, body)
		p.announceAnew(device)
	case *mcptt.ListeningStatus:
		p.listeningStatus(m, device, body)
	case *mcptt.Acknowledgement:
		p.acknowledgement(m, device)
	case *mcptt.Affiliate:
		p.affiliate(m, device, body)
	case *mcptt.Subscribe:
		p.subscribe(m, device, body)
	case *mcptt.Notice:
		p.noticeFromClient(in, device, body)
	case *mcptt.LocationReport:
		p.locationReport(m, device, body)
	case *mcptt.Invite:
		p.inviteFromClient(in, device, body)
	case *mcptt.Update:
		p.updateFromClient(in, device, body)
	default:
		p.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

func (p *Participating) forwardLimit(m mcptt.Message) int {
	if IndicationOf(m.Body).HasIndicator() {
		return 2 * maxForwarded
	}
	return maxForwarded
}

func (p *Participating) fromControlling(m mcptt.Message) {
	switch body := m.Body.(type) {
	case *mcptt.Notice:
		p.track(m.Group, body.Indication)
		// An alert is no call, so the callee's limits on callers do not apply (12.1.2.2).
		if refusal := p.refuseCaller(m); refusal != nil && body.CallType() != mcptt.Normal && body.Alert != mcptt.True {
			p.reply(m, refusal)
			return
		}
		p.deliver(m)
	case *mcptt.Receipt:
		p.track(m.Group, body.Indication)
		p.deliver(m)
	case *mcptt.AffiliationStatus:
		if len(body.Affiliations) == 0 {
			p.stepAffiliation(affiliation.Revoke{Group: m.Group})
		}
		p.reply(m, mcptt.Respond(mcptt.StatusOK))
	case *mcptt.Invite:
		p.inviteToClient(m, body)
	case *mcptt.Update, *mcptt.Info, *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		p.inCallFromControlling(m)
	default:
		p.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

// toClient addresses a request to one of the user's devices.
func (p *Participating) toClient(device *binding, party mcptt.Party, body mcptt.Body) mcptt.Message {
	return mcptt.Message{
		From: mcptt.Participating, To: mcptt.Client, Peer: device.Contact,
		User: p.user, Client: device.name(), Group: party.Group, Partner: party.Partner, Body: body,
	}
}

// toControlling addresses a request to a controlling function. That of a private
// call is in the caller's own server.
func (p *Participating) toControlling(client mcptt.ClientID, party mcptt.Party, body mcptt.Body) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Participating, To: mcptt.Controlling,
		User: p.user, Client: client, Group: party.Group, Partner: party.Partner, Body: body,
	}
	if !party.Private() {
		m.Peer = p.host.locate(Subject{Group: party.Group})
	}
	return m
}

// forward sends a client's request on, and counts it until it is answered.
func (p *Participating) forward(m mcptt.Message, answered func(*mcptt.Response)) {
	p.forwarded++
	p.send(m, func(response *mcptt.Response) {
		if response.Status.Final() {
			p.forwarded--
		}
		answered(response)
	})
}
