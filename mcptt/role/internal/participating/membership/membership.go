// Package membership keeps the affiliations of a user's devices, and tells the groups and the
// subscribers of them (TS 24.379 9.2.2.2).
package membership

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/raised"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Groups is the affiliations of one user.
type Groups struct {
	*part.Context
	devices       *signon.Registry
	raised        *raised.List
	user          *affiliation.User
	subscriptions []*subscription
	forwards      leg.Table[mcptt.GroupID]
	notifications leg.Table[notification]
	watchers      watchers
	// Dismissals are stored.
	Dismissals []Dismissal
	aliases    *aliases
}

// New returns the stored affiliations.
func New(devices *signon.Registry, raised *raised.List, stored affiliation.UserState) (Groups, error) {
	user, err := affiliation.NewUser(affiliation.UserConfig{State: stored})
	return Groups{Context: devices.Context, devices: devices, raised: raised, user: user}, err
}

// Snapshot returns what is stored.
func (g *Groups) Snapshot() affiliation.UserState { return g.user.Snapshot() }

// Empty reports that nothing is under way.
func (g *Groups) Empty() bool {
	return g.user.Deadline().IsZero() && len(g.forwards) == 0 && len(g.notifications)+len(g.watchers.list)+len(g.watchers.told) == 0 && g.aliases.empty()
}

// Deadline returns the next timer.
func (g *Groups) Deadline() time.Time {
	next := deadline.Earliest(g.user.Deadline(), g.watchers.deadline(), g.aliases.deadline())
	for _, s := range g.subscriptions {
		next = deadline.Earliest(next, s.Expires)
	}
	return next
}

// Expire fires the timers that are due.
func (g *Groups) Expire() {
	for _, s := range slices.Clone(g.subscriptions) {
		if deadline.Due(s.Expires, g.Now) {
			g.notify(s, "")
		}
	}
	g.apply(g.user.Expire(g.Now))
	g.expireWatchers()
	g.expireAliases()
}

// Clients returns the devices that are affiliated to a group.
func (g *Groups) Clients(group mcptt.GroupID) []mcptt.ClientID { return g.user.Clients(group) }

// HasRoom reports whether the user may be affiliated to a group within her limit, N2.
func (g *Groups) HasRoom(group mcptt.GroupID) bool { return g.user.HasRoom(group, g.limit()) }

// Targets returns the registered devices that a controlling function's request is for.
// Another server may name only the user.
func (g *Groups) Targets(m mcptt.Message) (devices []*signon.Device) {
	clients := []mcptt.ClientID{m.Client}
	if m.Client == "" {
		clients = g.user.Clients(m.Group)
	}
	for _, device := range g.devices.Devices() {
		if device.Registered(g.Now) && (len(clients) == 0 || slices.Contains(clients, device.ID())) {
			devices = append(devices, device)
		}
	}
	return devices
}

func (g *Groups) limit() (limit affiliation.Limit) {
	if g.Profile != nil {
		limit.Groups = g.Profile.MaxAffiliations
	}
	for _, device := range g.devices.Devices() {
		if !device.Registered(g.Now) {
			limit.Except = append(limit.Except, device.ID())
		}
	}
	return limit
}

// Affiliate is TS 24.379 9.2.2.2.3.
func (g *Groups) Affiliate(m mcptt.Message, device *signon.Device, request *mcptt.Affiliate) {
	if g.Profile == nil {
		g.Reply(m, part.TryAgain())
		return
	}
	g.asked(device, request.Groups)
	groups := g.withoutDismissed(device, request.Groups)
	g.published(m, g.user.Step(g.Now, affiliation.Publish{Client: device.ID(), Groups: groups, ID: request.ID, Limit: g.limit()}))
}

// published answers a publication, and carries out its effects.
func (g *Groups) published(m mcptt.Message, effects []affiliation.UserEffect) {
	response := &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever}
	if effects[0].(*affiliation.Report).Trimmed {
		response.Warnings = []mcptt.Warning{mcptt.WarningTooManyAffiliations}
	}
	g.Acknowledge(m, response)
	g.apply(effects)
}

// FollowProfile makes the implicit affiliations of devices (TS 24.379 9.2.2.2.15).
func (g *Groups) FollowProfile(devices ...*signon.Device) {
	for _, device := range devices {
		if g.Profile != nil {
			g.step(affiliation.Publish{Client: device.ID(), Groups: g.withoutDismissed(device, g.Profile.ImplicitAffiliations), Add: true, Limit: g.limit()})
		}
	}
}

