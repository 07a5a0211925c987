package client_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// diary holds the events of a radio, and counts the frames that it hears.
type diary struct {
	mu     sync.Mutex
	events []client.Event
	frames int
}

func keepDiary(radio *client.Client) *diary {
	d := &diary{}
	go func() {
		for event := range radio.Events() {
			d.mu.Lock()
			d.events = append(d.events, event)
			d.mu.Unlock()
		}
	}()
	go func() {
		for range radio.Frames() {
			d.mu.Lock()
			d.frames++
			d.mu.Unlock()
		}
	}()
	return d
}

// heard returns the frames since it was last called.
func (d *diary) heard() (frames int) {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	frames, d.frames = d.frames, 0
	return frames
}

func noted[E client.Event](d *diary) (found []E) {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, event := range d.events {
		if e, ok := event.(E); ok {
			found = append(found, e)
		}
	}
	return found
}

// floor lists what the user was told of her own turns since it was last called.
func (d *diary) floor() (told []string) {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, event := range d.events {
		switch e := event.(type) {
		case *client.FloorGranted:
			told = append(told, map[bool]string{false: "server", true: "direct"}[e.Direct])
		case *client.FloorRevoked:
			told = append(told, map[bool]string{false: "revoked", true: "interrupted"}[e.Err != nil])
		case *client.FloorDenied:
			told = append(told, "denied")
		}
	}
	d.events = nil
	return told
}

// talk sends a frame every 20 ms, and returns how many the client took.
func talk(radio *client.Client, length time.Duration) (taken int) {
	for range length / mcptt.FrameDuration {
		if synctest.Wait(); radio.SendFrame(onFire, speech) == nil {
			taken++
		}
		time.Sleep(mcptt.FrameDuration)
	}
	return taken
}

func frames(length time.Duration) int { return int(length / mcptt.FrameDuration) }

// pair returns two radios that are online, and in reach of each other.
func pair(w *world) (a, b *client.Client) {
	air := new(air)
	a, b = w.radio(air.config(w, alice)), w.radio(air.config(w, bob))
	time.Sleep(time.Second)
	return a, b
}

func TestTheHeldButtonCarriesOverBothWays(t *testing.T) {
	for name, test := range map[string]struct {
		start func(*client.Client, context.Context, mcptt.Party, ...client.Option) error
		away  time.Duration
	}{
		"emergency call":           {(*client.Client).EmergencyCall, 10 * time.Second},
		"emergency call, for long": {(*client.Client).EmergencyCall, 25 * time.Second},
		"ordinary call":            {(*client.Client).Call, 10 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(ctx context.Context, w *world) {
				a, b := pair(w)
				hers, his := keepDiary(a), keepDiary(b)
				require.NoError(w, test.start(a, ctx, onFire, client.WithFloor()))
				talk(a, 2*time.Second)
				require.Equal(w, frames(2*time.Second), his.heard())
				require.Equal(w, []string{"server"}, hers.floor())

				w.net.Isolate(mcptt.Address(alice))
				taken, heard := talk(a, test.away), his.heard()
				w.Logf("out of coverage: %d of %d frames heard", heard, frames(test.away))
				assert.Equal(w, []string{"interrupted", "direct"}, hers.floor())
				assert.GreaterOrEqual(w, heard, frames(test.away-2500*time.Millisecond))
				assert.LessOrEqual(w, taken-heard, frames(2*time.Second), "frames that went nowhere without an error")

				w.net.Heal()
				talk(a, time.Second)
				assert.Equal(w, []string{"server"}, hers.floor())
				talk(a, 9*time.Second)
				assert.Equal(w, frames(10*time.Second), his.heard(), "her return loses nothing")
				assert.Empty(w, noted[*client.CallEnded](hers))
			})
		})
	}
}

