package core

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt/role"
)

// StepFloor is [Cell.Step] in the manner of [role.Controlling.StepFloor]: it may give the first
// effects to atOnce, and then returns only the rest.
func (c *Cell) StepFloor(now time.Time, in role.FloorPacket, atOnce func(role.Effect)) []role.Effect {
	controlling, ok := c.role.(*role.Controlling)
	if !ok || c.halted || c.config.Watch != nil { // A Watch may change any effect.
		return c.Step(now, in)
	}
	c.trail = Trail{Arrived: now}
	return c.route(now, nil, controlling.StepFloor(now, in, atOnce))
}
