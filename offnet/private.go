package offnet

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

// privateState is a state of 11.2.2.3.
type privateState uint8

const (
	p0StartStop privateState = iota
	p1Ignoring
	p2WaitingForResponse
	p3WaitingForRelease
	p4PartOfCall
	p5Pending
)

const (
	// maxNormalPrivateCalls leaves the other privateSlots to emergencies.
	maxNormalPrivateCalls = 4
	// maxPrivateMachines counts those in P1 too.
	maxPrivateMachines = 4 * privateSlots
)

// privateCall is the call control (11.2.2) and the call type control (11.2.3) of a
// call with one user. In P4, callType tells Q1 from Q2.
type privateCall struct {
	radio *Radio
	callBase
	state   privateState
	peer    mcptt.UserID
	address netip.Addr
	slot    int
	// caller started the call, or last upgraded it.
	caller   mcptt.UserID
	callType mcptt.CallType
	manual   bool
	ringing  bool
	remote   mcptt.Media
	location Location

	tfp1, tfp3, tfp4, tfp6       retry
	tfp2, tfp5, tfp7, tfp8, tfp9 timer
}

func (c *privateCall) report(cause CallEnd) {
	var state CallState
	switch {
	case c.state == p4PartOfCall:
		state = CallActive
	case c.tfp2.running():
		state = CallIncoming
	case c.state == p2WaitingForResponse && c.ringing:
		state = CallRinging
	case c.state == p2WaitingForResponse || c.state == p5Pending:
		state = CallConnecting
	}
	status := CallStatus{Call{User: c.peer}, state, c.callType, c.originator, c.caller}
	c.show(c.radio, CallChanged{CallStatus: status, Cause: cause, Location: c.location})
}

func (r *Radio) privateWith(peer mcptt.UserID) *privateCall {
	i := slices.IndexFunc(r.privates, func(c *privateCall) bool { return c.peer == peer })
	if i < 0 {
		return nil
	}
	return r.privates[i]
}

// admit gives a new call its ports, in the place of any other with the same user.
func (r *Radio) admit(c *privateCall) bool {
	var taken [privateSlots]bool
	calls := 0
	for _, other := range r.privates {
		if other.state > p1Ignoring && other.peer != c.peer {
			taken[other.slot] = true
			calls++
		}
	}
	c.slot = slices.Index(taken[:], false)
	if c.slot < 0 || c.callType == mcptt.Normal && calls >= maxNormalPrivateCalls {
		return false
	}
	if previous := r.privateWith(c.peer); previous != nil {
		previous.end(EndReleased)
	}
	crowded := len(r.privates) >= maxPrivateMachines
	r.privates = slices.DeleteFunc(r.privates, func(other *privateCall) bool {
		return other.peer == c.peer || crowded && other.state == p1Ignoring
	})
	r.privates = append(r.privates, c)
	return true
}

// startPrivate is 11.2.2.4.2.1 and 11.2.3.4.2.
func (r *Radio) startPrivate(in StartCall) error {
	profile := r.config.Profile
	peer, err := mcptt.ParseUserID(string(in.Call.User))
	if err != nil || peer != in.Call.User || peer == r.user || in.Type == mcptt.ImminentPeril {
		return fmt.Errorf("%w: a private call is to another user's canonical ID, and normal or emergency", ErrInvalid)
	}
	if r.emergency && profile.MayCallPrivateEmergency(peer) {
		in.Type = mcptt.Emergency
	}
	if !profile.Has(group.AllowAutomaticCommencement) {
		in.Mode = mcptt.AnswerManual
	} else if !profile.Has(group.AllowManualCommencement) {
		in.Mode = mcptt.AnswerAuto
	}
	c := &privateCall{
		radio: r, callBase: callBase{id: r.newCallID(), originator: r.user, talk: talkButton{opens: true}},
		state: p2WaitingForResponse, peer: peer, address: cmp.Or(in.Address.Unmap().WithZone(""), r.addresses[peer]),
		caller: r.user, callType: in.Type, manual: in.Mode == mcptt.AnswerManual,
	}
	switch {
	case profile.RefusePrivateCall(peer, in.Mode) != nil, in.Type == mcptt.Emergency && !profile.MayCallPrivateEmergency(peer):
		return fmt.Errorf("%w to make a private call of type %v to %s", ErrNotAuthorised, in.Type, peer)
	case r.call(in.Call) != nil:
		return fmt.Errorf("%w: there is a call with %s", ErrWrongState, peer)
	case !r.reaches(c.address):
		return fmt.Errorf("%w: this radio and that of %s each need their own, of one IP version", ErrNoAddress, peer)
	case !r.admit(c):
		return fmt.Errorf("%w: the limit is %d, and %d with emergencies", ErrTooManyCalls, maxNormalPrivateCalls, privateSlots)
	}
	c.sendSetup()
	c.report(0)
	return nil
}

