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

// apply is TS 29.380 6.4.4.4. A leg has one speaker: the LMR system's latest choice
// where that decides, and otherwise the first, until one of higher rank comes.
func (in Press) apply(c *channel) error {
	radio := in.Radio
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
	l.askFloor()
	return nil
}

func (in Release) apply(c *channel) error {
	if l := c.legOfSpeaker(in.Radio); l != nil {
		l.speaker = nil
		l.stepFloor(floor.Release{})
	}
	return nil
}

func (in Speak) apply(c *channel) error {
	l := c.legOfSpeaker(in.Radio)
	if l == nil || !l.speaker.granted {
		return ErrFloorDenied
	}
	c.emit(&SendFrame{Media: l.media, Frame: in.Frame})
	return nil
}

// askFloor gives the Floor Indicator the radio's own rank, not the call's type: on a shared
// leg, that is how the server knows who is in emergency.
func (l *session) askFloor() {
	switch {
	case l.speaker == nil || l.State != leg.Established:
	case l.floor == nil:
		l.grant()
	default:
		l.stepFloor(floor.SetRank{Rank: l.c.rank(l.speaker.radio)})
		l.stepFloor(floor.Press{User: l.speaker.user})
	}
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
			l.c.emit(&role.SendFloor{Media: l.media, Packet: slices.Clone(effect.Packet)})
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
