package role

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	// clientDirectPatience is how long a call waits for a server that was thought to
	// be there.
	clientDirectPatience = 2 * time.Second
	// clientReplyTime is how long after a talker a press counts as the answer to her.
	clientReplyTime = 10 * time.Second
)

// clientDirectCall is one of the radio's calls.
type clientDirectCall struct {
	offnet.CallStatus
	floor offnet.FloorStatus
	// heard is when another's turn to talk began or ended; zero if somebody has
	// talked through the server since.
	heard time.Time
	// state is the type that the user has been told of, and network the party's state
	// at the server.
	state, network mcptt.CallType
	// announced is true once the user has been told of the call, and pressed while
	// she holds the button. lowering is true while her own cancel is carried out.
	announced, pressed, lowering bool
	// lowered is a type that the server has ended, and the radio is yet to.
	lowered           mcptt.CallType
	commands, presses []mcptt.CommandID
}

// clientEmergencyCall is an emergency call of the user's, asked for or granted.
type clientEmergencyCall struct {
	party mcptt.Party
	// due is when to stop waiting for the server; zero when nothing waits.
	due time.Time
	// started is true once the radio has been told to make it.
	started bool
}

func clientRadioCall(party mcptt.Party) offnet.Call {
	return offnet.Call{Group: party.Group, User: party.Partner}
}

func clientRadioParty(call offnet.Call) mcptt.Party {
	return mcptt.Party{Group: call.Group, Partner: call.User}
}

// clientRadioError makes a refusal match what the same one does on the network.
func clientRadioError(err error) error {
	switch {
	case errors.Is(err, offnet.ErrNotAuthorised):
		return fmt.Errorf("%w: %w", clientForbidden("this off the network"), err)
	case errors.Is(err, offnet.ErrUnknownGroup), errors.Is(err, offnet.ErrNoAddress):
		return fmt.Errorf("%w: %w", ErrClientOffline, err)
	case errors.Is(err, offnet.ErrTooManyCalls):
		return fmt.Errorf("%w: %w", ErrClientTooManyCalls, err)
	}
	return err
}

func clientEndError(cause offnet.CallEnd) error {
	switch cause {
	case offnet.EndRejected:
		return mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined).Err()
	case offnet.EndBusy:
		return mcptt.Respond(mcptt.StatusBusy).Err()
	case offnet.EndNoAnswer:
		return ErrClientNoAnswer
	case offnet.EndFailed:
		return fmt.Errorf("%w: the other radio could not take it", ErrClientCallEnded)
	default:
		return nil
	}
}

func (d *clientDirect) call(party mcptt.Party) *clientDirectCall {
	if d == nil {
		return nil
	}
	if i := slices.IndexFunc(d.calls, func(call *clientDirectCall) bool { return call.Call == clientRadioCall(party) }); i >= 0 {
		return d.calls[i]
	}
	return nil
}

// directCallWith returns the radio's call with a party, if that is the one to act
// in. The server's comes first, unless the user is talking directly, or is answering
// somebody who did. Her own emergency call always goes where the dispatcher is.
func (c *Client) directCallWith(party mcptt.Party) *clientDirectCall {
	call, leg := c.direct.call(party), c.callWith(party)
	switch {
	case call == nil || call.pressed || c.lost():
		return call
	case c.emergency.Status(party).MEGC == emergency.ClientCallGranted:
		return nil
	case leg == nil || leg.phase != clientActive && leg.phase != clientRinging,
		!call.heard.IsZero() && (call.floor.State == offnet.FloorTaken || c.now.Sub(call.heard) < clientReplyTime):
		return call
	}
	return nil
}

func (call *clientDirectCall) describe() ClientCallInfo {
	info := ClientCallInfo{
		Party: clientRadioParty(call.Call), Type: call.Type, Caller: call.Originator, Direct: true,
		Active: call.State == offnet.CallActive, FloorControl: true, MayTalk: call.floor.State == offnet.FloorGranted,
	}
	if call.Call.Group == "" {
		info.Kind = mcptt.Private
	}
	if !info.MayTalk {
		info.Talker = call.floor.Talker
	}
	return info
}

// placeDirect reports whether the call needs nothing more. A priority call is asked
// of the server too, which hears of it on its return.
func (c *Client) placeDirect(in ClientCall) bool {
	if !c.lost() {
		c.share(clientSharedCall, in)
		return false
	}
	if c.emergency.CallsAreEmergencies() && c.mayCall(in.Party, mcptt.Emergency) {
		in.Type = mcptt.Emergency
	}
	err := c.startDirect(in)
	switch {
	case in.Type == mcptt.Normal && err != nil:
		c.done(in.Command, err)
	case err != nil:
		c.emit(&ClientRequestFailed{Party: in.Party, Request: in.Type.Indication(mcptt.True), Err: err, Retrying: true})
		return false
	case in.Type != mcptt.Normal:
		in.Command, in.Talk = 0, false
		c.raise(in)
	}
	return true
}

