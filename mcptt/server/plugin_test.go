package server_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// faults are the ways in which a plug-in goes wrong, how long a request may wait for
// it, and what the observer is to hear.
var faults = map[string]struct {
	begin func(*mcptttest.Fault)
	wait  time.Duration
	cause error
}{
	"failing": {func(f *mcptttest.Fault) { f.Fail(errBroken) }, 0, errBroken},
	"slow":    {func(f *mcptttest.Fault) { f.Delay(2 * time.Second) }, budget, server.ErrOverBudget},
	"hanging": {(*mcptttest.Fault).Hang, budget, server.ErrOverBudget},
}

func withoutWatch(b *bench) { b.config.Directory = unwatched{b.config.Directory} }

func TestTheAnswerWaitsForTheWriteAndTheMembersDoNot(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		raiser, member := b.wire("raiser", alice), b.radio(bob)
		raiser.register("")
		b.storeFault.Delay(40 * time.Millisecond)
		answer := raiser.send(alertNotice())
		synctest.Wait()
		require.Len(t, member.Alerts(), 1)
		require.Empty(t, answer)

		require.Equal(t, mcptt.StatusOK, (<-answer).Status)
		require.Empty(t, b.reports(server.PlugInStore))
		b.crash()
		b.start()
		require.Equal(t, []mcptt.UserID{alice}, b.alerting())
	})
}

func TestABadStoreHoldsUpNoEmergency(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			onBench(t, nil, func(t *testing.T, b *bench) {
				raiser, member := b.radio(alice), b.radio(bob)
				fault.begin(&b.storeFault)
				require.Equal(t, fault.wait, b.took(alertBy(raiser)))
				require.LessOrEqual(t, b.took(emergencyBy(raiser)), 2*budget, "a registration may go before it")
				synctest.Wait()
				require.Len(t, member.Alerts(), 1)
				require.Equal(t, mcptt.Emergency, member.Calls()[0].Type)
				require.True(t, b.reported(server.PlugInStore, fault.cause))

				b.storeFault.Clear()
				pass(15 * time.Second)
				require.True(t, b.recovered(server.PlugInStore))
				b.crash()
				b.start()
				require.Equal(t, mcptt.Emergency, b.Group(fire).Type)
				require.Len(t, b.Group(fire).Alerts, 1)
			})
		})
	}
}

func TestASlowStoreRecoversWithNoFurtherRequest(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		b.storeFault.Delay(time.Second)
		b.wire("device", alice).register("")
		require.Equal(t, []error{server.ErrOverBudget}, b.reports(server.PlugInStore))
		pass(time.Second)
		require.Equal(t, []error{server.ErrOverBudget, nil}, b.reports(server.PlugInStore))
	})
}

func TestABadDirectoryHoldsUpNoEmergency(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			onBench(t, withoutWatch, func(t *testing.T, b *bench) {
				raiser, member := b.radio(alice), b.radio(bob)
				pass(time.Second)
				fault.begin(&b.directoryFault)
				require.Equal(t, fault.wait, b.took(alertBy(raiser)))
				synctest.Wait()
				require.Len(t, member.Alerts(), 1)
				require.True(t, b.reported(server.PlugInDirectory, fault.cause))

				stranger := b.wire("stranger", carol)
				require.Equal(t, mcptt.StatusOverloaded, stranger.register("").Status, "no document, no right")
				b.directoryFault.Clear()
				pass(10 * time.Second)
				require.Equal(t, mcptt.StatusOK, stranger.register("").Status)
				require.True(t, b.recovered(server.PlugInDirectory))
			})
		})
	}
}

func TestBadBearersHoldUpNoCallAndConverge(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			onBench(t, nil, func(t *testing.T, b *bench) {
				raiser, member := b.radio(alice), b.radio(bob)
				fault.begin(&b.bearerFault)
				require.Zero(t, b.took(func(ctx context.Context) error { return raiser.Call(ctx, client.Group(fire)) }))
				require.Zero(t, b.took(emergencyBy(raiser)))
				pass(6 * time.Second)
				require.Equal(t, name != "slow", len(b.reports(server.PlugInBearers)) > 0)

				b.bearerFault.Clear()
				pass(10 * time.Second)
				require.Equal(t, []mcptt.CallType{mcptt.Emergency, mcptt.Emergency}, b.bearerTypes())

				fault.begin(&b.bearerFault)
				require.NoError(t, member.Hangup(t.Context(), client.Group(fire)))
				require.NoError(t, raiser.Hangup(t.Context(), client.Group(fire)))
				pass(6 * time.Second)
				b.bearerFault.Clear()
				pass(10 * time.Second)
				require.Empty(t, b.bearerTypes())
			})
		})
	}
}

func (b *bench) bearerTypes() (types []mcptt.CallType) {
	synctest.Wait()
	for _, bearer := range b.bearers.Active() {
		types = append(types, bearer.Type)
	}
	return types
}

type locator func(context.Context) (*mcptt.Location, error)

func (l locator) Locate(ctx context.Context, _ mcptt.Device) (*mcptt.Location, error) { return l(ctx) }

