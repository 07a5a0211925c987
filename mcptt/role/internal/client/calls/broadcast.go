package calls

import (
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
)

// This file is the broadcast group call (TS 24.379 6.2.8.2). A broadcast lasts while the talk button
// is held for it. The offer that asks for the floor says so: an Invite, or in a running call an Update.

// broadcast is a call's part in the user's broadcast.
type broadcast struct {
	// asked is true once an offer has carried the broadcast that the button is held for.
	asked bool
	// opened is true while the call is the one that her broadcast began.
	opened bool
}

// Broadcasting reports whether the call, which may be nil, is a broadcast just now.
func (c *Call) Broadcasting() bool { return c != nil && c.intent.OneWay == mcptt.Broadcast }

func (p *Part) holdForBroadcast(in client.Call) {
	if in.OneWay == mcptt.Broadcast && !in.Party.Private() {
		p.buttons.HoldForBroadcast(in.Party)
	}
}

// owesBroadcast reports whether the server has yet to be told of one.
func (p *Part) owesBroadcast(c *Call) bool {
	return !c.broadcast.asked && p.buttons.Broadcasts(c.Party()) && c.leg.Local.Endpoint.Floor.IsValid()
}

// carryBroadcast returns what the request that has an offer says.
func (p *Part) carryBroadcast(c *Call, offer mcptt.Media) mcptt.OneWay {
	if !offer.Floor.ImplicitRequest || !p.buttons.Broadcasts(c.Party()) {
		return mcptt.TwoWay
	}
	c.broadcast.asked = true
	return mcptt.Broadcast
}

func (p *Part) followBroadcast(c *Call) {
	c.broadcast.asked = c.broadcast.asked && p.buttons.Broadcasts(c.Party())
	if p.owesBroadcast(c) && c.is(leg.Established) && !c.leg.Updating() && c.refresh.Phase == job.Idle {
		c.refresh.Want()
	}
}

// broadcastRefused asks again if the Update crossed another, or was refused for its priority. The
// press must not go on as an ordinary one.
func (p *Part) broadcastRefused(c *Call, r request, refusal *mcptt.Response) {
	switch c.broadcast.asked = false; {
	case refusal.Status == mcptt.StatusRequestPending:
		c.refresh.Phase, c.refresh.Due = job.Resting, p.Now.Add(glarePause)
	case r.ID == 0:
		p.buttons.Drop(c.Party(), mcptt.ViaServer, refusal.Err())
	}
}

// followIndicator takes the floor's word on whether the call is a broadcast. When the caller's
// transmission is complete, so is her call (TS 24.380 6.2.4.6.4 step 6).
func (p *Part) followIndicator(c *Call, outcome talk.Outcome) {
	switch {
	case c.ambient() || outcome.Indicator == 0:
	case !outcome.Indicator.Has(floor.IndicatorBroadcast):
		c.intent.OneWay, c.broadcast.opened = mcptt.TwoWay, false
	case outcome.Idle && c.broadcast.opened && !p.buttons.Held(c.Party(), mcptt.ViaServer) && !p.distress.Calling(c.Party()):
		p.End(c, nil, false)
	default:
		c.intent.OneWay = mcptt.Broadcast
	}
}
