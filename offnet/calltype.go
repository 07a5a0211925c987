package offnet

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

// priority is a call type with the time and the author of its last change.
type priority struct {
	callType mcptt.CallType
	at       monp.Seconds
	by       mcptt.UserID
}

// typeControl is the call type control of a group call (10.2.3). In a running
// call its states T1, T2 and T3 are the values of priority.callType.
//
// By the letter of 10.2.3.4.7.2, one radio that missed an upgrade ends the whole
// group's emergency, and one that missed the end brings it back. Here a change
// counts only if it is not older than what it would undo.
type typeControl struct {
	priority priority
	// ended holds, for each raised type, the change that last ended it.
	ended [mcptt.Emergency + 1]priority
	// missedEnd is a type that a peer still announces after its end.
	missedEnd mcptt.CallType

	implicitEnd timer // TFG13 or TFG14
	// endRetry is TFG11 with CFG11, or TFG12 with CFG12, as ending says.
	endRetry retry
	ending   mcptt.CallType
}

var groupCallTypes = [...]monp.CallType{
	mcptt.Normal:        monp.BasicGroupCall,
	mcptt.ImminentPeril: monp.ImminentPerilGroupCall,
	mcptt.Emergency:     monp.EmergencyGroupCall,
}

func groupCallType(wire monp.CallType) (mcptt.CallType, bool) {
	i := slices.Index(groupCallTypes[:], wire)
	return mcptt.CallType(max(i, 0)), i >= 0
}

const lastSecond = 1<<40 - 1

func seconds(t time.Time) monp.Seconds { return monp.Seconds(min(max(t.Unix(), 0), lastSecond)) }

// after returns a timer for a limit that the documents may leave out.
func after(start monp.Seconds, limit time.Duration) timer {
	if limit <= 0 {
		return timer{}
	}
	return timer{time.Unix(int64(start), 0).Add(limit)}
}

// implicitEndOf is 10.2.3.4.1.
func (c *groupCall) implicitEndOf(p priority) timer {
	switch p.callType {
	case mcptt.Emergency:
		return after(p.at, cmp.Or(c.doc.OffNetwork.EmergencyTimeout, c.radio.service.EmergencyTimeLimit))
	case mcptt.ImminentPeril:
		return after(p.at, c.doc.OffNetwork.ImminentPerilTimeout)
	}
	return timer{}
}

// current applies the implicit downgrade (10.2.3.4.8.8, 10.2.3.4.8.9). It takes the
// time at which that was due, so that all radios come to the same value.
func (c *groupCall) current(p priority, originator mcptt.UserID) priority {
	if end := c.implicitEndOf(p); end.running() && !end.at.After(c.radio.now) {
		return priority{mcptt.Normal, max(seconds(end.at), p.at+1), originator}
	}
	return p
}

func (c *groupCall) setPriority(p priority) {
	for ended := c.priority.callType; ended > p.callType; ended-- {
		c.ended[ended] = p
	}
	if p.callType >= c.ending {
		c.endRetry.reset()
	}
	c.priority, c.implicitEnd, c.missedEnd = p, c.implicitEndOf(p), mcptt.Normal
	if c.session != nil {
		c.session.callType = p.callType
	}
}

// change is the user's own change. It is later than the last one, also within the
// same second or on a slow clock.
func (c *groupCall) change(callType mcptt.CallType) {
	at := max(seconds(c.radio.now), min(c.priority.at+1, lastSecond))
	c.setPriority(priority{callType, at, c.radio.user})
}

func (c *groupCall) setType(callType mcptt.CallType) error {
	profile := c.radio.config.Profile
	switch {
	case c.state != s3PartOfCall:
		return fmt.Errorf("%w: the call is not active", ErrWrongState)
	case callType == c.priority.callType:
		return nil
	case callType == mcptt.Normal:
		return c.downgrade()
	case callType < c.priority.callType:
		return fmt.Errorf("%w: the call is an emergency call", ErrWrongState)
	case callType == mcptt.Emergency && profile.Has(group.AllowOffNetworkEmergencyChange) && c.grants(group.MemberEmergency),
		callType == mcptt.ImminentPeril && profile.Has(group.AllowOffNetworkImminentPerilChange) && c.grants(group.MemberImminentPeril):
		c.upgrade(callType)
		c.report(0)
		return nil
	}
	return fmt.Errorf("%w to upgrade the call to %v", ErrNotAuthorised, callType)
}

