package testenv

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Compile builds a C program against an outside library, which is missing if its
// header is, and returns the program's path.
func Compile(t testing.TB, source, header, library string) string {
	t.Helper()
	compiler := Program(t, "gcc")
	probe := exec.CommandContext(t.Context(), compiler, "-E", "-x", "c", "-")
	probe.Stdin = strings.NewReader("#include <" + header + ">\n")
	if probe.Run() != nil {
		Missing(t, "the library "+library)
	}
	program := filepath.Join(t.TempDir(), library)
	if out, err := exec.CommandContext(t.Context(), compiler, "-o", program, source, "-l"+library).CombinedOutput(); err != nil {
		t.Fatalf("compiling %s: %v\n%s", source, err, out)
	}
	return program
}
