package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/etcd"
)

const (
	// standingIn is the term of a shard that is served without being owned.
	standingIn term = -1
	// loadWait is how long the records of one shard may take to read.
	loadWait    = 20 * time.Second
	loadsAtOnce = 8
	// introduction is how long a new node gives the others to trust it. Until they do
	// they take it for a client, and refuse it for good.
	introduction = 250 * time.Millisecond
)

type unstored struct {
	shard  server.Shard
	record mcptt.Record
}

// holdings is what a node serves, and what it last saw.
type holdings struct {
	view        view
	lastContact time.Time
	cutOff      bool
	// held are the terms in which the server has adopted shards, and announced those that
	// its users were last told of.
	held, announced [shardCount]term
	peers           map[mcptt.Address]bool
	unstored        []unstored
}

func (h *holdings) heldWhere(match func(server.Shard) bool) (shards []server.Shard) {
	for shard := range server.Shard(shardCount) {
		if h.held[shard] != 0 && match(shard) {
			shards = append(shards, shard)
		}
	}
	return shards
}

// reconcile brings the server in line with etcd, and etcd in line with the server.
func (n *Node) reconcile(ctx context.Context) error {
	v, err := n.look(ctx)
	if err == nil && (n.lease.Load() == 0 || int64(v.nodes[n.config.Address]) != n.lease.Load()) {
		v, err = n.join(ctx, v)
	}
	if err == nil {
		v, err = n.claim(ctx, v)
	}
	if err != nil {
		return err
	}
	n.view, n.lastContact, n.cutOff = v, time.Now(), false
	n.link.forgetDoubts()
	err = n.trustNodes()
	n.release(ctx, n.heldWhere(func(shard server.Shard) bool { return n.held[shard] != v.shards[shard].term }))
	n.publish()
	err = errors.Join(err, n.adoptOwned(ctx))
	n.announce()
	return errors.Join(err, n.markServing(ctx), n.postUnstored(ctx), n.takeMerges(ctx), n.giveUpSurplus(ctx))
}

// join ends any earlier lease of this address, so that a node which restarts does not
// wait for its own shards.
func (n *Node) join(ctx context.Context, v view) (view, error) {
	self := n.config.Address
	asking, cancel := context.WithTimeout(ctx, 2*etcdWait)
	defer cancel()
	for _, old := range []clientv3.LeaseID{v.nodes[self], clientv3.LeaseID(n.lease.Load())} {
		if err := n.revoke(asking, old); err != nil {
			return v, err
		}
	}
	lease, err := n.config.Etcd.Grant(asking, int64(n.config.Lease/time.Second))
	if err == nil {
		n.lease.Store(int64(lease.ID))
		_, err = n.config.Etcd.Txn(asking).
			Then(clientv3.OpPut(n.keys.node(self), "", clientv3.WithLease(lease.ID)), clientv3.OpPut(n.keys.known(self), "")).Commit()
	}
	if err != nil {
		return v, fmt.Errorf("cluster: joining: %w", err)
	}
	if len(v.known) > 0 && !v.known[self] {
		pause(ctx, introduction)
	}
	return n.lookAsMember(ctx)
}

func (n *Node) lookAsMember(ctx context.Context) (view, error) {
	v, err := n.look(ctx)
	if err == nil && int64(v.nodes[n.config.Address]) != n.lease.Load() {
		err = errors.New("cluster: the lease has ended, or another node has this address")
	}
	return v, err
}

func (n *Node) revoke(ctx context.Context, lease clientv3.LeaseID) error {
	if lease == clientv3.NoLease {
		return nil
	}
	if _, err := n.config.Etcd.Revoke(ctx, lease); err != nil && !errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return fmt.Errorf("cluster: ending a lease: %w", err)
	}
	return nil
}

func (n *Node) claim(ctx context.Context, v view) (view, error) {
	var claims []clientv3.Op
	for _, shard := range v.due(n.config.Address) {
		claims = append(claims, n.own(shard, 0))
	}
	if len(claims) == 0 {
		return v, nil
	}
	if err := n.commit(ctx, claims...); err != nil {
		return v, fmt.Errorf("cluster: claiming shards: %w", err)
	}
	return n.lookAsMember(ctx)
}

// markServing tells the other nodes when to come. One that came during the reading
// would be turned away, and back off for longer than the reading takes.
func (n *Node) markServing(ctx context.Context) error {
	var marks []clientv3.Op
	for _, shard := range n.heldWhere(func(shard server.Shard) bool { return !n.view.shards[shard].serving }) {
		marks = append(marks, n.own(shard, n.held[shard]))
	}
	if len(marks) == 0 {
		return nil
	}
	return n.commit(ctx, marks...)
}

// own writes a shard's key, if that is still in the given term.
func (n *Node) own(shard server.Shard, t term) clientv3.Op {
	put := clientv3.OpPut(n.keys.owner(shard), string(n.config.Address), clientv3.WithLease(clientv3.LeaseID(n.lease.Load())))
	return clientv3.OpTxn([]clientv3.Cmp{n.inTerm(shard, t)}, []clientv3.Op{put}, nil)
}

