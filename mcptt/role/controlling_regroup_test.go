package role_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	partnersRegroup, partnersGroup = "sip:joint@a.example", "sip:police@a.example"
	ownRegroup                     = "sip:joint@mcx.example"
	ownUser, otherOwnUser          = "sip:alice@mcx.example", "sip:bob@mcx.example"
)

// toldOfRegroup gives the news of server a, which names no addressee, to the function that has the regroup's name.
func (s *stepped) toldOfRegroup(told mcptt.Regroup) []mcptt.Message {
	told.By = pat
	return s.receive(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: "a", User: pat, Group: told.ID, Body: &told})
}

// TS 24.379 16.2.2.4, 16.2.2.5 and 16.3.2.4.
func TestAPartnersRegroupIsPassedOnToThisServersUsers(t *testing.T) {
	for name, told := range map[string]mcptt.Regroup{
		"a creation":                          {ID: partnersRegroup},
		"a removal":                           {ID: partnersRegroup, Remove: true},
		"a removal that names its groups":     {ID: partnersRegroup, Remove: true, Groups: []mcptt.GroupID{partnersGroup}},
		"a constituent's news of our removal": {ID: ownRegroup, Remove: true},
	} {
		s := newStepped(t, role.Subject{Group: told.ID}, role.Documents{})
		told.Users = []mcptt.UserID{ownUser, ray, otherOwnUser}
		sent := s.toldOfRegroup(told)
		require.Equal(t, mcptt.StatusOK, s.finalOf(sent).Status, name)
		var addressees []mcptt.UserID
		for _, m := range sentOf[*mcptt.Regroup](sent) {
			addressees = append(addressees, m.User)
			require.Equal(t, told.Remove, m.Body.(*mcptt.Regroup).Remove, name)
		}
		require.Equal(t, []mcptt.UserID{ownUser, otherOwnUser}, addressees, name)
	}
}

func TestAPartnersRegroupOfTooManyUsersIsRefused(t *testing.T) {
	s := newStepped(t, role.Subject{Group: partnersRegroup}, role.Documents{})
	told := mcptt.Regroup{ID: partnersRegroup}
	for i := range 4097 {
		told.Users = append(told.Users, mcptt.UserID(fmt.Sprintf("sip:%d@mcx.example", i)))
	}
	sent := s.toldOfRegroup(told)
	require.Equal(t, mcptt.StatusForbidden, s.finalOf(sent).Status)
	require.Len(t, sent, 1)

	told.Users = told.Users[:4096]
	require.Equal(t, mcptt.StatusOK, s.finalOf(s.toldOfRegroup(told)).Status)
}

// TS 24.379 16.2.4.2: the removal names no group.
func TestTheGroupsInAPartnersRegroupAreRememberedUntilItsRemoval(t *testing.T) {
	s := newStepped(t, role.Subject{Group: partnersRegroup}, role.Documents{})
	asked := sentOf[*mcptt.Regroup](s.toldOfRegroup(mcptt.Regroup{ID: partnersRegroup, Groups: []mcptt.GroupID{legGroup, partnersGroup}}))
	require.Len(t, asked, 1)
	require.Equal(t, mcptt.StatusOK, s.finalOf(s.receive(asked[0].Reply(mcptt.Respond(mcptt.StatusOK)))).Status)
	require.False(t, s.Empty())

	removed := sentOf[*mcptt.Regroup](s.toldOfRegroup(mcptt.Regroup{ID: partnersRegroup, Remove: true}))
	require.Len(t, removed, 1)
	require.Equal(t, role.Subject{Group: legGroup}, role.SubjectOf(removed[0]))
	require.True(t, s.Empty())
}

// TS 24.379 6.3.3.1.17: an upgrade must have an <alert-ind>, and a cancel has one only to end the alert.
func TestAHubsUpdateEndsAnAlertOnlyTogetherWithTheEmergency(t *testing.T) {
	s := newStepped(t, role.Subject{Group: legGroup}, partnersInAGroup())
	fromHub := func(session mcptt.SessionID, body mcptt.Body) {
		t.Helper()
		s.requests++
		m := mcptt.Message{
			From: mcptt.Controlling, To: mcptt.Participating, Peer: "a", User: legGroup, Group: partnersRegroup,
			Session: session, Transaction: mcptt.TransactionID(fmt.Sprint("t", s.requests)), Body: body,
		}
		sent := s.step(role.Received{Message: m, Sender: &group.Profile{User: pat, Rights: group.AllowRegroup}})
		require.Equal(t, mcptt.StatusOK, s.finalOf(sent).Status)
	}
	fromHub("", &mcptt.Regroup{ID: partnersRegroup, By: pat, Groups: []mcptt.GroupID{legGroup}})
	s.affiliates(ray)
	fromHub("link", &mcptt.Invite{Indication: mcptt.Indication{Caller: pat, Emergency: mcptt.True, Alert: mcptt.True}, Offer: amr})

	fromHub("link", &mcptt.Update{Indication: mcptt.Indication{Caller: pat, Emergency: mcptt.True, Alert: mcptt.False}, Offer: amr})
	require.Len(t, s.status().Alerts, 1)
	fromHub("link", &mcptt.Update{Indication: mcptt.Indication{Caller: pat, Emergency: mcptt.False, Alert: mcptt.False}, Offer: amr})
	require.Equal(t, mcptt.Normal, s.status().Type)
	require.Empty(t, s.status().Alerts)
}
