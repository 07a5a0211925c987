package floor

import (
	"errors"
	"fmt"

	"github.com/pion/rtcp"

	"github.com/mcptt-go/sdk/mcptt"
)

// Errors of the codec.
var (
	// ErrMalformed means that the bytes are not RTCP, or end too soon.
	ErrMalformed = errors.New("floor: malformed packet")
	// ErrUnknownMessage means that a packet is RTCP but not a message of the kind
	// asked for. Its receiver ignores it (8.1.4).
	ErrUnknownMessage = errors.New("floor: unknown message")
	// ErrUnencodable means that a value does not fit its field.
	ErrUnencodable = errors.New("floor: value does not fit its field")
)

// MessageType is the subtype of a floor message, less the acknowledgement bit.
type MessageType uint8

// The floor messages (8.2.2.1).
const (
	TypeRequest              MessageType = 0
	TypeGranted              MessageType = 1
	TypeTaken                MessageType = 2
	TypeDeny                 MessageType = 3
	TypeRelease              MessageType = 4
	TypeIdle                 MessageType = 5
	TypeRevoke               MessageType = 6
	TypeQueuePositionRequest MessageType = 8
	TypeQueuePositionInfo    MessageType = 9
	TypeAck                  MessageType = 10
	TypeMediaFlowControl     MessageType = 11
	TypeQueuedRequests       MessageType = 14
	TypeReleaseMultiTalker   MessageType = 15
)

const (
	ackBit       = 0x10
	messageTypes = 16
)

var messageNames = [messageTypes]string{
	TypeRequest:              "Floor Request",
	TypeGranted:              "Floor Granted",
	TypeTaken:                "Floor Taken",
	TypeDeny:                 "Floor Deny",
	TypeRelease:              "Floor Release",
	TypeIdle:                 "Floor Idle",
	TypeRevoke:               "Floor Revoke",
	TypeQueuePositionRequest: "Floor Queue Position Request",
	TypeQueuePositionInfo:    "Floor Queue Position Info",
	TypeAck:                  "Floor Ack",
	TypeMediaFlowControl:     "Unicast Media Flow Control",
	TypeQueuedRequests:       "Queued Floor Requests",
	TypeReleaseMultiTalker:   "Floor Release Multi Talker",
}

func (t MessageType) known() bool { return t < messageTypes && messageNames[t] != "" }

func (t MessageType) String() string {
	if t.known() {
		return messageNames[t]
	}
	return fmt.Sprintf("subtype %d", uint8(t))
}

// Optional is a field whose zero value means something else than its absence.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns a field that is present.
func Some[T any](value T) Optional[T] { return Optional[T]{Value: value, Present: true} }

// Message is a floor message of any type (8.2), on or off the network. A field
// that has its zero value is not on the wire.
//
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//	|V=2|P|A| Type  |  PT=APP=204   |            length             |
//	|                             SSRC                              |
//	|                            "MCPT"                             |
//	|   field ID    |    length     |  value, padded to 32 bits ... :
//	+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//
// An identity that is read is put in canonical form, or left as it came when it
// is no URI.
type Message struct {
	Type MessageType
	// AckRequired asks the receiver for a Floor Ack.
	AckRequired bool
	// SSRC is the sender's, in the RTCP header.
	SSRC mcptt.SSRC

	Priority Optional[mcptt.FloorPriority] // 8.2.3.2
	// Duration is how many seconds the granted party may talk (8.2.3.3).
	Duration Optional[uint16]
	// Revoke is the Reject Cause of a Floor Revoke, and Deny that of any other
	// message. Phrase may go with either (8.2.3.4).
	Deny   DenyCause
	Revoke RevokeCause
	Phrase string
	// Queue has one entry in a Floor Queue Position Info. In an off-network Floor
	// Granted it is the whole queue, and gives the Queue Size field too (8.2.5).
	Queue        []QueueEntry
	GrantedParty mcptt.UserID   // 8.2.3.6
	MayRequest   Optional[bool] // 8.2.3.7
	// User is the User ID, or the Requested Party's Identity (8.2.3.8).
	User     mcptt.UserID
	Sequence Optional[uint16]    // 8.2.3.10
	Source   Optional[Source]    // 8.2.3.12
	Track    Optional[TrackInfo] // 8.2.3.13
	// Acked is the type of the message that a Floor Ack answers (8.2.3.14).
	Acked     Optional[MessageType]
	Indicator Indicator // 8.2.3.15
	// AudioSSRC is the source of the granted party's speech (8.2.3.16).
	AudioSSRC    mcptt.SSRC
	GrantedUsers []mcptt.UserID         // 8.2.3.17
	AudioSSRCs   []mcptt.SSRC           // 8.2.3.18
	Alias        FunctionalAlias        // 8.2.3.19
	Aliases      []FunctionalAlias      // 8.2.3.20
	Location     Optional[Location]     // 8.2.3.21
	Locations    []Location             // 8.2.3.22
	Purpose      Optional[Purpose]      // 8.2.3.23
	QueuedUsers  []mcptt.UserID         // 8.2.3.24
	Result       Optional[CancelResult] // 8.2.3.25
	// MediaFlow is true to resume unicast media, and false to stop it (8.2.3.26).
	MediaFlow Optional[bool]

	// Unknown holds the fields that this package does not know. They are written
	// after the others.
	Unknown []RawField
	// Order names the fields that are written first. Reading sets it, so that a
	// message is written as it came. FieldQueueInfo stands for the whole Queue.
	Order []FieldID
	// Legacy selects the field IDs of version 13.0, from 102 to 116.
	Legacy bool
}

var _ rtcp.Packet = (*Message)(nil)

// DestinationSSRC implements [rtcp.Packet].
func (m *Message) DestinationSSRC() []uint32 { return []uint32{uint32(m.SSRC)} }

// MarshalSize implements [rtcp.Packet]. It is zero when Marshal would fail.
func (m *Message) MarshalSize() int {
	packet, _ := m.Marshal()
	return len(packet)
}

// Marshal returns the message as one RTCP packet.
func (m *Message) Marshal() ([]byte, error) { return m.AppendBinary(nil) }

// AppendBinary appends the message to b, and allocates only if b must grow. It
// returns b unchanged with an error.
func (m *Message) AppendBinary(b []byte) ([]byte, error) { return Dialect{}.Append(b, m) }

// Unmarshal reads the first floor message of a datagram. The message shares no
// memory with it. To read every message, or to allocate nothing, use a [Decoder].
func (m *Message) Unmarshal(datagram []byte) error {
	var decoder Decoder
	first, _, err := decoder.Next(datagram)
	if err == nil {
		*m = *first
	}
	return err
}

// Dialect is the way to write to one peer. The zero value is the standard.
type Dialect struct {
	// Legacy selects the field IDs of version 13.0.
	Legacy bool      `json:",omitzero"`
	Omit   Omissions `json:",omitzero"`
}

// Omissions holds the fields to leave out of each [MessageType], for a peer that
// drops a message with a field that it does not expect.
type Omissions [messageTypes]FieldSet

// MinimalDialect leaves out the optional fields that strict peers are known to
// refuse: locations and aliases in Floor Taken, and the Floor Indicator in Floor
// Deny and Floor Revoke.
func MinimalDialect() Dialect {
	return Dialect{Omit: Omissions{
		TypeTaken:  Fields(FieldLocation, FieldLocations, FieldAlias, FieldAliases),
		TypeDeny:   Fields(FieldIndicator),
		TypeRevoke: Fields(FieldIndicator),
	}}
}
