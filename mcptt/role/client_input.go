package role

import (
	"net/netip"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// ClientStart makes a [Client] register, and stay registered.
type ClientStart struct{ input }

// ClientStop ends the calls and the registration. It withdraws no emergency. It
// is done when the server has answered.
type ClientStop struct {
	input
	Command mcptt.CommandID
}

// ClientToken answers [ClientNeedToken]. An empty Token keeps the last one.
type ClientToken struct {
	input
	Token string
}

// ClientRestore adds a stored state that was read too late for
// [ClientConfig.State].
type ClientRestore struct {
	input
	State ClientState
}

// ClientAffiliate joins and leaves groups (TS 24.379 9.2.1.2).
type ClientAffiliate struct {
	input
	Command     mcptt.CommandID
	Join, Leave []mcptt.GroupID
}

// ClientRegroup creates or removes a temporary group (TS 24.379 16.2.1, 16.3.1).
type ClientRegroup struct {
	input
	Command mcptt.CommandID
	Request mcptt.Regroup
}

// ClientAlert raises an alert (TS 24.379 12.1.1.1).
type ClientAlert struct {
	input
	Command mcptt.CommandID
	// Group is the selected group, if any. The profile may name another.
	Group mcptt.GroupID
}

// ClientCancel ends a state, an alert, or both, in the call if there is one.
type ClientCancel struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
	// Type is the state to end; Normal for an alert alone.
	Type mcptt.CallType
	// AlertOf is the user whose alert is to end, if any.
	AlertOf mcptt.UserID
}

// ClientLeaveEmergency clears the user's emergency state, and cancels the user's
// alerts (TS 24.379 G.1).
type ClientLeaveEmergency struct {
	input
	Command mcptt.CommandID
}

// ClientCall starts, joins or upgrades the call with a party. It is done when the
// call runs at the priority asked for.
type ClientCall struct {
	input
	Command mcptt.CommandID
	// Party may be empty in a priority call, if the profile names a group.
	Party mcptt.Party
	Type  mcptt.CallType
	// Alert adds an alert to an emergency call.
	Alert bool
	// Talk asks for the floor with the call (TS 24.379 6.4).
	Talk bool
	// Kind is the kind of a group. Without it the server picks the group's own.
	Kind mcptt.CallKind
	// Rejoin names the running call to return to (TS 24.379 10.1.1.2.4).
	Rejoin mcptt.CallID
	// AnswerMode and NoFloor belong to a private call (TS 24.379 11.1.1, 11.1.2).
	AnswerMode mcptt.AnswerMode
	NoFloor    bool
	// OneWay makes a group call a broadcast, which implies Talk, or an ordinary private call ambient listening.
	OneWay mcptt.OneWay
	// Address is the other radio's in a direct private call. It may be left out once
	// that user has been heard.
	Address netip.Addr
}

// ClientAnswer accepts a call that is ringing.
type ClientAnswer struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
}

// ClientHangup leaves, abandons or declines a call. It cancels no emergency.
type ClientHangup struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
}

// ClientAbandon takes back the [ClientCall] of that Command. An ordinary call that
// nobody else waits for is given up; a priority call goes on.
type ClientAbandon struct {
	input
	Command mcptt.CommandID
}

// ClientPress asks for the floor. It is done when the floor is granted or denied. With no
// Command, every failure is a [ClientFloorDenied]. The button stays held until [ClientRelease],
// a denial or a revocation, and follows the call to a new leg and off and onto the network.
type ClientPress struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
	// Call starts the call if there is none, as a [ClientCall] with Talk does.
	Call bool
	// Broadcast makes the burst one, and implies Call.
	Broadcast bool
}

// ClientRelease gives up the floor, or the request for it.
type ClientRelease struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
}

// ClientDatagram is what has arrived on a channel of [ClientJoin].
type ClientDatagram struct {
	input
	Datagram offnet.Datagram
}

// ClientSpeak sends 20 ms of speech in a direct call; see [Client.DirectSpeech].
type ClientSpeak struct {
	input
	Command mcptt.CommandID
	Party   mcptt.Party
	Frame   mcptt.Frame
}

// ClientLocation is a measurement of where the device is.
type ClientLocation struct {
	input
	Location mcptt.Location
}

// ClientBearerPacket is a datagram of a bearer's general purpose subchannel.
type ClientBearerPacket struct {
	input
	Bearer mcptt.TMGI
	Data   []byte
}

// ClientReception says whether the device receives a bearer well (TS 24.379 14.3.3.1).
// At first it does.
type ClientReception struct {
	input
	// Bearer is empty for all of them, those that are announced later included.
	Bearer mcptt.TMGI
	Good   bool
}

// ClientFlow is a report of an [mcptt.KeepAliveTransport]. With another transport, give
// [mcptt.FlowMoved] when the device's network has changed.
type ClientFlow struct {
	input
	Event mcptt.FlowEvent
}

// ClientCheckFlow has the client find out at once whether the server can be reached. Give it
// after [mcptt.RoamingTransport.NetworkChanged].
type ClientCheckFlow struct{ input }

// ClientSetNetworkMode chooses the ways that the client uses. [mcptt.OffNetwork] fails without
// [ClientConfig.Direct].
type ClientSetNetworkMode struct {
	input
	Command mcptt.CommandID
	Mode    mcptt.NetworkMode
}

// ClientDocuments replaces the profile and the service configuration, and for a client with
// [ClientConfig.Direct] the documents of its groups. If they cannot work, nothing changes.
type ClientDocuments struct {
	input
	Command mcptt.CommandID
	Profile *group.Profile
	Service *group.Service
	Groups  []*group.Group
}
