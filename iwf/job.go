package iwf

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// job is one raise or cancel from the LMR system. A cancel is kept until it is
// answered, and a raise until it is refused or ended.
type job struct {
	Radio Unit `json:",omitzero"`
	User  mcptt.UserID
	// Asked has one indicator.
	Asked mcptt.Indication
	// Call is true while the request may go in an invitation or update.
	Call       bool             `json:",omitzero"`
	AnswerMode mcptt.AnswerMode `json:",omitzero"`
	// Stands is true for a raise that was granted.
	Stands bool `json:",omitzero"`
	// Tracked is true when the server that granted it tells presses apart.
	Tracked bool `json:",omitzero"`
	// Again is true when the button was pressed again before the answer came.
	Again bool `json:",omitzero"`

	attempt
	// dropped is true for a job that is kept only until its last message is answered.
	dropped bool
	// unsent is true while no copy can be on the way, from this run or the one before.
	unsent bool
	// crossed is true when news to the contrary has come while the request was on its way.
	// Its answer may then be the older of the two.
	crossed bool
	// byNotice is true when the request went outside a call.
	byNotice bool
}

func stating(state mcptt.CallType, flag mcptt.Flag) mcptt.Indication {
	if state == mcptt.Emergency {
		return mcptt.Indication{Emergency: flag}
	}
	return mcptt.Indication{ImminentPeril: flag}
}

