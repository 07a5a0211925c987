package floor

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Decoder reads floor messages. It reuses its memory and remembers the last 32
// names that it read, so it allocates nothing in steady state. The zero value is
// ready to use.
type Decoder struct {
	message Message
	unknown []byte   // the values of message.Unknown
	entry   FieldSet // the fields that the last queue entry has
	names   []knownName
	oldest  int
}

const rememberedNames = 32

type knownName struct {
	text string
	user mcptt.UserID // text in canonical form, once asked for
}

// Next reads the first floor message of a datagram, and returns the bytes after
// it, which may hold more (8.1.1). It skips other RTCP packets and unknown
// messages, and leaves out fields that are not well formed (8.1.4). The message
// is valid until the next call, and shares no memory with the datagram.
func (d *Decoder) Next(datagram []byte) (m *Message, rest []byte, err error) {
	for {
		packet, rest, err := cutPacket(datagram, floorName)
		if err != nil {
			return nil, nil, err
		}
		if t := MessageType(packet.subtype &^ ackBit); t.known() {
			d.reset()
			m = &d.message
			m.Type, m.AckRequired, m.SSRC = t, packet.subtype&ackBit != 0, packet.ssrc
			d.readFields(packet.fields)
			return m, rest, nil
		}
		if datagram = rest; len(rest) == 0 {
			return nil, nil, ErrUnknownMessage
		}
	}
}

func (d *Decoder) reset() {
	m := &d.message
	*m = Message{
		Queue: m.Queue[:0], GrantedUsers: m.GrantedUsers[:0], AudioSSRCs: m.AudioSSRCs[:0], Aliases: m.Aliases[:0],
		Locations: m.Locations[:0], QueuedUsers: m.QueuedUsers[:0], Unknown: m.Unknown[:0], Order: m.Order[:0],
		Track: Optional[TrackInfo]{Value: TrackInfo{References: m.Track.Value.References[:0]}},
	}
	d.unknown, d.entry = d.unknown[:0], 0
}

func (d *Decoder) readFields(b []byte) {
	m, previous := &d.message, knownFields
	for field, rest, ok := cutField(b); ok; field, rest, ok = cutField(rest) {
		id := field.ID.current()
		place, kept := id, false
		switch {
		case id >= knownFields:
			d.keepUnknown(field)
		case ofQueue(id) || id == FieldAudioSSRC && d.queuedSSRC(previous, rest):
			place, kept = FieldQueueInfo, d.readQueue(id, field.Value)
		case slices.Contains(m.Order, id):
			// The first copy of a field counts.
		default:
			kept = d.readNumber(id, field.Value) || d.readOther(id, field.Value)
		}
		if kept && !slices.Contains(m.Order, place) {
			m.Order = append(m.Order, place)
		}
		m.Legacy = m.Legacy || kept && id != field.ID
		previous = id
	}
}

func (d *Decoder) keepUnknown(field RawField) {
	kept := RawField{ID: field.ID}
	if start := len(d.unknown); len(field.Value) > 0 {
		d.unknown = append(d.unknown, field.Value...)
		kept.Value = slices.Clip(d.unknown[start:])
	}
	d.message.Unknown = append(d.message.Unknown, kept)
}

func ofQueue(id FieldID) bool { return id == FieldQueueInfo || id == FieldQueuedUser }

// queuedSSRC tells the SSRC of a queued participant from that of the granted
// one. They share an ID, so only the fields around it can say (8.2.5).
func (d *Decoder) queuedSSRC(previous FieldID, rest []byte) bool {
	if d.message.Type != TypeGranted {
		return d.message.Type == TypeQueuePositionInfo
	}
	next, _, ok := cutField(rest)
	return ok && ofQueue(next.ID.current()) || ofQueue(previous) && !d.entry.has(FieldAudioSSRC)
}

func (d *Decoder) readQueue(id FieldID, value []byte) bool {
	if id == FieldQueueInfo && len(value) < 2 || id == FieldAudioSSRC && len(value) < 4 {
		return false
	}
	m := &d.message
	if len(m.Queue) == 0 || d.entry.has(id) {
		m.Queue, d.entry = append(m.Queue, QueueEntry{Position: PositionUnknown}), 0
	}
	d.entry |= 1 << id
	switch entry := &m.Queue[len(m.Queue)-1]; id {
	case FieldQueueInfo:
		entry.Position, entry.Priority = QueuePosition(value[0]), mcptt.FloorPriority(value[1])
	case FieldQueuedUser:
		entry.User = d.user(value)
	default:
		entry.SSRC = mcptt.SSRC(be.Uint32(value))
	}
	return true
}

