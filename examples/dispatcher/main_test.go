package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/httpapi"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	fire, command, mayday      = "sip:fire@mcx.example", "sip:command@mcx.example", "sip:mayday@mcx.example"
	alice, bob, erin, dispatch = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:erin@mcx.example", "sip:dispatch@mcx.example"
	carol                      = "sip:carol@mcx.example"

	patience, tick = time.Minute, 20 * time.Millisecond
)

// lab is a server with the sample site, and a dispatcher.
type lab struct {
	*testing.T
	ctx                 context.Context
	site                *group.Site
	server              *server.Server
	web                 *httptest.Server
	issuer              *testissuer.Issuer
	sip, api, url, data string
	stopDispatcher      func()
}

// newLab has a dispatcher with no API.
func newLab(t *testing.T) *lab {
	l := newServer(t, server.Config{}, nil)
	l.startDispatcher()
	return l
}

// newServer is in lab mode if the issuer is nil.
func newServer(t *testing.T, config server.Config, issuer *testissuer.Issuer) *lab {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	site, err := group.LoadDir("../server/site")
	require.NoError(t, err)
	relay, err := media.NewRelay(media.Config{})
	require.NoError(t, err)
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	require.NoError(t, err)
	if issuer != nil {
		verifier, err := auth.New(auth.Config{Issuer: issuer.URL})
		require.NoError(t, err)
		t.Cleanup(func() { verifier.Close() })
		config.Authenticator = verifier
	}
	l := &lab{T: t, ctx: ctx, site: site, issuer: issuer, sip: sip.Addr().String(), data: t.TempDir()}
	recorder, err := recording.Open(recording.Config{Dir: t.TempDir()})
	require.NoError(t, err)
	t.Cleanup(func() { recorder.Close() })
	config.Directory, config.Transport, config.Relay, config.Tap = site, sip, relay, recorder
	l.server, err = server.New(ctx, config)
	require.NoError(t, err)
	api, err := httpapi.New(httpapi.Config{Server: l.server, Lab: issuer == nil, Authenticator: config.Authenticator, Directory: site, Recordings: recorder})
	require.NoError(t, err)
	web := httptest.NewServer(api)
	l.web, l.api = web, web.URL
	t.Cleanup(func() { l.server.Close(); web.Close(); relay.Close() })
	return l
}

func (l *lab) launch(arguments ...string) {
	o, err := parseOptions(append([]string{"-server", l.sip, "-http", "127.0.0.1:0", "-data", l.data}, arguments...), l.Output())
	require.NoError(l, err)
	running, stop := context.WithCancel(l.ctx)
	output, stdout := io.Pipe()
	done := make(chan error, 1)
	go func() { done <- run(running, o, stdout, l.Output()); stdout.Close() }()
	l.stopDispatcher = sync.OnceFunc(func() { stop(); assert.NoError(l, <-done) })
	l.Cleanup(l.stopDispatcher)
	_, err = fmt.Fscanf(output, "open %s\n", &l.url)
	require.NoError(l, err)
}

// startDispatcher waits until it watches all its groups.
func (l *lab) startDispatcher(arguments ...string) {
	l.launch(arguments...)
	l.awaitView(http.DefaultClient, func(v view) bool { return v.Trouble == "" })
}

// awaitView follows the stream that the page does.
func (l *lab) awaitView(browser *http.Client, wanted func(view) bool) (v view) {
	l.Helper()
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, l.url+"/events", nil)
	require.NoError(l, err)
	response, err := browser.Do(request)
	require.NoError(l, err)
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if data, ok := strings.CutPrefix(lines.Text(), "data: {"); ok {
			v = view{}
			if require.NoError(l, json.Unmarshal([]byte("{"+data), &v)); wanted(v) {
				return v
			}
		}
	}
	require.FailNow(l, "never shown", "%s, last: %+v", response.Status, v)
	return v
}

