package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// timeline prints what the radios do and see.
type timeline struct {
	start time.Time
	mu    sync.Mutex
	out   io.Writer
}

func newTimeline(out io.Writer) *timeline { return &timeline{start: time.Now(), out: out} }

func (t *timeline) heading(format string, args ...any) {
	t.print("\n" + fmt.Sprintf(format, args...))
}

func (t *timeline) line(who mcptt.UserID, what string) {
	t.print(fmt.Sprintf("  %6.3f s  %-9s %s", time.Since(t.start).Seconds(), name(who), what))
}

func (t *timeline) print(line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintln(t.out, line)
}

// end keeps the radios' switching off out of the story.
func (t *timeline) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.out = io.Discard
}

// name returns "alice" for "sip:alice@mcx.example".
func name(user mcptt.UserID) string {
	short, _, _ := strings.Cut(strings.TrimPrefix(string(user), "sip:"), "@")
	return short
}

// describe returns what a radio would show, or "" for nothing.
func describe(event client.Event) string {
	switch e := event.(type) {
	case *client.Connection:
		if !e.Online {
			return fmt.Sprint("is offline: ", e.Err)
		}
		return "is registered"
	case *client.PriorityChanged:
		return fmt.Sprint("own state: ", e.To)
	case *client.AlertRaised:
		return fmt.Sprintf("ALERT from %s of %s, %s", name(e.User), e.Organization, place(e.Location))
	case *client.AlertCancelled:
		return fmt.Sprintf("the alert of %s is over", name(e.User))
	case *client.GroupState:
		return fmt.Sprint("group state: ", e.State)
	case *client.CallStarted:
		return fmt.Sprintf("is in the %s call of %s", e.Type, name(e.Caller))
	case *client.CallEnded:
		return "is out of the call"
	case *client.FloorGranted:
		return "may talk"
	case *client.FloorTaken:
		return fmt.Sprintf("sees that %s talks", name(e.Talker))
	case *client.FloorIdle:
		return "sees that the floor is free"
	case *client.FloorRevoked:
		return fmt.Sprint("must stop talking: ", e.Cause)
	case *client.FloorDenied:
		return fmt.Sprint("may not talk: ", e.Cause)
	case *client.Fault:
		return fmt.Sprint("fault: ", e.Err)
	}
	return ""
}

func place(location *mcptt.Location) string {
	if location == nil || location.Position == nil {
		return "position unknown"
	}
	return fmt.Sprintf("at %.4f, %.4f", location.Position.Latitude, location.Position.Longitude)
}
