package server_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func TestNewRefusesWhatCannotWork(t *testing.T) {
	network := mcptttest.NewNetwork()
	for name, config := range map[string]server.Config{
		"no directory":    {Transport: network.Server("a")},
		"no transport":    {Directory: newSite()},
		"negative budget": {Directory: newSite(), Transport: network.Server("b"), Budget: -1},
	} {
		_, err := server.New(t.Context(), config)
		require.ErrorIs(t, err, server.ErrBadConfig, name)
	}
}

func TestAnUnreadableStoreIsRefusedAndLeftAlone(t *testing.T) {
	store, newer := memory.New(), []mcptt.Record{{Key: "group|" + mcptt.Key(fire), Value: []byte(`{"v":99}`)}}
	require.NoError(t, store.Save(t.Context(), newer))
	_, err := server.New(t.Context(), server.Config{Directory: newSite(), Transport: mcptttest.NewNetwork().Server("server"), Store: store})
	require.ErrorIs(t, err, role.ErrBadRecord)
	left, err := store.Load(t.Context(), "")
	require.NoError(t, err)
	require.Equal(t, newer, left)
}

func TestARestartKeepsBindingsAlertsAndTimers(t *testing.T) {
	onBench(t, func(b *bench) {
		limited := crew(alice, bob, carol)
		limited.EmergencyTimeout = time.Minute
		require.NoError(t, b.site.Put(limited))
	}, func(t *testing.T, b *bench) {
		raiser, heard, away := b.radio(alice), b.wire("heard", bob), b.wire("away", carol)
		for _, member := range []*wire{heard, away} {
			member.register("")
			member.ask(&mcptt.Affiliate{Groups: []mcptt.GroupID{fire}})
		}
		synctest.Wait()
		b.network.Isolate("away")
		b.took(alertBy(raiser))
		heard.ask(&mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.True}})
		raisedAt := time.Now()
		pass(time.Second)
		require.NoError(t, raiser.Close())
		b.crash()
		b.start()

		pass(5 * time.Second)
		require.Equal(t, 1, away.alertsOf(alice), "it had not acknowledged")
		require.Equal(t, 1, heard.alertsOf(alice), "it had")
		require.Equal(t, mcptt.StatusOK, away.alert().Status, "it is still registered")
		pass(time.Until(raisedAt.Add(time.Minute - time.Millisecond)))
		require.Equal(t, mcptt.Emergency, b.Group(fire).Type)
		pass(time.Millisecond)
		require.Equal(t, mcptt.Normal, b.Group(fire).Type)
	})
}

func TestAClientRaisesAgainWhatALostStoreForgot(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser := b.radio(alice)
		b.storeFault.Fail(errBroken)
		b.took(alertBy(raiser))
		b.crash()
		b.start()
		require.Empty(t, b.Group(fire).Alerts)
		pass(6 * time.Second)
		require.Equal(t, []mcptt.UserID{alice}, b.alerting())
	})
}

func TestBearersAreReleasedByCloseOrByTheNextRun(t *testing.T) {
	for _, crashes := range []bool{false, true} {
		onBench(t, nil, func(t *testing.T, b *bench) {
			caller, _ := b.radio(alice), b.radio(bob)
			require.NoError(t, caller.Call(t.Context(), client.Group(fire)))
			require.Len(t, b.bearerTypes(), 2)
			if crashes {
				b.crash()
				require.Len(t, b.bearerTypes(), 2)
				b.start()
			} else {
				require.NoError(t, b.Close())
			}
			require.Empty(t, b.bearerTypes())
			left, err := b.store.Load(t.Context(), "bearer")
			require.NoError(t, err)
			require.Empty(t, left)
		})
	}
}

func TestDocumentsTakeEffectWithoutARestart(t *testing.T) {
	for name, configure := range map[string]func(*bench){"watched": nil, "unwatched": withoutWatch} {
		t.Run(name, func(t *testing.T) {
			onBench(t, configure, func(t *testing.T, b *bench) {
				raiser, leaver, stayer := b.radio(alice), b.radio(bob), b.radio(carol)
				require.NoError(t, raiser.Call(t.Context(), client.Group(fire)))
				pass(time.Second)
				require.NoError(t, b.site.Put(crew(alice, carol), &group.Profile{User: carol}))
				pass(time.Second)
				require.Equal(t, name == "watched", len(leaver.Calls()) == 0, "only a watcher tells before the next request")

				require.ErrorIs(t, stayer.Alert(t.Context(), fire), mcptt.ErrForbidden)
				b.took(alertBy(raiser))
				require.Equal(t, []mcptt.UserID{alice}, b.alerting())
				require.Len(t, stayer.Alerts(), 1)
				require.Empty(t, leaver.Alerts())
				require.Empty(t, leaver.Calls())
				require.Empty(t, leaver.Groups())

				pass(time.Second)
				require.NoError(t, b.site.Put(crew(alice, bob, carol)))
				require.NoError(t, leaver.Affiliate(b.within(time.Minute), fire))
				synctest.Wait()
				require.Len(t, leaver.Alerts(), 1)
			})
		})
	}
}

