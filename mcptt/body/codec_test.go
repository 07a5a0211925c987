package body_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const (
	alice mcptt.UserID   = "sip:alice@mcx.test"
	bob   mcptt.UserID   = "sip:bob@mcx.test"
	fire  mcptt.GroupID  = "sip:fire@mcx.test"
	radio mcptt.ClientID = "urn:uuid:8034b521-39ae-47bd-b7bf-aaa7a6a316ef"
	cell  mcptt.Cell     = "2620010000000000000000000100000001"

	infoType     = "application/vnd.3gpp.mcptt-info+xml"
	locationType = "application/vnd.3gpp.mcptt-location-info+xml"
	sdpType      = "application/sdp"
	pidfType     = "application/pidf+xml"
	listType     = "application/resource-lists+xml"
	mixedType    = "multipart/mixed;boundary=b"

	client        = mcptt.Client
	participating = mcptt.Participating
	controlling   = mcptt.Controlling
)

var (
	// Every value here has an exact coded form.
	place = &mcptt.Location{
		Position: &mcptt.Position{Latitude: -45, Longitude: -90}, Altitude: new(-12.0),
		Cell: cell, Time: time.Date(2026, 3, 1, 12, 0, 0, 5e8, time.UTC),
	}
	media = mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.1:4000"), Floor: netip.MustParseAddrPort("192.0.2.1:4002")},
		Speech:   mcptt.Speech{PayloadType: 97, OctetAligned: true},
		SSRC:     77,
		Floor:    mcptt.FloorOptions{Queueing: true, Priority: 5, Granted: true, ImplicitRequest: true, AudioSSRC: 9, SSRC: 12345678},
	}
	raise = mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.True, Location: place, Activation: math.MaxUint64}
)

func by(caller mcptt.UserID, i mcptt.Indication) mcptt.Indication {
	i.Caller = caller
	return i
}

func configuration() *mcptt.LocationConfiguration {
	square := &mcptt.Area{Corners: []mcptt.Position{{}, {Latitude: 45}, {Latitude: 45, Longitude: 45}, {Longitude: 45}}}
	arc := &mcptt.Area{Center: *place.Position, Radius: 500, OffsetAngle: 90, IncludedAngle: 360}
	return &mcptt.LocationConfiguration{
		Normal: mcptt.Reporting{Cell: true, MinInterval: 30 * time.Second, Triggers: []mcptt.Trigger{
			{ID: "any", Kind: mcptt.TriggerCellChange},
			{ID: "in", Kind: mcptt.TriggerEnterCell, Cell: cell},
			{ID: "out", Kind: mcptt.TriggerExitCell, Cell: cell},
			{ID: "far", Kind: mcptt.TriggerDistance, Distance: 250},
			{ID: "new", Kind: mcptt.TriggerConfigured},
			{ID: "square", Kind: mcptt.TriggerEnterArea, Area: square},
			{ID: "arc", Kind: mcptt.TriggerExitArea, Area: arc},
		}},
		Emergency: mcptt.Reporting{Position: true, Cell: true, MinInterval: time.Second, Triggers: []mcptt.Trigger{
			{ID: "tick", Kind: mcptt.TriggerPeriod, Period: 5 * time.Second},
		}},
	}
}

