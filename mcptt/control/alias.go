package control

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// AliasHolder is a user who holds a functional alias.
type AliasHolder struct {
	Alias mcptt.AliasID `json:"alias"`
	User  mcptt.UserID  `json:"user"`
	Since time.Time     `json:"since"`
}

// The events about a functional alias. They have Alias and User. By is the operator who has taken
// it from her, or the user who has taken it over.
const (
	AliasActivated   EventType = "alias-activated"
	AliasDeactivated EventType = "alias-deactivated"
)

// DeactivateAlias is the command that takes a functional alias from a user, such as one who has
// gone home with it (TS 24.379 9A.2.2.3.6).
type DeactivateAlias struct {
	Alias mcptt.AliasID `json:"alias"`
	User  mcptt.UserID  `json:"user"`
}

// Name implements [Command].
func (DeactivateAlias) Name() string { return "deactivate-alias" }

func (c DeactivateAlias) place() (Place, error) {
	return Place{Group: mcptt.GroupID(c.Alias)}, cmp.Or(need(c.Alias != "" && c.User != "", "an alias and a user"), checkIDs(string(c.Alias), string(c.User)))
}