// readNumber reads the fields that begin with 16 bits of value.
func (d *Decoder) readNumber(id FieldID, value []byte) bool {
	if len(value) < 2 {
		return false
	}
	m, number := &d.message, be.Uint16(value)
	switch id {
	case FieldDuration:
		m.Duration = Some(number)
	case FieldMayRequest:
		m.MayRequest = Some(number != 0)
	case FieldSequence:
		m.Sequence = Some(number)
	case FieldSource:
		m.Source = Some(Source(number))
	case FieldPurpose:
		m.Purpose = Some(Purpose(number))
	case FieldResult:
		m.Result = Some(CancelResult(number))
	case FieldIndicator:
		m.Indicator = Indicator(number)
		return number != 0
	case FieldRejectCause:
		if number == 0 {
			return false
		}
		m.Phrase = d.text(value[2:])
		if m.Type == TypeRevoke {
			m.Revoke = RevokeCause(number)
		} else {
			m.Deny = DenyCause(number)
		}
	default:
		return false
	}
	return true
}

func (d *Decoder) readOther(id FieldID, value []byte) (ok bool) {
	if len(value) == 0 {
		return false
	}
	switch m := &d.message; id {
	case FieldPriority:
		m.Priority, ok = Some(mcptt.FloorPriority(value[0])), true
	case FieldAcked:
		m.Acked, ok = Some(MessageType(value[0]&^ackBit)), true
	case FieldMediaFlow:
		m.MediaFlow, ok = Some(value[0]&mediaFlowResume != 0), true
	case FieldGrantedParty:
		m.GrantedParty, ok = d.user(value), true
	case FieldUser:
		m.User, ok = d.user(value), true
	case FieldAlias:
		m.Alias, ok = d.alias(value), true
	case FieldAudioSSRC:
		// Some peers leave out the two spare bytes.
		if len(value) >= 4 {
			m.AudioSSRC = mcptt.SSRC(be.Uint32(value))
		}
		ok = m.AudioSSRC != 0
	case FieldTrack:
		ok = d.readTrack(value)
	case FieldLocation:
		m.Location.Value, _, ok = cutLocation(value)
		m.Location.Present = ok
	case FieldGrantedUsers:
		m.GrantedUsers, ok = readTexts(m.GrantedUsers, value, d.user)
	case FieldQueuedUsers:
		m.QueuedUsers, ok = readTexts(m.QueuedUsers, value, d.user)
	case FieldAliases:
		m.Aliases, ok = readTexts(m.Aliases, value, d.alias)
	case FieldAudioSSRCs:
		m.AudioSSRCs, ok = readSSRCs(m.AudioSSRCs, value)
	case FieldLocations:
		m.Locations, ok = readLocations(m.Locations, value)
	}
	return ok
}

func (d *Decoder) readTrack(value []byte) bool {
	if len(value) < 2 || len(value) < 2+padded(int(value[1])) {
		return false
	}
	size := int(value[1])
	references := d.message.Track.Value.References
	for b := value[2+padded(size):]; len(b) >= wordSize; b = b[wordSize:] {
		references = append(references, ParticipantRef(be.Uint32(b)))
	}
	d.message.Track = Some(TrackInfo{value[0] == 1, d.text(value[2 : 2+size]), references})
	return true
}

func readTexts[T ~string](list []T, value []byte, read func([]byte) T) ([]T, bool) {
	count, b := value[0], value[1:]
	for range count {
		if len(b) == 0 || len(b) <= int(b[0]) {
			return list[:0], false
		}
		end := 1 + int(b[0])
		list, b = append(list, read(b[1:end])), b[end:]
	}
	return list, count > 0
}

func readSSRCs(list []mcptt.SSRC, value []byte) ([]mcptt.SSRC, bool) {
	count := int(value[0])
	if len(value) < 2+count*wordSize {
		return list, false
	}
	start := 2
	if len(value) == 3+count*wordSize { // a second spare byte, as Wireshark expects
		start = 3
	}
	for i := range count {
		list = append(list, mcptt.SSRC(be.Uint32(value[start+i*wordSize:])))
	}
	return list, count > 0
}

func readLocations(list []Location, value []byte) ([]Location, bool) {
	count, b := value[0], value[1:]
	for range count {
		location, rest, ok := cutLocation(b)
		if !ok {
			return list[:0], false
		}
		list, b = append(list, location), rest
	}
	return list, count > 0
}

func (d *Decoder) name(b []byte) *knownName {
	for i := range d.names {
		if d.names[i].text == string(b) {
			return &d.names[i]
		}
	}
	if len(d.names) < rememberedNames {
		d.names = append(d.names, knownName{text: string(b)})
		return &d.names[len(d.names)-1]
	}
	name := &d.names[d.oldest]
	*name, d.oldest = knownName{text: string(b)}, (d.oldest+1)%rememberedNames
	return name
}

func (d *Decoder) text(b []byte) string {
	if len(b) == 0 {
		return ""
	}
	return d.name(b).text
}

func (d *Decoder) alias(b []byte) FunctionalAlias { return FunctionalAlias(d.text(b)) }

func (d *Decoder) user(b []byte) mcptt.UserID {
	if len(b) == 0 {
		return ""
	}
	name := d.name(b)
	if name.user == "" {
		var err error
		if name.user, err = mcptt.ParseUserID(name.text); err != nil {
			name.user = mcptt.UserID(name.text)
		}
	}
	return name.user
}
