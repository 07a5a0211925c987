package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// errIncomplete comes with a list that lacks what some node knows.
var errIncomplete = errors.New("httpapi: incomplete")

// listing answers with the JSON of what read returns.
func (h *Handler) listing(read func(*http.Request) (any, error)) http.Handler {
	return h.reading(func(w http.ResponseWriter, r *http.Request, _ mcptt.Grant) {
		ctx, cancel := context.WithTimeout(r.Context(), answerWait)
		defer cancel()
		value, err := read(r.WithContext(ctx))
		if errors.Is(err, errIncomplete) {
			w.Header().Set("Mcptt-Incomplete", "true")
		} else if err != nil {
			writeError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, value)
	})
}

// asList passes on a part of a list, unless it is empty: that would read as an all-clear.
func asList[T any](list []T, err error) (any, error) {
	if len(list) > 0 && errors.Is(err, control.ErrUnavailable) {
		err = errIncomplete
	}
	return append([]T{}, list...), err
}

func (h *Handler) incidents(r *http.Request) (any, error) {
	return asList(h.config.Server.Incidents(r.Context()))
}

func (h *Handler) incident(r *http.Request) (any, error) {
	return h.config.Server.Incident(r.Context(), control.IncidentID(r.PathValue("id")))
}

func (h *Handler) calls(r *http.Request) (any, error) {
	return asList(h.config.Server.Calls(r.Context()))
}

func (h *Handler) signOns(r *http.Request) (any, error) {
	var users []mcptt.UserID
	for _, text := range r.URL.Query()["user"] {
		user, err := mcptt.ParseUserID(text)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errBadRequest, err)
		}
		users = append(users, user)
	}
	return asList(h.config.Server.SignOns(r.Context(), users...))
}

func (h *Handler) aliasHolders(r *http.Request) (any, error) {
	var aliases []mcptt.AliasID
	for _, text := range r.URL.Query()["alias"] {
		alias, err := mcptt.ParseAliasID(text)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errBadRequest, err)
		}
		aliases = append(aliases, alias)
	}
	return asList(h.config.Server.AliasHolders(r.Context(), aliases...))
}

func (h *Handler) group(r *http.Request) (any, error) {
	id, err := mcptt.ParseGroupID(r.PathValue("id"))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadRequest, err)
	}
	return h.config.Server.LookUpGroup(r.Context(), id)
}

func (h *Handler) latest(r *http.Request) (any, error) {
	number, err := h.config.Server.LatestEvent(r.Context())
	return struct {
		Number control.Number `json:"number"`
	}{number}, err
}
