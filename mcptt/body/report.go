package body

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the Report and Request of location-info (TS 24.379 F.3).

const (
	locationSpace = "urn:3gpp:ns:mcpttLocationInfo:1.0"
	openLocation  = prolog + `<location-info xmlns="` + locationSpace + `">`
	closeLocation = "</location-info>"

	elementSource = "location-source" // of our own namespace
	maxAltitude   = 1<<15 - 1
	maxTriggers   = 256
)

var sourceNames = [...]string{mcptt.SourceReport: "report", mcptt.SourceLocator: "locator"}

func appendLocationRequest(w writer, request *mcptt.LocationRequest) writer {
	return w.raw(openLocation + `<Request RequestId="`).text(string(request.ID)).raw(`"/>` + closeLocation)
}

// appendReport leaves out what is not valid. An empty CurrentLocation says that
// the location is not available.
func appendReport(w writer, report *mcptt.LocationReport) writer {
	w = w.raw(openLocation + "<Report")
	if report.Request != "" {
		w = w.raw(` ReportID="`).text(string(report.Request)).raw(`"`)
	}
	if report.Emergency {
		w = w.raw(` ReportType="Emergency">`)
	} else {
		w = w.raw(` ReportType="NonEmergency">`)
	}
	for _, id := range report.Triggers {
		w = w.element("TriggerId", string(id))
	}
	l := report.Location
	if l == nil {
		return w.raw("<CurrentLocation/></Report>" + closeLocation)
	}
	w = w.open("CurrentLocation")
	if l.Cell.Valid() {
		w = w.wrapped("CurrentServingEcgi", "Ecgi", string(l.Cell))
	}
	w = w.kept(l.Other.Network)
	if l.Position != nil && l.Position.Valid() {
		w = w.open("CurrentCoordinate").point(*l.Position).open("anyExt").altitudeAndAccuracy(l).
			kept(l.Other.Coordinate).closeExtensions().close("CurrentCoordinate")
	}
	w = w.kept(l.Other.Foreign).open("anyExt")
	if utc := l.Time.UTC(); !utc.IsZero() && utc.Year() >= 1 && utc.Year() <= 9999 {
		w = writer(utc.AppendFormat(w.open("locTimestamp"), time.RFC3339Nano)).close("locTimestamp")
	}
	w = w.kept(l.Other.Extensions).closeExtensions().close("CurrentLocation")
	if l.Source != mcptt.SourceAlert && int(l.Source) < len(sourceNames) {
		w = w.extension(elementSource).raw(sourceNames[l.Source]).close(elementSource)
	}
	return w.raw("</Report>" + closeLocation)
}

func (w writer) code(name, wrapper string, code int64) writer {
	w = strconv.AppendInt(w.raw("<").raw(name).raw(` type="Normal">`).open(wrapper), code, 10)
	return w.close(wrapper).close(name)
}

// point needs a valid position.
func (w writer) point(p mcptt.Position) writer {
	coded, _ := location.Encode(p)
	return w.code("longitude", "threebytes", int64(coded.Longitude)).code("latitude", "threebytes", int64(coded.Latitude))
}

func (w writer) altitudeAndAccuracy(l *mcptt.Location) writer {
	hasAltitude := l.Altitude != nil && !math.IsNaN(*l.Altitude)
	if hasAltitude {
		w = w.code("altitude", "twobytes", int64(max(-maxAltitude/2, min(maxAltitude, *l.Altitude))))
	}
	if l.Accuracy > 0 {
		w = w.code("horizontalaccuracy", "onebyteunsignedhalfrange", int64(location.EncodeUncertainty(l.Accuracy)))
	}
	if hasAltitude && l.AltitudeAccuracy > 0 {
		w = w.code("verticalaccuracy", "onebyteunsignedhalfrange", int64(location.EncodeUncertainty(l.AltitudeAccuracy)))
	}
	return w
}

// closeExtensions ends an anyExt, or takes it back if it is empty.
func (w writer) closeExtensions() writer {
	if before, empty := bytes.CutSuffix(w, []byte("<anyExt>")); empty {
		return before
	}
	return w.close("anyExt")
}

// attribute reads a name that the standard itself spells with both "Id" and "ID".
func attribute(e *xmltree.Element, stem string) string {
	return cmp.Or(e.Attr(stem+"Id"), e.Attr(stem+"ID"))
}

