package role

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// clientPayloadType is the dynamic payload type that is offered for AMR-WB.
const clientPayloadType mcptt.PayloadType = 97

type clientCallPhase uint8

const (
	clientOpening clientCallPhase = iota // waits for its ports
	clientHeld                           // waits for the registration or affiliation
	clientCalling                        // its Invite is unanswered
	clientRinging                        // waits for the user
	clientActive
	clientEnded
)

// clientCall is the client's one leg with a party.
type clientCall struct {
	party   mcptt.Party
	intent  ClientCall
	phase   clientCallPhase
	session mcptt.SessionID
	id      mcptt.CallID
	kind    mcptt.CallKind
	caller  mcptt.UserID
	// level is the priority that the leg's Invite asked for.
	level mcptt.CallType

	media         MediaID
	local, remote mcptt.Media

	// incoming is the server's Invite, until it is answered. crossed is one that
	// came while the client's own was under way.
	incoming, crossed *mcptt.Message
	transaction       mcptt.TransactionID
	// began is when the server was first known to hold the leg, and asked is when
	// the last Invite or Update left.
	began, asked time.Time
	due          time.Time
	updating     bool
	// announced is true once the user has been told of the call.
	announced, retried bool

	// commands wait for the call to start.
	commands []mcptt.CommandID
	// requests wait to go in the leg, and sent is the one that is under way.
	requests []emergency.ClientRequestID
	sent     emergency.ClientRequestID

	floor clientFloor
}

func (c *Client) findCall(match func(*clientCall) bool) *clientCall {
	if i := slices.IndexFunc(c.calls, match); i >= 0 {
		return c.calls[i]
	}
	return nil
}

func (c *Client) callWith(party mcptt.Party) *clientCall {
	return c.findCall(func(call *clientCall) bool { return call.party == party })
}

func (c *Client) callOn(media MediaID) *clientCall {
	return c.findCall(func(call *clientCall) bool { return call.media == media })
}

func (c *Client) callType(call *clientCall) mcptt.CallType {
	state := c.emergency.Status(call.party).State
	if call.phase == clientActive {
		return state
	}
	return max(state, call.level)
}

func (c *Client) describe(call *clientCall) ClientCallInfo {
	return ClientCallInfo{
		Party: call.party, ID: call.id, Kind: call.kind, Type: c.callType(call), Caller: call.caller,
		Active: call.phase == clientActive, FloorControl: call.local.Endpoint.Floor.IsValid(),
		MayTalk: call.mayTalk(), Talker: call.floor.talker,
	}
}

// dial places an ordinary call, or joins the one that there is.
func (c *Client) dial(in ClientCall) {
	call := c.callWith(in.Party)
	if call == nil {
		if err := c.refuseOrdinary(in); err != nil {
			c.done(in.Command, err)
			return
		}
		call = c.open(in)
	}
	if in.Talk {
		c.press(ClientPress{Party: in.Party})
	}
	c.await(&call.commands, in.Command)
	switch call.phase {
	case clientActive:
		c.doneAll(&call.commands, nil)
	case clientRinging:
		c.accept(call)
	default:
	}
}

func (c *Client) refuseOrdinary(in ClientCall) error {
	if profile := c.config.Profile; profile != nil && in.Party.Private() {
		if refusal := profile.RefusePrivateCall(in.Party.Partner, in.AnswerMode); refusal != nil {
			return refusal.Err()
		}
	}
	switch {
	case c.registration.stopped:
		return ErrClientOffline
	case !c.makeRoom(in.Party, c.emergency.Status(in.Party).State, false):
		return ErrClientTooManyCalls
	}
	return nil
}

// makeRoom ends the oldest of the least calls if the limit is reached and it is
// below level. The user's own emergency is never refused for the limit, and never
// gives way.
func (c *Client) makeRoom(party mcptt.Party, level mcptt.CallType, own bool) bool {
	limit := c.config.MaxGroupCalls
	if party.Private() {
		limit = c.config.MaxPrivateCalls
	}
	count, urgent := 0, own && level == mcptt.Emergency
	var least *clientCall
	for _, call := range c.calls {
		if call.party.Private() != party.Private() {
			continue
		}
		count++
		if c.emergency.Status(call.party).MEGC == emergency.ClientCallCapable && (least == nil || c.callType(call) < c.callType(least)) {
			least = call
		}
	}
	switch {
	case count < limit:
		return true
	case least == nil || c.callType(least) >= level && !urgent:
		return urgent
	}
	c.closeLeg(least, 0)
	c.end(least, ErrClientPreempted, false)
	return true
}

