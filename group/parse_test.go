package group_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// elements turns "a=1 b=2" into <a>1</a><b>2</b>.
func elements(pairs string) string {
	var xml strings.Builder
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		fmt.Fprintf(&xml, "<%s>%s</%[1]s>", name, value)
	}
	return xml.String()
}

var fullGroup = groupXML(`<display-name>Fire &amp; Rescue</display-name><display-name xml:lang="fr">Feu</display-name>
	<list><entry uri=" SIP:alice@MCX.example ">` + elements(`user-priority=255 on-network-required on-network-recvonly
	multi-talker-allowed on-network-affiliation-to-group-required`) + `</entry>
	<entry uri="bob@mcx.example"><on-network-recvonly>false</on-network-recvonly></entry></list>` + elements(`
	on-network-disabled preconfigured-group-use-only=1 on-network-invite-members=TRUE
	on-network-max-participant-count=10 max-participant-count=99 on-network-minimum-number-to-start=2
	on-network-minimum-number-of-affiliated-members=3 on-network-maximum-duration=P1DT1H1M1.5S on-network-hang-timer=PT0.3S
	on-network-timeout-for-acknowledgement-of-required-members=PT4S
	on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members=abandon
	on-network-in-progress-emergency-state-cancellation-timeout=PT5M
	on-network-in-progress-imminent-peril-state-cancellation-timeout=PT6M
	mcptt-on-network-audio-cut-in=true multi-talker-control=true max-number-simultaneous-talkers=4
	off-network-ProSe-layer-2-group-id=00Ab10 off-network-PDN-type=IPv6 off-network-IP-multicast-address=ff15::1
	off-network-queue-usage=false off-network-hang-timer=PT7S off-network-maximum-duration=PT8S
	off-network-in-progress-emergency-state-cancellation-timeout=PT9S
	off-network-in-progress-imminent-peril-state-cancellation-timeout=PT10S
	off-network-ProSe-signalling-PPPP=01 off-network-ProSe-imminent-peril-call-signalling-PPPP=02
	off-network-ProSe-emergency-call-signalling-PPPP=03 off-network-ProSe-media-PPPP=04
	off-network-ProSe-imminent-peril-call-media-PPPP=05 off-network-ProSe-emergency-call-media-PPPP=08
	off-network-ProSe-media-PQI=21 mcvideo-protect-media=true owner=county`))

// TS 24.481 7.2.8.
func TestEveryGroupSettingIsRead(t *testing.T) {
	g, findings, err := group.ParseGroup("fire.xml", []byte(fullGroup))
	require.NoError(t, err)
	assert.Empty(t, findings)
	const s = time.Second
	assert.Equal(t, &group.Group{
		ID: fire, Name: "Fire & Rescue", Kind: mcptt.Prearranged, Disabled: true, PreconfiguredOnly: true,
		Members: map[mcptt.UserID]group.Member{
			alice: {Priority: 255, Required: true, ReceiveOnly: true, MultiTalker: true, AffiliationRequired: true}, bob: {},
		},
		MaxParticipants: 10, MinimumToStart: 2, MinimumAffiliated: 3, MaxDuration: 90061*s + s/2, HangTime: 3 * s / 10,
		RequiredTimeout: 4 * s, AbandonWithoutRequired: true, EmergencyTimeout: 300 * s, ImminentPerilTimeout: 360 * s,
		AudioCutIn: true, MaxTalkers: 4,
		OffNetwork: group.OffNetwork{
			Layer2ID: 0xAB10, Multicast: netip.MustParseAddr("ff15::1"),
			Signalling: group.PacketPriorities{Normal: 1, ImminentPeril: 2, Emergency: 3},
			Media:      group.PacketPriorities{Normal: 4, ImminentPeril: 5, Emergency: 8},
			HangTime:   7 * s, MaxDuration: 8 * s, EmergencyTimeout: 9 * s, ImminentPerilTimeout: 10 * s,
		},
	}, g)
}

func TestGroupDefaults(t *testing.T) {
	g, findings, err := group.ParseGroup("g.xml",
		[]byte(`<list-service uri="tel:g101">`+elements("max-number-simultaneous-talkers=3")+`</list-service>`))
	require.NoError(t, err)
	assertFindings(t, findings, "g.xml:1: the group asks for protection")
	assert.Equal(t, &group.Group{
		ID: "tel:g101", Kind: mcptt.Chat, Members: map[mcptt.UserID]group.Member{},
		ProtectMedia: true, ProtectFloorControl: true, OffNetwork: group.OffNetwork{Queueing: true},
	}, g)
}

