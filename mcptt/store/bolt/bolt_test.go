package bolt_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

func open(t testing.TB, path string) *bolt.Store {
	t.Helper()
	store, err := bolt.Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	return store
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "state.db") }

func load(t testing.TB, store *bolt.Store) []mcptt.Record {
	t.Helper()
	records, err := store.Load(t.Context(), "")
	require.NoError(t, err)
	return records
}

func read(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

func TestContract(t *testing.T) {
	mcptttest.TestStore(t, func(t *testing.T) mcptt.Store { return open(t, newPath(t)) })

	path := filepath.Join(t.TempDir(), "new", "folder", "state.db")
	store := open(t, path)
	mcptttest.TestDurableStore(t, func() mcptt.Store {
		require.NoError(t, store.Close())
		store = open(t, path)
		return store
	})
	left, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	assert.Len(t, left, 1)
}

// fixtureRecords are the content of testdata/format1.db.
func fixtureRecords() []mcptt.Record {
	records := []mcptt.Record{{Key: "big", Value: bytes.Repeat([]byte("0123456789"), 600)}, {Key: "empty", Value: []byte{}}}
	for i := range 100 {
		records = append(records, mcptt.Record{
			Key: mcptt.Key(fmt.Sprintf("user/sip:user%03d@mcx.example", i)), Value: fmt.Appendf(nil, `{"Number":%d}`, i),
		})
	}
	return records
}

func write(t testing.TB, path string, data []byte) string {
	t.Helper()
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return path
}

// The fixture must never be written again: it stands for the files in the field.
func TestFormat1StillOpens(t *testing.T) {
	assert.Equal(t, fixtureRecords(), load(t, open(t, write(t, newPath(t), read(t, "testdata/format1.db")))))
}

func edited(t *testing.T, path string, edit func(*bbolt.Tx) error) []byte {
	t.Helper()
	db, err := bbolt.Open(path, 0o600, nil)
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Update(edit), db.Close()))
	return read(t, path)
}

func TestBadFilesAreRefusedByNameAndLeftAlone(t *testing.T) {
	good := read(t, "testdata/format1.db")
	flipped := func(at int) []byte {
		data := bytes.Clone(good)
		data[at] ^= 1
		return data
	}
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"text":        {bytes.Repeat([]byte("notes\n"), 5000), bolt.ErrForeign},
		"short text":  {[]byte("notes"), bolt.ErrForeign},
		"empty":       {nil, bolt.ErrDamaged},
		"one page":    {good[:4096], bolt.ErrDamaged},
		"cut short":   {good[:5*4096], bolt.ErrDamaged},
		"first meta":  {flipped(60), bolt.ErrDamaged},
		"second meta": {flipped(4096 + 60), bolt.ErrDamaged},
		"a value":     {flipped(bytes.Index(good, []byte(`{"Number":42}`))), bolt.ErrDamaged},
		"another program's": {edited(t, newPath(t), func(tx *bbolt.Tx) error {
			_, err := tx.CreateBucket([]byte("invoices"))
			return err
		}), bolt.ErrForeign},
		"newer": {edited(t, write(t, newPath(t), good), func(tx *bbolt.Tx) error {
			return tx.Bucket([]byte("mcptt")).Put([]byte("format"), []byte("2"))
		}), bolt.ErrNewerFormat},
		"a record gone": {edited(t, write(t, newPath(t), good), func(tx *bbolt.Tx) error {
			return tx.Bucket([]byte("records")).Delete([]byte("big"))
		}), bolt.ErrDamaged},
	} {
		path := write(t, newPath(t), c.data)
		_, err := bolt.Open(path)
		require.ErrorIs(t, err, c.want, name)
		require.ErrorContains(t, err, path)
		assert.True(t, bytes.Equal(c.data, read(t, path)), name)
	}

	_, err := bolt.Open(t.TempDir())
	require.ErrorIs(t, err, bolt.ErrForeign)
}

// refusedOrWhole requires that damage is either refused or harmless.
func refusedOrWhole(t *testing.T, path string, data []byte) (refused bool) {
	store, err := bolt.Open(write(t, path, data))
	if err != nil {
		require.True(t, bytes.Equal(data, read(t, path)), "a refused file was changed")
		return true
	}
	defer func() { require.NoError(t, store.Close()) }()
	require.Equal(t, fixtureRecords(), load(t, store))
	return false
}

