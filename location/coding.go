package location

import (
	"errors"
	"fmt"
	"math"

	"github.com/mcptt-go/sdk/internal/gad"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrOutOfRange is a position that is not on Earth, or a code of over 24 bits.
// Its text never holds the position, so it may be logged.
var ErrOutOfRange = errors.New("location: out of range")

// Coded is a position in the 24-bit codes of TS 23.032 6.1. Latitude is sign and
// magnitude; longitude is two's complement.
type Coded struct {
	Latitude, Longitude uint32
}

// Encode returns the coded form of p, which is within 3 m of it. Longitude 180
// is coded as -180, the same meridian.
func Encode(p mcptt.Position) (Coded, error) {
	if !p.Valid() {
		return Coded{}, fmt.Errorf("%w: latitude is not within ±90 or longitude not within ±180", ErrOutOfRange)
	}
	latitude, longitude := gad.EncodePoint(p)
	return Coded{Latitude: latitude, Longitude: longitude}, nil
}

// Decode returns the position that c stands for. Encoding it gives the same
// point again, so relaying a position does not move it.
func Decode(c Coded) (mcptt.Position, error) {
	if c.Latitude > gad.MaxCoordinate || c.Longitude > gad.MaxCoordinate {
		return mcptt.Position{}, fmt.Errorf("%w: a coordinate has more than 24 bits", ErrOutOfRange)
	}
	return gad.DecodePoint(c.Latitude, c.Longitude), nil
}

// Uncertainty is an accuracy in the 7-bit code of TS 23.032 6.2.
type Uncertainty uint8

const maxUncertainty Uncertainty = 127

// EncodeUncertainty rounds up, so that a position never seems better than it is.
// The greatest code stands for about 1800 km.
func EncodeUncertainty(metres float64) Uncertainty {
	switch {
	case metres <= 0:
		return 0
	case metres < maxUncertainty.Metres():
		const roundingSlack = 1e-9
		return Uncertainty(max(1, math.Ceil(math.Log1p(metres/10)/math.Log(1.1)-roundingSlack)))
	}
	return maxUncertainty
}

// Metres returns the accuracy that u stands for.
func (u Uncertainty) Metres() float64 {
	return 10 * (math.Pow(1.1, float64(min(u, maxUncertainty))) - 1)
}
