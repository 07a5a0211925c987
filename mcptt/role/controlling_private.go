package role

import (
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

const (
	// releaseWait is how long one user's release waits for the other side's
	// acknowledgement.
	releaseWait = 3 * time.Second
	// pairLinger is how long after its last request a pair goes on calling for a user
	// who is not registered, and remembers what was cancelled.
	pairLinger = time.Hour
)

// pair is what the controlling function of two users has beyond that of a group.
type pair struct {
	// release is a Bye that waits for the other leg's, until releaseBy.
	release   *mcptt.Message
	releaseBy time.Time
	// byes counts the Byes that are not yet acknowledged.
	byes     int
	forgetAt time.Time
}

func (p *pair) deadline() time.Time {
	if p == nil {
		return time.Time{}
	}
	return deadline.Earliest(p.releaseBy, p.forgetAt)
}

func (p *pair) lingers() bool { return p != nil && !p.forgetAt.IsZero() }

// otherThan returns the other user of a pair.
func (c *Controlling) otherThan(user mcptt.UserID) mcptt.UserID {
	if user == c.subject.User {
		return c.subject.Partner
	}
	return c.subject.User
}

func (c *Controlling) kind() mcptt.CallKind {
	if c.pair != nil {
		return mcptt.Private
	}
	return c.document.CallKind()
}

// groupKind is the kind of call to check against the document. An emergency is not
// refused for naming the wrong one.
func (c *Controlling) groupKind(asked mcptt.CallKind, decision emergency.Decision) mcptt.CallKind {
	if c.pair != nil || decision.Affiliates {
		return mcptt.AnyKind
	}
	return asked
}

// invitable returns the devices that a call may have.
func (c *Controlling) invitable() []mcptt.Device {
	if c.pair != nil {
		return []mcptt.Device{{User: c.subject.User}, {User: c.subject.Partner}}
	}
	return c.state.Devices()
}

// describePair writes the document of a group that has just the two users, for the
// request at hand. It returns the refusal of one that no pair takes.
func (c *Controlling) describePair(in Received) *mcptt.Response {
	m := in.Message
	switch m.Body.(type) {
	case *mcptt.Invite, *mcptt.Notice:
	case *mcptt.GroupAffiliation:
		return refusal(mcptt.StatusBadRequest, "the request names no group")
	default:
		return nil
	}
	switch {
	case m.User == m.Partner:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotCallUser)
	case m.Peer != "" && c.host.locate(Subject{User: m.Partner}) != "":
		return refusal(mcptt.StatusNotFound, "the called user is not served here")
	}
	c.pair.forgetAt = c.now.Add(pairLinger)
	if c.live != nil {
		return nil
	}
	var timers group.PrivateCallTimers
	if c.service != nil {
		timers = c.service.PrivateCall
	}
	member := group.Member{Rights: group.AllMemberRights}
	if in.Sender != nil {
		member.Priority = in.Sender.Priority
	}
	c.document = &group.Group{
		ID: mcptt.GroupID(c.subject.String()), Kind: mcptt.Private, Members: group.Members(member, m.User, m.Partner),
		HangTime: timers.HangTime, MaxDuration: timers.MaxDuration, EmergencyTimeout: timers.EmergencyTimeout,
	}
	if invite, ok := m.Body.(*mcptt.Invite); ok && !invite.Offer.Endpoint.Floor.IsValid() {
		c.document.MaxDuration = timers.MaxDurationWithoutFloor
	}
	// The service's limit is for groups, so the service is left out.
	c.applyState(c.state.Step(c.now, emergency.Documents{Group: c.document}))
	c.stepCall(call.Document{Group: c.document})
	return nil
}

// privateRights restates a user's rights towards another as rights in their group of
// two (TS 24.379 6.3.3.1.13). A private call knows no imminent peril.
func privateRights(profile *group.Profile, other mcptt.UserID) *group.Profile {
	if profile == nil {
		return nil
	}
	restated := &group.Profile{User: profile.User, Organization: profile.Organization}
	for right, held := range map[group.Rights]bool{
		group.AllowEmergencyCall:   profile.MayCallPrivateEmergency(other),
		group.AllowCancelEmergency: profile.MayCancelPrivateEmergency(),
		group.AllowAlert:           profile.MayAlertUser(other),
		group.AllowCancelAlert:     profile.MayCancelAlert(),
	} {
		if held {
			restated.Rights |= right
		}
	}
	return restated
}

func (c *Controlling) ringBack() {
	for _, leg := range c.live.legs {
		if leg.request != nil {
			c.reply(*leg.request, mcptt.Respond(mcptt.StatusRinging))
		}
	}
}

// openBothWays is a call without floor control (TS 24.379 11.1.2).
func (c *Controlling) openBothWays() {
	talkers := &SetTalkers{Media: c.live.media}
	for _, leg := range c.live.ordered() {
		if leg.joined {
			talkers.Talkers = append(talkers.Talkers, mcptt.Talker{Leg: leg.id})
		}
	}
	c.emit(talkers)
}

// releasePair ends a private call, and acknowledges that only after the other side
// has (TS 24.379 11.1.3.3, TS 23.283 10.4.4.1).
func (c *Controlling) releasePair(bye mcptt.Message, leg *callLeg) {
	c.acknowledgeRelease()
	c.pair.release, c.pair.releaseBy = &bye, c.now.Add(releaseWait)
	if c.stepCall(call.Leave{Leg: leg.id}); c.pair.byes == 0 {
		c.acknowledgeRelease()
	}
}

// awaitRelease counts a Bye, and returns what is to follow its answer.
func (c *Controlling) awaitRelease() func() {
	if c.pair == nil {
		return func() {}
	}
	c.pair.byes++
	return func() {
		if c.pair.byes--; c.pair.byes == 0 {
			c.acknowledgeRelease()
		}
	}
}

func (c *Controlling) acknowledgeRelease() {
	if c.pair.release != nil {
		c.reply(*c.pair.release, mcptt.Respond(mcptt.StatusOK))
	}
	c.pair.release, c.pair.releaseBy = nil, time.Time{}
}

// expirePair forgets a pair in which nothing stands, since there are too many
// possible pairs to remember them all.
func (c *Controlling) expirePair() {
	if deadline.Due(c.pair.releaseBy, c.now) {
		c.acknowledgeRelease()
	}
	if c.pair.forgetAt.Equal(deadline.AtOnce()) {
		c.pair.forgetAt = c.now.Add(pairLinger)
	}
	if !deadline.Due(c.pair.forgetAt, c.now) {
		return
	}
	c.pair.forgetAt = time.Time{}
	standing := c.state.Standing()
	switch {
	case c.live != nil || !standing.Until.IsZero():
		c.pair.forgetAt = c.now.Add(pairLinger)
	case standing.Type == mcptt.Normal && len(standing.Alerts) == 0 && !c.state.Empty():
		for _, user := range []mcptt.UserID{"", c.subject.User, c.subject.Partner} {
			c.effects = appendDelete(c.effects, c.key(user))
		}
		c.state, _ = emergency.NewGroup(emergency.GroupConfig{}) // An empty state is always possible.
	}
}
