package recording

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// MaxList is the most that one list holds.
const MaxList = 1000

// Query picks recordings. A field that is zero picks all.
type Query struct {
	Group mcptt.GroupID
	// User picks what she said, and what was said to her privately. With Partner too, it picks
	// the private calls of those two, in both directions.
	User, Partner mcptt.UserID
	Call          mcptt.CallID
	// From and To pick the bursts that overlap that time.
	From, To time.Time
	// Limit is at most, and by default, [MaxList].
	Limit int
}

// Entry is a recording in a list. The methods and fields of [Recording] explain its own.
type Entry struct {
	ID ID `json:"id"`
	mcptt.Burst
	Milliseconds int64 `json:"duration_ms"`
	Protected    bool  `json:"protected,omitzero"`
	Dropped      int   `json:"dropped,omitzero"`
	Unfinished   bool  `json:"unfinished,omitzero"`
}

func (q Query) mayMatch() func(name) bool {
	group, user, partner := digest(q.Group), digest(q.User), digest(q.Partner)
	return func(n name) bool {
		return (q.Group == "" || n.audience == group) && (q.User == "" || n.talker == user || n.audience == user) &&
			(q.Partner == "" || n.talker == partner || n.audience == partner)
	}
}

func (q Query) matches(b mcptt.Burst) bool {
	has := func(user mcptt.UserID) bool { return user == "" || b.Talker == user || b.Partner == user }
	return (q.Group == "" || b.Group == q.Group) && (q.Call == "" || b.Call == q.Call) &&
		has(q.User) && has(q.Partner) && (q.Partner == "" || b.Group == "")
}

// List returns the oldest recordings that match, in the order of their starts. It includes bursts
// that are still being spoken.
func (r *Recorder) List(ctx context.Context, q Query) ([]Entry, error) {
	if q.Limit <= 0 || q.Limit > MaxList {
		q.Limit = MaxList
	}
	earliest := r.horizon()
	if reach := q.From.Add(-mcptt.MaxBurst - maxJump*mcptt.FrameDuration); reach.After(earliest) {
		earliest = reach
	}
	hours, err := r.hours(earliest, q.To)
	if err != nil {
		return nil, fmt.Errorf("recording: %w", err)
	}
	var list []Entry
	mayMatch := q.mayMatch()
	for _, hour := range hours {
		names, err := r.names(hour)
		if err != nil {
			return nil, fmt.Errorf("recording: %w", err)
		}
		for _, n := range names {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if n.start.Before(earliest) || !q.To.IsZero() && n.start.After(q.To) || !mayMatch(n) {
				continue
			}
			if list, err = r.appendMatch(list, q, n.id); err != nil || len(list) == q.Limit {
				return list, err
			}
		}
	}
	return list, nil
}

func (r *Recorder) appendMatch(list []Entry, q Query, id ID) ([]Entry, error) {
	found, err := r.Recording(id)
	switch {
	case errors.Is(err, control.ErrNotFound), errors.Is(err, ErrInvalid): // Just deleted, just made, or torn before any speech.
		return list, nil
	case err != nil:
		return nil, err
	case !q.matches(found.Burst):
		return list, nil
	}
	if length := found.Duration(); !found.Start.Add(length).Before(q.From) {
		list = append(list, Entry{id, found.Burst, length.Milliseconds(), found.Protected(), found.Dropped, found.Unfinished})
	}
	return list, nil
}

// File opens a recording's file, for [Read] in another place. The error for one that is unknown or
// past the retention matches [control.ErrNotFound].
func (r *Recorder) File(id ID) (io.ReadCloser, error) {
	if n, ok := parseName(id); ok && !n.start.Before(r.horizon()) {
		file, err := os.Open(r.path(n))
		if err == nil {
			return file, nil
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("recording: %w", err)
		}
	}
	return nil, fmt.Errorf("%w: there is no such recording", control.ErrNotFound)
}

// Recording reads what [Recorder.File] opens.
func (r *Recorder) Recording(id ID) (*Recording, error) {
	file, err := r.File(id)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(file)
}