func (c *Client) open(intent ClientCall) *clientCall {
	c.lastMedia = max(c.lastMedia+1, 1)
	call := &clientCall{party: intent.Party, intent: intent, kind: intent.Kind, caller: c.config.User, level: intent.Type, media: c.lastMedia}
	if intent.Party.Private() {
		call.kind = mcptt.Private
	}
	c.calls = append(c.calls, call)
	c.emit(&OpenMedia{Media: call.media})
	return call
}

// redial moves all that waits on an unanswered call to a new leg.
func (c *Client) redial(old *clientCall) *clientCall {
	commands, presses, pressed, crossed := old.commands, old.floor.presses, old.floor.pressed, old.crossed
	old.commands, old.floor.presses, old.crossed, old.announced = nil, nil, nil, false
	c.remove(old, nil)
	call := c.open(old.intent)
	call.commands, call.floor.presses, call.floor.pressed = commands, presses, pressed
	call.crossed, call.retried, call.requests = crossed, old.retried, old.requests
	return call
}

func (c *Client) newSSRC() mcptt.SSRC { return mcptt.SSRC(max(c.random.Uint32(), 1)) }

func (c *Client) mediaOpened(in MediaOpened) {
	call := c.callOn(in.Media)
	if call == nil || call.phase != clientOpening {
		return
	}
	if !in.Endpoint.Audio.IsValid() {
		c.mediaFailed(call)
		return
	}
	call.local = mcptt.Media{Endpoint: in.Endpoint, SSRC: c.newSSRC(), Floor: mcptt.FloorOptions{SSRC: c.newSSRC()}}
	if call.incoming != nil {
		c.offered(call)
		return
	}
	call.local.Speech = mcptt.Speech{PayloadType: clientPayloadType, OctetAligned: true}
	// The server lowers the priority to what the group gives the user (TS 24.380 14.3.3).
	call.local.Floor.Queueing, call.local.Floor.Priority = true, 255
	if call.intent.NoFloor && call.party.Private() {
		call.dropFloor()
	}
	if len(call.requests) > 0 || c.mayInvite(call) {
		c.invite(call)
		return
	}
	call.phase, call.due = clientHeld, c.now.Add(2*clientPatience)
	if !c.registration.online {
		c.hurry()
	}
}

// mayInvite holds an ordinary call back while the server would only refuse it.
func (c *Client) mayInvite(call *clientCall) bool {
	return c.registration.online && !c.registration.forgotten && !c.affiliation.Joining(call.party.Group)
}

func (call *clientCall) dropFloor() {
	call.local.Endpoint = mcptt.Endpoint{Audio: call.local.Endpoint.Audio}
	call.local.Floor = mcptt.FloorOptions{}
}

// mediaFailed sends an alert in the place of an emergency call that cannot be made,
// so that the group hears of it.
func (c *Client) mediaFailed(call *clientCall) {
	failure := &mcptt.Response{Status: mcptt.StatusServerError, Reason: ErrClientNoMedia.Error()}
	if c.config.NoMedia {
		failure.Status = mcptt.StatusNotAcceptable
	}
	if call.incoming != nil {
		c.reply(*call.incoming, failure)
		call.incoming = nil
	}
	id, ask := c.nextRaise(call)
	c.failCall(call, ErrClientNoMedia, func() {
		c.stepEmergency(emergency.ClientAnswer{Request: id, Response: failure, Cause: ErrClientNoMedia})
	})
	if ask.Emergency == mcptt.True && !call.party.Private() && c.mayAlert(call.party) && c.emergency.Status(call.party).MEA == emergency.MEA1NoAlert {
		c.stepEmergency(emergency.ClientRaise{Party: call.party, Alert: true})
	}
}

// nextRequest takes the first waiting request that still stands.
func (c *Client) nextRequest(call *clientCall) (emergency.ClientRequestID, mcptt.Indication) {
	for len(call.requests) > 0 {
		id := call.requests[0]
		call.requests = call.requests[1:]
		if ask, stands := c.emergency.Request(id); stands {
			return id, ask
		}
	}
	return 0, mcptt.Indication{}
}