// send is 11.2.1.1.1.
func (c *privateCall) send(m monp.Message) {
	r := c.radio
	m.Call, m.Caller, m.Callee = c.id, r.user, c.peer
	if c.caller == c.peer {
		m.Caller, m.Callee = c.peer, r.user
	}
	priority := c.callType
	if c.tfp6.count > 0 { // 11.2.3.4.6.3 lowers it only when the cancel is acknowledged
		priority = mcptt.Emergency
	}
	payload, err := m.MarshalBinary()
	r.send(Packet{
		To: Channel{Address: netip.AddrPortFrom(c.address, monp.Port)}, Peer: c.peer,
		Priority: r.service.PrivateSignalling.For(priority), Payload: payload,
	}, err)
}

// local is this side's media. An answer takes the payload format of the offer.
func (c *privateCall) local() mcptt.Media {
	media := c.radio.mediaAt(c.radio.config.Address, groupSlots+broadcastSlots+c.slot)
	media.Speech = cmp.Or(c.remote.Speech, media.Speech)
	return media
}

func (c *privateCall) sdp() string { return writeSDP(c.local(), c.radio.config.Address, c.id) }

// takeRemote stores the other side's media. That goes to the address that signals,
// so that an SDP body cannot aim speech at a third party.
func (c *privateCall) takeRemote(sdp string) bool {
	media, usable := readSDP(sdp)
	if !usable {
		return false
	}
	media.Endpoint.Audio = netip.AddrPortFrom(c.address, media.Endpoint.Audio.Port())
	media.Endpoint.Floor = netip.AddrPortFrom(c.address, media.Endpoint.Floor.Port())
	c.remote = media
	if c.session != nil {
		c.session.remote = media
	}
	return true
}

// sendSetup is 11.2.2.4.2.2 and 11.2.3.4.5.2.
func (c *privateCall) sendSetup() {
	m := monp.Message{Type: monp.PrivateCallSetupRequest, CallType: monp.PrivateCall, Manual: c.manual, SDP: c.sdp()}
	if c.callType == mcptt.Emergency {
		m.CallType, m.Location = monp.EmergencyPrivateCall, c.radio.location
	}
	c.send(m)
	c.tfp1.sent(c.radio.now, c.radio.timers.TFP1)
}

// sendAccept is 11.2.2.4.3.3 and 11.2.2.4.4.4.
func (c *privateCall) sendAccept() {
	c.send(monp.Message{Type: monp.PrivateCallAccept, SDP: c.sdp()})
	c.tfp4.sent(c.radio.now, c.radio.timers.TFP4)
}

// sendRelease is 11.2.2.4.5.2.
func (c *privateCall) sendRelease() {
	c.send(monp.Message{Type: monp.PrivateCallRelease})
	c.tfp3.sent(c.radio.now, c.radio.timers.TFP3)
}

// sendCancel is 11.2.3.4.6.2.
func (c *privateCall) sendCancel() {
	c.tfp6.sent(c.radio.now, c.radio.timers.TFP6)
	c.send(monp.Message{Type: monp.PrivateCallEmergencyCancel})
}

