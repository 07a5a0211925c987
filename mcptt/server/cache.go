package server

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
)

const (
	// lookupLimit is how long a lookup goes on after its request has stopped waiting.
	lookupLimit = 5 * time.Second
	maxLookups  = 16384
	// lookupRetry is the pause before a changed document that could not be read is tried again.
	lookupRetry = 500 * time.Millisecond
)

// cache holds the last copy of each document of one kind. It remembers no absence,
// so requests for unknown identities cost no memory.
type cache[K comparable, V any] struct {
	documents *documents
	fetch     func(context.Context, K) (*V, error)
	// late is called when a document changes after its request stopped waiting.
	late func(K)

	mu      sync.Mutex
	entries map[K]cached[V]
	lookups map[K]*lookup[V]
	// retrying has those for which lookupRetry runs.
	retrying map[K]bool
}

type cached[V any] struct {
	document *V
	// read is when the lookup began; zero once the document is known to have changed.
	read time.Time
}

type lookup[V any] struct {
	began time.Time
	done  chan struct{}
	// overtaken and abandoned are guarded by the cache's lock.
	overtaken, abandoned bool
	document             *V
	failed               bool
}

// claim is a document that has been asked for.
type claim[K comparable, V any] struct {
	cache  *cache[K, V]
	known  *V
	lookup *lookup[V]
}

func newCache[K comparable, V any](d *documents, fetch func(context.Context, K) (*V, error), late func(K)) *cache[K, V] {
	safely := func(ctx context.Context, key K) (*V, error) {
		return guardedValue(func() (*V, error) { return fetch(ctx, key) })
	}
	return &cache[K, V]{documents: d, fetch: safely, late: late, entries: map[K]cached[V]{}, lookups: map[K]*lookup[V]{}, retrying: map[K]bool{}}
}

func (c *cache[K, V]) peek(key K) *V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries[key].document
}

func (c *cache[K, V]) invalidate(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, found := c.entries[key]; found {
		c.entries[key] = cached[V]{document: entry.document}
	}
	if l := c.lookups[key]; l != nil {
		l.overtaken = true
	}
}

// request starts a lookup, unless the copy is as new as since or is being watched.
func (c *cache[K, V]) request(key K, since time.Time) claim[K, V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := c.entries[key]
	result := claim[K, V]{cache: c, known: entry.document}
	if !entry.read.IsZero() && (c.documents.watched || entry.read.After(since)) {
		return result
	}
	if result.lookup = c.lookups[key]; result.lookup == nil && len(c.lookups) < maxLookups {
		l := &lookup[V]{began: time.Now(), done: make(chan struct{})}
		c.lookups[key], result.lookup = l, l
		c.documents.server.work.Go(func() { c.look(key, l) })
	}
	return result
}

func (c *cache[K, V]) look(key K, l *lookup[V]) {
	s := c.documents.server
	ctx, cancel := context.WithTimeout(s.ctx, lookupLimit)
	defer cancel()
	document, err := c.fetch(ctx, key)
	c.mu.Lock()
	for l.overtaken && ctx.Err() == nil {
		l.overtaken = false
		c.mu.Unlock()
		document, err = c.fetch(ctx, key)
		c.mu.Lock()
	}
	before := c.entries[key].document
	switch {
	case err == nil && document != nil:
		c.entries[key], l.document = cached[V]{document: document, read: l.began}, document
	case err == nil || errors.Is(err, group.ErrNotFound):
		delete(c.entries, key)
		err = nil
	default:
		l.failed = true
	}
	delete(c.lookups, key)
	news := l.abandoned && !l.failed && l.document != before
	close(l.done)
	// No watcher says twice that a document has changed.
	if l.failed && c.documents.watched && before != nil && !c.retrying[key] {
		c.retrying[key] = true
		s.work.Go(func() { c.retry(key) })
	}
	c.mu.Unlock()
	if s.ctx.Err() == nil {
		s.events.plugIn(PlugInDirectory, err)
	}
	if news {
		c.late(key)
	}
}

func (c *cache[K, V]) retry(key K) {
	s := c.documents.server
	select {
	case <-time.After(lookupRetry):
	case <-s.ctx.Done():
		return
	}
	c.mu.Lock()
	delete(c.retrying, key)
	c.mu.Unlock()
	if l := c.request(key, time.Now()).lookup; l != nil {
		if <-l.done; l.failed {
			return
		}
	}
	c.late(key)
}

// await returns the document, or the last copy if the directory fails or is slow.
// unavailable is true when there is neither, nor word that none exists.
func (c claim[K, V]) await(arrived time.Time) (document *V, unavailable bool) {
	l, s := c.lookup, c.cache.documents.server
	if l == nil {
		return c.known, c.known == nil
	}
	// With no copy to go on with, time spent in a queue does not count.
	from := l.began
	if c.known != nil && arrived.Before(from) {
		from = arrived
	}
	timer := time.NewTimer(time.Until(from.Add(s.config.Budget)))
	defer timer.Stop()
	select {
	case <-l.done:
	case <-timer.C:
	}
	c.cache.mu.Lock()
	if !isClosed(l.done) {
		// Under the lock, so that the lookup's own report comes after this one.
		l.abandoned = true
		s.events.plugIn(PlugInDirectory, ErrOverBudget)
	}
	answered := isClosed(l.done) && !l.failed
	c.cache.mu.Unlock()
	if answered {
		return l.document, false
	}
	return c.known, c.known == nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