func (r *Radio) dropCallType(in DropCallType) error {
	g := r.group(in.Group)
	if g == nil || in.Type == mcptt.Normal || g.call.priority.callType != in.Type || g.call.priority.by != r.user {
		return nil
	}
	return g.call.downgrade()
}

// upgrade is 10.2.3.4.7.1. A talker who upgrades keeps the floor at the new type.
func (c *groupCall) upgrade(callType mcptt.CallType) {
	c.change(callType)
	c.announce(false)
	if c.session != nil {
		c.session.floor.raiseOwnRank()
	}
}

// downgrade is 10.2.3.4.8.1 and 10.2.3.4.8.4.
func (c *groupCall) downgrade() error {
	ending := c.priority.callType
	if c.priority.by != c.radio.user && !c.radio.config.Profile.MayCancel(ending) {
		return fmt.Errorf("%w to end the %v of %s", ErrNotAuthorised, ending, c.doc.ID)
	}
	if c.known() {
		c.change(mcptt.Normal)
		c.ending = ending
		c.endRetry.reset()
		c.repeatEnd()
	} else {
		c.priority.callType = mcptt.Normal
	}
	c.report(0)
	return nil
}

// repeatEnd is 10.2.3.4.8.2 and 10.2.3.4.8.5.
func (c *groupCall) repeatEnd() {
	c.sendEnd(c.ending)
	interval, limit := c.radio.timers.TFG11, c.radio.timers.CFG11
	if c.ending == mcptt.ImminentPeril {
		interval, limit = c.radio.timers.TFG12, c.radio.timers.CFG12
	}
	if c.endRetry.sent(c.radio.now, interval); c.endRetry.count >= limit {
		c.endRetry.reset()
	}
}

func (c *groupCall) repeatMissedEnd() {
	if c.missedEnd > mcptt.Normal {
		c.sendEnd(c.missedEnd)
		c.missedEnd = mcptt.Normal
	}
}

func (c *groupCall) sendEnd(ended mcptt.CallType) {
	kind := monp.GroupCallEmergencyEnd
	if ended == mcptt.ImminentPeril {
		kind = monp.GroupCallImminentPerilEnd
	}
	c.signal(c.priority.callType, monp.Message{
		Type: kind, Call: c.id, Originator: c.originator, Changed: c.ended[ended].at, ChangedBy: c.ended[ended].by,
	})
}

// hearEnd is 10.2.3.4.8.3 and 10.2.3.4.8.6.
func (c *groupCall) hearEnd(m *monp.Message) {
	ended := mcptt.Emergency
	if m.Type == monp.GroupCallImminentPerilEnd {
		ended = mcptt.ImminentPeril
	}
	if !c.isStored(m) {
		return
	}
	end := priority{mcptt.Normal, m.Changed, m.ChangedBy}
	if c.priority.callType == ended && end.at >= c.priority.at {
		c.setPriority(end)
		c.report(0)
	} else if end.at > c.ended[ended].at {
		c.ended[ended] = end
	}
}

// hearPriority is 10.2.3.4.7.2.
func (c *groupCall) hearPriority(heard priority) {
	own := c.priority
	var takes bool
	switch {
	case heard.callType == own.callType:
		takes = cmp.Or(cmp.Compare(heard.at, own.at), cmp.Compare(heard.by, own.by)) > 0
	case heard.callType < own.callType:
		takes = heard.at > own.at && (heard.callType == mcptt.Normal || heard.by == own.by)
	case heard.at < c.ended[heard.callType].at:
		c.missedEnd = heard.callType
	default:
		takes = true
	}
	if takes {
		c.setPriority(heard)
	}
}

func (c *groupCall) expireType() {
	if c.implicitEnd.fired(c.radio.now) {
		c.setPriority(c.current(c.priority, c.originator))
		c.report(0)
	}
	if c.endRetry.fired(c.radio.now) {
		c.repeatEnd()
	}
}
