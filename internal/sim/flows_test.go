package sim_test

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
)

var redraw = flag.Bool("redraw", false, "write docs/flows.md anew")

const flowsHead = `# Call flows

Each diagram is the trace of a transcript test, so it shows what the code does. ACKs and
affiliation notifications are left out. To draw them again:

` + "```sh\ngo test ./internal/sim -run TestFlowsAreCurrent -redraw\n```\n"

func TestFlowsAreCurrent(t *testing.T) {
	const path = "../../docs/flows.md"
	all, page := transcripts(t), flowsHead
	for _, flow := range [][2]string{
		{"Alert", "alert/initiation"},
		{"Cancel of an alert", "alert/cancel"},
		{"Alert with no position", "alert/location-not-available"},
		{"Emergency call", "emergency/commencement"},
		{"Upgrade to emergency", "emergency/upgrade"},
		{"Cancel of an emergency", "emergency/cancel-in-the-call"},
		{"Imminent peril in a group that is in emergency", "peril/never-lowers-an-emergency"},
		{"Private call", "private/automatic"},
		{"A partner's group", "partner/remote-group"},
	} {
		script := sim.NewScript(1)
		require.NoError(t, script.Play(all[flow[1]]))
		page += fmt.Sprintf("\n## %s\n\nFrom `%s`.\n\n```mermaid\n%s```\n", flow[0], flow[1], script.Mermaid())
	}
	if *redraw {
		require.NoError(t, os.WriteFile(path, []byte(page), 0o644))
	}
	stored, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, page, string(stored), "docs/flows.md is stale; run this test with -redraw")
}
