package gateway_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func numbered(n int) mcptt.Frame {
	return mcptt.Frame{Type: 2, Data: append(bytes.Repeat([]byte{byte(n)}, 31), 0)}
}

type arrival struct {
	number int
	at     time.Time
}

// listen returns what Alice has heard so far, each time that it is called.
func (r *rig) listen() func() []arrival {
	arrivals := make(chan arrival, 4096)
	go func() {
		for heard := range r.alice.Frames() {
			if len(heard.Data) > 0 {
				arrivals <- arrival{int(heard.Data[0]), time.Now()}
			}
		}
	}()
	return func() (heard []arrival) {
		for synctest.Wait(); len(arrivals) > 0; {
			heard = append(heard, <-arrivals)
		}
		return heard
	}
}

func numbers(arrivals []arrival) (list []int) {
	for _, a := range arrivals {
		list = append(list, a.number)
	}
	return list
}

func span(first, last int) (list []int) {
	for n := first; n <= last; n++ {
		list = append(list, n)
	}
	return list
}

// say speaks numbered frames in real time.
func (r *rig) say(frames []int, quiet bool) {
	for _, n := range frames {
		require.NoError(r.t, r.Do(iwf.Speak{Party: inFire, Frame: numbered(n), Quiet: quiet}))
		time.Sleep(mcptt.FrameDuration)
	}
}

func TestHeldSpeechIsPacedAndCatchesUpInThePauses(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		heard := r.listen()
		require.NoError(t, r.alice.Call(t.Context(), client.Group(fire)))
		require.NoError(t, r.alice.Press(t.Context(), client.Group(fire)))
		r.do(iwf.Press{Party: inFire})
		r.say(span(1, 25), false)
		require.Empty(t, heard())

		require.NoError(t, r.alice.Release(t.Context(), client.Group(fire)))
		r.say(span(26, 50), false)
		r.say(span(51, 100), true)
		spoken := time.Now()
		r.say(span(101, 110), false)

		got := heard()
		require.Greater(t, len(got), 60)
		assert.Equal(t, span(1, 53), numbers(got[:53]), "every word, and the start of the pause")
		assert.InDelta(t, 49*mcptt.FrameDuration, got[49].at.Sub(got[0].at), float64(2*mcptt.FrameDuration))
		assert.Equal(t, span(99, 110), numbers(got[len(got)-12:]))
		assert.Equal(t, spoken, got[len(got)-10].at, "it has caught up")
	})
}

func TestAMaydayWaitsForTheServer(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		heard := r.listen()
		r.network.Isolate("iwf")
		r.do(iwf.Press{Party: iwf.Party{Talkgroup: 101}}, iwf.Identify{Party: inFire, Type: mcptt.Emergency})
		r.say(span(1, 50), false)
		r.do(iwf.Release{Party: inFire})
		time.Sleep(time.Minute)
		r.network.Heal()
		time.Sleep(time.Minute)
		assert.Equal(t, span(1, 50), numbers(heard()))
		assert.Empty(t, seen[*iwf.FloorDenied](r.lmr))
	})
}

func TestHeldSpeechIsBounded(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.config.Function.Hold = time.Second
		r.start()
		r.network.Isolate("iwf")
		r.do(iwf.Press{Party: inFire})
		for n := range 50 {
			require.NoError(t, r.Do(&iwf.Speak{Party: inFire, Frame: numbered(n)}))
		}
		require.ErrorIs(t, r.Do(iwf.Speak{Party: inFire, Frame: numbered(50)}), iwf.ErrLimit)
		for range 7 {
			r.do(iwf.Release{Party: inFire}, iwf.Press{Party: inFire}, iwf.Speak{Party: inFire, Frame: numbered(1)})
		}
		r.do(iwf.Release{Party: inFire})
		require.ErrorIs(t, r.Do(iwf.Press{Party: inFire}), iwf.ErrLimit)

		time.Sleep(time.Second)
		denied := seen[*iwf.FloorDenied](r.lmr)
		require.Len(t, denied, 8)
		assert.ErrorContains(t, denied[0].Err, "waited too long")
	})
}

func TestSpeechHeldForABusyChannelIsPaced(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.do(iwf.Busy{Talkgroup: 101, Busy: true})
		require.NoError(t, r.alice.EmergencyCall(t.Context(), client.Group(fire)))
		require.NoError(t, r.alice.Press(t.Context(), client.Group(fire)))
		for n := range 50 {
			require.NoError(t, r.alice.SendFrame(client.Group(fire), numbered(n)))
			time.Sleep(mcptt.FrameDuration)
		}
		require.Empty(t, seen[*iwf.Speech](r.lmr))
		r.do(iwf.Busy{Talkgroup: 101})
		time.Sleep(500 * time.Millisecond)
		assert.InDelta(t, 25, len(seen[*iwf.Speech](r.lmr)), 3)
		time.Sleep(500 * time.Millisecond)
		speech := seen[*iwf.Speech](r.lmr)
		require.Len(t, speech, 50)
		for n, s := range speech {
			assert.Equal(t, numbered(n), s.Frame)
		}
	})
}

