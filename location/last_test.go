package location_test

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestLastKnownKeepsTheNewestMeasurement(t *testing.T) {
	var last location.LastKnown
	assert.Nil(t, last.Get(second(0), 0))
	here, there := &mcptt.Position{Latitude: 1}, &mcptt.Position{Latitude: 2}

	assert.True(t, last.Observe(second(10), &mcptt.Location{Position: here, Time: second(9)}))
	assert.False(t, last.Observe(second(11), &mcptt.Location{Position: there, Time: second(8)}), "overtaken")
	assert.False(t, last.Observe(second(12), nil))
	assert.False(t, last.Observe(second(12), &mcptt.Location{Position: &mcptt.Position{Latitude: math.NaN()}}))
	assert.True(t, last.Observe(second(13), &mcptt.Location{Cell: cellA}))

	got := last.Get(second(39), 30*time.Second)
	assert.Equal(t, &mcptt.Location{Position: here, Cell: cellA, Time: second(9), Source: mcptt.SourceReport}, got)
	age, known := got.Age(second(39))
	assert.True(t, known)
	assert.Equal(t, 30*time.Second, age)
	assert.Nil(t, last.Get(second(40), 30*time.Second))
}

func TestAWrongClockDoesNotFreezeTheLocation(t *testing.T) {
	var last location.LastKnown
	last.Observe(second(100), &mcptt.Location{Position: &mcptt.Position{Latitude: 1}, Time: second(1e6)})
	assert.Equal(t, second(100), last.Location.Time)
	assert.True(t, last.Observe(second(101), &mcptt.Location{Position: &mcptt.Position{Latitude: 2}, Time: second(101)}))
	assert.True(t, last.Observe(second(5), &mcptt.Location{Position: &mcptt.Position{Latitude: 3}}), "our own was set back")
}

func TestAnAltitudeThatIsNoMeasurementIsLeftOut(t *testing.T) {
	here := &mcptt.Position{Latitude: 1}
	for _, altitude := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64} {
		var last location.LastKnown
		last.Observe(second(0), &mcptt.Location{Position: here, Altitude: &altitude, AltitudeAccuracy: 3})
		assert.Equal(t, &mcptt.Location{Position: here, Time: second(0)}, last.Location, altitude)
	}
}

func TestStoredFormOfALocation(t *testing.T) {
	var last location.LastKnown
	last.Observe(second(0), &mcptt.Location{
		Position: &mcptt.Position{Latitude: 1.5, Longitude: -2}, Altitude: new(0.0), Accuracy: 4, AltitudeAccuracy: math.NaN(), Cell: cellA,
	})
	stored, err := json.Marshal(last.Get(second(0), 0))
	require.NoError(t, err)
	assert.JSONEq(t, `{"Position":{"Latitude":1.5,"Longitude":-2},"Altitude":0,"Accuracy":4,"Cell":"`+string(cellA)+
		`","Time":"2026-03-01T12:00:00Z","Source":1}`, string(stored))
}
