package main

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"
)

type side string

const (
	aliceSide side = "alice (MCPTT)"
	lmrSide   side = "LMR (simulated)"
)

type entry struct {
	side side
	text string
}

// timeline prints what each side shows, and remembers it until the next heading.
type timeline struct {
	began   time.Time
	changed chan struct{}

	mu    sync.Mutex
	out   io.Writer
	shown map[entry]bool
}

func newTimeline(out io.Writer) *timeline {
	return &timeline{began: time.Now(), changed: make(chan struct{}, 1), out: out, shown: map[entry]bool{}}
}

func (t *timeline) heading(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.shown)
	fmt.Fprintf(t.out, "\n"+format+"\n", args...)
}

func (t *timeline) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.out = io.Discard
}

func (t *timeline) line(who side, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if text == "" || t.shown[entry{who, text}] {
		return
	}
	t.shown[entry{who, text}] = true
	fmt.Fprintf(t.out, "  %5d ms  %-15s  %s\n", time.Since(t.began).Milliseconds(), who, text)
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

func (t *timeline) has(who side, text string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.shown[entry{who, text}]
}

// shows returns the action that waits until a side has shown all the texts.
func (t *timeline) shows(who side, texts ...string) action {
	return func(ctx context.Context) error {
		for _, text := range texts {
			for !t.has(who, text) {
				select {
				case <-t.changed:
				case <-ctx.Done():
					return fmt.Errorf("%s did not show %q: %w", who, text, ctx.Err())
				}
			}
		}
		return nil
	}
}
