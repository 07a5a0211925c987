package e2e

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// The command lines of the KMS, the server and the radio, on a site that protects everything.
func TestTheExamplesRunProtected(t *testing.T) {
	t.Parallel()
	programs, documents := t.TempDir(), copySite(t, ">false</mcpttgi:protect-", ">true</mcpttgi:protect-",
		"false</confidentiality-protection>", "true</confidentiality-protection>", "false</integrity-protection>", "true</integrity-protection>")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", programs, "./examples/kms", "./examples/radio")
	build.Dir = testenv.Root()
	output, err := build.CombinedOutput()
	require.NoError(t, err, string(output))
	prints := func(p *process, pattern string) string {
		t.Helper()
		wanted := regexp.MustCompile(pattern)
		require.True(t, happens(func() bool { return wanted.MatchString(p.printed()) }), "no %q in:\n%s", pattern, p.printed())
		return wanted.FindString(p.printed())
	}

	keys := startProcess(t, programs, filepath.Join(programs, "kms"), "-site", documents.folder, "-http", "127.0.0.1:0", "-data", "kms-data")
	kms := prints(keys, `http://127\.0\.0\.1:\d+`)
	s := startServer(t, documents.folder, freeAddress(t), "-kms", kms)
	assert.NotContains(t, s.printed(), "NOT protected")

	// Mode 0 frames of 17 bytes, in the storage format of RFC 4867 5.
	frame := append([]byte{0x04}, append(bytes.Repeat([]byte{0x5A}, 16), 0x50)...)
	require.NoError(t, os.WriteFile(filepath.Join(programs, "said.awb"), append([]byte("#!AMR-WB\n"), bytes.Repeat(frame, 100)...), 0o600))
	radio := func(user string, arguments ...string) (*process, io.Writer) {
		p := &process{cmd: exec.Command(filepath.Join(programs, "radio"), append(arguments, "-server", s.sip.String(), "-user", user, "-kms", kms, "-keys", short(user))...)}
		p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = programs, p, p, endsWithTheTests()
		keyboard, err := p.cmd.StdinPipe()
		require.NoError(t, err)
		starting.Lock()
		err = p.cmd.Start()
		starting.Unlock()
		require.NoError(t, err)
		t.Cleanup(func() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() })
		prints(p, "fire: normal")
		require.True(t, happens(func() bool {
			kept, _ := filepath.Glob(filepath.Join(programs, short(user), "*state*"))
			if len(kept) == 0 {
				return false
			}
			state, _ := os.ReadFile(kept[0])
			// A key with no time of activation is the one in use.
			return regexp.MustCompile(fire + `"[^}]*}[^}]*"Activation":"0001`).Match(state)
		}), "%s has no group key", user)
		return p, keyboard
	}
	listener, _ := radio(bob, "-record", "heard.awb", "-xcap", "http://"+s.http.String()+"/xcap")
	talker, keyboard := radio(alice, "-speech", "said.awb")
	_, err = io.WriteString(keyboard, "e ")
	require.NoError(t, err)
	prints(listener, "(?i)alert.*alice")
	require.True(t, happens(func() bool {
		heard, _ := os.ReadFile(filepath.Join(programs, "heard.awb"))
		return bytes.Contains(heard, frame)
	}), "bob:\n%s\nalice:\n%s", listener.printed(), talker.printed())
	assert.NotContains(t, s.printed()+listener.printed()+talker.printed(), "not protected")
}
