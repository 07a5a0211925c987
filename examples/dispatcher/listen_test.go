package main

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// humming is a microphone that picks up a tone.
func humming(ctx context.Context, c *client.Client, listener mcptt.Party) (err error) {
	var sound mcptt.PCM
	for i := range sound {
		sound[i] = int16(12000 * math.Sin(2*math.Pi*400*float64(i)/mcptt.SampleRate))
	}
	for ; err == nil && ctx.Err() == nil; time.Sleep(mcptt.FrameDuration) {
		err = c.SendSound(listener, &sound)
	}
	return err
}

func TestListeningAndBroadcasting(t *testing.T) {
	needCodec(t)
	l := newLab(t)
	p := l.openPage()
	p.click("#sound")
	bobs := l.handset(bob, fire)
	require.NoError(t, bobs.Alert(l.ctx, fire))
	listen := func() {
		p.click(alertOf(bob) + " .listen")
		p.click(`#confirm [aria-label="Listen to bob"]`)
	}

	listen()
	p.shows("#listening", "^Stop listening to bob$")
	p.holds(`spied.loudest > 0.2`)
	p.photograph()
	p.click("#listening")
	p.holds(`document.querySelector("#listening").hidden`)

	l.editProfile(dispatch, func(profile *group.Profile) { profile.Rights &^= group.AllowRemoteAmbient })
	listen()
	p.shows(alertOf(bob)+" .error", "not authorised to make ambient listening call")

	evaluate[bool](p, fmt.Sprintf(`document.querySelector(%q).dispatchEvent(new KeyboardEvent("keydown", {key: " "}))`, groupOf(fire)+" .broadcast"))
	p.shows(groupOf(fire)+" .talker", "^You are talking$")
	require.Eventually(t, func() bool { calls := bobs.Calls(); return len(calls) == 1 && calls[0].OneWay == mcptt.Broadcast }, patience, tick)
}
