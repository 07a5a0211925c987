package preestablished

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

type state uint8

const (
	referred   state = iota // the device's call waits for the controlling function
	connecting              // a call to the device waits for its Acknowledge
	ringing                 // a call to the device waits for its user
	connected
)

// call is the leg that a session carries.
type call struct {
	state state
	party mcptt.Party
	// from addresses the leg's requests to the bridge.
	from mcptt.Message
	// invitation is the bridge's Invite, in a call to the device.
	invitation mcptt.Message
	// refer is the device's, until it is answered. That is by answerBy at the latest.
	refer    *mcptt.Message
	answerBy time.Time
	// invited is the transaction of the Invite that it became.
	invited mcptt.TransactionID
	// opening describes the call, once the controlling function has. Its Offer is kept up to date.
	opening  mcptt.Invite
	identity string
	// secrecy is that of the device's speech.
	secrecy   mcptt.Secrecy
	floorless bool
	// awaitsInfo is true from an answer with warning 149 until its Info.
	awaitsInfo bool
}

func (c *call) is(state state) bool { return c != nil && c.state == state }

// isWith reports whether a group that an Update names, if it names any, may be the call's.
func (c *call) isWith(id mcptt.GroupID) bool {
	return id == "" || id == c.party.Group || id == c.opening.Regroup || !part.IsPlain(&c.opening) && !c.party.Private()
}

// passedOffer is a device's Update, and the transaction under which a bridge has it.
type passedOffer struct {
	request mcptt.Message
	as      mcptt.TransactionID
}

// detach frees a session of its call, and tells nobody.
func (s *Sessions) detach(one *session) *call {
	c := one.call
	one.call, one.previous, one.signal = nil, c.identity, signal{}
	one.device.MissIf(c.awaitsInfo)
	s.forget(one)
	s.steer(one)
	return c
}

// evict takes the call, if any, from a session that is needed no more for it. One that has not
// reached the device yet goes on demand.
func (s *Sessions) evict(one *session) {
	if s.divert(one); one.call != nil {
		s.hangUp(one, nil)
	}
}

// hangUp ends the call in the device's name. refusal is for one that it has not accepted.
func (s *Sessions) hangUp(one *session, refusal *mcptt.Response) {
	s.stopRinging(one)
	switch c := s.detach(one); c.state {
	case referred:
		s.answerRefer(c, mcptt.Respond(mcptt.StatusRequestTerminated))
		s.request(c.from, &mcptt.Abandon{}, nil)
	case connected:
		s.request(c.from, &mcptt.Bye{}, nil)
	default:
		s.respond(c.invitation, refusal)
	}
}

// left is TS 24.379 6.3.2.1.7 and TS 24.380 9.3.2.4.4.
func (s *Sessions) left(one *session, m mcptt.Message, bye *mcptt.ReferBye) {
	if one == nil || one.leg.State != leg.Established {
		leg.Disown(s.Context, m)
		return
	}
	s.Reply(m, mcptt.Respond(mcptt.StatusOK))
	// It may have crossed the Disconnect of its call, and the Connect of the next.
	if c := one.call; c != nil && (bye.Identity == "" || bye.Identity == c.identity || bye.Identity != one.previous) {
		s.hangUp(one, mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined))
	}
}

// offered takes a device's Update: an upgrade or cancel in its call (TS 24.379 10.1.1.3.1.3),
// or a change to the session (8.3.2.1).
func (s *Sessions) offered(one *session, m mcptt.Message, located *mcptt.Location, unusable *mcptt.Response) {
	update := *m.Body.(*mcptt.Update)
	aboutCall := update.HasIndicator() || update.Kind != mcptt.AnyKind
	if unusable == nil && one.leg.Follow(&update.Offer) {
		one.deaf = false
		s.steer(one)
	}
	switch c := one.call; {
	case c.is(connected) && !c.isWith(update.Party.Group): // An emergency must not be raised in another group.
		s.Reply(m, part.Refusal(mcptt.StatusUnavailable, "the pre-established session carries another call"))
	case c.is(connected):
		if unusable == nil && leg.HasSpeech(&update.Offer) { // The news in any other holds too.
			update.Offer = one.stand(update.Offer)
		}
		update.Party = mcptt.Party{}
		one.offers = append(one.offers, passedOffer{m, s.request(c.from, &update, located)})
	case unusable != nil:
		s.Reply(m, unusable)
	case !aboutCall:
		s.Reply(m, one.accept())
	case c != nil:
		s.Reply(m, mcptt.Respond(mcptt.StatusRequestPending))
	default:
		s.Reply(m, part.Refusal(mcptt.StatusUnavailable, "the pre-established session carries no call"))
	}
}

