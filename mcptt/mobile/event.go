package mobile

import (
	"errors"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// The kinds of [Event], with the fields that each sets beside Kind and Text. "The call" is Group
// or Partner. Later releases may add kinds.
const (
	// EventOnline: the device has signed on.
	EventOnline = "online"
	// EventOffline: the server is lost or refuses, for Reason. The client keeps trying.
	EventOffline = "offline"
	// EventGroupJoined: the device is affiliated to Group.
	EventGroupJoined = "group-joined"
	// EventGroupLeft: the device has left Group, or was refused it.
	EventGroupLeft = "group-left"

	// EventOwnPriority: the user's own state is now Priority.
	EventOwnPriority = "own-priority"
	// EventGroupPriority: the state of the call is now Priority, by the act of By.
	EventGroupPriority = "group-priority"
	// EventAlertRaised: User, of Organization, needs help in Group, at Position.
	EventAlertRaised = "alert-raised"
	// EventAlertUpdated: an alert has a newer Position.
	EventAlertUpdated = "alert-updated"
	// EventAlertCancelled: the alert of User, who may be this user, was ended by By.
	EventAlertCancelled = "alert-cancelled"
	// EventAlertDelivered: the server has this user's alert to Group.
	EventAlertDelivered = "alert-delivered"
	// EventAlertAreaEntered: the device is in an emergency alert area.
	EventAlertAreaEntered = "alert-area-entered"
	// EventAlertAreaLeft: it is in none any more.
	EventAlertAreaLeft = "alert-area-left"
	// EventRequestFailed: an alert, a priority call or a cancel failed for Reason. See Retrying.
	EventRequestFailed = "request-failed"

	// EventCallRinging: the call, of Priority and from User, waits for an answer.
	EventCallRinging = "call-ringing"
	// EventCallStarted: speech can flow in the call, which is of Priority and from User.
	EventCallStarted = "call-started"
	// EventCallEnded: the call is over. Reason is empty if either side hung up.
	EventCallEnded = "call-ended"
	// EventCallFailed: [Client.Call] did not succeed, for Reason.
	EventCallFailed = "call-failed"

	// EventFloorGranted: the user may talk in the call, for at most Seconds if that is not zero.
	EventFloorGranted = "floor-granted"
	// EventFloorTaken: User talks in the call, at Position.
	EventFloorTaken = "floor-taken"
	// EventFloorIdle: nobody talks in the call.
	EventFloorIdle = "floor-idle"
	// EventFloorQueued: the user's press waits at Place, where 1 is next.
	EventFloorQueued = "floor-queued"
	// EventFloorDenied: the user's press failed, for Reason.
	EventFloorDenied = "floor-denied"
	// EventFloorRevoked: the user must stop talking, for Reason.
	EventFloorRevoked = "floor-revoked"

	// EventFault: the store, the sockets, the keys or the token failed for Reason. The client goes on.
	EventFault = "fault"
	// EventOther has only Text.
	EventOther = "other"
)

// The values of a Priority.
const (
	PriorityNormal        = "normal"
	PriorityImminentPeril = "imminent-peril"
	PriorityEmergency     = "emergency"
)

func priorityOf(t mcptt.CallType) string { return strings.ReplaceAll(t.String(), " ", "-") }

// Event is news for the user. What is not known, or not of its Kind, is empty.
type Event struct {
	Kind string
	// Text is one line in English, which names users and groups and never a position.
	Text           string
	Group, Partner string
	User, By       string
	Organization   string
	// Alias is the functional alias under which User or By acts, or the one that the event is about.
	Alias          string
	Priority       string
	Position       *Position
	Seconds, Place int32
	// Join and Leave are groups, with spaces between them.
	Join, Leave string
	// Participants are MCPTT IDs, with a space between two.
	Participants string
	// Reason says in English why something failed, and Status is the SIP status of a refusal.
	Reason string
	Status int32
	// Retrying says that the client will send the request again.
	Retrying bool
	// Broadcast says that the call, or the talker's burst, is one.
	Broadcast bool
}

func (e *Event) is(kind string) *Event {
	e.Kind = kind
	return e
}

func (e *Event) about(party mcptt.Party) *Event {
	e.Group, e.Partner = string(party.Group), string(party.Partner)
	return e
}

func (e *Event) failed(err error) *Event {
	if err != nil {
		e.Reason = err.Error()
	}
	if refused, ok := errors.AsType[*mcptt.RefusedError](err); ok {
		e.Status = int32(refused.Status)
	}
	return e
}

func (e *Event) alert(alert client.Alert) *Event {
	e.User, e.Organization, e.Position = string(alert.User), alert.Organization, positionOf(alert.Location)
	e.Alias = string(alert.Alias)
	return e.about(alert.Party)
}

func (e *Event) call(call client.Call) *Event {
	e.Broadcast = call.OneWay == mcptt.Broadcast
	e.User, e.Alias, e.Priority = string(call.Caller), string(call.Alias), priorityOf(call.Type)
	return e.about(call.Party)
}

func eventOf(happened client.Event) *Event {
	if happened == nil {
		return nil // The client has closed.
	}
	e := &Event{Kind: EventOther, Text: happened.String()}
	e.readState(happened)
	e.readCall(happened)
	e.readRemote(happened)
	return e
}

func (e *Event) readState(happened client.Event) {
	switch h := happened.(type) {
	case *client.Connection:
		if e.is(EventOffline).failed(h.Err); h.Online {
			e.Kind = EventOnline
		}
	case *client.Affiliation:
		if e.Group = string(h.Group); h.State == mcptt.Affiliated {
			e.Kind = EventGroupJoined
		} else if h.State == mcptt.Deaffiliated {
			e.Kind = EventGroupLeft
		}
	case *client.AliasChanged:
		e.readAlias(h)
	case *client.PriorityChanged:
		e.is(EventOwnPriority).Priority = priorityOf(h.To)
	case *client.GroupState:
		e.Priority, e.By, e.Alias = priorityOf(h.State), string(h.By), string(h.Alias)
		e.is(EventGroupPriority).about(h.Party)
	case *client.AlertRaised:
		e.is(EventAlertRaised).alert(h.ClientAlert)
	case *client.AlertUpdated:
		e.is(EventAlertUpdated).alert(h.ClientAlert)
	case *client.AlertCancelled:
		e.is(EventAlertCancelled).alert(h.ClientAlert).By = string(h.By)
	case *client.AlertDelivered:
		e.is(EventAlertDelivered).Group = string(h.Group)
	case *client.AlertArea:
		if e.Kind = EventAlertAreaLeft; h.Inside {
			e.Kind = EventAlertAreaEntered
		}
	case *client.RequestFailed:
		e.is(EventRequestFailed).about(h.Party).failed(h.Err).Retrying = h.Retrying
	case *client.Fault:
		e.is(EventFault).failed(h.Err)
	}
}

func (e *Event) readCall(happened client.Event) {
	switch h := happened.(type) {
	case *client.CallRinging:
		e.is(EventCallRinging).call(h.ClientCallInfo)
	case *client.CallStarted:
		e.is(EventCallStarted).call(h.ClientCallInfo)
	case *client.CallEnded:
		e.is(EventCallEnded).call(h.ClientCallInfo).failed(h.Err)
	case *client.Participants:
		e.participants(h)
	case *client.FloorGranted:
		e.is(EventFloorGranted).about(h.Party).Seconds = int32(h.Duration.Seconds())
	case *client.FloorTaken:
		e.User, e.Position = string(h.Talker), positionOf(&mcptt.Location{Position: h.Position})
		e.Alias, e.Broadcast = string(h.Alias), h.Broadcast
		e.is(EventFloorTaken).about(h.Party)
	case *client.FloorIdle:
		e.is(EventFloorIdle).about(h.Party)
	case *client.FloorQueued:
		e.is(EventFloorQueued).about(h.Party).Place = int32(h.Position)
	case *client.FloorDenied:
		e.Reason = h.Cause.String()
		e.is(EventFloorDenied).about(h.Party).failed(h.Err)
	case *client.FloorRevoked:
		e.Reason = h.Cause.String()
		e.is(EventFloorRevoked).about(h.Party).failed(h.Err)
	}
}

// Events is a list.
type Events struct{ list []*Event }

// Count returns the length of the list.
func (l *Events) Count() int32 { return int32(len(l.list)) }

// At returns an event, counted from 0, or nil if there is no such.
func (l *Events) At(index int32) *Event {
	if index < 0 || index >= l.Count() {
		return nil
	}
	return l.list[index]
}

// Snapshot returns what stands now, as the events that would lead to it. A screen that has just
// been opened handles them as it does the listener's.
func (c *Client) Snapshot() *Events {
	state := []client.Event{&client.Connection{Online: c.client.Online()}, &client.PriorityChanged{To: c.client.Priority()}}
	addPriority := func(party mcptt.Party) {
		if status := c.client.Status(party); status.State != mcptt.Normal {
			state = append(state, &client.GroupState{Party: party, State: status.State, By: status.By})
		}
	}
	for _, group := range c.client.Groups() {
		state = append(state, &client.Affiliation{Group: group, State: mcptt.Affiliated})
		addPriority(client.Group(group))
	}
	for _, alert := range c.client.Alerts() {
		state = append(state, &client.AlertRaised{ClientAlert: alert})
	}
	if c.client.InAlertArea() {
		state = append(state, &client.AlertArea{Inside: true})
	}
	for _, call := range c.client.Calls() {
		if call.Private() {
			addPriority(call.Party)
		}
		state = append(state, callState(call)...)
	}
	events := &Events{}
	for _, happened := range state {
		events.list = append(events.list, eventOf(happened))
	}
	return events
}

func callState(call client.Call) []client.Event {
	started := &client.CallStarted{ClientCallInfo: call}
	switch {
	case !call.Active:
		return []client.Event{&client.CallRinging{ClientCallInfo: call}}
	case call.MayTalk:
		return []client.Event{started, &client.FloorGranted{Party: call.Party}}
	case call.Talker != "":
		return []client.Event{started, &client.FloorTaken{Party: call.Party, Talker: call.Talker}}
	}
	return []client.Event{started}
}
