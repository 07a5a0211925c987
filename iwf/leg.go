package iwf

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/iwf/internal/hosted"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	ringTimeout = 30 * time.Second
	// callTimeout is longer than a server's own wait for the called.
	callTimeout = 2 * time.Minute
	// speechPayloadType is the dynamic type that offers give to AMR-WB.
	speechPayloadType = 96
)

// session is a leg to a controlling function, of one radio or of all, with its media.
type session struct {
	leg.Leg[*request]
	c              *channel
	member, caller mcptt.UserID
	// opener is what our Invite asks for. It is nil in a leg that the far end has opened.
	opener *request
	// ringing is true while the far end's Invite waits for the LMR system.
	ringing bool
	// urgent is true when that Invite brought news, which must be stored before it is answered.
	urgent   bool
	answerBy time.Time
	media    role.MediaID
	seating
}

func (c *channel) legOf(user mcptt.UserID) *session {
	member := c.memberFor(user)
	return find(c.legs, func(l *session) bool { return l.member == member })
}

func (c *channel) addLeg(l *session, wait time.Duration) *session {
	source := fnv.New32a()
	source.Write([]byte(c.newID()))
	l.c, l.member, l.answerBy, l.Local.SSRC = c, c.memberFor(l.To.User), c.now.Add(wait), mcptt.SSRC(source.Sum32()|1)
	c.legs, c.radios.sessions[l.To.Session] = append(c.legs, l), l
	return l
}

// invite opens a leg, whose Invite leaves once it has ports.
func (c *channel) invite(opener *request) {
	l := &session{opener: opener, caller: opener.User}
	l.To = c.envelope(opener.User, nil)
	l.To.Session = mcptt.SessionID(c.newID())
	c.ports.Open(l)
	c.addLeg(l, callTimeout)
}

// ask sends a request in the leg: as its Invite, or later as an Update.
func (l *session) ask(j *request) {
	update := mcptt.Update{Indication: j.Asked, Offer: l.Local}
	if l.c.Private() {
		update.Kind = mcptt.Private
	}
	if update.Emergency == mcptt.True {
		update.Alert = mcptt.False // TS 24.379 6.2.8.1.1
	}
	if update.HasIndicator() {
		update.Priority = []mcptt.ResourcePriority{l.c.config.Service.ResourcePriority(j.Raises())}
	}
	if l.State == leg.Established {
		l.Ask(l.c, &update, j)
	} else {
		l.Ask(l.c, &mcptt.Invite{Kind: update.Kind, Indication: update.Indication, Priority: update.Priority, Offer: l.Local, AnswerMode: j.AnswerMode}, j)
	}
}

// invited is TS 23.283 10.6.2.2.4 steps 3 and 4, and the start of a private call. The
// news in an invitation is passed on even if the call is refused.
func (c *channel) invited(m mcptt.Message, invite *mcptt.Invite) {
	old, news, refused := c.legOf(m.User), invite.Indication, leg.RefuseOffer(invite.Offer)
	if c.Private() {
		news.Caller = m.Partner
	}
	switch err := c.refuseOrdinary(); {
	case old != nil && (old.State <= leg.Inviting || old.To.Partner != m.Partner):
		refused = mcptt.Respond(mcptt.StatusBusy) // Our own request joins the same call.
	case refused != nil:
	case invite.OneWay.Ambient() && !mcptt.Urgent(invite): // It would ring, as a private call.
		refused = refusal(mcptt.StatusForbidden, "a radio takes no part in ambient listening")
	case err != nil && (!mcptt.Urgent(invite) || len(c.legs) >= 2*maxPerChannel):
		refused = refusal(mcptt.StatusOverloaded, err.Error())
	case old != nil:
		old.hangUp(declined(), nil) // The controlling function has forgotten that leg.
	}
	if c.hear(news, false); refused != nil {
		c.reply(m, refused)
		c.closePrivate()
		return
	}
	l := c.addLeg(&session{Leg: leg.Incoming[*request](m), caller: news.Caller, ringing: c.Private(), urgent: mcptt.Urgent(invite)}, ringTimeout)
	if !l.ringing {
		c.ports.Open(l)
		return
	}
	c.emit(&Ringing{event: c.about(0), By: c.config.identify(m.Partner), Type: c.State, AnswerMode: invite.AnswerMode})
	if invite.AnswerMode == mcptt.AnswerManual {
		c.reply(m, mcptt.Respond(mcptt.StatusRinging))
	} else {
		c.reply(m, mcptt.Respond(mcptt.StatusAccepted))
	}
}

// Post takes the inputs of the leg's voice session.
func (l *session) Post(in role.Input) {
	switch in := in.(type) {
	case role.MediaOpened:
		l.opened(in)
	case role.FloorPacket:
		l.stepFloor(floor.Packet{Data: in.Data})
	case FrameHeard:
		l.frameHeard(in)
	}
}

