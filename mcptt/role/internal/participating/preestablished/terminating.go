package preestablished

import (
	"encoding/base64"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// terminate offers a bridge's Invite over an idle session, and reports whether it could
// (TS 24.379 6.3.2.2.5.1, 6.3.2.2.6.1). A priority call gets an Invite of its own, as in the text,
// but one that leaves the session standing and does not depend on it.
func (s *Sessions) terminate(m mcptt.Message, invite *mcptt.Invite) bool {
	one := s.find(func(one *session) bool { return one.device.IsCalled(m.Client) && one.idle() && one.suits(invite) })
	if one == nil || invite.Indication != (mcptt.Indication{Caller: invite.Caller}) ||
		s.Service.CallType(invite.Priority) != mcptt.Normal || !part.IsPlain(invite) {
		return false
	}
	c := &call{
		state: connecting, party: part.PartyOf(m), from: m.Reply(nil), invitation: m,
		opening: *invite, identity: s.identityOf(invite.Call), secrecy: invite.Offer.Protection.Speech,
	}
	connect := c.announcement()
	if _, err := connect.Marshal(); err != nil || c.identity != s.uriOf(invite.Call) {
		return false
	}
	one.call = c
	if s.steer(one); invite.AnswerMode == mcptt.AnswerAuto {
		s.connect(one, connect)
		return true
	}
	// TS 24.379 6.3.2.2.6.3
	update := &mcptt.Update{Indication: invite.Indication, Kind: invite.Kind, Offer: one.describe(), Priority: invite.Priority, Party: c.party}
	c.state, update.Offer.Protection.KeyMessage = ringing, invite.Offer.Protection.KeyMessage
	one.leg.Ask(s.Context, update, purpose{rings: c})
	return true
}

func (one *session) idle() bool {
	return one.leg.State == leg.Established && one.call == nil && !one.deaf && one.signal.due.IsZero() && len(one.leg.Pending) == 0
}

// suits reports whether the session's description serves a call as it is.
func (one *session) suits(invite *mcptt.Invite) bool {
	remote := one.leg.Remote
	return leg.HasSpeech(&invite.Offer) && remote.Endpoint.Floor.IsValid() && remote.Direction == mcptt.SendReceive &&
		one.sendsOnly(invite.Offer.Speech.Modes) && (!remote.Floor.NoFloor || invite.Kind != mcptt.Private) &&
		(invite.Offer.Protection.Speech == mcptt.SpeechClear || remote.Protection.Speech == mcptt.SpeechEncrypted)
}

// sendsOnly reports whether the device keeps to a mode-set without being told.
func (one *session) sendsOnly(modes mcptt.ModeSet) bool {
	own := one.leg.Remote.Speech.Modes
	return modes == 0 || own != 0 && own&^modes == 0
}

// announcement returns what a Connect says of a call to the device (TS 24.380 9.3.2.3.3).
func (c *call) announcement() floor.CallControl {
	const anonymous = "sip:anonymous@anonymous.invalid"
	connect := floor.CallControl{Group: c.party.Group, Caller: anonymous}
	for _, caller := range []mcptt.UserID{c.opening.Caller, c.party.Partner} {
		if caller != "" {
			connect.Caller = caller
		}
	}
	if c.state == connecting { // An Update has brought it otherwise.
		connect.KeyMessage, _ = base64.StdEncoding.DecodeString(c.opening.Offer.Protection.KeyMessage) // The device judges it.
	}
	return connect
}

// accepted answers the bridge. Unlike the text it has waited for the device, so that a call which
// the session cannot bring still goes on demand.
func (s *Sessions) accepted(one *session) {
	one.call.state = connected
	s.steer(one)
	s.respond(one.call.invitation, &mcptt.Response{Status: mcptt.StatusOK, Answer: new(one.standAnswer())})
}

// ringAnswered takes a response to the Update that offers a call (TS 24.380 9.3.2.3.5).
func (s *Sessions) ringAnswered(one *session, event leg.Event[purpose]) {
	c, response := event.For.rings, event.Response
	switch {
	case one.call != c:
		if event.Kind == leg.Updated && one.call == nil { // The user answered just too late.
			s.disconnect(one, c, cause{})
		}
	case event.Kind == leg.Progress:
		s.respond(c.invitation, response)
	case event.Kind == leg.Updated:
		s.connect(one, c.announcement())
		s.accepted(one)
	case event.Kind == leg.Lost || response.Status == mcptt.StatusRequestPending:
		s.divert(one)
	default:
		s.hangUp(one, response)
	}
}

// divert sends a call that has not reached the device on demand, if the session has one.
func (s *Sessions) divert(one *session) {
	if one.call.is(connecting) || one.call.is(ringing) {
		s.stopRinging(one)
		s.out.Send(s.detach(one).invitation)
	}
}

// stopRinging withdraws the Update that offers the session's call, if one is unanswered.
func (s *Sessions) stopRinging(one *session) {
	for _, request := range one.leg.Pending {
		if request.For.rings == one.call && one.leg.State == leg.Established {
			abandon := leg.With(one.leg.To, &mcptt.Abandon{})
			abandon.Transaction = request.ID
			s.out.Send(abandon)
		}
	}
}
