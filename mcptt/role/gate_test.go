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

// gated is a gate with the participating functions behind it. A user's token is her MCPTT ID.
type gated struct {
	t        *testing.T
	gate     *role.Gate
	users    map[mcptt.UserID]*role.Participating
	now      time.Time
	requests int
	status   mcptt.Status
}

// handset is a public user identity that is nobody's MCPTT ID.
const handset = "sip:+4915112345@ims.example"

func newGated(t *testing.T) *gated {
	gate, err := role.NewGate(role.GateConfig{})
	require.NoError(t, err)
	g := &gated{t: t, gate: gate, users: map[mcptt.UserID]*role.Participating{}, now: time.Unix(1e9, 0)}
	for user, profile := range map[mcptt.UserID]*group.Profile{pat: {User: pat}, quinn: {User: quinn}, handset: nil} {
		g.users[user], err = role.NewParticipating(role.ServerConfig{Host: &role.Host{Epoch: "run", Tokens: true}, Subject: role.Subject{User: user}})
		require.NoError(t, err)
		g.users[user].Step(g.now, role.Documents{Profile: profile})
	}
	return g
}

func (g *gated) apply(effects []role.Effect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case *role.Verify:
			g.apply(g.gate.Step(g.now, role.Verified{Message: e.Message, Grant: mcptt.Grant{User: mcptt.UserID(e.Token)}}))
		case *role.Pass:
			user := g.users[e.Message.User]
			g.apply(user.Step(g.now, e.Vetted))
			g.apply(g.gate.Step(g.now, user.Status(g.now)))
		case *role.Send:
			if response, ok := e.Message.Body.(*mcptt.Response); ok {
				g.status = response.Status
			}
		}
	}
}

// ask sends a request from one of the handset's sockets.
func (g *gated) ask(socket mcptt.Address, client mcptt.ClientID, session mcptt.SessionID, body mcptt.Body) mcptt.Status {
	g.requests++
	g.status = 0
	g.apply(g.gate.Step(g.now, role.Received{Message: mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, Peer: socket, Origin: "host", User: handset, Client: client,
		Session: session, Transaction: mcptt.TransactionID(fmt.Sprint("t", g.requests)), Body: body,
	}}))
	return g.status
}

func registrationAt(contact mcptt.Address, token string) *mcptt.Register {
	binding := mcptt.Binding{Contact: contact, Origin: "host", Name: string(contact), Expires: 10 * time.Minute}
	return &mcptt.Register{Contact: contact, Expires: binding.Expires, Token: token, Details: &mcptt.Registration{Bindings: []mcptt.Binding{binding}}}
}

func TestTheNextUserOfAHandsetMaySendFromItsOtherSockets(t *testing.T) {
	g := newGated(t)
	for i, user := range []string{pat, quinn} {
		socket := mcptt.Address(fmt.Sprint("socket ", i))
		require.Equal(t, mcptt.StatusOK, g.ask(socket, "radio", mcptt.SessionID(user), registrationAt(socket, user)), user)
		require.Equal(t, mcptt.StatusOK, g.ask("another socket", "radio", "", &mcptt.Settings{}), user)
		require.Equal(t, mcptt.StatusOK, g.ask(socket, "radio", "", &mcptt.Settings{LogOff: true}), user)
		require.Equal(t, mcptt.StatusNotFound, g.ask("another socket", "radio", "", &mcptt.Settings{}), user)
	}
}

func TestTheLastUserOfAHandsetDoesNotTakeItBackBeforeSheHasLeft(t *testing.T) {
	statusOf := func(user mcptt.UserID) role.UserStatus {
		g := newGated(t)
		require.Equal(t, mcptt.StatusOK, g.ask("socket", "radio", "run", registrationAt("socket", string(user))))
		return g.users[user].Status(g.now)
	}
	passedTo := func(effects []role.Effect) mcptt.UserID {
		require.Len(t, effects, 1)
		return effects[0].(*role.Pass).Message.User
	}
	g := newGated(t)
	require.Empty(t, g.gate.Step(g.now, statusOf(pat)))
	require.EqualValues(t, pat, passedTo(g.gate.Step(g.now, statusOf(quinn))), "she is told to leave")
	require.Empty(t, g.gate.Step(g.now, statusOf(pat)), "she has saved a record meanwhile")
	request := mcptt.Message{From: mcptt.Client, To: mcptt.Participating, Peer: "socket", User: handset, Body: &mcptt.Notice{}}
	require.EqualValues(t, quinn, passedTo(g.gate.Step(g.now, role.Received{Message: request})))
}

// RFC 3261 10.2.4: a refresh has the Call-ID of its registration. The client ID came with the token.
func TestARefreshWithoutATokenIsKnownByItsSession(t *testing.T) {
	for session, later := range map[mcptt.SessionID]mcptt.Status{"run": mcptt.StatusOK, "another run": mcptt.StatusNotFound} {
		g := newGated(t)
		require.Equal(t, mcptt.StatusOK, g.ask("socket", "radio", "run", registrationAt("contact", pat)))
		g.now = g.now.Add(9 * time.Minute)
		require.Equal(t, mcptt.StatusOK, g.ask("socket", "instance", session, registrationAt("new contact", "")))
		g.now = g.now.Add(9 * time.Minute)
		require.Equal(t, later, g.ask("socket", "radio", "", &mcptt.Settings{}), session)
	}
}
