// Package amrwb reads and writes the RTP payload of AMR-WB (RFC 4867 4.3 and 4.4)
// for one channel, without interleaving, frame CRCs or robust sorting.
//
// A payload is a mode request, one table entry for each frame, and the frames:
//
//	bandwidth-efficient  |CMR:4|F|FT:4|Q|...|frame bits|...|padding|
//	octet-aligned        |CMR:4|0000|F|FT:4|Q|00|...|frame bits|padding|...
//
// F says that another entry follows, and Q that the frame is undamaged.
package amrwb

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// FrameDuration is the length of the sound in one frame.
	FrameDuration = mcptt.FrameDuration
	// FrameTicks is FrameDuration on the 16 kHz RTP clock.
	FrameTicks = 320
	// MaxFrames bounds the frames of one payload, well above the usual maxptime.
	MaxFrames = 50
	// ComfortNoise is the first frame type that is not speech.
	ComfortNoise mcptt.FrameType = 9

	noModeRequest = 15
)

// ErrInvalid is matched by every error of this package.
var ErrInvalid = errors.New("invalid AMR-WB")

// Errors in a peer's payload are made once, so that a flood allocates nothing.
var (
	errLength   = fmt.Errorf("%w: the payload's length does not match its table of contents", ErrInvalid)
	errReserved = fmt.Errorf("%w: the payload has a reserved frame type", ErrInvalid)
	errCount    = fmt.Errorf("%w: a payload holds 1 to %d frames", ErrInvalid, MaxFrames)
)

// Mode is a payload layout.
type Mode uint8

// The layouts of RFC 4867 4.3 and 4.4.
const (
	BandwidthEfficient Mode = iota
	OctetAligned
)

// ModeOf returns the layout that was negotiated.
func ModeOf(speech mcptt.Speech) Mode {
	if speech.OctetAligned {
		return OctetAligned
	}
	return BandwidthEfficient
}

// Other returns the layout that m is not.
func (m Mode) Other() Mode { return m ^ 1 }

// next returns the bit at which a field starts when the last one ended at end.
func (m Mode) next(end int) int {
	if m == OctetAligned {
		return (end + 7) &^ 7
	}
	return end
}

const reserved = -1

var frameBits = [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40, reserved, reserved, reserved, reserved, 0, 0}

// Size returns the bytes in a frame of type t, and false for a reserved type.
func Size(t mcptt.FrameType) (int, bool) {
	if int(t) >= len(frameBits) || frameBits[t] == reserved {
		return 0, false
	}
	return (frameBits[t] + 7) / 8, true
}

// PayloadSize returns the bytes in a payload of one frame, whose type must not be reserved.
func PayloadSize(mode Mode, t mcptt.FrameType) int {
	return (mode.next(mode.next(requestBits)+entryBits) + frameBits[t] + 7) / 8
}

// Within reports whether modes allows every frame of a payload.
func Within(payload []byte, mode Mode, modes mcptt.ModeSet) bool {
	var t table
	return t.read(payload, mode) == nil &&
		!slices.ContainsFunc(t.entries[:t.count], func(e entry) bool { return !modes.Allows(e.frameType()) })
}

// LimitRequest withdraws a payload's mode request if it is outside modes (RFC 4867 4.3.1).
func LimitRequest(payload []byte, modes mcptt.ModeSet) {
	if !modes.Allows(mcptt.FrameType(payload[0] >> 4)) {
		payload[0] |= noModeRequest << 4
	}
}

// Check reports a frame whose type is reserved or whose length is not its type's.
func Check(frame mcptt.Frame) error {
	size, ok := Size(frame.Type)
	if !ok {
		return fmt.Errorf("%w: there is no frame type %d", ErrInvalid, frame.Type)
	}
	if len(frame.Data) != size {
		return fmt.Errorf("%w: a frame of type %d has %d bytes, not %d", ErrInvalid, frame.Type, size, len(frame.Data))
	}
	return nil
}

// Append appends a payload of frames, with no mode request, to dst.
func Append(dst []byte, mode Mode, frames ...mcptt.Frame) ([]byte, error) {
	if len(frames) == 0 || len(frames) > MaxFrames {
		return dst, errCount
	}
	w := writer{bytes: dst, mode: mode}
	w.field(noModeRequest<<4, requestBits)
	for i, frame := range frames {
		if err := Check(frame); err != nil {
			return dst, err
		}
		w.field(byte(newEntry(frame, i < len(frames)-1)), entryBits)
	}
	for _, frame := range frames {
		w.frame(frame.Data, 0, frameBits[frame.Type])
	}
	return w.bytes, nil
}

// Count returns the number of frames in a payload, or why it is to be discarded
// (RFC 4867 4.3.2, 4.5.1). It does not allocate.
func Count(payload []byte, mode Mode) (int, error) {
	var t table
	err := t.read(payload, mode)
	return t.count, err
}

// Parse returns the frames of a payload. They share no memory with it.
func Parse(payload []byte, mode Mode) ([]mcptt.Frame, error) {
	var t table
	if err := t.read(payload, mode); err != nil {
		return nil, err
	}
	frames := make([]mcptt.Frame, t.count)
	at := t.end
	for i, e := range t.entries[:t.count] {
		w := writer{}
		if size := (e.bits() + 7) / 8; size > 0 {
			w.bytes = make([]byte, 0, size)
		}
		w.frame(payload, at, e.bits())
		frames[i] = mcptt.Frame{Type: e.frameType(), Damaged: e&entryGood == 0, Data: w.bytes}
		at = mode.next(at + e.bits())
	}
	return frames, nil
}

// Convert appends to dst the payload in the other mode, with the same frames and
// mode request. It allocates only to grow dst.
func Convert(dst, payload []byte, from Mode) ([]byte, error) {
	var t table
	if err := t.read(payload, from); err != nil {
		return dst, err
	}
	w := writer{bytes: dst, mode: from.Other()}
	w.field(payload[0], requestBits)
	for _, e := range t.entries[:t.count] {
		w.field(byte(e), entryBits)
	}
	at := t.end
	for _, e := range t.entries[:t.count] {
		w.frame(payload, at, e.bits())
		at = from.next(at + e.bits())
	}
	return w.bytes, nil
}

// A stored frame, as in a file, has one byte before its bits (RFC 4867 5.3): |0|FT:4|Q|00|.
const (
	storedTypeShift = 3
	storedGoodBit   = 0x04
)

// StoredHeader returns the frame that a header byte begins, without its data.
func StoredHeader(header byte) mcptt.Frame {
	return mcptt.Frame{Type: mcptt.FrameType(header >> storedTypeShift & 0x0f), Damaged: header&storedGoodBit == 0}
}

// AppendStored appends a frame behind its header byte.
func AppendStored(dst []byte, frame mcptt.Frame) []byte {
	header := byte(frame.Type) << storedTypeShift
	if !frame.Damaged {
		header |= storedGoodBit
	}
	return append(append(dst, header), frame.Data...)
}

// CutStored reads the first frame of stored, which must not be empty. The frame aliases it.
func CutStored(stored []byte) (frame mcptt.Frame, rest []byte, err error) {
	frame = StoredHeader(stored[0])
	size, _ := Size(frame.Type)
	end := min(1+size, len(stored))
	frame.Data = stored[1:end]
	return frame, stored[end:], Check(frame)
}
