package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	cancelWait  = 5 * time.Second
	commandWait = 12 * time.Second
	maxRequest  = 4096
	maxTalk     = 2 * maxBacklog
)

// readJSON has answered if it returns false.
func readJSON(w http.ResponseWriter, r *http.Request, limit int, into any) bool {
	if r.Header.Get("Content-Type") != "application/json" { // No form can send this.
		http.Error(w, "Want application/json.", http.StatusUnsupportedMediaType)
		return false
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, int64(limit))).Decode(into); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return false
	}
	return true
}

var cancellable = map[string]control.Kind{
	"alert": control.Alert, mcptt.Emergency.String(): control.Emergency, mcptt.ImminentPeril.String(): control.ImminentPeril,
}

// serveCancel ends a user's alert or a group's state through the client, with the rights of -user.
func (c *console) serveCancel(w http.ResponseWriter, r *http.Request, who *operator) {
	var request struct{ What, Group, User string }
	if !readJSON(w, r, maxRequest, &request) {
		return
	}
	group, groupErr := mcptt.ParseGroupID(request.Group)
	user, userErr := mcptt.ParseUserID(request.User)
	incident := control.Incident{Kind: cancellable[request.What], Group: group, User: user}
	if groupErr != nil || incident.Kind == "" || incident.Kind == control.Alert && userErr != nil {
		http.Error(w, "Want a group, and its emergency, its imminent peril or a user's alert.", http.StatusBadRequest)
		return
	} else if who != nil && who.user != c.user { // She would borrow another's rights and name.
		http.Error(w, "Not cancelled: without the control API, only "+string(c.user)+" can.", http.StatusConflict)
		return
	}
	select {
	case <-time.After(cancelWait):
		http.Error(w, stillTried, http.StatusGatewayTimeout)
	case err := <-c.handset.cancel(incident):
		switch {
		case err == nil:
			w.WriteHeader(http.StatusNoContent)
		case errors.Is(err, mcptt.ErrForbidden):
			http.Error(w, c.handset.explain(incident, err), http.StatusForbidden)
		default:
			http.Error(w, c.handset.explain(incident, err), http.StatusBadGateway)
		}
	}
}

// serveCommand gives a command of the control API, in the operator's name.
func (c *console) serveCommand(w http.ResponseWriter, r *http.Request, who *operator) {
	var fields map[string]any
	if !readJSON(w, r, maxRequest, &fields) {
		return
	} else if fields == nil {
		http.Error(w, "Want the command's fields.", http.StatusBadRequest)
		return
	}
	fields["by"] = c.user           // For lab mode. A token wins.
	body, _ := json.Marshal(fields) // It was JSON.
	ctx, cancel := context.WithTimeout(r.Context(), commandWait)
	defer cancel()
	token, err := who.token()
	if err != nil {
		http.Error(w, "Not done: the issuer has not renewed your login.", http.StatusBadGateway)
		return
	}
	response, err := c.api.ask(ctx, token, "/commands/"+url.PathEscape(r.PathValue("name")), body)
	c.room.refresh()
	if refusal, ok := errors.AsType[*apiError](err); ok && refusal.status < http.StatusInternalServerError {
		http.Error(w, "Not done: "+refusal.Error()+".", refusal.status)
	} else if err != nil {
		http.Error(w, "Not confirmed: "+explainAPI(err)+". Try again.", http.StatusBadGateway)
	} else {
		response.Body.Close()
		w.WriteHeader(http.StatusNoContent)
	}
}

func (c *console) serveTalk(w http.ResponseWriter, r *http.Request, _ *operator) {
	var request talk
	if !readJSON(w, r, maxTalk, &request) {
		return
	}
	if !slices.Contains(c.groups, request.Group) {
		http.Error(w, "Want one of the console's groups.", http.StatusBadRequest)
	} else if err := c.mic.hold(request); err != nil {
		http.Error(w, "Not talking: "+err.Error()+".", http.StatusConflict)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}
