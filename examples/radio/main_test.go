//go:build unix

package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/term"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	fire           = "sip:fire@mcx.example"
	patience, tick = 30 * time.Second, 10 * time.Millisecond
)

type lab struct {
	*testing.T
	server  *server.Server
	address string
	site    *group.Site
	sip     *siptransport.Transport
}

func newLab(t *testing.T) lab {
	site, err := group.LoadDir("../server/site")
	require.NoError(t, err)
	relay, err := media.NewRelay(media.Config{})
	require.NoError(t, err)
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	require.NoError(t, err)
	s, err := server.New(t.Context(), server.Config{Directory: site, Transport: sip, Relay: relay})
	require.NoError(t, err)
	t.Cleanup(func() { s.Close(); relay.Close() })
	return lab{t, s, sip.Addr().String(), site, sip}
}

// operator sits at a radio.
type operator struct {
	*testing.T
	keyboard io.WriteCloser
	done     chan struct{}

	mu     sync.Mutex
	shown  []byte
	cursor int
}

func (l lab) switchOn(user string, keyboard io.WriteCloser, stdin, stdout *os.File, display io.Reader, flags ...string) *operator {
	if !slices.Contains(flags, "-xcap") {
		flags = append([]string{"-server", l.address}, flags...)
	}
	o, err := parseOptions(append([]string{"-user", user + "@mcx.example"}, flags...), l.Output())
	require.NoError(l, err)
	op := &operator{T: l.T, keyboard: keyboard, done: make(chan struct{})}
	go func() { _, _ = io.Copy(op, display) }()
	ctx, stop := context.WithCancel(l.Context())
	go func() { defer close(op.done); assert.NoError(l, run(ctx, o, stdin, stdout)) }()
	l.Cleanup(func() { stop(); <-op.done; keyboard.Close(); stdout.Close() })
	op.sees(user + " | fire: ")
	require.Eventually(l, func() bool {
		for _, device := range l.server.Group(fire).Affiliated {
			if device.User == o.user {
				return true
			}
		}
		return false
	}, patience, tick)
	return op
}

func (l lab) piped(user string, flags ...string) *operator {
	stdin, keyboard, err := os.Pipe()
	require.NoError(l, err)
	display, stdout, err := os.Pipe()
	require.NoError(l, err)
	return l.switchOn(user, keyboard, stdin, stdout, display, flags...)
}

func (op *operator) Write(text []byte) (int, error) {
	op.mu.Lock()
	defer op.mu.Unlock()
	op.shown = append(op.shown, text...)
	return len(text), nil
}

// types presses keys, and looks only at what is shown from then on.
func (op *operator) types(keys string) {
	op.mu.Lock()
	op.cursor = len(op.shown)
	op.mu.Unlock()
	_, err := io.WriteString(op.keyboard, keys)
	require.NoError(op, err)
}

func (op *operator) sees(text string) {
	op.Helper()
	require.EventuallyWithT(op, func(c *assert.CollectT) {
		op.mu.Lock()
		defer op.mu.Unlock()
		assert.Contains(c, string(op.shown[op.cursor:]), text)
	}, patience, tick)
}

func (l lab) groupIs(state mcptt.CallType, alerts int) {
	l.Helper()
	require.EventuallyWithT(l, func(c *assert.CollectT) {
		status := l.server.Group(fire)
		assert.Equal(c, state, status.Type)
		assert.Len(c, status.Alerts, alerts)
	}, patience, tick)
}

// speechFile is ten frames of mode 2 in the storage format of RFC 4867 5.
func speechFile(t *testing.T) (path string, content []byte) {
	content = []byte("#!AMR-WB\n")
	for i := range byte(10) {
		content = append(append(content, 2<<3|4), bytes.Repeat([]byte{(i + 1) << 3}, 32)...)
	}
	path = filepath.Join(t.TempDir(), "speech.awb")
	require.NoError(t, os.WriteFile(path, content, 0o600))
	return path, content
}

