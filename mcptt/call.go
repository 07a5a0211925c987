package mcptt

// CallKind is the session-type of a call (TS 24.379 F.1).
type CallKind uint8

// The kinds of call. A request that names none gets the kind of its group.
const (
	AnyKind CallKind = iota
	Prearranged
	Chat
	Private
	AdHoc
	// FirstToAnswer rings several users, and becomes a private call with the first who answers.
	FirstToAnswer
)

func (k CallKind) String() string {
	return name(k, "any", "prearranged", "chat", "private", "adhoc", "first-to-answer")
}

// CallID is the MCPTT session identity of a running call (TS 24.379 4.5). It is
// made of letters, digits and "-._~%", so that it fits the user part of a URI.
type CallID string

// Invite opens a call leg in a new Session (SIP INVITE). From a client it starts
// or joins a call; towards a client it brings that client into one.
type Invite struct {
	body
	Indication
	Kind CallKind
	// Call is the call that a member is invited to, or that a client rejoins
	// (TS 24.379 10.1.1.2.4).
	Call       CallID
	Offer      Media
	Priority   []ResourcePriority
	AnswerMode AnswerMode
	// Regroup is set when the message's Group is a constituent of that temporary group.
	Regroup GroupID
	// OneWay is a [Broadcast] in a group, or with the Kind [Private] a type of ambient listening.
	OneWay OneWay `json:",omitzero"`
	// Remote is true when the caller's device obeys a [RemoteRequest].
	Remote bool `json:",omitzero"`
	// Participants are whom the caller of an [AdHoc] call asks for. With none, she returns to the
	// ad hoc group that the message's Group or Call names.
	// A [FirstToAnswer] call rings the Users, of whom the first is the message's Partner too.
	Participants Participants
	// CalledAlias is the functional alias that is called. Until its holder is found, it is the
	// message's Partner too.
	CalledAlias AliasID `json:",omitzero"`
	// EndToEnd is her wish to have its speech protected, and Template is the preconfigured
	// group whose key does that (TS 24.379 17.4.2.2 step 11).
	EndToEnd bool
	Template GroupID
}

// IsToAlias reports whether the Invite, in a message with that Partner, is for whoever holds an alias.
func (i *Invite) IsToAlias(partner UserID) bool {
	return partner != "" && string(partner) == string(i.CalledAlias)
}

// Update changes a call leg: it upgrades, cancels, or moves the media (SIP
// re-INVITE). One that crosses another gets [StatusRequestPending].
type Update struct {
	body
	Indication
	Kind     CallKind
	Offer    Media
	Priority []ResourcePriority
	// OneWay, if [Broadcast], makes the sender's next burst one.
	OneWay OneWay `json:",omitzero"`
	// Add and Remove change who is in an [AdHoc] call (TS 24.379 17.2.6).
	Add, Remove []UserID
	// Party is that of the call, in a pre-established session, which has none of its own. To a
	// client whose session is free, such an Update is a call that rings (TS 24.379 6.3.2.2.6.3).
	Party Party
}

// Confirm says that the successful answer to an [Invite] or [Update] has arrived
// (SIP ACK). It has no response, and may be lost.
type Confirm struct{ body }

// Abandon withdraws the unanswered [Invite] of its Session (SIP CANCEL). It has
// no response: the Invite gets [StatusRequestTerminated], unless its answer was
// already on the way.
type Abandon struct{ body }

// Info follows an answer with [WarningInfoPending], and gives the state that
// holds instead of the one asked for (SIP INFO, TS 24.379 6.3.3.1.18).
type Info struct {
	body
	Indication
}

// ReleasedNotSelected tells a callee of a [FirstToAnswer] call that another has answered before her.
const ReleasedNotSelected ReleaseReason = "not selected for call"

// Bye ends a call leg (SIP BYE).
type Bye struct {
	body
	Reason ReleaseReason `json:",omitzero"`
}
