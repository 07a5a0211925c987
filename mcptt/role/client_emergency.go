package role

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// clientOwnCommand marks the commands that the client gives to its own machines.
const clientOwnCommand mcptt.CommandID = 1 << 63

func (c *Client) ownCommand() mcptt.CommandID {
	c.serial++
	return clientOwnCommand | mcptt.CommandID(c.serial)
}

// refuse fails a command here, with no word to the server. An emergency's failure is an
// event too, since its user may not be waiting.
func (c *Client) refuse(command mcptt.CommandID, party mcptt.Party, ask mcptt.Indication, err error) {
	if ask.HasIndicator() {
		c.emit(&ClientRequestFailed{Party: party, Request: ask, Err: err})
	}
	c.done(command, err)
}

func clientForbidden(what string) error {
	return &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: "the user's profile does not allow " + what}
}

func (c *Client) validParty(party mcptt.Party) bool {
	return (party.Group == "") != (party.Partner == "") && party.Partner != c.config.User
}

func (c *Client) alert(in ClientAlert) {
	profile := c.config.Profile
	if profile != nil {
		in.Group = profile.AlertGroup(in.Group)
	}
	party, ask := mcptt.Party{Group: in.Group}, mcptt.Indication{Alert: mcptt.True}
	switch {
	case in.Group == "":
		c.refuse(in.Command, party, ask, ErrClientNoParty)
	case profile != nil && !profile.MayAlert(in.Group):
		c.refuse(in.Command, party, ask, clientForbidden("this alert"))
	default:
		c.share(clientSharedAlert, ClientCall{Command: in.Command, Party: party})
		c.stepEmergency(emergency.ClientRaise{Command: in.Command, Party: party, Alert: true})
	}
}

// cancel leaves a group's emergency to the server's policy (TS 24.379 6.2.8.1.7),
// and of two parts it sends both, since the server judges each.
func (c *Client) cancel(in ClientCancel) {
	profile := c.config.Profile
	if profile != nil && in.Party == (mcptt.Party{}) {
		in.Party.Group = profile.CallGroup("", in.Type)
	}
	if profile != nil && !in.Party.Private() && in.Type == mcptt.Normal && in.AlertOf == c.config.User &&
		c.emergency.Status(in.Party).MEA == emergency.MEA1NoAlert {
		// The alert went where the profile sent it, whatever group was selected.
		in.Party.Group = cmp.Or(profile.AlertGroup(in.Party.Group), in.Party.Group)
	}
	ask := in.Type.Indication(mcptt.False)
	if in.AlertOf != "" {
		ask.Alert = mcptt.False
	}
	switch {
	case !c.validParty(in.Party):
		c.refuse(in.Command, in.Party, ask, ErrClientNoParty)
	case profile != nil && in.Type == mcptt.Normal && !profile.MayCancelAlert(),
		profile != nil && in.Type == mcptt.ImminentPeril && in.AlertOf == "" && !profile.MayCancel(in.Type),
		profile != nil && in.Party.Private() && !profile.MayCancelPrivateEmergency():
		c.refuse(in.Command, in.Party, ask, clientForbidden("this cancel"))
	default:
		remains := true
		if c.direct != nil {
			in, remains = c.cancelDirect(in)
		}
		if remains {
			c.stepEmergency(emergency.ClientCancel{Command: in.Command, Party: in.Party, Type: in.Type, AlertOf: in.AlertOf})
		}
	}
}

func (c *Client) mayCall(party mcptt.Party, level mcptt.CallType) bool {
	switch profile := c.config.Profile; {
	case profile == nil:
		return true
	case party.Private():
		return profile.MayCallPrivateEmergency(party.Partner)
	default:
		return profile.MayCall(party.Group, level)
	}
}

func (c *Client) mayAlert(party mcptt.Party) bool {
	profile := c.config.Profile
	if party.Private() {
		return profile == nil || profile.MayAlertUser(party.Partner)
	}
	return profile == nil || profile.MayAlert(party.Group)
}

