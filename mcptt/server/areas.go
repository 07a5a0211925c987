package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// AlertAreas lists the emergency alert areas of the server, or its cluster, by group and name.
func (s *Server) AlertAreas() []location.AlertAreaState {
	s.mu.Lock()
	areas := slices.Clone(s.table.AlertAreas())
	s.mu.Unlock()
	for i := range areas {
		areas[i].Shape.Corners = slices.Clone(areas[i].Shape.Corners)
	}
	return areas
}

// checkAlertAreas refuses too an area whose alerts this server would never hear of.
func checkAlertAreas(config Config) error {
	if err := mcptt.ValidateAlertAreas(config.AlertAreas); err != nil {
		return fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	for _, area := range config.AlertAreas {
		if !area.Always && config.Cluster == nil && config.Router != nil && config.Router.Locate(role.Subject{Group: area.Group}) != "" {
			return fmt.Errorf("%w: alert area %q: another server controls its group", ErrBadConfig, area.Name)
		}
	}
	return nil
}

func (s *Server) followAreas() {
	if s.work.Go(func() { s.documents.areas.follow(s.documents.watched) }); s.config.Cluster != nil {
		s.work.Go(s.shareAreas)
	}
}

// groupLister is a Directory that knows all its groups, as [group.Site] does.
type groupLister interface{ Groups() []mcptt.GroupID }

// groupAreas gives the table the documents that have geographic areas. It cannot wait for a group
// to be used: the notice that she has entered is what makes a first member affiliate.
type groupAreas struct {
	server *Server
	wake   chan struct{}

	mu     sync.Mutex
	unread map[mcptt.GroupID]bool
	given  map[mcptt.GroupID]*group.Group
}

const groupReadWait = 5 * time.Second

func newGroupAreas(s *Server) *groupAreas {
	return &groupAreas{server: s, wake: make(chan struct{}, 1), unread: map[mcptt.GroupID]bool{}, given: map[mcptt.GroupID]*group.Group{}}
}

// fetch is [group.Directory.Group], and finds the areas in a directory that lists nothing.
func (g *groupAreas) fetch(ctx context.Context, id mcptt.GroupID) (*group.Group, error) {
	document, err := g.server.config.Directory.Group(ctx, id)
	if err == nil && document.HasArea() && g.lookUp(id) == nil {
		g.reread(id)
	}
	return document, err
}

func (g *groupAreas) lookUp(id mcptt.GroupID) *group.Group {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.given[id]
}

func (g *groupAreas) reread(ids ...mcptt.GroupID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, id := range ids {
		g.unread[id] = true
	}
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

// follow runs until the server stops. What could not be read waits for the next recheck.
func (g *groupAreas) follow(watched bool) {
	s := g.server
	recheck := time.NewTicker(cmp.Or(s.config.Recheck, defaultRecheck))
	defer recheck.Stop()
	for all := true; ; {
		g.mu.Lock()
		ids := slices.Collect(maps.Keys(g.unread))
		if clear(g.unread); all {
			ids = slices.AppendSeq(ids, maps.Keys(g.given))
		}
		g.mu.Unlock()
		if lister, ok := s.config.Directory.(groupLister); ok && all {
			listed, _ := guardedValue(func() ([]mcptt.GroupID, error) { return lister.Groups(), nil }) // A panic lists nothing.
			ids = append(ids, listed...)
		}
		changes := map[mcptt.GroupID]*group.Group{}
		for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
			if document, changed := g.read(id); changed {
				changes[id] = document
			}
		}
		if len(changes) > 0 { // Each command has the index built anew.
			s.step(&core.Request{Command: core.GroupAreas{Documents: changes}})
		}
		select {
		case <-s.ctx.Done():
			return
		case <-g.wake:
			all = false
		case <-recheck.C:
			all = !watched
		}
	}
}

// read returns nil for a document that has no area.
func (g *groupAreas) read(id mcptt.GroupID) (_ *group.Group, changed bool) {
	s := g.server
	if s.ctx.Err() != nil {
		return nil, false
	}
	ctx, cancel := context.WithTimeout(s.ctx, groupReadWait)
	defer cancel()
	document, err := guardedValue(func() (*group.Group, error) { return s.config.Directory.Group(ctx, id) })
	if err != nil || !document.HasArea() {
		document = nil
	}
	same := reflect.DeepEqual(document, g.lookUp(id))
	failed := err != nil && !errors.Is(err, group.ErrNotFound) || !same && document != nil && document.Validate() != nil
	g.mu.Lock()
	switch {
	case failed:
		g.unread[id] = true
	case document == nil:
		delete(g.given, id)
	case !same:
		g.given[id] = document
	}
	g.mu.Unlock()
	return document, !failed && !same
}
