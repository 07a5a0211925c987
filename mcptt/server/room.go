package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const (
	// surveyShare is how many cells are asked at a time, so that a long list holds nothing up.
	surveyShare = 256
	errandWait  = 5 * time.Second
)

// Incidents lists every alert, emergency and imminent peril, oldest first.
//
// In a cluster this and the other lists cover all nodes. If one has not answered, the list
// has what the others know, and the error matches [control.ErrUnavailable].
func (s *Server) Incidents(ctx context.Context) ([]control.Incident, error) {
	found, err := s.askAll(ctx, question{Incidents: true})
	slices.SortFunc(found.Incidents, func(a, b control.Incident) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.ID, b.ID)) })
	return slices.CompactFunc(found.Incidents, func(a, b control.Incident) bool { return a.ID == b.ID }), err
}

// Incident returns one incident, never abridged. The error for one that has ended matches
// [control.ErrNotFound].
func (s *Server) Incident(ctx context.Context, id control.IncidentID) (control.Incident, error) {
	named, err := id.Parse()
	if err != nil {
		return control.Incident{}, err
	}
	found, err := s.askAbout(ctx, named.Group, question{Incidents: true, Only: id, Subjects: []role.Subject{role.Subject(named.Place())}})
	if len(found.Incidents) == 0 {
		return control.Incident{}, cmp.Or(err, fmt.Errorf("%w: the incident does not stand", control.ErrNotFound))
	}
	return found.Incidents[0], nil
}

// Calls lists the calls that this server, or its cluster, controls.
func (s *Server) Calls(ctx context.Context) ([]control.Call, error) {
	found, err := s.askAll(ctx, question{Calls: true})
	slices.SortFunc(found.Running, func(a, b control.Call) int { return cmp.Compare(a.ID, b.ID) })
	return found.Running, err
}

// SignOns lists the devices that are signed on, with their affiliations: those of the given
// users, or with none of all.
func (s *Server) SignOns(ctx context.Context, users ...mcptt.UserID) ([]control.SignOn, error) {
	q := question{SignOns: true}
	for _, user := range slices.Compact(slices.Sorted(slices.Values(users))) {
		q.Subjects = append(q.Subjects, role.Subject{User: user})
	}
	found, err := s.askAll(ctx, q)
	slices.SortFunc(found.SignOns, func(a, b control.SignOn) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Client, b.Client))
	})
	return found.SignOns, err
}

// LookUpGroup returns all that is known of a group. Unlike [Server.Group] it asks the node
// that has the group, and its error for an unknown one matches [control.ErrNotFound].
func (s *Server) LookUpGroup(ctx context.Context, id mcptt.GroupID) (control.Group, error) {
	unknown := fmt.Errorf("%w: no such group is controlled here", control.ErrNotFound)
	if id == "" {
		return control.Group{}, unknown
	}
	found, err := s.askAbout(ctx, id, question{Whole: true, Subjects: []role.Subject{{Group: id}}})
	if len(found.Incidents) == 0 && (err != nil || !found.Known) {
		return control.Group{}, cmp.Or(err, unknown)
	}
	g := control.Group{ID: id, Deleted: !found.Known && err == nil, Incidents: found.Incidents, Affiliated: found.Affiliated}
	if len(found.Running) > 0 {
		g.Call = &found.Running[0]
	}
	return g, nil
}

// Do has a command obeyed in the name of an operator, if she has the right. The caller must
// have authenticated her. It returns once the change is stored, or Config.Budget is spent.
// Obeyed or not, the command is an event of the feed.
//
// The errors are those of package control. After [control.ErrUnavailable], or the end of ctx,
// the command may yet be obeyed.
func (s *Server) Do(ctx context.Context, by mcptt.UserID, command control.Command) error {
	order := control.Order{By: by, Command: command}
	place, err := order.Place()
	event := control.Event{Type: control.Commanded, Group: place.Group, User: by, By: by}
	if err == nil {
		event.Order, err = &order, s.give(ctx, place, question{Order: &order})
	}
	if err != nil {
		event.Time, event.Error = time.Now(), err.Error()
		s.feed.Append([]control.Event{event}, nil)
	}
	return err
}

// give takes an order to the node that obeys it.
func (s *Server) give(ctx context.Context, place control.Place, q question) error {
	if raise, ok := q.Order.Command.(control.Raise); ok && place.Group == "" {
		return s.askNode(ctx, s.nodeOf(role.Subject{User: raise.User}), q).Err.err()
	}
	_, err := s.askAbout(ctx, place.Group, q)
	return err
}