// readReport fails only for encrypted content; what is broken is skipped.
func (d *decoder) readReport(e *xmltree.Element) (*mcptt.LocationReport, error) {
	if e.Find("EncryptedData") != nil {
		return nil, fmt.Errorf("%w: location-info", ErrEncrypted)
	}
	report := &mcptt.LocationReport{
		Request:   keep[mcptt.LocationRequestID](attribute(e, "Report")),
		Emergency: strings.EqualFold(e.Attr("ReportType"), "Emergency"),
	}
	for trigger := range e.All("TriggerId") {
		if len(report.Triggers) < maxTriggers && trigger.Text() != "" {
			report.Triggers = append(report.Triggers, keep[mcptt.TriggerID](trigger.Text()))
		}
	}
	l := &mcptt.Location{}
	if cell := content(e.Find("CurrentServingEcgi")); mcptt.Cell(cell).Valid() {
		l.Cell = keep[mcptt.Cell](cell)
	} else if cell != "" {
		d.skip(fmt.Errorf("%w: the serving cell is not an ECGI", ErrBadLocation))
	}
	if coordinate := e.Find("CurrentCoordinate"); coordinate != nil {
		d.readCoordinate(l, coordinate)
	}
	l.Other = d.readOther(e.Find("CurrentLocation"), l.Position != nil)
	if l.Position == nil && l.Cell == "" && l.Other == (mcptt.LocationElements{}) {
		return report, nil
	}
	if stamp := e.Find("locTimestamp").Text(); stamp != "" {
		l.Time = d.readTime(stamp)
	}
	for source, name := range sourceNames {
		if d.From != mcptt.Client && name == e.Child(elementSource).Text() {
			l.Source = mcptt.LocationSource(source)
		}
	}
	report.Location = l
	return report, nil
}

// readTime takes a time without a zone as UTC.
func (d *decoder) readTime(stamp string) time.Time {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, stamp); err == nil && t.UTC().Year() >= 1 && t.UTC().Year() <= 9999 {
			return t.UTC()
		}
	}
	d.skip(fmt.Errorf("%w: locTimestamp is not a time", ErrBadLocation))
	return time.Time{}
}

func (d *decoder) readCoordinate(l *mcptt.Location, e *xmltree.Element) {
	position, err := readPoint(e)
	if err != nil {
		d.skip(err)
		return
	}
	l.Position = &position
	l.Accuracy = d.readAccuracy(e.Find("horizontalaccuracy"))
	if altitude := e.Find("altitude"); altitude != nil {
		code, err := readCode(altitude, "altitude", math.MinInt16, math.MaxUint16)
		if err != nil {
			d.skip(err)
			return
		}
		l.Altitude = new(altitudeOf(code))
		l.AltitudeAccuracy = d.readAccuracy(e.Find("verticalaccuracy"))
	}
}

// altitudeOf reads a depth in any of three forms. The schema makes it a negative
// number, whereas TS 23.032 6.3 sets the top bit, which a peer may then write
// with or without a sign. Nobody is 16 km deep, so the forms do not overlap.
func altitudeOf(code int64) float64 {
	if code > maxAltitude || code < -maxAltitude/2 {
		code = -(code & maxAltitude)
	}
	return float64(code)
}

func (d *decoder) readAccuracy(e *xmltree.Element) float64 {
	if e == nil {
		return 0
	}
	code, err := readCode(e, e.Name, 0, math.MaxInt8)
	d.skip(err)
	return location.Uncertainty(code).Metres()
}

// readPoint also accepts a western longitude written with a minus sign. A
// negative latitude could be either coding, and a guess might misplace a user.
func readPoint(e *xmltree.Element) (mcptt.Position, error) {
	const mask = 1<<24 - 1
	latitude, latitudeErr := readCode(e.Child("latitude"), "latitude", 0, mask)
	longitude, longitudeErr := readCode(e.Child("longitude"), "longitude", -1<<23, mask)
	if err := cmp.Or(latitudeErr, longitudeErr); err != nil {
		return mcptt.Position{}, err
	}
	return location.Decode(location.Coded{Latitude: uint32(latitude), Longitude: uint32(longitude & mask)})
}

// readCode keeps the value out of its error, which may be logged.
func readCode(e *xmltree.Element, name string, least, most int64) (int64, error) {
	code, err := strconv.ParseInt(content(e), 10, 64)
	if err != nil || code < least || code > most {
		return 0, fmt.Errorf("%w: %s is not an integer from %d to %d", ErrBadLocation, name, least, most)
	}
	return code, nil
}
