// Package route decides how the user's calls and presses go: as what, and through the server
// or from radio to radio.
package route

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/direct"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// patience is how long a call waits for a server that was thought to be there.
const patience = 2 * time.Second

// Part chooses between the two ways.
type Part struct {
	*client.Context
	signOn   *signon.Part
	distress *distress.Part
	buttons  *talk.Buttons
	legs     *calls.Part
	radio    *direct.Part

	emergencies []*emergencyCall
	// doubt is when the server has been silent about a call for too long.
	doubt time.Time
	mode  mcptt.NetworkMode
}

// emergencyCall is an emergency call of the user's, asked for or granted.
type emergencyCall struct {
	party mcptt.Party
	// due is when to stop waiting for the server; zero when nothing waits.
	due time.Time
	// direct is true once the radio has been told to make it.
	direct bool
}

// New returns the part.
func New(s *signon.Part, d *distress.Part, b *talk.Buttons, legs *calls.Part, radio *direct.Part) *Part {
	return &Part{Context: s.Context, signOn: s, distress: d, buttons: b, legs: legs, radio: radio}
}

// Mode returns the ways that the user has chosen.
func (p *Part) Mode() mcptt.NetworkMode { return p.mode }

// SetMode chooses them.
func (p *Part) SetMode(mode mcptt.NetworkMode) {
	if p.mode = mode; mode == mcptt.OffNetwork {
		p.legs.Leave()
	}
	p.radio.SetOff(mode == mcptt.OnNetwork)
	p.signOn.SetOff(mode == mcptt.OffNetwork)
}

// movedOff reports whether the user's emergency call with a party has been made directly.
func (p *Part) movedOff(party mcptt.Party) bool {
	return slices.ContainsFunc(p.emergencies, func(e *emergencyCall) bool { return e.party == party && e.direct })
}

// offNetwork reports whether new calls are the radio's.
func (p *Part) offNetwork() bool { return p.radio.On() && p.signOn.Lost() }

// Place follows TS 24.379 10.1.1.2.1.1, 10.1.1.2.1.3, 10.1.2.2.1, 11.1.1.2.1.1 and 11.1.1.2.1.5.
func (p *Part) Place(in client.Call) {
	if in.OneWay.Ambient() && in.Type == mcptt.Normal {
		_ = p.legs.Listen(in) // The command has the outcome.
		return
	} else if in.OneWay.Ambient() || in.Party.Private() {
		in.OneWay = mcptt.TwoWay
	}
	in.Talk = in.Talk || in.OneWay == mcptt.Broadcast
	if p.legs.DropOverheard(in.Party); p.Profile != nil && in.Type != mcptt.Normal {
		if in.Party.Private() {
			if recipient := p.Profile.PrivateEmergencyTarget.Resolve(in.Party.Partner); recipient != in.Party.Partner {
				in.Party.Partner, in.Kind, in.Callees, in.CalledAlias = recipient, mcptt.Private, nil, ""
			}
		} else {
			in.Party.Group = p.legs.PriorityGroup(in.Party.Group, in.Type)
		}
	}
	p.legs.GiveWay(in.Party)
	in.Command = p.Await(in, client.ForPriority)
	ask, granted := in.Type.Indication(mcptt.True), p.distress.Granted(in.Party) == mcptt.Emergency
	implied := p.distress.CallsAreEmergencies() && p.distress.MayCall(in.Party, mcptt.Emergency)
	if p.doubt.IsZero() && p.radio.On() {
		p.doubt = p.Now.Add(patience)
	}
	switch {
	case !p.ValidParty(in.Party):
		p.distress.Refuse(in.Command, in.Party, ask, client.ErrNoParty)
	case in.Party.Private() && in.Type == mcptt.ImminentPeril:
		p.distress.Refuse(in.Command, in.Party, ask, fmt.Errorf("%w: only a group can be in imminent peril", client.ErrNoParty))
	case in.Type != mcptt.Normal && !p.distress.MayCall(in.Party, in.Type):
		p.distress.Refuse(in.Command, in.Party, ask, client.Forbidden("this "+in.Type.String()+" call"))
	case p.offNetwork() && p.placeDirect(in, implied):
	case in.Type == mcptt.Emergency:
		p.legs.Raise(in)
	case granted && (p.legs.With(in.Party) != nil || in.Type == mcptt.ImminentPeril && !p.distress.CallsAreEmergencies()):
		p.legs.Dial(in)
	case implied:
		in.Type = mcptt.Emergency
		p.Await(in, client.ForEmergency)
		p.legs.Raise(in)
	default:
		p.placeAsAsked(in)
	}
}

func (p *Part) placeAsAsked(in client.Call) {
	if p.Await(in, client.ForPriority); in.Type == mcptt.Normal {
		p.legs.Dial(in)
	} else {
		p.legs.Raise(in)
	}
}

