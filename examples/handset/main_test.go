package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const fire, alice = "sip:fire@mcx.example", "sip:alice@mcx.example"

// serve starts a server with no store, and returns the options of a handset for it.
func serve(t *testing.T, store string) (*server.Server, options) {
	site, err := group.LoadDir("../server/site")
	require.NoError(t, err)
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	require.NoError(t, err)
	s, err := server.New(t.Context(), server.Config{Directory: site, Transport: sip})
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s, options{server: sip.Addr().String(), store: store, user: alice, group: fire}
}

// use switches the handset on, presses the buttons, waits until the server holds that
// many alerts, and switches it off. It returns what was displayed.
func use(t *testing.T, s *server.Server, o options, buttons string, alerts int) string {
	stdin, finger, err := os.Pipe()
	require.NoError(t, err)
	defer stdin.Close()
	defer finger.Close()
	display, err := os.Create(filepath.Join(t.TempDir(), "display"))
	require.NoError(t, err)
	defer display.Close()
	done := make(chan error, 1)
	go func() { done <- run(o, stdin, display) }()
	_, err = finger.WriteString(buttons)
	require.NoError(t, err)
	require.Eventually(t, func() bool { return len(s.Group(fire).Alerts) == alerts }, 30*time.Second, 10*time.Millisecond)
	finger.Close()
	require.NoError(t, <-done)
	shown, err := os.ReadFile(display.Name())
	require.NoError(t, err)
	return string(shown)
}

func TestAlertOutlivesBothSides(t *testing.T) {
	store := filepath.Join(t.TempDir(), "alice.db")
	first, o := serve(t, store)
	shown := use(t, first, o, "green\nred\n", 1)
	assert.Contains(t, shown, `green: the buttons are "red" and "clear"`)
	assert.Contains(t, shown, "own state: emergency")

	second, o := serve(t, store)
	use(t, second, o, "", 1) // Raised again with no button pressed.
	assert.Contains(t, use(t, second, o, "clear\n", 0), "own state: normal")
}

func TestBadServerIsAnError(t *testing.T) {
	o := options{store: filepath.Join(t.TempDir(), "alice.db"), user: alice, group: fire}
	assert.ErrorIs(t, run(o, strings.NewReader(""), t.Output()), siptransport.ErrBadConfig)
}