// Bound follows a registration. Each one refreshes the groups of other servers, which may
// have lost their stores without our knowing.
func (g *Groups) Bound(device *signon.Device, arrival signon.Arrival) {
	if arrival.Back {
		g.step(affiliation.Return{Client: device.ID()})
	} else {
		for _, a := range g.Snapshot().Affiliations {
			if stands, _ := g.raised.In(a.Group); a.Client == device.ID() && (stands.Epoch != "" || g.Remote(a.Group)) {
				g.step(affiliation.Refresh{Group: a.Group})
			}
		}
	}
	if arrival.Back || arrival.Fresh {
		g.tellWatchers("")
	}
	if arrival.Fresh {
		g.notifyDevice(device) // It may have been signed off, and not have noticed.
		g.FollowProfile(device)
	} else if arrival.Back {
		g.notifyAll("")
		g.notifyTopic(mcptt.AliasesOfUser, "")
	}
}

// HeardFrom follows a sign of life. A group that has failed to reach the device pauses
// between its tries, and a refresh of the affiliation ends that pause. device may be nil.
func (g *Groups) HeardFrom(device *signon.Device) {
	if device == nil {
		return
	}
	for _, party := range device.TakePaused() {
		if party.Private() { // Two users have no affiliation to refresh.
			g.Request(g.ToControlling(device.ID(), party, &mcptt.Acknowledgement{}))
		} else {
			g.step(affiliation.Refresh{Group: party.Group})
		}
	}
}

// Forgotten ends a device's subscriptions and affiliations.
func (g *Groups) Forgotten(device *signon.Device) {
	g.subscriptions = slices.DeleteFunc(g.subscriptions, func(s *subscription) bool { return s.device == device })
	g.step(affiliation.Publish{Client: device.ID()})
	g.Deregistered()
}

// Granted follows a request that a group has accepted, which affiliates its sender
// (TS 24.379 9.2.2.2.13).
func (g *Groups) Granted(device *signon.Device, group mcptt.GroupID, asked mcptt.Indication, response *mcptt.Response) {
	if group == "" {
		return
	}
	if g.devices.Device(device.ID()) == device && !group.IsAdHoc() { // That keeps its own list.
		g.step(affiliation.Implicit{Client: device.ID(), Group: group, Announce: g.Remote(group)})
	}
	g.raised.Granted(group, asked, response)
}

// Join affiliates a device to a regroup of users, which may exceed N2.
func (g *Groups) Join(device *signon.Device, regroup mcptt.GroupID) {
	g.step(affiliation.Publish{Client: device.ID(), Groups: []mcptt.GroupID{regroup}, Add: true})
}

// Revoke follows a group's word that the user is no longer a member.
func (g *Groups) Revoke(group mcptt.GroupID) { g.step(affiliation.Revoke{Group: group}) }

// Moved affiliates the devices at the groups' new controlling functions, which may lack the
// old ones' latest records.
func (g *Groups) Moved(groups []mcptt.GroupID) {
	g.aliasesMoved(groups)
	for _, device := range g.devices.Devices() {
		if slices.ContainsFunc(groups, func(group mcptt.GroupID) bool { return slices.Contains(g.Clients(group), device.ID()) }) {
			g.step(affiliation.Return{Client: device.ID()})
		}
	}
	if slices.ContainsFunc(g.raised.Entries(), func(e raised.Entry) bool { return slices.Contains(groups, e.Group) }) {
		g.devices.DoubtRaised()
	}
}

// Answered takes a response.
func (g *Groups) Answered(m mcptt.Message) {
	g.aliasAnswered(m)
	if group, response := g.forwards.Take(m); response != nil {
		if response.Status.OK() {
			g.raised.CheckEpoch(group, response.Epoch)
		}
		g.step(affiliation.Forwarded{Group: group, Status: response.Status})
	}
	g.watchers.answered(m)
	if s, response := g.notifications.Take(m); response != nil {
		g.dismissalsAnswered(s, response.Status)
		if s.device.MissIf(response.Status.Transient()); response.Status == mcptt.StatusNoSession {
			g.unsubscribe(s.subscription)
		}
	}
}

func (g *Groups) step(in affiliation.UserInput) { g.apply(g.user.Step(g.Now, in)) }

func (g *Groups) apply(effects []affiliation.UserEffect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *affiliation.Report:
			g.Changed()
			g.forgetOverruled()
			g.notifyAll(effect.ID)
			g.tellWatchers(effect.ID)
		case *affiliation.Forward:
			g.forwards.Ask(g.Context, g.ToControlling(effect.Arrived, mcptt.Party{Group: effect.Group}, &mcptt.GroupAffiliation{Clients: effect.Clients}), effect.Group)
		}
	}
}
