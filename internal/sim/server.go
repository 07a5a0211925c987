package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// Server is a host that runs package core.
type Server struct {
	*Host
	Site *group.Site
	// Config is the next run's. Its Epoch is set at each start.
	Config role.Host
	// DirectoryDown leaves the server with the documents that it has read.
	DirectoryDown bool
	// Located is what the location server knows of every user.
	Located *mcptt.Location
	// FinderDelay is how long a search for participants takes, and with FinderDown each fails.
	FinderDelay time.Duration
	FinderDown  bool
	// Forged, if set, takes the place of each sender's profile. It is for planting faults.
	Forged *group.Profile

	core core.Config
	room control.Config
	// showsFeed puts the feed in the trace.
	showsFeed bool
	// turnDelay is the longest that a turn waits to begin. verdict is that on every token.
	turnDelay time.Duration
	verdict   error

	table     *core.Table
	working   bool
	processes map[*core.Cell]*Process
	awaited   map[*core.Request]func(*core.Request)
	groups    map[mcptt.GroupID]*group.Group
	profiles  map[mcptt.UserID]*group.Profile
}

var errIssuerDown = errors.New("the issuer does not answer")

// AddServer starts a server.
func (w *World) AddServer(address mcptt.Address, site *group.Site, config role.Host) *Server {
	s := &Server{Host: w.AddHost(address), Site: site, Config: config}
	s.Boot, s.Other, w.servers[address] = s.boot, s.other, s
	s.Receive = func(m mcptt.Message) { s.step(role.Received{Message: m}) }
	s.Stored = func(record mcptt.Record) {
		if subject, _ := role.SubjectOfKey(record.Key); w.Tracing && record.Key == mcptt.Key("group|"+subject.Group) {
			w.Logf("%s: stored %s", address, Short(subject.Group))
		}
	}
	s.core.Address, s.core.Watch = address, func(cell *core.Cell, in role.Input, effects []role.Effect) []role.Effect {
		return s.processes[cell].watch(in, effects)
	}
	s.Restart()
	return s
}

func (s *Server) boot() {
	s.core.Host, s.core.Store, s.core.State = new(s.Config), s.queue, s.Records()
	s.core.Host.Epoch, s.core.Host.KeepCalls = mcptt.Epoch(fmt.Sprint("e", s.number, "r", s.life)), true
	s.core.Host.ControlRoom = &s.room
	s.working, s.processes, s.awaited = false, map[*core.Cell]*Process{}, map[*core.Request]func(*core.Request){}
	s.groups, s.profiles = map[mcptt.GroupID]*group.Group{}, map[mcptt.UserID]*group.Profile{}
	var err error
	if s.table, err = core.NewTable(s.World.Now, s.core); err != nil {
		panic(fmt.Sprintf("sim: %s cannot read what it stored: %v", s.Address, err))
	}
	kept := s.table.Restore(s.restoreLeg, func(cell *core.Cell, id role.MediaID, saved []byte) error { return s.processOf(cell).reopen(id, saved) })
	maps.DeleteFunc(s.Bearers, func(id mcptt.BearerID, _ mcptt.Bearer) bool { return !slices.Contains(kept, id) })
	s.ask(core.Activated{Bearers: bearers}, nil)
}

// ask gives the server a command. then, unless nil, is called when it has been obeyed.
func (s *Server) ask(command core.Command, then func(*core.Request)) {
	request := &core.Request{Command: command}
	s.awaited[request] = then
	s.step(request)
}

func (s *Server) step(in role.Input) { s.carryOut(s.table.Step(s.World.Now, in)) }

func (s *Server) carryOut(effects []role.Effect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send:
			s.Transmit(effect.Message)
		case *role.Verify:
			user, _, _ := strings.Cut(effect.Token, " ")
			s.After(s.World.delay(), func() {
				s.step(role.Verified{Message: effect.Message, Grant: mcptt.Grant{User: mcptt.UserID(user)}, Err: s.verdict})
			})
		case *core.Request:
			then := s.awaited[effect]
			if delete(s.awaited, effect); then != nil {
				then(effect)
			}
		}
	}
	if !s.working && s.table.Waiting() {
		s.working = true
		s.After(0, s.work)
	}
}

