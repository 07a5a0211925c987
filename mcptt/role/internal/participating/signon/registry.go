// Package signon binds a user's devices, and says which of them a request is from
// (TS 24.379 7.3).
package signon

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const defaultMaxDevices = 16

// Arrival says what a registration means.
type Arrival struct {
	// Back is true when the device may have missed something, and Fresh when it has started.
	Back, Fresh bool
}

// Owner is the role, which passes on to its other parts what happens to a device.
type Owner interface {
	Bound(*Device, Arrival)
	// Disconnected says that the device's calls cannot go on.
	Disconnected(*Device)
	// Moved says that the same run of the device has another address.
	Moved(*Device)
	Forgotten(*Device)
	// Deregistered says that a device has ended its registration, rather than let it lapse.
	Deregistered()

	// Sessions returns a device's call legs and subscriptions, and InCall the device of a leg.
	Sessions(*Device) []mcptt.SessionID
	InCall(mcptt.SessionID) *Device

	InEmergency() bool
	MayRegister() bool
	// WantsTokens is role.Host.Tokens.
	WantsTokens() bool
}

// Registry is the devices of one user.
type Registry struct {
	*part.Context
	owner   Owner
	devices []*Device
}

// New returns a registry that has the stored devices. Each may have been told what was never
// stored, so it will be told again what holds.
func New(step *part.Context, owner Owner, stored []*Binding) Registry {
	r := Registry{Context: step, owner: owner}
	for _, bound := range part.Without(stored, nil) {
		// The answer to its last registration may be lost, which then comes again.
		bound.Sequence = max(bound.Sequence, 1) - 1
		r.devices = append(r.devices, &Device{bound: *bound, missed: true})
	}
	return r
}

// Bindings returns what is stored, which the caller must not change.
func (r *Registry) Bindings() (stored []*Binding) {
	for _, device := range r.devices {
		stored = append(stored, &device.bound)
	}
	return stored
}

// Devices returns the devices, registered or not, in a list that the caller must not change.
func (r *Registry) Devices() []*Device { return r.devices }

// Device returns the device that has an ID, or nil.
func (r *Registry) Device(id mcptt.ClientID) *Device {
	return part.Find(r.devices, func(d *Device) bool { return d.ID() == id })
}

// ToClient addresses a request to a device.
func (r *Registry) ToClient(device *Device, party mcptt.Party, body mcptt.Body) mcptt.Message {
	return mcptt.Message{
		From: mcptt.Participating, To: mcptt.Client, Peer: device.bound.Contact,
		User: r.User, Client: device.Name(), Group: party.Group, Partner: party.Partner, Body: body,
	}
}

// Deadline returns when the next device is forgotten.
func (r *Registry) Deadline() (next time.Time) {
	for _, device := range r.devices {
		next = deadline.Earliest(next, device.forgetAt())
	}
	return next
}

// Expire forgets the devices that have been away too long.
func (r *Registry) Expire() {
	r.forgetAll(func(d *Device) bool { return deadline.Due(d.forgetAt(), r.Now) })
}

// FollowProfile forgets the devices of a user who is no longer served.
func (r *Registry) FollowProfile() {
	r.forgetAll(func(*Device) bool { return !r.Unavailable && (r.Profile == nil || r.Profile.Disabled) })
}

// DoubtRaised shows the devices a new epoch, which makes them raise their emergencies again.
func (r *Registry) DoubtRaised() {
	for _, device := range r.devices {
		device.losses++
	}
}

func (r *Registry) find(match func(*Device) bool) *Device { return part.Find(r.devices, match) }

func (r *Registry) findAll(match func(*Device) bool) []*Device {
	return slices.DeleteFunc(slices.Clone(r.devices), func(d *Device) bool { return !match(d) })
}

func (r *Registry) refuseRegistration(m mcptt.Message, request *mcptt.Register, device *Device) *mcptt.Response {
	switch {
	case r.Profile == nil && r.Unavailable && device != nil:
		// A device that was let in stays in while the directory is down.
	case r.Profile == nil && r.Unavailable:
		return part.TryAgain()
	case r.Profile == nil || r.Profile.Disabled || !r.owner.MayRegister():
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningAuthorisationFailed)
	}
	others := 0
	for _, other := range r.devices {
		if other != device && other.Registered(r.Now) && !other.isAt(m.Peer, request.Contact) {
			others++
		}
	}
	if limit := r.maxDevices(); others >= limit && (device == nil || !device.Registered(r.Now)) {
		refusal := mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyDevices)
		refusal.Reason = fmt.Sprintf("over the limit of %d devices for one user", limit)
		return refusal
	}
	return nil
}

func (r *Registry) maxDevices() int {
	switch {
	case r.Profile != nil && r.Profile.MaxDevices > 0:
		return r.Profile.MaxDevices
	case r.Service != nil && r.Service.MaxDevices > 0:
		return r.Service.MaxDevices
	}
	return defaultMaxDevices
}

// add forgets the device that had the address before, and the one that has been away longest
// if too many are.
func (r *Registry) add(m mcptt.Message, request *mcptt.Register) *Device {
	r.forgetAll(func(d *Device) bool { return d.isAt(m.Peer, request.Contact) })
	if len(r.devices) >= r.maxDevices()+defaultMaxDevices {
		r.forget(slices.MinFunc(r.devices, func(a, b *Device) int { return a.bound.Expires.Compare(b.bound.Expires) }))
	}
	device := &Device{bound: Binding{ID: m.Client}}
	if m.Client == "" {
		device.bound.ID = mcptt.ClientID(madeUpPrefix + r.NewID())
	}
	r.devices = append(r.devices, device)
	return device
}

// Settings is TS 24.379 7.3.3 to 7.3.5.
func (r *Registry) Settings(m mcptt.Message, device *Device, settings *mcptt.Settings) {
	if settings.LogOff {
		r.forget(device)
		r.Acknowledge(m, mcptt.Respond(mcptt.StatusOK))
		return
	}
	device.bound.AnswerMode = settings.AnswerMode
	r.Changed()
	r.Acknowledge(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever})
}

func (r *Registry) forget(device *Device) {
	r.owner.Disconnected(device)
	r.devices = part.Without(r.devices, device)
	r.Changed()
	r.owner.Forgotten(device)
}

func (r *Registry) forgetAll(match func(*Device) bool) {
	for _, device := range r.findAll(match) {
		r.forget(device)
	}
}
