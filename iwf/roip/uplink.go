package roip

import (
	"errors"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/pcm"
	"github.com/mcptt-go/sdk/iwf/roip/internal/dtmf"
	"github.com/mcptt-go/sdk/mcptt"
)

// pressPause is how soon the floor is asked for again. A radio does not learn that it has
// been refused, and talks on.
const pressPause = time.Second

// uplink tells the gateway what the radios of one channel do.
type uplink struct {
	gateway Gateway
	// party has no radio: every burst begins without a name.
	party   iwf.Party
	encoder *pcm.Encoder
	log     *faults
	busy    bool

	// talking is true from press to release, and last is that burst's latest signal.
	talking   bool
	last      dtmf.Signal
	pressedAt time.Time
	// granted is the request of the MCPTT user who has a floor that we decide; nil if none has.
	granted *iwf.FloorRequested
	// unanswered holds the raises in a radio's name that have no final outcome yet.
	unanswered map[raise]bool
}

// raise is a radio's alert, or else its emergency call.
type raise struct {
	radio iwf.Unit
	alert bool
}

func (u *uplink) do(now time.Time, in iwf.Input) {
	u.log.report(now, "the gateway refuses an input", u.gateway.Do(in))
}

func (u *uplink) setBusy(now time.Time, busy bool) {
	if busy != u.busy {
		u.busy = busy
		u.do(now, iwf.Busy{Talkgroup: u.party.Talkgroup, Busy: busy})
	}
}

func (u *uplink) press(now time.Time) {
	u.talking, u.pressedAt = true, now
	if u.do(now, iwf.Press{Party: u.party}); u.last.Unit != 0 {
		u.identify(now)
	}
}

func (u *uplink) speak(now time.Time, samples []int16) {
	inputs, err := u.encoder.Encode(u.party, samples)
	u.send(now, inputs, err)
}

func (u *uplink) send(now time.Time, inputs []iwf.Speak, unencoded error) {
	u.log.report(now, "sound cannot be encoded", unencoded)
	for _, speak := range inputs {
		err := u.gateway.Do(speak)
		if (errors.Is(err, iwf.ErrFloorDenied) || errors.Is(err, iwf.ErrNoCall)) && now.Sub(u.pressedAt) >= pressPause {
			u.press(now)
			err = u.gateway.Do(speak)
		}
		u.log.report(now, "a radio's speech is lost", err)
	}
}

func (u *uplink) release(now time.Time) {
	if u.talking {
		inputs, err := u.encoder.Flush(u.party)
		u.send(now, inputs, err)
		u.do(now, iwf.Release{Party: u.party})
		u.talking, u.last = false, dtmf.Signal{}
	}
}

func (u *uplink) radio(unit iwf.Unit) iwf.Party {
	return iwf.Party{Talkgroup: u.party.Talkgroup, Radio: unit}
}

func (u *uplink) identify(now time.Time) {
	if err := u.gateway.Do(iwf.Identify{Party: u.radio(iwf.Unit(u.last.Unit))}); !errors.Is(err, iwf.ErrNoCall) {
		u.log.report(now, "the gateway refuses an input", err)
	}
}

// signal names the burst, and for the emergency button raises a call and an alert.
func (u *uplink) signal(now time.Time, signal dtmf.Signal) {
	if u.last = signal; signal.Emergency {
		u.raise(now, raise{radio: iwf.Unit(signal.Unit)})
		u.raise(now, raise{radio: iwf.Unit(signal.Unit), alert: true})
		u.pressedAt = time.Time{} // If the burst was refused, it now has a better claim.
	} else {
		u.identify(now)
	}
	if !u.talking {
		u.last = dtmf.Signal{}
	}
}

func (u *uplink) raise(now time.Time, r raise) {
	var in iwf.Input = iwf.Identify{Party: u.radio(r.radio), Type: mcptt.Emergency}
	if r.alert {
		in = iwf.Alert{Party: u.radio(r.radio)}
	}
	err := u.gateway.Do(in)
	if u.log.report(now, "a radio's emergency has not been taken", err); err == nil && r.radio != 0 {
		u.unanswered[r] = true
	}
}

// answered raises in the gateway's name what was refused in the radio's. The radio cannot be
// told, and could have had the same by leaving its number out.
func (u *uplink) answered(now time.Time, outcome *iwf.Outcome) {
	u.log.report(now, "a radio's emergency has not been taken", outcome.Err)
	r := raise{outcome.Radio, outcome.Asked.Alert == mcptt.True}
	if outcome.Retrying || !u.unanswered[r] {
		return
	}
	if delete(u.unanswered, r); outcome.Err != nil {
		u.raise(now, raise{alert: r.alert})
	}
}

// hear follows the call, and decides the floor of a group that the LMR system defines: it is
// the first talker's, until one of higher rank asks.
func (u *uplink) hear(now time.Time, event iwf.Event) {
	switch e := event.(type) {
	case *iwf.CallStarted:
		u.encoder.Modes = e.Modes
	case *iwf.CallEnded:
		u.granted = nil
		u.log.report(now, "a call has failed", e.Err)
	case *iwf.FloorIdle, *iwf.FloorGranted:
		u.granted = nil
	case *iwf.Outcome:
		if e.Asked.HasIndicator() {
			u.answered(now, e)
		} else {
			u.log.report(now, "the gateway is not affiliated to the group", e.Err)
		}
	case *iwf.FloorRequested:
		free := u.granted == nil || u.granted.By == e.By || e.Rank > u.granted.Rank
		grant := free && (!u.talking || e.Rank != mcptt.Normal && !u.last.Emergency)
		if u.do(now, iwf.Decide{Talkgroup: e.Talkgroup, User: e.By.User, Granted: grant}); grant {
			u.granted = e
		}
	}
}