func (s *Server) other(p *Process, effect role.Effect) {
	switch effect := effect.(type) {
	case *role.Transition:
		if s.World.Tracing {
			s.World.Logf("%s: %s", s.Address, describeTransition(effect))
		}
	case *role.FeedEvent:
		s.note(effect.Event)
	case *core.Write:
		for _, event := range effect.Events {
			s.note(event)
		}
	case *role.FindParticipants:
		s.find(p, effect)
	case *role.Errand:
		s.give(core.Order{Order: effect.Order, Errand: true}, func(err error) { p.Step(role.ErrandDone{Errand: effect, Err: err}) })
	case role.Input:
		s.step(effect)
	}
}

// work takes turns. Delayed ones overlap, as on several goroutines.
func (s *Server) work() {
	for cell, jobs := s.table.Next(); cell != nil; cell, jobs = s.table.Next() {
		if s.turnDelay == 0 {
			s.takeTurn(cell, jobs)
		} else {
			s.After(time.Duration(s.World.Random.Int64N(int64(s.turnDelay))), func() { s.takeTurn(cell, jobs) })
		}
	}
	s.working = false
}

func (s *Server) processOf(cell *core.Cell) *Process {
	if s.processes[cell] == nil {
		s.processes[cell] = &Process{Host: s.Host, Machine: cell, ports: map[role.MediaID]*port{}}
	}
	return s.processes[cell]
}

func (s *Server) takeTurn(cell *core.Cell, jobs []*core.Job) {
	p := s.processOf(cell)
	for _, job := range jobs {
		if cell.NeedsDocuments(job) {
			p.Step(s.gather(cell.Subject(), job))
		}
		p.Step(job)
	}
	effects, retired := s.table.Done(cell, jobs)
	if retired {
		delete(s.processes, cell)
	}
	s.carryOut(effects)
}

// lookUp returns a document, or the last copy while the directory is down.
func lookUp[K comparable, V any](s *Server, copies map[K]*V, read func(context.Context, K) (*V, error), id K) (_ *V, unavailable bool) {
	if !s.DirectoryDown {
		copies[id], _ = read(context.Background(), id)
	}
	return copies[id], s.DirectoryDown && copies[id] == nil
}

func (s *Server) gather(subject role.Subject, job *core.Job) (documents role.Documents) {
	documents.Service, _ = s.Site.Service(context.Background())
	if subject.Role() == mcptt.Participating {
		documents.Profile, documents.Unavailable = lookUp(s, s.profiles, s.Site.Profile, subject.User)
	} else if subject.Group != "" {
		documents.Group, documents.Unavailable = lookUp(s, s.groups, s.Site.Group, subject.Group)
	}
	sender, template := role.DocumentsOf(job.Message)
	if job.Sender, job.SenderUnavailable = lookUp(s, s.profiles, s.Site.Profile, sender); template != "" {
		job.Template, _ = lookUp(s, s.groups, s.Site.Group, template)
	}
	if job.Sender = cmp.Or(s.Forged, job.Sender); role.NeedsLocation(job.Message) {
		job.Located = s.Located
	}
	if gateway := s.Config.Gateway(job.Message.User); gateway != "" {
		job.Gateway, job.SenderUnavailable = lookUp(s, s.profiles, s.Site.Profile, gateway)
	}
	return documents
}

// Reload gives the running roles the documents that have changed.
func (s *Server) Reload() {
	for _, cell := range s.table.Cells() {
		s.ask(core.Refresh{Subject: cell.Subject()}, nil)
	}
}

// Status returns what the server knows of a group or a pair of users.
func (s *Server) Status(subject role.Subject) role.GroupStatus {
	if cell := s.table.Cell(subject); cell != nil {
		return cell.Status()
	}
	return role.GroupStatus{}
}
