package body_test

import (
	"bytes"
	"encoding/base64"
	"mime/quotedprintable"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func encodedPart(contentType, encoding, data string) string {
	return "--b\r\nContent-Transfer-Encoding:" + encoding + "\r\nContent-Type: " + contentType + "\r\n\r\n" + data + "\r\n"
}

func inBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func TestTransferEncodings(t *testing.T) { // RFC 2045 6
	quoted := func(text string) string {
		var out bytes.Buffer
		w := quotedprintable.NewWriter(&out)
		_, _ = w.Write([]byte(text))
		require.NoError(t, w.Close())
		return out.String()
	}
	asItIs := func(text string) string { return text }
	for name, c := range map[string]struct {
		header string
		encode func(string) string
	}{
		"base64":            {" base64", inBase64},
		"in lines":          {"BASE64 (a comment)", func(s string) string { return regexp.MustCompile(".{76}").ReplaceAllString(inBase64(s), "$0 \r\n") }},
		"folded header":     {"\r\n Base64", inBase64},
		"no padding":        {"base64", func(s string) string { return strings.TrimRight(inBase64(s), "=") }},
		"piece by piece":    {"base64", func(s string) string { return inBase64(s[:10]) + "\n" + inBase64(s[10:]) }},
		"already decoded":   {"base64", asItIs},
		"quoted-printable":  {"Quoted-Printable", quoted},
		"padded soft break": {"quoted-printable", func(s string) string { return strings.ReplaceAll(quoted(s), "=\r\n", "= \t\n") }},
		"one long line": {"quoted-printable", func(s string) string {
			return strings.NewReplacer("=", "=3d", "-", "=2D").Replace(s) + strings.Repeat("=0A", 2000)
		}},
		"binary":  {"binary", asItIs},
		"unknown": {"x-token", asItIs},
	} {
		data := encodedPart(sdpType, c.header, c.encode(plainSDP)) +
			encodedPart(infoType, c.header, c.encode(infoWith(`<alert-ind type="Normal">true</alert-ind>`))) +
			encodedPart(locationType, c.header, c.encode(reportWith(coordinate("4492565", "762897")))) + "--b--"
		decoded, err := fromClient(&mcptt.Invite{}, "multipart/mixed;boundary=b", data)
		require.NoError(t, err, name)
		require.NoError(t, decoded.Skipped, name)
		invite := decoded.Body.(*mcptt.Invite)
		assert.Equal(t, mcptt.True, invite.Alert, name)
		assert.NotZero(t, invite.Offer.Speech.PayloadType, name)
		assert.InDelta(t, 48.2, invite.Location.Position.Latitude, 1e-4, name)
		assert.InDelta(t, 16.37, invite.Location.Position.Longitude, 1e-4, name)
	}
}

func TestBrokenTransferEncodingSinksOnlyItsOwnPart(t *testing.T) {
	alert := inBase64(infoWith("<alert-ind>true</alert-ind>"))
	for _, broken := range []string{"A", "!!!", alert[:40]} {
		decoded, err := fromClient(&mcptt.Notice{}, "multipart/mixed;boundary=b",
			encodedPart(infoType, "base64", alert)+encodedPart(locationType, "base64", broken))
		require.NoError(t, err)
		assert.Equal(t, mcptt.True, decoded.Body.(*mcptt.Notice).Alert)
		assert.ErrorIs(t, decoded.Skipped, body.ErrBadLocation)

		_, err = fromClient(&mcptt.Invite{}, "multipart/mixed;boundary=b",
			encodedPart(sdpType, "7bit", plainSDP)+encodedPart(infoType, "base64", broken))
		assert.ErrorIs(t, err, body.ErrMalformed, "it is not taken for a normal call")
	}
	deep := inBase64(infoWith(strings.Repeat("<a>", 40) + strings.Repeat("</a>", 40)))
	_, err := fromClient(&mcptt.Notice{}, "multipart/mixed;boundary=b", encodedPart(infoType, "base64", deep))
	assert.ErrorIs(t, err, body.ErrTooLarge)
}
