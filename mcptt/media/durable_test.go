package media

import (
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

func newRelay(t testing.TB, config Config) *Relay {
	t.Helper()
	relay, err := NewRelay(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, relay.Close()) })
	return relay
}

func TestDurableRelayContract(t *testing.T) {
	mcptttest.TestDurableRelay(t, func(t *testing.T) mcptttest.RelayFixture {
		return mcptttest.RelayFixture{Start: func() mcptt.DurableRelay { return newRelay(t, Config{}) }, Voice: newHandset(t, Config{}).voice}
	})
}

// restart closes a call without a word, and reopens what was saved.
func (c *call) restart(saved []byte, legs ...mcptt.Leg) *call {
	require.NoError(c.t, c.relay.Close())
	after := startCall(c.t, func(handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
		return newRelay(c.t, Config{}).Reopen(saved, handler)
	})
	for _, l := range legs {
		after.SetLeg(l)
	}
	after.SetTalkers([]mcptt.Talker{{Leg: 1}})
	return after
}

// behindNAT signals another host than its sockets', and agrees SSRCs.
func behindNAT(m member) member {
	signalled := newMember(m.audio.t, m.ID, "127.0.0.2", m.Speech)
	m.Remote.Endpoint = signalled.Remote.Endpoint
	m.Leg = withSSRCs(m.Leg)
	return m
}

func TestASilentListenerBehindANATHearsAfterARestart(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob := c.join(1, efficient), behindNAT(newMember(t, 2, "127.0.0.1", aligned))
	c.SetLeg(bob.Leg)
	c.hear(alice.audio, emptyReport(11))
	c.hear(bob.audio, emptyReport(202))
	next(t, c.moves)
	c.Save()
	bob.floor.send(c.endpoint.Floor, emptyReport(202))
	next(t, c.moves)
	saved := c.Save()
	c.hear(bob.audio, emptyReport(202))
	require.Empty(t, c.moves, "only a move is reported")

	c = c.restart(saved)
	require.Equal(t, saved, c.Save(), "a second crash, before the legs are set, loses nothing")
	c = c.restart(saved, alice.Leg, bob.Leg)
	require.Equal(t, saved, c.Save())
	c.hear(alice.audio, speech(efficient, 11, 1))
	bob.audio.expect(speech(aligned, 11, 1))
	c.SendFloor([]mcptt.LegID{2}, floorMessage(floorTaken, 9))
	bob.floor.expect(floorMessage(floorTaken, 1))

	// The NAT had moved him after the save.
	moved := newSocket(t, "127.0.0.1")
	c.hear(moved, emptyReport(202))
	next(t, c.moves)
	c.hear(alice.audio, speech(efficient, 11, 2))
	moved.expect(speech(aligned, 11, 2))
	bob.audio.expect()

	// He had signalled another address after the save.
	elsewhere := newMember(t, 2, "127.0.0.1", aligned)
	c = c.restart(saved, alice.Leg, elsewhere.Leg)
	c.hear(alice.audio, speech(efficient, 11, 3))
	elsewhere.audio.expect(speech(aligned, 11, 3))
	bob.audio.expect()
}

func TestReopenFailsCleanly(t *testing.T) {
	c := newCall(t, Config{})
	saved := c.Save()
	require.NoError(t, c.Close())
	squatter, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(c.endpoint.Floor))
	require.NoError(t, err)
	_, err = c.relay.Reopen(saved, c)
	require.ErrorIs(t, err, ErrNoPorts)
	require.Zero(t, c.relay.Stats().Sessions)
	require.NoError(t, squatter.Close())

	for _, config := range []Config{{Advertise: netip.MustParseAddr("127.0.0.2")}, {MinPort: 2, MaxPort: 4}} {
		_, err = newRelay(t, config).Reopen(saved, c)
		require.ErrorIs(t, err, ErrBadConfig)
	}
	c.restart(saved) // The audio port was given back.
}
