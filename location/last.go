package location

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// LastKnown is the newest location of one user. It is plain data, and the zero
// value knows nothing.
type LastKnown struct {
	// Location always has a Time.
	Location *mcptt.Location `json:",omitzero"`
}

// Observe takes a location that arrived at now, and reports whether it changed
// what is known. One that is nil, unusable or overtaken by a newer changes
// nothing. One with no time, or a time in the future, counts as measured at now.
// One with no position does not erase the last, which keeps its own time.
func (k *LastKnown) Observe(now time.Time, location *mcptt.Location) bool {
	next, ok := usable(location)
	if !ok {
		return false
	}
	if next.Time.IsZero() || next.Time.After(now) {
		next.Time = now
	}
	if held := k.Location; held != nil {
		// A held time in the future means that our own clock was set back.
		overtaken := next.Time.Before(held.Time) && !held.Time.After(now)
		switch {
		case overtaken && (held.Position != nil || next.Position == nil):
			return false
		case next.Position == nil && held.Position != nil:
			cell, other := cmp.Or(next.Cell, held.Cell), next.Other
			other.Coordinate = held.Other.Coordinate
			if cell == held.Cell && other == held.Other {
				return false
			}
			next, next.Cell, next.Other = *held, cell, other
		case next.Cell == "" || overtaken:
			next.Cell = held.Cell
		}
	}
	k.Location = &next
	return true
}

// Get returns the location with the source [mcptt.SourceReport], or nil if there
// is none or it is older than maxAge. A maxAge of zero sets no limit.
func (k *LastKnown) Get(now time.Time, maxAge time.Duration) *mcptt.Location {
	if age, _ := k.Location.Age(now); k.Location == nil || maxAge > 0 && age > maxAge {
		return nil
	}
	location := *k.Location
	location.Source = mcptt.SourceReport
	return &location
}

// usable returns a copy without the parts that are no measurement, such as the
// NaN of a receiver that has no fix. What is left can be sent and stored.
func usable(location *mcptt.Location) (l mcptt.Location, ok bool) {
	if location == nil {
		return l, false
	}
	l.Time, l.Other = location.Time, location.Other
	if location.Cell.Valid() {
		l.Cell = location.Cell
	}
	if location.Position == nil || !location.Position.Valid() {
		l.Other.Coordinate = ""
		return l, l.Cell != "" || l.Other != mcptt.LocationElements{}
	}
	const limit = 1e8 // metres; beyond any real value
	l.Position = new(*location.Position)
	if location.Accuracy > 0 {
		l.Accuracy = min(location.Accuracy, limit)
	}
	if altitude := location.Altitude; altitude != nil && *altitude > -limit && *altitude < limit {
		l.Altitude = new(*altitude)
		if location.AltitudeAccuracy > 0 {
			l.AltitudeAccuracy = min(location.AltitudeAccuracy, limit)
		}
	}
	return l, true
}
