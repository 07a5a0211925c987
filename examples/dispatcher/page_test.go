package main

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func at(latitude, longitude float64) mcptt.Location {
	return mcptt.Location{Position: &mcptt.Position{Latitude: latitude, Longitude: longitude}, Time: time.Now()}
}

// hum sends a second of a tone.
func hum(t *testing.T, c *client.Client) {
	var sound mcptt.PCM
	for i := range sound {
		sound[i] = int16(12000 * math.Sin(2*math.Pi*400*float64(i)/mcptt.SampleRate))
	}
	for range 50 {
		require.NoError(t, c.SendSound(client.Group(fire), &sound))
		time.Sleep(mcptt.FrameDuration)
	}
}

func TestIncident(t *testing.T) {
	needCodec(t)
	l := newServer(t, server.Config{Escalation: func(i control.Incident) control.Plan {
		if i.User != bob {
			return control.Plan{}
		}
		return control.Plan{After: time.Second, Steps: [][]control.Target{{{Group: command}}}}
	}}, nil)
	l.startDispatcher("-api", l.api)
	p := l.openPage()
	p.shows("#none", "No standing alert")
	p.click("#sound")
	p.shows("#sound", "Sound is on")

	far := l.behindLink()
	far.handset(carol, fire)
	far.cut.Store(true)
	alices, bobs, erins := l.handset(alice, fire, command), l.handset(bob, fire), l.handset(erin, mayday)
	alices.SetLocation(at(51.5079, -0.0877))
	require.NoError(t, alices.EmergencyCall(l.ctx, client.Group(fire), client.WithAlert()))
	p.shows(alertOf(alice)+" .organization", "^North Fire$")
	p.shows(alertOf(alice)+" .position", `^51\.5079°.N, 0\.0877°.W$`)
	p.shows(alertOf(alice)+" .reach", "^Reached 2 of 3 devices. Not reached: carol$")
	p.holds(`spied.alarms === 1 && spied.notified.join().endsWith("alice in fire") && document.title.startsWith("(1) EMERGENCY")`)

	p.click(alertOf(alice) + " .acknowledge")
	p.shows(alertOf(alice)+" .seen", "^Acknowledged by dispatch$")
	p.holds(`spied.alarms === 0 && document.activeElement.ariaLabel === "Acknowledge alice in fire"`)

	erins.SetLocation(at(51.5033, -0.0801))
	require.NoError(t, erins.Alert(l.ctx, mayday))
	p.holds(`spied.alarms === 1`)
	require.NoError(t, l.server.Do(l.ctx, dispatch, control.Acknowledge{Incident: l.incidentOf(erin)}), "at another console")
	p.holds(`spied.alarms === 0`)
	require.NoError(t, bobs.Alert(l.ctx, fire))
	p.shows(alertOf(bob)+" .escalated", "^Escalated to command$")
	p.holds(`{ const [a, e] = ["alice", "erin"].map((name) => document.querySelector("#plot [data-name=" + name + "]"));
		const east = e.cx.baseVal.value - a.cx.baseVal.value, south = e.cy.baseVal.value - a.cy.baseVal.value;
		east > 0 && Math.abs(east / south - 526 / 511) < 0.01 }`) // In metres.

	require.NoError(t, alices.Press(l.ctx, client.Group(fire)))
	hum(t, alices)
	p.holds(`spied.loudest > 0.2`)
	p.shows(groupOf(fire)+" .talker", "^alice is talking$")
	p.shows(groupOf(mayday)+" .talker", "^No call$")
	p.shows("#count", "^3$")
	p.photograph()
	require.NoError(t, alices.Release(l.ctx, client.Group(fire)))
	p.shows(groupOf(fire)+" .talker", "floor idle")
	p.talksTo(bobs)
	p.click(groupOf(fire) + " .call")
	p.click(`#confirm [aria-label="End the call in fire, for all"]`)
	p.shows(groupOf(fire)+" .talker", "^No call$")

	p.cancel(alertOf(alice), "Cancel the emergency of alice in fire, for the whole group")
	p.shows(groupOf(fire)+" .state", "^normal$")
	l.editProfile(dispatch, func(profile *group.Profile) { profile.Rights &^= group.AllowCancelAlert })
	p.cancel(alertOf(erin), "Cancel the alert of erin in mayday")
	p.shows(alertOf(erin)+" .error", "lack the right allow-cancel-emergency-alert")

	p.click("#ended button")
	p.shows("#replay ol", "emergency of alice raised.*acknowledged by dispatch.*alice took the floor.*emergency of alice cancelled by dispatch")
	p.shows("#replay ol", `alice spoke for \d.*dispatch spoke for \d`)
	evaluate[int](p, `spied.loudest = 0`)
	p.click(`#replay [aria-label^="Play alice"]`)
	p.holds(`spied.loudest > 0.2`)
}

