package group_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// The codes are those of TS 23.032 6.1, 6.6 and 6.7: 2^22 is 45 degrees of latitude, or 90 of longitude.
const withAreas = `<group xmlns="urn:oma:xml:poc:list-service" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0"><list-service uri="sip:fire@mcx.example">
<list><entry uri="sip:a@mcx.example"/></list>
<g:on-network-allow-conference-state>true</g:on-network-allow-conference-state>
<g:protect-media>false</g:protect-media><g:protect-floor-control-signalling>false</g:protect-floor-control-signalling>
<g:permitted-geographic-area><g:EllipsoidArcArea>
 <g:Center><g:Longitude>12582912</g:Longitude><g:Latitude>12582912</g:Latitude></g:Center>
 <g:Radius>200</g:Radius><g:OffsetAngle>45</g:OffsetAngle><g:IncludedAngle>89</g:IncludedAngle>
</g:EllipsoidArcArea></g:permitted-geographic-area>
<g:mandatory-geographic-area><g:PolygonArea>
 <g:Corner><g:Longitude>0</g:Longitude><g:Latitude>0</g:Latitude></g:Corner>
 <g:Corner><g:Longitude>4194304</g:Longitude><g:Latitude>0</g:Latitude></g:Corner>
 <g:Corner><g:Longitude>0</g:Longitude><g:Latitude>4194304</g:Latitude></g:Corner>
</g:PolygonArea><g:anyExt/></g:mandatory-geographic-area>
</list-service></group>`

func TestGeographicAreasAreReadAndWritten(t *testing.T) {
	g, findings, err := group.ParseGroup("fire.xml", []byte(withAreas))
	require.NoError(t, err)
	assert.Empty(t, findings)
	assert.Equal(t, []mcptt.Area{{Center: mcptt.Position{Latitude: -45, Longitude: -90}, Radius: 1000, OffsetAngle: 90, IncludedAngle: 180}}, g.PermittedArea)
	assert.Equal(t, []mcptt.Area{{Corners: []mcptt.Position{{}, {Longitude: 90}, {Latitude: 45}}}}, g.MandatoryArea)
	assert.Equal(t, group.Member{SeesParticipants: true}, g.Members["sip:a@mcx.example"])

	again, _, err := group.ParseGroup("", group.FormatGroup(g))
	require.NoError(t, err)
	assert.Equal(t, g, again)

	g.MandatoryArea[0].Corners = g.MandatoryArea[0].Corners[:2]
	assert.ErrorIs(t, g.Validate(), group.ErrInvalid)
}

func TestAFaultyAreaIsReportedAndLeftOut(t *testing.T) {
	for fault, replacement := range map[string]string{
		"<g:Longitude>4194304<": "<g:Longitude>51.5<",
		"<g:Latitude>4194304<":  "<g:Latitude>16777216<",
		"<g:anyExt/>":           "<g:CircleArea/>",
		"<g:Corner><g:Longitude>0</g:Longitude><g:Latitude>0</g:Latitude></g:Corner>": "",
		"<g:Corner><g:Longitude>0</g:Longitude><g:Latitude>0</g:Latitude>":            "<g:Corner>",
	} {
		g, findings, err := group.ParseGroup("fire.xml", []byte(strings.Replace(withAreas, fault, replacement, 1)))
		require.NoError(t, err)
		assert.Empty(t, g.MandatoryArea, fault)
		assert.Len(t, g.PermittedArea, 1)
		require.Len(t, findings, 1, fault)
		assert.Contains(t, findings[0].String(), "fire.xml:9: <mandatory-geographic-area> is ignored")
	}
}

func TestRulesForAffiliationAreReadAndWritten(t *testing.T) {
	const arc = `<EllipsoidArcArea><Center><Longitude>4194304</Longitude><Latitude>4194304</Latitude></Center>` +
		`<Radius>20</Radius><OffsetAngle>0</OffsetAngle><IncludedAngle>179</IncludedAngle></EllipsoidArcArea>`
	const document = `<mcptt-user-profile XUI-URI="sip:a@mcx.example"><OnNetwork><MCPTTGroupInfo><entry><uri-entry>sip:fire@mcx.example</uri-entry><anyExt>
<RulesForAffiliation><ListOfLocationCriteria><EnterSpecificArea>` + arc + `</EnterSpecificArea></ListOfLocationCriteria>
 <ListOfActiveFunctionalAliasCriteria><entry><uri-entry>sip:driver@mcx.example</uri-entry></entry></ListOfActiveFunctionalAliasCriteria></RulesForAffiliation>
<RulesForDeaffiliation><ListOfLocationCriteria><ExitSpecificArea>` + arc + `</ExitSpecificArea></ListOfLocationCriteria></RulesForDeaffiliation>
<RulesForDeaffiliation><ListOfLocationCriteria><EnterSpecificArea>` + arc + `<anyExt><Speed/></anyExt></EnterSpecificArea></ListOfLocationCriteria></RulesForDeaffiliation>
<RulesForAffiliation/>
<manual-deaffiliation-not-allowed-if-affiliation-rules-are-met>true</manual-deaffiliation-not-allowed-if-affiliation-rules-are-met>
</anyExt></entry></MCPTTGroupInfo></OnNetwork></mcptt-user-profile>`
	p, findings, err := group.ParseProfile("a.xml", []byte(document))
	require.NoError(t, err)
	circle := []mcptt.Area{{Center: mcptt.Position{Latitude: 45, Longitude: 90}, Radius: 100, IncludedAngle: 360}}
	assert.Equal(t, []group.AffiliationRule{
		{Group: "sip:fire@mcx.example", Enter: circle, Aliases: []mcptt.AliasID{"sip:driver@mcx.example"}, Binding: true},
		{Group: "sip:fire@mcx.example", Exit: circle, Leave: true},
	}, p.AffiliationRules)
	require.Len(t, findings, 2)
	assert.Contains(t, findings[0].String(), "a.xml:5: <RulesForDeaffiliation> is ignored: criteria of speed")
	assert.Contains(t, findings[1].String(), "a.xml:6: <RulesForAffiliation> is ignored")

	again, _, err := group.ParseProfile("", group.FormatProfile(p))
	require.NoError(t, err)
	assert.Equal(t, p, again)
}
