package feed

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// Read waits for events after a number, and returns the next of them. After zero it begins
// with the oldest. Once the log is closed and all are read, it returns [mcptt.ErrClosed].
func (l *Log) Read(ctx context.Context, after control.Number) ([]control.Event, error) {
	for {
		l.mu.Lock()
		before := l.start // It comes before the oldest event that is kept.
		if l.stored > l.size {
			before = max(before, l.stored-l.size)
		}
		if after == 0 {
			after = before
		}
		stored, closed, changed := l.stored, l.closed, l.changed
		var events []control.Event
		if at := len(l.recent) - int(l.latest-after); after < stored && at >= 0 {
			events = slices.Clone(l.recent[at : at+int(min(stored-after, page))])
		}
		l.mu.Unlock()
		switch {
		case after < before || after > stored:
			return nil, &control.BehindError{Resume: before}
		case len(events) > 0:
			return events, nil
		case after < stored:
			return l.load(ctx, after, stored)
		case closed:
			return nil, fmt.Errorf("the feed: %w", mcptt.ErrClosed)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// load reads the page of slots that has the next event.
func (l *Log) load(ctx context.Context, after, stored control.Number) (events []control.Event, _ error) {
	key := l.key(after + 1)
	records, err := l.store.Load(ctx, key[:len(key)-2])
	if err != nil {
		return nil, fmt.Errorf("%w: reading the feed: %w", control.ErrUnavailable, err)
	}
	for _, record := range records {
		var read envelope
		if next := after + 1; numberOf(record) == next && next <= stored && json.Unmarshal(record.Value, &read) == nil {
			events, after = append(events, read.State), next
		}
	}
	if len(events) == 0 { // It has just been overwritten, or is damaged.
		return nil, &control.BehindError{Resume: after + 1}
	}
	return events, nil
}
