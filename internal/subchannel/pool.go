// Package subchannel lends the subchannels of a server's multicast bearers to groups.
package subchannel

import (
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// Pool is a role.BearerPool. The zero Pool has no bearer.
type Pool struct {
	mu      sync.Mutex
	bearers []mcptt.MulticastBearer
	// free has the longest unused subchannel first, since a client that missed an Unmap
	// stays on its subchannel for a moment.
	free []loan
	lent map[mcptt.GroupID]loan
}

type loan struct {
	bearer     mcptt.TMGI
	subchannel mcptt.Subchannel
}

// Fill gives the pool its bearers, once.
func (p *Pool) Fill(bearers []mcptt.MulticastBearer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bearers, p.lent = bearers, map[mcptt.GroupID]loan{}
	for _, bearer := range bearers {
		for _, subchannel := range bearer.Subchannels {
			p.free = append(p.free, loan{bearer.TMGI, subchannel})
		}
	}
}

// Bearers returns what Fill was given.
func (p *Pool) Bearers() []mcptt.MulticastBearer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bearers
}

// Take lends a group a free subchannel of a bearer, in place of any that it has.
func (p *Pool) Take(group mcptt.GroupID, bearer mcptt.TMGI) (mcptt.Subchannel, bool) {
	p.Give(group)
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.free, func(l loan) bool { return l.bearer == bearer })
	if i < 0 {
		return mcptt.Subchannel{}, false
	}
	p.lent[group] = p.free[i]
	p.free = slices.Delete(p.free, i, i+1)
	return p.lent[group].subchannel, true
}

// Give takes back a group's subchannel, if it has one.
func (p *Pool) Give(group mcptt.GroupID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l, has := p.lent[group]; has {
		delete(p.lent, group)
		p.free = append(p.free, l)
	}
}
