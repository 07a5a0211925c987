package control

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Number is an event's place in the feed. Each is one more than the last.
type Number uint64

// EventType says what an [Event] reports. Later releases may add more; skip those that you
// do not know.
type EventType string

// The events about an incident. They have Incident, Kind and User, and Group or Partner.
const (
	// Raised comes again, with the same Incident, for each further press.
	Raised EventType = "raised"
	Moved  EventType = "moved"
	// Reached says that the first device, one of By, has the news.
	Reached      EventType = "reached"
	Acknowledged EventType = "acknowledged"
	// Escalated and EscalationFailed have To.
	Escalated        EventType = "escalated"
	EscalationFailed EventType = "escalation-failed"
	// Cancelled, Expired and Superseded end it. An emergency supersedes an imminent peril.
	Cancelled  EventType = "cancelled"
	Expired    EventType = "expired"
	Superseded EventType = "superseded"
)

// The events about a call. They have Call, and Group or Partner. User is the caller, or
// the talker. Kind is the call's priority, if it has one.
const (
	CallStarted   EventType = "call-started"
	CallEnded     EventType = "call-ended"
	FloorTaken    EventType = "floor-taken"
	FloorReleased EventType = "floor-released"
)

// The other events.
const (
	// Commanded has the Order of the operator By, who is User too, and Error if it was not
	// obeyed. It follows the events that the order has caused.
	Commanded EventType = "command"
	// RegroupCreated and RegroupRemoved have the temporary Group, and the User who asked.
	RegroupCreated EventType = "regroup-created"
	RegroupRemoved EventType = "regroup-removed"
	// Restarted says that a server has started again. Calls may have ended unreported.
	Restarted EventType = "restarted"
	// Missed says that a node could not bring some of its events into its cluster's feed.
	Missed EventType = "missed"
)

// Event is one entry of the feed. What it points to must not be changed.
type Event struct {
	Number Number    `json:"number"`
	Time   time.Time `json:"time"`
	Type   EventType `json:"type"`

	Group   mcptt.GroupID `json:"group,omitzero"`
	User    mcptt.UserID  `json:"user,omitzero"`
	Partner mcptt.UserID  `json:"partner,omitzero"`
	// Alias is the functional alias under which User has raised an incident, calls or talks.
	Alias mcptt.AliasID `json:"alias,omitzero"`
	// By is who did it; empty if the server did.
	By mcptt.UserID `json:"by,omitzero"`

	Incident IncidentID          `json:"incident,omitzero"`
	Kind     Kind                `json:"kind,omitzero"`
	Location *mcptt.Location     `json:"location,omitzero"`
	To       Target              `json:"to,omitzero"`
	Call     mcptt.CallID        `json:"call,omitzero"`
	Reason   mcptt.ReleaseReason `json:"reason,omitzero"`
	Order    *Order              `json:"order,omitzero"`
	Error    string              `json:"error,omitzero"`
}

// BehindError tells a reader that the feed does not have what follows its last number:
// the events are past the retention, or the store was lost. List what stands, and read
// on after Resume.
type BehindError struct{ Resume Number }

func (e *BehindError) Error() string {
	return fmt.Sprintf("control: events were missed; the feed goes on after number %d", e.Resume)
}
