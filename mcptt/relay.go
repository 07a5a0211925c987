package mcptt

// LegID names one participant in one call's floor control and media. It is never
// zero.
type LegID uint32

// Leg is one participant, as a [Relay] sees it.
type Leg struct {
	ID LegID
	// Remote is the participant's offer or answer. It is sent no speech unless its
	// Direction receives.
	Remote Media
	// Speech is the form in which the participant is sent speech. Frames outside
	// its Modes are kept from it.
	Speech Speech
	// FloorSSRC is the mc_floor_ssrc that the participant was given, if any. It
	// tells legs behind one NAT apart, so it should be random and each leg's own.
	FloorSSRC SSRC
	// AudioSSRC is the mc_ssrc that the participant was given, if any. Behind a NAT
	// its speech is known by this, as well as by Remote.SSRC.
	AudioSSRC SSRC
}

// Talker is a participant whose speech is relayed.
type Talker struct {
	Leg LegID
	// SSRC, unless zero, replaces the source of the relayed packets.
	SSRC SSRC
	// Except lists the participants who do not hear this talker, as in dual floor.
	Except []LegID
}

// Relay is a server's media plane. It is safe for concurrent use.
type Relay interface {
	// Open takes the ports for one call. It does not wait for the network.
	Open(RelayHandler) (RelaySession, error)
}

// RelayHandler receives what arrives from the legs of one call. Its methods may
// call the session, and must not keep packet.
type RelayHandler interface {
	// Floor delivers a datagram of the floor stream. Speech that arrived before it
	// has been relayed.
	Floor(from LegID, packet []byte)
	// Speech reports that a leg is sending speech, permitted or not: at once for
	// the first packet after a pause or after SetTalkers, and then at least every
	// 200 ms.
	Speech(from LegID)
}

// RelaySession is the media of one call. Its methods are safe for concurrent use,
// do not wait for the network, and keep no reference to their arguments.
type RelaySession interface {
	// Endpoint is what to offer or answer to every participant.
	Endpoint() Endpoint
	// SetLeg adds a participant or changes one. A participant who is added just
	// after the call's first talker began is sent the speech that it missed.
	SetLeg(Leg)
	RemoveLeg(LegID)
	// SetTalkers says whose speech is relayed from now on, to all other legs. It
	// keeps no reference to the slice.
	SetTalkers([]Talker)
	// SendFloor sends one floor message to each of the legs. It puts in the header
	// the mc_floor_ssrc that a leg asked for, if any.
	SendFloor(to []LegID, packet []byte)
	// Close frees the ports. It may be called from the handler.
	Close() error
}
