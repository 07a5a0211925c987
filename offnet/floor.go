package offnet

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// Clause numbers in this file are those of TS 24.380.

// participantState is a state of 7.2.3.
type participantState uint8

const (
	floorStartStop participantState = iota
	floorSilence
	floorNoPermission
	floorPendingRequest
	floorQueued
	floorHasPermission
	floorPendingGranted
)

// quietTalker is how long an arbitrator may be unheard before another is followed.
// The standard waits for T203, and so loses seconds of speech with each lost Floor
// Release. It spans the pauses between frames of comfort noise.
const quietTalker = 500 * time.Millisecond

// party is a floor participant. Its SSRC is zero when there is none.
type party struct {
	ssrc mcptt.SSRC
	user mcptt.UserID
}

// floorControl is the off-network floor participant (7.2.3). This file has the
// states in which it listens and asks; arbitrator.go has those in which it decides.
type floorControl struct {
	*session
	state    participantState
	talk     *talkButton
	hangTime time.Duration
	shown    FloorStatus
	// onInactive follows T230. onActive comes before anything ends Start-stop.
	onInactive, onActive func()

	arbitrator, candidate party
	// heard is when the arbitrator or the candidate last showed itself.
	heard    time.Time
	position floor.QueuePosition
	arbitration

	t201, t204, t205                       retry
	t203, t206, t207, t230, t233, reminder timer
}

// enter changes the state, and stops the timers that the new one does not have.
func (f *floorControl) enter(state participantState) {
	f.state = state
	f.t201, f.t204, f.t205 = retry{}, retry{}, retry{}
	f.t206, f.t207, f.t230, f.t233, f.reminder = timer{}, timer{}, timer{}, timer{}, timer{}
	if state != floorNoPermission && state != floorPendingRequest && state != floorQueued {
		f.t203.stop()
		f.arbitrator, f.candidate = party{}, party{}
	}
	if state < floorHasPermission {
		f.queue = nil
	}
}

func (f *floorControl) enterSilence() {
	f.enter(floorSilence)
	f.t230.start(f.radio.now, f.hangTime)
}

func (f *floorControl) enterNoPermission() {
	f.enter(floorNoPermission)
	f.restartT203()
}

func (f *floorControl) restartT203() { f.t203.start(f.radio.now, f.radio.timers.T203) }

// start is 7.2.3.2.2 to 7.2.3.2.4 and 7.2.3.2.9.
func (f *floorControl) start(originating bool) {
	opens := originating && f.talk.opens
	f.talk.opens = false
	switch {
	case opens:
		f.talk.pressed = true
		f.sendGranted(f.ownRequest())
		f.enterPermission()
		return
	case originating || f.call.User == "":
		f.enterSilence()
	default:
		f.enterNoPermission()
		f.arbitrator.user = f.call.User
	}
	if f.talk.pressed {
		f.press()
	}
}

func (f *floorControl) report() {
	status := FloorStatus{Talker: cmp.Or(f.candidate, f.arbitrator).user}
	switch f.state {
	case floorNoPermission, floorPendingGranted:
		status.State = FloorTaken
	case floorPendingRequest:
		status.State = FloorRequested
	case floorQueued:
		status.State, status.Position = FloorQueued, f.position
		if f.t233.running() {
			status = FloorStatus{State: FloorOffered}
		}
	case floorHasPermission:
		status = FloorStatus{State: FloorGranted, Talker: f.radio.user}
	}
	if status != f.shown {
		f.shown = status
		f.radio.emit(&FloorChanged{Call: f.call, FloorStatus: status})
	}
}

func (f *floorControl) send(m floor.Message) {
	m.SSRC = f.radio.ssrc
	payload, err := m.Marshal()
	f.transmit(f.remote.Endpoint.Floor, payload, err)
}

func (f *floorControl) queueing() bool { return !f.private() && f.group.doc.OffNetwork.Queueing }

func (f *floorControl) indicator(callType mcptt.CallType) floor.Indicator {
	bits := floor.IndicatorOf(callType)
	if f.broadcast() {
		bits = bits&^floor.IndicatorNormal | floor.IndicatorBroadcast
	}
	if f.queueing() {
		bits |= floor.IndicatorQueueing
	}
	return bits
}

func (f *floorControl) press() {
	switch {
	case f.broadcast() && f.call.User != f.radio.user: // 7.2.3.2.9
		f.denied(floor.DenyReceiveOnly)
	case f.state == floorHasPermission || f.state == floorPendingRequest:
	case f.state == floorQueued && f.t233.running(): // 7.2.3.8.8
		f.enterPermission()
	case f.state == floorPendingGranted && !f.preempts(f.ownRequest()): // 7.2.3.7.8
		f.denied(floor.DenyAnotherHasPermission)
	default: // 7.2.3.2.5, 7.2.3.3.2, 7.2.3.4.2; when queued, the rank may have risen
		f.request()
	}
}

