package signon

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxRegistration is the longest lifetime that is granted, unless a core has granted it.
const maxRegistration = time.Hour

func detailsOf(request *mcptt.Register) mcptt.Registration {
	if request.Details == nil {
		return mcptt.Registration{}
	}
	return *request.Details
}

// longest follows TS 24.229 5.7.1.1: no device hears what is granted to its core, so none would
// refresh in time.
func longest(request *mcptt.Register) time.Duration {
	if detailsOf(request).ThirdParty {
		return mcptt.Forever
	}
	return maxRegistration
}

// Register is TS 24.379 7.3.2 and RFC 3261 10.3.
func (r *Registry) Register(m mcptt.Message, request *mcptt.Register, shown Proof) {
	device := r.named(m, request)
	if device == nil && r.owner.WantsTokens() && shown.Verdict != GoodToken {
		// The client ID comes with the token, so a refresh may name the device otherwise.
		device = r.find(func(d *Device) bool {
			return d.isAt(m.Peer, request.Contact) || d.inRun(m.Session) && r.signsOn(d, m)
		})
	}
	granted := &mcptt.Response{Status: mcptt.StatusOK, Expires: min(request.Expires, longest(request)), Epoch: device.epoch(r.Epoch)}
	unproven := r.refuseProof(m, device, shown)
	switch refusal := cmp.Or(unproven, r.refuseRegistration(m, request, device)); {
	case r.overtaken(m, request):
		r.Reply(m, part.Refusal(mcptt.StatusServerError, "a later registration has come first"))
	case request.Expires <= 0:
		if !r.signsOn(device, m) {
			// A request that lists what it removes need not name its sender.
			device = r.find(func(d *Device) bool { return request.Details != nil && r.signsOn(d, m) })
		}
		r.unbind(m, request, device)
		r.grant(m, granted, device)
	case unproven != nil && shown.Verdict == NoToken:
		// Nothing is bound until the token comes, with the settings (7.3.3).
		granted.Epoch = r.Epoch
		r.Reply(m, granted)
	case refusal != nil:
		r.Reply(m, refusal)
	case device.speaksFrom(m.Peer, r.Now) && m.Client == "" && namesNoDevice(request):
		r.unbind(m, request, device)
		r.renew(m, granted)
	default:
		device, arrival := r.bind(m, request, device, shown)
		if r.unbind(m, request, device); arrival.Back {
			granted.Sessions = r.owner.Sessions(device)
		}
		r.grant(m, granted, device)
		r.owner.Bound(device, arrival)
	}
}

// overtaken is RFC 3261 10.3 step 7. A core reports one registration once for each identity.
func (r *Registry) overtaken(m mcptt.Message, request *mcptt.Register) bool {
	details := detailsOf(request)
	return details.Sequence > 0 && nil != r.find(func(d *Device) bool {
		last := d.bound.Sequence
		return d.inRun(m.Session) && d.Registered(r.Now) && (details.Sequence < last || details.Sequence == last && !details.ThirdParty)
	})
}

func namesNoDevice(request *mcptt.Register) bool {
	details := detailsOf(request)
	return details.ThirdParty && !slices.ContainsFunc(details.Bindings, func(b mcptt.Binding) bool { return b.Expires > 0 })
}

// renew takes a core's word that an identity is still registered for all its devices.
func (r *Registry) renew(m mcptt.Message, granted *mcptt.Response) {
	until, devices := r.Now.Add(granted.Expires), r.findAll(func(d *Device) bool { return d.speaksFrom(m.Peer, r.Now) })
	for _, d := range devices {
		if len(devices) == 1 || until.After(d.bound.Expires) {
			d.bound.endAt(until)
		}
	}
	r.Changed()
	r.Acknowledge(m, granted)
	for _, d := range devices {
		arrival := Arrival{Back: d.missed}
		d.missed = false
		r.owner.Bound(d, arrival)
	}
}

// grant answers with the bindings that the sender, who may be nil, may see.
func (r *Registry) grant(m mcptt.Message, granted *mcptt.Response, sender *Device) {
	if m.Body.(*mcptt.Register).Details != nil {
		granted.Bindings = r.listing(sender)
	}
	r.Acknowledge(m, granted)
}

// Query is RFC 3261 10.2.3.
func (r *Registry) Query(m mcptt.Message) {
	r.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Bindings: r.listing(r.Sender(m))})
}

