package installtest

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const modulePath = "github.com/mcptt-go/sdk"

// shell runs programs in a folder, with additions to the environment.
type shell struct {
	folder string
	env    []string
}

// run returns the standard output of a program that must succeed.
func (s shell) run(t *testing.T, program string, arguments ...string) string {
	t.Helper()
	var stderr strings.Builder
	command := exec.CommandContext(t.Context(), testenv.Program(t, program), arguments...)
	command.Dir, command.Env, command.Stderr = s.folder, append(os.Environ(), s.env...), &stderr
	stdout, err := command.Output()
	require.NoError(t, err, "%s %s\n%s", program, strings.Join(arguments, " "), &stderr)
	return strings.TrimSuffix(string(stdout), "\n")
}

// within reports whether a package is one of the roots, or below one.
func within(path string, roots ...string) bool {
	for _, root := range roots {
		if path == root || strings.HasPrefix(path, root+"/") {
			return true
		}
	}
	return false
}
