package sim

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func init() {
	features["regroup"] = feature{
		buttons: map[string]button{
			"regroup": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				return role.ClientRegroup{Command: command, Request: o.regroup(o[0])}
			},
			"unregroup": func(s *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				return role.ClientRegroup{Command: command, Request: mcptt.Regroup{Remove: true, ID: s.party(o[0]).Group}}
			},
		},
		chaos:  newUserRegroupMischief,
		rights: map[string]group.Rights{"regroup": group.AllowRegroup},
		message: func(w words, m mcptt.Message) words {
			if body, ok := m.Body.(*mcptt.Regroup); ok {
				return w.set("regroup", Short(body.ID)).when(body.Remove, "remove")
			}
			return w
		},
		event: func(w words, effect role.Effect) words {
			if e, ok := effect.(*role.ClientRegrouped); ok {
				return w.when(!e.Removed, "regrouped").when(e.Removed, "regroup").add(Short(e.ID)).when(e.Removed, "removed")
			}
			return w
		},
	}
}

// regroup reads "ID template=GROUP groups=A,B" or, in place of the last, "users=A,B".
func (o options) regroup(id string) mcptt.Regroup {
	return mcptt.Regroup{
		ID: ID[mcptt.GroupID](id), Template: ID[mcptt.GroupID](o.value("template")),
		Groups: idsIn[mcptt.GroupID](o.value("groups")), Users: idsIn[mcptt.UserID](o.value("users")),
	}
}

func idsIn[T ~string](names string) (ids []T) {
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == ',' }) {
		ids = append(ids, ID[T](name))
	}
	return ids
}

// newUserRegroupMischief plays a regroup of users, which each device must see as the server does.
// TestChaosInARegroup plays one of groups.
func newUserRegroupMischief(c *Chaos) mischief {
	if c.cluster != nil { // The checker finds a group's node by its document.
		return mischief{step: func() string { return "wait 1ms" }}
	}
	c.do("profile dispatch allow=regroup")
	step := func() string {
		if c.World.chance(0.3) {
			return "dispatch: " + c.pick("regroup team template=fire users=alice,bob,pat@partner", "regroup team template=fire users=alice,bob", "unregroup team")
		}
		return c.pick(c.devices...) + ": " + c.pick(
			"alert team", "call team emergency "+c.pick("", "alert"), "call team talk", "cancel team alert", "cancel team emergency", "hangup team")
	}
	healed := func() error {
		id := ID[mcptt.GroupID]("team")
		for _, name := range c.devices {
			if len(c.Servers["server"].Status(role.Subject{Group: id}).Affiliated) == 0 {
				break // There is no such regroup.
			} else if err := c.compare(c.Clients[name], id); err != nil {
				return fmt.Errorf("%s in team: %w", name, err)
			}
		}
		return nil
	}
	return mischief{step: step, healed: healed}
}
