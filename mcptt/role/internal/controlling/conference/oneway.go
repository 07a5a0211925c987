package conference

import (
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// A call is one-way by its rules: ambient listening, and a broadcast that begins an ordinary call.
// Any other broadcast is one burst of a two-way call, which only the floor knows of.

// oneWay is what a call that runs needs beside those rules.
type oneWay struct {
	// broadcasting is true from the request for a broadcast to the end of its burst.
	broadcasting bool
	// reason is why ambient listening is being ended.
	reason mcptt.ReleaseReason
}

// Ambient reports whether the call is ambient listening.
func (c *Conference) Ambient() bool { return c.OneWay().Ambient() }

// OneWay reports whether the whole call is one-way.
func (c *Conference) OneWay() mcptt.OneWay {
	if c.rules == nil {
		return mcptt.TwoWay
	}
	return c.rules.OneWay
}

func asksToBroadcast(v news.Verdict) bool {
	switch body := v.Body.(type) {
	case *mcptt.Invite:
		return body.OneWay == mcptt.Broadcast
	case *mcptt.Update:
		return body.OneWay == mcptt.Broadcast
	}
	return false
}

// broadcasts reports whether a request asks for a broadcast, and may have one: whoever may start a
// call and talk in it may (TS 24.379 4.12).
func (c *Conference) broadcasts(v news.Verdict) bool {
	member, _ := c.rules.Member(v.Request.From.User)
	return asksToBroadcast(v) && !c.Private() && member.Rights.Has(group.MemberInitiate) && !member.ReceiveOnly
}

// refuseOneWay never refuses a priority call, which goes on as a two-way one.
func (c *Conference) refuseOneWay(v news.Verdict) *mcptt.Response {
	invite, _ := v.Body.(*mcptt.Invite)
	switch {
	case v.Decision.Priority != mcptt.Normal:
	case asksToBroadcast(v) && !c.Private() && !c.broadcasts(v):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotInitiate)
	case c.Ambient() && invite != nil && !invite.Offer.Endpoint.Floor.IsValid(): // 11.1.6.2.1.1 step 11
		return part.Refusal(mcptt.StatusNotAcceptable, "ambient listening needs floor control")
	}
	return nil
}

// beginOneWay gives its rules to a call that a broadcast starts. A chat call and a priority call
// belong to all their members, and go on after it.
func (c *Conference) beginOneWay(v news.Verdict) {
	if c.broadcasts(v) && c.rules.Kind != mcptt.Chat && max(c.callType(), v.Decision.Priority) == mcptt.Normal {
		c.rules = withOneWay(c.rules, mcptt.Broadcast, v.Request.From.User)
		c.step(call.SetRules{Rules: c.rules})
	}
}

func withOneWay(rules *group.Rules, how mcptt.OneWay, talker mcptt.UserID) *group.Rules {
	if rules == nil || rules.OneWay == how && rules.Talker == talker {
		return rules
	}
	changed := *rules
	changed.OneWay, changed.Talker = how, talker
	return &changed
}

// rulesOfCall returns the role's rules, one-way if the call that runs is.
func (c *Conference) rulesOfCall() *group.Rules {
	if c.live == nil || c.rules == nil {
		return c.Rules
	}
	return withOneWay(c.Rules, c.rules.OneWay, c.rules.Talker)
}

func (c *Conference) becomeTwoWay() {
	c.rules = withOneWay(c.rules, mcptt.TwoWay, "")
	c.step(call.SetRules{Rules: c.rules})
}

// isSoleTalker leaves out the devices of a broadcaster that were only invited.
func (c *Conference) isSoleTalker(m *member) bool {
	return m.broadcasts || c.OneWay() != mcptt.TwoWay && m.device.User == c.rules.Talker && (c.Ambient() || m.decision != nil)
}

// oneWayFor returns what an invitation to a member says.
func (c *Conference) oneWayFor() mcptt.OneWay {
	if c.live.broadcasting {
		return mcptt.Broadcast
	}
	return c.OneWay()
}

// directionFor returns the direction of an invitation's offer (TS 24.379 6.2.1, 6.3.3.1.1).
func (c *Conference) directionFor(m *member) mcptt.Direction {
	switch {
	case !c.Ambient():
		return mcptt.SendReceive
	case c.isSoleTalker(m):
		return mcptt.ReceiveOnly
	}
	return mcptt.SendOnly
}

// gather invites to a broadcast whoever is affiliated and not in the call.
func (c *Conference) gather() {
	if c.live != nil && c.OneWay() == mcptt.TwoWay {
		c.live.broadcasting = true
		c.step(call.Bring{Devices: c.desk.State().Devices(), Broadcast: true})
	}
}

// settleOneWay follows the floor, which also learns of a broadcast from a linked group.
func (c *Conference) settleOneWay() {
	live := c.live
	if c.OneWay() != mcptt.TwoWay && c.opening == nil && (live == nil || live.floor.OneWay() == mcptt.TwoWay) {
		c.becomeTwoWay()
	}
	if live == nil {
		return
	}
	was := live.broadcasting
	if live.broadcasting = live.floor.Broadcasting(); live.broadcasting && !was {
		c.gather()
	}
}

// leaveAmbient makes an ordinary private call of one in which an emergency is raised, and reports
// whether it did. Our clients make a new call instead.
func (c *Conference) leaveAmbient(raised mcptt.CallType) bool {
	if c.live == nil || !c.Ambient() || raised == mcptt.Normal {
		return false
	}
	c.becomeTwoWay()
	for _, m := range c.live.members {
		m.Local.Direction = mcptt.SendReceive
	}
	c.stepFloor(floor.SetCallType{Type: c.callType()})
	return true
}

// EndAmbient ends ambient listening for a new call between its two users, of which caller is one.
func (c *Conference) EndAmbient(caller mcptt.UserID) {
	if c.live == nil || !c.Ambient() {
		return
	}
	if c.live.reason = mcptt.ReleasedForIncomingCall; caller == c.rules.Talker {
		c.live.reason = mcptt.ReleasedForOwnCall
	}
	c.step(call.Release{})
}

// explain notes why the call is about to end.
func (c *Conference) explain(reason mcptt.ReleaseReason) {
	if c.live != nil {
		c.live.reason = reason
	}
}

func (c *Conference) explainExpiry() {
	if deadline.Due(c.call.Deadline(), c.Now) {
		c.explain(mcptt.ReleasedByTimer)
	}
}

// reasonFor is TS 24.379 11.1.6.4.3: only the listener is told.
func (c *Conference) reasonFor(m *member) mcptt.ReleaseReason {
	if !c.Ambient() || c.isSoleTalker(m) {
		return m.Reason // That of a first-to-answer call, if any.
	}
	return c.live.reason
}
