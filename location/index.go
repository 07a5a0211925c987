package location

import (
	"iter"
	"math"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// index finds the few shapes that may hold a position, at a cost that does not depend on how many
// others there are. It cuts the space around the globe into cubes, at several scales, and files each
// shape under the cubes that it may touch, at the scale where those are at most 27. In space, nothing
// is special about the poles or longitude 180.
type index struct {
	shapes []mcptt.Area
	balls  []ball
	cubes  map[cube][]int32
	// scales are those in use. At scale n a cube's side is 2^n Earth radii.
	scales []int
}

type cube struct{ scale, x, y, z int32 }

// ball holds all of a shape.
type ball struct {
	centre point
	radius float64
}

// finestScale has cubes of about 100 m.
const finestScale = -16

// point is in Earth radii from the Earth's centre.
type point [3]float64

func pointOf(p mcptt.Position) point {
	sinLatitude, cosLatitude := math.Sincos(p.Latitude * degree)
	sinLongitude, cosLongitude := math.Sincos(p.Longitude * degree)
	return point{cosLatitude * cosLongitude, cosLatitude * sinLongitude, sinLatitude}
}

func (p point) apart(q point) float64 {
	x, y, z := p[0]-q[0], p[1]-q[1], p[2]-q[2]
	return math.Sqrt(x*x + y*y + z*z)
}

// cubeOf returns the cube that holds p, once that has moved by shift along each axis.
func cubeOf(p point, shift float64, scale int) cube {
	at := func(axis int) int32 { return int32(math.Floor(math.Ldexp(p[axis]+shift, -scale))) }
	return cube{int32(scale), at(0), at(1), at(2)}
}

// bound returns a ball that holds all of a shape.
func bound(shape *mcptt.Area) (centre point, radius float64) {
	const slack = 1 / earthRadius
	if len(shape.Corners) == 0 {
		return pointOf(shape.Center), min(2, shape.Radius/earthRadius) + slack
	}
	for _, corner := range shape.Corners {
		for axis, value := range pointOf(corner) {
			centre[axis] += value
		}
	}
	length := max(centre.apart(point{}), slack)
	centre = point{centre[0] / length, centre[1] / length, centre[2] / length}
	for _, corner := range shape.Corners {
		radius = max(radius, centre.apart(pointOf(corner)))
	}
	if radius > 1 { // Towards a hemisphere, what holds the corners no longer holds the edges.
		radius = 2
	}
	return centre, radius + slack
}

func newIndex(shapes []mcptt.Area) *index {
	x := &index{shapes: shapes, cubes: map[cube][]int32{}}
	for i := range shapes {
		centre, radius := bound(&shapes[i])
		x.balls = append(x.balls, ball{centre, radius})
		scale := max(finestScale, int(math.Ceil(math.Log2(radius))))
		if !slices.Contains(x.scales, scale) {
			x.scales = append(x.scales, scale)
		}
		low, high := cubeOf(centre, -radius, scale), cubeOf(centre, radius, scale)
		for c := low; c.x <= high.x; c.x++ {
			for c.y = low.y; c.y <= high.y; c.y++ {
				for c.z = low.z; c.z <= high.z; c.z++ {
					x.cubes[c] = append(x.cubes[c], int32(i))
				}
			}
		}
	}
	return x
}

// candidates yields the place in shapes of each one that holds p, and of some that are close.
func (x *index) candidates(p mcptt.Position) iter.Seq[int] {
	return func(yield func(int) bool) {
		at := pointOf(p)
		for _, scale := range x.scales {
			for _, i := range x.cubes[cubeOf(at, 0, scale)] {
				if b := &x.balls[i]; at.apart(b.centre) <= b.radius && !yield(int(i)) {
					return
				}
			}
		}
	}
}

func sameShape(a, b mcptt.Area) bool {
	return a.Center == b.Center && a.Radius == b.Radius && a.OffsetAngle == b.OffsetAngle && a.IncludedAngle == b.IncludedAngle &&
		slices.Equal(a.Corners, b.Corners)
}