func TestIncidentOnATerminal(t *testing.T) {
	l := newLab(t)
	speech, spoken := speechFile(t)
	heard := filepath.Join(t.TempDir(), "heard.awb")
	bob := l.piped("bob", "-record", heard)
	master, tty, err := pty.Open()
	require.NoError(t, err)
	cooked, err := term.GetState(int(tty.Fd()))
	require.NoError(t, err)
	alice := l.switchOn("alice", master, tty, tty, master, "-speech", speech, "-position", "51.5,-0.125")

	alice.types("a")
	alice.sees("YOU: EMERGENCY")
	bob.sees("ALERT from sip:alice@mcx.example (North Fire) at 51.5000, -0.1250")

	alice.types("e")
	alice.sees("\x1b[1;97;41m alice | fire: emergency | floor idle")
	bob.sees("bob | fire: emergency | floor idle | alerts: 1")

	alice.types(" ")
	bob.sees("sip:alice@mcx.example has the floor")
	alice.sees("sent 0.20 s of speech")
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		recorded, _ := os.ReadFile(heard)
		assert.Equal(c, spoken, recorded)
	}, patience, tick)

	bob.types("c") // His profile does not allow it.
	bob.sees("failed: ")
	l.groupIs(mcptt.Emergency, 1)

	alice.types("c")
	l.groupIs(mcptt.Normal, 0)
	bob.sees("alert of sip:alice@mcx.example in " + fire + " cancelled")

	alice.types("p")
	bob.sees("fire: imminent peril |")
	alice.types("c")
	l.groupIs(mcptt.Normal, 0)

	alice.types("h")
	alice.sees("no call")
	alice.types("\x03")
	<-alice.done
	after, err := term.GetState(int(tty.Fd()))
	require.NoError(t, err)
	assert.Equal(t, cooked, after, "the terminal is restored")
}

func TestSpaceHoldsTheFloorUntilPressedAgain(t *testing.T) {
	l := newLab(t)
	alice, bob := l.piped("alice"), l.piped("bob")
	bob.keyboard.Close() // He goes on listening.
	alice.types(" ")
	alice.sees("you are talking")
	bob.sees("alice is talking")
	alice.types(" ")
	alice.sees(" s of speech\n")
	require.Eventually(t, func() bool { return len(l.server.Group(fire).Talkers) == 0 }, patience, tick)
}

func TestKeysActInTheirOrder(t *testing.T) {
	l := newLab(t)
	alice := l.piped("alice")
	alice.types("ecaca") // Faster than the server answers.
	alice.sees("call with " + fire)
	l.groupIs(mcptt.Normal, 1)
	alice.types("q")
	alice.sees("switching off does not cancel your emergency")
}

func TestRefusedAlertIsShown(t *testing.T) {
	carol := newLab(t).piped("carol")
	carol.types("a")
	carol.sees("failed: ")
}

func TestArrowsAreNotButtons(t *testing.T) {
	keys := readKeys(strings.NewReader("\x1b[A\x1b[1;5C\x1bOP\x1b[[AE\x1bq"))
	assert.Equal(t, "eq", string([]byte{<-keys, <-keys}))
}

func TestNamesCannotSteerTheTerminal(t *testing.T) {
	assert.Equal(t, "Süd?[2J??Fire", printable("Süd\x1b[2J\r\u009bFire"))
}

func TestBadFilesAreRefusedAndKept(t *testing.T) {
	l := newLab(t)
	precious, content := speechFile(t)
	o := options{server: l.address, user: "sip:alice@mcx.example", group: fire, record: precious}
	assert.ErrorIs(t, run(t.Context(), o, nil, nil), os.ErrExist)
	kept, err := os.ReadFile(precious)
	require.NoError(t, err)
	assert.Equal(t, content, kept)

	o.record, o.speech = "", "main.go"
	assert.ErrorIs(t, run(t.Context(), o, nil, nil), media.ErrInvalidSpeech)
}

func TestBadFlags(t *testing.T) {
	for _, arguments := range []string{"-position 91,0", "-position 51", "-position NaN,0", "-user http://x", "extra"} {
		var stderr strings.Builder
		_, err := parseOptions(strings.Fields(arguments), &stderr)
		assert.Error(t, err, arguments)
		assert.NotEmpty(t, stderr.String(), arguments)
	}
}
