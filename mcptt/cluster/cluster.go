// Package cluster runs an MCPTT server as one node of several, on etcd. A vendor needs it only
// for more users than one server carries, or to outlive the loss of a machine.
//
// The groups fall into 64 shards. A node owns a shard by a key on its lease, and writes
// the shard's records only while that key stands. A client may register at any node,
// which reaches a group's owner as it would any other server. When a node's lease ends
// the others take its shards.
//
// A node that is cut off from etcd goes on serving its groups, and stands in for any
// whose owner it cannot reach. On its return it merges what was raised and cancelled. While
// etcd takes no writes, the nodes agree on a deputy for each shard that has no owner.
//
// A partner system or an interworking function may use any one node, which relays its
// signalling to the node that serves the group or the user.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

const (
	defaultLease = 4 * time.Second
	// etcdWait is how long one small request to etcd may take.
	etcdWait = 1500 * time.Millisecond
	// pollInterval is the longest time between two looks at the cluster.
	pollInterval = 500 * time.Millisecond
)

// ErrBadConfig is wrapped by the error for a [Config] that cannot work.
var ErrBadConfig = fmt.Errorf("cluster: %w", mcptt.ErrBadConfig)

// Config configures a [Node]. Etcd, Address and Server are required.
type Config struct {
	// Etcd is the caller's to close. Give it a DialKeepAliveTime, so that it leaves a
	// member that has gone silent.
	Etcd *clientv3.Client
	// Prefix begins every key, and ends with a slash. The default is "mcptt/".
	Prefix string
	// Address is how the other nodes' transports reach this one. It names the node, so
	// it should stay the same across a restart.
	Address mcptt.Address
	// AddPeer and RemovePeer, if set, tell the transport which nodes to trust.
	AddPeer    func(mcptt.Address) error
	RemovePeer func(mcptt.Address)
	// Server is the node's server. Its Store keeps this node's registrations, and its
	// Router, if any, finds the partner systems. Every node needs the same documents.
	Server server.Config
	// Lease is how long the shards of a silent node stay its own, in whole seconds. The
	// default is 4 s, and the least 2 s.
	Lease time.Duration
	// OnStatus, if set, hears of each failure to work with etcd, and nil when it works
	// again. It must not block. See [ErrNoSpace] and [ErrRestored].
	OnStatus func(error)
}

// Node is a running server in a cluster. Its methods are safe for concurrent use.
type Node struct {
	config Config
	keys   keys
	server *server.Server
	routes *routes
	link   *link
	users  *users
	// lease is zero until the node has joined.
	lease atomic.Int64
	wake  chan struct{}
	// These renew the watches of the cluster and of the questions.
	rewatch, relisten restarter

	stop  context.CancelFunc
	work  sync.WaitGroup
	close func() error
	// holdings belongs to the goroutine of run, and after it to Close.
	holdings
}

// New starts a server and joins the cluster. It returns once the node has its first
// shards, or has found that etcd cannot be reached: it then serves alone until it can.
// ctx bounds only the start. If New fails, it closes the transport.
func New(ctx context.Context, config Config) (*Node, error) {
	config.Prefix, config.Lease = cmp.Or(config.Prefix, "mcptt/"), cmp.Or(config.Lease, defaultLease)
	if config.Server.Transport == nil {
		return nil, fmt.Errorf("%w: Server.Transport is required", ErrBadConfig)
	}
	if err := config.check(); err != nil {
		return nil, errors.Join(err, config.Server.Transport.Close())
	}
	n := &Node{config: config, keys: keys(config.Prefix), wake: make(chan struct{}, 1), rewatch: newRestarter(), relisten: newRestarter()}
	n.routes = &routes{self: config.Address, partners: config.Server.Router}
	n.routes.table.Store(&table{})
	var err error
	if n.users, err = newUsers(config, n.keys); err != nil {
		return nil, errors.Join(err, config.Server.Transport.Close())
	}
	n.routes.users = n.users
	n.link = &link{
		Transport: config.Server.Transport, routes: n.routes, relay: newRelay(n.routes), run: mcptt.Epoch(runPrefix + rand.Text()),
		wake: n.wakeUp, doubts: map[server.Shard]doubt{},
	}

	inner := config.Server
	inner.Transport, inner.Router, inner.Cluster = n.link, n.routes, member{n.routes, &sharedFeed{etcd: config.Etcd, keys: n.keys}}
	if n.server, err = server.New(ctx, inner); err != nil {
		n.users.close()
		return nil, err
	}
	n.memo, n.view = openMemo(ctx, config)
	n.link.relay.follow(nil, n.view.entries)
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	n.stop, n.close = stop, sync.OnceValue(n.leave)
	started := make(chan struct{})
	n.work.Go(func() { n.run(running, started) })
	n.work.Go(func() { n.keepLease(running) })
	n.work.Go(func() { n.watch(running) })
	n.work.Go(func() { n.answerQuestions(running) })
	n.work.Go(func() { n.users.follow(running) })
	select {
	case <-started:
		return n, nil
	case <-ctx.Done():
		return nil, errors.Join(ctx.Err(), n.Close())
	}
}

