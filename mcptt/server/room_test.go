package server_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// operator has a profile, and neither a handset nor a place in any group.
const operator mcptt.UserID = "sip:operator@mcx.example"

func withOperator(b *bench) {
	require.NoError(b.t, b.site.Put(&group.Profile{User: operator, Rights: group.AllRights, Dispatcher: true}))
}

func (b *bench) incidents() []control.Incident {
	synctest.Wait()
	list, err := b.Incidents(b.t.Context())
	require.NoError(b.t, err)
	return list
}

// feed returns all events after a number, which must follow each other.
func (b *bench) feed(after control.Number) (all []control.Event) {
	for {
		events, err := b.Events(b.within(time.Second), after)
		if errors.Is(err, context.DeadlineExceeded) {
			return all
		}
		require.NoError(b.t, err)
		for _, event := range events {
			if after != 0 {
				require.Equal(b.t, after+1, event.Number)
			}
			all, after = append(all, event), event.Number
		}
	}
}

func typesOf(events []control.Event) (types []control.EventType) {
	for _, event := range events {
		types = append(types, event.Type)
	}
	return types
}

func TestTheListsSayWhatStandsAlsoAfterARestart(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser, _, _ := b.radio(alice), b.radio(bob), b.radio(carol)
		b.network.Isolate("radio of " + mcptt.Address(carol))
		pressed := time.Now()
		b.took(alertBy(raiser))
		pass(time.Minute)
		b.took(alertBy(raiser))
		require.NoError(t, raiser.EmergencyCall(t.Context(), client.User(bob)))
		pass(2 * time.Second)

		calls, err := b.Calls(t.Context())
		require.NoError(t, err)
		require.Len(t, calls, 1)
		require.Equal(t, []any{alice, bob, control.Emergency}, []any{calls[0].User, calls[0].Partner, calls[0].Priority})
		signOns, err := b.SignOns(t.Context(), bob, bob, operator)
		require.NoError(t, err)
		require.Len(t, signOns, 1)
		require.Equal(t, []mcptt.GroupID{fire}, signOns[0].Groups)

		before := b.incidents()
		b.crash()
		b.network.Isolate("radio of " + mcptt.Address(carol))
		b.start()
		for _, list := range [][]control.Incident{before, b.incidents()} {
			require.Len(t, list, 2)
			alert, private := list[0], list[1]
			require.Equal(t, []any{before[0].ID, control.Alert, fire, alice, "North Fire"}, []any{alert.ID, alert.Kind, alert.Group, alert.User, alert.Organization})
			require.True(t, pressed.Equal(alert.Since), "the age counts from the first press")
			require.Len(t, alert.Reached, 1)
			require.True(t, alert.Reached[0].User == bob && pressed.Equal(alert.Reached[0].At))
			require.Equal(t, carol, alert.Waiting[0].User)
			require.Equal(t, []any{control.Emergency, mcptt.GroupID(""), alice, bob}, []any{private.Kind, private.Group, private.User, private.Partner})
		}
	})
}

func TestAnUnknownGroupIsAnError(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		_, err := b.LookUpGroup(t.Context(), "sip:nobody@mcx.example")
		require.ErrorIs(t, err, control.ErrNotFound)
		b.directoryFault.Fail(errBroken)
		_, err = b.LookUpGroup(t.Context(), fire)
		require.ErrorIs(t, err, control.ErrUnavailable)
		b.directoryFault.Clear()
		idle, err := b.LookUpGroup(t.Context(), fire)
		require.NoError(t, err)
		require.Equal(t, control.Group{ID: fire}, idle)
	})
}

func TestADeletedGroupStaysVisibleUntilItsAlertIsCancelled(t *testing.T) {
	onBench(t, withOperator, func(t *testing.T, b *bench) {
		raiser, member := b.radio(alice), b.radio(bob)
		b.took(alertBy(raiser))
		b.site.RemoveGroup(fire)
		pass(6 * time.Second)
		signOns, _ := b.SignOns(t.Context(), bob)
		require.Empty(t, signOns[0].Groups)
		left, err := b.LookUpGroup(t.Context(), fire)
		require.NoError(t, err)
		require.True(t, left.Deleted && len(left.Affiliated) == 0)

		require.NoError(t, b.Do(t.Context(), operator, control.Cancel{Incident: left.Incidents[0].ID}))
		synctest.Wait()
		require.Empty(t, member.Alerts())
		_, err = b.LookUpGroup(t.Context(), fire)
		require.ErrorIs(t, err, control.ErrNotFound)
		pass(2 * time.Hour)
		records, _ := b.store.Load(t.Context(), "group|")
		require.Empty(t, records)
	})
}

