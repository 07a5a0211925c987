package talk

import (
	"bytes"
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// verdictWait is how long a press waits for its verdict once the participant has stopped
// asking (TS 24.380 6.2.4.4.11).
const verdictWait = 1500 * time.Millisecond

// Floor is the floor participant of one call. A nil one is that of a call without floor control.
type Floor struct {
	buttons     *Buttons
	party       mcptt.Party
	media       part.MediaID
	config      floor.ParticipantConfig
	participant *floor.Participant
	// asked is true from a request until its denial, or the end of the turn.
	asked  bool
	giveUp time.Time
	talker mcptt.UserID
	// open is true in ambient listening; see [Floor.HoldOpen].
	open bool
}

// NewFloor returns the floor of a call that has started.
func (b *Buttons) NewFloor(party mcptt.Party, media part.MediaID, source mcptt.SSRC, options mcptt.FloorOptions) *Floor {
	f := &Floor{buttons: b, party: party, media: media, config: floor.ParticipantConfig{User: b.c.User, SSRC: source, Options: options}}
	f.Forget()
	return f
}

// Forget starts afresh without a word to the server, which cannot be reached.
func (f *Floor) Forget() {
	if f == nil {
		return
	}
	f.participant, _ = floor.NewParticipant(f.config) // The default timers are valid.
	f.asked, f.giveUp, f.talker = false, time.Time{}, ""
}

// Move gives the floor new ports.
func (f *Floor) Move(media part.MediaID) {
	if f != nil {
		f.media = media
	}
}

// MayTalk reports whether the user's speech is wanted.
func (f *Floor) MayTalk() bool { return f == nil || f.participant.MayTalk() }

// Talker returns the other user who has the floor, if that is known.
func (f *Floor) Talker() mcptt.UserID { return cmp.Or(f, &Floor{}).talker }

// Deadline returns the next timer.
func (f *Floor) Deadline() time.Time {
	if f == nil {
		return time.Time{}
	}
	return deadline.Earliest(f.participant.Deadline(), f.giveUp)
}

// Expire fires the timers that are due.
func (f *Floor) Expire() Outcome {
	c := f.buttons.c
	if c.Due(f.giveUp) {
		return f.apply(append([]floor.Effect{&floor.TimedOut{}}, f.participant.Step(c.Now, floor.Release{})...))
	}
	return f.apply(f.participant.Expire(c.Now))
}

// Follow asks for the floor or gives it up, as the button is held or not. With wait, it does not
// ask yet. It shows the user's position only if the profile says so.
func (f *Floor) Follow(wait bool) {
	if f == nil {
		return
	}
	if f.open {
		if !f.asked && !wait {
			f.awaitGrant()
		}
		return
	}
	if held := f.buttons.Held(f.party, mcptt.ViaServer); held == f.asked || held && wait {
		return
	} else if !held {
		f.Step(floor.Release{})
		return
	}
	f.participant.Step(f.buttons.c.Now, floor.SetAlias{Alias: floor.FunctionalAlias(f.buttons.c.Alias)})
	var press floor.Press
	if position := f.buttons.c.Position(); position != nil && f.buttons.c.Profile.Has(group.AllowLocationWhenTalking) {
		press.Location = floor.LocationAt(*position)
	}
	f.Step(press)
}

// Outcome is what a step of the floor means for its call.
type Outcome struct {
	// Source, unless zero, is the SSRC that the server has given to the user's speech.
	Source mcptt.SSRC
	// Silent is true when the server did not answer.
	Silent bool
	// Indicator, unless zero, is that of the latest grant, Floor Taken or Floor Idle, and Idle says
	// that it was the last of these.
	Indicator floor.Indicator
	Idle      bool
	// Refused is true when the floor was denied or revoked.
	Refused bool
}

// Step gives the participant an input, at the priority that the call and the user now have.
func (f *Floor) Step(in floor.Input) Outcome {
	if f == nil {
		return Outcome{}
	}
	switch in := in.(type) {
	case floor.Answered:
		f.asked = f.asked && (!in.Refused || f.participant.MayTalk())
	case floor.Press, floor.ImplicitRequest:
		f.asked = true
	case floor.Release:
		f.asked = false
	}
	now := f.buttons.c.Now
	f.participant.Step(now, floor.SetCallType{Type: f.buttons.distress.Status(f.party).State})
	f.participant.Step(now, floor.SetRank{Rank: f.buttons.distress.Granted(f.party)})
	outcome := f.apply(f.participant.Step(now, in))
	if _, inAnswer := in.(floor.Answered); inAnswer {
		outcome.Indicator = 0 // An SDP answer has none.
	}
	return outcome
}

func (f *Floor) apply(effects []floor.Effect) (outcome Outcome) {
	for _, e := range effects {
		switch e := e.(type) {
		case *floor.Send:
			f.buttons.c.SendFloor(f.media, nil, bytes.Clone(e.Packet), false)
		case *floor.Granted:
			f.talker, outcome.Source, outcome.Indicator, outcome.Idle = "", e.AudioSSRC, e.Indicator, false
		case *floor.Taken:
			f.talker, outcome.Indicator, outcome.Idle = e.User, e.Indicator, false
		case *floor.TalkerLeft:
			if f.talker == e.User {
				f.talker = ""
			}
		case *floor.Idle:
			f.talker, outcome.Indicator, outcome.Idle = "", e.Indicator, true
		case *floor.TimedOut:
			// While the server is in doubt, the request is made again, here or directly.
			if f.asked, outcome.Silent = false, true; f.buttons.signOn.Doubted() {
				continue
			}
		case *floor.Denied, *floor.Revoked:
			f.asked, outcome.Refused = false, true
		}
		if !f.open {
			f.buttons.Tell(f.party, mcptt.ViaServer, e)
		}
	}
	if f.asked && f.participant.Status() == floor.StatusNoPermission {
		f.giveUp = cmp.Or(f.giveUp, f.buttons.c.Now.Add(verdictWait))
	} else {
		f.giveUp = time.Time{}
	}
	return outcome
}
