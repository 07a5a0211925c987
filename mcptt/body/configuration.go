package body

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/gad"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the Configuration of location-info (TS 24.379 F.3).

type triggerElement struct {
	kind mcptt.TriggerKind
	name string
}

// criteria is the layout of TriggeringCriteria, in the schema's order. Elements
// with no parent are its own children.
var criteria = []struct {
	parent   string
	required bool
	elements []triggerElement
}{
	{parent: "CellChange", elements: []triggerElement{
		{mcptt.TriggerCellChange, "AnyCellChange"},
		{mcptt.TriggerEnterCell, "EnterSpecificCell"},
		{mcptt.TriggerExitCell, "ExitSpecificCell"},
	}},
	{elements: []triggerElement{
		{mcptt.TriggerPeriod, "PeriodicReport"},
		{mcptt.TriggerDistance, "TravelledDistance"},
	}},
	{parent: "McpttSignallingEvent", elements: []triggerElement{
		{mcptt.TriggerConfigured, "LocationConfigurationReceived"},
	}},
	{parent: "GeographicalAreaChange", required: true, elements: []triggerElement{
		{mcptt.TriggerEnterArea, "EnterSpecificAreaType"},
		{mcptt.TriggerExitArea, "ExitSpecificAreaType"},
	}},
}

func checkTriggers(triggers []mcptt.Trigger) error {
	if len(triggers) > maxTriggers {
		return fmt.Errorf("%w: more than %d triggers", ErrBadLocation, maxTriggers)
	}
	for i, t := range triggers {
		repeats := t.Kind == mcptt.TriggerEnterCell || t.Kind == mcptt.TriggerExitCell
		switch {
		case !t.Valid():
			return fmt.Errorf("%w: trigger %q lacks a valid value for its kind (%v)", ErrBadLocation, t.ID, t.Kind)
		case !repeats && slices.ContainsFunc(triggers[:i], func(u mcptt.Trigger) bool { return u.Kind == t.Kind }):
			return fmt.Errorf("%w: the schema allows only one %v trigger", ErrBadLocation, t.Kind)
		}
	}
	return nil
}

func appendConfiguration(w writer, c *mcptt.LocationConfiguration) writer {
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	return w.raw(openLocation+`<Configuration ConfigScope="`).raw(scope).raw(`">`).
		requested("NonEmergencyLocationInformation", c.Normal, c.Update).
		requested("EmergencyLocationInformation", c.Emergency, c.Update).
		criteria("TriggeringCriteria", c.Normal.Triggers).
		open("anyExt").criteria("EmergencyTriggeringCriteria", c.Emergency.Triggers).close("anyExt").
		raw("</Configuration>" + closeLocation)
}

func (w writer) requested(name string, set mcptt.Reporting, update bool) writer {
	if !set.Position && !set.Cell && set.MinInterval <= 0 && (update || len(set.Triggers) == 0) {
		return w
	}
	everything := !set.Position && !set.Cell && !update
	w = w.open(name)
	if set.Cell || everything {
		w = w.raw("<ServingEcgi/>")
	}
	if set.Position || everything {
		w = w.raw("<GeographicalCoordinate/>")
	}
	return w.open("minimumIntervalLength").positive(set.MinInterval.Seconds()).close("minimumIntervalLength").close(name)
}

// positive rounds up to an xs:positiveInteger.
func (w writer) positive(value float64) writer { return w.uint(uint64(max(1, math.Ceil(value)))) }

func (w writer) criteria(name string, triggers []mcptt.Trigger) writer {
	w = w.open(name)
	for _, group := range criteria {
		var children writer
		for _, element := range group.elements {
			for _, trigger := range triggers {
				if trigger.Kind == element.kind {
					children = children.trigger(element.name, trigger)
				}
			}
		}
		if group.parent == "" {
			w = append(w, children...)
		} else if group.required || len(children) > 0 {
			w = append(w.open(group.parent), children...).close(group.parent)
		}
	}
	return w.close(name)
}

func (w writer) trigger(name string, t mcptt.Trigger) writer {
	w = w.raw("<").raw(name).raw(` TriggerId="`).text(string(t.ID)).raw(`">`)
	switch t.Kind {
	case mcptt.TriggerPeriod:
		w = w.positive(t.Period.Seconds())
	case mcptt.TriggerDistance:
		w = w.positive(t.Distance)
	case mcptt.TriggerEnterCell, mcptt.TriggerExitCell:
		w = w.raw(string(t.Cell))
	case mcptt.TriggerEnterArea, mcptt.TriggerExitArea:
		w = w.open("GeographicalArea").area(t.Area).close("GeographicalArea")
	}
	return w.close(name)
}

func (w writer) area(a *mcptt.Area) writer {
	if len(a.Corners) > 0 {
		w = w.open("PolygonArea")
		for _, corner := range a.Corners {
			w = w.open("Corner").point(corner).close("Corner")
		}
		return w.close("PolygonArea")
	}
	arc := gad.EncodeArc(a)
	return w.raw("<EllipsoidArcArea><Center>").point(a.Center).
		raw("</Center><Radius>").uint(uint64(arc.Radius)).
		raw("</Radius><OffsetAngle>").uint(uint64(arc.OffsetAngle)).
		raw("</OffsetAngle><IncludedAngle>").uint(uint64(arc.IncludedAngle)).
		raw("</IncludedAngle></EllipsoidArcArea>")
}