func mapped(t *testing.T, entries ...iwf.Entry) iwf.Remap {
	mapping, err := iwf.NewMapping(append(entries, iwf.Entry{Kind: iwf.KindGroup, Number: 202, URI: string(tac)})...)
	require.NoError(t, err)
	return iwf.Remap{Mapping: mapping}
}

func TestTheMappingChangesWithoutARestart(t *testing.T) {
	const ladder mcptt.UserID = "sip:ladder@lmr.example"
	fireAs := func(n uint64) iwf.Entry { return iwf.Entry{Kind: iwf.KindGroup, Number: n, URI: string(fire)} }
	radio := func(n uint64, user mcptt.UserID) iwf.Entry {
		return iwf.Entry{Kind: iwf.KindRadio, Number: n, URI: string(user)}
	}
	run(t, func(t *testing.T, r *rig) {
		stray := iwf.Party{Talkgroup: 101, Radio: 77}
		r.do(iwf.Alert{Party: stray}, iwf.Alert{Party: inFire})
		assert.ErrorContains(t, r.Do(mapped(t, fireAs(101), radio(4711, ladder))), "radio 4711, whose emergency or alert stands")
		assert.ErrorContains(t, r.Do(mapped(t, fireAs(102), radio(4711, engine7))), "where an emergency or an alert stands")
		assert.ErrorIs(t, r.Do(mapped(t, radio(1, identity))), iwf.ErrBadMapping)
		assert.ErrorIs(t, r.Do(iwf.Remap{}), iwf.ErrBadMapping)

		r.do(mapped(t, fireAs(101), radio(4711, engine7), radio(77, ladder)), iwf.CancelAlert{Party: stray}, iwf.CancelAlert{Party: inFire})
		require.Empty(t, r.alice.Alerts(), "the cancel has the name of its alert")
		r.do(iwf.Alert{Party: stray})
		require.Len(t, r.alice.Alerts(), 1)
		assert.Equal(t, ladder, r.alice.Alerts()[0].User)

		r.do(iwf.CancelAlert{Party: stray}, iwf.Press{Party: stray}, mapped(t, fireAs(102)))
		assert.Len(t, seen[*iwf.CallEnded](r.lmr), 1)
		require.ErrorIs(t, r.Do(iwf.Press{Party: iwf.Party{Talkgroup: 101}}), iwf.ErrUnmapped)
		r.do(iwf.Affiliate{Party: iwf.Party{Talkgroup: 102}})
		require.NoError(t, r.alice.Alert(t.Context(), fire))
		raised := seen[*iwf.AlertRaised](r.lmr)
		require.Len(t, raised, 1)
		assert.Equal(t, iwf.Talkgroup(102), raised[0].Talkgroup)
	})
}

func TestAStandbyTakesOverAndHandsBack(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		standby := r.serve("standby")
		defer standby.Close()
		r.config.Function.Standbys = []mcptt.Address{"standby"}
		r.start()
		r.do(iwf.Alert{Party: inFire})
		time.Sleep(2 * time.Minute)
		require.Empty(t, standby.Group(fire).Alerts, "a server that answers is kept")

		r.network.Isolate("server")
		r.do(iwf.Call{Party: inFire, Type: mcptt.Emergency})
		time.Sleep(2 * time.Second)
		synctest.Wait()
		assert.Equal(t, mcptt.Emergency, standby.Group(fire).Type)
		assert.Len(t, standby.Group(fire).Alerts, 1, "it is told what stands")
		assert.Len(t, seen[*iwf.CallStarted](r.lmr), 1)

		r.do(iwf.Hangup{Party: inFire})
		r.network.Heal()
		time.Sleep(2 * time.Minute)
		r.do(iwf.Alert{Party: iwf.Party{Talkgroup: 101, Radio: 77}})
		assert.Len(t, r.server.Group(fire).Alerts, 2)
		assert.Equal(t, mcptt.Emergency, r.server.Group(fire).Type)
		assert.Len(t, standby.Group(fire).Alerts, 1)
	})
}

func TestAnOrdinaryCallFindsTheStandby(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		standby := r.serve("standby")
		defer standby.Close()
		r.config.Function.Standbys = []mcptt.Address{"standby"}
		r.start()
		r.network.Isolate("alice") // The call waits for her, at a server that is alive.
		r.do(iwf.Call{Party: inFire})
		time.Sleep(4 * time.Second)
		require.Empty(t, seen[*iwf.CallEnded](r.lmr))

		r.network.Isolate("server")
		r.do(iwf.Hangup{Party: inFire}, iwf.Call{Party: inFire})
		time.Sleep(3 * time.Second)
		r.do(iwf.Alert{Party: inFire})
		assert.Len(t, standby.Group(fire).Alerts, 1)
	})
}
