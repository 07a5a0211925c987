package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

var (
	errNoToken  = errors.New("httpapi: send an access token, as Authorization: Bearer TOKEN")
	errNotLocal = errors.New("httpapi: lab mode serves only loopback, by address or as localhost, and no page of another site")
)

// Protect lets through only those who may read the lists. It is for a route of your own that
// shows as much, such as the audit log.
func (h *Handler) Protect(next http.Handler) http.Handler {
	return h.reading(func(w http.ResponseWriter, r *http.Request, _ mcptt.Grant) { next.ServeHTTP(w, r) })
}

func (h *Handler) reading(next func(http.ResponseWriter, *http.Request, mcptt.Grant)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		grant, err := h.authenticate(r)
		if err == nil {
			err = h.checkReader(r.Context(), grant.User)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		next(w, r, grant)
	})
}

// authenticate returns the zero Grant in lab mode.
func (h *Handler) authenticate(r *http.Request) (mcptt.Grant, error) {
	if h.config.Lab {
		return mcptt.Grant{}, checkLocal(r)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || token == "" {
		return mcptt.Grant{}, errNoToken
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerWait)
	defer cancel()
	grant, err := h.config.Authenticator.Authenticate(ctx, token)
	switch {
	case errors.Is(err, mcptt.ErrBadToken):
		return mcptt.Grant{}, err
	case err != nil: // Its cause is not for a stranger.
		return mcptt.Grant{}, fmt.Errorf("%w: tokens cannot be checked now", control.ErrUnavailable)
	case grant.User == "":
		return mcptt.Grant{}, mcptt.ErrBadToken
	}
	return grant, nil
}

func (h *Handler) checkReader(ctx context.Context, user mcptt.UserID) error {
	if h.config.Lab {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	profile, err := h.config.Directory.Profile(ctx, user)
	switch {
	case errors.Is(err, group.ErrNotFound), err == nil && (profile == nil || profile.Disabled):
		return &control.RightError{Right: "a user profile that is enabled"}
	case err != nil:
		return fmt.Errorf("%w: the operator's profile cannot be read", control.ErrUnavailable)
	case !h.config.MayRead(profile):
		return &control.RightError{Right: "participant type dispatcher"}
	}
	return nil
}

// checkLocal stands in for the token. A browser on this machine is on loopback too, so it also
// refuses what another site's page sends, even if that site has pointed its own name here.
func checkLocal(r *http.Request) error {
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	name := (&url.URL{Host: r.Host}).Hostname()
	_, notAddress := netip.ParseAddr(name)
	site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
	switch {
	case err != nil || !from.Addr().Unmap().IsLoopback(),
		notAddress != nil && !strings.EqualFold(name, "localhost"),
		site != "" && site != "same-origin" && site != "none",
		origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host:
		return errNotLocal
	}
	return nil
}

func serveOperator(w http.ResponseWriter, _ *http.Request, grant mcptt.Grant) {
	writeJSON(w, http.StatusOK, struct {
		User mcptt.UserID `json:"user,omitzero"`
	}{grant.User})
}
