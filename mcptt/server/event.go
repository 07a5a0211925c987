package server

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// An observer that falls behind loses refusals and failures long before it loses a
// transition.
const (
	maxLesserEvents = 4096
	maxEvents       = 1 << 18
)

// Event is what an observer is told: a [*Transition], [*Refusal], [*PlugInStatus] or
// [*Overflow]. Later releases may add types.
type Event interface{ isEvent() }

// Transition says that an alert, or a group's emergency or imminent peril, has
// begun, moved or ended.
type Transition struct {
	Time time.Time
	// Subject is the group, or the two users of a private call.
	Subject role.Subject
	emergency.Change
}

// Refusal says that a client's or another server's request was turned down.
type Refusal struct {
	Time time.Time
	Peer mcptt.Address
	// User is the one that the request claimed to be from.
	User  mcptt.UserID
	Group mcptt.GroupID
	*mcptt.RefusedError
}

// PlugIn names a part of a [Config].
type PlugIn uint8

// The plug-ins. PlugInRole is a role itself, or a policy hook, that has panicked.
const (
	PlugInStore PlugIn = iota
	PlugInDirectory
	PlugInBearers
	PlugInLocator
	PlugInRelay
	PlugInRole
	PlugInAuthenticator
	PlugInMulticast
	PlugInTap
	PlugInFinder
	plugIns
)

func (p PlugIn) String() string {
	if p >= plugIns {
		return fmt.Sprintf("unknown(%d)", uint8(p))
	}
	return [...]string{"store", "directory", "bearers", "locator", "relay", "role", "authenticator", "multicast", "tap", "finder"}[p]
}

// PlugInStatus says that a plug-in has failed or overrun its budget, or, with a nil
// Err, that it works again. The server has gone on without it.
type PlugInStatus struct {
	Time   time.Time
	PlugIn PlugIn
	Err    error
}

// Overflow says that events were dropped, because the observer fell behind.
type Overflow struct{ Dropped int }

func (*Transition) isEvent()   {}
func (*Refusal) isEvent()      {}
func (*PlugInStatus) isEvent() {}
func (*Overflow) isEvent()     {}

// events brings events to the observer and the log, and never waits for either.
type events struct {
	observer func(Event)
	logger   *slog.Logger
	failure  [plugIns]atomic.Pointer[error]

	mu      sync.Mutex
	queue   []Event
	dropped int
	// drained is nil while no goroutine brings the events, and is closed when that ends.
	drained   chan struct{}
	abandoned atomic.Bool
}

func (e *events) transition(t *role.Transition) {
	e.add(&Transition{Time: time.Now(), Subject: t.Subject, Change: t.Change}, maxEvents)
}

func (e *events) refused(reply mcptt.Message) {
	response, ok := reply.Body.(*mcptt.Response)
	if !ok || response.Status < 300 {
		return
	}
	cause := &mcptt.RefusedError{Status: response.Status, Warnings: response.Warnings, Reason: response.Reason}
	e.add(&Refusal{Time: time.Now(), Peer: reply.Peer, User: reply.User, Group: reply.Group, RefusedError: cause}, maxLesserEvents)
}

// plugIn takes the outcome of a call. A success is news only after a failure.
func (e *events) plugIn(plugIn PlugIn, err error) {
	if err != nil {
		e.failure[plugIn].Store(&err)
		e.add(&PlugInStatus{Time: time.Now(), PlugIn: plugIn, Err: err}, maxLesserEvents)
	} else if e.failure[plugIn].Load() != nil && e.failure[plugIn].Swap(nil) != nil {
		e.add(&PlugInStatus{Time: time.Now(), PlugIn: plugIn}, maxEvents)
	}
}

// failed takes the outcome of a call whose success says little.
func (e *events) failed(plugIn PlugIn, err error) {
	if err != nil {
		e.plugIn(plugIn, err)
	}
}

// store takes a [core.StoreStatus]. A write that has failed has reported that first.
func (e *events) store(err error) {
	if e.failed(PlugInStore, err); err == nil {
		e.forget(PlugInStore, ErrOverBudget)
	}
}

// forget reports a recovery, if cause is the plug-in's latest failure.
func (e *events) forget(plugIn PlugIn, cause error) {
	if failure := e.failure[plugIn].Load(); failure != nil && errors.Is(*failure, cause) {
		e.plugIn(plugIn, nil)
	}
}

func (e *events) add(event Event, limit int) {
	if e.observer == nil && e.logger == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.queue) >= limit {
		e.dropped++
		return
	}
	e.queue = append(e.queue, event)
	if e.drained == nil {
		e.drained = make(chan struct{})
		go e.drain(e.drained)
	}
}

// close gives the observer closeWait to catch up. One that is stuck is told no more.
func (e *events) close() {
	e.mu.Lock()
	drained := e.drained
	e.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(closeWait):
		e.abandoned.Store(true)
	}
}

func (e *events) drain(drained chan<- struct{}) {
	defer close(drained)
	for {
		e.mu.Lock()
		batch := e.queue
		if e.dropped > 0 {
			batch = append(batch, &Overflow{Dropped: e.dropped})
		}
		if e.queue, e.dropped = nil, 0; len(batch) == 0 {
			e.drained = nil
		}
		e.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		for _, event := range batch {
			if e.abandoned.Load() {
				return
			}
			if e.logger != nil {
				e.log(event)
			}
			if e.observer != nil {
				// An observer's panic has nobody to be reported to but the log.
				if err := guarded(func() error { e.observer(event); return nil }); err != nil && e.logger != nil {
					e.logger.Error("mcptt: the observer failed", "error", err)
				}
			}
		}
	}
}

func (e *events) log(event Event) {
	switch event := event.(type) {
	case *Transition:
		if event.Alert.User != "" {
			e.logger.Info("mcptt: " + event.Kind.String())
		} else {
			e.logger.Info("mcptt: "+event.Kind.String(), "type", event.Type)
		}
	case *Refusal:
		e.logger.Debug("mcptt: request refused", "status", event.Status, "warnings", event.Warnings)
	case *PlugInStatus:
		if event.Err == nil {
			e.logger.Info("mcptt: plug-in recovered", "plugin", event.PlugIn)
		} else {
			e.logger.Error("mcptt: plug-in failed", "plugin", event.PlugIn, "error", event.Err)
		}
	case *Overflow:
		e.logger.Warn("mcptt: events dropped", "count", event.Dropped)
	}
}