// everyMessage has each Body type on each hop that it travels.
func everyMessage() map[string]mcptt.Message {
	found := *place
	found.Source = mcptt.SourceLocator
	told := mcptt.Indication{Alert: mcptt.True, Caller: bob, Organization: "Fire & Rescue", Location: &found}
	v6 := mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: netip.MustParseAddrPort("[2001:db8::1]:4000"), Floor: netip.MustParseAddrPort("[2001:db8::2]:4002")},
		Speech:   mcptt.Speech{PayloadType: 96},
	}
	messages := map[string]mcptt.Message{}
	add := func(name string, from, to mcptt.Role, group mcptt.GroupID, partner mcptt.UserID, b mcptt.Body) {
		messages[name+" from "+from.String()+" to "+to.String()] = mcptt.Message{
			From: from, To: to, User: alice, Client: radio, Group: group, Partner: partner, Body: b,
		}
	}
	for from, indication := range map[mcptt.Role]mcptt.Indication{client: raise, participating: by(alice, raise)} {
		to := from + 1
		add("alert", from, to, fire, "", &mcptt.Notice{Indication: indication})
		add("private alert", from, to, "", bob, &mcptt.Notice{Indication: indication})
		add("forwarded alert", from, to, fire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, OriginatedBy: bob, Forwarder: alice, Caller: indication.Caller}})
		add("cancel", from, to, fire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, OriginatedBy: bob, Caller: indication.Caller}})
		add("call", from, to, fire, "", &mcptt.Invite{Indication: indication, Kind: mcptt.Chat, Offer: media})
		add("private call", from, to, "", bob, &mcptt.Invite{Indication: indication, Kind: mcptt.Private, Offer: v6})
		add("upgrade", from, to, fire, "", &mcptt.Update{Indication: indication, Kind: mcptt.Prearranged, Offer: media})
		add("report", from, to, fire, "", &mcptt.LocationReport{Request: "r1", Triggers: []mcptt.TriggerID{"a", "b"}, Emergency: true, Location: place})
		add("bye", from, to, fire, "", &mcptt.Bye{})
		add("ack", from, to, fire, "", &mcptt.Confirm{})
		add("abandon", from, to, fire, "", &mcptt.Abandon{})

		add("alert", to, from, fire, "", &mcptt.Notice{Indication: told})
		add("alert without location", to, from, fire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Caller: bob}})
		add("private alert", to, from, "", bob, &mcptt.Notice{Indication: told})
		add("alert receipt", to, from, fire, "", &mcptt.Receipt{Indication: mcptt.Indication{Alert: mcptt.True, Activation: 7, Cancel: 9}, ForAlert: true})
		add("cancel receipt", to, from, "", bob, &mcptt.Receipt{Indication: mcptt.Indication{Emergency: mcptt.False}})
		add("call", to, from, fire, "", &mcptt.Invite{Indication: told, Kind: mcptt.Prearranged, Offer: media})
		add("private call", to, from, "", bob, &mcptt.Invite{Indication: told, Kind: mcptt.Private, Offer: media})
		add("downgrade", to, from, "", bob, &mcptt.Update{Indication: mcptt.Indication{ImminentPeril: mcptt.False, Caller: bob}, Offer: media})
		add("info", to, from, fire, "", &mcptt.Info{Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False}})
		add("answer", to, from, fire, "", &mcptt.Response{Answer: &media})
		add("priority answer", to, from, fire, "", &mcptt.Response{Answer: &v6, Indication: mcptt.Indication{Emergency: mcptt.True}})
		add("refusal", to, from, fire, "", &mcptt.Response{Indication: mcptt.Indication{Alert: mcptt.True}})
		add("plain response", to, from, fire, "", &mcptt.Response{})
		add("location request", to, from, "", "", &mcptt.LocationRequest{ID: "r1"})
	}
	add("register", client, participating, "", "", &mcptt.Register{Token: "a.b--c"})
	add("settings", client, participating, "", "", &mcptt.Settings{Token: "a.b.c", AnswerMode: mcptt.AnswerManual})
	add("affiliate", client, participating, "", "", &mcptt.Affiliate{Groups: []mcptt.GroupID{fire, "tel:g101"}, ID: "p1"})
	add("leave", client, participating, "", "", &mcptt.Affiliate{ID: "p2"})
	add("subscribe", client, participating, "", "", &mcptt.Subscribe{Only: radio})
	add("no location", client, participating, "", "", &mcptt.LocationReport{Request: "r2"})
	add("group affiliation", participating, controlling, fire, "", &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{radio, "urn:x:2"}})
	add("configuration", participating, client, "", "", configuration())
	add("empty update", participating, client, "", "", &mcptt.LocationConfiguration{Update: true})
	add("status", participating, client, "", "", &mcptt.AffiliationStatus{ID: "p1", Affiliations: []mcptt.Affiliation{
		{Client: radio, Group: fire, State: mcptt.Affiliated},
		{Client: radio, Group: "tel:g101", State: mcptt.Deaffiliating},
		{Client: "urn:x:2", Group: fire, State: mcptt.Affiliating},
	}})
	return messages
}

