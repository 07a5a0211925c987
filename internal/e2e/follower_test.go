package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/control"
)

// follower reads the feed over HTTP as a browser does: it comes back with the last ID that it has.
type follower struct {
	mu     sync.Mutex
	lastID string
	events []string
}

func (s *server) follow() *follower { return s.followFrom("") }

func (s *server) followFrom(lastID string) *follower {
	f := &follower{lastID: lastID}
	var reading sync.WaitGroup
	s.t.Cleanup(reading.Wait)
	reading.Go(func() {
		for ctx := s.t.Context(); ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			f.read(ctx, "http://"+s.http.String()+"/api/events")
		}
	})
	return f
}

func (f *follower) read(ctx context.Context, url string) {
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	request.Header.Set("Last-Event-ID", f.lastID)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return
	}
	defer response.Body.Close()
	fields := map[string]string{}
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		name, value, _ := strings.Cut(lines.Text(), ": ")
		if fields[name] = value; lines.Text() == "" && fields["data"] != "" {
			f.mu.Lock()
			f.lastID, f.events = fields["id"], append(f.events, fields["data"])
			f.mu.Unlock()
			clear(fields)
		}
	}
}

// hasRead checks that it got exactly what is stored, each once and in order.
func (f *follower) hasRead(t require.TestingT, stored []control.Event) {
	var got []string
	happens(func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		got = f.events
		return len(got) >= len(stored)
	})
	require.GreaterOrEqual(t, len(got), len(stored))
	for i, event := range stored {
		want, err := json.Marshal(event)
		require.NoError(t, err)
		require.JSONEq(t, string(want), got[i])
	}
}

// hasSeen waits for an event of a type that is about a user.
func (f *follower) hasSeen(t require.TestingT, eventType, user string) {
	require.True(t, happens(func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return slices.ContainsFunc(f.events, func(event string) bool {
			return strings.Contains(event, eventType) && strings.Contains(event, `"user":"`+user+`"`)
		})
	}), "no %s of %s", eventType, user)
}
