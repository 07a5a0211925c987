package location_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

func ExampleReporter() {
	reporter, err := location.NewReporter(location.ReporterConfig{})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	reporter.Step(now, location.Configure{Configuration: &mcptt.LocationConfiguration{
		Emergency: mcptt.Reporting{Triggers: []mcptt.Trigger{{ID: "track", Kind: mcptt.TriggerPeriod, Period: 5 * time.Second}}},
	}})
	reporter.Step(now, location.Fix{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 48.137, Longitude: 11.575}}})
	reporter.Step(now, location.Emergency{Active: true})
	fmt.Println("the alert carries", *reporter.Current().Position)

	now = reporter.Deadline()
	for _, effect := range reporter.Expire(now) {
		if send, ok := effect.(*location.Send); ok {
			fmt.Println(now.Format(time.TimeOnly), "report for", send.Report.Triggers)
		}
	}
	// Output:
	// the alert carries {48.137 11.575}
	// 12:00:05 report for [track]
}

func ExampleEncode() {
	coded, err := location.Encode(mcptt.Position{Latitude: -22.5, Longitude: -45})
	fmt.Printf("%06X %06X %v\n", coded.Latitude, coded.Longitude, err)
	// Output: A00000 E00000 <nil>
}

func ExampleMap() {
	quay := mcptt.AlertArea{Name: "quay", Always: true, Shape: mcptt.Area{Center: mcptt.Position{Latitude: 51.5}, Radius: 500}}
	areas := location.NewMap(location.MapConfig{Alerts: []location.AlertAreaState{{AlertArea: quay, InForce: true}}})

	var presence location.Presence
	for _, latitude := range []float64{51.5046, 51.5040, 51.5046, 51.5050} {
		here := mcptt.Position{Latitude: latitude}
		presence = areas.Place("sip:alice@mcx.example", presence, &mcptt.Location{Position: &here})
		fmt.Printf("%.0f m from the centre: inside %v\n", location.Distance(here, quay.Shape.Center), len(presence.Alerts) > 0)
	}
	// Output:
	// 511 m from the centre: inside false
	// 445 m from the centre: inside true
	// 511 m from the centre: inside true
	// 556 m from the centre: inside false
}
