package doctest_test

import (
	"io/fs"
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
	assert.LessOrEqual(t, strings.Count(program, "\n"), 30)
}

var (
	link    = regexp.MustCompile(`\]\(([^):# ]*)(?:#([^)]*))?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.+)$`)
	noLabel = regexp.MustCompile(`[^\p{L}\p{N} _-]`)
)

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(page string) (anchors []string) {
	for _, match := range heading.FindAllStringSubmatch(page, -1) {
		anchors = append(anchors, strings.ReplaceAll(noLabel.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return anchors
}

func TestEveryPageIsReachedFromTheReadmeByLinksThatHold(t *testing.T) {
	readme := filepath.Join(testenv.Root(), "README.md")
	reached := map[string]bool{readme: true}
	for pages := []string{readme}; len(pages) > 0; pages = pages[1:] {
		for _, match := range link.FindAllStringSubmatch(fileText(t, pages[0]), -1) {
			target := pages[0]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(pages[0]), match[1])
			}
			if _, err := os.Stat(target); !assert.NoError(t, err, pages[0]) || filepath.Ext(target) != ".md" {
				continue
			}
			if match[2] != "" {
				assert.Contains(t, anchorsOf(fileText(t, target)), match[2], "%s links to %s", pages[0], target)
			}
			if !reached[target] {
				reached[target], pages = true, append(pages, target)
			}
		}
	}
	require.NoError(t, filepath.WalkDir(filepath.Join(testenv.Root(), "docs"), func(path string, _ fs.DirEntry, err error) error {
		assert.True(t, reached[path] || filepath.Ext(path) != ".md", "nothing links to %s", path)
		return err
	}))
}
