package role

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	defaultMaxDevices = 16
	maxRegistration   = time.Hour
	// absenceLimit is how long a device whose registration has lapsed keeps its
	// affiliations, and so its claim to hear what it missed.
	absenceLimit = 24 * time.Hour
)

// binding ties a device to its user (TS 24.379 7.3).
type binding struct {
	// ID never changes. It is the client's own, if it gave one when it registered.
	ID mcptt.ClientID
	// Alias is the client ID that it gave later, if that differs.
	Alias      mcptt.ClientID `json:",omitzero"`
	Peer       mcptt.Address
	Contact    mcptt.Address
	Session    mcptt.SessionID
	Expires    time.Time
	AnswerMode mcptt.AnswerMode `json:",omitzero"`
	// Token is the last good token, and Identity the public user identity that showed
	// it, if that is not the MCPTT ID.
	Token    tokenDigest  `json:",omitzero"`
	Identity mcptt.UserID `json:",omitzero"`

	// missed is true when a message could not be brought to the device.
	missed bool
	// losses counts the times that a group may have lost what the user raised.
	losses int
}

func (b *binding) name() mcptt.ClientID { return cmp.Or(b.Alias, b.ID) }

func (b *binding) isCalled(client mcptt.ClientID) bool {
	return client != "" && (client == b.ID || client == b.Alias)
}

func (b *binding) registered(now time.Time) bool { return now.Before(b.Expires) }

func (b *binding) forgetAt() time.Time { return b.Expires.Add(absenceLimit) }

func (p *Participating) findDevice(match func(*binding) bool) *binding {
	if i := slices.IndexFunc(p.devices, match); i >= 0 {
		return p.devices[i]
	}
	return nil
}

// deviceAt authenticates a request: only the address that registered speaks for a
// device. The client ID merely chooses between the devices at that address.
func (p *Participating) deviceAt(peer mcptt.Address, client mcptt.ClientID) *binding {
	here := func(b *binding) bool { return b.Peer == peer && b.registered(p.now) }
	if device := p.findDevice(func(b *binding) bool { return here(b) && b.isCalled(client) }); device != nil {
		return device
	}
	device := p.findDevice(here)
	if device != nil && client != "" {
		device.Alias = client
	}
	return device
}

func (p *Participating) deviceOf(m mcptt.Message) *binding {
	return cmp.Or(
		p.findDevice(func(b *binding) bool { return b.isCalled(m.Client) }),
		p.findDevice(func(b *binding) bool {
			return m.Client == "" && (b.Peer == m.Peer || m.Session != "" && b.Session == m.Session)
		}),
	)
}

func (p *Participating) register(m mcptt.Message, request *mcptt.Register) {
	p.registerWith(m, request, proof{})
}

// registerWith is TS 24.379 7.3.2.
func (p *Participating) registerWith(m mcptt.Message, request *mcptt.Register, shown proof) {
	device := p.deviceOf(m)
	if device == nil && p.host.Tokens && shown.verdict != goodToken {
		// The client ID comes with the token, so a refresh may name the device otherwise.
		device = p.findDevice(func(b *binding) bool { return b.isAt(m, request) })
	}
	granted := &mcptt.Response{Status: mcptt.StatusOK, Expires: min(request.Expires, maxRegistration), Epoch: p.epoch(device)}
	if request.Expires <= 0 {
		if device != nil && device.Peer == m.Peer {
			p.deregister(device)
		}
		p.acknowledge(m, granted)
		return
	}
	unproven := p.refuseProof(m, device, shown)
	switch refusal := cmp.Or(unproven, p.refuseRegistration(m, request, device)); {
	case unproven != nil && shown.verdict == noToken:
		// Nothing is bound until the token comes, with the settings (7.3.3).
		granted.Epoch = p.host.Epoch
		p.reply(m, granted)
	case refusal != nil:
		p.reply(m, refusal)
	default:
		p.bind(m, request, device, shown, func() { p.acknowledge(m, granted) })
	}
}

func (p *Participating) deregister(device *binding) {
	if device.registered(p.now) {
		device.Expires = p.now
		p.dropLegs(device)
		p.save()
	}
}

