package mcptt

import "time"

// MaxBurst is the longest time over which the packets of one [Burst] arrive. Longer speech, as
// in a call without floor control, goes on in another burst.
const MaxBurst = 5 * time.Minute

// Burst is what one talker says while she has the floor.
type Burst struct {
	Call CallID `json:"call"`
	// Group is empty in a private call, where Partner is who listens.
	Group   GroupID `json:"group,omitzero"`
	Talker  UserID  `json:"talker"`
	Partner UserID  `json:"partner,omitzero"`
	// Start is when the server relayed its first packet.
	Start time.Time `json:"start"`
	// KeyMessage is that of a protected private call; see [Protection]. Only the callee's keys open it.
	KeyMessage string `json:"key_message,omitzero"`
}

// SpeechPacket is one packet of AMR-WB, as its talker sent it.
type SpeechPacket struct {
	// At is when the server relayed it.
	At time.Time
	// Data is the whole RTP packet, or SRTP if Protected.
	Data      []byte
	Protected bool
	// OctetAligned is the payload's form, as in [Speech].
	OctetAligned bool
}

// Tap gets the speech of the calls that a server controls, and is no member of them. Package
// mcptt/control/recording has one that writes files.
//
// A server calls its tap, and the writers, from one goroutine. They may block: speech waits in
// a queue meanwhile, and what does not fit there is lost to the tap, never to the call.
type Tap interface {
	// Begin precedes a burst's first packet. After an error it is tried again with the next.
	Begin(Burst) (BurstWriter, error)
}

// BurstWriter takes the packets of one [Burst], in the order of their arrival.
type BurstWriter interface {
	// WritePacket owns the packet. After an error, that one counts as dropped.
	WritePacket(SpeechPacket) error
	// End is the last call. dropped counts the packets that were relayed, but not written.
	End(dropped int) error
}

// TappableRelay is a [Relay] that can serve a [Tap]. A server finds it by type assertion. Its
// sessions look, likewise, whether their handler is a [TappingRelayHandler].
type TappableRelay interface {
	Relay
	// TapsSpeech does nothing.
	TapsSpeech()
}

// TappingRelayHandler is a [RelayHandler] that wants a copy of the speech.
type TappingRelayHandler interface {
	RelayHandler
	// Relayed is called once for each packet of a talker, even if nobody listens, and not after
	// the SetTalkers that leaves her out has returned. The relay need not set At. Relayed does not
	// block, call the session or keep Data, so it may be called with the session's locks held.
	Relayed(from LegID, packet SpeechPacket)
}
