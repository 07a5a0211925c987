package client_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func TestAPrivateCallIsUpgradedAndCancelled(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		require.NoError(w, a.Call(ctx, client.User(bob)))
		require.NoError(w, a.EmergencyCall(ctx, client.User(bob)))
		assert.Equal(w, mcptt.Emergency, next[*client.GroupState](w, b).State)
		require.NoError(w, a.CancelEmergency(ctx, client.User(bob)))
		assert.Equal(w, mcptt.Normal, next[*client.GroupState](w, b).State)
		assert.Equal(w, mcptt.Normal, a.Priority())
	})
}
