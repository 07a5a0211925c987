package location_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	cellA mcptt.Cell = "2620010000000000000000000000000001"
	cellB mcptt.Cell = "2620010000000000000000000000000010"
)

func second(n int) time.Time { return time.Date(2026, 3, 1, 12, 0, n, 0, time.UTC) }

func at(latitude, longitude float64) location.Fix {
	return location.Fix{Location: mcptt.Location{Position: &mcptt.Position{Latitude: latitude, Longitude: longitude}}}
}

func in(cell mcptt.Cell) location.Fix { return location.Fix{Location: mcptt.Location{Cell: cell}} }

func every(id mcptt.TriggerID, seconds int) mcptt.Trigger {
	return mcptt.Trigger{ID: id, Kind: mcptt.TriggerPeriod, Period: time.Duration(seconds) * time.Second}
}

func rules(minSeconds int, triggers ...mcptt.Trigger) mcptt.Reporting {
	return mcptt.Reporting{MinInterval: time.Duration(minSeconds) * time.Second, Triggers: triggers}
}

func configure(normal, emergency mcptt.Reporting) location.Configure {
	return location.Configure{Configuration: &mcptt.LocationConfiguration{Normal: normal, Emergency: emergency}}
}

// device runs a Reporter on virtual time, and notes each report as "second [triggers]".
type device struct {
	*location.Reporter
	log  []string
	last *mcptt.LocationReport
}

func newDevice(t *testing.T, inputs ...location.Input) *device {
	t.Helper()
	reporter, err := location.NewReporter(location.ReporterConfig{})
	require.NoError(t, err)
	d := &device{Reporter: reporter}
	d.at(0, inputs...)
	return d
}

func (d *device) at(n int, inputs ...location.Input) {
	for due := d.Deadline(); !due.IsZero() && !due.After(second(n)) && len(d.log) < 1000; due = d.Deadline() {
		d.note(due, d.Expire(due))
	}
	for _, input := range inputs {
		d.note(second(n), d.Step(second(n), input))
	}
}

func (d *device) note(now time.Time, effects []location.Effect) {
	for _, effect := range effects {
		d.last = effect.(*location.Send).Report
		d.log = append(d.log, fmt.Sprint(now.Sub(second(0)).Seconds(), d.last.Triggers))
	}
}

func TestWithoutConfigurationOnlyRequestsAreAnswered(t *testing.T) { // 13.3.3
	d := newDevice(t, at(1, 2))
	d.at(500, at(3, 4))
	assert.Empty(t, d.log)
	d.at(501, location.Request{ID: "r"})
	assert.Equal(t, &mcptt.LocationReport{Request: "r", Location: &mcptt.Location{Position: at(3, 4).Location.Position, Time: second(500)}}, d.last)
}

func TestARequestIgnoresAndRestartsTheMinimumInterval(t *testing.T) { // 13.3.3
	d := newDevice(t, at(1, 2), configure(rules(30, every("p", 10)), rules(0)))
	d.at(5, location.Request{ID: "r"})
	d.at(70)
	assert.Equal(t, []string{"5 []", "35 [p]", "65 [p]"}, d.log)
}

func TestDistanceCountsFromTheLastReport(t *testing.T) {
	// 0.001 degrees along the equator are 111 m.
	d := newDevice(t, configure(rules(10, mcptt.Trigger{ID: "d", Kind: mcptt.TriggerDistance, Distance: 200}), rules(0)), at(0, 179.9985))
	d.at(20, at(0, 179.9995))
	d.at(21, at(0, -179.9995))
	d.at(22, at(0, -179.9970))
	d.at(60, at(0, -179.9960))
	assert.Equal(t, []string{"21 [d]", "31 [d]"}, d.log)
}

func TestCellTriggers(t *testing.T) { // 13.3.4.1
	d := newDevice(t, in(cellA), configure(rules(10,
		mcptt.Trigger{ID: "any", Kind: mcptt.TriggerCellChange},
		mcptt.Trigger{ID: "enter", Kind: mcptt.TriggerEnterCell, Cell: cellB},
		mcptt.Trigger{ID: "exit", Kind: mcptt.TriggerExitCell, Cell: cellA},
	), rules(0)))
	d.at(2, in(cellB))
	d.at(4, in(cellA)) // undone before the minimum interval ends
	d.at(20, in(cellB))
	d.at(40, at(1, 1)) // a fix without a cell is no cell change
	d.at(50, in(cellA))
	assert.Equal(t, []string{"20 [any enter exit]", "50 [any]"}, d.log)
}

func TestAreaTriggers(t *testing.T) {
	polygon := func(degrees ...float64) (area mcptt.Area) {
		for i := 0; i < len(degrees); i += 2 {
			area.Corners = append(area.Corners, mcptt.Position{Latitude: degrees[i], Longitude: degrees[i+1]})
		}
		return area
	}
	for name, c := range map[string]struct {
		area            mcptt.Area
		inside, outside location.Fix
	}{
		"clockwise":      {polygon(0, 0, 1, 0, 1, 1, 0, 1), at(0.5, 0.5), at(0.5, 1.001)},
		"anticlockwise":  {polygon(0, 0, 0, 1, 1, 1, 1, 0), at(0.5, 0.5), at(-0.001, 0.5)},
		"antipode":       {polygon(0, 0, 1, 0, 1, 1, 0, 1), at(0.5, 0.5), at(-0.5, -179.5)},
		"concave":        {polygon(0, 0, 2, 0, 0.5, 1, 2, 2, 0, 2), at(0.25, 1), at(1, 1)},
		"across 180":     {polygon(-17, 179, -16, 179, -16, -179, -17, -179), at(-16.5, -179.5), at(-16.5, 0)},
		"around a pole":  {polygon(-89, 0, -89, 120, -89, -120), at(-90, 0), at(-88, 60)},
		"circle":         {mcptt.Area{Radius: 1000}, at(-0.0089, 0), at(0, 0.0091)},
		"arc over north": {mcptt.Area{Radius: 1000, OffsetAngle: 340, IncludedAngle: 70}, at(0.005, 0.005), at(0.005, -0.005)},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDevice(t, c.outside, configure(rules(0,
				mcptt.Trigger{ID: "enter", Kind: mcptt.TriggerEnterArea, Area: &c.area},
				mcptt.Trigger{ID: "exit", Kind: mcptt.TriggerExitArea, Area: &c.area},
			), rules(0)))
			for i, fix := range []location.Fix{c.outside, c.inside, c.inside, in(cellA), c.outside} {
				d.at(i, fix)
			}
			assert.Equal(t, []string{"1 [enter]", "4 [exit]"}, d.log)
		})
	}
}

