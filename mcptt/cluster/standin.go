package cluster

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// This file keeps every shard served while etcd cannot say who owns it.

// ErrNoSpace is given to [Config.OnStatus] while etcd refuses writes because it is full.
var ErrNoSpace = errors.New("cluster: etcd is out of space (NOSPACE): compact it, defragment it and disarm the alarm")

var errStandingIn = errors.New("cluster: this node stands in for the shard's owner, and stores nothing")

// writeCheck is how often a node with nothing to write finds out whether it could.
const writeCheck = time.Second

// mode is how far etcd can be used.
type mode uint8

const (
	inContact mode = iota
	readOnly
	cutOff
)

// checkWritable uses a transaction that etcd judges as a write, and that writes nothing.
func (n *Node) checkWritable(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	key := n.keys.node(n.config.Address)
	never := clientv3.Compare(clientv3.CreateRevision(key), "<", 0)
	if _, err := n.config.Etcd.Txn(ctx).If(never).Then(clientv3.OpPut(key, "")).Commit(); err != nil {
		return fmt.Errorf("cluster: writing to etcd: %w", err)
	}
	return nil
}

func explain(err error) error {
	if errors.Is(err, rpctypes.ErrNoSpace) {
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	}
	return err
}

// serverOf returns the node that a shard's requests go to, unless this one stands in.
func (n *Node) serverOf(shard server.Shard) mcptt.Address {
	return cmp.Or(n.deputies[shard], n.view.shards[shard].node)
}

func (n *Node) degrade(m mode) {
	n.mode, n.missing = m, nil
	n.roll = n.link.callRoll(slices.Collect(maps.Keys(n.peers)))
	// Private calls must find the users whom etcd cannot list.
	told := map[mcptt.Epoch]map[mcptt.UserID]bool{}
	for node, p := range n.roll {
		if p.answers() && p.run != "" {
			if told[p.run] = n.told[p.run]; told[p.run] == nil {
				told[p.run] = map[mcptt.UserID]bool{}
			}
			n.link.introduce(node, n.users.untold(told[p.run]))
		}
	}
	n.told = told
}

// share runs in place of reconcile while etcd can be read and not written. No shard can be
// claimed then, but all nodes see the same view, and so pick the same deputy for each.
func (n *Node) share(ctx context.Context, v view) error {
	self, first := n.config.Address, n.mode != readOnly
	err := n.see(v)
	if n.publish(); first && len(v.nodes) == 0 {
		n.degrade(readOnly)
		pause(ctx, introduction) // for the answers
	}
	n.degrade(readOnly)
	candidates := n.candidates()
	var doubted [shardCount]bool
	if !v.known[self] { // The others refuse this node, and it cannot make itself known.
		doubted = n.link.probe()
	}
	var wanted [shardCount]term
	for shard := range server.Shard(shardCount) {
		switch owner := v.shards[shard]; {
		case n.owns(owner):
			n.deputies[shard], wanted[shard] = "", owner.term
		case owner.node == self || doubted[shard]:
			n.deputies[shard] = self
		case owner.term == 0:
			n.deputies[shard] = deputy(shard, candidates)
		default:
			n.deputies[shard] = ""
		}
		if n.deputies[shard] == self {
			wanted[shard] = standingIn
		}
	}
	n.release(ctx, n.heldWhere(func(shard server.Shard) bool { return n.held[shard] != wanted[shard] }))
	n.publish()
	err = errors.Join(err, n.adopt(ctx, wanted))
	n.announce()
	return err
}

// candidates returns the nodes that have a lease. When none has, as after each was restarted,
// it returns those that answer.
func (n *Node) candidates() []mcptt.Address {
	if len(n.view.nodes) > 0 {
		return slices.Collect(maps.Keys(n.view.nodes))
	}
	var nodes []mcptt.Address
	for node, p := range n.roll {
		if p.answers() {
			nodes = append(nodes, node)
		}
	}
	if n.view.known[n.config.Address] || len(nodes) == 0 {
		nodes = append(nodes, n.config.Address)
	}
	return nodes
}

// deputy picks by rendezvous hashing, so that a node which comes or goes moves only its own share.
func deputy(shard server.Shard, nodes []mcptt.Address) mcptt.Address {
	weight := func(node mcptt.Address) uint64 {
		sum := sha256.Sum256(fmt.Append(nil, shard, " ", node))
		return binary.BigEndian.Uint64(sum[:])
	}
	return slices.MaxFunc(nodes, func(a, b mcptt.Address) int { return cmp.Compare(weight(a), weight(b)) })
}

// readOnlyStore gives a deputy what the last owner stored. What the deputy cannot store is
// merged when it gives the shard back.
type readOnlyStore struct{ mcptt.Store }

func (readOnlyStore) Save(context.Context, []mcptt.Record) error { return errStandingIn }

// standIn runs in place of reconcile while etcd is away. It serves the shards that have
// no owner or a silent one, and gives back those whose owner answers again.
func (n *Node) standIn(ctx context.Context) error {
	err := n.trustNodes()
	n.publish()
	n.degrade(cutOff)
	doubted := n.link.probe()
	wanted := func(shard server.Shard) bool {
		owner := n.serverOf(shard)
		return owner == "" || owner == n.config.Address || doubted[shard]
	}
	n.release(ctx, n.heldWhere(func(shard server.Shard) bool { return n.held[shard] == standingIn && !wanted(shard) }))
	var taken []server.Shard
	for shard := range server.Shard(shardCount) {
		if n.held[shard] == 0 && wanted(shard) {
			n.held[shard], taken = standingIn, append(taken, shard)
		}
	}
	n.publish()
	for _, shard := range taken {
		_ = n.server.Adopt(ctx, shard, nil) // With no store to read, only a closed server refuses.
	}
	n.announce()
	return err
}
