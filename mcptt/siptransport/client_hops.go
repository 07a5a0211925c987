package siptransport

import (
	"context"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// hopTarget is one address of a server. Its flow is zero while the name is not resolved.
type hopTarget struct {
	server *farServer
	flow   socket.Flow
}

func (h hopTarget) known() bool { return h.flow.Remote.IsValid() }

// hopList is the servers or proxies that may be a client's first hop, in order. It looks
// their names up only when there is a reason, so that an idle device is not woken.
type hopList struct {
	client  *client
	servers []*farServer
	// redirected is where a registrar has sent us, or nil. It comes before servers.
	redirected *farServer
	// home is the last target that answered.
	current, home hopTarget
	// tried are the targets that have failed since then.
	tried []socket.Flow

	looking    map[*farServer]bool
	lookedUp   time.Duration
	lookedOnce bool
}

func newHopList(c *client, servers []*farServer) hopList {
	first := hopTarget{servers[0], servers[0].current}
	return hopList{client: c, servers: servers, current: first, looking: map[*farServer]bool{}}
}

func (h *hopList) all() []hopTarget {
	var all []hopTarget
	for _, s := range append([]*farServer{h.redirected}, h.servers...) {
		for i := 0; s != nil && i < len(s.targets); i++ {
			if !slices.ContainsFunc(all, func(other hopTarget) bool { return other.flow == s.targets[i] }) {
				all = append(all, hopTarget{s, s.targets[i]})
			}
		}
	}
	return all
}

// others returns every target but the current one.
func (h *hopList) others() []hopTarget {
	return slices.DeleteFunc(h.all(), func(to hopTarget) bool { return to.flow == h.current.flow })
}

// isCurrent reports whether source is the first hop, from whatever port.
func (h *hopList) isCurrent(source socket.Source) bool {
	current := h.current.flow
	if source.Scout || source.Flow == current {
		return !source.Scout
	}
	return source.Protocol == socket.UDP && current.Protocol == socket.UDP && source.Remote.Addr() == current.Remote.Addr() &&
		source.Flow != h.client.registration.serviceProxy.flow &&
		!slices.ContainsFunc(h.all(), func(to hopTarget) bool { return to.flow == source.Flow })
}

// answered notes that the current target has.
func (h *hopList) answered() { h.home, h.tried = h.current, nil }

// next gives up the current target, and returns the best that has not failed.
func (h *hopList) next() (hopTarget, bool) {
	if !slices.Contains(h.tried, h.current.flow) {
		h.tried = append(h.tried, h.current.flow)
	}
	for _, to := range h.all() {
		if !slices.Contains(h.tried, to.flow) {
			return to, true
		}
	}
	return hopTarget{}, false
}

// base returns the target to wait at when none answers: home, which has our calls, unless
// DNS has dropped it.
func (h *hopList) base() hopTarget {
	switch all := h.all(); {
	case slices.Contains(all, h.home):
		return h.home
	case len(all) > 0:
		return all[0]
	}
	return h.current
}

// first returns the target to start with. It leaves a preferred server's lookup some time,
// and returns what is left of that.
func (h *hopList) first() (to hopTarget, wait time.Duration) {
	t := h.client.t
	left := h.lookedUp + t.timers.Failover/2 - t.clock.Now()
	for _, s := range h.servers {
		if len(s.targets) > 0 {
			return hopTarget{s, s.targets[0]}, 0
		}
		if h.looking[s] && left > 0 {
			return hopTarget{}, left
		}
	}
	return hopTarget{}, 0
}

// refresh looks the names up again, unless that has just been done.
func (h *hopList) refresh() {
	if t := h.client.t; !h.lookedOnce || t.clock.Now()-h.lookedUp >= t.timers.Failover/2 {
		h.lookUp()
	}
}

func (h *hopList) lookUp() {
	c := h.client
	for _, s := range h.servers {
		if h.looking[s] || s.name.Numeric() != nil {
			continue
		}
		h.looking[s], h.lookedUp, h.lookedOnce = true, c.t.clock.Now(), true
		c.aside(func(ctx context.Context) func() {
			targets, whole := c.t.directory.lookUp(ctx, s)
			return func() {
				s.learn(targets, whole)
				if delete(h.looking, s); h.current.known() {
					c.watchdog.scout()
				} else {
					c.uplink.choose()
				}
			}
		})
	}
}
