package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file decides which addresses are taken for nodes of the cluster.

const (
	// leasesOfGrace is for how many times Config.Lease a node may have neither a lease nor an
	// answer before it counts as gone.
	leasesOfGrace = 4
	// entryInterval is the least time between two writes of a partner's entry by one node.
	entryInterval = 10 * time.Second
)

// see takes a view that has just been read.
func (n *Node) see(v view) error {
	n.link.relay.follow(n.view.entries, v.entries)
	n.view = v
	n.memo.write(&v)
	return n.trustNodes()
}

// trustNodes trusts a node whose lease has ended too, since it may only be cut off.
func (n *Node) trustNodes() (err error) {
	peers := maps.Clone(n.view.known)
	delete(peers, n.config.Address)
	for peer := range peers {
		if !n.peers[peer] && n.config.AddPeer != nil {
			if refused := n.config.AddPeer(peer); refused != nil {
				delete(peers, peer)
				err = errors.Join(err, fmt.Errorf("cluster: node %s: %w", peer, refused))
			}
		}
	}
	for peer := range n.peers {
		if !peers[peer] && n.config.RemovePeer != nil {
			n.config.RemovePeer(peer)
		}
	}
	n.peers = peers
	return err
}

// forgetGone ends the trust in nodes that have died. One that is only cut off from etcd
// answers the roll call with the run under which it joined, which a stranger at its address
// does not know.
func (n *Node) forgetGone(ctx context.Context) error {
	var absent []mcptt.Address
	for node := range n.view.known {
		if n.view.nodes[node] == 0 {
			absent = append(absent, node)
		}
	}
	missing, deletes := map[mcptt.Address]time.Time{}, []clientv3.Op(nil)
	for node, p := range n.link.callRoll(absent) {
		since, noticed := n.missing[node]
		if !noticed || p.answers() && p.run == n.view.runs[node] {
			since = time.Now()
		}
		if missing[node] = since; time.Since(since) > leasesOfGrace*n.config.Lease {
			stillAbsent := clientv3.Compare(clientv3.CreateRevision(n.keys.node(node)), "=", 0)
			deletes = append(deletes, clientv3.OpTxn([]clientv3.Cmp{stillAbsent}, []clientv3.Op{clientv3.OpDelete(n.keys.known(node))}, nil))
		}
	}
	if n.missing = missing; len(deletes) == 0 {
		return nil
	}
	return n.commit(ctx, deletes[:min(len(deletes), shardCount)]...)
}

// postEntries tells the other nodes which partners speak to this one.
func (n *Node) postEntries(ctx context.Context) error {
	if time.Since(n.entriesPosted) < entryInterval {
		return nil
	}
	var puts []clientv3.Op
	for _, partner := range n.link.relay.heardSince(time.Now().Add(-entryInterval - 2*pollInterval)) {
		if n.view.entries[partner] != n.config.Address && len(puts) < shardCount {
			puts = append(puts, clientv3.OpPut(n.keys.entry(partner), string(n.config.Address)))
		}
	}
	if len(puts) == 0 {
		return nil
	}
	n.entriesPosted = time.Now()
	return n.commit(ctx, puts...)
}

// memo keeps the last view in the node's own store, so that a node which restarts while etcd
// is away still finds the others. Its queue is nil without a store.
type memo struct {
	key     mcptt.Key
	queue   *persist.Queue
	written []byte
}

type memoRecord struct {
	Nodes   map[mcptt.Address]mcptt.Epoch
	Owners  [shardCount]mcptt.Address
	Entries map[mcptt.Address]mcptt.Address `json:",omitempty"`
}

// openMemo returns the view of the last run too. It is only a help, so a store that fails
// is left to the server to report.
func openMemo(ctx context.Context, config Config) (m memo, last view) {
	store := config.Server.Store
	if store == nil {
		return m, last
	}
	m.key, m.queue = mcptt.Key("cluster/"+config.Prefix), persist.New(store, func(error) {})
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	var stored memoRecord
	records, err := store.Load(ctx, m.key)
	if err != nil || len(records) == 0 || records[0].Key != m.key || json.Unmarshal(records[0].Value, &stored) != nil {
		return m, last
	}
	last.known, last.runs, last.entries = map[mcptt.Address]bool{}, stored.Nodes, stored.Entries
	for node := range stored.Nodes {
		last.known[node] = true
	}
	for shard, owner := range stored.Owners {
		last.shards[shard] = ownership{node: owner, serving: true}
	}
	return m, last
}

func (m *memo) write(v *view) {
	if m.queue == nil {
		return
	}
	record := memoRecord{Nodes: v.runs, Entries: v.entries}
	for shard, owner := range v.shards {
		record.Owners[shard] = owner.node
	}
	if value, err := json.Marshal(record); err == nil && !bytes.Equal(value, m.written) {
		m.written = value
		m.queue.Put(mcptt.Record{Key: m.key, Value: value})
	}
}

func (m *memo) close() {
	ctx, cancel := context.WithTimeout(context.Background(), pollInterval)
	defer cancel()
	_ = m.queue.Close(ctx) // The next run writes it again.
}
