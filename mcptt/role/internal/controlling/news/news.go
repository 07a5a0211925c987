// Package news holds a controlling function's emergency state: it judges requests, keeps the
// records, and sees to it that each affiliated device hears of each change.
package news

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/multicast"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// pairLinger is how long after its last request a pair of users goes on calling for one who
// is not registered, and remembers what was cancelled.
const pairLinger = time.Hour

// Desk is the emergency state of one group or pair of users, and its delivery.
type Desk struct {
	*part.Context
	audience *multicast.Audience
	state    *emergency.Group
	encoder  standingEncoder
	// peers holds the servers of the affiliated devices that are not served here.
	peers map[mcptt.Device]mcptt.Address
	// tells wait, within one step, for a message of the call to carry them.
	tells    []*emergency.Tell
	carriers map[mcptt.Device]*emergency.Tell
	notices  leg.Table[*emergency.Tell]
	// forgetAt runs only for a pair.
	forgetAt time.Time
	deletion deletion
	policy   emergency.CancelPolicy
	// Watcher, if set, follows the state.
	Watcher Watcher
}

// Watcher is told, in the middle of a step, of each change and of each acknowledgement.
type Watcher interface {
	Follow(emergency.Change)
	Heard(mcptt.Device, mcptt.Indication)
	// Place takes the position in a request that has been granted.
	Place(mcptt.UserID, *mcptt.Location)
}

// New returns the desk that saved the records.
func New(audience *multicast.Audience, policy emergency.CancelPolicy, records []mcptt.Record) (*Desk, error) {
	d := &Desk{Context: audience.Context, audience: audience, policy: policy, peers: map[mcptt.Device]mcptt.Address{}}
	state, err := d.restore(records)
	if err != nil {
		return nil, err
	}
	if d.Private() {
		d.forgetAt = deadline.AtOnce()
	}
	return d, part.Unreadable(d.Key(), d.begin(state))
}

func (d *Desk) begin(state emergency.GroupState) (err error) {
	d.state, err = emergency.NewGroup(emergency.GroupConfig{CancelPolicy: d.policy, State: state, FirstWave: d.FirstWave})
	return err
}

// View is what other parts may ask of the state.
type View interface {
	Type() mcptt.CallType
	Rank(mcptt.UserID) mcptt.CallType
	Affiliated(mcptt.Device) bool
	Queued(mcptt.Device) bool
	Affiliations() int
	Devices() []mcptt.Device
	Standing() emergency.Standing
	Acknowledgements(mcptt.UserID) (alert, state emergency.Acknowledgements)
}

// State returns the state, to read within this step.
func (d *Desk) State() View { return d.state }

// Empty reports that there is no affiliation, no history, and nothing under way.
func (d *Desk) Empty() bool { return d.state.Empty() && len(d.notices) == 0 }

// Deadline returns the next timer.
func (d *Desk) Deadline() time.Time {
	return deadline.Earliest(d.state.Deadline(), d.forgetAt, d.deletion.at, d.audience.Deadline())
}

// Expire fires the state's timers, and returns the devices of the wave that is told in this step.
func (d *Desk) Expire() (wave []mcptt.Device) {
	effects := d.state.Expire(d.Now)
	for _, effect := range effects {
		if told, ok := effect.(*emergency.Wave); ok {
			wave = told.Devices
		}
	}
	d.apply(effects)
	d.expireDeletion()
	return wave
}

// ExpireMulticast tells by unicast those who have not acknowledged a multicast, repeats what
// is due, and returns the bearers on which it did.
func (d *Desk) ExpireMulticast() []mcptt.TMGI {
	for _, tell := range d.audience.Overdue() {
		d.told(tell, emergency.NotCarried)
	}
	return d.audience.Repeat(d.state)
}

// Linger keeps a pair for another while.
func (d *Desk) Linger() { d.forgetAt = d.Now.Add(pairLinger) }

// ExpirePair forgets a pair in which nothing stands, since there are too many possible pairs
// to remember them all.
func (d *Desk) ExpirePair(inCall bool) {
	if !deadline.Due(d.forgetAt, d.Now) {
		return
	}
	standing := d.state.Standing()
	if inCall || !standing.Until.IsZero() || d.forgetAt.Equal(deadline.AtOnce()) {
		d.Linger()
		return
	}
	if d.forgetAt = (time.Time{}); standing.Type == mcptt.Normal && len(standing.Alerts) == 0 && !d.state.Empty() {
		d.Forget()
	}
}

// Forget deletes the state of a group or pair that is no more.
func (d *Desk) Forget() {
	for _, record := range d.Snapshot() {
		d.Save(mcptt.Record{Key: record.Key})
	}
	_ = d.begin(emergency.GroupState{}) // An empty state is always possible.
}

// Step takes an input of the state's.
func (d *Desk) Step(in emergency.GroupInput) { d.apply(d.state.Step(d.Now, in)) }

