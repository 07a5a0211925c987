package mcptt

import (
	"context"
	"slices"
	"time"
)

// Position is a point on the WGS 84 ellipsoid, in degrees.
type Position struct {
	Latitude  float64 // north is positive
	Longitude float64 // east is positive
}

// Valid reports whether p is a point on Earth. NaN is not.
func (p Position) Valid() bool {
	return p.Latitude >= -90 && p.Latitude <= 90 && p.Longitude >= -180 && p.Longitude <= 180
}

// Cell is an E-UTRAN cell global identity as TS 24.379 F.3.2 writes it: three
// digits of MCC, three of MNC, and the cell's 28 bits as "0" and "1".
type Cell string

// Valid reports whether c has that form.
func (c Cell) Valid() bool {
	for i, digit := range []byte(c) {
		if digit < '0' || digit > '9' || i >= 6 && digit > '1' {
			return false
		}
	}
	return len(c) == 6+28
}

// LocationSource says how a server came by a [Location].
type LocationSource uint8

// The sources. Stored records hold these numbers.
const (
	// SourceAlert is the alert, or other request, that carries the location.
	SourceAlert LocationSource = iota
	// SourceReport is the user's last [LocationReport].
	SourceReport
	// SourceLocator is a [Locator].
	SourceLocator
)

func (s LocationSource) String() string { return name(s, "alert", "last report", "locator") }

// Location is what is known of where a user is. "Not available" is a nil
// *Location, never the position 0,0. A Location is shared, so it must not be
// changed once handed over.
type Location struct {
	// Position is nil when only the cell, or only Other, is known.
	Position *Position `json:",omitzero"`
	// Altitude is in metres above the ellipsoid; nil when not known.
	Altitude *float64 `json:",omitzero"`
	// Accuracy and AltitudeAccuracy are the uncertainty of Position and Altitude
	// in metres; zero when not known.
	Accuracy         float64 `json:",omitzero"`
	AltitudeAccuracy float64 `json:",omitzero"`
	// Cell is the serving cell; empty when not known.
	Cell Cell `json:",omitzero"`
	// Time is when the location was measured; zero when that is not known.
	Time   time.Time      `json:",omitzero"`
	Source LocationSource `json:",omitzero"`
	// Other is the rest of what the client reported, such as a 5G cell or its speed.
	Other LocationElements `json:",omitzero"`
}

// LocationElements are the parts of a report (TS 24.379 F.3.2) for which [Location] has
// no field. A server stores them, and passes them on unread. Each field is a run of
// whole XML elements on one line, in the report's namespace unless they declare another.
type LocationElements struct {
	// Network holds NeighbouringEcgi, MbmsSaId and MbsfnArea, in that order.
	Network string `json:",omitzero"`
	// Foreign holds the children of CurrentLocation that are of other namespaces.
	Foreign string `json:",omitzero"`
	// Extensions are in the anyExt of CurrentLocation.
	Extensions string `json:",omitzero"`
	// Coordinate holds those in the anyExt of CurrentCoordinate.
	Coordinate string `json:",omitzero"`
}

// Age returns how long before now the location was measured, if that is known.
func (l *Location) Age(now time.Time) (age time.Duration, known bool) {
	if l == nil || l.Time.IsZero() {
		return 0, false
	}
	return max(0, now.Sub(l.Time)), true
}

// Locator is the location management server of TS 23.280. A server asks it when
// an alert comes without a location. It is safe for concurrent use.
//
// No alert is held up for it. When Locate fails, overruns the deadline of ctx or
// knows nothing, the alert goes out with the user's last report, or as "not
// available", and the client is asked for a report.
type Locator interface {
	// Locate returns the latest location of the device, or nil and no error if
	// there is none. An empty device.Client means any device of the user. It sets
	// Time, so that users can see the age; the server sets Source. The caller owns
	// the result.
	Locate(ctx context.Context, device Device) (*Location, error)
}

// Area is a region on the ground: a polygon if it has corners, else an arc
// (TS 23.032 5.4, 5.7).
type Area struct {
	// Corners are 3 to 15 points.
	Corners []Position `json:",omitzero"`

	Center Position `json:",omitzero"`
	// Radius is in metres.
	Radius float64 `json:",omitzero"`
	// The arc begins OffsetAngle degrees clockwise from north, and spans
	// IncludedAngle degrees. A span of 0 or 360 is the whole circle.
	OffsetAngle   float64 `json:",omitzero"`
	IncludedAngle float64 `json:",omitzero"`
}

