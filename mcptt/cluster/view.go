package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// shardCount is part of the stored format.
const shardCount = 64

// keys lays out the cluster under a prefix:
//
//	cluster/nodes/ADDRESS      a live node, on its lease
//	cluster/known/ADDRESS      a node that is trusted, live or not, and its run
//	cluster/shards/N           the address of the owner, on its lease
//	cluster/merge/N/ID         what a former owner could not store
//	cluster/entries/PARTNER    the node that a partner last spoke to
//	cluster/restored           when etcd was last found to have lost writes
//	shards/N/                  the store of a shard's groups
//	users/                     a store that says who is registered where
//	questions/ADDRESS|ID       what a node is asked, and answers/ID/PART what it says
//	feed/latest, feed/slot/N   the control room's feed
//	feed/copied/SOURCE         how much of a node's or a shard's own events that has
type keys string

func (k keys) cluster() string                 { return string(k) + "cluster/" }
func (k keys) node(at mcptt.Address) string    { return k.cluster() + "nodes/" + string(at) }
func (k keys) known(at mcptt.Address) string   { return k.cluster() + "known/" + string(at) }
func (k keys) owner(shard server.Shard) string { return fmt.Sprintf("%sshards/%d", k.cluster(), shard) }
func (k keys) merge(shard server.Shard) string { return fmt.Sprintf("%smerge/%d/", k.cluster(), shard) }
func (k keys) store(shard server.Shard) string { return fmt.Sprintf("%sshards/%d/", k, shard) }
func (k keys) entry(of mcptt.Address) string   { return k.cluster() + "entries/" + string(of) }
func (k keys) restored() string                { return k.cluster() + "restored" }
func (k keys) users() string                   { return string(k) + "users/" }

func (k keys) questions(to mcptt.Address) string { return fmt.Sprintf("%squestions/%s|", k, to) }
func (k keys) answer(id string) string           { return fmt.Sprintf("%sanswers/%s/", k, id) }
func (k keys) latestEvent() string               { return string(k) + "feed/latest" }
func (k keys) copied(source string) string       { return string(k) + "feed/copied/" + source }
func (k keys) events() string                    { return string(k) + "feed/slot/" }
func (k keys) event(n control.Number) string {
	return fmt.Sprintf("%s%07d", k.events(), n%server.FeedRetention)
}

// term tells one ownership of a shard from every other: it is the revision at which the
// owner's key was made. Zero is none.
type term int64

type ownership struct {
	node  mcptt.Address
	lease clientv3.LeaseID
	term  term
	// serving is true once the owner has read the shard, and written its key again.
	serving bool
}

type pendingMerge struct {
	key   string
	shard server.Shard
	value []byte
}

// view is the cluster at one revision.
type view struct {
	nodes   map[mcptt.Address]clientv3.LeaseID
	known   map[mcptt.Address]bool
	shards  [shardCount]ownership
	merges  []pendingMerge
	runs    map[mcptt.Address]mcptt.Epoch
	entries map[mcptt.Address]mcptt.Address
	history history
}

func (n *Node) look(ctx context.Context) (view, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	found, err := n.config.Etcd.Get(ctx, n.keys.cluster(), clientv3.WithPrefix())
	if err != nil {
		return view{}, fmt.Errorf("cluster: reading etcd: %w", err)
	}
	v := view{
		nodes: map[mcptt.Address]clientv3.LeaseID{}, known: map[mcptt.Address]bool{}, runs: map[mcptt.Address]mcptt.Epoch{},
		entries: map[mcptt.Address]mcptt.Address{}, history: history{cluster: found.Header.ClusterId, revision: found.Header.Revision},
	}
	for _, pair := range found.Kvs {
		kind, name, _ := strings.Cut(strings.TrimPrefix(string(pair.Key), n.keys.cluster()), "/")
		number, _, _ := strings.Cut(name, "/")
		shard, err := strconv.ParseUint(number, 10, 16)
		switch isShard := err == nil && shard < shardCount; {
		case kind == "nodes":
			v.nodes[mcptt.Address(name)], v.known[mcptt.Address(name)] = clientv3.LeaseID(pair.Lease), true
		case kind == "known":
			v.known[mcptt.Address(name)], v.runs[mcptt.Address(name)] = true, mcptt.Epoch(pair.Value)
		case kind == "entries":
			v.entries[mcptt.Address(name)] = mcptt.Address(pair.Value)
		case kind == "restored":
			v.history.mark = string(pair.Value)
		case kind == "shards" && isShard:
			v.shards[shard] = ownership{
				node: mcptt.Address(pair.Value), lease: clientv3.LeaseID(pair.Lease), term: term(pair.CreateRevision), serving: pair.Version > 1,
			}
		case kind == "merge" && isShard:
			v.merges = append(v.merges, pendingMerge{key: string(pair.Key), shard: server.Shard(shard), value: pair.Value})
		}
	}
	return v, nil
}

func (v *view) empty() bool { return v.nodes == nil }

func (v *view) free() (shards []server.Shard) {
	for shard, owner := range v.shards {
		if owner.term == 0 {
			shards = append(shards, server.Shard(shard))
		}
	}
	return shards
}

// loads returns the live nodes, how many shards each has, and their order by that.
func (v *view) loads() (nodes []mcptt.Address, load map[mcptt.Address]int, lighter func(a, b mcptt.Address) int) {
	load = map[mcptt.Address]int{}
	for _, owner := range v.shards {
		load[owner.node]++
	}
	return slices.Collect(maps.Keys(v.nodes)), load, func(a, b mcptt.Address) int {
		return cmp.Or(cmp.Compare(load[a], load[b]), cmp.Compare(a, b))
	}
}

// due returns the free shards that a live node is to claim. Each goes to the node with
// the fewest, so nodes with the same view do not compete.
func (v *view) due(node mcptt.Address) (shards []server.Shard) {
	nodes, load, lighter := v.loads()
	for _, shard := range v.free() {
		lightest := slices.MinFunc(nodes, lighter)
		if load[lightest]++; lightest == node {
			shards = append(shards, shard)
		}
	}
	return shards
}

// surplus returns how many shards a live node is to give up. A shard moves only to even
// out the load, since a move ends its calls.
func (v *view) surplus(node mcptt.Address) int {
	nodes, load, lighter := v.loads()
	fair := (shardCount + len(nodes) - 1) / len(nodes)
	switch {
	case len(v.free()) > 0:
		return 0
	case load[node] > fair:
		return load[node] - fair
	case slices.MaxFunc(nodes, lighter) == node && load[node] > load[slices.MinFunc(nodes, lighter)]+1:
		return 1
	}
	return 0
}
