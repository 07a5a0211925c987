package bolt

import (
	"context"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestSavesBehindAStalledDiskCommitTogetherInOrder(t *testing.T) {
	store, err := Open(filepath.Join(t.TempDir(), "state.db"))
	require.NoError(t, err)
	defer func() { assert.NoError(t, store.Close()) }()

	stall, err := store.db.Begin(true)
	require.NoError(t, err)
	before := stall.ID() - 1
	for i := range 20 {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Millisecond)
		err := store.Save(ctx, []mcptt.Record{{Key: "state", Value: []byte(strconv.Itoa(i))}})
		cancel()
		assert.ErrorIs(t, err, context.DeadlineExceeded)
	}
	require.NoError(t, stall.Rollback())
	last := []mcptt.Record{{Key: "state", Value: []byte("last")}}
	require.NoError(t, store.Save(t.Context(), last))

	got, err := store.Load(t.Context(), "")
	require.NoError(t, err)
	assert.Equal(t, last, got)
	require.NoError(t, store.db.View(func(tx *bbolt.Tx) error {
		assert.LessOrEqual(t, tx.ID()-before, 3, "the first save, those behind it, and the last")
		return nil
	}))
}
