package floor

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

const callControlName = "MCPC"

// CallControlType is the subtype of a [CallControl] message.
type CallControlType uint8

// The pre-established session call control messages (8.3.2).
const (
	TypeConnect CallControlType = iota
	TypeDisconnect
	TypeAcknowledge
)

func (t CallControlType) String() string {
	if t > TypeAcknowledge {
		return fmt.Sprintf("CallControlType(%d)", uint8(t))
	}
	return [...]string{"Connect", "Disconnect", "Acknowledge"}[t]
}

// ReasonCode is a client's answer to a Connect or Disconnect (8.3.3.8).
type ReasonCode uint16

// The reason codes.
const (
	ReasonAccepted ReasonCode = iota
	ReasonBusy
	ReasonNotAccepted
	ReasonBadKeyMessage
	ReasonIntegrityFailed
	ReasonCannotDecrypt
)

// reasonCauses gives the Reason Cause of a Disconnect that follows a refusal (8.3.3.11).
var reasonCauses = map[ReasonCode]uint16{ReasonBusy: 0, ReasonBadKeyMessage: 1, ReasonIntegrityFailed: 2, ReasonCannotDecrypt: 3}

// The fields of 8.3.3.1.
const (
	fieldMediaStreams FieldID = iota
	fieldSessionIdentity
	fieldWarningText
	fieldGroupIdentity
	_ // Answer State, which changes nothing for a client.
	fieldInvitingUser
	fieldReasonCode
	fieldReasonCause
	fieldKeyMessage FieldID = firstLongField
)

// sessionTypes are those of 8.3.3.3. Any other kind of call has none.
var sessionTypes = map[mcptt.CallKind]byte{mcptt.Private: 1, mcptt.Prearranged: 3, mcptt.Chat: 4}

const callControlAckBit = 0x10

// CallControl is a Connect, Disconnect or Acknowledge message, which starts or ends a call
// over a pre-established session (8.3). It is framed like a [Message], under the name "MCPC".
type CallControl struct {
	Type CallControlType
	// WantsAck asks for an Acknowledge.
	WantsAck bool
	SSRC     mcptt.SSRC

	// Identity is the SIP URI of the call, and Kind its session type.
	Identity string
	Kind     mcptt.CallKind
	// Group and Caller say who calls, in a Connect to the called side.
	Group  mcptt.GroupID
	Caller mcptt.UserID
	// NoFloor says that the call has no floor control. It is read, and never written.
	NoFloor bool
	// KeyMessage is the MIKEY-SAKKE message of a private call.
	KeyMessage []byte
	// Warning is the controlling function's; zero if there is none.
	Warning mcptt.Warning
	// Reason is the Reason Code of an Acknowledge. In a Disconnect it is the refusal that caused
	// it, if the Reason Cause field has a value for that.
	Reason ReasonCode
}

// Marshal returns the message as one RTCP packet. It fails for a URI that does not fit its field.
func (m *CallControl) Marshal() ([]byte, error) {
	if m.Type > TypeAcknowledge {
		return nil, ErrUnknownMessage
	}
	subtype := uint8(m.Type)
	if m.WantsAck && m.Type != TypeAcknowledge {
		subtype |= callControlAckBit
	}
	w := newWriter(nil, subtype, m.SSRC, callControlName)
	w.text(fieldSessionIdentity, m.Identity != "", string([]byte{sessionTypes[m.Kind]})+m.Identity)
	w.text(fieldGroupIdentity, m.Group != "", string(m.Group))
	w.text(fieldWarningText, m.Warning != 0, m.Warning.String())
	w.text(fieldInvitingUser, m.Caller != "", string(m.Caller))
	w.text(fieldKeyMessage, len(m.KeyMessage) > 0, string(m.KeyMessage))
	w.number(fieldReasonCode, m.Type == TypeAcknowledge, uint16(m.Reason))
	cause, caused := reasonCauses[m.Reason]
	w.number(fieldReasonCause, caused && m.Type == TypeDisconnect, cause)
	return w.finish()
}

// Unmarshal reads the first call control message of a datagram, and ignores a field that is
// unknown or broken (8.3.3.9). The message shares no memory with the datagram.
func (m *CallControl) Unmarshal(datagram []byte) error {
	packet, _, err := cutPacket(datagram, callControlName)
	if err != nil {
		return err
	}
	kind := CallControlType(packet.subtype &^ callControlAckBit)
	if kind > TypeAcknowledge {
		return ErrUnknownMessage
	}
	*m = CallControl{Type: kind, WantsAck: packet.subtype&callControlAckBit != 0 && kind != TypeAcknowledge, SSRC: packet.ssrc}
	for field, rest, ok := cutField(packet.fields); ok; field, rest, ok = cutField(rest) {
		m.read(field.ID, field.Value)
	}
	return nil
}

func (m *CallControl) read(id FieldID, value []byte) {
	// Some count the padding in the length.
	text := func(b []byte) string { return strings.Trim(string(b), "\x00<> ") }
	switch {
	case len(value) == 0:
	case id == fieldSessionIdentity && text(value[1:]) != "":
		m.Identity, m.Kind = text(value[1:]), keyOf(sessionTypes, value[0])
	case id == fieldGroupIdentity:
		m.Group, _ = mcptt.ParseGroupID(text(value))
	case id == fieldInvitingUser:
		m.Caller, _ = mcptt.ParseUserID(text(value))
	case id == fieldWarningText:
		digits, _, _ := strings.Cut(strings.Trim(text(value), `"`), " ")
		if code, err := strconv.ParseUint(digits, 10, 16); err == nil {
			m.Warning = mcptt.Warning(code)
		}
	case id == fieldKeyMessage:
		m.KeyMessage = bytes.Clone(value)
	case id == fieldMediaStreams:
		m.NoFloor = len(value) == 1 || value[1] == 0
	case len(value) != 2:
	case id == fieldReasonCode && m.Type == TypeAcknowledge:
		m.Reason = ReasonCode(be.Uint16(value))
	case id == fieldReasonCause && m.Type == TypeDisconnect:
		m.Reason = keyOf(reasonCauses, be.Uint16(value))
	}
}

// keyOf looks a table up backwards. It returns zero for a value that is not there.
func keyOf[K, V comparable](table map[K]V, wanted V) (none K) {
	for key, value := range table {
		if value == wanted {
			return key
		}
	}
	return none
}
