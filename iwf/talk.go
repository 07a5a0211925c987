package iwf

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// speaker is a radio that has the floor of a leg, or wants it.
type speaker struct {
	radio   Unit
	user    mcptt.UserID
	granted bool
}

// ear returns the one leg that is listened to. The others carry the same speech.
func (c *channel) ear() *session {
	return find(c.legs, func(l *session) bool { return l.State == leg.Established })
}

func (c *channel) legOfSpeaker(radio Unit) *session {
	return find(c.legs, func(l *session) bool { return l.speaker != nil && l.speaker.radio == radio })
}

// press is TS 29.380 6.4.4.4. A leg has one speaker: the LMR system's latest choice
// where that decides, and otherwise the first, until one of higher rank comes.
func (c *channel) press(radio Unit) error {
	user, err := c.config.userOf(radio)
	if err != nil && c.rank(radio) == mcptt.Normal && c.alertOf(radio) == nil {
		return err
	}
	if c.Private() && len(c.legs) == 0 {
		return ErrNoCall
	}
	l, err := c.join(user, mcptt.AnswerAuto)
	if err != nil {
		return err
	}
	switch other := l.speaker; {
	case other == nil:
	case other.radio == radio:
		return nil
	case c.hosted == nil && c.rank(radio) <= c.rank(other.radio):
		return fmt.Errorf("%w: radio %d is talking", ErrFloorDenied, other.radio)
	default:
		l.silence(fmt.Errorf("%w: radio %d has taken over", ErrFloorDenied, radio))
	}
	l.speaker = &speaker{radio: radio, user: user}
	if l.State == leg.Established {
		l.askFloor()
	}
	return nil
}

func (c *channel) release(radio Unit) error {
	if l := c.legOfSpeaker(radio); l != nil {
		l.speaker = nil
		l.stepFloor(floor.Release{})
	}
	return nil
}

func (c *channel) speak(in Speak) error {
	l := c.legOfSpeaker(in.Radio)
	if l == nil || !l.speaker.granted {
		return ErrFloorDenied
	}
	c.emit(&SendFrame{Media: l.media, Frame: in.Frame})
	return nil
}

func (l *session) startFloor() {
	if l.Remote.Endpoint.Floor.IsValid() {
		// Only timers, an alias and a snapshot can be refused, and none is given.
		l.floor, _ = floor.NewParticipant(floor.ParticipantConfig{SSRC: l.Local.SSRC, Options: l.Remote.Floor})
	}
	if l.speaker != nil {
		l.askFloor()
	}
}

// askFloor gives the Floor Indicator the radio's own rank, not the call's type: on a shared
// leg, that is how the server knows who is in emergency.
func (l *session) askFloor() {
	if l.floor == nil {
		l.grant()
		return
	}
	l.stepFloor(floor.SetRank{Rank: l.c.rank(l.speaker.radio)})
	l.stepFloor(floor.Press{})
}

func (l *session) grant() {
	if l.speaker != nil && !l.speaker.granted {
		l.speaker.granted = true
		l.c.emit(&FloorGranted{l.c.about(l.speaker.radio)})
	}
}

// silence tells the speaker that it may not talk, and withdraws its request.
func (l *session) silence(cause error) {
	if l.speaker == nil {
		return
	}
	l.c.emit(&FloorDenied{event: l.c.about(l.speaker.radio), Err: cause})
	l.speaker = nil
	l.stepFloor(floor.Release{})
}

func (l *session) stepFloor(in floor.Input) {
	if l.floor != nil && l.State == leg.Established {
		l.applyFloor(l.floor.Step(l.c.now, in))
	}
}

// applyFloor is TS 29.380 6.4.4.
func (l *session) applyFloor(effects []floor.Effect) {
	var denied error
	lost := false
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *floor.Send:
			l.c.emit(&role.SendFloor{Media: l.media, Packet: l.named(effect.Packet)})
		case *floor.Granted:
			if effect.AudioSSRC != 0 && effect.AudioSSRC != l.Local.SSRC {
				l.Remote.Floor.AudioSSRC = effect.AudioSSRC
				l.connect()
			}
			l.observe(&l.To.User)
			l.grant()
		case *floor.Taken:
			l.observe(&effect.User)
		case *floor.Idle:
			l.observe(nil)
		case *floor.Denied:
			denied = fmt.Errorf("%w: %v", ErrFloorDenied, effect.Cause)
		case *floor.Revoked:
			denied = fmt.Errorf("%w: %v", ErrFloorDenied, effect.Cause)
		case *floor.TimedOut:
			lost = lost || effect.Message == floor.TypeRequest
		}
	}
	if lost {
		// The server may have restarted. The next press makes a new call.
		l.hangUp(nil, mcptt.Respond(mcptt.StatusTimeout).Err())
	} else if denied != nil {
		l.silence(denied)
	}
}

// named returns a copy of a packet, with the radio's identity if it is a Floor Request
// (TS 29.380 6.4.4.4 step 1c).
func (l *session) named(packet []byte) []byte {
	var message floor.Message
	if l.speaker != nil && message.Unmarshal(packet) == nil && message.Type == floor.TypeRequest {
		message.User = l.speaker.user
		if named, err := message.Marshal(); err == nil {
			return named
		}
	}
	return slices.Clone(packet)
}

// observe follows who talks; nil is nobody.
func (l *session) observe(user *mcptt.UserID) {
	c := l.c
	if c.ear() != l {
		return
	}
	if user == nil || c.config.isRadio(*user) {
		if c.talker != nil {
			c.talker = nil
			c.emit(&FloorIdle{c.about(0)})
		}
		return
	}
	if talker := c.config.identify(*user); c.talker == nil || *c.talker != talker {
		c.talker = &talker
		c.emit(&FloorTaken{event: c.about(0), By: talker})
	}
}

// frameHeard passes speech on, unless it is a radio's own coming back on another leg.
// The source tells, since a frame may overtake the Floor Taken that names its talker.
func (l *session) frameHeard(in FrameHeard) {
	l.stepFloor(floor.Speech{})
	own := func(other *session) bool { return other != l && other.Local.SSRC == in.Source }
	if c := l.c; c.ear() == l && !slices.ContainsFunc(c.legs, own) {
		c.emit(&Speech{event: c.about(0), Frame: in.Frame})
	}
}
