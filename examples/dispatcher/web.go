package main

import (
	"embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

//go:embed page
var page embed.FS

const (
	// heartbeat lets the page tell a quiet hour from a dead link.
	heartbeat = time.Second
	// viewGap spares the page in a storm of changes.
	viewGap      = 50 * time.Millisecond
	writeTimeout = 10 * time.Second

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// handler serves the page to its own origin alone.
func (c *console) handler() http.Handler {
	files, _ := fs.Sub(page, "page") // The name is valid.
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files)) // They hold no data.
	mux.Handle("GET /operator", c.guard(func(w http.ResponseWriter, _ *http.Request, _ *operator) { w.WriteHeader(http.StatusNoContent) }))
	mux.Handle("GET /events", c.guard(c.serveEvents))
	mux.Handle("POST /cancel", c.guard(c.serveCancel))
	if c.codec != nil {
		mux.Handle("POST /talk", c.guard(c.serveTalk))
		mux.Handle("POST /listen", c.guard(c.serveListen))
	}
	if c.api != nil {
		mux.Handle("POST /commands/{name}", c.guard(c.serveCommand))
		mux.Handle("GET /replay/{id}", c.guard(c.serveReplay))
	}
	if c.api != nil && c.codec != nil {
		mux.Handle("GET /recordings/{id}", c.guard(c.serveRecording))
	}
	if c.door != nil {
		mux.HandleFunc("GET /login", c.door.serveLogin)
		mux.HandleFunc("GET /login/done", c.door.serveLoginDone)
		mux.HandleFunc("POST /logout", c.door.serveLogout)
	}
	sameOrigin := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if !c.isOwnName((&url.URL{Host: r.Host}).Hostname()) {
			http.Error(w, "Open this page by its address, or by the name given to -http or -url.", http.StatusMisdirectedRequest)
			return
		}
		sameOrigin.ServeHTTP(w, r)
	})
}

// isOwnName refuses a site that points its own name at this address, which is same-origin to the browser.
func (c *console) isOwnName(name string) bool {
	host, _, _ := net.SplitHostPort(c.http) // Listen has checked it.
	public, _ := url.Parse(c.url)           // So has the flag.
	_, notAddress := netip.ParseAddr(name)
	return notAddress == nil || name != "" && (strings.EqualFold(name, "localhost") || strings.EqualFold(name, host) || strings.EqualFold(name, public.Hostname()))
}

// guard passes a nil operator if the console has no login.
func (c *console) guard(next func(http.ResponseWriter, *http.Request, *operator)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c.door == nil {
			next(w, r, nil)
		} else if who := c.door.operatorOf(r); who != nil {
			next(w, r, who)
		} else {
			http.Error(w, "Log in first.", http.StatusUnauthorized)
		}
	})
}

// serveEvents sends the whole view on each change, and the speech, as server-sent events. They
// share a stream because a browser opens only six connections to a host, for all its tabs.
func (c *console) serveEvents(w http.ResponseWriter, r *http.Request, who *operator) {
	w.Header().Set("Content-Type", "text/event-stream")
	stream := http.NewResponseController(w)
	speech, stop := c.speaker.listen()
	defer stop()
	due, sent := time.NewTimer(0), time.Now()
	defer due.Stop()
	var changed <-chan struct{}
	for {
		var message string
		select {
		case <-r.Context().Done():
			return
		case <-changed:
			changed = nil
			due.Reset(viewGap - time.Since(sent))
			continue
		case sound := <-speech:
			message = "event: speech\ndata: " + base64.StdEncoding.EncodeToString(sound)
		case <-due.C:
			var v view
			if v, changed = c.view(); who != nil {
				v.Operator = who.user
			}
			data, err := json.Marshal(v)
			if err != nil || who != nil && c.door.operatorOf(r) == nil {
				return
			}
			message, sent = "retry: 1000\ndata: "+string(data), time.Now()
			due.Reset(heartbeat)
		}
		_ = stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // The write reports a dead connection.
		if fmt.Fprint(w, message, "\n\n"); stream.Flush() != nil {
			return
		}
	}
}
