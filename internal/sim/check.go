package sim

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// ledger is the checker's own account of one server. It reads rights straight from
// the profiles, and shares no logic with the machines.
type ledger struct {
	chaos  *Chaos
	server *Server
	// nodes are all the servers that may own the groups.
	nodes []*Server
	// seen is each group after its last step, and stored what a restart must bring back.
	// handed is each group as its last owner left it.
	seen, stored, handed map[mcptt.GroupID]role.GroupStatus
	// cancelled holds the presses that may never return; unsure, those whose cancel
	// is not yet stored.
	cancelled map[press]bool
	unsure    []press
	// unsureIn holds the groups with such a cancel, of an alert that has no press number too.
	unsureIn []mcptt.GroupID
	// spent holds the cancels that have ended something, and says whether that is stored.
	spent map[cancel]bool
	// forgot holds the groups of which a restart has lost news. Their members may then
	// show more than the server has, which errs on the safe side. revived holds those of
	// which it has lost a cancel that the members have heard. dirty holds those with news
	// that is not yet stored.
	forgot, revived, dirty map[mcptt.GroupID]bool
	// excused holds the users for whom an operator, or an escalation, has raised something.
	excused map[mcptt.UserID]bool
	// wiped is true once the store was lost, and with it the affiliations of the users here.
	wiped bool
	// asked holds the clients' unanswered raises.
	asked map[mcptt.TransactionID]raise
}

type raise struct {
	mcptt.Indication
	at time.Time
}

type press struct {
	group      mcptt.GroupID
	user       mcptt.UserID
	activation mcptt.Activation
}

// cancel is the part of a cancel that ends a state, or else the alert of a user.
type cancel struct {
	group  mcptt.GroupID
	by, of mcptt.UserID
	id     mcptt.CancelID
	ends   mcptt.CallType
}

func newLedger(c *Chaos, servers ...*Server) *ledger {
	l := &ledger{
		chaos: c, seen: map[mcptt.GroupID]role.GroupStatus{}, stored: map[mcptt.GroupID]role.GroupStatus{},
		dirty: map[mcptt.GroupID]bool{}, forgot: map[mcptt.GroupID]bool{}, revived: map[mcptt.GroupID]bool{},
		cancelled: map[press]bool{}, spent: map[cancel]bool{},
		asked: map[mcptt.TransactionID]raise{}, server: servers[0], nodes: servers, excused: map[mcptt.UserID]bool{},
	}
	for _, server := range servers {
		stored := server.Stored
		server.Watch, server.Sent, server.Stored = l.step, l.sent, func(record mcptt.Record) {
			if stored(record); strings.HasPrefix(string(record.Key), "group|") {
				maps.Copy(l.stored, l.seen)
				for _, p := range l.unsure {
					l.cancelled[p] = true
				}
				for part := range l.spent {
					l.spent[part] = true
				}
				l.unsure, l.unsureIn = nil, nil
				clear(l.dirty)
			}
		}
	}
	return l
}

func watch(c *Chaos, server *Server) *ledger {
	l, boot := newLedger(c, server), server.Boot
	server.Boot = func() {
		l.lose(len(server.Store) == 0)
		boot()
		l.checkRestart()
	}
	return l
}

// watchCluster judges a group's first step after a move against what was stored.
func watchCluster(c *Chaos) *ledger {
	l := newLedger(c, c.cluster.owner, c.cluster.other)
	c.cluster.adopting = func() {
		l.handed, l.server = maps.Clone(l.seen), c.cluster.owner
		l.lose(false)
		maps.Copy(l.seen, l.stored)
	}
	return l
}

// lose accounts for the loss of all that is not stored, or of the store too.
func (l *ledger) lose(store bool) {
	for id := range l.seen {
		l.forgot[id] = l.forgot[id] || store || l.dirty[id]
	}
	for _, id := range l.unsureIn {
		l.revived[id] = true
	}
	maps.DeleteFunc(l.spent, func(_ cancel, stored bool) bool { return store || !stored })
	if store {
		l.wiped = true
		maps.Copy(l.revived, l.forgot)
		clear(l.stored)
		clear(l.cancelled)
	}
	clear(l.dirty)
	clear(l.seen)
	l.unsure, l.unsureIn = nil, nil
}

