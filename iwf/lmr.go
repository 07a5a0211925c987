package iwf

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// fromLMR takes an input of the LMR system.
func (r *radios) fromLMR(in role.Input) error {
	switch in := in.(type) {
	case Speak:
		return inCall(r, in.Party, in, (*channel).speak)
	case Affiliate:
		return inChannel(r, in.Party, in, (*channel).affiliate)
	case Alert:
		return inChannel(r, r.withFallback(in.Party), in, (*channel).alert)
	case Move:
		return inChannel(r, r.withFallback(in.Party), in, (*channel).move)
	case Call:
		if in.Type != mcptt.Normal {
			in.Party = r.withFallback(in.Party)
		}
		return inChannel(r, in.Party, in, (*channel).call)
	case CancelAlert:
		return inChannel(r, r.withFallback(in.Party), in, (*channel).cancelAlertInput)
	case Cancel:
		return inChannel(r, r.withFallback(in.Party), in, (*channel).cancelInput)
	case Answer:
		return inCall(r, in.Party, in, (*channel).answer)
	case Hangup:
		return inCall(r, in.Party, in, (*channel).hangUp)
	case Press:
		return inChannel(r, in.Party, in.Radio, (*channel).press)
	case Release:
		return inCall(r, in.Party, in.Radio, (*channel).release)
	case Decide:
		return inCall(r, Party{Talkgroup: in.Talkgroup}, in, (*channel).decide)
	}
	return fmt.Errorf("%w: %T is not an input of the function", ErrBadInput, in)
}

func inChannel[In any](r *radios, party Party, in In, do func(*channel, In) error) error {
	c, err := r.channelOf(party)
	if err != nil {
		return err
	}
	return do(c, in)
}

func inCall[In any](r *radios, party Party, in In, do func(*channel, In) error) error {
	if c := r.byParty[party.channel()]; c != nil {
		return do(c, in)
	}
	return ErrNoCall
}

func (r *radios) withFallback(party Party) Party {
	if _, err := r.config.Mapping.GroupID(party.Talkgroup); err != nil && !party.Private() && r.config.Fallback != 0 {
		party.Talkgroup = r.config.Fallback
	}
	return party
}

var errNeedsTalkgroup = fmt.Errorf("%w: it needs a talkgroup", ErrBadInput)

