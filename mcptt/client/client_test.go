package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
	fire  mcptt.GroupID = "sip:fire@mcx.example"
)

var (
	onFire = client.Group(fire)
	speech = mcptt.Frame{Type: 0, Data: append(bytes.Repeat([]byte{0xa5}, 16), 0xa0)}
)

func site() *group.Site {
	s, err := group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob), OffNetwork: group.OffNetwork{Multicast: fireAddress}},
		&group.Profile{User: alice, Organization: "Fire Brigade", Rights: group.AllRights},
		&group.Profile{User: bob, Rights: group.AllRights},
	)
	if err != nil {
		panic(err)
	}
	return s
}

// world is a server and its network, on virtual time. The bubble fails a test that
// leaves a goroutine behind.
type world struct {
	*testing.T
	net    *mcptttest.Network
	server *server.Server
}

func inWorld(t *testing.T, play func(context.Context, *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, net: mcptttest.NewNetwork()}
		t.Cleanup(func() {
			assert.NoError(t, w.server.Close())
			assert.Zero(t, w.net.OpenMedia())
		})
		w.startServer()
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		play(ctx, w)
	})
}

func (w *world) startServer() {
	var err error
	w.server, err = server.New(w.Context(), server.Config{Directory: site(), Transport: w.net.Server("server"), Relay: w.net.Relay("server")})
	require.NoError(w, err)
}

func (w *world) radio(config client.Config) *client.Client {
	at := mcptt.Address(config.User)
	config.Transport, config.Voice = w.net.Client(at, "server"), w.net.Voice(at)
	radio, err := client.New(config)
	require.NoError(w, err)
	w.Cleanup(func() { _ = radio.Close() })
	return radio
}

func (w *world) member(user mcptt.UserID) *client.Client {
	radio := w.radio(client.Config{User: user})
	require.NoError(w, radio.Affiliate(w.Context(), fire))
	return radio
}

func next[E client.Event](w *world, radio *client.Client) (wanted E) {
	w.Helper()
	limit := time.After(2 * time.Minute)
	for {
		select {
		case event := <-radio.Events():
			if e, ok := event.(E); ok {
				return e
			}
		case <-limit:
			w.Fatalf("no %T came", wanted)
		}
	}
}

func TestAnEmergencyOverridesATalker(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		require.NoError(w, b.Call(ctx, onFire))
		require.NoError(w, b.Press(ctx, onFire))
		assert.Equal(w, bob, next[*client.FloorTaken](w, a).Talker)
		require.ErrorIs(w, a.SendFrame(onFire, speech), client.ErrNotTalking)

		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithAlert(), client.WithFloor()))
		require.NoError(w, a.Press(ctx, onFire))
		require.NoError(w, a.SendFrame(client.Group("SIP:fire@MCX.example"), speech))
		frame := <-b.Frames()
		assert.Equal(w, speech, frame.Frame)
		assert.Equal(w, onFire, frame.Party)
		require.NoError(w, a.Release(ctx, onFire))
		synctest.Wait()
		assert.Equal(w, mcptt.Emergency, b.Status(onFire).State)
		require.Len(w, b.Alerts(), 1)
		require.ErrorIs(w, b.SendFrame(onFire, speech), client.ErrNotTalking)

		require.NoError(w, b.CancelEmergency(ctx, onFire, client.WithAlertOf(alice)))
		assert.Equal(w, bob, next[*client.AlertCancelled](w, a).By)
		synctest.Wait()
		assert.Equal(w, mcptt.Normal, a.Priority())

		require.NoError(w, a.ImminentPerilCall(ctx, onFire))
		require.NoError(w, a.Hangup(ctx, onFire))
		assert.Equal(w, mcptt.ImminentPeril, a.Priority())
		require.NoError(w, a.CancelImminentPeril(ctx, onFire))
		synctest.Wait()
		assert.Equal(w, mcptt.Normal, a.Priority())
		assert.Equal(w, mcptt.Normal, b.Status(onFire).State)
	})
}

