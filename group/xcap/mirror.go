package xcap

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrClosed is returned by a [Client] or a [Directory] after Close.
var ErrClosed = fmt.Errorf("xcap: %w", mcptt.ErrClosed)

const (
	firstRetry = time.Second
	lastRetry  = time.Minute
	storeLimit = 5 * time.Second
)

// policy is what a [Client] and a [Directory] do differently with their copies.
type policy interface {
	// root returns the XCAP root of a kind of document.
	root(kind) string
	// refusalRemoves reports whether a refusal counts as the document's absence.
	refusalRemoves(kind) bool
	// fetched follows each attempt, and comes before anybody who waits for it goes on. The
	// calls come one at a time, and without the mirror's lock.
	fetched(n name, now content, changed bool)
}

type mirrorConfig struct {
	policy       policy
	fetcher      *fetcher
	fetchers     int
	refresh      time.Duration
	profileIndex uint8
	prefix       mcptt.Key
	onFailure    func(error)
	onFinding    func(group.Finding)
}

// mirror keeps copies of documents up to date. A copy outlasts any failure to fetch it.
type mirror struct {
	mirrorConfig
	crew  *crew
	store *persist.Queue
	// applying orders the changes, and the calls that tell of them.
	applying sync.Mutex

	mu     sync.Mutex
	copies map[name]*replica
	// absent counts the copies that have no document.
	absent int
}

// replica is one document's copy, and is guarded by its mirror's lock.
type replica struct {
	name
	content
	etag string
	// file is a profile's, and offered is one that a notification has named.
	file, offered string

	// attempt is the fetch that waits or runs. again asks for another after it.
	attempt *attempt
	again   bool
	pause   time.Duration
	timer   *time.Timer
}

type attempt struct {
	done    chan struct{}
	started bool
	err     error
}

func newMirror(config mirrorConfig) *mirror {
	if config.onFailure == nil {
		config.onFailure = func(error) {}
	}
	return &mirror{mirrorConfig: config, crew: newCrew(config.fetchers), copies: map[name]*replica{}}
}

// load reads the copies of an earlier run. What cannot be read is reported and fetched anew.
func (m *mirror) load(ctx context.Context, store mcptt.Store) {
	if store == nil {
		return
	}
	report := func(err error) {
		if err != nil {
			m.onFailure(fmt.Errorf("xcap: the store: %w", err))
		}
	}
	m.store = persist.New(store, report)
	records, err := store.Load(ctx, m.prefix)
	report(err)
	for _, stored := range records {
		n, r, err := readRecord(m.prefix, stored)
		var read content
		if err == nil {
			read, _, err = parseContent(n, r.XML)
		}
		if report(err); err == nil {
			m.copies[n] = &replica{name: n, content: read, etag: r.ETag, file: r.File}
		}
	}
}

func (m *mirror) close() error {
	m.crew.close()
	m.mu.Lock()
	for _, r := range m.copies {
		r.stopTimer()
	}
	m.mu.Unlock()
	m.fetcher.close()
	if m.store == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), storeLimit)
	defer cancel()
	return m.store.Close(ctx)
}

func (r *replica) stopTimer() {
	if r.timer != nil {
		r.timer.Stop()
	}
}

func (m *mirror) content(n name) content {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.copies[n]; r != nil {
		return r.content
	}
	return content{}
}

// names returns the documents that are followed, whether or not they exist.
func (m *mirror) names() (names []name) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for n := range m.copies {
		names = append(names, n)
	}
	return names
}

// follow starts to keep a copy if there is none, and fetches it ahead of the routine checks.
// It returns nil if too many documents that do not exist are followed already.
func (m *mirror) follow(n name) *attempt {
	const maxAbsent = 16384
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.copies[n]
	if r == nil {
		if m.absent == maxAbsent {
			return nil
		}
		r = &replica{name: n, file: profileFile(m.profileIndex)}
		m.copies[n] = r
		m.absent++
	}
	return m.fetch(r, true)
}

// forget gives up a copy.
func (m *mirror) forget(n name) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.copies[n]; r != nil {
		m.drop(r)
	}
}

// forgetAbsent is forget, unless the document exists or is being asked for again.
func (m *mirror) forgetAbsent(n name) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.copies[n]; r != nil && !r.exists() && r.attempt == nil {
		m.drop(r)
	}
}

func (m *mirror) drop(r *replica) {
	r.stopTimer()
	if delete(m.copies, r.name); r.exists() {
		m.save(mcptt.Record{Key: recordKey(m.prefix, r.name)})
	} else {
		m.absent--
	}
}

