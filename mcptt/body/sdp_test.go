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
b=AS:41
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

const oneStream = "v=0\nc=IN IP4 192.0.2.7\nm=audio 6000 RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\n"

// The bandwidths are worked out by hand from RFC 4867 3.6, 4.3 and 4.4: 50 packets a
// second, each with 40 bytes of headers on IPv4 and 60 on IPv6.
func TestModeSetIsReturnedWithItsBandwidth(t *testing.T) { // RFC 4867 8.3.1, TS 24.229 6.1.1
	for _, c := range []struct{ offered, host, fmtp, bandwidth string }{
		{"mode-set=0,2", "192.0.2.1", "mode-set=0,2;", "30"},
		{"octet-align=1; Mode-Set = 0, 1", "192.0.2.1", "octet-align=1;mode-set=0,1;", "26"},
		{"mode-set=0", "2001:db8::1", "mode-set=0;", "32"},
		{"mode-set=0,1,2,3,4,5,6,7,8", "2001:db8::1", "mode-set=0,1,2,3,4,5,6,7,8;", "49"},
		{"mode-set=x,12", "192.0.2.1", "", "41"},
	} {
		offer, skipped := readOffer(t, body.Codec{}, oneStream+"a=fmtp:97 "+c.offered)
		require.NoError(t, skipped)
		answer := mcptt.Media{Endpoint: mcptt.Endpoint{Audio: netip.AddrPortFrom(netip.MustParseAddr(c.host), 4000)}, Speech: offer.Speech}
		assert.Contains(t, describe(t, body.Codec{}, &mcptt.Response{Answer: &answer}),
			"i=speech\r\nb=AS:"+c.bandwidth+"\r\na=rtpmap:97 AMR-WB/16000/1\r\na=fmtp:97 "+c.fmtp+"mode-change-capability")
	}
}

func TestHoldAndTheOfferThatEndsIt(t *testing.T) { // RFC 3264 6.1, RFC 3261 14.2
	direction := regexp.MustCompile(`sendonly|recvonly|inactive`)
	for sdp, want := range map[string]struct {
		receives bool
		answer   string
	}{
		oneStream + "a=sendonly":                  {false, "recvonly"},
		oneStream + "a=recvonly":                  {true, "sendonly"},
		"a=inactive\n" + oneStream:                {false, "inactive"},
		"a=inactive\n" + oneStream + "a=sendrecv": {true, ""},
	} {
		codec := body.Codec{Negotiation: &body.Negotiation{}}
		offer, _ := readOffer(t, codec, sdp)
		assert.Equal(t, want.receives, offer.Direction.Receives(), sdp)
		assert.Equal(t, want.answer, direction.FindString(describe(t, codec, &mcptt.Response{Answer: &media})), sdp)
		_, _ = readOffer(t, codec, "")
		assert.Empty(t, direction.FindString(describe(t, codec, &mcptt.Response{Answer: &media})), sdp)
	}
}

func TestHostNamesAndReportsAreRead(t *testing.T) {
	offer, skipped := readOffer(t, body.Codec{}, "c=IN IP4 ue-1.mcx.example\nb=RS:0\nm=audio 6000 RTP/AVP 97\nb=RR:0\na=rtcp:7001 IN IP4 192.0.2.7\n"+
		"m=application 6002 udp MCPTT\nc=IN IP6 floor.mcx.example\n")
	require.NoError(t, skipped)
	assert.Equal(t, mcptt.Media{
		Endpoint: endpoint("0.0.0.0:6000", "[::]:6002"), Speech: mcptt.Speech{PayloadType: 97},
		Names: mcptt.HostNames{Audio: "ue-1.mcx.example", Floor: "floor.mcx.example"}, Reports: mcptt.Reports{Port: 7001, Off: true},
	}, offer)
	for _, address := range []string{"IN IP4 192.0.2.777", "IN IP4 a/b.example", "IN IP4", "IN IP4 " + strings.Repeat("a.", 200)} {
		_, skipped = readOffer(t, body.Codec{}, "c="+address+"\nm=audio 6000 RTP/AVP 97\n")
		assert.ErrorIs(t, skipped, body.ErrBadSDP, address)
	}
}
