package main

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// loop runs package core on one goroutine, in place of package server. Unlike that, it
// calls its plug-ins in line, and serves a site that never changes.
type loop struct {
	site      *group.Site
	transport mcptt.Transport
	store     mcptt.Store
	bearers   mcptt.BearerPriority
	relay     mcptt.Relay

	table   *core.Table
	inbox   chan input
	unsaved unsaved
	media   map[mediaKey]mcptt.RelaySession
}

// input is for a cell, or with none for the table.
type input struct {
	to *core.Cell
	role.Input
}

// unsaved is a core.Store: the latest value of each key that has yet to be written.
type unsaved map[mcptt.Key][]byte

func (u *unsaved) Put(records ...mcptt.Record) {
	for _, record := range records {
		(*u)[record.Key] = record.Value
	}
}

// start restores the roles and starts the transport.
func (l *loop) start(ctx context.Context) error {
	l.inbox, l.unsaved, l.media = make(chan input, 4096), unsaved{}, map[mediaKey]mcptt.RelaySession{}
	records, err := l.store.Load(ctx, "")
	if err != nil {
		return err
	}
	l.table, err = core.NewTable(time.Now(), core.Config{Host: &role.Host{Epoch: mcptt.Epoch(rand.Text())}, Store: &l.unsaved, State: records})
	if err != nil {
		return err
	}
	return l.transport.Start(func(m mcptt.Message) {
		if !l.post(input{Input: role.Received{Message: m}}) && m.WantsResponse() {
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

// run serves until ctx ends.
func (l *loop) run(ctx context.Context) error {
	for {
		for cell, jobs := l.table.Next(); cell != nil; cell, jobs = l.table.Next() {
			l.takeTurn(ctx, cell, jobs)
		}
		l.save(ctx)
		wake := time.Now().Add(time.Second) // To try a failed save again.
		for _, cell := range l.table.Cells() {
			if due := cell.Deadline(); !due.IsZero() && due.Before(wake) {
				wake = due
			}
		}
		select {
		case in := <-l.inbox:
			l.step(ctx, in)
		case now := <-time.After(time.Until(wake)):
			for _, cell := range l.table.Cells() {
				l.carryOut(ctx, cell, cell.Expire(now))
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

func (l *loop) takeTurn(ctx context.Context, cell *core.Cell, jobs []*core.Job) {
	var documents role.Documents // A Site fails only with group.ErrNotFound, and nil grants nothing.
	documents.Service, _ = l.site.Service(ctx)
	documents.Group, _ = l.site.Group(ctx, cell.Subject().Group)
	documents.Profile, _ = l.site.Profile(ctx, cell.Subject().User)
	l.step(ctx, input{cell, documents})
	for _, job := range jobs {
		sender, template := role.DocumentsOf(job.Message)
		job.Sender, _ = l.site.Profile(ctx, sender)
		job.Template, _ = l.site.Group(ctx, template)
		l.step(ctx, input{cell, job})
	}
	l.table.Done(cell, jobs)
}

func (l *loop) step(ctx context.Context, in input) {
	if in.to == nil {
		l.carryOut(ctx, nil, l.table.Step(time.Now(), in.Input))
	} else {
		l.carryOut(ctx, in.to, in.to.Step(time.Now(), in.Input))
	}
}

func (l *loop) carryOut(ctx context.Context, cell *core.Cell, effects []role.Effect) {
	var opened, flushed []role.Input
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *core.Job:
			l.step(ctx, input{Input: effect})
		case *role.Send:
			l.transport.Send(effect.Message)
		case *core.Write:
			effect.Store.Put(effect.Records...)
		case *core.Flush:
			l.save(ctx)
			flushed = append(flushed, effect)
		case *role.SetBearer:
			try(ctx, "bearer", func(ctx context.Context) error { return l.bearers.Set(ctx, effect.Bearer) })
		case *role.ReleaseBearer:
			try(ctx, "bearer", func(ctx context.Context) error { return l.bearers.Release(ctx, effect.ID) })
		case *role.OpenMedia:
			opened = append(opened, l.openMedia(mediaKey{cell, effect.Media}))
		default:
			l.steerMedia(cell, effect)
		}
	}
	for _, in := range append(opened, flushed...) {
		l.step(ctx, input{cell, in})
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
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), core.DefaultBudget)
	defer cancel()
	err := call(ctx)
	if err != nil {
		slog.Warn("plug-in failed", "name", name, "error", err)
	}
	return err == nil
}
