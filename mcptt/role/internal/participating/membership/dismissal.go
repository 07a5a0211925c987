package membership

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

const (
	// insistence is how long a dismissal holds against a device that asks for the group and cannot
	// be told. After that it is taken for her own wish.
	insistence = time.Minute
	// maxDismissals is for all devices. The oldest goes first.
	maxDismissals = 1024
)

// Dismissal is an affiliation that another user has ended, until its device knows that. A device
// that was out of reach would otherwise ask for the group again on its return.
type Dismissal struct {
	Client mcptt.ClientID
	Group  mcptt.GroupID
	// ID is the p-id of the change. By it the device knows that the group was not merely lost.
	ID mcptt.PublishID
	// Until is zero until the device first asks for the group.
	Until time.Time `json:",omitzero"`
	// toldIn is the subscription in which the news is on its way.
	toldIn mcptt.SessionID
}

// withoutDismissed returns the groups that a device may have, of those that it asks for.
func (g *Groups) withoutDismissed(device *signon.Device, groups []mcptt.GroupID) []mcptt.GroupID {
	for _, d := range g.Dismissals {
		if d.Client == device.ID() {
			groups = slices.DeleteFunc(slices.Clone(groups), func(id mcptt.GroupID) bool { return id == d.Group })
		}
	}
	return groups
}

// asked follows a device's own list. A group that it leaves out needs no more keeping from it.
func (g *Groups) asked(device *signon.Device, groups []mcptt.GroupID) {
	g.forgetDismissals(func(d Dismissal) bool {
		return d.Client == device.ID() && (!slices.Contains(groups, d.Group) || deadline.Due(d.Until, g.Now))
	})
	for i, d := range g.Dismissals {
		if d.Client == device.ID() && d.Until.IsZero() {
			g.Dismissals[i].Until = g.Now.Add(insistence)
		}
	}
}

// forgetOverruled follows each change. An alert, for one, affiliates the device again.
func (g *Groups) forgetOverruled() {
	g.forgetDismissals(func(d Dismissal) bool {
		return g.devices.Device(d.Client) == nil || slices.Contains(g.Clients(d.Group), d.Client)
	})
}

func (g *Groups) forgetDismissals(match func(Dismissal) bool) {
	if slices.ContainsFunc(g.Dismissals, match) {
		if g.Dismissals = slices.DeleteFunc(g.Dismissals, match); len(g.Dismissals) == 0 {
			g.Dismissals = nil
		}
		g.Changed()
	}
}

// tellDismissals sends a subscription the status that it has missed: the groups as deaffiliating,
// under the other user's p-id. It reports whether that is the very status that is due.
func (g *Groups) tellDismissals(s *subscription, due *mcptt.AffiliationStatus) (same bool) {
	if due.Expires == 0 || s.Only != "" && !s.device.IsCalled(s.Only) {
		return false
	}
	missed, sent := *due, notification{subscription: s}
	missed.Affiliations = slices.Clone(due.Affiliations)
	for i, d := range g.Dismissals {
		if d.Client != s.device.ID() || d.toldIn == s.Session {
			continue
		}
		g.Dismissals[i].toldIn, missed.ID, sent.dismissed = s.Session, d.ID, append(sent.dismissed, d.Group)
		if leaving := (mcptt.Affiliation{Client: s.device.Name(), Group: d.Group, State: mcptt.Deaffiliating}); !slices.Contains(missed.Affiliations, leaving) {
			missed.Affiliations = append(missed.Affiliations, leaving)
		}
	}
	if len(sent.dismissed) == 0 {
		return false
	}
	g.send(sent, &missed)
	return missed.ID == due.ID && len(missed.Affiliations) == len(due.Affiliations)
}

// dismissalsAnswered follows the answer to a notification.
func (g *Groups) dismissalsAnswered(sent notification, status mcptt.Status) {
	carried := func(d Dismissal) bool { return d.toldIn == sent.Session && slices.Contains(sent.dismissed, d.Group) }
	if status.OK() {
		g.forgetDismissals(carried)
	}
	for i, d := range g.Dismissals {
		if carried(d) {
			g.Dismissals[i].toldIn = ""
		}
	}
}
