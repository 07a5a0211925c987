package offnet

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

// groupState is a state of 10.2.2.3.
type groupState uint8

const (
	s1StartStop groupState = iota
	s2WaitingForAnnouncement
	s3PartOfCall
	s4PendingUser
	s5PendingUserWithConfirm
	s6Ignoring
	s7WaitingAfterRelease
)

const (
	ownRefresh monp.Milliseconds = 10000 // 10.2.2.4.3.1
	// leastRefresh keeps a peer from making the group announce without pause.
	leastRefresh = time.Second
)

// groupCall is the basic call control of one group (10.2.2). Its call type control
// is in calltype.go.
//
// A call that ends for inactivity keeps its session in S6, with the floor in
// Start-stop. Radios reach T230 at different times, and one that has reached it
// must still hear one that has not.
type groupCall struct {
	*talkGroup
	callBase
	typeControl
	state   groupState
	started monp.Seconds
	refresh monp.Milliseconds
	sdp     string
	media   mcptt.Media

	probeResponse bool
	// corrected is when an announcement was last brought forward to correct a peer.
	corrected time.Time

	tfg1, tfg2, tfg3, tfg4, tfg5, tfg6 timer
}

func (c *groupCall) report(cause CallEnd) {
	states := [s7WaitingAfterRelease + 1]CallState{
		s2WaitingForAnnouncement: CallConnecting, s3PartOfCall: CallActive,
		s4PendingUser: CallIncoming, s5PendingUserWithConfirm: CallIncoming,
	}
	status := CallStatus{Call{Group: c.doc.ID}, states[c.state], c.priority.callType, c.originator, c.priority.by}
	c.show(c.radio, CallChanged{CallStatus: status, Cause: cause})
}

// known reports whether a call is stored.
func (c *groupCall) known() bool { return c.state >= s3PartOfCall && c.state <= s6Ignoring }

func (c *groupCall) inactive() bool { return c.state == s6Ignoring && c.session != nil }

// reset enters S1.
func (c *groupCall) reset() {
	c.closeSession()
	*c = groupCall{talkGroup: c.talkGroup}
}

// start takes the user's wish for a call of at least the given type.
func (c *groupCall) start(asked mcptt.CallType) error {
	r := c.radio
	running := c.known() && !c.inactive()
	switch {
	case r.emergency && c.grants(group.MemberEmergency): // 10.2.3.4.2 step 1
		asked = mcptt.Emergency
	case !c.doc.MayCall(r.config.Profile, asked),
		asked == mcptt.Normal && !running && c.state != s2WaitingForAnnouncement && !c.doc.MayInitiate(r.user):
		return fmt.Errorf("%w to start a call of type %v on %s", ErrNotAuthorised, asked, c.doc.ID)
	}
	switch {
	case running:
		c.joinAs(asked)
	case c.state == s2WaitingForAnnouncement:
		c.priority.callType = max(c.priority.callType, asked)
		c.talk.opens = true
	default: // 10.2.2.4.2.1, 10.2.2.4.5.6
		c.reset()
		c.state, c.talk.opens = s2WaitingForAnnouncement, true
		c.priority = priority{asked, seconds(r.now), r.user}
		c.probe()
		c.tfg1.start(r.now, r.timers.TFG1)
	}
	c.report(0)
	return nil
}

// probe is 10.2.2.4.2.2.
func (c *groupCall) probe() {
	c.signal(c.priority.callType, monp.Message{Type: monp.GroupCallProbe})
	c.tfg3.start(c.radio.now, c.radio.timers.TFG3)
}

// originate is 10.2.2.4.3.1.
func (c *groupCall) originate() {
	r := c.radio
	c.id, c.originator, c.started, c.refresh = r.newCallID(), r.user, seconds(r.now), ownRefresh
	c.media = c.ownMedia()
	c.sdp = writeSDP(c.media, r.config.Address, c.id)
	c.setPriority(c.priority)
	c.announce(r.config.ConfirmMode)
	c.enter(true)
}

