package control

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// ChangeParticipants is the command that adds users to an ad hoc group and its call, and removes
// others. Nobody can be removed while anything stands there.
type ChangeParticipants struct {
	Group  mcptt.GroupID  `json:"group"`
	Add    []mcptt.UserID `json:"add,omitzero"`
	Remove []mcptt.UserID `json:"remove,omitzero"`
}

// Name implements [Command].
func (ChangeParticipants) Name() string { return "change-participants" }

func (c ChangeParticipants) place() (Place, error) {
	ids := []string{string(c.Group)}
	for _, id := range slices.Concat(c.Add, c.Remove) {
		ids = append(ids, string(id))
	}
	return Place{Group: c.Group}, cmp.Or(checkIDs(ids...), need(len(ids) > 1 && !slices.Contains(ids, ""), "a group, and users to add or remove"))
}
