package main

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const moduleRoot = "../.."

// onlyCompiled says what the examples of a package need that a machine with only Go lacks.
// An example cannot skip, so these have no output to check.
var onlyCompiled = map[string]string{
	"mcptt/cluster":        "etcd",
	"mcptt/media/opencore": "the AMR-WB libraries",
}

func TestEachPublicPackageHasAnOverviewAndAnExample(t *testing.T) {
	folders := publicFolders(t)
	require.Contains(t, folders, "mcptt/server/core")
	for _, folder := range folders {
		overviews, examples := readDocumentation(t, folder)
		if assert.Len(t, overviews, 1, "the overviews of %s", folder) {
			assert.Regexp(t, "^Package "+path.Base(folder)+`\s`, overviews[0])
		}
		assert.NotEmpty(t, examples, "the examples of %s", folder)
		runs := slices.ContainsFunc(examples, func(e *doc.Example) bool { return e.Output != "" })
		assert.True(t, runs || onlyCompiled[folder] != "", "%s has no example with an Output comment", folder)
	}
}

// publicFolders returns the folders of the packages that a vendor can import.
func publicFolders(t *testing.T) (folders []string) {
	require.NoError(t, fs.WalkDir(os.DirFS(moduleRoot), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (entry.Name()[0] == '.' || slices.Contains([]string{"internal", "examples", "testdata", "vendor"}, entry.Name())):
			return fs.SkipDir
		case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
			folders = append(folders, path.Dir(name))
		}
		return nil
	}))
	slices.Sort(folders)
	return slices.Compact(folders)
}

func readDocumentation(t *testing.T, folder string) (overviews []string, examples []*doc.Example) {
	names, err := filepath.Glob(filepath.Join(moduleRoot, folder, "*.go"))
	require.NoError(t, err)
	var tests []*ast.File
	for _, name := range names {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
		require.NoError(t, err)
		if strings.HasSuffix(name, "_test.go") {
			tests = append(tests, file)
		} else if text := file.Doc.Text(); text != "" {
			overviews = append(overviews, text)
		}
	}
	return overviews, doc.Examples(tests...)
}