// startDirect starts, joins or upgrades the radio's call. Unless it fails, the
// command is the call's to settle.
func (c *Client) startDirect(in ClientCall) error {
	name, call := clientRadioCall(in.Party), c.direct.call(in.Party)
	start := offnet.StartCall{Call: name, Type: in.Type, Mode: in.AnswerMode, Address: in.Address}
	if call != nil && call.State == offnet.CallIncoming {
		_ = c.stepRadio(offnet.Answer{Call: name}) // It is waiting for just that.
	}
	var err error
	if call != nil && call.Type < in.Type {
		err = c.stepRadio(offnet.SetCallType{Call: name, Type: in.Type})
	}
	// A user who may start a priority call need not have the right to change one.
	if call == nil || err != nil && !in.Party.Private() {
		if err = c.stepRadio(start); err == nil && !in.Talk && (call == nil || !call.pressed) {
			_ = c.stepRadio(offnet.Release{Call: name, Withdraw: true}) // The call is there.
		}
	}
	if call = c.direct.call(in.Party); err != nil || call == nil {
		return cmp.Or(err, ErrClientCallEnded)
	}
	if in.Talk {
		c.pressDirectCall(call, 0)
	}
	c.awaitDirect(&call.commands, in.Command)
	return nil
}

func (c *Client) awaitDirect(commands *[]mcptt.CommandID, command mcptt.CommandID) {
	switch {
	case len(*commands) >= clientMaxWaiters:
		c.doneDirect(ErrClientLimit, command)
	case command != 0:
		*commands = append(*commands, command)
	}
}

// takeOverCall moves a call that waits for the server to the radio.
func (c *Client) takeOverCall(in ClientCall) bool {
	moved := slices.ContainsFunc(c.direct.emergencies, func(e clientEmergencyCall) bool { return e.party == in.Party && e.started })
	if !c.lost() && !moved {
		return false
	}
	if c.startDirect(in) != nil {
		return false
	}
	if leg := c.callWith(in.Party); leg != nil {
		// The presses that waited for the server's floor wait for the radio's.
		for _, press := range leg.floor.presses {
			c.pressDirectCall(c.direct.call(in.Party), press)
		}
		leg.floor.presses = nil
	}
	c.release(ClientRelease{Party: in.Party})
	c.abandon(in.Command)
	return true
}

// followEmergencyCalls makes directly, once, each emergency call of the user's that
// the server does not carry.
func (c *Client) followEmergencyCalls(state emergency.ClientState) {
	d := c.direct
	before := d.emergencies
	d.emergencies = nil
	for _, standing := range state.Parties {
		if standing.Type != mcptt.Emergency || standing.CancelCall {
			continue
		}
		call := clientEmergencyCall{party: standing.Party}
		if i := slices.IndexFunc(before, func(e clientEmergencyCall) bool { return e.party == call.party }); i >= 0 {
			call = before[i]
		}
		leg := c.callWith(call.party)
		waits := c.emergency.Calling(call.party) && (leg == nil || leg.phase != clientCalling || !leg.announced)
		switch {
		case !c.lost() && !waits:
			call.due, call.started = time.Time{}, false
		case call.started:
		case c.lost() || c.reached(call.due):
			call.due, call.started = time.Time{}, true
			_ = c.startDirect(ClientCall{Party: call.party, Type: mcptt.Emergency}) // The server's side goes on trying.
		case call.due.IsZero():
			call.due = c.now.Add(clientDirectPatience)
		}
		d.emergencies = append(d.emergencies, call)
	}
}

// settleDirectCalls does what could not be done among the radio's effects.
func (c *Client) settleDirectCalls() {
	c.followNetworkFloor()
	for _, call := range slices.Clone(c.direct.calls) {
		if call.State == offnet.CallIncoming && call.Type != mcptt.Normal && call.Call.Group != "" {
			_ = c.stepRadio(offnet.Answer{Call: call.Call}) // It is waiting for just that.
		}
		if call.lowered != mcptt.Normal && call.lowered == call.Type && call.TypeBy == c.config.User {
			_ = c.stepRadio(offnet.SetCallType{Call: call.Call}) // Whoever raised the type may end it.
		}
		call.lowered = mcptt.Normal
		if call.State == offnet.CallActive {
			c.doneDirect(nil, call.commands...)
			call.commands = nil
		}
	}
}

