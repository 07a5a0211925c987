package role

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

func (c *Client) hangup(in ClientHangup) {
	call := c.callWith(in.Party)
	switch {
	case call != nil && call.incoming != nil:
		c.reply(*call.incoming, mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined))
		call.incoming = nil
		c.end(call, nil, false)
		c.done(in.Command, nil)
	case call != nil:
		c.closeLeg(call, in.Command)
		c.end(call, nil, false)
	case c.emergency.Calling(in.Party):
		c.stepEmergency(emergency.ClientCallEnded{Party: in.Party})
		c.done(in.Command, nil)
	default:
		c.done(in.Command, ErrClientNoCall)
	}
}

func (c *Client) abandon(command mcptt.CommandID) {
	call := c.findCall(func(call *clientCall) bool { return slices.Contains(call.commands, command) })
	if call == nil {
		return
	}
	call.commands = slices.DeleteFunc(call.commands, func(id mcptt.CommandID) bool { return id == command })
	c.done(command, ErrClientCallEnded)
	if len(call.commands) == 0 && call.incoming == nil && !c.emergency.Calling(call.party) {
		c.closeLeg(call, 0)
		c.failCall(call, nil, func() {})
	}
}

// closeLeg tells the server that the leg is over (TS 24.379 6.2.5.1). The command
// waits for the answer to a Bye.
func (c *Client) closeLeg(call *clientCall, command mcptt.CommandID) {
	switch {
	case call.phase == clientActive:
		c.request(c.message(call.party, call.session, &mcptt.Bye{}), func(response *mcptt.Response) {
			if response.Status.Final() {
				c.done(command, nil)
			}
		})
		return
	case call.phase == clientCalling:
		m := c.message(call.party, call.session, &mcptt.Abandon{})
		m.Transaction = call.transaction
		c.emit(&Send{Message: m})
	case call.incoming != nil:
		c.reply(*call.incoming, mcptt.Respond(mcptt.StatusBusy))
		call.incoming = nil
	}
	c.done(command, nil)
}

// remove frees a call without a word to the emergency machine.
func (c *Client) remove(call *clientCall, cause error) {
	info := c.describe(call)
	info.Active, info.MayTalk, info.Talker = false, false, ""
	c.calls = slices.DeleteFunc(c.calls, func(other *clientCall) bool { return other == call })
	call.phase, call.due, call.floor.participant = clientEnded, time.Time{}, nil
	c.refuseCrossed(call)
	c.emit(&CloseMedia{Media: call.media})
	if call.announced {
		c.emit(&ClientCallEnded{ClientCallInfo: info, Err: cause})
	}
	c.doneAll(&call.commands, cmp.Or(cause, ErrClientCallEnded))
	c.doneAll(&call.floor.presses, errors.Join(ErrClientCallEnded, cause))
}

// end frees a call. With redial, the user's emergency call is made again.
func (c *Client) end(call *clientCall, cause error, redial bool) {
	c.remove(call, cause)
	c.stepEmergency(emergency.ClientCallEnded{Party: call.party, Redial: redial})
	c.carryAll(call)
}

// carryAll finds another way for the requests of a leg that has ended.
func (c *Client) carryAll(call *clientCall) {
	for _, id := range append([]emergency.ClientRequestID{call.sent}, call.requests...) {
		c.carry(id, call.party)
	}
}

func (c *Client) callExpired(call *clientCall) {
	switch {
	case call.crossed != nil:
		c.yield(call)
	case call.phase == clientHeld:
		c.invite(call)
	case call.incoming != nil:
		c.reply(*call.incoming, mcptt.Respond(mcptt.StatusUnavailable))
		call.incoming = nil
		c.end(call, ErrClientNoAnswer, false)
	default:
		c.closeLeg(call, 0)
		id := call.sent
		call.sent = 0
		c.failCall(call, ErrClientNoAnswer, func() {
			c.stepEmergency(emergency.ClientAnswer{Request: id, Response: mcptt.Respond(mcptt.StatusUnavailable), Cause: ErrClientNoAnswer})
		})
	}
}