// RFC 4745 7.1 and 10.
func TestRulesGrantByTheirConditions(t *testing.T) {
	const visitor = "sip:vera@partner.example"
	const list = `<list><entry uri="sip:alice@mcx.example"/><entry uri="sip:bob@mcx.example"/><entry uri="` + visitor + `"/></list>`
	const alert = "<allow-MCPTT-emergency-alert>true</allow-MCPTT-emergency-alert>"
	when := func(identity string) string { return ruleXML("<identity>"+identity+"</identity>", alert) }
	everyone := []mcptt.UserID{alice, bob, visitor}
	for content, want := range map[string][]mcptt.UserID{
		alert:                               everyone,
		ruleXML("", alert):                  everyone,
		ruleXML("<is-list-member/>", alert): everyone,
		ruleXML("<validity/>", alert):       nil,

		ruleXML("", elements("allow-MCPTT-emergency-alert=false")) + when(`<one id="bob@mcx.example"/>`): {bob},
		when(`<one id="sip:alice@mcx.example"/><one id="sip:stranger@mcx.example"/>`):                    {alice},
		when(`<many domain="MCX.example"><except id="sip:alice@mcx.example"/></many>`):                   {bob},
		when(`<many><except domain="mcx.example"/></many>`):                                              {visitor},

		"<ruleset><rule><condition/><actions>" + alert + "</actions></rule></ruleset>":      nil,
		alert + `<supported-services><service enabler="urn:mcvideo"/></supported-services>`: nil,
	} {
		g, _, err := group.ParseGroup("fire.xml", []byte(groupXML(list+content)))
		require.NoError(t, err)
		var got []mcptt.UserID
		for _, user := range everyone {
			if g.Members[user].Rights.Has(group.MemberAlert) {
				got = append(got, user)
			}
		}
		assert.Equal(t, want, got, content)
		assert.Len(t, g.Members, 3, "a rule adds no member")
	}
}

var fullProfile = profileXML(alice, `<Status>0</Status><Common><MCPTT-group-call><Priority>1000</Priority>
	<EmergencyAlert><entry entry-info="dedicatedgroup"><uri-entry>mayday@mcx.example</uri-entry></entry></EmergencyAlert>
	</MCPTT-group-call></Common><OnNetwork><PrivateEmergencyAlert>
	<entry entry-info="UsePreConfigured"><uri-entry>sip:dispatch@mcx.example</uri-entry></entry></PrivateEmergencyAlert>
	<anyExt><user-max-simultaneous-authorizations>2</user-max-simultaneous-authorizations><IncomingPrivateCallList>
	<PrivateCallURI><uri-entry>sip:bob@mcx.example</uri-entry></PrivateCallURI></IncomingPrivateCallList></anyExt></OnNetwork>`+
	ruleXML("", elements("allow-force-auto-answer=1 allow-imminent-peril-change=false allow-regroup=true")+
		"<anyExt>"+elements("allow-location-info-when-talking=true")+"</anyExt>")+
	ruleXML(`<identity><one id="sip:bob@mcx.example"/></identity>`, elements("allow-private-call=true")))

// TS 24.484 8.3.2.7.
func TestProfileSettingsAreRead(t *testing.T) {
	p, findings, err := group.ParseProfile("alice.xml", []byte(fullProfile))
	require.NoError(t, err)
	assert.Empty(t, findings)
	assert.Equal(t, &group.Profile{
		User: alice, Disabled: true, Priority: 255, MaxDevices: 2, PrivateCallers: []mcptt.UserID{bob},
		Rights:             group.AllowForceAutoAnswer | group.AllowLocationWhenTalking | group.AllowRegroup,
		AlertTarget:        group.Target{Group: mayday, Dedicated: true},
		PrivateAlertTarget: group.Recipient{User: dispatch, Dedicated: true},
	}, p)
}

