package conference

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
)

const (
	// confirmWait is how long a lost Confirm may hold a leg back.
	confirmWait = 2 * time.Second
	// glarePause is longer than a client's, so that its request wins the next round.
	glarePause = time.Second
)

// Receive takes a response, or a request within a leg. The verdict matters for an Update.
func (c *Conference) Receive(v news.Verdict) {
	m := c.sessions[v.Session]
	if m == nil {
		leg.EndOrphan(c.Context, v.Message) // The group has moved away, and back.
	}
	if m == nil || !m.Owns(v.Message) {
		leg.Disown(c.Context, v.Message)
		return
	}
	event := m.Receive(c.Context, v.Message)
	c.touch(m)
	if response, ok := v.Body.(*mcptt.Response); ok && event.Kind != leg.Nothing && event.Kind != leg.Answered {
		m.carrying = c.desk.Carried(m.carrying, response.Status)
	}
	switch event.Kind {
	case leg.Progress:
		if event.Response.Status == mcptt.StatusRinging && c.Private() && m.State == leg.Inviting {
			c.ringBack()
		}
	case leg.Accepted, leg.Failed:
		c.invitationAnswered(m, event.Response)
	case leg.Updated, leg.Refused:
		c.updateAnswered(m, event)
	case leg.Lost:
		c.lost(m, event)
	case leg.Late, leg.Answered:
		c.closed(m, event)
	case leg.Offered:
		c.updated(m, v, event.Response)
	case leg.Confirmed:
		if c.chosen(m) {
			return
		}
		m.unsure = false
		c.confirmed(m)
		c.offerModes(m)
	case leg.Abandoned, leg.Released:
		c.released(m, v.Message)
	case leg.Informed:
		c.Reply(v.Message, mcptt.Respond(mcptt.StatusOK))
		c.setAlias(m, v.Body.(*mcptt.Info).Alias)
	default:
	}
}

// updated is TS 24.379 10.1.1.4.7, 10.1.1.4.8 and 10.1.2.4.1.2.
func (c *Conference) updated(m *member, v news.Verdict, unusable *mcptt.Response) {
	update := v.Body.(*mcptt.Update)
	if !m.joined {
		c.Reply(v.Message, cmp.Or(unusable, mcptt.Respond(mcptt.StatusRequestPending))) // A callee has answered, and is yet to be chosen.
		return
	}
	c.confirmed(m)
	if refused := cmp.Or(c.refuseClaim(v, update.Priority), c.refuseOneWay(v)); refused != nil {
		c.Reply(v.Message, refused)
		return
	}
	if unusable != nil {
		c.refuseMedia(v, unusable)
		return
	}
	if m.stated != c.callType() && !update.HasIndicator() {
		c.remind(m) // Whoever only moves its ports may not look for the type in the answer.
	}
	m.Follow(&update.Offer)
	m.user, m.Remote.Floor.ImplicitRequest = v.Request.Caller, update.Offer.Floor.ImplicitRequest && (v.Decision.Priority != mcptt.Normal || c.broadcasts(v))
	c.desk.Grant(v)
	changed := c.leaveAmbient(v.Decision.Priority)
	changed = c.followType() || changed
	c.accepted(v)
	if m.stated = c.callType(); changed {
		c.restateAll()
	}
	if c.broadcasts(v) {
		c.stepFloor(floor.SetSoleTalker{Leg: m.id})
		c.gather()
	}
	if c.desk.Flush(); m.Remote.Floor.ImplicitRequest {
		c.stepFloor(floor.ImplicitRequest{Leg: m.id, GrantInAnswer: m.Remote.Floor.Granted})
	}
	c.Confirm(v.Reply(c.answer(m, v.Decision, nil)))
}

// FollowState brings the call, the floor and the members in line with the group's state.
func (c *Conference) FollowState() {
	if c.followType() {
		c.restateAll()
	}
}

// FollowTimeLimit is FollowState for a timer, which changes no rank unless it changes the type.
func (c *Conference) FollowTimeLimit() {
	if c.callType() != c.call.Type() {
		c.FollowState()
	}
}

// followType leaves out the members, and reports whether the type has changed.
func (c *Conference) followType() (changed bool) {
	state := c.desk.State()
	if changed = state.Type() != c.call.Type(); changed {
		c.leaveAmbient(state.Type())
		c.step(call.SetType{Type: state.Type()})
	}
	if c.live == nil {
		return changed
	}
	if changed {
		c.stepFloor(floor.SetCallType{Type: state.Type()})
	}
	var moved []*member
	for _, m := range c.live.members {
		if m.joined && m.rank != state.Rank(m.user) {
			moved = append(moved, m)
		}
	}
	slices.SortFunc(moved, byID)
	for _, m := range moved {
		m.rank = state.Rank(m.user)
		c.stepFloor(floor.SetRank{Leg: m.id, Rank: m.rank})
	}
	return changed
}

