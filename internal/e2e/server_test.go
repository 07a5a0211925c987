package e2e

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// The identities of the sample site.
const (
	fire     = "sip:fire@mcx.example"
	command  = "sip:command@mcx.example" // a chat group of alice and dispatch
	alice    = "sip:alice@mcx.example"   // may do everything
	bob      = "sip:bob@mcx.example"     // may raise, and not cancel a group's state
	carol    = "sip:carol@mcx.example"   // may raise nothing
	dispatch = "sip:dispatch@mcx.example"
)

// short returns "alice" for "sip:alice@mcx.example". Another domain is kept.
func short[T ~string](identity T) string {
	return strings.TrimSuffix(strings.TrimPrefix(string(identity), "sip:"), "@mcx.example")
}

// server is examples/server, through its restarts.
type server struct {
	*process
	t         *testing.T
	sip, http netip.AddrPort
	data      string
	arguments []string
}

// sampleServer starts a server on the sample site.
func sampleServer(t *testing.T) *server {
	t.Helper()
	return startServer(t, testenv.Shared(t, "site"), freeAddress(t))
}

func startServer(t *testing.T, site string, sip netip.AddrPort, arguments ...string) *server {
	t.Helper()
	s := &server{t: t, sip: sip, http: netip.AddrPortFrom(loopback, sip.Port()+1), data: t.TempDir()}
	s.arguments = append([]string{"-site", site, "-sip", s.sip.String(), "-http", s.http.String(), "-data", s.data}, arguments...)
	s.start()
	t.Cleanup(s.stop)
	return s
}

func (s *server) start() {
	s.t.Helper()
	program, err := serverProgram()
	require.NoError(s.t, err)
	s.process = startProcess(s.t, s.data, program, s.arguments...)
	listens := func() bool { return strings.Contains(s.printed(), "listening on") }
	happens(func() bool { return listens() || s.ended() })
	require.True(s.t, listens(), "the server did not start:\n%s", s.printed())
}

// crash is kill -9.
func (s *server) crash() {
	s.t.Helper()
	require.False(s.t, s.ended(), "the server ended by itself:\n%s", tail(s.printed(), 4000))
	s.kill()
	s.loggedNoError()
}

// loggedNoError lets only a slow disk pass, which a busy machine has.
func (s *server) loggedNoError() {
	for line := range strings.Lines(s.printed()) {
		if !strings.Contains(line, "overran its budget") {
			assert.False(s.t, strings.Contains(line, "level=ERROR") || strings.Contains(line, "DATA RACE"), line)
		}
	}
}

func (s *server) stop() {
	if s.cmd.Process.Signal(syscall.SIGTERM) == nil {
		if assert.True(s.t, happens(s.ended), "the server does not stop") {
			assert.NoError(s.t, s.err)
		}
	} else if s.ended() {
		assert.False(s.t, s.cmd.ProcessState.Exited(), "the server ended by itself")
	}
	s.loggedNoError()
	if s.t.Failed() {
		s.t.Logf("server at %s:\n%s", s.sip, tail(s.printed(), 1500))
	}
}

type auditEntry struct {
	Number           uint64
	Time             time.Time
	Event, By, Group string
	State            string
	AlertOf          string `json:"alert_of"`
}

func (s *server) audit() []auditEntry {
	data, err := os.ReadFile(filepath.Join(s.data, "audit.jsonl"))
	require.NoError(s.t, err)
	var entries []auditEntry
	for line := range bytes.Lines(data[:bytes.LastIndexByte(data, '\n')+1]) {
		var entry auditEntry
		require.NoError(s.t, json.Unmarshal(line, &entry))
		entries = append(entries, entry)
	}
	return entries
}

// changedOnly checks every change of state so far, as in "alice: emergency raised".
func (s *server) changedOnly(want ...string) {
	s.t.Helper()
	var got []string
	happens(func() bool {
		got = nil
		for _, entry := range s.audit() {
			got = append(got, short(entry.By)+": "+strings.Replace(entry.Event, "state", entry.State, 1))
		}
		return len(got) >= len(want)
	})
	require.Equal(s.t, want, got)
}

// reports waits until a page of the server has the line.
func (s *server) reports(path, line string) {
	s.t.Helper()
	s.serves(path, line, func(page string) bool { return slices.Contains(strings.Split(page, "\n"), line) })
}

// lists waits until a page of the control API has the text in it.
func (s *server) lists(path, text string) {
	s.t.Helper()
	s.serves(path, text, func(page string) bool { return strings.Contains(page, text) })
}

func (s *server) serves(path, wanted string, has func(page string) bool) {
	s.t.Helper()
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	require.True(s.t, happens(func() bool {
		response, err := web.Get("http://" + s.http.String() + path)
		require.NoError(s.t, err)
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		require.NoError(s.t, err)
		return has(string(page))
	}), "%s never said %q", path, wanted)
}

// freesItsMedia waits until no call holds a port.
func (s *server) freesItsMedia() {
	s.t.Helper()
	s.reports("/metrics", "mcptt_media_sessions 0")
}

// catchesUp waits for a store that has overrun its budget. Until then, what was
// acknowledged need not be on disk.
func (s *server) catchesUp() {
	s.t.Helper()
	s.reports("/healthz", "ok")
}

// site is a folder of documents, made from the sample site's.
type site struct {
	t      *testing.T
	folder string
}

// copySite copies the sample site, with pairs of old and new text replaced.
func copySite(t *testing.T, replace ...string) site {
	s := site{t, t.TempDir()}
	s.add("service-config.xml", "service-config.xml", replace...)
	s.addAll("", replace...)
	return s
}

// addAll adds a copy of each group and user, in files whose names have the prefix.
func (s site) addAll(prefix string, replace ...string) {
	for _, kind := range []string{"groups", "users"} {
		files, err := os.ReadDir(testenv.Shared(s.t, "site", kind))
		require.NoError(s.t, err)
		for _, file := range files {
			s.add(kind+"/"+prefix+file.Name(), kind+"/"+file.Name(), replace...)
		}
	}
}

func (s site) add(file, sample string, replace ...string) {
	data, err := os.ReadFile(testenv.Shared(s.t, "site", sample))
	require.NoError(s.t, err)
	path := filepath.Join(s.folder, file)
	require.NoError(s.t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(s.t, os.WriteFile(path, []byte(strings.NewReplacer(replace...).Replace(string(data))), 0o600))
}

// admit makes users of other systems members of fire, with the rights of alice.
func (s site) admit(users ...string) {
	entries := ""
	for _, user := range users {
		entries += `<entry uri="` + user + `"><mcpttgi:user-priority>5</mcpttgi:user-priority></entry>`
		s.add("users/"+short(user)+".xml", "users/alice.xml", alice, user)
	}
	s.add("groups/fire.xml", "groups/fire.xml", "</list>", entries+"</list>")
}
