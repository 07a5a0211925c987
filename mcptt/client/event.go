package client

import (
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Event is a pointer to one of the event types of this package. Later releases may
// add types. Its String is one line for a person, which names users and groups, and
// never a position.
type Event = role.ClientEvent

// The emergency events, which are never dropped.
type (
	// AlertRaised is another user's alert: User, Group, Organization and Location.
	AlertRaised = role.ClientAlertRaised
	// AlertUpdated is a standing alert with a newer Location.
	AlertUpdated = role.ClientAlertUpdated
	// AlertCancelled is the end of an alert, the user's own included, and By whom.
	AlertCancelled = role.ClientAlertCancelled
	// AlertLapsed is an alert that was only heard directly, and has fallen silent.
	// Its user may still need help.
	AlertLapsed = role.ClientAlertLapsed
	// GroupState is the State of a Group, or of the call with a Partner, and By whom.
	GroupState = role.ClientGroupState
	// PriorityChanged is the user's own move From one of normal, imminent peril and
	// emergency To another. The device may give its other applications that access.
	PriorityChanged = role.ClientPriority
	// RequestFailed is the Err of an alert, a priority call or a cancel, and whether
	// the client is Retrying.
	RequestFailed = role.ClientRequestFailed
)

// The other events.
type (
	// Connection says whether the client is Online, and if not, the Err.
	Connection = role.ClientConnection
	// Affiliation is the device's new State in a Group.
	Affiliation = role.ClientAffiliation
	// AlertAcknowledged says By whom the user's alert to a Group was heard directly.
	AlertAcknowledged = role.ClientAlertAcknowledged
	// CallRinging is a [Call] that waits for [Client.Answer], or for the far end.
	CallRinging = role.ClientCallRinging
	// CallStarted is a [Call] whose speech can flow.
	CallStarted = role.ClientCallStarted
	// CallEnded is the end of a [Call]; Err is nil when either side hung up.
	CallEnded = role.ClientCallEnded
	// FloorGranted tells the user to talk, for at most Duration.
	FloorGranted = role.ClientFloorGranted
	// FloorTaken names the Talker.
	FloorTaken = role.ClientFloorTaken
	// FloorIdle says that nobody talks.
	FloorIdle = role.ClientFloorIdle
	// FloorQueued is the Position at which the user's press waits.
	FloorQueued = role.ClientFloorQueued
	// FloorDenied is the Cause for which a press failed.
	FloorDenied = role.ClientFloorDenied
	// FloorRevoked tells the user to stop talking, and the Cause.
	FloorRevoked = role.ClientFloorRevoked
	// Fault is the Err of the Store, the Voice, the Link or the Token function. The
	// client goes on.
	Fault = role.ClientFault
)

// Alert is a standing alert: User, Group, Organization, Location, and when it was
// Received.
type Alert = emergency.ClientAlert

// Call describes a call: its Party, ID, Type and Caller, and who may talk.
type Call = role.ClientCallInfo

// Status holds the State of a group or private call, By whom it was begun, and the
// states of TS 24.379 annex G towards it.
type Status = emergency.ClientStatus

// maxEvents is how many events wait before old ones give way.
const maxEvents = 1024

// subject names what an emergency event is about. A later event of the same
// subject says all that is still true of the earlier.
type subject struct {
	kind  string
	party mcptt.Party
	user  mcptt.UserID
}

func subjectOf(event Event) (about subject, urgent bool) {
	switch e := event.(type) {
	case *AlertRaised:
		return subject{"raised", e.Party, e.User}, true
	case *AlertUpdated:
		return subject{"updated", e.Party, e.User}, true
	case *AlertCancelled:
		return subject{"cancelled", e.Party, e.User}, true
	case *AlertLapsed:
		return subject{"lapsed", e.Party, e.User}, true
	case *GroupState:
		return subject{e.State.String(), e.Party, e.By}, true
	case *PriorityChanged:
		return subject{kind: "to " + e.To.String()}, true
	case *RequestFailed:
		return subject{kind: "failed", party: e.Party}, true
	}
	return subject{}, false
}

// eventQueue lies between the machine, which never waits, and the application.
type eventQueue struct {
	mu      sync.Mutex
	waiting []Event
	// limit is the length at which the queue is next thinned.
	limit int
	wake  chan struct{}
	out   chan Event
}

func newEventQueue() *eventQueue {
	return &eventQueue{limit: maxEvents, wake: make(chan struct{}, 1), out: make(chan Event)}
}

func (q *eventQueue) put(event Event) {
	q.mu.Lock()
	if q.waiting = append(q.waiting, event); len(q.waiting) > q.limit {
		q.thin()
	}
	q.mu.Unlock()
	signal(q.wake)
}

// thin keeps the newer ordinary events, and the latest emergency event of each
// subject. So the queue grows only with the number of users in distress.
func (q *eventQueue) thin() {
	seen, ordinary := map[subject]bool{}, 0
	for i, event := range slices.Backward(q.waiting) {
		about, urgent := subjectOf(event)
		if !urgent {
			ordinary++
		}
		if urgent && seen[about] || !urgent && ordinary > maxEvents/2 {
			q.waiting[i] = nil
		}
		seen[about] = true
	}
	q.waiting = slices.DeleteFunc(q.waiting, func(event Event) bool { return event == nil })
	q.limit = max(maxEvents, 2*len(q.waiting))
}

func (q *eventQueue) take() Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil
	}
	event := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	return event
}

func (q *eventQueue) run(stop <-chan struct{}) {
	defer close(q.out)
	for {
		out, wake := q.out, q.wake
		event := q.take()
		if event == nil {
			out = nil
		} else {
			wake = nil
		}
		select {
		case out <- event:
		case <-wake:
		case <-stop:
			return
		}
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
