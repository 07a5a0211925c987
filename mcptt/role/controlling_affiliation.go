package role

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// maxDevices is how many devices another server may affiliate for one user.
const maxDevices = 64

// deviceOf returns the device that a client ID from the message's sender stands for.
// A gateway, and each user of a private call, counts as one device.
func (c *Controlling) deviceOf(m mcptt.Message, client mcptt.ClientID) mcptt.Device {
	if c.pair != nil || m.Peer != "" && c.host.Gateway(m.User) == m.User {
		return mcptt.Device{User: m.User}
	}
	device := mcptt.Device{User: m.User, Client: client}
	if m.Peer == "" || c.state.Affiliated(device) {
		return device
	}
	// Not every server names the device, or names it the same way each time.
	members := c.affiliated(m.User)
	for _, member := range members {
		if c.peers[member.Device] == m.Peer && (client == "" || member.Client == "" || len(members) >= maxDevices) {
			return member.Device
		}
	}
	return device
}

func (c *Controlling) affiliated(user mcptt.UserID) []emergency.Member {
	return slices.DeleteFunc(c.state.Members(user), func(member emergency.Member) bool { return member.Left })
}

// affiliation is TS 24.379 9.2.2.3.3.
func (c *Controlling) affiliation(m mcptt.Message, request *mcptt.GroupAffiliation) {
	if _, member := c.document.Member(m.User); len(request.Clients) > 0 && (!member || c.refuseWithoutDocument() != nil) {
		c.reply(m, c.refuseAffiliation())
		return
	}
	var listed, come []mcptt.Device
	for _, client := range request.Clients[:min(len(request.Clients), maxDevices)] {
		if device := c.deviceOf(m, client); !slices.Contains(listed, device) {
			listed = append(listed, device)
		}
	}
	for _, member := range c.affiliated(m.User) {
		// The list is of one server, and the user may have devices at others too.
		if c.peers[member.Device] == m.Peer && !slices.Contains(listed, member.Device) {
			c.setPeer(member.Device, "")
			c.applyState(c.state.Step(c.now, emergency.Withdraw{Device: member.Device}))
			c.stepCall(call.Remove{Device: member.Device, Affiliated: c.state.Affiliations()})
		}
	}
	for _, device := range listed {
		if m.Client != "" && device == c.deviceOf(m, m.Client) || !c.state.Affiliated(device) {
			c.enrol(m, device)
			come = append(come, device)
		}
	}
	c.confirm(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever})
	c.bringIn(come)
}

func (c *Controlling) refuseAffiliation() *mcptt.Response {
	if c.document == nil && c.unavailable {
		return tryAgain(mcptt.WarningGroupUnavailable)
	}
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAMember)
}

func (c *Controlling) enrol(m mcptt.Message, device mcptt.Device) {
	c.setPeer(device, m.Peer)
	c.applyState(c.state.Step(c.now, emergency.Enrol{Device: device}))
}
