package main

import (
	"context"
	"net/http"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// serveListen opens a user's microphone through the client, with the rights of -user, or closes it.
func (c *console) serveListen(w http.ResponseWriter, r *http.Request, who *operator) {
	var request struct {
		User string
		Stop bool
	}
	if !readJSON(w, r, maxRequest, &request) {
		return
	}
	user, err := mcptt.ParseUserID(request.User)
	if err != nil {
		http.Error(w, "Want a user.", http.StatusBadRequest)
		return
	} else if !request.Stop && who != nil && who.user != c.user { // The audit log would not name her.
		http.Error(w, "Not listening: without the control API, only "+string(c.user)+" can.", http.StatusConflict)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), commandWait)
	defer cancel()
	if request.Stop {
		_ = c.handset.client.Hangup(ctx, client.User(user)) // The call is over here, whatever the server says.
	} else if err := c.handset.client.ListenTo(ctx, user); err != nil {
		http.Error(w, "Not listening: "+err.Error()+".", http.StatusConflict)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}