func (l *lab) incidentOf(user mcptt.UserID) control.IncidentID {
	standing, err := l.server.Incidents(l.ctx)
	require.NoError(l, err)
	for _, incident := range standing {
		if incident.User == user {
			return incident.ID
		}
	}
	return ""
}

// talksTo holds the space bar on the talk button. The browser's fake microphone beeps.
func (p tab) talksTo(listener *client.Client) {
	key := func(event string) {
		evaluate[bool](p, fmt.Sprintf(`document.querySelector(%q).dispatchEvent(new KeyboardEvent(%q, {key: " "}))`, groupOf(fire)+" .talk", event))
	}
	key("keydown")
	p.shows(groupOf(fire)+" .talker", "^You are talking$")
	require.Eventually(p, func() bool {
		var sound mcptt.PCM
		played, _, _ := listener.PlaySound(&sound)
		return played.Talker == dispatch && slices.Max(sound[:]) > 1000
	}, patience, mcptt.FrameDuration)
	key("keyup")
	p.shows(groupOf(fire)+" .talker", "floor idle")
}

func TestAPhoneWithNoAPI(t *testing.T) {
	l := newServer(t, server.Config{}, nil)
	far := l.behindLink()
	far.startDispatcher()
	p := far.openPage()
	p.do(chromedp.EmulateViewport(360, 740))
	alices := l.handset(alice, fire, command)
	require.NoError(t, l.handset(bob, fire).Alert(l.ctx, fire))
	p.shows("#count", "^1$")
	require.NoError(t, l.handset(erin, mayday).Alert(l.ctx, mayday))
	p.shows("#count", "^2$")
	before := p.places()

	// A double tap only asks, wherever its second half lands.
	time.Sleep(700 * time.Millisecond)
	evaluate[bool](p, fmt.Sprintf(`document.querySelector(%q).click(), document.querySelector("#confirm .choices button").click(), true`, alertOf(bob)+" .cancel"))
	p.shows("#confirm h2", "bob in fire")
	require.Len(t, l.server.Group(fire).Alerts, 1)
	p.click("#confirm .choices button")
	p.shows(alertOf(bob)+" .state", "^ended$")
	p.holds(`document.activeElement.ariaLabel === "Cancel for bob in fire"`)
	require.NoError(t, alices.EmergencyCall(l.ctx, client.Group(command)))
	p.shows("#urgent", "^emergency: alice in command, and 1 more$")
	p.holds(`document.title.startsWith("(2) EMERGENCY")`)
	require.NoError(t, alices.Hangup(l.ctx, client.Group(command)))
	p.holds(`{ const all = [...document.querySelectorAll("button")].filter((b) => b.checkVisibility());
		all.every((b) => b.offsetHeight >= 44 && b.offsetWidth >= 44) && new Set(all.map((b) => b.ariaLabel ?? b.textContent)).size === all.length }`)

	far.cut.Store(true)
	cut := time.Now()
	p.shows("#trouble", "No link to the MCPTT server")
	t.Log("the banner took", time.Since(cut))
	assert.Subset(t, p.places(), before, "a button has moved")
	p.cancel(alertOf(erin), "Cancel the alert of erin in mayday")
	p.shows(alertOf(erin)+" .error", "still being tried")
	p.holds(`{ document.querySelector("#alerts").lastElementChild.scrollIntoView();
		["#urgent", "#trouble"].every((id) => { const e = document.querySelector(id), box = e.getBoundingClientRect();
			return box.top >= 0 && box.bottom <= innerHeight && box.right <= innerWidth && e.contains(document.elementFromPoint(box.x + 20, box.y + 20)) }) }`)
	p.photograph()
	far.cut.Store(false)
	p.shows(alertOf(erin)+" .state", "^ended$")
	p.shows(alertOf(erin)+" .error", "^$")
	assert.Empty(t, l.server.Group(mayday).Alerts)

	far.stopDispatcher()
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
	p.cancel(alertOf(alice), "Cancel the alert of alice in fire")
	p.shows(alertOf(alice)+" .error", "Not cancelled: the server does not allow it.*allow-cancel-emergency-alert")
	assert.Len(t, l.server.Group(fire).Alerts, 1)
}
