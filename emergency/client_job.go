package emergency

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// clientPatience is how long a Notice may go unanswered before it is repeated. A
	// transport gives up only after 32 s, which is too long for an alert.
	clientPatience = 4 * time.Second
	// clientVerdictWait is how long the Receipt or Info that follows a 200 may take.
	clientVerdictWait = time.Second
	// clientCarriedWait is how long an alert waits for the call that carries it.
	clientCarriedWait = time.Second
	clientLastRetry   = 4 * time.Second
	clientGlareRetry  = 200 * time.Millisecond
	clientMaxWaiters  = 64
)

// The phases of a job, by names that no variable hides.
const (
	clientReady    = job.Ready
	clientSent     = job.Sent
	clientAccepted = job.Accepted
	clientResting  = job.Resting
)

// clientJob is a request that the server has yet to settle.
type clientJob struct {
	job.Job
	id       ClientRequestID
	party    mcptt.Party
	commands []mcptt.CommandID
	// denied records a Receipt that says that the alert to be cancelled still stands.
	denied bool
	// inOrder is true when it was answered in a call, which keeps news of the state in
	// order. News of an alert travels outside it.
	inOrder bool
	// A cancel is needless once its state was heard to end, and outdated once another user
	// was heard to declare it.
	needless, outdated bool
	// ended is true when the state that it raises was heard to end while it was under way.
	ended bool
	// peril is true when an imminent peril was the last state heard of, behind the emergency that it cancels.
	peril bool
}

// byNotice reports whether the job is sure not to travel in a call.
func (j *clientJob) byNotice() bool { return j.Level() == mcptt.Normal }

func clientDropAlert(j *clientJob) { j.Asked.Alert, j.Asked.OriginatedBy = mcptt.Absent, "" }

func clientDropCall(j *clientJob) {
	if j.IsRaise() && !j.RaisesAlert() {
		j.Asked.Alert = mcptt.Absent
	}
	j.Asked.Emergency, j.Asked.ImminentPeril = mcptt.Absent, mcptt.Absent
}

func (c *Client) job(id ClientRequestID) *clientJob {
	if i := slices.IndexFunc(c.jobs, func(j *clientJob) bool { return j.id == id }); i >= 0 {
		return c.jobs[i]
	}
	return nil
}

func (c *Client) waits(party mcptt.Party, match func(*clientJob) bool) bool {
	return slices.ContainsFunc(c.jobs, func(j *clientJob) bool { return j.party == party && match(j) })
}

func (c *Client) queue(party mcptt.Party, ask mcptt.Indication, commands ...mcptt.CommandID) *clientJob {
	commands = slices.DeleteFunc(commands, func(id mcptt.CommandID) bool { return id == 0 })
	for ; len(commands) > clientMaxWaiters; commands = commands[1:] {
		c.done(commands[0], ErrClientLimit)
	}
	c.lastRequest++
	j := &clientJob{Job: job.Job{Asked: ask}, id: c.lastRequest, party: party, commands: commands}
	j.Want()
	c.jobs = append(c.jobs, j)
	return j
}

func (c *Client) send(job *clientJob) {
	// The late receipt of an earlier copy must not hide another user's newer alert. If this copy
	// ends that alert, a notice says so.
	overtaken := job.Overtaken && job.byNotice() && job.CancelsAlert() && !job.CancelsOwnAlert()
	job.Send(time.Time{})
	job.Overtaken = overtaken
	job.denied, job.inOrder, job.ended = false, false, false
	if job.byNotice() {
		job.Due = c.now.Add(clientPatience)
	} else if job.RaisesAlert() {
		job.Due = c.now.Add(clientCarriedWait)
	}
	if job.CancelsAlert() {
		c.party(job.party).cancelled = c.now
	}
	c.emit(&ClientRequest{ID: job.id, Party: job.party, Indication: job.Asked})
}

