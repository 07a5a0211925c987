package main

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

//go:embed page
var page embed.FS

const (
	// heartbeat lets the page tell a quiet hour from a dead link.
	heartbeat    = 2 * time.Second
	writeTimeout = 10 * time.Second
	cancelWait   = 5 * time.Second
	maxRequest   = 4096

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// newHandler serves the page to its own origin alone. host is the name given to -http.
func newHandler(b *board, host string) http.Handler {
	files, _ := fs.Sub(page, "page") // The name is valid.
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /events", b.serveEvents)
	mux.HandleFunc("POST /cancel", b.serveCancel)
	sameOrigin := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		// A site that points its own name at this address is same-origin to the browser.
		name := (&url.URL{Host: r.Host}).Hostname()
		_, notAddress := netip.ParseAddr(name)
		if notAddress != nil && !strings.EqualFold(name, "localhost") && (host == "" || !strings.EqualFold(name, host)) {
			http.Error(w, "Open this page by its address, or by the name given to -http.", http.StatusMisdirectedRequest)
			return
		}
		sameOrigin.ServeHTTP(w, r)
	})
}

// serveEvents sends the whole view on each change, as server-sent events.
func (b *board) serveEvents(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	stream := http.NewResponseController(w)
	for {
		v, changed := b.view()
		data, err := json.Marshal(v)
		if err != nil || stream.SetWriteDeadline(time.Now().Add(writeTimeout)) != nil {
			return
		}
		fmt.Fprintf(w, "retry: 1000\ndata: %s\n\n", data)
		if stream.Flush() != nil {
			return
		}
		select {
		case <-changed:
		case <-time.After(heartbeat):
		case <-r.Context().Done():
			return
		}
	}
}

// serveCancel ends a user's alert, or the state of a group that the page was showing.
func (b *board) serveCancel(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Content-Type") != "application/json" { // No form can send this.
		http.Error(w, "Want application/json.", http.StatusUnsupportedMediaType)
		return
	}
	var request struct{ What, Group, User string }
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	group, groupErr := mcptt.ParseGroupID(request.Group)
	user, userErr := mcptt.ParseUserID(request.User)
	ctx, cancel := context.WithTimeout(r.Context(), cancelWait)
	defer cancel()
	var err error
	switch {
	case groupErr == nil && userErr == nil && request.What == "alert":
		err = b.client.CancelAlertOf(ctx, group, user)
	case groupErr == nil && request.What == mcptt.Emergency.String():
		err = b.client.CancelEmergency(ctx, client.Group(group))
	case groupErr == nil && request.What == mcptt.ImminentPeril.String():
		err = b.client.CancelImminentPeril(ctx, client.Group(group))
	default:
		http.Error(w, "Want a group, and its emergency, its imminent peril or a user's alert.", http.StatusBadRequest)
		return
	}
	switch {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, context.DeadlineExceeded):
		http.Error(w, "The server has not answered yet. The cancel is still being tried.", http.StatusGatewayTimeout)
	case errors.Is(err, mcptt.ErrForbidden):
		http.Error(w, "Not cancelled: the server does not allow it.", http.StatusForbidden)
	default:
		http.Error(w, "Not cancelled: "+err.Error(), http.StatusBadGateway)
	}
}
