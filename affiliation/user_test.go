package affiliation_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
)

const userFire mcptt.GroupID = "sip:fire@mcx.example"

var userStart = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func forwards(effects []affiliation.UserEffect) (all []affiliation.Forward) {
	for _, effect := range effects {
		if forward, ok := effect.(*affiliation.Forward); ok {
			all = append(all, *forward)
		}
	}
	return all
}

func publishing(t *testing.T) *affiliation.User {
	t.Helper()
	u, err := affiliation.NewUser(affiliation.UserConfig{})
	require.NoError(t, err)
	require.Equal(t,
		[]affiliation.Forward{{Group: userFire, Clients: []mcptt.ClientID{"a"}, Arrived: "a"}},
		forwards(u.Step(userStart, affiliation.Publish{Client: "a", Groups: []mcptt.GroupID{userFire}})))
	return u
}

func TestOneForwardAtATime(t *testing.T) { // TS 24.379 9.2.2.2.6
	u, ok := publishing(t), affiliation.Forwarded{Group: userFire, Status: mcptt.StatusOK}
	require.Empty(t, forwards(u.Step(userStart, affiliation.Publish{Client: "a"})))
	require.Equal(t, []affiliation.Forward{{Group: userFire}}, forwards(u.Step(userStart, ok)))
	u.Step(userStart, ok)
	require.Empty(t, u.Snapshot().Affiliations)
}

func TestImplicitAffiliationOutlivesAnOlderList(t *testing.T) {
	u := publishing(t)
	u.Step(userStart, affiliation.Implicit{Client: "b", Group: userFire})
	again := forwards(u.Step(userStart, affiliation.Forwarded{Group: userFire, Status: mcptt.StatusOK}))
	require.Equal(t, []affiliation.Forward{{Group: userFire, Clients: []mcptt.ClientID{"a", "b"}}}, again)
}

func TestUnansweredForwardIsRepeatedAcrossARestart(t *testing.T) {
	u := publishing(t)
	require.Empty(t, u.Step(userStart, affiliation.Forwarded{Group: userFire, Status: mcptt.StatusTimeout}))
	require.Equal(t, userStart.Add(time.Second), u.Deadline())
	require.Equal(t, mcptt.ClientID("a"), forwards(u.Expire(u.Deadline()))[0].Arrived)

	restored, err := affiliation.NewUser(affiliation.UserConfig{State: u.Snapshot()})
	require.NoError(t, err)
	require.True(t, !restored.Deadline().IsZero() && restored.Deadline().Before(userStart))
	require.Len(t, forwards(restored.Expire(userStart)), 1)
	restored.Step(userStart, affiliation.Forwarded{Group: userFire, Status: mcptt.StatusForbidden})
	require.Empty(t, restored.Snapshot().Affiliations)
}

func TestLapsedDevicesDoNotCountTowardsN2(t *testing.T) {
	u := publishing(t)
	require.False(t, u.HasRoom("sip:police@mcx.example", affiliation.Limit{Groups: 1}))
	require.True(t, u.HasRoom("sip:police@mcx.example", affiliation.Limit{Groups: 1, Except: []mcptt.ClientID{"a"}}))
}

func ExampleUser() {
	user, _ := affiliation.NewUser(affiliation.UserConfig{})
	now := time.Now()
	for _, effect := range user.Step(now, affiliation.Publish{Client: "radio", Groups: []mcptt.GroupID{"sip:fire@mcx.example"}}) {
		if forward, ok := effect.(*affiliation.Forward); ok {
			fmt.Println("ask", forward.Group, "for", forward.Clients)
		}
	}
	user.Step(now, affiliation.Forwarded{Group: "sip:fire@mcx.example", Status: mcptt.StatusOK})
	fmt.Println(user.Snapshot().Affiliations[0].State)
	// Output:
	// ask sip:fire@mcx.example for [radio]
	// affiliated
}
