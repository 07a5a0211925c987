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
	voice *media.Voice
	// guard is nil in the clear.
	guard *security.Client
	log   *timeline

	mu      sync.Mutex
	shown   []string
	changed chan struct{}
	watcher sync.WaitGroup
}

func newRadio(ctx context.Context, user mcptt.UserID, o options, log *timeline) (*radio, error) {
	voice, err := media.NewVoice(media.Config{Addr: o.media})
	if err != nil {
		return nil, err
	}
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: o.uri(o.server), Proxy: o.uri(o.proxy)})
	if err != nil {
		return nil, errors.Join(err, voice.Close())
	}
	// With no Profile the client refuses nothing itself, so the server judges.
	config := client.Config{User: user, Transport: sip, Voice: voice}
	r := &radio{user: user, voice: voice, log: log, changed: make(chan struct{}, 1)}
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

// getsKey waits for the group's key, which the server sends once the radio has registered.
func (r *radio) getsKey(ctx context.Context) error {
	if r.guard == nil {
		return nil
	}
	for !r.guard.HasGroupKey(fire) {
		select {
		case <-time.After(mcptt.FrameDuration):
		case <-ctx.Done():
			return fmt.Errorf("%s never got the group's key: %w", name(r.user), ctx.Err())
		}
	}
	r.log.line(r.user, "has the group's key")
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

// shows waits until the radio has shown the text in this step.
func (r *radio) shows(ctx context.Context, text string) error {
	for {
		r.mu.Lock()
		found := slices.Contains(r.shown, text)
		r.mu.Unlock()
		if found {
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
		if err := r.SendFrame(client.Group(fire), frame); err != nil {
			return err
		}
		<-pace.C
	}
	r.log.line(r.user, fmt.Sprintf("sent %d frames of speech", len(frames)))
	return nil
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
