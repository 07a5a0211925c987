package mcptt

// DurableRelay is a [Relay] whose calls can outlive its process. A server finds it by
// type assertion. Its sessions are [DurableRelaySession]s.
//
// What is saved is only what the server does not know: the ports, and where each leg's
// NAT turned out to be. After Reopen the server calls SetLeg, SetTalkers and the methods
// of [MulticastRelaySession] from its own stored state. So the two need not be saved
// at the same instant, and a member who has left is never sent speech again.
type DurableRelay interface {
	Relay
	// Reopen is Open on the ports of a saved session, which it gives the same Endpoint.
	// A leg that is then set with the same ID and Remote as before is reached where it
	// was found, without having to send anything. If a port is taken, the relay's address
	// has changed or saved is unreadable, Reopen returns an error and holds nothing.
	Reopen(saved []byte, handler RelayHandler) (RelaySession, error)
}

// DurableRelaySession is a session of a [DurableRelay].
type DurableRelaySession interface {
	RelaySession
	// Save returns what Reopen needs. The caller owns the bytes, which hold no key.
	Save() []byte
}

// DurableRelayHandler is a [RelayHandler] that saves its session.
type DurableRelayHandler interface {
	RelayHandler
	// LegMoved reports that the relay has found a leg at another address, so the
	// session should be saved again. It is not called again until after the next Save.
	LegMoved()
}
