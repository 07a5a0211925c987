package location

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// One degree of a great circle on a sphere of 6,371,008.8 m.
const metresPerDegree = 111_195.08

func spot(latitude, longitude float64) mcptt.Position {
	return mcptt.Position{Latitude: latitude, Longitude: longitude}
}

func fixAt(latitude, longitude, accuracy float64) *mcptt.Location {
	return &mcptt.Location{Position: new(spot(latitude, longitude)), Accuracy: accuracy}
}

func inForce(shapes ...mcptt.Area) (config MapConfig) {
	for i, shape := range shapes {
		config.Alerts = append(config.Alerts, AlertAreaState{mcptt.AlertArea{Name: fmt.Sprint(i), Shape: shape, Always: true}, true})
	}
	return config
}

func TestDistance(t *testing.T) {
	assert.InDelta(t, 0.002*metresPerDegree, Distance(spot(0, 179.999), spot(0, -179.999)), 0.01)
	assert.InDelta(t, 2*metresPerDegree, Distance(spot(89, 10), spot(89, -170)), 0.1)
	assert.InDelta(t, 180*metresPerDegree, Distance(spot(30, 40), spot(-30, -140)), 1)
}

func TestAreasAtThePolesAndLongitude180(t *testing.T) {
	for name, c := range map[string]struct {
		shape           mcptt.Area
		inside, outside []mcptt.Position
	}{
		"a circle on 180": {
			mcptt.Area{Center: spot(-16.8, 180), Radius: 1000},
			[]mcptt.Position{spot(-16.8, 179.995), spot(-16.8, -179.995), spot(-16.8, -180)}, []mcptt.Position{spot(-16.8, -179.98), spot(16.8, 0)},
		},
		"a box across 180": {
			mcptt.Area{Corners: []mcptt.Position{spot(-17, 179), spot(-17, -179), spot(-16, -179), spot(-16, 179)}},
			[]mcptt.Position{spot(-16.5, 179.5), spot(-16.5, -179.5)}, []mcptt.Position{spot(-16.5, 0), spot(-16.5, 178), spot(16.5, 0.5)},
		},
		"a circle that holds the pole": {
			mcptt.Area{Center: spot(-89.995, 20), Radius: 1000},
			[]mcptt.Position{spot(-90, 0), spot(-90, 123), spot(-89.998, -160)}, []mcptt.Position{spot(-89.99, -160), spot(90, 0)},
		},
		"a square around the pole": {
			mcptt.Area{Corners: []mcptt.Position{spot(89, 0), spot(89, 90), spot(89, 180), spot(89, -90)}},
			[]mcptt.Position{spot(90, 0), spot(89.5, 45), spot(89.5, -135)}, []mcptt.Position{spot(89.1, 45), spot(-90, 0)},
		},
		"the whole Earth": {mcptt.Area{Center: spot(0, 0), Radius: 30e6}, []mcptt.Position{spot(0, 180), spot(90, 0)}, nil},
	} {
		m := NewMap(inForce(c.shape))
		for _, p := range slices.Concat(c.inside, c.outside) {
			assert.Equal(t, slices.Contains(c.inside, p), len(m.Place("", Presence{}, &mcptt.Location{Position: &p}).Alerts) == 1, "%s: %v", name, p)
		}
	}
}

// moved returns the position at a distance and bearing from p, by the formulas of spherical trigonometry.
func moved(p mcptt.Position, metres, bearing float64) mcptt.Position {
	sinArc, cosArc := math.Sincos(metres / earthRadius)
	sinFrom, cosFrom := math.Sincos(p.Latitude * degree)
	sinBearing, cosBearing := math.Sincos(bearing * degree)
	sinTo := max(-1, min(1, sinFrom*cosArc+cosFrom*sinArc*cosBearing))
	east := math.Atan2(sinBearing*sinArc*cosFrom, cosArc-sinFrom*sinTo) / degree
	return spot(math.Asin(sinTo)/degree, math.Remainder(p.Longitude+east, 360))
}

func TestTheIndexFindsWhatAScanFinds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var shapes []mcptt.Area
	var probes []mcptt.Position
	for i := range 240 {
		centre := []mcptt.Position{spot(89.99, 0), spot(-89.99, 77), spot(10, 180), spot(180*random.Float64()-90, 360*random.Float64()-180)}[i%4]
		size := math.Pow(10, 7*random.Float64())
		shape := mcptt.Area{Center: moved(centre, size*random.Float64(), 360*random.Float64()), Radius: size, OffsetAngle: 359 * random.Float64(), IncludedAngle: 360 * random.Float64()}
		for corner, corners := 0, 3+random.IntN(13); corner < corners && i%3 == 0; corner++ {
			shape.Corners = append(shape.Corners, moved(centre, size*random.Float64(), 360*float64(corner)/float64(corners)))
		}
		shapes = append(shapes, shape)
		for range 6 {
			probes = append(probes, moved(centre, 1.2*size*random.Float64(), 360*random.Float64()))
		}
	}
	x, hits := newIndex(shapes), 0
	for _, p := range probes {
		candidates := slices.Collect(x.candidates(p))
		for i := range shapes {
			if Contains(&shapes[i], p) {
				hits++
				require.Contains(t, candidates, i, "%+v holds %v", shapes[i], p)
			}
		}
	}
	require.Greater(t, hits, len(probes))
}

