package mcptt

// ConferenceStatus says who is in a group call. It is the content of an [AffiliationStatus] in a
// subscription with [Subscribe.Conference] (TS 24.379 6.3.3.4, RFC 4575).
type ConferenceStatus struct {
	// Version is one more than in the last status of the subscription.
	Version uint32
	// Partial is true when Participants has only the changes since that last status.
	Partial      bool
	Participants []Participant
	// Count is how many users are in the call; zero when the sender does not say. A long list comes
	// in several statuses, and is whole when it has that many.
	Count int
	// Over says that the subscription has ended because its subscriber is in no such call any more.
	Over bool
}

// Participant is one user in a group call.
type Participant struct {
	User UserID
	// Alias is the functional alias that she uses in the call, if that is known.
	Alias AliasID `json:",omitzero"`
	// Absent marks, in a [ConferenceStatus], a user who has left the call or has yet to join it.
	Absent bool `json:",omitzero"`
}
