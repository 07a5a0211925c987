package security

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

// priority orders the wrapping of keys, which takes some milliseconds for each member.
type priority uint8

const (
	// now is for a device in a call, and for a key that is being replaced.
	now priority = iota
	soon
	// ahead is for the next slot's keys.
	ahead
	priorities
)

const (
	// maxUsedGroups bounds the groups that are remembered of one device.
	maxUsedGroups = 1024
	// lapseTime is how long a device is kept after its registration has ended.
	lapseTime = time.Hour
)

// courier brings each device the keys that it is owed, in SIP MESSAGE requests, until it has
// acknowledged them. The server's mu guards it.
type courier struct {
	*issuer
	server *Server
	wake   chan struct{}
	// A batch is wrapped in full before any of it is sent, so that the members of a group
	// change keys together.
	batches  [priorities][][]*device
	watchers []func(mcptt.GroupID)
	// epoch changes with the slot and with the server's own keys.
	epoch     epoch
	sweepAt   time.Time
	multicast struct {
		stamp  string
		cipher *srtp.Context
	}
}

type epoch struct {
	slot          int64
	current, next *mikey.KeySet
}

func newCourier(s *Server, lifetime time.Duration) *courier {
	return &courier{
		issuer: &issuer{identity: s.identity, lifetime: lifetime, wrapped: map[mcptt.GroupID]map[wrapping][]byte{}},
		server: s, wake: make(chan struct{}, 1),
	}
}

// enqueue needs mu.
func (c *courier) enqueue(level priority, devices ...*device) {
	var batch []*device
	for _, d := range devices {
		if !d.queued[level] && !d.Declines && d.User != "" {
			d.queued[level], batch = true, append(batch, d)
		}
	}
	if len(batch) > 0 {
		c.batches[level] = append(c.batches[level], batch)
		signal(c.wake)
	}
}

func (c *courier) keysChanged() { signal(c.wake) }

// groupChanged takes an empty ID for every group.
func (c *courier) groupChanged(id mcptt.GroupID) {
	s, groups := c.server, []mcptt.GroupID{id}
	rosters := s.documents.all()
	if id == "" {
		groups = slices.Collect(maps.Keys(rosters))
	} else {
		c.forget(id)
	}
	s.mu.Lock()
	var members []*device
	for _, d := range s.devices.all() {
		if id == "" {
			c.enqueue(soon, d)
		} else if r := rosters[id]; r != nil && (r.members[d.User] || d.Remote) {
			members = append(members, d)
		}
	}
	c.enqueue(now, members...)
	watchers := c.watchers
	s.mu.Unlock()
	for _, changed := range watchers {
		for _, id := range groups {
			changed(id)
		}
	}
}

func (c *courier) run() {
	s := c.server
	for {
		wait := c.review()
		if batch, level := c.take(); batch != nil && s.ctx.Err() == nil {
			c.serve(batch, level)
		} else if !s.await(c.wake, wait) {
			return
		}
	}
}

// review starts what is due, and returns how long until more is.
func (c *courier) review() time.Duration {
	s, at := c.server, time.Now()
	start, end := c.slot(at)
	if e := (epoch{start.Unix(), c.identity.keySet(at).KeySet, c.identity.keySet(end).KeySet}); e != c.epoch {
		if e.slot != c.epoch.slot || e.current != c.epoch.current {
			c.forget("")
		}
		c.epoch = e
		c.groupChanged("")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.sweepAt.After(at) {
		c.sweepAt = at.Add(lastRetry)
		for _, d := range s.devices.all() {
			switch {
			case !d.Remote && at.Sub(d.Expires) > lapseTime:
				s.devices.remove(d)
			case d.retryAt.After(at):
				c.sweepBy(d.retryAt)
			case !d.retryAt.IsZero():
				d.retryAt = time.Time{}
				c.enqueue(soon, d)
			}
		}
	}
	return max(time.Millisecond, min(time.Until(end), time.Until(c.sweepAt)))
}

func (c *courier) sweepBy(at time.Time) {
	if at.Before(c.sweepAt) {
		c.sweepAt = at
	}
}

// tryLater needs mu.
func (c *courier) tryLater(d *device) {
	if d.retryAt.IsZero() {
		d.retry = backOff(d.retry)
		d.retryAt = time.Now().Add(d.retry)
		c.sweepBy(d.retryAt)
		signal(c.wake)
	}
}

func (c *courier) take() ([]*device, priority) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	for level := range priorities {
		if queue := c.batches[level]; len(queue) > 0 {
			c.batches[level] = queue[1:]
			for _, d := range queue[0] {
				d.queued[level] = false
			}
			return queue[0], level
		}
	}
	return nil, 0
}

