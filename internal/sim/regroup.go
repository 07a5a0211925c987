package sim

import (
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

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