var (
	callTimers = "<emergency-call>" + elements("private-cancel-timeout=PT1S group-time-limit=PT2S") + "</emergency-call><private-call>" +
		elements("hang-time=PT3S max-duration-with-floor-control=PT4S max-duration-without-floor-control=PT5S") + "</private-call>"
	fullService = serviceXML("<on-network>" + callTimers + "<anyExt>" + elements("max-simultaneous-authorizations=3") +
		"</anyExt></on-network><off-network>" + callTimers + elements("num-levels-priority-hierarchy=8") +
		"<transmit-time>" + elements("time-limit=PT6S time-warning=PT7S") + "</transmit-time><default-prose-per-packet-priority>" +
		elements(`mcptt-private-call-signalling=1 mcptt-private-call-media=2 mcptt-emergency-private-call-signalling=3
		mcptt-emergency-private-call-media=4`) + "</default-prose-per-packet-priority></off-network>")
)

// TS 24.484 8.4.2.7.
func TestServiceSettingsAreRead(t *testing.T) {
	service, findings, err := group.ParseService("s.xml", []byte(fullService))
	require.NoError(t, err)
	assertFindings(t, findings, "are mcpttp.1, mcpttp.8 and mcpttp.15", "NOT protected")
	const s = time.Second
	assert.Equal(t, &group.Service{
		Domain: "mcx.example", PriorityLevels: 4, MaxDevices: 3, EmergencyTimeLimit: 2 * s, ProtectSignalling: true,
		PrivateCall: group.PrivateCallTimers{EmergencyTimeout: s, HangTime: 3 * s, MaxDuration: 4 * s, MaxDurationWithoutFloor: 5 * s},
		OffNetwork: group.OffNetworkService{
			EmergencyTimeLimit: 2 * s, PriorityLevels: 8, TalkLimit: 6 * s, TalkWarning: 7 * s,
			PrivateCall:       group.PrivateCallTimers{EmergencyTimeout: s, HangTime: 3 * s, MaxDuration: 4 * s},
			PrivateSignalling: group.PacketPriorities{Normal: 1, Emergency: 3},
			PrivateMedia:      group.PacketPriorities{Normal: 2, Emergency: 4},
		},
	}, service)
}

func parse(document string) (findings []group.Finding, err error) {
	switch {
	case strings.HasPrefix(document, "<mcptt-user-profile"):
		_, findings, err = group.ParseProfile("f.xml", []byte(document))
	case strings.HasPrefix(document, "<service"):
		_, findings, err = group.ParseService("f.xml", []byte(document))
	default:
		_, findings, err = group.ParseGroup("f.xml", []byte(document))
	}
	return findings, err
}

func alertEntry(entry string) string {
	return profileXML(alice, "<Common><MCPTT-group-call><EmergencyAlert>"+entry+"</EmergencyAlert></MCPTT-group-call></Common>")
}

func TestSlipsAreReported(t *testing.T) {
	inGroup := func(pairs string) string { return groupXML(elements(pairs)) }
	for _, c := range [][2]string{
		{groupXML(ruleXML("", elements("allow-MCPTT-emergancy-call=true"))), "2: the right <allow-MCPTT-emergancy-call> is unknown and grants nothing: did you mean <allow-MCPTT-emergency-call>?"},
		{groupXML(ruleXML("", elements("allow-emergency-group-call=true"))), "2: the right <allow-emergency-group-call> is unknown in this kind"},
		{inGroup("allow-mcptt-emergency-alert=true"), "did you mean <allow-MCPTT-emergency-alert>?"},
		{inGroup("allow-emergency-alert=true"), "<allow-emergency-alert> is unknown"},
		{inGroup("on-network-dissabled"), "did you mean <on-network-disabled>?"},
		{inGroup("on-network-regrouped"), "<on-network-regrouped> is not supported"},
		{inGroup("on-network-hang-timer=PT0S"), "read as not set"},
		{inGroup("off-network-IP-multicast-address=10.0.0.1"), "not a multicast address"},
		{inGroup("off-network-IP-multicast-address=239.0.0.1 off-network-PDN-type=IPv6"), "the address is IPv4"},
		{groupXML(elements("join-handling=false") + ruleXML("", elements("join-handling=true"))), "granted by a rule"},
		{groupXML(`<list><entry uri="sip:a@b"/><entry uri="sip:a@B"/></list>`), "sip:a@b is listed twice"},
		{groupXML(`<entry uri="sip:a@b"/>`), "<entry> is ignored here"},
		{profileXML(alice, ruleXML("", elements("allow-activate-emergency-allert=true"))), "did you mean <allow-activate-emergency-alert>?"},
		{profileXML(alice, elements("allow-private-call=true")), "belongs in the <actions> of a rule"},
		{profileXML(alice, ruleXML("", elements("allow-activate-emergency-alert=true"))), "<EmergencyAlert> names no group"},
		{alertEntry("<entry><uri-entry>sip:a@b</uri-entry></entry>"), "no entry-info"},
	} {
		findings, err := parse(c[0])
		require.NoError(t, err, c[0])
		assertFindings(t, findings, c[1])
	}
}

