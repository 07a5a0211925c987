package location_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestCodesOfTS23032(t *testing.T) {
	for _, vector := range []struct {
		latitude, longitude float64
		want                location.Coded
	}{
		{0, 0, location.Coded{}},
		{22.5, 45, location.Coded{Latitude: 0x200000, Longitude: 0x200000}},
		{22.5, -45, location.Coded{Latitude: 0x200000, Longitude: 0xE00000}},
		{-22.5, 45, location.Coded{Latitude: 0xA00000, Longitude: 0x200000}},
		{-22.5, -45, location.Coded{Latitude: 0xA00000, Longitude: 0xE00000}},
		{90, 180, location.Coded{Latitude: 0x7FFFFF, Longitude: 0x800000}},
		{-90, -180, location.Coded{Latitude: 0xFFFFFF, Longitude: 0x800000}},
		{0.000011, 179.99999, location.Coded{Latitude: 1, Longitude: 0x7FFFFF}},
		{-0.000011, -0.000001, location.Coded{Latitude: 0x800001, Longitude: 0xFFFFFF}},
	} {
		coded, err := location.Encode(mcptt.Position{Latitude: vector.latitude, Longitude: vector.longitude})
		require.NoError(t, err)
		assert.Equal(t, vector.want, coded, vector)

		position, err := location.Decode(vector.want)
		require.NoError(t, err)
		assert.InDelta(t, vector.latitude, position.Latitude, 0.000011)
		assert.InDelta(t, 0, math.Remainder(vector.longitude-position.Longitude, 360), 0.000022)
	}
}

func TestCodingIsWithinThreeMetresAndStable(t *testing.T) {
	const metresPerDegree = 111_700 // the most, anywhere on the ellipsoid
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		p := mcptt.Position{Latitude: random.Float64()*180 - 90, Longitude: random.Float64()*360 - 180}
		coded, err := location.Encode(p)
		require.NoError(t, err)
		q, err := location.Decode(coded)
		require.NoError(t, err)
		require.Less(t, math.Hypot(p.Latitude-q.Latitude, p.Longitude-q.Longitude)*metresPerDegree, 3.0)
		again, err := location.Encode(q)
		require.NoError(t, err)
		require.Equal(t, coded, again)
	}
}

func TestWhatIsNotOnEarthHasNoCode(t *testing.T) {
	for _, p := range []mcptt.Position{{Latitude: 90.1}, {Longitude: -180.1}, {Latitude: math.NaN()}, {Longitude: math.Inf(1)}} {
		_, err := location.Encode(p)
		assert.ErrorIs(t, err, location.ErrOutOfRange)
	}
	_, err := location.Decode(location.Coded{Longitude: 1 << 24})
	assert.ErrorIs(t, err, location.ErrOutOfRange)
}

func TestUncertainty(t *testing.T) { // TS 23.032 6.2, table 1
	for code, metres := range map[location.Uncertainty]float64{1: 1, 2: 2.1, 20: 57.3, 40: 443, 100: 138e3, 120: 927e3, 127: 1800e3} {
		assert.InEpsilon(t, metres, code.Metres(), 0.005)
	}
	for code := range location.Uncertainty(127) {
		assert.Equal(t, code, location.EncodeUncertainty(code.Metres()))
		assert.Equal(t, code+1, location.EncodeUncertainty(code.Metres()+0.01), "rounds up")
	}
	assert.EqualValues(t, 127, location.EncodeUncertainty(math.NaN()))
}
