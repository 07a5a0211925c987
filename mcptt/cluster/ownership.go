package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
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

// holder tells one server of a shard from every other, and from itself in another run.
type holder struct {
	node  mcptt.Address
	lease clientv3.LeaseID
	term  term
	// run is set for a node that has restarted since it last wrote to etcd.
	run mcptt.Epoch
}

// holdings is what a node serves, and what it last saw.
type holdings struct {
	view    view
	history history
	mode    mode
	// lastContact is when etcd last took part in a whole round.
	lastContact, writeChecked, restored, entriesPosted time.Time
	// held are the terms in which the server has adopted shards, and announced the holders
	// that its users were last told of.
	held      [shardCount]term
	announced [shardCount]holder
	// deputies serve the shards that have no owner while etcd takes no writes.
	deputies [shardCount]mcptt.Address
	peers    map[mcptt.Address]bool
	roll     map[mcptt.Address]presence
	// told has the users that each run of another node has been told of.
	told map[mcptt.Epoch]map[mcptt.UserID]bool
	// missing has since when each node without a lease has been silent.
	missing  map[mcptt.Address]time.Time
	unstored []unstored
	memo     memo
}

func (h *holdings) heldWhere(match func(server.Shard) bool) (shards []server.Shard) {
	for shard := range server.Shard(shardCount) {
		if h.held[shard] != 0 && match(shard) {
			shards = append(shards, shard)
		}
	}
	return shards
}

// round does what etcd allows just now, and returns what is wrong.
func (n *Node) round(ctx context.Context) error {
	v, err := n.look(ctx)
	readable := err == nil
	if readable {
		v, err = n.enter(ctx, v)
	}
	if err == nil {
		return explain(n.reconcile(ctx, v))
	}
	late := time.Since(n.lastContact) > n.config.Lease/2
	if err = explain(err); readable && (late || errors.Is(err, ErrNoSpace)) {
		if v, unread := n.look(ctx); unread == nil {
			return errors.Join(err, n.share(ctx, v))
		}
	}
	if late && ctx.Err() == nil {
		err = errors.Join(err, n.standIn(ctx))
	}
	return err
}

// enter makes this node a member with its share of the shards, and returns the view then.
func (n *Node) enter(ctx context.Context, v view) (view, error) {
	v, err := n.noticeRestore(ctx, v)
	if err == nil && (n.lease.Load() == 0 || int64(v.nodes[n.config.Address]) != n.lease.Load()) {
		v, err = n.join(ctx, v)
	}
	if err == nil && (n.mode != inContact || len(v.free()) > 0 || time.Since(n.writeChecked) >= writeCheck) {
		n.writeChecked, err = time.Now(), n.checkWritable(ctx)
	}
	if err != nil {
		return v, err
	}
	return n.claim(ctx, v)
}

// reconcile brings the server in line with etcd, and etcd in line with the server.
func (n *Node) reconcile(ctx context.Context, v view) error {
	n.lastContact, n.mode, n.deputies, n.roll = time.Now(), inContact, [shardCount]mcptt.Address{}, nil
	n.told = nil
	n.link.forgetDoubts()
	err := n.see(v)
	var owned [shardCount]term
	for shard, owner := range v.shards {
		if n.owns(owner) {
			owned[shard] = owner.term
		}
	}
	n.release(ctx, n.heldWhere(func(shard server.Shard) bool { return n.held[shard] != owned[shard] }))
	n.publish()
	err = errors.Join(err, n.adopt(ctx, owned))
	n.announce()
	err = errors.Join(err, n.markServing(ctx), n.postUnstored(ctx), n.takeMerges(ctx), n.giveUpSurplus(ctx), n.forgetGone(ctx), n.postEntries(ctx))
	if time.Since(n.restored) < 5*n.config.Lease {
		err = errors.Join(ErrRestored, err)
	}
	return err
}

func (n *Node) owns(owner ownership) bool {
	return owner.term != 0 && int64(owner.lease) == n.lease.Load()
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
			Then(clientv3.OpPut(n.keys.node(self), "", clientv3.WithLease(lease.ID)), clientv3.OpPut(n.keys.known(self), string(n.link.run))).Commit()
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

// publish gives the router a new table.
func (n *Node) publish() {
	t := &table{peers: n.peers, live: n.view.nodes, degraded: n.mode != inContact, status: Status{Nodes: len(n.view.nodes), CutOff: n.mode == cutOff}}
	for shard, held := range n.held {
		switch t.owners[shard] = n.serverOf(server.Shard(shard)); {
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
		if current := n.holderOf(shard); current.node != "" && current != n.announced[shard] {
			n.announced[shard], moved = current, append(moved, shard)
		}
	}
	n.server.Moved(moved...)
}

// holderOf returns zero for a shard that nobody serves yet.
func (n *Node) holderOf(shard server.Shard) holder {
	self, owner := n.config.Address, n.view.shards[shard]
	h := holder{node: owner.node, lease: owner.lease, term: owner.term}
	switch deputy := n.deputies[shard]; {
	case n.held[shard] != 0:
		return holder{node: self, term: n.held[shard]}
	case n.serverOf(shard) == self || deputy == "" && !owner.serving && n.mode != readOnly:
		return holder{}
	case deputy != "":
		h = holder{node: deputy, term: standingIn}
	}
	if run := n.roll[h.node].run; run != n.view.runs[h.node] {
		h.run = run
	}
	return h
}

// adopt reads and serves the shards that are wanted in some term, and not held.
func (n *Node) adopt(ctx context.Context, wanted [shardCount]term) error {
	var loads errgroup.Group
	loads.SetLimit(loadsAtOnce)
	ctx, cancel := context.WithTimeout(ctx, loadWait)
	defer cancel()
	for shard := range server.Shard(shardCount) {
		if wanted[shard] == 0 || n.held[shard] != 0 {
			continue
		}
		loads.Go(func() error {
			records, err := etcd.New(etcd.Config{Client: n.config.Etcd, Prefix: n.keys.store(shard)})
			if err != nil {
				return err
			}
			var store mcptt.Store = readOnlyStore{records}
			if wanted[shard] != standingIn {
				store = records.Fenced(n.inTerm(shard, wanted[shard]))
			}
			if err = n.server.Adopt(ctx, shard, store); err == nil {
				n.held[shard] = wanted[shard]
			}
			return err
		})
	}
	return loads.Wait()
}

// release keeps what the shards could not store, for postUnstored.
func (n *Node) release(ctx context.Context, shards []server.Shard) {
	n.letGo(ctx, shards, n.server.Release)
}

func (n *Node) letGo(ctx context.Context, shards []server.Shard, release func(context.Context, server.Shard) []mcptt.Record) {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	var releases sync.WaitGroup
	var left [shardCount][]mcptt.Record
	for _, shard := range shards {
		releases.Go(func() { left[shard] = release(ctx, shard) })
	}
	releases.Wait()
	for _, shard := range shards {
		n.held[shard], n.announced[shard] = 0, holder{}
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
