package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

func TestSystemdAcceptsTheUnit(t *testing.T) {
	analyze := testenv.Program(t, "systemd-analyze")
	unit, err := os.ReadFile("mcptt-server.service")
	require.NoError(t, err)
	// systemd checks that the programs exist, and they are not installed here.
	installed := strings.NewReplacer("/usr/local/bin/mcptt-server", analyze, "/bin/kill", analyze).Replace(string(unit))
	path := filepath.Join(t.TempDir(), "mcptt-server.service")
	require.NoError(t, os.WriteFile(path, []byte(installed), 0o600))
	complaints, err := exec.CommandContext(t.Context(), analyze, "verify", path).CombinedOutput()
	require.NoError(t, err, "%s", complaints)
	require.NotContains(t, string(complaints), "mcptt-server.service", "an unknown key is only a warning")
}
