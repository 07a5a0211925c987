package role

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/offnet"
)

// Errors of a [Client]'s commands, beside the server's refusals.
var (
	ErrClientNoParty      = client.ErrNoParty
	ErrClientOffline      = client.ErrOffline
	ErrClientNoCall       = client.ErrNoCall
	ErrClientCallEnded    = client.ErrCallEnded
	ErrClientCallLost     = client.ErrCallLost
	ErrClientReplaced     = client.ErrReplaced
	ErrClientPreempted    = client.ErrPreempted
	ErrClientNoAnswer     = client.ErrNoAnswer
	ErrClientTooManyCalls = client.ErrTooManyCalls
	ErrClientNoMedia      = client.ErrNoMedia
	ErrClientFloorDenied  = client.ErrFloorDenied
	ErrClientLimit        = client.ErrLimit
)

// ClientDone is the outcome of a command. It follows the events that the command
// caused.
type ClientDone struct {
	effect
	Command mcptt.CommandID
	Err     error
	// Way, for a [ClientAlert], says who had confirmed it by then.
	Way mcptt.Way
	// Callee, for a call, is whom the server has found in the place of its Party, if it has.
	Callee mcptt.UserID
}

// ClientPing asks for [mcptt.KeepAliveTransport.Ping]. Its report goes in [ClientFlow].
type ClientPing struct {
	effect
	Wait time.Duration
}

// ClientNeedToken asks for a fresh access token; answer it with [ClientToken].
// The client goes on with the last one if that takes long.
type ClientNeedToken struct{ effect }

// ClientConnect names the server's end of a call's media; see
// [mcptt.VoiceSession].
type ClientConnect struct {
	effect
	Media  MediaID
	Party  mcptt.Party
	Remote mcptt.Media
	Source mcptt.SSRC
}

// ClientJoin asks for [offnet.Link.Join]. What arrives goes in [ClientDatagram].
type ClientJoin struct {
	effect
	Channel offnet.Channel
}

// ClientLeave asks for [offnet.Link.Leave].
type ClientLeave struct {
	effect
	Channel offnet.Channel
}

// ClientTransmit asks for [offnet.Link.Send].
type ClientTransmit struct {
	effect
	Packet offnet.Packet
}

// ClientSpeech is speech to play, from a direct call.
type ClientSpeech struct {
	effect
	Party  mcptt.Party
	Source mcptt.SSRC
	Frames []mcptt.Frame
	// Timing is that of the first frame.
	Timing mcptt.FrameTiming
}

// ClientListen starts to listen to a bearer, or stops if Control is zero. What arrives
// at Control goes in [ClientBearerPacket]. Answer a failure with [ClientReception].
type ClientListen struct {
	effect
	Bearer  mcptt.TMGI
	Control netip.AddrPort
}

// ClientEvent is an [Effect] that is news for the user.
type ClientEvent interface {
	Effect
	// String returns one line for a person. It names users and groups, and never a
	// position. Its wording may change.
	String() string
	isClientEvent()
}

type clientEvent struct{ effect }

func (*clientEvent) isClientEvent() {}

// ClientConnection reports that the server has been reached, or lost.
type ClientConnection struct {
	clientEvent
	Online bool
	// Err is why the client is offline.
	Err error
}

// ClientAffiliation reports the device's new state in a group.
type ClientAffiliation struct {
	clientEvent
	Group mcptt.GroupID
	State mcptt.AffiliationState
}

// ClientRegrouped reports that the user is in the temporary group ID, or that it is Removed. Groups
// are its constituents; a regroup of users has none.
type ClientRegrouped struct {
	clientEvent
	ID      mcptt.GroupID
	Groups  []mcptt.GroupID
	Removed bool
}

// ClientPriority reports that the user has entered or left emergency or imminent
// peril, so that the device can change the access of other applications.
type ClientPriority struct {
	clientEvent
	From, To mcptt.CallType
}

// ClientAlertRaised reports another user's alert.
type ClientAlertRaised struct {
	clientEvent
	emergency.ClientAlert
}

// ClientAlertUpdated reports a newer location of a standing alert.
type ClientAlertUpdated struct {
	clientEvent
	emergency.ClientAlert
}

// ClientAlertCancelled reports the end of an alert, the user's own included.
type ClientAlertCancelled struct {
	clientEvent
	emergency.ClientAlert
	// By is empty when the server did not say.
	By mcptt.UserID
}

// ClientAlertLapsed reports that an alert which was only heard directly has fallen
// silent. It does not mean that its user is safe.
type ClientAlertLapsed struct {
	clientEvent
	emergency.ClientAlert
}

