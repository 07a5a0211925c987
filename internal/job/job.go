// Package job is a raise or a cancel that is sent until the server settles it, as plain
// data. A device and the interworking function both keep their users' requests so.
package job

import (
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// FirstPause follows a request's first failure. Each further one doubles it.
const FirstPause = 500 * time.Millisecond

// Phase is where a request is on its way.
type Phase uint8

// The phases.
const (
	Idle     Phase = iota // nothing is to be sent
	Ready                 // to be sent when the step ends
	Sent                  // waits for its response
	Accepted              // waits for the Receipt or Info that follows a 200
	Resting               // waits to be sent again
)

// Attempt is the sending of one request, of any kind.
type Attempt struct {
	Phase Phase
	// Due is when the phase ends by itself; zero for never.
	Due time.Time
	// Pause is that of the latest failure; zero when there has been none.
	Pause time.Duration
	// Wanted is true for a request that is on its way, and is to be sent again after.
	Wanted bool
	// Overtaken is true when news has come that may be newer than the answer.
	Overtaken bool
}

// Want has the request sent as soon as no copy waits for its response.
func (a *Attempt) Want() {
	if a.Wanted = a.Phase == Sent; !a.Wanted {
		a.Phase, a.Due = Ready, time.Time{}
	}
}

// Send notes that the request leaves, and is waited for until due.
func (a *Attempt) Send(due time.Time) { *a = Attempt{Phase: Sent, Due: due, Pause: a.Pause} }

// Answered notes the final response.
func (a *Attempt) Answered() {
	if a.Phase, a.Due = Idle, (time.Time{}); a.Wanted {
		a.Want()
	}
}

// Fail begins a pause of at most limit, and reports whether this failure was the first.
func (a *Attempt) Fail(now time.Time, retryAfter, limit time.Duration) (first bool) {
	first = a.Pause == 0
	if a.Pause = min(max(2*a.Pause, FirstPause, retryAfter), limit); a.Phase != Ready {
		a.Phase, a.Due = Resting, now.Add(a.Pause)
	}
	return first
}

// Wake ends a pause that is over, and reports whether the request is to be sent. With
// repeat it is, unless it is on its way.
func (a *Attempt) Wake(now time.Time, repeat bool) (ready bool) {
	if a.Phase == Resting && deadline.Due(a.Due, now) || repeat && a.Phase != Sent {
		a.Want()
	}
	return a.Phase == Ready
}

// Job is a raise or a cancel. Only what it asks is stored: a restart sends it anew.
type Job struct {
	Asked   mcptt.Indication
	Attempt `json:"-"`
}

// Raises returns the priority that the job asks for.
func (j *Job) Raises() mcptt.CallType { return j.Asked.CallType() }

// Lowers returns the priority that the job cancels.
func (j *Job) Lowers() mcptt.CallType {
	switch {
	case j.Asked.Emergency == mcptt.False:
		return mcptt.Emergency
	case j.Asked.ImminentPeril == mcptt.False:
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

// Level returns the priority that the job raises or cancels; Normal for an alert alone.
func (j *Job) Level() mcptt.CallType { return max(j.Raises(), j.Lowers()) }

// RaisesAlert reports whether the job raises an alert.
func (j *Job) RaisesAlert() bool { return j.Asked.Alert == mcptt.True }

// IsRaise reports whether the job raises anything.
func (j *Job) IsRaise() bool { return j.RaisesAlert() || j.Raises() != mcptt.Normal }

// CancelsAlert is false beside a raise, where alert-ind says only that no alert is wanted.
func (j *Job) CancelsAlert() bool { return j.Asked.Alert == mcptt.False && !j.IsRaise() }

// CancelsOwnAlert reports whether the job cancels its own user's alert.
func (j *Job) CancelsOwnAlert() bool { return j.CancelsAlert() && j.Asked.OriginatedBy == "" }

// StandsDespite reports whether a server that gave no call has recorded its priority.
func (j *Job) StandsDespite(failure *mcptt.Response) bool {
	return j.Raises() != mcptt.Normal && j.Raises() == failure.CallType() && failure.Status != mcptt.StatusForbidden
}