func (c *channel) affiliate(in Affiliate) error {
	user, err := c.config.userOf(in.Radio)
	switch {
	case err != nil:
		return err
	case c.Private():
		return errNeedsTalkgroup
	case c.hosted != nil:
	case in.Leave:
		if m := c.findMember(user); m != nil {
			m.Leaving = true
			m.Want()
			c.changed()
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

// usable returns the location, or nil in place of one that would sink its alert.
func usable(location *mcptt.Location) *mcptt.Location {
	if !storable(location) || location != nil && location.Position != nil && !location.Position.Valid() {
		return nil
	}
	return location
}

func (c *channel) alert(in Alert) error {
	if c.Private() {
		return errNeedsTalkgroup
	}
	// One press is unanswered at a time, so that a cancel can name all that are on the way.
	if j := c.alertOf(in.Radio); j != nil && !j.Stands {
		j.Again, j.Asked.Location = true, cmp.Or(usable(in.Location), j.Asked.Location)
		if j.Phase != job.Sent {
			j.Want()
		}
		c.changed()
		return nil
	}
	user, _ := c.config.userOf(in.Radio)
	asked := mcptt.Indication{Alert: mcptt.True, Location: usable(in.Location), Activation: c.newActivation()}
	return c.addJob(&request{Radio: in.Radio, User: user, Job: job.Job{Asked: asked}})
}

func (c *channel) alertOf(radio Unit) *request {
	return c.findJob(func(j *request) bool { return j.Radio == radio && j.RaisesAlert() })
}

func (c *channel) move(in Move) error {
	j := c.alertOf(in.Radio)
	if j == nil || usable(in.Location) == nil {
		return fmt.Errorf("%w: it needs a standing alert and a location", ErrBadInput)
	}
	j.Asked.Location = in.Location
	c.changed()
	if j.Stands || j.Phase == job.Sent {
		c.Request(c.envelope(j.User, &mcptt.LocationReport{Emergency: true, Location: in.Location}))
	}
	return nil
}

func (c *channel) call(in Call) error {
	user, err := c.config.userOf(in.Radio)
	switch {
	case in.Type > mcptt.Emergency || in.Type == mcptt.ImminentPeril && c.Private():
		return fmt.Errorf("%w: no such call has the type %v", ErrBadInput, in.Type)
	case in.Type != mcptt.Normal:
		asked := in.Type.Indication(mcptt.True)
		asked.Activation = c.newActivation()
		return c.addJob(&request{Radio: in.Radio, User: user, Job: job.Job{Asked: asked}, Call: true, AnswerMode: in.AnswerMode})
	case err != nil:
		return err
	}
	_, err = c.join(user, in.AnswerMode)
	return err
}

// join returns the user's leg, for which it makes an ordinary call if need be.
func (c *channel) join(user mcptt.UserID, mode mcptt.AnswerMode) (*session, error) {
	if l := c.legOf(user); l != nil {
		return l, nil
	}
	if err := c.refuseOrdinary(); err != nil {
		return nil, err
	}
	return c.invite(&request{User: user, Job: job.Job{Asked: mcptt.Indication{Caller: user}}, AnswerMode: mode}), nil
}

func (c *channel) cancelAlertInput(in CancelAlert) error {
	if c.Private() {
		return errNeedsTalkgroup
	}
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
	user, err := c.config.userOf(radio)
	asked, raised := mcptt.Indication{Alert: mcptt.False}, c.alertOf(radio)
	if raised == nil && err != nil {
		return err
	}
	if c.withdrawShared(radio, user) {
		c.emit(&Outcome{event: c.about(radio), Asked: asked})
		return nil
	}
	// The cancel names a press, so that the server knows a late copy of it.
	asked.Activation = c.newActivation()
	earlier := c.findJob(func(j *request) bool {
		return j.Radio == radio && j.CancelsOwnAlert()
	})
	if earlier != nil && (raised == nil || raised.unsent) {
		asked.Activation = earlier.Asked.Activation
	} else if raised != nil {
		asked.Activation = raised.Asked.Activation
	}
	return c.addJob(&request{Radio: radio, User: user, Job: job.Job{Asked: asked}})
}

// withdrawShared ends a radio's alert without a word to the server, if the alert of
// another stands under the same identity, as those of unmapped radios do.
func (c *channel) withdrawShared(radio Unit, user mcptt.UserID) bool {
	if c.findJob(func(j *request) bool { return j.RaisesAlert() && j.User == user && j.Radio != radio }) == nil {
		return false
	}
	c.dropJobs(func(j *request) bool { return j.RaisesAlert() && j.Radio == radio })
	return true
}

func (c *channel) cancelAlertOf(radio, of Unit) error {
	user, err := c.config.userOf(radio)
	if err != nil {
		return err
	}
	asked := mcptt.Indication{Alert: mcptt.False}
	heard := slices.IndexFunc(c.Alerts, func(a heardAlert) bool { return c.config.identify(a.User).Unit == of })
	if raised := c.alertOf(of); raised != nil {
		if c.withdrawShared(of, raised.User) {
			c.emit(&Outcome{event: c.about(radio), Asked: asked})
			return nil
		}
		asked.OriginatedBy = raised.User
	} else if heard >= 0 {
		asked.OriginatedBy = c.Alerts[heard].User
	} else if asked.OriginatedBy, err = c.config.Mapping.UserID(of); err != nil {
		return err
	}
	return c.addJob(&request{Radio: radio, User: user, Job: job.Job{Asked: asked}})
}

func (c *channel) cancelInput(in Cancel) error {
	state := in.Type
	if state != mcptt.Emergency && (state != mcptt.ImminentPeril || c.Private()) {
		return fmt.Errorf("%w: the type %v cannot be cancelled", ErrBadInput, state)
	}
	own := c.findJob(func(j *request) bool { return j.Radio == in.Radio && j.Level() == state && j.IsRaise() }) != nil
	if _, err := c.config.userOf(in.Radio); err != nil && !own {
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
	user, _ := c.config.userOf(radio)
	return c.addJob(&request{Radio: radio, User: user, Job: job.Job{Asked: state.Indication(mcptt.False)}, Call: true})
}

func (c *channel) answer(Answer) error {
	if len(c.legs) == 0 || !c.legs[0].ringing {
		return ErrNoCall
	}
	c.legs[0].ringing = false
	c.ports.Open(c.legs[0])
	return nil
}

func (c *channel) hangUp(Hangup) error {
	waiting := c.findJob(func(j *request) bool { return j.Call && j.IsRaise() }) != nil
	if len(c.legs) == 0 && !waiting && c.hosted == nil {
		return ErrNoCall
	}
	if c.Private() {
		c.dropJobs(func(*request) bool { return true })
	}
	for _, j := range c.Jobs {
		j.Call, c.unsaved = false, true
	}
	for _, l := range slices.Clone(c.legs) {
		l.hangUp(declined(), nil)
	}
	if c.hosted != nil {
		c.hosted.EndCall()
	}
	return nil
}

func (c *channel) decide(in Decide) error {
	if c.hosted == nil {
		return fmt.Errorf("%w: the MCPTT server decides the floor of talkgroup %d", ErrBadInput, in.Talkgroup)
	}
	if !c.hosted.Decide(c.now, in.User, in.Granted) {
		return fmt.Errorf("%w: %s is not asking for the floor", ErrBadInput, in.User)
	}
	return nil
}
