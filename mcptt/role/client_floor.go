package role

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// clientVerdictWait is how long a press waits for its verdict once the participant
// has stopped asking (TS 24.380 6.2.4.4.11).
const clientVerdictWait = 1500 * time.Millisecond

// ClientFloorGranted tells the user to talk.
type ClientFloorGranted struct {
	clientEvent
	mcptt.Party
	// Duration is the longest that the user may talk; zero when not known.
	Duration time.Duration
}

// ClientFloorTaken reports who has begun to talk.
type ClientFloorTaken struct {
	clientEvent
	mcptt.Party
	// Talker is empty when anonymous.
	Talker mcptt.UserID
	// Position is nil unless the talker shows it.
	Position *mcptt.Position
}

// ClientFloorIdle reports that nobody is talking.
type ClientFloorIdle struct {
	clientEvent
	mcptt.Party
}

// ClientFloorQueued reports the place at which the user's request waits.
type ClientFloorQueued struct {
	clientEvent
	mcptt.Party
	Position floor.QueuePosition
}

// ClientFloorDenied reports that the user's request has failed.
type ClientFloorDenied struct {
	clientEvent
	mcptt.Party
	// Cause is zero when the server did not answer.
	Cause floor.DenyCause
}

// ClientFloorRevoked tells the user to stop talking.
type ClientFloorRevoked struct {
	clientEvent
	mcptt.Party
	Cause floor.RevokeCause
}

// clientFloor is a call's floor participant and talk button.
type clientFloor struct {
	// participant is nil until the call starts, and in a call without floor control.
	participant *floor.Participant
	// pressed is true while the button is held. released is true when it was let go
	// after an offer had asked for the floor.
	pressed, released bool
	presses           []mcptt.CommandID
	giveUp            time.Time
	talker            mcptt.UserID
}

func (call *clientCall) mayTalk() bool {
	return call.phase == clientActive && (call.floor.participant == nil || call.floor.participant.MayTalk())
}

func (call *clientCall) floorDue() time.Time {
	if call.floor.participant == nil {
		return time.Time{}
	}
	return deadline.Earliest(call.floor.participant.Deadline(), call.floor.giveUp)
}

// wantsFloor reports whether an offer is to ask for the floor (TS 24.379 6.4).
func (c *Client) wantsFloor(call *clientCall, ask mcptt.Indication) bool {
	return call.local.Endpoint.Floor.IsValid() && (call.floor.pressed || ask.CallType() != mcptt.Normal && c.intents[call.party].Talk)
}

func (c *Client) startFloor(call *clientCall, implicit bool) {
	if !call.local.Endpoint.Floor.IsValid() {
		c.doneAll(&call.floor.presses, nil)
		return
	}
	participant, err := floor.NewParticipant(floor.ParticipantConfig{
		User: c.config.User, SSRC: call.local.SSRC, Options: call.remote.Floor, CallType: c.callType(call),
	})
	if err != nil {
		c.closeLeg(call, 0)
		c.end(call, err, false)
		return
	}
	call.floor.participant = participant
	c.floorTypeChanged(call)
	switch {
	case implicit:
		c.stepFloor(call, floor.ImplicitRequest{})
		if call.floor.released {
			c.stepFloor(call, floor.Release{})
		}
		c.stepFloor(call, floor.Answered{Options: call.remote.Floor})
	case call.floor.pressed:
		c.stepFloor(call, c.floorPress())
	}
}

// floorAnswered ends the implicit request of an Update.
func (c *Client) floorAnswered(call *clientCall, granted bool) {
	c.floorTypeChanged(call)
	c.stepFloor(call, floor.Answered{Options: call.remote.Floor, Refused: !granted})
	if !granted && call.floor.pressed {
		c.stepFloor(call, c.floorPress())
	}
}

func (c *Client) floorTypeChanged(call *clientCall) {
	rank, status := mcptt.Normal, c.emergency.Status(call.party)
	switch {
	case status.MEGC == emergency.ClientCallGranted:
		rank = mcptt.Emergency
	case status.MIGC == emergency.ClientCallGranted:
		rank = mcptt.ImminentPeril
	}
	c.stepFloor(call, floor.SetCallType{Type: status.State})
	c.stepFloor(call, floor.SetRank{Rank: rank})
}

