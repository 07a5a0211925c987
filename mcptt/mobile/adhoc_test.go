package mobile_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mobile"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func TestAnAdHocCall(t *testing.T) {
	documents := site(false)
	require.NoError(t, documents.Put(&group.Service{Domain: "mcx.example", AdHoc: group.AdHocCalls{Supported: true}}))
	for _, user := range []mcptt.UserID{alice, bob} {
		require.NoError(t, documents.Put(&group.Profile{User: user, Rights: group.AllowAdHocCall | group.AllowAdHocParticipation | group.AllowAdHocChange}))
	}
	address, stop := serveWith(server.Config{Directory: documents})
	defer stop()
	a, b := newApp(t).launch(mobile.Config{Servers: address, User: alice}), newApp(t).launch(mobile.Config{Servers: address, User: bob})
	b.next(mobile.EventOnline)

	_, err := a.AdHocGroup(bob, "distance=5")
	require.ErrorContains(t, err, "or else by criteria")
	id, err := a.AdHocGroup(" "+bob+", ", "")
	require.NoError(t, err)
	require.NoError(t, a.Call(id, ""))
	require.Equal(t, id, b.next(mobile.EventCallStarted).Group)
	require.NoError(t, a.RemoveParticipants(id, bob))
	b.next(mobile.EventCallEnded)
}
