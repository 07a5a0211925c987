package preestablished

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// verdictWait is how long a Refer waits for the controlling function's verdict. A refusal within
// that time reaches the device with its status, which a Disconnect could not give.
const verdictWait = 100 * time.Millisecond

// referred is TS 24.379 10.1.1.3.1.2, 10.1.2.3.2.1 and 11.1.1.3.1.2. The bridge judges the call.
func (s *Sessions) referred(one *session, m mcptt.Message, refer *mcptt.Refer, located *mcptt.Location) {
	invite, from := refer.Invite, leg.With(m, nil)
	from.Group, from.Partner, from.Session = refer.Party.Group, refer.Party.Partner, mcptt.SessionID(s.NewID())
	raises := invite.CallType() != mcptt.Normal || invite.Alert == mcptt.True
	switch {
	case one == nil || one.leg.State != leg.Established:
		if leg.Disown(s.Context, m); raises { // There can be no call, but the group hears of it.
			invite.Offer = mcptt.Media{}
			s.request(from, &invite, located)
		}
		return
	case refer.Party == mcptt.Party{} && invite.Kind == mcptt.AnyKind && invite.Call == "":
		s.Reply(m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty))
		return
	case !raises && (one.call.is(referred) || one.call.is(connected)):
		s.Reply(m, part.Refusal(mcptt.StatusBusy, "the pre-established session is in use"))
		return
	}
	s.evict(one)
	// A request in a device's session is that device's, as surely as one that it has signed.
	from.Client, from.Seal.SignedBy = one.device.Name(), one.device.ID()
	offer, remote := invite.Offer, &one.leg.Remote
	c := &call{state: referred, party: refer.Party, from: from, refer: &m, answerBy: s.Now.Add(verdictWait), opening: invite}
	if c.party == (mcptt.Party{}) {
		c.party.Group = part.GroupOfCall(invite.Call)
	}
	c.floorless = !offer.Endpoint.Floor.IsValid() || offer.Floor.NoFloor && refer.Party.Private()
	if c.secrecy = offer.Protection.Speech; invite.Kind == mcptt.Private && !invite.IsToAlias(refer.Party.Partner) && offer.Protection.KeyMessage == "" {
		c.secrecy = mcptt.SpeechClear // The session may be for SRTP, but this call has no key.
	}
	if offer.Endpoint.Floor.IsValid() && offer.Endpoint != remote.Endpoint {
		remote.Endpoint, remote.Origin, remote.Names = offer.Endpoint, offer.Origin, offer.Names
	}
	if one.call, one.signal = c, (signal{}); leg.HasSpeech(&offer) {
		offer.Speech = remote.Speech
		invite.Offer = one.stand(offer)
	}
	s.steer(one)
	c.invited = s.request(from, &invite, located)
}

// overhear answers a Refer once a controlling function of this server has granted its call.
func (s *Sessions) overhear(m mcptt.Message) {
	if response, ok := m.Body.(*mcptt.Response); !ok || response.Status != mcptt.StatusAccepted {
		return
	}
	for _, one := range s.list {
		if one.call.is(referred) && one.call.party == part.PartyOf(m) && one.device.IsCalled(m.Client) {
			s.answerRefer(one.call, mcptt.Respond(mcptt.StatusOK))
		}
	}
}

// answerRefer reports whether the Refer was still unanswered.
func (s *Sessions) answerRefer(c *call, response *mcptt.Response) bool {
	refer := c.refer
	if c.refer, c.answerBy = nil, (time.Time{}); refer != nil {
		s.Reply(*refer, response)
	}
	return refer != nil
}

// callAnswered is TS 24.380 9.3.2.4.10 and 9.3.2.4.11.
func (s *Sessions) callAnswered(one *session, response *mcptt.Response, stored bool) {
	c, news := one.call, cause{}
	if len(response.Warnings) > 0 {
		news.warning = response.Warnings[0]
	}
	if response.Status >= 300 {
		if s.detach(one); !s.answerRefer(c, response) {
			c.identity = s.identityOf(mcptt.CallID(s.NewID()))
			s.disconnect(one, c, news)
		}
		return
	}
	if s.answerRefer(c, mcptt.Respond(mcptt.StatusOK)); !response.Status.OK() {
		return
	}
	asked, answer := c.opening.Indication, *response.Answer
	if c.awaitsInfo = response.Has(mcptt.WarningInfoPending); c.awaitsInfo {
		news.warning = mcptt.WarningInfoPending
	}
	level := max(asked.CallType(), response.CallType(), s.Service.CallType(response.Priority))
	if c.opening.Priority = response.Priority; len(response.Priority) == 0 {
		c.opening.Priority = []mcptt.ResourcePriority{s.Service.ResourcePriority(level)}
	}
	c.opening.Call, c.opening.Indication = response.Call, level.Indication(mcptt.True)
	c.state, c.identity = connected, s.identityOf(response.Call)
	offered := c.secrecy
	s.follow(one, answer)
	s.connect(one, floor.CallControl{Warning: news.warning})
	if s.request(c.from, &mcptt.Confirm{}, nil); c.secrecy != offered {
		s.request(c.from, &mcptt.Update{Offer: one.standAnswer()}, nil)
	}
	says := level != mcptt.Normal || asked.HasIndicator() || answer.Protection.KeyMessage != "" || !one.sendsOnly(answer.Speech.Modes)
	if says && !c.awaitsInfo {
		s.confirm(one, response.Indication, stored)
	}
}

