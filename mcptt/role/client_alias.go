package role

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
)

// The errors of a [ClientActivateAlias].
var (
	// ErrClientAliasRefused means that the alias's owner said no: there is no such alias, the user is
	// not listed for it, or it has all the holders that it may. It matches [mcptt.ErrRefused].
	ErrClientAliasRefused = groups.ErrAliasRefused
	// ErrClientAliasHeld is ErrClientAliasRefused for an alias that the user may take over.
	ErrClientAliasHeld = groups.ErrAliasHeld
)

// ClientActivateAlias asks for a functional alias (TS 24.379 9A.2.1.2). The wish holds until the
// server can be reached. The user acts under the alias that she has activated last.
type ClientActivateAlias struct {
	input
	Command mcptt.CommandID
	Alias   mcptt.AliasID
	// TakeOver takes it from its longest-standing holder, if it has no room for another.
	TakeOver bool
}

// ClientDeactivateAlias gives a functional alias up.
type ClientDeactivateAlias struct {
	input
	Command mcptt.CommandID
	Alias   mcptt.AliasID
}

// ClientAliasChanged reports the new state of one of the user's functional aliases, whichever of
// her devices has asked for it, or whoever has taken it from her.
type ClientAliasChanged struct {
	clientEvent
	Alias mcptt.AliasID
	State mcptt.AliasState
}

func (e ClientAliasChanged) String() string { return fmt.Sprintf("alias %s: %v", e.Alias, e.State) }

func (o *clientOutbox) TellAlias(id mcptt.AliasID, state mcptt.AliasState) {
	o.emit(&ClientAliasChanged{Alias: id, State: state})
}

// Aliases returns the functional aliases that the user holds, oldest first.
func (c *Client) Aliases() []mcptt.AliasID { return c.aliases.Held() }