// place follows TS 24.379 10.1.1.2.1.1, 10.1.1.2.1.3, 10.1.2.2.1, 11.1.1.2.1.1 and
// 11.1.1.2.1.5.
func (c *Client) place(in ClientCall) {
	if profile := c.config.Profile; profile != nil && in.Type != mcptt.Normal {
		if in.Party.Private() {
			in.Party.Partner = profile.PrivateEmergencyTarget.Resolve(in.Party.Partner)
		} else {
			in.Party.Group = profile.CallGroup(in.Party.Group, in.Type)
		}
	}
	ask, granted := in.Type.Indication(mcptt.True), c.emergency.Status(in.Party).MEGC == emergency.ClientCallGranted
	switch {
	case !c.validParty(in.Party):
		c.refuse(in.Command, in.Party, ask, ErrClientNoParty)
	case in.Party.Private() && in.Type == mcptt.ImminentPeril:
		c.refuse(in.Command, in.Party, ask, fmt.Errorf("%w: only a group can be in imminent peril", ErrClientNoParty))
	case in.Type != mcptt.Normal && !c.mayCall(in.Party, in.Type):
		c.refuse(in.Command, in.Party, ask, clientForbidden("this "+in.Type.String()+" call"))
	case c.direct != nil && c.placeDirect(in):
	case in.Type == mcptt.Emergency:
		c.raise(in)
	case granted && (c.callWith(in.Party) != nil || in.Type == mcptt.ImminentPeril && !c.emergency.CallsAreEmergencies()):
		c.dial(in)
	case c.emergency.CallsAreEmergencies() && c.mayCall(in.Party, mcptt.Emergency):
		command := c.ownCommand()
		c.implied[command] = in
		in.Command, in.Type = command, mcptt.Emergency
		c.raise(in)
	default:
		c.placeAsAsked(in)
	}
}

func (c *Client) placeAsAsked(in ClientCall) {
	if in.Type == mcptt.Normal {
		c.dial(in)
	} else {
		c.raise(in)
	}
}

func (c *Client) raise(in ClientCall) {
	c.intents[in.Party] = in
	alert := in.Alert && in.Type == mcptt.Emergency && c.mayAlert(in.Party)
	c.stepEmergency(emergency.ClientRaise{Command: in.Command, Party: in.Party, Type: in.Type, Alert: alert})
}

// raiseDone falls back to the call that was asked for when the user may not make
// it as an emergency, which only the server may know.
func (c *Client) raiseDone(done *emergency.ClientDone) {
	asked, implied := c.implied[done.Command]
	delete(c.implied, done.Command)
	switch {
	case !implied:
		c.done(done.Command, done.Err)
	case errors.Is(done.Err, mcptt.ErrForbidden):
		c.placeAsAsked(asked)
	default:
		c.done(asked.Command, done.Err)
	}
}

func (c *Client) stepEmergency(in emergency.ClientInput) {
	c.applyEmergency(c.emergency.Step(c.now, in))
}

func (c *Client) applyEmergency(effects []emergency.ClientEffect) {
	c.dirty = true
	for _, e := range effects {
		if c.direct != nil && c.mergeDirect(e) {
			continue
		}
		switch e := e.(type) {
		case *emergency.ClientRequest:
			c.carry(e.ID, e.Party)
		case *emergency.ClientDone:
			c.raiseDone(e)
		case *emergency.ClientFailure:
			c.emit(&ClientRequestFailed{Party: e.Party, Request: e.Indication, Err: e.Err, Retrying: e.Retrying})
		case *emergency.ClientPriority:
			if c.direct == nil {
				c.emit(&ClientPriority{From: e.From, To: e.To})
			}
			c.report(c.reporter.Step(c.now, location.Emergency{Active: e.To == mcptt.Emergency}))
		case *emergency.ClientGroupChange:
			c.emit(&ClientGroupState{Party: e.Party, State: e.State, By: e.By})
			if call := c.callWith(e.Party); call != nil {
				c.floorTypeChanged(call)
			}
		case *emergency.ClientAlertCancelled:
			c.emit(&ClientAlertCancelled{ClientAlert: e.Alert, By: e.By})
		case *emergency.ClientAlertRaised:
			if e.Update {
				c.emit(&ClientAlertUpdated{ClientAlert: e.Alert})
			} else {
				c.emit(&ClientAlertRaised{ClientAlert: e.Alert})
			}
		}
	}
}