func (c *Client) redirect(in ClientRedirect) {
	from := c.find(in.From)
	if from == nil || in.From == in.To || !clientValidParty(in.To) {
		return
	}
	to := c.party(in.To)
	to.alert, to.call, to.confirmed = max(to.alert, from.alert), max(to.call, from.call), max(to.confirmed, from.confirmed)
	to.alerting, to.raised = to.alerting || from.alerting, to.raised || from.raised
	from.alerting, from.raised = false, false
	for _, job := range c.jobs {
		if job.party == in.From {
			job.party = in.To
		}
	}
}

func (c *Client) finish(job *clientJob, err error) {
	c.jobs = slices.DeleteFunc(c.jobs, func(j *clientJob) bool { return j == job })
	for _, command := range job.commands {
		c.done(command, err)
	}
}

// replace takes one part out of the matching jobs, and returns their commands.
// What is left of a job is sent anew, so that no late answer is taken for its own.
func (c *Client) replace(party mcptt.Party, match func(*clientJob) bool, drop func(*clientJob)) []mcptt.CommandID {
	var commands []mcptt.CommandID
	for _, job := range slices.Clone(c.jobs) {
		if job.party != party || !match(job) {
			continue
		}
		commands, job.commands = append(commands, job.commands...), nil
		c.finish(job, nil)
		if drop(job); job.Asked.HasIndicator() {
			c.queue(party, job.Asked).Overtaken = job.Overtaken
		}
	}
	return commands
}

func (c *Client) withdraw(party mcptt.Party, match func(*clientJob) bool, drop func(*clientJob)) {
	for _, command := range c.replace(party, match, drop) {
		c.done(command, ErrClientWithdrawn)
	}
}

// dropOutdatedCancels keeps a cancel from being sent again when it might end what was raised
// after it. Its CancelID helps only at a server that had the first copy, and knows of them.
func (c *Client) dropOutdatedCancels() {
	for _, job := range slices.Clone(c.jobs) {
		if job.Phase != clientReady || !job.needless && !job.outdated {
			continue
		}
		var err error
		if !job.needless {
			err = ErrClientOutdated
			c.emit(&ClientFailure{Party: job.party, Indication: job.Asked, Err: err})
		}
		for _, command := range c.replace(job.party, func(j *clientJob) bool { return j == job }, clientDropCall) {
			c.done(command, err)
		}
	}
}

func (c *Client) overdue(job *clientJob) {
	switch {
	case job.Phase == clientAccepted:
		c.noVerdict(job)
	case job.Phase == clientSent && !job.byNotice():
		job.Due = time.Time{}
		c.sendAlertAlone(job)
	case job.Phase == clientSent:
		c.emit(&ClientFailure{Party: job.party, Indication: job.Asked, Err: mcptt.Respond(mcptt.StatusTimeout).Err(), Retrying: true})
		job.Phase = clientReady
	default:
		job.Phase = clientReady
	}
}

func (c *Client) answered(in ClientAnswer) {
	job := c.job(in.Request)
	if job == nil || in.Response == nil || !in.Response.Status.Final() || job.Phase == clientAccepted {
		return
	}
	p, response := c.party(job.party), in.Response
	switch {
	case response.Status.OK() && job.IsRaise():
		c.granted(p, job, response)
	case response.Status.OK():
		c.cancelAccepted(job, response)
	case clientWorthRepeating(job, response):
		c.standsRegardless(p, job, response)
		c.rest(job, response, in.err())
	case job.IsRaise():
		c.standsRegardless(p, job, response)
		c.refused(p, job, response, in.err())
	default:
		c.cancelSettled(job, response.Indication, mcptt.True, in.err())
	}
}

// standsRegardless notes an emergency that the server has recorded although it could
// not give the call.
func (c *Client) standsRegardless(p *clientParty, job *clientJob, response *mcptt.Response) {
	if level := job.Raises(); job.StandsDespite(response) && !job.ended {
		c.enter(p, level, c.user)
		p.own = level
	}
}

