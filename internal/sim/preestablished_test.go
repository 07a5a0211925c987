package sim_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestTheBearerOfACarriedCallJoinsTheSessionsPorts(t *testing.T) {
	s := sim.NewScript(1)
	require.NoError(t, s.Do("start", "alice", "bob", "in=fire"))
	offered, answered := map[mcptt.UserID]mcptt.Endpoint{}, map[mcptt.UserID]mcptt.Endpoint{}
	for _, c := range s.Clients {
		c.Sent = func(m mcptt.Message) {
			if m.Preestablishes() {
				offered[m.User] = m.Body.(*mcptt.Invite).Offer.Endpoint
			}
		}
	}
	s.Servers["server"].Sent = func(m mcptt.Message) {
		if response, ok := m.Body.(*mcptt.Response); ok && response.Answer != nil {
			answered[m.User] = response.Answer.Endpoint
		}
	}
	require.NoError(t, s.Play("preestablish alice bob\nalice: call fire\n  server>bob Connect"))
	require.Len(t, s.Servers["server"].Bearers, 2)
	for _, bearer := range s.Servers["server"].Bearers {
		require.Equal(t, offered[bearer.Device.User], bearer.Client)
		require.Equal(t, answered[bearer.Device.User], bearer.Server)
	}
}

// Each command of a transcript takes 300 ms.
func TestConnectAndDisconnectFollowTheirTimers(t *testing.T) {
	s := sim.NewScript(1)
	require.NoError(t, s.Site.Put(&group.Service{Domain: "mcx.example", Floor: group.FloorTimers{T55: time.Second, C55: 2, T56: 3 * time.Second, C56: 2}}))
	require.NoError(t, s.Play(`
start alice bob in=fire
preestablish bob
cut bob
alice: call fire
  1 server>bob Connect
wait 600ms
  1 server>bob Connect
  ! server>bob INVITE
wait 700ms
  ! server>bob Connect
  ~ server>bob INVITE fire
  1 server>bob Disconnect
wait 2s
  ! server>bob Disconnect
wait 1s
  1 server>bob Disconnect
wait 10s
  ! server>bob Disconnect`))
}
