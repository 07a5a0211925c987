package iwf

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// lmrInput is an input of the LMR system, which knows what to do in its party's channel.
type lmrInput interface {
	channel() Party
	apply(*channel) error
}

// channel returns the party that names a channel: in a talkgroup, with no radio.
func (p Party) channel() Party {
	if p.Private() {
		return p
	}
	return Party{Talkgroup: p.Talkgroup}
}

func (in Decide) channel() Party { return Party{Talkgroup: in.Talkgroup} }
func (in Busy) channel() Party   { return Party{Talkgroup: in.Talkgroup} }

func (r *radios) fromLMR(in role.Input) error {
	var urgent, inCall, inTalkgroup bool
	switch in := in.(type) {
	case Remap:
		return r.remap(in.Mapping)
	case Identify:
		urgent, inTalkgroup = in.Type != mcptt.Normal, true
	case Alert, CancelAlert, Move:
		urgent, inTalkgroup = true, true
	case Cancel:
		urgent = true
	case Call:
		urgent = in.Type != mcptt.Normal
	case Speak, Answer, Hangup, Release, Decide:
		inCall = true
	case Affiliate, Busy:
		inTalkgroup = true
	case Press:
	default:
		return fmt.Errorf("%w: %T is not an input of the function", ErrBadInput, in)
	}
	typed, _ := in.(lmrInput)
	party := typed.channel()
	if _, kind := r.config.Mapping.toURI(numberKey{true, uint64(party.Talkgroup)}); kind == 0 && urgent && !party.Private() {
		party.Talkgroup = cmp.Or(r.config.Fallback, party.Talkgroup)
	}
	if inTalkgroup && party.Private() {
		return fmt.Errorf("%w: it needs a talkgroup", ErrBadInput)
	}
	if inCall && r.byParty[party] == nil {
		return ErrNoCall
	}
	c, err := r.channelOf(party)
	if err != nil {
		return err
	}
	return typed.apply(c)
}

func (in Affiliate) apply(c *channel) error {
	user, err := c.userOf(in.Radio)
	switch {
	case err != nil || c.hosted != nil:
		return err
	case in.Leave:
		if m := c.findMember(user); m != nil {
			m.Leaving, c.unsaved = true, true
			m.Want()
		}
	default:
		if err := c.refuseOrdinary(); err != nil {
			return err
		}
		if m := c.enrol(in.Radio, user); !m.confirmed || m.Phase == job.Sent {
			m.Want()
		}
	}
	return nil
}

// usable returns the location, or nil in place of one that would sink its alert. One with
// a NaN, or a year beyond 9999, could not be stored.
func usable(location *mcptt.Location) *mcptt.Location {
	if _, err := json.Marshal(location); err != nil || location != nil && location.Position != nil && !location.Position.Valid() {
		return nil
	}
	return location
}

func (in Alert) apply(c *channel) error {
	// One press is unanswered at a time, so that a cancel can name all that are on the way.
	if j := c.alertOf(in.Radio); j != nil && !j.Stands {
		j.Again, j.Asked.Location, c.unsaved = true, cmp.Or(usable(in.Location), j.Asked.Location), true
		j.Wake(c.now, true)
		return nil
	}
	asked := mcptt.Indication{Alert: mcptt.True, Location: usable(in.Location), Activation: c.newActivation()}
	return c.addJob(&request{Radio: in.Radio}, asked)
}

func (c *channel) alertOf(radio Unit) *request {
	return c.findJob(func(j *request) bool { return j.Radio == radio && j.RaisesAlert() })
}

func (in Move) apply(c *channel) error {
	j := c.alertOf(in.Radio)
	if j == nil || usable(in.Location) == nil {
		return fmt.Errorf("%w: it needs a standing alert and a location", ErrBadInput)
	}
	j.Asked.Location, c.unsaved = in.Location, true
	if j.Stands || j.Phase == job.Sent {
		c.Request(c.envelope(j.User, &mcptt.LocationReport{Emergency: true, Location: in.Location}))
	}
	return nil
}

func (in Call) apply(c *channel) error {
	user, err := c.userOf(in.Radio)
	switch {
	case in.Type > mcptt.Emergency || in.Type == mcptt.ImminentPeril && c.Private():
		return fmt.Errorf("%w: no such call has the type %v", ErrBadInput, in.Type)
	case in.Type != mcptt.Normal:
		asked := in.Type.Indication(mcptt.True)
		asked.Activation = c.newActivation()
		return c.addJob(&request{Radio: in.Radio, Call: true, AnswerMode: in.AnswerMode}, asked)
	case err != nil:
		return err
	}
	return c.join(user, in.AnswerMode)
}

// join makes an ordinary call, unless the user has a leg.
func (c *channel) join(user mcptt.UserID, mode mcptt.AnswerMode) error {
	if c.legOf(user) != nil {
		return nil
	}
	if err := c.refuseOrdinary(); err != nil {
		return err
	}
	c.invite(&request{User: user, Job: job.Job{Asked: mcptt.Indication{Caller: user}}, AnswerMode: mode})
	return nil
}