func TestARejoinEntersOnlyTheCallThatItNames(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b, crew := w.member(alice), w.member(bob), client.Group(fire)
		require.NoError(w, a.EmergencyCall(ctx, crew))
		running := next[*client.CallStarted](w, b).ID
		require.NoError(w, b.Hangup(ctx, crew))

		// TS 24.379 10.1.1.4.5.1
		var refusal *mcptt.RefusedError
		require.ErrorAs(w, b.Call(ctx, crew, client.WithRejoin("another")), &refusal)
		assert.Equal(w, mcptt.StatusNotFound, refusal.Status)
		require.NoError(w, b.Call(ctx, crew, client.WithRejoin(running), client.WithKind(mcptt.Prearranged)))
		assert.Equal(w, running, next[*client.CallStarted](w, b).ID)
	})
}

func TestAPrivateCall(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		placed := make(chan error, 1)
		go func() { placed <- a.Call(ctx, client.User(bob), client.WithRinging(), client.WithoutFloorControl()) }()
		from := next[*client.CallRinging](w, b).Party
		require.NoError(w, b.Answer(ctx, from))
		require.NoError(w, <-placed)
		require.NoError(w, b.SendFrame(from, speech))
		assert.Equal(w, client.User(bob), (<-a.Frames()).Party)

		require.NoError(w, b.Hangup(ctx, from))
		require.NoError(w, next[*client.CallEnded](w, a).Err)

		// An ordinary call does not outlive its context.
		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		require.ErrorIs(w, a.Call(short, client.User(bob), client.WithRinging()), context.DeadlineExceeded)
		synctest.Wait()
		assert.Empty(w, a.Calls())
		assert.Empty(w, b.Calls())
	})
}

func TestAnAlertOutlivesItsContextAndAnOutage(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		w.net.Isolate(mcptt.Address(alice))
		short, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		err := a.Alert(short, fire)
		require.ErrorIs(w, err, context.DeadlineExceeded)
		require.ErrorIs(w, err, mcptt.ErrUnreachable)
		require.ErrorIs(w, a.EmergencyCall(short, onFire), context.DeadlineExceeded)
		time.Sleep(3 * time.Minute)
		assert.False(w, a.Online())

		w.net.Heal()
		time.Sleep(11 * time.Second)
		assert.Len(w, b.Alerts(), 1)
		assert.Equal(w, mcptt.Emergency, b.Status(onFire).State)
	})
}

func TestAnEmergencyOutlivesAServerWithNoStore(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a := w.member(alice)
		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithAlert()))
		time.Sleep(time.Second)
		require.NoError(w, w.server.Close())
		w.startServer()
		time.Sleep(5 * time.Second)

		b := w.member(bob)
		synctest.Wait()
		assert.Len(w, b.Alerts(), 1)
		require.Len(w, b.Calls(), 1)
		assert.Equal(w, mcptt.Emergency, b.Calls()[0].Type)
	})
}

func TestAnEmergencyOutlivesTheDevice(t *testing.T) {
	for name, lateStore := range map[string]bool{"read at once": false, "read late": true} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(ctx context.Context, w *world) {
				var fault mcptttest.Fault
				config := client.Config{User: alice, Store: fault.Store(memory.New())}
				b, before := w.member(bob), w.radio(config)
				w.net.Isolate(mcptt.Address(alice))
				ended, cancel := context.WithCancel(ctx)
				cancel()
				require.ErrorIs(w, before.Alert(ended, fire), context.Canceled)
				require.NoError(w, before.Close())
				require.ErrorIs(w, before.Alert(ctx, fire), client.ErrClosed)

				w.net.Heal()
				if lateStore {
					fault.Hang()
				}
				after := w.radio(config)
				time.Sleep(time.Minute)
				fault.Clear()
				assert.Equal(w, alice, next[*client.AlertRaised](w, b).User)
				assert.Equal(w, mcptt.Emergency, after.Priority())
				assert.Equal(w, !lateStore, before.Device() == after.Device())
			})
		})
	}
}

func TestTheButtonWorksWhenPlugInsFail(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var fault mcptttest.Fault
		broken := errors.New("broken")
		fault.Fail(broken)
		b := w.member(bob)
		a := w.radio(client.Config{User: alice, Store: fault.Store(memory.New()), Token: func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		}})
		pressed := time.Now()
		require.NoError(w, a.Alert(ctx, fire))
		next[*client.AlertRaised](w, b)
		assert.Less(w, time.Since(pressed), time.Second)
		require.ErrorIs(w, next[*client.Fault](w, a).Err, broken)
		require.ErrorContains(w, a.Close(), "not saved")
	})
}

