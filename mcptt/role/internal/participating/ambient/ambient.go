// Package ambient is a participating function's part in ambient listening (TS 24.379 11.1.6.3). It
// puts every attempt in the feed, and closes its user's microphone when she needs her device.
//
// It watches the function's messages from outside, so that no way of refusing or ending a call can
// leave the feed without its event.
package ambient

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/bridge"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Watch is the ambient listening that one user takes part in.
type Watch struct {
	*part.Context
	devices *signon.Registry
	bridges *bridge.Calls
	// calls has one for each bridge, or for an Invite that this step refuses.
	calls []*call
	// asked are an operator's orders that a device has yet to answer, each with its event.
	asked  leg.Table[control.Event]
	tapped bool
}

type call struct {
	// invite has no body.
	invite mcptt.Message
	how    mcptt.OneWay
	event  control.Event
	// audited is false where the caller's function, in this same server, writes the events.
	audited, started bool
	reason           mcptt.ReleaseReason
}

// New returns the watch of a user who is in no such call.
func New(devices *signon.Registry, bridges *bridge.Calls) Watch {
	return Watch{Context: devices.Context, devices: devices, bridges: bridges}
}

// Empty reports that nothing is under way.
func (w *Watch) Empty() bool { return len(w.calls)+len(w.asked) == 0 }

// Watching reports whether there is such a call.
func (w *Watch) Watching() bool { return len(w.calls) > 0 }

// Event returns the entry of the feed about an Invite for ambient listening, less its type.
func Event(how mcptt.OneWay, caller, callee mcptt.UserID) control.Event {
	talker, listener := how.Sides(caller, callee)
	return control.Event{By: caller, User: talker, Partner: listener}
}

// Refused returns event as that of a refusal.
func Refused(event control.Event, refusal *mcptt.Response) control.Event {
	event.Type, event.Error = control.AmbientRefused, refusal.Err().Error()
	return event
}

// Admit takes an authenticated request before any other part does, and returns its refusal or nil.
func (w *Watch) Admit(m mcptt.Message) *mcptt.Response {
	switch body := m.Body.(type) {
	case *mcptt.Notice:
		if body.Listen && !body.HasIndicator() {
			return part.Refusal(mcptt.StatusForbidden, "only a user's own server asks her device to listen")
		}
	case *mcptt.Bye:
		for _, c := range w.calls {
			if w.bridges.Joins(c.invite.Session, m.Session) {
				c.reason = body.Reason
			}
		}
	case *mcptt.Invite:
		if how := part.AmbientOf(m); how != mcptt.TwoWay {
			return w.watch(m, how)
		}
	}
	w.giveWayTo(m)
	return nil
}

// tap shows the watch what the function sends, ahead of a pre-established session that may carry it.
type tap struct {
	part.Role
	watch *Watch
}

func (t tap) Send(m mcptt.Message) {
	t.watch.sent(m)
	t.Role.Send(m)
}

func (t tap) SendStored(m mcptt.Message) {
	t.watch.sent(m)
	t.Role.SendStored(m)
}

func (w *Watch) watch(m mcptt.Message, how mcptt.OneWay) *mcptt.Response {
	if !w.tapped { // Most users never need it.
		w.Role, w.tapped = tap{w.Role, w}, true
	}
	c := &call{invite: leg.With(m, nil), how: how, event: Event(how, w.User, m.Partner), audited: true}
	if m.From != mcptt.Client {
		c.event, c.audited = Event(how, m.Partner, w.User), m.Peer != "" || w.Locate(part.Subject{User: m.Partner}) != ""
	}
	// A device takes a new invitation from the same party for the replacement of its call.
	if w.calls = append(w.calls, c); m.From != mcptt.Client && w.bridges.InCallWith(m.Partner) {
		return mcptt.Respond(mcptt.StatusBusy)
	}
	return nil
}

// giveWayTo is TS 24.379 11.1.6.4.3. An ordinary group call to the user ends nothing: at an
// incident there is nearly always one.
func (w *Watch) giveWayTo(m mcptt.Message) {
	var needed bool
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		needed = m.From == mcptt.Client || m.Group == "" || body.CallType() != mcptt.Normal || body.OneWay == mcptt.Broadcast
	case *mcptt.Update:
		needed = m.From == mcptt.Client && body.CallType() != mcptt.Normal
	case *mcptt.Notice:
		needed = m.From == mcptt.Client && body.Alert == mcptt.True && body.Forwarder == ""
	}
	reason := mcptt.ReleasedForIncomingCall
	if m.From == mcptt.Client {
		reason = mcptt.ReleasedForOwnCall
	}
	for _, c := range slices.Clone(w.calls) {
		if needed && c.event.User == w.User && !w.bridges.Joins(c.invite.Session, m.Session) {
			w.end(c, reason)
		}
	}
}

func (w *Watch) end(c *call, reason mcptt.ReleaseReason) {
	c.reason = cmp.Or(c.reason, reason)
	w.bridges.End(c.invite.Session, reason)
}

// FollowProfile ends what the user has begun, and no longer has the right to.
func (w *Watch) FollowProfile() {
	for _, c := range slices.Clone(w.calls) {
		if w.Profile != nil && c.event.By == w.User && !w.Profile.MayListen(c.how) {
			w.end(c, mcptt.ReleasedByAdministrator)
		}
	}
}

func (w *Watch) sent(m mcptt.Message) {
	response, _ := m.Body.(*mcptt.Response)
	if response == nil || !response.Status.Final() {
		return
	}
	c := part.Find(w.calls, func(c *call) bool {
		return !c.started && c.invite.From == m.To && c.invite.Session == m.Session && c.invite.Transaction == m.Transaction
	})
	if c == nil {
		return
	}
	event := c.event
	if event.Type, event.Call = control.AmbientStarted, cmp.Or(response.Call, event.Call); response.Status.OK() {
		c.started, c.event = true, event
	} else {
		event, w.calls = Refused(event, response), part.Without(w.calls, c)
	}
	w.note(c, event)
}

// Settle ends every step. A call that has become an emergency call is no longer ambient listening.
func (w *Watch) Settle() {
	for _, c := range slices.Clone(w.calls) {
		if event := c.event; c.started && !w.bridges.Ordinary(c.invite.Session) {
			event.Type, event.Reason, w.calls = control.AmbientEnded, c.reason, part.Without(w.calls, c)
			w.note(c, event)
		}
	}
}

func (w *Watch) note(c *call, event control.Event) {
	if c.audited {
		w.Note(event)
	}
}

// Ask has one of the user's devices call for an operator. That device makes the call's key.
func (w *Watch) Ask(command control.Listen) error {
	if refusal := w.Profile.RefuseAmbientListening(command.User, mcptt.RemoteAmbient); refusal != nil {
		return fmt.Errorf("%w: the listener: %v", control.ErrRefused, refusal.Warnings[0])
	}
	for _, device := range slices.Backward(w.devices.Devices()) {
		if device.Registered(w.Now) && (command.Client == "" || command.Client == device.ID()) {
			request := w.devices.ToClient(device, mcptt.Party{Partner: command.User}, &mcptt.Notice{Listen: true})
			w.asked.Ask(w.Context, request, Event(mcptt.RemoteAmbient, w.User, command.User))
			return nil
		}
	}
	return fmt.Errorf("%w: the listener has no such device", control.ErrNotFound)
}

// Answered takes a response.
func (w *Watch) Answered(m mcptt.Message) {
	if event, response := w.asked.Take(m); response != nil && !response.Status.OK() {
		w.Note(Refused(event, response))
	}
}