func hangingLocator(ctx context.Context) (*mcptt.Location, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestALocatorHoldsUpNoAlert(t *testing.T) {
	position := &mcptt.Position{Latitude: 48.137, Longitude: 11.575}
	for name, c := range map[string]struct {
		locate   locator
		position *mcptt.Position
		cause    error
	}{
		"answering": {locate: func(context.Context) (*mcptt.Location, error) { return &mcptt.Location{Position: position}, nil }, position: position},
		"failing":   {locate: func(context.Context) (*mcptt.Location, error) { return &mcptt.Location{Position: position}, errBroken }, cause: errBroken},
		"hanging":   {locate: hangingLocator, cause: server.ErrOverBudget},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) { b.config.Locator = c.locate }, func(t *testing.T, b *bench) {
				raiser, member := b.radio(alice), b.radio(bob)
				require.LessOrEqual(t, b.took(alertBy(raiser)), budget)
				synctest.Wait()
				if location := member.Alerts()[0].Location; c.position == nil {
					require.Nil(t, location)
					require.True(t, b.reported(server.PlugInLocator, c.cause))
				} else {
					require.Equal(t, c.position, location.Position)
				}
			})
		})
	}
}

func TestAllWaitsShareOneBudget(t *testing.T) {
	for _, limit := range []time.Duration{budget, time.Second} {
		onBench(t, func(b *bench) {
			withoutWatch(b)
			b.config.Locator, b.config.Budget = locator(hangingLocator), limit
		}, func(t *testing.T, b *bench) {
			raiser, member := b.radio(alice), b.radio(bob)
			pass(time.Second)
			b.storeFault.Hang()
			b.directoryFault.Hang()
			b.bearerFault.Hang()
			require.Equal(t, limit, b.took(alertBy(raiser)))
			synctest.Wait()
			require.Len(t, member.Alerts(), 1)
		})
	}
}

type brokenRelay struct{ panics bool }

func (r brokenRelay) Open(mcptt.RelayHandler) (mcptt.RelaySession, error) {
	if r.panics {
		panic("relay")
	}
	return nil, errBroken
}

func TestAnEmergencyWithoutMediaStillReachesTheGroup(t *testing.T) {
	for name, relay := range map[string]mcptt.Relay{"none": nil, "failing": brokenRelay{}, "panicking": brokenRelay{panics: true}} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) { b.config.Relay = relay }, func(t *testing.T, b *bench) {
				raiser, member := b.radio(alice), b.radio(bob)
				require.Error(t, emergencyBy(raiser)(b.within(time.Second)))
				require.Equal(t, mcptt.Emergency, member.Status(client.Group(fire)).State)
				require.NotEmpty(t, b.reports(server.PlugInRelay))
			})
		})
	}
}

// panicking is a store, a bearer plug-in and a locator that panics.
type panicking struct{ mcptt.Store }

func (panicking) Save(context.Context, []mcptt.Record) error                    { panic("store") }
func (panicking) Set(context.Context, mcptt.Bearer) error                       { panic("bearer") }
func (panicking) Release(context.Context, mcptt.BearerID) error                 { return nil }
func (panicking) Locate(context.Context, mcptt.Device) (*mcptt.Location, error) { panic("locator") }

type panickingDirectory struct{ group.Directory }

func (panickingDirectory) Service(context.Context) (*group.Service, error) { panic("directory") }

func TestAPanicInAPlugInIsOnlyItsFailure(t *testing.T) {
	onBench(t, func(b *bench) {
		plugIn, observe := panicking{b.store}, b.config.Observer
		b.config.Store, b.config.Bearers, b.config.Locator = plugIn, plugIn, plugIn
		b.config.Directory = panickingDirectory{b.site}
		b.config.CancelPolicy = func(emergency.CancelRequest) bool { panic("policy") }
		b.config.Observer = func(event server.Event) {
			observe(event)
			panic("observer")
		}
	}, func(t *testing.T, b *bench) {
		raiser, member := b.radio(alice), b.radio(bob)
		require.NoError(t, raiser.EmergencyCall(t.Context(), client.Group(fire), client.WithAlert()))
		require.Error(t, member.CancelEmergency(b.within(time.Second), client.Group(fire)))
		require.Equal(t, mcptt.Emergency, b.Group(fire).Type)
		require.Len(t, member.Alerts(), 1)
		for _, plugIn := range []server.PlugIn{server.PlugInStore, server.PlugInBearers, server.PlugInLocator, server.PlugInDirectory, server.PlugInRole} {
			require.ErrorContains(t, b.reports(plugIn)[0], "panic", plugIn)
		}
	})
}

func TestAStuckObserverHoldsUpNothingAndLosesNoTransition(t *testing.T) {
	var unstuck chan struct{}
	onBench(t, func(b *bench) {
		observe := b.config.Observer
		unstuck = make(chan struct{})
		b.config.Observer = func(event server.Event) {
			<-unstuck
			observe(event)
		}
	}, func(t *testing.T, b *bench) {
		raiser, stranger := b.radio(alice), b.wire("stranger", carol)
		for range 5000 {
			require.Equal(t, mcptt.StatusNotFound, stranger.alert().Status)
		}
		require.Zero(t, b.took(alertBy(raiser)))
		close(unstuck)
		require.Equal(t, emergency.AlertRaised, seen[*server.Transition](b)[0].Kind)
		require.Equal(t, 5000, len(seen[*server.Refusal](b))+seen[*server.Overflow](b)[0].Dropped)
	})
}