// checkMerge: an alert that stood when its group was handed over stands after the merge.
func (l *ledger) checkMerge(id mcptt.GroupID, after role.GroupStatus) {
	for _, alert := range l.handed[id].Alerts {
		ended := func(a mcptt.Activation) bool {
			return l.cancelled[press{id, alert.User, a}] || slices.Contains(l.unsure, press{id, alert.User, a})
		}
		if len(alert.Presses) > 0 && !alerting(after, alert.User) && !slices.ContainsFunc(alert.Presses, ended) {
			l.chaos.fail("%s: the alert of %s was lost in the move", id, alert.User)
		}
	}
}

func alerting(status role.GroupStatus, user mcptt.UserID) bool {
	return slices.ContainsFunc(status.Alerts, func(a role.AlertStatus) bool { return a.User == user })
}

func (l *ledger) checkRestart() {
	for id, before := range l.stored {
		after := l.server.Status(role.Subject{Group: id})
		l.seen[id] = after
		if after.Type != before.Type || !after.Until.Equal(before.Until) {
			l.chaos.fail("%s: stored %v came back as %v", id, before.Type, after.Type)
		}
		for _, alert := range before.Alerts {
			if !alerting(after, alert.User) {
				l.chaos.fail("%s: the stored alert of %s did not come back", id, alert.User)
			}
		}
	}
}

func (l *ledger) step(p *Process, in role.Input, effects []role.Effect) []role.Effect {
	received, _ := in.(role.Received)
	if vetted, ok := in.(role.Vetted); ok {
		received = vetted.Received
	}
	m := received.Message
	asked := role.IndicationOf(m.Body)
	if m.From == mcptt.Client && (asked.Alert == mcptt.True || asked.CallType() != mcptt.Normal) {
		l.asked[m.Transaction] = raise{asked, l.server.World.Now}
	}
	l.checkRefusal(m, effects)
	cell := p.Machine.(*core.Cell)
	id := cell.Subject().Group
	if _, floorOnly := in.(role.FloorPacket); id == "" || floorOnly {
		return effects
	}
	status := cell.Status()
	l.dirty[id] = l.dirty[id] || slices.ContainsFunc(effects, func(effect role.Effect) bool {
		save, ok := effect.(*role.Save)
		return ok && save.Record.Key == mcptt.Key("group|"+id)
	})
	if _, merged := in.(role.Merge); merged {
		l.checkMerge(id, status)
	} else if order, ok := in.(role.Order); ok {
		l.checkOrder(id, status, order)
	} else {
		l.checkLosses(id, l.seen[id], status, m)
	}
	l.seen[id] = status
	return effects
}

// checkOrder: only the dispatcher raises, and a cancel takes the same right as from a handset.
func (l *ledger) checkOrder(id mcptt.GroupID, after role.GroupStatus, order role.Order) {
	m := mcptt.Message{User: order.Order.By, Body: &mcptt.Notice{}}
	switch command := order.Order.Command.(type) {
	case control.Raise:
		if order.Errand || Short(order.Order.By) == "dispatch" {
			l.excused[cmp.Or(command.User, mcptt.UserID(id))] = true
		}
	case control.Cancel:
		incident, _ := command.Incident.Parse()
		asked := mcptt.Indication{Alert: mcptt.False, OriginatedBy: incident.User}
		if incident.Kind != control.Alert {
			asked = incident.Kind.CallType().Indication(mcptt.False)
		}
		if m.Body = (&mcptt.Notice{Indication: asked}); order.Errand {
			m.User = ID[mcptt.UserID]("dispatch")
		}
	}
	l.checkLosses(id, l.seen[id], after, m)
}

