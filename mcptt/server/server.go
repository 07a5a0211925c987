// Package server runs an MCPTT server: the participating and controlling functions
// of package mcptt/role, with goroutines and timers, against the plug-ins of a
// [Config].
//
// Each group and each user is stepped serially, and all of them in parallel. No
// plug-in is waited for inside a step, and none holds up an emergency for longer
// than [Config.Budget].
package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/internal/subchannel"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	defaultBudget     = 100 * time.Millisecond
	defaultMaxPending = 4096
	// closeWait is how long Close gives the store, and the bearers, to catch up.
	closeWait = 2 * time.Second
)

// ErrBadConfig is wrapped by the error for a [Config] that cannot work.
var ErrBadConfig = fmt.Errorf("server: %w", mcptt.ErrBadConfig)

// Config configures a [Server]. Directory and Transport are required.
type Config struct {
	// Directory serves the documents. If it is a [group.Watcher], a document is read
	// once and then on each change; otherwise it is read for each request.
	Directory group.Directory
	// Transport is the server's from the call of [New], which closes it on failure. The
	// other plug-ins stay the caller's to close.
	Transport mcptt.Transport
	// Relay carries speech and floor control. Without one, alerts work and calls are
	// refused.
	Relay mcptt.Relay
	// Store keeps registrations, affiliations, emergencies and alerts across a
	// restart. Nil keeps nothing.
	Store mcptt.Store
	// Bearers raises the priority of the participants' media. Nil asks for nothing.
	Bearers mcptt.BearerPriority
	// Multicast gives the bearers on which a group's listeners share one copy of a call.
	// Nil keeps everything on unicast.
	Multicast mcptt.BearerActivator
	// Locator is asked when an alert has no position. Nil uses the last report.
	Locator mcptt.Locator
	// Router finds the groups and users of other servers; see [role.NewRoutes].
	Router role.Router
	// Authenticator judges access tokens, without which no device is then bound. With
	// none, a client is taken for the user that Transport names: unless a SIP core
	// vouches for that, anybody can be anybody, so listen on loopback only.
	Authenticator mcptt.Authenticator
	// Cluster, if set, shares the groups with other servers.
	Cluster Cluster

	// CancelPolicy says who may end a group's emergency; by default, those whose
	// profiles allow it.
	CancelPolicy emergency.CancelPolicy
	// FloorPolicy arbitrates the floor; nil is [floor.DefaultPolicy].
	FloorPolicy floor.Policy
	// FloorDialect, if set, says which optional floor fields a device is not sent.
	FloorDialect func(mcptt.Device) floor.Dialect
	// Reporting, if set, tells each device that registers when to report its location.
	Reporting *mcptt.LocationConfiguration

	// Budget is how long one request waits for Directory, Locator and Store
	// together; 100 ms by default.
	Budget time.Duration
	// MaxPending is how many received requests may wait before ordinary ones are
	// shed; 4096 by default.
	MaxPending int

	// Observer is told of each [Event], in order, on a goroutine of its own.
	Observer func(Event)
	// Logger gets a line for each event, with no identity and no position. Nil logs
	// nothing.
	Logger *slog.Logger
}

// Server is a running MCPTT server. Its methods are safe for concurrent use.
type Server struct {
	config    Config
	host      *role.Host
	documents *documents
	events    *events
	// gate, store and bearers are nil when their plug-ins are.
	gate    *gate
	store   *persist.Queue
	bearers *bearers

	subchannels subchannel.Pool

	// work counts the goroutines that ctx stops.
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup

	scheduler scheduler
	writes    writes

	mu     sync.RWMutex
	actors map[role.Subject]*actor
	shards map[Shard]*shard
	closed bool

	serial  atomic.Uint64
	pending atomic.Int64
	close   func() error
}

