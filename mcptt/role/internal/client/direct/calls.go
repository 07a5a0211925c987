package direct

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	// replyTime is how long after a talker a press counts as the answer to her.
	replyTime = 10 * time.Second
	// muteTime is how long the user keeps the floor without speech, as T1 has it on the network
	// (TS 24.380 6.3.4.4.3). The radio alone would hold it until the limit of a turn.
	muteTime = 4 * time.Second
)

// Call is one of the radio's calls.
type Call struct {
	status offnet.CallStatus
	floor  offnet.FloorStatus
	// heard is when another's turn to talk began or ended; zero if somebody has talked through
	// the server since. networkTalker is who was last seen to.
	heard         time.Time
	networkTalker mcptt.UserID
	// state is the type that the user has been told of, and network the party's state at the
	// server. lowered is a type that the server has ended, and the radio is yet to.
	state, network, lowered mcptt.CallType
	// announced is true once the user has been told of the call. lowering is true while her own
	// cancel is carried out.
	announced, lowering bool
	// pressed is true while the radio has been told that the button is held.
	pressed bool
	// muteAt is when the user loses the floor unless she speaks; zero when she does not have it.
	muteAt time.Time
}

// Name returns the radio's name for the call with a party.
func Name(party mcptt.Party) offnet.Call { return offnet.Call{Group: party.Group, User: party.Partner} }

// PartyOf is the inverse of [Name].
func PartyOf(call offnet.Call) mcptt.Party { return mcptt.Party{Group: call.Group, Partner: call.User} }

// Ringing reports whether the call waits for the user.
func (c *Call) Ringing() bool { return c.status.State == offnet.CallIncoming }

// MayTalk reports whether the user has the floor in the call, which may be nil.
func (c *Call) MayTalk() bool { return c != nil && c.floor.State == offnet.FloorGranted }

// Describe returns what the user may know of the call.
func (c *Call) Describe() client.CallInfo {
	info := client.CallInfo{
		Party: PartyOf(c.status.Call), Type: c.status.Type, Caller: c.status.Originator, Direct: true,
		Active: c.status.State == offnet.CallActive, FloorControl: true, MayTalk: c.MayTalk(),
	}
	if info.Group == "" {
		info.Kind = mcptt.Private
	}
	if !info.MayTalk {
		info.Talker = c.floor.Talker
	}
	return info
}

// With returns the call with a party, or nil.
func (p *Part) With(party mcptt.Party) *Call {
	return part.Find(p.calls, func(c *Call) bool { return c.status.Call == Name(party) })
}

// All returns the calls, oldest first.
func (p *Part) All() []*Call { return slices.Clone(p.calls) }

// AwaitsReply reports whether the latest talker spoke in that call, and only just now.
func (p *Part) AwaitsReply(c *Call) bool {
	return !c.heard.IsZero() && (c.floor.State == offnet.FloorTaken || p.Now.Sub(c.heard) < replyTime)
}

// Status returns the states towards a party. Its State and By count a direct call too.
func (p *Part) Status(party mcptt.Party) emergency.ClientStatus {
	status := p.distress.Status(party)
	if c := p.With(party); c != nil && c.state > status.State {
		status.State, status.By = c.state, c.status.TypeBy
	}
	return status
}

// Place starts, joins or upgrades the radio's call.
func (p *Part) Place(in client.Call) (err error) {
	name, c := Name(in.Party), p.With(in.Party)
	if c != nil && c.Ringing() {
		p.Step(offnet.Answer{Call: name})
	}
	if c != nil && c.status.Type < in.Type {
		err = p.Try(offnet.SetCallType{Call: name, Type: in.Type})
	}
	// A user who may start a priority call need not have the right to change one.
	if c == nil || err != nil && !in.Party.Private() {
		if in.Talk {
			p.buttons.Hold(in.Party, mcptt.ViaDirect)
		}
		err = p.Try(offnet.StartCall{Call: name, Type: in.Type, Mode: in.AnswerMode, Address: in.Address})
		if err == nil && !p.buttons.Held(in.Party, mcptt.ViaDirect) {
			p.Step(offnet.Release{Call: name, Withdraw: true})
		}
	}
	if err != nil || p.With(in.Party) == nil {
		err = cmp.Or(err, client.ErrCallEnded)
		if c == nil {
			p.buttons.Drop(in.Party, mcptt.ViaDirect, err)
		}
		return err
	}
	if in.Talk {
		p.Press(in.Party)
	}
	return nil
}

// Press holds the talk button in the call with a party.
func (p *Part) Press(party mcptt.Party) {
	c := p.With(party)
	c.pressed = true
	if p.buttons.Hold(party, mcptt.ViaDirect); c.MayTalk() {
		p.FinishAll(party, client.ForFloor, nil)
	} else if err := p.Try(offnet.Press{Call: Name(party)}); err != nil {
		p.buttons.Drop(party, mcptt.ViaDirect, err)
	}
}

// Speak sends a frame of the user's.
func (p *Part) Speak(party mcptt.Party, frame mcptt.Frame) error {
	if c := p.With(party); c.MayTalk() {
		c.muteAt = p.Now.Add(muteTime)
	}
	return p.Try(offnet.Speak{Call: Name(party), Frame: frame})
}

// Abandon gives up an ordinary call that is being made, if nobody waits for it any more.
func (p *Part) Abandon(party mcptt.Party) {
	if c := p.With(party); c != nil && c.status.Type == mcptt.Normal && !p.Waits(party, client.ForDirectCall) {
		p.Step(offnet.Hangup{Call: c.status.Call})
	}
}

