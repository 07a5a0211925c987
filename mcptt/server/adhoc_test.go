package server_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

type finderFunc func(context.Context, mcptt.ParticipantSearch) ([]mcptt.ParticipantMatch, error)

func (f finderFunc) FindParticipants(ctx context.Context, search mcptt.ParticipantSearch) ([]mcptt.ParticipantMatch, error) {
	return f(ctx, search)
}

// withAdHoc makes alice a dispatcher, and bob a medic.
func withAdHoc(finder mcptt.ParticipantFinder) func(*bench) {
	return func(b *bench) {
		b.config.Finder = finder
		require.NoError(b.t, b.site.Put(&group.Service{Domain: "mcx.example", AdHoc: group.AdHocCalls{Supported: true, HangTime: time.Hour}}))
		for user, participantType := range map[mcptt.UserID]string{alice: "dispatcher", bob: "medic", carol: "driver"} {
			p := profile(user)
			p.ParticipantType, p.Dispatcher = participantType, user == alice
			p.Rights |= group.AllowAdHocCall | group.AllowAdHocParticipation | group.AllowAdHocEmergency | group.AllowAdHocChange
			require.NoError(b.t, b.site.Put(p))
		}
	}
}

func (b *bench) adHoc(c *client.Client, criteria ...mcptt.Criterion) mcptt.Party {
	party, err := c.AdHocGroup(b.t.Context(), mcptt.Participants{Criteria: criteria})
	require.NoError(b.t, err)
	return party
}

func TestTheServerFindsParticipantsItself(t *testing.T) {
	onBench(t, withAdHoc(nil), func(t *testing.T, b *bench) {
		caller, medic, driver := b.radio(alice), b.radio(bob), b.radio(carol)
		medics := b.adHoc(caller, mcptt.OfParticipantType("medic"))
		require.NoError(t, caller.Call(b.within(time.Minute), medics))
		synctest.Wait()
		require.Len(t, medic.Calls(), 1)
		require.Empty(t, driver.Calls())

		require.NoError(t, b.Do(t.Context(), alice, control.ChangeParticipants{Group: medics.Group, Add: []mcptt.UserID{carol}, Remove: []mcptt.UserID{bob}}))
		synctest.Wait()
		require.Empty(t, medic.Calls())
		require.Equal(t, mcptt.AdHoc, driver.Calls()[0].Kind)

		require.NoError(t, caller.Hangup(b.within(time.Minute), medics))
		pass(time.Second)
		records, err := b.store.Load(t.Context(), "group|"+mcptt.Key(medics.Group))
		require.NoError(t, err)
		require.Empty(t, records, "an ordinary call leaves nothing behind")
	})
}

func TestABadFinderHoldsUpNoEmergency(t *testing.T) {
	for name, fault := range map[string]struct {
		begin func(context.Context) error
		cause error
	}{
		"failing": {func(context.Context) error { return errBroken }, errBroken},
		"hanging": {func(ctx context.Context) error { <-ctx.Done(); time.Sleep(time.Millisecond); return ctx.Err() }, server.ErrOverBudget},
	} {
		t.Run(name, func(t *testing.T) {
			var mendedAt time.Time
			finder := finderFunc(func(ctx context.Context, _ mcptt.ParticipantSearch) ([]mcptt.ParticipantMatch, error) {
				if time.Now().Before(mendedAt) {
					return nil, fault.begin(ctx)
				}
				return []mcptt.ParticipantMatch{{User: "no identity"}, {User: "sip:bob@MCX.example"}}, nil
			})
			onBench(t, withAdHoc(finder), func(t *testing.T, b *bench) {
				mendedAt = time.Now().Add(10 * time.Second)
				caller, found := b.radio(alice), b.radio(bob)
				party := b.adHoc(caller, "whatever the plug-in knows")
				var refused *mcptt.RefusedError
				require.ErrorAs(t, caller.Call(b.within(time.Minute), party), &refused)
				require.Equal(t, []mcptt.Warning{187}, refused.Warnings)

				require.Zero(t, b.took(func(ctx context.Context) error { return caller.EmergencyCall(ctx, party) }))
				incidents, err := b.Incidents(t.Context())
				require.NoError(t, err)
				require.Len(t, incidents, 1, "the control room knows, although nobody is found")

				pass(15 * time.Second)
				require.Equal(t, mcptt.Emergency, found.Calls()[0].Type)
				require.True(t, b.reported(server.PlugInFinder, fault.cause))
				require.True(t, b.recovered(server.PlugInFinder))
			})
		})
	}
}

func TestAnAdHocEmergencyNeedsNoAnswerFromTheDirectory(t *testing.T) {
	onBench(t, withAdHoc(nil), func(t *testing.T, b *bench) {
		caller, medic := b.radio(alice), b.radio(bob)
		b.directoryFault.Hang()
		party := b.adHoc(caller, mcptt.OfParticipantType("medic"))
		require.LessOrEqual(t, b.took(func(ctx context.Context) error { return caller.EmergencyCall(ctx, party) }), budget)
		synctest.Wait()
		require.Len(t, medic.Calls(), 1)
	})
}
