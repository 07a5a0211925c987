package dialog

import "time"

// Refresher is the refresher parameter of Session-Expires.
type Refresher string

// The values of a [Refresher].
const (
	Either Refresher = ""
	UAC    Refresher = "uac"
	UAS    Refresher = "uas"
)

// Expires is a Session-Expires header. A zero Interval means that there is none.
type Expires struct {
	Interval  time.Duration
	Refresher Refresher
}

// Answer returns the Session-Expires for a 2xx (RFC 4028 9). asked and minimum are
// the request's Session-Expires and Min-SE, supported says whether its sender
// knows session timers, and own is what we would choose.
func Answer(asked Expires, minimum time.Duration, supported bool, own Expires) Expires {
	answer := Expires{Interval: max(own.Interval, minimum), Refresher: own.Refresher}
	if asked.Interval > 0 {
		answer.Interval = min(asked.Interval, answer.Interval)
	}
	switch {
	case !supported:
		answer.Refresher = UAS
	case asked.Refresher != Either:
		answer.Refresher = asked.Refresher
	}
	return answer
}

// Timer is the session timer as one side sees it.
type Timer struct {
	Interval time.Duration
	// Refreshes says whether this side is the one to refresh.
	Refreshes bool
}

// Timer returns the timer of the side that plays role in the transaction whose
// 2xx carried e. If that names no refresher, each side takes the task.
func (e Expires) Timer(role Refresher) Timer {
	return Timer{Interval: e.Interval, Refreshes: e.Refresher == role || e.Refresher == Either}
}

// Due returns how long after a refresh this side acts: it refreshes again, or
// else ends the session (RFC 4028 10).
func (t Timer) Due() time.Duration {
	if t.Refreshes {
		return t.Interval / 2
	}
	return t.Interval - min(32*time.Second, t.Interval/3)
}
