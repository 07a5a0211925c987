package amrwb

import "github.com/mcptt-go/sdk/mcptt"

const (
	requestBits = 4
	entryBits   = 6
)

// entry is a line of the table of contents, in the high bits of a byte.
type entry byte

const (
	entryFollows entry = 0x80
	entryGood    entry = 0x04
)

func newEntry(frame mcptt.Frame, follows bool) entry {
	e := entry(frame.Type) << 3
	if follows {
		e |= entryFollows
	}
	if !frame.Damaged {
		e |= entryGood
	}
	return e
}

func (e entry) frameType() mcptt.FrameType { return mcptt.FrameType(e >> 3 & 0x0f) }
func (e entry) bits() int                  { return frameBits[e.frameType()] }

// table is a payload's table of contents.
type table struct {
	entries [MaxFrames]entry
	count   int
	end     int // the bit at which the first frame starts
}

func (t *table) read(payload []byte, mode Mode) error {
	t.end = mode.next(requestBits)
	data := 0
	for e := entryFollows; e&entryFollows != 0; t.count++ {
		if t.end+entryBits > 8*len(payload) {
			return errLength
		}
		if t.count == MaxFrames {
			return errCount
		}
		if e = entry(byteAt(payload, t.end)); e.bits() == reserved {
			return errReserved
		}
		t.entries[t.count] = e
		t.end = mode.next(t.end + entryBits)
		data += mode.next(e.bits())
	}
	if (t.end+data+7)/8 != len(payload) {
		return errLength
	}
	return nil
}

// byteAt returns the eight bits that start at bit, with zeros past the end.
func byteAt(bytes []byte, bit int) byte {
	i, shift := bit/8, bit%8
	b := bytes[i] << shift
	if i+1 < len(bytes) {
		b |= bytes[i+1] >> (8 - shift)
	}
	return b
}

// writer appends fields, most significant bit first.
type writer struct {
	bytes []byte
	mode  Mode
	free  int // unused bits in the last byte
}

// field appends the n high bits of b.
func (w *writer) field(b byte, n int) {
	b &= 0xff << (8 - n)
	if w.mode == OctetAligned {
		n = 8
	}
	if w.free > 0 {
		w.bytes[len(w.bytes)-1] |= b >> (8 - w.free)
	}
	if n > w.free {
		w.bytes = append(w.bytes, b<<w.free)
		w.free += 8
	}
	w.free -= n
}

// frame appends the n bits of src that start at bit.
func (w *writer) frame(src []byte, bit, n int) {
	for ; n > 0; bit, n = bit+8, n-8 {
		w.field(byteAt(src, bit), min(n, 8))
	}
}