func (m *mirror) save(record mcptt.Record) {
	if m.store != nil {
		m.store.Put(record)
	}
}

// wait returns how an attempt ended.
func (m *mirror) wait(ctx context.Context, a *attempt) error {
	if a == nil {
		return errors.New("xcap: too many documents are being looked for")
	}
	select {
	case <-a.done:
		return a.err
	case <-ctx.Done():
		return ctx.Err()
	case <-m.crew.ctx.Done():
		return ErrClosed
	}
}

// check has a copy compared with the server's, even if a fetch has just begun.
func (m *mirror) check(n name) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.copies[n]; r != nil {
		m.refetch(r)
	}
}

// notified takes a server's word on a document.
func (m *mirror) notified(c change) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.copies[c.name]
	if r == nil {
		return
	}
	other := c.kind == profileKind && c.file != r.file
	if other && c.etag != "" && r.offered == "" {
		r.offered = c.file
	}
	switch {
	case other && (r.exists() || c.etag == ""): // The user has several profiles.
	case r.exists() && sameTag(r.etag, c.etag) && r.attempt == nil:
		m.checkAfter(r, m.refresh)
	default:
		m.refetch(r)
	}
}

func (m *mirror) refetch(r *replica) {
	r.again = r.attempt != nil && r.attempt.started
	m.fetch(r, false)
}

// checkAfter spreads the checks, so that a fleet which started together does not ask together.
func (m *mirror) checkAfter(r *replica, wait time.Duration) {
	r.stopTimer()
	r.timer = time.AfterFunc(wait+rand.N(wait/8+1), func() { m.check(r.name) }) //nolint:gosec // It is no secret.
}

func (m *mirror) fetch(r *replica, urgent bool) *attempt {
	if r.attempt == nil {
		r.stopTimer()
		r.attempt = &attempt{done: make(chan struct{})}
		m.crew.add(urgent, func(ctx context.Context) { m.run(ctx, r) })
	}
	return r.attempt
}

func (m *mirror) run(ctx context.Context, r *replica) {
	m.mu.Lock()
	a, file, etag, offered := r.attempt, r.file, r.etag, r.offered
	a.started = true
	m.mu.Unlock()

	root := m.policy.root(r.kind)
	document, err := m.fetcher.get(ctx, root, r.name, file, etag)
	if errors.Is(err, group.ErrNotFound) && offered != "" && offered != file {
		file = offered
		document, err = m.fetcher.get(ctx, root, r.name, file, "")
	}
	if ctx.Err() != nil {
		return
	}
	var read content
	var findings []group.Finding
	if err == nil && document.data != nil {
		read, findings, err = parseContent(r.name, document.data)
	}
	switch {
	case err == nil, errors.Is(err, group.ErrNotFound):
	case errors.Is(err, errRefused) && m.policy.refusalRemoves(r.kind):
		err = fmt.Errorf("%w: %w", group.ErrNotFound, err)
	default:
		m.onFailure(err)
	}

	m.applying.Lock()
	defer m.applying.Unlock()
	a.err = err
	if now, changed, kept := m.apply(r, file, document, read, err); kept {
		for i := 0; changed && m.onFinding != nil && i < len(findings); i++ {
			findings[i].File = r.path(file)
			m.onFinding(findings[i])
		}
		m.policy.fetched(r.name, now, changed)
	}
	close(a.done)
}

// apply takes the end of an attempt. kept is false if the copy was given up meanwhile.
func (m *mirror) apply(r *replica, file string, document version, read content, err error) (now content, changed, kept bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r.attempt = nil; m.copies[r.name] != r {
		return now, false, false
	}
	gone := errors.Is(err, group.ErrNotFound)
	if gone || read.exists() {
		changed = !reflect.DeepEqual(read, r.content)
		switch {
		case gone && changed:
			m.absent++
			m.save(mcptt.Record{Key: recordKey(m.prefix, r.name)})
		case !gone && (changed || document.etag != r.etag):
			m.save(newRecord(m.prefix, r.name, file, document))
		}
		if changed && !r.exists() {
			m.absent--
		}
		if r.etag, r.file = document.etag, file; changed {
			r.content = read
		}
	}
	switch {
	case r.again:
		r.again = false
		m.fetch(r, false)
	case err == nil || gone:
		r.pause = 0
		m.checkAfter(r, m.refresh)
	default:
		r.pause = min(max(2*r.pause, firstRetry), lastRetry, m.refresh)
		m.checkAfter(r, r.pause)
	}
	return r.content, changed, true
}
