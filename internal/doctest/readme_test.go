package doctest_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

func fileText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// The example has a test that runs it.
func TestReadmeShowsTheFirstProgram(t *testing.T) {
	program := fileText(t, filepath.Join(testenv.Root(), "examples", "alert", "main.go"))
	assert.Contains(t, fileText(t, filepath.Join(testenv.Root(), "README.md")), "```go\n"+program+"```")
	assert.LessOrEqual(t, strings.Count(program, "\n"), 50)
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):# ]+)(#[^)]*)?\)`)
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md"} {
		pages, err := filepath.Glob(filepath.Join(testenv.Root(), pattern))
		require.NoError(t, err)
		for _, page := range pages {
			for _, match := range link.FindAllStringSubmatch(fileText(t, page), -1) {
				_, err := os.Stat(filepath.Join(filepath.Dir(page), match[1]))
				assert.NoError(t, err, page)
			}
		}
	}
}
