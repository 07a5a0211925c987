// Package audience announces multicast bearers to a user's devices, and tells their groups who
// listens (TS 24.379 14.2). None of it is stored: after a restart a device is on unicast until
// it is announced to again.
package audience

import (
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/notices"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Listeners is the multicast of one user. A nil one is a server that has none.
type Listeners struct {
	*part.Context
	devices *signon.Registry
	groups  *membership.Groups
	post    *notices.Post
	pool    part.BearerPool
	all     []*listener
}

type listener struct {
	device    *signon.Device
	announced []mcptt.TMGI
	// status lists the bearers that the device listens to, and told the groups that have it.
	status mcptt.ListeningStatus
	told   []mcptt.GroupID
}

// New returns the listeners to a pool's bearers; nil if there is no pool.
func New(devices *signon.Registry, groups *membership.Groups, post *notices.Post, pool part.BearerPool) *Listeners {
	if pool == nil {
		return nil
	}
	return &Listeners{Context: devices.Context, devices: devices, groups: groups, post: post, pool: pool}
}

func (ls *Listeners) of(device *signon.Device) *listener {
	if ls == nil {
		return nil
	}
	return part.Find(ls.all, func(l *listener) bool { return l.device == device })
}

// AnnounceAnew follows the service settings, which a device publishes whenever it has started
// or has been out of touch.
func (ls *Listeners) AnnounceAnew(device *signon.Device) {
	if l := ls.of(device); l != nil {
		l.announced, l.status = nil, mcptt.ListeningStatus{}
	} else if ls != nil {
		ls.all = append(ls.all, &listener{device: device})
	}
}

// Settle ends every step.
func (ls *Listeners) Settle() {
	if ls == nil {
		return
	}
	ls.all = slices.DeleteFunc(ls.all, func(l *listener) bool {
		gone := ls.devices.Device(l.device.ID()) != l.device || !l.device.Registered(ls.Now)
		if gone {
			l.status = mcptt.ListeningStatus{}
		} else if l.announced == nil {
			ls.announce(l)
		}
		ls.tellGroups(l, false)
		return gone
	})
}

// announce is TS 24.379 14.2.2.2.
func (ls *Listeners) announce(l *listener) {
	bearers := ls.pool.Bearers()
	for _, bearer := range bearers[:min(len(bearers), part.MaxBearers)] {
		l.announced = append(l.announced, bearer.TMGI)
		lines, _ := part.LinesOf(bearer)
		ls.Request(ls.devices.ToClient(l.device, mcptt.Party{}, &mcptt.Announcement{
			Bearer: bearer.TMGI, QCI: bearer.QCI, ServiceAreas: bearer.ServiceAreas, Control: bearer.Control, Lines: lines,
		}))
	}
}

// tellGroups keeps the device's groups in step with its status. Only those that this server
// controls use its bearers.
func (ls *Listeners) tellGroups(l *listener, changed bool) {
	var groups []mcptt.GroupID
	if l.status.Listening {
		for _, a := range ls.groups.Snapshot().Affiliations {
			if a.Client == l.device.ID() && a.State == mcptt.Affiliated && !ls.Remote(a.Group) {
				groups = append(groups, a.Group)
			}
		}
	}
	tell := func(group mcptt.GroupID, status mcptt.ListeningStatus) {
		m := ls.ToControlling(l.device.ID(), mcptt.Party{Group: group}, &status)
		m.Peer = ""
		ls.Request(m)
	}
	for _, group := range l.told {
		if !slices.Contains(groups, group) {
			tell(group, mcptt.ListeningStatus{})
		}
	}
	for _, group := range groups {
		if changed || !slices.Contains(l.told, group) {
			tell(group, l.status)
		}
	}
	l.told = groups
}

// Status is TS 24.379 14.2.3.
func (ls *Listeners) Status(device *signon.Device, status *mcptt.ListeningStatus) {
	l := ls.of(device)
	if l == nil {
		return
	}
	onward := *status
	onward.Bearers = slices.DeleteFunc(slices.Clone(l.announced), func(bearer mcptt.TMGI) bool {
		if slices.ContainsFunc(status.Bearers, func(named mcptt.TMGI) bool { return strings.EqualFold(string(bearer), string(named)) }) {
			return !status.Listening
		}
		return status.Call != "" || !slices.Contains(l.status.Bearers, bearer)
	})
	if onward.Listening = len(onward.Bearers) > 0; status.Call == "" {
		l.status = onward
		ls.tellGroups(l, true)
	} else {
		ls.Forward(device, part.GroupOfCall(status.Call), &onward)
	}
}

// Forward sends on what a device says about a group's multicast, if it listens to that.
func (ls *Listeners) Forward(device *signon.Device, group mcptt.GroupID, body mcptt.Body) {
	if l := ls.of(device); l != nil && slices.Contains(l.told, group) {
		ls.post.Forward(device, mcptt.Party{Group: group}, body)
	}
}