// New restores what the store holds, and starts to serve. ctx bounds only the start.
// A store that cannot be read is an error, and is left as it is.
func New(ctx context.Context, config Config) (*Server, error) {
	switch {
	case config.Transport == nil:
		return nil, fmt.Errorf("%w: Transport is required", ErrBadConfig)
	case config.Directory == nil:
		return nil, errors.Join(fmt.Errorf("%w: Directory is required", ErrBadConfig), config.Transport.Close())
	case config.Budget < 0 || config.MaxPending < 0:
		return nil, errors.Join(fmt.Errorf("%w: Budget and MaxPending must not be negative", ErrBadConfig), config.Transport.Close())
	}
	config.Budget, config.MaxPending = cmp.Or(config.Budget, defaultBudget), cmp.Or(config.MaxPending, defaultMaxPending)
	s := &Server{config: config, actors: map[role.Subject]*actor{}, shards: map[Shard]*shard{}, host: &role.Host{
		Epoch: mcptt.Epoch(rand.Text()[:12]), Router: config.Router, Reporting: config.Reporting, Tokens: config.Authenticator != nil,
		CancelPolicy: config.CancelPolicy, FloorPolicy: config.FloorPolicy, FloorDialect: config.FloorDialect,
	}}
	s.scheduler.work, s.writes = &s.work, writes{server: s, pending: map[<-chan struct{}]*write{}}
	leftover, err := s.restore(ctx)
	if err != nil {
		return nil, errors.Join(err, config.Transport.Close())
	}

	s.ctx, s.stop = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shutDown)
	s.events = newEvents(config.Observer, config.Logger)
	if config.Store != nil {
		s.store = persist.New(guardedStore{config.Store}, func(err error) { s.events.plugIn(PlugInStore, err) })
	}
	if config.Bearers != nil {
		s.bearers = newBearers(s, leftover)
	}
	if config.Multicast != nil {
		s.work.Go(s.holdBearers)
	}
	s.documents = newDocuments(s)
	if config.Authenticator != nil {
		s.gate = &gate{server: s}
		s.gate.machine, _ = role.NewGate(role.GateConfig{}) // It has nothing to refuse.
	}
	for _, a := range s.allActors() {
		a.mu.Lock()
		a.announce()
		a.mu.Unlock()
	}
	if err := config.Transport.Start(s.deliver); err != nil {
		return nil, errors.Join(fmt.Errorf("server: starting the transport: %w", err), s.Close())
	}
	for _, a := range s.allActors() {
		a.mu.Lock()
		a.arm()
		a.mu.Unlock()
	}
	return s, nil
}

// restore makes the stored roles, and returns the bearers of the run before.
func (s *Server) restore(ctx context.Context) (leftover []mcptt.BearerID, err error) {
	if s.config.Store == nil {
		return nil, nil
	}
	records, err := s.config.Store.Load(ctx, "")
	if err != nil {
		return nil, fmt.Errorf("server: reading the store: %w", err)
	}
	for _, record := range records {
		if id, ok := bearerOfKey(record.Key); ok {
			leftover = append(leftover, id)
		}
	}
	for subject, state := range bySubject(records) {
		if s.inShard(subject) {
			continue // It is from before the server joined a cluster.
		}
		if s.actors[subject], err = s.newActor(subject, state); err != nil {
			return nil, fmt.Errorf("server: reading the store: %w", err)
		}
	}
	return leftover, nil
}

func bySubject(records []mcptt.Record) map[role.Subject][]mcptt.Record {
	states := map[role.Subject][]mcptt.Record{}
	for _, record := range records {
		if subject, ok := role.SubjectOfKey(record.Key); ok {
			states[subject] = append(states[subject], record)
		}
	}
	return states
}

func (s *Server) inShard(subject role.Subject) bool {
	return s.config.Cluster != nil && subject.Group != ""
}

// Group returns what stands in a group that this server controls, who has heard of
// it, and who is in its call.
func (s *Server) Group(id mcptt.GroupID) role.GroupStatus {
	a := s.existing(role.Subject{Group: id})
	if a == nil || id == "" {
		return role.GroupStatus{}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.machine.(*role.Controlling).Status()
}

// Close stops the server. Calls end and their bearers are released; emergencies and
// alerts stay in the store. It returns an error if the store is behind.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	err := s.config.Transport.Close()
	s.documents.close()
	s.gate.close()
	s.mu.Lock()
	s.closed = true
	queues := []*persist.Queue{s.store}
	for _, adopted := range s.shards {
		queues = append(queues, adopted.queue)
	}
	s.mu.Unlock()
	for _, a := range s.allActors() {
		a.halt()
	}
	if s.bearers != nil {
		s.bearers.close()
	}
	s.writes.close()
	s.stop()
	s.work.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	for _, queue := range queues {
		if queue == nil {
			continue
		}
		if unsaved := queue.Close(ctx); unsaved != nil {
			err = errors.Join(err, fmt.Errorf("server: the store is behind: %w", unsaved))
		}
	}
	s.events.close()
	return err
}
