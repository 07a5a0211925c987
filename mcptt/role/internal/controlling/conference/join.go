package conference

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Invited takes a device's Invite (TS 24.379 10.1.1.4.2, 10.1.1.4.5.1, 10.1.2.4.1.1).
func (c *Conference) Invited(v news.Verdict) {
	invite, urgent := v.Body.(*mcptt.Invite), v.Decision.Affiliates
	kind := invite.Kind
	if urgent || c.isLink(v.Request.From) {
		kind = mcptt.AnyKind // An emergency is not refused for naming the wrong one.
	}
	refused := cmp.Or(v.NoRules, c.refuseContest(v), c.crossed(v), c.rules.Refuse(v.Request.From.User, kind), c.refuseClaim(v, invite.Priority), c.call.Refuse(c.wish(v)), c.refuseOneWay(v))
	switch {
	case refused != nil:
		c.Reply(v.Message, refused)
	case invite.Call != "" && !urgent && !c.isLink(v.Request.From) && (c.live == nil || c.live.ID != invite.Call):
		c.Reply(v.Message, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall))
	case !leg.HasSpeech(&invite.Offer):
		c.refuseMedia(v, leg.RefuseOffer(invite.Offer))
	case c.live != nil:
		c.join(v)
	default:
		c.opening, c.openingMedia = &v, c.OpenMedia()
	}
}

// refuseClaim returns the verdict's refusal, or that of TS 24.379 10.1.1.4.2 step 12:
// Resource-Priority alone raises nothing.
func (c *Conference) refuseClaim(v news.Verdict, claimed []mcptt.ResourcePriority) *mcptt.Response {
	if v.Decision.Refusal != nil || v.Decision.Affiliates || c.isLink(v.Request.From) || c.Service.CallType(claimed) <= c.callType() {
		return v.Decision.Refusal
	}
	return part.Refusal(mcptt.StatusForbidden, "Resource-Priority is above that of the call")
}

// wish returns what a caller asks of the call. Whoever is in emergency or peril keeps a place
// in a full one, and so does a gateway, which stands for many radios.
func (c *Conference) wish(v news.Verdict) call.Request {
	wish := call.Request{Device: v.Request.From, Priority: v.Decision.Affiliates || c.isLink(v.Request.From), Affiliated: c.withPlace(c.desk.State().Devices())}
	if c.Private() {
		wish.Affiliated = []mcptt.Device{{User: c.User}, {User: c.Partner}}
	}
	if c.rules != nil && c.rules.MaxParticipants > 0 {
		for _, m := range c.ordered() {
			if c.desk.State().Rank(m.user) != mcptt.Normal || c.IsGateway(m.device.User) || c.isLink(m.device) {
				wish.Spared = append(wish.Spared, m.device.User)
			}
		}
	}
	return wish
}

// refuseMedia turns down a request that can have no sound. The group hears of an emergency
// all the same, and the refusal says that it stands.
func (c *Conference) refuseMedia(v news.Verdict, refused *mcptt.Response) {
	if v.Decision.Affiliates {
		c.desk.Grant(v)
		c.FollowState()
		c.desk.Step(emergency.Remind{Device: v.Request.From})
		c.desk.Flush()
		refused.Indication = v.Decision.Outcome
	}
	c.Confirm(v.Reply(refused))
}

// MediaOpened starts the call that waits for those ports. endpoint is zero if there are none.
func (c *Conference) MediaOpened(media part.MediaID, endpoint mcptt.Endpoint) {
	if k := c.reopening; k != nil && media == c.openingMedia {
		c.reopening = nil
		c.reopened(k, media, endpoint)
	}
	if c.opening == nil || media != c.openingMedia {
		return
	}
	v, invite := *c.opening, c.opening.Body.(*mcptt.Invite)
	if c.opening = nil; !endpoint.Audio.IsValid() {
		c.refuseMedia(v, &mcptt.Response{Status: mcptt.StatusServerError, Reason: "no media ports", RetryAfter: time.Second})
		return
	}
	s := setting{ID: c.NewCallID(), Media: media, Endpoint: endpoint, Speech: invite.Offer.Speech, Initiator: v.Request.Caller, InitiatorAlias: invite.Alias}
	if c.Private() {
		s.AnswerMode, s.Floorless = invite.AnswerMode, !invite.Offer.Endpoint.Floor.IsValid()
		s.Endpoint = part.DescribeAt(endpoint, invite.Offer).Endpoint
		if s.CalledAlias = invite.CalledAlias; !contested(v) {
			s.Protection.KeyMessage = invite.Offer.Protection.KeyMessage
		}
	}
	if invite.Offer.Protection.Speech != mcptt.SpeechClear {
		s.Protection.Speech = mcptt.SpeechEncrypted
	}
	c.beginOneWay(v)
	if err := c.start(s, nil); err != nil {
		c.CloseMedia(media)
		c.refuseMedia(v, part.Refusal(mcptt.StatusServerError, err.Error()))
		return
	}
	c.join(v)
}

