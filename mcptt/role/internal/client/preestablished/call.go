package preestablished

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// How long the session may be silent before a call goes on demand.
const (
	urgentWait = time.Second
	referWait  = 2 * time.Second
	// connectWait outlasts the server's repeats of a Connect (T55 and C55).
	connectWait = 10 * time.Second
)

// A Connect may come late and a Disconnect never, and no session timer watches a call. So the
// server is asked about one whose floor says nothing after its start, or nothing for long.
const firstWord, quietLimit = 3 * time.Second, time.Minute

type state uint8

const (
	calling state = iota // the user's call is being made
	offered              // the server's call waits for the client or the user
	connected
)

// call is the leg that the session carries.
type call struct {
	state state
	party mcptt.Party
	// from addresses the leg's requests to the call.
	from mcptt.Message
	// identity is the server's name for the call, from its Connect.
	identity string
	// due is when the session is given up, unless the server has been heard by then.
	due time.Time
	// probeAt is when the server is asked about a call that runs.
	probeAt time.Time

	// invitation is the call's Invite, or else the server's Update that rings. A call that a
	// Connect has offered has none.
	invitation *mcptt.Message
	// refer is unanswered. warning and confirmation are what has come since.
	refer        mcptt.TransactionID
	warning      mcptt.Warning
	confirmation *mcptt.Update
	// revised is true when confirmation is news that has followed the verdict.
	revised bool

	// protection is that of the call's speech.
	protection mcptt.Protection
	// media names the call's own ports, once it has started. early are the floor packets until then.
	media     part.MediaID
	source    mcptt.SSRC
	early     [][]byte
	multicast bool
}

func (c *call) is(state state) bool { return c != nil && c.state == state }

func (c *call) invite() *mcptt.Invite { return c.invitation.Body.(*mcptt.Invite) }

// refer makes a call over the session (TS 24.379 10.1.2.2.2.1, 11.1.1.2.2.1).
func (p *Part) refer(m mcptt.Message, invite mcptt.Invite) {
	s := p.session
	c := &call{party: part.PartyOf(m), from: m.Reply(nil), invitation: &m, due: p.Now.Add(referWait)}
	if s.call, c.protection = c, s.protectionOf(c.party); invite.HasIndicator() {
		c.due = p.Now.Add(urgentWait)
	}
	invite.Offer = s.stand(invite.Offer)
	c.refer = wire{p}.Request(leg.With(s.leg.To, &mcptt.Refer{Party: c.party, Invite: invite}))
}

// referAnswered takes the answer to a Refer or a ReferBye, if that is what it is. Only a plain
// refusal of an ordinary call is believed: on demand, any other has another chance.
func (p *Part) referAnswered(id mcptt.TransactionID, response *mcptt.Response) bool {
	s, c, status := p.session, p.session.call, response.Status
	switch {
	case id == s.leaving:
		s.leaving, s.stale = "", s.stale || !status.OK()
		return true
	case !c.is(calling) || id != c.refer:
		return false
	case status.OK():
		if c.refer = ""; c.party.Private() && c.invite().AnswerMode == mcptt.AnswerManual {
			p.respond(*c.invitation, mcptt.Respond(mcptt.StatusRinging)) // The server keeps the real one to itself.
		}
		p.proceed()
	case status == mcptt.StatusForbidden && !c.invite().HasIndicator():
		p.respond(*p.detach().invitation, response)
	default:
		s.stale = leg.Gone(response) || status == mcptt.StatusNotImplemented
		p.onDemand()
	}
	return true
}

func (p *Part) onDemand() { p.out.Send(*p.detach().invitation) }

