package xcap

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

const directoryFetchers = 16

// DirectoryConfig configures a [Directory]. ConfigRoot is required, and Identity or a Token.
type DirectoryConfig struct {
	// ConfigRoot is the XCAP root of profiles and the service configuration. GroupRoot is
	// that of group documents, and defaults to ConfigRoot.
	ConfigRoot, GroupRoot string
	// Identity is this server's public service identity. It is asserted in each request
	// that has no token (TS 24.482 A.2).
	Identity string
	Access
	// ProfileIndex chooses among each user's profiles.
	ProfileIndex uint8

	// ConfigPeer and GroupPeer are where [Directory.Subscribe] sends its requests: peers of
	// the MCPTT server's transport. GroupPeer defaults to ConfigPeer.
	ConfigPeer, GroupPeer mcptt.Address

	// Store keeps the documents under "xcap/", for a restart while their servers are down.
	Store mcptt.Store
	// Refresh is how often each copy is checked; 1 min by default.
	Refresh time.Duration

	// OnFailure, if set, hears of each failure to fetch, read, store or subscribe, and
	// OnFinding of what a document's author should look at. Neither may block.
	OnFailure func(error)
	OnFinding func(group.Finding)
}

// Directory is a [group.Directory] and [group.Watcher] that reads XCAP servers. It fetches a
// document when it is first asked for it. From then on it answers from its copy, which it keeps
// up to date and which outlasts an outage.
type Directory struct {
	config     DirectoryConfig
	mirror     *mirror
	subscriber *subscriber
	watchers   watchers
}

// NewDirectory returns once it has read the store, which ctx bounds. It asks no server yet for
// anything that it has not stored.
func NewDirectory(ctx context.Context, config DirectoryConfig) (*Directory, error) {
	config.GroupRoot, config.GroupPeer = cmp.Or(config.GroupRoot, config.ConfigRoot), cmp.Or(config.GroupPeer, config.ConfigPeer)
	if err := cmp.Or(config.check(config.ConfigRoot), config.check(config.GroupRoot)); err != nil {
		return nil, err
	}
	if config.Identity == "" && config.Token == nil || config.Refresh < 0 {
		return nil, fmt.Errorf("%w: it needs an Identity or a Token, and a Refresh that is not negative", ErrBadConfig)
	}
	d := &Directory{config: config, watchers: watchers{crew: newCrew(1)}}
	d.mirror = newMirror(mirrorConfig{
		policy: (*directoryPolicy)(d), fetcher: newFetcher(config.Access, config.Identity), fetchers: directoryFetchers,
		refresh: cmp.Or(config.Refresh, time.Minute), profileIndex: config.ProfileIndex, prefix: "xcap/|",
		onFailure: config.OnFailure, onFinding: config.OnFinding,
	})
	d.subscriber = newSubscriber(d.mirror, "", nil)
	d.mirror.load(ctx, config.Store)
	for _, n := range d.mirror.names() {
		d.subscribe(n)
		d.mirror.check(n)
	}
	return d, nil
}

// Group implements [group.Directory].
func (d *Directory) Group(ctx context.Context, id mcptt.GroupID) (*group.Group, error) {
	read, err := d.read(ctx, groupName(id))
	return read.group, err
}

// Profile implements [group.Directory].
func (d *Directory) Profile(ctx context.Context, id mcptt.UserID) (*group.Profile, error) {
	read, err := d.read(ctx, profileName(id))
	return read.profile, err
}

// Service implements [group.Directory].
func (d *Directory) Service(ctx context.Context) (*group.Service, error) {
	read, err := d.read(ctx, serviceName)
	return read.service, err
}

func (d *Directory) read(ctx context.Context, n name) (content, error) {
	if read := d.mirror.content(n); read.exists() {
		return read, nil
	}
	if err := d.mirror.wait(ctx, d.mirror.follow(n)); err != nil {
		return content{}, err
	}
	if read := d.mirror.content(n); read.exists() {
		return read, nil
	}
	return content{}, group.ErrNotFound
}

// Watch implements [group.Watcher]. It reports only documents that have been asked for.
func (d *Directory) Watch(changed func(group.Change)) (stop func()) { return d.watchers.add(changed) }

// Subscribe has the servers report each change at once, where else it is found at the next
// refresh. transport is the MCPTT server's, which must have started it. Call Subscribe once.
func (d *Directory) Subscribe(transport mcptt.Transport) error {
	if d.config.ConfigPeer == "" {
		return fmt.Errorf("%w: Subscribe needs a ConfigPeer", ErrBadConfig)
	}
	return d.subscriber.start(transport)
}

// Close ends the subscriptions. It returns an error if the store is behind.
func (d *Directory) Close() error {
	d.subscriber.close()
	defer d.watchers.crew.close()
	return d.mirror.close()
}

func (d *Directory) subscribe(n name) {
	switch {
	case d.config.ConfigPeer == "":
	case n.kind == groupKind:
		d.subscriber.add(n, destination{peer: d.config.GroupPeer, groups: true})
	default:
		d.subscriber.add(n, destination{peer: d.config.ConfigPeer})
	}
}

// directoryPolicy is a [Directory] as a policy, whose methods it must not export.
type directoryPolicy Directory

func (p *directoryPolicy) root(k kind) string {
	if k == groupKind {
		return p.config.GroupRoot
	}
	return p.config.ConfigRoot
}

// refusalRemoves is false: a server that has lost its rights must not lose its groups.
func (*directoryPolicy) refusalRemoves(kind) bool { return false }

// fetched remembers no absence, so that requests for unknown identities cost no memory.
func (p *directoryPolicy) fetched(n name, now content, changed bool) {
	d := (*Directory)(p)
	if now.exists() {
		d.subscribe(n)
	} else {
		d.mirror.forgetAbsent(n)
		d.subscriber.remove(n)
	}
	if changed {
		d.watchers.report(n)
	}
}

// watchers are called from a goroutine of their own, since they may read the directory.
type watchers struct {
	crew *crew

	// calling is held while they are called.
	calling sync.Mutex
	all     []*func(group.Change)

	mu     sync.Mutex
	untold *group.Change
}

func (w *watchers) add(changed func(group.Change)) (stop func()) {
	w.calling.Lock()
	defer w.calling.Unlock()
	w.all = append(w.all, &changed)
	return func() {
		w.calling.Lock()
		defer w.calling.Unlock()
		w.all = slices.DeleteFunc(w.all, func(other *func(group.Change)) bool { return other == &changed })
	}
}

func (w *watchers) report(n name) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.untold == nil {
		w.untold = new(group.Change)
		w.crew.add(false, w.call)
	}
	switch n.kind {
	case groupKind:
		w.untold.Groups = append(w.untold.Groups, mcptt.GroupID(n.id))
	case profileKind:
		w.untold.Users = append(w.untold.Users, mcptt.UserID(n.id))
	default:
		w.untold.Service = true
	}
}

func (w *watchers) call(context.Context) {
	w.mu.Lock()
	c := w.untold
	w.untold = nil
	w.mu.Unlock()
	w.calling.Lock()
	defer w.calling.Unlock()
	for _, changed := range w.all {
		(*changed)(group.Change{Groups: slices.Clone(c.Groups), Users: slices.Clone(c.Users), Service: c.Service})
	}
}
