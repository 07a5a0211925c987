package persist_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
)

var errFull = errors.New("disk full")

// slowStore takes a second over each transaction, and fails the first few.
type slowStore struct {
	mcptt.Store
	mu       sync.Mutex
	failures int
	saved    [][]mcptt.Record
}

func (s *slowStore) Save(ctx context.Context, records []mcptt.Record) error {
	select {
	case <-time.After(time.Second):
	case <-ctx.Done():
		return ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failures > 0 {
		s.failures--
		return errFull
	}
	s.saved = append(s.saved, records)
	return nil
}

func record(key mcptt.Key, value string) mcptt.Record {
	return mcptt.Record{Key: key, Value: []byte(value)}
}

func TestWhatWaitsIsOneTransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &slowStore{}
		queue := persist.New(store, func(err error) { t.Error(err) })
		queue.Put(record("a", "1"))
		synctest.Wait()
		queue.Put(record("b", "1"), record("c", "1"))
		queue.Put(record("b", "2"))
		<-queue.Flushed()
		require.Equal(t, [][]mcptt.Record{{record("a", "1")}, {record("b", "2"), record("c", "1")}}, store.saved)
		require.NoError(t, queue.Close(t.Context()))
	})
}

func TestGatheredRecordsWaitForTheirFlushButNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &slowStore{}
		queue, began := persist.New(store, func(err error) { t.Error(err) }), time.Now()
		queue.Gather()
		queue.Put(record("group", "1"))
		synctest.Wait()
		queue.Put(record("user", "1"))
		<-queue.Flushed()
		require.Equal(t, [][]mcptt.Record{{record("group", "1"), record("user", "1")}}, store.saved)
		require.Equal(t, time.Second, time.Since(began))

		time.Sleep(time.Minute)
		for range 1100 { // Nobody asks for a flush.
			queue.Gather()
			queue.Put(record("group", "2"))
			time.Sleep(time.Millisecond)
		}
		store.mu.Lock()
		require.Len(t, store.saved, 2)
		store.mu.Unlock()
		require.NoError(t, queue.Close(t.Context()))
	})
}

func TestFailedRecordsAreSavedAgainUnlessSuperseded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &slowStore{failures: 1}
		reports := make(chan error, 2)
		queue := persist.New(store, func(err error) { reports <- err })
		queue.Put(record("a", "old"), record("b", "1"))
		synctest.Wait()
		queue.Put(record("a", "new"))
		require.ErrorIs(t, <-reports, errFull)
		require.NoError(t, <-reports)
		require.Equal(t, [][]mcptt.Record{{record("a", "new"), record("b", "1")}}, store.saved)
		require.NoError(t, queue.Close(t.Context()))
	})
}

func TestCloseSaysWhatStaysUnsaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue := persist.New(&slowStore{failures: 9}, func(error) {})
		queue.Put(record("a", "1"))
		require.ErrorIs(t, queue.Close(t.Context()), errFull)
	})
}

// etcd takes 4,096 keys and 1.5 MiB in one transaction.
func TestABacklogIsDividedInOrder(t *testing.T) {
	for name, size := range map[string]int{"many records": 1, "large records": 1500} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				store := &slowStore{failures: 1}
				queue := persist.New(store, func(error) {})
				var backlog []mcptt.Record
				for i := range 5000 {
					backlog = append(backlog, mcptt.Record{Key: mcptt.Key(strconv.Itoa(i)), Value: make([]byte, size)})
				}
				queue.Put(backlog...)
				time.Sleep(time.Minute)
				require.NoError(t, queue.Close(t.Context()))
				require.Equal(t, backlog, slices.Concat(store.saved...))
				for _, part := range store.saved {
					require.LessOrEqual(t, len(part), 4096)
					require.Less(t, len(part)*(size+4), 3<<19)
				}
			})
		})
	}
}

func TestOnlyWhatNobodyWaitsForRestsBetweenWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue, began := persist.New(&slowStore{}, func(err error) { t.Error(err) }), time.Now()
		queue.Put(record("a", "1"))
		synctest.Wait()
		queue.Put(record("b", "1"))
		time.Sleep(time.Second + 5*time.Millisecond)
		queue.Put(record("c", "1"))
		<-queue.Flushed()
		require.Equal(t, 2*time.Second+5*time.Millisecond, time.Since(began), "b has rested, and c ends the rest")

		queue.Put(record("d", "1"))
		time.Sleep(500 * time.Millisecond)
		<-queue.Flushed()
		require.Equal(t, 3*time.Second+25*time.Millisecond, time.Since(began), "a rest ends by itself")
		require.NoError(t, queue.Close(t.Context()))
	})
}