// ownMedia gives each group its own ports, the same on every radio, so that two
// calls share one floor even before they merge.
func (c *groupCall) ownMedia() mcptt.Media {
	return c.mediaAt(int(crc32.ChecksumIEEE([]byte(c.doc.ID)) % groupSlots))
}

// joinAs joins the stored call (10.2.2.4.5.3) and raises it to a type that the
// user was authorised to start. Whoever calls with priority asks for the floor.
func (c *groupCall) joinAs(asked mcptt.CallType) {
	// Those who left hear of a new emergency only if it has a new time.
	renew := c.state == s6Ignoring && asked > mcptt.Normal && asked == c.priority.callType
	if asked > c.priority.callType || renew {
		c.upgrade(asked)
	}
	if asked > mcptt.Normal && (c.talk.opens || c.state != s2WaitingForAnnouncement) {
		c.talk.pressed = true
	}
	if c.state != s3PartOfCall {
		c.enter(false)
	} else if c.talk.pressed && asked > mcptt.Normal {
		c.session.floor.press()
	}
}

// enter establishes the media and enters S3.
func (c *groupCall) enter(originating bool) {
	if c.state == s5PendingUserWithConfirm { // 10.2.2.4.3.4
		c.signal(c.priority.callType, monp.Message{
			Type: monp.GroupCallAccept, Call: c.id, CallType: groupCallTypes[c.priority.callType], Sender: c.radio.user,
		})
	}
	previous := c.session
	c.session = c.openSession(Call{Group: c.doc.ID}, c.media, c.priority.callType, &c.talk)
	c.session.floor.onInactive, c.session.floor.onActive = c.hangUp, c.wake
	if previous != nil {
		c.session.floor.shown = previous.floor.shown
		previous.close()
	}
	c.takePart()
	c.session.floor.start(originating)
}

func (c *groupCall) takePart() {
	c.state = s3PartOfCall
	c.tfg1, c.tfg3, c.tfg4, c.tfg5 = timer{}, timer{}, timer{}, timer{}
	c.restartTFG2()
	c.report(0)
}

// hangUp follows T230 (TS 24.380 7.2.2). A priority call outlasts any silence.
func (c *groupCall) hangUp() {
	if c.priority.callType > mcptt.Normal {
		c.session.floor.enterSilence()
		return
	}
	c.ignore(EndInactivity)
}

func (c *groupCall) wake() {
	if c.inactive() {
		c.takePart()
	}
}

// accept is 10.2.2.4.3.4 and 10.2.2.4.3.5.
func (c *groupCall) accept() error {
	if c.shown.State != CallIncoming {
		return fmt.Errorf("%w: the call is not waiting for an answer", ErrWrongState)
	}
	c.enter(false)
	return nil
}

// leave is 10.2.2.4.3.7, 10.2.2.4.5.1 and 10.2.2.4.5.5.
func (c *groupCall) leave() error {
	if c.state == s2WaitingForAnnouncement {
		c.state, c.talk = s7WaitingAfterRelease, talkButton{}
		c.tfg3.stop()
		c.report(EndLeft)
		return nil
	}
	c.giveUpFloor()
	c.closeSession()
	c.ignore(EndLeft)
	return nil
}

func (c *groupCall) shutDown() {
	c.giveUpFloor()
	c.end(EndLeft)
}

func (c *groupCall) giveUpFloor() {
	if c.session != nil {
		c.session.floor.release(true)
	}
}

func (c *groupCall) end(cause CallEnd) {
	c.state = s1StartStop
	c.report(cause)
	c.reset()
}

// ignore enters S6.
func (c *groupCall) ignore(cause CallEnd) {
	c.state, c.talk, c.probeResponse = s6Ignoring, talkButton{}, false
	c.tfg1, c.tfg2, c.tfg4 = timer{}, timer{}, timer{}
	c.tfg5.start(c.radio.now, c.radio.timers.TFG5)
	c.report(cause)
}

