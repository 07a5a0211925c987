package role_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func TestRoutes(t *testing.T) {
	routes, err := role.NewRoutes(role.Route{Match: "Partner.Example", Peer: "a"}, role.Route{Match: "sip:tac@partner.example;x=1", Peer: "b"})
	require.NoError(t, err)
	require.Equal(t, mcptt.Address("a"), routes.Locate(role.Subject{User: "sip:pat@partner.example"}))
	require.Equal(t, mcptt.Address("b"), routes.Locate(role.Subject{Group: "sip:tac@partner.example"}))
	require.False(t, routes.Trusts("a", role.Subject{Group: "sip:tac@partner.example"}))
	require.False(t, routes.Trusts("", role.Subject{User: "tel:+15550100"}))

	for name, bad := range map[string][]role.Route{
		"no match":        {{Match: "two words", Peer: "a"}},
		"no peer":         {{Match: "partner.example"}},
		"twice":           {{Match: "partner.example", Peer: "a"}, {Match: "PARTNER.example", Peer: "b"}},
		"foreign gateway": {{Match: "lmr.example", Peer: "a", Gateway: "sip:iwf@mcx.example"}},
	} {
		_, err := role.NewRoutes(bad...)
		require.ErrorIs(t, err, role.ErrBadConfig, name)
	}
}

func TestNewerOrDamagedRecordIsRefusedByName(t *testing.T) {
	for _, key := range []mcptt.Key{"user|sip:alice@mcx.example", "group|sip:fire@mcx.example", "group|sip:fire@mcx.example|sip:bob@mcx.example"} {
		for _, value := range []string{`{"v":3,"state":{}}`, `{"v":1,"sta`, `{}`} {
			subject, ok := role.SubjectOfKey(key)
			require.True(t, ok)
			_, err := role.NewServer(role.ServerConfig{Host: &role.Host{Epoch: "run"}, Subject: subject, State: []mcptt.Record{{Key: key, Value: []byte(value)}}})
			require.ErrorIs(t, err, role.ErrBadRecord)
			require.ErrorContains(t, err, string(key))
		}
	}
}

func ExampleNewServer() {
	const alice, fire = "sip:alice@mcx.example", "sip:fire@mcx.example"
	controlling, _ := role.NewServer(role.ServerConfig{Host: &role.Host{Epoch: "run1"}, Subject: role.Subject{Group: fire}})
	now := time.Now()
	controlling.Step(now, role.Documents{Group: &group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.MemberAlert}, alice)}})

	for _, effect := range controlling.Step(now, role.Received{
		Sender: &group.Profile{User: alice, Rights: group.AllowAlert},
		Message: mcptt.Message{
			From: mcptt.Participating, To: mcptt.Controlling, User: alice, Client: "radio", Group: fire,
			Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}},
		},
	}) {
		switch effect := effect.(type) {
		case *role.Save:
			fmt.Println("save", effect.Record.Key)
		case *role.Send:
			fmt.Printf("send %T\n", effect.Message.Body)
		}
	}
	// Output:
	// save group|sip:fire@mcx.example
	// save group|sip:fire@mcx.example|sip:alice@mcx.example
	// send *mcptt.Response
	// send *mcptt.Receipt
}