// A slow directory keeps requests in their mailbox, as a busy machine would.
func TestOrdinaryRequestsAreShedFirst(t *testing.T) {
	onBench(t, func(b *bench) {
		withoutWatch(b)
		b.config.MaxPending = 10
	}, func(t *testing.T, b *bench) {
		busy, raiser := b.wire("busy", bob), b.wire("raiser", alice)
		busy.register("")
		raiser.register("")
		pass(time.Second)
		b.directoryFault.Delay(50 * time.Millisecond)
		var answers []<-chan *mcptt.Response
		for range 30 {
			answers = append(answers, busy.send(&mcptt.LocationReport{}))
		}
		synctest.Wait()
		ordinary, registration, alert := raiser.send(&mcptt.LocationReport{}), raiser.send(&mcptt.Register{Expires: time.Hour}), raiser.send(alertNotice())

		shed := <-ordinary
		require.Equal(t, mcptt.StatusOverloaded, shed.Status)
		require.Positive(t, shed.RetryAfter)
		require.Contains(t, shed.Reason, "limit of 10")
		require.Equal(t, mcptt.StatusOK, (<-registration).Status)
		require.Equal(t, mcptt.StatusOK, (<-alert).Status)
		statuses := map[mcptt.Status]int{}
		for _, answer := range answers {
			statuses[(<-answer).Status]++
		}
		require.Equal(t, map[mcptt.Status]int{mcptt.StatusOK: 10, mcptt.StatusOverloaded: 20}, statuses)
		synctest.Wait()
		require.Equal(t, mcptt.StatusOK, raiser.ask(&mcptt.LocationReport{}).Status)
	})
}

func TestAFloodInAUsersNameStarvesNobody(t *testing.T) {
	onBench(t, withoutWatch, func(t *testing.T, b *bench) {
		raiser, flooder := b.wire("raiser", alice), b.wire("flooder", alice)
		raiser.register("")
		pass(time.Second)
		b.directoryFault.Delay(20 * time.Millisecond)
		const flood, share = 1000, 256
		var answers []<-chan *mcptt.Response
		for range flood {
			answers = append(answers, flooder.send(alertNotice()))
		}
		start := time.Now()
		require.Equal(t, mcptt.StatusOK, raiser.alert().Status)
		require.LessOrEqual(t, time.Since(start), budget)

		refused := 0
		for _, answer := range answers {
			if strings.Contains((<-answer).Reason, "from one address") {
				refused++
			}
		}
		// The scheduler decides which: one share may be in work, and one may wait.
		require.GreaterOrEqual(t, refused, flood-2*share)
	})
}

func TestLogsHoldNothingPrivate(t *testing.T) {
	var log bytes.Buffer
	onBench(t, func(b *bench) {
		b.config.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		b.config.Authenticator = &issuer{}
	}, func(t *testing.T, b *bench) {
		raiser := b.radio(alice, withToken("secret:"+string(alice)))
		raiser.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 48.137, Longitude: 11.575}})
		b.storeFault.Fail(errBroken)
		b.took(alertBy(raiser))
		b.wire("stranger", bob).register("forged-secret")
		require.NoError(t, raiser.CancelAlert(t.Context(), fire))
	})
	for _, public := range []string{"alert raised", "alert cancelled", "request refused", "plug-in failed"} {
		require.Contains(t, log.String(), public)
	}
	for _, private := range []string{"alice", "bob", "fire", "North", "secret", "48.13", "11.57"} {
		require.NotContains(t, log.String(), private)
	}
}

func TestCloseEndsEverythingThoughEveryPlugInHangs(t *testing.T) {
	onBench(t, func(b *bench) {
		withoutWatch(b)
		b.config.Locator = locator(hangingLocator)
	}, func(t *testing.T, b *bench) {
		raiser, member := b.radio(alice), b.radio(bob)
		b.storeFault.Hang()
		b.directoryFault.Hang()
		b.bearerFault.Hang()
		require.NoError(t, raiser.EmergencyCall(t.Context(), client.Group(fire), client.WithAlert()))
		start := time.Now()
		require.ErrorContains(t, b.Close(), "the store is behind")
		require.LessOrEqual(t, time.Since(start), 5*time.Second)
		require.NoError(t, raiser.Close())
		require.NoError(t, member.Close())
		require.Zero(t, b.network.OpenMedia())

		before := len(seen[server.Event](b))
		pass(time.Hour)
		require.Len(t, seen[server.Event](b), before)
	})
}

func TestTheObserverHearsWhoDidWhatAndWhen(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser, dispatcher, start := b.radio(alice), b.radio(bob), time.Now()
		b.took(alertBy(raiser))
		pass(time.Second)
		b.took(func(ctx context.Context) error { return dispatcher.CancelAlertOf(ctx, fire, alice) })
		var got []string
		for _, event := range seen[*server.Transition](b) {
			got = append(got, fmt.Sprint(event.Time.Sub(start), " ", event.Subject, " ", event.Kind, " ", event.Alert.User, " ", event.By))
		}
		require.Equal(t, []string{
			"0s sip:fire@mcx.example alert raised sip:alice@mcx.example sip:alice@mcx.example",
			"1s sip:fire@mcx.example alert cancelled sip:alice@mcx.example sip:bob@mcx.example",
		}, got)
	})
}

// TS 24.379 13.2.2.
func TestADeviceThatRegistersIsToldWhenToReport(t *testing.T) {
	reporting := &mcptt.LocationConfiguration{Emergency: mcptt.Reporting{MinInterval: 7 * time.Second}}
	onBench(t, func(b *bench) { b.config.Reporting = reporting }, func(t *testing.T, b *bench) {
		told := make(chan mcptt.Body, 1)
		radio, err := client.New(client.Config{User: alice, Transport: b.network.Client("alice", "server"), Observer: func(m mcptt.Message) {
			if _, ok := m.Body.(*mcptt.LocationConfiguration); ok {
				told <- m.Body
			}
		}})
		require.NoError(t, err)
		defer radio.Close()
		require.Equal(t, reporting, <-told)
	})
}