func (a *actor) runErrand(errand *role.Errand) {
	s := a.server
	s.work.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, errandWait)
		defer cancel()
		place, err := errand.Order.Place()
		if err == nil {
			err = s.give(ctx, place, question{Order: &errand.Order, Errand: true})
		}
		a.stepNow(role.ErrandDone{Errand: errand, Err: err})
	})
}

// question is what one node is asked, by itself or by another.
type question struct {
	Incidents, Calls, SignOns, Whole bool               `json:",omitzero"`
	Holders                          bool               `json:",omitzero"`
	Only                             control.IncidentID `json:",omitzero"`
	// Subjects are all that the node has, if none are given.
	Subjects []role.Subject `json:",omitzero"`
	Order    *control.Order `json:",omitzero"`
	Errand   bool           `json:",omitzero"`
	// Areas are those of the node that asks, in exchange for this one's.
	Areas  *core.NodeAreas          `json:",omitzero"`
	Search *mcptt.ParticipantSearch `json:",omitzero"`
}

// answer is what one node has found, or several.
type answer struct {
	Incidents  []control.Incident       `json:",omitzero"`
	Running    []control.Call           `json:",omitzero"`
	SignOns    []control.SignOn         `json:",omitzero"`
	Affiliated []control.Device         `json:",omitzero"`
	Holders    []control.AliasHolder    `json:",omitzero"`
	Known      bool                     `json:",omitzero"`
	Shards     []Shard                  `json:",omitzero"`
	Areas      *core.NodeAreas          `json:",omitzero"`
	Err        *failure                 `json:",omitzero"`
	Matches    []mcptt.ParticipantMatch `json:",omitzero"`
}

func (a *answer) add(other answer) {
	a.Incidents, a.Running = append(a.Incidents, other.Incidents...), append(a.Running, other.Running...)
	a.SignOns, a.Affiliated = append(a.SignOns, other.SignOns...), append(a.Affiliated, other.Affiliated...)
	a.Holders = append(a.Holders, other.Holders...)
	a.Known, a.Shards, a.Err = a.Known || other.Known, append(a.Shards, other.Shards...), cmp.Or(a.Err, other.Err)
}

// answerHere answers for this node alone.
func (s *Server) answerHere(ctx context.Context, q question) (found answer) {
	if q.Areas != nil {
		s.learnAreas(q.Areas)
		return answer{Areas: s.ownAreas()}
	}
	if q.Search != nil {
		return answer{Matches: s.searchHere(*q.Search)}
	}
	if q.Order != nil {
		return answer{Err: failureOf(s.obey(ctx, core.Order{Order: *q.Order, Errand: q.Errand}))}
	}
	s.mu.Lock()
	for id := range s.shards {
		found.Shards = append(found.Shards, id)
	}
	if q.Subjects == nil && q.SignOns {
		q.Subjects = s.table.Subjects(mcptt.Participating)
	} else if q.Subjects == nil {
		q.Subjects = s.table.Subjects(mcptt.Controlling)
	}
	s.mu.Unlock()
	if s.ctx.Err() != nil {
		return answer{Err: failureOf(fmt.Errorf("server: %w", mcptt.ErrClosed))}
	}
	for subjects := range slices.Chunk(q.Subjects, surveyShare) {
		request, err := s.ask(ctx, core.Survey{Subjects: subjects, Incidents: q.Incidents, Calls: q.Calls, Only: q.Only, Whole: q.Whole})
		if err != nil {
			found.Err = failureOf(err)
			break
		}
		for _, r := range request.Reports {
			if q.Holders {
				found.Holders = append(found.Holders, r.Holders...)
			}
			if found.add(answer{Incidents: r.Incidents, SignOns: r.SignOns, Affiliated: r.Affiliated, Known: r.Known, Err: failureOf(r.Err)}); r.Call != nil {
				found.Running = append(found.Running, *r.Call)
			}
		}
	}
	return found
}

func (s *Server) obey(ctx context.Context, order core.Order) error {
	spent := time.NewTimer(s.config.Budget)
	defer spent.Stop()
	request, err := s.ask(ctx, order)
	if err != nil {
		return err
	} else if len(request.Reports) == 0 {
		return errors.New("server: the role has failed")
	} else if err := request.Reports[0].Err; err != nil {
		return err
	}
	log := s.logOf(request.Reports[0].Store)
	if log.Append(nil, nil); log.Queue != nil {
		select {
		case <-log.Flushed():
		case <-spent.C:
		case <-ctx.Done():
		}
	}
	return nil
}

// logOf returns the node's own log for a cell that has no store.
func (s *Server) logOf(store core.Store) *feed.Log {
	if store == nil {
		return s.feed
	}
	return store.(*feed.Log)
}
