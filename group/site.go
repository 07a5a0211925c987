package group

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// Document is a [*Group], a [*Profile] or a [*Service].
type Document interface {
	// Validate returns an error that matches [ErrInvalid] if the document cannot
	// be served.
	Validate() error
	addTo(*documents)
}

// documents is a whole site, or a change to one, in which nil removes.
type documents struct {
	groups   map[mcptt.GroupID]*Group
	profiles map[mcptt.UserID]*Profile
	service  *Service
}

func newDocuments() *documents {
	return &documents{groups: map[mcptt.GroupID]*Group{}, profiles: map[mcptt.UserID]*Profile{}}
}

func (g *Group) addTo(d *documents)   { d.groups[g.ID] = g }
func (p *Profile) addTo(d *documents) { d.profiles[p.User] = p }
func (s *Service) addTo(d *documents) { d.service = s }

// Site is a [Directory] and [Watcher] that holds its documents in memory. The
// zero Site is empty and ready. It is safe for concurrent use.
type Site struct {
	// changing orders the changes and the calls to the watchers.
	changing sync.Mutex
	watchers []*watcher

	mu   sync.RWMutex
	held documents
	// listed is nil unless the site is partial.
	listed *listing

	// files is nil unless the site was loaded.
	files *files
}

type watcher struct{ changed func(Change) }

// NewSite returns a site that holds the documents.
func NewSite(docs ...Document) (*Site, error) {
	site := new(Site)
	if err := site.Put(docs...); err != nil {
		return nil, err
	}
	return site, nil
}

// Put adds or replaces documents, all of them or none. They must not be changed
// afterwards.
func (s *Site) Put(docs ...Document) error {
	update := newDocuments()
	for _, doc := range docs {
		if doc == nil {
			return errNilDocument
		}
		if err := doc.Validate(); err != nil {
			return err
		}
		doc.addTo(update)
	}
	s.change(update)
	return nil
}

// RemoveGroup removes a group, if the site has it.
func (s *Site) RemoveGroup(id mcptt.GroupID) {
	s.change(&documents{groups: map[mcptt.GroupID]*Group{id: nil}})
}

// RemoveProfile removes a user's profile, if the site has it.
func (s *Site) RemoveProfile(id mcptt.UserID) {
	s.change(&documents{profiles: map[mcptt.UserID]*Profile{id: nil}})
}

func (s *Site) change(update *documents) {
	s.changing.Lock()
	defer s.changing.Unlock()

	// Comparing takes long on a big site, so readers are not kept out of it.
	change := Change{
		Groups:  differing(s.held.groups, update.groups),
		Users:   differing(s.held.profiles, update.profiles),
		Service: update.service != nil && !reflect.DeepEqual(s.held.service, update.service),
	}

	s.mu.Lock()
	s.held.groups = apply(s.held.groups, update.groups, change.Groups)
	s.held.profiles = apply(s.held.profiles, update.profiles, change.Users)
	if change.Service {
		s.held.service = update.service
	}
	listed := s.listed.orEmpty()
	change.Groups, change.Users = unlist(listed.groups, update.groups, change.Groups), unlist(listed.profiles, update.profiles, change.Users)
	s.mu.Unlock()

	if len(change.Groups) == 0 && len(change.Users) == 0 && !change.Service {
		return
	}
	for _, w := range s.watchers {
		w.changed(Change{slices.Clone(change.Groups), slices.Clone(change.Users), change.Service})
	}
}

func differing[ID cmp.Ordered, D any](held, update map[ID]*D) []ID {
	var ids []ID
	for id, doc := range update {
		if !reflect.DeepEqual(held[id], doc) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func apply[ID comparable, D any](held, update map[ID]*D, ids []ID) map[ID]*D {
	if held == nil {
		held = make(map[ID]*D, len(ids))
	}
	for _, id := range ids {
		if doc := update[id]; doc != nil {
			held[id] = doc
		} else {
			delete(held, id)
		}
	}
	return held
}

// Group implements [Directory].
func (s *Site) Group(_ context.Context, id mcptt.GroupID) (*Group, error) {
	g, err := find(s, groupKind, id, func(g *Group) mcptt.GroupID { return g.ID },
		func() (*Group, *listedFile[Group]) { return s.held.groups[id], s.listed.orEmpty().groups[id] })
	if g == nil && err == nil {
		err = fmt.Errorf("%w: group", ErrNotFound)
	}
	return g, err
}

// Profile implements [Directory].
func (s *Site) Profile(_ context.Context, id mcptt.UserID) (*Profile, error) {
	p, err := find(s, profileKind, id, func(p *Profile) mcptt.UserID { return p.User },
		func() (*Profile, *listedFile[Profile]) { return s.held.profiles[id], s.listed.orEmpty().profiles[id] })
	if p == nil && err == nil {
		err = fmt.Errorf("%w: user profile", ErrNotFound)
	}
	return p, err
}

// Service implements [Directory]. A site that was given no service configuration
// serves the zero one.
func (s *Site) Service(context.Context) (*Service, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.held.service == nil {
		return new(Service), nil
	}
	return s.held.service, nil
}

// Groups lists the site's groups in order.
func (s *Site) Groups() []mcptt.GroupID {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return sortedIDs(s.held.groups, s.listed.orEmpty().groups)
}

// Users lists the users who have a profile, in order.
func (s *Site) Users() []mcptt.UserID {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return sortedIDs(s.held.profiles, s.listed.orEmpty().profiles)
}

func sortedIDs[ID cmp.Ordered, D any](held map[ID]*D, listed map[ID]*listedFile[D]) []ID {
	ids := slices.AppendSeq(slices.Collect(maps.Keys(held)), maps.Keys(listed))
	slices.Sort(ids)
	return ids
}

// Watch implements [Watcher]. A document that is replaced by an equal one has not
// changed.
func (s *Site) Watch(changed func(Change)) (stop func()) {
	added := &watcher{changed}
	s.changing.Lock()
	defer s.changing.Unlock()
	s.watchers = append(s.watchers, added)
	return func() {
		s.changing.Lock()
		defer s.changing.Unlock()
		s.watchers = slices.DeleteFunc(s.watchers, func(w *watcher) bool { return w == added })
	}
}
