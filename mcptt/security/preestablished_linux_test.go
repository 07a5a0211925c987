package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

func keepsSession(config *client.Config, _ *security.ClientConfig) { config.Preestablished = true }

// standBy waits until each radio's session is free.
func standBy(t *testing.T, radios ...*radio) {
	t.Helper()
	for _, r := range radios {
		eventually(t, "a session that is ready", r.Preestablished)
	}
}

// carried checks that each radio's call is in its session.
func carried(t *testing.T, radios ...*radio) {
	t.Helper()
	for _, r := range radios {
		require.False(t, r.Preestablished())
	}
}

func TestCallsOverSessionsAreProtected(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	stop := capture(t)
	s := newSite(t).start()
	a, b, c := s.radio(alice, keepsSession).ready(), s.radio(bob, keepsSession).ready(), s.radio(carol).ready()
	standBy(t, a, b)
	a.SetLocation(scene)
	a.calls(toFire, b, c)
	carried(t, a, b)
	a.says(toFire, 1, b, c)
	require.NoError(t, a.Release(soon(t), toFire))
	require.NoError(t, b.Press(soon(t), toFire))
	b.says(toFire, 2, a, c)
	require.NoError(t, c.Hangup(soon(t), toFire))
	require.NoError(t, b.Hangup(soon(t), toFire))

	// The key of a private call comes in the Connect, or in the re-INVITE that rings.
	for n, options := range [][]client.Option{nil, {client.WithRinging()}} {
		standBy(t, a, b)
		placed := make(chan error, 1)
		go func() { placed <- a.Call(soon(t), client.User(bob), options...) }()
		if options != nil {
			sees[*client.CallRinging](b)
			require.NoError(t, b.Answer(soon(t), client.User(alice)))
		}
		require.NoError(t, <-placed)
		require.NoError(t, a.Press(soon(t), client.User(bob)))
		carried(t, a, b)
		a.says(client.User(bob), byte(3+n), b)
		require.NoError(t, a.Release(soon(t), client.User(bob)))
		require.NoError(t, b.Press(soon(t), client.User(alice)))
		b.says(client.User(alice), byte(5+n), a)
		require.NoError(t, b.Hangup(soon(t), client.User(alice)))
	}

	standBy(t, a, b)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert()))
	assert.InDelta(t, scene.Position.Latitude, b.alerted().Location.Position.Latitude, 1e-4)
	assert.Empty(t, append(append(s.all(), a.all()...), b.all()...))
	packets := stop()
	assert.Empty(t, leaks(packets))
	for _, packet := range packets {
		require.NotContains(t, string(packet), "MCPC")
	}
}

func TestOneSessionCarriesClearAndProtectedCalls(t *testing.T) {
	const open = "sip:open@mcx.example"
	s, toOpen := newSite(t), client.Group(open)
	require.NoError(t, s.documents.Put(&group.Group{ID: open, Members: fireOf(alice, bob, carol).Members}))
	s.start()
	a, b, plain := s.radio(alice, keepsSession).ready(), s.radio(bob, keepsSession).ready(), s.radio(carol, unguarded, keepsSession)
	for _, r := range []*radio{a, b, plain} {
		require.NoError(t, r.Affiliate(soon(t), fire, open))
	}
	eventually(t, "what the group asks for", func() bool { return a.guard.HasGroupKey(open) && b.guard.HasGroupKey(open) })
	standBy(t, a, b, plain)
	a.calls(toOpen, b, plain)
	carried(t, a, b, plain)
	a.says(toOpen, 1, b, plain)
	require.NoError(t, a.Hangup(soon(t), toOpen))
	require.NoError(t, b.Hangup(soon(t), toOpen))
	standBy(t, a, b, plain)

	// A session without SRTP gets into no protected call.
	var refused *mcptt.RefusedError
	require.ErrorAs(t, plain.Call(soon(t), toFire), &refused)
	assert.Equal(t, mcptt.StatusNotAcceptable, refused.Status)
	a.calls(toFire, b)
	a.says(toFire, 2, b)
	assert.Empty(t, plain.Calls())
}
