package floor

import (
	"math"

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

// A latitude is a sign and 23 bits, and a longitude is 24 bits of two's
// complement (TS 23.032 6.1).
const (
	signBit       = 1 << 23
	latitudeStep  = 90.0 / signBit
	longitudeStep = 180.0 / signBit
)

// LocationAt returns the coordinates of a position, or [LocationNotProvided] when
// it is not on Earth.
func LocationAt(p mcptt.Position) Location {
	if onEarth := math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180; !onEarth {
		return Location{}
	}
	lat := min(int32(math.Abs(p.Latitude)/latitudeStep), signBit-1)
	if p.Latitude < 0 {
		lat |= signBit
	}
	lon := int32(math.Floor(p.Longitude / longitudeStep))
	return Location{Type: LocationCoordinates, Value: [7]byte{
		byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon),
	}}
}

// Position returns the position of a location that holds coordinates.
func (l Location) Position() (mcptt.Position, bool) {
	if l.Type != LocationCoordinates {
		return mcptt.Position{}, false
	}
	v := l.Value
	lat := int32(v[0]&0x7f)<<16 | int32(v[1])<<8 | int32(v[2])
	if v[0]&0x80 != 0 {
		lat = -lat
	}
	lon := int32(int8(v[3]))<<16 | int32(v[4])<<8 | int32(v[5])
	return mcptt.Position{Latitude: float64(lat) * latitudeStep, Longitude: float64(lon) * longitudeStep}, true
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
