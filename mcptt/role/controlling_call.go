package role

import (
	"cmp"
	"encoding/base64"
	"hash/fnv"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// liveCall is the sessions, media and floor of a call that runs.
type liveCall struct {
	id        mcptt.CallID
	media     MediaID
	endpoint  mcptt.Endpoint
	speech    mcptt.Speech
	initiator mcptt.UserID
	floor     *floor.Server
	scratch   floorScratch
	// floorless and answerMode are the caller's choices in a private call.
	floorless  bool
	answerMode mcptt.AnswerMode

	legs      map[mcptt.LegID]*callLeg
	bySession map[mcptt.SessionID]*callLeg
	// joining is the leg of the request that is being stepped.
	joining *callLeg
	// unreached are the devices to invite again when they are next heard from.
	unreached map[mcptt.Device]bool
	// unconfirmed are the legs whose floor messages are held back.
	unconfirmed []*callLeg
	// wakeAt is no later than the earliest timer of any leg.
	wakeAt time.Time

	// source is that of the floor server's messages.
	source mcptt.SSRC
	// conversation is nil while the call has no subchannel.
	conversation *conversation
	unicastOnly  bool
}

// callLeg is one device's session in a call.
type callLeg struct {
	id     mcptt.LegID
	device mcptt.Device
	// user is whom the device speaks for: its own user, unless it is a gateway.
	user mcptt.UserID
	// to addresses a request in the session.
	to mcptt.Message
	// request is the device's Invite, and decision the answer to its emergency part.
	request  *mcptt.Message
	decision emergency.Decision
	// remote and local are the latest descriptions of the two sides.
	remote, local mcptt.Media
	audioSSRC     mcptt.SSRC
	joined, ended bool
	rank          mcptt.CallType
	// listening is true while the device takes the call from its subchannel. A
	// sessionless one was invited there too, so nobody knows if it is in the call.
	listening, sessionless bool

	// stated is the type that the device was last sent.
	stated mcptt.CallType
	// doubted is true when the device may not know that type, or has lost the leg.
	doubted bool
	// unsure is true from an answer that states a priority until its Confirm.
	unsure   bool
	updating bool
	retryAt  time.Time

	// confirmBy runs from an answer to its Confirm. Until then, floor messages and
	// info would arrive before the answer that gives them meaning.
	confirmBy time.Time
	held      [][]byte
	info      *mcptt.Info
}

func byLegID(a, b *callLeg) int { return cmp.Compare(a.id, b.id) }

func (l *liveCall) ordered() []*callLeg { return slices.SortedFunc(maps.Values(l.legs), byLegID) }

func (l *liveCall) add(leg *callLeg) { l.legs[leg.id], l.bySession[leg.to.Session] = leg, leg }

// A call's identity holds its group, so that a rejoin needs to name nothing else.
func (c *Controlling) newCallID() mcptt.CallID {
	return mcptt.CallID(base64.RawURLEncoding.EncodeToString([]byte(c.subject.Group)) + "." + c.newID())
}

func groupOfCall(id mcptt.CallID) mcptt.GroupID {
	encoded, _, _ := strings.Cut(string(id), ".")
	text, _ := base64.RawURLEncoding.DecodeString(encoded)
	group, _ := mcptt.ParseGroupID(string(text))
	return group
}

// refuseClaim is TS 24.379 10.1.1.4.2 step 12: Resource-Priority alone raises nothing.
func (c *Controlling) refuseClaim(decision emergency.Decision, claimed []mcptt.ResourcePriority) *mcptt.Response {
	if decision.Affiliates || c.service.CallType(claimed) <= c.state.Type() {
		return nil
	}
	return refusal(mcptt.StatusForbidden, "Resource-Priority is above that of the call")
}

// invite is TS 24.379 10.1.1.4.2, 10.1.1.4.5.1 and 10.1.2.4.1.1.
func (c *Controlling) invite(in Received, invite *mcptt.Invite) {
	m, request := in.Message, c.requestOf(in, emergency.InInvite)
	decision := c.judge(in, request)
	refused := cmp.Or(
		c.refuseWithoutDocument(),
		c.document.Refuse(request.From.User, c.groupKind(invite.Kind, decision)),
		decision.Refusal,
		c.refuseClaim(decision, invite.Priority),
		c.call.Refuse(call.Request{Device: request.From, Priority: decision.Affiliates, Affiliated: c.invitable()}),
	)
	if refused == nil && invite.Call != "" && !decision.Affiliates && (c.live == nil || c.live.id != invite.Call) {
		refused = mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall)
	}
	switch {
	case refused != nil:
		c.reply(m, refused)
	case !hasSpeech(invite.Offer):
		c.refuseMedia(m, request, decision, refusal(mcptt.StatusNotAcceptable, "the offer has no AMR-WB stream"))
	case c.live != nil:
		c.join(m, invite, request, decision)
	default:
		c.openMedia(func(media MediaID, endpoint mcptt.Endpoint) {
			if refused := c.startCall(media, endpoint, request.Caller, invite); refused != nil {
				c.refuseMedia(m, request, decision, refused)
				return
			}
			c.join(m, invite, request, decision)
		})
	}
}