// passAnswer gives the device a bridge's response to its Update, if that is what m is.
func (s *Sessions) passAnswer(one *session, m mcptt.Message, stored bool) {
	at := slices.IndexFunc(one.offers, func(o passedOffer) bool { return o.as == m.Transaction })
	response := *m.Body.(*mcptt.Response)
	if at < 0 || !response.Status.Final() {
		return
	}
	request := one.offers[at].request
	one.offers, response.Call = slices.Delete(one.offers, at, at+1), ""
	ours := one.call.is(connected) && one.call.from.Session == m.Session
	if given := response.Answer; given != nil {
		if ours {
			s.follow(one, *given)
		}
		answer := one.describe()
		answer.Floor.ImplicitRequest, answer.Floor.AudioSSRC = given.Floor.ImplicitRequest, given.Floor.AudioSSRC
		response.Answer = &answer
	}
	gone := leg.Gone(&response)
	if gone { // That status would end the session too (RFC 3261 12.2.1.2).
		response = *part.Refusal(mcptt.StatusUnavailable, "the call is lost")
	}
	if s.send(request.Reply(&response), stored); gone && ours {
		c := one.call
		s.hangUp(one, nil)
		s.disconnect(one, c, cause{})
	}
}

func (s *Sessions) send(m mcptt.Message, stored bool) {
	if stored {
		s.out.SendStored(m)
	} else {
		s.out.Send(m)
	}
}

// fromBridge takes a bridge's request in the leg that a session carries.
func (s *Sessions) fromBridge(one *session, m mcptt.Message) {
	switch body := m.Body.(type) {
	case *mcptt.Update: // TS 24.379 6.3.2.2.10
		if one.leg.Updating() {
			s.respond(m, mcptt.Respond(mcptt.StatusRequestPending))
			return
		}
		update := *body
		s.follow(one, update.Offer)
		update.Offer, update.Party = one.describe(), one.call.party
		one.leg.Ask(s.Context, &update, purpose{passes: &m})
	case *mcptt.Info:
		if !one.call.awaitsInfo {
			one.leg.Ask(s.Context, body, purpose{passes: &m})
			return
		}
		one.call.awaitsInfo = false
		s.respond(m, mcptt.Respond(mcptt.StatusOK))
		s.confirm(one, body.Indication, true)
	case *mcptt.Bye, *mcptt.Abandon: // TS 24.379 6.3.2.2.8.2
		s.respond(m, mcptt.Respond(mcptt.StatusOK))
		s.stopRinging(one)
		c := s.detach(one)
		if c.state != connected {
			s.respond(c.invitation, mcptt.Respond(mcptt.StatusRequestTerminated))
		}
		if c.state != ringing {
			s.disconnect(one, c, cause{})
		}
	}
}

// deviceAnswered takes a response to a request in the session.
func (s *Sessions) deviceAnswered(one *session, event leg.Event[purpose]) {
	if event.Moved {
		s.steer(one)
	}
	switch request := event.For.passes; {
	case event.For.rings != nil:
		s.ringAnswered(one, event)
	case request != nil:
		response := *event.Response
		if response.Answer != nil && one.call.is(connected) {
			response.Answer = new(one.standAnswer())
		} else {
			response.Answer = nil
		}
		s.respond(*request, &response)
	default: // The controlling function counts on the Update that confirms a call to tell its state.
		one.device.MissIf(event.Response.Status >= 300)
	}
	if event.Kind == leg.Lost {
		s.free(one)
	}
}
