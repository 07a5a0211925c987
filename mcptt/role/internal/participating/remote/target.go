package remote

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// FromControlling reports whether a request from another user is for this part, and then takes
// it. requester is her profile. Her own server's word for her rights is not enough.
func (p *Part) FromControlling(m mcptt.Message, requester *group.Profile, unavailable bool) bool {
	var refusal *mcptt.Response
	switch body := m.Body.(type) {
	case *mcptt.AffiliationStatus:
		if m.Group != "" {
			return false
		}
		p.notified(m, body)
	case *mcptt.RemoteOutcome:
		if refusal = refuseForm(m); refusal == nil {
			refusal = p.post.Hand(m, body, p.registered())
		}
	default:
		if !Asks(m) {
			return false
		}
		if requester != nil && requester.User != m.Partner {
			requester = nil
		}
		if refusal = cmp.Or(refuseForm(m), refuse(body, requester, unavailable, p.User)); refusal == nil {
			refusal = p.grant(m)
		}
		if _, subscribes := body.(*mcptt.Subscribe); subscribes && refusal != nil && !refusal.Status.Transient() {
			p.groups.Unwatch(m)
		}
	}
	if refusal != nil {
		p.Reply(m, refusal)
	}
	return true
}

func (p *Part) registered() []*signon.Device {
	return slices.DeleteFunc(slices.Clone(p.devices.Devices()), func(d *signon.Device) bool { return !d.Registered(p.Now) })
}

// grant carries out a request whose requester has the right, unless it returns a refusal.
func (p *Part) grant(m mcptt.Message) *mcptt.Response {
	switch body := m.Body.(type) {
	case *mcptt.RemoteRequest:
		refusal := p.hand(m, body)
		if refusal == nil {
			p.note(control.RemoteRequested, m.Partner, p.commandOf(m.Group, body), "")
		}
		return refusal
	case *mcptt.Affiliate:
		return p.impose(m, body)
	case *mcptt.Subscribe:
		if len(p.devices.Devices()) > 0 || p.Profile != nil && p.Locate(part.Subject{User: p.User}) == "" {
			return p.groups.Watch(m, body)
		} else if p.Unavailable {
			return part.TryAgain()
		}
	}
	return part.Refusal(mcptt.StatusNotFound, "the user is not served here")
}

// impose is the mandatory mode of TS 24.379 9.2.2.2.3.
func (p *Part) impose(m mcptt.Message, request *mcptt.Affiliate) *mcptt.Response {
	device := p.devices.Called(request.Client)
	if device == nil {
		return part.Refusal(mcptt.StatusNotFound, "the user has no such device")
	} else if p.Profile == nil {
		return part.TryAgain()
	}
	before := p.groups.Of(device.ID())
	refusal := p.groups.Impose(m, device, p.regroups.Affiliating(request))
	after := p.groups.Of(device.ID())
	for _, id := range slices.Concat(before, after) {
		if !slices.Contains(after, id) {
			p.note(control.RemoteRequested, m.Partner, control.Deaffiliate{User: p.User, Group: id}, "")
		} else if !slices.Contains(before, id) {
			p.note(control.RemoteRequested, m.Partner, control.Affiliate{User: p.User, Group: id}, "")
		}
	}
	return refusal
}

// hand gives a request to the devices, unless it returns a refusal. A call goes to one alone.
func (p *Part) hand(m mcptt.Message, request *mcptt.RemoteRequest) *mcptt.Response {
	if p.divertsEmergency(m.Group, request) {
		return part.Refusal(mcptt.StatusBusy, membership.InDistress)
	} else if len(p.awaited) >= maxAwaited {
		return part.Busy("the user has too many requests to carry out")
	}
	devices, affiliated := p.registered(), p.groups.Clients(m.Group)
	absent := func(d *signon.Device) bool { return !slices.Contains(affiliated, d.ID()) }
	asked := *request
	// The group knows of users, and only this function of each of her devices.
	asked.AffiliationRequired = request.Action == mcptt.RemoteSelection && (request.AffiliationRequired || slices.ContainsFunc(devices, absent))
	if request.Action == mcptt.RemoteGroupCall && len(devices) > 0 {
		if devices = slices.DeleteFunc(devices, absent); len(devices) == 0 {
			return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAffiliated)
		}
	}
	if len(devices) > 1 && (request.Action == mcptt.RemoteGroupCall || request.Action == mcptt.RemotePrivateCall) {
		devices = []*signon.Device{signon.Likeliest(devices)}
	}
	refusal := p.post.Hand(m, &asked, devices)
	if refusal == nil && request.Action != mcptt.RemoteAffiliation {
		p.await(m, request)
	}
	return refusal
}

// divertsEmergency reports whether a request would turn the user away from the groups in which her
// own alert or emergency stands. Her device may be one that does not check that.
func (p *Part) divertsEmergency(id mcptt.GroupID, request *mcptt.RemoteRequest) bool {
	distressed := p.groups.Distressed()
	if request.Action == mcptt.RemoteAffiliation {
		return slices.ContainsFunc(request.Leave, func(left mcptt.GroupID) bool { return slices.Contains(distressed, left) })
	}
	return len(distressed) > 0 && !slices.Contains(distressed, id)
}
