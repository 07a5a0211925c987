package sim

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// incidents returns all that stands at the server.
func (s *Server) incidents() (all []control.Incident) {
	for _, cell := range s.table.Cells() {
		all = append(all, cell.Incidents()...)
	}
	return all
}

// give takes an order to the server that has its place. then may never be called.
func (s *Server) give(order core.Order, then func(error)) {
	place, _ := order.Order.Place() // The table refuses a bad one.
	at := s
	if router := s.Config.Router; router != nil && place.Group != "" && s.core.ShardOf != nil {
		at = cmp.Or(s.World.servers[router.Locate(role.Subject{Group: place.Group})], s)
	}
	if at != s && (at.Cut || s.Cut || at.core.ShardOf == nil) {
		s.After(0, func() { then(control.ErrUnavailable) })
		return
	}
	answered := false
	answer := func(err error) {
		if !answered {
			answered = true
			then(err)
		}
	}
	life := s.life
	s.After(transactionTimeout, func() { answer(control.ErrUnavailable) })
	at.ask(order, func(request *core.Request) {
		err := request.Err
		for _, report := range request.Reports {
			err = report.Err
		}
		if s.life == life {
			s.After(0, func() { answer(err) })
		}
	})
}

func (s *Server) note(event control.Event) {
	if s.World.Tracing && s.showsFeed {
		w := words{"feed", string(event.Type), string(event.Kind), Short(event.Group)}.set("user", Short(event.User))
		w = w.set("by", Short(event.By)).set("to", Short(event.To.Group)+Short(event.To.User))
		if event.Location != nil {
			w = w.set("at", place(event.Location))
		}
		s.World.Logf("%s: %s", s.Address, w)
	}
}

// escalate is "STEP...", where a step is names with commas between them.
func (s *Script) escalate(o options) {
	var plan control.Plan
	for _, step := range o {
		var targets []control.Target
		for name := range strings.SplitSeq(step, ",") {
			party := s.party(name)
			targets = append(targets, control.Target{Group: party.Group, User: party.Partner})
		}
		plan.Steps = append(plan.Steps, targets)
	}
	for name, server := range s.Servers {
		if name != "partner" {
			server.room.Escalation = func(control.Incident) control.Plan { return plan }
		}
	}
}

// order is "OPERATOR COMMAND PARTY [USER] [OPTION...]". The party and the user name the incident.
func (s *Script) order(o options) error {
	party, server := s.party(o[2]), s.serverOf(string(ID[mcptt.GroupID](o[2])))
	fields := map[string]any{"group": party.Group, "partner": party.Partner, "kind": control.KindOf(o.callType()), "location": o.location(s.World.Now)}
	var user mcptt.UserID
	if len(o) > 3 && o[3] != "-" {
		user = ID[mcptt.UserID](o[3])
	}
	regroup := o.regroup(o[2])
	fields["user"], fields["id"], fields["template"], fields["groups"] = user, regroup.ID, regroup.Template, regroup.Groups
	for _, i := range server.incidents() {
		if i.Kind == fields["kind"] && i.Group == party.Group && i.Partner == party.Partner && i.User == cmp.Or(user, mcptt.UserID(party.Group)) {
			fields["incident"] = i.ID
		}
	}
	data, _ := json.Marshal(fields) // They are strings and a position.
	command, err := control.ParseCommand(o[1], data)
	if err == nil {
		server = s.Servers["server"]
		server.give(core.Order{Order: control.Order{By: ID[mcptt.UserID](o[0]), Command: command}}, func(err error) {
			s.World.Logf("%s: order %s", server.Address, describeOutcome(err))
		})
	}
	return err
}

func describeOutcome(err error) string {
	if right, ok := errors.AsType[*control.RightError](err); ok {
		return "lacks " + right.Right
	} else if err != nil {
		return strings.ReplaceAll(strings.TrimPrefix(err.Error(), "control: "), ":", "")
	}
	return "obeyed"
}

func (s *Server) listIncidents() {
	all := s.incidents()
	s.World.Logf("%s: incidents %d", s.Address, len(all))
	for _, i := range all {
		user := func(d control.Device) string { return Short(d.User) }
		w := words{"incident", string(i.Kind), Short(i.Group), Short(i.Partner)}.set("user", Short(i.User)).set("at", place(i.Location))
		w = w.set("acknowledged", cmp.Or(Short(i.AcknowledgedBy), "no")).set("reached", list(i.Reached, user)).set("waiting", list(i.Waiting, user))
		s.World.Logf("%s: %s", s.Address, w.when(i.EscalationOf != "", "escalated"))
	}
}

// checkEscalations: in a world that has healed, a copy stands just where its origin says.
func (c *Chaos) checkEscalations() error {
	server := c.serverOf(string(ID[mcptt.GroupID]("fire")))
	if server.room.Escalation == nil || c.ledgers["server"].wiped {
		return nil
	}
	all := server.incidents()
	alerts := map[mcptt.UserID]bool{}
	origins := map[mcptt.UserID]bool{}
	for _, i := range all {
		alerts[i.User] = alerts[i.User] || i.Group == ID[mcptt.GroupID]("mayday")
		origins[i.User] = origins[i.User] || i.EscalationOf == ""
	}
	for _, i := range all {
		switch {
		case c.cluster != nil && i.Group == "":
		case i.EscalationOf != "" && !origins[i.User] && c.cluster == nil:
			return fmt.Errorf("the escalation of %s has outlived its origin", Short(i.User))
		case i.EscalationOf == "" && i.AcknowledgedBy == "" && !alerts[i.User]:
			return fmt.Errorf("the %s of %s is neither acknowledged nor escalated", i.Kind, Short(i.User))
		}
	}
	return nil
}
