package bridge

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// fork is an invitation that is being offered to one or more of the user's devices.
type fork struct {
	passed
	waiting  int
	answered bool
}

// Terminate takes a controlling function's Invite (TS 24.379 10.1.1.3.2).
func (c *Calls) Terminate(m mcptt.Message) {
	devices := c.groups.Targets(m)
	if len(devices) == 0 {
		c.Reply(m, mcptt.Respond(mcptt.StatusNotFound))
		return
	}
	m, refusal := c.calledAs(m)
	if refusal = cmp.Or(c.post.RefuseCaller(m), refusal); refusal != nil {
		c.Reply(m, refusal)
		return
	}
	// A device whose own request is on its way will join by that.
	// One that is in two groups of a regroup needs its call only once.
	regroup := m.Body.(*mcptt.Invite).Regroup
	devices = slices.DeleteFunc(devices, func(device *signon.Device) bool {
		return c.between(device, part.PartyOf(m), leg.Invited) != nil ||
			regroup != "" && c.find(func(b *bridge) bool { return b.device == device && b.regroup == regroup && b.party().Group != m.Group }) != nil
	})
	if len(devices) == 0 || len(c.bridges) >= maxBridges {
		c.Reply(m, mcptt.Respond(mcptt.StatusBusy))
		return
	}
	c.open(opening{invitation: m, callees: devices}, m.Peer)
}

func (c *Calls) between(device *signon.Device, party mcptt.Party, state leg.State) *bridge {
	return c.find(func(b *bridge) bool { return b.device == device && b.party() == party && b.down.State == state })
}

// offer raises a device's bearer, and then calls it (TS 23.379 10.6.2.6.1.1 step 5).
func (c *Calls) offer(f *fork, device *signon.Device, a *anchor) {
	party := part.PartyOf(f.Message)
	if old := c.between(device, party, leg.Established); old != nil {
		old.up.State = leg.Ended // The controlling function has forgotten it.
		c.release(old)
		c.hangUp(old)
	}
	b := &bridge{device: device, fork: f, anchor: a, regroup: f.Body.(*mcptt.Invite).Regroup}
	b.down.To, b.up.To = c.devices.ToClient(device, party, nil), leg.With(f.Reply(nil), nil)
	b.down.To.Session = mcptt.SessionID(c.NewID())
	c.bridges = append(c.bridges, b)

	onward := *f.Body.(*mcptt.Invite)
	if onward.Offer = c.describe(b, controllingSide, onward.Offer); onward.CallType() == mcptt.Normal && onward.OneWay == mcptt.TwoWay {
		onward.AnswerMode = max(onward.AnswerMode, device.AnswerMode())
	}
	if onward.Kind == mcptt.FirstToAnswer {
		onward.AnswerMode, b.down.Reason = mcptt.AnswerManual, mcptt.ReleasedNotSelected
	}
	b.bearer.Server = onward.Offer.Endpoint
	c.setBearer(b, onward.Indication, onward.Priority)
	b.down.Ask(c.Context, &onward, &f.passed)
}

func (c *Calls) fromControlling(b *bridge, m mcptt.Message) {
	switch m.Body.(type) {
	case *mcptt.Abandon, *mcptt.Bye:
		if b.fork != nil {
			c.withdraw(b.fork)
			c.Reply(m, mcptt.Respond(mcptt.StatusOK))
			return
		}
	}
	switch event := b.up.Receive(c.Context, m); event.Kind {
	case leg.Offered:
		c.passUpdateDown(b, m)
	case leg.Informed:
		b.down.Ask(c.Context, m.Body, &passed{Message: m})
	case leg.Released:
		c.passBye(b, &b.down, m)
	case leg.Answered:
		c.passAnswer(b, event)
	case leg.Nothing, leg.Confirmed, leg.Abandoned:
	default:
		c.controllingAnswered(b, event)
	}
}

