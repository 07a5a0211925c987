package role

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/incident"
)

// Order is an operator's order, for the role of its [control.Order.Place]. The step has
// one [*Obeyed]. Without [Host.ControlRoom] every order is refused.
type Order struct {
	input
	Order control.Order
	// Operator is the profile of Order.By. Nil grants nothing, and OperatorUnavailable is true when
	// it is nil because the directory has not answered.
	Operator            *group.Profile
	OperatorUnavailable bool
	// Errand is true for the order of an [Errand], which needs no rights.
	Errand bool
	// Template is the document that a [control.Regroup] names.
	Template *group.Group
}

// Obeyed says how an [Order] has ended. One that has failed has changed nothing.
type Obeyed struct {
	effect
	Err error
}

// Errand asks that an order be obeyed in its place, at this server or another of its
// cluster. Answer it with one [ErrandDone].
type Errand struct {
	effect
	Order control.Order
	id    incident.ErrandID
}

// ErrandDone gives the role that has sent an [Errand] its result.
type ErrandDone struct {
	input
	Errand *Errand
	Err    error
}

// FeedEvent is for the feed, in the same transaction as the step's each [Save]. Its Number
// is not set. Those of the floor are valid only until the role's next step.
type FeedEvent struct {
	effect
	control.Event
}

var errNoRoom = fmt.Errorf("%w: the server has no control room", control.ErrRefused)

// obey has do carry out an order that is sound and allowed. document is that of the role's group.
func (o *outbox) obey(in Order, document *group.Group, do func() error) {
	err := o.refuseOrder(in, document)
	if err == nil {
		err = do()
	}
	if err == nil && !in.Errand {
		o.Note(control.Event{Type: control.Commanded, Group: o.step.Group, User: in.Order.By, By: in.Order.By, Order: &in.Order})
	}
	o.emit(&Obeyed{Err: err})
}

func (o *outbox) refuseOrder(in Order, document *group.Group) error {
	place, err := in.Order.Place()
	switch step := &o.step; {
	case o.host.ControlRoom == nil:
		return errNoRoom
	case err != nil:
		return err
	case Subject(place) != Subject(step.Subject) || step.Group != "" && step.Remote(step.Group):
		return fmt.Errorf("%w: another server has it", control.ErrNotFound)
	case in.Errand:
		return nil
	case in.Operator == nil && in.OperatorUnavailable:
		return errNoDocuments
	case in.Operator == nil || in.Operator.Disabled || in.Operator.User != in.Order.By:
		return &control.RightError{Right: "a profile that is enabled"}
	}
	err = o.judgeRights(control.Claim{Order: in.Order, Profile: in.Operator, Group: document})
	if err != nil && document == nil && o.step.Group != "" && o.step.Unavailable {
		return errNoDocuments
	} else if err != nil && !errors.Is(err, control.ErrForbidden) {
		return fmt.Errorf("%w: %w", control.ErrForbidden, err)
	}
	return err
}

var errNoDocuments = fmt.Errorf("%w: the directory has not answered", control.ErrUnavailable)

func (o *outbox) judgeRights(claim control.Claim) error {
	if rights := o.host.ControlRoom.Rights; rights != nil {
		return rights(claim)
	}
	return control.DefaultRights(claim)
}

// Note implements [incident.Outlet].
func (o *outbox) Note(event control.Event) {
	event.Time = o.step.Now
	o.emit(&FeedEvent{Event: event})
}

// Errand implements [incident.Outlet].
func (o *outbox) Errand(id incident.ErrandID, order control.Order) {
	o.emit(&Errand{Order: order, id: id})
}

// openBook gives a controlling function its book, which with no room stays empty.
func (c *Controlling) openBook(records []mcptt.Record) (err error) {
	room := c.out.host.ControlRoom
	if room == nil {
		c.book, err = incident.New(c.desk, nil, nil, nil)
		return err
	}
	c.book, err = incident.New(c.desk, &c.out, room.Escalation, records)
	return err
}

func (c *Controlling) obey(in Order) {
	step := &c.out.step
	var document *group.Group
	if step.Rules != nil {
		document = step.Rules.Document
	}
	c.out.obey(in, document, func() error {
		switch command := in.Order.Command.(type) {
		case control.Regroup, control.RemoveRegroup:
			return c.regroupByOrder(in, in.Order.Regroup())
		case control.SetArea:
			return c.areas.Set(command.AlertArea)
		case control.RemoveArea:
			return c.areas.Remove(command.Area)
		case control.DeactivateAlias:
			return c.deactivateAlias(in.Order.By, command)
		case control.ChangeParticipants:
			return c.changeParticipants(command)
		case control.EndCall:
			return c.conference.End(command)
		case control.RemoveFromCall:
			return c.conference.PutOut(command)
		case control.RevokeFloor:
			return c.conference.Revoke(command)
		case control.Cancel:
			if !in.Errand && !c.policyAllows(command, in.Operator, document) {
				return &control.RightError{Right: "that of the server's policy on cancelling an emergency"}
			}
		case control.Raise:
			if step.Rules == nil && step.Unavailable && !step.Private() {
				return errNoDocuments
			}
		}
		if step.Private() && !c.conference.Running() {
			c.desk.Linger()
			c.setRules(group.PrivateRules(step.Service, group.PrivateCall{Caller: step.User, Callee: step.Partner}))
		}
		defer c.conference.FollowState()
		return c.book.Obey(in.Order, in.Errand)
	})
}