// placeDirect reports whether the call needs nothing more. A priority call is asked of the
// server too, which hears of it on its return.
func (p *Part) placeDirect(in client.Call, implied bool) bool {
	if implied {
		in.Type = mcptt.Emergency
	}
	switch err := p.radio.Place(in); {
	case err != nil && in.Type == mcptt.Normal:
		p.Finish(in.Command, err)
		return true
	case err != nil:
		p.TellEmergency(&emergency.ClientFailure{Party: in.Party, Indication: in.Type.Indication(mcptt.True), Err: err, Retrying: true})
		return false
	}
	if p.Await(in, client.ForDirectCall); in.Type != mcptt.Normal {
		in.Command = 0
		p.legs.Raise(in)
	} else if in.Talk {
		p.holdForReturn(in.Party)
	}
	return true
}

// Cancel ends a state, an alert, or both, on both sides.
func (p *Part) Cancel(in emergency.ClientCancel) {
	if p.legs.JoinOverheard(in.Party); p.distress.Admit(&in) && p.radio.Cancel(&in) {
		p.distress.Step(in)
	}
}

// Answer accepts a call that is ringing.
func (p *Part) Answer(party mcptt.Party, command mcptt.CommandID) {
	if c := p.radio.With(party); c != nil && (c.Ringing() || p.legs.With(party) == nil) {
		p.Await(client.Call{Command: command, Party: party}, client.ForDirectCall)
		p.radio.Step(offnet.Answer{Call: direct.Name(party)})
		return
	}
	p.Done(command, p.legs.Answer(party))
}

// Hangup leaves both calls with a party. With a direct one, it waits for no server.
func (p *Part) Hangup(party mcptt.Party, command mcptt.CommandID) {
	if p.buttons.Drop(party, client.BothWays, client.ErrCallEnded); p.radio.With(party) == nil {
		p.legs.Hangup(party, command)
		return
	}
	p.legs.Hangup(party, 0)
	p.Done(command, p.radio.Try(offnet.Hangup{Call: direct.Name(party)}))
}

// Abandon takes back an ordinary call's command.
func (p *Part) Abandon(id mcptt.CommandID) {
	switch command := p.Command(id); {
	case command != nil && command.For == client.ForCall:
		p.Finish(id, client.ErrCallEnded)
		p.legs.Abandon(command.Party)
	case command != nil && command.For == client.ForDirectCall:
		p.Finish(id, client.ErrCallEnded)
		p.radio.Abandon(command.Party)
	}
}

// Deadline returns the next timer. Settle fires it.
func (p *Part) Deadline() time.Time {
	next := p.doubt
	for _, e := range p.emergencies {
		next = deadline.Earliest(next, e.due)
	}
	return next
}

// Settle ends every step.
func (p *Part) Settle() {
	for _, command := range p.Waiting(client.ForFallback) {
		command.Talk = p.buttons.Held(command.Party, mcptt.ViaServer)
		p.placeAsAsked(command.Call)
	}
	if p.radio.On() && !p.signOn.Stopped() {
		p.followEmergencyCalls()
		p.TakeOver()
	} else {
		p.emergencies, p.doubt = nil, time.Time{}
	}
	p.carryButtons()
}

// followEmergencyCalls makes directly, once, each emergency call of the user's that the server
// does not carry.
func (p *Part) followEmergencyCalls() {
	var standing []*emergencyCall
	for _, own := range p.distress.Snapshot().Parties {
		if own.Type != mcptt.Emergency || own.CancelCall {
			continue
		}
		e := part.Find(p.emergencies, func(e *emergencyCall) bool { return e.party == own.Party })
		if e == nil {
			e = &emergencyCall{party: own.Party}
		}
		switch waits := p.distress.Calling(e.party) && !p.legs.With(e.party).RingsBack(); {
		case !p.signOn.Lost() && !waits:
			e.due, e.direct = time.Time{}, false
		case e.direct:
		case p.signOn.Lost() || p.Due(e.due):
			e.due, e.direct = time.Time{}, true
			_ = p.radio.Place(client.Call{Party: e.party, Type: mcptt.Emergency, Talk: p.stranded(e.party)}) // The server's side goes on trying.
		case e.due.IsZero():
			e.due = p.Now.Add(patience)
		}
		standing = append(standing, e)
	}
	p.emergencies = standing
}

// TakeOver moves to the radio the calls that wait for a server which will not answer.
func (p *Part) TakeOver() {
	waiting := p.Waiting(client.ForCall, client.ForPriority, client.ForEmergency)
	if p.Due(p.doubt) || len(waiting) == 0 {
		if p.doubt = (time.Time{}); len(waiting) > 0 {
			p.signOn.Hurry() // Only a registration tells a slow call from a lost server.
		}
	}
	for _, command := range waiting {
		party := command.Party
		if command.Talk = p.buttons.Held(party, mcptt.ViaServer); !command.OneWay.Ambient() && (p.offNetwork() || p.movedOff(party)) && p.radio.Place(command.Call) == nil {
			command.For = client.ForDirectCall
			p.legs.Abandon(party)
		}
	}
}
