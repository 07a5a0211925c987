package signon

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Called returns the device that has a client ID, or nil.
func (r *Registry) Called(client mcptt.ClientID) *Device {
	return r.find(func(d *Device) bool { return d.IsCalled(client) })
}

// Likeliest returns the one of some devices that the user is most likely to have with her: one
// that has missed nothing, and then the one whose registration ends last.
func Likeliest(devices []*Device) *Device {
	if reached := slices.DeleteFunc(slices.Clone(devices), func(d *Device) bool { return d.missed }); len(reached) > 0 {
		devices = reached
	}
	return slices.MaxFunc(devices, func(a, b *Device) int { return a.bound.Expires.Compare(b.bound.Expires) })
}

// namesOthersDevice reports whether the Client of a request is not its sender's. A publication
// about another user has only the ID of her device (TS 24.379 9.2.1.2).
func (r *Registry) namesOthersDevice(m mcptt.Message) bool {
	request, publishes := m.Body.(*mcptt.Affiliate)
	return publishes && request.Client == "" && m.Partner != "" && m.Partner != r.User
}
