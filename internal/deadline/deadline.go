// Package deadline works with the deadlines of machines, where the zero time
// means that no timer runs.
package deadline

import "time"

// Earliest returns the first of the deadlines that run; zero if none does.
func Earliest(deadlines ...time.Time) time.Time {
	var first time.Time
	for _, d := range deadlines {
		if !d.IsZero() && (first.IsZero() || d.Before(first)) {
			first = d
		}
	}
	return first
}

// Due reports whether a deadline runs and has passed.
func Due(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// AtOnce is a deadline that is due whatever the time, for a machine that has work
// to do before it has been told the time.
func AtOnce() time.Time { return time.Time{}.Add(1) }

// After returns when a timer of the given length ends; zero if it has no length.
func After(now time.Time, length time.Duration) time.Time {
	if length <= 0 {
		return time.Time{}
	}
	return now.Add(length)
}
