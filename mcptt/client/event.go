package client

import (
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Event is a pointer to one of the event types of this package. Later releases may
// add types. Its String is one line for a person, which names users and groups, and
// never a position.
type Event = role.ClientEvent

// The events are aliases of types in package role, whose fields go doc would not show. Each comment
// therefore lists them, and a test keeps the lists true.

// AlertRaised is another user's alert. It is never dropped.
//
//	Group        mcptt.GroupID    // empty in a private call
//	Partner      mcptt.UserID     // the other user of a private call
//	User         mcptt.UserID     // who needs help
//	Organization string
//	Alias        mcptt.AliasID    // her functional alias, if any
//	Location     *mcptt.Location  // nil when it is not available
//	Activation   mcptt.Activation // names the press of the button
//	Received     time.Time        // when this device first heard of it
//	Forwarder    mcptt.UserID     // who heard it directly and told the server, if anyone
type AlertRaised = role.ClientAlertRaised

// AlertUpdated is a standing alert with a newer Location. It is never dropped.
//
//	Group        mcptt.GroupID    // empty in a private call
//	Partner      mcptt.UserID     // the other user of a private call
//	User         mcptt.UserID     // who needs help
//	Organization string
//	Alias        mcptt.AliasID    // her functional alias, if any
//	Location     *mcptt.Location  // nil when it is not available
//	Activation   mcptt.Activation // names the press of the button
//	Received     time.Time        // when this device first heard of it
//	Forwarder    mcptt.UserID     // who heard it directly and told the server, if anyone
type AlertUpdated = role.ClientAlertUpdated

// AlertCancelled is the end of an alert, the user's own included. It is never dropped.
//
//	Group        mcptt.GroupID    // empty in a private call
//	Partner      mcptt.UserID     // the other user of a private call
//	User         mcptt.UserID     // who needs help
//	Organization string
//	Alias        mcptt.AliasID    // her functional alias, if any
//	Location     *mcptt.Location  // nil when it is not available
//	Activation   mcptt.Activation // names the press of the button
//	Received     time.Time        // when this device first heard of it
//	Forwarder    mcptt.UserID     // who heard it directly and told the server, if anyone
//	By           mcptt.UserID     // who cancelled it; empty when not known
type AlertCancelled = role.ClientAlertCancelled

// AlertLapsed is an alert that was only heard directly, and has fallen silent. Its
// user may still need help. It is never dropped.
//
//	Group        mcptt.GroupID    // empty in a private call
//	Partner      mcptt.UserID     // the other user of a private call
//	User         mcptt.UserID     // who needs help
//	Organization string
//	Alias        mcptt.AliasID    // her functional alias, if any
//	Location     *mcptt.Location  // nil when it is not available
//	Activation   mcptt.Activation // names the press of the button
//	Received     time.Time        // when this device first heard of it
//	Forwarder    mcptt.UserID     // who heard it directly and told the server, if anyone
type AlertLapsed = role.ClientAlertLapsed

// AlertDelivered says that the server has taken the user's alert, or that the first
// other radio has heard it.
//
//	Group mcptt.GroupID
//	Way   mcptt.Way     // ViaServer or ViaDirect
type AlertDelivered = role.ClientAlertDelivered

// AlertAcknowledged names a radio that has heard the user's alert directly.
//
//	Group mcptt.GroupID
//	By    mcptt.UserID
type AlertAcknowledged = role.ClientAlertAcknowledged

// AlertSeen says that an operator has acknowledged what the user has raised. It is never
// dropped.
//
//	Group   mcptt.GroupID // empty in a private call
//	Partner mcptt.UserID  // the other user of a private call
//	By      mcptt.UserID
type AlertSeen = role.ClientAlertSeen

// GroupState is the state of a group or private call, when it changes and when a
// further user declares it. It is never dropped.
//
//	Group   mcptt.GroupID  // empty in a private call
//	Partner mcptt.UserID   // the other user of a private call
//	State   mcptt.CallType
//	By      mcptt.UserID   // empty when not known
//	Alias   mcptt.AliasID  // the functional alias under which By has raised State
type GroupState = role.ClientGroupState

// PriorityChanged is the user's own move between normal, imminent peril and emergency.
// The device may give its other applications that access. It is never dropped.
//
//	From mcptt.CallType
//	To   mcptt.CallType
type PriorityChanged = role.ClientPriority

// RequestFailed says that an alert, a priority call or a cancel did not succeed. It is
// never dropped.
//
//	Group    mcptt.GroupID    // empty in a private call
//	Partner  mcptt.UserID     // the other user of a private call
//	Request  mcptt.Indication // what was asked
//	Err      error
//	Retrying bool             // true when it will be sent again
type RequestFailed = role.ClientRequestFailed

// Connection says that the server has been reached, or lost.
//
//	Online bool
//	Err    error // why the client is offline
type Connection = role.ClientConnection

// Affiliation is the device's new state in a group.
//
//	Group mcptt.GroupID
//	State mcptt.AffiliationState
type Affiliation = role.ClientAffiliation

// Regrouped says that the user is in a temporary group, or that it has been removed. In a regroup
// of Groups she goes on using her own group. One of users she calls by its ID.
//
//	ID      mcptt.GroupID
//	Groups  []mcptt.GroupID
//	Removed bool
type Regrouped = role.ClientRegrouped

// AffiliationRecommended says that another user asks this one to join and leave groups. Ask her,
// and give what she accepts to [Client.AcceptRecommendation].
//
//	By    mcptt.UserID
//	Join  []mcptt.GroupID
//	Leave []mcptt.GroupID
type AffiliationRecommended = role.ClientAffiliationRecommended

// GroupSelected says that another user has changed the selected group; see [Client.SelectGroup].
//
//	Group mcptt.GroupID
//	By    mcptt.UserID
//	Err   error         // if set, the selection stays as it was
type GroupSelected = role.ClientGroupSelected

// RemoteCallRequested says that another user has this device make a call. There is none for a call
// that she has asked for [WithoutNotice].
//
//	Group   mcptt.GroupID // empty in a private call
//	Partner mcptt.UserID  // the other user of a private call
//	By      mcptt.UserID
//	Err     error         // if set, the device makes no call
type RemoteCallRequested = role.ClientRemoteCallRequested

// UserAffiliations lists the groups of a user in full; see [Client.WatchAffiliations].
//
//	User         mcptt.UserID
//	Affiliations []mcptt.Affiliation
//	Err          error               // if set, the server has ended the watch
type UserAffiliations = role.ClientUserAffiliations

// CallRinging is a call that waits for [Client.Answer] or, if Caller is the user, for
// the far end.
//
//	Group        mcptt.GroupID  // empty in a private call
//	Partner      mcptt.UserID   // the other user of a private call
//	ID           mcptt.CallID   // for WithRejoin
//	Kind         mcptt.CallKind
//	Type         mcptt.CallType
//	Caller       mcptt.UserID   // who brought the user into the call, or else the user
//	Alias        mcptt.AliasID  // the functional alias under which Caller calls
//	CalledAlias  mcptt.AliasID  // the one that she calls
//	Direct       bool           // from radio to radio
//	Active       bool           // false while it is being set up, or rings
//	FloorControl bool           // false when both sides may talk at once
//	MayTalk      bool
//	Talker       mcptt.UserID   // the other user who has the floor, if known
//	OneWay       mcptt.OneWay   // a broadcast, or ambient listening to Partner
type CallRinging = role.ClientCallRinging

// CallStarted is a call whose speech can flow.
//
//	Group        mcptt.GroupID  // empty in a private call
//	Partner      mcptt.UserID   // the other user of a private call
//	ID           mcptt.CallID   // for WithRejoin
//	Kind         mcptt.CallKind
//	Type         mcptt.CallType
//	Caller       mcptt.UserID   // who brought the user into the call, or else the user
//	Alias        mcptt.AliasID  // the functional alias under which Caller calls
//	CalledAlias  mcptt.AliasID  // the one that she calls
//	Direct       bool           // from radio to radio
//	Active       bool           // false while it is being set up, or rings
//	FloorControl bool           // false when both sides may talk at once
//	MayTalk      bool
//	Talker       mcptt.UserID   // the other user who has the floor, if known
//	OneWay       mcptt.OneWay   // a broadcast, or ambient listening to Partner
type CallStarted = role.ClientCallStarted

// CallEnded is the end of a call that had rung or started.
//
//	Group        mcptt.GroupID  // empty in a private call
//	Partner      mcptt.UserID   // the other user of a private call
//	ID           mcptt.CallID   // for WithRejoin
//	Kind         mcptt.CallKind
//	Type         mcptt.CallType
//	Caller       mcptt.UserID   // who brought the user into the call, or else the user
//	Alias        mcptt.AliasID  // the functional alias under which Caller calls
//	CalledAlias  mcptt.AliasID  // the one that she calls
//	Direct       bool           // from radio to radio
//	Active       bool           // false while it is being set up, or rings
//	FloorControl bool           // false when both sides may talk at once
//	MayTalk      bool
//	Talker       mcptt.UserID   // the other user who has the floor, if known
//	OneWay       mcptt.OneWay   // a broadcast, or ambient listening to Partner
//	Err          error          // nil when either side hung up
type CallEnded = role.ClientCallEnded

// FloorGranted tells the user to talk. One that follows another says that her speech
// now goes the other way.
//
//	Group    mcptt.GroupID // empty in a private call
//	Partner  mcptt.UserID  // the other user of a private call
//	Duration time.Duration // the longest that she may talk; zero when not known
//	Direct   bool          // from radio to radio
type FloorGranted = role.ClientFloorGranted

// FloorTaken says who has begun to talk.
//
//	Group    mcptt.GroupID   // empty in a private call
//	Partner  mcptt.UserID    // the other user of a private call
//	Talker   mcptt.UserID    // empty when anonymous
//	Alias    mcptt.AliasID   // her functional alias, if any
//	Position *mcptt.Position // nil unless the talker shows it
//	Source   mcptt.SSRC      // that of the talker's frames; zero when not known
//	Broadcast bool // only a user in danger may ask for the floor
type FloorTaken = role.ClientFloorTaken

// FloorIdle says that nobody talks.
//
//	Group   mcptt.GroupID // empty in a private call
//	Partner mcptt.UserID  // the other user of a private call
type FloorIdle = role.ClientFloorIdle

// FloorQueued says that the user's press waits its turn.
//
//	Group    mcptt.GroupID       // empty in a private call
//	Partner  mcptt.UserID        // the other user of a private call
//	Position floor.QueuePosition
type FloorQueued = role.ClientFloorQueued

// FloorDenied says that a press has failed. The button counts as released.
//
//	Group   mcptt.GroupID   // empty in a private call
//	Partner mcptt.UserID    // the other user of a private call
//	Cause   floor.DenyCause // the floor's reason; zero if Err is set
//	Err     error           // there was no answer, or no call
type FloorDenied = role.ClientFloorDenied

// FloorRevoked tells the user to stop talking. With no Err she has lost the floor, and
// the button counts as released. With one, her speech goes nowhere for now: the button
// stays held, and if the call goes on, a [FloorGranted] follows.
//
//	Group   mcptt.GroupID     // empty in a private call
//	Partner mcptt.UserID      // the other user of a private call
//	Cause   floor.RevokeCause
//	Err     error
type FloorRevoked = role.ClientFloorRevoked

// Fault is a failure of the Store, the Voice, the Link or the Token function. The client
// goes on.
//
//	Err error
type Fault = role.ClientFault

// Alert is a standing alert.
//
//	Group        mcptt.GroupID    // empty in a private call
//	Partner      mcptt.UserID     // the other user of a private call
//	User         mcptt.UserID     // who needs help
//	Organization string
//	Alias        mcptt.AliasID    // her functional alias, if any
//	Location     *mcptt.Location  // nil when it is not available
//	Activation   mcptt.Activation // names the press of the button
//	Received     time.Time        // when this device first heard of it
//	Forwarder    mcptt.UserID     // who heard it directly and told the server, if anyone
type Alert = emergency.ClientAlert

// Call describes a call.
//
//	Group        mcptt.GroupID  // empty in a private call
//	Partner      mcptt.UserID   // the other user of a private call
//	ID           mcptt.CallID   // for WithRejoin
//	Kind         mcptt.CallKind
//	Type         mcptt.CallType
//	Caller       mcptt.UserID   // who brought the user into the call, or else the user
//	Alias        mcptt.AliasID  // the functional alias under which Caller calls
//	CalledAlias  mcptt.AliasID  // the one that she calls
//	Direct       bool           // from radio to radio
//	Active       bool           // false while it is being set up, or rings
//	FloorControl bool           // false when both sides may talk at once
//	MayTalk      bool
//	Talker       mcptt.UserID   // the other user who has the floor, if known
//	OneWay       mcptt.OneWay   // a broadcast, or ambient listening to Partner
type Call = role.ClientCallInfo

// Status holds the state of a group or private call, and the states of TS 24.379
// annex G towards it.
//
//	State mcptt.CallType
//	By    mcptt.UserID               // who began State
//	MEA   emergency.ClientAlertState // the user's alert
//	MEG   emergency.ClientGroupState // the emergency, as the client sees it
//	MEGC  emergency.ClientCallState  // the user's own emergency call
//	MIG   emergency.ClientGroupState // as MEG, for imminent peril
//	MIGC  emergency.ClientCallState  // as MEGC, for imminent peril
type Status = emergency.ClientStatus
