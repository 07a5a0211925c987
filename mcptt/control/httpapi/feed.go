package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	// heartbeat lets a reader tell a quiet hour from a dead link.
	heartbeat = 2 * time.Second
	// recheck is how long a reader goes on after her right is taken away.
	recheck = 10 * time.Second
)

// serveFeed ends when the token expires. The reader comes back with a new one and its last ID.
func (h *Handler) serveFeed(w http.ResponseWriter, r *http.Request, grant mcptt.Grant) {
	after, err := strconv.ParseUint(cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("after"), "0"), 10, 64)
	if err != nil {
		writeError(w, fmt.Errorf("%w: Last-Event-ID and after are the number of an event", errBadRequest))
		return
	}
	select {
	case h.streams <- struct{}{}:
		defer func() { <-h.streams }()
	default:
		writeError(w, fmt.Errorf("%w: too many read the feed", control.ErrUnavailable))
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // For nginx.
	if r.Method == http.MethodHead {
		return
	}
	s := stream{server: h.config.Server, after: control.Number(after)}
	text, checked := []byte("retry: 1000\n\n"), time.Now()
	for err == nil && send(w, text) == nil {
		text, err = s.next(r.Context())
		if !grant.Expires.IsZero() && time.Now().After(grant.Expires) {
			return
		}
		if time.Since(checked) >= recheck {
			// A directory that is away blinds no control room.
			if checked = time.Now(); errors.Is(h.checkReader(r.Context(), grant.User), control.ErrForbidden) {
				return
			}
		}
	}
}

func send(w http.ResponseWriter, text []byte) error {
	connection := http.NewResponseController(w)
	_ = connection.SetWriteDeadline(time.Now().Add(ioWait)) // Not every writer has one.
	if _, err := w.Write(text); err != nil {
		return err
	}
	return connection.Flush()
}

// stream is one reader's place in the feed.
type stream struct {
	server Server
	after  control.Number
}

// next returns what to send: events, the news that some were missed, or a heartbeat.
func (s *stream) next(ctx context.Context) (text []byte, err error) {
	wait, cancel := context.WithTimeout(ctx, heartbeat)
	defer cancel()
	events, err := s.server.Events(wait, s.after)
	behind, isBehind := errors.AsType[*control.BehindError](err)
	switch {
	case ctx.Err() != nil:
		return nil, io.EOF
	case isBehind:
		s.after = behind.Resume
		return fmt.Appendf(nil, "event: behind\nid: %d\ndata: {\"type\":\"behind\",\"resume\":%[1]d}\n\n", s.after), nil
	case err != nil && wait.Err() != nil:
		return []byte(": alive\n\n"), nil
	case err != nil:
		return nil, err
	}
	for _, event := range events {
		data, err := json.Marshal(event)
		if err != nil {
			return nil, err
		}
		text, s.after = fmt.Appendf(text, "id: %d\ndata: %s\n\n", event.Number, data), event.Number
	}
	return text, nil
}