func (f *floorControl) denied(cause floor.DenyCause) {
	f.talk.pressed = false
	f.radio.emit(&FloorDenied{Call: f.call, Cause: cause})
}

func (f *floorControl) request() {
	f.enter(floorPendingRequest)
	f.sendRequest()
}

// sendRequest is 7.2.3.6.9.
func (f *floorControl) sendRequest() {
	m := floor.Message{Type: floor.TypeRequest, User: f.radio.user, Indicator: f.indicator(f.callType)}
	if f.talk.priority > 0 {
		m.Priority = floor.Some(f.talk.priority)
	}
	f.send(m)
	f.t201.sent(f.radio.now, f.radio.timers.T201)
}

func (f *floorControl) release(withdraw bool) {
	switch {
	case f.state == floorHasPermission:
		f.passOn()
	case f.state == floorPendingRequest, f.state == floorQueued && withdraw: // 7.2.3.6.5, 7.2.3.8.5
		f.sendRelease()
		if f.t203.running() {
			f.enter(floorNoPermission)
		} else {
			f.enterSilence()
		}
	}
}

func (f *floorControl) sendRelease() {
	f.send(floor.Message{Type: floor.TypeRelease, User: f.radio.user, Indicator: f.indicator(f.callType)})
}

// askPosition is 7.2.3.8.11.
func (f *floorControl) askPosition() error {
	if f.state != floorQueued || f.t233.running() {
		return fmt.Errorf("%w: no request is queued", ErrWrongState)
	}
	f.t204.reset()
	f.sendPositionRequest()
	return nil
}

func (f *floorControl) sendPositionRequest() {
	f.send(floor.Message{Type: floor.TypeQueuePositionRequest, User: f.radio.user})
	f.t204.sent(f.radio.now, f.radio.timers.T204)
}

// knows reports whether the sender is the current or the candidate arbitrator.
func (f *floorControl) knows(sender mcptt.SSRC) bool {
	return sender == f.arbitrator.ssrc || sender == f.candidate.ssrc
}

// follow takes the sender for the arbitrator, unless another one is still heard.
// A queued request is made again to a talker who was not handed the queue.
func (f *floorControl) follow(sender party) bool {
	known := f.knows(sender.ssrc)
	if !known && f.arbitrator.ssrc != 0 && f.radio.now.Sub(f.heard) < quietTalker {
		return false
	}
	switch {
	case f.call.User != "" && sender.user == "":
		sender.user = f.call.User
	case sender.ssrc == f.candidate.ssrc:
		sender.user = cmp.Or(sender.user, f.candidate.user)
	case sender.ssrc == f.arbitrator.ssrc:
		sender.user = cmp.Or(sender.user, f.arbitrator.user)
	}
	switch {
	case f.state == floorSilence || f.state == floorPendingGranted:
		f.enter(floorNoPermission)
	case f.state == floorQueued && !known:
		f.request()
	}
	if sender.ssrc != f.arbitrator.ssrc {
		f.candidate = party{}
	}
	f.arbitrator, f.heard = sender, f.radio.now
	f.restartT203()
	return true
}

// activate ends Start-stop because a peer uses the floor.
func (f *floorControl) activate() {
	if f.state == floorStartStop && f.onActive != nil {
		f.onActive()
	}
	if f.state == floorStartStop {
		f.enterSilence()
	}
}

// hearSpeech reports whether the packet is to be played (7.2.3.2.8, 7.2.3.3.3,
// 7.2.3.4.6, 7.2.3.6.2, 7.2.3.7.2, 7.2.3.8.2).
func (f *floorControl) hearSpeech(source mcptt.SSRC) bool {
	f.activate()
	if f.state == floorHasPermission || !f.follow(party{ssrc: source}) {
		return false
	}
	if f.state == floorPendingRequest {
		f.t201.count = 1
	}
	return true
}

func (f *floorControl) receive(m *floor.Message) {
	if m.Type == floor.TypeRequest || m.Type == floor.TypeGranted || m.Type == floor.TypeTaken {
		f.activate()
	}
	switch {
	case f.state == floorStartStop:
	case f.state == floorHasPermission:
		f.receiveAsArbitrator(m)
	case f.state == floorPendingGranted:
		f.receiveWhileGranting(m)
	case m.Type == floor.TypeRequest:
		f.hearRequest(m)
	case m.Type == floor.TypeTaken: // 7.2.3.2.6, 7.2.3.3.6, 7.2.3.6.11
		if f.follow(claimant(m)) {
			f.candidate = party{}
			f.standBack()
		}
	case m.Type == floor.TypeGranted:
		f.hearGranted(m)
	case m.Type == floor.TypeRelease:
		f.hearRelease(m)
	case f.state == floorPendingRequest || f.state == floorQueued:
		f.hearAnswer(m)
	}
}

// claimant is who a Floor Taken or a Floor Granted says has the floor.
func claimant(m *floor.Message) party {
	return party{cmp.Or(m.AudioSSRC, m.SSRC), cmp.Or(m.User, m.GrantedParty)}
}

