package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// feedPage is how many events are written or read at once. etcd takes 128 operations.
const feedPage = 100

// sharedFeed is the events of all nodes, in one ring in etcd. Each is first stored with its
// change, by the node or in the shard, and is copied here in the same transaction as the mark
// of how far its source has been copied: so exactly once.
type sharedFeed struct {
	etcd *clientv3.Client
	keys keys
	// publishing keeps this node's sources from competing with each other.
	publishing sync.Mutex
}

// numberIn returns a key's number, and the revision that wrote it; zeros if it has none.
func numberIn(pairs []*mvccpb.KeyValue) (control.Number, int64) {
	if len(pairs) == 0 {
		return 0, 0
	}
	number, _ := strconv.ParseUint(string(pairs[0].Value), 10, 64)
	return control.Number(number), pairs[0].ModRevision
}

func putNumber(key string, number control.Number) clientv3.Op {
	return clientv3.OpPut(key, strconv.FormatUint(uint64(number), 10))
}

func (f *sharedFeed) Publish(ctx context.Context, source string, events []control.Event) (control.Number, error) {
	f.publishing.Lock()
	defer f.publishing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	for {
		read, err := f.etcd.Txn(ctx).Then(clientv3.OpGet(f.keys.latestEvent()), clientv3.OpGet(f.keys.copied(source))).Commit()
		if err != nil {
			return 0, err
		}
		latest, revision := numberIn(read.Responses[0].GetResponseRange().Kvs)
		copied, _ := numberIn(read.Responses[1].GetResponseRange().Kvs)
		fresh := slices.DeleteFunc(slices.Clone(events), func(event control.Event) bool { return event.Number <= copied })
		if len(fresh) == 0 {
			return copied, nil
		}
		var writes []clientv3.Op
		for _, event := range fresh[:min(len(fresh), feedPage)] {
			latest++
			copied, event.Number = event.Number, latest
			value, _ := json.Marshal(event) // It has been stored as JSON, or holds nothing from outside.
			writes = append(writes, clientv3.OpPut(f.keys.event(latest), string(value)))
		}
		unchanged := clientv3.Compare(clientv3.ModRevision(f.keys.latestEvent()), "=", revision)
		written, err := f.etcd.Txn(ctx).If(unchanged).Then(append(writes, putNumber(f.keys.latestEvent(), latest), putNumber(f.keys.copied(source), copied))...).Commit()
		if err != nil || written.Succeeded {
			return copied, err
		}
	}
}

func (f *sharedFeed) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	asking, cancel := context.WithTimeout(ctx, etcdWait)
	defer cancel()
	found, err := f.etcd.Get(asking, key, options...)
	if err != nil && ctx.Err() == nil {
		return nil, fmt.Errorf("%w: reading the feed in etcd: %w", control.ErrUnavailable, err)
	}
	return found, err
}

func (f *sharedFeed) LatestEvent(ctx context.Context) (control.Number, error) {
	found, err := f.get(ctx, f.keys.latestEvent())
	if err != nil {
		return 0, err
	}
	latest, _ := numberIn(found.Kvs)
	return latest, nil
}

func (f *sharedFeed) Events(ctx context.Context, after control.Number) ([]control.Event, error) {
	for {
		found, err := f.get(ctx, f.keys.latestEvent())
		if err != nil {
			return nil, err
		}
		latest, _ := numberIn(found.Kvs)
		before := max(latest, server.FeedRetention) - server.FeedRetention
		switch {
		case after != 0 && (after < before || after > latest):
			return nil, &control.BehindError{Resume: before}
		case after < latest:
			return f.read(ctx, max(after, before), latest)
		}
		// The wait is bounded, so that a reader learns when etcd has gone.
		waiting, cancel := context.WithTimeout(ctx, questionWait)
		<-f.etcd.Watch(waiting, f.keys.latestEvent(), clientv3.WithRev(found.Header.Revision+1))
		cancel()
	}
}

func (f *sharedFeed) read(ctx context.Context, after, latest control.Number) (events []control.Event, _ error) {
	found, err := f.get(ctx, f.keys.event(after+1), clientv3.WithRange(clientv3.GetPrefixRangeEnd(f.keys.events())), clientv3.WithLimit(int64(min(latest-after, feedPage))))
	if err != nil {
		return nil, err
	}
	for _, pair := range found.Kvs {
		var event control.Event
		if json.Unmarshal(pair.Value, &event) != nil || event.Number != after+1 {
			break
		}
		events, after = append(events, event), event.Number
	}
	if len(events) == 0 { // It has just been overwritten, or is damaged.
		return nil, &control.BehindError{Resume: after + 1}
	}
	return events, nil
}
