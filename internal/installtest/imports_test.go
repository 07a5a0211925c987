package installtest

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

var (
	machines = []string{"location", "affiliation", "floor", "emergency", "mcptt/call", "offnet/monp", "offnet", "mcptt/role", "mcptt/server/core", "iwf"}
	drivers  = []string{"mcptt/server", "mcptt/client", "iwf/gateway", "offnet/direct"}

	// layers lists packages that may depend only on those before them, and on internal ones.
	layers = slices.Concat([]string{"mcptt", "group", "mcptt/control"}, machines, []string{"mcptt/body"}, drivers)
)

type listing struct {
	ImportPath, Dir string
	Standard        bool
	Imports, Deps   []string
}

type graph map[string]listing

func load(t *testing.T, names ...string) graph {
	arguments := []string{"list", "-deps", "-json=ImportPath,Dir,Standard,Imports,Deps"}
	for _, name := range names {
		arguments = append(arguments, "./"+name)
	}
	g := graph{}
	for decoder := json.NewDecoder(strings.NewReader(shell{folder: testenv.Root()}.run(t, "go", arguments...))); decoder.More(); {
		var p listing
		require.NoError(t, decoder.Decode(&p))
		g[p.ImportPath] = p
		if within(p.ImportPath, modulePath) {
			_, err := os.ReadDir(p.Dir) // So that the test cache notices an edit there.
			require.NoError(t, err)
		}
	}
	for _, name := range names {
		require.Contains(t, g, modulePath+"/"+name)
	}
	return g
}

// foreign returns what a package compiles from other modules, less the allowed ones.
func (g graph) foreign(name string, allowed ...string) (found []string) {
	for _, path := range g[modulePath+"/"+name].Deps {
		if !g[path].Standard && !within(path, modulePath) && !within(path, allowed...) {
			found = append(found, path)
		}
	}
	return found
}

func TestMachinesAndDriversCompileNoSIPStackAndNoDatabase(t *testing.T) {
	g := load(t, append([]string{"mcptt/siptransport", "mcptt/store/bolt"}, layers...)...)
	light := []string{"github.com/pion", "golang.org/x"}
	for _, name := range layers {
		assert.Empty(t, g.foreign(name, light...), name)
	}
	assert.Empty(t, g.foreign("mcptt"))
	assert.Contains(t, g.foreign("mcptt/siptransport", light...), "github.com/emiago/sipgo")
	assert.Contains(t, g.foreign("mcptt/store/bolt", light...), "go.etcd.io/bbolt")
}

// A handset or a server with SIP and RTP pays for no adapter that it does not import.
func TestHeavyDependenciesStayInTheirAdapters(t *testing.T) {
	heavy := map[string]string{
		"mcptt/cluster": "go.etcd.io/etcd", "mcptt/bearer/rx": "github.com/fiorix/go-diameter",
		"examples/server": "github.com/prometheus", "mcptt/media/opencore": "github.com/ebitengine/purego",
	}
	light := append([]string{"mcptt/siptransport", "mcptt/media", "mcptt/lab"}, layers...)
	g := load(t, slices.AppendSeq(slices.Clone(light), maps.Keys(heavy))...)
	for adapter, dependency := range heavy {
		uses := func(name string) bool {
			return slices.ContainsFunc(g.foreign(name), func(path string) bool { return within(path, dependency) })
		}
		assert.True(t, uses(adapter), "%s no longer shows that the check can fail", adapter)
		for _, name := range light {
			assert.False(t, uses(name), "%s compiles %s", name, dependency)
		}
	}
}

func TestImportsPointOneWay(t *testing.T) {
	g := load(t, layers...)
	for at, name := range layers {
		for _, path := range g[modulePath+"/"+name].Deps {
			if used, ours := strings.CutPrefix(path, modulePath+"/"); ours && !strings.Contains(path, "/internal/") {
				assert.Contains(t, layers[:at], used, "%s depends on %s", name, used)
			}
		}
	}
}

func TestMachinesImportNoLockSocketOrFile(t *testing.T) {
	g := load(t, machines...)
	parts := []string{"internal/leg", "internal/job"}
	for path := range g {
		if name, ours := strings.CutPrefix(path, modulePath+"/"); ours && within(name, "mcptt/role/internal", "iwf/internal") {
			parts = append(parts, name)
		}
	}
	require.Contains(t, parts, "mcptt/role/internal/part")
	for _, name := range slices.Concat(machines, parts) {
		for _, path := range g[modulePath+"/"+name].Imports {
			impure := within(path, "sync", "os", "syscall", "log", "net/http", "crypto/rand") || path == "net"
			assert.False(t, impure, "%s imports %s", name, path)
		}
	}
}
