package sim_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
)

// transcripts returns those of testdata by name. A file holds several, each after a
// line "== name".
func transcripts(t *testing.T) map[string]string {
	t.Helper()
	files, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	all := map[string]string{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		parts := strings.Split(string(text), "\n== ")
		lines := strings.Count(parts[0], "\n") + 1
		for _, part := range parts[1:] {
			name, body, _ := strings.Cut(part, "\n")
			// The padding makes an error's line number that of the file.
			all[strings.TrimSuffix(filepath.Base(file), ".txt")+"/"+name] = strings.Repeat("\n", lines+1) + body
			lines += strings.Count(part, "\n") + 1
		}
	}
	require.NotEmpty(t, all)
	return all
}

func TestTranscripts(t *testing.T) {
	for name, transcript := range transcripts(t) {
		t.Run(name, func(t *testing.T) {
			if err := sim.NewScript(1).Play(transcript); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestFalseExpectationsFail(t *testing.T) {
	const alert = "start alice bob in=fire\nalice: alert fire\n"
	for expectation, cause := range map[string]string{
		"  carol: alert raised":                          "did not happen",
		"  bob: alert raised user=carol":                 "did not happen",
		"  ! bob: alert raised":                          "happened",
		"  1 alice>server MESSAGE":                       "times",
		"  bob: alert raised\n  alice>server alert=true": "happened too early",
		"": "expects nothing",
	} {
		require.ErrorContains(t, sim.NewScript(1).Play(alert+expectation), cause)
	}
}
