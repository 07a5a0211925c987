package offnet

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// maxOwnLocation keeps an alert within one unfragmented packet.
const maxOwnLocation = 512

// Location is the User location element (TS 24.379 15.2.12). Its standard format,
// of TS 29.199-9, is not built: a radio sends a Position as a geo URI (RFC 5870),
// such as "geo:48.137000,11.575000", and carries other formats in Raw.
type Location struct {
	// Position is nil when Raw is not a geo URI.
	Position *mcptt.Position `json:",omitzero"`
	// Raw is the element's value, unchanged. If set, it is sent instead of Position.
	Raw []byte `json:",omitzero"`
}

func (l Location) encode() ([]byte, error) {
	switch {
	case len(l.Raw) > maxOwnLocation:
		return nil, fmt.Errorf("%w: a location may have %d bytes", ErrInvalid, maxOwnLocation)
	case len(l.Raw) > 0 || l.Position == nil:
		return bytes.Clone(l.Raw), nil
	case !onEarth(*l.Position):
		return nil, fmt.Errorf("%w: latitude or longitude out of range", ErrInvalid)
	}
	return fmt.Appendf(nil, "geo:%.6f,%.6f", l.Position.Latitude, l.Position.Longitude), nil
}

func decodeLocation(raw []byte) Location {
	location := Location{Raw: raw}
	text, isGeo := strings.CutPrefix(strings.ToLower(string(raw)), "geo:")
	text, parameters, _ := strings.Cut(text, ";")
	coordinates := strings.SplitN(text, ",", 3)
	otherDatum := strings.HasPrefix(parameters, "crs=") && !strings.HasPrefix(parameters, "crs=wgs84")
	if !isGeo || otherDatum || len(coordinates) < 2 {
		return location
	}
	latitude, latitudeErr := strconv.ParseFloat(coordinates[0], 64)
	longitude, longitudeErr := strconv.ParseFloat(coordinates[1], 64)
	position := mcptt.Position{Latitude: latitude, Longitude: longitude}
	if latitudeErr == nil && longitudeErr == nil && onEarth(position) {
		location.Position = &position
	}
	return location
}

func onEarth(p mcptt.Position) bool {
	return math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180
}
