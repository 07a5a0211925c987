package role

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// pressDirect reports whether the press is the radio's. A press in a call whose
// server is lost goes on with that call directly.
func (c *Client) pressDirect(in ClientPress) bool {
	call, leg := c.directCallWith(in.Party), c.callWith(in.Party)
	if call == nil && c.lost() && leg != nil && leg.phase == clientActive && !leg.mayTalk() &&
		c.startDirect(ClientCall{Party: in.Party, Talk: true}) == nil {
		call = c.direct.call(in.Party)
	}
	switch {
	case call == nil && leg == nil && c.direct.call(in.Party) != nil:
		// Her emergency call goes on directly, but the server has let its own hang up.
		c.place(ClientCall{Party: in.Party, Type: mcptt.Emergency, Talk: true})
		return false
	case call == nil:
		c.holdButton(in.Party, true)
		return false
	case call.State == offnet.CallIncoming:
		c.done(in.Command, ErrClientNoCall)
	default:
		c.pressDirectCall(call, in.Command)
	}
	return true
}

// holdButton notes the talk button for the calls that the radio may yet take over.
func (c *Client) holdButton(party mcptt.Party, held bool) {
	for i := range c.direct.shared {
		if command := &c.direct.shared[i]; command.Party == party {
			command.Talk = held
		}
	}
}

func (c *Client) pressDirectCall(call *clientDirectCall, command mcptt.CommandID) {
	if call.floor.State == offnet.FloorGranted {
		c.doneDirect(nil, command)
		return
	}
	call.pressed = true
	c.awaitDirect(&call.presses, command)
	if err := c.stepRadio(offnet.Press{Call: call.Call}); err != nil {
		c.endPresses(call, err)
	}
}

func (c *Client) endPresses(call *clientDirectCall, err error) {
	c.doneDirect(err, call.presses...)
	call.presses, call.pressed = nil, err == nil
}

// releaseDirect releases the button in both calls with the party.
func (c *Client) releaseDirect(in ClientRelease) bool {
	c.holdButton(in.Party, false)
	call := c.direct.call(in.Party)
	if call == nil {
		return false
	}
	c.release(ClientRelease{Party: in.Party})
	c.endPresses(call, errClientReleased)
	c.done(in.Command, c.stepRadio(offnet.Release{Call: call.Call, Withdraw: true}))
	return true
}

func (c *Client) directFloorChanged(e *offnet.FloorChanged) {
	party := clientRadioParty(e.Call)
	call := c.direct.call(party)
	if call == nil {
		return
	}
	before := call.floor
	call.floor = e.FloorStatus
	if e.State == offnet.FloorTaken || before.State == offnet.FloorTaken && !call.heard.IsZero() {
		call.heard = c.now
	}
	if before.State == offnet.FloorGranted && call.pressed {
		call.pressed = e.State == offnet.FloorRequested
		c.emit(&ClientFloorRevoked{Party: party})
	}
	switch e.State {
	case offnet.FloorGranted:
		c.emit(&ClientFloorGranted{Party: party})
		c.endPresses(call, nil)
	case offnet.FloorTaken:
		if before.Talker != e.Talker || before.State == offnet.FloorIdle {
			c.emit(&ClientFloorTaken{Party: party, Talker: e.Talker})
		}
	case offnet.FloorQueued:
		c.emit(&ClientFloorQueued{Party: party, Position: e.Position})
	case offnet.FloorIdle:
		c.emit(&ClientFloorIdle{Party: party})
	default:
	}
}

// followNetworkFloor reads this step's news of the server's floors.
func (c *Client) followNetworkFloor() {
	for _, effect := range c.effects {
		switch e := effect.(type) {
		case *ClientFloorDenied:
			if e.Cause == 0 {
				c.hurry() // The server may be gone.
			}
		case *ClientFloorTaken:
			if call, leg := c.direct.call(e.Party), c.callWith(e.Party); call != nil && leg != nil && e.Talker != "" && leg.floor.talker == e.Talker {
				call.heard = time.Time{}
			}
		}
	}
}

func (c *Client) directFloorDenied(e *offnet.FloorDenied) {
	party := clientRadioParty(e.Call)
	if call := c.direct.call(party); call != nil {
		c.emit(&ClientFloorDenied{Party: party, Cause: e.Cause})
		c.endPresses(call, fmt.Errorf("%w: %v", ErrClientFloorDenied, e.Cause))
	}
}
