package iwf

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// standInPulse is how often the stand-in sends an empty frame: well within T1.
const standInPulse = time.Second

// seating is who uses the floor of a leg.
type seating struct {
	// floor is nil until the leg is established, and in a call without floor control.
	floor   *floor.Participant
	speaker *burst
	// asked is what the floor server was last told; zero while nothing is requested.
	asked   claim
	granted bool
	// pulseAt is when the stand-in next sends a frame.
	pulseAt time.Time
}

type claim struct {
	user mcptt.UserID
	rank mcptt.CallType
}

// ear returns the one leg that is listened to. The others carry the same speech.
func (c *channel) ear() *session {
	return find(c.legs, func(l *session) bool { return l.State == leg.Established })
}

// standInOn returns the silent burst that takes the floor while the channel is busy and no
// radio has it, so that the server queues or denies MCPTT talkers.
func (c *channel) standInOn(l *session) *burst {
	if !c.air.busy || c.hosted != nil || len(c.bursts) > 0 || c.ear() != l || l.floor == nil || c.standIn.retry.Phase == job.Resting {
		return nil
	}
	c.standIn.user = l.member
	return &c.standIn
}

// carries reports whether a burst's speech may be sent now. A nil leg carries none.
func (l *session) carries(b *burst) bool { return l != nil && l.speaker == b && l.granted }

func (l *session) play(b *burst) {
	for frame, due := b.held.Take(l.c.now); due; frame, due = b.held.Take(l.c.now) {
		l.c.emit(&SendFrame{Media: l.media, Frame: frame})
	}
	b.heldSince = l.c.now
}

// seat gives the leg's floor to a burst, or with nil to none. The Floor Indicator has the
// radio's own rank, not the call's type: on a shared leg, that is how the server knows who
// is in emergency.
func (l *session) seat(b *burst) {
	c, old := l.c, l.speaker
	if b != old {
		// The stand-in and a radio pass the floor on without a release, which would let others in.
		if b == nil || b != &c.standIn && old != &c.standIn {
			l.unseat()
		}
		if l.speaker = b; l.granted {
			l.tellGranted()
		}
	}
	if b == nil || l.State != leg.Established {
		return
	}
	if l.carries(&c.standIn) && !c.now.Before(l.pulseAt) {
		l.pulseAt = c.now.Add(standInPulse)
		c.emit(&SendFrame{Media: l.media, Frame: mcptt.Frame{Type: mcptt.FrameNoData}})
	}
	wanted, before := claim{user: b.user}, l.asked
	if b != &c.standIn {
		wanted.rank = c.rankOf(b)
	}
	switch l.asked = wanted; {
	case wanted == before:
	case l.floor == nil:
		l.grant()
	case before == claim{}:
		l.stepFloor(floor.SetRank{Rank: wanted.rank})
		l.stepFloor(floor.Press{User: wanted.user})
	default:
		l.stepFloor(floor.SetRank{Rank: wanted.rank})
		l.stepFloor(floor.Restate{User: wanted.user})
	}
}

func (l *session) unseat() {
	asked := l.asked != claim{}
	if l.speaker, l.asked, l.granted = nil, (claim{}), false; asked {
		l.stepFloor(floor.Release{})
	}
}

func (l *session) grant() {
	if l.speaker != nil && !l.granted {
		l.granted = true
		l.tellGranted()
	}
}

func (l *session) tellGranted() {
	if l.speaker != &l.c.standIn {
		l.c.emit(&FloorGranted{l.c.about(l.speaker.radio)})
	}
}

// deny takes the floor from the speaker, and withdraws its request.
func (l *session) deny(cause error) {
	if b := l.speaker; b == &l.c.standIn {
		b.retry.Fail(l.c.now, 0, job.FirstPause)
	} else if slices.Contains(l.c.bursts, b) {
		l.c.refused(b, cause)
	}
	l.unseat()
}

func (l *session) floorDeadline() time.Time {
	if l.carries(&l.c.standIn) {
		return deadline.Earliest(l.floor.Deadline(), l.pulseAt)
	}
	return l.floor.Deadline()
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
		l.deny(denied)
	}
}

// observe follows who talks; nil is nobody.
func (l *session) observe(user *mcptt.UserID) {
	switch c := l.c; {
	case c.ear() != l:
	case user == nil || c.config.isRadio(*user):
		c.air.follow(nil)
	default:
		c.air.follow(new(c.config.identify(*user)))
	}
}

// frameHeard passes speech on, unless it is a radio's own coming back on another leg.
// The source tells, since a frame may overtake the Floor Taken that names its talker.
func (l *session) frameHeard(in FrameHeard) {
	l.stepFloor(floor.Speech{})
	own := func(other *session) bool { return other != l && other.Local.SSRC == in.Source }
	if c := l.c; c.ear() == l && !slices.ContainsFunc(c.legs, own) {
		c.air.speak(in.Frame, c.State != mcptt.Normal)
	}
}
