//go:build release

package installtest

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

func TestLibraryBuildsWithoutCgo(t *testing.T) {
	all := shell{folder: testenv.Root()}.run(t, "go", "list", "-f", "{{if .GoFiles}}{{.ImportPath}}{{end}}", "./...")
	library := slices.DeleteFunc(strings.Fields(all), func(path string) bool {
		return within(path, modulePath+"/examples", modulePath+"/internal") // Built where the library needs them.
	})
	require.Contains(t, library, modulePath+"/mcptt/server")
	for _, platform := range []string{"linux/arm64", "android/arm64", "darwin/arm64", "windows/amd64"} {
		t.Run(platform, func(t *testing.T) {
			system, processor, _ := strings.Cut(platform, "/")
			cross := shell{testenv.Root(), []string{"CGO_ENABLED=0", "GOOS=" + system, "GOARCH=" + processor}}
			cross.run(t, "go", append([]string{"build"}, library...)...)
		})
	}
}