// nextRaise takes the request that an Invite is to carry. A cancel waits for the
// call to start.
func (c *Client) nextRaise(call *clientCall) (emergency.ClientRequestID, mcptt.Indication) {
	for i, id := range call.requests {
		if ask, _ := c.emergency.Request(id); ask.CallType() != mcptt.Normal {
			call.requests = slices.Delete(call.requests, i, i+1)
			return id, ask
		}
	}
	return 0, mcptt.Indication{}
}

// resourcePriority follows TS 24.379 6.2.8.1.2, 6.2.8.1.12 and 6.2.8.3.3.
func (c *Client) resourcePriority(party mcptt.Party, ask mcptt.Indication) []mcptt.ResourcePriority {
	level := max(ask.CallType(), c.emergency.Status(party).State)
	switch {
	case ask.Emergency == mcptt.False || ask.ImminentPeril == mcptt.False && level != mcptt.Emergency:
		level = mcptt.Normal
	case level == mcptt.Normal:
		return nil
	}
	return []mcptt.ResourcePriority{c.config.Service.ResourcePriority(level)}
}

func (c *Client) invite(call *clientCall) {
	id, ask := c.nextRaise(call)
	if id == 0 && len(call.commands) == 0 && call.level != mcptt.Normal {
		c.end(call, nil, false) // The emergency was withdrawn before its call left.
		return
	}
	call.phase, call.session, call.asked = clientCalling, mcptt.SessionID(c.newName()), c.now
	call.sent, call.level, call.due = id, ask.CallType(), time.Time{}
	if call.party.Private() {
		call.due = c.now.Add(2 * c.config.RingTimeout)
	} else if call.crossed != nil {
		call.due = c.now.Add(clientCrossWait)
	}
	offer := call.local
	if c.wantsFloor(call, ask) {
		offer.Floor.ImplicitRequest, offer.Floor.Granted, call.floor.released = true, true, false
	}
	body := &mcptt.Invite{
		Indication: c.located(ask), Kind: call.kind, Call: call.intent.Rejoin, Offer: offer,
		Priority: c.resourcePriority(call.party, ask), AnswerMode: call.intent.AnswerMode,
	}
	call.transaction = c.request(c.message(call.party, call.session, body), func(response *mcptt.Response) {
		c.inviteAnswered(call, body, response)
	})
}

func (c *Client) inviteAnswered(call *clientCall, invite *mcptt.Invite, response *mcptt.Response) {
	if response.Status.OK() {
		c.confirm(call, call.transaction)
	}
	usable := response.Answer != nil && response.Answer.Endpoint.Audio.IsValid()
	if response.Status.OK() && (call.phase != clientCalling || !usable) {
		c.request(c.message(call.party, call.session, &mcptt.Bye{}), nil)
	}
	switch {
	case call.phase != clientCalling && response.Status.OK() && !call.party.Private():
		c.hear(call.party, response) // The call was given up, but what it raised stands.
	case call.phase != clientCalling:
	case response.Status == mcptt.StatusRinging && !call.announced:
		call.announced = true
		c.emit(&ClientCallRinging{ClientCallInfo: c.describe(call)})
	case !response.Status.Final():
	case response.Status.OK() && usable:
		c.established(call, invite, response)
	case clientUnknownToServer(response) && call.sent == 0 && !call.retried:
		call.retried = true
		c.redial(call)
	default:
		id := call.sent
		call.sent = 0
		c.failCall(call, cmp.Or(response.Err(), ErrClientNoMedia), func() {
			c.requestAnswered(id, call.party, invite.Indication, call.asked, response)
		})
	}
}

// failCall ends a call that never started. tell gives the emergency machine the
// answer, with the leg already gone, since it may dial again at once.
func (c *Client) failCall(call *clientCall, err error, tell func()) {
	crossed := call.crossed
	call.crossed = nil
	c.remove(call, err)
	tell()
	if c.callWith(call.party) == nil {
		c.stepEmergency(emergency.ClientCallEnded{Party: call.party, Redial: c.emergency.Calling(call.party)})
	}
	c.carryAll(call)
	if crossed != nil {
		c.receive(*crossed)
	}
}

func (c *Client) confirm(call *clientCall, transaction mcptt.TransactionID) {
	m := c.message(call.party, call.session, &mcptt.Confirm{})
	m.Transaction = transaction
	c.emit(&Send{Message: m})
}

