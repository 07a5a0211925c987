package floor

import (
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// LocationType says what a [Location] holds.
type LocationType uint8

// The location types (8.2.3.21).
const (
	LocationNotProvided LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
	LocationAltitude
)

// locationSizes is the length in bytes of each type's value.
var locationSizes = [...]int{0, 7, 5, 3, 2, 1, 6, 2}

// Location is the value of a Location field (8.2.3.21).
type Location struct {
	Type LocationType
	// Value begins with as many bytes as Type has; the rest is zero.
	Value [7]byte
}

// LocationAt returns the coordinates of a position, or [LocationNotProvided] when
// it is not on Earth.
func LocationAt(p mcptt.Position) Location {
	coded, err := location.Encode(p)
	if err != nil {
		return Location{}
	}
	lat, lon := coded.Latitude, coded.Longitude
	return Location{Type: LocationCoordinates, Value: [7]byte{
		byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon),
	}}
}

// Position returns the position of a location that holds coordinates.
func (l Location) Position() (mcptt.Position, bool) {
	if l.Type != LocationCoordinates {
		return mcptt.Position{}, false
	}
	p, err := location.Decode(location.Coded{Latitude: be.Uint32(l.Value[:]) >> 8, Longitude: be.Uint32(l.Value[3:]) >> 8})
	return p, err == nil
}

func (l Location) known() bool { return int(l.Type) < len(locationSizes) }

func cutLocation(b []byte) (l Location, rest []byte, ok bool) {
	if len(b) == 0 {
		return l, nil, false
	}
	l.Type = LocationType(b[0])
	if !l.known() || len(b) <= locationSizes[l.Type] {
		return Location{}, nil, false
	}
	size := copy(l.Value[:locationSizes[l.Type]], b[1:])
	return l, b[1+size:], true
}
