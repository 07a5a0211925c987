package body_test

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func describe(t *testing.T, codec body.Codec, b mcptt.Body) string {
	t.Helper()
	contentType, data := encode(t, codec, mcptt.Message{Body: b})
	return partsOf(t, contentType, data)[sdpType]
}

func readOffer(t *testing.T, codec body.Codec, sdp string) (mcptt.Media, error) {
	t.Helper()
	decoded, err := codec.Decode(mcptt.Message{Body: &mcptt.Update{}}, sdpType, []byte(sdp))
	require.NoError(t, err)
	return decoded.Body.(*mcptt.Update).Offer, decoded.Skipped
}

func TestOfferHasTheLinesOfTheStandard(t *testing.T) {
	assert.Equal(t, strings.ReplaceAll(`v=0
o=- 4000 1 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
m=audio 4000 RTP/AVP 97
i=speech
a=rtpmap:97 AMR-WB/16000/1
a=fmtp:97 octet-align=1;mode-change-capability=2;max-red=0
a=ptime:20
a=maxptime:240
a=ssrc:77 cname:mcptt
m=application 4002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_ssrc=9;mc_floor_ssrc=12345678
`, "\n", "\r\n"), describe(t, body.Codec{}, &mcptt.Invite{Offer: media}))

	other := media
	other.Endpoint = endpoint("[fe80::1%eth0]:4000", "[::ffff:192.0.2.9]:4002")
	sdp := describe(t, body.Codec{}, &mcptt.Invite{Offer: other})
	assert.Contains(t, sdp, "s=-\r\nc=IN IP6 fe80::1\r\n")
	assert.Contains(t, sdp, "udp MCPTT\r\nc=IN IP4 192.0.2.9\r\n")

	other.Endpoint.Floor = netip.AddrPort{}
	assert.NotContains(t, describe(t, body.Codec{}, &mcptt.Invite{Offer: other}), "m=application")
	assert.Empty(t, describe(t, body.Codec{}, &mcptt.Invite{}), "an offer that could not be used is not made up")
}

func TestSDPDialects(t *testing.T) {
	const head, audio = "v=0\nc=IN IP4 192.0.2.1\n", "m=audio 4000 RTP/AVP 96\n"
	speech := mcptt.Media{Endpoint: mcptt.Endpoint{Audio: media.Endpoint.Audio}, Speech: mcptt.Speech{PayloadType: 96}}
	floor := speech
	floor.Endpoint.Floor, floor.Floor = media.Endpoint.Floor, mcptt.FloorOptions{Queueing: true, Priority: 200}
	for sdp, want := range map[string]mcptt.Media{
		head + audio: speech,
		head + audio + "a=rtpmap:96 amr-wb/16000\ni=speech\n":                                         speech,
		"v=0\nc=IN IP4 198.51.100.1\n" + audio + "c=IN IP4 192.0.2.1":                                 speech,
		head + "m=audio 4000 RTP/AVP 0 98 97 96\na=rtpmap:97 AMR/8000\na=rtpmap:96 AMR-WB/16000\n":    speech,
		head + "m=audio 4000 RTP/AVP 97 96\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 octet-align=1; crc=1": speech,
		head + "m=audio 5000 RTP/SAVP 96\n" + audio:                                                   speech,
		head + audio + "m=application 0 udp MCPTT\na=fmtp:MCPTT mc_granted":                           speech,
		head + audio + "m=application 4002 udp MCPTT\na=fmtp:MCPTT mc_no_floor_ctrl":                  speech,
		head + audio + "m=application 4002 UDP MCPTT\na=fmtp:MCPTT mc_queing; mc_priority=200":        floor,
		head + "m=application 4002 udp mcptt\na=fmtp:MCPTT mc_queueing:mc_priority=200:x\n" + audio:   floor,
	} {
		got, skipped := readOffer(t, body.Codec{}, sdp)
		require.NoError(t, skipped, sdp)
		assert.Equal(t, want, got, sdp)
	}
	for sdp, cause := range map[string]string{
		head + "m=audio 4000 RTP/AVP 8\n":                  "no AMR-WB",
		head + audio + "a=rtpmap:96 AMR-WB/16000/2\n":      "no AMR-WB",
		head + "m=audio 4000 RTP/SAVP 96\n":                "RTP/SAVP",
		head + "m=audio 70000 RTP/AVP 96\n":                "port",
		head + "m=audio\n":                                 "port",
		head + "m=audio 0 RTP/AVP 96\n":                    "declined",
		audio:                                              "c= line",
		"c=IN IP4 239.0.0.1\n" + audio:                     "unicast",
		head + strings.Repeat("m=video 1 RTP/AVP 9\n", 17): "streams",
	} {
		got, skipped := readOffer(t, body.Codec{}, sdp)
		require.ErrorIs(t, skipped, body.ErrBadSDP, sdp)
		assert.ErrorContains(t, skipped, cause)
		assert.Zero(t, got.Speech.PayloadType, sdp)
	}

	got, skipped := readOffer(t, body.Codec{}, head+audio+"m=application x udp MCPTT\n")
	assert.ErrorIs(t, skipped, body.ErrBadSDP)
	assert.Equal(t, speech, got, "speech outlives a broken floor stream")
}

func TestAnswerMirrorsTheOffer(t *testing.T) { // RFC 3264 6, TS 24.379 6.2.2
	streams := func(sdp string) []string { return regexp.MustCompile(`m=\w+ \d+ \S+ \w+`).FindAllString(sdp, -1) }
	codec := body.Codec{Negotiation: &body.Negotiation{}}
	_, skipped := readOffer(t, codec, "c=IN IP4 192.0.2.7\nm=application 6002 udp MCPTT\nm=video 7000 RTP/AVP 31 32\nm=audio 6000 RTP/AVP 97\na=recvonly\n")
	require.NoError(t, skipped)
	answer := describe(t, codec, &mcptt.Response{Answer: &media})
	assert.Equal(t, []string{"m=application 4002 udp MCPTT", "m=video 0 RTP/AVP 31", "m=audio 4000 RTP/AVP 97"}, streams(answer))
	assert.Contains(t, answer, "a=sendonly\r\n")

	noFloor := media
	noFloor.Endpoint.Floor = netip.AddrPort{}
	assert.Equal(t, []string{"m=application 0 udp MCPTT", "m=video 0 RTP/AVP 31", "m=audio 4000 RTP/AVP 97"},
		streams(describe(t, codec, &mcptt.Update{Offer: noFloor})), "a later offer keeps every stream in its place")

	codec = body.Codec{Negotiation: &body.Negotiation{}}
	_, skipped = readOffer(t, codec, plainSDP)
	require.NoError(t, skipped)
	assert.Len(t, streams(describe(t, codec, &mcptt.Response{Answer: &media})), 1, "an answer adds no stream")
	assert.Len(t, streams(describe(t, codec, &mcptt.Update{Offer: media})), 2, "an offer may")
}

func TestVersionRisesOnlyWithAChange(t *testing.T) { // RFC 3264 8
	codec := body.Codec{Negotiation: &body.Negotiation{}}
	first := describe(t, codec, &mcptt.Invite{Offer: media})
	assert.Equal(t, first, describe(t, codec, &mcptt.Update{Offer: media}))
	moved := media
	moved.Endpoint.Audio = netip.MustParseAddrPort("192.0.2.2:6000")
	assert.Contains(t, describe(t, codec, &mcptt.Update{Offer: moved}), "o=- 4000 2 IN IP4 192.0.2.1\r\n")
}