// clientWorthRepeating takes a 480 from a user as that user's answer.
func clientWorthRepeating(job *clientJob, response *mcptt.Response) bool {
	if job.party.Private() && response.Status == mcptt.StatusUnavailable {
		return false
	}
	return response.Status.Transient() || response.Status == mcptt.StatusNoSession ||
		response.Status == mcptt.StatusNotFound && response.Has(mcptt.WarningUnknownUser)
}

func (c *Client) rest(job *clientJob, response *mcptt.Response, err error) {
	if job.Phase == clientResting {
		return
	}
	wait := clientGlareRetry
	if response.Status != mcptt.StatusRequestPending {
		job.Fail(c.now, response.RetryAfter, clientLastRetry)
		wait = job.Pause
		c.emit(&ClientFailure{Party: job.party, Indication: job.Asked, Err: err, Retrying: true})
		c.sendAlertAlone(job)
	}
	wait -= time.Duration(c.random.Int64N(int64(wait / 4)))
	job.Phase, job.Due = clientResting, c.now.Add(max(wait, min(response.RetryAfter, clientLastRetry)))
}

// sendAlertAlone keeps a group's alert from sharing the fate of the call that
// carried it.
func (c *Client) sendAlertAlone(job *clientJob) {
	if job.RaisesAlert() && job.Raises() != mcptt.Normal && !job.party.Private() {
		clientDropAlert(job)
		c.queue(job.party, mcptt.Indication{Alert: mcptt.True, Activation: job.Asked.Activation})
	}
}

// granted follows TS 24.379 12.1.1.1, 6.2.8.1.4 and 6.2.8.3.4.
func (c *Client) granted(p *clientParty, job *clientJob, response *mcptt.Response) {
	infoPending := response.Has(mcptt.WarningInfoPending)
	c.finish(job, nil)
	switch level := job.Raises(); {
	case level == mcptt.ImminentPeril && response.Emergency == mcptt.True:
		c.enter(p, mcptt.Emergency, "")
	case level == mcptt.ImminentPeril && infoPending:
	case level != mcptt.Normal:
		c.enter(p, level, c.user)
		p.own = level
	}
	switch {
	case !job.RaisesAlert():
	case infoPending:
		rest := c.queue(p.Party, mcptt.Indication{Alert: mcptt.True, Activation: job.Asked.Activation})
		rest.Phase, rest.Due = clientAccepted, c.now.Add(clientVerdictWait)
	default:
		if p.alerting, p.confirmed = true, job.Asked.Activation; job.Overtaken {
			c.repeatAlert(p)
		}
	}
}

// refused follows TS 24.379 12.1.1.1, 6.2.8.1.5 and 6.2.8.3.5. The emergency state
// stays, and so does what the server granted earlier, unless it says otherwise.
func (c *Client) refused(p *clientParty, job *clientJob, response *mcptt.Response, err error) {
	c.emit(&ClientFailure{Party: job.party, Indication: job.Asked, Err: err})
	c.sendAlertAlone(job)
	c.finish(job, err)
	if job.RaisesAlert() && p.alerting {
		if response.Activation != 0 && response.Activation == job.Asked.Activation {
			p.confirmed = 0 // The server holds no alert of the user's.
		}
		p.alert, p.alerting = cmp.Or(p.confirmed, p.alert), p.confirmed != 0
	}
	if job.Raises() == mcptt.Emergency && response.Emergency == mcptt.False && p.own == mcptt.Emergency {
		// A server that names the press speaks of that alone, and no refusal ends another user's emergency.
		shared := slices.ContainsFunc(p.causes, func(by mcptt.UserID) bool { return by != "" && by != c.user })
		if p.own = mcptt.Normal; response.Activation == 0 && !shared || p.Private() {
			c.lower(p, mcptt.Emergency, "")
		}
	}
	if p.Private() && p.state == mcptt.Normal {
		p.alerting = false
	}
}

