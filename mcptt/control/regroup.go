package control

import (
	"cmp"

	"github.com/mcptt-go/sdk/mcptt"
)

// Regroup is the command that makes the temporary group ID, of Groups or else of Users, with the
// timers of the group Template. It succeeds once the groups have been asked. The feed then has
// [RegroupCreated], or [RegroupRemoved] if one of them has refused.
type Regroup struct {
	ID       mcptt.GroupID   `json:"id"`
	Template mcptt.GroupID   `json:"template"`
	Groups   []mcptt.GroupID `json:"groups,omitzero"`
	Users    []mcptt.UserID  `json:"users,omitzero"`
}

// RemoveRegroup is the command that ends a temporary group. It is refused while anything stands there.
type RemoveRegroup struct {
	ID mcptt.GroupID `json:"id"`
}

// Name implements [Command].
func (Regroup) Name() string { return "regroup" }

// Name implements [Command].
func (RemoveRegroup) Name() string { return "remove-regroup" }

func (c Regroup) place() (Place, error) {
	ids := []string{string(c.ID), string(c.Template)}
	for _, id := range c.Groups {
		ids = append(ids, string(id))
	}
	for _, id := range c.Users {
		ids = append(ids, string(id))
	}
	return Place{Group: c.ID}, cmp.Or(checkIDs(ids...),
		need(c.ID != "" && c.Template != "", "an id and a template"), need((len(c.Groups) == 0) != (len(c.Users) == 0), "groups, or else users"))
}

func (c RemoveRegroup) place() (Place, error) {
	return Place{Group: c.ID}, cmp.Or(need(c.ID != "", "an id"), checkIDs(string(c.ID)))
}

// Regroup returns the request that an order stands for, if it is a [Regroup] or a [RemoveRegroup].
func (o Order) Regroup() *mcptt.Regroup {
	switch c := o.Command.(type) {
	case Regroup:
		return &mcptt.Regroup{ID: c.ID, Template: c.Template, Groups: c.Groups, Users: c.Users, By: o.By}
	case RemoveRegroup:
		return &mcptt.Regroup{Remove: true, ID: c.ID, By: o.By}
	}
	return nil
}
