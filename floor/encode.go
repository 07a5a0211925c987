package floor

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

const mediaFlowResume = 0x80

// Append is [Message.AppendBinary] in this dialect.
func (d Dialect) Append(b []byte, m *Message) ([]byte, error) {
	if !m.Type.known() {
		return b, ErrUnknownMessage
	}
	subtype := uint8(m.Type)
	if m.AckRequired {
		subtype |= ackBit
	}
	w := newWriter(b, subtype, m.SSRC, floorName)
	w.legacy = d.Legacy || m.Legacy
	done := d.Omit[m.Type]
	for _, id := range m.Order {
		if !done.has(id) {
			m.write(&w, id)
			done |= 1 << id
		}
	}
	for id := range knownFields {
		if !done.has(id) {
			m.write(&w, id)
		}
	}
	for _, field := range m.Unknown {
		w.raw(field)
	}
	return w.finish()
}

func bit(value bool) uint16 {
	if value {
		return 1
	}
	return 0
}

// write writes one field, if the message has it.
func (m *Message) write(w *writer, id FieldID) {
	switch id {
	case FieldPriority:
		w.number(id, m.Priority.Present, uint16(m.Priority.Value)<<8)
	case FieldDuration:
		w.number(id, m.Duration.Present, m.Duration.Value)
	case FieldRejectCause:
		m.writeCause(w)
	case FieldQueueInfo:
		m.writeQueue(w)
	case FieldGrantedParty:
		w.text(id, m.GrantedParty != "", string(m.GrantedParty))
	case FieldMayRequest:
		w.number(id, m.MayRequest.Present, bit(m.MayRequest.Value))
	case FieldUser:
		w.text(id, m.User != "", string(m.User))
	case FieldSequence:
		w.number(id, m.Sequence.Present, m.Sequence.Value)
	case FieldSource:
		w.number(id, m.Source.Present, uint16(m.Source.Value))
	case FieldTrack:
		if m.Track.Present {
			w.track(&m.Track.Value)
		}
	case FieldAcked:
		w.number(id, m.Acked.Present, uint16(m.Acked.Value)<<8)
	case FieldIndicator:
		w.number(id, m.Indicator != 0, uint16(m.Indicator))
	case FieldAudioSSRC:
		w.ssrc(m.AudioSSRC != 0, m.AudioSSRC)
	case FieldGrantedUsers:
		writeTexts(w, id, m.GrantedUsers)
	case FieldAudioSSRCs:
		w.ssrcs(m.AudioSSRCs)
	case FieldAlias:
		w.text(id, m.Alias != "", string(m.Alias))
	case FieldAliases:
		writeTexts(w, id, m.Aliases)
	case FieldLocation:
		if m.Location.Present {
			w.open(id)
			w.location(m.Location.Value)
			w.close()
		}
	case FieldLocations:
		w.locations(m.Locations)
	case FieldPurpose:
		w.number(id, m.Purpose.Present, uint16(m.Purpose.Value))
	case FieldQueuedUsers:
		writeTexts(w, id, m.QueuedUsers)
	case FieldResult:
		w.number(id, m.Result.Present, uint16(m.Result.Value))
	case FieldMediaFlow:
		w.number(id, m.MediaFlow.Present, bit(m.MediaFlow.Value)*mediaFlowResume<<8)
	}
}

func (m *Message) writeCause(w *writer) {
	cause := uint16(m.Deny)
	if m.Type == TypeRevoke {
		cause = uint16(m.Revoke)
	}
	if cause != 0 {
		w.open(FieldRejectCause)
		w.b = append(be.AppendUint16(w.b, cause), m.Phrase...)
		w.close()
	}
}

// writeQueue gives all entries the same fields, so that a reader can tell where
// each ends.
func (m *Message) writeQueue(w *writer) {
	granted := m.Type == TypeGranted
	users := slices.ContainsFunc(m.Queue, func(e QueueEntry) bool { return e.User != "" })
	sources := granted || m.Type == TypeQueuePositionInfo &&
		slices.ContainsFunc(m.Queue, func(e QueueEntry) bool { return e.SSRC != 0 })
	w.number(FieldQueueSize, granted && len(m.Queue) > 0, uint16(len(m.Queue)))
	for _, entry := range m.Queue {
		w.ssrc(sources, entry.SSRC)
		w.text(FieldQueuedUser, users, string(entry.User))
		w.number(FieldQueueInfo, true, uint16(entry.Position)<<8|uint16(entry.Priority))
	}
}

func (w *writer) ssrc(present bool, ssrc mcptt.SSRC) {
	if present {
		w.open(FieldAudioSSRC)
		w.b = append(be.AppendUint32(w.b, uint32(ssrc)), 0, 0)
		w.close()
	}
}

func (w *writer) ssrcs(list []mcptt.SSRC) {
	if len(list) == 0 {
		return
	}
	w.open(FieldAudioSSRCs)
	w.b = append(w.b, w.octet(len(list)), 0)
	for _, ssrc := range list {
		w.b = be.AppendUint32(w.b, uint32(ssrc))
	}
	w.close()
}

func writeTexts[T ~string](w *writer, id FieldID, list []T) {
	if len(list) == 0 {
		return
	}
	w.open(id)
	w.b = append(w.b, w.octet(len(list)))
	for _, text := range list {
		w.b = append(append(w.b, w.octet(len(text))), text...)
	}
	w.close()
}

func (w *writer) location(l Location) {
	if !l.known() {
		w.failed = true
		return
	}
	w.b = append(append(w.b, byte(l.Type)), l.Value[:locationSizes[l.Type]]...)
}

func (w *writer) locations(list []Location) {
	if len(list) == 0 {
		return
	}
	w.open(FieldLocations)
	w.b = append(w.b, w.octet(len(list)))
	for _, l := range list {
		w.location(l)
	}
	w.close()
}

func (w *writer) track(t *TrackInfo) {
	size := len(t.ParticipantType)
	w.open(FieldTrack)
	w.b = append(append(w.b, byte(bit(t.Queueing)), w.octet(size)), t.ParticipantType...)
	w.zeros(padded(size) - size)
	for _, reference := range t.References {
		w.b = be.AppendUint32(w.b, uint32(reference))
	}
	w.close()
}
