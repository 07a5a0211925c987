// Package gad has the numbers of the geographical area description, TS 23.032 clause 6, which both
// the documents and the location reports use.
package gad

import (
	"math"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// MaxCoordinate is the greatest code of a latitude or a longitude.
	MaxCoordinate = 1<<24 - 1
	// MaxAngle is the greatest code of an angle.
	MaxAngle = 360/angleStep - 1

	signBit    = 1 << 23
	radiusStep = 5 // metres (6.6)
	angleStep  = 2 // degrees (6.7)
)

// EncodePoint takes a valid position. Latitude is sign and magnitude; longitude is two's complement (6.1).
func EncodePoint(p mcptt.Position) (latitude, longitude uint32) {
	latitude = min(uint32(math.Abs(p.Latitude)*signBit/90), signBit-1)
	if p.Latitude < 0 && latitude != 0 {
		latitude |= signBit
	}
	return latitude, uint32(int32(math.Floor(p.Longitude*signBit/180))) & MaxCoordinate
}

// DecodePoint takes codes of at most [MaxCoordinate].
func DecodePoint(latitude, longitude uint32) mcptt.Position {
	north := int32(latitude &^ signBit)
	if latitude&signBit != 0 {
		north = -north
	}
	east := int32(longitude<<8) >> 8
	return mcptt.Position{Latitude: float64(north) * 90 / signBit, Longitude: float64(east) * 180 / signBit}
}

// Arc is the codes of an ellipsoid arc, less its centre.
type Arc struct{ Radius, OffsetAngle, IncludedAngle int64 }

// EncodeArc takes a valid area that has no corners. It rounds the radius and the span up.
func EncodeArc(a *mcptt.Area) Arc {
	span := a.IncludedAngle
	if span == 0 {
		span = 360
	}
	return Arc{int64(math.Ceil(a.Radius / radiusStep)), int64(a.OffsetAngle / angleStep), int64(math.Ceil(span/angleStep)) - 1}
}

// Around returns the area that the codes stand for.
func (a Arc) Around(center mcptt.Position) mcptt.Area {
	return mcptt.Area{
		Center:        center,
		Radius:        float64(a.Radius * radiusStep),
		OffsetAngle:   float64(a.OffsetAngle * angleStep),
		IncludedAngle: float64((a.IncludedAngle + 1) * angleStep),
	}
}
