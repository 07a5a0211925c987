package calls

import (
	"cmp"
	"fmt"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// remove hangs up (TS 24.379 6.2.5.1) and frees a call. What waits for it goes on waiting, and
// a request that it carried finds another way.
func (p *Part) remove(c *Call, cause error) {
	info := p.Describe(c)
	info.Active, info.MayTalk, info.Talker = false, false, ""
	r, _ := c.asking()
	c.leg.HangUp(p, mcptt.Respond(mcptt.StatusBusy), request{})
	p.refuseCrossed(c)
	p.dropChanges(c, cause)
	p.calls, p.closing = part.Without(p.calls, c), append(p.closing, c)
	p.buttons.Interrupt(c.Party(), mcptt.ViaServer, cause)
	if c.next != 0 {
		p.CloseMedia(c.next)
	}
	if p.CloseMedia(c.media); c.announced {
		p.TellEnded(info, cause)
	}
	p.distress.Queue(r.Request)
}

// End ends a call. With redial, the user's emergency call is made again.
func (p *Part) End(c *Call, cause error, redial bool) {
	p.remove(c, cause)
	p.FinishAll(c.Party(), client.ForCall, cmp.Or(cause, client.ErrCallEnded))
	if !c.ambient() {
		p.distress.Step(emergency.ClientCallEnded{Party: c.Party(), Redial: redial})
	}
}

// lose is End for a leg that the server no longer has, unless it has offered another.
func (p *Part) lose(c *Call, cause error, redial bool) {
	if c.crossed != nil {
		p.yield(c)
	} else {
		p.End(c, cause, redial)
	}
}

// fail ends a call whose request r has failed, and takes the Invite that crossed it.
func (p *Part) fail(c *Call, r distress.Request, response *mcptt.Response, cause error) {
	crossed := c.crossed
	c.crossed = nil
	p.distress.Answer(r, response, cause)
	if p.End(c, cause, p.distress.Calling(c.Party())); crossed != nil {
		p.Invited(*crossed, crossed.Body.(*mcptt.Invite))
	}
}

// Hangup leaves, abandons or declines a call. The command waits for the answer to a Bye.
func (p *Part) Hangup(party mcptt.Party, command mcptt.CommandID) {
	switch c := p.toHangUp(party); {
	case c != nil:
		if !c.leg.HangUp(p, mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined), request{hangup: command}) {
			p.Done(command, nil)
		}
		p.End(c, nil, false)
	case p.distress.Calling(party):
		p.distress.Step(emergency.ClientCallEnded{Party: party})
		p.Done(command, nil)
	default:
		p.Done(command, client.ErrNoCall)
	}
}

// Abandon gives up an ordinary call that is being made, if nobody waits for it any more.
func (p *Part) Abandon(party mcptt.Party) {
	if c := p.toHangUp(party); c != nil && c.began.IsZero() && !p.Waits(party, client.ForCall) && !p.distress.Calling(party) {
		p.fail(c, distress.Request{}, mcptt.Respond(mcptt.StatusRequestTerminated), nil)
	}
}

// released handles a Bye, which is also how a transport says that a leg has died. The user's
// emergency call is made again if the server is out of reach or turns out to have restarted,
// and not if the server ended it.
func (p *Part) released(c *Call, cause error) {
	own := p.distress.Own(c.Party())
	if p.lose(c, cause, p.distress.Calling(c.Party()) || !p.signOn.Online()); own {
		p.signOn.Hurry()
	}
}

// Stop hangs up every call, and withdraws no emergency.
func (p *Part) Stop() {
	for _, c := range p.All() {
		p.remove(c, nil)
		p.FinishAll(c.Party(), client.ForCall, client.ErrCallEnded)
	}
}

// Leave hangs up every call, since the user goes off the network. Her emergency call is made again
// on her return.
func (p *Part) Leave() {
	for _, c := range p.All() {
		p.End(c, client.ErrOffline, true)
	}
}

// Offline ends the ordinary calls that were held for the registration.
func (p *Part) Offline(cause error) {
	for _, c := range p.All() {
		if c.is(leg.Idle) && !c.overheard && !p.distress.Calling(c.Party()) {
			p.End(c, fmt.Errorf("%w: %w", client.ErrOffline, cause), false)
		}
	}
}

// GiveUpRaise keeps a priority call that is over from reaching the server later.
func (p *Part) GiveUpRaise(party mcptt.Party) {
	if p.distress.Calling(party) && p.With(party).Active() {
		p.distress.Step(emergency.ClientCallEnded{Party: party})
	} else if p.distress.Calling(party) {
		p.Hangup(party, 0)
	}
}
