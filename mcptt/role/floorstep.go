package role

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// StepFloor is [Controlling.Step] for a driver that wants a grant to leave before the role
// does its bookkeeping. It has the same effects in the same order, but gives the first of them
// to atOnce as soon as the floor has decided, and returns only the rest. Those are each a
// [*SetTalkers] or a [*SendFloor]. atOnce must not step the role.
func (c *Controlling) StepFloor(now time.Time, in FloorPacket, atOnce func(Effect)) []Effect {
	c.out.step.Now = now
	c.out.reuseMemory()
	c.conference.FloorPacket(part.MediaID(in.Media), in.From, in.Data)
	c.nameBursts()
	given := 0
	for ; given < len(c.out.effects) && steersFloor(c.out.effects[given]); given++ {
		atOnce(c.out.effects[given])
	}
	return c.end()[given:]
}

func steersFloor(effect Effect) bool {
	switch effect.(type) {
	case *SetTalkers, *SendFloor:
		return true
	}
	return false
}