func (c *privateCall) reject(reason monp.Reason) {
	c.send(monp.Message{Type: monp.PrivateCallReject, Reason: reason})
}

func (r *Radio) receivePrivate(from netip.Addr, m *monp.Message) {
	peer := m.Caller
	if peer == r.user {
		peer = m.Callee
	}
	switch c := r.privateWith(peer); {
	case !r.reaches(from):
		r.stats.Foreign++
	case c != nil && c.id == m.Call:
		c.receive(m)
	case m.Type == monp.PrivateCallSetupRequest && m.Caller == peer:
		r.hearSetup(from, m, c)
	}
}

// hearSetup is 11.2.2.4.3.1, 11.2.2.4.3.2, 11.2.2.4.4.1 and 11.2.3.4.3. A new call
// from a user replaces the previous one, whose end was missed. Of two calls that
// cross, the higher type goes on, and then that of the lesser user ID.
func (r *Radio) hearSetup(from netip.Addr, m *monp.Message, previous *privateCall) {
	c := &privateCall{
		radio: r, callBase: callBase{id: m.Call, originator: m.Caller},
		state: p5Pending, peer: m.Caller, address: from, caller: m.Caller,
	}
	if m.CallType == monp.EmergencyPrivateCall {
		c.callType, c.location = mcptt.Emergency, decodeLocation(m.Location)
	}
	crossed := previous != nil && previous.state == p2WaitingForResponse
	switch {
	case m.CallType < monp.PrivateCall:
		r.stats.Damaged++
	case crossed && cmp.Or(cmp.Compare(previous.callType, c.callType), cmp.Compare(c.peer, r.user)) > 0:
	case r.config.Profile.RefusePrivateCallFrom(c.peer) != nil:
		c.reject(monp.Failed)
	case wantsKeys(m.SDP):
		c.reject(monp.SecurityFailure)
	case !c.takeRemote(m.SDP):
		c.reject(monp.MediaFailure)
	case !r.admit(c):
		c.reject(monp.Busy)
	case m.Manual && !crossed:
		c.send(monp.Message{Type: monp.PrivateCallRinging})
		c.tfp2.start(r.now, r.timers.TFP2)
		c.report(0)
	default:
		c.answer()
	}
}

// accept is 11.2.2.4.4.3.
func (c *privateCall) accept() error {
	if !c.tfp2.running() {
		return fmt.Errorf("%w: the call is not waiting for an answer", ErrWrongState)
	}
	c.answer()
	return nil
}

func (c *privateCall) answer() {
	c.tfp2.stop()
	c.openSession()
	c.sendAccept()
	c.report(0)
}

func (c *privateCall) openSession() {
	r := c.radio
	c.session = r.open(&session{
		call: Call{User: c.peer}, local: c.local(), remote: c.remote, callType: c.callType, priorities: r.service.PrivateMedia,
	}, &c.talk, r.service.PrivateCall.HangTime)
	c.session.floor.onInactive = c.hangUp
	c.session.floor.onActive = func() {
		if c.state == p5Pending { // media stands for the acknowledgement
			c.establish()
		}
	}
}

// establish enters P4 (11.2.2.4.2.8, 11.2.2.4.3.4, 11.2.2.4.4.5, 11.2.3.4.4).
func (c *privateCall) establish() {
	originating := c.state == p2WaitingForResponse
	c.state = p4PartOfCall
	c.tfp1, c.tfp4, c.tfp9 = retry{}, retry{}, timer{}
	if limit := c.radio.service.PrivateCall.MaxDuration; limit > 0 {
		c.tfp5.start(c.radio.now, limit)
	}
	c.enterType(c.callType)
	c.session.floor.start(originating)
}

