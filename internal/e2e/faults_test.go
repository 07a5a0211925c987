package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// fault is one datagram of shared/faults, with what its README says must follow.
type fault struct {
	status int
	check  func(t *testing.T, response message, sender, member *phone)
}

func staysRegistered(t *testing.T, response message, sender, member *phone) {
	require.Len(t, response.header.Values("Contact"), 1)
	response.has(t, "Contact", `^<sip:alice@`+sender.home+`>;\+g.3gpp.mcptt.*;expires=[1-9]`)
	member.alerts(sender)
}

func alertsBob(check func(*testing.T, message)) fault {
	return fault{200, func(t *testing.T, _ message, _, member *phone) {
		check(t, member.gets("MESSAGE", values{"alert-ind": "true", "mcptt-calling-user-id": alice}))
	}}
}

var faults = map[string]fault{
	"register-stale-contact-first.sip":   {200, staysRegistered},
	"register-removes-other-contact.sip": {200, staysRegistered},
	"register-query.sip":                 {200, staysRegistered},
	"publish-mcvideo.sip":                {4, func(_ *testing.T, _ message, sender, member *phone) { member.alerts(sender) }},
	"alert-gzip.sip":                     alertsBob(func(*testing.T, message) {}),
	"alert-base64.sip": alertsBob(func(t *testing.T, m message) {
		degrees := func(name string, perUnit float64) float64 { // TS 23.032 6.1
			units, err := strconv.Atoi(m.values()[name])
			require.NoError(t, err)
			return float64(units) * perUnit
		}
		assert.InDelta(t, 48.2, degrees("latitude", 90.0/(1<<23)), 1e-4)
		assert.InDelta(t, 16.37, degrees("longitude", 360.0/(1<<24)), 1e-4)
	}),
	"alert-unknown-location.sip": alertsBob(func(t *testing.T, m message) {
		assert.Equal(t, "001001000000000000000000000000000000101010", m.values()["CurrentServingNcgi"])
	}),
	"invite-mode-set.sip": {200, func(t *testing.T, response message, _, _ *phone) {
		assert.Regexp(t, `a=fmtp:96 .*mode-set=0,2[;\r]`, response.text)
		assert.Regexp(t, `\nb=AS:[1-9]`, response.text)
	}},
	"invite-accepts-only-sdp.sip": {200, func(t *testing.T, response message, _, _ *phone) {
		response.has(t, "Content-Type", "^application/sdp$")
	}},
}

func TestSharedFaults(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "faults"), "*.sip"))
	require.NoError(t, err)
	require.Len(t, files, len(faults))
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			datagram, err := os.ReadFile(file)
			require.NoError(t, err)
			s, want := sampleServer(t), faults[filepath.Base(file)]
			sender, member := s.phone(alice, "127.0.0.2", udp), s.phone(bob, "127.0.0.1", udp).joins()
			sender.client = "urn:uuid:00000000-0000-4000-8000-00000000000a"
			sender.asks(register().without("Contact").with("Contact: <sip:alice@"+sender.home+">;+g.3gpp.mcptt"), 200)
			sender.asks(affiliate(fire), 200)
			// Only the port differs from the file's, so that tests can run side by side.
			response := sender.sends(strings.ReplaceAll(string(datagram), "127.0.0.2:5062", sender.home), want.status)
			want.check(t, response, sender, member)
		})
	}
}
