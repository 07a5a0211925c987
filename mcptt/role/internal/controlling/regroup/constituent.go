package regroup

import (
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Checker is the client that a constituent's check names.
const Checker mcptt.ClientID = "urn:mcptt-go:regroup"

// Told takes a hub's news (TS 24.379 16.2.4.1, 16.2.4.2). A regroup gives the hub every right in
// this group, so its requester needs the right here too.
func (p *Part) Told(m mcptt.Message, told mcptt.Regroup, requester *group.Profile) {
	own := p.stored != nil && p.stored.ID == told.ID
	switch {
	case told.Remove && own:
		p.leave()
	case told.Remove || own:
	case p.Context.Rules == nil && p.Unavailable:
		p.Reply(m, part.TryAgain(mcptt.WarningGroupUnavailable))
		return
	case p.Context.Rules == nil || p.IsAdHoc() || p.Remote(p.Group):
		p.Reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup))
		return
	case p.stored != nil:
		p.Reply(m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningRegrouped))
		return
	case !requester.Has(group.AllowRegroup):
		p.Reply(m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotRegroup))
		return
	default:
		p.hold(&record{Regroup: told})
		p.repeatAt = p.Now.Add(repeatAfter)
		p.Save(p.Snapshot()[0])
		p.owner.RulesChanged()
		p.Acknowledge(m, mcptt.Respond(mcptt.StatusOK))
		p.Tell(p.desk.State().Devices()...)
		p.link(told.ID)
		return
	}
	p.Acknowledge(m, mcptt.Respond(mcptt.StatusOK))
}

// Tell brings a constituent's regroup to devices that are affiliated to it (TS 24.379 16.2.4.3).
func (p *Part) Tell(devices ...mcptt.Device) {
	if p.Regroup != "" {
		p.tell(p.stored.Regroup, devices)
	}
}

func (p *Part) tell(told mcptt.Regroup, devices []mcptt.Device) {
	for _, device := range devices {
		if own := told; device.User != mcptt.UserID(told.ID) && !p.IsGateway(device.User) {
			own.Users = []mcptt.UserID{device.User}
			p.Request(p.desk.ToMember(device, &own))
		}
	}
}

// leave keeps all that stands, and the call.
func (p *Part) leave() {
	ended := p.stored.Regroup
	ended.Remove = true
	p.tell(ended, p.desk.State().Devices())
	p.forget()
}

// checkHub asks whether the regroup still exists, by affiliating to it.
func (p *Part) checkHub() {
	hub := p.stored.ID
	p.asked.Ask(p.Context, mcptt.Message{
		From: mcptt.Participating, To: mcptt.Controlling, Peer: p.Locate(part.Subject{Group: hub}),
		User: mcptt.UserID(p.Group), Group: hub, Body: &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{Checker}},
	}, mcptt.UserID(hub))
	p.repeatAt = p.Now.Add(repeatAfter)
}

// Checked answers a constituent's check.
func (p *Part) Checked(m mcptt.Message) {
	if !p.isHub() || !p.IsLink(m) {
		p.Reply(m, Unlinked())
		return
	}
	if !p.desk.State().Affiliated(mcptt.Device{User: m.User}) && p.creating == nil {
		p.link(mcptt.GroupID(m.User))
	}
	p.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever})
}
