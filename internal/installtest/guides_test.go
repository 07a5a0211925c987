//go:build release && linux

package installtest

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

var (
	codeBlock = regexp.MustCompile("(?s)(.*?)```(\\w+)\n(.*?)```")
	savedAs   = regexp.MustCompile("Save\\s+this\\s+as\\s+`([^`]+)`")
	address   = regexp.MustCompile(`127\.0\.0\.1:\d+`)
)

// Each guide is followed in an empty folder: its files are saved, its commands run, and what it
// says will be printed is. Only its ports are changed, to free ones.
func TestGuidesWork(t *testing.T) {
	guides, err := filepath.Glob(filepath.Join(testenv.Root(), "docs", "guides", "*.md"))
	require.NoError(t, err)
	require.NotEmpty(t, guides)
	testenv.Program(t, "curl")
	for _, guide := range guides {
		t.Run(filepath.Base(guide), func(t *testing.T) {
			folder := filepath.Join(t.TempDir(), "empty")
			require.NoError(t, os.Mkdir(folder, 0o700))
			require.NoError(t, os.Symlink(testenv.Root(), filepath.Join(folder, "..", "sdk")))
			var script, expected string
			for _, block := range codeBlock.FindAllStringSubmatch(withFreePorts(t, string(read(t, guide))), -1) {
				switch prose, language, code := block[1], block[2], block[3]; language {
				case "sh":
					script += code
				case "text":
					expected += code
				default:
					name := savedAs.FindStringSubmatch(prose)
					require.NotNil(t, name, "the guide does not say where this goes:\n%s", code)
					write(t, filepath.Join(folder, name[1]), []byte(code))
				}
			}
			require.NotEmpty(t, expected)
			printed := runScript(t, folder, script)
			for line := range strings.Lines(expected) {
				assert.Contains(t, printed, strings.TrimSpace(line))
			}
		})
	}
}

func withFreePorts(t *testing.T, text string) string {
	free := map[string]string{}
	return address.ReplaceAllStringFunc(text, func(given string) string {
		if free[given] == "" {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			require.NoError(t, err)
			free[given] = listener.Addr().String()
			require.NoError(t, listener.Close())
		}
		return free[given]
	})
}

// runScript ends all that the script has started, which share its process group.
func runScript(t *testing.T, folder, script string) string {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	var printed bytes.Buffer
	command := exec.CommandContext(ctx, "bash", "-e", "-c", script)
	command.Dir, command.Stdout, command.Stderr, command.WaitDelay = folder, &printed, &printed, 30*time.Second
	command.Env = append(os.Environ(), "GOWORK=off")
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	require.NoError(t, command.Start())
	defer func() { _ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }() // Most often none is left.
	err := command.Wait()
	require.NoError(t, err, printed.String())
	return printed.String()
}
