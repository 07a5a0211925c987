package body_test

import (
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const usageType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"

func usageMessages() map[string]mcptt.Message {
	const user = "sip:alice@mcx.example"
	down := func(a *mcptt.Announcement) mcptt.Message {
		return mcptt.Message{From: mcptt.Participating, To: mcptt.Client, User: user, Body: a}
	}
	up := func(s *mcptt.ListeningStatus) mcptt.Message {
		return mcptt.Message{From: mcptt.Client, To: mcptt.Participating, User: user, Client: "urn:uuid:1", Body: s}
	}
	speech := mcptt.Speech{PayloadType: 97, OctetAligned: true}
	return map[string]mcptt.Message{
		"IPv4": down(&mcptt.Announcement{
			Bearer: "00000A", QCI: 65, ServiceAreas: []uint16{1, 0xABCD}, Control: netip.MustParseAddrPort("239.1.1.1:5000"), Lines: []mcptt.Speech{speech, {}},
		}),
		"IPv6": down(&mcptt.Announcement{
			Bearer: "00000A62F210", QCI: 65, ServiceAreas: []uint16{1}, Control: netip.MustParseAddrPort("[ff15::1]:5000"), Lines: []mcptt.Speech{speech},
		}),
		"cancel":  down(&mcptt.Announcement{Bearer: "00000A", QCI: 65}),
		"general": up(&mcptt.ListeningStatus{Listening: true, Bearers: []mcptt.TMGI{"00000A", "00000B"}}),
		"gone":    up(&mcptt.ListeningStatus{Bearers: []mcptt.TMGI{"00000A"}}),
		"call":    up(&mcptt.ListeningStatus{Listening: true, Bearers: []mcptt.TMGI{"00000A"}, Call: "call-1"}),
	}
}

func decodeUsage(like mcptt.Message, contentType string, data []byte) (body.Decoded, error) {
	return body.Codec{}.Decode(mcptt.Message{From: like.From, To: like.To, User: like.User, Body: &mcptt.Notice{}}, contentType, data)
}

func TestMBMSUsageValidatesAndReadsBack(t *testing.T) {
	xmllint, schema := testenv.Program(t, "xmllint"), testenv.Shared(t, "schemas", "mcpttMbmsUsage.xsd")
	for name, m := range usageMessages() {
		contentType, data := encode(t, body.Codec{}, m)
		check := exec.CommandContext(t.Context(), xmllint, "--nonet", "--noout", "--schema", schema, "-")
		check.Stdin = strings.NewReader(partsOf(t, contentType, data)[usageType])
		output, err := check.CombinedOutput()
		require.NoError(t, err, "%s: %s", name, output)
		decoded, err := decodeUsage(m, contentType, data)
		require.NoError(t, err, name)
		require.Equal(t, m, decoded.Message, name)
	}
}

// TS 24.379 14.2.2.2 step 5, 14.2.2.4 and 14.3.3.2.
func TestMBMSUsageHasTheStandardsForm(t *testing.T) {
	for name, wanted := range map[string][]string{
		"IPv4": {
			"Content-Disposition: render", "c=IN IP4 0.0.0.0\r\n", "m=audio 9 ", "m=application 9 udp MCPTT\r\n",
			"m=application 5000 udp MCPTT\r\nc=IN IP4 239.1.1.1/", "<GPMS>3</GPMS>", ">ABCD<", "<report-suspension>false<",
		},
		"IPv6":    {".invalid\r\n", "a=rtcp-mux\r\na=rtcp:9\r\n", "c=IN IP6 ff15::1\r\n", "<GPMS>2</GPMS>"},
		"general": {">listening<", "<general-purpose>true<", "sip:alice@mcx.example"},
		"gone":    {">not-listening<", "<general-purpose>false<"},
		"call":    {"<session-id>sip:call-1@"},
	} {
		_, data := encode(t, body.Codec{}, usageMessages()[name])
		for _, text := range wanted {
			require.Contains(t, string(data), text, name)
		}
	}
	_, data := encode(t, body.Codec{}, usageMessages()["cancel"])
	require.NotRegexp(t, "GPMS|service-areas|application/sdp", string(data))
}

// decodeEdited reads one of usageMessages as a peer has written it.
func decodeEdited(t *testing.T, name, ours, theirs string) (body.Decoded, error) {
	t.Helper()
	m := usageMessages()[name]
	contentType, data := encode(t, body.Codec{}, m)
	require.Contains(t, string(data), ours)
	return decodeUsage(m, contentType, []byte(strings.Replace(string(data), ours, theirs, 1)))
}

func TestAnnouncementWithAUnicastAddressIsRefused(t *testing.T) {
	_, err := decodeEdited(t, "IPv4", "239.1.1.1", "192.0.2.1")
	require.ErrorIs(t, err, body.ErrMalformed)
}

// TS 24.379 14.2.2.1 lets one message carry extra bearers and cancels, in any order.
func TestTheGeneralPurposeBearerIsFoundAmongSeveral(t *testing.T) {
	const (
		extra  = "<announcement><TMGI>00000B</TMGI><mbms-service-areas><mbms-service-area-id>0001</mbms-service-area-id></mbms-service-areas></announcement>"
		cancel = "<announcement><TMGI>00000C</TMGI></announcement>"
	)
	for name, before := range map[string]string{"IPv4": extra + cancel, "cancel": extra} {
		decoded, err := decodeEdited(t, name, "<announcement>", before+"<announcement>")
		require.NoError(t, err, name)
		require.Equal(t, usageMessages()[name], decoded.Message, name)
	}
}

// TS 24.379 14.2.2.2 steps 5 d) and 6 g).
func TestABearerThatCannotBeReadIsRefused(t *testing.T) {
	_, err := decodeEdited(t, "IPv4", "</announcement>", "<anyExt><mcptt-mbms-rohc/></anyExt></announcement>")
	require.ErrorIs(t, err, body.ErrUnsupported)
	_, err = decodeEdited(t, "IPv4", "239.1.1.1/255\r\n", "239.1.1.1/255\r\na=key-mgmt:mikey AQID\r\n")
	require.ErrorIs(t, err, body.ErrUnsupported)
}

// TS 24.379 14.2.4 item 2.
func TestAClientCannotAnnounce(t *testing.T) {
	m := usageMessages()["IPv4"]
	contentType, data := encode(t, body.Codec{}, m)
	_, err := decodeUsage(m.Reply(nil), contentType, data)
	require.ErrorIs(t, err, body.ErrUnsupported)
}

func FuzzMBMSUsage(f *testing.F) {
	var contentType string
	for _, m := range usageMessages() {
		var data []byte
		contentType, data, _ = body.Codec{}.Append(nil, m)
		f.Add(data, m.To == mcptt.Client)
	}
	f.Fuzz(func(t *testing.T, data []byte, down bool) {
		like := usageMessages()["call"]
		if down {
			like = like.Reply(nil)
		}
		decoded, err := decodeUsage(like, contentType, data)
		if announcement, ok := decoded.Body.(*mcptt.Announcement); ok && err == nil {
			writtenType, written := encode(t, body.Codec{}, decoded.Message)
			again, err := decodeUsage(like, writtenType, written)
			require.NoError(t, err)
			require.Equal(t, announcement, again.Body)
		}
	})
}
