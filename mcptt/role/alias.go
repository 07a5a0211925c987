package role

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/holders"
)

// AliasHolders returns who holds the functional alias that the function owns, if it owns one.
// The longest-standing holder is first.
func (c *Controlling) AliasHolders() (list []control.AliasHolder) {
	for _, h := range c.holders.Holders() {
		list = append(list, control.AliasHolder{Alias: c.holders.ID(), User: h.User, Since: h.Since})
	}
	return list
}

func (c *Controlling) claimAlias(in Received, claim *mcptt.AliasClaim) {
	if c.out.step.Private() {
		c.out.step.Reply(in.Message, mcptt.Respond(mcptt.StatusBadRequest))
		return
	}
	changes := c.holders.Claim(in.Message, claim, in.Sender, in.SenderUnavailable)
	if c.followHolders(claim.ID, changes); len(changes) == 0 && claim.ID != "" {
		c.watchers.FollowHolders(claim.ID, in.Message.User) // TS 24.379 9A.2.2.3.3 step 14
	}
}

func (c *Controlling) deactivateAlias(by mcptt.UserID, command control.DeactivateAlias) error {
	changes := c.holders.Remove(command.User, by)
	if len(changes) == 0 {
		return fmt.Errorf("%w: the user does not hold the alias", control.ErrNotFound)
	}
	c.followHolders("", changes)
	return nil
}

// followHolders tells the subscribers and the feed.
func (c *Controlling) followHolders(id mcptt.PublishID, changes []holders.Change) {
	var users []mcptt.UserID
	for _, change := range changes {
		event := control.Event{Type: control.AliasDeactivated, Alias: c.holders.ID(), User: change.User, By: change.By}
		if change.Held {
			event.Type = control.AliasActivated
		}
		if users = append(users, change.User); c.out.host.ControlRoom != nil {
			c.out.Note(event)
		}
	}
	if len(users) > 0 {
		c.watchers.FollowHolders(id, users...)
	}
}

// resolves reports whether m asks who holds an alias in nobody's name, as a standard server does
// (TS 24.379 9A.2.2.2.8). A transport takes such a request only from a server that it knows.
func resolves(m mcptt.Message) bool {
	subscribe, ok := m.Body.(*mcptt.Subscribe)
	return ok && m.User == "" && m.From == mcptt.Participating && (subscribe.Aliases == mcptt.HoldersOfAlias || subscribe.Aliases == 0)
}
