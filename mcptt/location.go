package mcptt

import "time"

// Position is a point on the WGS 84 ellipsoid, in degrees.
type Position struct {
	Latitude  float64 // north is positive
	Longitude float64 // east is positive
}

// Location is what is known of where a user is.
type Location struct {
	// Position is nil when only the cell is known.
	Position *Position `json:",omitzero"`
	// Time is when the location was measured; zero when that is not known.
	Time time.Time `json:",omitzero"`
}
