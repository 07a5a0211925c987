package location

import (
	"math"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	earthRadius = 6371008.8 // mean, in metres
	degree      = math.Pi / 180
)

// sight is a point in the frame of an observer, on the unit sphere. Working in
// this frame leaves nothing special about the poles or longitude 180.
type sight struct{ east, north, up float64 }

func look(from, to mcptt.Position) sight {
	sinFrom, cosFrom := math.Sincos(from.Latitude * degree)
	sinTo, cosTo := math.Sincos(to.Latitude * degree)
	sinApart, cosApart := math.Sincos((to.Longitude - from.Longitude) * degree)
	return sight{
		east:  cosTo * sinApart,
		north: cosFrom*sinTo - sinFrom*cosTo*cosApart,
		up:    sinFrom*sinTo + cosFrom*cosTo*cosApart,
	}
}

func (s sight) metres() float64 {
	return earthRadius * math.Atan2(math.Hypot(s.east, s.north), s.up)
}

// bearing is in degrees clockwise from north.
func (s sight) bearing() float64 { return math.Atan2(s.east, s.north) / degree }

func contains(area *mcptt.Area, p *mcptt.Position) bool {
	switch {
	case area == nil || p == nil:
		return false
	case len(area.Corners) > 0:
		return inPolygon(area.Corners, *p)
	}
	seen := look(area.Center, *p)
	if seen.metres() > area.Radius {
		return false
	}
	const atCenter = 0.01 // metres; a bearing means nothing there
	return area.IncludedAngle == 0 || seen.metres() < atCenter ||
		math.Mod(seen.bearing()-area.OffsetAngle+720, 360) <= area.IncludedAngle
}

// inPolygon takes the smaller side for the inside, whichever way the corners
// run. The border winds once around a point inside, and also around a point whose
// antipode is inside, which has the corners below its horizon.
func inPolygon(corners []mcptt.Position, p mcptt.Position) bool {
	var turn, height float64
	previous := look(p, corners[len(corners)-1])
	for _, corner := range corners {
		next := look(p, corner)
		turn += math.Remainder(next.bearing()-previous.bearing(), 360)
		height += next.up
		previous = next
	}
	return math.Abs(turn) > 180 && height > 0
}
