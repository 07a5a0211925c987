package emergency_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

func newClient(t *testing.T) *emergency.Client {
	t.Helper()
	c, err := emergency.NewClient(emergency.ClientConfig{User: member(0).User, Random: rand.NewPCG(1, 2)})
	require.NoError(t, err)
	return c
}

// requested returns the one request among the effects.
func requested(t *testing.T, effects []emergency.ClientEffect) emergency.ClientRequestID {
	t.Helper()
	var ids []emergency.ClientRequestID
	for _, effect := range effects {
		if request, ok := effect.(*emergency.ClientRequest); ok {
			ids = append(ids, request.ID)
		}
	}
	require.Len(t, ids, 1)
	return ids[0]
}

func TestCancelOfAnothersAlertLeavesTheUsersOwnUnderWay(t *testing.T) {
	c, fire := newClient(t), mcptt.Party{Group: "sip:fire@mcx.example"}
	own := requested(t, c.Step(groupStart, emergency.ClientRaise{Command: 1, Party: fire, Alert: true}))
	requested(t, c.Step(groupStart, emergency.ClientCancel{Command: 2, Party: fire, AlertOf: member(1).User}))
	require.Equal(t,
		[]emergency.ClientEffect{&emergency.ClientDone{Command: 1}},
		c.Step(groupStart, emergency.ClientAnswer{Request: own, Response: mcptt.Respond(mcptt.StatusOK)}))
	require.Equal(t, emergency.MEA3Initiated, c.Status(fire).MEA)
}

func TestClearEndsAnAlertToAUser(t *testing.T) {
	for _, answered := range []bool{false, true} {
		c, partner := newClient(t), mcptt.Party{Partner: member(1).User}
		call := requested(t, c.Step(groupStart, emergency.ClientRaise{Party: partner, Type: mcptt.Emergency, Alert: true}))
		if answered {
			c.Step(groupStart, emergency.ClientAnswer{Request: call, Response: mcptt.Respond(mcptt.StatusOK)})
		}
		require.Equal(t,
			[]emergency.ClientEffect{&emergency.ClientPriority{From: mcptt.Emergency, To: mcptt.Normal}},
			c.Step(groupStart, emergency.ClientClear{}), "nothing is sent")
		require.Equal(t, emergency.MEA1NoAlert, c.Status(partner).MEA)
		require.Zero(t, c.Snapshot(), "a restart raises nothing again")
	}
}