// refuseMedia turns down a call that can have no sound. The group hears of an
// emergency all the same, and the refusal says that it stands.
func (c *Controlling) refuseMedia(m mcptt.Message, request emergency.Request, decision emergency.Decision, refused *mcptt.Response) {
	if decision.Affiliates {
		if c.grant(m, request, decision) {
			c.restateAll()
		}
		c.applyState(c.state.Step(c.now, emergency.Remind{Device: request.From}))
		c.flushTells()
		refused.Indication = decision.Outcome
	}
	c.confirm(m, refused)
}

func (c *Controlling) startCall(media MediaID, endpoint mcptt.Endpoint, initiator mcptt.UserID, invite *mcptt.Invite) *mcptt.Response {
	if !endpoint.Audio.IsValid() {
		return &mcptt.Response{Status: mcptt.StatusServerError, Reason: "no media ports", RetryAfter: time.Second}
	}
	id := c.newCallID()
	seed := fnv.New64a()
	seed.Write([]byte(id))
	config := floor.ServerConfigFor(c.service, c.document)
	config.Policy, config.CallType, config.Seed = c.host.FloorPolicy, c.state.Type(), seed.Sum64()
	config.SSRC = mcptt.SSRC(seed.Sum64()>>32) | 1
	server, err := floor.NewServer(config)
	if err != nil {
		c.emit(&CloseMedia{Media: media})
		return refusal(mcptt.StatusServerError, err.Error())
	}
	c.live = &liveCall{
		id: id, media: media, endpoint: endpoint, speech: invite.Offer.Speech, initiator: initiator, floor: server, source: config.SSRC,
		legs: map[mcptt.LegID]*callLeg{}, bySession: map[mcptt.SessionID]*callLeg{}, unreached: map[mcptt.Device]bool{},
	}
	if c.pair != nil {
		c.live.answerMode, c.live.floorless = invite.AnswerMode, !invite.Offer.Endpoint.Floor.IsValid()
		c.live.endpoint = describeAt(endpoint, invite.Offer).Endpoint
	}
	return nil
}

// join follows TS 23.379 10.6.2.6.1.1: record, affiliate, raise the bearers, call the
// members, answer.
func (c *Controlling) join(m mcptt.Message, invite *mcptt.Invite, request emergency.Request, decision emergency.Decision) {
	live, starts := c.live, !c.call.Running()
	changed := c.grant(m, request, decision)
	if c.pair == nil && !c.state.Affiliated(request.From) {
		c.enrol(m, request.From) // 10.1.2.4.1.1 step 13
	}
	c.accepted(m, decision)
	leg := &callLeg{device: request.From, user: request.Caller, to: m.Reply(nil), request: &m, decision: decision, remote: invite.Offer}
	if decision.Priority == mcptt.Normal && (!starts || c.document.CallKind() == mcptt.Chat) {
		leg.remote.Floor.ImplicitRequest = false // TS 24.380 14.3.5
	}
	live.joining = leg
	wish := call.Request{Device: request.From, Priority: decision.Affiliates, Affiliated: c.invitable()}
	if c.document.MaxParticipants > 0 {
		wish.Spared = c.spared()
	}
	c.stepCall(wish)
	if changed && !starts {
		c.restateAll()
	}
}

