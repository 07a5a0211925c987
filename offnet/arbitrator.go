package offnet

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// Clause numbers in this file are those of TS 24.380.

const (
	maxQueue = 10

	// The talker repeats its Floor Taken. That names it to those who join late, and
	// lets two talkers find each other when a partition heals, which 7.2.3.5 does
	// not provide for.
	firstReminder    = 200 * time.Millisecond
	reminderInterval = time.Second
)

// rank is the effective priority of a request (7.2.1.2).
type rank struct {
	callType mcptt.CallType
	priority mcptt.FloorPriority
}

func (r rank) compare(other rank) int {
	return cmp.Or(cmp.Compare(r.callType, other.callType), cmp.Compare(r.priority, other.priority))
}

type request struct {
	party
	rank
}

// arbitration is what a participant knows while it is the arbitrator.
type arbitration struct {
	// holder has the floor, or has been granted it.
	holder request
	// holderWaited is set when the holder came from the queue, and so has to press again.
	holderWaited bool
	queue        []request
	// grantor handed the floor over at granted. Its last Floor Taken may still be on the way.
	grantor mcptt.SSRC
	granted time.Time
}

// rankOf caps the priority that a user asks for (7.2.1.2).
func (f *floorControl) rankOf(user mcptt.UserID, callType mcptt.CallType, asked mcptt.FloorPriority) rank {
	if !f.private() {
		member, _ := f.group.doc.Member(user)
		asked = min(asked, member.Priority)
	}
	if levels := f.radio.service.PriorityLevels; levels > 0 && int(asked) > levels {
		asked = mcptt.FloorPriority(levels)
	}
	return rank{callType, asked}
}

func (f *floorControl) requestOf(m *floor.Message) request {
	return request{party{m.SSRC, m.User}, f.rankOf(m.User, m.Indicator.CallType(), m.Priority.Value)}
}

func (f *floorControl) ownRequest() request {
	r := f.radio
	return request{party{r.ssrc, r.user}, f.rankOf(r.user, f.callType, f.talk.priority)}
}

// preempts is 7.2.1.2. It compares with the type at which the holder got the floor,
// and not the call's: an upgrade is announced before its author asks to speak.
func (f *floorControl) preempts(r request) bool {
	held := f.holder.rank
	held.callType = min(held.callType, f.callType)
	switch {
	case r.callType < f.callType:
		return false
	case held.callType == mcptt.Emergency:
		return false
	}
	return r.compare(held) > 0
}

func (f *floorControl) raiseOwnRank() {
	if f.state == floorHasPermission {
		f.holder = f.ownRequest()
	}
}

// talkTimers returns T206 and T207 (11.1.2).
func (f *floorControl) talkTimers() (t206, t207 time.Duration) {
	limit := cmp.Or(f.radio.service.TalkLimit, defaultTalkLimit)
	t207 = min(cmp.Or(f.radio.service.TalkWarning, defaultT207), limit)
	return limit - t207, t207
}

// enterPermission starts T206 at once, so that a silent holder lets go too.
func (f *floorControl) enterPermission() {
	f.grantor, f.granted = f.arbitrator.ssrc, f.radio.now
	f.enter(floorHasPermission)
	f.holder, f.inBurst = f.ownRequest(), false
	t206, _ := f.talkTimers()
	f.t206.start(f.radio.now, t206)
	f.reminder.start(f.radio.now, firstReminder)
}

// inherit takes over the queue that came with a grant (7.1).
func (f *floorControl) inherit(grant *floor.Message) {
	if grant == nil {
		return
	}
	f.queue = nil
	for _, entry := range grant.Queue[:min(len(grant.Queue), maxQueue)] {
		if entry.User != f.radio.user {
			f.queue = append(f.queue, request{party{entry.SSRC, entry.User}, f.rankOf(entry.User, f.callType, entry.Priority)})
		}
	}
}

func (f *floorControl) sendTaken() {
	f.send(floor.Message{
		Type: floor.TypeTaken, AudioSSRC: f.radio.ssrc, User: f.radio.user, Indicator: f.indicator(f.holder.callType),
	})
}

func (f *floorControl) sendGranted(to request) {
	t206, t207 := f.talkTimers()
	m := floor.Message{
		Type: floor.TypeGranted, AudioSSRC: to.ssrc, User: to.user, Priority: floor.Some(to.priority),
		Duration: floor.Some(uint16(min((t206+t207)/time.Second, math.MaxUint16))), Indicator: f.indicator(to.callType),
	}
	for i := range f.queue {
		m.Queue = append(m.Queue, f.entry(i))
	}
	f.send(m)
}

func (f *floorControl) entry(i int) floor.QueueEntry {
	r := f.queue[i]
	return floor.QueueEntry{SSRC: r.ssrc, User: r.user, Position: floor.QueuePosition(i + 1), Priority: r.priority}
}

func (f *floorControl) deny(user mcptt.UserID, cause floor.DenyCause) {
	f.send(floor.Message{Type: floor.TypeDeny, User: user, Deny: cause})
}

func (f *floorControl) queued(user mcptt.UserID) int {
	return slices.IndexFunc(f.queue, func(r request) bool { return r.user == user })
}

func (f *floorControl) dequeue(user mcptt.UserID) {
	f.queue = slices.DeleteFunc(f.queue, func(r request) bool { return r.user == user })
}

