//go:build release

package installtest

import (
	"bytes"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const version = "v0.1.0"

func TestInstallFromGitURL(t *testing.T) {
	repository := shell{trackedFiles(t), plainGit}
	repository.run(t, "git", "init", "-q")
	repository.run(t, "git", "add", "-f", ".")
	repository.run(t, "git", "-c", "user.name=test", "-c", "user.email=test@mcx.example", "commit", "-q", "-m", "Release")
	repository.run(t, "git", "tag", version)

	runFirstProgram(t, repository.folder,
		"GOPROXY="+dependencies(t), "GONOPROXY="+modulePath, "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url."+fileURL(repository.folder)+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+modulePath)
}

func TestInstallFromModuleZip(t *testing.T) {
	source, proxy := trackedFiles(t), t.TempDir()
	var archive bytes.Buffer
	require.NoError(t, zip.CreateFromDir(&archive, module.Version{Path: modulePath, Version: version}, source))
	for name, content := range map[string][]byte{
		"list":            []byte(version + "\n"),
		version + ".info": []byte(`{"Version":"` + version + `"}`),
		version + ".mod":  read(t, filepath.Join(source, "go.mod")),
		version + ".zip":  archive.Bytes(),
	} {
		write(t, filepath.Join(proxy, modulePath, "@v", name), content)
	}
	runFirstProgram(t, source, "GOPROXY="+fileURL(proxy)+","+dependencies(t), "GONOPROXY=none")
}

// plainGit ignores the user's settings, and cannot reach a network.
var plainGit = []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file"}

// runFirstProgram runs examples/alert in a fresh module, with an empty module cache.
func runFirstProgram(t *testing.T, source string, env ...string) {
	cache := t.TempDir()
	env = append(env, "GOMODCACHE="+cache, "GOFLAGS=-modcacherw", "GOSUMDB=off", "GOTOOLCHAIN=local", "GOWORK=off")
	stranger := shell{t.TempDir(), append(env, plainGit...)}
	write(t, filepath.Join(stranger.folder, "main.go"), read(t, filepath.Join(source, "examples", "alert", "main.go")))
	stranger.run(t, "go", "mod", "init", "vendor.example/first")
	stranger.run(t, "go", "get", modulePath+"@"+version)
	stranger.run(t, "go", "get", ".")
	assert.Equal(t, filepath.Join(cache, modulePath+"@"+version), stranger.run(t, "go", "list", "-m", "-f", "{{.Dir}}", modulePath))
	assert.Equal(t, "Bob sees an alert from sip:alice@mcx.example in sip:fire@mcx.example", stranger.run(t, "go", "run", "."))
}

// dependencies returns the local module cache as a proxy.
func dependencies(t *testing.T) string {
	checkout := shell{folder: testenv.Root()}
	checkout.run(t, "go", "mod", "download") // Nothing to do, once the module has been built.
	return fileURL(filepath.Join(checkout.run(t, "go", "env", "GOMODCACHE"), "cache", "download"))
}

// trackedFiles returns a copy of the files that git tracks, as they are in the working tree.
func trackedFiles(t *testing.T) (folder string) {
	folder = t.TempDir()
	names := shell{folder: testenv.Root()}.run(t, "git", "ls-files", "-z")
	for name := range strings.SplitSeq(strings.TrimSuffix(names, "\x00"), "\x00") {
		content, err := os.ReadFile(filepath.Join(testenv.Root(), name))
		if !errors.Is(err, fs.ErrNotExist) {
			require.NoError(t, err)
			write(t, filepath.Join(folder, name), content)
		}
	}
	return folder
}

func fileURL(path string) string {
	return (&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()
}

func read(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return content
}

func write(t *testing.T, path string, content []byte) {
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, content, 0o644))
}
