package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const (
	help = "space talk/stop   a alert   e emergency   p imminent peril   c cancel   h hang up   q quit"

	controlC, controlD = 3, 4
)

type radio struct {
	options
	remote
	party     mcptt.Party
	documents *xcap.Client
	fetched   chan xcap.Documents
	client    *client.Client
	screen    *screen
	audio     audio
	// declared is the state that the user has asked for, which the group may not be in yet.
	declared mcptt.CallType

	// release ends the talk burst, if there is one; burstOver then says how it went.
	release   context.CancelFunc
	burstOver chan string
}

func (r *radio) run(ctx context.Context, keys <-chan byte) {
	var bursts sync.WaitGroup
	defer bursts.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	defer func() {
		if r.client.Priority() == mcptt.Emergency {
			r.screen.log("switching off does not cancel your emergency")
		}
	}()
	r.burstOver = make(chan string, 1)
	trouble := make(chan string, len(r.audio.outputs))
	bursts.Go(func() { r.audio.play(ctx, r.client, trouble) })
	_ = r.client.SelectGroup(r.group) // The flag has been parsed.
	r.screen.log(help)
	for {
		r.screen.setStatus(r.client.Status(r.party).State, r.status())
		select {
		case <-ctx.Done():
			return
		case key := <-keys:
			switch key {
			case 'q', controlC, controlD:
				return
			case ' ':
				r.toggleTalk(ctx, &bursts)
			default:
				r.press(ctx, key)
			}
		case have := <-r.fetched:
			r.useDocuments(have)
		case outcome := <-r.burstOver:
			r.release()
			r.release = nil
			r.screen.log(outcome)
		case line := <-trouble:
			r.screen.log(line)
		case event := <-r.client.Events():
			if state, ok := event.(*client.GroupState); ok && state.State == mcptt.Normal && state.By != r.user {
				r.declared = mcptt.Normal
			}
			r.followRemote(event)
			if line := describe(event); line != "" {
				r.screen.log(line)
			}
		case frame := <-r.client.Frames():
			r.recordFrame(frame.Frame)
		}
	}
}

// press acts on a key without waiting for the server, so keys take effect in their
// order: a request outlives its context, and its outcome comes as an event.
func (r *radio) press(ctx context.Context, key byte) {
	now, cancel := context.WithCancel(ctx)
	cancel()
	if r.position != nil {
		r.client.SetLocation(mcptt.Location{Position: r.position, Time: time.Now()})
	}
	var err error
	switch key {
	case 'a':
		err = r.client.Alert(now, r.group)
	case 'e':
		r.declared = mcptt.Emergency
		r.turnTo(r.declared)
		err = r.client.EmergencyCall(now, r.party, client.WithAlert())
	case 'p':
		r.declared = max(r.declared, mcptt.ImminentPeril)
		r.turnTo(r.declared)
		err = r.client.ImminentPerilCall(now, r.party)
	case 'c':
		err = r.cancel(now)
		r.turnTo(r.declared)
	case 'h':
		err = r.client.Hangup(now, r.inHand())
		r.turnTo(r.declared)
	case 'y':
		err = r.acceptRecommendation(now)
	case '?':
		r.screen.log(help)
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		r.screen.log(err.Error())
	}
}

// cancel ends the user's own emergency and alert, and asks to end the group's state.
func (r *radio) cancel(now context.Context) error {
	state := max(r.declared, r.client.Status(r.party).State)
	r.declared = mcptt.Normal
	if err := r.client.LeaveEmergency(now); err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	switch state {
	case mcptt.Emergency:
		return r.client.CancelEmergency(now, r.party)
	case mcptt.ImminentPeril:
		return r.client.CancelImminentPeril(now, r.party)
	}
	return nil
}

// toggleTalk stands for holding a button, since a terminal reports no key's release.
func (r *radio) toggleTalk(ctx context.Context, bursts *sync.WaitGroup) {
	if r.release != nil {
		r.release()
		return
	}
	ctx, r.release = context.WithCancel(ctx)
	party := r.inHand()
	bursts.Go(func() {
		sent, err := r.talk(ctx, party)
		outcome := fmt.Sprintf("sent %.2f s of speech", (time.Duration(sent) * mcptt.FrameDuration).Seconds())
		if err != nil && !errors.Is(err, context.Canceled) {
			outcome += ": " + err.Error()
		}
		r.burstOver <- outcome
	})
}

func (r *radio) talk(ctx context.Context, party mcptt.Party) (sent int, err error) {
	defer r.client.Release(ctx, party) //nolint:errcheck // It fails only when there is no floor to give up.
	discard(r.audio.microphone, microphoneBacklog)
	if err := r.client.Press(ctx, party); err != nil {
		return 0, err
	}
	return r.audio.speak(ctx, r.client, party)
}

func (r *radio) recordFrame(frame mcptt.Frame) {
	if r.audio.recording == nil {
		return
	}
	if err := r.audio.recording.WriteFrame(frame); err != nil {
		r.screen.log("recording stopped: " + err.Error())
		r.audio.recording = nil
	}
}
