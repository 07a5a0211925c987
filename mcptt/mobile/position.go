package mobile

import (
	"errors"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Position is a place on Earth.
type Position struct {
	// Latitude and Longitude are in degrees.
	Latitude, Longitude float64
	// Accuracy is a radius in metres; zero when not known.
	Accuracy float64
	// Altitude is in metres above the ellipsoid. It counts only with HasAltitude.
	Altitude    float64
	HasAltitude bool
	// UnixMillis is when it was measured; zero when not known.
	UnixMillis int64
}

func (p *Position) location() (mcptt.Location, error) {
	if p == nil || !(mcptt.Position{Latitude: p.Latitude, Longitude: p.Longitude}).Valid() {
		return mcptt.Location{}, errors.New("mobile: the position is not on Earth")
	}
	location := mcptt.Location{Position: &mcptt.Position{Latitude: p.Latitude, Longitude: p.Longitude}, Accuracy: p.Accuracy}
	if p.HasAltitude {
		location.Altitude = new(p.Altitude)
	}
	if p.UnixMillis != 0 {
		location.Time = time.UnixMilli(p.UnixMillis)
	}
	return location, nil
}

func positionOf(location *mcptt.Location) *Position {
	if location == nil || location.Position == nil {
		return nil
	}
	p := &Position{Latitude: location.Position.Latitude, Longitude: location.Position.Longitude, Accuracy: location.Accuracy}
	if location.Altitude != nil {
		p.Altitude, p.HasAltitude = *location.Altitude, true
	}
	if !location.Time.IsZero() {
		p.UnixMillis = location.Time.UnixMilli()
	}
	return p
}