func TestEmergencySetTakesOver(t *testing.T) {
	normal, urgent := rules(60, every("slow", 100)), rules(1, every("fast", 5))
	normal.Cell, urgent.Position = true, true
	d := newDevice(t, at(1, 2), in(cellA), configure(normal, urgent))
	d.at(110, location.Emergency{Active: true})
	assert.Equal(t, &mcptt.LocationReport{Triggers: []mcptt.TriggerID{"slow"}, Location: &mcptt.Location{Cell: cellA}}, d.last)
	d.at(113, location.Emergency{Active: true})
	d.at(122, location.Emergency{Active: false})
	assert.True(t, d.last.Emergency)
	assert.Equal(t, &mcptt.Location{Position: at(1, 2).Location.Position, Time: second(0)}, d.last.Location)
	d.at(230)
	assert.Equal(t, []string{"100 [slow]", "115 [fast]", "120 [fast]", "222 [slow]"}, d.log)
}

func TestAnEmergencyNeverSilencesReports(t *testing.T) {
	normal := rules(0, every("p", 30))
	normal.Cell = true
	d := newDevice(t, at(1, 2), configure(normal, rules(0)), location.Emergency{Active: true})
	d.at(30)
	assert.Equal(t, []string{"30 [p]"}, d.log)
	assert.NotNil(t, d.last.Location.Position)
}

func TestTheFirstPositionFollowsWhatWentWithoutOne(t *testing.T) {
	for _, need := range []location.Input{location.Emergency{Active: true}, location.Request{ID: "r"}} {
		d := newDevice(t, configure(rules(600), rules(600)), need)
		assert.Nil(t, d.Current())
		d.log = nil
		d.at(1, in(cellA))
		d.at(2, at(200, 0))
		d.at(3, at(1, 2))
		d.at(4, at(3, 4))
		assert.Equal(t, []string{"3 []"}, d.log)
		assert.Equal(t, at(1, 2).Location.Position, d.last.Location.Position)
	}
}

func TestFullReplacesAndUpdateAdds(t *testing.T) { // F.3.3
	d := newDevice(t, in(cellA), configure(rules(2, every("p", 100), mcptt.Trigger{ID: "c", Kind: mcptt.TriggerCellChange}), rules(0)))
	update := configure(rules(0, every("p", 20), mcptt.Trigger{ID: "new", Kind: mcptt.TriggerConfigured}, every("bad", 0)), rules(0))
	update.Configuration.Update = true
	d.at(10, update)
	d.at(40, in(cellB))
	d.at(41, configure(rules(0), rules(0)))
	d.at(500, in(cellA))
	assert.Equal(t, []string{"12 [new]", "32 [p]", "40 [c]"}, d.log)
}

func TestInitialConfiguration(t *testing.T) {
	_, err := location.NewReporter(location.ReporterConfig{Initial: configure(rules(0, every("p", 0)), rules(0)).Configuration})
	require.ErrorIs(t, err, location.ErrBadConfig)

	reporter, err := location.NewReporter(location.ReporterConfig{Initial: configure(rules(0, every("p", 10)), rules(0)).Configuration})
	require.NoError(t, err)
	assert.Zero(t, reporter.Deadline())
	assert.Empty(t, reporter.Step(second(5), at(1, 2)))
	assert.Equal(t, second(15), reporter.Deadline())
}

func TestARestoredReporterBehavesTheSame(t *testing.T) {
	area := &mcptt.Area{Radius: 500}
	inputs := []location.Input{
		at(0, 0), at(0, 0.003), at(0, 0.02), in(cellA), in(cellB), location.Request{ID: "r"},
		location.Emergency{Active: true}, location.Emergency{},
		configure(
			rules(7, every("p", 20), mcptt.Trigger{ID: "e", Kind: mcptt.TriggerEnterArea, Area: area}, mcptt.Trigger{ID: "c", Kind: mcptt.TriggerCellChange}),
			rules(2, mcptt.Trigger{ID: "d", Kind: mcptt.TriggerDistance, Distance: 300}),
		),
	}
	random := rand.New(rand.NewPCG(3, 4))
	steady, restarted := newDevice(t), newDevice(t)
	for n := range 500 {
		stored, err := json.Marshal(restarted.Snapshot())
		require.NoError(t, err)
		var config location.ReporterConfig
		require.NoError(t, json.Unmarshal(stored, &config.State))
		restarted.Reporter, err = location.NewReporter(config)
		require.NoError(t, err)

		input := inputs[random.IntN(len(inputs))]
		steady.at(3*n, input)
		restarted.at(3*n, input)
		due := steady.Deadline()
		require.True(t, due.IsZero() || due.After(second(3*n)), "a deadline never stays in the past")
	}
	assert.Greater(t, len(steady.log), 50)
	assert.Equal(t, steady.log, restarted.log)
}