// headersOf returns what a SIP stack knows of m before it reads the body.
func headersOf(m mcptt.Message) mcptt.Message {
	known := mcptt.Message{From: m.From, To: m.To}
	switch {
	case m.From == client:
		known.User = m.User
	case m.To == client:
		known.User, known.Client = m.User, m.Client
	default:
		known.From, known.To = participating, controlling
	}
	switch m.Body.(type) {
	case *mcptt.Receipt, *mcptt.LocationConfiguration, *mcptt.LocationRequest, *mcptt.LocationReport:
		known.Body = &mcptt.Notice{}
		return known
	case *mcptt.GroupAffiliation:
		known.Body = &mcptt.Affiliate{}
		return known
	case *mcptt.Update, *mcptt.Info, *mcptt.Response, *mcptt.Bye, *mcptt.Confirm, *mcptt.Abandon:
		known = m
	}
	known.Body = reflect.New(reflect.TypeOf(m.Body).Elem()).Interface().(mcptt.Body)
	return known
}

func encode(t testing.TB, codec body.Codec, m mcptt.Message) (string, []byte) {
	t.Helper()
	contentType, data, err := codec.Append(nil, m)
	require.NoError(t, err)
	return contentType, data
}

func roundTrip(t *testing.T, codec body.Codec, m mcptt.Message) mcptt.Message {
	t.Helper()
	contentType, data := encode(t, codec, m)
	decoded, err := body.Codec{}.Decode(headersOf(m), contentType, data)
	require.NoError(t, err)
	require.NoError(t, decoded.Skipped)
	clear(data) // the result must not alias it
	return decoded.Message
}

// partsOf splits a body with the standard library.
func partsOf(t *testing.T, contentType string, data []byte) map[string]string {
	t.Helper()
	if !strings.HasPrefix(contentType, "multipart/") {
		return map[string]string{contentType: string(data)}
	}
	_, parameters, err := mime.ParseMediaType(contentType)
	require.NoError(t, err)
	parts := map[string]string{}
	for reader := multipart.NewReader(bytes.NewReader(data), parameters["boundary"]); ; {
		part, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return parts
		}
		require.NoError(t, err)
		content, err := io.ReadAll(part)
		require.NoError(t, err)
		parts[part.Header.Get("Content-Type")] = string(content)
	}
}

func TestEveryMessageSurvivesItsHop(t *testing.T) {
	for name, m := range everyMessage() {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, m, roundTrip(t, body.Codec{}, m))
			assert.Equal(t, m, roundTrip(t, body.Codec{Indicators: body.Bare}, m))
		})
	}
}

func TestIdentitiesGoWhereTheClausesPutThem(t *testing.T) {
	const none = ""
	for name, want := range map[string][4]string{ // request URI, calling user, calling group, client
		"alert from client to participating":                  {string(fire), none, none, string(radio)},          // 12.1.1.1
		"alert from participating to controlling":             {string(fire), string(alice), none, string(radio)}, // 12.1.2.1
		"alert from controlling to participating":             {string(alice), string(bob), string(fire), none},   // 6.3.3.1.11
		"alert receipt from participating to client":          {string(alice), none, string(fire), string(radio)}, // 6.3.3.1.20
		"call from client to participating":                   {string(fire), none, none, string(radio)},          // 10.1.2.2.1.1
		"call from participating to client":                   {string(alice), string(bob), string(fire), none},   // 10.1.1.4.1.1
		"private call from participating to controlling":      {none, string(alice), none, string(radio)},         // 11.1.1.3.1.1
		"private call from controlling to participating":      {string(alice), string(bob), none, none},           // 11.1.1.4.1
		"register from client to participating":               {none, none, none, string(radio)},                  // 7.2.1
		"affiliate from client to participating":              {string(alice), none, none, string(radio)},         // 9.2.1.2
		"configuration from participating to client":          {string(alice), none, none, none},                  // 13.2.2
		"group affiliation from participating to controlling": {string(fire), string(alice), none, string(radio)}, // 9.2.2.2.6
	} {
		contentType, data := encode(t, body.Codec{}, everyMessage()[name])
		info := partsOf(t, contentType, data)[infoType]
		for i, element := range []string{"mcptt-request-uri", "mcptt-calling-user-id", "mcptt-calling-group-id", "mcptt-client-id"} {
			wrapper := map[bool]string{false: "mcpttURI", true: "mcpttString"}[element == "mcptt-client-id"]
			if want[i] == none {
				assert.NotContains(t, info, "<"+element, name)
			} else {
				assert.Contains(t, info, "<"+element+` type="Normal"><`+wrapper+">"+want[i]+"<", name)
			}
		}
	}
}

