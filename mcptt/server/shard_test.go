package server_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

// oneShard is a cluster of one server.
type oneShard struct{}

func (oneShard) Address() mcptt.Address             { return "server" }
func (oneShard) ShardOf(mcptt.GroupID) server.Shard { return 0 }
func (oneShard) Registered(mcptt.UserID, time.Time) {}

func inCluster(b *bench) { b.config.Cluster = oneShard{} }

func TestTheAnswerWaitsForTheShardsStoreWithinTheBudget(t *testing.T) {
	onBench(t, inCluster, func(t *testing.T, b *bench) {
		var fault mcptttest.Fault
		raiser := b.wire("raiser", alice)
		raiser.register("")
		requireRefusal(t, raiser.alert(), mcptt.StatusOverloaded, mcptt.WarningNoControllingFunction)
		require.NoError(t, b.Adopt(t.Context(), 0, fault.Store(memory.New())))
		other := b.radio(bob)

		fault.Delay(40 * time.Millisecond)
		require.Equal(t, 40*time.Millisecond, b.took(alertBy(other)))
		fault.Hang()
		start := time.Now()
		require.Equal(t, mcptt.StatusOK, raiser.alert().Status)
		require.Equal(t, budget, time.Since(start))
	})
}

func TestReleaseEndsTheCallAndReturnsOnlyWhatIsUnstored(t *testing.T) {
	onBench(t, inCluster, func(t *testing.T, b *bench) {
		store := memory.New()
		require.NoError(t, b.Adopt(t.Context(), 0, store))
		raiser, member := b.radio(alice), b.radio(bob)
		b.took(emergencyBy(raiser))
		require.True(t, b.Urgent(0))
		require.Empty(t, b.Release(t.Context(), 0))
		synctest.Wait()
		require.Empty(t, member.Calls())

		require.NoError(t, b.Adopt(t.Context(), 0, store))
		require.Equal(t, mcptt.Emergency, b.Group(fire).Type)
		b.Moved(0)
		pass(6 * time.Second)
		require.Len(t, member.Calls(), 1, "the user in emergency has called again")
	})
}

// One alert has no activation, as from a client that is not ours.
func TestAMergeRevivesNothingThatWasCancelledMeanwhile(t *testing.T) {
	onBench(t, inCluster, func(t *testing.T, b *bench) {
		var fault mcptttest.Fault
		store := memory.New()
		require.NoError(t, b.Adopt(t.Context(), 0, fault.Store(store)))
		ours, foreign, dispatcher := b.radio(alice), b.wire("foreign", bob), b.radio(carol)
		foreign.register("")
		foreign.alert()
		pass(time.Minute)
		b.took(alertBy(ours))
		fault.Fail(errBroken)
		require.NoError(t, dispatcher.EmergencyCall(t.Context(), client.Group(fire)))
		unstored := b.Release(t.Context(), 0)
		require.Len(t, unstored, 1)
		require.True(t, b.recovered(server.PlugInStore))
		require.ErrorIs(t, b.Merge(t.Context(), unstored[0]), server.ErrNotAdopted)

		require.NoError(t, b.Adopt(t.Context(), 0, store))
		require.NoError(t, dispatcher.CancelAlertOf(t.Context(), fire, alice))
		require.NoError(t, dispatcher.CancelAlertOf(t.Context(), fire, bob))
		require.Equal(t, mcptt.Normal, b.Group(fire).Type)
		for range 2 {
			require.NoError(t, b.Merge(t.Context(), unstored[0]))
			require.Empty(t, b.alerting())
			require.Equal(t, mcptt.Emergency, b.Group(fire).Type)
		}
		require.ErrorIs(t, b.Merge(t.Context(), mcptt.Record{Key: unstored[0].Key, Value: []byte("damaged")}), role.ErrBadRecord)
	})
}

func TestAGroupWithAnUnreadableRecordIsServedAndNotOverwritten(t *testing.T) {
	onBench(t, inCluster, func(t *testing.T, b *bench) {
		store, newer := memory.New(), []mcptt.Record{{Key: "group|" + mcptt.Key(fire), Value: []byte("node\n" + `{"v":99}`)}}
		require.NoError(t, store.Save(t.Context(), newer))
		require.NoError(t, b.Adopt(t.Context(), 0, store))
		require.True(t, b.reported(server.PlugInStore, role.ErrBadRecord))
		b.took(alertBy(b.radio(alice)))
		left, err := store.Load(t.Context(), "")
		require.NoError(t, err)
		require.Equal(t, newer, left)
	})
}