// standBack makes a pending request start counting again.
func (f *floorControl) standBack() {
	if f.state == floorPendingRequest {
		f.t201.reset()
		f.t201.sent(f.radio.now, f.radio.timers.T201)
	}
}

func (f *floorControl) hearRequest(m *floor.Message) {
	rival, own := f.requestOf(m), f.ownRequest()
	switch {
	case f.state == floorPendingRequest: // 7.2.3.6.10
		if cmp.Or(rival.compare(own.rank), cmp.Compare(rival.ssrc, own.ssrc)) > 0 {
			f.standBack()
		}
	case f.private() && f.state == floorSilence: // 7.2.3.3.5
		f.grant(rival)
	}
}

// hearGranted is 7.2.3.2.7, 7.2.3.3.4, 7.2.3.4.5, 7.2.3.6.7, 7.2.3.6.8, 7.2.3.8.6 and
// 7.2.3.8.9.
func (f *floorControl) hearGranted(m *floor.Message) {
	waiting := f.state == floorPendingRequest || f.state == floorQueued
	mine := m.User == f.radio.user
	if mine && !waiting || !f.follow(party{ssrc: m.SSRC}) {
		return
	}
	if mine {
		offered := f.t233
		f.win(m)
		if f.state == floorQueued && offered.running() {
			f.t233 = offered
		}
		return
	}
	f.candidate = claimant(m)
	i := slices.IndexFunc(m.Queue, func(entry floor.QueueEntry) bool { return entry.User == f.radio.user })
	switch {
	case f.state != floorQueued:
		f.standBack()
	case i >= 0:
		f.position = m.Queue[i].Position
	case f.t233.running(): // the offer has passed to the next
		f.enterNoPermission()
	default:
		f.request()
	}
}

// win takes the floor, with the queue of the grant if there was one. A user who let
// go of the button while queued is only offered it.
func (f *floorControl) win(grant *floor.Message) {
	if f.talk.pressed {
		f.enterPermission()
	} else {
		f.enter(floorQueued)
		f.t203.stop()
		f.t233.start(f.radio.now, f.radio.timers.T233)
	}
	f.inherit(grant)
}

// hearRelease is 7.2.3.4.3. Whoever waited for that talker asks again at once.
func (f *floorControl) hearRelease(m *floor.Message) {
	unnamed := f.arbitrator.ssrc == 0 && f.call.User != ""
	if !f.knows(m.SSRC) && !unnamed || f.t233.running() {
		return
	}
	f.loseArbitrator()
}

// loseArbitrator is 7.2.3.4.4 and 7.2.3.8.10.
func (f *floorControl) loseArbitrator() {
	f.arbitrator, f.candidate = party{}, party{}
	f.t203.stop()
	switch f.state {
	case floorNoPermission:
		f.enterSilence()
	case floorQueued:
		f.request()
	}
}

// hearAnswer is 7.2.3.6.3, 7.2.3.6.4, 7.2.3.8.3 and 7.2.3.8.4.
func (f *floorControl) hearAnswer(m *floor.Message) {
	denied := m.Type == floor.TypeDeny && m.User == f.radio.user
	queued := m.Type == floor.TypeQueuePositionInfo && len(m.Queue) > 0 && !f.t233.running() &&
		cmp.Or(m.Queue[0].User, m.User) == f.radio.user
	switch {
	case !denied && !queued || !f.follow(party{ssrc: m.SSRC}):
	case denied:
		f.enterNoPermission()
		f.denied(m.Deny)
	case m.Queue[0].Position == floor.NotQueued:
		f.request()
	default:
		f.enter(floorQueued)
		f.position = m.Queue[0].Position
	}
}

func (f *floorControl) deadline() timer {
	return earliest(f.t201.timer, f.t204.timer, f.t205.timer, f.t203, f.t206, f.t207, f.t230, f.t233, f.reminder)
}

func (f *floorControl) expire() {
	now, t := f.radio.now, f.radio.timers
	if f.t203.fired(now) {
		f.loseArbitrator()
	}
	if f.t201.fired(now) {
		if f.t201.count < t.C201 {
			f.sendRequest()
		} else if f.win(nil); f.state == floorHasPermission { // 7.2.3.6.6
			f.sendTaken()
		}
	}
	if f.t204.fired(now) {
		if f.t204.count < t.C204 { // 7.2.3.8.12
			f.sendPositionRequest()
		} else { // 7.2.3.8.13
			f.talk.pressed = false
			f.enterSilence()
		}
	}
	if f.state == floorQueued && f.t233.fired(now) { // 7.2.3.8.7
		f.enterSilence()
	}
	f.expireAsArbitrator()
	if f.t230.fired(now) { // 7.2.3.3.7
		f.enter(floorStartStop)
		if f.onInactive != nil {
			f.onInactive()
		}
	}
}
