package main

import (
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// visitor is a browser, as far as cookies and redirects go.
type visitor struct {
	*lab
	browser *http.Client
}

func (l *lab) visitor() visitor {
	jar, err := cookiejar.New(nil)
	require.NoError(l, err)
	return visitor{l, &http.Client{Jar: jar}}
}

func (v visitor) gets(status int, line, body string) {
	v.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(v.ctx, method, v.url+path, strings.NewReader(body))
	require.NoError(v, err)
	request.Header.Set("Content-Type", "application/json")
	response, err := v.browser.Do(request)
	require.NoError(v, err)
	response.Body.Close()
	require.Equal(v, status, response.StatusCode, line)
}

func (v visitor) isShutOut() {
	v.Helper()
	for _, line := range []string{"GET /operator", "GET /events", "GET /replay/x", "POST /cancel", "POST /commands/cancel"} {
		v.gets(401, line, cancelAlice)
	}
}

func (l *lab) logIn(user mcptt.UserID, status int) visitor {
	l.Helper()
	l.issuer.LogIn(user, 9*time.Second) // So short that each use renews it.
	v := l.visitor()
	v.gets(status, "GET /login", "")
	return v
}

func TestOnlyADispatcherLogsIn(t *testing.T) {
	l := newServer(t, server.Config{}, testissuer.Start(t))
	l.launch("-api", l.api, "-issuer", l.issuer.URL)
	require.NoError(t, l.handset(alice, fire).Alert(l.ctx, fire))
	stranger := l.visitor()
	stranger.gets(403, "GET /login/done?state=&code=x", "")
	stranger.isShutOut()
	l.logIn(bob, 403).isShutOut()

	// The console has no token of its own, and so takes this one.
	own := l.logIn(dispatch, 200)
	v := l.awaitView(own.browser, func(v view) bool { return v.Trouble == "" && len(v.Incidents) == 1 })
	assert.EqualValues(t, dispatch, v.Operator)

	l.editProfile(erin, func(p *group.Profile) { p.Dispatcher = true })
	colleague, acknowledge := l.logIn(erin, 200), `{"incident":"`+string(l.incidentOf(alice))+`"}`
	colleague.gets(409, "POST /cancel", cancelAlice)
	colleague.gets(204, "POST /commands/acknowledge", acknowledge)
	incident, err := l.server.Incident(l.ctx, l.incidentOf(alice))
	require.NoError(t, err)
	assert.EqualValues(t, erin, incident.AcknowledgedBy)

	own.gets(502, "POST /commands/cancel", acknowledge) // The issuer renews only the latest login.
	colleague.gets(204, "POST /logout", "")
	colleague.isShutOut()
}

func TestWithNoAPIOnlyTheConsolesUserLogsIn(t *testing.T) {
	l := newServer(t, server.Config{}, testissuer.Start(t))
	l.launch("-issuer", l.issuer.URL)
	l.logIn(alice, 403).gets(401, "GET /events", "")
	l.awaitView(l.logIn(dispatch, 200).browser, func(v view) bool { return v.Trouble == "" })
}

func TestLoggingInAndOutInABrowser(t *testing.T) {
	l := newServer(t, server.Config{}, testissuer.Start(t))
	l.launch("-api", l.api, "-issuer", l.issuer.URL)
	l.issuer.LogIn(dispatch, time.Hour)
	p := l.openBrowser()
	p.shows("#trouble", "you are not logged in")
	p.click("#login a")
	p.shows("#none", "No standing alert")
	assert.Empty(t, evaluate[string](p, "document.cookie"))
	p.photograph()
	p.click("#logout")
	p.shows("#login", "Log in")
}

func TestALoginEndsWithARefusalAndNotWithAnOutage(t *testing.T) {
	l := newServer(t, server.Config{}, testissuer.Start(t))
	d, err := newDoor(options{issuer: l.issuer.URL}, "", &api{url: l.api})
	require.NoError(t, err)
	defer d.verifier.Close()
	who := &operator{user: dispatch, tokens: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: l.issuer.Token(dispatch)}), until: time.Now().Add(time.Hour)}
	require.NoError(t, d.check(l.ctx, who))

	l.editProfile(dispatch, func(p *group.Profile) { p.Disabled = true })
	d.logins["name"] = who
	request := httptest.NewRequestWithContext(l.ctx, http.MethodGet, "/events", nil)
	request.Header.Set("Cookie", d.cookieName(loginCookie)+"=name")
	require.Same(t, who, d.operatorOf(request), "no page waits for the check")
	require.Eventually(t, func() bool { return d.operatorOf(request) == nil }, patience, tick)

	l.web.Config.Close()
	err = d.check(l.ctx, who)
	require.Error(t, err)
	assert.False(t, isRefusal(err))
}
