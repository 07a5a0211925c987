package location

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const maxTriggers = 256

// observe takes a fix, and notes the borders that it crosses.
func (r *Reporter) observe(now time.Time, fix *mcptt.Location) {
	before := r.Current()
	if !r.state.Current.Observe(now, fix) {
		return
	}
	after := r.Current()
	if r.state.Since.IsZero() {
		r.state.Since = now
	}
	if r.state.Position == nil {
		r.state.Position = after.Position
	}
	if r.state.Cell == "" {
		r.state.Cell = after.Cell
	}
	for _, trigger := range r.active().Triggers {
		entering := trigger.Kind == mcptt.TriggerEnterCell || trigger.Kind == mcptt.TriggerEnterArea
		if is := within(trigger, after); is != within(trigger, before) && is == entering {
			r.fire(trigger.ID)
		}
	}
}

func (r *Reporter) fire(id mcptt.TriggerID) {
	if !slices.Contains(r.state.Fired, id) && len(r.state.Fired) < maxTriggers {
		r.state.Fired = append(r.state.Fired, id)
	}
}

// within reports whether the location is in the cell or area of the trigger.
func within(trigger mcptt.Trigger, location *mcptt.Location) bool {
	if location == nil {
		return false
	}
	switch trigger.Kind {
	case mcptt.TriggerEnterCell, mcptt.TriggerExitCell:
		return location.Cell == trigger.Cell
	case mcptt.TriggerEnterArea, mcptt.TriggerExitArea:
		return location.Position != nil && Contains(trigger.Area, *location.Position)
	}
	return false
}

// wait reports whether the trigger is true or will become so by itself, and how
// long after the last reset. An event that was undone in the meantime is no
// longer true (TS 24.379 13.3.4.1). A location must be known.
func (r *Reporter) wait(trigger mcptt.Trigger) (wait time.Duration, pending bool) {
	current, fired := r.Current(), slices.Contains(r.state.Fired, trigger.ID)
	switch trigger.Kind {
	case mcptt.TriggerPeriod:
		return trigger.Period, true
	case mcptt.TriggerDistance:
		return 0, r.state.Position != nil && current.Position != nil &&
			Distance(*r.state.Position, *current.Position) >= trigger.Distance
	case mcptt.TriggerCellChange:
		return 0, current.Cell != r.state.Cell
	case mcptt.TriggerEnterCell, mcptt.TriggerEnterArea:
		return 0, fired && within(trigger, current)
	case mcptt.TriggerExitCell, mcptt.TriggerExitArea:
		return 0, fired && !within(trigger, current)
	}
	return 0, fired
}

// merge returns a new configuration, without the triggers that cannot work.
func merge(held, received *mcptt.LocationConfiguration) *mcptt.LocationConfiguration {
	if held == nil || !received.Update {
		held = &mcptt.LocationConfiguration{}
	}
	return &mcptt.LocationConfiguration{
		Normal:    mergeReporting(held.Normal, received.Normal),
		Emergency: mergeReporting(held.Emergency, received.Emergency),
	}
}

func mergeReporting(set, added mcptt.Reporting) mcptt.Reporting {
	set.Position = set.Position || added.Position
	set.Cell = set.Cell || added.Cell
	if added.MinInterval > 0 {
		set.MinInterval = added.MinInterval
	}
	triggers := slices.DeleteFunc(slices.Clone(set.Triggers), func(old mcptt.Trigger) bool {
		return slices.ContainsFunc(added.Triggers, func(t mcptt.Trigger) bool { return t.ID == old.ID && t.Valid() })
	})
	for _, trigger := range added.Triggers {
		if trigger.Valid() && len(triggers) < maxTriggers {
			triggers = append(triggers, trigger)
		}
	}
	set.Triggers = triggers
	return set
}

func checkReporting(set mcptt.Reporting) error {
	if set.MinInterval < 0 {
		return fmt.Errorf("minimum interval %v is negative", set.MinInterval)
	}
	if len(set.Triggers) > maxTriggers {
		return fmt.Errorf("more than %d triggers", maxTriggers)
	}
	for _, trigger := range set.Triggers {
		if !trigger.Valid() {
			return fmt.Errorf("trigger %q lacks a valid value for its kind (%v)", trigger.ID, trigger.Kind)
		}
	}
	return nil
}
