package reserve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
)

const (
	maxDoublings = 5
	// maxReleaseFailures ends the table's own attempts to free a bearer: after
	// about half an hour by default.
	maxReleaseFailures = 60
)

// Session is one bearer in one protocol. The table never calls it concurrently.
type Session interface {
	// Apply makes the network hold want. With again, it asks even for what it
	// believes the network to hold. ctx ends only when the table closes.
	Apply(ctx context.Context, want Reservation, again bool) error
	// Forget says that the table has dropped the session. It must not block.
	Forget()
}

// WithDefaults checks options and fills in those that are zero.
func WithDefaults(options bearer.Options) (bearer.Options, error) {
	if options.Timeout < 0 || options.Retry < 0 || options.MaxBearers < 0 {
		return options, fmt.Errorf("%w: Timeout, Retry or MaxBearers is negative", bearer.ErrBadConfig)
	}
	options.Timeout = cmp.Or(options.Timeout, 5*time.Second)
	options.Retry = cmp.Or(options.Retry, time.Second)
	options.Bandwidth = cmp.Or(options.Bandwidth, 64_000)
	options.MaxBearers = cmp.Or(options.MaxBearers, 200_000)
	if options.OnFailure == nil {
		options.OnFailure = func(mcptt.BearerID, error) {}
	}
	return options, nil
}

// Backoff returns the pause after a number of failures in a row.
func Backoff(first time.Duration, failures int) time.Duration {
	return first << min(max(failures-1, 0), maxDoublings)
}

// Table keeps every bearer at its latest wanted state, with one request at a time
// for each. A bearer at rest has no goroutine.
type Table struct {
	options bearer.Options
	open    func(mcptt.BearerID) Session
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	entries map[mcptt.BearerID]*entry
}

type entry struct {
	id      mcptt.BearerID
	session Session
	want    Reservation
	next    *pass // the pass that has not begun, if one is due
	// working means that the entry has a goroutine, applying that this is in a pass.
	working, applying bool
	woken             bool
	timer             *time.Timer
	// again makes the next pass repeat itself.
	again bool
	// doubt means that an unanswered request may yet be carried out, and undo a
	// later one. The wanted state is then repeated once things have settled.
	doubt    bool
	failures int
	losses   int
}

// pass is one call of Session.Apply.
type pass struct {
	done    chan struct{}
	waiting int
	err     error
}

// NewTable takes options that have been through [WithDefaults].
func NewTable(options bearer.Options, open func(mcptt.BearerID) Session) *Table {
	ctx, stop := context.WithCancel(context.Background())
	return &Table{options: options, open: open, ctx: ctx, stop: stop, entries: map[mcptt.BearerID]*entry{}}
}

// Set implements [mcptt.BearerPriority].
func (t *Table) Set(ctx context.Context, b mcptt.Bearer) error {
	want, err := Of(b)
	if err != nil {
		return err
	}
	t.mu.Lock()
	_, held := t.entries[b.ID]
	t.mu.Unlock()
	if !want.Wanted() && !held {
		return ctx.Err()
	}
	return t.reach(ctx, b.ID, want)
}

// Release implements [mcptt.BearerPriority].
func (t *Table) Release(ctx context.Context, id mcptt.BearerID) error {
	return t.reach(ctx, id, Reservation{})
}

func (t *Table) reach(ctx context.Context, id mcptt.BearerID, want Reservation) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	p, err := t.request(id, want)
	if err != nil {
		return err
	}
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
		t.mu.Lock()
		defer t.mu.Unlock()
		p.waiting--
		return ctx.Err()
	}
}

func (t *Table) request(id mcptt.BearerID, want Reservation) (*pass, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return nil, bearer.ErrClosed
	}
	e := t.entries[id]
	if e == nil {
		if len(t.entries) >= t.options.MaxBearers {
			return nil, bearer.ErrLimit
		}
		e = &entry{id: id, session: t.open(id)}
		t.entries[id] = e
	}
	if e.want != want {
		e.want, e.failures, e.losses = want, 0, 0
	}
	t.begin(e)
	e.next.waiting++
	return e.next, nil
}

