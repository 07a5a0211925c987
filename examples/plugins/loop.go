package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// plugInBudget is how long the loop waits for a store or a bearer.
const plugInBudget = 100 * time.Millisecond

// loop steps all of a server's machines on one goroutine, in place of package server.
// Unlike that, it calls its plug-ins in line, and serves a site that never changes.
type loop struct {
	site      *group.Site
	transport mcptt.Transport
	store     mcptt.Store
	bearers   mcptt.BearerPriority
	relay     mcptt.Relay

	host     role.Host
	serial   uint64
	inbox    chan input
	local    []input // From one machine to another.
	unsaved  map[mcptt.Key][]byte
	machines map[role.Subject]role.Server
	media    map[mediaKey]mcptt.RelaySession
}

type input struct {
	to role.Subject
	role.Input
}

// start restores the machines and starts the transport.
func (l *loop) start(ctx context.Context) error {
	l.host, l.inbox = role.Host{Epoch: mcptt.Epoch(rand.Text())}, make(chan input, 4096)
	l.unsaved, l.machines = map[mcptt.Key][]byte{}, map[role.Subject]role.Server{}
	l.media = map[mediaKey]mcptt.RelaySession{}
	records, err := l.store.Load(ctx, "")
	if err != nil {
		return err
	}
	saved := map[role.Subject][]mcptt.Record{}
	for _, record := range records {
		if subject, ok := role.SubjectOfKey(record.Key); ok {
			saved[subject] = append(saved[subject], record)
		}
	}
	for subject, state := range saved {
		if err := l.create(ctx, subject, state); err != nil {
			return err
		}
	}
	return l.transport.Start(func(m mcptt.Message) {
		if !l.post(l.received(ctx, m)) && m.WantsResponse() {
			l.transport.Send(m.Reply(mcptt.Respond(mcptt.StatusOverloaded))) // A client repeats an alert.
		}
	})
}

func (l *loop) post(in input) bool {
	select {
	case l.inbox <- in:
		return true
	default:
		return false
	}
}

func (l *loop) received(ctx context.Context, m mcptt.Message) input {
	sender, _ := l.site.Profile(ctx, m.User) // Nil grants nothing.
	return input{role.SubjectOf(m), role.Received{Message: m, Sender: sender}}
}

// create makes a machine, and gives it its documents.
func (l *loop) create(ctx context.Context, subject role.Subject, state []mcptt.Record) error {
	l.serial++
	machine, err := role.NewServer(role.ServerConfig{Host: &l.host, Subject: subject, Serial: l.serial, State: state})
	if err != nil {
		return fmt.Errorf("%v: %w", subject, err)
	}
	l.machines[subject] = machine
	var documents role.Documents // A Site fails only with group.ErrNotFound.
	documents.Service, _ = l.site.Service(ctx)
	documents.Group, _ = l.site.Group(ctx, subject.Group)
	documents.Profile, _ = l.site.Profile(ctx, subject.User)
	l.carryOut(ctx, subject, machine.Step(time.Now(), documents))
	return nil
}

// run serves until ctx ends.
func (l *loop) run(ctx context.Context) error {
	for {
		for len(l.local) > 0 {
			in := l.local[0]
			l.local = l.local[1:]
			l.step(ctx, in)
		}
		l.save(ctx)
		wake := time.Now().Add(time.Second) // To try a failed save again.
		for subject, machine := range l.machines {
			if machine.Empty() {
				delete(l.machines, subject)
			} else if due := machine.Deadline(); !due.IsZero() && due.Before(wake) {
				wake = due
			}
		}
		select {
		case in := <-l.inbox:
			l.step(ctx, in)
		case now := <-time.After(time.Until(wake)):
			for subject, machine := range l.machines {
				l.carryOut(ctx, subject, machine.Expire(now))
			}
		case <-ctx.Done():
			err := l.transport.Close()
			for _, session := range l.media {
				err = errors.Join(err, session.Close())
			}
			return err
		}
	}
}

func (l *loop) step(ctx context.Context, in input) {
	if l.machines[in.to] == nil {
		if err := l.create(ctx, in.to, nil); err != nil {
			slog.Warn("a message names nobody")
			return
		}
	}
	l.carryOut(ctx, in.to, l.machines[in.to].Step(time.Now(), in.Input))
}

func (l *loop) carryOut(ctx context.Context, subject role.Subject, effects []role.Effect) {
	var opened []role.Input
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Save:
			l.unsaved[effect.Record.Key] = effect.Record.Value
		case *role.Send:
			if effect.Durable {
				l.save(ctx)
			}
			if m := effect.Message; m.Peer == "" {
				l.local = append(l.local, l.received(ctx, m))
			} else {
				l.transport.Send(m)
			}
		case *role.SetBearer:
			try(ctx, "bearer", func(ctx context.Context) error { return l.bearers.Set(ctx, effect.Bearer) })
		case *role.ReleaseBearer:
			try(ctx, "bearer", func(ctx context.Context) error { return l.bearers.Release(ctx, effect.ID) })
		case *role.OpenMedia:
			opened = append(opened, l.openMedia(mediaKey{subject, effect.Media}))
		default:
			l.steerMedia(subject, effect)
		}
	}
	for _, in := range opened {
		l.step(ctx, input{subject, in})
	}
}

func (l *loop) save(ctx context.Context) {
	var records []mcptt.Record
	for key, value := range l.unsaved {
		records = append(records, mcptt.Record{Key: key, Value: value})
	}
	if len(records) > 0 && try(ctx, "store", func(ctx context.Context) error { return l.store.Save(ctx, records) }) {
		clear(l.unsaved)
	}
}

// try calls a plug-in. Its failure stops no emergency.
func try(ctx context.Context, name string, call func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), plugInBudget)
	defer cancel()
	err := call(ctx)
	if err != nil {
		slog.Warn("plug-in failed", "name", name, "error", err)
	}
	return err == nil
}
