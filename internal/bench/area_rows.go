//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// The users and the areas share a square of this many metres.
	countySide = 100_000
	// stride is how far a user moves between two reports.
	stride    = 150
	areasFile = "areas.json"
)

// inCounty returns the position some metres north and east of the county's corner.
func inCounty(north, east float64) mcptt.Position {
	const corner, metresPerDegree = 51, 111_195
	return mcptt.Position{Latitude: corner + north/metresPerDegree, Longitude: east / metresPerDegree / math.Cos(corner*math.Pi/180)}
}

// countyAreas are circles and octagons by turns, 200 m to 1 km across, and all in force.
func countyAreas(count int) (areas []mcptt.AlertArea) {
	random := rand.New(rand.NewPCG(1, 0)) //nolint:gosec // Runs must repeat.
	for i := range count {
		north, east, radius := countySide*random.Float64(), countySide*random.Float64(), 100+400*random.Float64()
		shape := mcptt.Area{Center: inCounty(north, east), Radius: radius}
		if i%2 == 1 {
			shape = mcptt.Area{}
			for corner := range 8 {
				sin, cos := math.Sincos(float64(corner) * math.Pi / 4)
				shape.Corners = append(shape.Corners, inCounty(north+radius*cos, east+radius*sin))
			}
		}
		areas = append(areas, mcptt.AlertArea{Name: fmt.Sprint("area ", i), Shape: shape, Always: true})
	}
	return areas
}

// countyDrives returns where each user is in each round. Each goes straight, in her own direction.
func countyDrives(users, rounds int) [][]mcptt.Location {
	random := rand.New(rand.NewPCG(2, 0)) //nolint:gosec // Runs must repeat.
	drives := make([][]mcptt.Location, users)
	for i := range drives {
		north, east := countySide*random.Float64(), countySide*random.Float64()
		sin, cos := math.Sincos(2 * math.Pi * random.Float64())
		for round := range rounds {
			drives[i] = append(drives[i], mcptt.Location{Position: new(inCounty(north+stride*float64(round)*cos, east+stride*float64(round)*sin))})
		}
	}
	return drives
}

// readAreas returns the areas that a row has left beside the folders of its servers.
func readAreas(folder string) (areas []mcptt.AlertArea) {
	data, err := os.ReadFile(filepath.Join(folder, "..", areasFile))
	if !errors.Is(err, fs.ErrNotExist) {
		check(json.Unmarshal(must(data, err), &areas))
	}
	return areas
}

func areasRow(b *bench) {
	const few, many = 10, 1000
	drives := countyDrives(sized(b, 10_000, 200), sized(b, 10, 2))
	var costs [2]float64
	for i, count := range []int{few, many} {
		b.scope(func() { costs[i] = measureReports(b, countyAreas(count), drives) })
	}
	b.judgeAtMost(costs[1]/costs[0], 1.2, "%d moving users: a report costs %.1f µs of CPU with %d areas, and %.1f µs with %d", len(drives), costs[1], many, costs[0], few)
	for _, count := range []int{few, many, 10 * many} {
		b.note("%d areas: placing one position takes %.0f ns", count, measurePlacing(countyAreas(count), drives))
	}
}

// measureReports returns the server's microseconds for each report, with the notices that they cause.
func measureReports(b *bench, areas []mcptt.AlertArea, drives [][]mcptt.Location) float64 {
	check(os.WriteFile(filepath.Join(b.folder, areasFile), must(json.Marshal(areas)), 0o600))
	s := b.startSystem(layout{users: len(drives), groupSize: 50, sockets: 64})
	s.settle()
	var entries atomic.Int64
	for _, u := range s.users {
		u.noticed.Store(new(func(m message) {
			if bytes.Contains(m, []byte("<emergency-alert-area-ind>true<")) {
				entries.Add(1)
			}
		}))
	}
	rounds := len(drives[0])
	cpu := s.cpuOf(func() {
		for round := range rounds {
			each(s.users, 16, func(u *user) {
				report := mcptt.Message{Body: &mcptt.LocationReport{Location: &drives[u.index][round]}}
				u.insist(func() request { return u.request("MESSAGE", dialog{}, "", report) })
			})
		}
		s.settle()
	})
	await("those who began in an area to be told", func() bool { return entries.Load() >= beginInside(areas, drives) })
	b.note("%d areas: %d reports, and %d notices of entry", len(areas), rounds*len(drives), entries.Load())
	return micros(cpu) / float64(rounds*len(drives))
}

// beginInside counts, with no index, the users who begin well inside one of the circles.
func beginInside(areas []mcptt.AlertArea, drives [][]mcptt.Location) (count int64) {
	for _, drive := range drives {
		for _, area := range areas {
			if area.Shape.Radius > 0 && location.Distance(area.Shape.Center, *drive[0].Position) < area.Shape.Radius-10 {
				count++
				break
			}
		}
	}
	return count
}

// measurePlacing returns the nanoseconds of the look-up alone, in the fastest of five passes.
func measurePlacing(areas []mcptt.AlertArea, drives [][]mcptt.Location) float64 {
	var config location.MapConfig
	for _, area := range areas {
		config.Alerts = append(config.Alerts, location.AlertAreaState{AlertArea: area, InForce: true})
	}
	chart, fastest := location.NewMap(config), time.Duration(math.MaxInt64)
	for range 5 {
		start := time.Now()
		for _, drive := range drives {
			var presence location.Presence
			for i := range drive {
				presence = chart.Place("", presence, &drive[i])
			}
		}
		fastest = min(fastest, time.Since(start))
	}
	return float64(fastest) / float64(len(drives)*len(drives[0]))
}