// state returns what the job raises or cancels; Normal stands for an alert.
func (j *job) state() mcptt.CallType {
	switch {
	case j.Asked.Emergency != mcptt.Absent:
		return mcptt.Emergency
	case j.Asked.ImminentPeril != mcptt.Absent:
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

func (j *job) isAlert() bool { return j.Asked.Alert != mcptt.Absent }

func (j *job) raises() bool { return j.Asked.Alert == mcptt.True || j.Asked.CallType() != mcptt.Normal }

// alertUser returns whose alert the job raises or cancels.
func (j *job) alertUser() mcptt.UserID { return cmp.Or(j.Asked.OriginatedBy, j.User) }

// conflicts reports whether it matters which of two jobs reaches the server first.
func (j *job) conflicts(other *job) bool {
	if j.raises() == other.raises() || j.isAlert() != other.isAlert() {
		return false
	}
	return !j.isAlert() || j.alertUser() == other.alertUser()
}

// contradicts reports whether news says other than the job asks.
func (j *job) contradicts(news mcptt.Indication) bool {
	if !j.isAlert() {
		return (news.Emergency != mcptt.Absent || news.ImminentPeril != mcptt.Absent) && news.CallType() != j.Asked.CallType()
	}
	return news.Alert != mcptt.Absent && news.Alert != j.Asked.Alert && cmp.Or(news.OriginatedBy, news.Caller) == j.alertUser()
}

// blocked keeps a raise and its cancel in order. The repeat of what stands waits for
// any cancel.
func (c *channel) blocked(j *job) bool {
	earlier := true
	for _, other := range c.Jobs {
		earlier = earlier && other != j
		if j.conflicts(other) && (other.flying || j.Stands || earlier && !other.Stands) {
			return true
		}
	}
	return false
}

func (c *channel) findJob(match func(*job) bool) *job {
	for _, j := range slices.Backward(c.Jobs) {
		if !j.dropped && match(j) {
			return j
		}
	}
	return nil
}

func (c *channel) dropJobs(match func(*job) bool) {
	c.Jobs = slices.DeleteFunc(c.Jobs, func(j *job) bool {
		if !j.dropped && match(j) {
			j.dropped, j.due = true, false
			c.changed()
		}
		return j.dropped && !j.flying
	})
}

// addJob replaces the radio's earlier word on the same thing. A state that stands is
// kept until its cancel has been granted. A cancel is never replaced by a raise: a copy
// of it may be on the way, which is harmless only once the server has seen it.
func (c *channel) addJob(j *job) error {
	replaced := func(old *job) bool {
		same := old.Radio == j.Radio && old.state() == j.state() && old.Asked.OriginatedBy == j.Asked.OriginatedBy
		if !old.raises() {
			return same && !j.raises() && old.Asked.Activation == j.Asked.Activation
		}
		return same && (j.raises() || j.isAlert() || !old.Stands)
	}
	if len(c.Jobs) >= maxPerChannel && c.findJob(replaced) == nil {
		return errChannelFull
	}
	c.dropJobs(replaced)
	for _, earlier := range c.Jobs {
		if !earlier.retryAt.IsZero() && j.conflicts(earlier) {
			earlier.due = true // Its pause must not hold up this one.
		}
	}
	j.Asked.Caller, j.due, j.unsent = j.User, true, true
	c.Jobs = append(c.Jobs, j)
	c.changed()
	return nil
}

// rank returns a radio's own part in the emergency, for the floor.
func (c *channel) rank(radio Unit) (rank mcptt.CallType) {
	for _, j := range c.Jobs {
		switch {
		case j.dropped || j.Radio != radio || !j.raises():
		case !j.isAlert():
			rank = max(rank, j.state())
		case c.State == mcptt.Emergency:
			return mcptt.Emergency
		}
	}
	return rank
}

// launch sends a job in a call where one can carry it in its own user's name, and
// otherwise as a notice: the group's hearing of it never waits for a call.
func (c *channel) launch(j *job) {
	l := c.legOf(j.User)
	free := l != nil && l.state == established && !l.updating && l.to.User == j.User
	if c.Private() && l != nil && !free {
		return
	}
	j.due, j.flying, j.unsent, j.retryAt = false, true, false, time.Time{}
	j.crossed, j.byNotice = false, false
	inCall := func(response *mcptt.Response) { c.answeredInCall(j, response) }
	switch {
	case j.Call && l == nil && j.raises():
		c.invite(j.User, j.Asked, j.AnswerMode, inCall)
	case j.Call && free:
		l.update(j.Asked, inCall)
	default:
		j.byNotice = true
		c.f.request(c.envelope(j.User), &mcptt.Notice{Indication: j.Asked}, func(response *mcptt.Response) {
			c.answered(j, response.Status.OK(), response.Status.Transient(), response)
		})
	}
}

func unreached(status mcptt.Status) bool {
	return status == mcptt.StatusTimeout || status == mcptt.StatusOverloaded
}

func (c *channel) answeredInCall(j *job, response *mcptt.Response) {
	status := response.Status
	// A call that has no media may still have raised the group's state.
	granted := status.OK() || !c.Private() && j.raises() && status != mcptt.StatusForbidden && response.CallType() == j.state()
	if granted || unreached(status) || c.Private() {
		c.answered(j, granted, unreached(status) || status == mcptt.StatusRequestPending, response)
		return
	}
	j.Call, j.due, j.flying = false, !j.dropped, false
	c.changed()
	c.Jobs = slices.DeleteFunc(c.Jobs, func(other *job) bool { return other == j && j.dropped })
}

func (c *channel) answered(j *job, granted, retry bool, response *mcptt.Response) {
	j.flying, c.stirred = false, true
	outcome := &Outcome{event: c.about(j.Radio), Asked: j.Asked, Err: response.Err()}
	news, over := !j.Stands, true
	switch {
	case j.dropped:
		news = false
	case granted:
		j.pause, outcome.Err, over = 0, nil, !j.raises()
		j.Tracked = response.Epoch != ""
	case retry:
		news, outcome.Retrying, over = j.retry(c.f.now, response.RetryAfter) && news, true, false
	default:
		news = true
	}
	if news {
		c.f.emit(outcome)
	}
	switch {
	case !granted:
	case !j.Stands && (!j.dropped || !j.Again):
		c.granted(j)
	case j.Stands && !j.dropped && !j.isAlert() && j.state() > c.State:
		c.raised(j)
	}
	c.dropJobs(func(other *job) bool { return over && other == j })
	cancelledMeanwhile := j.Stands && !granted && response.Activation == j.Asked.Activation
	if cancelledMeanwhile && j.state() == c.State && !slices.ContainsFunc(c.Causes, func(user mcptt.UserID) bool { return user != j.User }) {
		c.setState(mcptt.Normal, "")
		c.askAgain()
	}
}

// granted follows what the server has done: a raise affiliates (TS 23.283 10.6.4.1
// step 8).
func (c *channel) granted(j *job) {
	c.changed()
	switch {
	case j.Again:
		j.Again, j.due, j.Asked.Activation = false, true, c.f.newActivation()
	case j.raises():
		j.Stands, j.Call = true, false
		if !c.Private() {
			c.enrol(j.Radio, j.User).confirmed = true
		}
		c.raised(j)
	default:
		c.cancelled(j)
	}
}

// raised repeats a press that was crossed: the next answer says whether it still stands.
func (c *channel) raised(j *job) {
	if j.crossed {
		j.due = !j.dropped
	} else if !j.isAlert() && j.state() >= c.State {
		c.setState(j.state(), j.User)
	}
}

// cancelled must not end what was raised after the cancel. The server tells all members
// of a cancel by notice (TS 24.379 12.1.3.2, 12.1.3.3), in order with the other news. Of
// one in a call its answer may be the only word, so that is believed, and then checked.
func (c *channel) cancelled(j *job) {
	toldInOrder := j.crossed && j.byNotice && len(c.Members) > 0
	if j.isAlert() {
		if of := j.alertUser(); c.f.isRadio(of) && j.Asked.OriginatedBy != "" {
			c.endRadioAlert(c.f.identify(j.User), func(raise *job) bool { return raise.User == of })
		} else if !toldInOrder {
			c.endAlert(of, j.User, 0)
		}
		return
	}
	c.dropJobs(func(other *job) bool { return other.Stands && other.state() == j.state() })
	if c.State != j.state() || toldInOrder {
		return
	}
	if c.setState(mcptt.Normal, j.User); j.crossed {
		c.askAgain()
	}
}
