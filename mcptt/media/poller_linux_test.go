package media

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// privateCall has a talker and a listener.
type privateCall struct {
	*call
	talker, listener member
}

func startPrivateCalls(t *testing.T, relay *Relay, count int) (calls []privateCall) {
	for range count {
		c := startCall(t, relay.Open)
		require.IsType(t, &polledPort{}, c.speech)
		calls = append(calls, privateCall{c, c.join(1, efficient), c.join(2, efficient)})
		c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	}
	return calls
}

func (c privateCall) say(n byte) { c.talker.audio.send(c.endpoint.Audio, speech(efficient, 11, n)) }

func (c privateCall) expect(n byte) {
	c.t.Helper()
	require.Equal(c.t, speech(efficient, 11, n), c.listener.audio.read())
}

func TestBusyRelayKeepsEveryPacketInOrder(t *testing.T) {
	// There are more calls than one epoll_wait reports, and some bursts fill an inbox.
	calls := startPrivateCalls(t, newRelay(t, Config{}), 140)
	var first byte
	for _, burst := range []byte{1, 1, inboxSize, 1, 2*inboxSize + 1, 1} {
		for _, c := range calls {
			for n := range burst {
				c.say(first + n)
			}
		}
		for _, c := range calls {
			for n := range burst {
				c.expect(first + n)
			}
		}
		first += burst
	}
	time.Sleep(3 * busyWindow) // It must wake again, once it has stopped beating.
	calls[0].say(first)
	calls[0].expect(first)
}

// stuckHandler blocks in Speech until it is freed.
type stuckHandler struct {
	mcptt.RelayHandler
	entered, freed chan struct{}
}

func (h stuckHandler) Speech(mcptt.LegID) {
	h.entered <- struct{}{}
	<-h.freed
}

func TestBlockedHandlersHoldUpNoOtherCall(t *testing.T) {
	const frames = 50
	relay := newRelay(t, Config{})
	entered, freed := make(chan struct{}, 100), make(chan struct{})
	free := time.AfterFunc(3*patience, func() { close(freed) })
	t.Cleanup(func() {
		if free.Stop() {
			close(freed)
		}
	})
	var stuck []privateCall
	for range 5 {
		c := startCall(t, func(h mcptt.RelayHandler) (mcptt.RelaySession, error) {
			return relay.Open(stuckHandler{h, entered, freed})
		})
		stuck = append(stuck, privateCall{c, c.join(1, efficient), c.join(2, efficient)})
		c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	}
	other := startPrivateCalls(t, relay, 1)[0]
	for _, c := range stuck {
		c.say(0)
	}
	for range stuck {
		next(t, entered)
	}
	before := runtime.NumGoroutine()
	for n := range byte(frames) {
		for _, c := range stuck {
			c.say(1 + n)
		}
		other.say(n)
		other.expect(n)
	}
	assert.Less(t, runtime.NumGoroutine()-before, frames/2, "packets must not each leave a goroutine waiting")

	require.True(t, free.Stop())
	close(freed)
	for _, c := range stuck {
		for n := range byte(1 + frames) {
			c.expect(n)
		}
	}
}

func TestOnlyManyTalkersMakeAPollerBusy(t *testing.T) {
	now := time.Unix(1e9, 0)
	var seen traffic
	talk := func(talkers int) (rounds, busy int) {
		for range 10 * talkers {
			now = now.Add(mcptt.FrameDuration / time.Duration(talkers))
			if rounds++; seen.add(now, 1) {
				busy++
			}
		}
		return rounds, busy
	}
	_, busy := talk(32)
	assert.Zero(t, busy)
	talk(50)
	rounds, busy := talk(50)
	assert.Equal(t, rounds, busy)
	assert.False(t, seen.add(now.Add(time.Second), 1), "after a silence")
}
