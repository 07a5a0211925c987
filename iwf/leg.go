package iwf

import (
	"cmp"
	"hash/fnv"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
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

type legState uint8

const (
	preparing legState = iota // its Invite waits for ports
	calling                   // its Invite is on the way
	ringing                   // the far end's Invite waits for the LMR system
	answering                 // the far end's Invite waits for ports
	established
	ended
)

// leg is one session with a controlling function: of one radio, or of all.
type leg struct {
	c      *channel
	member mcptt.UserID
	// to addresses a request in the session.
	to    mcptt.Message
	state legState
	// invitation is the far end's Invite, until it is answered.
	invitation mcptt.Message
	caller     mcptt.UserID
	answerBy   time.Time
	updating   bool

	media         role.MediaID
	local, remote mcptt.Media

	// floor is nil until the leg is established, and in a call without floor control.
	floor *floor.Participant
	// speaker is the radio that has pressed, if any.
	speaker *speaker
}

func hasSpeech(media *mcptt.Media) bool {
	return media != nil && media.Endpoint.Audio.IsValid() && media.Speech.PayloadType != 0
}

func (c *channel) legOf(user mcptt.UserID) *leg {
	member := c.memberFor(user)
	if i := slices.IndexFunc(c.legs, func(l *leg) bool { return l.member == member }); i >= 0 {
		return c.legs[i]
	}
	return nil
}

func (c *channel) addLeg(to mcptt.Message, caller mcptt.UserID, state legState, wait time.Duration) *leg {
	source := fnv.New32a()
	source.Write([]byte(c.f.newID()))
	l := &leg{c: c, member: c.memberFor(to.User), to: to, caller: caller, state: state, answerBy: c.f.now.Add(wait)}
	l.local.SSRC = mcptt.SSRC(source.Sum32() | 1)
	c.legs, c.f.sessions[sessionKey{to.Peer, to.Session}] = append(c.legs, l), l
	return l
}

// withVoice reports whether the leg has its ports and still wants them.
func (l *leg) withVoice(media role.MediaID, endpoint mcptt.Endpoint) bool {
	switch {
	case !endpoint.Audio.IsValid():
		return false
	case l.state == ended:
		l.c.f.emit(&role.CloseMedia{Media: media})
		return false
	}
	l.media, l.local.Endpoint, l.c.f.voices[media] = media, endpoint, l
	return true
}

// inCall completes the indicators of an Invite or Update, and returns its priority.
func (c *channel) inCall(asked mcptt.Indication) (mcptt.Indication, []mcptt.ResourcePriority) {
	if asked.Emergency == mcptt.True {
		asked.Alert = mcptt.False // TS 24.379 6.2.8.1.1
	}
	if !asked.HasIndicator() {
		return asked, nil
	}
	return asked, []mcptt.ResourcePriority{c.f.config.Service.ResourcePriority(asked.CallType())}
}

func (c *channel) kind() mcptt.CallKind {
	if c.Private() {
		return mcptt.Private
	}
	return mcptt.AnyKind
}

// invite opens a leg. answered is called once, also if no Invite could be sent.
func (c *channel) invite(user mcptt.UserID, asked mcptt.Indication, mode mcptt.AnswerMode, answered func(*mcptt.Response)) *leg {
	f, to := c.f, c.envelope(user)
	to.Session = mcptt.SessionID(f.newID())
	l := c.addLeg(to, user, preparing, callTimeout)
	f.openVoice(func(media role.MediaID, endpoint mcptt.Endpoint) {
		if !l.withVoice(media, endpoint) {
			answered(refusal(mcptt.StatusServerError, ErrNoMedia.Error()))
			l.end(ErrNoMedia)
			return
		}
		l.state, l.local.Speech, l.local.Floor.Queueing = calling, mcptt.Speech{PayloadType: speechPayloadType}, true
		invite := &mcptt.Invite{Kind: c.kind(), Offer: l.local, AnswerMode: mode}
		invite.Indication, invite.Priority = c.inCall(asked)
		f.request(to, invite, func(response *mcptt.Response) {
			answered(response)
			l.inviteAnswered(response)
		})
	})
	return l
}

func (l *leg) inviteAnswered(response *mcptt.Response) {
	if !response.Status.OK() {
		l.end(response.Err())
		return
	}
	l.c.f.request(l.to, &mcptt.Confirm{}, nil)
	if l.state == ended || !hasSpeech(response.Answer) {
		l.c.f.request(l.to, &mcptt.Bye{}, nil)
		l.end(ErrNoMedia)
		return
	}
	if state := response.CallType(); state > l.c.State {
		l.c.setState(state, "")
	}
	l.remote = *response.Answer
	l.establish()
}

// invited is TS 23.283 10.6.2.2.4 steps 3 and 4, and the start of a private call. The
// news in an invitation is passed on even if the call is refused.
func (c *channel) invited(m mcptt.Message, invite *mcptt.Invite) {
	f, old, news := c.f, c.legOf(m.User), invite.Indication
	if c.Private() {
		news.Caller = m.Partner
	}
	var refused *mcptt.Response
	switch err := c.refuseOrdinary(); {
	case old != nil && (old.state <= calling || old.to.Partner != m.Partner):
		refused = mcptt.Respond(mcptt.StatusBusy) // Our own request joins the same call.
	case !hasSpeech(&invite.Offer):
		refused = refusal(mcptt.StatusNotAcceptable, "the offer has no AMR-WB stream")
	case err != nil && (!urgent(m) || len(c.legs) >= 2*maxPerChannel):
		refused = refusal(mcptt.StatusOverloaded, err.Error())
	case old != nil:
		old.hangUp(nil) // The controlling function has forgotten that leg.
	}
	c.hear(news, false)
	if refused != nil {
		f.reply(m, refused)
		c.closePrivate()
		return
	}
	l := c.addLeg(m.Reply(nil), news.Caller, ringing, ringTimeout)
	l.invitation, l.remote = m, invite.Offer
	if !c.Private() {
		l.accept()
		return
	}
	f.emit(&Ringing{event: c.about(0), By: f.identify(m.Partner), Type: c.State, AnswerMode: invite.AnswerMode})
	if invite.AnswerMode == mcptt.AnswerManual {
		f.reply(m, mcptt.Respond(mcptt.StatusRinging))
	} else {
		f.reply(m, mcptt.Respond(mcptt.StatusAccepted))
	}
}

func (l *leg) accept() {
	l.state = answering
	l.c.f.openVoice(func(media role.MediaID, endpoint mcptt.Endpoint) {
		if !l.withVoice(media, endpoint) {
			l.refuse(refusal(mcptt.StatusServerError, "no media ports"), ErrNoMedia)
			return
		}
		l.c.f.acknowledge(l.invitation, l.answer())
		l.establish()
	})
}

func (l *leg) answer() *mcptt.Response {
	l.local.Speech, l.local.Floor = l.remote.Speech, floor.ClientAnswer(l.remote.Floor)
	media := l.local
	if !l.remote.Endpoint.Floor.IsValid() {
		media.Endpoint.Floor = netip.AddrPort{}
	}
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &media}
}