func (l *lab) handset(user mcptt.UserID, groups ...mcptt.GroupID) *client.Client {
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: l.sip})
	require.NoError(l, err)
	voice, err := media.NewVoice(media.Config{})
	require.NoError(l, err)
	config := client.Config{User: user, Transport: transport, Voice: voice, Microphone: humming}
	config.Codec, _ = opencore.Load() // A test that needs it says so.
	if l.issuer != nil {
		config.Token = func(context.Context) (string, error) { return l.issuer.Token(user), nil }
	}
	c, err := client.New(config)
	require.NoError(l, err)
	l.Cleanup(func() { c.Close(); voice.Close() })
	require.NoError(l, c.Affiliate(l.ctx, groups...))
	return c
}

func (l *lab) editProfile(user mcptt.UserID, edit func(*group.Profile)) {
	profile, err := l.site.Profile(l.ctx, user)
	require.NoError(l, err)
	edited := *profile
	edit(&edited)
	require.NoError(l, l.site.Put(&edited))
}

const cancelAlice = `{"what":"alert","group":"` + fire + `","user":"` + alice + `"}`

func TestOnlyThePageItselfCancels(t *testing.T) {
	l := newLab(t)
	require.NoError(t, l.handset(alice, fire).Alert(l.ctx, fire))
	send := func(method, path, body string, header ...string) int {
		request, err := http.NewRequestWithContext(l.ctx, method, l.url+path, strings.NewReader(body))
		require.NoError(t, err)
		request.Header.Set("Content-Type", "application/json")
		for _, line := range header {
			key, value, _ := strings.Cut(line, ": ")
			request.Header.Set(key, value)
		}
		request.Host = request.Header.Get("Host")
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		defer response.Body.Close()
		assert.Empty(t, response.Header.Get("Access-Control-Allow-Origin"))
		return response.StatusCode
	}
	rebound := []string{"Host: other.example", "Origin: http://other.example", "Sec-Fetch-Site: same-origin"}

	assert.Equal(t, 403, send("POST", "/cancel", cancelAlice, "Origin: http://other.example"))
	assert.Equal(t, 403, send("POST", "/cancel", cancelAlice, "Origin: null"))
	assert.Equal(t, 403, send("POST", "/cancel", cancelAlice, "Sec-Fetch-Site: same-site"))
	assert.Equal(t, 415, send("POST", "/cancel", cancelAlice, "Content-Type: text/plain"))
	assert.Equal(t, 405, send("OPTIONS", "/cancel", "", "Origin: http://other.example"))
	assert.Equal(t, 404, send("GET", "/cancel", cancelAlice))
	assert.Equal(t, 421, send("POST", "/cancel", cancelAlice, rebound...))
	assert.Equal(t, 421, send("GET", "/events", "", rebound...))
	assert.Equal(t, 421, send("GET", "/", "", "Host: 127.0.0.1.other.example"))
	for _, body := range []string{"", "{}", `{"what":"alert","group":"` + fire + `"}`, strings.Repeat(" ", maxRequest) + cancelAlice} {
		assert.Equal(t, 400, send("POST", "/cancel", body))
	}
	require.Len(t, l.server.Group(fire).Alerts, 1)

	assert.Equal(t, 200, send("GET", "/", "", "Host: localhost:8080"))
	assert.Equal(t, 200, send("GET", "/", "", "Host: [::1]:8080"))
	assert.Equal(t, 204, send("POST", "/cancel", cancelAlice, "Origin: "+l.url))
	assert.Empty(t, l.server.Group(fire).Alerts)
}

func TestOptions(t *testing.T) {
	o, err := parseOptions(nil, io.Discard)
	require.NoError(t, err)
	assert.Equal(t, "127.0.0.1:8080", o.http)
	for _, arguments := range []string{"-groups ,", "-user http://x", "extra", "-api 127.0.0.1:8081", "-tls-cert x"} {
		_, err := parseOptions(strings.Fields(arguments), io.Discard)
		assert.Error(t, err, arguments)
	}
}

func TestItSaysWhyItWatchesNothing(t *testing.T) {
	l := newServer(t, server.Config{}, nil)
	for arguments, want := range map[string]string{
		"-user sip:nobody@mcx.example":        "Watching nothing: the server does not know or accept sip:nobody@mcx.example",
		"-user " + bob + " -groups " + mayday: "Watching nothing: " + bob + " is affiliated to no group",
		"-user " + alice:                      "Not watching " + mayday + ":",
	} {
		l.launch(strings.Fields(arguments)...)
		l.awaitView(http.DefaultClient, func(v view) bool { return strings.HasPrefix(v.Trouble, want) })
		l.stopDispatcher()
	}
}

