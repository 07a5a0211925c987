package body_test

import (
	"bufio"
	"bytes"
	"io"
	"net/netip"
	"net/textproto"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func readSample(t *testing.T, name string) (contentType string, data []byte) {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, "samples", name))
	require.NoError(t, err)
	if filepath.Ext(name) != ".sip" {
		return "", data
	}
	reader := textproto.NewReader(bufio.NewReader(bytes.NewReader(data)))
	_, err = reader.ReadLine()
	require.NoError(t, err)
	headers, err := reader.ReadMIMEHeader()
	require.NoError(t, err)
	data, err = io.ReadAll(reader.R)
	require.NoError(t, err)
	return headers.Get("Content-Type"), data
}

func endpoint(audio, floor string) mcptt.Endpoint {
	return mcptt.Endpoint{Audio: netip.MustParseAddrPort(audio), Floor: netip.MustParseAddrPort(floor)}
}

func TestSamplesOfOtherImplementations(t *testing.T) {
	const openAlice = "sip:alice.mcptt@mcx.test"
	toClient := func(user mcptt.UserID, group mcptt.GroupID, b mcptt.Body) mcptt.Message {
		return mcptt.Message{From: participating, To: client, User: user, Group: group, Body: b}
	}
	amr := mcptt.Speech{PayloadType: 96}
	vectorCore := endpoint("127.0.0.1:24000", "127.0.0.1:24002")
	for name, sample := range map[string]struct {
		contentType string
		given, want mcptt.Message
	}{
		"vectorcore/alert.sip": {
			given: toClient("", "", &mcptt.Notice{}),
			want:  toClient(bob, fire, &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Caller: alice}}),
		},
		"vectorcore/alert-cancel.sip": {
			given: toClient("", "", &mcptt.Notice{}),
			want:  toClient(bob, fire, &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, Caller: alice}}),
		},
		"vectorcore/imminent-peril.sip": {
			given: toClient("", "", &mcptt.Notice{}),
			want:  toClient(bob, fire, &mcptt.Notice{Indication: mcptt.Indication{ImminentPeril: mcptt.True, Caller: alice}}),
		},
		"vectorcore/member-invite.sip": { // its mcptt-request-uri is the group, not the user
			given: toClient("", "", &mcptt.Invite{}),
			want: toClient("", fire, &mcptt.Invite{
				Indication: mcptt.Indication{Caller: alice}, Kind: mcptt.Prearranged,
				Offer: mcptt.Media{Endpoint: vectorCore, Speech: amr},
			}),
		},
		"vectorcore/invite-200.sip": {
			given: toClient(alice, fire, &mcptt.Response{Status: 200}),
			want: toClient(alice, fire, &mcptt.Response{
				Status: 200, Answer: &mcptt.Media{Endpoint: vectorCore, Speech: amr, Floor: mcptt.FloorOptions{Queueing: true}},
			}),
		},
		"vectorcore/affiliation-notify.sip": { // its tuple is the user, not a client
			given: toClient("", "", &mcptt.AffiliationStatus{Expires: time.Hour}),
			want: toClient(alice, "", &mcptt.AffiliationStatus{
				Expires: time.Hour, ID: "sip:alice@mcx.test-1797846838",
				Affiliations: []mcptt.Affiliation{{Group: fire, State: mcptt.Affiliated}},
			}),
		},
		"vectorcore/location-configuration.sip": {
			given: toClient("", "", &mcptt.Notice{}),
			want: toClient(alice, "", &mcptt.LocationConfiguration{Normal: mcptt.Reporting{
				Cell: true, MinInterval: 30 * time.Second,
				Triggers: []mcptt.Trigger{{ID: "vectorcore-periodic", Kind: mcptt.TriggerPeriod, Period: 30 * time.Second}},
			}}),
		},
		"openmcx/affiliation-publish.pidf.xml": {
			contentType: pidfType,
			given:       mcptt.Message{To: participating, Body: &mcptt.Affiliate{}},
			want: mcptt.Message{To: participating, User: openAlice, Client: radio, Body: &mcptt.Affiliate{
				Groups: []mcptt.GroupID{"sip:operations@mcx.test"}, ID: "5b0f7c1e-…-unique",
			}},
		},
		"openmcx/affiliation-subscribe.filter.xml": {
			contentType: "application/simple-filter+xml",
			given:       mcptt.Message{To: participating, Body: &mcptt.Subscribe{}},
			want:        mcptt.Message{To: participating, Body: &mcptt.Subscribe{Only: radio}},
		},
		"openmcx/server-200-mcptt-info.xml": {
			contentType: infoType,
			given:       toClient(openAlice, "", &mcptt.Response{}),
			want:        toClient(openAlice, "", &mcptt.Response{Indication: mcptt.Indication{Caller: openAlice}}),
		},
		"openmcx/server-answer.sdp": {
			contentType: sdpType,
			given:       toClient(alice, fire, &mcptt.Response{}),
			want: toClient(alice, fire, &mcptt.Response{Answer: &mcptt.Media{
				Endpoint: endpoint("172.21.0.13:4000", "172.21.0.13:5000"), Speech: amr,
				SSRC: 4264912492, Floor: mcptt.FloorOptions{SSRC: 3611423858},
			}}),
		},
	} {
		t.Run(name, func(t *testing.T) {
			contentType, data := readSample(t, name)
			decoded, err := body.Codec{}.Decode(sample.given, contentType+sample.contentType, data)
			require.NoError(t, err)
			assert.Equal(t, body.Decoded{Message: sample.want}, decoded)
		})
	}
}
