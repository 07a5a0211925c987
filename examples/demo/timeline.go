package main

import (
	"errors"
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
func name[ID ~string](user ID) string {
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
	case *client.Regrouped:
		if e.Removed {
			return "is out of the regroup " + name(e.ID)
		}
		return "is in the regroup " + name(e.ID)
	case *client.Fault:
		return fmt.Sprint("fault: ", e.Err)
	}
	return describeCall(event)
}

func describeCall(event client.Event) string {
	switch e := event.(type) {
	case *client.CallStarted:
		if e.OneWay.Ambient() {
			return "listens to the microphone of " + name(e.Partner)
		} else if e.OneWay == mcptt.Broadcast {
			return "is in the broadcast of " + name(e.Caller)
		}
		return fmt.Sprintf("is in the %s call of %s", e.Type, name(e.Caller))
	case *client.CallEnded:
		if e.OneWay.Ambient() && errors.Is(e.Err, client.ErrPreempted) {
			return fmt.Sprintf("listens no more: %s needs the radio", name(e.Partner))
		}
		return "is out of the call"
	case *client.FloorGranted:
		return "may talk"
	case *client.FloorTaken:
		if e.Broadcast {
			return fmt.Sprintf("sees that %s broadcasts", name(e.Talker))
		}
		return fmt.Sprintf("sees that %s talks", name(e.Talker))
	case *client.FloorIdle:
		return "sees that the floor is free"
	case *client.FloorRevoked:
		return fmt.Sprint("must stop talking: ", e.Cause)
	case *client.FloorDenied:
		return fmt.Sprint("may not talk: ", e.Cause)
	}
	return ""
}

func place(location *mcptt.Location) string {
	if location == nil || location.Position == nil {
		return "position unknown"
	}
	return fmt.Sprintf("at %.4f, %.4f", location.Position.Latitude, location.Position.Longitude)
}