func (in CancelAlert) apply(c *channel) error {
	if in.Of != 0 && in.Of != in.Radio {
		return c.cancelAlertOf(in.Radio, in.Of)
	}
	raised := c.findJob(func(j *request) bool { return j.Radio == in.Radio && j.Asked.CallType() != mcptt.Normal })
	if err := c.cancelOwnAlert(in.Radio); err != nil || !c.config.OneCancel || raised == nil {
		return err
	}
	return c.cancel(in.Radio, raised.Level())
}

func (c *channel) cancelOwnAlert(radio Unit) error {
	user, err := c.userOf(radio)
	asked, raised := mcptt.Indication{Alert: mcptt.False}, c.alertOf(radio)
	if raised == nil && err != nil {
		return err
	}
	if c.withdrawShared(radio, radio, user) {
		return nil
	}
	// The cancel names a press, so that the server knows a late copy of it.
	asked.Activation = c.newActivation()
	earlier := c.findJob(func(j *request) bool { return j.Radio == radio && j.CancelsOwnAlert() })
	if earlier != nil && (raised == nil || raised.unsent) {
		asked.Activation = earlier.Asked.Activation
	} else if raised != nil {
		asked.Activation = raised.Asked.Activation
	}
	return c.addJob(&request{Radio: radio}, asked)
}

// withdrawShared ends a radio's alert without a word to the server, if the alert of
// another stands under the same identity, as those of strays do whose names the server refuses.
func (c *channel) withdrawShared(by, radio Unit, user mcptt.UserID) bool {
	if c.findJob(func(j *request) bool { return j.RaisesAlert() && j.User == user && j.Radio != radio }) == nil {
		return false
	}
	c.dropJobs(func(j *request) bool { return j.RaisesAlert() && j.Radio == radio })
	c.emit(&Outcome{event: c.about(by), Asked: mcptt.Indication{Alert: mcptt.False}})
	return true
}

func (c *channel) cancelAlertOf(radio, of Unit) error {
	_, err := c.userOf(radio)
	if err != nil {
		return err
	}
	asked := mcptt.Indication{Alert: mcptt.False}
	heard := slices.IndexFunc(c.Alerts, func(a heardAlert) bool { return c.config.identify(a.User).Unit == of })
	if raised := c.alertOf(of); raised != nil {
		if c.withdrawShared(radio, of, raised.User) {
			return nil
		}
		asked.OriginatedBy = raised.User
	} else if heard >= 0 {
		asked.OriginatedBy = c.Alerts[heard].User
	} else if asked.OriginatedBy, err = c.config.Mapping.UserID(of); err != nil {
		return err
	}
	return c.addJob(&request{Radio: radio}, asked)
}

func (in Cancel) apply(c *channel) error {
	state := in.Type
	if state != mcptt.Emergency && (state != mcptt.ImminentPeril || c.Private()) {
		return fmt.Errorf("%w: the type %v cannot be cancelled", ErrBadInput, state)
	}
	own := c.findJob(func(j *request) bool { return j.Radio == in.Radio && j.Level() == state && j.IsRaise() }) != nil
	if _, err := c.userOf(in.Radio); err != nil && !own {
		return err
	}
	if c.config.shown(c.State) == state && !own {
		state = c.State
	}
	if err := c.cancel(in.Radio, state); err != nil || !c.config.OneCancel || c.alertOf(in.Radio) == nil {
		return err
	}
	return c.cancelOwnAlert(in.Radio)
}

func (c *channel) cancel(radio Unit, state mcptt.CallType) error {
	return c.addJob(&request{Radio: radio, Call: true}, state.Indication(mcptt.False))
}

func (Answer) apply(c *channel) error {
	if len(c.legs) == 0 || !c.legs[0].ringing {
		return ErrNoCall
	}
	c.legs[0].ringing = false
	c.ports.Open(c.legs[0])
	return nil
}

func (Hangup) apply(c *channel) error {
	waiting := c.findJob(func(j *request) bool { return j.Call && j.IsRaise() }) != nil
	if len(c.legs)+len(c.bursts) == 0 && !waiting && c.hosted == nil {
		return ErrNoCall
	}
	if c.Private() {
		c.dropJobs(func(*request) bool { return true })
	}
	for _, j := range c.Jobs {
		j.Call, c.unsaved = false, true
	}
	for _, b := range slices.Backward(c.bursts) {
		c.silence(b, ErrNoCall)
	}
	for _, l := range slices.Clone(c.legs) {
		l.hangUp(declined(), nil)
	}
	if c.hosted != nil {
		c.hosted.EndCall()
	}
	return nil
}

func (in Decide) apply(c *channel) error {
	if c.hosted == nil {
		return fmt.Errorf("%w: the MCPTT server decides the floor of talkgroup %d", ErrBadInput, in.Talkgroup)
	}
	if !c.hosted.Decide(c.now, in.User, in.Granted) {
		return fmt.Errorf("%w: %s is not asking for the floor", ErrBadInput, in.User)
	}
	return nil
}
