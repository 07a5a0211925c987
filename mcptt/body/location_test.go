package body_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func reportWith(current string) string {
	return `<location-info><Report ReportType="Emergency"><CurrentLocation>` + current + "</CurrentLocation></Report></location-info>"
}

func coordinate(latitude, longitude string, more ...string) string {
	text := "<CurrentCoordinate><longitude>" + longitude + "</longitude><latitude>" + latitude + "</latitude>"
	for _, element := range more {
		text += "<anyExt>" + element + "</anyExt>"
	}
	return text + "</CurrentCoordinate>"
}

func readLocation(t *testing.T, current string) (*mcptt.Location, error) {
	t.Helper()
	decoded, err := fromClient(&mcptt.Notice{}, locationType, reportWith(current))
	require.NoError(t, err)
	return decoded.Body.(*mcptt.LocationReport).Location, decoded.Skipped
}

func extremeLocations() []*mcptt.Location {
	return []*mcptt.Location{
		{Position: &mcptt.Position{Latitude: 90, Longitude: 180}, Altitude: new(math.Inf(1)), Accuracy: math.Inf(1), AltitudeAccuracy: 3},
		{Position: &mcptt.Position{Latitude: -90, Longitude: -180}, Altitude: new(-1e9), Accuracy: 0.001, Source: mcptt.SourceReport},
		{Position: &mcptt.Position{}, Altitude: new(math.NaN()), Accuracy: math.NaN(), Time: time.Unix(1<<40, 0), Source: 200},
		{Position: &mcptt.Position{}, Time: time.Unix(1, 0), Other: mcptt.LocationElements{
			Network: neighbour, Foreign: `<room xmlns="urn:v"/>`, Extensions: cell5G, Coordinate: "<speed>9</speed>",
		}},
		{Position: &mcptt.Position{Latitude: math.NaN()}, Cell: "<cell>"},
	}
}

func TestReportIsCodedAsTS23032Says(t *testing.T) {
	l := *place
	l.Accuracy, l.AltitudeAccuracy = 57, 1 // table 1: K = 20 is 57.3 m, K = 1 is 1 m
	_, data := encode(t, body.Codec{}, mcptt.Message{To: participating, Body: &mcptt.LocationReport{Location: &l}})
	for _, want := range []string{
		`<longitude type="Normal"><threebytes>12582912</threebytes></longitude>`, // 2^24 - 2^22
		`<latitude type="Normal"><threebytes>12582912</threebytes></latitude>`,   // 2^23 + 2^22
		`<twobytes>-12</twobytes>`,
		`<horizontalaccuracy type="Normal"><onebyteunsignedhalfrange>20<`,
		`<verticalaccuracy type="Normal"><onebyteunsignedhalfrange>1<`,
		`<locTimestamp>2026-03-01T12:00:00.5Z</locTimestamp>`,
	} {
		assert.Contains(t, string(data), want)
	}
}

func TestCoordinateDialects(t *testing.T) {
	for _, current := range []string{
		coordinate("<threebytes>10485760</threebytes>", "<threebytes>14680064</threebytes>"),
		coordinate(" 10485760 ", "\n14680064\n"),
		coordinate("10485760", "-2097152"),
	} {
		l, skipped := readLocation(t, current)
		require.NoError(t, skipped)
		assert.Equal(t, &mcptt.Location{Position: &mcptt.Position{Latitude: -22.5, Longitude: -45}}, l)
	}
	for code, metres := range map[string]float64{"8848": 8848, "-10": -10, "32778": -10, "-32758": -10} {
		l, skipped := readLocation(t, coordinate("0", "0", "<altitude><twobytes>"+code+"</twobytes></altitude>",
			"<horizontalaccuracy><onebyteunsignedhalfrange>40</onebyteunsignedhalfrange></horizontalaccuracy>"))
		require.NoError(t, skipped)
		assert.InDelta(t, metres, *l.Altitude, 0, code)
		assert.InDelta(t, 443, l.Accuracy, 0.5)
	}
}

