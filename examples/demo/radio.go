package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// radio is a client, and what it has shown during the present step.
type radio struct {
	*client.Client
	user  mcptt.UserID
	group mcptt.GroupID
	voice *media.Voice
	// guard is nil in the clear.
	guard *security.Client
	log   *timeline
	// microphoneClosed says that ambient listening has ended.
	microphoneClosed chan struct{}

	mu      sync.Mutex
	shown   []string
	changed chan struct{}
	watcher sync.WaitGroup
}

func newRadio(ctx context.Context, user mcptt.UserID, group mcptt.GroupID, o options, log *timeline) (*radio, error) {
	voice, err := media.NewVoice(media.Config{Addr: o.media})
	if err != nil {
		return nil, err
	}
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: o.uri(o.server), Proxy: o.uri(o.proxy)})
	if err != nil {
		return nil, errors.Join(err, voice.Close())
	}
	r := &radio{
		user: user, group: group, voice: voice, log: log,
		microphoneClosed: make(chan struct{}, 1), changed: make(chan struct{}, 1),
	}
	// With no Profile the client refuses nothing itself, so the server judges.
	config := client.Config{User: user, Transport: sip, Voice: voice, Microphone: r.microphone}
	if o.keys != nil {
		if r.guard, err = security.NewClient(ctx, security.ClientConfig{Config: security.Config{Identity: user, KMS: o.keys}}); err != nil {
			return nil, errors.Join(err, sip.Close(), voice.Close())
		}
		config.Guard = r.guard
	}
	if r.Client, err = client.New(config); err != nil {
		return nil, errors.Join(err, r.closePlugIns())
	}
	r.watcher.Go(r.watch)
	return r, nil
}

func (r *radio) closePlugIns() error {
	if r.guard == nil {
		return r.voice.Close()
	}
	return errors.Join(r.voice.Close(), r.guard.Close())
}

func (r *radio) joins(ctx context.Context) error {
	if err := r.Affiliate(ctx, r.group); err != nil {
		return fmt.Errorf("%s: %w", name(r.user), err)
	}
	r.log.line(r.user, "is affiliated")
	err := r.getsKey(ctx, r.group)
	if err == nil && r.guard != nil {
		r.log.line(r.user, "has the group's key")
	}
	return err
}

// getsKey waits for a group's key, which the server sends once the radio has registered.
func (r *radio) getsKey(ctx context.Context, of mcptt.GroupID) error {
	if r.guard == nil {
		return nil
	}
	for !r.guard.HasGroupKey(of) {
		select {
		case <-time.After(mcptt.FrameDuration):
		case <-ctx.Done():
			return fmt.Errorf("%s never got the group's key: %w", name(r.user), ctx.Err())
		}
	}
	return nil
}

func (r *radio) watch() {
	for event := range r.Events() {
		text := describe(event)
		if text == "" {
			continue
		}
		r.log.line(r.user, text)
		r.mu.Lock()
		r.shown = append(r.shown, text)
		r.mu.Unlock()
		select {
		case r.changed <- struct{}{}:
		default:
		}
	}
}

func (r *radio) hasShown() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.shown)
}

// shows waits until the radio has shown the text in this step.
func (r *radio) shows(ctx context.Context, text string) error {
	for {
		if slices.Contains(r.hasShown(), text) {
			return nil
		}
		select {
		case <-r.changed:
		case <-ctx.Done():
			return fmt.Errorf("%s never showed %q: %w", name(r.user), text, ctx.Err())
		}
	}
}

// speech returns AMR-WB frames of 12.65 kbit/s, no two alike. A real radio takes
// them from its encoder.
func speech(count int) []mcptt.Frame {
	frames := make([]mcptt.Frame, count)
	for i := range frames {
		frames[i] = mcptt.Frame{Type: 2, Data: append(bytes.Repeat([]byte{byte(i + 1)}, 31), 0)}
	}
	return frames
}

func (r *radio) says(frames []mcptt.Frame) error {
	pace := time.NewTicker(mcptt.FrameDuration)
	defer pace.Stop()
	for _, frame := range frames {
		if err := r.SendFrame(client.Group(r.group), frame); err != nil {
			return err
		}
		<-pace.C
	}
	r.log.line(r.user, fmt.Sprintf("sent %d frames of speech", len(frames)))
	return nil
}

// microphone is the radio's [client.Microphone]. A real one records; this one counts.
func (r *radio) microphone(ctx context.Context, c *client.Client, listener mcptt.Party) error {
	defer func() {
		select {
		case r.microphoneClosed <- struct{}{}:
		default:
		}
	}()
	pace := time.NewTicker(mcptt.FrameDuration)
	defer pace.Stop()
	for i, frames := 0, speech(roomSound); ; i++ {
		if err := c.SendFrame(listener, frames[i%roomSound]); err != nil {
			return err
		}
		select {
		case <-pace.C:
		case <-ctx.Done():
			return nil
		}
	}
}

// roomSound is how many frames an open microphone sends before it repeats them.
const roomSound = 200

// overhears checks a stretch of that sound, wherever it begins.
func (r *radio) overhears(ctx context.Context, count int) error {
	select {
	case first := <-r.Frames():
		return r.hears(ctx, slices.Repeat(speech(roomSound), 2)[first.Data[0]:][:count])
	case <-ctx.Done():
		return fmt.Errorf("%s heard nothing: %w", name(r.user), ctx.Err())
	}
}

func (r *radio) hears(ctx context.Context, frames []mcptt.Frame) error {
	for i, want := range frames {
		select {
		case got := <-r.Frames():
			if got.Type != want.Type || !bytes.Equal(got.Data, want.Data) {
				return fmt.Errorf("%s heard something else as frame %d", name(r.user), i)
			}
		case <-ctx.Done():
			return fmt.Errorf("%s heard %d of %d frames: %w", name(r.user), i, len(frames), ctx.Err())
		}
	}
	r.log.line(r.user, fmt.Sprintf("heard all %d frames, unchanged", len(frames)))
	return nil
}

// radios do the same thing, one after the other.
type radios []*radio

func (rs radios) each(do func(*radio) error) error {
	for _, r := range rs {
		if err := do(r); err != nil {
			return err
		}
	}
	return nil
}

func (rs radios) show(ctx context.Context, texts ...string) error {
	for _, text := range texts {
		if err := rs.each(func(r *radio) error { return r.shows(ctx, text) }); err != nil {
			return err
		}
	}
	return nil
}

// hear has one radio speak, and checks that all the others get every frame.
func (rs radios) hear(ctx context.Context, talker *radio, frames []mcptt.Frame) error {
	for _, r := range rs {
		for len(r.Frames()) > 0 { // what an open microphone has left
			<-r.Frames()
		}
	}
	if err := talker.says(frames); err != nil {
		return err
	}
	return rs.but(talker).each(func(r *radio) error { return r.hears(ctx, frames) })
}

func (rs radios) but(one *radio) radios {
	return slices.DeleteFunc(slices.Clone(rs), func(r *radio) bool { return r == one })
}

func (rs radios) forget() {
	for _, r := range rs {
		r.mu.Lock()
		r.shown = nil
		r.mu.Unlock()
	}
}

func (rs radios) close() (err error) {
	for _, r := range rs {
		err = errors.Join(err, r.Close(), r.closePlugIns())
		r.watcher.Wait()
	}
	return err
}
