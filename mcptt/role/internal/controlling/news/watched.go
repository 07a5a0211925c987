package news

import "github.com/mcptt-go/sdk/mcptt"

// RefuseWatcher is TS 24.379 9.2.2.3.4 steps 4 and 5.
func (d *Desk) RefuseWatcher(user mcptt.UserID) *mcptt.Response {
	refusal := d.refuseWithoutRules()
	if refusal != nil && refusal.Status.Transient() {
		return refusal
	}
	if _, member := d.Rules.Member(user); !member || refusal != nil || d.Private() {
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAMember)
	}
	return nil
}

// ClientsAt returns the affiliated devices of a user that the server at peer serves.
func (d *Desk) ClientsAt(user mcptt.UserID, peer mcptt.Address) (clients []mcptt.ClientID) {
	for _, member := range d.affiliated(user) {
		if d.peers[member.Device] == peer {
			clients = append(clients, member.Client)
		}
	}
	return clients
}