func (c *courier) serve(batch []*device, level priority) {
	s := c.server
	var sends []func()
	for _, d := range batch {
		s.mu.Lock()
		to := d.copy()
		reachable := s.devices.named(d.name()) == d && (d.Remote || d.key.Load() != nil && time.Now().Before(d.Expires))
		s.mu.Unlock()
		if !reachable || s.ctx.Err() != nil {
			continue
		}
		parcels, err := c.owed(to, level == ahead)
		for _, p := range c.undelivered(d, parcels, level == ahead) {
			// Another server must see whom to pass the key on to.
			message, failure := c.wrap(p, to.User, !to.Remote)
			if err = cmp.Or(err, failure); failure == nil {
				sends = append(sends, func() { c.send(d, to, p, message) })
			}
		}
		s.mu.Lock()
		if err != nil {
			s.failed("making a group key", err)
			c.tryLater(d)
		} else if level != ahead {
			c.enqueue(ahead, d)
		}
		s.mu.Unlock()
	}
	for _, send := range sends {
		send()
	}
}

// owed returns the keys that a device should hold for this slot, or for the next.
func (c *courier) owed(to deviceRecord, next bool) (parcels []parcel, err error) {
	s := c.server
	var profile *group.Profile
	if !to.Remote {
		if profile, err = s.documents.profile(s.ctx, to.User); profile == nil || profile.Disabled {
			return nil, err
		}
		to.Groups = slices.Concat(to.Groups, profile.Groups, profile.OffNetworkGroups, profile.ImplicitAffiliations,
			[]mcptt.GroupID{profile.AlertTarget.Group, profile.EmergencyTarget.Group, profile.ImminentPerilTarget.Group})
	}
	for _, id := range to.Groups {
		_, failure := s.documents.roster(s.ctx, id)
		err = cmp.Or(err, failure)
	}
	for id, r := range s.documents.all() {
		member := func(user mcptt.UserID) bool { _, listed := r.members[user]; return listed }
		if to.Remote && !slices.Contains(to.Groups, id) || !member(to.User) && !slices.ContainsFunc(to.Behind[id], member) {
			continue
		}
		p, failure := c.groupKey(id, r, s.told(r, profile), next)
		if failure == nil {
			parcels = append(parcels, p)
		} else if !next { // A new key set starts a new epoch, so the next key needs no retry.
			err = failure
		}
	}
	if p, failure := c.multicastKey(); to.Multicast && !next && failure == nil {
		parcels = append(parcels, p)
	}
	return parcels, err
}

// undelivered also forgets the slots that are over.
func (c *courier) undelivered(d *device, parcels []parcel, next bool) []parcel {
	start, _ := c.slot(time.Now())
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if !next {
		maps.DeleteFunc(d.Delivered, func(id parcelID, _ string) bool { return id.endedBefore(start) })
	}
	return slices.DeleteFunc(parcels, func(p parcel) bool { return cmp.Or(d.sent[p.id], d.Delivered[p.id]) == p.stamp() })
}

func (c *courier) send(d *device, to deviceRecord, p parcel, message []byte) {
	s, stamp := c.server, p.stamp()
	s.mu.Lock()
	if d.sent == nil {
		d.sent = map[parcelID]string{}
	}
	// It may get this key and fail to say so, after which its last one no longer counts.
	d.sent[p.id] = stamp
	delete(d.Delivered, p.id)
	s.mu.Unlock()
	s.ask(to.download(string(message)), func(response *mcptt.Response) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if d.sent[p.id] != stamp {
			return
		}
		switch delete(d.sent, p.id); {
		case response.Status.OK():
			if d.Delivered == nil {
				d.Delivered = map[parcelID]string{}
			}
			d.Delivered[p.id], d.retry = stamp, 0
			signal(s.changed)
		case response.Status.Transient() || response.Has(mcptt.WarningBadKeyMessage):
			if c.tryLater(d); d.retry > 2*firstRetry { // One that has just started needs a moment.
				s.warn(Warning{Kind: ErrProvisioning, Reason: "a device has not taken a key", User: to.User})
			}
		default: // It may be a standard client, which fetches group keys as documents.
			d.Declines = d.Declines || p.id != multicastParcel
		}
	})
}

func (d deviceRecord) download(message string) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Participating, To: mcptt.Client, Peer: d.Contact, User: d.User, Client: d.Client,
		Seal: mcptt.Seal{KeyMessage: message}, Body: &mcptt.KeyDownload{},
	}
	if d.Remote {
		m.From, m.To = mcptt.Controlling, mcptt.Participating
	}
	return m
}

// multicastCipher is nil for a device that lacks the MuSiK. It needs mu.
func (c *courier) multicastCipher(d *device) mcptt.Cipher {
	if !d.Multicast {
		return nil
	}
	p, err := c.multicastKey()
	if err != nil || d.Delivered[p.id] != p.stamp() {
		return nil
	}
	if c.multicast.stamp != p.stamp() {
		c.multicast.stamp, c.multicast.cipher = p.stamp(), srtp.New(p.key, mikey.MulticastFloor).SentBy(c.server.sender)
	}
	return c.multicast.cipher
}