// join follows TS 23.379 10.6.2.6.1.1: record, affiliate, raise the bearers, call the
// members, answer.
func (c *Conference) join(v news.Verdict) {
	starts, from := !c.call.Running(), v.Request.From
	c.grantOrContest(v)
	changed := c.followType()
	if !c.Private() && !c.desk.State().Affiliated(from) {
		c.desk.Enrol(from, v.Peer) // 10.1.2.4.1.1 step 13
	}
	c.accepted(v)
	m := &member{Leg: leg.Incoming[mcptt.CallType](v.Message), device: from, user: v.Request.Caller, alias: v.Request.Indication.Alias, decision: &v.Decision, broadcasts: c.broadcasts(v)}
	if v.Decision.Priority == mcptt.Normal && !m.broadcasts && (!starts || c.rules.Kind == mcptt.Chat) {
		m.Remote.Floor.ImplicitRequest = false // TS 24.380 14.3.5
	}
	c.live.joining, c.live.broadcasting = m, c.live.broadcasting || m.broadcasts
	wish := c.wish(v)
	if starts && wish.Priority && !c.Private() {
		wish.Affiliated = c.postpone(wish.Affiliated)
	}
	if c.step(wish); changed && !starts {
		c.restateAll()
	}
	if m.broadcasts {
		c.gather()
	}
}

// accepted lets the sender's participating function affiliate it and raise its bearer,
// before any member is called.
func (c *Conference) accepted(v news.Verdict) {
	if v.Peer == "" && !c.isLink(v.Request.From) {
		c.Reply(v.Message, c.stateAnswer(mcptt.StatusAccepted, v.Decision))
	}
}

func (c *Conference) stateAnswer(status mcptt.Status, decision emergency.Decision) *mcptt.Response {
	answer, holds := &mcptt.Response{Status: status, Indication: decision.Outcome, Priority: c.priority()}, c.callType().Indication(mcptt.True)
	answer.Emergency, answer.ImminentPeril = max(answer.Emergency, holds.Emergency), max(answer.ImminentPeril, holds.ImminentPeril)
	return answer
}

// BringIn is late entry. A device that is in the call already may have lost its leg, so it
// is sent an update, whose answer will show.
func (c *Conference) BringIn(devices ...mcptt.Device) {
	for _, device := range devices {
		if m := c.memberOf(device); m != nil {
			m.doubted = true
			c.restate(m)
		} else if c.live != nil && c.desk.State().Affiliated(device) {
			c.bring([]mcptt.Device{device})
		}
	}
}

// Reached invites a device again that could not be reached, and has now been.
func (c *Conference) Reached(device mcptt.Device) {
	if c.live != nil && c.live.unreached[device] {
		delete(c.live.unreached, device)
		c.BringIn(device)
	}
}

// invite is TS 24.379 10.1.1.4.1.1. Every invitation states the group's type.
func (c *Conference) invite(in *call.Invite) {
	live := c.live
	m := &member{id: in.Leg, device: in.Device, user: in.Device.User, stated: c.callType()}
	m.To, m.Local = c.desk.ToMember(in.Device, nil), mcptt.Media{Endpoint: live.Endpoint, Speech: c.proposeSpeech(m), Protection: live.Protection}
	if m.To.Session = mcptt.SessionID(c.NewID()); !live.Floorless {
		m.Local.Floor = live.floor.Offer(c.floorJoin(m))
	}
	m.Local.Direction = c.directionFor(m)
	c.add(m)
	told := mcptt.Indication{Caller: live.Initiator, Alias: live.InitiatorAlias}
	if m.stated != mcptt.Normal {
		if m.carrying = c.desk.Carry(in.Device); m.carrying != nil {
			told = m.carrying.Indication
		}
	}
	if c.Private() && in.Device.User == live.Initiator { // She is called back after a restart.
		told.Caller, told.Alias = c.OtherThan(live.Initiator), ""
	}
	if c.isLink(in.Device) { // It would take a type that is only stated for news.
		m.Ask(c.Context, &mcptt.Invite{Indication: told, Kind: mcptt.Prearranged, OneWay: c.OneWay(), Call: live.ID, Offer: m.Local, Priority: c.priority()}, mcptt.Normal)
	} else if !c.inviteToContest(m) && !c.inviteByMulticast(m) {
		m.Ask(c.Context, c.invitation(stating(told, mcptt.Normal, m.stated), m.Local), mcptt.Normal)
	}
}

