package sim_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
)

// do plays commands that are only the way to what a test checks.
func do(t *testing.T, s *sim.Script, commands ...string) {
	t.Helper()
	for _, command := range commands {
		require.NoError(t, s.Do(strings.Fields(command)...))
		s.World.Run(300 * time.Millisecond)
	}
}

func inEmergencyCall(t *testing.T) *sim.Script {
	s := sim.NewScript(1)
	do(t, s, "start alice bob in=fire", "alice: call fire emergency")
	return s
}

func keptPieces(s *sim.Script) (keys []mcptt.Key) {
	for _, record := range s.Servers["server"].Records() {
		if strings.HasPrefix(string(record.Key), "call|") {
			keys = append(keys, record.Key)
		}
	}
	return keys
}

// Whenever the crash comes after the caller has her answer, she is heard a moment later.
func TestPriorityCallGoesOnWheneverTheServerCrashes(t *testing.T) {
	for after := 4 * time.Millisecond; after < 130*time.Millisecond; after += time.Millisecond / 2 {
		s := sim.NewScript(1)
		do(t, s, "start alice bob dispatch in=fire")
		require.NoError(t, s.Do("alice:", "call", "fire", "emergency"))
		s.World.Run(after)
		require.NoError(t, s.Play(`
restart server
alice: press fire
alice: speak fire
  alice: heard by=bob,dispatch
server: idle
  server: holds bearers=3
`), "crash after %v", after)
	}
}

func TestNothingOfACallStaysInTheStore(t *testing.T) {
	for name, ending := range map[string]string{
		"all hang up":  "alice: hangup fire\nbob: hangup fire",
		"cancel":       "alice: cancel fire emergency",
		"and restarts": "server: ports taken\nrestart server\nalice: hangup fire\nbob: hangup fire",
	} {
		s := inEmergencyCall(t)
		require.Len(t, keptPieces(s), 6, "the call, its floor, and both ends of two legs")
		do(t, s, strings.Split(ending, "\n")...)
		require.Empty(t, keptPieces(s), name)
	}
}

func TestOrdinaryCallIsNotStored(t *testing.T) {
	s := sim.NewScript(1)
	require.NoError(t, s.Play("start alice bob in=fire\nalice: call fire talk\n  bob: call started"))
	require.Empty(t, keptPieces(s))
}

func TestCallIsNotResumedAfterALongOutage(t *testing.T) {
	s := inEmergencyCall(t)
	server := s.Servers["server"]
	server.StoreFails = true
	do(t, s, "alice: hangup fire", "bob: hangup fire", "wait 6m", "cut alice")
	require.NotEmpty(t, keptPieces(s))
	server.Restart()
	server.StoreFails = false
	require.NoError(t, s.Play("wait 40s\n  ! server>bob INVITE\nserver: idle\n  server: holds bearers=0 ports=0"))
	require.Empty(t, keptPieces(s))
}

func TestDamagedPieceOfACallStopsNothing(t *testing.T) {
	for _, damaged := range keptPieces(inEmergencyCall(t)) {
		s := inEmergencyCall(t)
		s.Servers["server"].Store[damaged] = []byte(`{"v":2,"ro`)
		require.NoError(t, s.Play(`
restart server
alice: call fire emergency
alice: press fire
alice: speak fire
  alice: heard by=bob
`), damaged)
	}
}
