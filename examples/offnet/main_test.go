package main

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
)

const (
	asProgram = "OFFNET_TEST_AS_PROGRAM"
	patience  = time.Minute
	fire      = "sip:fire@mcx.example"
)

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// process is a running example.
type process struct {
	t     *testing.T
	cmd   *exec.Cmd
	input io.WriteCloser
	lines chan string
	// unread are the lines that no expect has matched.
	unread []string
}

func command(t *testing.T, arguments ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], append([]string{"-site", testenv.Shared(t, "site")}, arguments...)...)
	cmd.Env = append(os.Environ(), asProgram+"=1")
	return cmd
}

// start runs a user's radio on a host, or with none on the loopback interface.
func start(t *testing.T, host *netns.Host, name string, arguments ...string) *process {
	t.Helper()
	device, inside := "lo", func(f func()) { f() }
	if host != nil {
		device, inside = netns.Interface, host.Do
	}
	cmd := command(t, append(arguments, "-user", "sip:"+name+"@mcx.example", "-group", fire, "-iface", device)...)
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	cmd.Stderr = cmd.Stdout
	inside(func() { err = cmd.Start() })
	require.NoError(t, err)
	p := &process{t: t, cmd: cmd, input: input, lines: make(chan string, 1000)}
	go func() {
		defer close(p.lines)
		for scanner := bufio.NewScanner(output); scanner.Scan(); {
			p.lines <- scanner.Text()
		}
	}()
	p.expect("ready")
	return p
}

func (p *process) send(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.input, line+"\n")
	require.NoError(p.t, err)
}

// expect waits for a line with the text.
func (p *process) expect(text string) {
	p.t.Helper()
	timeout := time.After(patience)
	for i := 0; ; i++ {
		if i == len(p.unread) {
			select {
			case line, more := <-p.lines:
				require.True(p.t, more, "ended before %q, after %q", text, p.unread)
				p.unread = append(p.unread, line)
			case <-timeout:
				require.FailNow(p.t, "no such line", "%q is not in %q", text, p.unread)
			}
		}
		if strings.Contains(p.unread[i], text) {
			p.unread = append(p.unread[:i], p.unread[i+1:]...)
			return
		}
	}
}

// stop ends the input, and returns what the process printed that nobody expected.
func (p *process) stop() string {
	p.t.Helper()
	require.NoError(p.t, p.input.Close())
	for line := range p.lines {
		p.unread = append(p.unread, line)
	}
	require.NoError(p.t, p.cmd.Wait())
	return strings.Join(p.unread, "\n")
}

// speech is half a second of mode 0 (RFC 4867 5.3), each frame unlike the others.
func speech() []byte {
	file := []byte("#!AMR-WB\n")
	for i := range byte(25) {
		file = append(append(append(file, 0x04), bytes.Repeat([]byte{i + 1}, 16)...), 0)
	}
	return file
}

func TestIncidentOnABridge(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	lan, folder := netns.NewLAN(t), t.TempDir()
	file := func(name string) string { return filepath.Join(folder, name+".awb") }
	require.NoError(t, os.WriteFile(file("mayday"), speech(), 0o600))
	alice := start(t, lan.AddHost("10.0.0.1/24"), "alice")
	bob := start(t, lan.AddHost("10.0.0.2/24"), "bob", "-record", file("bob"))

	const alert = `ALERT from sip:alice@mcx.example ("North Fire") on sip:fire@mcx.example at 48.137000,11.575000`
	alice.send("location 48.137 11.575")
	alice.send("alert")
	bob.expect(alert)
	alice.expect("alert acknowledged by sip:bob@")

	carol := start(t, lan.AddHost("10.0.0.3/24"), "carol", "-record", file("carol"))
	carol.expect(alert)
	alice.expect("alert acknowledged by sip:carol@")
	alice.send("status")
	alice.expect("acknowledged by [sip:bob@mcx.example sip:carol@mcx.example]")

	alice.send("call")
	for _, listener := range []*process{bob, carol} {
		listener.expect("active, emergency, started by sip:alice@")
		listener.expect(`floor: taken by "sip:alice@`)
	}
	alice.send("say " + file("mayday"))
	for _, name := range []string{"bob", "carol"} {
		require.Eventually(t, func() bool {
			heard, err := os.ReadFile(file(name))
			return err == nil && bytes.Equal(speech(), heard)
		}, patience, 20*time.Millisecond, name)
	}

	bob.send("private sip:alice@mcx.example")
	alice.expect("private call sip:bob@mcx.example: connecting")

	alice.send("cancel all")
	for _, listener := range []*process{bob, carol} {
		listener.expect("alert cancelled: sip:alice@")
		listener.expect("group call sip:fire@mcx.example: active, normal")
		alice.expect("cancel acknowledged by")
	}
	for _, p := range []*process{alice, bob, carol} {
		require.NotRegexp(t, "ALERT|acknowledged|error|ERROR", p.stop())
	}
}

func TestRadiosShareOneHost(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	data := t.TempDir()
	alice, carol := start(t, nil, "alice", "-data", data), start(t, nil, "carol")
	carol.send("alert")
	carol.expect("error: offnet: not authorised")
	alice.send("allert")
	alice.expect(`error: not understood: "allert"`)
	alice.send("alert")
	carol.expect("ALERT from sip:alice@")
	alice.expect("alert acknowledged by sip:carol@")
	require.NotContains(t, alice.stop(), "ALERT", "a radio knows its own echo")

	alice = start(t, nil, "alice", "-data", data)
	alice.send("status")
	alice.expect("alerting sip:fire@mcx.example, acknowledged by [sip:carol@mcx.example]")
	alice.send("cancel")
	carol.expect("alert cancelled: sip:alice@")
	alice.stop()
	carol.stop()
}

func TestBadCommandLines(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	for want, arguments := range map[string]string{
		"usage:":                        "-user sip:alice@mcx.example",
		"profile of sip:zoe@":           "-user sip:zoe@mcx.example -group " + fire + " -iface lo",
		"group sip:police@":             "-user sip:alice@mcx.example -group sip:police@mcx.example -iface lo",
		`interface "radio7"`:            "-user sip:alice@mcx.example -group " + fire + " -iface radio7",
		"not a sip:, sips: or tel: ide": "-user alice -group " + fire + " -iface lo",
	} {
		output, err := command(t, strings.Fields(arguments)...).CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(output), want)
	}
}
