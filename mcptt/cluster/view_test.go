package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// Stored groups are found by their shard. The value is the first byte of sha256sum's
// answer, modulo 64.
func TestAGroupsShardNeverChanges(t *testing.T) {
	require.Equal(t, server.Shard(0x60%64), new(routes).ShardOf("sip:fire@mcx.example"))
}

func TestShardsSpreadEvenlyAndNoneMovesWhenANodeDies(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	v := view{nodes: map[mcptt.Address]clientv3.LeaseID{}}
	for round := range 60 {
		nodes := slices.Sorted(maps.Keys(v.nodes))
		dies := len(nodes) > 1 && random.IntN(20) < len(nodes)
		if dies {
			dead := nodes[random.IntN(len(nodes))]
			delete(v.nodes, dead)
			v.takeFrom(dead, shardCount)
		} else {
			v.nodes[mcptt.Address(fmt.Sprint("node", round))] = 1
		}
		nodes = slices.Sorted(maps.Keys(v.nodes))
		moved := 0
		for range 80 * len(nodes) {
			node := nodes[random.IntN(len(nodes))]
			for _, shard := range v.due(node) {
				v.shards[shard] = ownership{node: node, term: 1}
			}
			surplus := v.surplus(node)
			moved += surplus
			v.takeFrom(node, surplus)
		}
		_, load, lighter := v.loads()
		require.Empty(t, v.free())
		require.LessOrEqual(t, load[slices.MaxFunc(nodes, lighter)]-load[slices.MinFunc(nodes, lighter)], 1)
		if dies {
			require.Zero(t, moved)
		} else {
			require.LessOrEqual(t, moved, shardCount/len(nodes)+1)
		}
	}
}

func (v *view) takeFrom(node mcptt.Address, count int) {
	for shard := range v.shards {
		if v.shards[shard].node == node && count > 0 {
			v.shards[shard] = ownership{}
			count--
		}
	}
}
