package main

import (
	"context"
	"net/http"

	"github.com/mcptt-go/sdk/mcptt/control/httpapi"
)

// serveAPI opens /api/ and /audit, which show who needs help and so need a token outside lab mode.
func (w *wiring) serveAPI(context.Context) error {
	mux := http.NewServeMux()
	defer w.api.Store(mux)
	if !w.lab() && !w.takesTokens() {
		mux.HandleFunc("/", func(out http.ResponseWriter, _ *http.Request) {
			out.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(out, "this needs a token, and the server has no -issuer to check one with", http.StatusUnauthorized)
		})
		return nil
	}
	api, err := httpapi.New(httpapi.Config{Server: w.server, Lab: w.lab(), Authenticator: w.config.Authenticator, Directory: w.site, Recordings: w.recorder})
	if err != nil {
		return err
	}
	mux.Handle("/api/", api)
	mux.Handle("GET /audit", api.Protect(http.HandlerFunc(w.monitor.serveAudit)))
	return nil
}

func (w *wiring) controlRoom(out http.ResponseWriter, request *http.Request) {
	if api := w.api.Load(); api != nil {
		api.ServeHTTP(out, request)
	} else {
		http.Error(out, "the server is starting", http.StatusServiceUnavailable)
	}
}
