package mcptt_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// The last two names are those of TS 24.379 F.1.3, and the control API promises all three.
func TestOneWayIsWrittenByName(t *testing.T) {
	const text = `["broadcast","remote-init","local-init"]`
	var read []mcptt.OneWay
	require.NoError(t, json.Unmarshal([]byte(text), &read))
	require.Equal(t, []mcptt.OneWay{mcptt.Broadcast, mcptt.RemoteAmbient, mcptt.LocalAmbient}, read)
	written, err := json.Marshal(read)
	require.NoError(t, err)
	require.JSONEq(t, text, string(written))
	require.ErrorContains(t, json.Unmarshal([]byte(`["sideways"]`), &read), "sideways")
}
