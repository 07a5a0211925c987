package news

import "github.com/mcptt-go/sdk/mcptt"

// RefuseUnserved returns the answer to a request outside a call when the group cannot be served
// here, or nil.
func (d *Desk) RefuseUnserved() *mcptt.Response { return d.refuseWithoutRules() }

// ServerOf returns the server through which a user is affiliated, and whether she is.
func (d *Desk) ServerOf(user mcptt.UserID) (peer mcptt.Address, affiliated bool) {
	members := d.affiliated(user)
	if len(members) == 0 {
		return "", false
	}
	return d.peers[members[0].Device], true
}