// cancelAccepted handles the 200 to a cancel. In a call that is the verdict, but
// for the alert's part under warning 149. To a Notice, the Receipt is.
func (c *Client) cancelAccepted(job *clientJob, response *mcptt.Response) {
	job.inOrder = response.Answer != nil
	if response.Answer != nil && (!job.CancelsAlert() || !response.Has(mcptt.WarningInfoPending)) {
		c.cancelSettled(job, response.Indication, mcptt.False, nil)
		return
	}
	job.Phase, job.Due = clientAccepted, c.now.Add(clientVerdictWait)
}

// noVerdict goes on without the Receipt or Info. A 200 grants a cancel of one
// thing; of two it may have granted either, so each is asked for again.
func (c *Client) noVerdict(job *clientJob) {
	switch {
	case job.IsRaise() && job.party.Private():
		c.finish(job, nil)
	case job.IsRaise():
		job.Phase = clientReady
	case job.CancelsAlert() && !job.byNotice() && !job.party.Private():
		alert := *job
		clientDropCall(&alert)
		c.queue(job.party, alert.Asked).Overtaken = job.Overtaken
		clientDropAlert(job)
		job.Phase = clientReady
	default:
		c.cancelSettled(job, mcptt.Indication{}, mcptt.FlagOf(job.denied), nil)
	}
}

// cancelSettled applies the state that holds after a cancel. A part that verdict
// leaves out is taken as unsaid (TS 24.379 12.1.1.2, 10.1.1.2.1.4, 10.1.1.2.1.5,
// 11.1.1.2.1.4).
func (c *Client) cancelSettled(job *clientJob, verdict mcptt.Indication, unsaid mcptt.Flag, refusal error) {
	stands := func(flag mcptt.Flag) bool { return flag == mcptt.True || flag == mcptt.Absent && unsaid == mcptt.True }
	p, level := c.party(job.party), job.Lowers()
	callStands := level == mcptt.Emergency && stands(verdict.Emergency) || level == mcptt.ImminentPeril && stands(verdict.ImminentPeril)
	alertStands := job.CancelsAlert() && stands(verdict.Alert)
	// An earlier copy was granted, and what stands is a later state, of which news follows.
	repeated := callStands && verdict.Cancel != 0 && verdict.Cancel == job.Asked.Cancel
	if repeated && p.own == level {
		p.own = mcptt.Normal
	}
	if repeated && refusal != nil && job.CancelsAlert() && !job.party.Private() {
		clientDropCall(job) // The refusal of an update says nothing of its other part.
		job.Phase = clientReady
		return
	}

	var err error
	if callStands && !repeated || alertStands {
		if err = refusal; err == nil {
			err = &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: "the alert still stands"}
			if callStands && !repeated {
				err = &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: "the " + level.String() + " still stands"}
			}
		}
		c.emit(&ClientFailure{Party: job.party, Indication: job.Asked, Err: err})
	}
	c.finish(job, err)
	// If the state that overtook the answer was the old one, a notice of its end follows.
	if level != mcptt.Normal && !callStands && (!job.Overtaken || job.inOrder) {
		// With no emergency shown the user has followed the peril, and may know better than a late verdict.
		hiding := p.state == mcptt.Emergency
		peril := verdict.ImminentPeril == mcptt.True || job.peril && refusal != nil
		if c.lower(p, level, c.user); hiding && peril && p.state == mcptt.Normal {
			c.enter(p, mcptt.ImminentPeril, "") // The emergency that hid it was not the server's.
		}
	}
	if job.CancelsOwnAlert() && alertStands && p.alerting && p.confirmed != p.alert {
		c.repeatAlert(p) // A refusal says "true" even of an alert that never arrived.
	}
	if job.CancelsAlert() && !alertStands && (!job.Overtaken || job.Asked.Activation != 0) {
		c.alertEnded(p, mcptt.Indication{Caller: c.user, OriginatedBy: job.Asked.OriginatedBy, Activation: job.Asked.Activation})
	}
}
