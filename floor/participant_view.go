package floor

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// floorView is what the user has been told, so that a repeat tells nothing.
type floorView struct {
	Idle bool
	// Second is the overriding talker of a dual floor.
	Talker, Second talkerView
	Indicator      Indicator
	// Sequence is the latest number heard. It orders messages until SequenceUntil.
	Sequence      uint16
	SequenceUntil time.Time
}

type talkerView struct {
	Talking   bool
	User      mcptt.UserID
	AudioSSRC mcptt.SSRC
	Others    int
	CallType  mcptt.CallType
	Broadcast bool `json:",omitzero"`
}

type notices struct {
	granted  pool[Granted]
	taken    pool[Taken]
	left     pool[TalkerLeft]
	idle     pool[Idle]
	denied   pool[Denied]
	revoked  pool[Revoked]
	queued   pool[Queued]
	timedOut pool[TimedOut]
	cancel   pool[CancelAnswered]
}

func (n *notices) reset() {
	n.granted.used, n.taken.used, n.left.used, n.idle.used, n.denied.used = 0, 0, 0, 0, 0
	n.revoked.used, n.queued.used, n.timedOut.used, n.cancel.used = 0, 0, 0, 0
}

func tell[T any, P interface {
	*T
	Effect
}](p *Participant, from *pool[T], notice T) {
	e := from.next()
	*e = notice
	p.out.emit(P(e))
}

// observe tells the user what a message says of the other participants, and
// reports whether a talker is new.
func (p *Participant) observe(m *Message) bool {
	v := &p.state.View
	switch {
	case m.Type == TypeTaken:
		return p.tellTaken(m)
	case m.Type == TypeReleaseMultiTalker:
		v.Talker = talkerView{}
		p.tellTalkerLeft(m.User)
	case m.Type != TypeIdle:
	case m.Indicator.Has(IndicatorDualFloor):
		if v.Second.Talking {
			p.tellTalkerLeft(v.Second.User)
		}
		v.Second = talkerView{}
	case v.Second.Talking && v.Talker.Talking:
		p.tellTalkerLeft(v.Talker.User)
		v.Talker, v.Second = v.Second, talkerView{}
	default:
		p.state.T103 = stopped
		p.tellIdle(m.Indicator)
	}
	return false
}

func (p *Participant) tellTaken(m *Message) bool {
	v := &p.state.View
	p.state.T103 = p.now.Add(p.config.Timers.T103)
	talker := talkerView{true, m.GrantedParty, m.AudioSSRC, len(m.AudioSSRCs), m.Indicator.CallType(), m.Indicator.Has(IndicatorBroadcast)}
	place := &v.Talker
	if m.Indicator.Has(IndicatorDualFloor) {
		place = &v.Second
	} else if v.Second == talker {
		v.Second = talkerView{}
	}
	if *place == talker {
		return false
	}
	*place, v.Idle, v.Indicator = talker, false, m.Indicator
	taken := p.notices.taken.next()
	*taken = Taken{
		User: m.GrantedParty, Alias: m.Alias, Location: m.Location.Value, AudioSSRC: m.AudioSSRC,
		Users:      append(taken.Users[:0], m.GrantedUsers...),
		MayRequest: m.MayRequest != Some(false),
		Indicator:  m.Indicator,
	}
	p.out.emit(taken)
	return true
}

func (p *Participant) tellIdle(indicator Indicator) {
	v := &p.state.View
	if v.Idle && v.Indicator == indicator {
		return
	}
	v.Idle, v.Indicator, v.Talker, v.Second = true, indicator, talkerView{}, talkerView{}
	tell(p, &p.notices.idle, Idle{Indicator: indicator})
}

func (p *Participant) tellGranted(m *Message, confirm bool) {
	p.state.View.Indicator = m.Indicator
	tell(p, &p.notices.granted, Granted{
		Duration: time.Duration(m.Duration.Value) * time.Second, AudioSSRC: m.AudioSSRC, Indicator: m.Indicator, Confirm: confirm,
	})
}

func (p *Participant) tellQueued(entry QueueEntry) {
	if entry.Position != p.state.Position || entry.Position == 0 {
		p.state.Position = entry.Position
		tell(p, &p.notices.queued, Queued{Position: entry.Position, Priority: entry.Priority})
	}
}

func (p *Participant) tellTalkerLeft(user mcptt.UserID) {
	tell(p, &p.notices.left, TalkerLeft{User: user})
}

func (p *Participant) tellTimedOut(t MessageType) {
	tell(p, &p.notices.timedOut, TimedOut{Message: t})
}