// networkStateChanged ends on the air a priority that has ended on the network.
func (c *Client) networkStateChanged(e *emergency.ClientGroupChange) {
	call := c.direct.call(e.Party)
	if call == nil {
		if e.State == mcptt.Normal && !c.emergency.Calling(e.Party) {
			c.dropLeftCall(e.Party, mcptt.Emergency)
			c.dropLeftCall(e.Party, mcptt.ImminentPeril)
		}
		return
	}
	if e.State < call.network && !c.emergency.Calling(e.Party) {
		call.lowered = call.network
	}
	call.network = e.State
}

// dropLeftCall ends the user's priority in a direct call that goes on without her.
func (c *Client) dropLeftCall(party mcptt.Party, level mcptt.CallType) {
	_ = c.stepRadio(offnet.DropCallType{Group: party.Group, Type: level}) // Whoever raised the type may end it.
}

func (c *Client) directCallChanged(e *offnet.CallChanged) {
	d, party := c.direct, clientRadioParty(e.Call)
	call := d.call(party)
	if call == nil {
		call = &clientDirectCall{network: c.emergency.Status(party).State}
		d.calls = append(d.calls, call)
	}
	before := call.CallStatus
	call.CallStatus = e.CallStatus
	call.Originator = cmp.Or(call.Originator, c.config.User)
	switch {
	case e.State == before.State:
	case e.State == offnet.CallActive:
		call.announced = true
		c.emit(&ClientCallStarted{ClientCallInfo: call.describe()})
	case e.State == offnet.CallRinging, e.State == offnet.CallIncoming && (e.Type == mcptt.Normal || party.Group == ""):
		call.announced = true
		c.emit(&ClientCallRinging{ClientCallInfo: call.describe()})
	}
	if e.State == offnet.CallEnded {
		if party.Group == "" && call.state != mcptt.Normal && e.Cause != offnet.EndLeft {
			c.giveUpRaise(party) // A private call's emergency ends with it.
		}
		c.directCallEnded(call, clientEndError(e.Cause))
		return
	}
	if e.State != offnet.CallActive || e.Type == call.state {
		return
	}
	if e.Type < call.state && !call.lowering {
		c.giveUpRaise(party)
	}
	c.directStateChanged(call, e.Type, e.TypeBy)
}

// giveUpRaise keeps a priority call that is over from reaching the server later.
func (c *Client) giveUpRaise(party mcptt.Party) {
	switch leg := c.callWith(party); {
	case !c.emergency.Calling(party):
	case leg != nil && leg.phase == clientActive:
		c.stepEmergency(emergency.ClientCallEnded{Party: party})
	default:
		c.hangup(ClientHangup{Party: party})
	}
}

func (c *Client) directStateChanged(call *clientDirectCall, state mcptt.CallType, by mcptt.UserID) {
	party := clientRadioParty(call.Call)
	network := c.emergency.Status(party).State
	if max(state, network) != max(call.state, network) {
		c.emit(&ClientGroupState{Party: party, State: max(state, network), By: by})
	}
	call.state = state
}

func (c *Client) directCallEnded(call *clientDirectCall, cause error) {
	d := c.direct
	d.calls = slices.DeleteFunc(d.calls, func(other *clientDirectCall) bool { return other == call })
	call.floor = offnet.FloorStatus{}
	if call.announced {
		c.emit(&ClientCallEnded{ClientCallInfo: call.describe(), Err: cause})
	}
	c.directStateChanged(call, mcptt.Normal, "")
	c.doneDirect(cmp.Or(cause, ErrClientCallEnded), call.commands...)
	c.doneDirect(errors.Join(ErrClientCallEnded, cause), call.presses...)
}

func (c *Client) answerDirect(in ClientAnswer) bool {
	call := c.direct.call(in.Party)
	if call == nil || call.State != offnet.CallIncoming && c.callWith(in.Party) != nil {
		return false
	}
	if call.State == offnet.CallIncoming {
		_ = c.stepRadio(offnet.Answer{Call: call.Call}) // It is waiting for just that.
	}
	c.awaitDirect(&call.commands, in.Command)
	return true
}

// hangupDirect leaves both calls with the party, and waits for no server.
func (c *Client) hangupDirect(in ClientHangup) bool {
	call := c.direct.call(in.Party)
	if call == nil {
		return false
	}
	c.hangup(ClientHangup{Party: in.Party})
	c.done(in.Command, c.stepRadio(offnet.Hangup{Call: call.Call}))
	return true
}

func (c *Client) abandonDirect(command mcptt.CommandID) {
	for _, call := range c.direct.calls {
		if i := slices.Index(call.commands, command); i >= 0 {
			c.doneDirect(ErrClientCallEnded, command)
			if call.commands = slices.Delete(call.commands, i, i+1); len(call.commands) == 0 && call.Type == mcptt.Normal {
				_ = c.stepRadio(offnet.Hangup{Call: call.Call}) // The call is there.
			}
			return
		}
	}
}
