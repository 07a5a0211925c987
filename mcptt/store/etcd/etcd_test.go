package etcd_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/etcd"
)

func open(t *testing.T, client *clientv3.Client, prefix string) *etcd.Store {
	store, err := etcd.New(etcd.Config{Client: client, Prefix: prefix})
	require.NoError(t, err)
	return store
}

func one(key mcptt.Key, value string) []mcptt.Record {
	return []mcptt.Record{{Key: key, Value: []byte(value)}}
}

func many(count int) (records []mcptt.Record) {
	for i := range count {
		records = append(records, one(mcptt.Key(fmt.Sprintf("group/%05d", i)), "emergency")...)
	}
	return records
}

func load(t *testing.T, store *etcd.Store) []mcptt.Record {
	records, err := store.Load(t.Context(), "")
	require.NoError(t, err)
	return records
}

func TestContract(t *testing.T) {
	t.Parallel()
	cluster := testetcd.Start(t, 1)
	client := cluster.Client()
	mcptttest.TestStore(t, func(t *testing.T) mcptt.Store { return open(t, client, t.Name()+"/") })
	mcptttest.TestDurableStore(t, func() mcptt.Store {
		cluster.Restart(0)
		cluster.Leader()
		return open(t, cluster.Client(), "")
	})
}

func TestBadConfig(t *testing.T) {
	client := &clientv3.Client{}
	for _, config := range []etcd.Config{{}, {Client: client, Prefix: "site"}, {Client: client, MaxOperations: -1}} {
		_, err := etcd.New(config)
		require.ErrorIs(t, err, etcd.ErrBadConfig)
	}
}

func TestLargeSaveIsAllOrNothing(t *testing.T) {
	t.Parallel()
	store := open(t, testetcd.Start(t, 1).Client(), "")
	require.ErrorIs(t, store.Save(t.Context(), many(4097)), etcd.ErrTooLarge)
	for _, size := range []int{1600 << 10, 3 << 20} { // etcd's limit, then gRPC's
		records := append(many(200), mcptt.Record{Key: "big", Value: make([]byte, size)})
		require.ErrorIs(t, store.Save(t.Context(), records), etcd.ErrTooLarge)
	}
	require.Empty(t, load(t, store))

	for _, count := range []int{128, 129, 4096} {
		require.NoError(t, store.Save(t.Context(), many(count)))
		require.Equal(t, many(count), load(t, store))
	}
	mixed := many(300)
	for i := 0; i < len(mixed); i += 2 {
		mixed[i].Value = nil
	}
	require.NoError(t, store.Save(t.Context(), mixed))
	require.Len(t, load(t, store), 4096-150)
}

func TestLayoutAndFormat(t *testing.T) {
	t.Parallel()
	client, ctx := testetcd.Start(t, 1).Client(), t.Context()
	store := open(t, client, "north/")
	require.NoError(t, store.Save(ctx, one("fire", "emergency")))
	require.Empty(t, load(t, open(t, client, "south/")))
	raw, err := client.Get(ctx, "north/data/fire")
	require.NoError(t, err)
	require.Equal(t, "emergency", string(raw.Kvs[0].Value))

	_, err = client.Delete(ctx, "north/", clientv3.WithPrefix())
	require.NoError(t, err)
	require.NoError(t, store.Save(ctx, one("fire", "again")), "an emptied cluster is marked anew")

	_, err = client.Put(ctx, "north/format", "2")
	require.NoError(t, err)
	require.ErrorIs(t, store.Save(ctx, one("fire", "normal")), etcd.ErrFormat)
	_, err = store.Load(ctx, "")
	require.ErrorIs(t, err, etcd.ErrFormat)
	raw, err = client.Get(ctx, "north/data/fire")
	require.NoError(t, err)
	require.Equal(t, "again", string(raw.Kvs[0].Value))
}

func TestFormerOwnerCannotWrite(t *testing.T) {
	t.Parallel()
	client, ctx := testetcd.Start(t, 1).Client(), t.Context()
	store := open(t, client, "")
	own := func() (*etcd.Store, clientv3.LeaseID) {
		lease, err := client.Grant(ctx, 600)
		require.NoError(t, err)
		put, err := client.Put(ctx, "mcptt/owner/fire", "", clientv3.WithLease(lease.ID))
		require.NoError(t, err)
		return store.Fenced(clientv3.Compare(clientv3.CreateRevision("mcptt/owner/fire"), "=", put.Header.Revision)), lease.ID
	}
	first, lease := own()
	require.NoError(t, first.Save(ctx, one("fire", "first")))
	_, err := client.Revoke(ctx, lease)
	require.NoError(t, err)
	require.ErrorIs(t, first.Save(ctx, one("fire", "no owner")), etcd.ErrFenced)

	second, _ := own()
	require.NoError(t, second.Save(ctx, one("fire", "second")))
	require.ErrorIs(t, first.Save(ctx, many(500)), etcd.ErrFenced)
	require.ErrorIs(t, first.Fenced().Save(ctx, []mcptt.Record{{Key: "fire"}}), etcd.ErrFenced)
	require.Equal(t, one("fire", "second"), load(t, first))
}

func TestLossOfTheLeader(t *testing.T) {
	t.Parallel()
	cluster := testetcd.Start(t, 3)
	store := open(t, cluster.Client(), "")
	save := func(key mcptt.Key) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return store.Save(ctx, one(key, "emergency"))
	}
	saveSoon := func(key mcptt.Key) {
		require.Eventually(t, func() bool { return save(key) == nil }, time.Minute, 10*time.Millisecond)
	}
	saveSoon("a")
	first := cluster.StopLeader()
	saveSoon("b")
	cluster.StopLeader()
	require.Error(t, save("c"), "one member of three acknowledged a write")
	cluster.Restart(first)
	saveSoon("c")
	require.Len(t, load(t, store), 3)
}