// transactions notes the keys of each Save.
type transactions struct {
	mcptt.Store
	mu    sync.Mutex
	saved [][]mcptt.Record
}

func (s *transactions) Save(ctx context.Context, records []mcptt.Record) error {
	s.mu.Lock()
	s.saved = append(s.saved, slices.Clone(records))
	s.mu.Unlock()
	return s.Store.Save(ctx, records)
}

func TestAnEventIsStoredWithItsChange(t *testing.T) {
	store := new(transactions)
	onBench(t, func(b *bench) { store.Store, b.config.Store = b.config.Store, store }, func(t *testing.T, b *bench) {
		b.took(alertBy(b.radio(alice)))
		synctest.Wait()
		has := func(prefix, text string) func([]mcptt.Record) bool {
			return func(records []mcptt.Record) bool {
				return slices.ContainsFunc(records, func(r mcptt.Record) bool {
					return strings.HasPrefix(string(r.Key), prefix) && strings.Contains(string(r.Value), text)
				})
			}
		}
		change := slices.IndexFunc(store.saved, has("group|", `"Alerts"`))
		require.Positive(t, change)
		require.Equal(t, change, slices.IndexFunc(store.saved, has("feed|", `"raised"`)))
	})
}

func TestAReaderResumesAndAStalledObserverLosesItNothing(t *testing.T) {
	onBench(t, func(b *bench) { b.config.Observer = func(server.Event) { <-b.t.Context().Done() } }, func(t *testing.T, b *bench) {
		raiser := b.radio(alice)
		change := func() {
			for range 15 {
				b.took(alertBy(raiser))
				require.NoError(t, raiser.CancelAlert(t.Context(), fire))
				pass(time.Second)
			}
		}
		change()
		read := b.feed(0)
		change()
		start := time.Now()
		b.crash()
		require.Less(t, time.Since(start), 5*time.Second, "Close does not wait for the observer")
		b.start()
		want := append(slices.Repeat([]control.EventType{control.Raised, control.Cancelled}, 30), control.Restarted)
		require.Equal(t, want, typesOf(append(read, b.feed(read[len(read)-1].Number)...)))
	})
}

func TestTheFeedGivesOutOnlyWhatIsStored(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser := b.radio(alice)
		b.storeFault.Fail(errBroken)
		b.took(alertBy(raiser))
		require.Empty(t, b.feed(0))
		require.Len(t, b.incidents(), 1)
		b.storeFault.Clear()
		pass(6 * time.Second)
		require.Equal(t, []control.EventType{control.Raised}, typesOf(b.feed(0)))
	})
}

func TestAReaderOfAServerWithNoStoreIsToldOfARestart(t *testing.T) {
	onBench(t, func(b *bench) { b.config.Store = nil }, func(t *testing.T, b *bench) {
		b.took(alertBy(b.radio(alice)))
		last := b.feed(0)[0].Number
		require.NoError(t, b.Close())
		_, err := b.Events(t.Context(), last)
		require.ErrorIs(t, err, mcptt.ErrClosed)
		b.start()
		_, err = b.Events(t.Context(), last)
		require.ErrorAs(t, err, new(*control.BehindError))
	})
}

func TestEveryCommandIsOnRecordAndNoneActsOnALaterIncident(t *testing.T) {
	onBench(t, withOperator, func(t *testing.T, b *bench) {
		raiser := b.radio(alice)
		b.took(alertBy(raiser))
		first := b.incidents()[0].ID
		for want, order := range map[error]control.Order{
			control.ErrForbidden:  {By: "sip:stranger@mcx.example", Command: control.Cancel{Incident: first}},
			control.ErrBadCommand: {By: operator, Command: &control.Cancel{Incident: first}},
			control.ErrNotFound:   {By: operator, Command: control.Cancel{Incident: "nonsense"}},
			control.ErrRefused:    {By: operator, Command: control.Raise{Kind: control.Alert, Group: fire, User: operator}},
		} {
			require.ErrorIs(t, b.Do(t.Context(), order.By, order.Command), want)
		}
		require.ErrorIs(t, b.Do(t.Context(), operator, control.Raise{Kind: control.Alert, Group: fire, EscalationOf: first}), control.ErrBadCommand)

		b.storeFault.Delay(40 * time.Millisecond)
		pass(time.Second)
		took := b.took(func(ctx context.Context) error { return b.Do(ctx, operator, control.Cancel{Incident: first}) })
		require.True(t, took >= 40*time.Millisecond && took < budget, "it waits for the store: %v", took)
		pass(time.Second)
		b.took(alertBy(raiser))
		require.ErrorIs(t, b.Do(t.Context(), operator, control.Cancel{Incident: first}), control.ErrNotFound)
		require.Len(t, b.incidents(), 1)

		var obeyed []bool
		for _, event := range b.feed(0) {
			if event.Type == control.Commanded {
				obeyed = append(obeyed, event.Error == "")
			}
		}
		require.Equal(t, []bool{false, false, false, false, false, true, false}, obeyed)
	})
}

