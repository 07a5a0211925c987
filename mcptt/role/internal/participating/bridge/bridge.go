// Package bridge is a participating function's part in calls. A bridge joins a device's leg
// to a controlling function's, and holds the device's bearer (TS 24.379 6.3.2).
package bridge

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/notices"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/raised"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxBridges is how many calls one user may be in, over all devices.
const maxBridges = 256

// Calls is the bridges of one user.
type Calls struct {
	*part.Context
	devices *signon.Registry
	groups  *membership.Groups
	raised  *raised.List
	post    *notices.Post
	// bridges has those that have ended too, while they wait for an answer.
	bridges []*bridge
	opening *opening
	probes  leg.Table[*bridge]
}

type bridge struct {
	device *signon.Device
	// down leads to the device, and up to the controlling function.
	down, up leg.Leg[*passed]
	// fork is set while the device's answer to an invitation is awaited. up is Idle till then.
	fork *fork
	// outdated is true once the device has been told that the invitation's priority has ended.
	outdated bool
	// hunt is set while the callee of the device's Invite is being found, and in each branch of that.
	hunt   *hunt
	bearer mcptt.Bearer
	anchor *anchor
	// regroup is the temporary group whose call this is, if any.
	regroup mcptt.GroupID
	// alias is the one that the controlling function has been given for the user.
	alias mcptt.AliasID
	ended bool
	// stored is true when the bridge has a record, and keepAt is when that is next written.
	stored bool
	keepAt time.Time
}

// passed is the purpose of a request in one leg: the other leg's request that it passes on.
// It is nil for a request of the bridge's own.
type passed struct {
	mcptt.Message
	// asked is a device's indication, as it was vouched for.
	asked mcptt.Indication
	// rejoin marks a Bye after which another server is to invite the device anew.
	rejoin bool
}

// New returns the calls of a user who is in none.
func New(devices *signon.Registry, groups *membership.Groups, raised *raised.List, post *notices.Post) Calls {
	return Calls{Context: devices.Context, devices: devices, groups: groups, raised: raised, post: post}
}

func (b *bridge) party() mcptt.Party { return part.PartyOf(b.up.To) }

func (b *bridge) established() bool { return !b.ended && b.down.State == leg.Established }

func (c *Calls) find(match func(*bridge) bool) *bridge {
	return part.Find(c.bridges, func(b *bridge) bool { return !b.ended && match(b) })
}

// Empty reports that there is no call, and that nothing is under way.
func (c *Calls) Empty() bool { return len(c.bridges) == 0 && c.opening == nil && len(c.probes) == 0 }

// Opening reports that the step must end, for ports to be opened.
func (c *Calls) Opening() bool { return c.opening != nil }

// Urgent reports whether the user is in a priority call.
func (c *Calls) Urgent() bool {
	return c.find(func(b *bridge) bool { return b.bearer.Type != mcptt.Normal }) != nil
}

// Waiting counts the devices' requests that are unanswered.
func (c *Calls) Waiting() (count int) {
	for _, b := range c.bridges {
		count += len(b.up.Pending)
	}
	return count
}

// Receive takes a response, or a request within a leg. A device's request is its own if it is
// in one of its sessions, whatever address it comes from.
func (c *Calls) Receive(m mcptt.Message, located *mcptt.Location) {
	response, _ := m.Body.(*mcptt.Response)
	if response != nil && c.Resolved(m) {
		return
	}
	owns := func(b *bridge) bool {
		if m.From == mcptt.Client {
			return b.down.Owns(m)
		}
		return b.up.Owns(m)
	}
	b := c.find(owns)
	if b == nil && response != nil {
		b = part.Find(c.bridges, func(b *bridge) bool { return owns(b) && (m.From == mcptt.Client || !b.up.Done()) })
	}
	switch {
	case b == nil:
		leg.Disown(c.Context, m)
	case m.From != mcptt.Client && b.hunt != nil:
		c.branchAnswered(b, b.up.Receive(c.Context, m))
	case m.From == mcptt.Client:
		c.fromDevice(b, m, located)
		c.touch(b)
	default:
		c.fromControlling(b, m)
		c.touch(b)
	}
	if b, response := c.probes.Take(m); response != nil && !response.Status.OK() {
		c.hangUp(b)
	}
}

// Settle ends every step.
func (c *Calls) Settle() {
	c.followAliases()
	if c.bridges = slices.DeleteFunc(c.bridges, func(b *bridge) bool { return b.down.Done() && b.up.Done() }); len(c.bridges) == 0 {
		c.bridges = nil
	}
}