// checkRefusal: a refused request leaves no trace.
func (l *ledger) checkRefusal(m mcptt.Message, effects []role.Effect) {
	refused := slices.ContainsFunc(effects, func(effect role.Effect) bool {
		send, _ := effect.(*role.Send)
		if send == nil || m.From == mcptt.Controlling && m.WantsResponse() {
			return false
		}
		response, _ := send.Message.Body.(*mcptt.Response)
		_, raise := l.asked[send.Message.Transaction]
		own := send.Message.Transaction == m.Transaction || raise
		return own && response != nil && (response.Status == mcptt.StatusForbidden || response.Status == mcptt.StatusNotFound) && send.Message.Group != ""
	})
	for _, effect := range effects {
		switch effect.(type) {
		case *role.Save, *role.Transition, *role.SetBearer:
			if refused {
				l.chaos.fail("a refused request of %s left a %v", m.User, reflect.TypeOf(effect))
			}
		}
	}
}

// checkLosses: nothing ends without an authorised cancel or its time limit, nothing
// begins without the right, and no cancelled alert returns.
func (l *ledger) checkLosses(id mcptt.GroupID, before, after role.GroupStatus, m mcptt.Message) {
	asked, w := role.IndicationOf(m.Body), l.server.World
	has := func(user mcptt.UserID, right group.Rights) bool {
		profile, err := l.server.Site.Profile(context.Background(), user)
		if err != nil {
			profile, err = l.server.Site.Profile(context.Background(), l.server.Config.Gateway(user))
		}
		return err == nil && profile.Rights&right != 0
	}
	timedOut := !before.Until.IsZero() && !w.Now.Before(before.Until)
	cancelled := before.Type == mcptt.Emergency && asked.Emergency == mcptt.False && has(m.User, group.AllowCancelEmergency) ||
		before.Type == mcptt.ImminentPeril && asked.ImminentPeril == mcptt.False && has(m.User, group.AllowCancelImminentPeril)
	if after.Type < before.Type && !timedOut && !cancelled {
		l.chaos.fail("%s: %v vanished", id, before.Type)
	} else if after.Type < before.Type && !timedOut {
		l.spend(cancel{group: id, by: m.User, id: asked.Cancel, ends: before.Type})
	}
	for _, alert := range before.Alerts {
		if alerting(after, alert.User) {
			continue
		}
		if asked.Alert != mcptt.False || cmp.Or(asked.OriginatedBy, asked.Caller, m.User) != alert.User || !has(m.User, group.AllowCancelAlert) {
			l.chaos.fail("%s: the alert of %s vanished", id, alert.User)
		}
		l.spend(cancel{group: id, by: m.User, of: alert.User, id: asked.Cancel})
		l.unsureIn = append(l.unsureIn, id)
		for _, activation := range alert.Presses {
			l.unsure = append(l.unsure, press{id, alert.User, activation})
		}
	}
	for _, alert := range after.Alerts {
		if !has(alert.User, group.AllowAlert) && !l.excused[alert.User] {
			l.chaos.fail("%s: %s has an alert without the right", id, alert.User)
		}
		p := press{id, alert.User, asked.Activation}
		if !alerting(before, alert.User) && (l.cancelled[p] || slices.Contains(l.unsure, p)) {
			l.chaos.fail("%s: the cancelled alert of %s returned", id, alert.User)
		}
	}
}

// spend: the repeat of a cancel ends nothing that was raised after it.
func (l *ledger) spend(part cancel) {
	if _, repeated := l.spent[part]; repeated {
		l.chaos.fail("%s: a repeated cancel of %s has ended something newer", part.group, part.by)
	} else if part.id != 0 {
		l.spent[part] = false
	}
}

// sent: an acknowledgement comes before its write only if the store failed or was slow.
func (l *ledger) sent(m mcptt.Message) {
	response, _ := m.Body.(*mcptt.Response)
	asked, raise := l.asked[m.Transaction]
	if !raise || response == nil || !response.Status.Final() {
		return
	}
	delete(l.asked, m.Transaction)
	// The standby's answer needs time to come here, in which the groups may even move.
	overran := func(s *Server) bool {
		return s.overran.Equal(s.World.Now) || len(l.nodes) > 1 && !s.overran.Before(asked.at)
	}
	if !response.Status.OK() || slices.ContainsFunc(l.nodes, overran) {
		return
	}
	now, stored := l.seen[m.Group], l.stored[m.Group]
	if asked.Alert == mcptt.True && alerting(now, m.User) && !alerting(stored, m.User) && now.Alerts[len(now.Alerts)-1].User == m.User &&
		slices.Contains(now.Alerts[len(now.Alerts)-1].Presses, asked.Activation) {
		l.chaos.fail("%s: the alert of %s was acknowledged before it was stored", m.Group, m.User)
	}
	if len(now.Causes) > 0 && slices.Contains(now.Causes[0].Presses, asked.Activation) && asked.CallType() == now.Type && stored.Type != now.Type {
		l.chaos.fail("%s: the %v was acknowledged before it was stored", m.Group, now.Type)
	}
}