func TestTheVendorsPoliciesDecideOnCommands(t *testing.T) {
	onBench(t, func(b *bench) {
		b.config.CancelPolicy = func(r emergency.CancelRequest) bool { return r.Profile.User == carol }
		b.config.Rights = func(c control.Claim) error {
			if _, ends := c.Order.Command.(control.EndCall); ends {
				return errBroken
			}
			return nil
		}
	}, func(t *testing.T, b *bench) {
		b.took(emergencyBy(b.radio(alice)))
		id := b.incidents()[0].ID
		require.NoError(t, b.Do(t.Context(), bob, control.Acknowledge{Incident: id}))
		require.ErrorIs(t, b.Do(t.Context(), alice, control.Acknowledge{Incident: id}), control.ErrRefused)
		require.ErrorIs(t, b.Do(t.Context(), bob, control.EndCall{Group: fire}), control.ErrForbidden)
		require.ErrorIs(t, b.Do(t.Context(), bob, control.Cancel{Incident: id}), control.ErrForbidden)
		require.NoError(t, b.Do(t.Context(), carol, control.Cancel{Incident: id}))
	})
}

func TestEscalationSurvivesACrash(t *testing.T) {
	const mayday mcptt.GroupID = "sip:mayday@mcx.example"
	onBench(t, func(b *bench) {
		require.NoError(t, b.site.Put(&group.Group{ID: mayday, Members: crew(carol).Members}))
		b.config.Escalation = func(control.Incident) control.Plan {
			return control.Plan{Steps: [][]control.Target{{{Group: mayday}}}}
		}
	}, func(t *testing.T, b *bench) {
		raiser, _, chief := b.radio(alice), b.radio(bob), b.radio(carol)
		require.NoError(t, chief.Affiliate(t.Context(), mayday))
		b.took(alertBy(raiser))
		pass(10 * time.Second)
		b.crash()
		b.start()
		pass(control.DefaultAfter - time.Since(b.incidents()[0].Since) - time.Second)
		require.Len(t, chief.Alerts(), 1)
		pass(2 * time.Second)
		require.Len(t, chief.Alerts(), 2)

		b.crash()
		b.start()
		require.NoError(t, raiser.CancelAlert(b.within(time.Minute), fire))
		pass(time.Second)
		require.Empty(t, chief.Alerts())
		require.Empty(t, b.incidents())
	})
}

func TestAChangeThatCouldNotBeReadIsReadAgain(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser, stolen := b.radio(alice), b.radio(bob)
		b.directoryFault.Fail(errBroken)
		require.NoError(t, b.site.Put(&group.Profile{User: bob, Disabled: true}))
		pass(300 * time.Millisecond)
		b.directoryFault.Clear()
		pass(500 * time.Millisecond)
		require.True(t, b.recovered(server.PlugInDirectory))
		b.took(alertBy(raiser))
		synctest.Wait()
		require.Empty(t, stolen.Alerts())
	})
}

func TestADisabledUserIsShutOutWithinTheRecheck(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("watched, but disabled while the server was down: ", restart), func(t *testing.T) {
			onBench(t, func(b *bench) {
				if !restart {
					b.config.Directory = unwatched{b.config.Directory}
				}
			}, func(t *testing.T, b *bench) {
				raiser, stolen := b.radio(alice), b.wire("stolen", bob)
				stolen.register("")
				stolen.ask(&mcptt.Affiliate{Groups: []mcptt.GroupID{fire}})
				b.took(alertBy(raiser))
				require.Equal(t, 1, stolen.alertsOf(alice))
				if restart {
					b.crash()
				}
				require.NoError(t, b.site.Put(&group.Profile{User: bob, Disabled: true}))
				if restart {
					b.start()
				}
				pass(20 * time.Second)
				b.took(alertBy(b.radio(carol)))
				require.Zero(t, stolen.alertsOf(carol))
			})
		})
	}
}
