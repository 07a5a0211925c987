package signon

import (
	"cmp"

	"github.com/mcptt-go/sdk/mcptt"
)

// OriginOf returns the Origin of a request, which is never empty.
func OriginOf(m mcptt.Message) mcptt.Address { return cmp.Or(m.Origin, m.Peer) }

// Sender authenticates a request. It is a device's if it is in one of the device's calls, has its
// signature, comes from the address that registered, or comes from that host with the device's Contact
// and client ID. At one address the client ID merely chooses between the devices.
func (r *Registry) Sender(m mcptt.Message) *Device {
	if r.namesOthersDevice(m) {
		m.Client = ""
	}
	if _, inCall := m.Body.(*mcptt.Update); inCall {
		if device := r.owner.InCall(m.Session); device != nil && device.Registered(r.Now) {
			return device
		}
	}
	if signer := m.Seal.SignedBy; signer != "" {
		if device := r.find(func(d *Device) bool { return d.IsCalled(signer) && d.Registered(r.Now) }); device != nil {
			return device
		}
	}
	here := func(d *Device) bool { return d.speaksFrom(m.Peer, r.Now) }
	near := func(d *Device) bool { return d.speaksAs(OriginOf(m), r.Now) }
	if device := r.find(func(d *Device) bool { return d.IsCalled(m.Client) && (here(d) || near(d)) }); device != nil {
		return device
	}
	device := cmp.Or(
		r.find(func(d *Device) bool { return here(d) && near(d) }),
		r.find(func(d *Device) bool { return here(d) && m.Client != "" && d.bound.Alias == "" }),
		r.find(here),
		r.find(func(d *Device) bool { return near(d) && (d.nameless() || lacksClientID(m)) }),
	)
	if device != nil && m.Client != "" {
		device.bound.Alias = m.Client
	}
	return device
}

// lacksClientID reports whether a request has no client ID because TS 24.379 gives its kind
// none: a private call (11.1.1.2.1.1), a pre-established session (8.2.1), a subscription (9.2.1.3),
// a location report (13.3.4), or a request about another user.
func lacksClientID(m mcptt.Message) bool {
	switch m.Body.(type) {
	case *mcptt.Invite:
		return m.Client == "" && (m.Group == "" && m.Partner != "" || m.Preestablishes())
	case *mcptt.Affiliate:
		return m.Client == "" && m.Partner != ""
	case *mcptt.RemoteRequest, *mcptt.RemoteOutcome, *mcptt.Subscribe, *mcptt.LocationReport, *mcptt.ListeningStatus, *mcptt.BindingQuery:
		return m.Client == ""
	}
	return false
}

// signsOn is [Registry.Sender] for a registration or the settings, and one device. The Session
// of its registration names a device as well as its client ID does.
func (r *Registry) signsOn(d *Device, m mcptt.Message) bool {
	return d.speaksFrom(m.Peer, r.Now) || d.speaksAs(OriginOf(m), r.Now) && (d.IsCalled(m.Client) || d.inRun(m.Session))
}

// named returns the device that a registration is about, whoever has sent it.
func (r *Registry) named(m mcptt.Message, request *mcptt.Register) *Device {
	if m.Client != "" {
		return r.find(func(d *Device) bool { return d.IsCalled(m.Client) })
	}
	details := detailsOf(request)
	return cmp.Or(
		r.find(func(d *Device) bool { return d.inRun(m.Session) }),
		r.find(func(d *Device) bool { return d.bound.Peer == m.Peer && d.listsAny(details.Bindings) }),
		r.find(func(d *Device) bool {
			// Behind a core, another Contact is another device.
			return d.bound.Peer == m.Peer && (!details.ViaCore || len(d.bound.Listed) == 0 || len(details.Bindings) == 0)
		}),
		r.find(func(d *Device) bool { return d.speaksAs(OriginOf(m), r.Now) && d.listsAny(details.Bindings) }),
	)
}
