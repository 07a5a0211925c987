package feed_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func open(t *testing.T, store mcptt.Store, size int) *feed.Log {
	records, err := store.Load(t.Context(), "")
	require.NoError(t, err)
	log := feed.Open(store, records, size, func(error) {})
	t.Cleanup(func() { _, _ = log.Close(context.Background()) })
	return log
}

// readAll returns the first and the last number, and checks those between.
func readAll(t *testing.T, log *feed.Log, after control.Number) (first, last control.Number) {
	for last = after; last < log.Latest(); {
		events, err := log.Read(t.Context(), last)
		require.NoError(t, err)
		for _, event := range events {
			if first == 0 {
				first = event.Number
			} else {
				require.Equal(t, last+1, event.Number)
			}
			last = event.Number
		}
	}
	return first, last
}

func TestTheRingKeepsItsSizeAndTellsWhoHasFallenBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := memory.New()
		log := open(t, store, 250)
		log.Append(make([]control.Event, 620), nil)
		synctest.Wait()
		for _, log := range []*feed.Log{log, open(t, store, 250)} {
			for _, after := range []control.Number{0, 370} {
				first, last := readAll(t, log, after)
				require.Equal(t, []control.Number{371, 620}, []control.Number{first, last})
			}
			for _, after := range []control.Number{369, 621} {
				_, err := log.Read(t.Context(), after)
				require.Equal(t, &control.BehindError{Resume: 370}, err)
			}
		}
		require.Equal(t, log.ID(), open(t, store, 250).ID())
		require.NotEqual(t, log.ID(), open(t, memory.New(), 250).ID())
	})
}

// dying takes some transactions, and then no more.
type dying struct {
	mcptt.Store
	left chan struct{}
}

func (d dying) Save(ctx context.Context, records []mcptt.Record) error {
	select {
	case <-d.left:
		return d.Store.Save(ctx, records)
	default:
		return errors.New("down")
	}
}

func TestABacklogInPartsStoresNoChangeAheadOfItsEvent(t *testing.T) {
	for parts := range 4 {
		synctest.Test(t, func(t *testing.T) {
			store := dying{memory.New(), make(chan struct{}, 8)}
			log := open(t, store, 10_000)
			for i := range 2500 {
				log.Put(mcptt.Record{Key: mcptt.Key(fmt.Sprint("other", i)), Value: []byte("1")})
				log.Append(make([]control.Event, 1), []mcptt.Record{{Key: mcptt.Key(fmt.Sprint("change", i)), Value: []byte("1")}})
				if i%500 == 0 {
					time.Sleep(time.Second) // Attempts fail in between.
				}
			}
			synctest.Wait()
			for range parts {
				store.left <- struct{}{}
			}
			time.Sleep(time.Minute)
			_, events := readAll(t, open(t, store.Store, 10_000), 0)
			require.Equal(t, events, log.Latest())
			require.Equal(t, parts > 0, events > 0)
			changes, _ := store.Load(t.Context(), "change")
			for _, change := range changes {
				var i control.Number
				_, _ = fmt.Sscan(strings.TrimPrefix(string(change.Key), "change"), &i)
				require.Less(t, i, events)
			}
		})
	}
}

func TestANoteAllocatesNothingAndKeepsItsPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := open(t, memory.New(), 1000)
		note := func() { log.Note(&control.Event{Type: control.FloorTaken}) }
		for range 2 {
			for range 200 {
				note()
			}
			time.Sleep(time.Second)
		}
		require.Zero(t, testing.AllocsPerRun(99, note))
		log.Append([]control.Event{{Type: control.Raised}}, nil)
		synctest.Wait()
		events, err := log.Read(t.Context(), 499)
		require.NoError(t, err)
		require.Equal(t, []control.Event{{Number: 500, Type: control.FloorTaken}, {Number: 501, Type: control.Raised}}, events)
	})
}
