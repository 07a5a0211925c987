package control

import (
	"cmp"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// SetArea is the command that adds an emergency alert area to a Group, or replaces the one of the
// same Name. It needs a Group even with Always, since the area is stored with the group.
type SetArea struct{ mcptt.AlertArea }

// RemoveArea is the command that ends an area that [SetArea] has made.
type RemoveArea struct {
	Group mcptt.GroupID `json:"group"`
	// Area is its name.
	Area string `json:"name"`
}

// Name implements [Command].
func (SetArea) Name() string { return "set-area" }

// Name implements [Command].
func (RemoveArea) Name() string { return "remove-area" }

func (c SetArea) place() (Place, error) {
	if err := c.Validate(); err != nil {
		return Place{Group: c.Group}, fmt.Errorf("%w: %w", ErrBadCommand, err)
	}
	return Place{Group: c.Group}, need(c.Group != "", "a group")
}

func (c RemoveArea) place() (Place, error) {
	return Place{Group: c.Group}, cmp.Or(need(c.Group != "" && c.Area != "", "a group and a name"), checkIDs(string(c.Group)))
}