// spared returns those who keep their place in a full call: whoever is in emergency or
// peril, and a gateway, which stands for many radios.
func (c *Controlling) spared() (users []mcptt.UserID) {
	for _, leg := range c.live.ordered() {
		if user := leg.device.User; c.state.Rank(leg.user) != mcptt.Normal || c.host.Gateway(user) == user {
			users = append(users, user)
		}
	}
	return users
}

// accepted lets the sender's participating function affiliate it and raise its
// bearer, before any member is called.
func (c *Controlling) accepted(m mcptt.Message, decision emergency.Decision) {
	if m.Peer == "" {
		c.reply(m, c.stateAnswer(mcptt.StatusAccepted, decision))
	}
}

func (c *Controlling) stateAnswer(status mcptt.Status, decision emergency.Decision) *mcptt.Response {
	answer := &mcptt.Response{Status: status, Indication: decision.Outcome, Priority: c.priority()}
	switch c.state.Type() {
	case mcptt.Emergency:
		answer.Emergency = mcptt.True
	case mcptt.ImminentPeril:
		answer.ImminentPeril = mcptt.True
	}
	return answer
}

func (c *Controlling) priority() []mcptt.ResourcePriority {
	return []mcptt.ResourcePriority{c.service.ResourcePriority(c.state.Type())}
}

// bringIn is late entry. A device that is in the call already may have lost its leg,
// so it is sent an update, whose answer will show.
func (c *Controlling) bringIn(devices []mcptt.Device) {
	for _, device := range devices {
		if c.live == nil {
			return
		}
		if leg := c.live.legs[c.call.Leg(device).ID]; leg != nil {
			leg.doubted = true
			c.restate(leg)
		} else if c.state.Affiliated(device) {
			c.stepCall(call.Bring{Devices: []mcptt.Device{device}})
		}
	}
}

func (c *Controlling) stepCall(in call.GroupInput) { c.applyCall(c.call.Step(c.now, in)) }

func (c *Controlling) applyCall(effects []call.GroupEffect) {
	live := c.live
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *call.Hold:
			live.joining.id = effect.Leg
			live.add(live.joining)
			live.joining = nil
		case *call.Invite:
			c.inviteMember(effect)
		case *call.Admit:
			c.admit(live.legs[effect.Leg], effect.Warnings)
		case *call.Drop:
			c.drop(live.legs[effect.Leg], effect)
		case *call.End:
			c.endConversation()
			c.emit(&CloseMedia{Media: live.media})
			c.live = nil
		}
	}
}

// inviteMember is TS 24.379 10.1.1.4.1.1. Every invitation states the group's type.
func (c *Controlling) inviteMember(in *call.Invite) {
	live := c.live
	leg := &callLeg{id: in.Leg, device: in.Device, user: in.Device.User, to: c.toMember(in.Device, nil), stated: c.state.Type()}
	leg.to.Session = c.newSession()
	leg.local = mcptt.Media{Endpoint: live.endpoint, Speech: live.speech}
	if !live.floorless {
		leg.local.Floor = live.floor.Offer(c.floorJoin(leg))
	}
	live.add(leg)

	news := mcptt.Indication{Caller: live.initiator}
	var tell *emergency.Tell
	if leg.stated != mcptt.Normal {
		if tell = c.carry(in.Device); tell != nil {
			news = tell.Indication
		}
	}
	if c.inviteByMulticast(leg, tell) {
		return
	}
	invite := &mcptt.Invite{
		Indication: stating(news, mcptt.Normal, leg.stated),
		Kind:       c.kind(), Call: live.id, Offer: leg.local, Priority: c.priority(), AnswerMode: live.answerMode,
	}
	c.send(withBody(leg.to, invite), func(response *mcptt.Response) {
		tell = c.carried(tell, response.Status)
		if response.Status.Final() {
			c.invitationAnswered(leg, response)
			c.remind(leg)
		} else if response.Status == mcptt.StatusRinging && c.pair != nil && !leg.ended {
			c.ringBack()
		}
	})
}

