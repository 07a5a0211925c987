// Package monp reads and writes the MCPTT Off-Network Protocol of 3GPP TS 24.379
// clause 15 and annex I. A message is the whole payload of one UDP datagram:
//
//	type (1) | mandatory elements, in a fixed order | optional elements
//
// A mandatory element is a big-endian number, or two octets of length and then
// text. An optional one starts with its identifier.
//
// Package offnet uses it for you. Import it only to read or write these messages
// yourself, as a monitor or a test tool does.
package monp

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// Port is the UDP port of the protocol (10.2.1.1.1).
const Port = 8809

// Type is the type of a message (15.2.2).
type Type uint8

// The MCPTT messages. The carriers of MCData and MCVideo are not read.
const (
	GroupCallProbe Type = iota + 1
	GroupCallAnnouncement
	GroupCallAccept
	GroupCallEmergencyEnd
	GroupCallImminentPerilEnd
	GroupCallBroadcast
	GroupCallBroadcastEnd
	PrivateCallSetupRequest
	PrivateCallRinging
	PrivateCallAccept
	PrivateCallReject
	PrivateCallRelease
	PrivateCallReleaseAck
	PrivateCallAcceptAck
	PrivateCallEmergencyCancel
	PrivateCallEmergencyCancelAck
	GroupEmergencyAlert
	GroupEmergencyAlertAck
	GroupEmergencyAlertCancel
	GroupEmergencyAlertCancelAck
)

func (t Type) known() bool { return t >= GroupCallProbe && t <= GroupEmergencyAlertCancelAck }

func (t Type) String() string {
	if !t.known() {
		return fmt.Sprintf("message type %d", uint8(t))
	}
	return layouts[t].name
}

// CallID tells one call from another (15.2.3).
type CallID uint16

// CallType is the kind and the priority of a call (15.2.11).
type CallType uint8

// The call types.
const (
	BasicGroupCall CallType = iota + 1
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

// Reason says why a private call is rejected (15.2.8).
type Reason uint8

// The reasons.
const (
	Rejected Reason = iota
	MediaFailure
	Busy
	SecurityFailure
	Failed
)

// Seconds is a UTC time in seconds since 1970. It has 40 bits (15.2.14).
type Seconds uint64

// Milliseconds is the refresh interval of a call (15.2.4).
type Milliseconds uint16

// Message is any MONP message. Type decides which fields go on the wire (15.1).
type Message struct {
	Type     Type
	Call     CallID
	CallType CallType
	Group    mcptt.GroupID
	// Originator started the group call or raised the alert.
	Originator mcptt.UserID
	// Sender accepts, acknowledges or cancels.
	Sender         mcptt.UserID
	Caller, Callee mcptt.UserID
	SDP            string

	Refresh Milliseconds
	Started Seconds
	// Changed and ChangedBy are the last change of the call type.
	Changed   Seconds
	ChangedBy mcptt.UserID
	// Confirm asks those who join for a [GroupCallAccept].
	Confirm       bool
	ProbeResponse bool

	// Manual is the manual commencement mode.
	Manual bool
	Reason Reason

	Organization string
	// Location is the value of the User location element, which is not interpreted.
	Location []byte
}

// element names an information element of the imperative part.
type element uint8

const (
	callID element = iota
	callType
	refresh
	started
	changed
	commencement
	reason
	groupID
	originator
	sender
	caller
	callee
	changedBy
	sdp
	organization
)

var elementNames = [...]string{
	"call identifier", "call type", "refresh interval", "call start time", "last call type change time",
	"commencement mode", "reason", "group ID", "originating user ID", "sending user ID", "caller ID",
	"callee ID", "last user to change call type", "SDP", "organization name",
}

// The identifiers of the optional elements.
const (
	ieiLocation      = 0x78
	ieiConfirm       = 0x80
	ieiProbeResponse = 0x81
)

type layout struct {
	name      string
	mandatory []element
}

var (
	callTypeEnd  = []element{callID, changed, changedBy, groupID, originator}
	privateReply = []element{callID, caller, callee}
	alertReply   = []element{groupID, originator, sender}
)

// layouts holds the tables of 15.1.2 to 15.1.21.
var layouts = [...]layout{
	GroupCallProbe: {"GROUP CALL PROBE", []element{groupID}},
	GroupCallAnnouncement: {"GROUP CALL ANNOUNCEMENT",
		[]element{callID, callType, refresh, started, changed, groupID, sdp, originator, changedBy}},
	GroupCallAccept:           {"GROUP CALL ACCEPT", []element{callID, callType, groupID, sender}},
	GroupCallEmergencyEnd:     {"GROUP CALL EMERGENCY END", callTypeEnd},
	GroupCallImminentPerilEnd: {"GROUP CALL IMMINENT PERIL END", callTypeEnd},
	GroupCallBroadcast:        {"GROUP CALL BROADCAST", []element{callID, callType, originator, groupID, sdp}},
	GroupCallBroadcastEnd:     {"GROUP CALL BROADCAST END", []element{callID, groupID, originator}},
	PrivateCallSetupRequest: {"PRIVATE CALL SETUP REQUEST",
		[]element{callID, commencement, callType, caller, callee, sdp}},
	PrivateCallRinging:            {"PRIVATE CALL RINGING", privateReply},
	PrivateCallAccept:             {"PRIVATE CALL ACCEPT", []element{callID, caller, callee, sdp}},
	PrivateCallReject:             {"PRIVATE CALL REJECT", []element{callID, reason, caller, callee}},
	PrivateCallRelease:            {"PRIVATE CALL RELEASE", privateReply},
	PrivateCallReleaseAck:         {"PRIVATE CALL RELEASE ACK", privateReply},
	PrivateCallAcceptAck:          {"PRIVATE CALL ACCEPT ACK", privateReply},
	PrivateCallEmergencyCancel:    {"PRIVATE CALL EMERGENCY CANCEL", privateReply},
	PrivateCallEmergencyCancelAck: {"PRIVATE CALL EMERGENCY CANCEL ACK", privateReply},
	GroupEmergencyAlert:           {"GROUP EMERGENCY ALERT", []element{groupID, originator, organization}},
	GroupEmergencyAlertAck:        {"GROUP EMERGENCY ALERT ACK", alertReply},
	GroupEmergencyAlertCancel:     {"GROUP EMERGENCY ALERT CANCEL", alertReply},
	GroupEmergencyAlertCancelAck:  {"GROUP EMERGENCY ALERT CANCEL ACK", alertReply},
}

func (t Type) hasLocation() bool { return t == GroupEmergencyAlert || t == PrivateCallSetupRequest }
