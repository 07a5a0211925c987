package floor

import (
	"encoding/binary"
	"math"

	"github.com/pion/rtcp"

	"github.com/mcptt-go/sdk/mcptt"
)

// The framing that all media plane control messages share (8.1.2, 8.1.3). The
// packet is an [rtcp.ApplicationDefined], whose own methods allocate.
const (
	floorName  = "MCPT"
	bearerName = "MCMC"

	headerSize     = 12
	wordSize       = 4
	rtcpVersion2   = 0x80
	firstLongField = 192
)

var be = binary.BigEndian

func padded(size int) int { return (size + wordSize - 1) &^ (wordSize - 1) }

type appPacket struct {
	subtype uint8
	ssrc    mcptt.SSRC
	fields  []byte
}

// cutPacket returns the first APP packet of that name, and what follows it.
func cutPacket(datagram []byte, name string) (appPacket, []byte, error) {
	for {
		var header rtcp.Header
		if header.Unmarshal(datagram) != nil {
			return appPacket{}, nil, ErrMalformed
		}
		size := (int(header.Length) + 1) * wordSize
		if size > len(datagram) {
			return appPacket{}, nil, ErrMalformed
		}
		packet, rest := datagram[:size], datagram[size:]
		if header.Type == rtcp.TypeApplicationDefined && size >= headerSize && string(packet[8:headerSize]) == name {
			if header.Padding {
				size -= int(packet[size-1])
			}
			if size < headerSize {
				return appPacket{}, nil, ErrMalformed
			}
			return appPacket{header.Count, mcptt.SSRC(be.Uint32(packet[4:])), packet[headerSize:size]}, rest, nil
		}
		if datagram = rest; len(rest) == 0 {
			return appPacket{}, nil, ErrUnknownMessage
		}
	}
}

// cutField returns the first field. It fails at the end, and at a field that
// overruns the packet, since nothing after that one can be found.
func cutField(b []byte) (field RawField, rest []byte, ok bool) {
	if len(b) < 2 {
		return field, nil, false
	}
	start, size := 2, int(b[1])
	if b[0] >= firstLongField {
		if len(b) < 3 {
			return field, nil, false
		}
		start, size = 3, int(be.Uint16(b[1:]))
	}
	if start+size > len(b) {
		return field, nil, false
	}
	return RawField{FieldID(b[0]), b[start : start+size]}, b[min(padded(start+size), len(b)):], true
}

// writer appends one packet to a buffer.
type writer struct {
	b      []byte
	packet int // where the packet begins
	field  int // where the open field begins
	legacy bool
	failed bool
}

func newWriter(b []byte, subtype uint8, ssrc mcptt.SSRC, name string) writer {
	w := writer{packet: len(b)}
	b = append(b, rtcpVersion2|subtype, byte(rtcp.TypeApplicationDefined), 0, 0)
	w.b = append(be.AppendUint32(b, uint32(ssrc)), name...)
	return w
}

func (w *writer) open(id FieldID) {
	if w.legacy {
		id = id.legacy()
	}
	w.field = len(w.b)
	w.b = append(w.b, byte(id), 0)
	if id >= firstLongField {
		w.b = append(w.b, 0)
	}
}

func (w *writer) close() {
	field := w.b[w.field:]
	if field[0] < firstLongField {
		field[1] = w.octet(len(field) - 2)
	} else {
		w.failed = w.failed || len(field)-3 > math.MaxUint16
		be.PutUint16(field[1:], uint16(len(field)-3))
	}
	w.zeros(padded(len(field)) - len(field))
}

func (w *writer) zeros(count int) {
	for range count {
		w.b = append(w.b, 0)
	}
}

func (w *writer) octet(value int) byte {
	w.failed = w.failed || value > math.MaxUint8
	return byte(value)
}

func (w *writer) number(id FieldID, present bool, value uint16) {
	if present {
		w.open(id)
		w.b = be.AppendUint16(w.b, value)
		w.close()
	}
}

func (w *writer) text(id FieldID, present bool, value string) {
	if present {
		w.open(id)
		w.b = append(w.b, value...)
		w.close()
	}
}

func (w *writer) raw(field RawField) {
	w.open(field.ID)
	w.b = append(w.b, field.Value...)
	w.close()
}

func (w *writer) finish() ([]byte, error) {
	words := (len(w.b)-w.packet)/wordSize - 1
	if w.failed || words > math.MaxUint16 {
		return w.b[:w.packet], ErrUnencodable
	}
	be.PutUint16(w.b[w.packet+2:], uint16(words))
	return w.b, nil
}
