package mcptt

// RemoteAction is what one user asks of another user's device.
type RemoteAction uint8

// The actions, with their clauses of TS 24.379.
const (
	// RemoteAffiliation recommends that the user join and leave groups: the negotiated mode
	// of 9.2.1.4. She decides, and no [RemoteOutcome] follows.
	RemoteAffiliation RemoteAction = iota
	// RemoteSelection makes the message's Group the selected group (10.1.4).
	RemoteSelection
	// RemoteGroupCall has the device call the message's Group (10.1.5).
	RemoteGroupCall
	// RemotePrivateCall has the device call Callee (11.1.7).
	RemotePrivateCall
)

func (a RemoteAction) String() string {
	return name(a, "affiliation", "selection", "group-call", "private-call")
}

// NamesGroup reports whether the messages of the action have a Group, and so pass through that
// group's controlling function.
func (a RemoteAction) NamesGroup() bool { return a == RemoteSelection || a == RemoteGroupCall }

// RemoteRequest asks another user's device to do something (SIP MESSAGE). The message's Partner is
// the other user, even beside a Group: the target on the way to the controlling function, and the
// requester from there on. The response says only whether a device has the request.
type RemoteRequest struct {
	body
	Action RemoteAction
	// Join and Leave belong to a RemoteAffiliation.
	Join, Leave []GroupID `json:",omitzero"`
	// AffiliationRequired is the controlling function's word, in a RemoteSelection, that the
	// device must affiliate to the group first.
	AffiliationRequired bool `json:",omitzero"`
	// Quiet asks that the user be told nothing of a call until it has started (notify-remote-user
	// is false).
	Quiet bool `json:",omitzero"`
	// Callee and AnswerMode belong to a RemotePrivateCall.
	Callee     UserID     `json:",omitzero"`
	AnswerMode AnswerMode `json:",omitzero"`
}

// RemoteOutcome tells the sender of a [RemoteRequest] how it has ended (SIP MESSAGE). It has the
// request's Action, Group and Callee, and is addressed in the same way.
type RemoteOutcome struct {
	body
	Action  RemoteAction
	Callee  UserID `json:",omitzero"`
	Success bool
}