func (n *Node) inTerm(shard server.Shard, t term) clientv3.Cmp {
	return clientv3.Compare(clientv3.CreateRevision(n.keys.owner(shard)), "=", int64(t))
}

func (n *Node) commit(ctx context.Context, operations ...clientv3.Op) error {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	_, err := n.config.Etcd.Txn(ctx).Then(operations...).Commit()
	return err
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

// publish gives the router a new table.
func (n *Node) publish() {
	t := &table{peers: n.peers, live: n.view.nodes, status: Status{Nodes: len(n.view.nodes), CutOff: n.cutOff}}
	for shard, held := range n.held {
		switch t.owners[shard] = n.view.shards[shard].node; {
		case held == standingIn:
			t.owners[shard] = n.config.Address
			t.status.StandIns++
		case held != 0:
			t.status.Owned++
		}
	}
	n.routes.table.Store(t)
}

// announce tells the server's users of the shards that have moved.
func (n *Node) announce() {
	n.publish()
	var moved []server.Shard
	for shard := range server.Shard(shardCount) {
		current := n.held[shard]
		if owner := n.view.shards[shard]; current == 0 && owner.serving && owner.node != n.config.Address {
			current = owner.term
		}
		if current != 0 && current != n.announced[shard] {
			n.announced[shard], moved = current, append(moved, shard)
		}
	}
	n.server.Moved(moved...)
}

func (n *Node) adoptOwned(ctx context.Context) error {
	var loads errgroup.Group
	loads.SetLimit(loadsAtOnce)
	ctx, cancel := context.WithTimeout(ctx, loadWait)
	defer cancel()
	for shard := range server.Shard(shardCount) {
		owner := n.view.shards[shard]
		if int64(owner.lease) != n.lease.Load() || n.held[shard] != 0 {
			continue
		}
		loads.Go(func() error {
			store, err := etcd.New(etcd.Config{Client: n.config.Etcd, Prefix: n.keys.store(shard)})
			if err == nil {
				err = n.server.Adopt(ctx, shard, store.Fenced(n.inTerm(shard, owner.term)))
			}
			if err == nil {
				n.held[shard] = owner.term
			}
			return err
		})
	}
	return loads.Wait()
}

// release keeps what the shards could not store, for postUnstored.
func (n *Node) release(ctx context.Context, shards []server.Shard) {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	var releases sync.WaitGroup
	var left [shardCount][]mcptt.Record
	for _, shard := range shards {
		releases.Go(func() { left[shard] = n.server.Release(ctx, shard) })
	}
	releases.Wait()
	for _, shard := range shards {
		n.held[shard], n.announced[shard] = 0, 0
		for _, record := range left[shard] {
			n.unstored = append(n.unstored, unstored{shard: shard, record: record})
		}
	}
}

func (n *Node) postUnstored(ctx context.Context) error {
	for ; len(n.unstored) > 0; n.unstored = n.unstored[1:] {
		value, err := json.Marshal(n.unstored[0].record)
		if err == nil {
			// The name keeps one node's merges in order.
			name := fmt.Sprintf("%020d-%s", time.Now().UnixNano(), rand.Text())
			err = n.commit(ctx, clientv3.OpPut(n.keys.merge(n.unstored[0].shard)+name, string(value)))
		}
		if err != nil {
			return fmt.Errorf("cluster: the changes of %d groups are not stored: %w", len(n.unstored), err)
		}
	}
	return nil
}

func (n *Node) takeMerges(ctx context.Context) (failures error) {
	merging, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	for _, merge := range n.view.merges {
		if n.held[merge.shard] <= 0 || merging.Err() != nil {
			continue
		}
		var record mcptt.Record
		_ = json.Unmarshal(merge.value, &record) // Merge refuses what is left of a damaged one.
		err := n.server.Merge(merging, record)
		if err == nil || errors.Is(err, role.ErrBadRecord) {
			err = errors.Join(err, n.commit(ctx, clientv3.OpDelete(merge.key)))
		}
		if err != nil {
			failures = fmt.Errorf("cluster: merging into shard %d: %w", merge.shard, err)
		}
	}
	return failures
}

// giveUpSurplus evens out the load, but ends no priority call for it.
func (n *Node) giveUpSurplus(ctx context.Context) error {
	surplus := n.view.surplus(n.config.Address)
	var deletes []clientv3.Op
	shards := n.heldWhere(func(shard server.Shard) bool {
		if len(deletes) >= surplus || n.server.Urgent(shard) {
			return false
		}
		deletes = append(deletes, clientv3.OpTxn([]clientv3.Cmp{n.inTerm(shard, n.held[shard])}, []clientv3.Op{clientv3.OpDelete(n.keys.owner(shard))}, nil))
		return true
	})
	if len(shards) == 0 {
		return nil
	}
	n.release(ctx, shards)
	if err := n.commit(ctx, deletes...); err != nil {
		return fmt.Errorf("cluster: giving up shards: %w", err)
	}
	return nil
}

// standIn runs in place of reconcile while etcd is away. It serves the shards that have
// no owner or a silent one, and gives back those whose owner answers again.
func (n *Node) standIn(ctx context.Context) {
	n.cutOff = true
	doubted := n.link.probe()
	wanted := func(shard server.Shard) bool {
		owner := n.view.shards[shard].node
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
}