func (d *Desk) apply(effects []emergency.GroupEffect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *emergency.Change:
			if d.Transition(*effect); d.Watcher != nil {
				d.Watcher.Follow(*effect)
			}
		case *emergency.Keep:
			d.Save(d.record(effect.User))
		case *emergency.Tell:
			d.tells, d.carriers = append(d.tells, effect), nil
		}
	}
}

// ToMember addresses a request to a device's participating function.
func (d *Desk) ToMember(device mcptt.Device, body mcptt.Body) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating,
		User: device.User, Client: device.Client, Group: d.Group, Body: body, Peer: d.peers[device],
	}
	if d.Private() {
		m.Partner, m.Peer = d.OtherThan(device.User), d.Locate(part.Subject{User: device.User})
	} else if d.standsForUser(device) {
		m.Peer = d.Locate(part.Subject{User: device.User})
	} else if id := mcptt.GroupID(device.User); slices.Contains(d.Links, id) {
		m.Peer = d.Locate(part.Subject{Group: id})
	}
	return m
}

// Carrier returns the tell that a message of the call can bring to a device: one that gives
// the group's present type.
func (d *Desk) Carrier(device mcptt.Device) *emergency.Tell {
	if d.carriers == nil && len(d.tells) > 0 {
		d.carriers = make(map[mcptt.Device]*emergency.Tell, len(d.tells))
		for _, tell := range d.tells {
			news := tell.Indication
			if (news.Emergency != mcptt.Absent || news.ImminentPeril != mcptt.Absent) && news.CallType() == d.state.Type() {
				d.carriers[tell.Device] = tell
			}
		}
	}
	return d.carriers[device]
}

// Carry takes a device's [Desk.Carrier], whose fate [Desk.Carried] must be told.
func (d *Desk) Carry(device mcptt.Device) *emergency.Tell {
	tell := d.Carrier(device)
	if tell == nil {
		return nil
	}
	taken := *tell
	*tell = emergency.Tell{}
	delete(d.carriers, device)
	return &taken
}

// Carried takes a response to the message that took a tell, and returns the tell while that
// is open. A device that rings has the news.
func (d *Desk) Carried(tell *emergency.Tell, status mcptt.Status) *emergency.Tell {
	switch {
	case tell == nil:
	case status.OK() || status == mcptt.StatusRinging:
		d.told(tell, emergency.Acknowledged)
	case status.Final():
		d.told(tell, emergency.NotCarried)
	default:
		return tell
	}
	return nil
}

// Flush sends as notices what no message of the call has carried (TS 24.379 6.3.3.1.11).
func (d *Desk) Flush() {
	var notice *mcptt.Notice
	for i := 0; i < len(d.tells); i++ { //nolint:intrange // A multicast may free further tells.
		tell := d.tells[i]
		if tell.Device.User == "" {
			continue
		}
		if notice == nil || notice.Indication != tell.Indication {
			notice = &mcptt.Notice{Indication: tell.Indication}
		}
		if d.audience.Covers(tell) {
			d.Broadcast(tell, notice)
		} else {
			d.notices.Ask(d.Context, d.ToMember(tell.Device, notice), tell)
		}
	}
	d.tells, d.carriers = nil, nil
}

// Broadcast sends a tell by multicast, in body.
func (d *Desk) Broadcast(tell *emergency.Tell, body mcptt.Body) {
	awaited := d.audience.Tell(tell, body)
	if news := tell.Indication; news.Alert == mcptt.False || news.Emergency == mcptt.False {
		d.audience.Copy(d.ToMember(tell.Device, &mcptt.Notice{Indication: news}))
	}
	if !awaited {
		d.told(tell, emergency.Multicast)
	}
}

// Acknowledgement takes a device's word that it has had a multicast. Between two users it is
// only a sign of life.
func (d *Desk) Acknowledgement(device mcptt.Device, of mcptt.TransactionID) {
	if d.Private() {
		d.Step(emergency.Alive{Device: mcptt.Device{User: device.User}})
		return
	}
	if tell := d.audience.Acknowledged(device, of); tell != nil {
		d.told(tell, emergency.Acknowledged)
	}
}

// Answered takes a response, and returns the device if it has acknowledged a notice.
func (d *Desk) Answered(m mcptt.Message) (device mcptt.Device, reached bool) {
	switch tell, response := d.notices.Take(m); {
	case response == nil:
	case response.Status.OK():
		d.told(tell, emergency.Acknowledged)
		return tell.Device, true
	case response.Status.Transient() || response.Status == mcptt.StatusBusy, d.IsLink(m),
		response.Status == mcptt.StatusNotFound && (!d.forgetAt.IsZero() || d.standsForUser(tell.Device)): // Nobody tells these when a user registers.
		d.told(tell, emergency.Unanswered)
	default:
		d.told(tell, emergency.Away)
	}
	return device, false
}

func (d *Desk) told(tell *emergency.Tell, delivery emergency.Delivery) {
	if delivery == emergency.Acknowledged && d.Watcher != nil {
		d.Watcher.Heard(tell.Device, tell.Indication)
	}
	d.Step(emergency.Told{Device: tell.Device, Ticket: tell.Ticket, Delivery: delivery})
}
