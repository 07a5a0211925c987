package floor

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// reorderWindow is how long one message may lag behind a later one.
const reorderWindow = time.Second

func (p *Participant) receive(datagram []byte) {
	for count := 0; len(datagram) > 0 && count < maxMessages; count++ {
		message, rest, err := p.decoder.Next(datagram)
		if err != nil {
			return
		}
		p.receiveMessage(message)
		datagram = rest
	}
}

func (p *Participant) receiveMessage(m *Message) {
	p.state.Legacy = p.state.Legacy || m.Legacy
	if m.AckRequired && m.Type != TypeAck {
		p.send(&Message{Type: TypeAck, Source: Some(SourceParticipant), Acked: Some(m.Type)})
	}
	switch {
	case p.overtaken(m):
	case m.Type == TypeQueuedRequests && m.Purpose == Some(PurposeResult): // 6.2.4.7.6
		p.state.T134 = stopped
		tell(p, &p.notices.cancel, CancelAnswered{Result: m.Result.Value})
	case p.status == StatusNoPermission:
		p.inNoPermission(m)
	case p.status == StatusPendingRequest:
		p.inPendingRequest(m)
	case p.status == StatusHasPermission:
		p.inHasPermission(m)
	case p.status == StatusPendingRelease:
		p.inPendingRelease(m)
	case p.status == StatusQueued:
		p.inQueued(m)
	}
}

// overtaken reports whether a later Floor Idle or Taken has just been heard.
func (p *Participant) overtaken(m *Message) bool {
	if !m.Sequence.Present {
		return false
	}
	v := &p.state.View
	if int16(m.Sequence.Value-v.Sequence) < 0 && p.now.Before(v.SequenceUntil) {
		return true
	}
	v.Sequence, v.SequenceUntil = m.Sequence.Value, p.now.Add(reorderWindow)
	return false
}

// inNoPermission follows 6.2.4.3.
func (p *Participant) inNoPermission(m *Message) {
	switch m.Type {
	case TypeGranted, TypeDeny, TypeQueuePositionInfo:
		if p.state.Unanswered {
			p.inPendingRequest(m)
		}
	default:
		p.observe(m)
	}
}

// inPendingRequest follows 6.2.4.4.
func (p *Participant) inPendingRequest(m *Message) {
	switch m.Type {
	case TypeGranted:
		p.granted(m)
	case TypeDeny:
		p.denied(Denied{Cause: m.Deny, Phrase: m.Phrase})
	case TypeQueuePositionInfo:
		if entry := queueEntry(m); entry.Position != NotQueued {
			p.enter(StatusQueued)
			p.tellQueued(entry)
		}
	case TypeTaken:
		if p.aboutSelf(m) {
			return
		}
		// A request in a priority call may yet pre-empt (6.2.4.4.11 step 7).
		if p.urgency() == mcptt.Normal {
			p.enter(StatusNoPermission)
		}
		p.observe(m)
	default:
		p.observe(m)
	}
}

// inHasPermission follows 6.2.4.5.
func (p *Participant) inHasPermission(m *Message) {
	dual, multi := m.Indicator.Has(IndicatorDualFloor), m.Indicator.Has(IndicatorMultiTalker)
	switch {
	case m.Type == TypeRevoke:
		p.revoked(m)
	case m.Type == TypeGranted:
		if m.User == "" || m.User == p.state.Speaker {
			p.state.Retry = stopped // It answers a Restate.
		}
		if m.Indicator != 0 && m.Indicator.CallType() != p.state.View.Indicator.CallType() {
			p.tellGranted(m, false)
		}
	case m.Type == TypeIdle && p.state.Overriding && !dual:
		p.state.Overriding, p.state.Settled = false, p.now.Add(reorderWindow)
		p.tellTalkerLeft(p.state.View.Talker.User)
		p.state.View.Talker = talkerView{}
	case m.Type == TypeTaken && p.aboutSelf(m):
	case m.Type == TypeReleaseMultiTalker, m.Type == TypeIdle && dual, m.Type == TypeTaken && (dual || multi):
		p.observe(m)
	case (m.Type == TypeIdle || m.Type == TypeTaken && !p.state.Overriding) && !p.now.Before(p.state.Settled):
		// The server has ended the burst, by T1 or by a revoke that was lost.
		p.enter(StatusNoPermission)
		tell(p, &p.notices.revoked, Revoked{Cause: RevokeNoPermission})
		p.observe(m)
	}
}

