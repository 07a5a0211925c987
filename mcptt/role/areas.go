package role

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/areas"
)

// Areas gives a [Participating] function all the areas of its server: the [Controlling.AlertAreas] of
// every group, and those of the group documents. Step it first, and again whenever they change.
type Areas struct {
	input
	Map *location.Map
	// AskWithin is the time over which the users' devices are asked for their positions, where
	// none is known. Zero asks at once.
	AskWithin time.Duration
	// Roaming says that a device may come from another server, which has told it of an alert area.
	// It is then told anew whether it is in one.
	Roaming bool
}

func (p *Participating) useAreas(in Areas) {
	p.areas.Use(areas.Areas{Map: in.Map, AskWithin: in.AskWithin, Roaming: in.Roaming, Configures: p.out.host.Reporting == nil})
}

// AlertAreas returns the group's emergency alert areas: its share of [Host.AlertAreas], and those that
// operators have set. It is the same slice until one of them changes, and must not be changed.
func (c *Controlling) AlertAreas() []location.AlertAreaState { return c.areas.States() }

// settleAreas ends a step. Whatever changes the alerts saves the group's own record.
func (c *Controlling) settleAreas() {
	if len(c.areas.States()) == 0 {
		return
	}
	if slices.ContainsFunc(c.out.effects, func(e Effect) bool {
		save, ok := e.(*Save)
		return ok && save.Record.Key == c.out.step.Key()
	}) {
		c.areas.Settle()
	}
}

// locationIn returns the location that a device's request carries, if any (TS 24.379 13.2.4).
func locationIn(body mcptt.Body) *mcptt.Location {
	if report, ok := body.(*mcptt.LocationReport); ok {
		return report.Location
	}
	if claimed := IndicationOf(body); claimed.Forwarder == "" {
		return claimed.Location
	}
	return nil // It is another user's.
}
