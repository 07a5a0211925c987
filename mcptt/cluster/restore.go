package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt/server"
)

// ErrRestored is given to [Config.OnStatus] for five times [Config.Lease] after a node has
// found that etcd has lost writes. The nodes put back what they have by themselves.
var ErrRestored = errors.New("cluster: etcd was restored from a snapshot, or replaced, and has lost writes; the nodes are storing their state again")

// history tells one life of etcd's data from the next.
type history struct {
	cluster  uint64
	revision int64
	// mark is written by the first node that notices a restore. The revision may have passed
	// its old value again by the time that another looks.
	mark string
}

// noticeRestore starts this node afresh if etcd has gone back in time. Its watches wait for
// revisions that are yet to come, and its shards' records are older than what it holds.
func (n *Node) noticeRestore(ctx context.Context, v view) (view, error) {
	before := n.history
	wentBack := v.history.revision < before.revision || v.history.cluster != before.cluster
	if n.history = v.history; before == (history{}) || !wentBack && v.history.mark == before.mark {
		return v, nil
	}
	n.restored = time.Now()
	if v.history.mark == before.mark {
		n.history.mark = n.markRestore(ctx, before.mark)
	}
	n.users.resume()
	n.rewatch.restart()
	n.relisten.restart()
	// Under a new lease each shard has a new term, so that all nodes' users affiliate again.
	n.letGo(ctx, n.heldWhere(func(server.Shard) bool { return true }), n.server.ReleaseAll)
	n.announced = [shardCount]holder{}
	v, err := n.join(ctx, v)
	if err != nil {
		return v, fmt.Errorf("%w: %w", ErrRestored, err)
	}
	return v, nil
}

// markRestore returns the mark that stands afterwards, which may be another node's.
func (n *Node) markRestore(ctx context.Context, old string) string {
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	key := n.keys.restored()
	unchanged := clientv3.Compare(clientv3.Value(key), "=", old)
	if old == "" {
		unchanged = clientv3.Compare(clientv3.CreateRevision(key), "=", 0)
	}
	mark := n.restored.UTC().Format(time.RFC3339Nano)
	result, err := n.config.Etcd.Txn(ctx).If(unchanged).Then(clientv3.OpPut(key, mark)).Else(clientv3.OpGet(key)).Commit()
	switch {
	case err != nil:
		return old
	case result.Succeeded:
		return mark
	}
	for _, pair := range result.Responses[0].GetResponseRange().GetKvs() {
		return string(pair.Value)
	}
	return old
}

// restarter ends the context of a loop's current round.
type restarter chan struct{}

func newRestarter() restarter { return make(restarter, 1) }

func (r restarter) restart() {
	select {
	case r <- struct{}{}:
	default:
	}
}

// repeat runs round until ctx ends: again at once after restart, and else after a pause.
func (r restarter) repeat(ctx context.Context, interval time.Duration, round func(context.Context)) {
	for ctx.Err() == nil {
		current, cancel := context.WithCancel(ctx)
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			round(current)
			pause(current, interval)
		}()
		select {
		case <-r:
		case <-ended:
		}
		cancel()
		<-ended
	}
}
