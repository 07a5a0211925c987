package httpapi

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// tokens takes a user's ID as her token, for a minute.
type tokens struct{}

func (tokens) Authenticate(_ context.Context, token string) (mcptt.Grant, error) {
	if token == "unknowable" {
		return mcptt.Grant{}, io.ErrUnexpectedEOF
	} else if !strings.HasPrefix(token, "sip:") {
		return mcptt.Grant{}, mcptt.ErrBadToken
	}
	return mcptt.Grant{User: mcptt.UserID(token), Expires: time.Now().Add(time.Minute)}, nil
}

const bearer = "Authorization: Bearer "

// guarded lists a request for each route but the description.
func guarded(id control.IncidentID) (lines []string) {
	for pattern := range new(Handler).routes() {
		if pattern != "GET /api/openapi.json" {
			lines = append(lines, strings.NewReplacer("{id}", string(id), "{name}", "cancel").Replace(pattern))
		}
	}
	return lines
}

func (r *room) raise() control.IncidentID {
	require.NoError(r, r.server.Do(r.Context(), dispatch, control.Raise{Kind: control.Alert, Group: fire, User: alice}))
	return r.standing()[0].ID
}

func (r *room) standing() []control.Incident {
	incidents, err := r.server.Incidents(r.Context())
	require.NoError(r, err)
	return incidents
}

func TestEveryRouteNeedsADispatchersToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Authenticator: tokens{}})
		id := r.raise()
		body := `{"by":"` + dispatch + `","incident":"` + string(id) + `"}`
		for _, line := range guarded(id) {
			assert.Equal(t, "Bearer", r.ask(401, line, body).Header().Get("WWW-Authenticate"))
			r.ask(401, line, body, bearer+"forged")
			r.ask(401, line, body, "Authorization: Basic "+dispatch)
			r.ask(503, line, body, bearer+"unknowable")
			r.ask(403, line, body, bearer+bob)
			r.ask(403, line, body, bearer+"sip:nobody@mcx.example")
		}
		assert.Empty(t, r.standing()[0].AcknowledgedBy)

		assert.JSONEq(t, `{"user":"`+dispatch+`"}`, r.ask(200, "GET /api/operator", "", bearer+dispatch).Body.String())
		r.ask(200, "POST /api/incidents/"+string(id)+"/acknowledge", "", bearer+dispatch)
		assert.EqualValues(t, dispatch, r.standing()[0].AcknowledgedBy)
		require.NoError(t, r.site.Put(&group.Profile{User: dispatch, Dispatcher: true, Disabled: true}))
		r.ask(403, "GET /api/incidents", "", bearer+dispatch)
	})
}

func TestLabModeServesNoOtherMachineOrSite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		for _, line := range guarded(r.raise()) {
			r.ask(403, line, byDispatch, "From: 192.0.2.1:50000")
			r.ask(403, line, byDispatch, "Origin: http://other.example")
			r.ask(403, line, byDispatch, "Origin: null")
			r.ask(403, line, byDispatch, "Sec-Fetch-Site: same-site")
			r.ask(403, line, byDispatch, "Host: other.example", "Origin: http://other.example", "Sec-Fetch-Site: same-origin")
		}
		assert.Empty(t, r.standing()[0].AcknowledgedBy)
		r.ask(200, "GET /api/incidents", "", "Host: localhost:8080", "Origin: http://localhost:8080", "From: [::1]:50000")
	})
}

func TestNoConfigurationIsOpenByMistake(t *testing.T) {
	s := halfCluster{}
	for _, config := range []Config{{}, {Lab: true}, {Server: s}, {Server: s, Authenticator: tokens{}}, {Server: s, Lab: true, Authenticator: tokens{}}} {
		_, err := New(config)
		assert.ErrorIs(t, err, mcptt.ErrBadConfig)
	}
}
