package signon

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// Pace says how soon the user must know that the server is lost.
type Pace uint8

// The paces.
const (
	Idle    Pace = iota
	Busy         // in a call or an emergency
	Talking      // she holds the talk button
)

const (
	busyInterval = 1500 * time.Millisecond
	// busyWait leaves a transport the time to find another server.
	busyWait        = 3 * time.Second
	talkingInterval = 500 * time.Millisecond
	// A talker waits for roundTrips times the last one, and at least talkingWait.
	talkingWait = 1500 * time.Millisecond
	roundTrips  = 4
	// reportSlack is how long a transport's report may be overdue.
	reportSlack = time.Second
)

// flow is what is known of the path to the server (RFC 5626 4.4).
type flow struct {
	pace Pace
	// exchanged is when the server last answered, which has kept a NAT open too. heard is when
	// anything last came from it, speech included.
	exchanged, heard time.Time
	// pinged is when the last keep-alive left. While one is unanswered, since is when the first
	// did, and until is when the wait for it ends.
	pinged, since, until time.Time
	roundTrip            time.Duration
	// silent is true while the server is lost for want of any answer.
	silent bool
}

// Silent reports whether nothing gets through to the server, so that speech would not either.
func (p *Part) Silent() bool { return p.flow.silent }

// Doubted reports whether a keep-alive is overdue, so that the server is soon heard or lost.
func (p *Part) Doubted() bool {
	return !p.flow.since.IsZero() && p.Now.Sub(p.flow.since) >= talkingInterval
}

// Heard notes a sign of life from the server.
func (p *Part) Heard() { p.flow.heard = p.Now }

// Slack returns how long periodic work that is due after the given time may wait for the next
// keep-alive, to share its wake-up.
func (p *Part) Slack(period time.Duration) time.Duration {
	if p.config.Pings && p.online && period >= 2*p.config.KeepAlive {
		return p.config.KeepAlive
	}
	return 0
}

// Settle stands in for a report that the transport owes.
func (p *Part) Settle() {
	if until := p.flow.until; !until.IsZero() && p.Due(until.Add(reportSlack)) {
		p.Flow(mcptt.FlowLost)
	}
}

// SetPace ends every step. It sends a keep-alive that is due, or shortens the wait for one.
func (p *Part) SetPace(pace Pace) {
	quicker := pace > p.flow.pace && !p.flow.since.IsZero()
	if p.flow.pace = pace; quicker || p.Due(p.pingDue()) {
		p.Ping()
	}
}

// pingDue waits for an unanswered keep-alive only while there is hope: a lost server is asked
// at the same pace, to know the moment of its return.
func (p *Part) pingDue() time.Time {
	f := &p.flow
	switch {
	case !p.config.Pings || p.session == "" || p.Away():
		return time.Time{}
	case !f.since.IsZero() && !f.silent:
		return f.until.Add(reportSlack)
	}
	last := slices.MaxFunc([]time.Time{f.exchanged, f.pinged}, time.Time.Compare)
	due, alive := last.Add(p.config.KeepAlive), slices.MaxFunc([]time.Time{last, f.heard}, time.Time.Compare)
	switch f.pace {
	case Busy:
		return deadline.Earliest(due, alive.Add(busyInterval))
	case Talking:
		return deadline.Earliest(due, alive.Add(talkingInterval))
	default:
		return due
	}
}

// Ping asks at once whether the server can be reached.
func (p *Part) Ping() {
	f, wait := &p.flow, Patience
	switch {
	case !p.config.Pings || p.session == "" || p.Away():
		p.Hurry()
		return
	case f.pace == Busy, f.pace == Idle && p.config.KeepAlive <= busyInterval: // Who asks that often wants to know soon.
		wait = busyWait
	case f.pace == Talking:
		wait = min(max(roundTrips*f.roundTrip, talkingWait), busyWait)
	}
	f.pinged, f.since, f.until = p.Now, cmp.Or(f.since, p.Now), deadline.Earliest(f.until, p.Now.Add(wait))
	p.Driver.Ping(wait)
}

// Flow takes the transport's news.
func (p *Part) Flow(event mcptt.FlowEvent) {
	f := &p.flow
	since, until, wasSilent := f.since, f.until, f.silent
	switch f.since, f.until = (time.Time{}), (time.Time{}); {
	case p.session == "" || p.Away():
	case event == mcptt.FlowLost:
		cause := &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: "there is no way to the server"}
		if p.Due(until) {
			cause = mcptt.Respond(mcptt.StatusTimeout)
		}
		if f.silent = true; p.online && p.phase == resting {
			p.failed(cause)
		} else if !wasSilent {
			p.lose(cause.Err())
		}
	default:
		if f.exchanged, f.silent = p.Now, false; event == mcptt.FlowAlive && !since.IsZero() && !wasSilent {
			f.roundTrip = p.Now.Sub(since)
		}
		if (wasSilent || event == mcptt.FlowMoved) && !p.heldOff() && p.phase != awaitingToken {
			p.begin()
		}
	}
}
