package membership

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// InDistress is why nobody else may take a user from a group.
const InDistress = "the user's own alert or emergency stands"

// Distressed returns the groups of the user in which her own alert or emergency stands.
func (g *Groups) Distressed() (groups []mcptt.GroupID) {
	for _, entry := range g.raised.Entries() {
		if len(g.Clients(entry.Group)) > 0 { // From elsewhere she would not have heard of its end.
			groups = append(groups, entry.Group)
		}
	}
	return groups
}

// Of returns the groups that a device is, or is about to be, affiliated to.
func (g *Groups) Of(client mcptt.ClientID) (groups []mcptt.GroupID) {
	for _, a := range g.Snapshot().Affiliations {
		if a.Client == client && a.State != mcptt.Deaffiliating {
			groups = append(groups, a.Group)
		}
	}
	return groups
}

// Add affiliates all devices to a group for an operator. The group may yet refuse.
func (g *Groups) Add(group mcptt.GroupID) error {
	if !g.HasRoom(group) {
		return fmt.Errorf("%w: the user has all the affiliations that her profile allows", control.ErrRefused)
	}
	for _, device := range g.devices.Devices() {
		g.step(affiliation.Publish{Client: device.ID(), Groups: []mcptt.GroupID{group}, Add: true, Limit: g.limit()})
	}
	return nil
}

// Drop ends all devices' affiliations to a group for an operator.
func (g *Groups) Drop(group mcptt.GroupID) error {
	clients := g.Clients(group)
	if len(clients) == 0 {
		return fmt.Errorf("%w: the user is not affiliated to the group", control.ErrNotFound)
	} else if slices.Contains(g.Distressed(), group) {
		return fmt.Errorf("%w: %s", control.ErrRefused, InDistress)
	}
	for _, client := range clients {
		g.apply(g.impose(client, part.Without(g.Of(client), group), ""))
	}
	return nil
}

// Impose is TS 24.379 9.2.2.2.3 for another user, who has the right. If it returns a refusal, it
// has changed nothing.
func (g *Groups) Impose(m mcptt.Message, device *signon.Device, request *mcptt.Affiliate) *mcptt.Response {
	for _, group := range g.Distressed() {
		if slices.Contains(g.Clients(group), device.ID()) && !slices.Contains(request.Groups, group) {
			return part.Refusal(mcptt.StatusBusy, InDistress)
		}
	}
	g.published(m, g.impose(device.ID(), request.Groups, request.ID))
	return nil
}

func (g *Groups) impose(client mcptt.ClientID, groups []mcptt.GroupID, id mcptt.PublishID) []affiliation.UserEffect {
	id = cmp.Or(id, mcptt.PublishID(g.NewID()))
	for _, group := range g.Of(client) {
		if !slices.Contains(groups, group) {
			g.Dismissals = append(g.Dismissals[max(0, len(g.Dismissals)+1-maxDismissals):], Dismissal{Client: client, Group: group, ID: id})
		}
	}
	return g.user.Step(g.Now, affiliation.Publish{Client: client, Groups: groups, ID: id, Limit: g.limit()})
}

// DropAll ends a device's affiliations, and tells it so.
func (g *Groups) DropAll(device *signon.Device) { g.step(affiliation.Publish{Client: device.ID()}) }
