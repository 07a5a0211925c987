package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// The server is written by hand from TS 24.379 17.4.2.2. It does not take the name that the client proposes.
func TestOurClientFollowsAServersAdHocGroup(t *testing.T) {
	t.Parallel()
	const given = "sip:9c41@mcx.example"
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	server := &phone{t: t, over: tcp, user: service, home: listener.Addr().String(), answers: func(m message) (int, request) {
		if m.method() != "INVITE" {
			return 200, request{headers: []string{"Expires: 600"}}
		}
		return 200, request{parts: []part{offer, info(callingGroup(given))}}
	}}
	connected := inBackground(func() (err error) {
		if server.conn, err = listener.Accept(); err == nil {
			server.listen()
		}
		return err
	})
	r := newRadio(t, alice, "sip:mcptt@"+listener.Addr().String()+";transport=tcp", nil)
	require.NoError(t, <-connected)

	party, err := r.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{bob, carol}})
	require.NoError(t, err)
	require.NoError(t, r.Call(soon(t), party))
	lists := func(m message, uris ...string) message {
		for _, uri := range uris {
			assert.Contains(t, m.text, fmt.Sprintf(`<entry uri="%s"`, uri))
		}
		assert.Equal(t, len(uris), strings.Count(m.text, "<entry "))
		return m
	}
	seen := []message{lists(server.gets("INVITE", values{"session-type": "adhoc", "mcptt-calling-user-id": ""}), bob, carol)}

	require.NoError(t, r.AddParticipants(soon(t), party, dispatch))
	seen = append(seen, lists(server.gets("INVITE", values{"session-type": "adhoc", "mcptt-request-uri": given}), dispatch+";method=INVITE"))
	require.NoError(t, r.RemoveParticipants(soon(t), party, bob))
	lists(server.gets("INVITE", values{"mcptt-request-uri": given}), bob+";method=BYE")

	server.asks(notice(info(target(alice), callingUser(carol), callingGroup(given), alert(true))), 200)
	r.sees("alert of carol")
	assert.Equal(t, party.Group, r.Alerts()[0].Group)

	near, err := r.AdHocGroup(soon(t), mcptt.Participants{Criteria: []mcptt.Criterion{mcptt.OfParticipantType("medic"), mcptt.WithinMetres(500)}})
	require.NoError(t, err)
	require.NoError(t, r.Call(soon(t), near))
	validateXML(t, append(seen, lists(server.gets("INVITE", values{"call-participants-criterias": "participant-type=medic,distance=500"}))))
}
