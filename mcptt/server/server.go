// Package server runs an MCPTT server: package mcptt/server/core, with goroutines and
// timers, against the plug-ins of a [Config].
//
// Start here to run a server, alone or inside a SIP server that you already have.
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
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// closeWait is how long Close gives the store, and the bearers, to catch up.
const closeWait = 2 * time.Second

// firstWave members are invited in about a quarter of a millisecond.
const firstWave = 64

// ErrOverBudget is the cause of a [PlugInStatus] when a plug-in was not waited for
// any longer.
var ErrOverBudget = core.ErrOverBudget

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
	// Tap, if set, gets the speech of the calls that this server controls; see package
	// mcptt/control/recording. The Relay must then be an [mcptt.TappableRelay].
	Tap mcptt.Tap
	// Store keeps registrations, affiliations, emergencies, alerts and priority calls
	// across a restart. Nil keeps nothing.
	Store mcptt.Store
	// Bearers raises the priority of the participants' media. Nil asks for nothing.
	Bearers mcptt.BearerPriority
	// Multicast gives the bearers on which a group's listeners share one copy of a call.
	// Nil keeps everything on unicast.
	Multicast mcptt.BearerActivator
	// Locator is asked when an alert has no position. Nil uses the last report.
	Locator mcptt.Locator
	// Finder turns the criteria of an ad hoc group call into users. Nil is [Server.FindParticipants].
	Finder mcptt.ParticipantFinder
	// Router finds the groups and users of other servers; see [role.NewRoutes].
	Router role.Router
	// Authenticator judges access tokens, without which no device is then bound. With
	// none, a client is taken for the user that Transport names: unless a SIP core
	// vouches for that, anybody can be anybody, so listen on loopback only.
	Authenticator mcptt.Authenticator
	// Guard, if set, protects what the documents ask to have protected; see package
	// mcptt/security. With none, everything is in the clear.
	Guard mcptt.Guard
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
	// AlertAreas are emergency alert areas, beside those that operators set with [control.SetArea].
	// Give every node of a cluster the same. With any area and no Reporting, devices are told to
	// report every 25 m.
	AlertAreas []mcptt.AlertArea

	// Rights says whether an operator may give a command; nil is [control.DefaultRights].
	Rights func(control.Claim) error
	// Escalation, if set, says where an incident goes while no operator acknowledges it; see
	// [control.Config]. Neither function may block.
	Escalation func(control.Incident) control.Plan

	// Recheck is how often the documents of all who are signed on, and of their groups, are
	// read again from a Directory that is no [group.Watcher]; every 20 s by default.
	Recheck time.Duration
	// Budget is how long one request waits for Directory, Locator and Store
	// together; 100 ms by default.
	Budget time.Duration
	// MaxPending is how many received requests may wait before ordinary ones are
	// shed; 4096 by default.
	MaxPending int

	// Observer is told of each [Event], in order, on a goroutine of its own. One that falls
	// behind loses events; [Server.Events] loses none.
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
	// feed writes to the Store, if there is one. bearers is nil when its plug-in is.
	feed    *feed.Log
	bearers *bearers
	// tap is nil when its plug-in is.
	tap *tapQueue

	// work counts the goroutines that ctx stops.
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup

	// mu is never held while a role is stepped or a plug-in is called.
	mu     sync.Mutex
	table  *core.Table
	actors map[*core.Cell]*actor
	// shards holds the store of each adopted shard; nil where it has none.
	shards map[Shard]*feed.Log
	// spares counts the workers that are about to start, or to go on after yielding.
	spares int
	// serving is false before the transport has started and once Close is called. No
	// worker is started then.
	serving atomic.Bool

	// awaited maps each [core.Request] that is waited for to the channel that says it is done.
	awaited sync.Map
	// heardShards has each [core.Shard] whose alert areas another node has told of.
	heardShards sync.Map
	verifying   atomic.Int32
	close       func() error
	searches    atomic.Int32
}