func TestATalkerWithNoRadioIsToldThatNobodyHearsHer(t *testing.T) {
	for _, away := range []time.Duration{3 * time.Second, 20 * time.Second, 2 * time.Minute} {
		inWorld(t, func(ctx context.Context, w *world) {
			a, b := w.member(alice), w.member(bob)
			hers, his := keepDiary(a), keepDiary(b)
			require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithFloor()))
			w.net.Isolate(mcptt.Address(alice))
			assert.LessOrEqual(w, talk(a, away), frames(2*time.Second))
			require.ErrorIs(w, noted[*client.FloorRevoked](hers)[0].Err, client.ErrOffline)
			require.Error(w, a.SendFrame(onFire, speech))

			w.net.Heal()
			talk(a, 20*time.Second)
			heard := his.heard()
			w.Logf("back after %v: %d of %d frames heard", away, heard, frames(20*time.Second))
			assert.GreaterOrEqual(w, heard, frames(19*time.Second))
			assert.Equal(w, []string{"server", "interrupted", "server"}, hers.floor())
			assert.Len(w, a.Calls(), 1)
		})
	}
}

func TestAButtonThatIsLetGoDuringAnOutageStaysUp(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := pair(w)
		hers, his := keepDiary(a), keepDiary(b)
		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithFloor()))
		w.net.Isolate(mcptt.Address(alice))
		talk(a, 5*time.Second)
		require.NoError(w, a.SetPTT(onFire, false))
		hers.floor()
		his.heard()
		w.net.Heal()
		assert.Zero(w, talk(a, 10*time.Second))
		assert.Empty(w, hers.floor())
		require.NoError(w, b.Press(ctx, onFire))
	})
}

func TestALostServerIsNoticedInTime(t *testing.T) {
	for name, test := range map[string]struct {
		begin  func(context.Context, *client.Client) error
		within time.Duration
	}{
		"idle":      {func(context.Context, *client.Client) error { return nil }, 22 * time.Second},
		"in a call": {func(ctx context.Context, a *client.Client) error { return a.Call(ctx, client.User(bob)) }, 5 * time.Second},
		"emergency": {func(ctx context.Context, a *client.Client) error { return a.Alert(ctx, fire) }, 5 * time.Second},
	} {
		var worst time.Duration
		for phase := time.Duration(0); phase < 16*time.Second; phase += 1300 * time.Millisecond {
			inWorld(t, func(ctx context.Context, w *world) {
				a, _ := w.member(alice), w.member(bob)
				require.NoError(w, test.begin(ctx, a))
				next[*client.Connection](w, a)
				time.Sleep(phase)
				synctest.Wait()
				w.net.Isolate("server")
				since := time.Now()
				lost := next[*client.Connection](w, a)
				worst = max(worst, time.Since(since))
				require.ErrorIs(w, lost.Err, client.ErrTimeout)
				assert.NotContains(w, lost.String(), "refused")
			})
		}
		t.Logf("%s: offline after at most %v", name, worst)
		assert.LessOrEqual(t, worst, test.within, name)
	}
}

func TestAPressGoesDirectAtOnce(t *testing.T) {
	for name, lose := range map[string]func(*world, *client.Client){
		"the loss is known": func(w *world, _ *client.Client) {
			w.net.Isolate(mcptt.Address(alice))
			time.Sleep(22 * time.Second)
		},
		"the application has said so": func(w *world, a *client.Client) { require.NoError(w, a.SetNetworkMode(mcptt.OffNetwork)) },
		"nothing listens there":       func(w *world, _ *client.Client) { require.NoError(w, w.server.Close()) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(ctx context.Context, w *world) {
				a, b := pair(w)
				his := keepDiary(b)
				lose(w, a)
				since := time.Now()
				require.NoError(w, a.Press(ctx, onFire))
				w.Logf("granted after %v", time.Since(since))
				assert.Less(w, time.Since(since), 300*time.Millisecond, "the radio only asks whether the group has a call")
				talk(a, time.Second)
				assert.Equal(w, frames(time.Second), his.heard())
			})
		})
	}
}