func (c *Controlling) invitationAnswered(leg *callLeg, response *mcptt.Response) {
	status := response.Status
	if status.OK() {
		c.send(withBody(leg.to, &mcptt.Confirm{}), nil)
		if leg.ended || response.Answer == nil || !hasSpeech(*response.Answer) {
			c.send(withBody(leg.to, &mcptt.Bye{}), nil)
			status = mcptt.StatusNotAcceptable
		} else {
			leg.remote = *response.Answer
		}
	}
	if leg.ended {
		return
	}
	if unreached(status) {
		c.live.unreached[leg.device] = true
	}
	returned := leg.doubted && unreached(status)
	c.stepCall(call.Answer{Leg: leg.id, Status: status, Warnings: response.Warnings})
	if returned {
		c.bringIn([]mcptt.Device{leg.device})
	}
}

// admit brings a leg into the media and the floor, and answers its request.
func (c *Controlling) admit(leg *callLeg, warnings []mcptt.Warning) {
	live := c.live
	leg.joined, leg.doubted, leg.rank = true, false, c.state.Rank(leg.user)
	delete(live.unreached, leg.device)
	if live.floorless {
		defer c.openBothWays()
	}
	join := c.floorJoin(leg)
	if leg.request == nil {
		c.setLeg(leg)
		c.stepFloor(join)
		c.restate(leg)
		return
	}
	c.awaitConfirm(leg)
	join.Implicit, join.GrantInAnswer = leg.remote.Floor.ImplicitRequest, leg.remote.Floor.Granted
	c.stepFloor(join)
	c.answer(leg, *leg.request, leg.decision, warnings)
	leg.request = nil
}

// answer accepts a leg's Invite or Update, whose offer is leg.remote.
func (c *Controlling) answer(leg *callLeg, request mcptt.Message, decision emergency.Decision, warnings []mcptt.Warning) {
	media := describeAt(c.live.endpoint, mcptt.Media{Endpoint: leg.remote.Endpoint, Speech: leg.remote.Speech})
	media.Floor = c.live.floor.Answer(leg.id, leg.remote.Floor)
	leg.local, leg.stated, leg.audioSSRC = media, c.state.Type(), cmp.Or(media.Floor.AudioSSRC, leg.audioSSRC)
	leg.local.Floor.Granted, leg.local.Floor.ImplicitRequest, leg.local.Floor.AudioSSRC = false, false, 0
	c.setLeg(leg)

	response := c.stateAnswer(mcptt.StatusOK, decision)
	leg.unsure = decision.Outcome.HasIndicator()
	response.Answer, response.Call, response.Warnings = &media, c.live.id, warnings
	if decision.Partial {
		response.Warnings = append(slices.Clone(warnings), mcptt.WarningInfoPending)
		leg.info = &mcptt.Info{Indication: response.Indication} // 6.3.3.1.18
		c.awaitConfirm(leg)
	}
	c.confirm(request, response)
}

func (c *Controlling) drop(leg *callLeg, how *call.Drop) {
	live := c.live
	leg.ended = true
	delete(live.legs, leg.id)
	delete(live.bySession, leg.to.Session)
	live.unconfirmed = slices.DeleteFunc(live.unconfirmed, func(other *callLeg) bool { return other == leg })
	switch was := how.Was; {
	case leg.sessionless:
	case was == call.Waiting:
		c.reply(*leg.request, how.Refusal)
	case was == call.Invited:
		c.send(withBody(leg.to, &mcptt.Abandon{}), nil)
	case was == call.Joined:
		released := c.awaitRelease()
		c.send(withBody(leg.to, &mcptt.Bye{}), func(response *mcptt.Response) {
			if response.Status.Final() {
				released()
				c.remind(leg)
			}
		})
	default:
		c.remind(leg)
	}
	if !leg.joined {
		return
	}
	c.emit(&RemoveLeg{Media: live.media, Leg: leg.id})
	if c.call.Running() {
		c.stepFloor(floor.Leave{Leg: leg.id})
	}
}

// remind follows the last message of a leg that has ended. If the group's type has
// changed since the leg was told one, the notice of that may have arrived first.
// And an answer that was never confirmed, or an update that was never answered, may
// have been lost.
func (c *Controlling) remind(leg *callLeg) {
	if leg.ended && (leg.joined || leg.request == nil) && (leg.unsure || leg.updating || leg.stated != c.state.Type()) {
		c.applyState(c.state.Step(c.now, emergency.Remind{Device: leg.device}))
	}
}