// grant enters 'O: pending granted'.
func (f *floorControl) grant(to request) {
	f.holder, f.holderWaited = to, f.queued(to.user) >= 0
	f.dequeue(to.user)
	f.enter(floorPendingGranted)
	f.talk.pressed = false
	f.arbitrator, f.heard = to.party, f.radio.now
	f.repeatGrant()
}

// repeatGrant is 7.2.3.7.3.
func (f *floorControl) repeatGrant() {
	f.sendGranted(f.holder)
	f.t205.sent(f.radio.now, f.radio.timers.T205)
}

// passOn gives the floor to the first in the queue, or frees it (7.2.3.5.5,
// 7.2.3.5.6, 7.2.3.5.10, 7.2.3.5.11, 7.2.3.7.6, 7.2.3.7.7).
func (f *floorControl) passOn() {
	f.talk.pressed = false
	if len(f.queue) > 0 {
		f.grant(f.queue[0])
		return
	}
	f.sendRelease()
	f.enterSilence()
}

func (f *floorControl) receiveAsArbitrator(m *floor.Message) {
	switch m.Type {
	case floor.TypeRequest:
		f.arbitrate(m)
	case floor.TypeRelease: // 7.2.3.5.3
		f.dequeue(m.User)
	case floor.TypeQueuePositionRequest: // 7.2.3.5.8
		f.sendPosition(party{m.SSRC, m.User})
	case floor.TypeTaken:
		f.contest(m)
	}
}

// arbitrate is 7.2.3.5.4 and 7.2.3.5.7.
func (f *floorControl) arbitrate(m *floor.Message) {
	r := f.requestOf(m)
	switch {
	case f.broadcast():
		f.deny(r.user, floor.DenyReceiveOnly)
	case f.preempts(r):
		f.grant(r)
	case !f.queueing() || !m.Indicator.Has(floor.IndicatorQueueing):
		f.deny(r.user, floor.DenyAnotherHasPermission)
	default:
		f.enqueue(r)
	}
}

// enqueue keeps the queue in order of rank, and then of arrival. When it is full,
// the last gives way.
func (f *floorControl) enqueue(r request) {
	if i := f.queued(r.user); i < 0 || f.queue[i] != r {
		f.dequeue(r.user)
		f.queue = append(f.queue, r)
		slices.SortStableFunc(f.queue, func(a, b request) int { return b.compare(a.rank) })
	}
	if len(f.queue) > maxQueue {
		f.deny(f.queue[maxQueue].user, floor.DenyQueueFull)
		f.queue = f.queue[:maxQueue]
	}
	if f.queued(r.user) >= 0 {
		f.sendPosition(r.party)
	}
}

func (f *floorControl) sendPosition(to party) {
	entry := floor.QueueEntry{SSRC: to.ssrc, User: to.user, Position: floor.NotQueued}
	if i := f.queued(to.user); i >= 0 {
		entry = f.entry(i)
	}
	f.send(floor.Message{Type: floor.TypeQueuePositionInfo, User: f.radio.user, Queue: []floor.QueueEntry{entry}})
}

// contest settles the floor between two talkers by what both can see: the call
// type, and then the SSRC as in 7.2.3.6.10. The loser asks the winner for it.
func (f *floorControl) contest(m *floor.Message) {
	rival := claimant(m)
	late := rival.ssrc == f.grantor && f.radio.now.Sub(f.granted) < quietTalker
	order := cmp.Or(cmp.Compare(m.Indicator.CallType(), f.holder.callType), cmp.Compare(rival.ssrc, f.radio.ssrc))
	if late || order <= 0 || f.broadcast() {
		return
	}
	f.sendRelease()
	f.request()
	f.follow(rival)
}

func (f *floorControl) receiveWhileGranting(m *floor.Message) {
	fromHolder := m.SSRC == f.holder.ssrc
	switch r := f.requestOf(m); {
	case m.Type == floor.TypeTaken:
		f.follow(claimant(m))
	case m.Type == floor.TypeGranted && fromHolder: // it has had the floor, and passed it on
		f.enterNoPermission()
		f.hearGranted(m)
	case m.Type == floor.TypeRelease && fromHolder:
		f.passOn()
	case m.Type == floor.TypeRelease: // 7.2.3.7.9
		f.dequeue(m.User)
	case m.Type != floor.TypeRequest:
	case fromHolder: // 7.2.3.7.10
		f.t233.stop()
		f.repeatGrant()
	case r.callType > f.holder.callType && f.preempts(r): // an emergency does not wait for T233
		f.grant(r)
	default:
		f.deny(r.user, floor.DenyAnotherHasPermission)
	}
}

func (f *floorControl) expireAsArbitrator() {
	now, t := f.radio.now, f.radio.timers
	if f.t205.fired(now) {
		switch {
		case f.t205.count < t.C205:
			f.repeatGrant()
		case len(f.queue) > 0 || f.holderWaited: // 7.2.3.7.4
			f.t233.start(now, t.T233)
		default: // 7.2.3.7.5
			f.enterSilence()
		}
	}
	if f.state == floorPendingGranted && f.t233.fired(now) {
		f.passOn()
	}
	if f.t206.fired(now) { // 7.2.3.5.9
		_, t207 := f.talkTimers()
		f.t207.start(now, t207)
		f.radio.emit(&FloorEnding{Call: f.call, Left: t207})
	}
	if f.t207.fired(now) {
		f.passOn()
	}
	if f.reminder.fired(now) {
		f.sendTaken()
		f.reminder.start(now, reminderInterval)
	}
}