func TestABrokenDetailLeavesTheRestOfALocation(t *testing.T) {
	l, skipped := readLocation(t, "<CurrentServingEcgi><Ecgi>262-01-7</Ecgi></CurrentServingEcgi>"+
		coordinate("4194304", "0", "<altitude>high</altitude>", "<horizontalaccuracy>128</horizontalaccuracy>")+
		"<anyExt><locTimestamp>noon</locTimestamp></anyExt>")
	assert.ErrorIs(t, skipped, body.ErrBadLocation)
	assert.Equal(t, &mcptt.Location{Position: &mcptt.Position{Latitude: 45}}, l)

	l, skipped = readLocation(t, "<CurrentServingEcgi><Ecgi>"+string(cell)+"</Ecgi></CurrentServingEcgi>"+coordinate("48.137", "11.575"))
	assert.Equal(t, &mcptt.Location{Cell: cell}, l)
	assert.NotContains(t, skipped.Error(), "48.137", "errors are logged, and positions must not be")
}

func TestNotAvailableIsNeverZeroZero(t *testing.T) {
	for _, l := range []*mcptt.Location{nil, {}, {Position: &mcptt.Position{Latitude: 91}}, {Position: &mcptt.Position{Longitude: math.NaN()}}} {
		alert := mcptt.Message{To: participating, Group: fire, Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Location: l}}}
		contentType, data := encode(t, body.Codec{}, alert)
		assert.Regexp(t, `"Emergency"><CurrentLocation(/>|></CurrentLocation>)`, partsOf(t, contentType, data)[locationType])
		assert.Equal(t, mcptt.Indication{Alert: mcptt.True}, roundTrip(t, body.Codec{}, alert).Body.(*mcptt.Notice).Indication)
	}
	nullIsland, _ := readLocation(t, coordinate("0", "0"))
	assert.Equal(t, &mcptt.Location{Position: &mcptt.Position{}}, nullIsland)
}

func TestAClientCannotNameTheSource(t *testing.T) {
	m := mcptt.Message{To: participating, Body: &mcptt.LocationReport{Location: &mcptt.Location{Cell: cell, Source: mcptt.SourceLocator}}}
	assert.Equal(t, &mcptt.Location{Cell: cell}, roundTrip(t, body.Codec{}, m).Body.(*mcptt.LocationReport).Location)
}

func TestArcIsCodedAsTS23032Says(t *testing.T) {
	_, data := encode(t, body.Codec{}, mcptt.Message{From: participating, Body: configuration()})
	assert.Contains(t, string(data), "<Radius>100</Radius><OffsetAngle>45</OffsetAngle><IncludedAngle>179</IncludedAngle>")
}

func TestTriggersThatCannotBeReadAreSkipped(t *testing.T) {
	decoded, err := body.Codec{}.Decode(mcptt.Message{From: participating, Body: &mcptt.Notice{}}, locationType, []byte(
		`<location-info><Configuration><TriggeringCriteria><PlmnChange><AnyPlmnChange TriggerId="p"/></PlmnChange>`+
			`<PeriodicReport TriggerId="t">0</PeriodicReport><TravelledDistance TriggerID="d">50</TravelledDistance>`+
			`<GeographicalAreaChange><EnterSpecificArea TriggerId="a"/></GeographicalAreaChange>`+
			`</TriggeringCriteria></Configuration></location-info>`))
	require.NoError(t, err)
	assert.ErrorIs(t, decoded.Skipped, body.ErrUnsupported)
	assert.ErrorIs(t, decoded.Skipped, body.ErrBadLocation)
	assert.Equal(t, &mcptt.LocationConfiguration{Normal: mcptt.Reporting{
		Triggers: []mcptt.Trigger{{ID: "d", Kind: mcptt.TriggerDistance, Distance: 50}},
	}}, decoded.Body)
}

func TestTriggersThatCannotBeWrittenAreAnError(t *testing.T) {
	change := mcptt.Trigger{Kind: mcptt.TriggerCellChange}
	for _, triggers := range [][]mcptt.Trigger{{change, change}, {{Kind: mcptt.TriggerEnterArea}}, {{Kind: mcptt.TriggerPeriod}}} {
		_, _, err := body.Codec{}.Append(nil, mcptt.Message{Body: &mcptt.LocationConfiguration{Emergency: mcptt.Reporting{Triggers: triggers}}})
		assert.ErrorIs(t, err, body.ErrBadLocation)
	}
}
