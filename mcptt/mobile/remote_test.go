package mobile_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mobile"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func TestAnAppIsToldWhatAnotherUserAsks(t *testing.T) {
	documents := site(false)
	require.NoError(t, documents.Put(&group.Profile{
		User: bob, Rights: group.AllowRecommendAffiliation | group.AllowRemoteGroupCall, RemoteSelectionUsers: []mcptt.UserID{alice},
	}))
	address, stop := serveWith(server.Config{Directory: documents})
	t.Cleanup(stop)
	a := newApp(t).launch(mobile.Config{User: alice, Servers: address})
	a.next(mobile.EventOnline)
	require.NoError(t, a.SelectGroup(""))
	b := must(client.New(client.Config{User: bob, Transport: must(siptransport.NewClient(siptransport.ClientConfig{Server: address}))}))
	t.Cleanup(func() { b.Close() })

	require.NoError(t, b.SelectGroupOf(t.Context(), alice, fire))
	selected := a.next(mobile.EventGroupSelected)
	assert.Equal(t, []string{fire, bob}, []string{selected.Group, selected.By})

	require.ErrorIs(t, b.RemoteCall(t.Context(), alice, client.Group(fire)), client.ErrRemoteFailed, "nobody is there to call")
	assert.Equal(t, fire, a.next(mobile.EventCallRequested).Group)

	require.NoError(t, b.RecommendAffiliation(t.Context(), alice, nil, []mcptt.GroupID{fire}))
	asked := a.next(mobile.EventGroupsRecommended)
	require.NoError(t, a.AcceptRecommendation(asked.Join, asked.Leave))
	assert.Equal(t, fire, a.next(mobile.EventGroupLeft).Group)
}
