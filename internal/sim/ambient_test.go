package sim_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
)

// The server gives a listening call an ordinary bearer, whatever stands between the two.
func TestListeningIsNoEmergencyCall(t *testing.T) {
	s := sim.NewScript(1)
	do(t, s, "start alice dispatch", "profile dispatch allow=listen", "dispatch: listen alice")
	s.Clients["dispatch"].Receive(mcptt.Message{
		From: mcptt.Participating, To: mcptt.Client, User: sim.ID[mcptt.UserID]("dispatch"), Partner: sim.ID[mcptt.UserID]("alice"), Transaction: "late",
		Body: &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.True, Caller: sim.ID[mcptt.UserID]("alice")}},
	})
	require.NoError(t, s.Play("dispatch: status alice\n  dispatch: status group=emergency"))
	calls := s.Clients["dispatch"].Machine.Calls()
	require.Len(t, calls, 1)
	require.Equal(t, mcptt.RemoteAmbient, calls[0].OneWay)
	require.Equal(t, mcptt.Normal, calls[0].Type)
}
