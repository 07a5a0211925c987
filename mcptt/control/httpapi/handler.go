// Package httpapi puts a server's control room on HTTP, for a console that is another program
// or is written in another language: lists of what stands, commands, and the feed as
// server-sent events.
//
// Mount a [Handler] at /api/. It describes its routes at /api/openapi.json, and
// docs/control-room/control-api.md shows them in use.
package httpapi

import (
	"context"
	_ "embed" // For the description.
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
)

// Server is the part of a *server.Server that a [Handler] uses.
type Server interface {
	Incidents(ctx context.Context) ([]control.Incident, error)
	Incident(ctx context.Context, id control.IncidentID) (control.Incident, error)
	Calls(ctx context.Context) ([]control.Call, error)
	SignOns(ctx context.Context, users ...mcptt.UserID) ([]control.SignOn, error)
	AliasHolders(ctx context.Context, aliases ...mcptt.AliasID) ([]control.AliasHolder, error)
	LookUpGroup(ctx context.Context, id mcptt.GroupID) (control.Group, error)
	Do(ctx context.Context, by mcptt.UserID, command control.Command) error
	Events(ctx context.Context, after control.Number) ([]control.Event, error)
	LatestEvent(ctx context.Context) (control.Number, error)
}

// Config configures a [Handler]. Server is required, and either Lab or both Authenticator
// and Directory.
type Config struct {
	Server Server
	// Authenticator checks the bearer token of each request. The token's user is the operator.
	Authenticator mcptt.Authenticator
	// Directory has the operators' profiles.
	Directory group.Directory
	// MayRead says who may read the lists and the feed, which show every group and hold positions.
	// By default it is a user whose profile makes her a dispatcher. Commands are judged by the server.
	MayRead func(*group.Profile) bool
	// Lab asks for no token, and believes the "by" of a command. It serves only loopback, and
	// nothing that a page of another site sends.
	Lab bool
	// MaxStreams is how many may read the feed at once; 256 by default.
	MaxStreams int
	// Recordings, if set, is served to all who may read, private calls included.
	Recordings *recording.Recorder
}

// Handler serves the routes under /api/. It starts no goroutine, and needs no closing.
type Handler struct {
	config  Config
	mux     *http.ServeMux
	streams chan struct{} // One entry for each reader of the feed.
}

const (
	defaultStreams = 256
	// answerWait bounds a list or a command, and ioWait the reading or writing of one piece.
	answerWait = 10 * time.Second
	ioWait     = 10 * time.Second
)

//go:embed openapi.json
var description []byte

// New checks the configuration. Its error matches [mcptt.ErrBadConfig].
func New(config Config) (*Handler, error) {
	switch {
	case config.Server == nil || config.MaxStreams < 0:
		return nil, fmt.Errorf("httpapi: %w: it needs a Server, and no negative limit", mcptt.ErrBadConfig)
	case config.Lab == (config.Authenticator != nil):
		return nil, fmt.Errorf("httpapi: %w: set either Authenticator or Lab", mcptt.ErrBadConfig)
	case !config.Lab && config.Directory == nil:
		return nil, fmt.Errorf("httpapi: %w: an Authenticator needs a Directory", mcptt.ErrBadConfig)
	case config.MaxStreams == 0:
		config.MaxStreams = defaultStreams
	}
	if config.MayRead == nil {
		config.MayRead = func(p *group.Profile) bool { return p.Dispatcher }
	}
	h := &Handler{config: config, mux: http.NewServeMux(), streams: make(chan struct{}, config.MaxStreams)}
	for pattern, route := range h.routes() {
		h.mux.Handle(pattern, route)
	}
	return h, nil
}

// routes has a line for each operation of openapi.json.
func (h *Handler) routes() map[string]http.Handler {
	return map[string]http.Handler{
		"GET /api/openapi.json":                http.HandlerFunc(serveDescription),
		"GET /api/operator":                    h.reading(serveOperator),
		"GET /api/incidents":                   h.listing(h.incidents),
		"GET /api/incidents/{id}":              h.listing(h.incident),
		"GET /api/incidents/{id}/timeline":     h.listing(h.timeline),
		"GET /api/calls":                       h.listing(h.calls),
		"GET /api/areas":                       h.listing(h.areas),
		"GET /api/sign-ons":                    h.listing(h.signOns),
		"GET /api/alias-holders":               h.listing(h.aliasHolders),
		"GET /api/groups/{id}":                 h.listing(h.group),
		"GET /api/events":                      h.reading(h.serveFeed),
		"GET /api/events/latest":               h.listing(h.latest),
		"GET /api/recordings":                  h.listing(h.recordings),
		"GET /api/recordings/{id}/speech":      h.serveRecording(sendSpeech),
		"GET /api/recordings/{id}/file":        h.serveRecording(sendFile),
		"POST /api/incidents/{id}/acknowledge": h.commanding(aboutIncident(func(id control.IncidentID) control.Command { return control.Acknowledge{Incident: id} })),
		"POST /api/incidents/{id}/cancel":      h.commanding(aboutIncident(func(id control.IncidentID) control.Command { return control.Cancel{Incident: id} })),
		"POST /api/commands/{name}":            h.commanding(namedCommand),
	}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	h.mux.ServeHTTP(w, r)
}

func serveDescription(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(description) // The reader has gone.
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	data, err := json.Marshal(value)
	if err != nil {
		writeError(w, err)
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(ioWait)) // Not every writer has one.
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // The reader has gone.
}

// problem is the body of every error.
type problem struct {
	Error string `json:"error"`
	Right string `json:"right,omitzero"`
}

func writeError(w http.ResponseWriter, err error) {
	body, status := problem{Error: err.Error()}, statusOf(err)
	if lacking, ok := errors.AsType[*control.RightError](err); ok {
		body.Right = lacking.Right
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer") // RFC 6750 3
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, status, body)
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, errNoToken), errors.Is(err, mcptt.ErrBadToken):
		return http.StatusUnauthorized
	case errors.Is(err, control.ErrForbidden), errors.Is(err, errNotLocal):
		return http.StatusForbidden
	case errors.Is(err, control.ErrBadCommand), errors.Is(err, errBadRequest):
		return http.StatusBadRequest
	case errors.Is(err, control.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, control.ErrRefused):
		return http.StatusConflict
	case errors.Is(err, control.ErrUnavailable), errors.Is(err, mcptt.ErrClosed), errors.Is(err, mcptt.ErrLimit),
		errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

var errBadRequest = errors.New("httpapi: bad request")