// proceed answers the call once it has its Connect, and for a priority call also the Update that
// says what was granted (TS 24.379 6.2.8.1.16).
func (p *Part) proceed() {
	c := p.session.call
	urgent, confirmed := c.invite().HasIndicator(), cmp.Or(c.confirmation, &mcptt.Update{})
	switch {
	case c.identity != "" && (!urgent || c.confirmation != nil):
	case c.party.Private() && c.refer == "" && c.identity == "" && c.confirmation == nil:
		c.due = time.Time{} // It may ring for long, and the call has its own limit.
		return
	case urgent:
		c.due = p.Now.Add(urgentWait)
		return
	default:
		c.due = p.Now.Add(connectWait)
		return
	}
	answer := &mcptt.Response{Status: mcptt.StatusOK, Indication: confirmed.Indication, Priority: confirmed.Priority, Answer: new(p.session.remote()), Call: callOf(c.identity)}
	if c.warning != 0 {
		answer.Warnings = []mcptt.Warning{c.warning}
	}
	c.state, c.due = connected, time.Time{}
	if p.respond(*c.invitation, answer); c.warning == mcptt.WarningInfoPending {
		p.request(c, &mcptt.Info{Indication: confirmed.Indication})
	}
	// A success grants what was asked for, so its end before the Connect must be told apart.
	asked := c.invite().CallType()
	if c.revised && (asked == mcptt.Emergency && confirmed.Emergency == mcptt.False || asked == mcptt.ImminentPeril && confirmed.ImminentPeril == mcptt.False) {
		ended := asked.Indication(mcptt.False)
		ended.Caller = confirmed.Caller
		p.request(c, &mcptt.Notice{Indication: ended})
	}
}

// detach frees the session of its call, and tells nobody.
func (p *Part) detach() *call {
	s, c := p.session, p.session.call
	if s.call = nil; c.multicast {
		p.out.SetSubchannel(s.media, mcptt.Subchannel{})
	}
	p.aim()
	return c
}

// end ends in the server's name a call that it has offered, or that runs.
func (p *Part) end() {
	c := p.detach()
	if c.state == connected {
		p.request(c, &mcptt.Bye{})
		return
	}
	if p.request(c, &mcptt.Abandon{}); c.invitation != nil {
		p.out.Send(c.invitation.Reply(mcptt.Respond(mcptt.StatusRequestTerminated)))
	}
}

// fromCall takes a request in the leg that the session carries.
func (p *Part) fromCall(m mcptt.Message) {
	s := p.session
	switch body := m.Body.(type) {
	case *mcptt.Update: // TS 24.379 10.1.1.2.1.3 to 10.1.1.2.1.5
		update := *body
		update.Offer, update.Party = s.stand(body.Offer), s.call.party
		s.leg.Ask(wire{p}, &update, &m)
	case *mcptt.Bye, *mcptt.Abandon: // TS 24.379 6.2.4.2, 6.2.5.2
		c := p.detach()
		if m.WantsResponse() {
			p.respond(m, mcptt.Respond(mcptt.StatusOK))
		} else {
			p.respond(*c.invitation, mcptt.Respond(mcptt.StatusRequestTerminated))
		}
		if granted := c.confirmation; c.state == calling && granted != nil && granted.CallType() != mcptt.Normal {
			p.request(c, &mcptt.Notice{Indication: granted.CallType().Indication(mcptt.True)}) // What was raised stands.
		}
		s.left, s.leaving = c.identity, wire{p}.Request(leg.With(s.leg.To, &mcptt.ReferBye{Identity: c.identity}))
	}
}

// updateAnswered gives the call the response to its Update.
func (p *Part) updateAnswered(s *session, event leg.Event[*mcptt.Message]) {
	response, ours := *event.Response, s == p.session && s.call.is(connected) && s.call.from.Session == event.For.Session
	// A server that has the session but not the call cannot say 481, which would end both.
	lost := event.Kind == leg.Lost || event.Kind == leg.Refused && response.Status == mcptt.StatusUnavailable
	if lost && !leg.Gone(&response) {
		response.Status = mcptt.StatusNoSession
	}
	if given := response.Answer; given != nil && ours {
		answer := s.remote()
		answer.Floor, response.Answer = given.Floor, &answer
	}
	if p.respond(*event.For, &response); lost && s == p.session {
		p.Release()
	} else if event.Moved && s == p.session {
		p.aim()
	}
}