// enterType enters Q1 or Q2.
func (c *privateCall) enterType(callType mcptt.CallType) {
	c.callType, c.session.callType = callType, callType
	if callType == mcptt.Normal {
		c.tfp1, c.tfp8, c.location = retry{}, timer{}, Location{}
	} else if c.tfp6.reset(); !c.tfp8.running() {
		c.tfp8.start(c.radio.now, cmp.Or(c.radio.service.PrivateCall.EmergencyTimeout, defaultTFP8))
	}
	c.report(0)
}

func (c *privateCall) receive(m *monp.Message) {
	switch {
	case m.Type == monp.PrivateCallRelease && c.state != p2WaitingForResponse: // 11.2.2.4.4.8, 11.2.2.4.5.4
		c.send(monp.Message{Type: monp.PrivateCallReleaseAck})
		if c.state != p1Ignoring {
			c.end(EndReleased)
		}
	case c.state == p2WaitingForResponse:
		c.receiveResponse(m)
	case c.state == p3WaitingForRelease && m.Type == monp.PrivateCallReleaseAck: // 11.2.2.4.5.5
		c.end(EndLeft)
	case c.state == p4PartOfCall:
		c.receiveInCall(m)
	case c.state == p5Pending && c.session != nil && m.Type == monp.PrivateCallAcceptAck:
		c.establish()
	}
}

var rejections = [...]CallEnd{
	monp.Rejected: EndRejected, monp.MediaFailure: EndFailed, monp.Busy: EndBusy,
	monp.SecurityFailure: EndFailed, monp.Failed: EndFailed,
}

func (c *privateCall) receiveResponse(m *monp.Message) {
	switch m.Type {
	case monp.PrivateCallRinging: // 11.2.2.4.2.3
		c.ringing = true
		c.report(0)
	case monp.PrivateCallReject: // 11.2.2.4.2.7
		c.end(rejections[m.Reason])
	case monp.PrivateCallAccept: // 11.2.2.4.2.8
		if !c.takeRemote(m.SDP) {
			c.release(EndFailed)
			return
		}
		c.openSession()
		c.send(monp.Message{Type: monp.PrivateCallAcceptAck})
		c.establish()
	}
}

func (c *privateCall) receiveInCall(m *monp.Message) {
	switch m.Type {
	case monp.PrivateCallSetupRequest: // 11.2.3.4.5.6
		if m.CallType != monp.EmergencyPrivateCall || m.Caller != c.peer {
			return
		}
		if !c.takeRemote(m.SDP) {
			c.reject(monp.MediaFailure)
			return
		}
		c.caller, c.location = c.peer, decodeLocation(m.Location)
		c.enterType(mcptt.Emergency)
		c.send(monp.Message{Type: monp.PrivateCallAccept, SDP: c.sdp()})
	case monp.PrivateCallAccept: // 11.2.3.4.5.3, 11.2.3.4.7A
		c.tfp1.reset()
		c.takeRemote(m.SDP)
		c.send(monp.Message{Type: monp.PrivateCallAcceptAck})
	case monp.PrivateCallReject: // 11.2.3.4.5.4
		if c.tfp1.running() {
			c.enterType(mcptt.Normal)
		}
	case monp.PrivateCallEmergencyCancel: // 11.2.3.4.6.5
		c.send(monp.Message{Type: monp.PrivateCallEmergencyCancelAck})
		c.enterType(mcptt.Normal)
	case monp.PrivateCallEmergencyCancelAck: // 11.2.3.4.6.3
		c.tfp6.reset()
	}
}

func (c *privateCall) setType(callType mcptt.CallType) error {
	r := c.radio
	switch {
	case callType == mcptt.ImminentPeril:
		return fmt.Errorf("%w: a private call is normal or emergency", ErrInvalid)
	case c.state != p4PartOfCall:
		return fmt.Errorf("%w: the call is not active", ErrWrongState)
	case callType == c.callType:
	case callType == mcptt.Emergency && r.config.Profile.MayCallPrivateEmergency(c.peer): // 11.2.3.4.5.1
		c.caller, c.manual = r.user, false
		c.enterType(mcptt.Emergency)
		c.sendSetup()
		c.session.floor.raiseOwnRank()
	case callType == mcptt.Normal && (c.caller == r.user || r.config.Profile.MayCancelPrivateEmergency()): // 11.2.3.4.6.1
		c.sendCancel()
		c.enterType(mcptt.Normal)
	default:
		return fmt.Errorf("%w to change the private call to %v", ErrNotAuthorised, callType)
	}
	return nil
}

