package role

import (
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// maxHeld is how many floor messages wait for a leg's Confirm. The oldest go first.
const maxHeld = 8

func (c *Controlling) floorJoin(leg *callLeg) floor.Join {
	member, _ := c.document.Member(leg.device.User)
	return floor.Join{
		Leg: leg.id, User: leg.user, Options: leg.remote.Floor, AudioSSRC: leg.remote.SSRC, Rank: leg.rank,
		Priority: member.Priority, ReceiveOnly: member.ReceiveOnly, MultiTalker: member.MultiTalker,
		Dialect: c.host.floorDialect(leg.device), Trusted: c.pair == nil && c.host.Gateway(leg.device.User) == leg.device.User,
	}
}

// followRights applies a changed group document to those who are in the call.
func (c *Controlling) followRights() {
	if c.live == nil {
		return
	}
	for _, leg := range c.live.ordered() {
		join := c.floorJoin(leg)
		c.stepFloor(floor.SetRights{Leg: leg.id, Priority: join.Priority, ReceiveOnly: join.ReceiveOnly, MultiTalker: join.MultiTalker})
	}
}

func (c *Controlling) setLeg(leg *callLeg) {
	c.emit(&SetLeg{Media: c.live.media, Leg: mcptt.Leg{ID: leg.id, Remote: leg.remote, Speech: leg.remote.Speech, FloorSSRC: leg.local.Floor.SSRC, AudioSSRC: leg.audioSSRC}})
}

// heardFrom reports whether media belongs to the running call. It shows too that
// the leg has its answer, whatever became of the Confirm.
func (c *Controlling) heardFrom(media MediaID, from mcptt.LegID) bool {
	if c.live == nil || c.live.media != media {
		return false
	}
	if i := slices.IndexFunc(c.live.unconfirmed, func(leg *callLeg) bool { return leg.id == from }); i >= 0 {
		c.confirmed(c.live.unconfirmed[i])
	}
	return true
}

// floorScratch is the memory of the effects of a floor packet, which the next one reuses.
type floorScratch struct {
	effects [8]Effect
	sends   [4]SendFloor
	talkers SetTalkers
}

func (c *Controlling) floorPacket(in FloorPacket) {
	if c.live != nil {
		c.effects = c.live.scratch.effects[:0]
	}
	if c.heardFrom(in.Media, in.From) {
		c.applyFloor(c.live.floor.Step(c.now, floor.Packet{From: in.From, Data: in.Data}), false)
	}
}

func (c *Controlling) speechHeard(in SpeechHeard) {
	if c.heardFrom(in.Media, in.From) {
		c.applyFloor(c.live.floor.Step(c.now, floor.Speech{From: in.From}), false)
	}
}

func (c *Controlling) stepFloor(in floor.Input) {
	if !c.live.floorless {
		c.applyFloor(c.live.floor.Step(c.now, in), true)
	}
}

// applyFloor must copy the effects if the floor may be stepped again before ours are
// carried out.
func (c *Controlling) applyFloor(effects []floor.Effect, copied bool) {
	media, silent := c.live.media, false
	spareSends, spareTalkers := c.live.scratch.sends[:], &c.live.scratch.talkers
	if copied {
		spareSends, spareTalkers = nil, nil
	}
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *floor.Send:
			if !c.noteFloor(effect) {
				continue
			}
			to, packet := effect.To, effect.Packet
			if copied || len(c.live.unconfirmed) > 0 {
				packet = slices.Clone(packet)
				to = c.holdBack(slices.Clone(to), packet)
			}
			if len(to) == 0 {
				continue
			}
			if len(spareSends) == 0 {
				spareSends = make([]SendFloor, 1)
			}
			spareSends[0] = SendFloor{Media: media, To: to, Packet: packet, Multicast: effect.Multicast}
			c.emit(&spareSends[0])
			spareSends = spareSends[1:]
		case *floor.Talkers:
			if spareTalkers == nil {
				spareTalkers = new(SetTalkers)
			}
			*spareTalkers = SetTalkers{Media: media, Talkers: append(spareTalkers.Talkers[:0], effect.Talkers...)}
			for i, talker := range spareTalkers.Talkers {
				spareTalkers.Talkers[i].Except = slices.Clone(talker.Except)
			}
			c.emit(spareTalkers)
			spareTalkers = nil
		case *floor.Inactive:
			silent = true
		}
	}
	if silent {
		c.stepCall(call.Silence{})
	}
}

// holdBack keeps a packet for the unconfirmed legs among to, and returns the others.
func (c *Controlling) holdBack(to []mcptt.LegID, packet []byte) []mcptt.LegID {
	for _, leg := range c.live.unconfirmed {
		if i := slices.Index(to, leg.id); i >= 0 {
			to = slices.Delete(to, i, i+1)
			leg.held = append(leg.held[max(0, len(leg.held)+1-maxHeld):], packet)
		}
	}
	return to
}