// offered takes the server's Update. It is news in the call, the verdict on a priority call, a call
// that rings (TS 24.379 6.3.2.2.6.3), or a change to the session (8.3.1.2).
func (p *Part) offered(m mcptt.Message, refusal *mcptt.Response) {
	s, c, update := p.session, p.session.call, *m.Body.(*mcptt.Update)
	if refusal == nil && s.leg.Follow(&update.Offer) {
		p.aim()
	}
	ofCall := c != nil && (update.Party == mcptt.Party{} || update.Party == c.party)
	raised := update.CallType() != mcptt.Normal || p.Service.CallType(update.Priority) != mcptt.Normal
	switch {
	case ofCall && c.state == connected && s.asked == nil:
		if leg.HasSpeech(&update.Offer) {
			update.Offer = s.remote()
		}
		update.Party, update.Indication = mcptt.Party{}, asNews(update.Indication)
		s.asked, s.askedAs = &m, p.request(c, &update)
	case refusal != nil:
		p.out.Send(m.Reply(refusal))
	case ofCall && c.state == calling && (raised || c.invite().HasIndicator() || update.Caller == ""):
		c.confirmation, c.revised = &update, c.confirmation != nil
		p.out.Send(m.Reply(s.answer()))
		p.proceed()
	case update.Party == mcptt.Party{}:
		p.out.Send(m.Reply(s.answer()))
	case c != nil || s.leaving != "" || update.HasIndicator() && !raised:
		p.out.Send(m.Reply(mcptt.Respond(mcptt.StatusRequestPending)))
	default:
		invite := &mcptt.Invite{Indication: asNews(update.Indication), Kind: update.Kind, Priority: update.Priority, AnswerMode: mcptt.AnswerManual}
		p.offer(update.Party, invite, update.Offer.Protection.KeyMessage, &m)
	}
}

// asNews leaves out an alert that names nobody. That is the late verdict on a call of the user's own,
// and no cancel would ever end it.
func asNews(said mcptt.Indication) mcptt.Indication {
	if said.Alert == mcptt.True && said.Caller == "" && said.OriginatedBy == "" {
		said.Alert = mcptt.Absent
	}
	return said
}

// offer gives the calls an Invite for a call that comes over the session.
func (p *Part) offer(party mcptt.Party, invite *mcptt.Invite, keyMessage string, rings *mcptt.Message) {
	s := p.session
	c := &call{state: offered, party: party, invitation: rings, protection: s.protectionOf(party)}
	c.from = p.Message(party, mcptt.SessionID(p.NewID()), nil).Reply(nil)
	if c.protection.KeyMessage = keyMessage; party.Private() && keyMessage == "" {
		c.protection.Speech = mcptt.SpeechClear
	}
	s.call = c
	invite.Offer = s.remote()
	p.aim()
	p.request(c, invite)
}

// callAnswered takes a call's response to a request of this part's.
func (p *Part) callAnswered(m mcptt.Message, response *mcptt.Response) {
	s := p.session
	if s == nil {
		return
	}
	c, onward := s.call, response
	if response.Status.OK() {
		onward = s.answer()
	}
	switch asked := s.asked; {
	case asked != nil && s.askedAs == m.Transaction:
		s.asked = nil
		p.out.Send(asked.Reply(onward))
		return
	case !c.is(offered) || c.from.Session != m.Session:
		return
	case c.invitation != nil:
		p.out.Send(c.invitation.Reply(onward))
	case response.Status.Final():
		p.acknowledge(reasonFor(response.Status))
	}
	if response.Status >= 300 {
		p.detach()
	} else if response.Status.OK() {
		if c.state = connected; c.identity == "" {
			c.due = p.Now.Add(connectWait)
		}
	}
}

func reasonFor(status mcptt.Status) floor.ReasonCode {
	switch {
	case status.OK():
		return floor.ReasonAccepted
	case status == mcptt.StatusBusy:
		return floor.ReasonBusy
	}
	return floor.ReasonNotAccepted
}

// passOther takes an Info or an Abandon in the session.
func (p *Part) passOther(m mcptt.Message) {
	switch c := p.session.call; m.Body.(type) {
	case *mcptt.Info:
		if p.out.Send(m.Reply(mcptt.Respond(mcptt.StatusOK))); c.is(connected) {
			p.request(c, m.Body)
		}
	case *mcptt.Abandon:
		if c.is(offered) && c.invitation != nil {
			p.end()
		}
	}
}
