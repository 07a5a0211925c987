package cluster_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func TestAnAdHocCallFindsUsersAtEveryNode(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.site.Put(&group.Service{Domain: "mcx.example", AdHoc: group.AdHocCalls{Supported: true, HangTime: time.Hour}}))
	for _, user := range []mcptt.UserID{alice, bob, carol} {
		rights := group.AllRights | group.AllowAdHocCall | group.AllowAdHocParticipation | group.AllowAdHocEmergency
		require.NoError(t, r.site.Put(&group.Profile{User: user, Rights: rights, ParticipantType: "medic"}))
	}
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	crew := r.groupOf(a)
	caller, near, far := r.radio(alice, a, crew), r.radio(bob, a, crew), r.radio(carol, b, crew)

	medics, err := caller.AdHocGroup(r.ctx(), mcptt.Participants{Criteria: []mcptt.Criterion{mcptt.OfParticipantType("medic")}})
	require.NoError(t, err)
	require.NoError(t, caller.EmergencyCall(r.ctx(), medics))
	for _, medic := range []*client.Client{near, far} {
		r.eventually("the emergency call", func() bool { return len(medic.Calls()) == 1 && medic.Status(medics).State == mcptt.Emergency })
	}
	require.NoError(t, far.CancelEmergency(r.ctx(), medics))
	r.eventually("its end", func() bool { return near.Status(medics).State == mcptt.Normal })
}