// restateAll follows a change of the group's type. The participants get an update; in a chat
// group the other members are invited (TS 24.379 6.3.3.1.7).
func (c *Conference) restateAll() {
	for _, m := range c.ordered() {
		if !c.desk.State().Queued(m.device) {
			c.restate(m)
		}
	}
	if c.live != nil && c.rules.Kind == mcptt.Chat {
		c.step(call.Bring{Devices: c.postpone(c.desk.State().Devices())})
	}
}

// restate sends a participant the group's type, if it needs it and is free to take it. News
// does not wait for that: what no update carries goes as a notice.
func (c *Conference) restate(m *member) {
	was, is := m.stated, c.callType()
	if c.isLink(m.device) {
		c.restateLink(m)
		return
	}
	if was == is && !m.doubted {
		c.offerModes(m)
		return
	}
	if m.busy() || c.restateByMulticast(m) {
		return
	}
	var told mcptt.Indication
	if m.carrying = c.desk.Carry(m.device); m.carrying != nil {
		told = m.carrying.Indication
	}
	m.stated, m.doubted = is, false
	m.Ask(c.Context, &mcptt.Update{Indication: stating(told, was, is), Kind: c.rules.Kind, Offer: m.Local, Priority: c.priority()}, was)
}

// busy reports that the member cannot be sent an update now.
func (m *member) busy() bool {
	return !m.joined || m.State == leg.Ended || m.Updating() || !m.confirmBy.IsZero() || !m.retryAt.IsZero()
}

// stating returns the indicators with which an invitation or update states a type
// (TS 24.379 6.3.3.1.6, 6.3.3.1.7, 6.3.3.1.10, 6.3.3.1.15).
func stating(told mcptt.Indication, was, is mcptt.CallType) mcptt.Indication {
	switch {
	case is == mcptt.Emergency:
		told.Emergency, told.Alert = mcptt.True, cmp.Or(told.Alert, mcptt.False)
	case is == mcptt.ImminentPeril:
		if told.ImminentPeril = mcptt.True; was == mcptt.Emergency { // A peril alone ends no emergency.
			told.Emergency = mcptt.False
		}
	case was != mcptt.Normal:
		told.Emergency = mcptt.False
	}
	if was == mcptt.ImminentPeril && is != was {
		told.ImminentPeril = mcptt.False
	}
	return told
}

func (c *Conference) updateAnswered(m *member, event leg.Event[mcptt.CallType]) {
	if m.modesAnswered(event); event.Moved {
		c.setLeg(m)
	} else if event.Response.Status.Transient() {
		if m.stated == c.callType() {
			m.stated = event.For
		}
		m.doubted, m.retryAt = true, c.Now.Add(glarePause)
		c.live.wakeAt = deadline.Earliest(c.live.wakeAt, m.retryAt)
	}
	c.restate(m)
}

// lost invites a device anew if it is there, and has only lost its leg.
func (c *Conference) lost(m *member, event leg.Event[mcptt.CallType]) {
	c.live.unreached[m.device], m.unsure = true, m.unsure || event.For != m.stated
	if (event.Response.Status == mcptt.StatusNoSession || m.doubted) && c.desk.State().Affiliated(m.device) {
		c.step(call.Replace{Leg: m.id})
	} else {
		c.step(call.Leave{Leg: m.id})
	}
}

func (c *Conference) awaitConfirm(m *member) {
	c.live.floor.Hold(m.id)
	m.confirmBy = c.Now.Add(confirmWait)
	c.live.wakeAt = deadline.Earliest(c.live.wakeAt, m.confirmBy)
}

// confirmed sends what waited for a leg to have its answer.
func (c *Conference) confirmed(m *member) {
	if m.confirmBy.IsZero() {
		return
	}
	if c.live.floor.Free(m.id); m.info != nil && m.stated == c.callType() {
		c.Request(leg.With(m.To, m.info))
	}
	m.confirmBy, m.info = time.Time{}, nil
	c.restate(m)
}

func (c *Conference) wake() {
	live := c.live
	live.wakeAt = time.Time{}
	for _, m := range c.ordered() {
		if deadline.Due(m.confirmBy, c.Now) {
			c.confirmed(m)
		}
		if deadline.Due(m.retryAt, c.Now) {
			m.retryAt = time.Time{}
			c.restate(m)
		}
		live.wakeAt = deadline.Earliest(live.wakeAt, m.confirmBy, m.retryAt)
	}
}
