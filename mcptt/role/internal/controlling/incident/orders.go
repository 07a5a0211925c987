package incident

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

var (
	errGone = fmt.Errorf("%w: the incident does not stand", control.ErrNotFound)
	// errOccupied is tried again, since that alert may end first.
	errOccupied = errors.New("another alert of the user stands there")
)

// Obey carries out an order about an incident, whose rights have been checked. An errand is
// one that another book has given.
func (b *Book) Obey(order control.Order, errand bool) error {
	b.operator = order.By
	defer func() { b.operator = "" }()
	switch command := order.Command.(type) {
	case control.Raise:
		return b.raise(command, errand)
	case control.Acknowledge:
		return b.acknowledge(command.Incident, errand)
	case control.Cancel:
		f, e := b.find(command.Incident)
		// The copies of two alerts that one user raised at the same instant have one ID.
		if of := command.EscalationOf; e == nil || of != "" && (f.Origin == nil || f.Origin.ID != of) {
			return errGone
		}
		b.desk.Step(emergency.Order{By: order.By, User: f.User, Indication: indicating(e.Kind, mcptt.False)})
	case control.Move:
		f, e := b.find(command.Incident)
		if e == nil {
			return errGone
		}
		b.Move(f.User, command.Location)
	default:
		return fmt.Errorf("%w: a controlling function does not take it", control.ErrBadCommand)
	}
	return nil
}

func indicating(kind control.Kind, flag mcptt.Flag) mcptt.Indication {
	if kind == control.Alert {
		return mcptt.Indication{Alert: flag}
	}
	return kind.CallType().Indication(flag)
}

// find returns a nil entry for an incident that has ended.
func (b *Book) find(id control.IncidentID) (*file, *entry) {
	named, _ := id.Parse() // No user has a file under the empty name.
	f := b.files[named.User]
	if f != nil {
		if e := *f.slot(named.Kind); e != nil && b.identify(f.User, e).ID == id {
			return f, e
		}
	}
	return f, nil
}

func (b *Book) raise(command control.Raise, errand bool) error {
	user := cmp.Or(command.User, mcptt.UserID(b.Group))
	_, member := b.Rules.Member(cmp.Or(b.Gateway(user), user))
	switch {
	case errand != (command.EscalationOf != ""):
		return fmt.Errorf("%w: only the server escalates", control.ErrBadCommand)
	case b.Rules == nil:
		return fmt.Errorf("%w: no such group", control.ErrNotFound)
	case b.Rules.Disabled || b.Rules.PreconfiguredOnly:
		return fmt.Errorf("%w: the group is disabled, or only a pattern for others", control.ErrRefused)
	case !member && !errand && command.User != "":
		return fmt.Errorf("%w: the user is not a member of the group", control.ErrRefused)
	case command.Kind == control.ImminentPeril && b.desk.State().Type() == mcptt.Emergency:
		return fmt.Errorf("%w: the group is in emergency, which is more", control.ErrRefused)
	}
	order := emergency.Order{By: b.operator, User: user, Indication: indicating(command.Kind, mcptt.True)}
	order.Indication.Alias, order.Indication.Organization, order.Indication.Location = command.Alias, command.Organization, command.Location
	if f := b.files[user]; f != nil {
		order.Indication.Organization = cmp.Or(command.Organization, f.Organization)
		order.Indication.Alias = cmp.Or(command.Alias, f.alias())
	}
	if errand {
		if stands, err := b.openCopy(user, command.EscalationOf); stands || err != nil {
			return err
		}
		order.Since = b.files[user].Alert.Since
	}
	if partner := (mcptt.Device{User: command.Partner}); b.Private() && !b.desk.State().Affiliated(partner) {
		b.desk.Enrol(partner, "")
	}
	b.desk.Step(order)
	b.Place(user, command.Location)
	return nil
}

// acknowledge takes from an errand any incident of the user that is not newer than the one
// named: an escalation goes on until her last has ended.
func (b *Book) acknowledge(id control.IncidentID, errand bool) error {
	f, named := b.find(id)
	if named == nil && (!errand || f == nil || !f.escalates(id)) {
		return errGone
	} else if !errand && b.operator == f.User {
		return fmt.Errorf("%w: nobody acknowledges her own incident", control.ErrRefused)
	}
	for _, e := range f.entries() {
		if e.AcknowledgedBy == "" {
			e.AcknowledgedBy, e.AcknowledgedAt, f.SeenBy, f.seen = b.operator, b.Now, b.operator, attempt{}
			b.note(f, e, control.Event{Type: control.Acknowledged, By: b.operator})
			b.saveNow(f)
		}
	}
	b.tend(f)
	return nil
}