// listing is RFC 3261 10.3 step 8. Without tokens anybody may register as the user, and so
// may see them.
func (r *Registry) listing(sender *Device) (bindings []mcptt.Binding) {
	for _, d := range r.devices {
		if d.Registered(r.Now) && (!r.owner.WantsTokens() || sender != nil && d.bound.Identity == sender.bound.Identity) {
			bindings = append(bindings, d.standing(r.Now)...)
		}
	}
	return bindings
}

// bind registers a device, or a new one if it is nil.
func (r *Registry) bind(m mcptt.Message, request *mcptt.Register, device *Device, shown Proof) (*Device, Arrival) {
	if device == nil {
		device = r.add(m, request)
	}
	b, details, moved := &device.bound, detailsOf(request), !device.isAt(m.Peer, request.Contact)
	arrival := Arrival{
		Back:  moved || device.missed || b.Session != m.Session || !device.Registered(r.Now),
		Fresh: b.Session != m.Session || b.Expires.IsZero(),
	}
	// A new Session need not be a restart. If the transport can move the calls, each group asks
	// the device whether it still has its leg.
	keepsCalls := device.inRun(m.Session) || request.Details != nil && device.Registered(r.Now)
	if moved && !keepsCalls {
		r.owner.Disconnected(device)
	}
	if b.Peer != m.Peer || details.ThirdParty || request.Details == nil || !device.Registered(r.Now) {
		b.Listed = nil
	}
	b.Peer, b.Contact, b.Session, b.Sequence = m.Peer, request.Contact, m.Session, details.Sequence
	b.Expires, device.missed = r.Now.Add(min(request.Expires, longest(request))), false
	b.list(details.Bindings, r.Now, longest(request))
	if moved && keepsCalls {
		r.owner.Moved(device)
	}
	r.noteProof(device, shown)
	return device, arrival
}

// unbind ends the bindings that a request removes. Only a device of the user may, and sender is
// nil for anybody else.
func (r *Registry) unbind(m mcptt.Message, request *mcptt.Register, sender *Device) {
	if sender == nil {
		return
	}
	details := detailsOf(request)
	if sender.inRun(m.Session) && sender.bound.Sequence != details.Sequence {
		sender.bound.Sequence = details.Sequence
		r.Changed()
	}
	fellows := r.findAll(func(d *Device) bool {
		return d.Registered(r.Now) && d.bound.Identity == sender.bound.Identity && (!details.ViaCore || d.bound.Peer == m.Peer)
	})
	switch {
	case request.Expires > 0:
	case details.EndsAll:
		for _, d := range fellows {
			r.deregister(d)
		}
	// Of several devices, a core that names none may mean any, and the others must still be
	// alerted (TS 24.229 5.7.1.1, note 1).
	case len(details.Bindings) == 0 && (!details.ThirdParty || len(fellows) == 1 || sender.inRun(m.Session)):
		r.deregister(sender)
	}
	for _, ended := range details.Bindings {
		// Behind two NATs, two devices can have one address.
		if ended.Expires <= 0 && !r.unlist(sender, ended, details) {
			for _, d := range fellows {
				r.unlist(d, ended, details)
			}
		}
	}
}

// unlist ends one binding of a device, and reports whether it had it.
func (r *Registry) unlist(device *Device, ended mcptt.Binding, details mcptt.Registration) bool {
	b, contact := &device.bound, device.bound.Contact
	// A device has no list if it was stored without one, or if its core did not describe it.
	had := device.listsAny([]mcptt.Binding{ended}) || len(b.Listed) == 0 && (contact == ended.Contact || details.ThirdParty)
	if !had || !device.Registered(r.Now) {
		return false
	}
	b.Listed = slices.DeleteFunc(b.Listed, func(l listed) bool { return l.Same(ended) || !r.Now.Before(l.Until) })
	if len(b.Listed) == 0 || details.ThirdParty {
		r.deregister(device)
		return true
	}
	if b.followList(); b.Contact != contact {
		r.owner.Moved(device)
	}
	r.Changed()
	return true
}

func (r *Registry) deregister(device *Device) {
	device.bound.Expires, device.bound.Listed = r.Now, nil
	r.owner.Disconnected(device)
	r.owner.Deregistered()
	r.Changed()
}
