package calls

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

// This file keeps a running call alive through outages and moves.

const (
	// glarePause is shorter than a server's, so that the client's Update wins the next round.
	glarePause  = 100 * time.Millisecond
	lastRefresh = 4 * time.Second
)

// upkeep ends every step of a call.
func (p *Part) upkeep(c *Call) {
	party, silent := c.Party(), p.signOn.Silent()
	if silent && !c.silent && c.Active() {
		p.buttons.Interrupt(party, mcptt.ViaServer, client.ErrOffline)
		c.floor.Forget()
	}
	p.followBroadcast(c)
	if c.silent = silent; c.refresh.Wake(p.Now, false) && !silent && c.is(leg.Established) && !c.leg.Updating() && c.next == 0 {
		p.update(c, distress.Request{Sent: p.Now})
	}
	p.sendChange(c)
	// A request that is about to go in an offer, or from ports that the server does not know, waits.
	c.floor.Follow(silent || c.moving || p.distress.Unsent(party) || p.owesBroadcast(c))
	if c.floor == nil && c.MayTalk() {
		p.FinishAll(party, client.ForFloor, nil)
	}
}

// refreshed takes the final answer to any Update, which shows that the leg lives.
func (p *Part) refreshed(c *Call, response *mcptt.Response) {
	if c.refresh.Answered(); c.refresh.Phase == job.Idle {
		p.refuseCrossed(c)
		c.due = time.Time{}
	}
	switch {
	case !c.moving || !response.Status.Transient():
		c.moving, c.refresh.Pause = c.moving && c.refresh.Phase != job.Idle, 0
	case response.Status == mcptt.StatusRequestPending:
		c.refresh.Phase, c.refresh.Due = job.Resting, p.Now.Add(glarePause)
	default:
		c.refresh.Fail(p.Now, response.RetryAfter, max(lastRefresh, response.RetryAfter))
	}
}

// Move takes new ports for every call, since the device may have another address. The old ones
// serve until then.
func (p *Part) Move() {
	for _, c := range p.calls {
		if c.next == 0 && c.leg.Local.Endpoint.Audio.IsValid() {
			c.next = p.OpenMedia()
		}
	}
}

// reopened offers the server the new ports (RFC 3264 8.3.1). Without any, the call keeps the old.
func (p *Part) reopened(c *Call, endpoint mcptt.Endpoint) {
	if !endpoint.Audio.IsValid() {
		p.CloseMedia(c.next)
		c.next = 0
		return
	}
	if p.CloseMedia(c.media); !c.leg.Local.Endpoint.Floor.IsValid() {
		endpoint.Floor = netip.AddrPort{}
	}
	c.media, c.next, c.leg.Local.Endpoint = c.next, 0, endpoint
	if c.floor.Move(c.media); c.Active() {
		p.connect(c)
	}
	if c.moving = c.leg.State == leg.Inviting || c.leg.State == leg.Established; c.moving {
		c.refresh.Want()
	}
}

// Rebound follows a new registration. It ends the calls that a restarted server cannot have: the
// ordinary ones that ran before it last answered, and those that have waited for it since before
// it came back. After a mere outage it gives a new leg to each emergency request, rather than
// wait for the transport to give up. It asks after all others, since dropping a live one would
// cut off its talker.
func (p *Part) Rebound(b signon.Binding) {
	for _, c := range p.All() {
		r, asking := c.asking()
		stuck := asking && r.Sent.Before(b.Since) && !c.moving
		stored := c.Active() && !c.ambient() && p.distress.Status(c.Party()).State != mcptt.Normal
		switch {
		case b.Restarted && (stuck || !stored && !c.began.IsZero() && !c.began.After(b.Before)),
			!b.First && stuck && r.ID != 0 && !c.RingsBack():
			p.End(c, client.ErrCallLost, true)
		case c.is(leg.Established) && !asking && c.began.Before(b.Since):
			c.refresh.Want()
		}
	}
}