// bind registers a device, or a new one if it is nil. answer comes after the record
// and before the affiliations.
func (p *Participating) bind(m mcptt.Message, request *mcptt.Register, device *binding, shown proof, answer func()) {
	if device == nil {
		device = p.addDevice(m, request)
	}
	moved := device.Peer != m.Peer || device.Contact != request.Contact
	back := moved || device.missed || device.Session != m.Session || !device.registered(p.now)
	fresh := device.Session != m.Session || device.Expires.IsZero()
	if moved {
		p.dropLegs(device)
	}
	device.Peer, device.Contact, device.Session = m.Peer, request.Contact, m.Session
	device.Expires, device.missed = p.now.Add(min(request.Expires, maxRegistration)), false
	p.noteProof(device, shown)
	p.save()
	answer()

	if back {
		p.stepAffiliation(affiliation.Return{Client: device.ID})
	} else {
		p.refreshRemoteGroups(device)
	}
	if fresh {
		p.affiliateByProfile(device)
		if p.host.Reporting != nil {
			p.send(p.toClient(device, mcptt.Party{}, p.host.Reporting), nil) // 13.2.2
		}
	} else if back {
		p.notifyAll("")
	}
}

func (p *Participating) refuseRegistration(m mcptt.Message, request *mcptt.Register, device *binding) *mcptt.Response {
	switch {
	case p.profile == nil && p.unavailable && device != nil:
		// A device that was let in stays in while the directory is down.
	case p.profile == nil && p.unavailable:
		return tryAgain()
	case p.profile == nil || p.profile.Disabled || !p.host.mayRegister(p.user):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningAuthorisationFailed)
	}
	others := 0
	for _, other := range p.devices {
		if other != device && other.registered(p.now) && !other.isAt(m, request) {
			others++
		}
	}
	if limit := p.maxDevices(); others >= limit && (device == nil || !device.registered(p.now)) {
		refusal := mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyDevices)
		refusal.Reason = fmt.Sprintf("over the limit of %d devices for one user", limit)
		return refusal
	}
	return nil
}

func (b *binding) isAt(m mcptt.Message, request *mcptt.Register) bool {
	return b.Peer == m.Peer && b.Contact == request.Contact
}

func (p *Participating) maxDevices() int {
	switch {
	case p.profile != nil && p.profile.MaxDevices > 0:
		return p.profile.MaxDevices
	case p.service != nil && p.service.MaxDevices > 0:
		return p.service.MaxDevices
	}
	return defaultMaxDevices
}

// addDevice forgets the device that had the address before, and the one that has
// been away longest if too many are.
func (p *Participating) addDevice(m mcptt.Message, request *mcptt.Register) *binding {
	if old := p.findDevice(func(b *binding) bool { return b.isAt(m, request) }); old != nil {
		p.forget(old)
	}
	if len(p.devices) >= p.maxDevices()+defaultMaxDevices {
		p.forget(slices.MinFunc(p.devices, func(a, b *binding) int { return a.Expires.Compare(b.Expires) }))
	}
	device := &binding{ID: m.Client}
	if device.ID == "" {
		device.ID = mcptt.ClientID("urn:mcptt-go:device:" + p.newID())
	}
	p.devices = append(p.devices, device)
	return device
}

// settings is TS 24.379 7.3.3 to 7.3.5.
func (p *Participating) settings(m mcptt.Message, device *binding, settings *mcptt.Settings) {
	if settings.LogOff {
		p.forget(device)
		p.acknowledge(m, mcptt.Respond(mcptt.StatusOK))
		return
	}
	device.AnswerMode = settings.AnswerMode
	p.save()
	p.acknowledge(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever})
}

func (p *Participating) forget(device *binding) {
	p.dropLegs(device)
	p.devices = slices.DeleteFunc(p.devices, func(other *binding) bool { return other == device })
	p.subscriptions = slices.DeleteFunc(p.subscriptions, func(s *subscription) bool { return s.device == device })
	p.stepAffiliation(affiliation.Publish{Client: device.ID})
}
