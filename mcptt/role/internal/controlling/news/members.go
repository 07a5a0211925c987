package news

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxDevices is how many devices another server may affiliate for one user.
const maxDevices = 64

func (d *Desk) setPeer(device mcptt.Device, peer mcptt.Address) {
	if d.peers[device] = peer; peer == "" {
		delete(d.peers, device)
	}
}

// deviceOf returns the device that a client ID from the message's sender stands for.
// A gateway, and each user of a private call, counts as one device.
func (d *Desk) deviceOf(m mcptt.Message, client mcptt.ClientID) mcptt.Device {
	if d.Private() || m.Peer != "" && d.IsGateway(m.User) {
		return mcptt.Device{User: m.User}
	}
	device := mcptt.Device{User: m.User, Client: client}
	if m.Peer == "" || d.state.Affiliated(device) {
		return device
	}
	// Not every server names the device, or names it the same way each time.
	members := d.affiliated(m.User)
	for _, member := range members {
		if d.peers[member.Device] == m.Peer && (client == "" || member.Client == "" || len(members) >= maxDevices) {
			return member.Device
		}
	}
	return device
}

// standsForUser reports whether a device is a user of an ad hoc group, wherever she is.
func (d *Desk) standsForUser(device mcptt.Device) bool { return d.IsAdHoc() && device.Client == "" }

func (d *Desk) affiliated(user mcptt.UserID) []emergency.Member {
	return slices.DeleteFunc(d.state.CompactMembers(user), func(member emergency.Member) bool { return member.Left })
}

// Enrol affiliates a device that the server at peer serves.
func (d *Desk) Enrol(device mcptt.Device, peer mcptt.Address) {
	d.setPeer(device, peer)
	d.Step(emergency.Enrol{Device: device})
}

// Affiliate is TS 24.379 9.2.2.3.3. It returns the devices that have left, and those that
// have come.
func (d *Desk) Affiliate(m mcptt.Message, request *mcptt.GroupAffiliation) (left, come []mcptt.Device) {
	if _, member := d.Rules.Member(m.User); len(request.Clients) > 0 && (!member || d.refuseWithoutRules() != nil) {
		if d.Rules == nil && d.Unavailable {
			d.Reply(m, part.TryAgain(mcptt.WarningGroupUnavailable))
		} else {
			d.Reply(m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAMember))
		}
		return nil, nil
	}
	var listed []mcptt.Device
	for _, client := range request.Clients[:min(len(request.Clients), maxDevices)] {
		if device := d.deviceOf(m, client); !slices.Contains(listed, device) {
			listed = append(listed, device)
		}
	}
	for _, member := range d.affiliated(m.User) {
		// The list is of one server, and the user may have devices at others too.
		if d.peers[member.Device] == m.Peer && !slices.Contains(listed, member.Device) && !d.standsForUser(member.Device) {
			d.setPeer(member.Device, "")
			d.Step(emergency.Withdraw{Device: member.Device})
			left = append(left, member.Device)
		}
	}
	for _, device := range listed {
		if m.Client != "" && device == d.deviceOf(m, m.Client) || !d.state.Affiliated(device) {
			d.Enrol(device, m.Peer)
			come = append(come, device)
		} else {
			d.Step(emergency.Alive{Device: device})
		}
	}
	d.Confirm(m.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever}))
	return left, come
}

// FollowRules ends the affiliations of those who are no longer members.
func (d *Desk) FollowRules() {
	d.followDeletion()
	before := d.state.Devices()
	d.Step(emergency.Documents{Rules: d.Rules})
	for _, device := range before {
		if d.state.Affiliated(device) {
			continue
		}
		// Another server learns of it when it next refreshes the affiliation.
		if d.peers[device] == "" && !d.IsAdHoc() {
			d.Request(d.ToMember(device, &mcptt.AffiliationStatus{}))
		}
		d.setPeer(device, "")
	}
}

// refuseWithoutRules is TS 24.379 6.3.5.2 steps 2 and 3. A server does not stand in for a
// group that it routes elsewhere.
func (d *Desk) refuseWithoutRules() *mcptt.Response {
	switch {
	case !d.Private() && d.Remote(d.Group):
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoControllingFunction)
	case d.Rules != nil:
		return nil
	case d.Unavailable:
		return part.TryAgain(mcptt.WarningGroupUnavailable)
	}
	return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup)
}
