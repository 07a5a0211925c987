package mcptt

// SampleRate is the samples in a second of [PCM].
const SampleRate = 16000

// PCM is the sound of one [Frame]: 20 ms, in one channel, at [SampleRate].
type PCM [320]int16

// The frame types that hold no sound (RFC 4867 4.3.2).
const (
	// FrameLost stands for speech that did not arrive.
	FrameLost FrameType = 14
	// FrameNoData stands for a pause.
	FrameNoData FrameType = 15
)

// Codec converts between AMR-WB and sound. It is safe for concurrent use.
type Codec interface {
	NewEncoder() (Encoder, error)
	NewDecoder() (Decoder, error)
}

// Encoder encodes one stream of sound. It remembers the sound so far, so each
// stream needs its own. It is not safe for concurrent use.
type Encoder interface {
	// Encode returns the next frame, in a speech mode from 0 (6.6 kbit/s) to
	// 8 (23.85 kbit/s). The caller owns the frame.
	Encode(sound *PCM, mode FrameType) (Frame, error)
	Close() error
}

// Decoder decodes one stream of frames. It is not safe for concurrent use.
type Decoder interface {
	// Decode fills sound from the next frame. For a damaged frame, or one of type
	// [FrameLost], it makes up sound that hides the gap.
	Decode(frame Frame, sound *PCM) error
	Close() error
}
