package mcptt

// DurableTransport is a server's [Transport] whose call legs can outlast the process, so
// that a priority call goes on after a crash. Servers find it by type assertion.
// mcptttest.TestDurableTransport checks an implementation.
type DurableTransport interface {
	Transport

	// SaveLeg returns what RestoreLeg needs to bring back a call leg. It returns nil
	// before the leg's [Invite] has been accepted, that is before the success was given
	// to Send or to deliver, and after the leg has ended. It does no I/O, and may be
	// called from deliver.
	//
	// What it returns stays good while the leg goes on, however many requests follow, and
	// may be restored more than once. Save again after an accepted [Update], and after
	// RestoreLeg.
	SaveLeg(SessionID) []byte

	// RestoreLeg brings back a leg that an earlier transport at the same address saved.
	// It sends nothing. Call it before Start, or a request that comes first ends the leg.
	//
	// The leg has the Session, User, Group and Partner that it had, and both ends can
	// send [Update], [Info] and [Bye]. Nothing is pending in it: no response and no
	// [Confirm] comes for what was under way. A far end that has gone meanwhile shows as
	// in any leg, by a Bye.
	//
	// A device may have connected again from elsewhere. A request in the leg whose Peer
	// is the Contact of the device's new [Register] goes there.
	//
	// After an error there is no leg, and the member has to be invited anew.
	RestoreLeg(saved []byte) error
}

// SavedDialog lets a device's subscription go on after a restart of its server. Only the
// [Transport] that wrote it can read it. The transport gives it in each [Subscribe], the server
// stores it, and each [AffiliationStatus] carries it back. A transport that does not know that
// status's Session then rebuilds the dialog. With a transport that gives none, the device has to
// subscribe again.
type SavedDialog string