func TestABadDocumentIsNamedWithFileLineAndCause(t *testing.T) {
	inGroup := func(pairs string) string { return groupXML(elements(pairs)) }
	for _, c := range [][2]string{
		{groupXML("<list>"), "f.xml:3: <list> of line 2 is closed by </list-service>"},
		{"<!DOCTYPE group><group/>", "f.xml:1: a DTD"},
		{"<html/>", "f.xml:1: <html> is not a group document"},
		{"<group><list-service/>\n<list-service/></group>", "f.xml:2: a second <list-service>"},
		{groupXML(`<list><entry uri="alice"/></list>`), `f.xml:2: <entry>: "alice": not a sip:`},
		{groupXML(`<list><entry uri="a@b"/><entry uri="a@b"><on-network-required/></entry></list>`), "f.xml:2: sip:a@b is listed twice"},
		{groupXML(`<list><entry uri="a@b">` + elements("user-priority=256") + `</entry></list>`), `f.xml:2: <user-priority> is "256": write a whole number from 0 to 255`},
		{groupXML(ruleXML("", elements("join-handling=yes"))), `f.xml:2: <join-handling> is "yes": write true or false`},
		{inGroup("protect-media=true"), "f.xml:2: <protect-media> contradicts the one in line 1"},
		{inGroup("on-network-hang-timer=30"), `f.xml:2: <on-network-hang-timer> is "30": write a duration`},
		{inGroup("on-network-hang-timer=P5M"), "write a duration"},
		{inGroup("on-network-hang-timer=PT"), "write a duration"},
		{inGroup("on-network-max-participant-count=-1"), "write a whole number"},
		{inGroup("off-network-ProSe-layer-2-group-id=1000000"), "at most FFFFFF"},
		{groupXML(`<geofence must-understand="true"/>`), "f.xml:2: <geofence> must be understood"},
		{profileXML("urn:uuid:1", ""), "f.xml:1: the profile names no user"},
		{alertEntry(`<entry entry-info="Dedicated"/>`), `f.xml:2: entry-info is "Dedicated"`},
		{alertEntry(`<entry entry-info="DedicatedGroup"/>`), `f.xml:2: <entry>: "": not a sip:`},
		{"<service-configuration-params/>", "f.xml:1: the attribute domain"},
		{serviceXML("<on-network><normal-resource-priority/></on-network>"), "f.xml:2: <normal-resource-priority> gives"},
	} {
		_, err := parse(c[0])
		require.ErrorIs(t, err, group.ErrInvalid, c[0])
		assert.ErrorContains(t, err, c[1])
	}
}

func TestLimitsAreNamed(t *testing.T) {
	var members strings.Builder
	for i := range group.MaxMembers + 1 {
		fmt.Fprintf(&members, `<entry uri="%d@a"/>`, i)
	}
	for _, c := range [][2]string{
		{strings.Repeat(" ", group.MaxDocumentSize+1), "limit of 33554432 bytes"},
		{groupXML(strings.Repeat("<a>", 40)), "depth is over the limit of 32"},
		{groupXML("<list>" + members.String() + "</list>"), "more members than the limit of 100000"},
		{groupXML(elements("display-name=" + strings.Repeat("n", 1025))), "limit of 1024 bytes"},
		{groupXML(ruleXML("<identity>"+strings.Repeat("<many/>", 65)+"</identity>", "")), "limit of 64"},
	} {
		_, err := parse(c[0])
		require.ErrorContains(t, err, c[1])
	}

	findings, err := parse(groupXML(strings.Repeat("<lists/>", 1005)))
	require.NoError(t, err)
	assertFindings(t, findings[1000:], "5 more findings")
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{fullGroup, fullProfile, fullService} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, document string) {
		findings, err := parse(document)
		if err != nil {
			var located *group.DocumentError
			require.ErrorAs(t, err, &located)
			findings = append(findings, group.Finding{Line: located.Line, Message: err.Error()})
		}
		for _, finding := range findings {
			require.NotContains(t, finding.Message, "\n", "a document must not forge a log line")
		}
	})
}
