package calls

import (
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

// This file is a call whose callee the server finds: a first-to-answer call, or one to a functional
// alias (TS 24.379 11.1.1.2.1.1). Until then its party is the first of the callees, or the alias.

// ErrNotSelected is role.ErrClientNotSelected.
var ErrNotSelected = errors.New("mcptt: another user has answered the call first")

// redirect makes the callee that a response names the call's party, and reports whether she is a new one.
func (p *Part) redirect(c *Call, r *request, response *mcptt.Response) bool {
	from, to := c.Party(), mcptt.Party{Partner: response.Callee}
	if !from.Private() {
		return false
	}
	c.intent.Callees = nil
	if from == to || !p.ValidParty(to) {
		return false
	}
	if rival := p.With(to); rival != nil {
		p.remove(rival, client.ErrReplaced)
	}
	if c.announced { // It has rung under the name that it now loses.
		rung := p.Describe(c)
		rung.Active, rung.MayTalk, c.announced = false, false, false
		p.TellEnded(rung, client.ErrReplaced)
	}
	c.intent.Party, c.leg.To.Partner, r.Party, c.redirected = to, to.Partner, to, true
	p.Redirect(from, to)
	p.buttons.Redirect(from, to)
	p.distress.Redirect(from, to)
	return true
}
