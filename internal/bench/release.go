//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// release is the commit of the server that today's is compared with.
const release = "a3a74606703c576f6b86a08aaf07a0230d180c50"

// buildRelease returns this program as it was at the release, from the checkout's history.
// Its children take the same orders.
func (b *bench) buildRelease() string {
	folder := must(os.MkdirTemp(b.folder, ""))
	archive, program := filepath.Join(folder, "source.tar"), filepath.Join(folder, "bench")
	output := func(in, name string, args ...string) []byte {
		command := exec.Command(name, args...)
		command.Dir = in
		said, err := command.CombinedOutput()
		if err != nil {
			check(fmt.Errorf("building the release needs a clone with its history: %s: %w: %s", name, err, said))
		}
		return bytes.TrimSpace(said)
	}
	output(string(output("", "git", "rev-parse", "--show-toplevel")), "git", "archive", "-o", archive, release)
	output(folder, "tar", "-xf", archive)
	output(folder, "go", "build", "-buildvcs=false", "-trimpath", "-o", program, "./internal/bench")
	return program
}
