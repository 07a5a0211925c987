// Package catchup holds speech that cannot be sent yet. It gives the speech back at the
// pace of talking, and shortens the pauses until it has caught up.
package catchup

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// lead is how many frames may go ahead of their time; a jitter buffer takes that many.
	lead = 2
	// A pause keeps its first and last frames, which hold the soft ends of words.
	pauseHead, pauseTail = 3, 2
	// lastSpeechMode is the highest frame type that holds speech (RFC 4867 4.3.2).
	lastSpeechMode mcptt.FrameType = 8
)

type held struct {
	frame mcptt.Frame
	quiet bool
}

// Queue is the speech of one talker. The zero value is empty.
type Queue struct {
	frames []held
	// due is when the next frame may go.
	due time.Time
	// owed is how many frames of a pause must still go before any is skipped.
	owed int
}

// Len returns the number of frames that wait.
func (q *Queue) Len() int { return len(q.frames) }

// Put keeps a copy of a frame, and reports whether there was room. Comfort noise and empty
// frames are quiet in any case. A long pause takes no room.
func (q *Queue) Put(frame mcptt.Frame, quiet bool, limit int) bool {
	quiet = quiet || frame.Type > lastSpeechMode && frame.Type != mcptt.FrameLost
	if at := len(q.frames) - pauseHead - pauseTail; quiet && at >= 0 && allQuiet(q.frames[at:]) {
		q.frames = slices.Delete(q.frames, at+pauseHead, at+pauseHead+1)
	}
	if len(q.frames) >= limit {
		return false
	}
	frame.Data = slices.Clone(frame.Data)
	q.frames = append(q.frames, held{frame, quiet})
	return true
}

func allQuiet(frames []held) bool {
	return !slices.ContainsFunc(frames, func(h held) bool { return !h.quiet })
}

// Take returns the next frame, if it is due.
func (q *Queue) Take(now time.Time) (_ mcptt.Frame, due bool) {
	for q.owed == 0 && len(q.frames) > pauseTail && allQuiet(q.frames[:pauseTail+1]) {
		q.frames = q.frames[1:]
	}
	if len(q.frames) == 0 || len(q.frames) > lead && now.Before(q.due) {
		return mcptt.Frame{}, false
	}
	next := q.frames[0]
	if q.owed = max(q.owed-1, 0); !next.quiet {
		q.owed = pauseHead
	}
	if earliest := now.Add(-lead * mcptt.FrameDuration); q.due.Before(earliest) {
		q.due = earliest
	}
	if q.frames, q.due = q.frames[1:], q.due.Add(mcptt.FrameDuration); len(q.frames) == 0 {
		q.frames = nil
	}
	return next.frame, true
}

// Deadline returns when Take next has a frame, once it has said that none is due; zero if
// none waits.
func (q *Queue) Deadline() time.Time {
	if len(q.frames) == 0 {
		return time.Time{}
	}
	return q.due
}
