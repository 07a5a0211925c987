package server

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const (
	defaultRecheck = 20 * time.Second
	rechecksAtOnce = 32
)

// documents is the server's view of its Directory: the latest that is known.
type documents struct {
	server   *Server
	watched  bool
	close    func()
	areas    *groupAreas
	groups   *cache[mcptt.GroupID, group.Group]
	profiles *cache[mcptt.UserID, group.Profile]
	service  *cache[struct{}, group.Service]
}

func newDocuments(s *Server) *documents {
	directory := s.config.Directory
	d := &documents{server: s, close: func() {}, areas: newGroupAreas(s)}
	d.groups = newCache(d, d.areas.fetch, func(id mcptt.GroupID) { d.refresh(role.Subject{Group: id}) })
	d.profiles = newCache(d, directory.Profile, func(id mcptt.UserID) { d.refresh(role.Subject{User: id}) })
	d.service = newCache(d, func(ctx context.Context, _ struct{}) (*group.Service, error) { return directory.Service(ctx) }, func(struct{}) {})
	if watcher, ok := directory.(group.Watcher); ok {
		d.watched, d.close = true, watcher.Watch(d.changed)
	}
	return d
}

func (d *documents) changed(change group.Change) {
	if change.Service {
		d.service.invalidate(struct{}{})
	}
	d.areas.reread(change.Groups...)
	for _, id := range change.Groups {
		d.groups.invalidate(id)
		d.refresh(role.Subject{Group: id})
	}
	for _, id := range change.Users {
		d.profiles.invalidate(id)
		d.refresh(role.Subject{User: id})
	}
}

func (d *documents) refresh(subject role.Subject) {
	d.server.step(&core.Request{Command: core.Refresh{Subject: subject}})
}

// recheck bounds how long a document that has changed goes unnoticed. Of a watched directory
// it reads only what has never been read, as after a restart or a failure.
func (d *documents) recheck() {
	s := d.server
	for lacking := true; ; {
		select {
		case <-time.After(cmp.Or(s.config.Recheck, defaultRecheck)):
		case <-s.ctx.Done():
			return
		}
		if !lacking && s.events.failure[PlugInDirectory].Load() == nil {
			continue
		}
		s.mu.Lock()
		subjects := append(s.table.Subjects(mcptt.Controlling), s.table.Subjects(mcptt.Participating)...)
		s.mu.Unlock()
		subjects = slices.DeleteFunc(subjects, func(subject role.Subject) bool {
			return subject.Partner != "" || d.watched && (d.profiles.peek(subject.User) != nil || d.groups.peek(subject.Group) != nil)
		})
		lacking = !d.watched || len(subjects) > 0
		for share := range slices.Chunk(subjects, rechecksAtOnce) {
			var asking sync.WaitGroup
			for _, subject := range share {
				asking.Go(func() { _, _ = s.ask(s.ctx, core.Refresh{Subject: subject}) }) // It fails only at the end.
			}
			if asking.Wait(); s.ctx.Err() != nil {
				return
			}
		}
	}
}

// gather looks up, side by side and within the budget, all that a job needs.
func (d *documents) gather(cell *core.Cell, job *core.Job) role.Documents {
	m, since, documents, subject, received := job.Message, job.Arrived, cell.Documents(), cell.Subject(), &job.Received
	if !cell.NeedsDocuments(job) {
		documents.Service = d.service.peek(struct{}{})
		return documents
	}
	start := time.Now()
	defer func() { job.Spent += time.Since(start) }()

	located := d.locate(cell, job)
	service := d.service.request(struct{}{}, since)
	switch {
	case subject.Role() == mcptt.Participating:
		profile := d.profiles.request(subject.User, since)
		if m.Group != "" && !d.watched && !cell.Empty() {
			d.groups.request(m.Group, since) // The controlling function will want it.
		}
		if sender, _ := role.DocumentsOf(m); m.Body == nil || m.Partner != "" && sender == m.Partner { // An operator's order, or another user's request.
			d.identify(received, since)
		}
		documents.Profile, documents.Unavailable = profile.await(since)
	case subject.Group != "":
		document := d.groups.request(subject.Group, since)
		d.identify(received, since)
		documents.Group, documents.Unavailable = document.await(since)
	default:
		d.identify(received, since)
	}
	documents.Service, _ = service.await(since)
	received.Located = located()
	return documents
}

// identify finds the rights of the sender of a request to a controlling function.
func (d *documents) identify(received *role.Received, since time.Time) {
	user, template := role.DocumentsOf(received.Message)
	if user == "" {
		return
	}
	sender := d.profiles.request(user, since)
	if template != "" {
		received.Template, _ = d.groups.request(template, since).await(since)
	}
	if gateway := d.server.host.Gateway(user); gateway != "" {
		received.Gateway, received.SenderUnavailable = d.profiles.request(gateway, since).await(since)
	}
	profile, unavailable := sender.await(since)
	received.Sender, received.SenderUnavailable = profile, received.SenderUnavailable || unavailable
}

// locate asks the Locator, and returns the function that waits for its answer. It
// gets half of the budget, so that the store has some.
func (d *documents) locate(cell *core.Cell, job *core.Job) func() *mcptt.Location {
	s := d.server
	if s.config.Locator == nil || !role.NeedsLocation(job.Message) || cell.Empty() {
		return func() *mcptt.Location { return nil }
	}
	ctx, cancel := context.WithDeadline(s.ctx, job.Arrived.Add(s.config.Budget/2))
	answer, device := make(chan *mcptt.Location, 1), job.Message.Device()
	s.work.Go(func() {
		location, err := guardedValue(func() (*mcptt.Location, error) { return s.config.Locator.Locate(ctx, device) })
		if err != nil {
			location = nil
		}
		answer <- location
		if ctx.Err() == nil || err == nil {
			s.events.plugIn(PlugInLocator, err)
		}
	})
	return func() *mcptt.Location {
		defer cancel()
		select {
		case location := <-answer:
			return location
		case <-ctx.Done():
			s.events.plugIn(PlugInLocator, ErrOverBudget)
			return nil
		}
	}
}
