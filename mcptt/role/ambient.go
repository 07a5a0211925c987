package role

import (
	"cmp"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/ambient"
)

// refuseAmbient returns the answer to ambient listening that the two users' function cannot take, or
// nil. No participating function of ours has judged a caller from another server, so that is done here.
func (c *Controlling) refuseAmbient(in Received) *mcptt.Response {
	m, how := in.Message, part.AmbientOf(in.Message)
	switch {
	case how == mcptt.TwoWay:
	case m.Peer != "" && !cmp.Or(in.Sender, in.Gateway).MayListen(how):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoAmbientListening)
	case c.conference.Running() && !c.conference.Ambient():
		return &mcptt.Response{Status: mcptt.StatusBusy, Reason: "the two users are in a call"}
	}
	return nil
}

// admitPrivate makes room for an Invite between two users, or returns its refusal.
func (c *Controlling) admitPrivate(in Received) *mcptt.Response {
	m := in.Message
	refusal := c.refuseAmbient(in)
	if refusal != nil && m.Peer != "" {
		c.out.Note(ambient.Refused(ambient.Event(part.AmbientOf(m), m.User, m.Partner), refusal))
	}
	if _, invites := m.Body.(*mcptt.Invite); invites && refusal == nil && c.conference.Ambient() {
		c.conference.EndAmbient(m.User)
		c.logCall()
	}
	return refusal
}

// admit lets the watch on ambient listening see a request, and reports false if it has refused it.
func (p *Participating) admit(m mcptt.Message) bool {
	refusal := p.ambient.Admit(m)
	if refusal != nil {
		p.out.step.Reply(m, refusal)
	}
	return refusal == nil
}

// settleAmbient puts the events of calls that have ended first, since nothing may follow an [OpenMedia].
func (p *Participating) settleAmbient() {
	if !p.ambient.Watching() {
		return
	}
	effects := p.out.effects
	p.out.effects = nil
	p.ambient.Settle()
	p.out.effects = append(p.out.effects, effects...)
}
