package security

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// pollInterval is how often a directory is read again, if it cannot be watched or has failed.
	pollInterval = 30 * time.Second
	// firstReadWait is how long a message waits for a document that has never been read.
	// After one such wait in vain, none waits for pollInterval.
	firstReadWait = 20 * time.Millisecond
)

// roster is a group as its keys depend on it. It does not change once it is made.
type roster struct {
	policy        policy
	preconfigured bool
	// members leaves out those who are disabled. The value says who has a profile here.
	members map[mcptt.UserID]bool
	// digest stands for the members. It is empty until their profiles have been read.
	digest mcptt.KeyRef
}

// documents keeps what the guard needs of the directory where no message waits for it.
type documents struct {
	guard     *guard
	directory group.Directory
	// changed is called when a group's keys or policy may differ. An empty ID means all.
	changed func(mcptt.GroupID)
	service atomic.Pointer[group.Service]
	wake    chan struct{}
	unwatch func()

	mu      sync.Mutex
	rosters map[mcptt.GroupID]*roster
	// absent holds when a group was last found to be another server's.
	absent       recent[mcptt.GroupID, time.Time]
	stale        map[mcptt.GroupID]bool
	staleService bool
	slowAt       time.Time
}

func newDocuments(ctx context.Context, g *guard, directory group.Directory, changed func(mcptt.GroupID)) *documents {
	d := &documents{
		guard: g, directory: directory, changed: func(mcptt.GroupID) {}, wake: make(chan struct{}, 1),
		rosters: map[mcptt.GroupID]*roster{}, stale: map[mcptt.GroupID]bool{}, staleService: true,
	}
	if watcher, ok := directory.(group.Watcher); ok {
		d.unwatch = watcher.Watch(d.invalidate)
	}
	if lister, ok := directory.(interface{ Groups() []mcptt.GroupID }); ok {
		d.invalidate(group.Change{Groups: lister.Groups()})
	}
	d.readStale(ctx)
	d.changed = changed
	return d
}

func (d *documents) invalidate(change group.Change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range change.Groups {
		d.stale[id] = true
	}
	// One who is disabled is in no roster, so there is no telling which groups are hers.
	for id := range d.rosters {
		if len(change.Users) > 0 {
			d.stale[id] = true
		}
	}
	d.staleService = d.staleService || change.Service || len(change.Users) > 0
	signal(d.wake)
}

func (d *documents) follow() {
	if d.unwatch != nil {
		defer d.unwatch()
	}
	for polled := time.Now(); d.guard.await(d.wake, pollInterval); d.readStale(d.guard.ctx) {
		if d.unwatch == nil && time.Since(polled) >= pollInterval {
			polled = time.Now()
			d.invalidate(group.Change{Groups: slices.Collect(maps.Keys(d.all())), Service: true})
		}
	}
}

func (d *documents) readStale(ctx context.Context) {
	d.mu.Lock()
	stale, service := d.stale, d.staleService
	d.stale, d.staleService = map[mcptt.GroupID]bool{}, false
	d.mu.Unlock()
	for id := range stale {
		if _, err := d.readRoster(ctx, id); err == nil {
			delete(stale, id)
		} else {
			d.guard.failed("reading a group", err)
		}
	}
	if service {
		ctx, cancel := context.WithTimeout(ctx, plugInWait)
		defer cancel()
		document, err := d.directory.Service(ctx)
		if service = err != nil && !errors.Is(err, group.ErrNotFound); service {
			d.guard.failed("reading the service configuration", err)
		} else {
			d.service.Store(document)
			d.changed("")
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.Copy(d.stale, stale)
	d.staleService = d.staleService || service
}

// profile returns nil for a user who has none.
func (d *documents) profile(ctx context.Context, user mcptt.UserID) (*group.Profile, error) {
	ctx, cancel := context.WithTimeout(ctx, plugInWait)
	defer cancel()
	profile, err := d.directory.Profile(ctx, user)
	if errors.Is(err, group.ErrNotFound) {
		return nil, nil
	}
	return profile, err
}

// readGroup returns nil for a group that is not this server's.
func (d *documents) readGroup(ctx context.Context, id mcptt.GroupID) (*group.Group, error) {
	ctx, cancel := context.WithTimeout(ctx, plugInWait)
	defer cancel()
	document, err := d.directory.Group(ctx, id)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case errors.Is(err, group.ErrNotFound):
		delete(d.rosters, id)
		d.absent.put(id, time.Now())
		return nil, nil
	case err == nil && d.rosters[id] == nil:
		d.rosters[id] = &roster{policy: groupPolicy(document)}
	}
	return document, err
}

// readRoster returns nil for a group that is not this server's.
func (d *documents) readRoster(ctx context.Context, id mcptt.GroupID) (*roster, error) {
	document, err := d.readGroup(ctx, id)
	if document == nil || err != nil {
		return nil, err
	}
	r := &roster{policy: groupPolicy(document), preconfigured: document.PreconfiguredOnly && !document.Disabled, members: map[mcptt.UserID]bool{}}
	var list strings.Builder
	for _, user := range slices.Sorted(maps.Keys(document.Members)) {
		profile, err := d.profile(ctx, user)
		if err != nil {
			return nil, err
		} else if profile != nil && profile.Disabled {
			continue
		}
		// Deleting a profile takes its user out as well.
		if r.members[user] = profile != nil; profile == nil {
			list.WriteByte('?')
		}
		list.WriteString(string(user) + "\n")
	}
	r.digest = refOf([]byte(list.String()))
	d.mu.Lock()
	old := d.rosters[id]
	same := old != nil && old.digest == r.digest && old.policy == r.policy && old.preconfigured == r.preconfigured
	if same {
		r = old
	}
	d.rosters[id] = r
	d.mu.Unlock()
	if !same {
		d.changed(id)
	}
	return r, nil
}

func (d *documents) all() map[mcptt.GroupID]*roster {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.rosters)
}

// cached is false for a group of which nothing is known.
func (d *documents) cached(id mcptt.GroupID) (*roster, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	at, _ := d.absent.get(id)
	r := d.rosters[id]
	return r, r != nil || id == "" || time.Since(at) < pollInterval
}

// roster may wait for the directory.
func (d *documents) roster(ctx context.Context, id mcptt.GroupID) (*roster, error) {
	if r, known := d.cached(id); known && (r == nil || r.digest != "") {
		return r, nil
	}
	return d.readRoster(ctx, id)
}

// policy is false for a private call, and for a group that is not known to be this server's.
func (d *documents) policy(id mcptt.GroupID) (policy, bool) {
	r, known := d.cached(id)
	if !known {
		d.readBriefly(id)
		r, _ = d.cached(id)
	}
	if r == nil {
		return 0, false
	}
	return r.policy, true
}

func (d *documents) readBriefly(id mcptt.GroupID) {
	d.mu.Lock()
	slow := time.Since(d.slowAt) < pollInterval
	d.mu.Unlock()
	if slow {
		return
	}
	read := make(chan struct{})
	go func() {
		defer close(read)
		_, err := d.readGroup(d.guard.ctx, id)
		d.guard.failed("reading a group", err)
	}()
	select {
	case <-read:
	case <-time.After(firstReadWait):
		d.mu.Lock()
		d.slowAt = time.Now()
		d.mu.Unlock()
	}
}
