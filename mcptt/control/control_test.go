package control_test

import (
	"encoding/json"
	"math"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	fire  mcptt.GroupID = "sip:fire@mcx.example"
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
)

var alert = control.Incident{Kind: control.Alert, Group: fire, User: alice, Since: time.Unix(1_900_000_000, 1)}.Identify()

func TestEveryCommandCrossesAsJSON(t *testing.T) {
	here := &mcptt.Location{Position: &mcptt.Position{Latitude: 48, Longitude: 11}}
	for _, command := range []control.Command{
		control.Acknowledge{Incident: alert}, control.Cancel{Incident: alert}, control.Move{Incident: alert, Location: here},
		control.Raise{Kind: control.Alert, User: alice, Partner: bob, Location: here},
		control.EndCall{Group: fire, Call: "7"}, control.RemoveFromCall{Group: fire, User: bob}, control.RevokeFloor{User: alice, Partner: bob},
		control.Affiliate{User: bob, Group: fire}, control.Deaffiliate{User: bob, Group: fire}, control.SignOff{User: bob},
	} {
		order, read := control.Order{By: bob, Command: command}, control.Order{}
		_, err := order.Place()
		require.NoError(t, err)
		data, err := json.Marshal(order)
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(data, &read))
		require.Equal(t, order, read)
	}
	require.Equal(t, string(alert), url.PathEscape(string(alert)))
}

func TestBadCommandsAreNamed(t *testing.T) {
	for _, command := range []control.Command{
		nil, (*control.Cancel)(nil), control.Raise{Group: fire}, control.Raise{Kind: control.Emergency, User: alice, Partner: bob},
		control.Raise{Kind: control.Alert, User: alice, Partner: alice}, control.Raise{Kind: control.Alert, Group: "sip:a|b@mcx.example"},
		control.Raise{Kind: control.Alert, Group: fire, Location: &mcptt.Location{Accuracy: math.NaN()}},
		control.Move{Incident: alert}, control.Move{Incident: alert, Location: &mcptt.Location{Position: &mcptt.Position{Latitude: 91}}},
		control.EndCall{}, control.RemoveFromCall{Group: fire}, control.Affiliate{User: bob}, control.SignOff{User: "bob"},
	} {
		_, err := control.Order{By: bob, Command: command}.Place()
		require.ErrorIs(t, err, control.ErrBadCommand, "%#v", command)
	}
	for name, fields := range map[string]string{"dance": "{}", "cancel": `{"incident":7}`} {
		_, err := control.ParseCommand(name, []byte(fields))
		require.ErrorIs(t, err, control.ErrBadCommand)
	}
}

func TestADispatcherOfOneGroupCommandsOnlyThere(t *testing.T) {
	claim := control.Claim{Order: control.Order{By: bob, Command: control.Acknowledge{Incident: alert}}, Profile: &group.Profile{User: bob}}
	require.ErrorIs(t, control.DefaultRights(claim), control.ErrForbidden)
	claim.Group = &group.Group{ID: fire, Members: group.Members(group.Member{Dispatcher: true}, bob)}
	require.NoError(t, control.DefaultRights(claim))
	claim.Order.Command = control.Raise{Kind: control.Emergency, Group: fire}
	require.Equal(t, &control.RightError{Right: "allow-emergency-group-call"}, control.DefaultRights(claim))
	claim.Order.Command, claim.Group, claim.Profile.Rights = control.Cancel{Incident: alert}, nil, group.AllRights
	require.ErrorIs(t, control.DefaultRights(claim), control.ErrForbidden, "she is no member")
}

func FuzzIncidentID(f *testing.F) {
	f.Add(string(alert))
	f.Fuzz(func(t *testing.T, text string) {
		if incident, err := control.IncidentID(text).Parse(); err == nil {
			require.EqualValues(t, text, incident.Identify())
		} else {
			require.ErrorIs(t, err, control.ErrNotFound)
		}
	})
}
