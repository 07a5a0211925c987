package xcap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// ClientConfig configures a [Client]. Root and User are required.
type ClientConfig struct {
	// Root is the XCAP root that has the initial configuration, which says where the other
	// documents are. Without one they are all at Root.
	Root string
	User mcptt.UserID
	// Access reaches the servers. With no Token the user is only named, in the header
	// X-3GPP-Asserted-Identity, which no server outside a lab believes.
	Access

	// Device is the handset's UE ID, by which a server may choose the initial configuration.
	Device string
	// ProfileIndex chooses among the user's profiles. If the server has no such profile,
	// the first that it notifies is taken.
	ProfileIndex uint8
	// Groups are fetched beside those that the profile names.
	Groups []mcptt.GroupID

	// Store keeps the documents under "xcap/", for a start with no network.
	Store mcptt.Store
	// Refresh is how often each copy is checked; 10 min by default.
	Refresh time.Duration

	// GroupKey, if set, is given each MIKEY message with a key of one of the groups
	// (TS 24.481 7.7), one at a time. A key comes again with each refresh.
	GroupKey func(id mcptt.GroupID, message []byte)
	// OnFailure, if set, hears of each failure to fetch, read, store or subscribe. It must
	// not block.
	OnFailure func(error)
}

// Documents are a handset's copies. Each is nil, or zero, until it has been fetched once. They
// must not be changed.
type Documents struct {
	Initial Initial
	Profile *group.Profile
	Service *group.Service
	// Groups are those of which the user is a member, in the order of their IDs.
	Groups []*group.Group
}

// Client keeps one user's documents up to date (TS 24.484 4.2.2). It is safe for concurrent use.
type Client struct {
	config     ClientConfig
	initial    name
	mirror     *mirror
	subscriber *subscriber
	telling    *crew

	mu       sync.Mutex
	follower func(Documents)
	// untold is true while a call to follower is queued.
	untold bool
	// located is true once the initial configuration has been asked for.
	located bool
}

// NewClient returns as soon as it has read the store, which ctx bounds, and fetches in the
// background. The user must be able to call for help, so a store or a server that fails is
// reported and is no error here.
func NewClient(ctx context.Context, config ClientConfig) (*Client, error) {
	user, err := mcptt.ParseUserID(string(config.User))
	if err != nil || config.Refresh < 0 {
		return nil, fmt.Errorf("%w: User is no MCPTT ID, or Refresh is negative", ErrBadConfig)
	}
	if err := config.check(config.Root); err != nil {
		return nil, err
	}
	config.User, config.Groups = user, slices.Clone(config.Groups)
	for i, id := range config.Groups {
		if config.Groups[i], err = mcptt.ParseGroupID(string(id)); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
		}
	}
	c := &Client{config: config, initial: initialName(config.Device), telling: newCrew(1)}
	c.mirror = newMirror(mirrorConfig{
		policy: (*clientPolicy)(c), fetcher: newFetcher(config.Access, string(user)), fetchers: 4, refresh: cmp.Or(config.Refresh, 10*time.Minute),
		profileIndex: config.ProfileIndex, prefix: mcptt.Key("xcap/" + user + "|"), onFailure: config.OnFailure,
	})
	c.subscriber = newSubscriber(c.mirror, user, config.GroupKey)
	c.mirror.load(ctx, config.Store)
	c.mirror.follow(c.initial)
	return c, nil
}

// Documents returns the copies as they are now.
func (c *Client) Documents() Documents {
	documents := Documents{Initial: c.addresses(), Profile: c.mirror.content(profileName(c.config.User)).profile, Service: c.mirror.content(serviceName).service}
	for _, id := range c.groups(documents.Profile) {
		if g := c.mirror.content(groupName(id)).group; g != nil {
			documents.Groups = append(documents.Groups, g)
		}
	}
	return documents
}

func (c *Client) addresses() Initial {
	if initial := c.mirror.content(c.initial).initial; initial != nil {
		return *initial
	}
	return Initial{}
}