func (c *Client) established(call *clientCall, invite *mcptt.Invite, response *mcptt.Response) {
	id := call.sent
	_, stands := c.emergency.Request(id)
	call.sent, call.id, call.remote = 0, response.Call, *response.Answer
	c.refuseCrossed(call)
	if !call.remote.Endpoint.Floor.IsValid() {
		call.dropFloor()
	}
	if stands {
		c.requestAnswered(id, call.party, invite.Indication, call.asked, response)
	} else {
		c.hear(call.party, response)
	}
	if call.kind == mcptt.Chat {
		c.stepAffiliation(affiliation.ClientImplicit{Group: call.party.Group, Asked: call.asked})
	}
	if call.phase == clientCalling {
		c.activate(call, invite.Offer.Floor.ImplicitRequest)
	}
}

func (c *Client) activate(call *clientCall, implicit bool) {
	call.phase, call.began, call.due, call.announced = clientActive, c.now, time.Time{}, true
	if source := call.remote.Floor.AudioSSRC; source != 0 && implicit {
		call.local.SSRC = source
	}
	c.connect(call)
	c.emit(&ClientCallStarted{ClientCallInfo: c.describe(call)})
	c.startFloor(call, implicit)
	c.doneAll(&call.commands, nil)
	c.pump(call)
}

func (c *Client) connect(call *clientCall) {
	c.emit(&ClientConnect{Media: call.media, Party: call.party, Remote: call.remote, Source: call.local.SSRC})
}

// pump sends the next request that waits. A leg takes one Update at a time
// (RFC 3261 14.1).
func (c *Client) pump(call *clientCall) {
	if call.phase != clientActive || call.updating {
		return
	}
	if id, ask := c.nextRequest(call); id != 0 {
		c.update(call, id, ask)
	}
}

// update follows TS 24.379 10.1.1.2.1.3 to 10.1.1.2.1.5, 11.1.1.2.1.4 and 11.1.1.2.1.5.
func (c *Client) update(call *clientCall, id emergency.ClientRequestID, ask mcptt.Indication) {
	call.updating, call.sent, call.asked = true, id, c.now
	offer := call.local
	if ask.CallType() != mcptt.Normal && c.wantsFloor(call, ask) {
		offer.Floor.ImplicitRequest = true
		c.stepFloor(call, floor.ImplicitRequest{})
	}
	body := &mcptt.Update{Indication: c.located(ask), Kind: call.kind, Offer: offer, Priority: c.resourcePriority(call.party, ask)}
	var transaction mcptt.TransactionID
	transaction = c.request(c.message(call.party, call.session, body), func(response *mcptt.Response) {
		if response.Status.OK() {
			c.confirm(call, transaction)
		}
		if response.Status.Final() && call.phase == clientActive {
			c.updateAnswered(call, body, *response)
		}
	})
}

func (c *Client) updateAnswered(call *clientCall, update *mcptt.Update, response mcptt.Response) {
	// RFC 3261 12.2.1.2: these say that the dialog is gone.
	if response.Status == mcptt.StatusNoSession || response.Status == mcptt.StatusTimeout || clientUnknownToServer(&response) ||
		call.sent == 0 && response.Status == mcptt.StatusOverloaded {
		c.closeLeg(call, 0)
		c.end(call, ErrClientCallLost, true)
		c.hurry()
		return
	}
	id := call.sent
	call.sent = 0
	if response.Status.OK() {
		c.moved(call, response.Answer)
		response.Answer = &call.remote
	}
	if _, stands := c.emergency.Request(id); !stands && response.Status.OK() {
		c.hear(call.party, &response)
	}
	c.requestAnswered(id, call.party, update.Indication, call.asked, &response)
	call.updating = false
	if update.Offer.Floor.ImplicitRequest {
		c.floorAnswered(call, response.Status.OK())
	} else {
		c.floorTypeChanged(call)
	}
	c.pump(call)
}

func (c *Client) moved(call *clientCall, remote *mcptt.Media) {
	if remote == nil || !remote.Endpoint.Audio.IsValid() {
		return
	}
	changed := remote.Endpoint != call.remote.Endpoint || remote.Speech != call.remote.Speech
	if call.remote = *remote; changed {
		c.connect(call)
	}
}
