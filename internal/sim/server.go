package sim

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Server is a host that runs participating and controlling functions.
type Server struct {
	*Host
	Site *group.Site
	// Config is the next run's. Its Epoch is set at each start.
	Config role.Host
	// DirectoryDown leaves the server with the documents that it has read.
	DirectoryDown bool
	// Located is what the location server knows of every user.
	Located *mcptt.Location
	// Forged, if set, takes the place of each sender's profile. It is for planting faults.
	Forged *group.Profile

	config    *role.Host
	processes map[role.Subject]*Process
	documents map[role.Subject]role.Documents
	profiles  map[mcptt.UserID]*group.Profile
}

// AddServer starts a server.
func (w *World) AddServer(address mcptt.Address, site *group.Site, config role.Host) *Server {
	s := &Server{Host: w.AddHost(address), Site: site, Config: config}
	s.Boot, s.Receive = s.boot, s.receive
	s.Other = func(_ *Process, effect role.Effect) {
		if transition, ok := effect.(*role.Transition); ok && w.Tracing {
			w.Logf("%s: %s", address, describeTransition(transition))
		}
	}
	s.Stored = func(record mcptt.Record) {
		if subject, _ := role.SubjectOfKey(record.Key); w.Tracing && record.Key == mcptt.Key("group|"+subject.Group) {
			w.Logf("%s: stored %s", address, Short(subject.Group))
		}
	}
	s.Restart()
	return s
}

func (s *Server) boot() {
	config := s.Config
	config.Epoch = mcptt.Epoch(fmt.Sprint("e", s.World.next()))
	s.config, s.processes = &config, map[role.Subject]*Process{}
	s.documents, s.profiles = map[role.Subject]role.Documents{}, map[mcptt.UserID]*group.Profile{}
	states := map[role.Subject][]mcptt.Record{}
	for _, record := range s.Records() {
		subject, _ := role.SubjectOfKey(record.Key)
		states[subject] = append(states[subject], record)
	}
	for _, subject := range sortedSubjects(states) {
		s.spawn(subject, states[subject])
		if subject.Group != "" {
			s.refresh(subject)
		}
	}
}

func sortedSubjects[V any](m map[role.Subject]V) []role.Subject {
	return slices.SortedFunc(maps.Keys(m), func(a, b role.Subject) int { return cmp.Compare(a.String(), b.String()) })
}

func (s *Server) spawn(subject role.Subject, state []mcptt.Record) {
	machine, err := role.NewServer(role.ServerConfig{Host: s.config, Subject: subject, Serial: s.World.next(), State: state})
	if err != nil {
		panic(fmt.Sprintf("sim: %s cannot read what it stored: %v", s.Address, err))
	}
	s.processes[subject], s.documents[subject] = s.Spawn(machine), role.Documents{Unavailable: true}
}

func (s *Server) profile(user mcptt.UserID) (profile *group.Profile, unavailable bool) {
	if !s.DirectoryDown {
		s.profiles[user], _ = s.Site.Profile(context.Background(), user)
	}
	return s.profiles[user], s.DirectoryDown && s.profiles[user] == nil
}

func (s *Server) refresh(subject role.Subject) {
	if s.DirectoryDown {
		return
	}
	var documents role.Documents
	documents.Service, _ = s.Site.Service(context.Background())
	documents.Group, _ = s.Site.Group(context.Background(), subject.Group)
	if subject.Role() == mcptt.Participating {
		documents.Profile, _ = s.profile(subject.User)
	}
	if documents != s.documents[subject] {
		s.documents[subject] = documents
		s.processes[subject].Step(documents)
	}
}

// Reload gives the running roles the documents that have changed.
func (s *Server) Reload() {
	for _, subject := range sortedSubjects(s.processes) {
		s.refresh(subject)
	}
}

func (s *Server) receive(m mcptt.Message) {
	subject, in := role.SubjectOf(m), role.Received{Message: m}
	if s.processes[subject] == nil {
		s.spawn(subject, nil)
	}
	if role.NeedsDocuments(m) {
		s.refresh(subject)
		in.Sender, in.SenderUnavailable = s.profile(m.User)
		in.Sender = cmp.Or(s.Forged, in.Sender)
		if gateway := s.config.Gateway(m.User); gateway != "" {
			in.Gateway, in.SenderUnavailable = s.profile(gateway)
		}
	}
	if role.NeedsLocation(m) {
		in.Located = s.Located
	}
	s.processes[subject].Step(in)
}

// Status returns what the server knows of a group or a pair of users.
func (s *Server) Status(subject role.Subject) role.GroupStatus {
	if p := s.processes[subject]; p != nil {
		return p.Machine.(*role.Controlling).Status()
	}
	return role.GroupStatus{}
}

// Subjects returns the roles that hold something.
func (s *Server) Subjects() []role.Subject {
	return slices.DeleteFunc(sortedSubjects(s.processes), func(subject role.Subject) bool {
		return s.processes[subject].Machine.(role.Server).Empty()
	})
}
