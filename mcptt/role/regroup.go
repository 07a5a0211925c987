package role

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/regroup"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/regroups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/remote"
)

// DocumentsOf names the documents that go with a request in [Received]: the user whose profile is
// Sender, and the group whose document is Template, if any. A participating function needs
// them only where that user is not its own.
func DocumentsOf(m mcptt.Message) (sender mcptt.UserID, template mcptt.GroupID) {
	asked, ok := m.Body.(*mcptt.Regroup)
	switch {
	case m.From == mcptt.Controlling && remote.Asks(m):
		return m.Partner, ""
	case !ok:
		return m.User, ""
	case m.From == mcptt.Controlling:
		return asked.By, ""
	}
	return m.User, asked.Template
}

// toConstituent reports whether m is a hub's news for one of its groups.
func toConstituent(m mcptt.Message) bool {
	told, ok := m.Body.(*mcptt.Regroup)
	return ok && m.From == mcptt.Controlling && slices.Contains(told.Groups, mcptt.GroupID(m.User))
}

// fromGroup takes what the controlling function of another group asks, and reports whether m is that.
func (c *Controlling) fromGroup(in Received) bool {
	m, step := in.Message, &c.out.step
	if c.toWholeServer(m) {
		return true
	}
	check, _ := m.Body.(*mcptt.GroupAffiliation)
	checks := check != nil && slices.Contains(check.Clients, regroup.Checker)
	if _, response := m.Body.(*mcptt.Response); response || m.From != mcptt.Controlling && !step.IsLink(m) && !checks {
		return false
	}
	told, _ := m.Body.(*mcptt.Regroup)
	switch host := c.out.host; {
	case !host.trusts(m.Peer, Subject{Group: mcptt.GroupID(part.Sender(m))}), told != nil && (!toConstituent(m) || told.ID != m.Group):
		step.Reply(m, part.Refusal(mcptt.StatusForbidden, "this peer does not speak for the group"))
	case told != nil && host.trusts(m.Peer, Subject{User: told.By}):
		c.regroup.Told(m, *told, in.Sender)
	case told != nil:
		c.regroup.Told(m, *told, nil)
	case checks:
		c.regroup.Checked(m)
	default:
		c.fromLink(m)
	}
	return true
}

// toWholeServer takes another server's news of a regroup that names no addressee, and reports whether m is that.
func (c *Controlling) toWholeServer(m mcptt.Message) bool {
	told, ok := m.Body.(*mcptt.Regroup)
	if !ok || m.Peer == "" || m.From != mcptt.Participating || told.ID != c.out.step.Group {
		return false
	}
	speaksFor := func(id mcptt.GroupID) bool { return c.out.host.trusts(m.Peer, Subject{Group: id}) }
	fromHub := c.out.step.Remote(told.ID) && speaksFor(told.ID)
	// A constituent tells its own members. A request never lists both users and groups, nor users to remove.
	theirs := slices.DeleteFunc(slices.Clone(told.Groups), func(id mcptt.GroupID) bool { return !speaksFor(id) })
	switch toUsers := len(told.Users) > 0; {
	case fromHub && !toUsers && !c.out.host.trusts(m.Peer, Subject{User: told.By}):
		c.out.step.Reply(m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotRegroup))
	case fromHub && !toUsers:
		c.regroup.Agent.ToGroups(m, *told)
	case toUsers && told.Remove && (fromHub || !c.out.step.Remote(told.ID) && !c.regroup.Exists()),
		toUsers && fromHub && len(told.Groups) == 0:
		c.regroup.Agent.ToUsers(m, *told, []mcptt.GroupID{told.ID})
	case toUsers && len(theirs) > 0 && !told.Remove && c.out.step.Remote(theirs[0]):
		c.regroup.Agent.ToUsers(m, *told, theirs)
	default:
		return false
	}
	return true
}

func (c *Controlling) fromLink(m mcptt.Message) {
	step := &c.out.step
	switch m.Body.(type) {
	case *mcptt.Notice, *mcptt.Invite:
		if !step.IsLink(m) {
			step.Reply(m, regroup.Unlinked())
			return
		}
	}
	v := c.desk.Mirror(m, IndicationOf(m.Body))
	c.conference.FollowState()
	switch m.Body.(type) {
	case *mcptt.Notice:
		c.desk.Flush()
		step.Acknowledge(m, cmp.Or(v.NoRules, v.Decision.Refusal, mcptt.Respond(mcptt.StatusOK)))
	case *mcptt.Invite:
		c.conference.Invited(v)
	default:
		c.conference.Receive(v)
	}
}

func (c *Controlling) regroupRequested(in Received, asked mcptt.Regroup) {
	asked.By = in.Message.User
	refusal := regroups.Refuse(in.Sender, in.SenderUnavailable, asked)
	if asked.ID != c.out.step.Group {
		refusal = part.Refusal(mcptt.StatusBadRequest, "the request is for another group than its regroup")
	} else if refusal == nil {
		refusal = c.regroup.Requested(in.Message, asked, in.Template)
	}
	if refusal != nil {
		c.out.step.Reply(in.Message, refusal)
	}
}

func (c *Controlling) regroupByOrder(in Order, asked *mcptt.Regroup) error {
	switch refusal := c.regroup.Requested(mcptt.Message{}, *asked, in.Template); {
	case refusal == nil:
		return nil
	case refusal.Has(mcptt.WarningNoSuchRegroup):
		return fmt.Errorf("%w: there is no such regroup", control.ErrNotFound)
	case refusal.Status == mcptt.StatusOverloaded:
		return fmt.Errorf("%w: %s", control.ErrUnavailable, refusal.Reason)
	case refusal.Reason == "":
		return fmt.Errorf("%w: %v", control.ErrRefused, refusal.Warnings[0])
	default:
		return fmt.Errorf("%w: %s", control.ErrRefused, refusal.Reason)
	}
}

// regroupOwner is a [Controlling] as a [regroup.Owner], whose methods it must not export.
type regroupOwner Controlling

func (c *regroupOwner) RulesChanged()              { (*Controlling)(c).setOwnRules(c.own) }
func (c *regroupOwner) Linked(device mcptt.Device) { c.conference.BringIn(device) }

func (c *regroupOwner) Regrouped(r mcptt.Regroup) {
	event := control.Event{Type: control.RegroupCreated, Group: r.ID, User: r.By}
	if r.Remove {
		event.Type = control.RegroupRemoved
		c.book.Reconcile()
		c.conference.FollowState()
	}
	if c.out.host.ControlRoom != nil {
		c.out.Note(event)
	}
}

// setOwnRules takes the rules of the group's document.
func (c *Controlling) setOwnRules(own *group.Rules) {
	c.own = own
	c.setRules(c.rulesFrom(own))
}

// rulesFrom returns the rules that hold, given those of the group's document.
func (c *Controlling) rulesFrom(own *group.Rules) *group.Rules {
	return cmp.Or(c.regroup.Rules(own), c.adHoc.Rules())
}
