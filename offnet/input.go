package offnet

import (
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
)

// Input is a [Datagram], or one of the commands in this package. A command that
// cannot be carried out gives [Refused].
type Input interface{ isInput() }

type input struct{}

func (input) isInput() {}

// Call names a call: a group call by Group, a private call by the other User, and
// a broadcast call by its Group and the User who started it.
type Call struct {
	Group mcptt.GroupID
	User  mcptt.UserID
}

func (c Call) String() string {
	switch {
	case c.User == "":
		return "group call " + string(c.Group)
	case c.Group == "":
		return "private call " + string(c.User)
	}
	return "broadcast of " + string(c.User) + " to " + string(c.Group)
}

// SwitchOn joins the groups' channels and announces the user's alerts. A new
// radio is off.
type SwitchOn struct{ input }

// SwitchOff leaves every call and channel. The user's emergency state stays, and
// can still be changed; her alerts fall silent until [SwitchOn].
type SwitchOff struct{ input }

// RaiseAlert puts the user in emergency, and alerts a group until she cancels.
type RaiseAlert struct {
	input
	// Group is the selected group, if any. The profile may name another.
	Group mcptt.GroupID
}

// CancelAlert cancels all of the user's alerts and ends her emergency state.
type CancelAlert struct {
	input
	// EndGroupEmergency also ends the emergency of the calls on the alerted groups.
	// If that is refused, the alerts are cancelled all the same.
	EndGroupEmergency bool
}

// AdoptEmergency takes over an emergency state that began on the network. The
// state holds even when the alert is refused.
type AdoptEmergency struct {
	input
	// Alert is the group to go on alerting, if any.
	Alert mcptt.GroupID
	// Again announces at once an alert that stands already, as for a second press.
	Again bool
}

// DropEmergency ends the user's emergency state, and cancels her alerts, because
// it has ended on the network. It needs no right.
type DropEmergency struct {
	input
	// Alert, if set, is the one group whose alert has ended. The state then stays.
	Alert mcptt.GroupID
	// By, with Alert, is who cancelled it there. The other radios are told that name.
	By mcptt.UserID
}

// SetLocation gives the location for alerts and private emergency calls. The zero
// value withdraws it.
type SetLocation struct {
	input
	Location
}

// StartCall starts a call, or joins the one that runs on the group and raises it
// to Type. Whoever starts a call has the floor until [Release]. While the
// user is in emergency, Type is [mcptt.Emergency] wherever that is allowed.
type StartCall struct {
	input
	Call Call
	Type mcptt.CallType
	// Mode is how the other user of a private call is to answer. Where the profile
	// forbids it, the other mode is used.
	Mode mcptt.AnswerMode
	// Address is the other user's in a private call. It may be left out once that
	// user has been heard.
	Address netip.Addr
}

// Answer answers a call that is [CallIncoming].
type Answer struct {
	input
	Call Call
}

// Hangup rejects, abandons or leaves a call.
type Hangup struct {
	input
	Call Call
}

// SetCallType upgrades a call or, with [mcptt.Normal], ends its priority.
type SetCallType struct {
	input
	Call Call
	Type mcptt.CallType
}

// DropCallType ends a type to which the user raised a group's call, even if she has
// left that call. If the call has no such type of hers, it does nothing.
type DropCallType struct {
	input
	Group mcptt.GroupID
	Type  mcptt.CallType
}

// Press is the press of the talk button. On a group with no call it starts
// one. While the user is in emergency it upgrades the call too.
type Press struct {
	input
	Call Call
	// Priority asks to pre-empt a talker of lower priority. The group document
	// caps it.
	Priority mcptt.FloorPriority
}

// Release is the release of the talk button. A queued request keeps its place
// (TS 24.380 7.1), unless Withdraw is set.
type Release struct {
	input
	Call     Call
	Withdraw bool
}

// AskPosition asks the talker where the user's request stands.
type AskPosition struct {
	input
	Call Call
}

// Speak sends 20 ms of speech while the floor is granted. The caller paces it.
type Speak struct {
	input
	Call  Call
	Frame mcptt.Frame
}