func (d *decoder) readConfiguration(e *xmltree.Element) *mcptt.LocationConfiguration {
	return &mcptt.LocationConfiguration{
		Update:    strings.EqualFold(e.Attr("ConfigScope"), "Update"),
		Normal:    d.readReporting(e, "NonEmergencyLocationInformation", "TriggeringCriteria"),
		Emergency: d.readReporting(e, "EmergencyLocationInformation", "EmergencyTriggeringCriteria"),
	}
}

func (d *decoder) readReporting(configuration *xmltree.Element, information, criteria string) mcptt.Reporting {
	requested := configuration.Find(information)
	set := mcptt.Reporting{
		Position: requested.Child("GeographicalCoordinate") != nil,
		Cell:     requested.Child("ServingEcgi") != nil,
		Triggers: d.readTriggers(nil, configuration.Find(criteria)),
	}
	interval := minimumInterval(requested)
	if interval == nil && requested != nil {
		interval = minimumInterval(configuration) // where some peers put it
	}
	if interval != nil {
		seconds, err := readCode(interval, "minimumIntervalLength", 0, math.MaxInt64/int64(time.Second))
		d.skip(err)
		set.MinInterval = time.Duration(seconds) * time.Second
	}
	return set
}

func minimumInterval(parent *xmltree.Element) *xmltree.Element {
	return cmp.Or(parent.Child("minimumIntervalLength"), parent.Child("MinimumIntervalLength"))
}

func (d *decoder) readTriggers(triggers []mcptt.Trigger, parent *xmltree.Element) []mcptt.Trigger {
	for e := range parent.Children() {
		kind, known := triggerKind(e.Name)
		switch {
		case e.Name == "EmergencyTriggeringCriteria":
		case !known && attribute(e, "Trigger") == "":
			triggers = d.readTriggers(triggers, e)
		case !known:
			d.skip(fmt.Errorf("%w: the trigger %.40s", ErrUnsupported, e.Name))
		case len(triggers) == maxTriggers:
			d.skip(fmt.Errorf("%w: more than %d triggers", ErrTooLarge, maxTriggers))
		default:
			trigger, err := readTrigger(e, kind)
			if d.skip(err); err == nil {
				triggers = append(triggers, trigger)
			}
		}
	}
	return triggers
}

// triggerKind also knows the area triggers by their names in F.3.3, which lack
// the schema's "Type".
func triggerKind(name string) (kind mcptt.TriggerKind, known bool) {
	for _, group := range criteria {
		for _, element := range group.elements {
			if name == element.name || name == strings.TrimSuffix(element.name, "Type") {
				return element.kind, true
			}
		}
	}
	return 0, false
}

func readTrigger(e *xmltree.Element, kind mcptt.TriggerKind) (t mcptt.Trigger, err error) {
	t = mcptt.Trigger{ID: keep[mcptt.TriggerID](attribute(e, "Trigger")), Kind: kind}
	var number int64
	switch kind {
	case mcptt.TriggerPeriod:
		number, err = readCode(e, e.Name, 1, math.MaxInt64/int64(time.Second))
		t.Period = time.Duration(number) * time.Second
	case mcptt.TriggerDistance:
		number, err = readCode(e, e.Name, 1, math.MaxInt32)
		t.Distance = float64(number)
	case mcptt.TriggerEnterCell, mcptt.TriggerExitCell:
		t.Cell = keep[mcptt.Cell](content(e))
	case mcptt.TriggerEnterArea, mcptt.TriggerExitArea:
		t.Area, err = readArea(e)
	}
	if err == nil && !t.Valid() {
		err = fmt.Errorf("%w: %s lacks a valid value", ErrBadLocation, e.Name)
	}
	return t, err
}

func readArea(e *xmltree.Element) (*mcptt.Area, error) {
	if polygon := e.Find("PolygonArea"); polygon != nil {
		area := &mcptt.Area{}
		for corner := range polygon.All("Corner") {
			position, err := readPoint(corner)
			if err != nil {
				return nil, err
			}
			area.Corners = append(area.Corners, position)
		}
		return area, nil
	}
	arc := e.Find("EllipsoidArcArea")
	center, centerErr := readPoint(arc.Child("Center"))
	radius, radiusErr := readCode(arc.Child("Radius"), "Radius", 1, math.MaxInt32)
	offset, offsetErr := readCode(arc.Child("OffsetAngle"), "OffsetAngle", 0, gad.MaxAngle)
	included, includedErr := readCode(arc.Child("IncludedAngle"), "IncludedAngle", 0, gad.MaxAngle)
	return new(gad.Arc{Radius: radius, OffsetAngle: offset, IncludedAngle: included}.Around(center)), cmp.Or(centerErr, radiusErr, offsetErr, includedErr)
}