// Disconnect ends a device's calls. Those that are established go on if the device has only
// moved, which is then at another address.
func (c *Calls) Disconnect(device *signon.Device, moved bool) {
	for _, b := range c.bridges {
		if b.device == device && moved && b.established() {
			b.down.To.Peer = c.devices.ToClient(device, b.party(), nil).Peer
			c.touch(b)
		} else if b.device == device && !b.ended {
			c.hangUp(b)
			c.branchFailed(b, mcptt.Respond(mcptt.StatusOverloaded))
		}
	}
}

// Moved ends the calls of groups that have a new controlling function. An old one that is only
// cut off from the cluster's store keeps its call, so it is asked first.
func (c *Calls) Moved(groups []mcptt.GroupID) {
	for _, b := range c.bridges {
		if !b.established() || !slices.Contains(groups, b.up.To.Group) || b.up.To.Group.IsAdHoc() { // That invites her anew.
			continue
		}
		if b.bearer.Type == mcptt.ImminentPeril {
			c.devices.DoubtRaised()
		}
		probe := c.ToControlling("", b.party(), &mcptt.GroupAffiliation{Clients: c.groups.Clients(b.up.To.Group)})
		switch b.up.To.Peer {
		case "": // It has hung up, or else is the new one.
		case probe.Peer:
			c.hangUp(b)
		default:
			probe.Peer = b.up.To.Peer
			c.probes.Ask(c.Context, probe, b)
		}
	}
}

// Overheard takes this server's own copy of an update that went by multicast. The device's
// unicast bearer still carries its speech, and so follows the call's priority.
func (c *Calls) Overheard(m mcptt.Message, update *mcptt.Update) {
	if b := c.find(func(b *bridge) bool { return b.up.Owns(m) && b.established() }); b != nil {
		c.setBearer(b, update.Indication, update.Priority)
		c.touch(b)
	}
}

func (c *Calls) hangUp(b *bridge) {
	b.down.HangUp(c.Context, nil, nil)
	c.release(b)
	b.up.HangUp(c.Context, nil, nil)
}

// passBye ends the other leg, and answers only after its far end has: then nothing of the leg
// is still on its way (TS 23.283 10.4.4.1).
func (c *Calls) passBye(b *bridge, other *leg.Leg[*passed], bye mcptt.Message) {
	if said, ok := bye.Body.(*mcptt.Bye); ok {
		other.Reason = said.Reason
	}
	if c.release(b); !other.HangUp(c.Context, mcptt.Respond(mcptt.StatusUnavailable), &passed{Message: bye}) {
		c.Reply(bye, mcptt.Respond(mcptt.StatusOK))
	}
}

// passAnswer answers the Bye or Info that a request has passed on.
func (c *Calls) passAnswer(b *bridge, event leg.Event[*passed]) {
	if event.For == nil {
		return
	}
	if event.For.rejoin && c.devices.Device(b.device.ID()) == b.device {
		c.groups.Bound(b.device, signon.Arrival{Back: true})
	}
	if _, bye := event.For.Body.(*mcptt.Bye); bye {
		event.Response = mcptt.Respond(mcptt.StatusOK)
	}
	c.Reply(event.For.Message, event.Response)
}

// lost follows the refusal of an update that has ended the other leg. On a 408 or 481 the far
// end that was passed it ends its leg by itself (RFC 3261 12.2.1.2).
func (c *Calls) lost(b *bridge, other *leg.Leg[*passed], status mcptt.Status) {
	if status == mcptt.StatusNoSession || status == mcptt.StatusTimeout {
		other.State = leg.Ended
	}
	c.hangUp(b)
}

// setBearer gives a device the priority that the controlling function states, by its
// indicators or by Resource-Priority. With neither, the priority stays.
func (c *Calls) setBearer(b *bridge, stated mcptt.Indication, priority []mcptt.ResourcePriority) {
	if b.ended {
		return
	}
	bearer := &b.bearer
	if bearer.ID == "" {
		bearer.ID, bearer.Group, bearer.Device = mcptt.BearerID(c.NewID()), b.up.To.Group, mcptt.Device{User: c.User, Client: b.device.Name()}
	}
	if len(priority) > 0 || stated.Emergency != mcptt.Absent || stated.ImminentPeril != mcptt.Absent {
		bearer.Type = max(stated.CallType(), c.Service.CallType(priority))
	}
	bearer.Priority = c.Service.ResourcePriority(bearer.Type)
	c.SetBearer(*bearer)
}

// release frees what a bridge holds, and tells nobody.
func (c *Calls) release(b *bridge) {
	if b.ended {
		return
	}
	c.endHunt(b)
	c.forget(b)
	if b.ended = true; b.bearer.ID != "" {
		c.ReleaseBearer(b.bearer.ID)
	}
	if a := b.anchor; a != nil && a.Endpoint.Audio.IsValid() && c.find(func(other *bridge) bool { return other.anchor == a }) == nil {
		c.CloseMedia(a.Media)
	}
}
