package cluster

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"
	"unique"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/etcd"
)

const (
	usersPage     = 5000
	sweepInterval = time.Minute
	// usersPerRound is how many users one node is told of at a time, while etcd cannot.
	usersPerRound = 128
)

// users knows at which node each user is registered. Only private calls and alerts need
// it: a group remembers where each of its members affiliated from.
type users struct {
	self   mcptt.Address
	client *clientv3.Client
	prefix string
	// queue writes this node's keys, USER|NODE. A refresh of a registration writes nothing.
	queue  *persist.Queue
	reload restarter

	mu   sync.RWMutex
	here map[mcptt.UserID]time.Time
	// unlisted are those of them whose key has not come back from etcd.
	unlisted map[mcptt.UserID]bool
	// nodes lists where each user is, the latest last.
	nodes sightings
}

type sighting struct {
	node     unique.Handle[mcptt.Address]
	revision int64
}

type sightings map[mcptt.UserID][]sighting

func newUsers(config Config, k keys) (*users, error) {
	store, err := etcd.New(etcd.Config{Client: config.Etcd, Prefix: k.users()})
	if err != nil {
		return nil, err
	}
	return &users{
		self: config.Address, client: config.Etcd, prefix: k.users() + "data/", here: map[mcptt.UserID]time.Time{}, reload: newRestarter(),
		unlisted: map[mcptt.UserID]bool{}, nodes: sightings{},
		queue: persist.New(store, func(error) {}), // The node reports an outage of etcd.
	}, nil
}

func (u *users) close() {
	ctx, cancel := context.WithTimeout(context.Background(), pollInterval)
	defer cancel()
	_ = u.queue.Close(ctx) // The next run writes its users again.
}

func (u *users) key(user mcptt.UserID) mcptt.Key {
	return mcptt.Key(string(user) + "|" + string(u.self))
}

func (u *users) registered(user mcptt.UserID, until time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	before, known := u.here[user]
	seen := u.nodes[user]
	switch {
	case until.After(time.Now()):
		u.here[user] = until
		if !known || until.After(before) && (len(seen) == 0 || seen[len(seen)-1].node.Value() != u.self) {
			u.list(user)
		}
	case known:
		delete(u.here, user)
		delete(u.unlisted, user)
		u.queue.Put(mcptt.Record{Key: u.key(user)})
	}
}

// list needs mu.
func (u *users) list(user mcptt.UserID) {
	u.unlisted[user] = true
	u.queue.Put(mcptt.Record{Key: u.key(user), Value: []byte{}})
}

// untold returns some of the unlisted users that are not in told, and adds them to it.
func (u *users) untold(told map[mcptt.UserID]bool) (some []mcptt.UserID) {
	u.mu.RLock()
	defer u.mu.RUnlock()
	for user := range u.unlisted {
		if len(some) == usersPerRound {
			break
		} else if !told[user] {
			told[user], some = true, append(some, user)
		}
	}
	return some
}

// hear takes another node's word that a user has registered there.
func (u *users) hear(user mcptt.UserID, at mcptt.Address) {
	u.mu.Lock()
	defer u.mu.Unlock()
	latest := sighting{node: unique.Make(at)}
	seen := slices.DeleteFunc(u.nodes[user], func(old sighting) bool { return old.node == latest.node })
	if len(seen) > 0 {
		latest.revision = seen[len(seen)-1].revision
	}
	u.nodes[user] = append(seen, latest)
}

// locate prefers this node, then the live one where the user registered last.
func (u *users) locate(user mcptt.UserID, t *table) (found mcptt.Address) {
	u.mu.RLock()
	defer u.mu.RUnlock()
	if u.here[user].After(time.Now()) {
		return ""
	}
	for _, seen := range u.nodes[user] {
		if node := seen.node.Value(); t.peers[node] && (t.live[node] != 0 || t.live[found] == 0) {
			found = node
		}
	}
	return found
}

func (s sightings) apply(pair *mvccpb.KeyValue, prefix string, deleted bool) {
	name, address, _ := strings.Cut(string(pair.Key[len(prefix):]), "|")
	user, node := mcptt.UserID(strings.Clone(name)), unique.Make(mcptt.Address(address))
	seen := slices.DeleteFunc(s[user], func(old sighting) bool { return old.node == node })
	if !deleted {
		seen = append(seen, sighting{node: node, revision: pair.ModRevision})
		slices.SortFunc(seen, func(a, b sighting) int { return int(a.revision - b.revision) })
	}
	if s[user] = seen; len(seen) == 0 {
		delete(s, user)
	}
}

// follow mirrors the keys until ctx ends, and reads them anew when a watch breaks.
func (u *users) follow(ctx context.Context) {
	u.reload.repeat(ctx, time.Second, func(ctx context.Context) {
		if all, revision, err := u.load(ctx); err == nil {
			u.replace(all)
			u.watch(ctx, revision)
		}
	})
}

// resume reads the keys anew, and gives up a watch that may never fire again.
func (u *users) resume() { u.reload.restart() }

// replace takes all the keys, and writes again those of this node that etcd has lost.
func (u *users) replace(all sightings) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.nodes = all
	clear(u.unlisted)
	now, self := time.Now(), unique.Make(u.self)
	for user, until := range u.here {
		if until.After(now) && !slices.ContainsFunc(all[user], func(s sighting) bool { return s.node == self }) {
			u.list(user)
		}
	}
}

func (u *users) load(ctx context.Context) (all sightings, revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	all = sightings{}
	for from := u.prefix; ; {
		page, err := u.client.Get(ctx, from,
			clientv3.WithRange(clientv3.GetPrefixRangeEnd(u.prefix)), clientv3.WithRev(revision), clientv3.WithLimit(usersPage))
		if err != nil {
			return nil, 0, err
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		for _, pair := range page.Kvs {
			all.apply(pair, u.prefix, false)
			from = string(pair.Key) + "\x00"
		}
		if !page.More {
			return all, revision, nil
		}
	}
}

func (u *users) watch(ctx context.Context, after int64) {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	changes := u.client.Watch(ctx, u.prefix, clientv3.WithPrefix(), clientv3.WithRev(after+1))
	sweep := time.NewTicker(sweepInterval)
	defer sweep.Stop()
	for {
		select {
		case <-sweep.C:
			u.sweep()
		case change, open := <-changes:
			if !open || change.Err() != nil {
				return
			}
			u.mu.Lock()
			for _, event := range change.Events {
				u.nodes.apply(event.Kv, u.prefix, event.Type == clientv3.EventTypeDelete)
				if user, own := strings.CutSuffix(string(event.Kv.Key[len(u.prefix):]), "|"+string(u.self)); own && event.Type == clientv3.EventTypePut {
					delete(u.unlisted, mcptt.UserID(user))
				}
			}
			u.mu.Unlock()
		}
	}
}

// sweep deletes this node's keys of registrations that have lapsed, in this run or an
// earlier one.
func (u *users) sweep() {
	u.mu.Lock()
	defer u.mu.Unlock()
	now, self := time.Now(), unique.Make(u.self)
	for user, seen := range u.nodes {
		if slices.ContainsFunc(seen, func(s sighting) bool { return s.node == self }) && !u.here[user].After(now) {
			delete(u.here, user)
			u.queue.Put(mcptt.Record{Key: u.key(user)})
		}
	}
}
