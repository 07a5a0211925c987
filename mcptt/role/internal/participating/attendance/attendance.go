// Package attendance passes subscriptions to conference events on to the controlling functions,
// and their statuses back (TS 24.379 10.1.3.3).
package attendance

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/following"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// perCall is how many subscriptions a device may have to one call. One more ends the oldest.
const perCall = 4

// Calls is the user's part in calls.
type Calls interface {
	Attends(*signon.Device, mcptt.GroupID) bool
}

// Relay is the subscriptions of one user's devices. Each ends with its device's part in the call.
type Relay struct {
	devices *signon.Registry
	calls   Calls
	pairs   []*pair
	passed  leg.Table[passed]
}

// pair joins a device's session to one with the controlling function.
type pair struct {
	device   *signon.Device
	down, up mcptt.Message
	// granted is true once the device has been told that it has the subscription.
	granted bool
	version uint32
}

// passed is a request that waits for the answer from the other side.
type passed struct {
	mcptt.Message
	pair *pair
}

// New returns a relay with no subscription.
func New(devices *signon.Registry, calls Calls) Relay { return Relay{devices: devices, calls: calls} }

// Empty reports that nothing is under way.
func (r *Relay) Empty() bool { return len(r.pairs)+len(r.passed) == 0 }

// Sessions returns a device's subscriptions.
func (r *Relay) Sessions(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, p := range r.pairs {
		if p.device == device {
			sessions = append(sessions, p.down.Session)
		}
	}
	return sessions
}

// Subscribe takes a device's request.
func (r *Relay) Subscribe(m mcptt.Message, device *signon.Device, request *mcptt.Subscribe) {
	step := r.devices.Context
	p := part.Find(r.pairs, func(p *pair) bool { return p.device == device && p.down.Session == m.Session })
	if p == nil {
		party := mcptt.Party{Group: cmp.Or(m.Group, part.GroupOfCall(request.Call))}
		if !r.calls.Attends(device, party.Group) {
			step.Reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall))
			return
		}
		same := slices.DeleteFunc(slices.Clone(r.pairs), func(p *pair) bool { return p.device != device || p.up.Group != party.Group })
		if len(same) >= perCall {
			r.end(same[0])
		}
		p = &pair{device: device, down: r.devices.ToClient(device, party, nil), up: step.ToControlling(device.ID(), party, nil)}
		p.down.Session, p.up.Session = m.Session, mcptt.SessionID(step.NewID())
		r.pairs = append(r.pairs, p)
	}
	r.passed.Ask(step, leg.With(p.up, request), passed{m, p})
}

// toDevice follows a device that has moved.
func (r *Relay) toDevice(p *pair, status *mcptt.AffiliationStatus) mcptt.Message {
	m := r.devices.ToClient(p.device, part.PartyOf(p.down), status)
	m.Session = p.down.Session
	return m
}

// Notified takes a controlling function's status.
func (r *Relay) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) {
	step := r.devices.Context
	p := part.Find(r.pairs, func(p *pair) bool { return p.up.Session == m.Session && p.up.Group == m.Group })
	if p == nil {
		following.Stray(step, m, status)
		return
	}
	if p.version = max(p.version, status.Conference.Version); !p.granted {
		r.grant(p, status)
	}
	if status.Expires == 0 {
		r.pairs = part.Without(r.pairs, p)
	}
	r.passed.Ask(step, r.toDevice(p, status), passed{m, p})
}

// grant answers the device when a status has overtaken the answer to its request (RFC 6665 4.1.2.4).
func (r *Relay) grant(p *pair, status *mcptt.AffiliationStatus) {
	p.granted = true
	var first mcptt.TransactionID
	for id, waiting := range r.passed {
		if waiting.pair == p && (first == "" || id < first) {
			first = id
		}
	}
	if request, waits := r.passed[first]; waits {
		r.devices.Reply(request.Message, &mcptt.Response{Status: mcptt.StatusOK, Expires: status.Expires})
		delete(r.passed, first)
	}
}

// Answered takes a response.
func (r *Relay) Answered(m mcptt.Message) {
	request, response := r.passed.Take(m)
	if response == nil {
		return
	}
	p, upward := request.pair, request.From == mcptt.Client
	if response.Status.OK() {
		p.granted = true
	} else if upward || response.Status != mcptt.StatusOverloaded {
		r.pairs = part.Without(r.pairs, p)
	}
	answer := *response
	answer.Epoch = ""
	r.devices.Reply(request.Message, &answer)
}

// Settle ends every step.
func (r *Relay) Settle() {
	for i := len(r.pairs) - 1; i >= 0; i-- {
		if p := r.pairs[i]; p.granted && !r.calls.Attends(p.device, p.up.Group) {
			r.end(p)
		}
	}
}

// end tells the device. The controlling function learns of it from the answer to its next status.
func (r *Relay) end(p *pair) {
	if r.pairs = part.Without(r.pairs, p); p.granted && p.device.Registered(r.devices.Now) {
		r.devices.Request(r.toDevice(p, &mcptt.AffiliationStatus{Conference: &mcptt.ConferenceStatus{Version: p.version + 1, Partial: true, Over: true}}))
	}
}