// disagreement returns the first thing on which a client and a server differ.
func (c *Chaos) disagreement() error {
	for _, name := range c.devices {
		client := c.Clients[name]
		if !client.Machine.Online() {
			return fmt.Errorf("%s is offline", name)
		}
		for _, id := range c.Site.Groups() {
			if err := c.compare(client, id); err != nil {
				return fmt.Errorf("%s in %s: %w", name, Short(id), err)
			}
		}
		if err := c.compareBearers(client); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return cmp.Or(c.checkEscalations(), c.checkFeatures())
}

func (c *Chaos) compare(client *Client, id mcptt.GroupID) error {
	user := client.Config.User
	status, view := c.serverOf(string(id)).Status(role.Subject{Group: id}), client.Machine.Status(mcptt.Party{Group: id})
	l := c.ledgers[string(c.serverOf(string(id)).Address)]
	forgot := l.forgot[id] || c.ledgers[string(client.Uplink)].wiped
	listed := slices.ContainsFunc(status.Affiliated, func(d mcptt.Device) bool {
		return d.User == user && (d.Client == "" || d.Client == client.Config.Client)
	})
	switch {
	case view.MEA == emergency.MEA2ConfirmPending || view.MEA == emergency.MEA4CancelPending || view.MEGC == emergency.ClientCallRequested:
		return fmt.Errorf("a request is still unanswered: %+v", view)
	case !slices.Contains(client.Machine.Groups(), id):
		return nil
	case !listed:
		return fmt.Errorf("the server does not know of the affiliation")
	case view.MEA == emergency.MEA3Initiated && !alerting(status, user) && !l.revived[id]:
		return fmt.Errorf("the client's alert does not stand at the server")
	case view.State < status.Type || view.State > status.Type && !forgot:
		return fmt.Errorf("the client sees %v, the server %v", view.State, status.Type)
	}
	shown := slices.DeleteFunc(client.Machine.Alerts(), func(alert emergency.ClientAlert) bool { return alert.Group != id })
	for _, alert := range shown {
		if !alerting(status, alert.User) && !forgot {
			return fmt.Errorf("the client shows an alert of %q that does not stand", Short(alert.User))
		}
	}
	for _, alert := range status.Alerts {
		shows := slices.ContainsFunc(shown, func(a emergency.ClientAlert) bool { return a.User == alert.User })
		if !shows && alert.User != user && !l.revived[id] {
			return fmt.Errorf("the client does not show the alert of %s", Short(alert.User))
		}
	}
	return nil
}

func (c *Chaos) compareBearers(client *Client) error {
	var wanted, held []string
	if client.isOverheard() {
		wanted = append(wanted, ":normal")
	}
	for _, call := range client.Machine.Calls() {
		callType := call.Type
		if call.Group != "" {
			status := c.serverOf(string(call.Group)).Status(role.Subject{Group: call.Group})
			inSession := slices.ContainsFunc(status.Participants, func(d mcptt.Device) bool { return d.Client == client.Config.Client })
			if callType = status.Type; !inSession && status.Call == call.ID && client.control.IsValid() {
				continue // A call that came by multicast has no bearer of its own.
			}
		}
		wanted = append(wanted, Short(call.Group)+":"+typeName(callType))
	}
	for _, bearer := range c.World.Host(client.Uplink).Bearers {
		if bearer.Device.Client == client.Config.Client {
			held = append(held, Short(bearer.Group)+":"+typeName(bearer.Type))
		}
	}
	if a, b := list(wanted, Short), list(held, Short); a != b {
		return fmt.Errorf("its calls are %s, its bearers %s", a, b)
	}
	return nil
}
