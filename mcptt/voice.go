package mcptt

import "time"

// FrameDuration is the length of the sound in one [Frame].
const FrameDuration = 20 * time.Millisecond

// FrameType is the type of an AMR-WB frame (RFC 4867 4.3.2): 0 to 8 are the
// speech modes, 9 is comfort noise, 14 is a lost frame and 15 is no data.
type FrameType uint8

// Frame is 20 ms of AMR-WB. A [Codec] converts it to and from sound.
type Frame struct {
	Type    FrameType
	Damaged bool
	// Data is the frame's bits, padded with zeros to whole bytes.
	Data []byte
}

// Voice is a client's media plane. It is safe for concurrent use.
type Voice interface {
	// Open takes the ports for one call. It does not wait for the network.
	Open(VoiceHandler) (VoiceSession, error)
}

// VoiceHandler receives what the server sends in one call. Its methods may call
// the session, and own their arguments.
type VoiceHandler interface {
	// Floor delivers a datagram of the floor stream. Frames that arrived before it
	// have been delivered.
	Floor(packet []byte)
	Frame(source SSRC, frame Frame)
}

// FrameTiming is a frame's place in the speech of its source (RFC 3550 5.1). Both numbers
// start at random and wrap around.
type FrameTiming struct {
	// Sequence counts packets, so the frames of one packet share it.
	Sequence uint16
	// Timestamp counts samples at [SampleRate], and runs on through a pause.
	Timestamp uint32
}

// TimedVoiceHandler is a [VoiceHandler] that puts frames in order. A [Voice] that knows
// their timing finds it by type assertion, and calls TimedFrame in place of Frame.
type TimedVoiceHandler interface {
	VoiceHandler
	TimedFrame(source SSRC, frame Frame, timing FrameTiming)
}

// VoiceSession is a client's media in one call. Its methods are safe for
// concurrent use, and keep no reference to their arguments.
type VoiceSession interface {
	// Endpoint is what to offer or answer.
	Endpoint() Endpoint
	// Connect names the server's offer or answer, and opens the way through a NAT
	// on both streams. What the server sent just before is delivered, not lost.
	// source is the SSRC of this side's speech.
	Connect(remote Media, source SSRC)
	SendFloor(packet []byte)
	// SendFrame sends one frame. The caller paces them, [FrameDuration] apart.
	SendFrame(Frame) error
	// Close frees the ports. It may be called from the handler.
	Close() error
}
