package offnet

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

// broadcastState is a state of 10.3.2.3.
type broadcastState uint8

const (
	b1StartStop broadcastState = iota
	b2InProgress
	b3PendingUser
	b4Ignoring
)

// maxBroadcasts bounds the broadcasts that are followed on one group.
const maxBroadcasts = 8

// broadcast is the call control of one user's broadcast to a group (10.3.2).
type broadcast struct {
	*talkGroup
	callBase
	state broadcastState
	// callType sets the packet priority and the Floor Indicator. The announcement
	// has no room for it.
	callType mcptt.CallType
	media    mcptt.Media

	tfb1, tfb2, tfb3 timer
}

func (b *broadcast) name() Call { return Call{Group: b.doc.ID, User: b.originator} }
func (b *broadcast) own() bool  { return b.originator == b.radio.user }

func (b *broadcast) report(cause CallEnd) {
	states := [b4Ignoring + 1]CallState{b2InProgress: CallActive, b3PendingUser: CallIncoming}
	status := CallStatus{b.name(), states[b.state], b.callType, b.originator, b.originator}
	b.show(b.radio, CallChanged{CallStatus: status, Cause: cause})
}

func (g *talkGroup) broadcastOf(user mcptt.UserID) *broadcast {
	i := slices.IndexFunc(g.broadcasts, func(b *broadcast) bool { return b.originator == user })
	if i < 0 {
		return nil
	}
	return g.broadcasts[i]
}

// startBroadcast is 10.3.2.4.1.
func (g *talkGroup) startBroadcast(in StartCall) error {
	r := g.radio
	switch {
	case in.Call.User != r.user || in.Type != mcptt.Normal:
		return fmt.Errorf("%w: a broadcast is the user's own, and has no call type", ErrInvalid)
	case !g.doc.MayInitiate(r.user):
		return fmt.Errorf("%w to start a call on %s", ErrNotAuthorised, g.doc.ID)
	case g.broadcastOf(r.user) != nil:
		return fmt.Errorf("%w: the broadcast is running", ErrWrongState)
	}
	b := &broadcast{talkGroup: g, callBase: callBase{id: r.newCallID(), originator: r.user, talk: talkButton{opens: true}}}
	if r.emergency && g.grants(group.MemberEmergency) {
		b.callType = mcptt.Emergency
	}
	b.media = g.mediaAt(groupSlots + int(b.id%broadcastSlots))
	g.broadcasts = append(g.broadcasts, b)
	b.announce()
	b.enter()
	return nil
}

// announce is 10.3.2.4.9.
func (b *broadcast) announce() {
	b.signal(b.callType, monp.Message{
		Type: monp.GroupCallBroadcast, Call: b.id, CallType: monp.BroadcastGroupCall, Originator: b.originator,
		SDP: writeSDP(b.media, b.radio.config.Address, b.id),
	})
	b.tfb2.start(b.radio.now, b.radio.timers.TFB2)
}

func (b *broadcast) enter() {
	b.state = b2InProgress
	b.tfb3.stop()
	b.restartTFB1()
	b.session = b.openSession(b.name(), b.media, b.callType, &b.talk)
	b.report(0)
	b.session.floor.start(b.own())
}

func (b *broadcast) restartTFB1() { b.tfb1.start(b.radio.now, b.radio.timers.TFB1) }

func (g *talkGroup) hearBroadcast(m *monp.Message) {
	b := g.broadcastOf(m.Originator)
	same := b != nil && b.id == m.Call
	switch {
	case m.Originator == g.radio.user:
	case m.Type == monp.GroupCallBroadcastEnd: // 10.3.2.4.8, 10.3.2.4.13
		if same {
			b.end(EndReleased)
		}
	case !same:
		g.presentBroadcast(m, b)
	case b.state != b3PendingUser: // 10.3.2.4.10, 10.3.2.4.12
		b.restartTFB1()
	}
}

// presentBroadcast is 10.3.2.4.2. previous is the same user's last broadcast, if
// its end was missed.
func (g *talkGroup) presentBroadcast(m *monp.Message, previous *broadcast) {
	r := g.radio
	media, usable := g.readMedia(m.SDP)
	switch {
	case !usable:
		r.stats.Damaged++
		return
	case previous != nil:
		previous.end(EndReleased)
	case len(g.broadcasts) >= maxBroadcasts:
		r.stats.Overflow++
		return
	}
	b := &broadcast{talkGroup: g, callBase: callBase{id: m.Call, originator: m.Originator}, media: media}
	g.broadcasts = append(g.broadcasts, b)
	if !r.config.AskFirst {
		b.enter()
		return
	}
	b.state = b3PendingUser
	b.tfb3.start(r.now, r.timers.TFB3)
	b.report(0)
}

// accept is 10.3.2.4.3.
func (b *broadcast) accept() error {
	if b.state != b3PendingUser {
		return fmt.Errorf("%w: the call is not waiting for an answer", ErrWrongState)
	}
	b.enter()
	return nil
}

// leave is 10.3.2.4.4, 10.3.2.4.6 and 10.3.2.4.7.
func (b *broadcast) leave() error {
	if b.own() {
		b.end(EndLeft)
	} else {
		b.ignore(EndLeft)
	}
	return nil
}

func (b *broadcast) setType(mcptt.CallType) error {
	return fmt.Errorf("%w: a broadcast has no call type", ErrInvalid)
}

func (b *broadcast) shutDown() { b.end(EndLeft) }

func (b *broadcast) ignore(cause CallEnd) {
	b.closeSession()
	b.state = b4Ignoring
	b.tfb3.stop()
	b.restartTFB1()
	b.report(cause)
}

func (b *broadcast) end(cause CallEnd) {
	b.closeSession()
	if b.own() {
		b.signal(b.callType, monp.Message{Type: monp.GroupCallBroadcastEnd, Call: b.id, Originator: b.originator})
	}
	b.state = b1StartStop
	b.report(cause)
}

func (b *broadcast) deadline() timer { return earliest(b.tfb1, b.tfb2, b.tfb3) }

func (b *broadcast) expire() {
	switch now := b.radio.now; {
	case b.tfb1.fired(now): // 10.3.2.4.11
		b.end(EndTimeLimit)
	case b.tfb2.fired(now):
		b.announce()
	case b.tfb3.fired(now): // 10.3.2.4.5
		b.ignore(EndNoAnswer)
	}
}