func (p *Part) settleCall(c *Call) {
	party, status := PartyOf(c.status.Call), &c.status
	if p.Due(c.muteAt) && p.buttons.Held(party, mcptt.ViaDirect) {
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Revoked{})
	}
	if (c.pressed || c.MayTalk()) && !p.buttons.Held(party, mcptt.ViaDirect) {
		c.pressed = false
		p.Step(offnet.Release{Call: status.Call, Withdraw: true})
	}
	if c.Ringing() && status.Type != mcptt.Normal && party.Group != "" {
		p.Step(offnet.Answer{Call: status.Call})
	}
	if c.lowered != mcptt.Normal && c.lowered == status.Type && status.TypeBy == p.User {
		p.Step(offnet.SetCallType{Call: status.Call}) // Whoever raised the type may end it.
	}
	if c.lowered = mcptt.Normal; status.State == offnet.CallActive {
		p.FinishAll(party, client.ForDirectCall, nil)
	}
	if leg := p.legs.With(party); leg != nil {
		if talker := p.legs.Describe(leg).Talker; talker != c.networkTalker {
			if c.networkTalker = talker; talker != "" {
				c.heard = time.Time{}
			}
		}
	}
}

// networkStateChanged ends on the air a priority that has ended on the network.
func (p *Part) networkStateChanged(e *emergency.ClientGroupChange) {
	switch c, calling := p.With(e.Party), p.distress.Calling(e.Party); {
	case c != nil:
		if e.State < c.network && !calling {
			c.lowered = c.network
		}
		c.network = e.State
	case e.State == mcptt.Normal && !calling:
		p.Step(offnet.DropCallType{Group: e.Party.Group, Type: mcptt.Emergency})
		p.Step(offnet.DropCallType{Group: e.Party.Group, Type: mcptt.ImminentPeril})
	}
}

func (p *Part) callChanged(e *offnet.CallChanged) {
	party := PartyOf(e.Call)
	c := p.With(party)
	if c == nil {
		c = &Call{network: p.distress.Status(party).State}
		p.calls = append(p.calls, c)
	}
	before := c.status.State
	c.status = e.CallStatus
	c.status.Originator = cmp.Or(e.Originator, p.User)
	switch {
	case e.State == offnet.CallEnded:
		p.callEnded(c, e.Cause)
	case e.State == before:
	case e.State == offnet.CallActive:
		c.announced = true
		p.TellStarted(c.Describe())
	case e.State == offnet.CallRinging, c.Ringing() && (e.Type == mcptt.Normal || party.Group == ""):
		c.announced = true
		p.TellRinging(c.Describe())
	}
	if e.State == offnet.CallActive && e.Type != c.state {
		if e.Type < c.state && !c.lowering {
			p.legs.GiveUpRaise(party)
		}
		p.stateChanged(c, e.Type, e.TypeBy)
	}
}

func (p *Part) stateChanged(c *Call, state mcptt.CallType, by mcptt.UserID) {
	party := PartyOf(c.status.Call)
	if network := p.distress.Status(party).State; max(state, network) != max(c.state, network) {
		p.TellEmergency(&emergency.ClientGroupChange{Party: party, State: max(state, network), By: by})
	}
	c.state = state
}

func (p *Part) callEnded(c *Call, end offnet.CallEnd) {
	party := PartyOf(c.status.Call)
	if party.Group == "" && c.state != mcptt.Normal && end != offnet.EndLeft {
		p.legs.GiveUpRaise(party) // A private call's emergency ends with it.
	}
	var cause error
	switch end {
	case offnet.EndRejected:
		cause = mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined).Err()
	case offnet.EndBusy:
		cause = mcptt.Respond(mcptt.StatusBusy).Err()
	case offnet.EndNoAnswer:
		cause = client.ErrNoAnswer
	case offnet.EndFailed:
		cause = fmt.Errorf("%w: the other radio could not take it", client.ErrCallEnded)
	default:
	}
	p.calls = part.Without(p.calls, c)
	p.buttons.Interrupt(party, mcptt.ViaDirect, cause)
	if c.floor = (offnet.FloorStatus{}); c.announced {
		p.TellEnded(c.Describe(), cause)
	}
	p.stateChanged(c, mcptt.Normal, "")
	p.FinishAll(party, client.ForDirectCall, cmp.Or(cause, client.ErrCallEnded))
}

func (p *Part) floorChanged(e *offnet.FloorChanged) {
	party := PartyOf(e.Call)
	c := p.With(party)
	if c == nil {
		return
	}
	before := c.floor
	if c.floor = e.FloorStatus; e.State == offnet.FloorTaken || before.State == offnet.FloorTaken && !c.heard.IsZero() {
		c.heard = p.Now
	}
	if c.muteAt = (time.Time{}); c.MayTalk() {
		c.muteAt = p.Now.Add(muteTime)
	}
	held := p.buttons.Held(party, mcptt.ViaDirect)
	if before.State == offnet.FloorGranted && held && e.State == offnet.FloorRequested {
		p.buttons.Interrupt(party, mcptt.ViaDirect, client.ErrFloorDenied) // Two had it, and she asks the other.
	} else if before.State == offnet.FloorGranted && held {
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Revoked{})
	}
	switch {
	case e.State == offnet.FloorGranted && held:
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Granted{})
	case e.State == offnet.FloorTaken && (before.Talker != e.Talker || before.State == offnet.FloorIdle):
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Taken{User: e.Talker})
	case e.State == offnet.FloorQueued:
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Queued{Position: e.Position})
	case e.State == offnet.FloorIdle:
		p.buttons.Tell(party, mcptt.ViaDirect, &floor.Idle{})
	}
}

func (p *Part) floorDenied(e *offnet.FloorDenied) {
	if p.With(PartyOf(e.Call)) != nil {
		p.buttons.Tell(PartyOf(e.Call), mcptt.ViaDirect, &floor.Denied{Cause: e.Cause})
	}
}