func TestANewerRecordIsNamedAndLeftAlone(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		store := memory.New()
		newer := []mcptt.Record{{Key: "client/sip:alice@mcx.example|", Value: []byte(`{"v":3}`)}}
		require.NoError(w, store.Save(ctx, newer))
		a := w.radio(client.Config{User: alice, Store: store})
		err := next[*client.Fault](w, a).Err
		require.ErrorIs(w, err, client.ErrBadRecord)
		require.ErrorContains(w, err, string(newer[0].Key))
		require.NoError(w, a.Alert(ctx, fire))
		require.Error(w, a.Close())
		stored, err := store.Load(ctx, "")
		require.NoError(w, err)
		assert.Equal(w, newer, stored)
	})
}

func TestLogsHoldNoSecretsAndTheObserverSeesAll(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var logged bytes.Buffer
		var seen []string
		a := w.radio(client.Config{
			User: alice, Logger: slog.New(slog.NewTextHandler(&logged, &slog.HandlerOptions{Level: slog.LevelDebug})),
			Token:    func(context.Context) (string, error) { return "t0ken", nil },
			Observer: func(m mcptt.Message) { seen = append(seen, fmt.Sprintf("%s %T", m.From, m.Body)) },
		})
		a.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 48.137}})
		require.NoError(w, a.Alert(ctx, fire))
		require.NoError(w, a.CancelAlert(ctx, fire))
		require.ErrorIs(w, a.Alert(ctx, "sip:nobody@mcx.example"), mcptt.ErrRefused)
		require.NoError(w, a.LeaveEmergency(ctx))
		require.NoError(w, a.Close())
		assert.Subset(w, seen, []string{"client *mcptt.Notice", "participating *mcptt.Receipt"})
		assert.Contains(w, logged.String(), "emergency request failed")
		assert.NotRegexp(w, `mcx\.example|t0ken|48\.137`, logged.String())
	})
}

func TestAnIdleReaderLosesNoEmergency(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		require.NoError(w, a.Call(ctx, onFire))
		require.NoError(w, a.Alert(ctx, fire))
		require.NoError(w, a.CancelAlert(ctx, fire))
		for range 800 {
			require.NoError(w, a.Press(ctx, onFire))
			require.NoError(w, a.SendFrame(onFire, speech))
			require.NoError(w, a.Release(ctx, onFire))
			time.Sleep(10 * time.Millisecond)
		}
		var alerts []string
		total := 0
		for drained := false; !drained; total++ {
			synctest.Wait()
			select {
			case event := <-b.Events():
				if _, what, found := strings.Cut(fmt.Sprintf("%T", event), "Alert"); found {
					alerts = append(alerts, what)
				}
			default:
				drained = true
			}
		}
		assert.Equal(w, []string{"Raised", "Cancelled"}, alerts)
		assert.InDelta(w, 768, total, 260)
		assert.Len(w, b.Frames(), 250)
	})
}

func TestBadInputIsNamed(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, err := client.New(client.Config{User: alice, Transport: w.net.Client("bare", "server")})
		require.NoError(w, err)
		defer a.Close()
		require.ErrorIs(w, a.Alert(ctx, "fire"), mcptt.ErrBadIdentity)
		require.ErrorIs(w, a.Alert(ctx, ""), client.ErrNoParty)
		require.ErrorIs(w, a.Call(ctx, client.User(alice)), client.ErrNoParty)
		require.ErrorIs(w, a.Call(ctx, onFire), client.ErrNoMedia)
		require.ErrorIs(w, a.Press(ctx, onFire), client.ErrNoMedia)
		require.ErrorIs(w, a.Release(ctx, onFire), client.ErrNoCall)
		require.ErrorIs(w, a.Affiliate(ctx, "sip:nobody@mcx.example"), client.ErrNotAffiliated)
		assert.Equal(w, mcptt.Normal, a.Priority())
	})
}