func TestAPressThatMeetsASilentServerIsNotDenied(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, _ := pair(w)
		require.NoError(w, a.Call(ctx, onFire))
		hers := keepDiary(a)
		w.net.Isolate("server")
		since := time.Now()
		require.NoError(w, a.Press(ctx, onFire))
		assert.Less(w, time.Since(since), 2500*time.Millisecond)
		assert.Equal(w, []string{"direct"}, hers.floor())
	})
}

func TestAPreemptedTalkerIsGrantedNothingMore(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		his := keepDiary(b)
		require.NoError(w, b.Press(ctx, onFire))
		talk(b, time.Second)
		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithFloor()))
		talk(a, time.Second)
		assert.Equal(w, []string{"server", "revoked"}, his.floor())
	})
}

func TestSetPTTNeverWaitsAndKeepsItsOrder(t *testing.T) {
	inWorld(t, func(_ context.Context, w *world) {
		a, _ := w.member(alice), w.member(bob)
		hers := keepDiary(a)
		for _, last := range []bool{false, true, false} {
			for i := range 100 {
				require.NoError(w, a.SetPTT(onFire, i%2 == 0))
			}
			require.NoError(w, a.SetPTT(onFire, last))
			time.Sleep(time.Second)
			assert.Equal(w, last, a.SendFrame(onFire, speech) == nil)
		}

		hers.floor()
		require.NoError(w, a.SetPTT(client.Group("sip:nobody@mcx.example"), true))
		denials := noted[*client.FloorDenied](hers)
		require.Len(w, denials, 1)
		require.ErrorIs(w, denials[0].Err, mcptt.ErrRefused)
		require.Error(w, a.SetPTT(client.Group("no uri"), true))
		require.NoError(w, a.Close())
		require.ErrorIs(w, a.SetPTT(onFire, true), client.ErrClosed)
	})
}

func TestAnAlertSaysWhichWayItWent(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, _ := pair(w)
		hers := keepDiary(a)
		require.NoError(w, a.SetNetworkMode(mcptt.OnNetwork))
		way, err := a.RaiseAlert(ctx, fire)
		require.NoError(w, err)
		assert.Equal(w, mcptt.ViaServer, way)
		require.NoError(w, a.CancelAlert(ctx, fire))

		require.NoError(w, a.SetNetworkMode(mcptt.AutomaticNetwork))
		w.net.Isolate(mcptt.Address(alice))
		since := time.Now()
		way, err = a.RaiseAlert(ctx, fire)
		require.NoError(w, err)
		assert.Equal(w, mcptt.ViaDirect, way)
		assert.LessOrEqual(w, time.Since(since), 5*time.Second)
		w.net.Heal()
		time.Sleep(2 * time.Second)
		var ways []mcptt.Way
		for _, delivered := range noted[*client.AlertDelivered](hers) {
			ways = append(ways, delivered.Way)
		}
		assert.Equal(w, []mcptt.Way{mcptt.ViaServer, mcptt.ViaDirect, mcptt.ViaServer}, ways)
	})
}