// ClientAlertAcknowledged reports that another radio has heard the user's alert
// directly.
type ClientAlertAcknowledged struct {
	clientEvent
	Group mcptt.GroupID
	By    mcptt.UserID
}

// ClientAlertDelivered reports that the server has taken the user's alert, or that the first
// other radio has heard it.
type ClientAlertDelivered struct {
	clientEvent
	Group mcptt.GroupID
	Way   mcptt.Way
}

// ClientAlertSeen reports that an operator has acknowledged what the user has raised.
type ClientAlertSeen struct {
	clientEvent
	mcptt.Party
	By mcptt.UserID
}

// ClientGroupState reports the state of a group or private call, when it changes
// and when a further user declares it.
type ClientGroupState struct {
	clientEvent
	mcptt.Party
	State mcptt.CallType
	// By is empty when the server did not say.
	By mcptt.UserID
	// Alias is the functional alias under which By has raised State.
	Alias mcptt.AliasID
}

// ClientRequestFailed reports that an alert, a priority call or a cancel did not
// succeed, whether or not a command waits for it.
type ClientRequestFailed struct {
	clientEvent
	mcptt.Party
	Request mcptt.Indication
	Err     error
	// Retrying is true when the request will be sent again.
	Retrying bool
}

// ClientCallInfo describes a call.
type ClientCallInfo struct {
	mcptt.Party
	// ID is what [ClientCall.Rejoin] takes.
	ID   mcptt.CallID
	Kind mcptt.CallKind
	Type mcptt.CallType
	// Caller is who brought the user into the call; the user, if nobody did.
	Caller mcptt.UserID
	// Alias is the functional alias under which Caller calls, and CalledAlias the one that she calls.
	Alias, CalledAlias mcptt.AliasID
	// Direct is true in a call between radios, with no server. A direct broadcast is
	// named by both its Group and, as Partner, its caller.
	Direct bool
	// Active is false while the call is being set up, or rings.
	Active bool
	// FloorControl is false in a call in which both sides may talk at once.
	FloorControl bool
	// MayTalk is true while the user's speech is wanted.
	MayTalk bool
	// Talker is the other user who has the floor, if that is known.
	Talker mcptt.UserID
	// OneWay is [mcptt.Broadcast] while the call is one. In ambient listening the user is the listener.
	OneWay mcptt.OneWay
}

// ClientCallRinging reports a call that waits for [ClientAnswer], or, if Caller is
// the user, one that rings at the other end.
type ClientCallRinging struct {
	clientEvent
	ClientCallInfo
}

// ClientCallStarted reports that a call's media is ready.
type ClientCallStarted struct {
	clientEvent
	ClientCallInfo
}

// ClientCallEnded reports the end of a call that had rung or started.
type ClientCallEnded struct {
	clientEvent
	ClientCallInfo
	// Err is nil when either side hung up.
	Err error
}

// ClientFloorGranted tells the user to talk.
type ClientFloorGranted struct {
	clientEvent
	mcptt.Party
	// Duration is the longest that the user may talk; zero when not known.
	Duration time.Duration
	// Direct is true when her speech goes from radio to radio. A grant that follows another
	// says that the way has changed.
	Direct bool
}

// ClientFloorTaken reports who has begun to talk.
type ClientFloorTaken struct {
	clientEvent
	mcptt.Party
	// Talker is empty when anonymous.
	Talker mcptt.UserID
	// Alias is the functional alias under which she talks.
	Alias mcptt.AliasID
	// Position is nil unless the talker shows it.
	Position *mcptt.Position
	// Source is the SSRC of the talker's speech; zero when not known.
	Source mcptt.SSRC
	// Broadcast is true when only a user in danger may ask for the floor.
	Broadcast bool
}

// ClientFloorIdle reports that nobody is talking.
type ClientFloorIdle struct {
	clientEvent
	mcptt.Party
}

// ClientFloorQueued reports the place at which the user's request waits.
type ClientFloorQueued struct {
	clientEvent
	mcptt.Party
	Position floor.QueuePosition
}

// ClientFloorDenied reports that the user's request has failed.
type ClientFloorDenied struct {
	clientEvent
	mcptt.Party
	// Cause is zero when the server did not answer, or there is no call. Err then says which.
	Cause floor.DenyCause
	Err   error
}

// ClientFloorRevoked tells the user to stop talking.
type ClientFloorRevoked struct {
	clientEvent
	mcptt.Party
	Cause floor.RevokeCause
	// Err, unless nil, is why her speech goes nowhere. The button then stays held, and if the
	// call goes on, a [ClientFloorGranted] follows.
	Err error
}

// ClientFault reports a failure of a plug-in, which the client works around. Only
// a driver makes one.
type ClientFault struct {
	clientEvent
	Err error
}
