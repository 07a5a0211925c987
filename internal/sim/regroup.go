package sim

import (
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