// Lost reports that the network has taken a bearer away, and asks for it again
// after a pause, which grows if that keeps happening.
func (t *Table) Lost(id mcptt.BearerID, cause string) {
	t.mu.Lock()
	e := t.entries[id]
	wanted := e != nil && e.want.Wanted() && t.ctx.Err() == nil
	if wanted {
		e.losses++
		t.repeatAfter(e, Backoff(t.options.Retry, e.losses))
	}
	t.mu.Unlock()
	if wanted {
		t.options.OnFailure(id, fmt.Errorf("%w: %s", bearer.ErrLost, cause))
	}
}

// Wake gives a session a pass, for work that it has noted itself. It does not cut
// short the pause after a failure, or a peer could drive a loop.
func (t *Table) Wake(id mcptt.BearerID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch e := t.entries[id]; {
	case e == nil:
	case e.applying:
		e.woken = true
	case e.failures == 0:
		t.begin(e)
	}
}

// RepeatAll asks for every bearer again, as when the peer may have restarted.
func (t *Table) RepeatAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.entries {
		e.again = true
		t.begin(e)
	}
}

// Close abandons all work, and frees no bearer.
func (t *Table) Close() {
	t.mu.Lock()
	t.stop()
	for _, e := range t.entries {
		e.stopTimer()
	}
	t.mu.Unlock()
	t.workers.Wait()
}

// begin makes a pass due. Like the methods below, but for work, it needs t.mu.
func (t *Table) begin(e *entry) {
	if t.ctx.Err() != nil {
		return
	}
	if e.next == nil {
		e.next = &pass{done: make(chan struct{})}
	}
	if !e.working {
		e.working = true
		t.workers.Go(func() { t.work(e) })
	}
}

func (t *Table) work(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for e.next != nil {
		p, want, again := e.next, e.want, e.again
		e.next, e.again, e.woken, e.applying = nil, false, false, true
		t.mu.Unlock()
		err := e.session.Apply(t.ctx, want, again)
		t.mu.Lock()
		e.applying = false
		if t.ctx.Err() == nil {
			t.settle(e, err)
		} else if err != nil {
			err = bearer.ErrClosed
		}
		p.err = err
		close(p.done)
		if err != nil && p.waiting == 0 && t.ctx.Err() == nil {
			t.mu.Unlock()
			t.options.OnFailure(e.id, err)
			t.mu.Lock()
		}
	}
	e.working = false
}

// settle decides what follows a pass.
func (t *Table) settle(e *entry, err error) {
	e.doubt = e.doubt || errors.Is(err, bearer.ErrUnanswered)
	if err != nil {
		e.failures++
	} else {
		e.failures = 0
	}
	switch {
	case e.next != nil:
	case err != nil && !e.want.Wanted() && e.failures >= maxReleaseFailures:
		t.drop(e)
	case err != nil:
		t.repeatAfter(e, Backoff(t.options.Retry, e.failures))
	case e.woken:
		t.begin(e)
	case e.doubt:
		t.repeatAfter(e, 2*t.options.Timeout)
	case !e.want.Wanted():
		t.drop(e)
	}
}

func (t *Table) repeatAfter(e *entry, pause time.Duration) {
	e.stopTimer()
	settled := e.failures == 0 && pause >= 2*t.options.Timeout
	var timer *time.Timer
	timer = time.AfterFunc(pause, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if e.timer == timer {
			e.timer, e.again = nil, true
			e.doubt = e.doubt && !settled
			t.begin(e)
		}
	})
	e.timer = timer
}

func (t *Table) drop(e *entry) {
	e.stopTimer()
	delete(t.entries, e.id)
	e.session.Forget()
}

func (e *entry) stopTimer() {
	if e.timer != nil {
		e.timer.Stop()
		e.timer = nil
	}
}