// announce is 10.2.2.4.4.1.
func (c *groupCall) announce(confirm bool) {
	c.signal(c.priority.callType, monp.Message{
		Type: monp.GroupCallAnnouncement, Call: c.id, CallType: groupCallTypes[c.priority.callType],
		Refresh: c.refresh, Started: c.started, SDP: c.sdp, Originator: c.originator,
		Changed: c.priority.at, ChangedBy: c.priority.by, Confirm: confirm, ProbeResponse: c.probeResponse,
	})
	c.probeResponse = false
	c.restartTFG2()
}

// restartTFG2 is 10.2.2.4.1.1.1.
func (c *groupCall) restartTFG2() {
	refresh := max(time.Duration(c.refresh)*time.Millisecond, leastRefresh)
	c.tfg2.start(c.radio.now, time.Duration(float64(refresh)*(2+2*c.radio.random.Float64())/3))
}

// announceSoon is 10.2.2.4.1.1.2.
func (c *groupCall) announceSoon() {
	soon := time.Duration(c.radio.random.Float64() * float64(time.Second) / 12)
	c.tfg2 = earliest(c.tfg2, timer{c.radio.now.Add(soon)})
}

// correct answers a peer whose call or call type is out of date, as it would a
// probe. It does so once a second, so that two that disagree cannot flood the link.
func (c *groupCall) correct() {
	if c.state == s3PartOfCall && c.radio.now.Sub(c.corrected) >= time.Second {
		c.corrected = c.radio.now
		c.announceSoon()
	}
}

func (c *groupCall) receive(m *monp.Message) {
	switch m.Type {
	case monp.GroupCallProbe: // 10.2.2.4.2.3
		if c.state == s3PartOfCall && !c.probeResponse {
			c.probeResponse = true
			c.announceSoon()
		}
	case monp.GroupCallAccept: // 10.2.2.4.3.6
		if c.state == s3PartOfCall && m.Sender != c.radio.user {
			c.radio.emit(&CallAccepted{Call: c.shown.Call, By: m.Sender})
		}
	case monp.GroupCallAnnouncement:
		c.hearAnnouncement(m)
	default:
		c.hearEnd(m)
	}
}

// announcement is a GROUP CALL ANNOUNCEMENT that has been checked.
type announcement struct {
	*monp.Message
	priority priority
	media    mcptt.Media
}

func (c *groupCall) hearAnnouncement(m *monp.Message) {
	callType, isGroupCall := groupCallType(m.CallType)
	media, usable := c.readMedia(m.SDP)
	if !isGroupCall || !usable && callType == mcptt.Normal {
		c.radio.stats.Damaged++
		return
	}
	if !usable { // the user must still learn of the emergency
		media = c.ownMedia()
	}
	if limit := c.timeLimit(m.Started); limit.fired(c.radio.now) {
		return
	}
	heard := announcement{m, c.current(priority{callType, m.Changed, m.ChangedBy}, m.Originator), media}
	switch c.state {
	case s1StartStop: // 10.2.2.4.3.3
		c.store(heard)
		c.present(m.Confirm)
	case s2WaitingForAnnouncement: // 10.2.2.4.3.2, 10.2.3.4.3
		asked := c.priority.callType
		c.store(heard)
		c.joinAs(asked)
	case s7WaitingAfterRelease: // 10.2.2.4.5.7
		c.store(heard)
		c.ignore(EndLeft)
	case s6Ignoring:
		c.hearWhileIgnoring(heard)
	default:
		c.hearInCall(heard)
	}
}

func (c *groupCall) isStored(m *monp.Message) bool {
	return c.known() && m.Call == c.id && m.Originator == c.originator
}

