package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	fire, command, mayday      = "sip:fire@mcx.example", "sip:command@mcx.example", "sip:mayday@mcx.example"
	alice, bob, erin, dispatch = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:erin@mcx.example", "sip:dispatch@mcx.example"

	patience, tick = time.Minute, 20 * time.Millisecond
)

// lab is a server with the sample site, and a dispatcher.
type lab struct {
	*testing.T
	ctx            context.Context
	site           *group.Site
	server         *server.Server
	sip, url       string
	stopDispatcher func()
}

func newLab(t *testing.T) *lab {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	site, err := group.LoadDir("../server/site")
	require.NoError(t, err)
	relay, err := media.NewRelay(media.Config{})
	require.NoError(t, err)
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	require.NoError(t, err)
	l := &lab{T: t, ctx: ctx, site: site, sip: sip.Addr().String()}
	l.server, err = server.New(ctx, server.Config{Directory: site, Transport: sip, Relay: relay})
	require.NoError(t, err)
	t.Cleanup(func() { l.server.Close(); relay.Close() })

	o, err := parseOptions([]string{"-server", l.sip, "-http", "127.0.0.1:0"}, t.Output())
	require.NoError(t, err)
	running, stop := context.WithCancel(ctx)
	output, stdout := io.Pipe()
	done := make(chan error, 1)
	go func() { done <- run(running, o, stdout, io.Discard); stdout.Close() }()
	l.stopDispatcher = sync.OnceFunc(func() { stop(); assert.NoError(t, <-done) })
	t.Cleanup(l.stopDispatcher)
	_, err = fmt.Fscanf(output, "open %s\n", &l.url)
	require.NoError(t, err)
	require.Eventually(t, func() bool { return len(l.server.Group(fire).Affiliated) == 1 }, patience, tick)
	return l
}

func (l *lab) handset(user mcptt.UserID, groups ...mcptt.GroupID) *client.Client {
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: l.sip})
	require.NoError(l, err)
	voice, err := media.NewVoice(media.Config{})
	require.NoError(l, err)
	c, err := client.New(client.Config{User: user, Transport: transport, Voice: voice})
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
	for _, arguments := range []string{"-groups ,", "-user http://x", "extra"} {
		_, err := parseOptions(strings.Fields(arguments), io.Discard)
		assert.Error(t, err, arguments)
	}
}