func TestFarAreasAreNotLookedAt(t *testing.T) {
	var shapes []mcptt.Area
	for i := range 10_000 {
		shapes = append(shapes, mcptt.Area{Center: spot(50+float64(i/100)/20, float64(i%100)/10), Radius: 500})
	}
	assert.Equal(t, []int{5050}, slices.Collect(newIndex(shapes).candidates(shapes[5050].Center)))
}

func TestADeviceLeavesOnlyWhenItIsClearOfTheBorder(t *testing.T) {
	const metre = 1 / metresPerDegree
	// Each has a border on the equator or through 0,0, and lies to the north or east of it.
	for name, c := range map[string]struct {
		shape mcptt.Area
		out   func(metres float64) (latitude, longitude float64)
	}{
		"circle":        {mcptt.Area{Center: spot(1000*metre, 0), Radius: 1000}, func(m float64) (float64, float64) { return -m * metre, 0 }},
		"sector's side": {mcptt.Area{Radius: 1000, IncludedAngle: 90}, func(m float64) (float64, float64) { return -m * metre, 500 * metre }},
		"sector's apex": {mcptt.Area{Radius: 1000, OffsetAngle: 350, IncludedAngle: 20}, func(m float64) (float64, float64) { return -m * metre, 0 }},
		"edge":          {mcptt.Area{Corners: []mcptt.Position{spot(0, 179), spot(0, -179), spot(1, 180)}}, func(m float64) (float64, float64) { return -m * metre, 180 }},
		"corner":        {mcptt.Area{Corners: []mcptt.Position{spot(0, 0), spot(0, 1), spot(1, 1)}}, func(m float64) (float64, float64) { return 0, -m * metre }},
	} {
		m, was := NewMap(inForce(c.shape)), Presence{Alerts: []AreaID{{Name: "0"}}}
		inside := func(before Presence, metres, accuracy float64) bool {
			latitude, longitude := c.out(metres)
			return len(m.Place("", before, fixAt(latitude, longitude, accuracy)).Alerts) > 0
		}
		assert.False(t, inside(Presence{}, 1, 100), name)
		assert.True(t, inside(was, 24, 0), name)
		assert.False(t, inside(was, 26, 0), name)
		assert.True(t, inside(was, 99, 100), name)
		assert.False(t, inside(was, 201, 5000), name)
		assert.Equal(t, was, m.Place("", was, nil), name)
	}
}

func TestAnAreaThatEnds(t *testing.T) {
	config, here := inForce(mcptt.Area{Radius: 100}), fixAt(0, 0, 0)
	m := NewMap(config)
	was := m.Place("", Presence{}, here)
	require.Len(t, was.Alerts, 1)
	assert.Same(t, m, m.With(inForce(mcptt.Area{Radius: 100})))
	assert.Empty(t, m.With(MapConfig{Alerts: []AlertAreaState{{AlertArea: config.Alerts[0].AlertArea}}}).Place("", was, nil).Alerts)
	assert.Equal(t, was, m.With(MapConfig{Incomplete: true}).Place("", was, here))
}

func TestAnAreaThatIsRedrawn(t *testing.T) {
	m := NewMap(inForce(mcptt.Area{Radius: 1000, IncludedAngle: 90}))
	southEast := &mcptt.Location{Position: new(moved(spot(0, 0), 500, 135))}
	require.Empty(t, m.Place("", Presence{}, southEast).Alerts)
	for name, shape := range map[string]mcptt.Area{
		"widened": {Radius: 1000, IncludedAngle: 180},
		"turned":  {Radius: 1000, OffsetAngle: 90, IncludedAngle: 90},
		"moved":   {Center: spot(-0.005, 0), Radius: 1000, IncludedAngle: 90},
	} {
		assert.Len(t, m.With(inForce(shape)).Place("", Presence{}, southEast).Alerts, 1, name)
	}
}

func TestGroupAreas(t *testing.T) {
	const member, id = "sip:a@mcx.example", "sip:g@mcx.example"
	g := &group.Group{ID: id, Members: group.Members(group.Member{}, member), PermittedArea: []mcptt.Area{{Radius: 100}, {Center: spot(5, 5), Radius: 100}}}
	m := NewMap(MapConfig{Groups: []*group.Group{g}})
	was := m.Place(member, Presence{}, fixAt(5, 5, 0))
	assert.Equal(t, []mcptt.GroupID{id}, was.Groups)
	assert.Equal(t, was, m.Place(member, was, fixAt(0, 0, 0)))
	assert.Empty(t, m.Place("sip:b@mcx.example", Presence{}, fixAt(0, 0, 0)).Groups)
	assert.Empty(t, m.Place(member, was, fixAt(1, 1, 0)).Groups)
	assert.False(t, m.Excludes(id, fixAt(1, 1, 0)), "with no mandatory area she may stay")
}