func (c *Controlling) policyAllows(cancel control.Cancel, operator *group.Profile, document *group.Group) bool {
	named, _ := cancel.Incident.Parse() // The order has been checked.
	policy := c.out.host.CancelPolicy
	return policy == nil || named.Kind != control.Emergency || document == nil ||
		policy(emergency.CancelRequest{Group: document, Profile: operator, Causes: c.desk.State().Standing().Causes})
}

// Incidents returns what stands, or only the incident that has an ID. It needs [Host.ControlRoom].
func (c *Controlling) Incidents(only control.IncidentID) []control.Incident { return c.book.List(only) }

// Call returns the call that runs, or nil.
func (c *Controlling) Call() *control.Call {
	id, caller := c.conference.Call()
	if id == "" {
		return nil
	}
	about := c.aboutCall(caller)
	_, participants := c.conference.Status()
	return &control.Call{
		ID: id, Group: about.Group, User: caller, Partner: about.Partner, Priority: about.Kind,
		Participants: listDevices(participants), Talkers: c.conference.Talkers(), OneWay: c.conference.OneWay(),
	}
}

// Affiliated returns the devices that are affiliated to the group.
func (c *Controlling) Affiliated() []control.Device { return listDevices(c.desk.Affiliated()) }

func listDevices(devices []mcptt.Device) (listed []control.Device) {
	for _, device := range devices {
		listed = append(listed, control.Device{User: device.User, Client: device.Client})
	}
	return listed
}

// callLog is what the feed has been told of a controlling function's call.
type callLog struct {
	id      mcptt.CallID
	caller  mcptt.UserID
	talkers []mcptt.UserID
	// next and events are reused, so that a floor request allocates nothing.
	next   []mcptt.UserID
	events []FeedEvent
}

// logCall ends each step.
func (c *Controlling) logCall() {
	if c.out.host.ControlRoom == nil {
		return
	}
	log := &c.log
	log.events = log.events[:0]
	if id, caller := c.conference.Call(); id != log.id {
		if c.logTalkers(nil); log.id != "" {
			c.logEvent(control.CallEnded, log.caller, "")
		}
		if log.id, log.caller = id, caller; id != "" {
			c.logEvent(control.CallStarted, caller, c.conference.AliasOf(caller, nil))
		}
	}
	for _, effect := range c.out.effects {
		if set, ok := effect.(*SetTalkers); ok {
			c.logTalkers(set.Talkers)
		}
	}
}

func (c *Controlling) logTalkers(talkers []mcptt.Talker) {
	log := &c.log
	log.next = log.next[:0]
	for _, talker := range talkers {
		if user := c.conference.TalkerOn(talker.Leg); user != "" {
			log.next = append(log.next, user)
		}
	}
	for _, user := range log.talkers {
		if !slices.Contains(log.next, user) {
			c.logEvent(control.FloorReleased, user, "")
		}
	}
	for _, user := range log.next {
		if !slices.Contains(log.talkers, user) {
			c.logEvent(control.FloorTaken, user, c.conference.AliasOf(user, talkers))
		}
	}
	log.talkers, log.next = log.next, log.talkers
}

func (c *Controlling) logEvent(what control.EventType, user mcptt.UserID, alias mcptt.AliasID) {
	event := c.aboutCall(user)
	if event.Type, event.Call, event.Time, event.Alias = what, c.log.id, c.out.step.Now, alias; !c.out.reusing {
		c.out.Note(event)
		return
	}
	c.log.events = append(c.log.events, FeedEvent{Event: event})
	c.out.emit(&c.log.events[len(c.log.events)-1])
}

func (c *Controlling) aboutCall(user mcptt.UserID) control.Event {
	event := control.Event{Group: c.out.step.Group, User: user}
	if c.out.step.Private() {
		event.Partner = c.out.step.OtherThan(user)
	}
	if priority := c.desk.State().Type(); priority != mcptt.Normal {
		event.Kind = control.KindOf(priority)
	}
	return event
}

func (p *Participating) obey(in Order) {
	p.out.obey(in, nil, func() error {
		if len(p.devices.Devices()) == 0 {
			return fmt.Errorf("%w: the user is not signed on", control.ErrNotFound)
		}
		switch command := in.Order.Command.(type) {
		case control.Affiliate:
			return p.groups.Add(command.Group)
		case control.Deaffiliate:
			return p.groups.Drop(command.Group)
		case control.Listen:
			return p.ambient.Ask(command)
		case control.RecommendAffiliation, control.SelectGroup, control.RemoteCall:
			return p.remote.Obey(in.Order)
		case control.SignOff:
			return p.devices.SignOff(command.Client, p.groups.DropAll)
		}
		return fmt.Errorf("%w: a participating function does not take it", control.ErrBadCommand)
	})
}

// SignOns returns the devices that are registered.
func (p *Participating) SignOns(now time.Time) (list []control.SignOn) {
	affiliations := p.groups.Snapshot().Affiliations
	for _, device := range p.devices.Devices() {
		if !device.Registered(now) {
			continue
		}
		signOn := control.SignOn{User: p.out.step.User, Client: device.ID(), Until: device.Until()}
		for _, a := range affiliations {
			if a.Client == device.ID() && a.State == mcptt.Affiliated {
				signOn.Groups = append(signOn.Groups, a.Group)
			}
		}
		list = append(list, signOn)
	}
	return list
}
