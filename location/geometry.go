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

// Distance returns the metres between two positions, on a sphere of the Earth's mean radius.
func Distance(a, b mcptt.Position) float64 { return look(a, b).metres() }

// Contains reports whether a position is in an area. A nil area contains nothing.
func Contains(area *mcptt.Area, p mcptt.Position) bool {
	switch {
	case area == nil:
		return false
	case len(area.Corners) > 0:
		return inPolygon(area.Corners, p)
	}
	const atCenter = 0.01 // metres; a bearing means nothing there
	seen := look(area.Center, p)
	return seen.metres() <= area.Radius && (seen.metres() < atCenter || spans(area, seen.bearing()))
}

func spans(arc *mcptt.Area, bearing float64) bool {
	return arc.IncludedAngle == 0 || math.Mod(bearing-arc.OffsetAngle+720, 360) <= arc.IncludedAngle
}

// near reports whether a position is in an area, or at most margin metres outside.
func near(area *mcptt.Area, p mcptt.Position, margin float64) bool {
	if Contains(area, p) {
		return true
	}
	for i, corner := range area.Corners {
		next := look(corner, area.Corners[(i+1)%len(area.Corners)])
		if look(corner, p).fromLine(next.bearing(), next.metres()) <= margin {
			return true
		}
	}
	if len(area.Corners) > 0 {
		return false
	}
	seen := look(area.Center, p)
	if spans(area, seen.bearing()) {
		return seen.metres() <= area.Radius+margin
	}
	return min(seen.fromLine(area.OffsetAngle, area.Radius), seen.fromLine(area.OffsetAngle+area.IncludedAngle, area.Radius)) <= margin
}

// fromLine returns the metres from s to the line that leaves the observer at a bearing, and has a length.
func (s sight) fromLine(bearing, length float64) float64 {
	sin, cos := math.Sincos(bearing * degree)
	ahead, aside := s.east*sin+s.north*cos, s.east*cos-s.north*sin
	// Moving the observer along the line, to its nearest point, turns the frame.
	sinMoved, cosMoved := math.Sincos(max(0, min(math.Atan2(ahead, s.up), length/earthRadius)))
	return sight{east: aside, north: ahead*cosMoved - s.up*sinMoved, up: ahead*sinMoved + s.up*cosMoved}.metres()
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
