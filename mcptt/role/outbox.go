package role

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// outbox collects what the parts of a server's role want done, as this package's effects. It
// is their [part.Role].
type outbox struct {
	step      part.Context
	host      *Host
	effects   []Effect
	lastMedia MediaID
	// floor is the memory of the steps that only steer the floor, and reusing is true in one.
	floor   *floorMemory
	reusing bool
}

type floorMemory struct {
	effects    []Effect
	sends      []SendFloor
	talkers    []SetTalkers
	theTalkers []mcptt.Talker
}

func (o *outbox) configure(config ServerConfig) error {
	if err := config.check(); err != nil {
		return err
	}
	o.host = config.Host
	o.step = part.Context{Role: o, Subject: part.Subject(config.Subject), Epoch: config.Host.Epoch, Serial: config.Serial, Unavailable: true}
	o.step.KeepsCalls = config.Host.KeepCalls
	return nil
}

// reuseMemory makes this step's effects overwrite those of the last step that called it, so
// that a floor request allocates nothing.
func (o *outbox) reuseMemory() {
	if o.floor == nil {
		o.floor = &floorMemory{}
	}
	m := o.floor
	o.effects, o.reusing, m.sends, m.talkers, m.theTalkers = m.effects[:0], true, m.sends[:0], m.talkers[:0], m.theTalkers[:0]
}

func (o *outbox) take() []Effect {
	effects := o.effects
	if o.reusing {
		o.floor.effects = effects
	}
	o.effects, o.reusing = nil, false
	return effects
}

func (o *outbox) emit(effect Effect) { o.effects = append(o.effects, effect) }

func (o *outbox) Send(m mcptt.Message)            { o.emit(&Send{Message: m}) }
func (o *outbox) SendStored(m mcptt.Message)      { o.emit(&Send{Message: m, Durable: true}) }
func (o *outbox) SetBearer(b mcptt.Bearer)        { o.emit(&SetBearer{Bearer: b}) }
func (o *outbox) ReleaseBearer(id mcptt.BearerID) { o.emit(&ReleaseBearer{ID: id}) }
func (o *outbox) CloseMedia(id part.MediaID)      { o.emit(&CloseMedia{Media: MediaID(id)}) }

func (o *outbox) Locate(subject part.Subject) mcptt.Address { return o.host.locate(Subject(subject)) }
func (o *outbox) Gateway(user mcptt.UserID) mcptt.UserID    { return o.host.Gateway(user) }

func (o *outbox) Save(record mcptt.Record) {
	if record.Key != "" {
		o.emit(&Save{Record: record})
	}
}

func (o *outbox) Keep(piece part.Piece) {
	if piece.Record.Key != "" {
		o.emit(&Keep{Record: piece.Record, Legs: piece.Legs, Inner: piece.Inner, Media: MediaID(piece.Media), Bearer: piece.Bearer})
	}
}

func (o *outbox) Reopened(id part.MediaID) { o.lastMedia = max(o.lastMedia, MediaID(id)) }

func (o *outbox) Transition(change emergency.Change) {
	o.emit(&Transition{Subject: Subject(o.step.Subject), Change: change})
}

func (o *outbox) OpenMedia() part.MediaID {
	o.lastMedia++
	o.emit(&OpenMedia{Media: o.lastMedia})
	return part.MediaID(o.lastMedia)
}

func (o *outbox) OpenSpareMedia() part.MediaID {
	o.lastMedia++
	o.emit(&OpenMedia{Media: o.lastMedia, Spare: true})
	return part.MediaID(o.lastMedia)
}

func (o *outbox) SetLeg(id part.MediaID, leg mcptt.Leg) {
	o.emit(&SetLeg{Media: MediaID(id), Leg: leg})
}

func (o *outbox) RemoveLeg(id part.MediaID, leg mcptt.LegID) {
	o.emit(&RemoveLeg{Media: MediaID(id), Leg: leg})
}

func (o *outbox) SetTalkers(id part.MediaID, talkers []mcptt.Talker) {
	if !o.reusing {
		o.emit(&SetTalkers{Media: MediaID(id), Talkers: slices.Clone(talkers)})
		return
	}
	m, from := o.floor, len(o.floor.theTalkers)
	m.theTalkers = append(m.theTalkers, talkers...)
	m.talkers = append(m.talkers, SetTalkers{Media: MediaID(id), Talkers: m.theTalkers[from:]})
	o.emit(&m.talkers[len(m.talkers)-1])
}

func (o *outbox) SendFloor(id part.MediaID, to []mcptt.LegID, packet []byte, multicast bool) {
	send := SendFloor{Media: MediaID(id), To: to, Packet: packet, Multicast: multicast}
	if !o.reusing {
		o.emit(new(send))
		return
	}
	o.floor.sends = append(o.floor.sends, send)
	o.emit(&o.floor.sends[len(o.floor.sends)-1])
}

func (o *outbox) SetSubchannel(id part.MediaID, subchannel mcptt.Subchannel) {
	o.emit(&SetSubchannel{Media: MediaID(id), Subchannel: subchannel})
}

func (o *outbox) SetListening(id part.MediaID, leg mcptt.LegID, listening bool) {
	o.emit(&SetListening{Media: MediaID(id), Leg: leg, Listening: listening})
}

func (o *outbox) SendMulticast(id part.MediaID, datagram part.Datagram) {
	o.emit(&SendMulticast{Media: MediaID(id), To: datagram.To, Packet: datagram.Packet})
}