func TestNetworkModes(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var air air
		var mu sync.Mutex
		sent := 0
		config := air.config(w, alice)
		config.NetworkMode, config.Observer = mcptt.OffNetwork, func(mcptt.Message) { mu.Lock(); sent++; mu.Unlock() }
		a, b := w.radio(config), w.radio(air.config(w, bob))
		hers := keepDiary(a)
		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithAlert()))
		time.Sleep(time.Minute)
		mu.Lock()
		assert.Zero(w, sent, "off the network, the server is left alone")
		mu.Unlock()
		assert.Len(w, b.Alerts(), 1)
		assert.Empty(w, noted[*client.RequestFailed](hers))
		require.ErrorIs(w, noted[*client.Connection](hers)[0].Err, client.ErrOffline)

		require.NoError(w, a.SetNetworkMode(mcptt.OnNetwork))
		time.Sleep(time.Second)
		assert.Equal(w, mcptt.OnNetwork, a.NetworkMode())
		assert.Equal(w, []mcptt.GroupID{fire}, a.Groups())
		require.Len(w, a.Calls(), 1)
		assert.False(w, a.Calls()[0].Direct)
		assert.Equal(w, mcptt.Emergency, a.Calls()[0].Type, "what she raised meanwhile has reached the server")
		air.mu.Lock()
		assert.Empty(w, air.links[0].joined)
		air.mu.Unlock()

		// A talker who leaves the network keeps her turn.
		require.NoError(w, a.Press(ctx, onFire))
		hers.floor()
		require.NoError(w, a.SetNetworkMode(mcptt.OffNetwork))
		talk(a, 2*time.Second)
		assert.Equal(w, []string{"interrupted", "direct"}, hers.floor())
		assert.False(w, a.Online())

		plain := w.radio(client.Config{User: "sip:carol@mcx.example"})
		require.ErrorIs(w, plain.SetNetworkMode(mcptt.OffNetwork), client.ErrBadConfig)
		require.ErrorIs(w, plain.SetNetworkMode(7), client.ErrBadConfig)
		assert.Equal(w, mcptt.AutomaticNetwork, plain.NetworkMode())
	})
}

func TestCallsFollowANetworkChange(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		hers, his := keepDiary(a), keepDiary(b)
		require.NoError(w, a.Press(ctx, onFire))
		for range 3 {
			a.NetworkChanged()
			b.NetworkChanged()
			talk(a, time.Second)
		}
		assert.Equal(w, frames(3*time.Second), his.heard())
		assert.Empty(w, noted[*client.CallEnded](hers))
		assert.Equal(w, []string{"server"}, hers.floor())
		assert.Equal(w, 3, w.net.OpenMedia(), "the old ports are closed")
	})
}

func TestPeriodicWorkSharesOneWakeUp(t *testing.T) {
	for _, keepAlive := range []time.Duration{0, 30 * time.Second} {
		inWorld(t, func(_ context.Context, w *world) {
			a := w.radio(client.Config{User: alice, Groups: []mcptt.GroupID{fire}, KeepAlive: keepAlive})
			time.Sleep(time.Minute)
			wakes := 0
			for end := time.Now().Add(time.Hour); time.Now().Before(end); wakes++ {
				synctest.Wait()
				time.Sleep(time.Until(a.NextWake()))
			}
			assert.InDelta(w, int(time.Hour/max(keepAlive, 15*time.Second)), wakes, 1)
			assert.True(w, a.Online())
		})
	}
}

func TestDocumentsCanComeLater(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var air air
		config := air.config(w, alice)
		documents := config.Direct
		config.Direct.Profile, config.Direct.Groups, config.DocumentsLater = nil, nil, true
		w.net.Isolate("server")
		a, b := w.radio(config), w.radio(air.config(w, bob))
		short, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		require.True(w, errors.Is(a.Alert(short, fire), context.DeadlineExceeded))
		assert.Empty(w, b.Alerts())

		require.ErrorIs(w, a.SetDocuments(nil, nil, documents.Groups), client.ErrBadConfig)
		his := keepDiary(b)
		for range 2 {
			require.NoError(w, a.SetDocuments(documents.Profile, nil, documents.Groups))
			time.Sleep(time.Minute)
			assert.Len(w, b.Alerts(), 1, "her standing alert is on the air")
		}
		assert.Empty(w, noted[*client.AlertCancelled](his))
		require.NoError(w, a.SetDocuments(documents.Profile, nil, nil))
		time.Sleep(time.Minute)
		assert.Len(w, noted[*client.AlertLapsed](his), 1)
		assert.Equal(w, mcptt.Emergency, a.Priority())
	})
}
