package offnet

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// Effect is a *[Join], a *[Leave], a *[Send] or an [Event]. The caller may keep it.
type Effect interface{ isEffect() }

type effect struct{}

func (*effect) isEffect() {}

// Event is an effect that is for the user.
type Event interface {
	Effect
	isEvent()
}

type event struct{ effect }

func (*event) isEvent() {}

// The errors of [NewRadio] and [Refused].
var (
	ErrInvalid       = errors.New("offnet: invalid value")
	ErrNotAuthorised = errors.New("offnet: not authorised")
	ErrUnknownGroup  = errors.New("offnet: not one of the user's off-network groups")
	ErrNoAddress     = errors.New("offnet: no address for a private call")
	ErrTooManyCalls  = errors.New("offnet: too many calls")
	ErrWrongState    = errors.New("offnet: not possible now")
)

var (
	errNoCall  = fmt.Errorf("%w: no such call", ErrWrongState)
	errNoFloor = fmt.Errorf("%w: the floor is not granted", ErrWrongState)
)

// Refused says why the command of this step was not carried out.
type Refused struct {
	event
	Err error
}

// EmergencyChanged tells of the user's own emergency state. Store
// [Radio.Snapshot] now, so that it survives a restart.
type EmergencyChanged struct {
	event
	Active bool
	// Alerts are the groups that the user alerts.
	Alerts []mcptt.GroupID
}

// Alert is another user's alert.
type Alert struct {
	Group mcptt.GroupID
	User  mcptt.UserID
	// Organization is text as it came, which may hold any bytes.
	Organization string   `json:",omitzero"`
	Location     Location `json:",omitzero"`
	// Heard is when it was last announced.
	Heard time.Time
}

// AlertHeard tells of a new alert, or that its user has moved.
type AlertHeard struct {
	event
	Alert
	Moved bool
}

// AlertEnded tells that another user's alert no longer stands here.
type AlertEnded struct {
	event
	Alert
	Cause AlertEnd
	// By is who cancelled it.
	By mcptt.UserID
}

// AlertEnd says how an alert ended. Only AlertCancelled means that its user is safe.
type AlertEnd uint8

// The ends of an alert.
const (
	AlertCancelled AlertEnd = iota
	AlertLapsed             // not heard for TFE1
	AlertDisplaced          // by a newer one, in a full table
)

func (e AlertEnd) String() string { return name(e, "cancelled", "lapsed", "displaced") }

// AlertAcknowledged tells that a user has heard this user's alert, or its cancel.
type AlertAcknowledged struct {
	event
	Group  mcptt.GroupID
	By     mcptt.UserID
	Cancel bool
}

// CallState is how far a call has come.
type CallState uint8

// The states of a call.
const (
	CallEnded      CallState = iota
	CallConnecting           // waits for the other radios
	CallRinging              // waits for the other user
	CallIncoming             // waits for [Answer] or [Hangup]
	CallActive
)

func (s CallState) String() string {
	return name(s, "ended", "connecting", "ringing", "incoming", "active")
}

// CallEnd says why a call ended for this user.
type CallEnd uint8

// The ends of a call.
const (
	EndLeft     CallEnd = iota + 1 // by this user
	EndReleased                    // by the other user
	EndRejected
	EndBusy
	EndFailed
	EndNoAnswer
	EndTimeLimit
	EndInactivity
)

func (e CallEnd) String() string {
	return name(e, "not ended", "left", "released", "rejected", "busy", "failed", "no answer", "time limit", "inactivity")
}

// CallStatus describes a call.
type CallStatus struct {
	Call       Call
	State      CallState
	Type       mcptt.CallType
	Originator mcptt.UserID
	// TypeBy is who last set Type.
	TypeBy mcptt.UserID
}

// CallChanged gives the new status of a call.
type CallChanged struct {
	event
	CallStatus
	// Cause is set with [CallEnded].
	Cause CallEnd
	// Location is the other user's in a private emergency call, if it was sent.
	Location Location
}

// CallAccepted tells that a user has confirmed a group call; see
// [RadioConfig.ConfirmMode].
type CallAccepted struct {
	event
	Call Call
	By   mcptt.UserID
}

// FloorState is the floor of a call as the user sees it.
type FloorState uint8

// The states of the floor.
const (
	FloorIdle      FloorState = iota
	FloorTaken                // another user talks
	FloorRequested            // the request has no answer yet
	FloorQueued               // the request waits its turn
	FloorOffered              // its turn has come: [Press] within T233 takes the floor
	FloorGranted              // the user may [Speak]
)

func (s FloorState) String() string {
	return name(s, "idle", "taken", "requested", "queued", "offered", "granted")
}

// FloorStatus describes the floor of a call.
type FloorStatus struct {
	State FloorState
	// Talker is empty when nobody talks, or until the talker's name is heard.
	Talker mcptt.UserID
	// Position is set with [FloorQueued].
	Position floor.QueuePosition
}

// FloorChanged gives the new status of a floor. A floor starts idle, and ends
// with its call.
type FloorChanged struct {
	event
	Call Call
	FloorStatus
}

// FloorDenied tells that a request for the floor was refused.
type FloorDenied struct {
	event
	Call  Call
	Cause floor.DenyCause
}

// FloorEnding warns the talker that the floor ends after Left.
type FloorEnding struct {
	event
	Call Call
	Left time.Duration
}

// Speech is one RTP packet to play. Packets come in the order of their arrival.
type Speech struct {
	event
	Call   Call
	Source mcptt.SSRC
	// Sequence and Timestamp are RTP's, for a jitter buffer.
	Sequence  uint16
	Timestamp uint32
	Frames    []mcptt.Frame
}

func name[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf("unknown(%d)", uint8(value))
}
