package route

import (
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/direct"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
)

var errReleased = fmt.Errorf("%w: released first", client.ErrFloorDenied)

// direct returns the radio's call with a party, if that is the one to act in. The server's
// comes first, unless the user is talking directly, or is answering somebody who did. Her own
// emergency call always goes where the dispatcher is.
func (p *Part) direct(party mcptt.Party) *direct.Call {
	switch c, leg := p.radio.With(party), p.legs.With(party); {
	case c == nil || p.buttons.Held(party, mcptt.ViaDirect) || p.signOn.Lost():
		return c
	case p.distress.Granted(party) != mcptt.Emergency && (!leg.Active() && !leg.Ringing() || p.radio.AwaitsReply(c)):
		return c
	}
	return nil
}

// DirectSpeech reports whether speech to a party is for the radio, and whether it is wanted there.
func (p *Part) DirectSpeech(party mcptt.Party) (direct, mayTalk bool) {
	c := p.direct(party)
	direct = c != nil && (c.MayTalk() || !p.legs.With(party).MayTalk())
	return direct, direct && c.MayTalk()
}

// Press is the talk button. With opens, it starts the call if there is none.
func (p *Part) Press(party mcptt.Party, command mcptt.CommandID, opens bool) {
	p.legs.JoinOverheard(party)
	command = p.Await(client.Call{Command: command, Party: party}, client.ForFloor)
	switch c, leg := p.direct(party), p.legs.With(party); {
	case c != nil && c.Ringing(), c == nil && leg.Ringing():
		p.Finish(command, client.ErrNoCall)
	case c != nil:
		p.holdForReturn(party)
		p.radio.Press(party)
	case leg.Broadcasting() && p.distress.CallsAreEmergencies() && p.distress.MayCall(party, mcptt.Emergency) && !p.distress.Own(party):
		p.Place(client.Call{Party: party, Talk: true, ByButton: true}) // Only an upgrade lets her be heard.
	case leg != nil || p.buttons.Held(party, mcptt.ViaServer):
		p.legs.Press(party)
	case p.radio.With(party) != nil: // Her emergency call goes on directly, but the server has let its own hang up.
		p.Place(client.Call{Party: party, Type: mcptt.Emergency, Talk: true, ByButton: true})
	case opens:
		p.Place(client.Call{Party: party, Talk: true, ByButton: true})
	default:
		p.Finish(command, client.ErrNoCall)
	}
}

// Broadcast is the talk button for a broadcast.
func (p *Part) Broadcast(party mcptt.Party, command mcptt.CommandID) {
	if command = p.Await(client.Call{Command: command, Party: party}, client.ForFloor); party.Private() {
		p.Finish(command, fmt.Errorf("%w: only a group has broadcasts", client.ErrNoParty))
		return
	}
	p.Place(client.Call{Party: party, OneWay: mcptt.Broadcast, ByButton: true})
}

// holdForReturn holds the button at a server that is lost or slow too, if a call waits there.
func (p *Part) holdForReturn(party mcptt.Party) {
	if p.distress.Calling(party) || p.signOn.Lost() && p.legs.With(party).Active() {
		p.buttons.Hold(party, mcptt.ViaServer)
	}
}

// Release lets go of the button in both calls with a party.
func (p *Part) Release(party mcptt.Party) error {
	p.buttons.Drop(party, client.BothWays, errReleased)
	if p.radio.With(party) == nil && p.legs.With(party) == nil && !p.distress.Calling(party) {
		return client.ErrNoCall
	}
	return nil
}

// stranded reports whether the button is held at a server that does not carry her speech.
func (p *Part) stranded(party mcptt.Party) bool {
	return p.buttons.Held(party, mcptt.ViaServer) && (p.signOn.Silent() || !p.legs.With(party).MayTalk())
}

// carryButtons keeps a held button where the user can be heard. She goes direct when the server
// is lost, and comes back only once it has granted her the floor, so that no speech is lost then.
func (p *Part) carryButtons() {
	for _, h := range p.buttons.All() {
		party, leg := h.Party, p.legs.With(h.Party)
		switch goesDirect := p.offNetwork() || p.movedOff(party); {
		case h.Way == mcptt.ViaDirect && p.radio.With(party) == nil:
			p.buttons.Strand(h)
		case h.Way == mcptt.ViaDirect:
			if p.buttons.Granted(party, mcptt.ViaServer) && leg.MayTalk() {
				p.buttons.Drop(party, mcptt.ViaDirect, nil)
			}
		case goesDirect && p.stranded(party) && !p.buttons.Held(party, mcptt.ViaDirect) && p.carryOff(h):
		case leg != nil || p.distress.Calling(party) && !p.signOn.Stopped():
		case errors.Is(h.Cause(), client.ErrCallLost) && !party.Private() && !p.signOn.Lost():
			p.buttons.Interrupt(party, mcptt.ViaServer, nil)
			if p.Place(client.Call{Party: party, Talk: true, ByButton: true}); p.legs.With(party) == nil && !p.distress.Calling(party) {
				p.buttons.Strand(h)
			}
		default:
			p.buttons.Strand(h)
		}
	}
}

// carryOff goes on directly with a call that the server was carrying, or was about to.
func (p *Part) carryOff(h *talk.Hold) bool {
	if p.legs.With(h.Party) == nil && !p.distress.Calling(h.Party) && !errors.Is(h.Cause(), client.ErrOffline) && !errors.Is(h.Cause(), client.ErrCallLost) {
		return false
	}
	placed := p.radio.Place(client.Call{Party: h.Party, Type: p.distress.Granted(h.Party), Talk: true}) == nil
	return placed && (p.legs.With(h.Party) != nil || p.distress.Calling(h.Party))
}
