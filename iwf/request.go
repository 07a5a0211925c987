package iwf

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
)

// request is one raise or cancel from the LMR system. A cancel is kept until it is
// answered, and a raise until it is refused or ended.
type request struct {
	Radio Unit `json:",omitzero"`
	User  mcptt.UserID
	// Job asks for one indicator.
	job.Job
	// Call is true while the request may go in an invitation or update.
	Call       bool             `json:",omitzero"`
	AnswerMode mcptt.AnswerMode `json:",omitzero"`
	// Stands is true for a raise that was granted.
	Stands bool `json:",omitzero"`
	// Tracked is true when the server that granted it tells presses apart.
	Tracked bool `json:",omitzero"`
	// Again is true when the button was pressed again before the answer came.
	Again bool `json:",omitzero"`
	// Crossed is true for a cancel once a raise was heard after any copy of it had left. The
	// server grants a later copy without ending what is newer than the first.
	Crossed bool `json:",omitzero"`

	// dropped is true for a job that is kept only until its last message is answered.
	dropped bool
	// unsent is true while no copy can be on the way, from this run or the one before.
	unsent bool
	// byNotice is true when the request went outside a call.
	byNotice bool
}

func (j *request) isAlert() bool { return j.Asked.Alert != mcptt.Absent }

// alertUser returns whose alert the job raises or cancels.
func (j *request) alertUser() mcptt.UserID { return cmp.Or(j.Asked.OriginatedBy, j.User) }

// conflicts reports whether it matters which of two jobs reaches the server first.
func (j *request) conflicts(other *request) bool {
	if j.IsRaise() == other.IsRaise() || j.isAlert() != other.isAlert() {
		return false
	}
	return !j.isAlert() || j.alertUser() == other.alertUser()
}

// contradicts reports whether news says other than the job asks.
func (j *request) contradicts(news mcptt.Indication) bool {
	if !j.isAlert() {
		return (news.Emergency != mcptt.Absent || news.ImminentPeril != mcptt.Absent) && news.CallType() != j.Asked.CallType()
	}
	return news.Alert != mcptt.Absent && news.Alert != j.Asked.Alert && cmp.Or(news.OriginatedBy, news.Caller) == j.alertUser()
}

// blocked keeps a raise and its cancel in order. The repeat of what stands waits for
// any cancel.
func (c *channel) blocked(j *request) bool {
	earlier := true
	for _, other := range c.Jobs {
		earlier = earlier && other != j
		if j.conflicts(other) && (other.Phase == job.Sent || j.Stands || earlier && !other.Stands) {
			return true
		}
	}
	return false
}

func (c *channel) findJob(match func(*request) bool) *request {
	for _, j := range slices.Backward(c.Jobs) {
		if !j.dropped && match(j) {
			return j
		}
	}
	return nil
}

func (c *channel) dropJobs(match func(*request) bool) {
	c.Jobs = slices.DeleteFunc(c.Jobs, func(j *request) bool {
		if !j.dropped && match(j) {
			j.dropped = true
			c.unsaved = true
		}
		return j.dropped && j.Phase != job.Sent
	})
}

// addJob replaces the radio's earlier word on the same thing. A state that stands is
// kept until its cancel has been granted. A cancel is never replaced by a raise: a copy
// of it may be on the way, which is harmless only once the server has seen it.
func (c *channel) addJob(j *request, asked mcptt.Indication) error {
	j.User, _ = c.userOf(j.Radio)
	j.Asked = asked
	replaced := func(old *request) bool {
		same := old.Radio == j.Radio && old.Level() == j.Level() && old.Asked.OriginatedBy == j.Asked.OriginatedBy
		if !old.IsRaise() {
			return same && !j.IsRaise() && old.Asked.Activation == j.Asked.Activation
		}
		return same && (j.IsRaise() || j.isAlert() || !old.Stands)
	}
	if len(c.Jobs) >= maxPerChannel && c.findJob(replaced) == nil {
		return errChannelFull
	}
	c.dropJobs(replaced)
	for _, earlier := range c.Jobs {
		if earlier.Phase == job.Resting && j.conflicts(earlier) {
			earlier.Want() // Its pause must not hold up this one.
		}
	}
	if !j.IsRaise() && (j.Lowers() != mcptt.Normal || j.Asked.Activation == 0) {
		j.Asked.Cancel = mcptt.CancelID(c.newActivation())
	}
	j.Asked.Caller, j.unsent = j.User, true
	j.Want()
	c.Jobs = append(c.Jobs, j)
	c.unsaved = true
	return nil
}

// rank returns a radio's own part in the emergency, for the floor.
func (c *channel) rank(radio Unit) (rank mcptt.CallType) {
	for _, j := range c.Jobs {
		switch {
		case j.dropped || j.Radio != radio || !j.IsRaise():
		case !j.isAlert():
			rank = max(rank, j.Level())
		case c.State == mcptt.Emergency:
			return mcptt.Emergency
		}
	}
	return rank
}

