package main

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

var screenshot = flag.String("screenshot", "", "PNG `file` to save the page of TestIncident to")

type tab struct {
	*testing.T
	ctx context.Context
}

func (l *lab) openPage() tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(l, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(l.ctx, options...)
	l.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	l.Cleanup(closeTab)
	p := tab{l.T, ctx}
	p.do(chromedp.EmulateViewport(1240, 640), chromedp.Navigate(l.url))
	p.shows("#link", "^Online$")
	return p
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	require.NoError(p, chromedp.Do(p.ctx, steps...))
}

func evaluate[T any](p tab, script string) T {
	p.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(p, err)
	return value
}

// shows waits for a visible element whose text matches a pattern.
func (p tab) shows(selector, pattern string) {
	p.Helper()
	script := fmt.Sprintf(`{ const e = document.querySelector(%q); e?.checkVisibility() ? e.textContent : "" }`, selector)
	require.EventuallyWithT(p, func(c *assert.CollectT) {
		text, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](script))
		require.NoError(c, err)
		assert.Regexp(c, pattern, text, selector)
	}, patience, tick)
}

func (p tab) click(card string) {
	p.Helper()
	p.do(chromedp.Click(chromedp.CSS(card + " button")))
}

func alertOf(user string) string { return fmt.Sprintf(`#alerts [data-key$=%q]`, user) }
func groupOf(id string) string   { return fmt.Sprintf(`#groups [data-key=%q]`, id) }

func TestIncident(t *testing.T) {
	l := newLab(t)
	p := l.openPage()
	p.shows("#none", "No standing alert")
	p.shows(groupOf(fire)+" .state", "^normal$")

	alices, bobs, erins := l.handset(alice, fire, command), l.handset(bob, fire), l.handset(erin, mayday)
	require.NoError(t, alices.ImminentPerilCall(l.ctx, client.Group(command)))
	alices.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5079, Longitude: -0.0877}, Time: time.Now()})
	require.NoError(t, alices.EmergencyCall(l.ctx, client.Group(fire), client.WithAlert()))
	p.shows(alertOf(alice)+" .organization", "^North Fire$")
	p.shows(alertOf(alice)+" .position", `^51\.5079°.N, 0\.0877°.W$`)
	p.shows(alertOf(alice)+" .age", `^[1-9]\d* s ago$`)
	erins.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5033, Longitude: 0.0031}, Time: time.Now()})
	require.NoError(t, erins.Alert(l.ctx, mayday))
	require.NoError(t, bobs.Alert(l.ctx, fire))
	p.shows(alertOf(erin)+" .group", "^mayday$")
	p.shows(alertOf(bob)+" .position", "^Not available$")
	p.shows(groupOf(command)+" .state", "^imminent peril$")
	p.shows(groupOf(fire)+" .state", "^emergency$")
	p.shows(groupOf(fire)+" .by", "^Declared by alice$")
	require.NoError(t, alices.Press(l.ctx, client.Group(fire)))
	p.shows(groupOf(fire)+" .talker", "^alice is talking$")
	if *screenshot != "" {
		png, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(*screenshot, png, 0o644))
	}
	require.NoError(t, alices.Release(l.ctx, client.Group(fire)))
	p.shows(groupOf(fire)+" .talker", "floor idle")

	p.do(chromedp.Reload())
	p.shows("#count", "^3$")
	p.click(alertOf(bob))
	p.shows("#count", "^2$")
	left := l.server.Group(fire).Alerts
	require.Len(t, left, 1)
	assert.EqualValues(t, alice, left[0].User)
	for _, id := range []string{command, fire} {
		p.click(groupOf(id))
		p.shows(groupOf(id)+" .state", "^normal$")
		assert.Equal(t, mcptt.Normal, l.server.Group(mcptt.GroupID(id)).Type)
	}

	l.stopDispatcher()
	p.shows("#trouble", "No link to the dispatcher program")
}

func TestPageAgainstBadInput(t *testing.T) {
	const markup = `<img src=x onerror="document.title='taken'"><b>Fire</b>`
	l := newLab(t)
	p := l.openPage()
	l.editProfile(alice, func(profile *group.Profile) { profile.Organization = markup })
	require.NoError(t, l.handset(alice, fire).Alert(l.ctx, fire))
	p.shows("#count", "^1$")
	assert.Equal(t, markup, evaluate[string](p, `document.querySelector(".organization").textContent`))
	assert.Zero(t, evaluate[int](p, `document.querySelectorAll("img, b").length`))

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer other.Close()
	p.do(chromedp.Navigate(other.URL))
	for _, request := range []string{
		`"/events"`,
		`"/cancel", {method: "POST", body, mode: "no-cors"}`,
		`"/cancel", {method: "POST", body, headers: {"Content-Type": "application/json"}}`,
	} {
		script := fmt.Sprintf(`{ const body = %q; fetch(%q + %s).then((r) => r.ok, () => false) }`, cancelAlice, l.url, request)
		assert.False(t, evaluate[bool](p, script), request)
	}
	require.Len(t, l.server.Group(fire).Alerts, 1, "another origin has cancelled")

	l.editProfile(dispatch, func(profile *group.Profile) { profile.Rights &^= group.AllowCancelAlert })
	p.do(chromedp.Navigate(l.url))
	p.click(alertOf(alice))
	p.shows(alertOf(alice)+" .error", "Not cancelled: the server does not allow it")
	assert.Len(t, l.server.Group(fire).Alerts, 1)
}