func (c Config) check() error {
	switch {
	case c.Etcd == nil:
		return fmt.Errorf("%w: Etcd is required", ErrBadConfig)
	case c.Address == "" || strings.ContainsAny(string(c.Address), "|\n"):
		return fmt.Errorf("%w: Address is required, and holds no bar or line end", ErrBadConfig)
	case !strings.HasSuffix(c.Prefix, "/"):
		return fmt.Errorf("%w: Prefix %q does not end with a slash", ErrBadConfig, c.Prefix)
	case c.Lease < 2*time.Second || c.Lease%time.Second != 0:
		return fmt.Errorf("%w: Lease is not a whole number of seconds from 2 up", ErrBadConfig)
	}
	return nil
}

// Server returns the node's server, whose lists, feed and commands cover the whole cluster.
// Close the node, and not the server.
func (n *Node) Server() *server.Server { return n.server }

// Status is a node's view of its cluster.
type Status struct {
	// Nodes counts the live nodes, as last seen.
	Nodes int
	// Owned counts the shards that this node owns, and StandIns those that it serves
	// because etcd cannot name an owner, or that owner cannot be reached.
	Owned, StandIns int
	// CutOff is true while etcd cannot be reached.
	CutOff bool
}

// Status returns the node's view.
func (n *Node) Status() Status { return n.routes.table.Load().status }

// Owner returns the node that this one sends a group's requests to. It is empty while
// the group is between two nodes.
func (n *Node) Owner(group mcptt.GroupID) mcptt.Address {
	return n.routes.table.Load().owners[n.routes.ShardOf(group)]
}

// Close hands the node's shards over, waits a moment for the others to take them, and
// stops the server. It returns an error if something could not be stored.
func (n *Node) Close() error { return n.close() }

func (n *Node) wakeUp() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *Node) run(ctx context.Context, started chan<- struct{}) {
	ready := sync.OnceFunc(func() { close(started) })
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	n.lastContact = time.Now()
	for failing := false; ; {
		err := n.round(ctx)
		if ctx.Err() != nil {
			return
		}
		if n.config.OnStatus != nil && (err != nil || failing) {
			n.config.OnStatus(err)
		}
		if failing = err != nil; n.mode == cutOff || !n.view.empty() {
			ready()
		}
		select {
		case <-poll.C:
		case <-n.wake:
		case <-ctx.Done():
			return
		}
	}
}

// keepLease needs no answer: a lease that has ended shows in the next view. The client's
// own KeepAlive would give up on one that etcd, back from an outage, still honours.
func (n *Node) keepLease(ctx context.Context) {
	interval := n.config.Lease / 4
	for pause(ctx, interval) {
		for attempt := 0; attempt < 3 && n.lease.Load() != 0; attempt++ {
			ctx, cancel := context.WithTimeout(ctx, interval)
			_, err := n.config.Etcd.KeepAliveOnce(ctx, clientv3.LeaseID(n.lease.Load()))
			cancel()
			if err == nil {
				break
			}
		}
	}
}

// watch only hastens the next look, so an event that it misses costs one poll.
func (n *Node) watch(ctx context.Context) {
	n.rewatch.repeat(ctx, pollInterval, func(ctx context.Context) {
		for range n.config.Etcd.Watch(clientv3.WithRequireLeader(ctx), n.keys.cluster(), clientv3.WithPrefix()) {
			n.wakeUp()
		}
	})
}

func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}

func (n *Node) leave() error {
	n.stop()
	n.work.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), 3*etcdWait)
	defer cancel()
	n.release(ctx, n.heldWhere(func(server.Shard) bool { return true }))
	err := n.postUnstored(ctx)
	if lease := clientv3.LeaseID(n.lease.Load()); err == nil && lease != 0 && n.revoke(ctx, lease) == nil {
		n.awaitSuccessors(ctx)
		// A full etcd deletes, but would not let the next run make itself known again.
		if n.checkWritable(ctx) == nil {
			_, _ = n.config.Etcd.Delete(ctx, n.keys.known(n.config.Address)) // The others would, a little later.
		}
	}
	n.memo.close()
	err = errors.Join(err, n.server.Close())
	n.users.close()
	return err
}

// awaitSuccessors waits until the other nodes serve every shard.
func (n *Node) awaitSuccessors(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	unserved := func(owner ownership) bool { return !owner.serving }
	for again := true; again; again = pause(ctx, 20*time.Millisecond) {
		if v, err := n.look(ctx); err != nil || len(v.nodes) == 0 || !slices.ContainsFunc(v.shards[:], unserved) {
			return
		}
	}
}
