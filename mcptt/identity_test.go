package mcptt_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestIdentitiesCompareByTheRulesOfTheirScheme(t *testing.T) {
	for text, want := range map[string]mcptt.UserID{
		"sip:%61lice@AtLanTa.CoM;Transport=tcp": "sip:alice@atlanta.com", // RFC 3261 19.1.4
		"SIP:ALICE@atlanta.com":                 "sip:ALICE@atlanta.com",
		" <sip:alice@atlanta.com:5060?x=y>\n":   "sip:alice@atlanta.com:5060", //nolint:gocritic // The white space is the case.
		"sip:a%2fb@[::1]":                       "sip:a%2Fb@[::1]",
		"sip:zoë@mcx.example":                   "sip:zo%C3%AB@mcx.example",
		"police_heads@organization.org":         "sip:police_heads@organization.org",
		"tel:+1-201-(555).0123":                 "tel:+12015550123", // RFC 3966 4
		"TEL:7042;Phone-Context=X.com;ext=1":    "tel:7042;ext=1;phone-context=x.com",
		"tel:G-101":                             "tel:g-101",
	} {
		got, err := mcptt.ParseUserID(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got)
	}
}

func TestMalformedIdentitiesAreRefused(t *testing.T) {
	for _, text := range []string{
		"", "alice", "sip:", "sip:@host", "sip:alice@", "http://host", "tel:+", "sip:a%4@host",
		"sip:a b@host", "sip:a@host\r\nVia: x", "sip:a@b@c", "sip:" + strings.Repeat("a", 300) + "@host",
	} {
		_, err := mcptt.ParseGroupID(text)
		assert.ErrorIs(t, err, mcptt.ErrBadIdentity, text)
	}
}

func TestDomain(t *testing.T) {
	assert.Equal(t, "mcx.example", mcptt.UserID("sip:alice@mcx.example:5060").Domain())
	assert.Equal(t, "[::1]", mcptt.GroupID("sip:fire@[::1]").Domain())
	assert.Empty(t, mcptt.GroupID("tel:g101").Domain())
}

func FuzzParseUserID(f *testing.F) {
	f.Add("sip:%61lice@AtLanTa.CoM;x")
	f.Add("tel:+1-2;b;a")
	f.Fuzz(func(t *testing.T, text string) {
		id, err := mcptt.ParseUserID(text)
		if err != nil {
			return
		}
		again, err := mcptt.ParseUserID(string(id))
		require.NoError(t, err)
		assert.Equal(t, id, again)
	})
}
