package reserve_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

// network is one bearer's session, with faults.
type network struct {
	mu      sync.Mutex
	fault   func() error
	held    reserve.Reservation
	applies int
	open    bool
}

func (n *network) Apply(_ context.Context, want reserve.Reservation, _ bool) error {
	n.mu.Lock()
	n.applies++
	err := n.fault()
	n.mu.Unlock()
	take := func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.held = want
	}
	switch {
	case err == nil:
		time.Sleep(10 * time.Millisecond)
		take()
	case errors.Is(err, bearer.ErrUnanswered): // carried out after later requests
		time.AfterFunc(12*time.Second, take)
		time.Sleep(5 * time.Second)
	}
	return err
}

func (n *network) Forget() { n.with(func() { n.open = false }) }

func (n *network) with(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func start(t *testing.T, n *network) *reserve.Table {
	options, err := reserve.WithDefaults(bearer.Options{MaxBearers: 1})
	require.NoError(t, err)
	table := reserve.NewTable(options, func(mcptt.BearerID) reserve.Session {
		n.with(func() { n.open = true })
		return n
	})
	t.Cleanup(table.Close)
	return table
}

func call(id mcptt.BearerID, callType mcptt.CallType) mcptt.Bearer {
	return mcptt.Bearer{ID: id, Type: callType, Client: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.7:4000")}}
}

func TestConvergesAfterErrorsAndReordering(t *testing.T) {
	for seed := range uint64(300) {
		synctest.Test(t, func(t *testing.T) {
			random, faults := rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))
			n := &network{fault: func() error { return []error{nil, nil, bearer.ErrRefused, bearer.ErrUnanswered}[faults.IntN(4)] }}
			table := start(t, n)
			var last mcptt.CallType
			const released = mcptt.Emergency + 1
			for range 10 {
				ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
				if last = mcptt.CallType(random.IntN(4)); last == released {
					_ = table.Release(ctx, "a")
				} else {
					_ = table.Set(ctx, call("a", last))
				}
				cancel()
				table.Wake("a")
				time.Sleep(time.Duration(random.IntN(3000)) * time.Millisecond)
			}
			time.Sleep(time.Hour)
			n.with(func() {
				require.Equal(t, last != released, n.held.Wanted(), "seed %d", seed)
				require.Equal(t, last != released, n.open, "seed %d", seed)
				require.Equal(t, last%released, n.held.Type, "seed %d", seed)
			})
		})
	}
}

func TestEverythingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{fault: func() error { return bearer.ErrRefused }}
		table := start(t, n)
		require.ErrorIs(t, table.Set(t.Context(), call("a", mcptt.Normal)), bearer.ErrRefused)
		require.ErrorIs(t, table.Set(t.Context(), call("b", mcptt.Normal)), bearer.ErrLimit)
		for range 100 {
			table.Wake("a")
			time.Sleep(time.Second)
		}
		n.with(func() { require.Equal(t, 8, n.applies, "at 0, 1, 3, 7, 15, 31, 63 and 95 s") })

		require.ErrorIs(t, table.Release(t.Context(), "a"), bearer.ErrRefused)
		time.Sleep(time.Hour)
		require.ErrorIs(t, table.Set(t.Context(), call("b", mcptt.Normal)), bearer.ErrRefused, "a has been given up")
	})
}
