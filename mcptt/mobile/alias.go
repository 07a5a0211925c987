package mobile

import (
	"context"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// The kinds of event about the user's functional aliases.
const (
	// EventAliasActivated: the user holds Alias.
	EventAliasActivated = "alias-activated"
	// EventAliasDeactivated: she has given Alias up, has lost it, or was refused it.
	EventAliasDeactivated = "alias-deactivated"
	// EventAliasHeld: others hold Alias, and she may take it over.
	EventAliasHeld = "alias-held"
)

// ActivateAlias takes on a functional alias. With takeOver it is taken from another user, if need be.
func (c *Client) ActivateAlias(alias string, takeOver bool) error {
	activate := c.client.ActivateAlias
	if takeOver {
		activate = c.client.TakeOverAlias
	}
	return submit(func(ctx context.Context) error { return activate(ctx, mcptt.AliasID(alias)) })
}

// DeactivateAlias gives a functional alias up.
func (c *Client) DeactivateAlias(alias string) error {
	return submit(func(ctx context.Context) error { return c.client.DeactivateAlias(ctx, mcptt.AliasID(alias)) })
}

func (e *Event) readAlias(h *client.AliasChanged) {
	switch e.Alias = string(h.Alias); h.State {
	case mcptt.AliasActivated:
		e.Kind = EventAliasActivated
	case mcptt.AliasDeactivated:
		e.Kind = EventAliasDeactivated
	case mcptt.AliasTakeOverPossible:
		e.Kind = EventAliasHeld
	default:
	}
}
