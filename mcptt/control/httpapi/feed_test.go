package httpapi

import (
	"context"
	"net/http/httptest"
	"regexp"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// listen returns what the feed sends until it ends, or the time is up.
func (r *room) listen(limit time.Duration, path string, headers ...string) string {
	ctx, cancel := context.WithTimeout(r.Context(), limit)
	defer cancel()
	response := httptest.NewRecorder()
	r.handler.ServeHTTP(response, r.request("GET "+path, "", headers...).WithContext(ctx))
	assert.Equal(r, "text/event-stream", response.Header().Get("Content-Type"))
	return response.Body.String()
}

// numbers also checks each event against the description.
func (r *room) numbers(text string) (ids []int) {
	for _, message := range regexp.MustCompile(`\n\nid: (\d+)\ndata: (.*)`).FindAllStringSubmatch(text, -1) {
		conforms(r.T, "/components/schemas/Event", []byte(message[2]))
		assert.Contains(r, message[2], `"user":"sip:`)
		id, _ := strconv.Atoi(message[1])
		ids = append(ids, id)
	}
	return ids
}

func TestTheFeedGoesOnAfterTheLastID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		id := r.raise() // Each command is two events: the change, and itself.
		time.AfterFunc(3*time.Second, func() { assert.NoError(t, r.server.Do(t.Context(), dispatch, control.Cancel{Incident: id})) })
		text := r.listen(4*time.Second, "/api/events")
		assert.Equal(t, []int{1, 2, 3, 4}, r.numbers(text))
		assert.Contains(t, text, "\n\n: alive\n\nid: 3\n")
		assert.Equal(t, []int{3, 4}, r.numbers(r.listen(time.Second, "/api/events?after=2")))
		assert.Equal(t, []int{4}, r.numbers(r.listen(time.Second, "/api/events?after=2", "Last-Event-ID: 3")))
		assert.Regexp(t, `^retry: 1000\n\nevent: behind\nid: \d\ndata: {"type":"behind","resume":\d}\n\n`, r.listen(time.Second, "/api/events", "Last-Event-ID: 99"))
	})
}

func TestTheFeedEndsWithTheReadersRight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Authenticator: tokens{}, MaxStreams: 1})
		lasts := func() float64 {
			start := time.Now()
			r.listen(time.Hour, "/api/events", bearer+dispatch)
			return time.Since(start).Seconds()
		}
		time.AfterFunc(time.Second, func() { r.ask(503, "GET /api/events", "", bearer+dispatch) })
		assert.InDelta(t, 61, lasts(), 1, "the token has expired")
		time.AfterFunc(time.Second, func() { assert.NoError(t, r.site.Put(&group.Profile{User: dispatch})) })
		assert.InDelta(t, 10, lasts(), 2, "she is no dispatcher any more")

		require.NoError(t, r.site.Put(&group.Profile{User: dispatch, Dispatcher: true}))
		time.AfterFunc(time.Second, func() { r.server.Close() })
		assert.InDelta(t, 1, lasts(), 1, "the server is closed")
	})
}
