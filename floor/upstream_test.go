package floor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// The leg dave leads to the controlling function of a regroup, which the test plays.
var hub = with(dave, func(j *floor.Join) { j.Controlling = true })

// answer is the controlling function's answer to a request that was passed to it.
func (c *call) answer(request, answer floor.Message) floor.Packet {
	answer.Track = request.Track
	return c.packet(dave, answer)
}

func (c *call) passes(in floor.Input) floor.Message {
	c.t.Helper()
	c.step(in, "Request>d")
	return c.sent[0]
}

func TestNonControllingFunctionPassesRequestsAndDecisions(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, member(alice), member(bob), member(carol), hub)
	first := c.passes(c.request(alice)) // 6.5.4.2
	require.Equal(t, user(alice), first.User)
	require.True(t, first.Track.Value.Queueing)
	require.Len(t, first.Track.Value.References, 1)
	c.do(emergency(bob))
	second := c.passes(c.request(bob))
	require.NotEqual(t, first.Track.Value.References, second.Track.Value.References)
	require.True(t, second.Indicator.Has(floor.IndicatorEmergency))

	c.step(c.answer(first, floor.Message{Type: floor.TypeGranted, AckRequired: true}), "Ack(1)>d talkers[a] Granted>a Taken(alice)>bc") // 6.5.4.6
	require.Equal(t, floor.Some(floor.SourceNonControlling), c.sent[0].Source)
	require.False(t, c.sent[1].Track.Present)
	c.step(c.answer(second, floor.Message{Type: floor.TypeQueuePositionInfo, Queue: []floor.QueueEntry{{Position: 2}}}), "Position(2)>b") // 6.5.4.11
	c.step(c.answer(first, floor.Message{Type: floor.TypeRevoke, Revoke: floor.RevokePreempted}), "Revoke(4)>a")                          // 6.5.4.10
	require.Contains(t, c.do(c.release(alice)), "Release>d")                                                                              // 6.5.4.3
	require.Equal(t, first.Track.Value.References, c.sent[0].Track.Value.References)
	c.step(c.packet(dave, floor.Message{Type: floor.TypeTaken, GrantedParty: user(5)}), "talkers[d] Taken(erin)>abc") // 6.5.4.9
	c.step(c.answer(second, floor.Message{Type: floor.TypeDeny, Deny: floor.DenyQueueFull}), "Deny(7)>b")             // 6.5.4.7
	c.step(c.packet(dave, floor.Message{Type: floor.TypeIdle}), "talkers[] Idle>abc")                                 // 6.5.4.8
	c.step(c.answer(second, floor.Message{Type: floor.TypeGranted}), "Release>d")
}

func TestGroupTalksOnWhenItsControllingFunctionFallsSilent(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, member(alice), member(bob), hub)
	c.passes(c.request(alice))
	for range 3 {
		c.expire(300*time.Millisecond, "Request>d")
	}
	c.expire(300*time.Millisecond, "talkers[a] Granted>a Taken(alice)>b")
	require.Zero(t, c.server.Upstream())
}

func TestTalkerInEmergencyIsHeardWhileTheControllingFunctionDecides(t *testing.T) {
	c := newCall(t, floor.ServerConfig{})
	c.do(emergency(alice), c.request(alice))
	request := c.passes(hub) // 6.5.2.3
	c.step(c.packet(dave, floor.Message{Type: floor.TypeTaken, GrantedParty: user(5)}), "")
	c.step(c.answer(request, floor.Message{Type: floor.TypeQueuePositionInfo, Queue: []floor.QueueEntry{{Position: 1}}}), "")
	c.step(c.answer(request, floor.Message{Type: floor.TypeGranted}), "Granted>a")
	c.step(floor.Leave{Leg: dave}, "") // 6.5.4.16
	require.True(t, c.server.Talking(alice))
}

func TestLateMessageOfTheControllingFunctionCutsOffNoTalkerInEmergency(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, member(alice), member(bob), hub)
	c.do(emergency(alice))
	request := c.passes(c.request(alice))
	c.do(c.answer(request, floor.Message{Type: floor.TypeGranted}))
	taken := floor.Message{Type: floor.TypeTaken, GrantedParty: user(5)}
	for _, late := range []floor.Message{taken, {Type: floor.TypeIdle}} {
		require.Equal(t, request.Track, c.passes(c.packet(dave, late)).Track)
		c.step(c.answer(request, floor.Message{Type: floor.TypeGranted}), "Granted>a")
	}
	require.True(t, c.server.Talking(alice))

	c.passes(c.packet(dave, taken)) // This one is not late: her Floor Revoke was lost.
	c.do(c.answer(request, floor.Message{Type: floor.TypeDeny}))
	require.False(t, c.server.Talking(alice))
}

func TestBroadcastCallBecomesTwoWayWhenAnotherGroupBroadcasts(t *testing.T) {
	taken := floor.Message{Type: floor.TypeTaken, GrantedParty: user(5), Indicator: bitsBF}
	c := newCall(t, floor.ServerConfig{OneWay: mcptt.Broadcast}, with(alice, soleTalker), member(bob), hub)
	c.step(c.packet(dave, floor.Message{Type: floor.TypeIdle, Indicator: bitsBF}), "")
	require.Equal(t, mcptt.Broadcast, c.server.OneWay())
	c.step(c.packet(dave, taken), "talkers[d] Taken(erin)>ab")
	require.Equal(t, mcptt.TwoWay, c.server.OneWay())

	caller := hub
	caller.SoleTalker = true
	c = newCall(t, floor.ServerConfig{OneWay: mcptt.Broadcast}, member(alice), member(bob), caller)
	c.step(c.packet(dave, taken), "talkers[d] Taken(erin)>ab")
	require.Equal(t, mcptt.Broadcast, c.server.OneWay(), "that broadcast is what began the call")
}

func TestSecondJoinSaysAnewWhetherALegIsControlling(t *testing.T) {
	c := newCall(t, floor.ServerConfig{}, member(alice), member(bob), member(dave), hub)
	request := c.passes(c.request(alice))
	c.step(c.answer(request, floor.Message{Type: floor.TypeGranted}), "talkers[a] Granted>a Taken(alice)>b")
	c.step(member(dave), "Taken(alice)>d")
	require.Zero(t, c.server.Upstream())
	c.step(c.release(alice), "talkers[] Idle>abd")
}
