package floor

import "github.com/mcptt-go/sdk/mcptt"

// Input is what a [Server] or a [Participant] is stepped with. Each ignores the
// inputs that are meant for the other, and a participant ignores their legs. A
// server ignores an input about a leg that has not joined.
type Input interface{ isInput() }

// input makes the struct that embeds it an Input.
type input struct{}

func (input) isInput() {}

// Join adds a participant to a server's call, and tells it who is talking
// (6.3.5.2.2). For a leg that has joined already, it replaces what is known.
type Join struct {
	input
	Leg  mcptt.LegID
	User mcptt.UserID
	// Options is the participant's SDP offer or answer, or what was negotiated.
	// Queueing and Priority count, within the limits of the server.
	Options mcptt.FloorOptions
	// AudioSSRC is the source of the participant's speech. The server picks one
	// when it is zero or in use.
	AudioSSRC mcptt.SSRC

	// Priority is the user's: no request of this leg gets a higher one.
	Priority    mcptt.FloorPriority
	ReceiveOnly bool
	// MultiTalker lets the user talk beside others, up to ServerConfig.MaxTalkers.
	MultiTalker bool
	// MayCancelQueue lets the user cancel the queued requests of others.
	MayCancelQueue bool
	// Rank is the user's own emergency or imminent peril, not the call's.
	Rank mcptt.CallType

	// Implicit requests the floor. The caller decides whether an offer's request
	// counts (14.3.5). At normal rank it pre-empts nobody.
	Implicit bool
	// GrantInAnswer sends no Floor Granted if the implicit request is granted at
	// once, since the SDP answer will say so; see [Server.Answer].
	GrantInAnswer bool

	// Trusted marks a leg that stands for many users, such as a gateway or a
	// partner server. Its messages name the user in their User ID field, and so do
	// the replies. The Floor Indicator of its request gives that user's own rank.
	// One of its users talks at a time.
	Trusted bool
	// Controlling marks the leg to the controlling function of a regroup. While it is there, that
	// function decides who talks, and this server is a non-controlling one (6.5).
	Controlling bool `json:",omitzero"`
	// SoleTalker marks the leg that is heard in a call with [ServerConfig.OneWay]. In any other
	// call it is as [SetSoleTalker].
	SoleTalker bool `json:",omitzero"`
	// Alias, if present, is the functional alias that the user is known to hold, or empty for none.
	// It takes the place of what the messages of a leg that is not Trusted claim.
	Alias Optional[FunctionalAlias] `json:",omitzero"`
	// Anonymous keeps the user's identity and location out of Floor Taken.
	Anonymous bool
	Hears     Hearing
	Dialect   Dialect
}

// Hearing says which of the two talkers of a dual floor a participant hears.
type Hearing uint8

// The choices of 6.3.6.3.2. The talkers hear each other, and multicast has both.
const (
	HearsBoth Hearing = iota
	HearsOverriding
	HearsOverridden
)

// Leave takes a leg out of a server's call (6.3.5.8.2). It stops a participant
// for good (6.2.4.7.2).
type Leave struct {
	input
	Leg mcptt.LegID
}

// Packet is a datagram of the floor stream. The machine does not keep Data, and
// ignores what it cannot read.
type Packet struct {
	input
	From mcptt.LegID
	Data []byte
}

// Speech reports that speech is arriving, permitted or not. It must come well
// within T1 or T103 for as long as the speech lasts; see [mcptt.RelayHandler].
type Speech struct {
	input
	From mcptt.LegID
}

// SetCallType changes the call type in the Floor Indicator. A server announces
// it at once.
type SetCallType struct {
	input
	Type mcptt.CallType
}

// SetRank says that a user's own emergency or imminent peril has begun or ended.
// A server arbitrates that user's burst or queued request anew.
type SetRank struct {
	input
	Leg  mcptt.LegID
	Rank mcptt.CallType
}

// SetAlias replaces the Alias of a server's [Join], or of a participant's configuration, from the
// next request on.
type SetAlias struct {
	input
	Leg   mcptt.LegID
	Alias FunctionalAlias
}

// SetRights replaces the rights that a [Join] gave. A user who becomes receive
// only loses the floor at once.
type SetRights struct {
	input
	Leg            mcptt.LegID
	Priority       mcptt.FloorPriority
	ReceiveOnly    bool
	MultiTalker    bool
	MayCancelQueue bool
}

// SetSoleTalker makes a leg's present burst a broadcast, or else its next. It takes the floor from
// an ordinary talker who does not outrank it, and while it waits or lasts every request of
// normal rank is denied.
type SetSoleTalker struct {
	input
	Leg mcptt.LegID
}

// SetMulticast tells a server whether a leg listens on the call's multicast
// bearer; see [Send.Multicast].
type SetMulticast struct {
	input
	Leg       mcptt.LegID
	Listening bool
}

// ImplicitRequest is a floor request made by an SDP offer. A server arbitrates
// it like any other, so step [SetRank] first. A participant is told when the
// offer is sent, and then waits for [Answered].
type ImplicitRequest struct {
	input
	Leg mcptt.LegID
	// GrantInAnswer is as in [Join].
	GrantInAnswer bool
}

// Revoke makes a server take the floor from a leg, with the grace of T3.
type Revoke struct {
	input
	Leg mcptt.LegID
	// Cause defaults to [RevokeOther].
	Cause RevokeCause
}

// Press asks for the floor: the user has pressed the talk button. It also accepts
// a grant that has [Granted.Confirm].
type Press struct {
	input
	// Location is shown to the listeners.
	Location Location
	// User, on a gateway's leg, is whom the floor is asked for (TS 29.380 6.4.4.4).
	User mcptt.UserID
}

// Restate repeats a gateway's request, whether it waits or is granted, with the rank of
// the latest [SetRank] and for User. Another user needs [ParticipantConfig.Reference].
type Restate struct {
	input
	User mcptt.UserID
}

// Release gives up the floor, or the request for it.
type Release struct{ input }

// Answered gives a participant the outcome of an SDP offer and answer. If the
// answer does not take up an [ImplicitRequest], the participant asks by message.
type Answered struct {
	input
	Options mcptt.FloorOptions
	// Refused means that there is no answer: the implicit request is dropped, and
	// the options stay as they were.
	Refused bool
}

// AskPosition asks where the participant's request is in the queue.
type AskPosition struct{ input }

// CancelQueued asks the server to drop the queued requests of the users, or all
// of them if it names none (6.2.4.7.4). [CancelAnswered] gives the outcome.
type CancelQueued struct {
	input
	Users []mcptt.UserID
}

// SetMediaFlow asks the server to stop or resume sending speech to this
// participant by unicast (6.2.4.3.8, 6.2.4.3.9).
type SetMediaFlow struct {
	input
	Stopped bool
}

// Restarted tells a server that was made from a stored [ServerState] that time has passed in
// which it heard nothing. Talkers keep the floor, and [Talkers] says who they are.
type Restarted struct{ input }
