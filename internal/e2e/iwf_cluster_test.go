package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/testetcd"
)

// ownerOfFire is the key of fire's shard.
const ownerOfFire = "mcptt/cluster/shards/32"

// withIWFAtAnotherNode is withIWF for two nodes, and returns the one that does not own fire.
func withIWFAtAnotherNode(t *testing.T, over protocol) (*server, *sipp) {
	address, documents, etcd := freeAddress(t), copySite(t), testetcd.Start(t, 1)
	documents.admit(gateway)
	var nodes [2]*server
	for i := range nodes {
		nodes[i] = startServer(t, documents.folder, freeAddress(t),
			"-etcd", etcd.Endpoints[0], "-lease", "30s", "-route", "lmr.example="+over.uri(address), "-gateway", "lmr.example="+gateway)
	}
	var entry *server
	keys := etcd.Client()
	require.True(t, happens(func() bool {
		found, err := keys.Get(soon(t), "mcptt/cluster/shards/", clientv3.WithPrefix())
		require.NoError(t, err)
		var served [2]int
		for _, pair := range found.Kvs {
			for i, node := range nodes {
				if pair.Version > 1 && strings.Contains(string(pair.Value), "@"+node.sip.String()+";") {
					if served[i]++; string(pair.Key) == ownerOfFire {
						entry = nodes[1-i]
					}
				}
			}
		}
		return served == [2]int{32, 32}
	}), "an even spread")
	return entry, newSIPp(entry, gateway, over, address)
}

func TestIWFReachesAGroupThroughAnotherNode(t *testing.T) {
	for name, scenario := range map[string]func(*testing.T, protocol, *server, *sipp){"alerts": iwfAlerts, "calls": iwfCallsInOurGroup} {
		t.Run(name, func(t *testing.T) {
			overBoth(t, func(t *testing.T, over protocol) {
				entry, iwf := withIWFAtAnotherNode(t, over)
				scenario(t, over, entry, iwf)
			})
		})
	}
}
