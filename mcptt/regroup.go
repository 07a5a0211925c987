package mcptt

// Regroup creates or removes a temporary group, made of Groups or else of Users (SIP MESSAGE,
// TS 24.379 clause 16). From a client it is the request, and its Group is ID. Towards a client it
// is the news, and its Group is the one through which that client takes part: one of Groups, or ID.
type Regroup struct {
	body
	Remove bool `json:",omitzero"`
	// ID is the temporary group's identity, which the requester chooses.
	ID GroupID
	// Template is the preconfigured group, whose timers and keys the temporary group takes.
	Template GroupID
	Groups   []GroupID `json:",omitzero"`
	Users    []UserID  `json:",omitzero"`
	// By is the requester. A server fills it in.
	By UserID `json:",omitzero"`
}