func (c *Conference) invitation(told mcptt.Indication, offer mcptt.Media) *mcptt.Invite {
	return &mcptt.Invite{Indication: told, Kind: c.rules.Kind, OneWay: c.oneWayFor(), Call: c.live.ID, Offer: offer, Priority: c.priority(), AnswerMode: c.live.AnswerMode, CalledAlias: c.live.CalledAlias, Regroup: c.Regroup, Template: c.Template}
}

func (c *Conference) invitationAnswered(m *member, response *mcptt.Response) {
	unreached := leg.Unreached(response.Status) || c.IsAdHoc() && response.Status == mcptt.StatusNotFound // She may yet sign on.
	if unreached {
		c.live.unreached[m.device] = true
	}
	returned := m.doubted && unreached
	if m.alias = response.Alias; c.contend(m, response) {
		return
	}
	c.noteLeft(m.device, response.Status == mcptt.StatusDeclined || response.Has(mcptt.WarningDeclined))
	if c.step(call.Answer{Leg: m.id, Status: response.Status, Warnings: response.Warnings}); returned {
		c.BringIn(m.device)
	}
}

// ringBack tells the caller of a private call that it rings.
func (c *Conference) ringBack() {
	for _, m := range c.ordered() {
		if m.State == leg.Invited {
			c.Send(m.Answer(mcptt.Respond(mcptt.StatusRinging)))
		}
	}
}

// admit brings a leg into the media and the floor, and answers its request.
func (c *Conference) admit(m *member, warnings []mcptt.Warning) {
	m.joined, m.doubted, m.rank = true, false, c.desk.State().Rank(m.user)
	c.live.recallUntil = time.Time{}
	c.touch(m)
	delete(c.live.unreached, m.device)
	join := c.floorJoin(m)
	if m.State == leg.Invited {
		c.awaitConfirm(m)
		join.Implicit, join.GrantInAnswer = m.Remote.Floor.ImplicitRequest, m.Remote.Floor.Granted
		c.stepFloor(join)
		c.Confirm(m.Answer(c.answer(m, *m.decision, warnings)))
	} else {
		c.setLeg(m)
		c.stepFloor(join)
		c.restate(m)
	}
	c.letAllTalk()
}

// letAllTalk is for a call without floor control (TS 24.379 11.1.2).
func (c *Conference) letAllTalk() {
	if c.live.Floorless {
		var talkers []mcptt.Talker
		for _, other := range c.ordered() {
			if other.joined {
				talkers = append(talkers, mcptt.Talker{Leg: other.id})
			}
		}
		c.SetTalkers(c.live.Media, talkers)
	}
}

// answer accepts a leg's Invite or Update, whose offer is m.Remote.
func (c *Conference) answer(m *member, decision emergency.Decision, warnings []mcptt.Warning) *mcptt.Response {
	media := part.DescribeAt(c.live.Endpoint, mcptt.Media{Endpoint: m.Remote.Endpoint, Speech: c.answerSpeech(m)})
	if media.Protection.Speech = c.live.Protection.Speech; m.awaitsKey {
		media.Protection.KeyMessage, m.awaitsKey = c.live.Protection.KeyMessage, false
	}
	media.Floor = c.live.floor.Answer(m.id, m.Remote.Floor)
	m.Local, m.stated, m.audioSSRC = media, c.callType(), cmp.Or(media.Floor.AudioSSRC, m.audioSSRC)
	m.Local.Floor.Granted, m.Local.Floor.ImplicitRequest, m.Local.Floor.AudioSSRC = false, false, 0
	c.setLeg(m)
	response := c.stateAnswer(mcptt.StatusOK, decision)
	m.unsure, response.Answer, response.Call, response.Warnings = decision.Outcome.HasIndicator(), &media, c.live.ID, warnings
	if c.IsAdHoc() {
		response.AdHocGroup, response.Template = c.Group, c.Template
	}
	if decision.Partial {
		response.Warnings = append(slices.Clone(warnings), mcptt.WarningInfoPending)
		m.info = &mcptt.Info{Indication: response.Indication} // 6.3.3.1.18
		c.awaitConfirm(m)
	}
	return response
}