// New restores what the store holds, and starts to serve. ctx bounds only the start.
// A store that cannot be read is an error, and is left as it is.
func New(ctx context.Context, config Config) (*Server, error) {
	switch {
	case config.Transport == nil:
		return nil, fmt.Errorf("%w: Transport is required", ErrBadConfig)
	case config.Directory == nil:
		return nil, errors.Join(fmt.Errorf("%w: Directory is required", ErrBadConfig), config.Transport.Close())
	case config.Budget < 0 || config.MaxPending < 0 || config.Recheck < 0:
		return nil, errors.Join(fmt.Errorf("%w: Budget, MaxPending and Recheck must not be negative", ErrBadConfig), config.Transport.Close())
	}
	if _, tappable := config.Relay.(mcptt.TappableRelay); config.Tap != nil && !tappable {
		return nil, errors.Join(fmt.Errorf("%w: Tap needs a Relay that is an mcptt.TappableRelay, and %T is not", ErrBadConfig, config.Relay), config.Transport.Close())
	}
	if err := checkAlertAreas(config); err != nil {
		return nil, errors.Join(err, config.Transport.Close())
	}
	config.Budget = cmp.Or(config.Budget, core.DefaultBudget)
	s := &Server{config: config, actors: map[*core.Cell]*actor{}, shards: map[Shard]*feed.Log{}, host: &role.Host{
		Epoch: mcptt.Epoch(rand.Text()[:12]), Router: config.Router, Reporting: config.Reporting, Tokens: config.Authenticator != nil,
		CancelPolicy: config.CancelPolicy, FloorPolicy: config.FloorPolicy, FloorDialect: config.FloorDialect,
		NameBursts: config.Tap != nil, AlertAreas: slices.Clone(config.AlertAreas),
		KeepCalls: config.Store != nil || config.Cluster != nil, ControlRoom: &control.Config{Rights: config.Rights, Escalation: config.Escalation},
	}}
	if config.Multicast == nil {
		s.host.FirstWave = firstWave
	}
	s.events = &events{observer: config.Observer, logger: config.Logger}
	records, err := s.restore(ctx)
	if err != nil {
		_, _ = s.feed.Close(ctx) // Nothing has been written.
		return nil, errors.Join(fmt.Errorf("server: reading the store: %w", err), config.Transport.Close())
	}

	s.ctx, s.stop = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shutDown)
	if config.Tap != nil {
		s.tap = newTapQueue(config.Tap, s.events)
	}
	if kept := s.restoreCalls(); config.Bearers != nil {
		s.bearers = newBearers(s, records, kept)
	}
	if config.Multicast != nil {
		s.work.Go(s.holdBearers)
	}
	s.documents = newDocuments(s)
	if err := s.startTransport(); err != nil {
		return nil, errors.Join(fmt.Errorf("server: starting the transport: %w", err), s.Close())
	}
	if s.config.Store != nil && s.feed.Latest() > 0 {
		s.feed.Note(&control.Event{Type: control.Restarted, Time: time.Now()})
	}
	s.publish(s.feed)
	s.work.Go(s.documents.recheck)
	s.followAreas()
	s.serving.Store(true)
	s.step(nil) // It starts a worker for what has been waiting.
	return s, nil
}

// restore makes the table from what the store holds, and returns that.
func (s *Server) restore(ctx context.Context) (_ []mcptt.Record, err error) {
	config := core.Config{Host: s.host, Budget: s.config.Budget, MaxPending: s.config.MaxPending, Multicast: s.config.Multicast != nil, Together: together}
	_, config.MulticastSignalling = s.config.Transport.(mcptt.MulticastTransport)
	// No key is shared by all who listen to a bearer but for floor control.
	config.MulticastSignalling = config.MulticastSignalling && s.config.Guard == nil
	if cluster := s.config.Cluster; cluster != nil {
		config.Address, config.ShardOf = cluster.Address(), func(id mcptt.GroupID) core.Shard { return core.Shard(cluster.ShardOf(id)) }
	}
	if s.config.Store == nil {
		s.feed = feed.Open(nil, nil, FeedRetention, nil)
	} else if config.State, s.feed, err = s.open(ctx, s.config.Store, FeedRetention); err != nil {
		return nil, err
	} else {
		config.Store = s.feed
	}
	s.table, err = core.NewTable(time.Now(), config)
	return config.State, err
}

// open reads a store, and starts its queue of writes.
func (s *Server) open(ctx context.Context, store mcptt.Store, retention int) ([]mcptt.Record, *feed.Log, error) {
	records, err := store.Load(ctx, "")
	if err != nil {
		return nil, nil, err
	}
	return records, feed.Open(guardedStore{store}, records, retention, func(err error) { s.events.plugIn(PlugInStore, err) }), nil
}

// Group returns what stands in a group that this server controls, who has heard of
// it, and who is in its call.
func (s *Server) Group(id mcptt.GroupID) role.GroupStatus {
	request, _ := s.ask(context.Background(), core.Inspect{Group: id})
	if id == "" || len(request.Reports) == 0 {
		return role.GroupStatus{}
	}
	return request.Reports[0].Status
}

// Close stops the server, and releases the bearers. Emergencies, alerts and priority calls
// stay in the store, for the next run. It returns an error if the store or the tap is behind.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	err := s.config.Transport.Close()
	s.documents.close()
	s.mu.Lock()
	s.serving.Store(false)
	s.mu.Unlock()
	_, _ = s.ask(context.Background(), core.Stop{}) // Only a second Stop is refused.
	s.mu.Lock()
	actors, queues := slices.Collect(maps.Values(s.actors)), append(slices.Collect(maps.Values(s.shards)), s.feed)
	s.mu.Unlock()
	for _, a := range actors {
		a.halt()
	}
	if s.bearers != nil {
		s.bearers.close()
	}
	s.stop()
	s.work.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	for _, queue := range queues {
		if _, unsaved := queue.Close(ctx); unsaved != nil {
			err = errors.Join(err, fmt.Errorf("server: the store is behind: %w", unsaved))
		}
	}
	err = errors.Join(err, s.tap.close())
	s.events.close()
	return err
}
