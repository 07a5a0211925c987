package client

import (
	"context"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// The errors of [Client.ActivateAlias] and [Client.TakeOverAlias].
var (
	// ErrAliasRefused means that the alias's owner said no: there is no such alias, the user is
	// not listed for it, or it has all the holders that it may. It matches [mcptt.ErrRefused].
	ErrAliasRefused = role.ErrClientAliasRefused
	// ErrAliasHeld is ErrAliasRefused for an alias that [Client.TakeOverAlias] may get.
	ErrAliasHeld = role.ErrClientAliasHeld
)

// AliasChanged is the new state of one of the user's functional aliases. One that becomes
// deactivated unasked has been taken over, or taken away by an operator.
//
//	Alias mcptt.AliasID
//	State mcptt.AliasState
type AliasChanged = role.ClientAliasChanged

// ActivateAlias takes on a functional alias, such as that of the driver of engine 7, and returns
// once the user holds it. Her alerts, calls and talk then bear the alias that she has activated
// last. She holds it on all her devices, until she gives it up or signs off the last of them.
func (c *Client) ActivateAlias(ctx context.Context, alias mcptt.AliasID) error {
	return c.changeAlias(ctx, alias, func(id mcptt.CommandID, alias mcptt.AliasID) role.Input {
		return role.ClientActivateAlias{Command: id, Alias: alias}
	})
}

// TakeOverAlias is [Client.ActivateAlias] that takes the alias from its longest-standing holder,
// if there is no room for another. The alias must allow that, and so must the user's profile.
func (c *Client) TakeOverAlias(ctx context.Context, alias mcptt.AliasID) error {
	return c.changeAlias(ctx, alias, func(id mcptt.CommandID, alias mcptt.AliasID) role.Input {
		return role.ClientActivateAlias{Command: id, Alias: alias, TakeOver: true}
	})
}

// DeactivateAlias gives a functional alias up.
func (c *Client) DeactivateAlias(ctx context.Context, alias mcptt.AliasID) error {
	return c.changeAlias(ctx, alias, func(id mcptt.CommandID, alias mcptt.AliasID) role.Input {
		return role.ClientDeactivateAlias{Command: id, Alias: alias}
	})
}

func (c *Client) changeAlias(ctx context.Context, alias mcptt.AliasID, input func(mcptt.CommandID, mcptt.AliasID) role.Input) error {
	alias, err := mcptt.ParseAliasID(string(alias))
	if err != nil {
		return err
	}
	return c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input { return input(id, alias) })
}

// Aliases returns the functional aliases that the user holds, oldest first.
func (c *Client) Aliases() []mcptt.AliasID {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.machine.Aliases()
}