func TestTheAgeCountsFromTheFirstPress(t *testing.T) {
	for _, withAPI := range []bool{false, true} {
		l := newServer(t, server.Config{}, nil)
		var arguments []string
		if withAPI {
			arguments = []string{"-api", l.api}
		}
		shown := func() []incidentView {
			return l.awaitView(http.DefaultClient, func(v view) bool {
				return len(v.Incidents) == 2 && (v.Incidents[0].ID != "" && v.Incidents[1].ID != "") == withAPI
			}).Incidents
		}
		l.startDispatcher(arguments...)
		bobs, alices := l.handset(bob, fire), l.handset(alice, fire)
		require.NoError(t, bobs.Alert(l.ctx, fire))
		l.awaitView(http.DefaultClient, func(v view) bool { return len(v.Incidents) == 1 })
		require.NoError(t, alices.Alert(l.ctx, fire))
		first := shown()

		bobs.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 1}, Time: time.Now()})
		require.NoError(t, bobs.Alert(l.ctx, fire))
		l.awaitView(http.DefaultClient, func(v view) bool {
			return v.Incidents[0].Location != nil && (withAPI || v.Incidents[0].Press != first[0].Press)
		})
		l.stopDispatcher()
		l.startDispatcher(arguments...)
		for i, later := range shown() {
			assert.EqualValues(t, []string{bob, alice}[i], later.User)
			assert.WithinDuration(t, first[i].Since, later.Since, 0)
		}
	}
}

func TestWithTheAPIAwayTheClientShowsWhatItHears(t *testing.T) {
	l := newServer(t, server.Config{}, nil)
	l.startDispatcher("-api", l.api)
	alices := l.handset(alice, fire)
	require.NoError(t, alices.Alert(l.ctx, fire))
	require.NoError(t, l.server.Do(l.ctx, dispatch, control.Acknowledge{Incident: l.incidentOf(alice)}))
	shows := func(acknowledged map[mcptt.UserID]mcptt.UserID, troubled bool) {
		t.Helper()
		l.awaitView(http.DefaultClient, func(v view) bool {
			got := map[mcptt.UserID]mcptt.UserID{}
			for _, i := range v.Incidents {
				got[i.User] = i.AcknowledgedBy
			}
			return maps.Equal(got, acknowledged) && len(v.Alerts) == len(got) && troubled == strings.Contains(v.Trouble, "control API does not answer")
		})
	}
	shows(map[mcptt.UserID]mcptt.UserID{alice: dispatch}, false)
	time.Sleep(pollEvery + 5*pollGap) // So that a list follows the client's hearing of it.

	l.web.Config.Close()
	require.NoError(t, l.handset(bob, fire).Alert(l.ctx, fire))
	shows(map[mcptt.UserID]mcptt.UserID{alice: dispatch, bob: ""}, true)
	require.NoError(t, alices.CancelAlert(l.ctx, fire))
	shows(map[mcptt.UserID]mcptt.UserID{bob: ""}, true)
	require.NoError(t, alices.Alert(l.ctx, fire))
	shows(map[mcptt.UserID]mcptt.UserID{alice: "", bob: ""}, true)
}

// The page's banner follows the client. On virtual time, the load of the machine does not count.
func TestADeadServerIsMissedWithinFourSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, err := group.LoadDir("../server/site")
		require.NoError(t, err)
		network := mcptttest.NewNetwork()
		s, err := server.New(t.Context(), server.Config{Directory: site, Transport: network.Server("server")})
		require.NoError(t, err)
		defer s.Close()
		c, err := client.New(client.Config{User: dispatch, Transport: network.Client("console", "server"), KeepAlive: keepAlive})
		require.NoError(t, err)
		defer c.Close()
		time.Sleep(10*time.Second + time.Millisecond) // Just after a keep-alive.
		require.True(t, c.Online())
		network.Isolate("server")
		time.Sleep(4 * time.Second)
		assert.False(t, c.Online())
	})
}
