// Package hosted is the controlling role for a group that the LMR system defines
// (TS 29.380 5.3). It is the server's own [role.Controlling], in which all the radios
// are one member, with the floor left to the LMR system.
package hosted

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Group is one such group. Its inputs are posted, and [Group.Run] takes them.
type Group struct {
	host        *role.Host
	controlling *role.Controlling
	// inbox waits for Run, and while the role is opening its media.
	inbox   []role.Input
	opening bool
	// media is the relay session, which the role knows as innerMedia.
	media, innerMedia role.MediaID
	effects           []role.Effect
	arbiter
}

// New returns a group. The users who have a gateway at config.Host are the radios.
func New(config role.ServerConfig, documents role.Documents) (g *Group, err error) {
	g = &Group{host: config.Host, inbox: []role.Input{documents}}
	g.host.FloorPolicy = &g.arbiter
	g.controlling, err = role.NewControlling(config)
	return g, err
}

// Snapshot returns the role's records.
func (g *Group) Snapshot() []mcptt.Record { return g.controlling.Snapshot() }

// Post takes a message, or an input of the relay session.
func (g *Group) Post(in role.Input) {
	switch typed := in.(type) {
	case role.MediaOpened:
		g.opening, g.media, typed.Media = false, typed.Media, g.innerMedia
		g.inbox = slices.Insert(g.inbox, 0, role.Input(typed))
		return
	case role.FloorPacket:
		g.noteRelease(typed)
		in = role.FloorPacket{Media: g.innerMedia, From: typed.From, Data: slices.Clone(typed.Data)}
	case role.SpeechHeard:
		in = role.SpeechHeard{Media: g.innerMedia, From: typed.From}
	}
	g.inbox = append(g.inbox, in)
}

// EndCall releases everybody.
func (g *Group) EndCall() { g.Post(role.Resign{}) }

// Run steps the role with what waits, and fires its timers. It returns all effects since
// the last Run: a server role's, and [Referral]. A [role.OpenMedia] names no session.
func (g *Group) Run(now time.Time) (effects []role.Effect) {
	for len(g.inbox) > 0 && !g.opening {
		in := g.inbox[0]
		g.inbox = g.inbox[1:]
		g.apply(g.controlling.Step(now, in))
		g.referRequests(now)
	}
	if !g.opening && deadline.Due(g.controlling.Deadline(), now) {
		g.apply(g.controlling.Expire(now))
	}
	for len(g.referred) > 0 && deadline.Due(g.referred[0].until, now) {
		g.deny(0)
	}
	effects, g.effects = g.effects, nil
	return effects
}

// Deadline returns the next timer.
func (g *Group) Deadline() time.Time {
	if len(g.referred) > 0 {
		return deadline.Earliest(g.controlling.Deadline(), g.referred[0].until)
	}
	return g.controlling.Deadline()
}

func (g *Group) emit(effect role.Effect) { g.effects = append(g.effects, effect) }

// apply renames the media session, and copies what the role would reuse in its next step.
func (g *Group) apply(effects []role.Effect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send, *role.Save:
			g.emit(effect)
		case *role.OpenMedia:
			g.opening, g.innerMedia = true, effect.Media
			g.emit(&role.OpenMedia{})
		case *role.SendFloor:
			if !isReferral(effect.Packet) {
				g.emit(&role.SendFloor{Media: g.media, To: slices.Clone(effect.To), Packet: slices.Clone(effect.Packet)})
			}
		case *role.SetTalkers:
			g.talkers = slices.Clone(effect.Talkers)
			g.emit(&role.SetTalkers{Media: g.media, Talkers: g.talkers})
		case *role.SetLeg:
			g.emit(&role.SetLeg{Media: g.media, Leg: effect.Leg})
		case *role.RemoveLeg:
			g.withdraw(effect.Leg)
			g.emit(&role.RemoveLeg{Media: g.media, Leg: effect.Leg})
		case *role.CloseMedia:
			g.emit(&role.CloseMedia{Media: g.media})
			g.arbiter = arbiter{}
		}
	}
}