func (c *Client) groups(profile *group.Profile) []mcptt.GroupID {
	ids := append(groupsOf(profile), c.config.Groups...)
	slices.Sort(ids)
	return slices.Compact(ids)
}

// Sync checks every document now, and waits for that. It returns the failures, and an error
// that matches [group.ErrNotFound] if the user has no profile. The checks go on if ctx ends.
func (c *Client) Sync(ctx context.Context) error {
	var failures []error
	check := func(names ...name) {
		attempts := make([]*attempt, len(names))
		for i, n := range names {
			attempts[i] = c.mirror.follow(n)
		}
		for i, a := range attempts {
			if err := c.mirror.wait(ctx, a); !errors.Is(err, group.ErrNotFound) || names[i].kind == profileKind {
				failures = append(failures, err)
			}
		}
	}
	if check(c.initial); ctx.Err() != nil {
		return ctx.Err()
	}
	check(profileName(c.config.User), serviceName)
	check(c.wanted()[2:]...)
	return cmp.Or(ctx.Err(), errors.Join(failures...))
}

// Follow calls changed with the documents as they are, and again after they change. The calls
// come one at a time from another goroutine, and changed must not call Close. It replaces
// the function that was given before.
func (c *Client) Follow(changed func(Documents)) {
	c.mu.Lock()
	c.follower = changed
	c.mu.Unlock()
	c.tell()
}

func (c *Client) tell() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.untold {
		return
	}
	c.untold = true
	c.telling.add(false, func(context.Context) {
		c.mu.Lock()
		follower := c.follower
		c.untold = false
		c.mu.Unlock()
		if follower != nil {
			follower(c.Documents())
		}
	})
}

// Subscribe has the servers report each change at once, where else it is found at the next
// refresh. transport is the MCPTT client's, which must have started it. Call Subscribe once.
func (c *Client) Subscribe(transport mcptt.Transport) error { return c.subscriber.start(transport) }

// Close ends the subscriptions, and so is best called before the transport is closed. It returns
// an error if the store is behind.
func (c *Client) Close() error {
	c.telling.close()
	c.subscriber.close()
	return c.mirror.close()
}

// wanted returns the profile, the service configuration, and then the groups.
func (c *Client) wanted() []name {
	names := []name{profileName(c.config.User), serviceName}
	for _, id := range c.groups(c.mirror.content(names[0]).profile) {
		names = append(names, groupName(id))
	}
	return names
}

// clientPolicy is a [Client] as a policy, whose methods it must not export.
type clientPolicy Client

func (p *clientPolicy) root(k kind) string {
	switch initial := (*Client)(p).addresses(); k {
	case initialKind:
		return p.config.Root
	case groupKind:
		return cmp.Or(initial.GroupRoot, p.config.Root)
	default:
		return cmp.Or(initial.ConfigRoot, p.config.Root)
	}
}

// refusalRemoves takes a refused group for one that the user has left. A server need not give
// out an initial configuration.
func (*clientPolicy) refusalRemoves(k kind) bool { return k == groupKind || k == initialKind }

// fetched follows the two documents that say which others there are, and where.
func (p *clientPolicy) fetched(n name, _ content, changed bool) {
	c := (*Client)(p)
	if changed {
		defer c.tell()
	}
	c.mu.Lock()
	moved := n == c.initial && (changed || !c.located)
	c.located = true
	c.mu.Unlock()
	if !moved && (!changed || n.kind != profileKind) {
		return
	}
	wanted, held, initial := c.wanted(), c.mirror.names(), c.addresses()
	for _, n := range held {
		if n != c.initial && !slices.Contains(wanted, n) {
			c.mirror.forget(n)
			c.subscriber.remove(n)
		}
	}
	for _, n := range wanted {
		if !slices.Contains(held, n) {
			c.mirror.follow(n)
		} else if moved {
			c.mirror.check(n)
		}
		if n.kind == groupKind {
			c.subscriber.add(n, destination{notifier: initial.GroupNotifier, groups: true})
		} else {
			c.subscriber.add(n, destination{notifier: initial.ConfigNotifier})
		}
	}
}