// floorPress shows the user's position only if the profile says so.
func (c *Client) floorPress() floor.Press {
	if here := c.reporter.Current(); here != nil && here.Position != nil && c.config.Profile.Has(group.AllowLocationWhenTalking) {
		return floor.Press{Location: floor.LocationAt(*here.Position)}
	}
	return floor.Press{}
}

func (c *Client) press(in ClientPress) {
	call := c.callWith(in.Party)
	switch {
	case call == nil || call.phase == clientRinging && in.Command != 0:
		c.done(in.Command, ErrClientNoCall)
	case call.mayTalk():
		c.done(in.Command, nil)
	default:
		call.floor.pressed, call.floor.released = true, false
		c.await(&call.floor.presses, in.Command)
		c.stepFloor(call, c.floorPress())
	}
}

func (c *Client) release(in ClientRelease) {
	intent, calling := c.intents[in.Party]
	if calling {
		intent.Talk = false
		c.intents[in.Party] = intent
	}
	call := c.callWith(in.Party)
	if call != nil {
		call.floor.pressed, call.floor.released = false, true
		c.doneAll(&call.floor.presses, errClientReleased)
		c.stepFloor(call, floor.Release{})
	}
	if call == nil && !calling {
		c.done(in.Command, ErrClientNoCall)
		return
	}
	c.done(in.Command, nil)
}

func (c *Client) floorPacket(in FloorPacket) {
	if call := c.callOn(in.Media); call != nil {
		c.stepFloor(call, floor.Packet{Data: in.Data})
	}
}

func (c *Client) speechHeard(in SpeechHeard) {
	if call := c.callOn(in.Media); call != nil {
		c.stepFloor(call, floor.Speech{})
	}
}

func (c *Client) floorExpired(call *clientCall) {
	if c.reached(call.floor.giveUp) {
		c.floorDenied(call, 0)
		c.stepFloor(call, floor.Release{})
	}
	c.applyFloor(call, call.floor.participant.Expire(c.now))
}

func (c *Client) stepFloor(call *clientCall, in floor.Input) {
	if call.floor.participant != nil {
		c.applyFloor(call, call.floor.participant.Step(c.now, in))
	}
}

func (c *Client) applyFloor(call *clientCall, effects []floor.Effect) {
	f := &call.floor
	for _, e := range effects {
		switch e := e.(type) {
		case *floor.Send:
			c.emit(&SendFloor{Media: call.media, Packet: bytes.Clone(e.Packet)})
		case *floor.Granted:
			if e.AudioSSRC != 0 && e.AudioSSRC != call.local.SSRC {
				call.local.SSRC = e.AudioSSRC
				c.connect(call)
			}
			f.pressed, f.talker = true, ""
			c.emit(&ClientFloorGranted{Party: call.party, Duration: e.Duration})
			c.doneAll(&f.presses, nil)
		case *floor.Taken:
			f.talker = e.User
			taken := &ClientFloorTaken{Party: call.party, Talker: e.User}
			if position, known := e.Location.Position(); known {
				taken.Position = &position
			}
			c.emit(taken)
		case *floor.TalkerLeft:
			if f.talker == e.User {
				f.talker = ""
			}
		case *floor.Idle:
			f.talker = ""
			c.emit(&ClientFloorIdle{Party: call.party})
		case *floor.Queued:
			c.emit(&ClientFloorQueued{Party: call.party, Position: e.Position})
		case *floor.Denied:
			c.floorDenied(call, e.Cause)
		case *floor.TimedOut:
			c.floorDenied(call, 0)
		case *floor.Revoked:
			f.pressed = false
			c.emit(&ClientFloorRevoked{Party: call.party, Cause: e.Cause})
		}
	}
	if len(f.presses) == 0 || f.participant.Status() != floor.StatusNoPermission {
		f.giveUp = time.Time{}
	} else {
		f.giveUp = cmp.Or(f.giveUp, c.now.Add(clientVerdictWait))
	}
}

func (c *Client) floorDenied(call *clientCall, cause floor.DenyCause) {
	err := fmt.Errorf("%w: %v", ErrClientFloorDenied, cause)
	if cause == 0 {
		err = fmt.Errorf("%w: %w", ErrClientFloorDenied, mcptt.ErrUnreachable)
	}
	call.floor.pressed = false
	c.emit(&ClientFloorDenied{Party: call.party, Cause: cause})
	c.doneAll(&call.floor.presses, err)
}