// carry finds the way for a request of the emergency machine. It does not wait for
// the registration: the server may well know the device from before.
func (c *Client) carry(id emergency.ClientRequestID, party mcptt.Party) {
	ask, stands := c.emergency.Request(id)
	if !stands || c.registration.stopped {
		return
	}
	if !c.registration.online {
		c.hurry()
	}
	call := c.callWith(party)
	lowers := ask.Emergency == mcptt.False || ask.ImminentPeril == mcptt.False
	switch {
	case ask.CallType() != mcptt.Normal:
		c.carryRaise(call, id, party, ask.CallType())
	case lowers && call != nil && (call.phase == clientActive || call.phase == clientCalling):
		call.requests = append(call.requests, id)
		c.pump(call)
	case party.Private():
		// With no call, nothing stands between two users.
		c.stepEmergency(emergency.ClientAnswer{Request: id, Response: &mcptt.Response{Status: mcptt.StatusOK, Answer: &mcptt.Media{}}})
	default:
		sent := c.now
		c.request(c.message(party, "", &mcptt.Notice{Indication: c.located(ask)}), func(response *mcptt.Response) {
			c.requestAnswered(id, party, ask, sent, response)
		})
	}
}

func (c *Client) carryRaise(call *clientCall, id emergency.ClientRequestID, party mcptt.Party, level mcptt.CallType) {
	if call != nil && call.phase == clientCalling && call.level < level {
		// A lesser Invite may stay unanswered for long, so it gives way.
		c.closeLeg(call, 0)
		call = c.redial(call)
	}
	if call == nil {
		intent := c.intents[party]
		intent.Party = party
		if !c.makeRoom(party, level, true) {
			c.stepEmergency(emergency.ClientAnswer{Request: id, Response: mcptt.Respond(mcptt.StatusBusy), Cause: ErrClientTooManyCalls})
			return
		}
		call = c.open(intent)
	}
	call.requests = append(call.requests, id)
	switch call.phase {
	case clientHeld:
		c.invite(call)
	case clientRinging:
		c.accept(call)
	case clientActive:
		c.pump(call)
	default:
	}
}

// located adds the location to a raise (TS 24.379 6.2.9.1).
func (c *Client) located(ask mcptt.Indication) mcptt.Indication {
	if ask.Alert == mcptt.True || ask.Emergency == mcptt.True {
		ask.Location = c.reporter.Current()
	}
	return ask
}

func (c *Client) requestAnswered(id emergency.ClientRequestID, party mcptt.Party, ask mcptt.Indication, sent time.Time, response *mcptt.Response) {
	if response.Status.OK() && !party.Private() && (ask.Alert == mcptt.True || ask.CallType() != mcptt.Normal) {
		c.stepAffiliation(affiliation.ClientImplicit{Group: party.Group, Asked: sent})
	}
	c.stepEmergency(emergency.ClientAnswer{Request: id, Response: response})
}

func (c *Client) noticed(m mcptt.Message) {
	party := mcptt.Party{Group: m.Group}
	if m.Group == "" {
		party.Partner = m.Partner
	}
	if notice, ok := m.Body.(*mcptt.Notice); ok && m.Group == "" {
		party.Partner = cmp.Or(m.Partner, notice.Caller)
	}
	if !c.validParty(party) {
		c.reply(m, &mcptt.Response{Status: mcptt.StatusBadRequest, Reason: "the request names no group"})
		return
	}
	c.hear(party, m.Body)
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
}

// hear trusts a missing indicator only from a server that gives an epoch, since
// only this SDK's server marks every call of a group in emergency.
func (c *Client) hear(party mcptt.Party, body mcptt.Body) {
	c.stepEmergency(emergency.ClientHeard{Party: party, Body: body, Complete: c.registration.epoch != ""})
}
