package monp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	// ErrUnknownType is a message that is not one of MCPTT's.
	ErrUnknownType = errors.New("monp: unknown message type")
	// ErrMalformed is a message that is cut short, or has a value that is reserved,
	// out of range or not an identity.
	ErrMalformed = errors.New("monp: malformed message")

	errShort = errors.New("cut short")
	errRange = errors.New("reserved or out of range")
)

// number describes an element of fixed length.
type number struct {
	octets   int
	min, max uint64
}

var numbers = [...]number{
	callID:       {2, 0, math.MaxUint16},
	callType:     {1, uint64(BasicGroupCall), uint64(EmergencyPrivateCall)},
	refresh:      {2, 0, math.MaxUint16},
	started:      {5, 0, 1<<40 - 1},
	changed:      {5, 0, 1<<40 - 1},
	commencement: {1, 0, 1},
	reason:       {1, 0, uint64(Failed)},
}

func (e element) isNumber() bool { return int(e) < len(numbers) }

func (m *Message) malformed(what string, err error) error {
	return fmt.Errorf("%w: %v: %s: %w", ErrMalformed, m.Type, what, err)
}

// MarshalBinary returns the message as a UDP payload.
func (m Message) MarshalBinary() ([]byte, error) {
	if !m.Type.known() {
		return nil, fmt.Errorf("%w: %d", ErrUnknownType, m.Type)
	}
	out := append(make([]byte, 0, 128+len(m.SDP)), byte(m.Type))
	for _, e := range layouts[m.Type].mandatory {
		var err error
		if out, err = m.appendElement(out, e); err != nil {
			return nil, m.malformed(elementNames[e], err)
		}
	}
	if m.Type == GroupCallAnnouncement && m.Confirm {
		out = append(out, ieiConfirm)
	}
	if m.Type == GroupCallAnnouncement && m.ProbeResponse {
		out = append(out, ieiProbeResponse)
	}
	if m.Type.hasLocation() && len(m.Location) > 0 {
		if len(m.Location) > math.MaxUint16 {
			return nil, m.malformed("user location", errRange)
		}
		out = binary.BigEndian.AppendUint16(append(out, ieiLocation), uint16(len(m.Location)))
		out = append(out, m.Location...)
	}
	return out, nil
}

func (m *Message) appendElement(out []byte, e element) ([]byte, error) {
	if e.isNumber() {
		value, form := m.number(e), numbers[e]
		if value < form.min || value > form.max {
			return nil, errRange
		}
		for shift := 8 * (form.octets - 1); shift >= 0; shift -= 8 {
			out = append(out, byte(value>>shift))
		}
		return out, nil
	}
	text := *m.text(e)
	if len(text) > math.MaxUint16 || text == "" && e != organization {
		return nil, errRange
	}
	return append(binary.BigEndian.AppendUint16(out, uint16(len(text))), text...), nil
}

// UnmarshalBinary reads a UDP payload, and keeps no reference to it. Identities
// come out in canonical form. Unknown optional elements are skipped (I.2.2.7). A
// broken one fails the message, unless that tells of an emergency or a peril.
func (m *Message) UnmarshalBinary(data []byte) error {
	*m = Message{}
	if len(data) == 0 {
		return fmt.Errorf("%w: empty", ErrMalformed)
	}
	if m.Type = Type(data[0]); !m.Type.known() {
		return fmt.Errorf("%w: %d", ErrUnknownType, m.Type)
	}
	rest := data[1:]
	for _, e := range layouts[m.Type].mandatory {
		var err error
		if rest, err = m.readElement(rest, e); err != nil {
			return m.malformed(elementNames[e], err)
		}
	}
	if err := m.readOptional(rest); err != nil && !m.urgent() {
		return m.malformed("optional element", err)
	}
	return nil
}

func (m *Message) urgent() bool {
	return m.Type == GroupEmergencyAlert || m.CallType == EmergencyGroupCall ||
		m.CallType == ImminentPerilGroupCall || m.CallType == EmergencyPrivateCall
}

func (m *Message) readElement(data []byte, e element) ([]byte, error) {
	if e.isNumber() {
		form := numbers[e]
		if len(data) < form.octets {
			return nil, errShort
		}
		value := bigEndian(data[:form.octets])
		if value < form.min || value > form.max {
			return nil, errRange
		}
		m.setNumber(e, value)
		return data[form.octets:], nil
	}
	value, rest, err := cutValue(data, 2)
	if err != nil {
		return nil, err
	}
	text := string(value)
	switch e {
	case organization:
	case sdp:
		if text == "" {
			return nil, errShort
		}
	default:
		id, err := mcptt.ParseUserID(text)
		if err != nil {
			return nil, err
		}
		text = string(id)
	}
	*m.text(e) = text
	return rest, nil
}

func (m *Message) readOptional(data []byte) error {
	for len(data) > 0 {
		iei := data[0]
		data = data[1:]
		if iei&0x80 != 0 {
			if m.Type == GroupCallAnnouncement {
				m.Confirm = m.Confirm || iei == ieiConfirm
				m.ProbeResponse = m.ProbeResponse || iei == ieiProbeResponse
			}
			continue
		}
		lengthOctets := 1
		if iei&0x78 == 0x78 {
			lengthOctets = 2
		}
		value, rest, err := cutValue(data, lengthOctets)
		if err != nil {
			return err
		}
		if iei == ieiLocation && m.Type.hasLocation() && m.Location == nil && len(value) > 0 {
			m.Location = bytes.Clone(value)
		}
		data = rest
	}
	return nil
}

// cutValue splits off a length indicator and the value that it measures.
func cutValue(data []byte, lengthOctets int) (value, rest []byte, err error) {
	if len(data) < lengthOctets {
		return nil, nil, errShort
	}
	end := lengthOctets + int(bigEndian(data[:lengthOctets]))
	if len(data) < end {
		return nil, nil, errShort
	}
	return data[lengthOctets:end], data[end:], nil
}

func bigEndian(octets []byte) (value uint64) {
	for _, octet := range octets {
		value = value<<8 | uint64(octet)
	}
	return value
}

func (m *Message) number(e element) uint64 {
	switch e {
	case callID:
		return uint64(m.Call)
	case callType:
		return uint64(m.CallType)
	case refresh:
		return uint64(m.Refresh)
	case started:
		return uint64(m.Started)
	case changed:
		return uint64(m.Changed)
	case reason:
		return uint64(m.Reason)
	}
	if m.Manual {
		return 1
	}
	return 0
}

func (m *Message) setNumber(e element, value uint64) {
	switch e {
	case callID:
		m.Call = CallID(value)
	case callType:
		m.CallType = CallType(value)
	case refresh:
		m.Refresh = Milliseconds(value)
	case started:
		m.Started = Seconds(value)
	case changed:
		m.Changed = Seconds(value)
	case reason:
		m.Reason = Reason(value)
	case commencement:
		m.Manual = value == 1
	}
}

func (m *Message) text(e element) *string {
	switch e {
	case groupID:
		return (*string)(&m.Group)
	case originator:
		return (*string)(&m.Originator)
	case sender:
		return (*string)(&m.Sender)
	case caller:
		return (*string)(&m.Caller)
	case callee:
		return (*string)(&m.Callee)
	case changedBy:
		return (*string)(&m.ChangedBy)
	case sdp:
		return &m.SDP
	}
	return &m.Organization
}
