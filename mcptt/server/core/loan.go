package core

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// borrowPause is how often a call that has found no subchannel asks again.
const borrowPause = time.Second

type subchannel struct {
	bearer mcptt.TMGI
	mcptt.Subchannel
	used bool
}

// pool is the table's store of multicast subchannels.
type pool struct {
	bearers []mcptt.MulticastBearer
	// free has the longest unused first, since a client that missed an Unmap stays on its
	// subchannel for a moment.
	free []subchannel
}

func (p *pool) fill(bearers []mcptt.MulticastBearer) {
	p.bearers = bearers
	for _, bearer := range bearers {
		for _, s := range bearer.Subchannels {
			p.free = append(p.free, subchannel{bearer: bearer.TMGI, Subchannel: s})
		}
	}
}

// lend sends one subchannel of each bearer along with a turn that may want one. A priority
// call must have it at once, to invite by multicast.
func (p *pool) lend(c *Cell, jobs []*Job) {
	if c.loan == nil {
		return
	}
	c.loan.offered.bearers = p.bearers
	wants := func(job *Job) bool {
		return job.borrows || role.IndicationOf(job.Message.Body).CallType() != mcptt.Normal
	}
	if c.subject.Group == "" || !slices.ContainsFunc(jobs, wants) {
		return
	}
	for _, bearer := range p.bearers {
		if i := slices.IndexFunc(p.free, func(s subchannel) bool { return s.bearer == bearer.TMGI }); i >= 0 {
			c.loan.offered.free = append(c.loan.offered.free, p.free[i])
			p.free = slices.Delete(p.free, i, i+1)
		}
	}
	c.loan.offeredTo = jobs[slices.IndexFunc(jobs, wants)]
}

func (p *pool) takeBack(returned []subchannel) {
	for _, s := range returned {
		at := 0
		if s.used {
			at, s.used = len(p.free), false
		}
		p.free = slices.Insert(p.free, at, s)
	}
}

// loan is the [role.BearerPool] of one role. It is the cell's own, so a step takes no lock.
type loan struct {
	// offered is written by the table, before a turn. Its subchannels are for one job.
	offered   pool
	offeredTo *Job

	pool
	taken []subchannel
	// wanted is true when the role has asked in vain. The table is not asked before askAt.
	wanted bool
	askAt  time.Time
}

func (l *loan) receive(job *Job) {
	if l.bearers = l.offered.bearers; job == l.offeredTo {
		l.free, l.offered.free, l.offeredTo = append(l.free, l.offered.free...), nil, nil
	}
}

func (l *loan) Bearers() []mcptt.MulticastBearer { return l.bearers }

func (l *loan) Take(group mcptt.GroupID, bearer mcptt.TMGI) (mcptt.Subchannel, bool) {
	l.Give(group)
	i := slices.IndexFunc(l.free, func(s subchannel) bool { return s.bearer == bearer })
	if l.wanted = i < 0; l.wanted {
		return mcptt.Subchannel{}, false
	}
	l.free[i].used, l.askAt = true, time.Time{}
	l.taken = append(l.taken, l.free[i])
	l.free = slices.Delete(l.free, i, i+1)
	return l.taken[0].Subchannel, true
}

func (l *loan) Give(mcptt.GroupID) { l.free, l.taken = append(l.free, l.taken...), nil }

// settle ends a step. It returns to the table what is unused, and asks for what was wanted.
func (l *loan) settle(now time.Time, c *Cell, effects []role.Effect) []role.Effect {
	borrows := l.wanted && !now.Before(l.askAt)
	if l.wanted = false; borrows {
		l.askAt = now.Add(borrowPause)
	} else if len(l.free) == 0 {
		return effects
	}
	job := &Job{cell: c, borrows: borrows, returned: l.free, Trail: Trail{Arrived: now}}
	l.free = nil
	return append(effects, job)
}
