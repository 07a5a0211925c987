package floor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

func soleTalker(j *floor.Join) { j.SoleTalker = true }

func priority(p mcptt.FloorPriority) func(*floor.Join) {
	return func(j *floor.Join) { j.Priority = p }
}

// The values of 8.2.3.15: A is a normal call, B a broadcast, D an emergency, and F queueing.
const (
	bitsAF  floor.Indicator = 0x8400
	bitsBF  floor.Indicator = 0x4400
	bitsDF  floor.Indicator = 0x1400
	bitsBDF floor.Indicator = 0x5400
)

// 6.3.4.4.2, 6.3.5.3.4, 6.3.5.4.4
func TestBroadcastCall(t *testing.T) {
	begin := func(t *testing.T) *call {
		return newCall(t, floor.ServerConfig{OneWay: mcptt.Broadcast}, member(bob), with(alice, soleTalker), member(carol))
	}
	t.Run("only the caller talks, as often as she likes", func(t *testing.T) {
		c := begin(t)
		c.step(c.request(bob), "Deny(5)>b")
		c.step(c.request(alice), "talkers[a] Granted>a Taken(alice)>bc")
		assert.Equal(t, floor.Some(false), c.sent[1].MayRequest)
		assert.Equal(t, bitsBF, c.sent[1].Indicator)
		c.step(c.request(bob), "Deny(5)>b")
		c.step(c.release(alice), "talkers[] Idle>abc")
		assert.Equal(t, bitsBF, c.sent[0].Indicator)
		c.step(c.request(bob), "Deny(5)>b")
		c.step(c.request(alice), "talkers[a] Granted>a Taken(alice)>bc")
	})
	t.Run("the caller's repeated request is answered to her alone", func(t *testing.T) { // 6.3.4.4.8
		c := begin(t)
		c.do(c.request(alice))
		c.step(c.request(alice), "Granted>a")
	})
	t.Run("a listener cannot claim a broadcast or an emergency in her packet", func(t *testing.T) {
		c := begin(t)
		c.step(c.packet(bob, floor.Message{Type: floor.TypeRequest, Indicator: bitsBDF}), "Deny(5)>b")
	})
	t.Run("a listener in emergency pre-empts, and can be answered", func(t *testing.T) {
		c := begin(t)
		c.do(c.request(alice), floor.SetCallType{Type: mcptt.Emergency}, emergency(bob))
		c.step(c.request(carol), "Deny(5)>c")
		c.step(c.request(bob), "Revoke(4)>a talkers[b] Granted>b Taken(bob)>ac")
		assert.Equal(t, bitsDF, c.sent[2].Indicator)
		c.step(c.request(carol), "Position(1)>c")
	})
	t.Run("a second broadcast of the same priority waits its turn", func(t *testing.T) {
		c := begin(t)
		c.do(c.request(alice), floor.SetSoleTalker{Leg: bob})
		c.step(c.request(bob), "Position(1)>b")
		c.step(c.release(alice), "talkers[b] Granted>b Taken(bob)>ac")
		c.step(c.release(bob), "talkers[] Idle>abc")
		assert.Equal(t, bitsAF, c.sent[0].Indicator)
	})
}

func TestBroadcastInARunningCall(t *testing.T) {
	t.Run("it silences the talker and the queue, for one burst", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.do(c.request(bob), c.request(carol), floor.SetSoleTalker{Leg: alice})
		c.step(c.request(alice), "Deny(5)>c Revoke(4)>b talkers[a] Granted>a Taken(alice)>bc")
		c.step(c.request(carol), "Deny(5)>c")
		c.step(c.release(alice), "talkers[] Idle>abc")
		assert.Equal(t, bitsAF, c.sent[0].Indicator)
		c.do(c.request(alice))
		c.step(c.request(carol), "Position(1)>c")
	})
	t.Run("a burst under way becomes one", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{})
		c.do(c.request(alice), c.request(carol))
		c.step(floor.SetSoleTalker{Leg: alice}, "Deny(5)>c Taken(alice)>bc Granted>a")
		assert.Equal(t, bitsBF, c.sent[1].Indicator)
	})
	t.Run("it waits for a talker of higher priority", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{}, with(alice, priority(1)), with(bob, priority(9)), member(carol))
		c.do(c.request(bob), floor.SetSoleTalker{Leg: alice})
		c.step(c.request(alice), "Position(1)>a")
	})
	t.Run("it waits for an emergency, and leaves such a user free to ask", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{CallType: mcptt.Emergency}, with(alice, priority(9)), member(bob), member(carol))
		c.do(emergency(bob), c.request(bob), floor.SetSoleTalker{Leg: alice})
		c.step(c.request(alice), "Position(1)>a")
		c.step(c.release(bob), "talkers[a] Granted>a Taken(alice)>bc")
		assert.Equal(t, bitsBDF, c.sent[1].Indicator)
		assert.Equal(t, floor.Some(true), c.sent[1].MayRequest)
	})
	t.Run("it silences all of a multi-talker call", func(t *testing.T) {
		multi := func(j *floor.Join) { j.MultiTalker = true }
		c := newCall(t, floor.ServerConfig{MaxTalkers: 3}, with(alice, multi), with(bob, multi), with(carol, multi))
		c.do(c.request(bob), c.request(carol), floor.SetSoleTalker{Leg: alice})
		assert.Contains(t, c.do(c.request(alice)), "talkers[a] Granted>a")
	})
}

// 4.1.1.2, 6.3.4.2.2, 6.3.4.4.2, 6.3.4.4.5, 6.3.5.2.2, 6.3.5.4.4
func TestAmbientListening(t *testing.T) {
	asks := func(j *floor.Join) { j.Implicit, j.GrantInAnswer = true, true }
	t.Run("the listener's implicit request grants the other the floor, for the whole call", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{OneWay: mcptt.RemoteAmbient}, []floor.Join{}...)
		c.step(with(bob, soleTalker), "talkers[b] Granted!>b")
		c.step(with(alice, asks), "Taken(bob)>a")
		assert.Equal(t, floor.Some(false), c.sent[0].MayRequest)
		c.expire(time.Second, "Granted!>b")
		c.do(floor.Speech{From: bob}, emergency(alice))
		c.step(c.request(alice), "Deny(5)>a")
		c.expire(endless, "talkers[] Idle>ab")
	})
	t.Run("a caller who is listened to is not granted in the answer", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{OneWay: mcptt.LocalAmbient}, member(bob))
		c.step(with(alice, func(j *floor.Join) { asks(j); soleTalker(j) }), "talkers[a] Granted>a Taken(alice)>b")
	})
	t.Run("an emergency makes it an ordinary call", func(t *testing.T) {
		c := newCall(t, floor.ServerConfig{OneWay: mcptt.RemoteAmbient}, with(bob, soleTalker), member(alice))
		c.do(floor.Speech{From: bob}, floor.SetCallType{Type: mcptt.Emergency})
		c.step(c.request(alice), "Position(1)>a")
		c.expire(4*time.Second, "talkers[a] Granted>a Taken(alice)>b")
	})
}

// endless is the most that the Duration field of 8.2.3.3 holds.
const endless = 65535 * time.Second
