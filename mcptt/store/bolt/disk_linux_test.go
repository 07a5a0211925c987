package bolt_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// A limit on file size fails writes as a full disk does, and needs no mount.
func TestAFullDiskFailsSavesUntilThereIsRoom(t *testing.T) {
	path := newPath(t)
	store := open(t, path)
	small := mcptt.Record{Key: "a", Value: []byte("acknowledged")}
	big := mcptt.Record{Key: "b", Value: make([]byte, 4<<20)}
	require.NoError(t, store.Save(t.Context(), []mcptt.Record{small}))

	var limit syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 2 << 20, Max: limit.Max}))
	err := store.Save(t.Context(), []mcptt.Record{{Key: "a"}, big})
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	require.ErrorContains(t, err, path)
	assert.Equal(t, []mcptt.Record{small}, load(t, store))

	require.NoError(t, store.Save(t.Context(), []mcptt.Record{big}))
	require.NoError(t, store.Close())
	assert.Len(t, load(t, open(t, path)), 2)
}

func TestAFileCutShortWhileOpenGivesErrors(t *testing.T) {
	for _, size := range []int64{0, 2 * 4096} {
		path := write(t, newPath(t), read(t, "testdata/format1.db"))
		store, err := bolt.Open(path)
		require.NoError(t, err)
		require.NoError(t, os.Truncate(path, size))
		require.ErrorIs(t, store.Save(t.Context(), fixtureRecords()), bolt.ErrDamaged)
		require.ErrorIs(t, store.Save(t.Context(), fixtureRecords()), bolt.ErrDamaged)
		_, err = store.Load(t.Context(), "")
		require.ErrorIs(t, err, bolt.ErrDamaged)
		require.ErrorIs(t, store.Close(), bolt.ErrDamaged)
	}
}
