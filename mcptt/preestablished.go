package mcptt

// Preestablishes reports whether m is the [Invite] that opens a pre-established session
// (TS 24.379 8.2): a client's, which names no party, no kind and no call. Such a session
// holds ports ready, and then carries one call after another.
func (m Message) Preestablishes() bool {
	invite, ok := m.Body.(*Invite)
	return ok && m.From == Client && m.Group == "" && m.Partner == "" &&
		invite.Kind == AnyKind && invite.Call == "" && !invite.HasIndicator()
}

// Refer starts, joins or rejoins a call over the pre-established session that is the message's
// Session (SIP REFER, TS 24.379 10.1.2.2.2.1 and 11.1.1.2.2.1). Its success only says that the
// server is making the call. The outcome follows on the session's floor stream.
//
// Where the client gave no offer, the receiving transport puts in the session's (TS 24.379 6.4).
// If it has no such session, it still delivers a Refer that is [Urgent], with an empty Session.
type Refer struct {
	body
	Party Party
	// Invite is what the client would have sent for the same call on demand.
	Invite Invite
}

// ReferBye leaves or abandons the call that a pre-established session carries, and keeps the
// session (SIP REFER with method=BYE, TS 24.379 6.2.4.2 and 6.2.5.2).
type ReferBye struct {
	body
	// Identity is the URI by which the server has named the call. It is empty before that.
	Identity string
}

// SparingRelay is a [Relay] whose ports can run out. A server finds it by type assertion.
type SparingRelay interface {
	Relay
	// HasSpare reports whether a pre-established session may take ports, and still leave enough
	// for calls.
	HasSpare() bool
}
