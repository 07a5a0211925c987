package floor

import (
	"bytes"
	"math"
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
)

// BearerMessageType is the subtype of an MBMS subchannel control message.
type BearerMessageType uint8

// The MBMS subchannel control messages (8.4.2).
const (
	TypeMapGroup BearerMessageType = iota
	TypeUnmapGroup
	TypeApplicationPaging
)

// The fields of 8.4.3.1.
const (
	fieldSubchannel FieldID = iota
	fieldTMGI
	fieldGroup
)

// BearerMessage is a Map Group To Bearer, Unmap Group To Bearer or Application
// Paging message (8.4). It is framed like a [Message], under the name "MCMC".
type BearerMessage struct {
	Type  BearerMessageType
	SSRC  mcptt.SSRC
	Group mcptt.GroupID
	// TMGI names the bearer, in the 3 or 6 bytes of TS 24.008 10.5.6.13. It and
	// Subchannel belong to Map Group To Bearer.
	TMGI       []byte
	Subchannel Subchannel
	// Unknown holds the fields that this package does not know.
	Unknown []RawField
}

// Subchannel is where a group's speech and floor messages are multicast (8.4.3.3).
type Subchannel struct {
	// AudioLine and FloorLine number the m-lines of the bearer's announcement, up
	// to 15. FloorLine is zero when floor messages share the audio port, and
	// FloorPort is then not on the wire.
	AudioLine, FloorLine uint8
	AudioPort, FloorPort uint16
	Address              netip.Addr
}

const (
	maxLineNumber = 15
	ipVersion6    = 0x10
)

// Marshal returns the message as one RTCP packet.
func (m *BearerMessage) Marshal() ([]byte, error) { return m.AppendBinary(nil) }

// AppendBinary appends the message to b. It returns b unchanged with an error.
func (m *BearerMessage) AppendBinary(b []byte) ([]byte, error) {
	if m.Type > TypeApplicationPaging {
		return b, ErrUnknownMessage
	}
	if !m.complete() {
		return b, ErrUnencodable
	}
	w := newWriter(b, uint8(m.Type), m.SSRC, bearerName)
	w.text(fieldGroup, true, string(m.Group))
	if len(m.TMGI) > 0 {
		w.raw(RawField{fieldTMGI, m.TMGI})
	}
	if m.Subchannel.Address.IsValid() {
		m.Subchannel.write(&w)
	}
	for _, field := range m.Unknown {
		w.raw(field)
	}
	return w.finish()
}

func (m *BearerMessage) complete() bool {
	return m.Group != "" && (m.Type != TypeMapGroup || len(m.TMGI) > 0 && m.Subchannel.Address.IsValid())
}

// Unmarshal reads the first MBMS subchannel control message of a datagram. The
// message shares no memory with it.
func (m *BearerMessage) Unmarshal(datagram []byte) error {
	packet, _, err := cutPacket(datagram, bearerName)
	if err != nil {
		return err
	}
	read := BearerMessage{Type: BearerMessageType(packet.subtype), SSRC: packet.ssrc}
	if read.Type > TypeApplicationPaging {
		return ErrUnknownMessage
	}
	for field, rest, ok := cutField(packet.fields); ok; field, rest, ok = cutField(rest) {
		switch field.ID {
		case fieldGroup:
			if read.Group, err = mcptt.ParseGroupID(string(field.Value)); err != nil {
				return ErrMalformed
			}
		case fieldTMGI:
			read.TMGI = append([]byte(nil), field.Value...)
		case fieldSubchannel:
			read.Subchannel = readSubchannel(field.Value)
		default:
			read.Unknown = append(read.Unknown, RawField{field.ID, bytes.Clone(field.Value)})
		}
	}
	if !read.complete() {
		return ErrMalformed
	}
	*m = read
	return nil
}

func (s Subchannel) write(w *writer) {
	w.failed = w.failed || s.AudioLine > maxLineNumber || s.FloorLine > maxLineNumber
	address, version := s.Address.As16(), byte(ipVersion6)
	start := 0
	if s.Address.Is4() {
		start, version = len(address)-4, 0
	}
	w.open(fieldSubchannel)
	w.b = append(w.b, s.AudioLine<<4|s.FloorLine, version)
	if s.FloorLine > 0 {
		w.b = be.AppendUint32(w.b, uint32(s.FloorPort))
	}
	w.b = append(be.AppendUint32(w.b, uint32(s.AudioPort)), address[start:]...)
	w.close()
}

// readSubchannel returns the zero value for a field that is not well formed.
func readSubchannel(b []byte) Subchannel {
	if len(b) < 2+2*wordSize || b[1]&0xf0 > ipVersion6 {
		return Subchannel{}
	}
	s := Subchannel{AudioLine: b[0] >> 4, FloorLine: b[0] & maxLineNumber}
	size := 4
	if b[1]&ipVersion6 != 0 {
		size = 16
	}
	var floorPort uint32
	if b = b[2:]; s.FloorLine > 0 {
		floorPort, b = be.Uint32(b), b[wordSize:]
	}
	audioPort, b := be.Uint32(b), b[wordSize:]
	if len(b) < size || max(floorPort, audioPort) > math.MaxUint16 {
		return Subchannel{}
	}
	s.FloorPort, s.AudioPort = uint16(floorPort), uint16(audioPort)
	s.Address, _ = netip.AddrFromSlice(b[:size])
	return s
}
