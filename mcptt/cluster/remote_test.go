package cluster_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

func TestOneUserActsOnAnotherAtAnotherNode(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.site.Put(&group.Profile{
		User: bob, Rights: group.AllRights | group.AllowAffiliateOthers, RemoteSelectionUsers: []mcptt.UserID{alice}, Dispatcher: true,
	}))
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	atA, atB := r.groupOf(a), r.groupOf(b)
	target, dispatcher := r.radio(alice, a, atA), r.radio(bob, b, atA)
	require.NoError(t, target.SelectGroup(atA))

	r.eventually("the other node knows where she is", func() bool { return dispatcher.DeaffiliateUser(r.ctx(), alice, atA) == nil })
	require.NoError(t, dispatcher.SelectGroupOf(r.ctx(), alice, atB))
	r.eventually("her groups", func() bool { return slices.Equal(target.Groups(), []mcptt.GroupID{atB}) })
	require.NoError(t, b.Server().Do(r.ctx(), bob, control.SelectGroup{User: alice, Group: atA}))
	feed := r.feedUntil(b, control.RemoteDone, 2)
	require.Empty(t, feed[len(feed)-1].Error)
	require.Equal(t, atA, target.SelectedGroup())
}