func (l *session) opened(in role.MediaOpened) {
	if in.Endpoint.Audio.IsValid() {
		l.media, l.Local.Endpoint = in.Media, in.Endpoint
	}
	switch c := l.c; {
	case l.media == 0 || l.State == leg.Ended:
		failure := refusal(mcptt.StatusServerError, ErrNoMedia.Error())
		c.answeredInCall(l.opener, failure)
		l.hangUp(failure, ErrNoMedia)
	case l.State == leg.Invited:
		c.send(l.Answer(l.answer()), l.urgent)
		l.establish()
	default:
		l.Local.Speech, l.Local.Floor.Queueing = mcptt.Speech{PayloadType: speechPayloadType}, true
		l.ask(l.opener)
	}
}

func (l *session) answer() *mcptt.Response {
	l.Local.Speech, l.Local.Floor = l.Remote.Speech, floor.ClientAnswer(l.Remote.Floor)
	media := l.Local
	if !l.Remote.Endpoint.Floor.IsValid() {
		media.Endpoint.Floor = netip.AddrPort{}
	}
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &media}
}

func (l *session) connect() {
	l.Local.SSRC = cmp.Or(l.Remote.Floor.AudioSSRC, l.Local.SSRC)
	l.c.emit(&ConnectVoice{Media: l.media, Remote: l.Remote, Source: l.Local.SSRC})
}

func (l *session) establish() {
	c := l.c
	l.answerBy = time.Time{}
	if l.connect(); !c.running {
		c.running = true
		c.emit(&CallStarted{event: c.about(0), By: c.config.identify(l.caller), Type: c.config.shown(c.State), Modes: l.Remote.Speech.Modes})
	}
	if l.Remote.Endpoint.Floor.IsValid() {
		config := floor.ParticipantConfig{SSRC: l.Local.SSRC, Options: l.Remote.Floor}
		if l.member == c.config.Identity && !c.Private() {
			config.Reference = hosted.RadiosReference
		}
		l.floor, _ = floor.NewParticipant(config) // Only timers, an alias and a snapshot can be refused.
	}
}

func (l *session) receive(m mcptt.Message) {
	c := l.c
	switch e := l.Receive(c, m); e.Kind {
	case leg.Accepted:
		c.answeredInCall(e.For, e.Response)
		c.setState(max(c.State, e.Response.CallType()), "")
		l.establish()
	case leg.Failed, leg.Lost, leg.Late:
		c.answeredInCall(e.For, e.Response)
		cause := e.Response.Err()
		if e.Response.Status == mcptt.StatusNotAcceptable {
			cause = fmt.Errorf("%w: %w", ErrNoMedia, cause)
		}
		l.end(cause)
	case leg.Updated, leg.Refused:
		if e.Moved {
			l.connect()
		}
		c.answeredInCall(e.For, e.Response)
	case leg.Offered:
		update, _ := m.Body.(*mcptt.Update)
		if c.hear(update.Indication, true); e.Response == nil && l.Follow(&update.Offer) {
			l.connect()
		}
		c.reply(m, cmp.Or(e.Response, l.answer()))
	case leg.Informed:
		c.setState(max(c.State, role.IndicationOf(m.Body).CallType()), "")
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
	case leg.Answered, leg.Abandoned, leg.Released:
		l.end(nil) // TS 23.283 10.4.4.1 steps 4 and 5: the LMR user is told, then the server.
		c.reply(m, mcptt.Respond(mcptt.StatusOK))
	default:
	}
}

func declined() *mcptt.Response { return mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined) }

// hangUp sends the refusal if the far end's Invite is unanswered.
func (l *session) hangUp(refusal *mcptt.Response, cause error) {
	l.HangUp(l.c, refusal, nil)
	l.end(cause)
}

// end frees what a leg that has ended still holds.
func (l *session) end(cause error) {
	c, at := l.c, slices.Index(l.c.legs, l)
	if l.Done() {
		delete(c.radios.sessions, l.To.Session)
	}
	if l.media != 0 {
		c.emit(c.ports.Close(l.media))
	}
	if l.media = 0; at < 0 {
		return
	}
	c.legs = slices.Delete(c.legs, at, at+1)
	for _, b := range slices.Backward(c.bursts) {
		if c.memberFor(b.user) == l.member {
			c.refused(b, cmp.Or(cause, ErrNoCall))
		}
	}
	if c.running && c.ear() == nil || len(c.legs) == 0 {
		c.running = false
		c.air.callEnded()
		c.emit(&CallEnded{event: c.about(0), Err: cause})
	}
	c.closePrivate()
}

// closePrivate ends the priority of a private call with the call.
func (c *channel) closePrivate() {
	if c.Private() && len(c.legs) == 0 {
		c.State, c.Causes = mcptt.Normal, nil
		c.dropJobs(func(j *request) bool { return j.Stands })
	}
}

func (l *session) deadline() time.Time {
	if l.floor == nil {
		return l.answerBy
	}
	return l.floorDeadline()
}

func (l *session) expire() {
	switch {
	case !deadline.Due(l.deadline(), l.c.now):
	case l.floor != nil:
		l.applyFloor(l.floor.Expire(l.c.now))
	default:
		unanswered := mcptt.Respond(mcptt.StatusUnavailable)
		l.hangUp(unanswered, unanswered.Err())
	}
}