// launch sends a job in a call where one can carry it in its own user's name, and
// otherwise as a notice: the group's hearing of it never waits for a call.
func (c *channel) launch(j *request) {
	l := c.legOf(j.User)
	free := l != nil && l.State == leg.Established && !l.Updating() && l.To.User == j.User
	if c.Private() && l != nil && !free {
		return
	}
	j.Send(time.Time{})
	j.unsent, j.byNotice = false, false
	switch {
	case j.Call && l == nil && j.IsRaise():
		c.invite(j)
	case j.Call && free:
		l.ask(j)
	default:
		notice := &mcptt.Notice{Indication: j.Asked}
		if j.byNotice = true; c.hosted != nil && j.RaisesAlert() {
			notice.Organization = c.config.Organization
		}
		c.radios.asked.Ask(c, c.envelope(j.User, notice), purpose{channel: c, request: j})
	}
}

// answeredInCall ignores a call that has asked for nothing.
func (c *channel) answeredInCall(j *request, response *mcptt.Response) {
	if j == nil || !j.Asked.HasIndicator() || c.dropsStrayName(j, response) {
		return
	}
	status := response.Status
	// A call that has no media may still have raised the group's state.
	granted := status.OK() || !c.Private() && j.StandsDespite(response)
	if granted || leg.Unreached(status) || c.Private() {
		c.answered(j, granted, leg.Unreached(status) || status == mcptt.StatusRequestPending, response)
		return
	}
	j.Call, j.Phase, c.unsaved = false, job.Ready, true
	c.dropJobs(func(*request) bool { return false })
}

// dropsStrayName asks again under the function's identity, if the server has refused a
// stray's raise: a number must not cost an emergency.
func (c *channel) dropsStrayName(j *request, response *mcptt.Response) bool {
	refused := response.Status == mcptt.StatusForbidden || response.Status == mcptt.StatusNotFound
	if !refused || j.dropped || j.Stands || !j.IsRaise() || c.config.strayNumber(j.User) == 0 {
		return false
	}
	for _, b := range c.bursts {
		if b.user == j.User {
			b.user = c.config.Identity
		}
	}
	j.User, j.Asked.Caller, j.Phase, c.unsaved = c.config.Identity, c.config.Identity, job.Ready, true
	return true
}

func (c *channel) answered(j *request, granted, retry bool, response *mcptt.Response) {
	if c.dropsStrayName(j, response) {
		return
	}
	j.Answered()
	outcome := &Outcome{event: c.about(j.Radio), Asked: j.Asked, Err: response.Err()}
	news, over := !j.Stands, true
	switch {
	case j.dropped:
		news = false
	case granted:
		j.Pause, outcome.Err, over = 0, nil, !j.IsRaise()
		j.Tracked = response.Epoch != ""
	case retry:
		news, outcome.Retrying, over = j.Fail(c.now, response.RetryAfter, lastRetry) && news, true, false
	default:
		news = true
	}
	if news {
		c.emit(outcome)
	}
	switch {
	case !granted:
	case !j.Stands && (!j.dropped || !j.Again):
		c.granted(j)
	case j.Stands && !j.dropped && !j.isAlert() && j.Level() > c.State:
		c.raised(j)
	}
	c.dropJobs(func(other *request) bool { return over && other == j })
	cancelledMeanwhile := j.Stands && !granted && !j.isAlert() && response.Activation == j.Asked.Activation
	if cancelledMeanwhile && j.Level() == c.State && !slices.ContainsFunc(c.Causes, func(user mcptt.UserID) bool { return user != j.User }) {
		c.setState(mcptt.Normal, "")
		c.askAgain()
	}
}

// granted follows what the server has done: a raise affiliates (TS 23.283 10.6.4.1
// step 8).
func (c *channel) granted(j *request) {
	c.unsaved = true
	switch {
	case j.Again:
		j.Again, j.Asked.Activation = false, c.newActivation()
		j.Want()
	case j.IsRaise():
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
func (c *channel) raised(j *request) {
	if j.Overtaken {
		j.Want()
	} else if !j.isAlert() && j.Level() >= c.State {
		c.setState(j.Level(), j.User)
	}
}

// cancelled must not end what was raised after the cancel. The server tells all members
// of a cancel by notice (TS 24.379 12.1.3.2, 12.1.3.3), in order with the other news. Of
// one in a call its answer may be the only word, so that is believed, and then checked.
func (c *channel) cancelled(j *request) {
	crossed := j.Overtaken || j.Crossed
	toldInOrder := crossed && j.byNotice && len(c.Members) > 0
	if j.isAlert() {
		if of := j.alertUser(); c.config.isRadio(of) && j.Asked.OriginatedBy != "" {
			c.endRadioAlert(c.config.identify(j.User), func(raise *request) bool { return raise.User == of })
		} else if !toldInOrder {
			c.endAlert(of, j.User, 0)
		}
		return
	}
	c.dropJobs(func(other *request) bool { return other.Stands && other.Level() == j.Level() })
	if c.State != j.Level() || toldInOrder {
		return
	}
	if c.setState(mcptt.Normal, j.User); crossed {
		c.askAgain()
	}
}