// inPendingRelease follows 6.2.4.6.
func (p *Participant) inPendingRelease(m *Message) {
	var over bool
	switch m.Type {
	case TypeIdle:
		over = true
	case TypeTaken:
		if p.aboutSelf(m) {
			return
		}
		over = p.config.User == "" || !slices.Contains(m.GrantedUsers, p.config.User)
	case TypeReleaseMultiTalker:
		over = p.aboutSelf(m)
	case TypeAck:
		over = m.Acked == Some(TypeRelease)
	}
	if over {
		p.enter(StatusNoPermission)
	}
	p.observe(m)
}

// inQueued follows 6.2.4.9.
func (p *Participant) inQueued(m *Message) {
	offered := !p.state.T132.IsZero()
	switch {
	case m.Type == TypeGranted && !offered:
		p.granted(m)
	case m.Type == TypeRevoke && offered:
		p.revoked(m)
	case m.Type == TypeDeny:
		p.denied(Denied{Cause: m.Deny, Phrase: m.Phrase})
	case m.Type == TypeQueuedRequests && m.Purpose == Some(PurposeNotification):
		p.denied(Denied{Cause: DenyOther, By: m.User})
	case m.Type == TypeQueuePositionInfo && !offered:
		if entry := queueEntry(m); entry.Position == NotQueued {
			p.denied(Denied{Cause: DenyOther})
		} else {
			p.state.Retry = stopped
			p.tellQueued(entry)
		}
	case m.Type == TypeIdle && !m.Indicator.Has(IndicatorDualFloor) && !p.state.View.Second.Talking:
		p.observe(m)
		if p.enter(StatusNoPermission); p.insists() {
			p.startRequest()
		}
	case m.Type == TypeTaken && p.aboutSelf(m):
	default:
		// Had every copy of its grant been lost, the request would be queued no more.
		if p.observe(m) && m.Type == TypeTaken && p.insists() {
			p.sendRequest()
		}
	}
}

// insists reports whether the request is an emergency's, which asks again rather
// than risk being forgotten.
func (p *Participant) insists() bool { return p.state.Unanswered && p.urgency() == mcptt.Emergency }

func queueEntry(m *Message) QueueEntry {
	if len(m.Queue) == 0 {
		return QueueEntry{Position: PositionUnknown}
	}
	return m.Queue[0]
}

// aboutSelf reports whether a Floor Taken or a Floor Release Multi Talker is about
// this participant's own burst.
func (p *Participant) aboutSelf(m *Message) bool {
	user, source := m.GrantedParty, m.AudioSSRC
	if m.Type == TypeReleaseMultiTalker {
		user, source = m.User, m.SSRC
	}
	return source != 0 && source == p.state.AudioSSRC || user != "" && user == p.config.User
}

// granted follows 6.2.4.4.2 and 6.2.4.9.4.
func (p *Participant) granted(m *Message) {
	confirm := p.status == StatusQueued && p.config.ConfirmQueuedGrant && p.urgency() != mcptt.Emergency
	if confirm {
		p.state.Retry, p.state.T132 = stopped, p.now.Add(p.config.Timers.T132)
	} else {
		p.enter(StatusHasPermission)
	}
	p.state.Unanswered, p.state.T103, p.state.Settled = false, stopped, p.now.Add(reorderWindow)
	p.state.Overriding, p.state.AudioSSRC = m.Indicator.Has(IndicatorDualFloor), m.AudioSSRC
	if p.state.View.Idle = false; !p.state.Overriding {
		p.state.View.Talker, p.state.View.Second = talkerView{}, talkerView{}
	}
	p.tellGranted(m, confirm)
}

// denied follows 6.2.4.4.4, 6.2.4.9.5 and 6.2.4.9.15.
func (p *Participant) denied(notice Denied) {
	p.enter(StatusNoPermission)
	p.state.Unanswered = false
	tell(p, &p.notices.denied, notice)
}

// revoked follows 6.2.4.5.4.
func (p *Participant) revoked(m *Message) {
	tell(p, &p.notices.revoked, Revoked{Cause: m.Revoke, Phrase: m.Phrase})
	if m.Indicator != 0 {
		p.state.Overriding = m.Indicator.Has(IndicatorDualFloor)
	}
	p.startRelease()
}
