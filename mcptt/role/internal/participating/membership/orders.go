package membership

import (
	"fmt"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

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
	}
	for _, client := range clients {
		var others []mcptt.GroupID
		for _, a := range g.Snapshot().Affiliations {
			if a.Client == client && a.Group != group && a.State != mcptt.Deaffiliating {
				others = append(others, a.Group)
			}
		}
		// By the p-id the device knows that somebody has asked for this, and does not ask for the group again.
		g.step(affiliation.Publish{Client: client, Groups: others, ID: mcptt.PublishID(g.NewID()), Limit: g.limit()})
	}
	return nil
}

// DropAll ends a device's affiliations, and tells it so.
func (g *Groups) DropAll(device *signon.Device) { g.step(affiliation.Publish{Client: device.ID()}) }
