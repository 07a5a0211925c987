package main

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestIncident(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	require.NoError(t, run(t.Context(), options{patience: time.Minute}, &out), &out)
	assert.Regexp(t, `(?s)bob +has the group's key.*bob +ALERT from alice.*bob +is in the emergency call.*dispatch +must stop.*`+
		`carol +heard all 50.*group state: normal.*imminent peril call.*`+
		`erin +ALERT from bob.*dispatch +heard all 25.*bob +has been shown nothing.*ambient-ended.*erin +sees that dispatch broadcasts.*All 26 steps passed`, out.String())
}

func TestIncidentOnAnOutsideServerOverTCP(t *testing.T) {
	t.Parallel()
	outside, err := startServer(t.Context())
	require.NoError(t, err)
	defer func() { assert.NoError(t, outside.close()) }()
	var out strings.Builder
	require.NoError(t, run(t.Context(), options{server: outside.address, keys: outside.keys, tcp: true, patience: time.Minute}, &out), &out)
}

// The server stands in for the proxy, and the address that -server names is silent.
func TestProxyCarriesEverything(t *testing.T) {
	t.Parallel()
	proxy, err := startServer(t.Context())
	require.NoError(t, err)
	defer func() { assert.NoError(t, proxy.close()) }()
	var out strings.Builder
	require.NoError(t, run(t.Context(), options{server: silentAddress(t), proxy: proxy.address, keys: proxy.keys, patience: time.Minute}, &out), &out)
}

func silentAddress(t *testing.T) string {
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = silent.Close() })
	return silent.LocalAddr().String()
}

func TestSilentServerFailsTheFirstStep(t *testing.T) {
	t.Parallel()
	err := run(t.Context(), options{server: silentAddress(t), patience: 50 * time.Millisecond}, io.Discard)
	assert.ErrorContains(t, err, "step 1 ")
}