// confirm tells the device what a Connect cannot: the priority that was granted, and any change to
// the speech (TS 24.379 6.3.2.1.8.5 to 6.3.2.1.8.7).
func (s *Sessions) confirm(one *session, granted mcptt.Indication, stored bool) {
	c := one.call
	update := &mcptt.Update{Indication: granted, Kind: c.opening.Kind, Offer: one.describe(), Priority: c.opening.Priority, Party: c.party}
	update.Offer.Protection.KeyMessage = c.opening.Offer.Protection.KeyMessage
	one.leg.Ask(line{s, stored}, update, purpose{})
}

// line sends a request that promises, or not, that something is stored.
type line struct {
	sessions *Sessions
	stored   bool
}

func (l line) Send(m mcptt.Message) { l.sessions.send(m, l.stored) }

func (l line) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(l.sessions.NewID())
	l.Send(m)
	return m.Transaction
}

// rescue is a priority call that moves to a SIP session of its own, because its Connect was not
// acknowledged. The bridge keeps its leg, and is told of the device's new ports.
type rescue struct {
	leg  leg.Leg[struct{}]
	from mcptt.Message
}

func (s *Sessions) rescue(one *session, c *call) {
	r := &rescue{from: c.from}
	r.leg.To = s.devices.ToClient(one.device, c.party, nil)
	r.leg.To.Session = c.from.Session
	invite := c.opening
	invite.Caller, invite.AnswerMode = cmp.Or(c.party.Partner, s.User), mcptt.AnswerAuto
	invite.Offer.Floor.ImplicitRequest, invite.Offer.Floor.AudioSSRC = false, 0
	s.rescues = append(s.rescues, r)
	r.leg.Ask(line{sessions: s}, &invite, struct{}{})
}

func (s *Sessions) rescueOf(m mcptt.Message) *rescue {
	return part.Find(s.rescues, func(r *rescue) bool { return r.leg.Owns(m) })
}

// rescueHeard takes a device's answer to such an invitation, or an Update that has come without
// it, if that is what m is.
func (s *Sessions) rescueHeard(m mcptt.Message) bool {
	r := s.rescueOf(m)
	if _, updates := m.Body.(*mcptt.Update); r != nil && updates {
		leg.Disown(s.Context, m) // The bridge would grant it, in a leg that no Bye could end.
		return true
	}
	if _, responds := m.Body.(*mcptt.Response); r == nil || !responds {
		return false
	}
	switch r.leg.Receive(line{sessions: s}, m).Kind {
	case leg.Accepted:
		moved := r.leg.To
		moved.Transaction = s.request(r.from, &mcptt.Update{Offer: r.leg.Remote}, nil)
		s.moved = append(s.moved, moved)
	case leg.Failed:
		s.request(r.from, &mcptt.Bye{}, nil)
	default:
	}
	s.rescues = slices.DeleteFunc(s.rescues, func(r *rescue) bool { return len(r.leg.Pending) == 0 })
	return true
}

// moveAnswered takes a bridge's response to the Update that ends a rescue, if that is what m is.
// After a 408 or 481 the bridge leaves it to the sender to hang up, and the device is not that.
func (s *Sessions) moveAnswered(m mcptt.Message, status mcptt.Status) {
	at := slices.IndexFunc(s.moved, func(to mcptt.Message) bool { return to.Transaction == m.Transaction })
	if at < 0 || !status.Final() {
		return
	}
	if status == mcptt.StatusTimeout || status == mcptt.StatusNoSession {
		line{sessions: s}.Request(leg.With(s.moved[at], &mcptt.Bye{}))
	}
	s.moved = slices.Delete(s.moved, at, at+1)
}

// rescueAsked takes a bridge's request in a leg that is being moved.
func (s *Sessions) rescueAsked(r *rescue, m mcptt.Message) {
	status := mcptt.StatusRequestPending
	if _, ends := m.Body.(*mcptt.Bye); ends {
		status = mcptt.StatusOK
		r.leg.HangUp(line{sessions: s}, nil, struct{}{})
	}
	s.respond(m, mcptt.Respond(status))
}