// passUpdateDown is TS 24.379 6.3.2.2.10.
func (c *Calls) passUpdateDown(b *bridge, m mcptt.Message) {
	if !b.established() {
		c.Reply(m, mcptt.Respond(mcptt.StatusRequestPending))
		return
	}
	onward := *m.Body.(*mcptt.Update)
	if c.raised.Track(m.Group, onward.Indication); leg.HasSpeech(&onward.Offer) {
		onward.Offer = c.describe(b, controllingSide, onward.Offer)
		b.bearer.Server = onward.Offer.Endpoint
	}
	c.setBearer(b, onward.Indication, onward.Priority)
	b.down.Ask(c.Context, &onward, &passed{Message: m})
}

// deviceAnswered takes a response to a controlling function's Invite or Update.
func (c *Calls) deviceAnswered(b *bridge, event leg.Event[*passed]) {
	request, response := event.For.Message, event.Response
	_, update := request.Body.(*mcptt.Update)
	b.device.MissIf(leg.Unreached(response.Status) && (update || !b.ended))
	if response.Status.OK() {
		response = c.deviceAnswer(b, response)
	}
	switch {
	case update:
		if c.Reply(request, response); event.Kind == leg.Lost {
			c.lost(b, &b.up, response.Status)
		}
	case event.Kind == leg.Late:
		// Only now is it sure that the invitation will not arrive after newer news.
		c.branchFailed(b, mcptt.Respond(mcptt.StatusRequestTerminated))
	case event.Kind == leg.Failed:
		c.hangUp(b)
		c.branchFailed(b, response)
	case event.Kind == leg.Accepted:
		f := b.fork
		b.fork, b.up, f.answered = nil, leg.Incoming[*passed](request), true
		b.up.Relayed, b.alias = true, c.talkingAs(b)
		response.Alias, b.down.Reason = b.alias, ""
		c.Send(b.up.Answer(response))
		c.withdraw(f)
	case !b.ended:
		c.Reply(request, response)
	}
}

func (c *Calls) deviceAnswer(b *bridge, response *mcptt.Response) *mcptt.Response {
	answer := &mcptt.Response{Status: response.Status, Warnings: response.Warnings}
	if leg.HasSpeech(response.Answer) {
		media := c.describe(b, deviceSide, *response.Answer)
		if answer.Answer = &media; b.bearer.Client != response.Answer.Endpoint {
			b.bearer.Client = response.Answer.Endpoint
			c.setBearer(b, mcptt.Indication{}, nil)
		}
	}
	return answer
}

// branchFailed takes a bridge out of its fork, if it is in one. The last refuses for them all.
func (c *Calls) branchFailed(b *bridge, response *mcptt.Response) {
	f := b.fork
	if b.fork = nil; f == nil {
		return
	}
	if f.waiting--; f.waiting == 0 && !f.answered {
		c.Reply(f.Message, response)
	}
}

// Notified takes a controlling function's notice, which may overtake an invitation that still rings.
func (c *Calls) Notified(m mcptt.Message, news mcptt.Indication) {
	for _, b := range c.bridges {
		if b.fork == nil || b.party() != part.PartyOf(m) || !slices.Contains(c.groups.Targets(m), b.device) {
			continue
		}
		invited := b.fork.Body.(*mcptt.Invite).CallType()
		b.outdated = b.outdated || invited == mcptt.Emergency && news.Emergency == mcptt.False ||
			invited == mcptt.ImminentPeril && news.ImminentPeril == mcptt.False
	}
}

// withdraw ends the branches that still ring. If another device has taken the call, these must
// hear of the emergency all the same.
func (c *Calls) withdraw(f *fork) {
	for _, b := range c.bridges {
		if b.fork != f || b.ended {
			continue
		}
		c.release(b)
		c.hangUp(b)
		if news := f.Body.(*mcptt.Invite).Indication; f.answered && !b.outdated && news.CallType() != mcptt.Normal && b.down.Reason != mcptt.ReleasedNotSelected {
			if news.Alert == mcptt.False {
				news.Alert = mcptt.Absent
			}
			c.Request(c.devices.ToClient(b.device, b.party(), &mcptt.Notice{Indication: news}))
		}
	}
}
