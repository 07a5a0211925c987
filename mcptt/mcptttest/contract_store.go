package mcptttest

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/mcptt-go/sdk/mcptt"
)

// TestStore checks the contract of [mcptt.Store]. create returns an empty store
// for each check, and closes it with t.Cleanup.
func TestStore(t *testing.T, create func(t *testing.T) mcptt.Store) {
	t.Helper()
	runChecks(t, storeChecks, create)
}

// TestDurableStore checks that what was saved outlives the store. Each call of
// open closes the store that it returned before, if any, and opens one on the
// same data, which starts empty.
func TestDurableStore(t *testing.T, open func() mcptt.Store) {
	t.Helper()
	checkDurability(t, open)
}

var storeChecks = []check[mcptt.Store]{
	{"LoadsByPrefixInOrder", checkPrefixes},
	{"AppliesRecordsInOrder", checkRecordOrder},
	{"KeepsAnyKeyAndValue", checkOddRecords},
	{"SharesNoMemory", checkOwnership},
	{"TakesABigSave", checkBigSave},
	{"SavesAllOrNone", checkAtomicity},
	{"SavesConcurrently", checkConcurrentSaves},
}

func record(key, value string) mcptt.Record {
	return mcptt.Record{Key: mcptt.Key(key), Value: append([]byte{}, value...)}
}

func save(t testing.TB, store mcptt.Store, records ...mcptt.Record) {
	t.Helper()
	must(t, "Save", store.Save(bounded(t), records))
}

func holds(t testing.TB, store mcptt.Store, prefix mcptt.Key, want ...mcptt.Record) {
	t.Helper()
	got, err := store.Load(bounded(t), prefix)
	must(t, "Load", err)
	same(t, fmt.Sprintf("number of records under %q", prefix), len(got), len(want))
	for i := range want {
		if got[i].Key != want[i].Key || got[i].Value == nil || string(got[i].Value) != string(want[i].Value) {
			t.Fatalf("record %d under %q is %.60q = %.60q (nil: %t), want %.60q = %.60q",
				i, prefix, got[i].Key, got[i].Value, got[i].Value == nil, want[i].Key, want[i].Value)
		}
	}
}

func checkPrefixes(t testing.TB, store mcptt.Store) {
	holds(t, store, "")
	a, b1, b10, b2, c := record("a", "1"), record("b/1", "2"), record("b/10", "3"), record("b/2", "4"), record("b0", "5")
	save(t, store, b2, c, b10, a, b1)
	holds(t, store, "", a, b1, b10, b2, c)
	holds(t, store, "b/", b1, b10, b2)
	holds(t, store, "b/1", b1, b10)
	holds(t, store, "B")
	holds(t, store, "%")
}

func checkRecordOrder(t testing.TB, store mcptt.Store) {
	save(t, store)
	save(t, store, record("kept", "old"), record("gone", "old"), record("back", "old"))
	save(t, store,
		record("kept", "first"), record("kept", "last"),
		record("gone", "new"), mcptt.Record{Key: "gone"},
		mcptt.Record{Key: "back"}, record("back", "new"),
		mcptt.Record{Key: "never there"})
	holds(t, store, "", record("back", "new"), record("kept", "last"))
}

func checkOddRecords(t testing.TB, store mcptt.Store) {
	records := []mcptt.Record{
		record("../group/sip:fire@mcx.example", "\x00\xff\r\n"),
		record("empty", ""),
		record(strings.Repeat("k", 1024), strings.Repeat("v", 256<<10)),
		record("zoë \"*\"", "é"),
	}
	save(t, store, records...)
	holds(t, store, "", records...)
}

func checkOwnership(t testing.TB, store mcptt.Store) {
	saved := record("key", "value")
	save(t, store, saved)
	clear(saved.Value)
	holds(t, store, "", record("key", "value"))

	loaded, err := store.Load(bounded(t), "")
	must(t, "Load", err)
	clear(loaded[0].Value)
	holds(t, store, "", record("key", "value"))
}

func checkBigSave(t testing.TB, store mcptt.Store) {
	records := make([]mcptt.Record, 100)
	for i := range records {
		records[i] = record(fmt.Sprintf("member/%03d", i), strconv.Itoa(i))
	}
	save(t, store, records...)
	holds(t, store, "member/", records...)
}

// checkAtomicity watches a pair of records that are only ever saved together,
// some of the time by a caller who has given up.
func checkAtomicity(t testing.TB, store mcptt.Store) {
	ctx := bounded(t)
	abandoned, cancel := context.WithCancel(ctx)
	cancel()
	done := make(chan struct{})
	defer func() { <-done }()
	go func() {
		defer close(done)
		for i := range 20 {
			pair := []mcptt.Record{record("a", strconv.Itoa(i)), record("b", strconv.Itoa(i))}
			if i%4 == 1 {
				_ = store.Save(abandoned, pair)
			} else if err := store.Save(ctx, pair); err != nil {
				t.Errorf("Save: %v", err)
			}
		}
	}()
	for running := true; running; {
		select {
		case <-done:
			running = false
		default:
		}
		got, err := store.Load(ctx, "")
		must(t, "Load", err)
		if len(got) == 1 || len(got) == 2 && string(got[0].Value) != string(got[1].Value) {
			t.Fatalf("Load saw half of a Save: %q", got)
		}
	}
}

func checkConcurrentSaves(t testing.TB, store mcptt.Store) {
	ctx := bounded(t)
	var writers sync.WaitGroup
	want := make([]mcptt.Record, 16)
	for i := range want {
		key := fmt.Sprintf("writer/%02d", i)
		want[i] = record(key, "2")
		writers.Go(func() {
			for round := range 3 {
				if err := store.Save(ctx, []mcptt.Record{record(key, strconv.Itoa(round))}); err != nil {
					t.Errorf("Save: %v", err)
				}
			}
		})
	}
	writers.Wait()
	holds(t, store, "", want...)
}

func checkDurability(t testing.TB, open func() mcptt.Store) {
	store := open()
	save(t, store, record("alert", "standing"), record("cancelled", "standing"), record("empty", ""))
	save(t, store, mcptt.Record{Key: "cancelled"})
	holds(t, open(), "", record("alert", "standing"), record("empty", ""))
}
