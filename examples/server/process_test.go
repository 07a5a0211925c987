package main

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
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
	fire     mcptt.GroupID = "sip:fire@mcx.example"
	alice    mcptt.UserID  = "sip:alice@mcx.example"
	bob      mcptt.UserID  = "sip:bob@mcx.example"
	dispatch mcptt.UserID  = "sip:dispatch@mcx.example"

	patience = 45 * time.Second
	// asServer makes the test binary the server, so that a test can signal it.
	asServer = "MCPTT_TEST_AS_SERVER"
)

func TestMain(m *testing.M) {
	if os.Getenv(asServer) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(25 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "never happened: %s", what)
	}
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// process is a running server.
type process struct {
	t              *testing.T
	command        *exec.Cmd
	stdout, stderr transcript
	wait           func() error
	arguments      []string
	sip, web       string
}

func launch(t *testing.T, arguments ...string) *process {
	p := &process{t: t, arguments: arguments, command: exec.Command(os.Args[0], arguments...)}
	p.command.Env, p.command.Stdout, p.command.Stderr = append(os.Environ(), asServer+"=1"), &p.stdout, &p.stderr
	require.NoError(t, p.command.Start())
	p.wait = sync.OnceValue(p.command.Wait)
	t.Cleanup(func() {
		p.kill()
		assert.NotContains(t, p.stderr.String(), "DATA RACE")
		if t.Failed() {
			t.Logf("%v:\n%s", arguments, p.stderr.String())
		}
	})
	return p
}

// serve starts a server on free ports. A later flag overrides an earlier one.
func serve(t *testing.T, arguments ...string) *process {
	t.Helper()
	p := launch(t, append([]string{"-sip", "127.0.0.1:0", "-http", "127.0.0.1:0", "-data", t.TempDir()}, arguments...)...)
	p.sip, p.web = p.prints(&p.stdout, `^listening on (\S+) as sip:mcptt@\S+.*\n$`), p.prints(&p.stderr, `url=(\S+)\n`)
	return p
}

func (p *process) prints(in *transcript, pattern string) string {
	p.t.Helper()
	var match []string
	expression := regexp.MustCompile(pattern)
	eventually(p.t, "printing "+pattern, func() bool {
		match = expression.FindStringSubmatch(in.String())
		return match != nil
	})
	return match[len(match)-1]
}

func (p *process) again() *process { return serve(p.t, append(p.arguments, "-sip", p.sip)...) }

func (p *process) kill() {
	_ = p.command.Process.Kill()
	_ = p.wait()
}

// killOnceStored waits for what is written in the background. A call's legs are queued after
// 100 ms. Writes keep their order, and a registration is answered after its own.
func (p *process) killOnceStored() {
	time.Sleep(300 * time.Millisecond)
	latecomer := newRadio(p.t, siptransport.ClientConfig{Server: p.sip}, client.Config{User: dispatch})
	eventually(p.t, "a registration", latecomer.Online)
	require.NoError(p.t, latecomer.Close())
	p.kill()
}

func (p *process) stop() {
	require.NoError(p.t, p.command.Process.Signal(syscall.SIGTERM))
	require.NoError(p.t, p.wait())
}

func (p *process) get(path string) string {
	response, err := (&http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}).Get(p.web + path)
	require.NoError(p.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	require.NoError(p.t, err)
	require.Equal(p.t, http.StatusOK, response.StatusCode)
	return string(page)
}

func (p *process) shows(path string, lines ...string) {
	p.t.Helper()
	eventually(p.t, path+" showing "+strings.Join(lines, " or "), func() bool {
		return slices.ContainsFunc(strings.Split(p.get(path), "\n"), func(line string) bool { return slices.Contains(lines, line) })
	})
}

type radio struct {
	*client.Client
	t *testing.T
}

func newRadio(t *testing.T, sip siptransport.ClientConfig, config client.Config) radio {
	transport, err := siptransport.NewClient(sip)
	require.NoError(t, err)
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	config.Transport, config.Voice = transport, voice
	c, err := client.New(config)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = c.Close()
		_ = voice.Close()
	})
	return radio{c, t}
}

// member returns a radio that is affiliated to fire.
func member(t *testing.T, user mcptt.UserID, server string) radio {
	t.Helper()
	return newRadio(t, siptransport.ClientConfig{Server: server}, client.Config{User: user}).affiliated()
}

func (r radio) affiliated() radio {
	r.t.Helper()
	require.NoError(r.t, r.Affiliate(patiently(r.t), fire))
	return r
}

func (r radio) alert() {
	r.t.Helper()
	require.NoError(r.t, r.Alert(patiently(r.t), fire))
}

// showsAlerts waits until the alerts of these users stand, and no other.
func (r radio) showsAlerts(users ...mcptt.UserID) {
	r.t.Helper()
	eventually(r.t, string(r.Device().User)+" showing the alerts", func() bool {
		return slices.EqualFunc(r.Alerts(), users, func(a client.Alert, user mcptt.UserID) bool { return a.User == user })
	})
}

func (r radio) showsState(state mcptt.CallType) {
	r.t.Helper()
	eventually(r.t, "fire being "+state.String(), func() bool { return r.Status(client.Group(fire)).State == state })
}

// refusal returns why the radio could not go online.
func (r radio) refusal() *mcptt.RefusedError {
	r.t.Helper()
	for timeout := patiently(r.t); ; {
		select {
		case event := <-r.Events():
			if connection, ok := event.(*client.Connection); ok {
				var refused *mcptt.RefusedError
				require.ErrorAs(r.t, connection.Err, &refused)
				return refused
			}
		case <-timeout.Done():
			r.t.Fatal("the radio got no answer")
		}
	}
}