func (l *leg) connect() {
	l.local.SSRC = cmp.Or(l.remote.Floor.AudioSSRC, l.local.SSRC)
	l.c.f.emit(&ConnectVoice{Media: l.media, Remote: l.remote, Source: l.local.SSRC})
}

func (l *leg) establish() {
	c := l.c
	l.state, l.answerBy, l.invitation, c.stirred = established, time.Time{}, mcptt.Message{}, true
	l.connect()
	if !c.running {
		c.running = true
		c.f.emit(&CallStarted{event: c.about(0), By: c.f.identify(l.caller), Type: c.f.config.shown(c.State)})
	}
	l.startFloor()
}

func (l *leg) update(asked mcptt.Indication, answered func(*mcptt.Response)) {
	update := &mcptt.Update{Kind: l.c.kind(), Offer: l.local}
	update.Indication, update.Priority = l.c.inCall(asked)
	l.updating = true
	l.c.f.request(l.to, update, func(response *mcptt.Response) {
		l.updating = false
		if response.Status.OK() {
			l.c.f.request(l.to, &mcptt.Confirm{}, nil)
			l.follow(response.Answer)
		}
		answered(response)
		if response.Status == mcptt.StatusNoSession || response.Status == mcptt.StatusTimeout { // RFC 3261 12.2.1.2
			l.hangUp(response.Err())
		}
	})
}

