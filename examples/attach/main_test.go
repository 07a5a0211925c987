package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"
	patience         = 30 * time.Second
)

func testOptions(t *testing.T) options {
	return options{
		sip: netip.MustParseAddrPort("127.0.0.1:0"), identity: "sip:mcptt@mcx.example",
		site: "../server/site", store: filepath.Join(t.TempDir(), "state.db"),
	}
}

func start(t *testing.T) (address string) {
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context())) // It outlives the handsets.
	output, stdout := io.Pipe()
	o, done := testOptions(t), make(chan error, 1)
	go func() { done <- run(ctx, o, stdout); stdout.Close() }()
	t.Cleanup(func() { stop(); assert.NoError(t, <-done) })
	_, err := fmt.Fscanf(output, "listening on %s\n", &address)
	require.NoError(t, err)
	return address
}

func handset(t *testing.T, address string, user mcptt.UserID) *client.Client {
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: address})
	require.NoError(t, err)
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	c, err := client.New(client.Config{User: user, Transport: transport, Voice: voice})
	require.NoError(t, err)
	t.Cleanup(func() { c.Close(); voice.Close() })
	return c
}

func TestEmergencyCallOnTheVendorsSocket(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	address := start(t)
	alices, bobs := handset(t, address, alice), handset(t, address, bob)
	require.NoError(t, bobs.Affiliate(ctx, fire))
	require.NoError(t, alices.EmergencyCall(ctx, client.Group(fire), client.WithAlert(), client.WithFloor()))
	require.Eventually(t, func() bool {
		calls := bobs.Calls()
		return len(calls) == 1 && calls[0].Type == mcptt.Emergency && calls[0].Talker == alice && len(bobs.Alerts()) == 1
	}, patience, 10*time.Millisecond)
}

func TestVendorKeepsItsOwnRequests(t *testing.T) {
	address := start(t)
	for method, want := range map[string]string{"OPTIONS": "SIP/2.0 200 OK", "MESSAGE": "SIP/2.0 202 Accepted"} {
		conn, err := net.Dial("udp", address)
		require.NoError(t, err)
		defer conn.Close()
		_, err = fmt.Fprintf(conn, "%[1]s sip:bob@pbx.example SIP/2.0\r\n"+
			"Via: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[1]s\r\nMax-Forwards: 70\r\n"+
			"From: <sip:alice@pbx.example>;tag=1\r\nTo: <sip:bob@pbx.example>\r\nCall-ID: %[1]s\r\nCSeq: 1 %[1]s\r\n"+
			"Content-Type: text/plain\r\nContent-Length: 5\r\n\r\nhello", method, conn.LocalAddr())
		require.NoError(t, err)
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
		answer := make([]byte, 2048)
		n, err := conn.Read(answer)
		require.NoError(t, err)
		status, _, _ := strings.Cut(string(answer[:n]), "\r\n")
		assert.Equal(t, want, status, method)
	}
}

func TestMissingSiteIsNamed(t *testing.T) {
	o := testOptions(t)
	o.site = filepath.Join(t.TempDir(), "nowhere")
	assert.ErrorContains(t, run(t.Context(), o, io.Discard), "nowhere")
}
