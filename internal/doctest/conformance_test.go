package doctest_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

var (
	codeSpan      = regexp.MustCompile("`([^`]+)`")
	qualifiedTest = regexp.MustCompile(`^[\w/]+\.(Test|Fuzz)`)
	testFunction  = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w*)\((?:.*\{ play\(t, "(.+)"\) \}$)?`)
	transcript    = regexp.MustCompile(`(?m)^== (\S+)`)
	transcriptKey = regexp.MustCompile(`(?m)^\t"([\w-]+)": `)
)

func submatches(t *testing.T, tree fs.FS, file string, pattern *regexp.Regexp) [][]string {
	t.Helper()
	text, err := fs.ReadFile(tree, file)
	require.NoError(t, err)
	return pattern.FindAllStringSubmatch(string(text), -1)
}

// existingTests reads the sources, so nothing is compiled. It returns names as the
// pages write them: "floor.TestX", "examples/floor.TestX", "iwf.TestX/transcript" and,
// for the simulator, "file/transcript".
func existingTests(t *testing.T, tree fs.FS) map[string]bool {
	t.Helper()
	names := map[string]bool{}
	addTranscripts := func(prefix, file string, pattern *regexp.Regexp) {
		for _, heading := range submatches(t, tree, file, pattern) {
			names[prefix+"/"+heading[1]] = true
		}
	}
	require.NoError(t, fs.WalkDir(tree, ".", func(file string, entry fs.DirEntry, err error) error {
		switch folder := path.Dir(file); {
		case file == ".git" && entry.IsDir():
			return fs.SkipDir
		case folder == "internal/sim/testdata" && path.Ext(file) == ".txt":
			addTranscripts(strings.TrimSuffix(path.Base(file), ".txt"), file, transcript)
		case strings.HasSuffix(file, "_test.go"):
			if file == "internal/sim/multicast_test.go" {
				addTranscripts("sim.TestMulticastTranscripts", file, transcriptKey)
			}
			qualifier := folder
			if !strings.HasPrefix(folder, "examples/") {
				qualifier = path.Base(folder)
			}
			for _, function := range submatches(t, tree, file, testFunction) {
				name, played := qualifier+"."+function[1], function[2]
				names[name] = true
				if played != "" {
					addTranscripts(name, path.Join(folder, "testdata", played), transcript)
				}
			}
		}
		return err
	}))
	return names
}

// citedTests returns all that a page has in a last column headed "Tests", and the
// names of tests elsewhere. A cell of that column with no name is returned whole.
func citedTests(page string) []string {
	var names []string
	inTable := false
	for line := range strings.Lines(page) {
		line = strings.TrimSpace(line)
		elsewhere, cell := line, ""
		switch {
		case strings.HasSuffix(line, "| Tests |"):
			inTable = true
		case !strings.HasPrefix(line, "|"):
			inTable = false
		case inTable && !strings.HasPrefix(line, "|-"):
			row := strings.TrimSuffix(line, "|")
			last := strings.LastIndex(row, "|")
			elsewhere, cell = row[:last], row[last+1:]
		}
		for _, span := range codeSpan.FindAllStringSubmatch(elsewhere, -1) {
			if qualifiedTest.MatchString(span[1]) {
				names = append(names, span[1])
			}
		}
		if cell != "" {
			for name := range strings.SplitSeq(cell, ",") {
				names = append(names, strings.Trim(name, " `"))
			}
		}
	}
	return names
}

func TestConformancePagesNameTestsThatExist(t *testing.T) {
	tree := os.DirFS(testenv.Root())
	existing := existingTests(t, tree)
	pages, err := fs.Glob(tree, "docs/conformance/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, pages)
	for _, page := range pages {
		text, err := fs.ReadFile(tree, page)
		require.NoError(t, err)
		cited := citedTests(string(text))
		assert.NotEmpty(t, cited, "%s names no test", page)
		for _, name := range cited {
			assert.True(t, existing[name], "%s names %q, which is no test or transcript", page, name)
		}
	}
}

func TestEveryCitationIsFound(t *testing.T) {
	const page = "See `a.TestOne` and `mcptt/role`.\n\n" +
		"| Clause | Tests |\n|---|---|\n| `alert-ind` | `alert/two`, `b.FuzzThree` |\n| 1 | |\n| 2 | None |\n\n" +
		"| Clause | Why |\n|---|---|\n| 2 (`c.TestFour`) | `mcptt/call` |\n"
	assert.Equal(t, []string{"a.TestOne", "alert/two", "b.FuzzThree", "", "None", "c.TestFour"}, citedTests(page))
}
