package location

import (
	"errors"
	"fmt"
	"math"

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

const (
	signBit  = 1 << 23
	codeMask = 1<<24 - 1
)

// Encode returns the coded form of p, which is within 3 m of it. Longitude 180
// is coded as -180, the same meridian.
func Encode(p mcptt.Position) (Coded, error) {
	if !p.Valid() {
		return Coded{}, fmt.Errorf("%w: latitude is not within ±90 or longitude not within ±180", ErrOutOfRange)
	}
	latitude := min(uint32(math.Abs(p.Latitude)*signBit/90), signBit-1)
	if p.Latitude < 0 && latitude != 0 {
		latitude |= signBit
	}
	longitude := int32(math.Floor(p.Longitude * signBit / 180))
	return Coded{Latitude: latitude, Longitude: uint32(longitude) & codeMask}, nil
}

// Decode returns the position that c stands for. Encoding it gives the same
// point again, so relaying a position does not move it.
func Decode(c Coded) (mcptt.Position, error) {
	if c.Latitude > codeMask || c.Longitude > codeMask {
		return mcptt.Position{}, fmt.Errorf("%w: a coordinate has more than 24 bits", ErrOutOfRange)
	}
	latitude := int32(c.Latitude &^ signBit)
	if c.Latitude&signBit != 0 {
		latitude = -latitude
	}
	longitude := int32(c.Longitude<<8) >> 8
	return mcptt.Position{
		Latitude:  float64(latitude) * 90 / signBit,
		Longitude: float64(longitude) * 180 / signBit,
	}, nil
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
