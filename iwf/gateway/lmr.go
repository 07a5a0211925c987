package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	deliverTimeout = 2 * time.Second
	redeliverPause = time.Second
	// maxSpeechBacklog and maxBacklog are how many waiting events it takes for speech to
	// be dropped, and then other ordinary events.
	maxSpeechBacklog = 1024
	maxBacklog       = 4096
)

var errBacklog = errors.New("it is too far behind, and an event was dropped")

// subject names what an emergency event is about. A later event of the same subject
// says all that is still true of the earlier.
type subject struct {
	party iwf.Party
	// alertOf is empty for the party's state.
	alertOf mcptt.UserID
}

func subjectOf(event iwf.Event) (about subject, urgent bool) {
	switch e := event.(type) {
	case *iwf.AlertRaised:
		return subject{e.Party, e.By.User}, true
	case *iwf.AlertCancelled:
		return subject{e.Party, e.Of.User}, true
	case *iwf.StateChanged:
		return subject{party: e.Party}, true
	}
	return subject{}, false
}

func (s subject) matches(event iwf.Event) bool {
	about, urgent := subjectOf(event)
	return urgent && about == s
}

// tell never drops an emergency event, but in favour of its own successor.
func (g *Gateway) tell(event iwf.Event) {
	about, urgent := subjectOf(event)
	_, speech := event.(*iwf.Speech)
	switch backlog := g.events.len(); {
	case speech && backlog >= maxSpeechBacklog:
		return
	case backlog < maxBacklog:
	case urgent:
		g.events.remove(about.matches)
	default:
		g.report("LMR", errBacklog)
		return
	}
	g.events.put(event)
}

// inform passes the events on. One that has failed waits aside, and holds up no other.
func (g *Gateway) inform() {
	var failed []iwf.Event
	var retryAt time.Time
	for g.ctx.Err() == nil {
		if len(failed) > 0 && !time.Now().Before(retryAt) {
			failed = slices.DeleteFunc(failed, g.offer)
			retryAt = time.Now().Add(redeliverPause)
		}
		event, found := g.events.take()
		if !found {
			g.waitForEvent(len(failed) > 0, retryAt)
			continue
		}
		about, urgent := subjectOf(event)
		if urgent {
			failed = slices.DeleteFunc(failed, about.matches)
		}
		if !g.offer(event) && urgent {
			if len(failed) == 0 {
				retryAt = time.Now().Add(redeliverPause)
			}
			failed = append(failed, event)
		}
	}
}

func (g *Gateway) waitForEvent(retries bool, retryAt time.Time) {
	var retry <-chan time.Time
	if retries {
		retry = time.After(time.Until(retryAt))
	}
	select {
	case <-g.events.wake:
	case <-retry:
	case <-g.ctx.Done():
	}
}

// offer reports whether the LMR system has taken the event.
func (g *Gateway) offer(event iwf.Event) bool {
	if g.overtaken(event) {
		return true
	}
	ctx, cancel := context.WithTimeout(g.ctx, deliverTimeout)
	defer cancel()
	err := g.config.LMR.Deliver(ctx, event)
	if _, speech := event.(*iwf.Speech); !speech && g.ctx.Err() == nil {
		g.report("LMR", err)
	}
	if err == nil {
		g.taken(event)
	}
	return err == nil
}