func TestDamageToAnyPageHeaderIsRefusedOrHarmless(t *testing.T) {
	good, path, refusals := read(t, "testdata/format1.db"), newPath(t), 0
	for page := 0; page < len(good); page += 4096 {
		// The number, flags, count and overflow, and the first element's fields.
		for _, at := range []int{0, 8, 10, 12, 16, 20, 24, 28} {
			for _, bits := range []byte{1, 2, 0xff} {
				data := bytes.Clone(good)
				data[page+at] ^= bits
				if refusedOrWhole(t, path, data) {
					refusals++
				}
			}
		}
	}
	assert.Positive(t, refusals)
}

func TestAPageThatIsItsOwnChildIsRefused(t *testing.T) {
	data := read(t, "testdata/format1.db")
	for page := 0; page < len(data); page += 4096 {
		if data[page+8] == 0x01 { // a branch
			copy(data[page+24:page+32], data[page:page+8])
		}
	}
	_, err := bolt.Open(write(t, newPath(t), data))
	require.ErrorIs(t, err, bolt.ErrDamaged)
}

func FuzzOpen(f *testing.F) {
	good := read(f, "testdata/format1.db")
	f.Add(uint16(4*4096+10), []byte{0xff, 0xff})
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		data := bytes.Clone(good)
		copy(data[int(at)%len(data):], patch)
		refusedOrWhole(t, newPath(t), data)
	})
}

// The check at Open must never refuse what the store itself wrote.
func TestEveryStateOfASoundFileOpens(t *testing.T) {
	random, path := rand.New(rand.NewPCG(1, 2)), newPath(t)
	want := map[mcptt.Key][]byte{}
	for round := range 24 {
		store := open(t, path)
		got := load(t, store)
		require.Len(t, got, len(want))
		for _, record := range got {
			require.True(t, bytes.Equal(want[record.Key], record.Value))
		}
		var records []mcptt.Record
		for range 300 {
			key := mcptt.Key(fmt.Sprintf("%0100d", random.IntN(3000)))
			want[key] = make([]byte, random.IntN(1<<random.IntN(14)))
			records = append(records, mcptt.Record{Key: key, Value: want[key]})
		}
		keys := slices.Sorted(maps.Keys(want))
		for _, key := range keys[random.IntN(len(keys)):] {
			if round%8 == 7 || random.IntN(10) == 0 {
				delete(want, key)
				records = append(records, mcptt.Record{Key: key})
			}
		}
		require.NoError(t, errors.Join(store.Save(t.Context(), records), store.Close()))
	}
}

func TestAFileInUseIsRefused(t *testing.T) {
	path := newPath(t)
	open(t, path)
	_, err := bolt.Open(path)
	require.ErrorIs(t, err, bolt.ErrLocked)
	assert.ErrorContains(t, err, path)
}

func TestABadKeyOrAClosedStoreSavesNothing(t *testing.T) {
	store := open(t, newPath(t))
	good := mcptt.Record{Key: "a", Value: []byte("1")}
	require.ErrorContains(t, store.Save(t.Context(), []mcptt.Record{good, {Key: ""}}), "limits are 1 and 1024")
	assert.Empty(t, load(t, store))

	require.NoError(t, store.Close())
	require.ErrorIs(t, store.Save(t.Context(), []mcptt.Record{good}), bolt.ErrClosed)
	_, err := store.Load(t.Context(), "")
	require.ErrorIs(t, err, bolt.ErrClosed)
}

func BenchmarkSave(b *testing.B) {
	for _, writers := range []int{1, 64} {
		b.Run(fmt.Sprint(writers, "-writers"), func(b *testing.B) {
			store := open(b, newPath(b))
			for b.Loop() {
				var group sync.WaitGroup
				for i := range writers {
					group.Go(func() {
						record := mcptt.Record{Key: mcptt.Key(fmt.Sprint(i)), Value: make([]byte, 200)}
						assert.NoError(b, store.Save(b.Context(), []mcptt.Record{record}))
					})
				}
				group.Wait()
			}
		})
	}
}

func Example() {
	folder, _ := os.MkdirTemp("", "mcptt")
	defer func() { _ = os.RemoveAll(folder) }()

	store, err := bolt.Open(filepath.Join(folder, "state.db"))
	if err != nil {
		fmt.Println(err)
		return
	}
	defer func() { _ = store.Close() }()
	fmt.Println(store.Save(context.Background(), []mcptt.Record{{Key: "alert/alice", Value: []byte("standing")}}))
	// Output: <nil>
}