func (c *groupCall) store(heard announcement) {
	c.id, c.originator, c.started, c.refresh = heard.Call, heard.Originator, heard.Started, heard.Refresh
	c.sdp, c.media = heard.SDP, heard.media
	c.typeControl = typeControl{}
	c.setPriority(heard.priority)
	c.tfg6 = c.timeLimit(c.started)
}

// timeLimit is TFG6 (10.2.2.4.1.2).
func (c *groupCall) timeLimit(started monp.Seconds) timer {
	return after(started, c.doc.OffNetwork.MaxDuration)
}

// present is steps 8 and 9 of 10.2.2.4.3.3.
func (c *groupCall) present(confirm bool) {
	c.closeSession()
	c.tfg5.stop()
	c.state = s4PendingUser
	if confirm {
		c.state = s5PendingUserWithConfirm
	}
	if !c.radio.config.AskFirst {
		c.enter(false)
		return
	}
	c.tfg4.start(c.radio.now, c.radio.timers.TFG4)
	c.report(0)
}

// hearWhileIgnoring is 10.2.2.4.5.2. Leaving a call does not shut out an emergency
// or a peril that comes later.
func (c *groupCall) hearWhileIgnoring(heard announcement) {
	before, same := c.priority, c.isStored(heard.Message)
	if same {
		c.hearPriority(heard.priority)
	} else {
		c.store(heard)
	}
	raised := c.priority != before && c.priority.callType >= max(before.callType, mcptt.ImminentPeril)
	if raised || !same && c.inactive() {
		c.present(heard.Confirm)
		return
	}
	c.tfg5.start(c.radio.now, c.radio.timers.TFG5)
}

func (c *groupCall) hearInCall(heard announcement) {
	switch {
	case c.isStored(heard.Message):
		c.hearPriority(heard.priority)
		if heard.priority != c.priority {
			c.correct()
		} else if c.state == s3PartOfCall && (heard.ProbeResponse || !c.probeResponse) { // 10.2.2.4.4.2
			c.probeResponse = false
			c.restartTFG2()
		}
	case c.yieldsTo(heard): // 10.2.2.4.6.1, 10.2.3.4.9
		moved := heard.media != c.media
		c.store(heard)
		if c.state == s3PartOfCall && moved {
			c.enter(false)
		} else if c.state == s3PartOfCall {
			c.restartTFG2()
		}
	default:
		c.correct()
	}
	c.report(0)
}

// yieldsTo orders two calls: by type, then age, then identifier. The originator
// settles the tie that the standard leaves.
func (c *groupCall) yieldsTo(heard announcement) bool {
	return cmp.Or(
		cmp.Compare(c.priority.callType, heard.priority.callType),
		cmp.Compare(heard.Started, c.started),
		cmp.Compare(heard.Call, c.id),
		cmp.Compare(heard.Originator, c.originator),
	) < 0
}

func (c *groupCall) deadline() timer {
	if c.state == s1StartStop {
		return timer{}
	}
	return earliest(c.tfg1, c.tfg2, c.tfg3, c.tfg4, c.tfg5, c.tfg6, c.implicitEnd, c.endRetry.timer)
}

func (c *groupCall) expire() {
	now := c.radio.now
	if c.tfg6.fired(now) { // 10.2.2.4.5.9; what is announced after its time is ignored in S1 too
		c.end(EndTimeLimit)
	}
	c.expireType()
	if c.tfg1.fired(now) {
		if c.state == s2WaitingForAnnouncement {
			c.originate()
			c.tfg6 = c.timeLimit(c.started)
		} else { // 10.2.2.4.5.8
			c.reset()
		}
	}
	if c.tfg3.fired(now) {
		c.probe()
	}
	if c.tfg2.fired(now) && c.state == s3PartOfCall {
		c.repeatMissedEnd()
		c.announce(false)
	}
	if c.tfg4.fired(now) { // 10.2.2.4.3.8
		c.ignore(EndNoAnswer)
	}
	if c.tfg5.fired(now) { // 10.2.2.4.5.4
		c.reset()
	}
}