// follow takes up a later description of the far end.
func (l *leg) follow(remote *mcptt.Media) {
	if l.state == established && hasSpeech(remote) && (remote.Endpoint != l.remote.Endpoint || remote.Speech != l.remote.Speech) {
		l.remote = *remote
		l.connect()
	}
}

func (l *leg) receive(m mcptt.Message) {
	f, ok := l.c.f, mcptt.Respond(mcptt.StatusOK)
	switch body := m.Body.(type) {
	case *mcptt.Update:
		if l.state != established {
			f.reply(m, mcptt.Respond(mcptt.StatusRequestPending))
			return
		}
		l.c.hear(body.Indication, true)
		l.follow(&body.Offer)
		f.acknowledge(m, l.answer())
	case *mcptt.Info:
		if state := body.CallType(); state > l.c.State {
			l.c.setState(state, "")
		}
		f.reply(m, ok)
	case *mcptt.Abandon:
		l.refuse(mcptt.Respond(mcptt.StatusRequestTerminated), nil)
	case *mcptt.Bye:
		// TS 23.283 10.4.4.1 steps 4 and 5: the LMR user is told, then the server.
		l.refuse(mcptt.Respond(mcptt.StatusRequestTerminated), nil)
		l.end(nil)
		f.reply(m, ok)
	}
}

// refuse ends a leg whose invitation is not yet answered, and no other.
func (l *leg) refuse(response *mcptt.Response, cause error) {
	if l.state == ringing || l.state == answering {
		l.c.f.reply(l.invitation, response)
		l.end(cause)
	}
}

func (l *leg) hangUp(cause error) {
	switch l.state {
	case calling:
		l.c.f.request(l.to, &mcptt.Abandon{}, nil)
	case established:
		l.c.f.request(l.to, &mcptt.Bye{}, nil)
	default:
		l.refuse(mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningDeclined), cause)
	}
	l.end(cause)
}

// end frees what the leg holds, and tells the far end nothing.
func (l *leg) end(cause error) {
	if l.state == ended {
		return
	}
	c, f := l.c, l.c.f
	l.state, c.stirred = ended, true
	c.legs = slices.DeleteFunc(c.legs, func(other *leg) bool { return other == l })
	delete(f.sessions, sessionKey{l.to.Peer, l.to.Session})
	l.silence(cmp.Or(cause, ErrNoCall))
	if l.media != 0 {
		delete(f.voices, l.media)
		f.emit(&role.CloseMedia{Media: l.media})
	}
	if c.running && c.ear() == nil || len(c.legs) == 0 {
		c.running, c.talker = false, nil
		f.emit(&CallEnded{event: c.about(0), Err: cause})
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

func (l *leg) deadline() time.Time {
	if l.floor == nil {
		return l.answerBy
	}
	return l.floor.Deadline()
}

func (l *leg) expire() {
	switch now := l.c.f.now; {
	case !deadline.Due(l.deadline(), now):
	case l.floor != nil:
		l.applyFloor(l.floor.Expire(now))
	default:
		unanswered := mcptt.Respond(mcptt.StatusUnavailable)
		l.refuse(unanswered, unanswered.Err())
		l.hangUp(unanswered.Err())
	}
}
