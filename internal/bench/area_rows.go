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
	"slices"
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

// areasRow gives the same reports to two servers by turns, so that the machine's drift hits both alike.
func areasRow(b *bench) {
	const few, many, turn = 10, 1000, 500
	drives := countyDrives(sized(b, 10_000, 200), sized(b, 3, 2))
	counties := []*county{b.startCounty(countyAreas(few), len(drives)), b.startCounty(countyAreas(many), len(drives))}
	for round := range drives[0] {
		for first := 0; first < len(drives); first += turn {
			for _, c := range counties {
				c.report(c.users[first:min(first+turn, len(drives))], drives, round)
			}
		}
	}
	reports := len(drives) * len(drives[0])
	for _, c := range counties {
		await("those who began in an area to be told", func() bool { return c.entries.Load() >= beginInside(c.areas, drives) })
		b.note("%d areas: %d reports, and %d notices of entry", len(c.areas), reports, c.entries.Load())
	}
	base, cost := micros(counties[0].cpu)/float64(reports), micros(counties[1].cpu)/float64(reports)
	b.judgeAtMost(cost/base, 1.2, "%d moving users: a report costs %.1f µs of CPU with %d areas, and %.1f µs with %d", len(drives), cost, many, base, few)
	for _, count := range []int{few, many, 10 * many} {
		b.note("%d areas: placing one position takes %.0f ns", count, measurePlacing(countyAreas(count), drives))
	}
}

// county is a server with areas. cpu is what the reports have cost it, with the notices that they caused.
type county struct {
	*system
	areas   []mcptt.AlertArea
	cpu     time.Duration
	entries atomic.Int64
}

func (b *bench) startCounty(areas []mcptt.AlertArea, users int) *county {
	check(os.WriteFile(filepath.Join(b.folder, areasFile), must(json.Marshal(areas)), 0o600))
	c := &county{system: b.startServer(layout{users: users, groupSize: 50, sockets: 64}), areas: areas}
	for share := range slices.Chunk(c.users, 32) { // Each is asked for its position too, and more at once would be shed.
		c.signOn(share)
	}
	c.settle()
	for _, u := range c.users {
		u.noticed.Store(new(func(m message) {
			if bytes.Contains(m, []byte("<emergency-alert-area-ind>true<")) {
				c.entries.Add(1)
			}
		}))
	}
	return c
}

func (c *county) report(users []*user, drives [][]mcptt.Location, round int) {
	c.cpu += c.cpuOf(func() {
		each(users, 16, func(u *user) {
			report := mcptt.Message{Body: &mcptt.LocationReport{Location: &drives[u.index][round]}}
			u.insist(func() request { return u.request("MESSAGE", dialog{}, "", report) })
		})
		c.settle()
	})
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

// measurePlacing returns the nanoseconds of the look-up alone, in the fastest of many short passes.
func measurePlacing(areas []mcptt.AlertArea, drives [][]mcptt.Location) float64 {
	var config location.MapConfig
	for _, area := range areas {
		config.Alerts = append(config.Alerts, location.AlertAreaState{AlertArea: area, InForce: true})
	}
	chart, fastest := location.NewMap(config), time.Duration(math.MaxInt64)
	drives = drives[:min(len(drives), 1000)]
	for range 50 {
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
