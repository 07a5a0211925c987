package news

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

// Behind reports whether a device of the user's has yet to acknowledge some news.
func (d *Desk) Behind(user mcptt.UserID) bool {
	latest := d.state.Standing().Latest
	return slices.ContainsFunc(d.affiliated(user), func(member emergency.Member) bool { return member.Since < latest })
}