// leave is 11.2.2.4.2.9, 11.2.2.4.4.7 and 11.2.2.4.5.1.
func (c *privateCall) leave() error {
	if c.tfp2.running() {
		c.reject(monp.Rejected)
		c.end(EndLeft)
	} else {
		c.release(EndLeft)
	}
	return nil
}

func (c *privateCall) shutDown() {
	if c.shown.State != CallEnded {
		_ = c.leave() // it cannot fail
	}
	c.state = p0StartStop
}

// hangUp follows T230 (TS 24.380 7.2.2). An emergency call outlasts any silence.
func (c *privateCall) hangUp() {
	if c.callType == mcptt.Emergency {
		c.session.floor.enterSilence()
		return
	}
	c.release(EndInactivity)
}

// release enters P3.
func (c *privateCall) release(cause CallEnd) {
	c.stop(p3WaitingForRelease, cause)
	c.sendRelease()
}

// end enters P1.
func (c *privateCall) end(cause CallEnd) {
	c.stop(p1Ignoring, cause)
	c.tfp7.start(c.radio.now, c.radio.timers.TFP7)
}

func (c *privateCall) stop(next privateState, cause CallEnd) {
	c.closeSession()
	c.state = next
	c.tfp1, c.tfp3, c.tfp4, c.tfp6 = retry{}, retry{}, retry{}, retry{}
	c.tfp2, c.tfp5, c.tfp8, c.tfp9 = timer{}, timer{}, timer{}, timer{}
	c.report(cause)
}

func (c *privateCall) deadline() timer {
	return earliest(c.tfp1.timer, c.tfp3.timer, c.tfp4.timer, c.tfp6.timer, c.tfp2, c.tfp5, c.tfp7, c.tfp8, c.tfp9)
}

func (c *privateCall) expire() {
	now, t := c.radio.now, c.radio.timers
	if c.tfp1.fired(now) {
		switch {
		case c.tfp1.count < t.CFP1:
			c.sendSetup()
		case c.manual || c.ringing && c.state == p2WaitingForResponse: // 11.2.2.4.2.5
			c.tfp9.start(now, t.TFP9)
		default: // 11.2.2.4.2.4, 11.2.2.4.5.8
			c.end(EndNoAnswer)
		}
	}
	c.repeat(&c.tfp3, t.CFP3, c.sendRelease) // 11.2.2.4.5.3
	c.repeat(&c.tfp4, t.CFP4, c.sendAccept)  // 11.2.2.4.3.5, 11.2.2.4.4.6
	c.repeat(&c.tfp6, t.CFP6, c.sendCancel)  // 11.2.2.4.5.9
	if c.tfp2.fired(now) {                   // 11.2.2.4.4.2
		c.reject(monp.Failed)
		c.end(EndNoAnswer)
	}
	if c.tfp9.fired(now) { // 11.2.2.4.2.6
		c.end(EndNoAnswer)
	}
	if c.tfp5.fired(now) { // 11.2.2.4.5.6
		c.end(EndTimeLimit)
	}
	if c.tfp8.fired(now) { // 11.2.3.4.6A
		c.enterType(mcptt.Normal)
	}
	if c.tfp7.fired(now) { // 11.2.2.4.5.7
		c.state = p0StartStop
	}
}

// repeat sends a message again when its timer is due, or gives up the call.
func (c *privateCall) repeat(r *retry, limit int, send func()) {
	switch {
	case !r.fired(c.radio.now):
	case r.count < limit:
		send()
	default:
		c.end(EndFailed)
	}
}