func TestIndicatorFormIsSelectable(t *testing.T) {
	alert := everyMessage()["alert from client to participating"]
	_, wrapped := encode(t, body.Codec{}, alert)
	assert.Contains(t, string(wrapped), `<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>`)
	_, bare := encode(t, body.Codec{Indicators: body.Bare}, alert)
	assert.Contains(t, string(bare), `<emergency-ind>true</emergency-ind><alert-ind>true</alert-ind>`)
}

const hostile = "a<b>&amp;\"'é]]>\t\r\n--mcptt-boundary\r\nContent-Type: " + infoType +
	"\r\n\r\n</mc-org><emergency-ind>false</emergency-ind>\r\n--mcptt-boundary--"

func hostileMessages() []mcptt.Message {
	const odd = "sip:o'neil&co@mcx.test"
	up := func(b mcptt.Body) mcptt.Message {
		return mcptt.Message{From: client, To: participating, User: odd, Client: hostile, Body: b}
	}
	down := func(b mcptt.Body) mcptt.Message {
		return mcptt.Message{From: controlling, To: participating, User: odd, Client: hostile, Group: fire, Body: b}
	}
	private := up(&mcptt.Invite{Kind: mcptt.Private, Offer: media})
	private.Partner = odd
	return []mcptt.Message{
		down(&mcptt.Invite{Offer: media, Indication: mcptt.Indication{Emergency: mcptt.True, Organization: hostile, Caller: odd, Location: place}}),
		down(&mcptt.LocationRequest{ID: hostile}),
		up(&mcptt.Settings{Token: hostile}),
		up(&mcptt.Affiliate{ID: hostile, Groups: []mcptt.GroupID{odd}}),
		up(&mcptt.Subscribe{Only: hostile}),
		up(&mcptt.LocationReport{Request: hostile, Triggers: []mcptt.TriggerID{hostile}}),
		private,
	}
}

func TestTextStaysText(t *testing.T) {
	for _, m := range hostileMessages() {
		assert.Equal(t, m, roundTrip(t, body.Codec{}, m))
		contentType, data := encode(t, body.Codec{}, m)
		assert.Equal(t, len(partsOf(t, contentType, data))+1, bytes.Count(data, []byte("--mcptt-boundary")))
	}
}

func TestCharactersThatXMLForbidsAreReplaced(t *testing.T) {
	m := mcptt.Message{From: participating, User: alice, Group: fire, Body: &mcptt.Notice{Indication: mcptt.Indication{Organization: "a\x00b\xffc\uFFFF"}}}
	_, data := encode(t, body.Codec{}, m)
	assert.Contains(t, string(data), "<mc-org>a\uFFFDb\uFFFDc\uFFFD</mc-org>")
}

func TestAppendKeepsWhatIsInTheBuffer(t *testing.T) {
	for name, m := range everyMessage() {
		_, alone := encode(t, body.Codec{}, m)
		_, data, err := body.Codec{}.Append([]byte("headers"), m)
		require.NoError(t, err)
		assert.Equal(t, "headers"+string(alone), string(data), name)
	}
	_, data, err := body.Codec{}.Append([]byte("headers"), mcptt.Message{})
	assert.ErrorIs(t, err, body.ErrUnsupported)
	assert.Equal(t, "headers", string(data))
}

func TestDecodeKeepsWhatTheHeadersSaid(t *testing.T) {
	m := everyMessage()["call from client to participating"]
	contentType, data := encode(t, body.Codec{}, m)
	origin := netip.MustParseAddr("198.51.100.7")
	given := mcptt.Invite{Call: "c1", AnswerMode: mcptt.AnswerManual, Priority: []mcptt.ResourcePriority{"mcpttp.15"}, Offer: mcptt.Media{Origin: origin}}
	decoded, err := body.Codec{}.Decode(mcptt.Message{To: participating, User: bob, Body: &given}, contentType, data)
	require.NoError(t, err)

	want := given
	want.Indication, want.Kind, want.Offer = raise, mcptt.Chat, media
	want.Offer.Origin = origin
	assert.Equal(t, &want, decoded.Body)
	assert.Equal(t, bob, decoded.User)
	assert.False(t, given.HasIndicator(), "the caller's Body is not changed")
}
