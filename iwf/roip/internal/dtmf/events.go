package dtmf

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/pion/rtp"
)

const (
	// eventDigits are in the order of their codes (RFC 4733 3.2).
	eventDigits = "0123456789*#ABCD"
	// reportSize is that of one event in a payload (RFC 4733 2.3).
	reportSize = 4
	// eventMemory is how long after its last report an event's timestamp is remembered. A box
	// may start its clock anew with each burst.
	eventMemory = time.Second
)

// Events reads the telephone events of one box. The zero value is ready.
type Events struct {
	source, start uint32
	code          byte
	heardAt       time.Time
}

// Read returns the digits that begin in a packet. Each event is reported many times, and any
// of the reports may be lost or late (RFC 4733 2.5.2.2).
func (e *Events) Read(now time.Time, packet *rtp.Packet) (digits []Digit) {
	start := packet.Timestamp
	for report := packet.Payload; len(report) >= reportSize; report = report[reportSize:] {
		code, since := report[0], int32(start-e.start)
		known := packet.SSRC == e.source && now.Sub(e.heardAt) < eventMemory
		if !known || since > 0 {
			// A long event goes on in a further segment (2.5.1.3).
			if goesOn := known && code == e.code && since == math.MaxUint16; !goesOn && int(code) < len(eventDigits) {
				digits = append(digits, Digit(eventDigits[code]))
			}
			e.source, e.start, e.code = packet.SSRC, start, code
		}
		if start == e.start {
			e.heardAt = now
		}
		start += uint32(binary.BigEndian.Uint16(report[2:])) // Packed events follow without a gap (2.5.1.5).
	}
	return digits
}