// Valid reports whether a is such a polygon, or an arc with a radius.
func (a *Area) Valid() bool {
	if len(a.Corners) > 0 {
		offEarth := func(p Position) bool { return !p.Valid() }
		return len(a.Corners) >= 3 && len(a.Corners) <= 15 && !slices.ContainsFunc(a.Corners, offEarth)
	}
	return a.Center.Valid() && validDistance(a.Radius) &&
		a.OffsetAngle >= 0 && a.OffsetAngle < 360 && a.IncludedAngle >= 0 && a.IncludedAngle <= 360
}

func validDistance(metres float64) bool {
	const equator = 40_075_017
	return metres > 0 && metres <= equator
}

// TriggerID names a [Trigger] in the reports that it causes.
type TriggerID string

// TriggerKind is the event that makes a client report (TS 24.379 F.3.3).
type TriggerKind uint8

// The kinds of trigger. Stored records hold these numbers.
const (
	TriggerPeriod     TriggerKind = iota // Period has passed since the last report
	TriggerDistance                      // the device is Distance from the last report
	TriggerCellChange                    // the serving cell has changed
	TriggerEnterCell                     // Cell has become the serving cell
	TriggerExitCell                      // Cell is no longer the serving cell
	TriggerEnterArea                     // the device has entered Area
	TriggerExitArea                      // the device has left Area
	TriggerConfigured                    // a configuration has arrived
)

func (k TriggerKind) String() string {
	return name(k, "period", "distance", "cell change", "enter cell", "exit cell", "enter area", "exit area", "configured")
}

// Trigger is one reason to report. Kind says which of the other fields counts.
type Trigger struct {
	ID     TriggerID
	Kind   TriggerKind
	Period time.Duration `json:",omitzero"`
	// Distance is in metres.
	Distance float64 `json:",omitzero"`
	Cell     Cell    `json:",omitzero"`
	Area     *Area   `json:",omitzero"`
}

// Valid reports whether t has the value that its Kind needs. A period is at least
// a second.
func (t Trigger) Valid() bool {
	switch t.Kind {
	case TriggerPeriod:
		return t.Period >= time.Second
	case TriggerDistance:
		return validDistance(t.Distance)
	case TriggerEnterCell, TriggerExitCell:
		return t.Cell.Valid()
	case TriggerEnterArea, TriggerExitArea:
		return t.Area != nil && t.Area.Valid()
	}
	return t.Kind == TriggerCellChange || t.Kind == TriggerConfigured
}

// Reporting says what a client reports, and when.
type Reporting struct {
	// Position and Cell choose the content. With neither, all that is known is sent.
	Position bool `json:",omitzero"`
	Cell     bool `json:",omitzero"`
	// MinInterval is the least time between two triggered reports.
	MinInterval time.Duration `json:",omitzero"`
	// Triggers holds at most one of each kind, but any number of TriggerEnterCell
	// and TriggerExitCell.
	Triggers []Trigger `json:",omitzero"`
}

// LocationConfiguration tells a client when to report (SIP MESSAGE, TS 24.379
// 13.2.2).
type LocationConfiguration struct {
	body
	// Update adds to the configuration that holds, instead of replacing it.
	Update bool `json:",omitzero"`
	// Emergency takes over from Normal while the client is in emergency.
	Normal    Reporting `json:",omitzero"`
	Emergency Reporting `json:",omitzero"`
}

// LocationRequestID ties a [LocationReport] to its [LocationRequest].
type LocationRequestID string

// LocationRequest asks a client for one report now (SIP MESSAGE, TS 24.379
// 13.2.3).
type LocationRequest struct {
	body
	ID LocationRequestID
}

// LocationReport says where the message's User is (SIP MESSAGE, TS 24.379
// 13.3.4).
type LocationReport struct {
	body
	// Request is the request that the report answers, if any.
	Request  LocationRequestID
	Triggers []TriggerID
	// Emergency is true when the client is in emergency.
	Emergency bool
	// Location is nil when the client does not know where it is.
	Location *Location
}
