package iwf

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
)

// servers knows which MCPTT server is in use, and whether it has fallen silent.
type servers struct {
	// list is in order of preference.
	list    []mcptt.Address
	current int
	// silentSince is when the first request left after which the server has said nothing.
	silentSince time.Time
	// probed is true once it has been asked something that it answers at once.
	probed bool
}

func (s *servers) inUse() mcptt.Address          { return s.list[s.current] }
func (s *servers) knows(peer mcptt.Address) bool { return slices.Contains(s.list, peer) }

func (s *servers) asked(now time.Time, peer mcptt.Address) {
	if len(s.list) > 1 && peer == s.inUse() && s.silentSince.IsZero() {
		s.silentSince = now
	}
}

// heard takes any message as a sign of life, but for the answers that a transport makes up.
func (s *servers) heard(m mcptt.Message) {
	response, _ := m.Body.(*mcptt.Response)
	if m.Peer == s.inUse() && (response == nil || response.Status != mcptt.StatusTimeout && response.Status != mcptt.StatusOverloaded) {
		s.silentSince, s.probed = time.Time{}, false
	}
}

func (s *servers) deadline(patience time.Duration) time.Time {
	switch {
	case s.silentSince.IsZero():
		return time.Time{}
	case s.probed:
		return s.silentSince.Add(patience)
	}
	return s.silentSince.Add(patience / 2)
}

// watchServer moves to the next server when the one in use is silent. An ordinary call may
// wait long for its members, so half way the server is asked to confirm an affiliation.
func (r *radios) watchServer() {
	s := &r.servers
	switch {
	case !deadline.Due(s.deadline(r.config.Failover), r.now):
	case s.probed:
		r.useServer((s.current + 1) % len(s.list))
	default:
		s.probed = true
		if c := r.affiliatedChannel(); c != nil {
			c.Members[0].Want()
		}
	}
}

func (r *radios) affiliatedChannel() *channel {
	return find(r.channels, func(c *channel) bool { return c.hosted == nil && len(c.Members) > 0 && !c.Members[0].Leaving })
}

// tryPreferred asks whether the first server is back, with an affiliation that it needs anyway.
func (r *radios) tryPreferred() {
	if c := r.affiliatedChannel(); c != nil && r.servers.current != 0 {
		probe := c.envelope(c.Members[0].User, &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{gatewayClient}})
		probe.Peer = r.servers.list[0]
		r.asked.Ask(c, probe, purpose{})
	}
}

// preferredAnswered returns to the first server, unless that would end a call.
func (r *radios) preferredAnswered(response *mcptt.Response) {
	if response.Status.OK() && r.servers.current != 0 && len(r.sessions) == 0 {
		r.useServer(0)
	}
}

// useServer gives up what waits at the server in use, and tells another all that stands.
func (r *radios) useServer(index int) {
	left, unanswered := r.servers.inUse(), mcptt.Respond(mcptt.StatusTimeout)
	for _, c := range r.channels {
		if c.hosted == nil {
			c.abandon(left, unanswered)
		}
	}
	for id, why := range r.asked {
		if why.channel == nil || why.channel.hosted == nil {
			delete(r.asked, id)
		}
	}
	for id, l := range r.sessions {
		if l.To.Peer == left {
			delete(r.sessions, id)
		}
	}
	r.servers = servers{list: r.servers.list, current: index}
}

func (c *channel) abandon(server mcptt.Address, unanswered *mcptt.Response) {
	for _, l := range slices.Backward(c.legs) {
		if l.To.Peer == server {
			l.hangUp(unanswered, unanswered.Err())
		}
	}
	for _, j := range slices.Clone(c.Jobs) {
		if j.Phase == job.Sent {
			c.answered(j, false, true, unanswered)
		}
		if !j.Stands || !c.Private() {
			j.Want()
		}
	}
	for _, m := range c.Members {
		m.Answered()
	}
	c.askAgain()
}
